"""A formula's steps on exact numbers or on symbols. Where it decides, it follows a run on numbers."""

from __future__ import annotations

from collections.abc import Iterator, Sequence
from fractions import Fraction

import sympy as sp

from symopt import display
from symopt.algebra import polynomials
from symopt.algebra.real_roots import real_roots
from symopt.arithmetic import balls
from symopt.arithmetic.balls import Ball
from symopt.compiler import constants
from symopt.derivations import numbers
from symopt.derivations.forms import neat
from symopt.display import Value
from symopt.errors import SymoptError
from symopt.methods import Formula
from symopt.methods.calculus import Recorder
from symopt.methods.descent import Descent
from symopt.methods.record import Found, Record, Test, Trial, converted
from symopt.methods.symbolic import Symbolic
from symopt.problems import Problem, calculus
from symopt.problems.notation import entries

_LARGEST_EXPONENT = 1000
_LARGEST_DENOMINATOR = 10**26
_CERTAIN_BITS = 300
_HIGHEST_DEGREE = 24


class _NotExact(Exception):
    """From here on the step has no short exact form."""


def has_modest_powers(problem: Problem, point: Sequence[sp.Expr]) -> bool:
    """Whether putting the point into the formulas raises nothing to a huge power."""
    values = dict(zip(problem.variables, point, strict=True))
    powers = [part for formula in problem.formulas for part in sp.postorder_traversal(formula) if part.is_Pow]
    exponents = (power.exp.xreplace(values) for power in powers)
    return not any(exponent.is_Rational and abs(exponent) > _LARGEST_EXPONENT for exponent in exponents)


def is_workable(problem: Problem, point: Sequence[sp.Expr]) -> bool:
    """Whether a step from here is free of numbers like cos 1 or a sum of exponentials, which say less than decimals."""
    if not has_modest_powers(problem, point):
        return False
    values = problem.residual.xreplace(dict(zip(problem.variables, point, strict=True)))
    functions = values.atoms(sp.Function)
    return bool(values.free_symbols) or (len(functions) <= 1 and all(isinstance(f, sp.exp | sp.log) for f in functions))


def merit_along(problem: Problem, x: Value, direction: Value, length: sp.Expr) -> sp.Expr:
    """φ(α), multiplied out if it is a polynomial."""
    symbolic = Symbolic(problem)
    merit = symbolic.value(symbolic.variables)
    line = merit.xreplace(dict(zip(problem.variables, entries(x + length * direction), strict=True)))
    return sp.expand(line) if calculus.degree(merit, problem.variables) <= _HIGHEST_DEGREE else line


def _fraction_in(ball: Ball) -> sp.Rational | None:
    with balls.precision(4 * _CERTAIN_BITS):
        middle = display.exactly(ball)
        near = sp.Rational(Fraction(int(middle.p), int(middle.q)).limit_denominator(_LARGEST_DENOMINATOR))
        return near if _is_at(near, ball) else None


def _is_at(value: sp.Expr, ball: Ball) -> bool:
    with balls.precision(4 * _CERTAIN_BITS):
        return bool(balls.log2(constants.enclosure(value)() - ball) <= balls.log2(ball) - _CERTAIN_BITS)


