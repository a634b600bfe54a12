"""Basins of attraction, coloured by root and shaded by steps."""

from __future__ import annotations

from typing import TYPE_CHECKING

import numpy as np
from matplotlib import colormaps
from matplotlib.axes import Axes
from matplotlib.colors import to_rgb
from matplotlib.patches import Patch
from matplotlib.ticker import MaxNLocator

from symopt.arithmetic import Vector
from symopt.document import counted
from symopt.plotting import canvas

if TYPE_CHECKING:
    from symopt.studies.basin_map import Basins

# Paul Tol's muted colours, which are safe for colour-blind readers too, and two more in number.
_MUTED = ("#CC6677", "#332288", "#DDCC77", "#117733", "#88CCEE", "#882255", "#44AA99", "#999933", "#AA4499")
_MOST_COLOURED = 20
_MOST_PIXELS = 2500
_OTHER_ROOTS, NO_ROOT = to_rgb("#d0d0d0"), to_rgb("#111111")
_EQUAL_UP_TO = 6


def plot_basins(basins: Basins, ax: Axes | None = None) -> Axes:
    """The largest basins each in a colour of their own, any others in grey, and starts that fail in black."""
    ax = canvas.axes(ax)
    counts = np.bincount(basins.labels.ravel() + 1, minlength=len(basins.roots) + 1)
    coloured = _coloured(counts[1:])
    # The last row serves the label −1.
    colours = np.array([*[_OTHER_ROOTS] * len(basins.roots), NO_ROOT])
    colours[coloured] = palette(len(coloured))
    shading = draw_labels(ax, basins.axes, basins.labels, basins.steps, colours)
    title = f"Basins of {canvas.literal(repr(basins.method))}{shading}"
    variables = basins.problem.variables
    names = canvas.plane_names(variables) if len(basins.axes) == 2 else (f"start {canvas.name(variables[0])}", "steps")
    is_numbered = len(coloured) > len(canvas.COLOURS)
    handles = [Patch(color=colours[k], label=f"{k}: " * is_numbered + _root_text(basins, k)) for k in coloured]
    if others := len(basins.roots) - len(coloured):
        handles.append(Patch(color=_OTHER_ROOTS, label=counted(others, "other")))
    if counts[0]:
        handles.append(Patch(color=NO_ROOT, label="no convergence"))
    for k in coloured:
        _mark_root(ax, basins, k, colours[k], is_numbered)
    size = "x-small" if len(handles) > 14 else "small"
    canvas.legend_beside(ax, handles=handles, title="limit", alignment="left", fontsize=size)
    return canvas.finish(ax, names, canvas.subject(basins.problem), title)


