"""Crossing ground that is too flat for a model in the run's arithmetic, by the signs of the slopes alone.

A ball has an exponent of any size, so a partial derivative keeps its sign where it underflows, or drowns among others.
"""

from __future__ import annotations

import itertools
import math
from collections.abc import Callable, Iterator
from typing import TYPE_CHECKING

from symopt.arithmetic import Vector, balls
from symopt.arithmetic.balls import Ball, Balls
from symopt.methods import diagnosis
from symopt.methods.status import Breakdown, Status

if TYPE_CHECKING:
    from symopt.methods.oracle import Oracle

_BITS = 256
_MOST_AXES = 24
"""With more variables than this, going along each axis in turn costs more than it is likely to gain."""
_SHORTEST, _LONGEST = -12, 24
"""log₂ of the first and the last step along an axis, relative to the variable's size."""
_BISECTIONS = 24
_SWEEPS = 4
_CRAWL = 512
"""After this many steps a method is suspected of crawling beside a way out."""
_STEPS_OUT = 4


def across_plateaus(f: Oracle, x: Vector, steps_from: Callable[[Vector], Iterator[Vector]]) -> Iterator[Vector]:
    """The iterates of `steps_from`, and wherever those stall, steps along the axes to where the slope turns."""
    for sweeps in range(_SWEEPS + 1):
        try:
            earlier = x
            for count, y in enumerate(steps_from(x), 1):
                yield (x := y)
                if count % _CRAWL == 0 and len(x) <= _MOST_AXES:
                    yield from _way_out(f, x, *[x - earlier] * (f.arithmetic.magnitude(x - earlier) > -math.inf))
                    earlier = x
            return
        except Breakdown as breakdown:
            if breakdown.status is not Status.STALLED or sweeps == _SWEEPS or len(x) > _MOST_AXES:
                raise
            stalled = x
            for axis in range(len(x)):
                if (turn := _axis(f, x, axis).turn()) is not None:
                    yield (x := turn)
            if x is stalled:
                yield from _way_out(f, x)
                raise


def _way_out(f: Oracle, x: Vector, *directions: Vector) -> Iterator[Vector]:
    """Ends the run, after some steps along it, if the objective is shown to fall for ever on these or an axis."""
    rays = [_Ray(f, x, f.locator.exactly(direction)) for direction in directions]
    for ray in (*rays, *(_axis(f, x, index) for index in range(len(x)))):
        if ray.falls and ray.bracket() is None:
            points = [ray.point(2.0**doublings) for doublings in range(_STEPS_OUT)]
            ending = diagnosis.without_minimum(f, x, f.arithmetic.settle(points[0] - x))
            if ending and all(map(f.is_defined, points)):
                yield from points
                raise ending


def _axis(f: Oracle, x: Vector, index: int) -> _Ray:
    direction = f.locator.system.origin.copy()
    direction[index] = balls.power_of_two(max(0.0, f.arithmetic.log2(x[index])))
    return _Ray(f, x, direction)


class _Ray:
    """From a point, along or against a direction, whichever is downhill."""

    def __init__(self, f: Oracle, x: Vector, direction: Balls) -> None:
        self._f, self._x, self._direction = f, f.locator.exactly(x), direction
        self._moving = [index for index, entry in enumerate(direction) if entry != 0]
        slope = self._slope(0.0)
        self.falls = slope < 0 or slope > 0
        self._direction = -direction if slope > 0 else direction

    def _at(self, length: float) -> Balls:
        return balls.midpoints(self._x + self._direction * length)

    def _slope(self, length: float) -> Ball:
        with balls.precision(_BITS):
            outputs = self._f.locator.system.evaluate(self._at(length), "residual", "value")
            slope: Ball = outputs[self._moving] @ self._direction[self._moving] + 0 * outputs[-1]
        return slope

    def point(self, length: float) -> Vector:
        with balls.precision(_BITS):
            return self._f.arithmetic.vector(list(map(self._f.arithmetic.from_ball, self._at(length))))

    def _has_turned(self, length: float) -> bool:
        slope = self._slope(length)
        return slope > 0 or not slope.mid().is_finite()

    def bracket(self) -> tuple[float, float] | None:
        """Two lengths between which the slope turns, or the domain ends."""
        lengths = [0.0, *(2.0**exponent for exponent in range(_SHORTEST, _LONGEST))]
        return next(((a, b) for a, b in itertools.pairwise(lengths) if self._has_turned(b)), None)

    def turn(self) -> Vector | None:
        """The point at which the slope turns, if that is some way off and no higher."""
        if not self.falls or (found := self.bracket()) is None or found[0] == 0:
            return None
        falling, rising = found
        for _ in range(_BISECTIONS):
            middle = (falling + rising) / 2
            falling, rising = (falling, middle) if self._has_turned(middle) else (middle, rising)
        f, point = self._f, self.point(falling)
        with balls.precision(_BITS):
            before, after = (f.locator.system.evaluate(x, "value")[0] for x in (self._x, f.locator.exactly(point)))
        is_usable = not math.isnan(f.arithmetic.magnitude(point)) and f.is_defined(point) and f.is_on_side(point)
        return point if is_usable and not after > before else None
