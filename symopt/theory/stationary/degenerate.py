"""What closed forms add to the numeric tests at a point where the second derivatives do not decide."""

from __future__ import annotations

import sympy as sp

from symopt.algebra.expressions import size
from symopt.algebra.polynomials import Ring, TooBig
from symopt.algebra.tidy import tidy
from symopt.problems import Objective, calculus
from symopt.theory.stationary.place import Place, kernel_of
from symopt.verification import monotony

_LARGEST_DERIVATIVE = 2500
"""Derivatives swell, and SymPy takes about a second for the next one of this size."""
_HIGHEST_DERIVATIVE = 400


def first_derivative(expression: sp.Expr, place: Place) -> tuple[int, sp.Expr] | None:
    """In one variable, the order and the formula of the first derivative that is not zero."""
    for order in range(1, _HIGHEST_DERIVATIVE + 1):
        (expression,) = calculus.partials(expression, place.variables)
        expression = calculus.away_from_kinks(expression)
        if expression == 0 or size(expression) > _LARGEST_DERIVATIVE or (sign := place.sign(expression)) is None:
            return None
        if sign:
            return order, expression
    return None


def kept_by_factors(objective: Objective, place: Place) -> int | None:
    """Factors may show a square that multiplying out has hidden."""
    if not place.has_closed_form:
        return None
    excess = objective.expr - objective.expr.xreplace(place.values)
    try:
        ring = Ring.of([excess])
        factored = ring.factored(ring.quotient(excess))
    except (TooBig, ZeroDivisionError):
        return None
    return monotony.kept_sign(kernel_of((factored,), place.variables).on_balls, list(place.enclosure()))


def is_level_in(variable: sp.Expr, objective: Objective, place: Place) -> bool:
    others = {x: value for x, value in place.values.items() if x != variable}
    return place.has_closed_form and not tidy(objective.expr.xreplace(others)).has(variable, sp.nan, sp.zoo)
