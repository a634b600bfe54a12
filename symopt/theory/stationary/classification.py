"""`classify`: from a point as users give it, perhaps in rounded decimals, to its kind."""

from __future__ import annotations

import math
from dataclasses import replace

import sympy as sp
from flint import arb

from symopt.arithmetic import balls
from symopt.arithmetic.balls import Balls
from symopt.errors import SymoptError
from symopt.problems import Objective
from symopt.rendering import plain
from symopt.theory.stationary import values
from symopt.theory.stationary.constrained import constrained_points
from symopt.theory.stationary.first_order import has_symbols, is_defined, refined
from symopt.theory.stationary.given import read_any_point, real_objective
from symopt.theory.stationary.kkt_points import classified
from symopt.theory.stationary.place import Place, Point
from symopt.theory.stationary.stationary_point import StationaryPoint
from symopt.theory.stationary.verdicts import PointKind, verdict

_ROUNDED_FROM_DIGITS = 7
"""Nobody means a decimal of this many digits exactly."""
_LARGEST_MEANT_DENOMINATOR = 10**6
"""A decimal with more places, such as 1e-17, may be what rounding has left of a zero."""
_FLOAT_ROUNDING = 1e-14
"""The relative error of a good run in float64."""


def classify(
    objective: object,
    point: object,
    *,
    variables: object = None,
    params: object = None,
    constraints: object = None,
    bounds: object = None,
) -> StationaryPoint:
    """Whether a point is a local minimum, a local maximum, a saddle, or not stationary at all.

    A point in long decimals, such as a run's `x`, stands for the stationary point of which it is the rounded value.
    """
    posed = real_objective(objective, variables, params, constraints, bounds)
    given = read_any_point(point, posed, "point")
    if len(given) != len(posed.variables):
        raise SymoptError(
            f"The point needs one value for each of the {len(posed.variables)} variables, not {len(given)}."
        )
    if any(entry.is_real is False for entry in given):
        raise SymoptError("The point must be real.")
    if not is_defined(posed, given):
        raise SymoptError(f"The objective is not defined at {plain(values.located(posed.variables, given))}.")
    found = _judged(posed, given)
    if found.kind is PointKind.NOT_STATIONARY and not has_symbols(posed, given) and (meant := _unrounded(posed, given)):
        remark = "The given decimals are not exactly stationary. They are read as the stationary point that they round."
        return replace(_judged(posed, meant, is_stationary=True), remark=remark)
    return found


def _judged(objective: Objective, point: Point, is_stationary: bool = False) -> StationaryPoint:
    if objective.is_constrained:
        return classified(objective, point)
    return StationaryPoint(objective, point, *verdict(objective, point, is_stationary=is_stationary))


def _nearest(objective: Objective, given: Balls) -> Point | None:
    """The stationary point or KKT point that a point close to one stands for."""
    if not objective.is_constrained:
        return refined(objective, given)
    try:
        points = [item.point for item in constrained_points(objective, None)]
    except SymoptError:
        return None
    return min(points, key=lambda point: _distance(objective, point, given).mid(), default=None)


def _distance(objective: Objective, point: Point, given: Balls) -> arb:
    return max(abs(Place(objective.variables, point).enclosure() - given), key=arb.mid)


def _unrounded(objective: Objective, point: Point) -> Point | None:
    """The stationary point within the rounding error of a point that is written in long decimals."""
    if not all(entry.is_Rational and pow(10, entry.q.bit_length(), entry.q) == 0 for entry in point):
        return None
    is_long = [
        entry.q > 1 and abs(entry.p) * 10 ** _places(entry) >= entry.q * 10 ** (_ROUNDED_FROM_DIGITS - 1)
        for entry in point
    ]
    with balls.precision(256):
        given = balls.array(ball.mid() for ball in Place(objective.variables, point).enclosure())
        last_place = max(
            (10.0 ** -_places(entry) for entry, long in zip(point, is_long, strict=True) if long), default=0
        )
        reach = _FLOAT_ROUNDING * 2 ** min(1000, max(balls.magnitude(given), 0 if any(is_long) else -math.inf))
        found = (
            _nearest(objective, given)
            if any(entry.q > _LARGEST_MEANT_DENOMINATOR for entry in point) or any(is_long)
            else None
        )
        return found if found and _distance(objective, found, given) <= max(last_place, reach) else None


def _places(decimal: sp.Rational) -> int:
    return max(sp.multiplicity(2, decimal.q), sp.multiplicity(5, decimal.q), 0) if decimal.q < 10**300 else 300
