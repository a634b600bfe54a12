"""Which solution each start of a grid leads to."""

from __future__ import annotations

import dataclasses
import functools
import math
from dataclasses import dataclass
from typing import TYPE_CHECKING, Any

import numpy as np
import sympy as sp

from symopt.arithmetic import Vector, decimals
from symopt.compiler import constants
from symopt.compiler.model import Model
from symopt.compiler.native import engine
from symopt.document import Document, Inline, Paragraph, Presentable, Table
from symopt.errors import SymoptError
from symopt.methods import Method, catalog, has_map
from symopt.problems import Equations, Problem, calculus, writing
from symopt.studies.end_points import Labeller
from symopt.studies.orbits import Stepper, Stopping
from symopt.theory.dynamics import grid
from symopt.verification import Kind

if TYPE_CHECKING:
    from matplotlib.axes import Axes

_MAX_PASSES = 3
"""A root that is tiny, or blurred by rounding, changes when to stop, so the grid is run again once it is known."""
_MAX_LISTED = 20


@dataclass(frozen=True, repr=False, eq=False)
class Basins(Presentable):
    """`labels` indexes `roots`, with −1 for no convergence, and `steps` counts the steps taken.

    On a rectangle their rows run upward and their columns to the right, through the starts in `axes`.
    """

    problem: Problem
    method: Method
    axes: tuple[Vector, ...]
    roots: list[complex | Vector]
    kinds: list[Kind | None]
    labels: Vector
    steps: Vector
    max_steps: int
    unchecked: int
    """Starts that came to rest after the limit on searches was reached, and so count as −1."""
    tol: float | None = None

    @functools.cached_property
    def _counts(self) -> Vector:
        """The starts that do not converge, followed by those of each root."""
        return np.bincount(self.labels.ravel() + 1, minlength=len(self.roots) + 1)

    @property
    def shares(self) -> list[float]:
        """The fraction of the starts that leads to each of `roots`. What is left of 1 does not converge."""
        return [count / self.labels.size for count in self._counts[1:].tolist()]

    @property
    def mean_steps(self) -> float:
        """Over the starts that converge; NaN if none does."""
        return float(self.steps[self.labels >= 0].mean()) if self._counts[1:].any() else math.nan

    @property
    def is_complex(self) -> bool:
        return len(self.axes) > len(self.problem.variables)

    def plot(self, *, ax: Axes | None = None) -> Axes:
        """Colour each start by its root, and shade it by its steps."""
        from symopt.plotting import plot_basins

        return plot_basins(self, ax)

    def document(self) -> Document:
        labels = self.labels.ravel() + 1
        counts = self._counts
        totals = np.bincount(labels, self.steps.ravel(), len(counts))

        def row(label: int) -> list[Inline]:
            share = grid.percentage(counts[label + 1], len(labels))
            if label < 0:
                return [label, "no convergence", share, ""]
            root = writing.point([decimals.shown(entry, 12) for entry in np.ravel(self.roots[label]).tolist()])
            mean = f"{totals[label + 1] / counts[label + 1]:.2f}" if counts[label + 1] else ""
            return [label, root, share, mean, *[str(self.kinds[label] or "")] * self.problem.has_objective]

        largest = sorted(np.argsort(-counts[1:], kind="stable")[:_MAX_LISTED].tolist())
        rows: list[list[Inline] | None] = [
            *map(row, largest),
            *[None] * (len(largest) < len(self.roots)),
            *map(row, [-1] * bool(counts[0])),
        ]
        header: list[Inline] = ["label", "limit", "share of starts", "mean steps"]
        if self.problem.has_objective:
            header.append("kind")
        until = "" if self.tol is None else f", until within {self.tol:g} of a solution"
        summary = f"Method {self.method!r} from {grid.size_text(self.axes)} starts, "
        summary += f"for at most {self.max_steps:,} steps each{until}."
        if counts[1:].any():
            most = self.steps[self.labels >= 0].max()
            summary += f" Those that converge take {self.mean_steps:.4g} steps on average, and {most:,} at most."
        if self.unchecked:
            summary += f" {self.unchecked:,} starts came to rest at points that were not checked, and count as −1."
        return Document(
            "Basins of attraction", [*writing.statement(self.problem), Paragraph(summary), Table(header, rows)]
        )

    def to_dict(self) -> dict[str, Any]:
        return {
            "format": 1,
            "problem": self.problem.to_dict(),
            "method": self.method.name,
            "axes": decimals.decimal_text([axis.tolist() for axis in self.axes]),
            "roots": decimals.decimal_text(self.roots),
            "kinds": [kind and str(kind) for kind in self.kinds],
            "tol": decimals.decimal_text(self.tol),
            "shares": decimals.decimal_text(self.shares),
            "mean_steps": decimals.decimal_text(self.mean_steps) if any(self.shares) else None,
            "labels": self.labels.tolist(),
            "steps": self.steps.tolist(),
        }


