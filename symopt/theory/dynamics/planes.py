"""Where orbits go: those of the free critical points for each value of a parameter, or those of every start."""

from __future__ import annotations

import math
from collections.abc import Sequence
from dataclasses import dataclass
from typing import TYPE_CHECKING, Any

import numpy as np
import sympy as sp

from symopt.arithmetic import Vector, decimals
from symopt.document import Document, Inline, Paragraph, Presentable, Table
from symopt.methods import Formula
from symopt.problems import Problem, writing
from symopt.rendering import plain
from symopt.theory.dynamics import grid, zeros
from symopt.theory.dynamics.operator import RationalMap
from symopt.theory.dynamics.sphere import Follower
from symopt.theory.dynamics.zeros import Zero

if TYPE_CHECKING:
    from matplotlib.axes import Axes

TOLERANCE = 1e-6
MAX_STEPS = 200
_ORDINARY_VALUES = np.array([[0.7390851, -1.3247180], [0.5671433, 2.2360680]])
"""The real and imaginary parts of two parameters at which nothing special should happen."""
_LANDING = (1e-9, 2)
"""An orbit that is this close to a fixed point after so few steps has landed on it, rather than been attracted."""


@dataclass(frozen=True, repr=False, eq=False)
class ParameterPlane(Presentable):
    """For each value of the parameter, whether the orbits of `critical_points` come within `tol` of a root.

    `labels` is −1 where one does not, and else indexes `roots` for the first. `steps` is the most that one takes.
    Their rows run upward and their columns to the right, through the values in `axes`.
    """

    problem: Problem
    method: Formula
    parameter: sp.Symbol
    critical_points: list[sp.Expr]
    roots: list[sp.Expr]
    axes: grid.Axes
    labels: Vector
    steps: Vector
    tol: float
    max_steps: int

    @property
    def share(self) -> float:
        """The fraction of the values at which every orbit reaches a root."""
        return float(np.mean(self.labels >= 0))

    @property
    def mean_steps(self) -> float:
        """Over those values; NaN if there is none."""
        return float(self.steps[self.labels >= 0].mean()) if self.share else math.nan

    def plot(self, *, ax: Axes | None = None) -> Axes:
        """Shade each value by its steps, and draw it black where an orbit reaches no root."""
        from symopt.plotting.dynamics import plot_parameter_plane

        return plot_parameter_plane(self, ax)

    def document(self) -> Document:
        count, total = int(np.count_nonzero(self.labels >= 0)), self.labels.size
        followed = len(self.critical_points)
        summary = Paragraph(
            f"Method {self.method!r} for {grid.size_text(self.axes)} values of ",
            self.parameter,
            f". For each, {followed} free critical point{'s are' if followed > 1 else ' is'} followed until within "
            f"{self.tol:g} of a root, for at most {self.max_steps:,} steps.",
        )
        rows: list[list[Inline]] = [
            ["all reach a root", grid.percentage(count, total), f"{self.mean_steps:.2f}" if count else ""],
            ["one does not", grid.percentage(total - count, total), ""],
        ]
        table = Table(["critical orbits", "share of values", "mean steps"], rows)
        return Document("Parameter plane", [*writing.statement(self.problem), summary, table])

    def to_dict(self) -> dict[str, Any]:
        return {
            "format": 1,
            "problem": self.problem.to_dict(),
            "method": self.method.name,
            "parameter": plain(self.parameter),
            "critical_points": list(map(plain, self.critical_points)),
            "roots": list(map(plain, self.roots)),
            "tol": decimals.decimal_text(self.tol),
            "max_steps": self.max_steps,
            "share": decimals.decimal_text(self.share),
            "axes": decimals.decimal_text([axis.tolist() for axis in self.axes]),
            "labels": self.labels.tolist(),
            "steps": self.steps.tolist(),
        }


def _limits(follow: Follower, points: Sequence[Zero], values: Vector) -> Vector:
    """A row of labels for each point. All orbits are followed at once."""
    starts = np.hstack(list(follow.starts(points, list(values))))
    return follow(starts, list(np.tile(values, len(points))))[0].reshape(len(points), -1)


def landings(operator: RationalMap) -> list[int]:
    """For each free critical point, the index of the fixed point that it lands on whatever the parameter, or −1."""
    if not operator.free_critical:
        return []
    labels = _limits(Follower(operator, operator.fixed, *_LANDING), operator.free_critical, _ORDINARY_VALUES)
    return [int(row[0]) if row.min() >= 0 else -1 for row in labels]


