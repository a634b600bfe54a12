"""A grid of points over a region: how it is read, and how work on it is shared out."""

from __future__ import annotations

from collections.abc import Callable
from typing import TypeAlias

import numpy as np

from symopt.arithmetic import Float64, Vector
from symopt.compiler import constants
from symopt.compiler.native import engine
from symopt.errors import SymoptError
from symopt.methods import options
from symopt.progress import Progress
from symopt.reading import read_numbers

Axes: TypeAlias = tuple[Vector, ...]
"""The coordinates along each side. An array over the grid has a row for each entry of the last."""

MAX_POINTS = 100_000_000
CHUNK = 1 << 16
"""The points that a thread takes at a time, so that their arrays stay in the cache."""
_LOG2_TOLERANCES = (-500, 500)
"""Distances are compared as squares, which must fit float64."""


def read_axes(variables: int, region: object, size: object) -> Axes:
    if variables > 2:
        raise SymoptError(f"basins works in one or two variables, not {variables}.")
    if not isinstance(region, str) and np.iterable(region) and all(np.ndim(corner) == 1 for corner in region):
        region = [entry for corner in region for entry in corner]
    numbers = read_numbers(region, "region", warn=False)
    is_complex = any(map(constants.is_complex, numbers))
    if len(numbers) != 2 * variables or (is_complex and variables == 2):
        raise SymoptError(
            "region is two opposite corners: (a, b), (-2-2j, 2+2j), or for two variables ((x0, y0), (x1, y1))."
        )
    corners = constants.convert_point(numbers, Float64(is_complex), "corner")
    sides = np.sort(corners.view(float).reshape(2, -1).T)
    if not (sides[:, 0] < sides[:, 1]).all():
        raise SymoptError("The corners of region must differ in each coordinate.")
    counts = [
        options.whole(2)("size", count) for count in (size if isinstance(size, tuple | list) else [size] * len(sides))
    ]
    if len(counts) != len(sides) or np.prod(counts, dtype=float) > MAX_POINTS:
        raise SymoptError(f"size is one number, or one for each side, and gives at most {MAX_POINTS:,} starts.")
    return tuple(np.linspace(low, high, count) for (low, high), count in zip(sides, counts, strict=True))


def read_step_limit(max_steps: object) -> int:
    return min(int(options.whole(1)("max_steps", max_steps)), np.iinfo(np.int32).max)


def read_tolerance(tol: object) -> float:
    if not _LOG2_TOLERANCES[0] < (log2 := constants.log2_tolerance(tol)) < _LOG2_TOLERANCES[1]:
        raise SymoptError(f"A grid runs in float64, so tol must lie between 1e-150 and 1e150, not {tol}.")
    return float(f"{2**log2:.12g}")


def blank(axes: Axes) -> Vector:
    """Room for a whole number at each point."""
    return np.empty([len(axis) for axis in reversed(axes)], np.int32)


def in_parts(axes: Axes, label: str, work: Callable[[slice, list[Vector]], None]) -> None:
    """Call `work`, on several threads, with each part of the flattened grid and the coordinates of its points."""
    width = len(axes[0]) if len(axes) > 1 else 1
    rows = max(1, CHUNK // width)

    def part(first: int, last: int) -> int:
        points = [side.ravel() for side in np.meshgrid(*axes[:-1], axes[-1][first:last], copy=False)]
        work(slice(first * width, last * width), points)
        progress.done += len(points[0])
        return 0

    with Progress(label, width * len(axes[-1]), "starts") as progress:
        engine.in_parallel(part, len(axes[-1]), rows, rows)


def size_text(axes: Axes) -> str:
    return " × ".join(f"{len(axis):,}" for axis in axes)


def percentage(count: int, total: int) -> str:
    """To four digits, or as many as tell nearly all from all."""
    text = f"{100 * count / total:.4g}"
    return f"{100 * count / total:.{len(str(total))}g}%" if text == "100" and count < total else f"{text}%"
