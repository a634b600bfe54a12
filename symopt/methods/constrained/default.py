"""The default method under constraints or bounds: SciPy's searches find the place, and Newton's method the digits."""

from __future__ import annotations

import functools
import itertools
import math
from collections.abc import Callable, Iterator
from typing import TYPE_CHECKING, ClassVar, TypeAlias

import numpy as np

from symopt import limits
from symopt.arithmetic import Float64, Vector
from symopt.compiler.program import Program
from symopt.errors import SymoptError
from symopt.methods.base import Method
from symopt.methods.constrained import searches
from symopt.methods.constrained.bounds import (
    by_size,
    clipped,
    from_floats,
    in_floats,
    infeasible,
    inside,
    off_the_bounds,
    require_room,
)
from symopt.methods.constrained.searches import Scaled
from symopt.methods.status import Breakdown, Status
from symopt.problems import Problem
from symopt.verification import Kind, Limit
from symopt.verification.constrained import KKTLocator, infeasibility
from symopt.verification.constrained.active_sets import slopes

if TYPE_CHECKING:
    from symopt.methods.oracle import Oracle

Search: TypeAlias = Callable[[Scaled], None]
Units: TypeAlias = Callable[[Program, Vector], Vector]

_NEARLY_FEASIBLE = 1e-5
"""The share of their sizes by which the variables may have to move, for the end game to be worth trying."""
_MOST_RESTARTS = 4
"""A search that stops short is begun again from there in fresh units, and so is one that ends at a saddle."""
_OTHER_STARTS = 6
_MANY_VARIABLES = 150
"""SLSQP takes a cubic time for each step, which past this size is not its first choice."""
_FEW_VARIABLES = 30
"""Up to this size a search that has to be repeated costs little."""
_ROUGH_SEARCHES = 2
"""From a steep start the first stops far too early, since its accuracy is measured against the slope there."""
_RUNAWAY = 1e12


class ConstrainedAuto(Method):
    """Sequential quadratic programming, finished by Newton's method on the active set in ball arithmetic."""

    name, title, order, cost = "auto", "The default method", 2, "f, ∇f, and the constraints with theirs"
    takes_constraints = is_safeguarded = is_real_only = True
    is_rational = False
    derivatives: ClassVar[tuple[int, ...]] = ()
    rule = """The default method moves the start into the bounds, and stays there. It searches by sequential quadratic
        programming, and if that fails by an augmented Lagrangian. Then it holds the active constraints as equations,
        and solves the KKT conditions by Newton's method. For a textbook method's derivation, name that method."""

    def in_fractions(self, problem: Problem, starts: int) -> str | None:
        return "sqp"

    @property
    def descends(self) -> bool:
        return True

    def first_iterate(self, f: Oracle, *starts: Vector) -> Vector:
        return inside(f, starts[0])

    def iterates(self, f: Oracle, x: Vector, /, *starts: Vector) -> Iterator[Vector]:
        program, start = Program.of(f.problem), in_floats(x)
        if program.general and program.size > limits.MAX_DENSE_VARIABLES:
            raise SymoptError(f"Constraints other than bounds allow up to {limits.MAX_DENSE_VARIABLES:,} variables.")
        require_room(program, start)
        with np.errstate(all="ignore"):
            path, ending = _Hunt(f, program, start).outcome()
        for point in path:
            yield f.vouched(point) if f.arithmetic.dtype is float else from_floats(f, point)
        if isinstance(ending, Breakdown):
            raise ending
        yield from last_steps(f, ending)


def last_steps(f: Oracle, limit: Limit) -> Iterator[Vector]:
    for point in (*limit.path, limit.point):
        yield clipped(f, point.astype(float) if f.arithmetic.dtype is float else point)


def _alike(program: Program, x: Vector) -> Vector:
    return np.full(len(x), np.abs(x).max() or 1.0)


def _as_typed(program: Program, x: Vector) -> Vector:
    return np.ones(len(x))


def _by_range(program: Program, x: Vector) -> Vector:
    widths = program.upper - program.lower
    return np.where((widths > 0) & (widths < math.inf), widths, np.maximum(np.abs(x), 1.0))


def violation(program: Program, x: Vector, start: Vector) -> float:
    """By what share of their sizes the variables would have to move to meet the worst constraint, to first order."""
    values, _, jacobian = slopes(program, x)
    excess = np.abs(program.violations(values))
    room = np.abs(jacobian) @ (np.abs(x) + 1e-3 * (np.abs(x).max() + (np.abs(start).max() or 1.0)))
    return float(np.nan_to_num(excess[excess != 0] / room[excess != 0], nan=math.inf).max(initial=0.0))


