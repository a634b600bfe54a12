"""The first iterates: exact while they are short, and enclosed in balls by two real runs of different precision."""

from __future__ import annotations

import itertools
from collections.abc import Iterator, Sequence
from dataclasses import dataclass, field
from typing import Any

import numpy as np
import sympy as sp

from symopt.arithmetic import balls
from symopt.arithmetic.balls import Ball, Balls
from symopt.compiler import constants
from symopt.compiler.model import Model
from symopt.derivations import sizes
from symopt.derivations.forms import neat
from symopt.errors import SymoptError
from symopt.methods import Formula, Method
from symopt.methods.oracle import Evaluator, bind
from symopt.methods.rule import Recorder
from symopt.methods.symbolic import Symbolic
from symopt.problems import Problem
from symopt.problems.notation import entries
from symopt.solving import Run
from symopt.solving.solvers import SOLVERS
from symopt.theory.stationary.values import Point

MOST_WORKED_VARIABLES = 6
_MOST_RUN_VARIABLES = 200
_CERTAIN_BITS = 72
_LONGEST_FRACTION = (26, 16)
"""Digits above and below the bar together: on its own, and in a vector or a matrix."""
_LONGEST_CONSTANT = 12
_LARGEST_EXPONENT = 1000


@dataclass(frozen=True)
class Step:
    """One step of a formula: the state before it, what a `Recorder` kept, and the state after it."""

    index: int
    state: Sequence[Any]
    values: Sequence[Any]
    following: Sequence[Any]


@dataclass
class Orbit:
    exact: list[Point]
    """As many of the first iterates as are short."""
    enclosures: list[Balls] = field(default_factory=list)
    run: Run | None = None
    exact_steps: list[Step] = field(default_factory=list)
    is_undefined: bool = False
    """Whether a step on symbols broke down."""

    def __len__(self) -> int:
        return max(len(self.exact), len(self.enclosures))


def needs_two_starts(method: Method) -> bool:
    return isinstance(method, Formula) and 2 in method.starts


def follow(problem: Problem, method: Method, starts: list[Point], steps: int) -> Orbit:
    is_small = len(problem.variables) <= MOST_WORKED_VARIABLES and sizes.is_manageable(problem)
    steps += needs_two_starts(method)
    given = [*itertools.chain(*starts), *(v for v in method.options.values() if isinstance(v, sp.Basic))]
    if problem.statement.symbols or any(value.free_symbols for value in given):
        if not (isinstance(method, Formula) and is_small):
            raise SymoptError(
                f"The iterations of {method.name} on this problem need numbers. "
                "Give every parameter, option and entry of the start a value."
            )
        if needs_two_starts(method) and len(starts) == 1:
            raise SymoptError(f"With symbols, {method.name} needs two starts: x0=(a, b).")
        return _exact_orbit(problem, method, Orbit(list(starts)), steps)
    if len(problem.variables) > _MOST_RUN_VARIABLES:
        raise SymoptError(
            f"Iterations are worked out for up to {_MOST_RUN_VARIABLES} variables. For more, use {problem.task}."
        )
    x0 = starts[0] if len(starts) == 1 else [start[0] for start in starts]
    digits = 150 if is_small else 40
    coarse, fine = (SOLVERS[problem.task](problem, x0, method, digits=d, max_steps=steps) for d in (digits, 2 * digits))
    orbit = Orbit([], list(_agreed(coarse, fine)), fine)
    if isinstance(method, Formula):
        orbit.exact = list(starts)
        if is_small and (len(starts) == 2 or not needs_two_starts(method)):
            _exact_orbit(problem, method, orbit, len(orbit.enclosures) - 1)
    else:
        orbit.exact = (_fractions(problem, method, x0, steps) if is_small else []) or list(starts[:1])
    with fine.arithmetic.working():
        agreeing = itertools.takewhile(lambda pair: _agrees(*pair), zip(orbit.exact, orbit.enclosures, strict=False))
        orbit.exact = [point for point, _ in agreeing]
    orbit.exact_steps = [step for step in orbit.exact_steps if step.index + 1 < len(orbit.exact)]
    return orbit


def _agreed(coarse: Run, fine: Run) -> Iterator[Balls]:
    """The finer run's iterates, with the distance to the coarser one's as radius, for as long as that is small."""
    for rough, close in zip(coarse.outcome.iterates, fine.outcome.iterates, strict=False):
        with fine.arithmetic.working():
            centre, other = balls.to_balls(close), balls.to_balls(rough)
            point = balls.array(balls.widened(a, abs(a - b)) for a, b in zip(centre, other, strict=True))
        # What is exactly zero shows as noise that shrinks with the precision.
        noise = max(0.0, balls.magnitude(centre)) - fine.arithmetic.bits + _CERTAIN_BITS
        if not all(
            is_certain(ball) or (balls.log2(ball) < noise and ball.rad() < 2.0**-_CERTAIN_BITS) for ball in point
        ):
            return
        yield point


