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
            for count, y in enumerate(steps_from(x), 1):
                yield (x := y)
                if count % _CRAWL == 0 and len(x) <= _MOST_AXES:
                    yield from _way_out(f, x)
            return
        except Breakdown as breakdown:
            if breakdown.status is not Status.STALLED or sweeps == _SWEEPS or len(x) > _MOST_AXES:
                raise
            stalled = x
            for axis in range(len(x)):
                if (turn := _Axis(f, x, axis).turn()) is not None:
                    yield (x := turn)
            if x is stalled:
                yield from _way_out(f, x)
                raise


def _way_out(f: Oracle, x: Vector) -> Iterator[Vector]:
    """Ends the run, after some steps along it, if there is an axis on which the objective is shown to fall for ever."""
    for axis in (_Axis(f, x, index) for index in range(len(x))):
        if axis.side and axis.bracket() is None:
            points = [axis.point(axis.unit * 2**doublings) for doublings in range(_STEPS_OUT)]
            ending = diagnosis.without_minimum(f, x, f.arithmetic.settle(points[0] - x))
            if ending and all(map(f.is_defined, points)):
                yield from points
                raise ending


class _Axis:
    """The ray from a point along one axis, downhill."""

    def __init__(self, f: Oracle, x: Vector, index: int) -> None:
        self._f, self._x, self._index = f, f.locator.exactly(x), index
        self.unit = balls.power_of_two(max(0.0, balls.log2(self._x[index])))
        with balls.precision(_BITS):
            slope = f.locator.system.evaluate(self._x, "residual")[index]
        self.side = (slope < 0) - (slope > 0)

    def _at(self, length: Ball) -> Balls:
        point = self._x.copy()
        point[self._index] = (point[self._index] + length * self.side).mid()
        return point

    def point(self, length: Ball) -> Vector:
        with balls.precision(_BITS):
            return self._f.arithmetic.vector(list(map(self._f.arithmetic.from_ball, self._at(length))))

    def _has_turned(self, length: Ball) -> bool:
        with balls.precision(_BITS):
            value, *slopes = self._f.locator.system.evaluate(self._at(length), "value", "residual")
            return not value.is_finite() or slopes[self._index] * self.side > 0

    def bracket(self) -> tuple[Ball, Ball] | None:
        """Two lengths between which the slope turns, or the domain ends."""
        lengths = [0 * self.unit, *(self.unit * 2.0**exponent for exponent in range(_SHORTEST, _LONGEST))]
        return next(((a, b) for a, b in itertools.pairwise(lengths) if self._has_turned(b)), None)

    def turn(self) -> Vector | None:
        """The point at which the slope turns, if that is some way off and no higher."""
        if not self.side or (found := self.bracket()) is None or found[0] == 0:
            return None
        falling, rising = found
        for _ in range(_BISECTIONS):
            middle = ((falling + rising) / 2).mid()
            falling, rising = (falling, middle) if self._has_turned(middle) else (middle, rising)
        f, point = self._f, self.point(falling)
        with balls.precision(_BITS):
            before, after = (f.locator.system.evaluate(x, "value")[0] for x in (self._x, f.locator.exactly(point)))
        is_usable = not math.isnan(f.arithmetic.magnitude(point)) and f.is_defined(point) and f.is_on_side(point)
        return point if is_usable and not after > before else None