def critical_limits(operator: RationalMap, attracts: Sequence[bool], max_steps: int) -> list[int]:
    """With no parameter: for each free critical point the index of the fixed point that it tends to, or −1."""
    if not operator.free_critical:
        return []
    indices = [index for index, is_attracting in enumerate(attracts) if is_attracting]
    follow = Follower(operator, [operator.fixed[index] for index in indices], _LANDING[0], max_steps)
    labels = _limits(follow, operator.free_critical, np.zeros((2, 1)))[:, 0]
    limits = [
        landing if landing >= 0 else [*indices, -1][label]
        for landing, label in zip(landings(operator), labels, strict=True)
    ]
    # Only rounding can take an orbit off a circle that the operator keeps.
    return [
        -1 if is_trapped(operator, zero) and not _is_on_circle(operator.fixed[limit]) else limit
        for zero, limit in zip(operator.free_critical, limits, strict=True)
    ]


def _is_on_circle(zero: Zero) -> bool:
    return zero.degree > 0 and zeros.against_one(zero.x) == 0


def is_trapped(operator: RationalMap, zero: Zero) -> bool:
    """Whether a point lies on the unit circle, and the operator, being real and symmetric, maps that to itself."""
    return operator.is_symmetric and not operator.expr.has(sp.I) and _is_on_circle(zero)


def independent_critical_points(operator: RationalMap) -> list[Zero]:
    """Without those whose fate is the same for every parameter, or is the mirror image of another's."""
    chosen = [zero for zero, landing in zip(operator.free_critical, landings(operator), strict=True) if landing < 0]

    def is_mirrored(zero: Zero) -> bool:
        return bool(zero.degree == 2 and zero.index and zero.polynomial.nth(0) == zero.polynomial.nth(2))

    return [zero for zero in chosen if not (operator.is_symmetric and is_mirrored(zero))]


def follow_critical(
    follow: Follower, points: Sequence[Zero], axes: grid.Axes, is_folded: bool
) -> tuple[Vector, Vector]:
    labels, steps = grid.blank(axes), grid.blank(axes)
    follow.iteration.expect(labels.size * len(points))

    def fill(part: slice, coordinates: list[Vector]) -> None:
        values = [*coordinates, np.zeros(len(coordinates[0]))] if len(axes) == 1 else coordinates
        first, *others = follow.starts(points, values, is_folded)
        reached, counts = follow(first, values)
        for start in others:
            own, own_counts = follow(start, values)
            reached, counts = np.where(own < 0, own, reached), np.maximum(counts, own_counts)
        labels.reshape(-1)[part], steps.reshape(-1)[part] = reached, counts

    grid.in_parts(axes, "parameter plane", fill)
    return labels, steps


def dynamical_plane(operator: RationalMap, targets: Sequence[Zero], axes: grid.Axes) -> tuple[Vector, Vector]:
    """With no parameter: the target that each start reaches, or −1, and its steps."""
    labels, steps = grid.blank(axes), grid.blank(axes)
    follow = Follower(operator, targets, TOLERANCE, MAX_STEPS)
    follow.iteration.expect(labels.size)

    def fill(part: slice, starts: list[Vector]) -> None:
        zero = np.zeros(len(starts[0]))
        labels.reshape(-1)[part], steps.reshape(-1)[part] = follow(starts, [zero, zero])

    grid.in_parts(axes, "dynamical plane", fill)
    return labels, steps


def least_moduli(operator: RationalMap, factor: sp.Poly, values: Vector) -> Vector:
    """For each value of the one parameter, the least |multiplier| among the fixed points that are zeros of `factor`."""
    (parameter,), (above, below) = operator.parameters, operator.sides

    def at(polynomial: sp.Poly, x: Vector) -> Vector:
        return np.polyval(zeros.coefficient_arrays(polynomial, parameter, values), x)

    with np.errstate(all="ignore"):
        if factor.degree() == 0:
            top, bottom = (zeros.coefficient_arrays(side, parameter, values)[0] for side in (below, above))
            return np.abs(top / bottom) * (above.degree() == below.degree() + 1)
        points = zeros.zero_arrays(factor, parameter, values)
        return np.fmin.reduce([np.abs(at(operator.slope, x) / at(below, x) ** 2) for x in points])