def is_certain(ball: Ball) -> bool:
    return bool(ball.is_finite() and ball.rel_accuracy_bits() >= _CERTAIN_BITS)


def _agrees(point: Point, enclosure: Balls) -> bool:
    distance = balls.magnitude(balls.array(constants.enclosure(entry)() for entry in point) - enclosure)
    return distance <= max(balls.magnitude(enclosure) - _CERTAIN_BITS, -4 * _CERTAIN_BITS)


def is_short(value: Any) -> bool:
    def holds(entry: sp.Expr) -> bool:
        if entry.is_Rational:
            return bool(abs(entry.p) * entry.q < 10 ** _LONGEST_FRACTION[len(entries(value)) > 1])
        return sizes.extent(entry) <= (sizes.SHORT if entry.free_symbols else _LONGEST_CONSTANT)

    return all(map(holds, entries(value)))


def _fractions(problem: Problem, method: Method, x0: Any, steps: int) -> list[Point]:
    def exactly(x: Any) -> Point:
        return tuple(sp.Rational(entry.numerator, entry.denominator) for entry in np.ravel(x))

    def is_long(x: Any) -> bool:
        return not is_short(sp.Matrix(exactly(x)))

    try:
        run = SOLVERS[problem.task](problem, x0, method, exact=True, max_steps=steps, callback=is_long)
    except SymoptError:
        return []
    return [exactly(x) for x in itertools.takewhile(lambda x: not is_long(x), run.iterates)]


def has_modest_powers(problem: Problem, point: Sequence[sp.Expr]) -> bool:
    """Whether putting the point into the formulas raises nothing to a huge power."""
    values = dict(zip(problem.variables, point, strict=True))
    powers = [part for formula in problem.formulas for part in sp.postorder_traversal(formula) if part.is_Pow]
    exponents = (power.exp.xreplace(values) for power in powers)
    return not any(exponent.is_Rational and abs(exponent) > _LARGEST_EXPONENT for exponent in exponents)


def _is_transcendental(problem: Problem, point: Sequence[sp.Expr]) -> bool:
    """Whether a step would work with numbers like cos 1, which say less than their decimals."""
    values = problem.residual.xreplace(dict(zip(problem.variables, point, strict=True)))
    return not values.free_symbols and any(not isinstance(part, sp.exp | sp.log) for part in values.atoms(sp.Function))


def _exact_orbit(problem: Problem, method: Formula, orbit: Orbit, last: int) -> Orbit:
    """Go on from the starts in `orbit.exact` until a value is no longer short."""
    points = [point[0] if len(point) == 1 else sp.ImmutableMatrix(point) for point in orbit.exact]
    state = tuple(reversed(points))
    for index in range(len(points) - 1, last):
        if not has_modest_powers(problem, entries(state[0])) or _is_transcendental(problem, entries(state[0])):
            break
        recorder = Recorder(Symbolic(problem))
        try:
            if len(state) <= len(method.memory):
                state = method.initial_state(Symbolic(problem), state[0])
            following = tuple(_tidied(entry) for entry in method.advance(recorder, state))
        except ZeroDivisionError:
            following = (sp.nan,)
        except SymoptError:
            break
        values = [*recorder.values, *following]
        orbit.is_undefined = any(value.has(sp.nan, sp.zoo, sp.oo, -sp.oo) for value in values)
        if orbit.is_undefined or not all(map(is_short, values)):
            break
        orbit.exact_steps.append(Step(index, state, list(map(_tidied, recorder.values)), following))
        orbit.exact.append(tuple(entries(following[0])))
        state = following
    return orbit


def _tidied(value: Any) -> Any:
    return sp.ImmutableMatrix(value.applyfunc(neat)) if isinstance(value, sp.MatrixBase) else neat(value)


def enclosed_steps(problem: Problem, method: Formula, orbit: Orbit, count: int) -> list[Step]:
    """The first steps of the real run once more, with enclosures of what each works out on the way."""
    if orbit.run is None:
        return []
    arithmetic, points = orbit.run.arithmetic, orbit.enclosures
    evaluator, first, steps = Evaluator(Model.of(problem), arithmetic), int(needs_two_starts(method)), []
    with arithmetic.working():
        bound, memory = bind(method, arithmetic), tuple(points[:first])
        for index in range(first, min(first + count, len(points) - 1)):
            recorder = Recorder(evaluator)
            try:
                memory = memory or bound.initial_state(evaluator, points[index])[1:]
                following = bound.advance(recorder, (points[index], *memory))
            except ArithmeticError:
                break
            steps.append(Step(index, (points[index], *memory), recorder.values, (points[index + 1], *following[1:])))
            memory = following[1:]
    return steps