class _Guided(Symbolic):
    def __init__(self, problem: Problem, guide: Record, *, takes_roots: bool) -> None:
        super().__init__(problem)
        self.problem, self._takes_roots = problem, takes_roots
        self._outcomes = iter(guide.outcomes)
        self._searches = (value for value in guide.values if isinstance(value, Found))

    def solve(self, matrix: Value, vector: Value) -> Value:
        next(self._outcomes, None)
        return super().solve(matrix, vector)

    def holds(self, test: Test, *operands: Value) -> bool:
        if (outcome := next(self._outcomes, None)) is None:
            raise _NotExact
        return outcome

    def let(self, name: str, value: Value) -> Value:
        value = _tidied(super().let(name, value))
        if not self._takes_roots and not _is_rational(value):
            raise _NotExact
        return value

    def search(self, method: Descent, x: Value, direction: Value, first: Value) -> tuple[Found, Value]:
        guide = next(self._searches, None)
        if guide is None or not numbers.is_short(direction):
            raise _NotExact
        merit = merit_along(self.problem, x, direction, length := sp.Dummy(real=True))
        (slope,) = calculus.partials(merit, [length])
        is_rational = merit.is_rational_function(length)

        def at(formula: sp.Expr, alpha: sp.Expr, enclosed: Ball | None) -> sp.Expr | None:
            is_known = alpha is not sp.nan and is_rational
            return None if enclosed is None else neat(formula.xreplace({length: alpha})) if is_known else sp.nan

        def exact_length(ball: Ball) -> sp.Expr:
            # The lengths of an inexact search are sums and products of its constants, which are fractions.
            if not method.search.is_exact:
                return _fraction_in(ball) or sp.nan
            return next((root for root in _stationary(slope, length, ball) if _is_at(root, ball)), sp.nan)

        value, first_slope = at(merit, sp.S.Zero, guide.value), neat(slope.xreplace({length: 0}))
        trials = []
        for trial in guide.trials:
            alpha = exact_length(trial.length)
            bound = None if trial.bound is None else value + method.sufficient_decrease * alpha * first_slope
            trials.append(
                Trial(alpha, at(merit, alpha, trial.value), bound, at(slope, alpha, trial.slope), trial.outcome)
            )
        found = Found(exact_length(guide.length), value, first_slope, trials)
        if found.length is sp.nan:
            raise _NotExact
        return found, _tidied(x + found.length * direction)


def _stationary(slope: sp.Expr, length: sp.Symbol, ball: Ball) -> Iterator[sp.Expr]:
    """Exact zeros of φ′."""
    if (near := _fraction_in(ball)) is not None and numbers.is_short(near):
        if slope.is_rational_function(length) or near.q < _LARGEST_EXPONENT:
            yield from [near] * (neat(slope.xreplace({length: near})) == 0)
    elif (polynomial := polynomials.univariate(slope, length, _HIGHEST_DEGREE)) is not None and polynomial.degree() > 0:
        yield from (root for root in real_roots(polynomial) if not root.has(sp.CRootOf))


def _is_rational(value: Value) -> bool:
    return all(entry.is_Rational or entry.free_symbols for entry in entries(value))


def _tidied(value: Value) -> Value:
    return sp.ImmutableMatrix(value.applyfunc(neat)) if isinstance(value, sp.MatrixBase) else neat(value)


def exact_step(
    problem: Problem, method: Formula, state: tuple[Value, ...], guide: Record, *, is_first: bool = False
) -> Record:
    """The record of one step, or of how the first state comes from the starts. It has no `following` if it stops short.

    Raises `ZeroDivisionError` where the step is undefined.
    """
    record, method = Record(state=state), method.mapped(lambda name, value: value)
    takes_roots = method.is_rational or (isinstance(method, Descent) and method.search.is_exact)
    recorder = Recorder(_Guided(problem, guide, takes_roots=takes_roots), record)
    try:
        record.following = method.begin(recorder, state) if is_first else method.advance(recorder, state)
    except (_NotExact, SymoptError):
        record.following = ()
    tidied: Record = converted(record, _tidied)
    if not guide.values and any(part.has(sp.nan, sp.zoo, sp.oo, -sp.oo) for part in parts(tidied)):
        raise ZeroDivisionError
    if not takes_roots and guide.following:
        tidied.following = converted(tidied.following, lambda part: part if _is_rational(part) else sp.nan)
    return tidied


def parts(value: object) -> list[Value]:
    """The numbers, vectors and matrices in a structure."""
    found: list[Value] = []
    converted(value, found.append)
    return found
