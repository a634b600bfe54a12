"""Parameter planes, regions of stability and dynamical planes."""

from __future__ import annotations

from typing import TYPE_CHECKING

import numpy as np
import sympy as sp
from matplotlib.artist import Artist
from matplotlib.axes import Axes
from matplotlib.patches import Patch

from symopt.arithmetic import Vector, decimals
from symopt.document import related
from symopt.errors import SymoptError
from symopt.plotting import canvas
from symopt.plotting.basins import NO_ROOT, draw_labels, palette
from symopt.rendering import plain
from symopt.theory.dynamics import grid, planes

if TYPE_CHECKING:
    from symopt.theory.dynamics import Dynamics, ParameterPlane
    from symopt.theory.dynamics.zeros import Zero

_SCANNED = np.sinh(np.linspace(-5, 5, 151))
"""Where the edges of the regions of stability are sought: closely near 0, and out to 74."""
_USUAL_VIEW = np.array([-3 - 3j, 3 + 3j])
_FARTHEST_MARK = 8
_LONGEST_LABEL = 24


def plot_parameter_plane(plane: ParameterPlane, ax: Axes | None = None) -> Axes:
    ax = canvas.axes(ax)
    colours = np.array([*palette(1), NO_ROOT])
    shading = draw_labels(ax, plane.axes, np.minimum(plane.labels, 0), plane.steps, colours)
    handles = [Patch(color=colours[0], label="reach a root"), Patch(color=NO_ROOT, label="do not")]
    canvas.legend_beside(ax, handles=handles, title="critical orbits", alignment="left")
    names = canvas.plane_names([plane.parameter]) if len(plane.axes) == 2 else (canvas.name(plane.parameter), "steps")
    title = f"Parameter plane of {canvas.literal(plane.method.name)}{shading}"
    return canvas.finish(ax, names, canvas.subject(plane.problem), title)


def plot_dynamics(result: Dynamics, region: object, size: object, ax: Axes | None = None) -> Axes:
    axes = None if region is None else grid.read_axes(1, region, size)
    if axes is not None and len(axes) == 1:
        raise SymoptError("This picture needs a complex region, such as (-2-2j, 2+2j).")
    return (_stability if result.parameters else _dynamical_plane)(result, axes, size, ax)


def _around(points: Vector, size: object) -> grid.Axes:
    """A square view of the points."""
    low, high = (complex(pick(points.real), pick(points.imag)) for pick in (np.min, np.max))
    half = 0.65 * max((high - low).real, (high - low).imag, 0.5) * (1 + 1j)
    return grid.read_axes(1, ((low + high) / 2 - half, (low + high) / 2 + half), size)


def _label(zero: Zero) -> str:
    if zero.degree < 2:
        return canvas.formula(zero.x)
    factor = sp.collect(zero.polynomial.as_expr(), zero.polynomial.gen)
    if len(plain(factor)) > _LONGEST_LABEL:
        return f"a zero of the factor of degree {zero.degree}"
    return canvas.formula(related(factor, 0))


def _stability(result: Dynamics, axes: grid.Axes | None, size: object, ax: Axes | None) -> Axes:
    parameter, operator = result.only_parameter("A picture of stability"), result.map
    pairs = zip(operator.fixed, result.fixed_points, strict=True)
    families = [zero for zero, point in pairs if point.is_strange and not zero.index]

    def moduli(sides: grid.Axes) -> list[Vector]:
        values = sides[0] + 1j * sides[1][:, None]
        return [planes.least_moduli(operator, z.polynomial, values.ravel()).reshape(values.shape) for z in families]

    if axes is None:
        scanned = (_SCANNED + 1j * _SCANNED[:, None])[:, 1:]
        edges = np.concatenate([[], *(scanned[np.diff(part < 1)] for part in moduli((_SCANNED, _SCANNED)))])
        axes = _around(edges if len(edges) else _USUAL_VIEW, size)
    ax, handles = canvas.axes(ax), []
    for zero, modulus, colour in zip(families, moduli(axes), palette(len(families)), strict=True):
        if (modulus < 1).any():
            ax.contourf(*axes, np.fmin(modulus, 2), [-1, 1], colors=[colour], alpha=0.75)
            handles.append(Patch(color=colour, alpha=0.75, label=_label(zero)))
    ax.set(xlim=axes[0][[0, -1]], ylim=axes[1][[0, -1]], aspect="equal")
    if handles:
        canvas.legend_beside(ax, handles=handles, title="fixed point", alignment="left")
    title = f"Where strange fixed points of {canvas.literal(result.method.name)} attract"
    return canvas.finish(
        ax, canvas.plane_names([parameter]), canvas.subject(result.problem), title + ": none found" * (not handles)
    )


def _dynamical_plane(result: Dynamics, axes: grid.Axes | None, size: object, ax: Axes | None) -> Axes:
    def finite(points: list[sp.Expr]) -> Vector:
        return np.array([complex(x) for x in points if x is not sp.oo], complex)

    points = result.fixed_points
    attractors = [index for index, point in enumerate(points) if point.stability is sp.true]
    marks = {
        "attracting": ("*", 11, finite([points[index].x for index in attractors])),
        "other fixed point": ("o", 5, finite([p.x for p in points if p.stability is not sp.true])),
        "free critical point": ("s", 4, finite(result.critical_points)),
    }
    if axes is None:
        marked = np.concatenate([_USUAL_VIEW / 2, *(places for _, _, places in marks.values())])
        axes = _around(marked[np.abs(marked) < _FARTHEST_MARK], size)
    labels, steps = planes.dynamical_plane(result.map, [result.map.fixed[index] for index in attractors], axes)
    ax, colours = canvas.axes(ax), np.array([*palette(len(attractors)), NO_ROOT])
    shading = draw_labels(ax, axes, labels, steps, colours)
    handles: list[Artist] = []
    for point, colour in zip((points[index] for index in attractors), colours, strict=False):
        place = "∞" if point.x is sp.oo else decimals.brief([z if (z := complex(point.x)).imag else z.real], 4)
        handles.append(Patch(color=colour, label=f"to {place}, {'strange' if point.is_strange else 'a root'}"))
    handles += [Patch(color=NO_ROOT, label="to none of these")] * bool((labels < 0).any())
    for label, (marker, width, places) in marks.items():
        if len(places):
            handles += ax.plot(places.real, places.imag, marker, ms=width, mfc="white", mec=canvas.INK, label=label)
    canvas.legend_beside(ax, handles=handles)
    title = f"Dynamical plane of {canvas.literal(repr(result.method))}{shading}"
    return canvas.finish(ax, canvas.plane_names([result.variable]), canvas.subject(result.problem), title)
