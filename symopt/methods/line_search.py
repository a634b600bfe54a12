"""Step lengths along a direction of descent."""

from __future__ import annotations

import functools
import math
from typing import TYPE_CHECKING

from symopt.arithmetic import Scalar, Vector
from symopt.methods.brackets import brent
from symopt.methods.status import Breakdown, Status

if TYPE_CHECKING:
    from symopt.methods.oracle import Oracle

_MAX_DOUBLINGS = 400

no_descent = functools.partial(
    Breakdown,
    Status.STALLED,
    "no step from x = {x} lowers the objective, yet the point is not stationary",
    "The objective may have a kink there, or reach its lowest value at the edge of its domain.",
)
_unbounded = functools.partial(
    Breakdown,
    Status.DIVERGED,
    "the objective keeps falling along the line from x = {x}, so it appears to be unbounded below",
)


def unit_length(f: Oracle, x: Vector, direction: Vector) -> Scalar:
    """A first trial that does not depend on the scale of f: the power of two that moves `x` by about its size."""
    arithmetic = f.arithmetic
    length = arithmetic.magnitude(direction)
    if length == -math.inf:
        raise no_descent()
    return arithmetic.power_of_two(math.floor(max(0.0, arithmetic.magnitude(x)) - length))


def backtrack(
    f: Oracle, x: Vector, direction: Vector, length: Scalar, shrink: Scalar, demand: Scalar
) -> tuple[Vector, Scalar]:
    """The first of length, length·shrink, … that gives the share `demand` of the decrease that the slope promises."""
    settle, slope = f.arithmetic.settle, f.gradient(x) @ direction
    while not f.is_negligible(step := direction * length, x):
        y = settle(x + step)
        change = f.change(x, y)
        if change is not None and change <= demand * length * slope:
            return y, length
        length = settle(length * shrink)
    raise no_descent()


def _slope(f: Oracle, y: Vector, direction: Vector) -> Scalar | None:
    try:
        return f.arithmetic.settle(f.gradient(y) @ direction)
    except ArithmeticError:
        return None


def _is_new(length: Scalar, low: Scalar, high: Scalar | None) -> bool:
    """Whether a bracket's midpoint is still distinct from its ends."""
    return high is None or bool(low < length < high or high < length < low)


def wolfe(f: Oracle, x: Vector, direction: Vector, length: Scalar, demand: Scalar, curvature: Scalar) -> Vector:
    """A point that meets the strong Wolfe conditions, by doubling and then bisection."""
    arithmetic, slope = f.arithmetic, f.gradient(x) @ direction
    low, low_change, high = arithmetic.number(0), arithmetic.number(0), None
    best, doublings = None, 0
    while not f.is_negligible(direction * (length - low), x) and _is_new(length, low, high):
        y = arithmetic.settle(x + direction * length)
        change = f.change(x, y)
        is_lower = change is not None and change <= demand * length * slope and change < low_change
        new_slope = _slope(f, y, direction) if is_lower else None
        if new_slope is None:
            high = length
        elif abs(new_slope) <= curvature * abs(slope):
            return y
        else:
            if (new_slope > 0) == (high is None or high > low):
                high = low
            low, low_change, best = length, change, y
        doublings += high is None
        if doublings > _MAX_DOUBLINGS:
            raise _unbounded()
        length = arithmetic.settle(2 * length if high is None else (low + high) / 2)
    if best is None:
        raise no_descent()
    return best


def minimize_along(f: Oracle, x: Vector, direction: Vector, length: Scalar) -> tuple[Vector, Scalar]:
    """A local minimum of f along the ray, where its slope changes sign, and the length that reaches it."""
    arithmetic = f.arithmetic

    def at(t: Scalar) -> Vector:
        return arithmetic.settle(x + direction * t)

    low, high, best, doublings = arithmetic.number(0), None, x, 0
    while not f.is_negligible(direction * (length - low), x) and _is_new(length, low, high):
        change = f.change(best, y := at(length))
        slope = None if change is None else _slope(f, y, direction)
        if slope is not None and not slope < 0:
            found = low
            for trial in brent(lambda t: arithmetic.settle(f.gradient(at(t)) @ direction), low, length, arithmetic):
                previous, found = found, trial
                if f.is_negligible(direction * (found - previous), x):
                    break
            # The bracket may hold several stationary points, and the one found must lie downhill.
            change = f.change(x, y := at(found))
            if change is not None and change < 0:
                return y, found
            high = found
        elif slope is None or not change < 0:  # type: ignore[operator]
            high = length
        else:
            low, best, doublings = length, y, doublings + 1
            if doublings > _MAX_DOUBLINGS:
                raise _unbounded()
        length = arithmetic.settle(2 * length if high is None else (low + high) / 2)
    if best is x:
        raise no_descent()
    return best, low