class _Hunt:
    """Tries one search after another from the start, until one ends at a KKT point with no lower one beside it."""

    def __init__(self, f: Oracle, program: Program, start: Vector) -> None:
        self._f, self._program, self._start = f, program, start
        self._failures: list[list[Vector]] = []

    def _plans(self) -> Iterator[tuple[Vector, Units, list[Search]]]:
        program, start = self._program, self._start
        sqp, multipliers, feasibility = searches.by_sqp, searches.by_multipliers, searches.to_feasibility
        if program.problem.has_residuals and not program.general and program.smooth is None:
            yield start, by_size, [searches.by_fitting]
        if program.size > _MANY_VARIABLES and not program.general:
            yield start, _alike, [multipliers]
            yield start, by_size, [multipliers]
            return
        yield start, by_size, [sqp]
        yield start, _as_typed, [sqp]
        yield start, _by_range, [feasibility, sqp]
        yield start, by_size, [multipliers]
        random = np.random.default_rng(0)
        for attempt in range(_OTHER_STARTS if program.size <= _MANY_VARIABLES else 0):
            spread = np.maximum(by_size(program, start), _by_range(program, start) * (attempt % 2))
            other = start + spread * random.normal(size=len(start)) * 2.0 ** (attempt - 4)
            yield off_the_bounds(program, program.clipped(other)), by_size, [feasibility, sqp]

    def outcome(self) -> tuple[list[Vector], Limit | Breakdown]:
        begun: list[Vector] = []
        if quick := self._quickly(begun):
            return begun, quick
        for count, (x, units, steps) in enumerate(self._plans(), 1):
            if x is not self._start and not self._f.is_defined(from_floats(self._f, x)):
                continue
            path = [x] * (x is not self._start)
            if limit := self._followed(path, x, units, steps):
                return path, limit
            self._failures.append(path or [x])
            if self._has_run_away(self._failures[-1][-1]) and count > 1:
                break
            is_doubtful = count == 1 and not self._has_been_feasible()
            if is_doubtful and infeasibility.proof(self._program, self._least_violated[-1]):
                break
        if self._has_been_feasible() or self._is_feasible(self._least_violated[-1]):
            return self._unsolved()
        return self._least_violated, infeasible(self._program, self._least_violated[-1])

    def _quickly(self, path: list[Vector]) -> Limit | None:
        """Most problems need no more than a rough search and a few of Newton's steps."""
        program, locator = self._program, self._f.locator
        is_plain = program.size <= _FEW_VARIABLES and not (program.has_kinks or program.problem.has_residuals)
        if not (is_plain and isinstance(locator, KKTLocator) and isinstance(self._f.arithmetic, Float64)):
            return None
        x = self._start
        for _ in range(_ROUGH_SEARCHES):
            x = self._searched(path, x, by_size, searches.roughly)
            if (limit := locator.plain_minimum_near(x)) and not self._is_uphill(x, limit):
                return limit
        return None

    def _searched(self, path: list[Vector], x: Vector, units: Units, search: Search) -> Vector:
        """Where a search ends. Its points are added to the path."""
        program = self._program
        smooth, lifted = (program, x) if program.smooth is None else (program.smooth, program.lifted(Float64(), x))
        problem = Scaled(smooth, lifted, units(smooth, lifted), self._f.evaluations)
        search(problem)
        points = [x, *(y[: len(x)] for y in problem.path)]
        path += [y for previous, y in itertools.pairwise(points) if y.tobytes() != previous.tobytes()]
        return points[-1]

    def _followed(self, path: list[Vector], x: Vector, units: Units, steps: list[Search]) -> Limit | None:
        f, program, least = self._f, self._program, math.inf
        for _ in range(_MOST_RESTARTS):
            before = x
            for search in steps:
                x = self._searched(path, x, units, search)
            if self._has_run_away(x):
                return None
            excess = violation(program, x, self._start)
            is_promising, has_gained, least = excess <= _NEARLY_FEASIBLE, excess < least / 2, min(excess, least)
            limit = f.locator.limit_near(x, precise=True) if is_promising else None
            if limit is not None and (lower := f.locator.shape(limit).lower) is not None:
                path.append(x := program.clipped(in_floats(lower)))
            elif limit is not None and f.locator.shape(limit).kind is Kind.SADDLE:
                return None
            elif limit is not None and not self._is_uphill(x, limit):
                return limit
            elif (x == before).all() or not (is_promising or has_gained):
                return None
            steps = [steps[-1] if program.size > _MANY_VARIABLES else searches.by_sqp]
        return None

    def _is_uphill(self, x: Vector, limit: Limit) -> bool:
        """Whether Newton's method has leapt to a far point that is worse than the search had reached."""
        point = in_floats(limit.point)
        is_close = math.dist(point, x) <= 1e-2 * math.hypot(*x) + 1e-5 * (math.hypot(*self._start) or 1.0)
        return not is_close and self._value(point) > self._value(x) + 1e-6 * abs(self._value(x))

    def _value(self, x: Vector) -> float:
        return float(np.nan_to_num(self._program.model.dense("value")(x)[0][0], nan=math.inf))

    def _has_run_away(self, x: Vector) -> bool:
        is_far = np.abs(x).max() > _RUNAWAY * max(1.0, np.abs(self._start).max())
        return bool(is_far and self._is_feasible(x) and self._value(x) < self._value(self._start))

    def _is_feasible(self, x: Vector) -> bool:
        return violation(self._program, x, self._start) <= _NEARLY_FEASIBLE**2

    def _has_been_feasible(self) -> bool:
        return any(self._is_feasible(x) for path in self._failures for x in (self._start, *path[-3:]))

    @functools.cached_property
    def _least_violated(self) -> list[Vector]:
        program = self._program
        problem = Scaled(program, self._start, _by_range(program, self._start), self._f.evaluations)
        searches.to_feasibility(problem)
        return problem.path or [self._start]

    def _unsolved(self) -> tuple[list[Vector], Breakdown]:
        nouns = self._program.problem.nouns
        path = min(self._failures, key=lambda path: (not self._is_feasible(path[-1]), self._value(path[-1])))
        if self._has_run_away(path[-1]):
            reason = (
                f"the iterates diverge within or along the feasible set while {nouns.function} falls, "
                "and have reached x = {x}"
            )
            return path, Breakdown(Status.DIVERGED, reason, f"There may be no {nouns.goal}: is a constraint missing?")
        state = "feasible or nearly so" if self._is_feasible(path[-1]) else "not feasible"
        reason = f"no search could confirm a {nouns.goal}; the best ended at x = {{x}}, which is {state}"
        return path, Breakdown(Status.STALLED, reason, "Try another start, or bring the variables to similar sizes.")
