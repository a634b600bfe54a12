"""Whether a singular solution lies on a whole curve or surface of them."""

from __future__ import annotations

import contextlib
from collections.abc import Callable

import numpy as np

from symopt.arithmetic import balls, elimination
from symopt.arithmetic.balls import Balls
from symopt.verification.singular import Refiner
from symopt.verification.system import Limit, System, difference

_DISTANCES = (-30, -70)
"""log₂ of how far from the solution, relative to its size, others are sought."""
_SEARCH_BITS, _FLOOR_BITS = 200, 2048
_NEWTON_STEPS = 8
_SAME_SCALE = 8


def has_neighbours(system: System, limit: Limit, search: Callable[[Balls], Limit | None] | None = None) -> bool:
    """Whether other solutions are found as close by as they are sought. `search` finds those that are not smooth."""
    direction = balls.to_balls(np.random.default_rng(1).uniform(0.5, 1, len(limit.point)).tolist())

    def is_found(offset: float) -> bool:
        with balls.precision(_SEARCH_BITS):
            start = balls.midpoints(limit.point + direction * balls.power_of_two(offset))
        other = (
            search(start) if search else _on_floor(system, limit, start) or Refiner(system, _SEARCH_BITS).limit(start)
        )
        return (
            other is not None and not other.is_hole and abs(difference(other.point, limit.point) - offset) < _SAME_SCALE
        )

    return all(is_found(limit.scale + distance) for distance in _DISTANCES)


def _on_floor(system: System, limit: Limit, start: Balls) -> Limit | None:
    """The point at which the equations that are regular at the solution hold, if the others then hold as well."""
    x, error = start.copy(), limit.scale - _FLOOR_BITS + 128
    with contextlib.suppress(ArithmeticError), balls.precision(_FLOOR_BITS):
        matrix = system.dense(system.linearize(system.box(limit.point, limit.scale - _SEARCH_BITS))[1])
        if not (pivots := elimination.eliminate(matrix, len(x))):
            return None
        rows, columns = map(list, zip(*pivots, strict=True))
        for _ in range(_NEWTON_STEPS):
            residual, entries = system.linearize(x)
            step = elimination.solve(system.dense(entries)[np.ix_(rows, columns)], residual[rows])
            x[columns] = balls.midpoints(x[columns] - step)
        box = x.copy()
        box[columns] = system.box(x[columns], error)
        if all(entry.contains(0) for entry in system.linearize(box)[0]):
            return Limit(x, error)
    return None
