"""A quadratic form's contours with its principal axes, and its surface."""

from __future__ import annotations

import math
from dataclasses import dataclass
from typing import TYPE_CHECKING, Any

import numpy as np
import sympy as sp
from matplotlib.axes import Axes

from symopt.arithmetic import Vector
from symopt.document import related
from symopt.errors import SymoptError
from symopt.plotting import canvas, contours
from symopt.rendering import plain

if TYPE_CHECKING:
    from symopt.linalg.forms import QuadraticForm

_STATIONARY = {"unique_minimum": "minimum", "many_minima": "minima"}


@dataclass(frozen=True)
class _Shape:
    """The quadratic in floats, about its stationary point or, if it has none, about where it is least steep."""

    centre: Vector
    value: float
    slope: Vector
    eigenvalues: Vector
    directions: Vector
    """One row for each eigenvalue."""
    level: float

    @staticmethod
    def of(form: QuadraticForm) -> _Shape:
        quadratic, axes = form.quadratic, form.axes
        symbols = quadratic.A.free_symbols | quadratic.b.free_symbols | quadratic.c.free_symbols
        if symbols or axes is None:
            raise SymoptError(f"A picture needs numbers. Give values for {', '.join(sorted(map(str, symbols)))}.")
        if (count := len(quadratic.variables)) > 2:
            raise SymoptError(f"A quadratic form is drawn in one or two variables, not {count}.")
        eigenvalues = np.array([float(axis.eigenvalue) for axis in axes])
        directions = np.array([_floats(axis.direction) for axis in axes])
        directions /= np.linalg.norm(directions, axis=1)[:, None]
        if form.stationary_point is not None and form.stationary_value is not None:
            centre, value, slope = _floats(form.stationary_point), float(form.stationary_value), np.zeros(count)
        else:
            b, is_curved = _floats(quadratic.b), eigenvalues != 0
            centre = directions[is_curved].T @ (directions[is_curved] @ b / eigenvalues[is_curved])
            value, slope = float(quadratic.c) - b @ centre / 2, -directions[~is_curved].T @ (directions[~is_curved] @ b)
        if not (np.abs([*centre, value, *slope, *eigenvalues]) < 1e150).all():
            raise SymoptError("The numbers in this quadratic form are too large for a picture's axes.")
        return _Shape(centre, value, slope, eigenvalues, directions, float(quadratic.level))

    @property
    def half_axes(self) -> Vector:
        """How far along each axis the quadratic has changed by `level`; infinite where it is flat."""
        with np.errstate(divide="ignore"):
            return np.sqrt(2 * (abs(self.level) or 1) / np.abs(self.eigenvalues))

    @property
    def radius(self) -> float:
        halves = self.half_axes[np.isfinite(self.half_axes)]
        stretch = 1.35 if (self.eigenvalues > 0).all() or (self.eigenvalues < 0).all() else 2.5
        return max(stretch * halves.max() if len(halves) else 1.0, 1e-10 * np.abs(self.centre).max())

    def rise(self, *coordinates: Vector) -> Vector:
        """The height above the value at the centre."""
        offsets = np.stack(coordinates, axis=-1) - self.centre
        return (offsets @ self.directions.T) ** 2 @ self.eigenvalues / 2 + offsets @ self.slope


def _floats(column: sp.MatrixBase) -> Vector:
    return np.array([float(entry) for entry in column])


