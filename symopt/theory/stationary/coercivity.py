"""Proofs that a least value is attained: the formula grows without bound, or the set is bounded."""

from __future__ import annotations

import itertools
from collections.abc import Sequence

import sympy as sp

from symopt.algebra.expressions import is_small
from symopt.algebra.signs import NEGATIVE, NOT_NEGATIVE, POSITIVE, ZERO, Condition, signs
from symopt.linalg.forms import DefinitenessKind, definiteness_kind
from symopt.problems import calculus
from symopt.theory.stationary.equations import isolated_solutions

_BOUNDED = (sp.sin, sp.cos, sp.atan, sp.tanh)
_HIGHEST_DEGREE = 24
_MOST_PLANES = 200


def leading_part(formula: sp.Expr, variables: Sequence[sp.Expr]) -> sp.Expr | None:
    """The terms that outgrow all others, if they are positive away from 0, so that the formula tends to ∞.

    A variable weighs 1/d, where d is the degree of its highest pure power. Bounded functions count as constants.
    """
    waves = {wave: sp.Dummy(real=True) for wave in formula.atoms(*_BOUNDED) if wave.has(*variables)}
    flat = formula.xreplace(waves)
    if not variables or not is_small(flat) or calculus.degree(flat, [*variables, *waves.values()]) > _HIGHEST_DEGREE:
        return None
    terms = sp.Poly(flat, *variables).terms()
    degrees = [max((p[i] for p, _ in terms if p[i] == sum(p)), default=0) for i in range(len(variables))]
    if not all(degrees):
        return None
    weights = [sum(map(sp.Rational, powers, degrees)) for powers, _ in terms]
    part = sp.Poly.from_dict(dict(t for t, w in zip(terms, weights, strict=True) if w == 1), *variables).as_expr()
    if max(weights) > 1 or part.has(*waves.values()):
        return None
    # Declared signs would hide the other directions.
    free = [sp.Dummy(real=True) for _ in variables]
    return part if _is_positive(part.xreplace(dict(zip(variables, free, strict=True))), free, degrees) else None


def _is_positive(part: sp.Expr, variables: Sequence[sp.Expr], degrees: Sequence[int]) -> bool:
    if set(degrees) == {2}:
        return definiteness_kind(sp.hessian(part, variables)) is DefinitenessKind.POSITIVE_DEFINITE
    origin = (sp.S.Zero,) * len(variables)

    def vanish_only_at_0(equations: list[sp.Expr]) -> bool:
        found = isolated_solutions(equations, variables)
        return found is not None and found.points == [origin]

    if any(degree % 2 for degree in degrees) or not part.free_symbols <= {*variables}:
        return False
    if signs(part) <= NOT_NEGATIVE:
        return vanish_only_at_0(calculus.partials(part, variables))
    return vanish_only_at_0([part]) and part.xreplace(dict.fromkeys(variables, sp.S.One)).is_positive is True


def is_bounded(conditions: Sequence[Condition], variables: Sequence[sp.Expr]) -> bool:
    """Whether no direction leads to infinity, going by the linear conditions and those on growing polynomials."""
    planes: list[list[sp.Expr]] = []
    # What is never negative is a square, and x + y² then grows as x² + y² does.
    squares = {x: x**2 for x in variables if signs(x, conditions) <= NOT_NEGATIVE}
    for condition, side in itertools.product(conditions, (1, -1)):
        own = [x for x in variables if condition.expression.has(x)]
        if side in condition.allowed:
            continue
        if calculus.degree(condition.expression, variables) <= 1:
            planes.append(calculus.partials(side * condition.expression, variables))
        elif any(leading_part(side * condition.expression.xreplace(put), own) is not None for put in ({}, squares)):
            planes += [[sp.Integer(way * (x == held)) for x in variables] for held in own for way in (1, -1)]
    return all(_confine(planes, index, len(variables)) for index in range(len(variables)))


def _confine(planes: list[list[sp.Expr]], index: int, size: int) -> bool:
    """Whether aᵀd ≤ 0 for all the planes a forces one entry of d to be 0, by Fourier–Motzkin elimination."""
    for other in (other for other in range(size) if other != index):
        rising, falling, level = ([p for p in planes if signs(p[other]) == s] for s in (POSITIVE, NEGATIVE, ZERO))
        pairs = itertools.islice(itertools.product(rising, falling), _MOST_PLANES)
        planes = level + [[sp.expand(p[other] * b - q[other] * a) for a, b in zip(p, q, strict=True)] for p, q in pairs]
    return {POSITIVE, NEGATIVE} <= {signs(plane[index]) for plane in planes}
