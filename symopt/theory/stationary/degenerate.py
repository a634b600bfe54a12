"""What f does near a stationary point at which the Hessian is singular.

By the splitting lemma, f is there the Hessian's regular part plus a function of the flat directions alone: f along the
floor of the valley. The lowest terms of that function's Taylor series decide, if anything of finite order does.
"""

from __future__ import annotations

import itertools
import math
from dataclasses import dataclass
from typing import Any

import numpy as np
import sympy as sp
from flint import fmpq, fmpq_mat, fmpq_mpoly_ctx, fmpq_poly

from symopt.arithmetic import balls
from symopt.arithmetic.elimination import Inertia
from symopt.problems import calculus
from symopt.problems.tidy import size
from symopt.theory.stationary.values import DECISIVE_BITS, Place, root_balls

_ORDERS = (4, 6, 10)
_MOST_COEFFICIENTS = 500
_LARGEST_DERIVATIVE = 2500
_HIGHEST_DERIVATIVE = 400
_MOST_FLAT_DIRECTIONS = 4
_KEPT_BITS, _NOISE_BITS, _SCALE_BITS = 1024, 768, 48
"""Coefficients are rounded to the first; those below the second are zero; the data must lie within the third of 1."""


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


@dataclass(frozen=True)
class Valley:
    order: int
    """Of the lowest terms that are not zero."""
    signs: frozenset[int]
    """The signs that f − f(x*) certainly takes along the floor."""
    is_definite: bool
    """Whether it takes no others."""


def valley(expression: sp.Expr, place: Place, directions: Inertia) -> Valley | None:
    found = None
    for order in _ORDERS if len(directions.flat) <= _MOST_FLAT_DIRECTIONS else ():
        series = _taylor_series(expression, place, order)
        if series is None:
            break
        floor = _along_the_floor(series, directions, order)
        found = _judged(floor) if floor else None
        if found is not None and (found.is_definite or len(found.signs) == 2):
            break
    return found


def _rational(ball: Any) -> fmpq:
    return _rounded(balls.midpoint(ball).fmpq())


def _rounded(number: fmpq) -> fmpq:
    return fmpq((number * 2**_KEPT_BITS).round(), 2**_KEPT_BITS)


def _taylor_series(expression: sp.Expr, place: Place, order: int) -> Any:
    count = len(place.variables)
    layer: dict[tuple[int, ...], sp.Expr] = {(): expression}
    derivatives: dict[tuple[int, ...], sp.Expr] = {}
    for _ in range(order):
        layer = {
            (*indices, index): calculus.away_from_kinks(partial)
            for indices, derivative in layer.items()
            for index, partial in enumerate(
                calculus.partials(derivative, place.variables[max(indices, default=0) :]), max(indices, default=0)
            )
            if partial != 0
        }
        derivatives |= layer
        if len(derivatives) > _MOST_COEFFICIENTS or sum(map(size, layer.values())) > _LARGEST_DERIVATIVE:
            return None
    values = place.enclosures(list(derivatives.values()), DECISIVE_BITS)
    if not all(ball.is_finite() and (ball.contains(0) or abs(balls.log2(ball)) < _SCALE_BITS) for ball in values):
        return None
    exponents = [tuple(map(indices.count, range(count))) for indices in derivatives]
    terms = {k: _rational(ball) / math.prod(map(math.factorial, k)) for k, ball in zip(exponents, values, strict=True)}
    return fmpq_mpoly_ctx.get(("d", count)).from_dict(terms)


def _truncated(polynomial: Any, order: int) -> Any:
    noise = fmpq(1, 2**_NOISE_BITS)
    terms = {k: _rounded(c) for k, c in polynomial.terms() if sum(k) <= order and abs(c) > noise}
    return polynomial.context().from_dict(terms)


def _composed(series: Any, point: list[Any], order: int) -> Any:
    """The series at a point whose entries are series without constant terms."""
    known = {(0,) * len(point): point[0].context().constant(1)}

    def monomial(powers: tuple[int, ...]) -> Any:
        if powers not in known:
            index = next(i for i, power in enumerate(powers) if power)
            lower = (*powers[:index], powers[index] - 1, *powers[index + 1 :])
            known[powers] = _truncated(monomial(lower) * point[index], order)
        return known[powers]

    total = sum((monomial(tuple(map(int, k))) * c for k, c in series.terms()), point[0] * 0)
    return _truncated(total, order)


def _along_the_floor(series: Any, directions: Inertia, order: int) -> Any:
    count = len(directions.flat[0])
    parameters = fmpq_mpoly_ctx.get(("t", len(directions.flat))).gens()
    point = [sum(t * _rational(v[i]) for t, v in zip(parameters, directions.flat, strict=True)) for i in range(count)]
    if curved := [*directions.positive, *directions.negative]:
        across = fmpq_mat([list(map(_rational, direction)) for direction in curved])
        gradient = [series.derivative(i) for i in range(count)]
        hessian = fmpq_mat([[entry.derivative(j)[(0,) * count] for j in range(count)] for entry in gradient])
        correction = across.transpose() * (across * hessian * across.transpose()).inv() * across
        # Each chord step gains an order in the floor, and so two in the value on it.
        for _ in range(order // 2):
            slopes = [_composed(entry, point, order // 2) for entry in gradient]
            point = [
                _truncated(point[i] - sum(slopes[j] * correction[i, j] for j in range(count)), order)
                for i in range(count)
            ]
    return _composed(series, point, order)


def _judged(floor: Any) -> Valley:
    terms = [(tuple(map(int, k)), c) for k, c in floor.terms()]
    count, order = len(terms[0][0]), min(sum(k) for k, _ in terms)
    lowest = [(k, c) for k, c in terms if sum(k) == order]
    seen: set[int] = set()
    for direction in itertools.product(range(-2, 3), repeat=count):
        line = sum(
            (fmpq_poly([0, 1]) ** sum(k) * c * int(np.prod(np.power(direction, k))) for k, c in terms), fmpq_poly([])
        )
        leading = next((c for c in line.coeffs() if abs(c) > fmpq(1, 2 ** (_NOISE_BITS // 2))), None)
        seen |= set() if leading is None else {1 if leading > 0 else -1}
    if order % 2:
        seen = {-1, 1}
    has_pure_powers = sum(max(k) == order for k, _ in lowest) == count
    is_definite = (
        has_pure_powers and len({c > 0 for _, c in lowest}) == 1 and not any(p % 2 for k, _ in lowest for p in k)
    )
    if count == 2 and len(seen) == 1 and not is_definite:
        # The form keeps its sign with room to spare, or loses it clearly, or is semidefinite and cannot tell.
        (sign,) = seen
        form = sum((fmpq_poly([0, 1]) ** k[0] * c * sign for k, c in lowest), fmpq_poly([]))
        margin = fmpq_poly([1, 0, 1]) ** (order // 2) / 2 ** (_NOISE_BITS // 4)
        with balls.precision(64):
            is_definite = (form - margin)[0] > 0 and not root_balls(form - margin)
            seen |= {-sign} if root_balls(form + margin) else set()
    return Valley(order, frozenset(seen), is_definite and len(seen) == 1)