def plot_quadratic_form(form: QuadraticForm, kind: str | None = None, ax: Axes | None = None) -> Axes:
    """The `contours` with the eigenvectors as axes, or the `surface`. In one variable both are the parabola."""
    chosen, shape = canvas.choose(kind, ("contours", "surface"), "contours"), _Shape.of(form)
    names = list(map(canvas.name, form.quadratic.variables))
    function, title = f"f({', '.join(names)})", str(form.kind).replace("_", " ")
    is_cap = (shape.eigenvalues < 0).all()
    stationary = _STATIONARY.get(form.kind, "maximum" if is_cap else "saddle" if shape.eigenvalues.all() else "maxima")
    has_centre = form.stationary_point is not None
    low, high = shape.centre - shape.radius, shape.centre + shape.radius
    ax = canvas.axes(ax)
    if len(names) == 1:
        x = np.linspace(low[0], high[0], contours.GRID_POINTS)
        ax.plot(x, shape.value + shape.rise(x), color=canvas.BLUE, linewidth=2)
        if has_centre:
            canvas.mark_limit(ax, [shape.centre[0], shape.value], stationary)
        return canvas.finish(ax, (names[0], function), title)
    x, y = contours.grid(low, high)
    rise = shape.rise(x, y)
    if chosen == "surface":
        space = _in_three_dimensions(ax)
        space.plot_surface(x, y, shape.value + rise, cmap="cividis", rcount=40, ccount=40, alpha=0.9, linewidth=0)
        space.set_zlabel(function)
        space.set_box_aspect(None, zoom=0.88)
        space.locator_params(nbins=5)
        return canvas.finish(space, (names[0], names[1]), title)
    contours.draw_levels(ax, x, y, shape.value + rise, function)
    ax.set(xlim=(low[0], high[0]), ylim=(low[1], high[1]), aspect="equal")
    _draw_axes(ax, form, shape)
    if has_centre:
        _draw_level_set(ax, shape, x, y, rise)
        _draw_stationary(ax, shape, stationary)
    return canvas.finish(ax, (names[0], names[1]), title)


def _in_three_dimensions(ax: Axes) -> Any:
    """The Axes, or 3D ones that take their place."""
    if ax.name == "3d":
        return ax
    figure, place = ax.figure, ax.get_subplotspec()
    if place is None or ax.has_data():
        raise SymoptError('A surface needs empty Axes in a grid, or Axes made with projection="3d".')
    ax.remove()
    return figure.add_subplot(place, projection="3d")


def _draw_axes(ax: Axes, form: QuadraticForm, shape: _Shape) -> None:
    is_from_matrix = form.quadratic.formula is None and form.quadratic.least_squares is None
    owner = "eigenvector" if is_from_matrix else "Hessian's eigenvector"
    for index, axis in enumerate(form.axes or ()):
        direction, colour = shape.directions[index], (canvas.RED, canvas.GREEN)[index]
        is_exact = len(plain(axis.eigenvalue)) <= 14
        value = axis.eigenvalue if is_exact else sp.Float(f"{shape.eigenvalues[index]:.5g}")
        label = f"{owner}, {canvas.formula(related(sp.Symbol('λ'), value, is_exact=is_exact))}"
        ends = shape.centre + np.outer([-2, 2], direction) * shape.radius
        ax.plot(*ends.T, ("--", "-.")[index], color=colour, linewidth=1.2, label=label)
        if axis.half_axis is not None and shape.level:
            canvas.arrow(ax, shape.centre, shape.centre + direction * shape.half_axes[index], colour, 2, 4)


def _draw_level_set(ax: Axes, shape: _Shape, x: Vector, y: Vector, rise: Vector) -> None:
    """The level set whose half-axes the write-up gives."""
    line = np.empty((2, 0))
    if (shape.eigenvalues * shape.level > 0).all():
        # Traced by its angle, since a thin ellipse would slip through the grid.
        angles = np.linspace(0, 2 * math.pi, 721)
        line = (shape.centre + np.column_stack([np.cos(angles), np.sin(angles)]) * shape.half_axes @ shape.directions).T
    elif rise.min() < shape.level < rise.max():
        ax.contour(x, y, rise, [shape.level], colors=canvas.INK, linewidths=1.6, linestyles="solid")
    else:
        return
    height = shape.value + shape.level
    text = f"{0.0 if abs(height) < 1e-14 * abs(shape.level) else height:.12g}"
    label = f"f = {text}" if len(text) < 11 else f"f ≈ {height:.6g}"
    ax.plot(*line, color=canvas.INK, linewidth=1.6, label=label.replace("-", "−"))


def _draw_stationary(ax: Axes, shape: _Shape, label: str) -> None:
    flat = shape.directions[shape.eigenvalues == 0]
    if len(flat) == 1:
        ends = shape.centre + np.outer([-2, 2], flat[0]) * shape.radius
        ax.plot(*ends.T, color=canvas.COLOURS[6], linewidth=5, zorder=1.5, label=label)
    elif not len(flat):
        canvas.mark_limit(ax, shape.centre, label)