def basins(
    problem: object,
    region: object,
    method: str | Method = "newton",
    size: int | tuple[int, int] = 500,
    *,
    tol: object = None,
    max_steps: int | None = None,
    variables: object = None,
    params: object = None,
    constraints: object = None,
    bounds: object = None,
    **method_options: object,
) -> Basins:
    """Run a method given by a formula from every point of a grid, in float64.

    `region` is two opposite corners: real numbers for an interval, complex ones for a rectangle in the plane, or two
    pairs for two variables. `size` is the number of starts along each side, or `(columns, rows)`. A formula that is
    not a problem yet stands for equations. With `tol`, steps are counted until the iterate is that close to its root.
    """
    posed = (type(problem) if isinstance(problem, Problem) else Equations).under(
        problem, variables, params, constraints, bounds
    )
    posed.require_unconstrained("basins")
    formula = catalog.method_for(posed, method, method_options).suited_to(posed)
    if not has_map(formula):
        raise SymoptError(f"basins needs a method given by a formula, and {formula.name} chooses its steps as it runs.")
    axes = grid.read_axes(len(posed.variables), region, size)
    is_complex = len(axes) > len(posed.variables)
    model = Model.of(posed)
    if is_complex and not calculus.is_analytic(posed.statement.expressions):
        raise SymoptError("A complex region needs an analytic formula.")
    values = [value for value in formula.options.values() if isinstance(value, sp.Expr)]
    if not is_complex and (model.is_complex or any(map(constants.is_complex, values))):
        raise SymoptError("A complex formula or parameter needs a complex region, such as (-2-2j, 2+2j).")
    limit = None if max_steps is None else grid.read_step_limit(max_steps)
    radius = None if tol is None else grid.read_tolerance(tol)
    # With a tolerance, a start's root is still the one that it converges to, however long that takes.
    rule = Stopping.on(axes, formula, limit if radius is None else None)
    for _ in range(_MAX_PASSES):
        labeller = Labeller(model, is_complex, rule.unit, radius)
        labels, steps = _sweep(axes, Stepper.of(posed, formula, is_complex, rule), labeller)
        earlier, rule = rule, rule.knowing(labeller.roots, labeller.noise)
        if rule == earlier:
            break
    if radius is not None and labeller.roots:
        stepper = Stepper.of(posed, formula, is_complex, dataclasses.replace(rule, tolerance=radius))
        _count_to_tolerance(axes, stepper, np.array(labeller.roots).view(float), labels, steps)
    if radius is not None and limit is not None:
        labels[steps > limit], steps = -1, np.minimum(steps, limit)
    found, most = (labeller.kinds, labels, steps), limit or rule.max_steps
    return _in_order(Basins(posed, formula, axes, [*labeller.roots], *found, most, labeller.unchecked, radius))


def _sweep(axes: grid.Axes, stepper: Stepper, labeller: Labeller) -> tuple[Vector, Vector]:
    labels, steps = grid.blank(axes), grid.blank(axes)
    stepper.iteration.expect(labels.size)

    def fill(part: slice, starts: list[Vector]) -> None:
        orbits = stepper(starts)
        labels.reshape(-1)[part], steps.reshape(-1)[part] = labeller(orbits), orbits.steps

    grid.in_parts(axes, "basins", fill)
    return labels, steps


def _count_to_tolerance(axes: grid.Axes, stepper: Stepper, roots: Vector, labels: Vector, steps: Vector) -> None:
    """Lower `steps` to those that each start takes to come within the tolerance of its root."""
    stepper.iteration.expect(labels.size)

    def recount(part: slice, starts: list[Vector]) -> None:
        own, counts = labels.reshape(-1)[part], steps.reshape(-1)[part]
        chosen = np.flatnonzero(own >= 0)
        points, targets = np.array(starts)[:, chosen], roots[own[chosen]].T
        is_outside = np.linalg.norm(points - targets, axis=0) >= stepper.rule.tolerance
        counts[chosen] = is_outside * np.minimum(counts[chosen], stepper(list(points), list(targets)).steps)

    grid.in_parts(axes, "basins", recount)


def _in_order(result: Basins) -> Basins:
    """With the roots sorted, so that labels do not depend on the order in which they were met."""
    found = list(map(np.asarray, result.roots))
    order = sorted(range(len(result.roots)), key=lambda k: found[k].view(float).tolist())
    renamed = np.append(np.argsort(order), -1).astype(np.int32)
    labels = result.labels.reshape(-1)

    def rename(first: int, last: int) -> int:
        labels[first:last] = renamed.take(labels[first:last])
        return last - first

    engine.in_parallel(rename, len(labels), 4 * grid.CHUNK, 2 * grid.CHUNK)
    roots = [found[k].item() if result.problem.is_scalar else found[k] for k in order]
    return dataclasses.replace(result, roots=roots, kinds=[result.kinds[k] for k in order])
