"""A fit: the data with the fitted curve, and the residuals below."""

from __future__ import annotations

import dataclasses
from typing import TYPE_CHECKING, Any

import numpy as np
import sympy as sp
from matplotlib.axes import Axes

from symopt.arithmetic import Vector
from symopt.document import related
from symopt.errors import SymoptError
from symopt.fitting.problem import SIGMA
from symopt.fitting.rows import Mapped
from symopt.plotting import canvas
from symopt.plotting.runs import plot_run
from symopt.reading.columns import Column

if TYPE_CHECKING:
    from symopt.fitting import FitRun

_MOST_POINTS = 5000
_MOST_BARS = 200
_CURVE_POINTS = 1000
_LOG_AXIS_FROM = 300
"""Positive values that span this ratio, and crowd at its low end, get a logarithmic axis."""


def plot_fit(run: FitRun, kind: str | None = None, ax: Axes | None = None) -> Axes:
    chosen = canvas.choose(kind, ("fit", "residuals", "path", "errors", "digits"), "fit")
    if chosen == "path" and run.problem.is_rounded:
        raise SymoptError('The contours under a path would take too long on this many rows. Use "errors".')
    if chosen not in ("fit", "residuals"):
        return plot_run(run, chosen, ax)
    picture, ax = _Picture(run), canvas.axes(ax)
    if chosen == "residuals":
        picture.draw_residuals(ax)
        return canvas.finish(ax, (picture.across_name, picture.residual_name), *picture.title)
    picture.draw_fit(ax)
    canvas.finish(ax, ("", canvas.name(picture.left)), *picture.title)
    ax.tick_params(labelbottom=False)
    below = ax.inset_axes((0, -0.42, 1, 0.36), sharex=ax)
    picture.draw_residuals(below)
    below.set(xlabel=picture.across_name, ylabel=picture.residual_name)
    return ax


class _Picture:
    """Against the one column that the model depends on, or else against the number of the row."""

    def __init__(self, run: FitRun) -> None:
        self._run, fit = run, run.problem
        assert fit.statement.sides[0] is not None
        self.left, self._right = fit.statement.sides[0]
        count = fit.mapped.count
        self._shown = np.sort(np.random.default_rng(0).choice(count, min(count, _MOST_POINTS), replace=False))
        self._columns = {symbol: column.floats[self._shown] for symbol, column in fit.columns.items()}
        inputs = [symbol for symbol in self._columns if self._right.has(symbol)]
        self._input = inputs[0] if len(inputs) == 1 and self._columns[inputs[0]].dtype == float else None
        self._across = self._shown + 1 if self._input is None else self._columns[self._input]
        self.across_name = "row" if self._input is None else canvas.name(self._input)
        self.residual_name = "residual" + " / sigma" * (SIGMA in fit.columns)
        low, middle, high = np.quantile(self._across, [0, 0.5, 1])
        self._is_logarithmic = 0 < low * _LOG_AXIS_FROM < high and middle < high / 10
        remarks = [f"not a fit: {run.status}"] * (not run.success)
        remarks += [f"{len(self._shown):,} of {count:,} rows shown"] * (len(self._shown) < count)
        self.title = canvas.formula(related(self.left, self._right), is_title=True), "; ".join(remarks)

    def _values(self, side: sp.Expr, columns: dict[sp.Expr, Vector]) -> Vector:
        statement = dataclasses.replace(self._run.problem.statement, expressions=(side,), conditions=())
        mapped = Mapped(statement, {symbol: Column(floats) for symbol, floats in columns.items()}, is_rounded=True)
        return mapped.table("residuals", self._run.outcome.x.astype(float))

    def _dots(self, index: int) -> dict[str, Any]:
        size = 4 if len(self._shown) <= _MOST_BARS else 1.5
        return {**canvas.style(2 * index), "linestyle": "none", "markersize": size}

    def draw_fit(self, ax: Axes) -> None:
        data, sigma = self._values(self.left, self._columns), self._columns.get(SIGMA)
        across, columns, line = self._across, self._columns, "_"
        if self._input is not None:
            spaced = np.geomspace if self._is_logarithmic else np.linspace
            across, line = spaced(across.min(), across.max(), _CURVE_POINTS), "-"
            columns = {self._input: across}
        curves = self._values(self._right, columns)
        names = ["data"] if len(data.T) == 1 else ["real part", "imaginary part"]
        for index, (values, name) in enumerate(zip(data.T, names, strict=True)):
            bars = sigma if len(values) <= _MOST_BARS else None
            ax.errorbar(self._across, values, bars, label=name, elinewidth=0.8, **self._dots(index))
        for index, curve in enumerate(curves.T):
            ax.plot(across, curve, line, color=canvas.RED, zorder=3, label=None if index else "model")
        if self._is_logarithmic:
            ax.set_xscale("log")

    def draw_residuals(self, ax: Axes) -> None:
        residuals = self._run.residuals[self._shown]
        ax.axhline(0, color=canvas.GREY, linewidth=0.8)
        for index, part in enumerate((residuals.real, residuals.imag) if residuals.dtype == complex else (residuals,)):
            ax.plot(self._across, part, **self._dots(index))
        if self._is_logarithmic:
            ax.set_xscale("log")
