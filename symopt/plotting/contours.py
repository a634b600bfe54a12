"""Level lines of a function of two variables."""

from __future__ import annotations

import itertools
import math

import numpy as np
from matplotlib.axes import Axes
from matplotlib.colors import BoundaryNorm, LinearSegmentedColormap

from symopt.arithmetic import Vector
from symopt.plotting.sampling import Sampler
from symopt.plotting.tracks import with_gaps

GRID_POINTS = 241
SHADES = LinearSegmentedColormap.from_list("shades", ["#9dbfdc", "#fbfdff"])
_LEVELS = 12
_UNDEFINED = "#c8c8c8"


def grid(low: Vector, high: Vector) -> tuple[Vector, Vector]:
    x, y = np.meshgrid(*(np.linspace(a, b, GRID_POINTS) for a, b in zip(low, high, strict=True)))
    return x, y


def draw_levels(ax: Axes, x: Vector, y: Vector, z: Vector, label: str) -> None:
    """Level lines, shaded darker where the function is lower, with a scale beside them."""
    z = np.clip(z, -1e300, 1e300)
    levels = _levels(z[np.isfinite(z)])
    if len(levels) < 2:
        return
    if np.isnan(z).mean() > 0.02:
        ax.set_facecolor(_UNDEFINED)
        ax.fill([], [], color=_UNDEFINED, label="undefined or too large")
    masked = np.ma.masked_invalid(z)
    norm = BoundaryNorm(levels, SHADES.N, extend="both")
    bands = ax.contourf(x, y, masked, levels, cmap=SHADES, norm=norm, extend="both", zorder=0)
    ax.contour(x, y, masked, levels, colors="#5f87aa", linewidths=0.6, linestyles="solid", zorder=1)
    scale = ax.figure.colorbar(bands, cax=ax.inset_axes((1.03, 0, 0.035, 1)), label=label)
    scale.set_ticks(levels[::2], labels=[_level_text(level) for level in levels[::2]], fontsize="small")


def _level_text(level: float) -> str:
    text = np.format_float_scientific(level, trim="-") if abs(level) >= 1e6 else f"{level:.15g}"
    return text.replace("-", "−")


def _levels(values: Vector) -> list[float]:
    """Round numbers that part the view into rings of about equal width, whatever the function's growth."""
    if not len(values):
        return []
    levels = np.unique(np.quantile(values, np.linspace(0, 1, _LEVELS + 2)[:-1] ** 2)).tolist()
    gaps = [b - a for a, b in itertools.pairwise(levels)]
    rounded = {
        round(level, -math.floor(math.log10(min(gaps[k : k + 2]) / 2))) + 0.0 for k, level in enumerate(levels[1:])
    }
    return sorted(rounded)


def zero_curve(ax: Axes, f: Sampler, x: Vector, y: Vector) -> tuple[Vector, Vector]:
    """Where `f` vanishes, leaving out where it changes sign through a pole or a jump."""
    z = f(x, y)
    if not ((z < 0).any() and (z > 0).any()):
        return np.array([]), np.array([])
    found = ax.contour(x, y, np.ma.masked_invalid(np.clip(z, -1e300, 1e300)), [0])
    line = with_gaps(found.allsegs[0])
    found.remove()
    angles = np.linspace(0, 2 * math.pi, 8, endpoint=False)[:, None]
    around = f(
        line[:, 0] + 3 * (x[0, 1] - x[0, 0]) * np.cos(angles), line[:, 1] + 3 * (y[1, 0] - y[0, 0]) * np.sin(angles)
    )
    line[np.abs(f(*line.T)) > 0.5 * np.median(np.nan_to_num(np.abs(around)), axis=0)] = math.nan
    return line[:, 0], line[:, 1]
