"""Finds the solution, if any, that a run's iterate is close to."""

from __future__ import annotations

import dataclasses
import math

from symopt.arithmetic import Arithmetic, Vector, balls
from symopt.arithmetic.balls import Balls
from symopt.compiler.model import Model
from symopt.problems import calculus
from symopt.verification import kinds, kink_minima, neighbourhood, regular, solution_sets
from symopt.verification.hessian import Kind
from symopt.verification.rounded import rounded_limit
from symopt.verification.singular import Refiner
from symopt.verification.system import DENSE_LIMIT, Limit, System, difference, moved

_NOISE_FACTOR = 16
"""A value within this factor of its own rounding error says nothing."""
_SMALLEST_COMPONENT = 1100
"""2⁻¹¹⁰⁰ is below every float, so no room is kept for a component smaller than that."""
_WIDEST_SPREAD = 50_000
"""Components that differ by more bits than this belong to a run that is diverging."""
_HOLDING_BITS = 128
"""Beyond the run's own, for holding an iterate or a difference of two without rounding."""
_LAST_PLACES = 4
"""An error within this many bits of the run's last place is rounding."""
_NEAR_MISS_BITS = 400
"""(x − 1)² + 10⁻⁶⁰ looks like a double root until well past the run's precision."""
_LARGE_SCALE, _STEP_BACK = 20, 20
"""At a point beyond 2²⁰, F must be seen to grow when the distance from the solution grows by 2²⁰."""
_GROWTH = 5
"""By this many bits, which a root of multiplicity 1/4 just does."""
_PROBE_BITS = 40
"""At 2⁻⁴⁰ of a solution's size from it, the lowest power of the distance is all that counts."""
_CLOSE = -20
"""A regular solution further off than this, relative to its size, may lie on another piece, beyond a kink."""
_MUCH_NEARER = -300
_SHAPE_BITS = 2000
"""More are of no help in telling what kind of point a solution is."""
_MOST_WORK_FOR_NEIGHBOURS = 1_000_000
"""Where finding one solution took longer than about a second, no others are sought."""


