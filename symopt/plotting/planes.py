"""Paths in the plane of two real variables or of a complex one."""

from __future__ import annotations

from collections.abc import Mapping

import numpy as np
from matplotlib.axes import Axes

from symopt.arithmetic import Vector
from symopt.compiler.model import Model
from symopt.plotting import canvas, contours, feasible
from symopt.plotting.sampling import Sampler
from symopt.plotting.tracks import Track, drawable, rectangle
from symopt.problems import Problem

_MOST_MARKERS = 60


def draw_in_plane(ax: Axes, problem: Problem, tracks: Mapping[str, Track]) -> tuple[str, str]:
    """Each track under its label, over the problem's level lines or zero curves. Returns axis names."""
    framed = [track for track in tracks.values() if track.limit is not None] or list(tracks.values())
    essential = np.vstack([track.essential for track in framed])
    low, high, is_equal = rectangle(essential)
    limits = [track.limit for track in tracks.values() if track.limit is not None]
    is_restricted = problem.is_restricted and len(problem.variables) == 2
    if is_restricted and limits and problem.has_objective:
        room = feasible.ROOM * (high - low)
        low, high, is_equal = rectangle(np.vstack([essential, limits[0] - room, limits[0] + room]))
    _draw_ground(ax, problem, *contours.grid(low, high))
    if is_restricted:
        feasible.draw_region(ax, problem, *contours.grid(low, high))
        if limits and problem.has_objective:
            feasible.draw_gradients(ax, problem, limits[0], high - low)
    ax.set(xlim=(low[0], high[0]), ylim=(low[1], high[1]), aspect="equal" if is_equal else "auto")
    for index, (label, track) in enumerate(tracks.items()):
        # A path that has left for good may still sweep across the view, and would paint it over.
        last_seen = np.flatnonzero(((low <= track.points) & (track.points <= high)).all(axis=1)).max(initial=0)
        x, y = drawable(track.points[: last_seen + 2], low, high)
        width = 1.3 if len(x) < 1000 else 0.4
        style = canvas.style(index) if len(tracks) > 1 else {"color": canvas.RED, "marker": "o"}
        ax.plot(x, y, linewidth=width, markersize=4, markevery=slice(_MOST_MARKERS), label=label, zorder=3, **style)
    for index, limit in enumerate(limits):
        canvas.mark_limit(ax, limit, None if index else "limit")
    for track in tracks.values():
        canvas.number(ax, track.points[: None if len(tracks) == 1 else 1], is_path=True)
    return canvas.plane_names(problem.variables)


def _draw_ground(ax: Axes, problem: Problem, x: Vector, y: Vector) -> None:
    model, names = Model.of(problem), list(map(canvas.name, problem.variables))
    arguments, is_map = ", ".join(names), problem.is_map
    if len(names) == 1:
        size = np.abs(Sampler(model.kernel("residual"), is_complex=True)(x + 1j * y))
        contours.draw_levels(ax, x, y, size, f"|G({arguments}) − {arguments}|" if is_map else f"|f({arguments})|")
    elif problem.has_objective:
        contours.draw_levels(ax, x, y, Sampler(model.kernel("value"))(x, y), f"f({arguments})")
    else:
        parts = [Sampler(model.kernel("residual"), index) for index in range(2)]
        with np.errstate(over="ignore"):
            contours.draw_levels(ax, x, y, np.hypot(parts[0](x, y), parts[1](x, y)), "norm of the residual")
        for index, (part, dashes) in enumerate(zip(parts, ("-", "--"), strict=True)):
            curve = contours.zero_curve(ax, part, x, y)
            if np.isfinite(curve[0]).any():
                ax.plot(*curve, dashes, color=canvas.INK, linewidth=1.2, zorder=2, label=f"equation {index + 1} holds")
