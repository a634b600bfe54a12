"""A regular zero of a problem's residual, enclosed and written down, for the theorems about Newton's method near it."""

from __future__ import annotations

import math
from collections.abc import Sequence

import sympy as sp
from flint import arb

from symopt.algebra.expressions import size
from symopt.arithmetic import Digits, Vector, balls, decimals
from symopt.arithmetic.balls import Ball, Balls
from symopt.compiler.model import Model
from symopt.document import Math, Tex, related
from symopt.problems import Problem, writing
from symopt.theory.proofs import rounding
from symopt.verification import Limit, Locator
from symopt.verification.enclosure import constant
from symopt.verification.exact_points import simple_points
from symopt.verification.krawczyk import Krawczyk, SmoothSystem

SOLUTION = Tex("x^{*}", "x*")
_MAX_EXACT_VARIABLES = 10
_MAX_EXACT_SIZE = 300
_SHORT_DIGITS = 12
_NEAR = math.log2(0.1)
"""A point given as the solution may be this far from it, relative to its size or to 1."""


def limit_near(model: Model, start: Balls, arithmetic: Digits) -> Limit | None:
    limit = Locator(model, arithmetic).limit_near(start, precise=True)
    return None if limit is None or balls.magnitude(limit.point - start) > max(0.0, limit.scale) + _NEAR else limit


def stated(box: list[Ball], exact: Sequence[sp.Expr] | None) -> Tex:
    return related(SOLUTION, shown(box) if exact is None else writing.point(exact), is_exact=exact is not None)


def enclosed(equations: SmoothSystem, point: Balls) -> list[Ball]:
    """Balls that hold the solution, which are exact where that is a short binary number."""
    short = [arb(rounding.value_of(decimals.numeral(entry, _SHORT_DIGITS))) for entry in point]
    is_exact = all(entry.is_exact() for entry in short) and all(r.is_zero() for r in equations.residual(short))
    test = Krawczyk(equations, center := short if is_exact else list(point))
    box = [balls.widened(entry, test.reach) for entry in center]
    test.contraction(box)
    return box


def exact_point(problem: Problem, box: list[Ball], given: tuple[sp.Expr, ...]) -> Sequence[sp.Expr] | None:
    """The solution in the box in closed form, if it is the one given or a simple one."""
    if len(box) > _MAX_EXACT_VARIABLES or sum(map(size, problem.formulas)) > _MAX_EXACT_SIZE:
        return None
    for point in (given, [next(simple_points(entry.lower(), entry.upper()), None) for entry in box]):
        if point and None not in point and all(map(arb.contains, box, map(constant, point))):
            values = dict(zip(problem.variables, point, strict=True))
            if all(entry == 0 for entry in problem.residual.xreplace(values)):
                return point
    return None


def shown(point: Sequence[Ball] | Balls) -> Math:
    return writing.point([decimals.shown(entry.mid(), _SHORT_DIGITS) for entry in point])


def in_floats(problem: Problem, point: Balls | None) -> float | Vector | None:
    return None if point is None else float(point[0]) if problem.is_scalar else point.astype(float)
