"""The first steps: exact while they are short, and enclosed in balls by two real runs of different precision."""

from __future__ import annotations

import contextlib
import itertools
from collections.abc import Iterator, Sequence
from dataclasses import dataclass, field

import numpy as np
import sympy as sp

from symopt.algebra.polynomials import to_rational
from symopt.arithmetic import balls
from symopt.arithmetic.balls import Ball, Balls
from symopt.compiler import constants
from symopt.derivations import sizes
from symopt.derivations.exact_steps import exact_step, has_modest_powers, is_workable, parts
from symopt.derivations.numbers import is_short
from symopt.display import Value
from symopt.errors import SymoptError
from symopt.methods import Formula, Method, Status, has_map
from symopt.methods.record import Record, converted, entrywise
from symopt.methods.symbolic import Symbolic
from symopt.problems import Problem, Task
from symopt.problems.notation import entries
from symopt.solving import Run, replay
from symopt.solving.solvers import SOLVERS
from symopt.theory.convergence.cost import parameters
from symopt.theory.stationary.place import Point

MOST_WORKED_VARIABLES = 6
_MOST_RUN_VARIABLES = 200
_CERTAIN_BITS = 72


@dataclass
class Orbit:
    """Each list starts at step 0, and may stop before the others."""

    exact: list[Point]
    enclosures: list[Balls] = field(default_factory=list)
    exact_records: list[Record] = field(default_factory=list)
    records: list[Record] = field(default_factory=list)
    opening: tuple[Record | None, Record | None] = (None, None)
    """How the first state came from the starts: enclosed, and exact."""
    run: Run | None = None
    is_undefined: bool = False
    """Whether a step on symbols broke down."""
    is_solved: bool = False
    """Whether the last iterate is exactly a solution."""

    def __len__(self) -> int:
        return max(len(self.exact), len(self.enclosures))

    def step(self, index: int) -> tuple[Record | None, Record | None]:
        """Its enclosed record and its exact one."""
        enclosed, exact = (found[index] if index < len(found) else None for found in (self.records, self.exact_records))
        return enclosed, exact


def given_steps(method: Method) -> int:
    """How many of a run's first steps only lead to another start."""
    return method.leading_iterates - 1 if isinstance(method, Formula) else 0


def as_x0(starts: list[Point]) -> Sequence[sp.Expr]:
    return starts[0] if len(starts) == 1 else [start[0] for start in starts]


def has_symbols(problem: Problem, method: Method, starts: list[Point]) -> bool:
    is_start_open = any(entry.free_symbols for entry in itertools.chain(*starts))
    return bool(problem.statement.symbols or parameters(method)) or is_start_open


def follow(problem: Problem, method: Method, starts: list[Point], steps: int, digits: int) -> Orbit:
    is_small = len(problem.variables) <= MOST_WORKED_VARIABLES and sizes.is_manageable(problem)
    steps += given_steps(method)
    if has_symbols(problem, method, starts):
        if not (has_map(method) and is_small):
            raise SymoptError(
                f"The iterations of {method.name} on this problem need numbers. "
                "Give every parameter, option and entry of the start a value."
            )
        if len(starts) < method.leading_iterates:
            raise SymoptError(f"With symbols, {method.name} needs two starts: x0=(a, b).")
        return _exactly(problem, method, starts, Orbit([]), steps)
    if len(problem.variables) > _MOST_RUN_VARIABLES:
        raise SymoptError(
            f"Iterations are worked out for up to {_MOST_RUN_VARIABLES} variables. For more, use {problem.task}."
        )
    working = (150 if is_small else 40) + 2 * max(0, digits - 15)

    def run_at(precision: int, most: int) -> Run:
        return SOLVERS[problem.task](problem, as_x0(starts), method, digits=precision, max_steps=most)

    coarse, fine = run_at(working, steps), run_at(2 * working, steps)
    orbit = Orbit([], list(_agreed(coarse, fine, max(_CERTAIN_BITS, 4 * digits + 16))), run=fine)
    _enclose_records(orbit, coarse, fine)
    if is_small and isinstance(method, Formula):
        _exactly(problem, method, starts, orbit, len(orbit.enclosures) - 1)
    elif is_small:
        _in_fractions(problem, method, starts, orbit, steps)
    with fine.arithmetic.working():
        pairs = zip(orbit.exact or starts[:1], orbit.enclosures, strict=False)
        orbit.exact = [point for point, _ in itertools.takewhile(lambda pair: _agrees(*pair), pairs)]
    del orbit.exact_records[len(orbit.exact) :]
    if is_small and orbit.exact and not method.takes_constraints and _is_solution(problem, orbit.exact[-1]):
        # Rounding may have kept the run from seeing that it had arrived. Momentum or curvature may carry it on.
        onward = run_at(2 * working, len(orbit.exact))
        with onward.arithmetic.working():
            orbit.is_solved = _ends_at(method, orbit.exact[-1], [balls.to_balls(onward.outcome.iterates[-1])])
    if orbit.is_solved:
        count = len(orbit.exact)
        del orbit.enclosures[count:], orbit.records[count - 1 :], orbit.exact_records[count - 1 :]
    return orbit


