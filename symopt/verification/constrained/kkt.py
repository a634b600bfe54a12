"""Finds the KKT point that an iterate is close to.

With its active set held, it is a stationary point of the Lagrangian, which the plain `Locator` finds. It counts if it
meets the other constraints too, and its multipliers have the right signs.
"""

from __future__ import annotations

import dataclasses
import functools
import itertools
import math
from dataclasses import dataclass, field

import numpy as np
from flint import arb

from symopt.arithmetic import Arithmetic, Digits, Exact, Vector, balls
from symopt.arithmetic.balls import Balls
from symopt.compiler import constants
from symopt.compiler.model import Model
from symopt.compiler.program import UPPER, ActiveSet, Program
from symopt.verification import kinds
from symopt.verification.constrained import second_order, shortcut
from symopt.verification.constrained.active_sets import Guess, Surroundings
from symopt.verification.constrained.bounded import MARGIN, SPARE_BITS, RestrictedSystem, are_broken, entrywise_precise
from symopt.verification.constrained.lagrangian import LagrangianLocator
from symopt.verification.enclosure import are_finite
from symopt.verification.hessian import Kind
from symopt.verification.locator import Locator
from symopt.verification.system import Limit, difference

_LAST_PLACES = 4
_INSIDE = 64
"""A limit from inside a bound is taken this many bits beyond the run's last place."""
_MOST_TRIES = 8
"""Active sets that are tried for one point. A wrong guess is seldom more than two changes from the right one."""
_PINCHED = 1e-2
"""Active gradients that are this close to dependent may become so at a point close by."""


_NOTHING_FREE = Limit(balls.array([]), -math.inf, np.empty((0, 0)))


@dataclass(frozen=True)
class KKTLimit(Limit):
    held: ActiveSet = field(default_factory=ActiveSet)
    """The constraints whose Lagrangian is stationary here. Their gradients are independent."""
    touching: ActiveSet = field(default_factory=ActiveSet)
    """All that are active."""
    binding: ActiveSet = field(default_factory=ActiveSet)
    """The equalities, and the inequalities whose multipliers are not zero."""
    multipliers: Balls | None = None
    """Of the general constraints; `None` where the active gradients are dependent and none were found."""
    slopes: Balls | None = None
    """The gradient of the Lagrangian without the bounds, which is zero for a free variable."""
    inner: Limit | None = None
    """The free variables and the multipliers held, as the Lagrangian's own stationary point."""
    lifted: KKTLimit | None = None
    """At a kink, the KKT point of the smooth program, which this one is the shadow of."""


