"""A function's values for a picture: right to the eye, and not joined across poles and jumps."""

from __future__ import annotations

import math

import numpy as np

from symopt.arithmetic import Vector, balls
from symopt.compiler.kernel import Kernel

CURVE_POINTS = 1201
_PROBES = 12
_INVISIBLE = 1e-4
"""An error below this share of the values' range cannot be seen."""
_MAX_CAREFUL_WORK = 1_500_000
_MAX_BREAKS = 400
_BISECTIONS = 36


class Sampler:
    """One output of a kernel at many points. It is float64, unless cancellation would show as noise in the picture."""

    def __init__(self, kernel: Kernel, output: int = 0, is_complex: bool = False) -> None:
        self._kernel, self._output, self._is_complex = kernel, output, is_complex
        self._is_noisy: bool | None = None

    def __call__(self, *coordinates: Vector) -> Vector:
        """The values, with NaN where there is none. The first call decides on the arithmetic."""
        columns, fast = [np.ravel(column) for column in coordinates], self._kernel.in_float64(self._is_complex)
        count = len(columns[0])
        with np.errstate(all="ignore"):
            values = fast.on_batch(columns, count)[self._output]
            if self._is_noisy is None:
                self._is_noisy = count * fast.instructions <= _MAX_CAREFUL_WORK and self._shows_noise(columns, values)
        if self._is_noisy:
            values = self.carefully(*columns)
        return np.where(np.isfinite(values), values, math.nan).reshape(np.shape(coordinates[0]))

    def _shows_noise(self, columns: list[Vector], values: Vector) -> bool:
        probes = np.linspace(0, len(values) - 1, _PROBES).astype(int)
        right = self.carefully(*(column[probes] for column in columns))
        known = np.isfinite(right)
        if not known.any():
            return False
        spread = np.median(np.abs(right[known] - np.median(right[known])))
        allowed = _INVISIBLE * spread + 1e-12 * np.abs(right[known])
        return not (np.abs(values[probes] - right)[known] <= allowed).all()

    def carefully(self, *columns: Vector) -> Vector:
        """The values in ball arithmetic, correctly rounded."""

        def at(point: tuple[float, ...]) -> float | complex:
            inputs, chosen = balls.to_balls(point), slice(self._output, self._output + 1)
            ((value,),) = balls.accurately(lambda: [self._kernel.on_balls(inputs, self._is_complex)[chosen]], 53)
            return balls.to_float(value)

        values = np.array([at(point) for point in zip(*(column.tolist() for column in columns), strict=True)])
        return np.where(np.isfinite(values), values, math.nan)


def broken(f: Sampler, x: Vector, y: Vector, limits: tuple[float, float]) -> tuple[Vector, Vector]:
    """The sampled curve, carried on to each pole, jump and end of the domain, with a gap there."""
    height = limits[1] - limits[0]
    with np.errstate(all="ignore"):
        rises = np.diff(y) / height
        padded = np.pad(rises, 1, mode="edge")
        surprise = np.abs(rises - (padded[:-2] + padded[2:]) / 2)
        is_hidden = (np.minimum(y[:-1], y[1:]) > limits[1]) | (np.maximum(y[:-1], y[1:]) < limits[0])
        surprise = np.where(is_hidden, 0, np.where(np.isnan(surprise), np.abs(rises), surprise))
        surprise[np.isnan(y[:-1]) != np.isnan(y[1:])] = math.inf
        suspects = np.flatnonzero(surprise > 1e-3)
        suspects = np.sort(suspects[np.argsort(-surprise[suspects])[:_MAX_BREAKS]])
        if len(suspects):
            left, right, before, after = _narrowed(f, x[suspects], x[suspects + 1], y[suspects], y[suspects + 1])
            # Across a continuous stretch, however steep, the rise shrinks with the interval.
            is_gap = ~(np.abs(after - before) < 0.05 * np.abs(y[suspects + 1] - y[suspects]) + 1e-4 * height)
            places = np.repeat(suspects + 1, 3)
            x = np.insert(x, places, np.column_stack([left, left, right]).ravel())
            y = np.insert(y, places, np.column_stack([before, np.where(is_gap, math.nan, before), after]).ravel())
    return x, np.clip(y, limits[0] - 100 * height, limits[1] + 100 * height)


def _narrowed(f: Sampler, left: Vector, right: Vector, before: Vector, after: Vector) -> tuple[Vector, ...]:
    """Each interval halved again and again, toward the greater rise or the end of the domain."""
    for _ in range(_BISECTIONS):
        middle = (left + right) / 2
        value = f(middle)
        is_edge = np.isnan(before) | np.isnan(after) | np.isnan(value)
        goes_left = np.where(is_edge, np.isnan(before) != np.isnan(value), abs(value - before) > abs(after - value))
        left, before = np.where(goes_left, left, middle), np.where(goes_left, before, value)
        right, after = np.where(goes_left, middle, right), np.where(goes_left, value, after)
    return left, right, before, after
