"""The short way to a regular stationary point of a small, smooth Lagrangian, for a run in float64.

Newton's method settles in floats. Then the point is pushed aside, and corrected twice with the residual in balls and
the last matrix. The second correction is far shorter than the first only if that matrix is close to the true one
and regular, which it is not at a multiple root, on a decaying tail, or where it is made of rounding errors.
"""

from __future__ import annotations

import functools
import math

import numpy as np

from symopt.arithmetic import Vector, balls
from symopt.compiler.model import Model
from symopt.verification.system import Limit

_MOST_STEPS = 10
_LEAST_GAIN = 0.6
"""Toward a singular point of a gradient, Newton's steps shrink by no better than 1/2, and as a rule by 2/3."""
_SETTLED = 2.0**-27
"""After a Newton step this small beside the point, the next would be rounding."""
_PUSH = 2.0**-42
"""Beside each entry, well above its rounding error."""
_CONTRACTION = 2.0**-16
_BITS = 256
_MOST_CORRECTIONS = 4
_LAST_PLACE = 2.0**-64
"""The error that each entry may keep, beside its own size."""
_ZERO = 2.0**-120
"""An entry that has stayed within an error this small beside the point is zero."""


def stationary_point(lagrangian: Model, z: Vector, lower: Vector, upper: Vector, least: float) -> Limit | None:
    """`None` unless the steps from `z` settle fast, and keep its first entries within these bounds.

    The point counts as at `least` this large, which is the size of the variables that are no part of it.
    """
    from scipy.linalg.lapack import dgesv, dgetrs

    linearized, size, last = lagrangian.dense("residual", "jacobian"), len(z), math.inf
    ends, steps = list(zip(lower.tolist(), upper.tolist(), strict=True)), []
    for count in range(_MOST_STEPS):
        flat, is_finite = linearized(z)
        matrix = flat[size:].reshape(size, size)
        factors, pivots, step, failure = dgesv(matrix, flat[:size])
        entries, length = (z := z - step).tolist(), math.hypot(*step.tolist())
        is_inside = all(low <= entry <= high for entry, (low, high) in zip(entries, ends, strict=False))
        if failure or not (is_finite and is_inside and length < last):
            return None
        if length <= _SETTLED * (norm := math.hypot(least, *entries)):
            break
        steps.append(z)
        last = length * _LEAST_GAIN if count > 1 else math.inf
    else:
        return None
    kernel, sizes = lagrangian.kernel("residual").on_balls, np.abs(z)
    with balls.precision(_BITS):
        push = _direction(size) * (sizes + norm / 256)
        point, last = balls.to_balls((z + push).tolist()), math.inf
        for count in range(_MOST_CORRECTIONS):
            residual = kernel(point)
            step = dgetrs(factors, pivots, residual.astype(float))[0]
            length = np.abs(step / push).max()
            if not (length <= last * _CONTRACTION if count else 1 / 2 < length < math.inf):
                return None
            point = point - step
            error = math.hypot(*step.tolist()) * max(length / last if length else 0, _PUSH) + _ZERO**1.5 * norm
            is_zero = np.abs(point.astype(float)) <= 4 * error
            if count and (error <= _ZERO * norm or error <= _LAST_PLACE * sizes.min()):
                point[is_zero] = balls.to_ball(0)
                path = [balls.to_balls(y.tolist()) for y in steps]
                return Limit(balls.midpoints(point), math.log2(4 * error), matrix, path)
            last = length
    return None


@functools.cache
def _direction(size: int) -> Vector:
    """One that no problem is likely to single out."""
    return np.random.default_rng(0).uniform(1 / 2, 1, size) * _PUSH
