"""The end game of the default methods: the last digits, multiple roots, and leaving saddles."""

from __future__ import annotations

import math
from collections.abc import Callable, Iterator
from typing import TYPE_CHECKING

import numpy as np

from symopt.arithmetic import Vector
from symopt.arithmetic.balls import Balls
from symopt.methods.bracketing import sign
from symopt.methods.status import Breakdown
from symopt.verification import Kind, Limit
from symopt.verification.system import difference

if TYPE_CHECKING:
    from symopt.methods.oracle import Oracle

_CLOSE = -26
"""After a Newton step this small beside the iterate, float64 has nothing left to add."""
_STEADY_STEPS, _STEADY_LENGTH = 6, -6
"""So many steps that shrink at one rate, down to 2⁻⁶ of the iterate, are the sign of a multiple root."""
_SLOWEST_RATE, _RATE_DRIFT = -0.01, 0.1
"""log₂ of the largest ratio of steps that counts as shrinking, and the share by which that may vary."""
_REACH = 10
"""A solution counts as the one being approached if it lies within 2¹⁰ steps' length."""
_MAX_ESCAPES, _MAX_RETURNS = 30, 2
"""How many saddles are left behind, and how often the same one."""
_NUDGES = 32


def finished(f: Oracle, x: Vector, steps_from: Callable[[Vector], Iterator[Vector]]) -> Iterator[Vector]:
    """The iterates of `steps_from` until they close in on a solution, and then Newton's in ball arithmetic.

    Those get every digit where rounding or a singular Jacobian would leave the method with a few.
    """
    escaped: list[Limit] = []
    while len(escaped) < _MAX_ESCAPES:
        limit, watch = None, _Approach(f, x)
        try:
            for y in steps_from(x):
                yield (x := y)
                if watch.is_closing_in(x) and (limit := _worth_going_to(f, x, watch.length + _REACH)):
                    break
        except Breakdown:
            if not (limit := _worth_going_to(f, x, math.inf)):
                raise
        if not (limit := limit or _worth_going_to(f, x, math.inf)):
            return
        lower = _way_down(f, limit)
        if lower is None:
            yield from filter(f.is_defined, (_rounded(f, point) for point in limit.path))
            yield _held(f, limit, x)
            return
        if sum(difference(limit.point, known.point) < limit.scale + _CLOSE for known in escaped) >= _MAX_RETURNS:
            return
        escaped.append(limit)
        yield (x := _rounded(f, lower))


class _Approach:
    """Watches the steps for signs that a solution is near, and asks less often each time that it was not."""

    def __init__(self, f: Oracle, x: Vector) -> None:
        self._magnitude, self._x = f.arithmetic.magnitude, x
        self.length = self._ratio = math.inf
        self._steady = self._steps = self._quiet_until = 0
        self._unit = min(0.0, self._magnitude(x))

    def is_closing_in(self, x: Vector) -> bool:
        length, size = self._magnitude(x - self._x), self._magnitude(x)
        ratio = length - self.length
        is_same_rate = ratio < _SLOWEST_RATE and abs(ratio - self._ratio) < _RATE_DRIFT * abs(ratio)
        self._steady = self._steady + 1 if is_same_rate else 0
        self._x, self.length, self._ratio, self._steps = x, length, ratio, self._steps + 1
        self._unit = max(self._unit, min(0.0, size))
        is_close = length <= max(size, self._unit + _CLOSE / 2) + _CLOSE
        is_steady = self._steady >= _STEADY_STEPS and length <= max(size, self._unit) + _STEADY_LENGTH
        if self._steps < self._quiet_until or not (is_close or is_steady):
            return False
        self._quiet_until = self._steps + 2 + self._steps // 2
        return True


def _worth_going_to(f: Oracle, x: Vector, reach: float) -> Limit | None:
    """The solution near `x`, unless it is out of reach or, for an objective, uphill."""
    limit = f.locator.limit_near(x, precise=True)
    if limit is None:
        return None
    distance, lower = f.locator.distance(x, limit), _way_down(f, limit)
    target = _rounded(f, limit.point if lower is None else lower)
    if not f.arithmetic.is_finite(target) or distance > reach or not f.is_on_side(target):
        return None
    if not f.model.task.has_objective or (lower is None and distance <= limit.scale + _CLOSE):
        return limit
    if f.locator.is_on_switch(limit):
        return limit if f.locator.is_no_higher(limit, x) else None
    change = f.change(x, target)
    return limit if change is not None and (change < 0 or (lower is None and not change > 0)) else None


def _way_down(f: Oracle, limit: Limit) -> Balls | None:
    if not f.model.task.has_objective:
        return None
    shape = f.locator.shape(limit)
    return shape.lower if shape.kind in (Kind.SADDLE, Kind.MAXIMUM) else None


def _rounded(f: Oracle, point: Balls) -> Vector:
    return f.arithmetic.vector([f.arithmetic.from_ball(ball) for ball in point])


def _held(f: Oracle, limit: Limit, x: Vector) -> Vector:
    """The solution in the run's numbers, inside the domain and, at a jump, on the lower side of it; or else `x`."""
    arithmetic, point = f.arithmetic, _rounded(f, limit.point)
    if not f.locator.is_on_switch(limit) and f.is_defined(point):
        return point
    for nearby in _last_places(f, point, x):
        # Users get fewer bits than are carried, and that rounding must not cross over either.
        nearby = arithmetic.vector(list(map(arithmetic.imported, arithmetic.export_vector(nearby))))
        if f.is_defined(nearby) and (not f.locator.is_on_switch(limit) or f.locator.is_level_with(limit, nearby)):
            return nearby
    return x


def _last_places(f: Oracle, point: Vector, x: Vector) -> Iterator[Vector]:
    """The point, and then with its last places changed: first towards `x`, and then at random."""
    yield point
    arithmetic = f.arithmetic
    last_places = abs(point) * arithmetic.power_of_two(1 - arithmetic.bits)
    towards = [sign(entry) for entry in arithmetic.settle(x - point)]
    for signs in (towards, *np.random.default_rng(0).integers(-1, 2, (_NUDGES, len(x))).tolist()):
        yield arithmetic.settle(point + last_places * arithmetic.vector(list(map(arithmetic.number, signs))))
