"""The root that a user means: exact where it is, and else refined from an approximation."""

from __future__ import annotations

import math
from fractions import Fraction

import sympy as sp
from flint import arb

from symopt.arithmetic import Digits, balls, decimals
from symopt.arithmetic.balls import Ball
from symopt.compiler import constants
from symopt.compiler.model import Model
from symopt.errors import SymoptError
from symopt.problems import Objective, Problem
from symopt.rendering import plain
from symopt.theory.convergence.fields import NotSmooth
from symopt.theory.convergence.quotients import Quotients
from symopt.theory.convergence.series import Series
from symopt.theory.convergence.series_evaluation import Expander
from symopt.verification import Locator

_LARGEST_DENOMINATOR = 10**6


def is_exact_root(problem: Problem, point: sp.Expr) -> bool:
    field = Quotients(1)
    expand = Expander(problem.variables[0], Series.polynomial(field, field.read(point), field.one))
    try:
        series = expand(problem.expr).derivative() if isinstance(problem, Objective) else expand(problem.residual[0])
        return series.valuation(0) is None
    except (NotSmooth, ZeroDivisionError):
        return False


def _require_defined(problem: Problem, root: sp.Expr) -> sp.Expr:
    """A series has no hole where a formula such as (x² − 1)/(x − 1) has one."""
    at_root = {problem.variables[0]: root}
    if any(formula.xreplace(at_root).has(sp.nan, sp.zoo) for formula in problem.formulas):
        raise SymoptError(f"{plain(root)} is outside the domain: the formula is undefined there.")
    for condition in problem.conditions:
        side = condition.lhs.xreplace(at_root)
        if (side.is_extended_real or isinstance(condition, sp.Ne)) and type(condition)(side.expand(), 0) is sp.false:
            raise SymoptError(f"{plain(root)} is outside the domain, which needs {plain(condition)}.")
    return root


def located(problem: Problem, guess: sp.Expr, bits: int) -> sp.Expr | Ball:
    """The guess if it is a root, or else the root that it approximates: as a short fraction, or as a ball."""
    if is_exact_root(problem, guess):
        return _require_defined(problem, guess)
    noun = "stationary point" if problem.has_objective else "solution"
    if guess.free_symbols or problem.statement.symbols:
        raise SymoptError(f"{plain(guess)} is not a {noun}. With symbols in the problem, the root must be exact.")
    model = Model.of(problem)
    arithmetic = Digits(int(bits * math.log10(2)), model.is_complex or constants.is_complex(guess))
    start = constants.convert_point([guess], arithmetic, "root")
    limit = Locator(model, arithmetic).limit_near(start, precise=True)
    if limit is None:
        raise SymoptError(f"No {noun} was found near {plain(guess)}. Pass a closer value, such as the x of a run.")
    root = limit.point[0]
    if isinstance(root, arb) and -60 < limit.scale < 60:
        fraction = Fraction(decimals.decimal_text(root, 40)).limit_denominator(_LARGEST_DENOMINATOR)
        if abs(root - balls.to_ball(fraction)) < 2.0**-120 and is_exact_root(problem, sp.Rational(fraction)):
            return _require_defined(problem, sp.Rational(fraction))
    return balls.widened(root, balls.power_of_two(max(limit.error + 8, limit.scale - bits)))
