"""Constraints in a picture: the feasible set, its edges, and the gradients that balance at a solution."""

from __future__ import annotations

import itertools
import math
from typing import Any

import numpy as np
from matplotlib.axes import Axes

from symopt.arithmetic import Vector
from symopt.compiler.program import Program
from symopt.plotting import canvas, contours
from symopt.plotting.sampling import Sampler
from symopt.problems import Problem, writing

_FEASIBLE: dict[str, Any] = {"color": "#7fcf9f", "alpha": 0.45, "linewidth": 0}
_EDGE_COLOUR = "#1d6b45"
_MOST_LABELLED = 6
_ARROW = 0.2
"""An arrow's length, as a share of the view."""
ROOM = 1.3 * _ARROW
"""How far inside the view a solution must lie for its arrows and their names."""
_TOUCHING = 1e-7
"""A constraint is active if its edge passes within this share of the view."""
_SUBSCRIPTS = str.maketrans("0123456789", "₀₁₂₃₄₅₆₇₈₉")
_EDGES = ("-", "--", "-.", ":")


def _samplers(problem: Problem) -> tuple[Program, list[Sampler]]:
    program = Program.of(problem)
    return program, [Sampler(program.row_values.kernel("formulas"), index) for index in range(len(program.rows))]


def _worst(program: Program, samplers: list[Sampler], *grid: Vector) -> Vector | None:
    """The largest g, which is at most 0 exactly where the inequalities hold."""
    values = [sampler(*grid) for sampler, row in zip(samplers, program.rows, strict=True) if not row.is_equality]
    scaled = [value / (np.nan_to_num(np.abs(value)).max() or 1.0) for value in values]
    return np.nan_to_num(np.max(scaled, axis=0), nan=1.0) if values else None


def _shade_label(program: Program) -> str:
    return "inequalities hold" if any(row.is_equality for row in program.rows) else "feasible"


def draw_region(ax: Axes, problem: Problem, x: Vector, y: Vector) -> None:
    program, samplers = _samplers(problem)
    if (worst := _worst(program, samplers, x, y)) is not None and worst.min() < 0:
        ax.contourf(x, y, worst, [-2, 0], colors=[_FEASIBLE["color"]], alpha=_FEASIBLE["alpha"], zorder=1.5)
        ax.fill([], [], label=_shade_label(program), **_FEASIBLE)
    dashes = itertools.cycle(_EDGES)
    for row, sampler in zip(program.rows, samplers, strict=True):
        if np.isfinite((curve := contours.zero_curve(ax, sampler, x, y))[0]).any():
            label = canvas.formula(writing.relation(row)) if len(samplers) <= _MOST_LABELLED else None
            colour, width = (canvas.INK, 2.0) if row.is_equality else (_EDGE_COLOUR, 1.3)
            ax.plot(*curve, linestyle=next(dashes), color=colour, linewidth=width, zorder=2, label=label)


def draw_stretch(ax: Axes, problem: Problem, x: Vector) -> None:
    """The same in one variable."""
    program, samplers = _samplers(problem)
    if (worst := _worst(program, samplers, x)) is not None and worst.min() <= 0:
        across = ax.get_xaxis_transform()
        ax.fill_between(
            x, 0, 1, where=(worst <= 0).tolist(), transform=across, label=_shade_label(program), **_FEASIBLE
        )


def draw_gradients(ax: Axes, problem: Problem, point: Vector, size: Vector) -> None:
    """The directions of −∇f and of each active constraint's gradient. `size` is that of the view."""
    program = Program.of(problem)
    flat = program.row_values.dense("formulas", "residual", "formulas_jacobian")(point)[0]
    count = len(program.rows)
    values, gradient, normals = flat[:count], flat[count : count + 2], flat[count + 2 :].reshape(count, 2)
    names = [
        f"∇{'h' if row.is_equality else 'g'}" + str(index + 1).translate(_SUBSCRIPTS) * (count > 1)
        for index, row in enumerate(program.rows)
    ]
    active = [
        (name, n)
        for name, n, value in zip(names, normals, values, strict=True)
        if abs(value) <= _TOUCHING * np.abs(n) @ size
    ]
    # −∇f is the longer, so that it shows where it lies along a constraint's gradient.
    arrows = [(name, normal, _EDGE_COLOUR, 0.65) for name, normal in active] + [("−∇f", -gradient, canvas.BLUE, 1.0)]
    for name, way, colour, share in arrows[::-1] if active else ():
        if 0 < (length := math.hypot(*(way / size))) < math.inf:
            tip, aside = point + way / length * _ARROW * share, 12 * way / size / length
            canvas.arrow(ax, point, tip, colour, 1.8, 4.5)
            # A constraint's name goes on the side of its arrow that is away from −∇f.
            turn = 1.3 if way[0] * gradient[1] >= way[1] * gradient[0] else -1.3
            offset = aside if share == 1 else np.array([-aside[1], aside[0]]) * turn
            canvas.write_beside(ax, name, tip, offset, colour)