def _spread(close: Ball, rough: Ball) -> Ball:
    """The finer run's number, with the distance to the coarser one's as radius."""
    centre = balls.to_ball(close)
    return balls.widened(centre, abs(centre - balls.to_ball(rough)))


def _agreed(coarse: Run, fine: Run, bits: int) -> Iterator[Balls]:
    """The iterates, for as long as both runs agree on them."""
    for rough, close in zip(coarse.outcome.iterates, fine.outcome.iterates, strict=False):
        with fine.arithmetic.working():
            point = entrywise(_spread)(close, rough)
        # What is exactly zero shows as noise that shrinks with the precision.
        noise = max(0.0, balls.magnitude(point)) - fine.arithmetic.bits + _CERTAIN_BITS
        if not all(
            (ball.is_finite() and ball.rel_accuracy_bits() >= bits)
            or (balls.log2(ball) < noise and ball.rad() < 2.0**-_CERTAIN_BITS)
            for ball in point
        ):
            return
        yield point


def _enclose_records(orbit: Orbit, coarse: Run, fine: Run) -> None:
    """The records, for as long as both runs decide alike."""
    (rough_opening, rough), (opening, close) = (replay.records(run, max(0, len(orbit) - 1)) for run in (coarse, fine))
    with fine.arithmetic.working(), contextlib.suppress(ValueError):
        orbit.opening = converted(opening, entrywise(_spread), rough_opening), None
        for record, other in zip(close, rough, strict=False):
            orbit.records.append(converted(record, entrywise(_spread), other))


def _agrees(point: Point, enclosure: Balls) -> bool:
    distance = balls.magnitude(balls.array(constants.enclosure(entry)() for entry in point) - enclosure)
    return distance <= max(balls.magnitude(enclosure) - _CERTAIN_BITS, -4 * _CERTAIN_BITS)


def _ends_at(method: Method, solution: Point, later: list[Balls]) -> bool:
    """A root-finder does, even if rounding makes a bracket pass it. Any other method does if it stays there."""
    with balls.precision(8 * _CERTAIN_BITS):
        return Task.SOLVE in method.tasks or all(_agrees(solution, iterate) for iterate in later)


def column(point: Point) -> Value:
    return point[0] if len(point) == 1 else sp.ImmutableMatrix(point)


def _is_solution(problem: Problem, point: Point) -> bool:
    return has_modest_powers(problem, point) and all(entry == 0 for entry in entries(Symbolic(problem)(column(point))))


def _in_fractions(problem: Problem, method: Method, starts: list[Point], orbit: Orbit, steps: int) -> None:
    """For a method that is no formula, a run in exact mode where it allows one."""

    def exactly(x: Value) -> Point:
        return tuple(sp.Rational(entry.numerator, entry.denominator) for entry in np.ravel(x))

    def is_long(x: Value) -> bool:
        return not is_short(sp.Matrix(exactly(x)))

    def in_sympy(value: object) -> Value:
        array = np.asarray(entrywise(to_rational)(value), object)
        return array.item() if array.size == 1 else sp.ImmutableMatrix(array.tolist())

    if method.in_fractions(problem, len(starts)):
        return
    with contextlib.suppress(SymoptError):
        run = SOLVERS[problem.task](problem, as_x0(starts), method, exact=True, max_steps=steps, callback=is_long)
        orbit.exact = [exactly(x) for x in itertools.takewhile(lambda x: not is_long(x), run.iterates)]
        orbit.exact_records = converted(replay.records(run)[1], in_sympy)
        orbit.is_solved = method.takes_constraints and run.status is Status.CONVERGED and len(orbit.exact) > run.steps


def _exactly(problem: Problem, method: Formula, starts: list[Point], orbit: Orbit, last: int) -> Orbit:
    """Go on from the starts until a value is no longer short."""
    state = tuple(map(column, starts))
    orbit.exact = [] if method.is_bracketing(len(starts)) else starts[:1]
    if len(starts) < method.leading_iterates or not all(has_modest_powers(problem, start) for start in starts):
        return orbit
    try:
        opening = exact_step(problem, method, state, orbit.opening[0] or Record(), is_first=True)
        orbit.opening, state = (orbit.opening[0], opening), opening.following
        if state and is_short(state[0]):
            orbit.exact = [tuple(entries(x)) for x in reversed(state[: method.leading_iterates])]
            orbit.exact_records = [Record() for _ in orbit.exact[1:]]
        for index in range(len(orbit.exact_records), last):
            if not state or not all(map(is_short, parts(state))):
                break
            # A bracket's next point may need no more than the signs of the values.
            can_work = has_modest_powers if method.narrowing else is_workable
            if not can_work(problem, entries(state[0])):
                orbit.exact_records.append(Record(state=state))
                break
            record = exact_step(problem, method, state, orbit.step(index)[0] or Record())
            is_whole = bool(record.following) and is_short(record.following[0])
            if orbit.run is None and not (is_whole and all(map(is_short, parts(record)))):
                break
            orbit.exact_records.append(record)
            if not is_whole:
                break
            orbit.exact.append(tuple(entries((state := record.following)[0])))
            point, later = orbit.exact[-1], orbit.enclosures[len(orbit.exact) :]
            if orbit.run is not None and _is_solution(problem, point) and _ends_at(method, point, later):
                break
    except ZeroDivisionError:
        orbit.is_undefined = True
    return orbit
