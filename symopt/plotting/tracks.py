"""A run's iterates as coordinates, and the part of them that a picture should hold."""

from __future__ import annotations

import math
from collections.abc import Iterable
from dataclasses import dataclass

import numpy as np

from symopt.arithmetic import Float64, Vector, balls
from symopt.arithmetic.balls import Balls
from symopt.compiler.model import Model
from symopt.methods import Status
from symopt.solving import Run

_LARGEST_LOG2 = 900
_FAR = 1e6
"""Beyond this many widths of the view, a renderer's clipping can bend a line."""
_EQUAL_UP_TO = 30
"""The ratio of a path's sides up to which both axes get one scale, so that angles are true."""


@dataclass(frozen=True)
class Track:
    """One row an iterate; a complex variable has two columns."""

    points: Vector
    limit: Vector | None
    essential: Vector
    """The points that the view must hold. Those of a run that flies off would shrink all else to a dot."""

    @staticmethod
    def of(run: Run) -> Track:
        is_complex, found = run.arithmetic.is_complex, run.accuracy.limit
        if isinstance(run.arithmetic, Float64) and np.abs(run.outcome.iterates).max() < 2.0**_LARGEST_LOG2:
            points = np.array(run.outcome.iterates).view(float)
        else:
            points = np.array([_coordinates(point, is_complex) for point in run.accuracy.points])
        limit = None if found is None else _coordinates(found.point, is_complex)
        distances = np.abs(points - points[0]).max(axis=1)
        kept = points[distances <= _reach(run, points, distances, limit)]
        return Track(points, limit, kept if limit is None else np.vstack([kept, limit]))

    def outside(self, low: Vector, high: Vector) -> int:
        return int(((self.points < low) | (self.points > high)).any(axis=1).sum())


def fits_floats(run: Run) -> bool:
    """Whether the start, the limit and the function there are of sizes that a picture's axes can hold."""
    model, start, limit = Model.of(run.problem), run.accuracy.points[0], run.accuracy.limit
    with balls.precision(run.arithmetic.bits + 64):
        height = balls.magnitude(balls.midpoints(model.kernel(model.domain).on_balls(start, run.arithmetic.is_complex)))
    size = max(map(balls.magnitude, [start, *([] if limit is None else [limit.point])]))
    return not any(_LARGEST_LOG2 - 8 < abs(log2) < math.inf for log2 in (size, height))


def _coordinates(point: Balls, is_complex: bool) -> Vector:
    """A point too large for floats keeps its direction."""
    excess = balls.magnitude(point) - _LARGEST_LOG2
    with balls.precision(64):
        scaled = point / balls.power_of_two(excess) if excess > 0 else point
        coordinates = np.array(list(map(balls.to_float, scaled)), complex if is_complex else float).view(float)
    return np.clip(coordinates, -(2.0**_LARGEST_LOG2), 2.0**_LARGEST_LOG2)


def _reach(run: Run, points: Vector, distances: Vector, limit: Vector | None) -> float:
    """How far from the start an iterate may lie and still widen the view."""
    if limit is not None:
        return 20 * float(np.abs(limit - points[0]).max()) or math.inf
    # The secant method's first step is only the gap between its starts.
    first = distances[: 3 if 2 in run.method.starts else 2].max()
    reach = 8 * min(first, 20 * max(1.0, np.abs(points[0]).max()))
    return reach if run.status is Status.DIVERGED else max(reach, 3 * float(np.median(distances)))


def interval(values: Vector, margin: float) -> tuple[float, float]:
    """The range of the values with a margin, never empty nor too narrow for floats."""
    low, high = float(np.min(values)), float(np.max(values))
    size = max(abs(low), abs(high))
    pad = max(margin * (high - low), 1e-12 * size) if high > low else size or 1.0
    return low - pad, high + pad


def rectangle(points: Vector) -> tuple[Vector, Vector, bool]:
    """Opposite corners of a view of the points, and whether its axes have the same scale."""
    sides = np.ptp(points, axis=0)
    low, high = np.array([interval(column, 0.2) for column in points.T]).T
    if sides.max() > _EQUAL_UP_TO * sides.min() > 1e-9 * sides.max():
        return low, high, False
    width, height = np.where(sides > 0, high - low, 0) if sides.any() else high - low
    half = np.array([max(width, height), max(height, width / 2)]) / 2
    middle = (low + high) / 2
    half = np.maximum(half, 1e-12 * np.abs(middle).max())
    return middle - half, middle + half, True


def cobweb(x: Vector) -> Vector:
    """From the diagonal to the map's graph and back, for each iterate."""
    doubled = np.repeat(x, 2)
    return np.column_stack([doubled[:-1], doubled[1:]])


def with_gaps(pieces: Iterable[Vector]) -> Vector:
    """Lines as one, with a gap after each."""
    return np.vstack([np.empty((0, 2)), *(part for piece in pieces for part in (piece, [math.nan, math.nan]))])


def drawable(points: Vector, low: Vector, high: Vector) -> tuple[Vector, Vector]:
    """A line through the points, in which one that is very far away is replaced by the directions to it."""
    size, middle = high - low, (low + high) / 2
    is_far = ~(np.abs(points - middle) <= _FAR * size).all(axis=1)
    if not is_far.any():
        return points[:, 0], points[:, 1]
    gap = np.full(2, math.nan)

    def toward(far: int, near: int) -> Vector:
        if not 0 <= near < len(points) or is_far[near] or not np.isfinite(points[far]).all():
            return gap
        way = points[far] - points[near]
        way = way / np.abs(way).max() * size.max()
        return points[near] + way / np.abs(way / size).max() * _FAR

    pieces = [[toward(k, k - 1), gap, toward(k, k + 1)] if is_far[k] else [point] for k, point in enumerate(points)]
    line = np.concatenate(pieces)
    return line[:, 0], line[:, 1]