class Locator:
    """One run's searches. The last solution found is kept, so that asking again from closer costs nothing."""

    def __init__(self, model: Model, arithmetic: Arithmetic) -> None:
        self.system = System(model, arithmetic.is_complex)
        self._bits = arithmetic.bits
        self._known: Limit | None = None
        self._reach = -math.inf
        self._last_search: tuple[Balls, Limit | None] | None = None
        self._shape: tuple[Limit, kinds.Shape] | None = None
        self._last_kink_search: tuple[Balls, Limit | None] | None = None
        self._kinks: list[kink_minima.KinkMinimum] = []

    def exactly(self, x: Vector) -> Balls:
        with balls.precision(self._bits + _HOLDING_BITS):
            return balls.array(ball.mid() for ball in balls.to_balls(x))

    def distance(self, x: Vector, limit: Limit) -> float:
        """log₂ of a bound on the distance from `x` to the solution."""
        return max(difference(self.exactly(x), limit.point), limit.error)

    def limit_near(self, x: Vector, *, precise: bool = False) -> Limit | None:
        """The solution that Newton's method contracts to from `x`. Unless `precise`, it may be known only roughly."""
        point = self.exactly(x)
        if self.system.model.is_rounded:
            return rounded_limit(self.system, point)
        if self._known is not None and difference(point, self._known.point) <= self._reach:
            return self._known
        limit = regular.regular_limit(self.system, point, self._bits)
        if (limit is None or difference(point, limit.point) > limit.scale + _CLOSE) and (kink := self.kink_near(x)):
            limit = kink
        elif limit is None:
            found = self._thorough(point)
            limit = None if found is None or found.is_hole else found
        elif precise and not self._is_precise(limit):
            limit = self.refined(point, self._bits + 16) or limit
        if limit is not None and self._is_precise(limit):
            self._known, self._reach = (
                limit,
                max(difference(point, limit.point), limit.scale - self._bits + _LAST_PLACES),
            )
        return limit

    def accept_newton_step(self, before: Balls, after: Balls) -> None:
        """Take the end of a Newton step for the solution, if the step's square says that it has every digit.

        The error is at most the step's square times the rate at which J varies, so F need not be evaluated again.
        """
        step, radius = difference(before, after), balls.magnitude(after) - regular.BOX_BITS
        local = regular.linearization(self.system, after, radius) if step < radius else None
        if local is not None and not local.may_jump:
            rate = math.log2(local.variation * len(after)) - radius
            limit = Limit(
                after, max(rate + 2 * step, balls.magnitude(after) - self._bits - _HOLDING_BITS), local.matrix
            )
            if limit.error <= min(map(balls.log2, after)) - self._bits - _LAST_PLACES:
                self._known, self._reach = limit, limit.scale - self._bits

    def kink_near(self, x: Vector) -> Limit | None:
        """The minimum close to `x` at a kink, a jump or a closed edge of the domain."""
        point = self.exactly(x)
        if self._last_kink_search is None or not all(self._last_kink_search[0] == point):
            found = kink_minima.minimum_near(self.system, point, self._singular_bits, min(self._bits, _SHAPE_BITS))
            self._kinks += [found] if found else []
            self._last_kink_search = (point, found.limit if found else None)
        return self._last_kink_search[1]

    def is_on_switch(self, limit: Limit) -> bool:
        return any(kink.limit is limit for kink in self._kinks)

    def _rise(self, limit: Limit, x: Vector) -> balls.Ball:
        """f at `x` less f at the solution itself, which may be on an edge or a jump."""
        with balls.precision(self._singular_bits, ties=True):
            there = self.system.at_solution(self.system.box(limit.point, kinds.radius_of(limit)))[0]
            rise: balls.Ball = self.system.evaluate(self.exactly(x), "value")[0] - there
        return rise

    def is_no_higher(self, limit: Limit, x: Vector) -> bool:
        return not self._rise(limit, x) < 0

    def is_level_with(self, limit: Limit, x: Vector) -> bool:
        """Whether no jump parts the solution from its rounding `x`: on the way there, f tends to its value."""
        with balls.precision(self._singular_bits):
            nearer = balls.midpoints(limit.point + (self.exactly(x) - limit.point) * 2.0**_MUCH_NEARER)
        rise = balls.midpoint(self._rise(limit, x))
        return rise == 0 or balls.log2(self._rise(limit, nearer)) < balls.log2(rise) - 1

    def break_at(self, limit: Limit) -> str | None:
        """Whether the objective is seen to have a "kink" or a "jump" at a solution."""
        with balls.precision(kinds.working_bits(_NEAR_MISS_BITS)):
            radius = kinds.radius_of(limit)
            # The square of the step must still be far longer than the solution is uncertain.
            step, unit = map(balls.power_of_two, (max(radius - limit.scale, -_NEAR_MISS_BITS) / 5, limit.scale))
            return neighbourhood.break_at(self.system, self.system.box(limit.point, radius), step, unit)

    def has_neighbours(self, limit: Limit) -> bool:
        """Whether other solutions are found as close by as they are sought, so that this one is not isolated."""
        if (
            limit.jacobian is not None
            or not limit.is_located
            or len(limit.point) > DENSE_LIMIT
            or self.system.model.has_rows
        ):
            return False
        if self.system.work > _MOST_WORK_FOR_NEIGHBOURS * (1 + self._bits / 100):
            return False

        def at_kink(start: Balls) -> Limit | None:
            found = kink_minima.minimum_near(self.system, start, _NEAR_MISS_BITS, min(self._bits, _NEAR_MISS_BITS))
            return found.limit if found else None

        return solution_sets.has_neighbours(self.system, limit, at_kink if self.is_on_switch(limit) else None)

    def hole_near(self, x: Vector, *, or_jump: bool = False) -> Limit | None:
        """The point near `x` toward which F tends to zero, if the problem is undefined there, or if asked, jumps."""
        found = None if self.limit_near(x) else self._thorough(self.exactly(x))
        return found if found is not None and found.is_hole and (or_jump or not found.is_jump) else None

    def _thorough(self, point: Balls) -> Limit | None:
        """A run that fails asks about its last point several times, so that answer is kept."""
        if self._last_search is None or not all(self._last_search[0] == point):
            found = self._search(point, self._singular_bits) or self._across_jump(point)
            self._last_search = (point, found or kink_minima.flat_point_near(self.system, point, self._singular_bits))
        return self._last_search[1]

    def _across_jump(self, point: Balls) -> Limit | None:
        """A solution of equations at a jump, whose rounding may lie on the side where nothing points to it."""
        problem = self.system.model.problem
        if problem.has_objective or len(point) > DENSE_LIMIT or calculus.is_analytic(problem.statement.expressions):
            return None
        reach = balls.magnitude(point) - self._bits + _LAST_PLACES
        with balls.precision(self._bits + _HOLDING_BITS):
            if self.system.is_defined(self.system.box(point, reach)):
                return None
            sides = [point + self.system.direction() * balls.power_of_two(reach) * side for side in (1, -1)]
        found = (self._search(self.exactly(side), self._singular_bits) for side in sides)
        return next((limit for limit in found if limit and difference(point, limit.point) <= reach), None)

    @property
    def _singular_bits(self) -> int:
        # Directions of different multiplicities can also hide each other's errors, by up to half the digits.
        return self._bits + _NEAR_MISS_BITS + self._bits * (self.system.model.size > 1)

    def _is_precise(self, limit: Limit) -> bool:
        return limit.error <= balls.magnitude(limit.point) - self._bits - _LAST_PLACES

    def refined(self, point: Balls, bits: int) -> Limit | None:
        """The solution near `point` to `bits` bits, by the thorough search where the problem is small enough."""
        limit = self._search(point, bits)
        return None if limit is None or limit.is_hole else limit

    def _search(self, point: Balls, bits: int) -> Limit | None:
        system = self.system
        if system.model.is_rounded:
            return rounded_limit(system, point)
        if len(point) > DENSE_LIMIT:
            return regular.regular_limit(system, point, bits) or self._within_rounding(point)
        # The search works in norm, so it needs room for the smallest component, and for 1 beside a huge one.
        sizes = [0.0, *(size for size in map(balls.log2, point) if size > -math.inf)]
        spread = max(sizes[1:], default=0.0) - max(min(sizes), -_SMALLEST_COMPONENT)
        limit = Refiner(system, bits + max(0, int(spread))).limit(point) if spread <= _WIDEST_SPREAD else None
        if limit is None or not self._is_resolved(point, limit):
            return None
        local = regular.linearization(system, limit.point, max(limit.error + 2, limit.scale - 100))
        return limit if local is None else dataclasses.replace(limit, jacobian=local.matrix)

    def _is_resolved(self, point: Balls, limit: Limit) -> bool:
        """Whether F is small at `point` for being near the solution: at 10²⁰, every float is near a zero of sin."""
        distance = difference(point, limit.point)
        if limit.scale < _LARGE_SCALE or not -math.inf < distance < limit.scale - _PROBE_BITS:
            return True
        with balls.precision(self._bits + _HOLDING_BITS):
            further = moved(point, (point - limit.point) * 2**_STEP_BACK, self._bits + _HOLDING_BITS)
        return (
            not self.system.log2_residual(further, self._bits) < self.system.log2_residual(point, self._bits) + _GROWTH
        )

    def _within_rounding(self, point: Balls) -> Limit | None:
        """All that can be said of a large singular system: F may vanish within a few roundings of the point."""
        radius = max(0.0, balls.magnitude(point)) - self._bits + 2 - math.log2(len(point)) / 2
        with balls.precision(self._bits + 2048):
            enclosure = self.system.evaluate(self.system.box(point, radius), "residual")
        return (
            Limit(point, radius, is_located=False)
            if all(entry.is_finite() and entry.contains(0) for entry in enclosure)
            else None
        )

    def is_noise(self, x: Vector) -> bool:
        """Whether F(x) is no larger than the rounding errors of computing it in the run's precision."""
        point = self.exactly(x)
        with balls.precision(self._bits):
            residual = self.system.evaluate(point, "residual")
            noise = balls.magnitude([entry.rad() for entry in residual])
        return balls.magnitude(residual) <= noise + math.log2(_NOISE_FACTOR)

    def is_exact_solution(self, x: Vector) -> bool:
        """For a point in fractions."""
        return all(entry == 0 for entry in self.system.model.kernel("residual").on_rationals(x))

    def is_plausible(self, x: Vector) -> bool:
        """A cheap test that every solution passes: F may vanish within a few roundings of `x`."""
        point = self.exactly(x)
        with balls.precision(self._bits + 64):
            box = self.system.box(point, max(0.0, balls.magnitude(point)) - self._bits + 2)
            return all(entry.contains(0) for entry in self.system.evaluate(box, "residual"))

    def multiplicity(self, limit: Limit, toward: Balls) -> float:
        """The power of the distance with which F grows from a solution, on the way to another point."""

        def residual(doublings: int) -> float:
            with balls.precision(self._bits + 512):
                direction = toward - limit.point
                offset = (
                    direction
                    * balls.power_of_two(limit.scale - _PROBE_BITS - balls.magnitude(direction))
                    * 2**doublings
                )
            return self.system.log2_residual(moved(limit.point, offset, self._bits + 512), self._bits)

        return residual(1) - residual(0)

    def shape(self, limit: Limit) -> kinds.Shape:
        if shape := next((kink.shape for kink in self._kinks if kink.limit is limit), None):
            return shape
        if self._shape is None or self._shape[0] is not limit:
            shape = kinds.shape_at(self.system, limit, bits := min(self._bits, _SHAPE_BITS))
            is_open = shape.kind is Kind.DEGENERATE and not shape.is_settled
            if is_open and kink_minima.is_on_terrace(self.system, limit, bits):
                shape = dataclasses.replace(shape, is_settled=True)
            elif is_open and (lower := kink_minima.lower_along_switches(self.system, limit, bits)) is not None:
                shape = dataclasses.replace(shape, kind=Kind.SADDLE, lower=lower)
            self._shape = (limit, shape)
        return self._shape[1]
