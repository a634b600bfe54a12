"""The check for a solution where F and J are known only to float64's rounding errors, as for a fit to many rows.

It is Krawczyk's test, on a box that is as wide in each variable as those errors demand.
"""

from __future__ import annotations

import math
import weakref

import numpy as np
from flint import arb

from symopt.arithmetic import Float64, Vector, balls
from symopt.arithmetic.balls import Balls
from symopt.compiler.model import Model
from symopt.verification.system import Limit, System

_MAX_APPROACHES = 5
_MAX_VARIATION = 0.25
_ROOM = 4
"""The box is this many times as wide as the correction and its uncertainty, which leaves room for J to vary."""
_LAST_FOUND: weakref.WeakKeyDictionary[Model, tuple[Vector, Vector, Limit]] = weakref.WeakKeyDictionary()
"""Each pass over the rows is costly, and a run asks about its last point several times."""


def rounded_limit(system: System, point: Balls) -> Limit | None:
    x = point.astype(float)
    if (last := _LAST_FOUND.get(system.model)) and (np.abs(x - last[0]) <= last[1]).all():
        return last[2]
    try:
        with balls.precision(128), np.errstate(all="ignore"):
            return _approached(system, x)
    except (ArithmeticError, np.linalg.LinAlgError):
        return None


def _linearized(system: System, x: Vector, radii: Vector) -> list[tuple[Vector, Vector]]:
    """The midpoints and radii of F and of J."""
    residual, entries = system.linearize(balls.array(map(arb, x.tolist(), radii.tolist())))
    radius = np.vectorize(lambda ball: float(ball.rad()))
    return [(part.astype(float), radius(part)) for part in (residual, system.dense(entries))]


def _approached(system: System, x: Vector) -> Limit | None:
    length, magnitude = math.inf, Float64().magnitude
    for _ in range(_MAX_APPROACHES):
        (residual, uncertainty), (matrix, _) = _linearized(system, x, 0 * x)
        inverse = np.linalg.inv(matrix)
        step, noise = -inverse @ residual, np.abs(inverse) @ uncertainty + np.abs(x) * 2.0**-53
        radii = _ROOM * (np.abs(step) + noise)
        # While the correction is large, the error left after it would be too.
        if (step**2 <= noise * (np.abs(x) + noise) * 2.0**-8).all() or not magnitude(step) < length - 3:
            _, (middle, spread) = _linearized(system, x, radii)
            variation = (np.abs(np.eye(len(x)) - inverse @ middle) + np.abs(inverse) @ spread) @ radii
            if not (variation <= _MAX_VARIATION * radii).all():
                return None
            if (variation <= _ROOM * noise).all():
                error = noise + variation
                limit = Limit(balls.to_balls((x + step).tolist()), magnitude(error), matrix)
                _LAST_FOUND[system.model] = x + step, radii, limit
                return limit
        x, length = x + step, magnitude(step)
    return None