class KKTLocator(Locator):
    def __init__(self, model: Model, arithmetic: Arithmetic) -> None:
        super().__init__(model, arithmetic)
        self.program, self.system = Program.of(model.problem), RestrictedSystem(model, False)
        self._arithmetic = arithmetic
        self._inner: dict[tuple[ActiveSet, int | None], Locator] = {}
        self._missed: Balls | None = None

    def limit_near(self, x: Vector, *, precise: bool = False) -> Limit | None:
        """The KKT point that Newton's method contracts to from `x`, with some of the constraints close by held."""
        point = self.exactly(x)
        if self._known is not None and difference(point, self._known.point) <= self._reach:
            return self._known
        if self.program.is_empty or (self._missed is not None and all(self._missed == point)):
            return None
        rounded = np.array([balls.to_float(entry) for entry in point])
        with np.errstate(all="ignore"):
            around = Surroundings(self.program, rounded) if np.isfinite(rounded).all() else None
            is_defined = around is not None and np.isfinite(around.values).all()
            limit = self._lifted(point) if is_defined else None
            if around and is_defined and (limit is None or self.shape(limit).kind is not Kind.MINIMUM):
                # Away from every kink, the problem as it stands may tell more.
                plain = self._found(point, around)
                limit = plain if limit is None or (plain and self.shape(plain).kind is Kind.MINIMUM) else limit
        if limit is None:
            self._missed = point
        else:
            self._known, self._reach = limit, limit.scale - self._bits + _LAST_PLACES
        return limit

    def plain_minimum_near(self, x: Vector) -> KKTLimit | None:
        """For a smooth problem in float64, the quick case alone: the first guess leads to a regular minimum."""
        program = self.program
        if not (guess := Surroundings(program, x).plain_guess()):
            return None
        free = program.free(guess.active)
        z, inner = np.concatenate([x[free], guess.multipliers]), _NOTHING_FREE
        if len(z):
            least = math.hypot(*(x[place] for place, _ in guess.active.fixed))
            found = shortcut.stationary_point(
                program.lagrangian(guess.active), z, program.lower[free], program.upper[free], least
            )
            if found is None:
                return None
            inner = found
        limit = self._checked(self._placed(inner, guess.active))
        if not isinstance(limit, KKTLimit):
            return None
        shape = second_order.shape_at(program, limit)
        if shape.kind is not Kind.MINIMUM:
            return None
        self._known, self._reach, self._shape = limit, limit.scale - self._bits + _LAST_PLACES, (limit, shape)
        return limit

    @functools.cached_property
    def _of_smooth(self) -> KKTLocator:
        assert self.program.smooth is not None
        return KKTLocator(self.program.smooth.origin, self._arithmetic)

    def _lifted(self, point: Balls) -> KKTLimit | None:
        program, size, count = self.program, self.program.size, len(self.program.general)
        if program.smooth is None:
            return None
        with balls.precision(self._bits + SPARE_BITS):
            lifted = program.lifted(Digits(1), point)
        found = self._of_smooth.limit_near(lifted)
        if not isinstance(found, KKTLimit):
            return None
        rows, fixed = found.touching
        return dataclasses.replace(
            found,
            point=found.point[:size],
            path=[x[:size] for x in found.path],
            touching=ActiveSet(tuple(row for row in rows if row < count), tuple(p for p in fixed if p[0] < size)),
            multipliers=None if found.multipliers is None else found.multipliers[:count],
            slopes=None if found.slopes is None else found.slopes[:size],
            lifted=found,
        )

    def _found(self, point: Balls, around: Surroundings) -> KKTLimit | None:
        tried: set[ActiveSet] = set()
        for guess in around.guesses():
            while guess.active not in tried and len(tried) < _MOST_TRIES:
                tried.add(guess.active)
                found = self._stationary(point, guess)
                checked = None if found is None else self._checked(found)
                if isinstance(checked, KKTLimit):
                    return checked
                if checked is not None:
                    guess = Guess(checked, around.multipliers(checked))
        return self._pinched(point, around)

    def _locator(self, active: ActiveSet, objective: int | None = None) -> Locator:
        if (active, objective) not in self._inner:
            self._inner[active, objective] = (
                LagrangianLocator(self.program.lagrangian(active, objective), self._arithmetic)
                if any(active) or objective is not None
                else Locator(self.system.model, self._arithmetic)
            )
        return self._inner[active, objective]

    def _stationary(self, point: Balls, guess: Guess, objective: int | None = None) -> KKTLimit | None:
        start = np.concatenate([point[self.program.free(guess.active)], balls.to_balls(guess.multipliers.tolist())])
        if not len(start):
            return self._placed(_NOTHING_FREE, guess.active)
        locator = self._locator(guess.active, objective)
        inner = locator.limit_near(start, precise=True)
        return None if inner is None else self._placed(entrywise_precise(locator, inner, self._bits), guess.active)

    def _placed(self, inner: Limit, active: ActiveSet) -> KKTLimit:
        """A stationary point of the Lagrangian, with the variables on their bounds put in."""
        program = self.program
        whole, free, error = np.empty(program.size, object), program.free(active), inner.error
        with balls.precision(self._bits + SPARE_BITS):
            for place, side in active.fixed:
                end = program.end_as_ball(place, side)
                whole[place], error = end.mid(), max(error, balls.log2(end.rad()))

        def placed(unknowns: Balls) -> Balls:
            x = whole.copy()
            x[free] = unknowns[: len(free)]
            return x

        path = list(map(placed, inner.path))
        return KKTLimit(placed(inner.point), error, inner.jacobian, path, inner.is_located, held=active, inner=inner)

    def _checked(self, limit: KKTLimit, *, has_multipliers: bool = True) -> KKTLimit | ActiveSet | None:
        """The limit with its multipliers if it is a KKT point, or else a more likely active set."""
        program, (rows, fixed), size = self.program, limit.held, self.program.size
        assert limit.inner is not None
        with balls.precision(self._bits + SPARE_BITS):
            radius = balls.power_of_two(limit.error + MARGIN)
            x, multipliers = limit.point.copy(), balls.array([arb(0)] * len(program.general))
            for place in program.free(limit.held):
                x[place] = balls.widened(x[place], radius)
            for place, side in fixed:
                x[place] = program.end_as_ball(place, side)
            for row, multiplier in zip(rows, limit.inner.point[size - len(fixed) :], strict=True):
                multipliers[row] = balls.widened(multiplier, radius) if has_multipliers else arb(0)
            excesses = program.excesses(x)
            if crossed := [(place, side) for place, side, excess in excesses if excess > 0]:
                return ActiveSet(rows, tuple(sorted([*fixed, crossed[0]])))
            value, *values = program.model.kernel("value", "formulas").on_balls(x)
            if not all(entry.is_finite() for entry in (value, *values)):
                return None
            if broken := [row for row, fails in enumerate(are_broken(program, balls.array(values))) if fails]:
                return None if broken[0] in rows else ActiveSet(tuple(sorted([*rows, broken[0]])), fixed)
            touching = ActiveSet(
                tuple(row for row, entry in enumerate(values) if row in rows or entry.contains(0)),
                tuple({place: side for place, side, excess in excesses[::-1] if excess.contains(0)}.items())[::-1],
            )
            if any(touching) and program.has_kinks and not self._is_smooth_inside(x, touching):
                return None
            if not has_multipliers:
                return dataclasses.replace(limit, touching=touching, jacobian=None)
            slopes = self._slopes(x, multipliers, limit.held)
            if wrong := [row for row in rows if multipliers[row] < 0 and not program.is_equality[row]]:
                return ActiveSet(tuple(row for row in rows if row != wrong[0]), fixed)
            if any(slope.is_nan() for slope in slopes):
                return None
            pulled = [(at, side) for at, side in fixed if (slopes[at] > 0 if side == UPPER else slopes[at] < 0)]
            if pulled := [pair for pair in pulled if not program.is_pinned[pair[0]]]:
                return ActiveSet(rows, tuple(pair for pair in fixed if pair not in pulled))
            binding = ActiveSet(
                tuple(row for row in touching.rows if program.is_equality[row] or multipliers[row] > 0),
                tuple(pair for pair in touching.fixed if program.is_pinned[pair[0]] or not slopes[pair[0]].contains(0)),
            )
            multipliers, slopes = balls.midpoints(multipliers), balls.midpoints(slopes) if fixed else slopes
        return dataclasses.replace(limit, touching=touching, binding=binding, multipliers=multipliers, slopes=slopes)

    def _inside(self, x: Balls, active: ActiveSet, depth: int) -> Balls:
        """The point moved off its bounds, by this many bits less than its last place."""
        inside = x.copy()
        for place, side in active.fixed:
            if not self.program.is_pinned[place]:
                inside[place] -= side * balls.power_of_two(max(0.0, balls.log2(x[place])) - self._bits - depth)
        return inside

    def _is_smooth_inside(self, x: Balls, touching: ActiveSet) -> bool:
        """Whether no kink or jump of the objective or of an active constraint passes through the point."""
        program, box = self.program, self._inside(x, touching, _INSIDE)
        for place in program.free(touching):
            box[place] = balls.widened(
                x[place], balls.power_of_two(max(0.0, balls.log2(x[place])) - self._bits - _INSIDE / 2)
            )
        model, ones = program.lagrangian(ActiveSet(touching.rows)), balls.to_balls([1] * len(touching.rows))
        value, *slopes = model.kernel("value", "residual").on_balls(np.concatenate([box, ones]))
        jump = value - model.kernel("value").on_balls(np.concatenate([x, ones]))[0]
        return are_finite(slopes) and balls.log2(jump.abs_upper()) < max(0.0, balls.log2(value)) - self._bits / 4

    def _slopes(self, x: Balls, multipliers: Balls, held: ActiveSet) -> Balls:
        """On a bound with a kink or with no derivative, they are the limits from inside: infinite for √x at 0."""
        slopes, places = balls.array([arb(0)] * len(x)), [place for place, _ in held.fixed]
        if not places:
            return slopes
        kernel = self.program.of_general.kernel("residual")
        slopes[places] = kernel.on_balls(np.concatenate([x, multipliers]))[places]
        if self.program.has_kinks or not are_finite(list(slopes)):
            near, nearer = (
                kernel.on_balls(np.concatenate([self._inside(x, held, depth), multipliers]))
                for depth in (_INSIDE, 4 * _INSIDE)
            )
            for place in places:
                is_growing = abs(nearer[place]) > abs(near[place]) * (1 + 2.0**-10)
                limit = balls.widened(nearer[place], abs(nearer[place] - near[place]).upper())
                slopes[place] = (arb.pos_inf() if nearer[place] > 0 else arb.neg_inf()) if is_growing else limit
        return slopes

    def _pinched(self, point: Balls, around: Surroundings) -> KKTLimit | None:
        """A feasible point close by at which the active gradients are dependent, so that it needs no multipliers.

        There one of the constraints is itself stationary on the others.
        """
        near = around.near(_PINCHED**2, 1.0, _PINCHED)
        near = ActiveSet(tuple(row for row in near.rows if not self._is_level(point, row)), near.fixed)
        for row in itertools.islice(near.rows, _MOST_TRIES):
            others = ActiveSet(tuple(other for other in near.rows if other != row), near.fixed)
            if len(others.rows) > len(free := self.program.free(others)):
                continue
            weights = around.multipliers(others, around.jacobian[row])
            found = self._stationary(point, Guess(others, weights), row) if free else None
            if found is None or difference(found.point, point) > max(0.0, found.scale) + math.log2(_PINCHED):
                continue
            checked = self._checked(found, has_multipliers=False)
            if isinstance(checked, KKTLimit) and row in checked.touching.rows:
                return None if self.shape(checked).lower is not None else checked
        return None

    def _is_level(self, point: Balls, row: int) -> bool:
        """Whether a constraint is constant all around the point, as ⌊x⌋ ≤ 1 is, so that it holds nothing back there."""
        model = self.program.model
        with balls.precision(self._bits + SPARE_BITS):
            box = self.system.box(point, max(0.0, balls.magnitude(point)) - self._bits)
            slopes = model.kernel("formulas_jacobian").on_balls(box)[model.pattern("formulas_jacobian").rows == row]
            return model.kernel("formulas").on_balls(box)[row].is_exact() and all(slope == 0 for slope in slopes)

    def shape(self, limit: Limit) -> kinds.Shape:
        assert isinstance(limit, KKTLimit)
        if self._shape is None or self._shape[0] is not limit:
            if limit.lifted is not None:
                shape = self._of_smooth.shape(limit.lifted)
                lower = None if shape.lower is None else shape.lower[: self.program.size]
                shape = dataclasses.replace(shape, lower=lower, kind=shape.kind if lower is None else Kind.SADDLE)
            elif not any(limit.touching) and limit.inner is not None:
                shape = self._locator(limit.held).shape(limit.inner)
            else:
                with np.errstate(all="ignore"):
                    shape = second_order.shape_at(self.program, limit)
            self._shape = limit, shape
        return self._shape[1]

    def is_exact_solution(self, x: Vector) -> bool:
        limit = self.limit_near(x)
        return isinstance(limit, KKTLimit) and self.in_fractions(x, limit)[2]

    def in_fractions(self, x: Vector, limit: KKTLimit) -> tuple[Vector, Vector, bool]:
        """At a rational point, the multipliers and slopes that least squares gives, and whether they leave nothing."""
        program, exact, (rows, fixed) = self.program, Exact(), limit.held
        if limit.lifted is not None:
            multipliers, slopes, is_solved = self._of_smooth.in_fractions(program.lifted(exact, x), limit.lifted)
            return multipliers[: len(program.general)], slopes[: len(x)], is_solved
        free, model = program.free(limit.held), program.model
        values, gradient, entries = (
            model.kernel(part).on_rationals(x) for part in ("formulas", "residual", "formulas_jacobian")
        )
        jacobian = model.pattern("formulas_jacobian").assemble(exact, entries)
        multipliers = exact.vector([exact.number(0)] * len(values))
        if rows and limit.multipliers is not None:
            multipliers[list(rows)] = exact.fit(jacobian[np.ix_(rows, free)].T, -gradient[free])
        slopes = gradient + multipliers @ jacobian
        gaps = [x[place] - constants.convert(program.end(place, side), exact, "bound") for place, side in fixed]
        is_solved = all(entry == 0 for entry in (*slopes[free], *values[list(rows)], *gaps))
        slopes[free] = exact.number(0)
        return multipliers, slopes, is_solved

    def hole_near(self, x: Vector, *, or_jump: bool = False) -> Limit | None:
        return None

    def is_noise(self, x: Vector) -> bool:
        return False

    def is_plausible(self, x: Vector) -> bool:
        return True