def draw_labels(ax: Axes, axes: tuple[Vector, ...], labels: Vector, steps: Vector, colours: Vector) -> str:
    """A grid in the colours of its labels, the last being for −1. Returns what the shading means."""
    strides = [-(-len(axis) // _MOST_PIXELS) for axis in axes]
    thinned = tuple(slice(None, None, stride) for stride in reversed(strides))
    sides = [_cell_edges(axis[::stride]) for axis, stride in zip(axes, strides, strict=True)]
    if len(sides) == 2:
        return _draw_rectangle(ax, sides, labels[thinned], steps[thinned], colours)
    _draw_interval(ax, sides[0], labels[thinned], steps[thinned], colours)
    return ""


def _coloured(counts: Vector) -> list[int]:
    """The roots that get a colour. Of many, those with specks for basins would only use up the distinct colours."""
    largest = np.argsort(-counts, kind="stable")[:_MOST_COLOURED]
    is_kept = (np.arange(len(largest)) < len(canvas.COLOURS)) | (counts[largest] > 0.01 * counts.sum())
    is_kept |= len(counts) <= len(_MUTED)
    return sorted(largest[is_kept].tolist())


def palette(count: int) -> Vector:
    for palette in (canvas.COLOURS, _MUTED):
        if count <= len(palette):
            return np.array([to_rgb(colour) for colour in palette[:count]]).reshape(count, 3)
    # A scale that is safe for colour-blind readers, dealt out so that roots next in order are far apart on it.
    places = np.argsort(np.argsort(np.arange(count) * 0.381966 % 1))
    return colormaps["plasma"](0.1 + 0.87 * places / (count - 1))[:, :3]


def _cell_edges(axis: Vector) -> Vector:
    half = (axis[1] - axis[0]) / 2
    return np.linspace(axis[0] - half, axis[-1] + half, len(axis) + 1)


def _draw_interval(ax: Axes, edges: Vector, labels: Vector, steps: Vector, colours: Vector) -> None:
    """Bars as high as the steps taken, before a paler strip of their colour."""
    has_root = labels >= 0
    top = 1.08 * max(1, steps[has_root].max(initial=1))
    strip = np.where(has_root[:, None], 0.7 + 0.3 * colours[labels], colours[labels])
    ax.imshow(strip[None], extent=(edges[0], edges[-1], 0, top), aspect="auto", interpolation="nearest")
    for colour in np.unique(colours[labels[has_root]], axis=0):
        heights = np.where((colours[labels] == colour).all(axis=1), steps, 0)
        ax.fill_between(edges, np.append(heights, 0), step="post", color=colour, linewidth=0)
    ax.set(xlim=(edges[0], edges[-1]), ylim=(0, top))
    ax.yaxis.set_major_locator(MaxNLocator(integer=True))


def _draw_rectangle(ax: Axes, sides: list[Vector], labels: Vector, steps: Vector, colours: Vector) -> str:
    """Returns what the shading means."""
    has_root = labels >= 0
    few, many = np.quantile(steps[has_root], [0.005, 0.99], method="nearest") if has_root.any() else (0, 0)
    depth = np.clip(np.log((1 + steps) / (1 + few)) / np.log((1 + many) / (1 + few)), 0, 1) if many > few else 0.3
    tint, shade = (np.where(has_root, part, 0)[..., None] for part in (0.3 * (1 - depth) ** 2, 0.45 * depth**2))
    image = (colours[labels] * (1 - tint) + tint) * (1 - shade)
    extent = (sides[0][0], sides[0][-1], sides[1][0], sides[1][-1])
    is_equal = 1 / _EQUAL_UP_TO < np.ptp(sides[0]) / np.ptp(sides[1]) < _EQUAL_UP_TO
    ax.imshow(
        (255 * image).round().astype(np.uint8), origin="lower", extent=extent, aspect="equal" if is_equal else "auto"
    )
    ax.set(xlim=extent[:2], ylim=extent[2:])
    return f"; light to dark: ≤{few} to ≥{many} steps" if many > few else ""


def _mark_root(ax: Axes, basins: Basins, label: int, colour: Vector, is_numbered: bool) -> None:
    place = np.ravel(basins.roots[label]).view(float)
    if all(axis[0] <= entry <= axis[-1] for axis, entry in zip(basins.axes, place, strict=True)):
        x, y = place[0], place[1] if len(place) == 2 else 0.0
        face = colour if len(place) == 1 else "white"
        ax.plot(x, y, "o", markersize=6, markerfacecolor=face, markeredgecolor=canvas.INK, clip_on=False, zorder=4)
        if is_numbered:
            ax.annotate(str(label), (x, y), (4, 4), textcoords="offset points", path_effects=canvas.HALO, size="small")


def _root_text(basins: Basins, label: int) -> str:
    """The root, to as many digits as tell it from the others, and its kind."""
    roots = [np.ravel(root) for root in basins.roots]
    own = roots[label]
    size = np.abs(own).max()
    nearest = min((np.abs(own - other).max() for other in roots if other is not own), default=size)
    digits = int(np.clip(np.log10(size / nearest) + 2.5, 4, 16)) if size and nearest else 4
    parts = [f"{entry + 0.0:.{digits}g}" for entry in own.view(float)]
    if basins.is_complex:
        real, imaginary = parts[0], parts[1].removesuffix("1") if parts[1] in ("1", "-1") else parts[1]
        sign = " - " if imaginary.startswith("-") else " + "
        text = real if imaginary == "0" else f"{imaginary}i" if real == "0" else f"{real}{sign}{imaginary.lstrip('-')}i"
    else:
        text = parts[0] if len(parts) == 1 else f"({', '.join(parts)})"
    kind = basins.kinds[label]
    return text.replace("-", "−") + (f", {kind}" if kind else "")
