"""Which solution each start of a grid leads to."""

from __future__ import annotations

import dataclasses
import threading
from collections.abc import Sequence
from dataclasses import dataclass
from typing import TYPE_CHECKING, Any

import numpy as np
import sympy as sp

from symopt.arithmetic import Float64, Vector, decimals
from symopt.compiler import constants
from symopt.compiler.iteration import Iteration
from symopt.compiler.kernel import Kernel
from symopt.compiler.model import Model
from symopt.compiler.native import engine
from symopt.compiler.native.functions import FAILED, SETTLED
from symopt.document import Document, Inline, Paragraph, Presentable, Table
from symopt.errors import SymoptError
from symopt.methods import Formula, Method, catalog, has_map, options
from symopt.methods.traced import Tracer
from symopt.problems import Equations, Problem, calculus, writing
from symopt.progress import Progress
from symopt.reading import read_numbers
from symopt.verification import Kind, Locator

if TYPE_CHECKING:
    from matplotlib.axes import Axes

MAX_STARTS = 100_000_000
MAX_SEARCHES = 5000
"""End points checked for being at a solution. One check serves all the starts that end beside it."""
_SETTLED = sp.Rational(1, 10**10)
_NOISY = 1e-4
"""At a multiple root, a fast method's steps stay about this long through rounding, or end in 0/0."""
_CHUNK = 1 << 16
_MAX_LISTED = 20


@dataclass(frozen=True, repr=False, eq=False)
class Basins(Presentable):
    """`labels` indexes `roots`, with −1 for no convergence, and `steps` counts the steps taken.

    On a rectangle their rows run upward and their columns to the right, through the starts in `axes`.
    """

    problem: Problem
    method: Method
    axes: tuple[Vector, ...]
    roots: list[Any]
    kinds: list[Kind | None]
    labels: Vector
    steps: Vector
    max_steps: int
    unchecked: int
    """Starts that came to rest after the limit on searches was reached, and so count as −1."""

    @property
    def is_complex(self) -> bool:
        return len(self.axes) > len(self.problem.variables)

    def plot(self, *, ax: Axes | None = None) -> Axes:
        """Colour each start by its root, and shade it by its steps."""
        from symopt.plotting import plot_basins

        return plot_basins(self, ax)

    def document(self) -> Document:
        labels = self.labels.ravel() + 1
        counts = np.bincount(labels, minlength=len(self.roots) + 1)
        totals = np.bincount(labels, self.steps.ravel(), len(counts))

        def row(label: int) -> list[Inline]:
            share = f"{100 * counts[label + 1] / len(labels):.3g}%"
            if label < 0:
                return [label, "no convergence", share, ""]
            root = writing.point([decimals.shown(entry, 12) for entry in np.ravel(self.roots[label]).tolist()])
            return [label, root, share, f"{totals[label + 1] / counts[label + 1]:.1f}"]

        largest = sorted(np.argsort(-counts[1:], kind="stable")[:_MAX_LISTED].tolist())
        rows: list[Any] = [
            *map(row, largest),
            *[None] * (len(largest) < len(self.roots)),
            *map(row, [-1] * bool(counts[0])),
        ]
        header: list[Inline] = ["label", "limit", "share of starts", "mean steps"]
        if self.problem.has_objective:
            header.append("kind")
            rows = [cells and [*cells, str(self.kinds[cells[0]]) if cells[0] >= 0 else ""] for cells in rows]
        grid = " × ".join(f"{len(axis):,}" for axis in self.axes)
        summary = f"Method {self.method!r} from {grid} starts, for at most {self.max_steps:,} steps each."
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
            "labels": self.labels.tolist(),
            "steps": self.steps.tolist(),
        }


def basins(
    problem: Any,
    region: Any,
    method: str | Method = "newton",
    size: int | tuple[int, int] = 500,
    *,
    max_steps: int | None = None,
    variables: Any = None,
    params: Any = None,
    **method_options: Any,
) -> Basins:
    """Run a method given by a formula from every point of a grid, in float64.

    `region` is two opposite corners: real numbers for an interval, complex ones for a rectangle in the plane, or two
    pairs for two variables. `size` is the number of starts along each side, or `(columns, rows)`. A formula that is
    not a problem yet stands for equations.
    """
    posed = (type(problem) if isinstance(problem, Problem) else Equations).of(problem, variables, params)
    formula = catalog.method_for(posed, method, method_options).suited_to(posed)
    if not has_map(formula):
        raise SymoptError(f"basins needs a method given by a formula, and {formula.name} chooses its steps as it runs.")
    axes = _axes(posed, region, size)
    is_complex = len(axes) > len(posed.variables)
    model = Model.of(posed)
    if (is_complex and not calculus.is_analytic(posed.statement.expressions)) or (model.is_complex and not is_complex):
        raise SymoptError("A complex region needs an analytic formula, and a complex formula needs a complex region.")
    limit = (
        (2000 if formula.is_linear else 200)
        if max_steps is None
        else min(options.whole(1)("max_steps", max_steps), 2**31 - 1)
    )
    stepper = posed.cached(f"_basins {is_complex} {limit}", dict)
    if formula not in stepper:
        stepper[formula] = _Stepper(model, formula, is_complex, limit)
    labeller = _Labeller(model, is_complex, max(float(np.ptp(axis)) for axis in axes))
    labels, steps = _sweep(axes, stepper[formula], labeller)
    result = Basins(posed, formula, axes, labeller.roots, labeller.kinds, labels, steps, limit, labeller.unchecked)
    return _in_order(result)


def _axes(problem: Problem, region: Any, size: Any) -> tuple[Vector, ...]:
    variables = len(problem.variables)
    if variables > 2:
        raise SymoptError(f"basins works in one or two variables, not {variables}.")
    is_nested = not isinstance(region, str) and np.iterable(region) and all(np.ndim(corner) == 1 for corner in region)
    numbers = read_numbers(
        [entry for corner in region for entry in corner] if is_nested else region, "region", warn=False
    )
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
    if len(counts) != len(sides) or np.prod(counts, dtype=float) > MAX_STARTS:
        raise SymoptError(f"size is one number, or one for each side, and gives at most {MAX_STARTS:,} starts.")
    return tuple(np.linspace(low, high, count) for (low, high), count in zip(sides, counts, strict=True))


class _Stepper:
    """The method as kernels. Its state is the iterate, the memory, and last the squared length of the last step."""

    def __init__(self, model: Model, method: Formula, is_complex: bool, max_steps: int) -> None:
        size, groups = model.size, 1 + len(method.memory)
        self.is_complex, self._is_linear = is_complex, method.is_linear
        f = Tracer(model, size)
        first = np.concatenate(f.bind(method).initial_state(f, f.inputs))
        self._first = Kernel(f.graph, [entry.node for entry in first]).in_float64(is_complex) if method.memory else None
        f = Tracer(model, size * groups + 1)
        state = f.inputs[:-1]
        following = np.concatenate(f.bind(method).advance(f, np.split(state, groups)))
        length = f.squared_norm(following - state, is_complex)
        settled = length.apply("less", (f.squared_norm(state[:size], is_complex) + 1) * f.constant(_SETTLED**2)[0])
        outputs = [entry.node for entry in (*following, length, settled)]
        self.iteration = Iteration(Kernel(f.graph, outputs).in_float64(is_complex), max_steps)

    def __call__(self, coordinates: list[Vector]) -> tuple[list[Vector], Vector, Vector]:
        """The coordinates of the last iterates, which of them came to rest, and their steps."""
        count = len(coordinates[0])
        starts: Sequence[Vector] = coordinates
        if self._first is not None:
            points = [coordinates[0] + 1j * coordinates[1]] if self.is_complex else coordinates
            starts = self._first.real_parts(list(self._first.on_batch(points, count)))
        ends = self.iteration([*starts, *[np.full(count, np.inf)] * (1 + self.is_complex)])
        at_rest = ends.endings == SETTLED
        doubtful = np.flatnonzero(ends.endings == FAILED if self._is_linear else ~at_rest)
        scale = np.max([np.abs(part[doubtful]) for part in ends.states[: len(coordinates)]], axis=0) + 1
        at_rest[doubtful] = np.sqrt(ends.states[-1 - self.is_complex][doubtful]) < _NOISY * scale
        return list(ends.states[: len(coordinates)]), at_rest, ends.steps


class _Labeller:
    """Groups end points, and has each group checked for being at a solution: a method may also rest elsewhere."""

    def __init__(self, model: Model, is_complex: bool, extent: float) -> None:
        self._model, self._arithmetic, self._unit = model, Float64(is_complex), min(1.0, extent)
        self.roots: list[Any] = []
        self.kinds: list[Kind | None] = []
        self.unchecked = 0
        self._lock = threading.Lock()
        self._groups: list[tuple[Vector, float, int]] = []

    def __call__(self, ends: list[Vector], at_rest: Vector) -> Vector:
        labels = np.full(len(at_rest), -1, np.int32)
        pending, positions, group = at_rest, None, 0
        while remaining := np.count_nonzero(pending):
            if 8 * remaining < len(pending):
                kept = np.flatnonzero(pending)
                ends, positions, pending = (
                    [end[kept] for end in ends],
                    kept if positions is None else positions[kept],
                    pending[kept],
                )
            with self._lock:
                if group == MAX_SEARCHES:
                    self.unchecked += int(remaining)
                    break
                if group == len(self._groups):
                    self._groups.append(self._search(np.array([end[pending.argmax()] for end in ends])))
            centre, radius, label = self._groups[group]
            inside = pending.copy()
            for end, middle in zip(ends, centre, strict=True):
                inside &= (end >= middle - radius) & (end <= middle + radius)
            if positions is None:
                labels += inside * np.int32(label + 1)
            else:
                labels[positions[inside]] = label
            pending, group = pending ^ inside, group + 1
        return labels

    def _search(self, end: Vector) -> tuple[Vector, float, int]:
        arithmetic, locator = self._arithmetic, Locator(self._model, self._arithmetic)
        scale = max(self._unit, np.abs(end).max())
        with arithmetic.working():
            limit = locator.limit_near(end.view(arithmetic.dtype), precise=True)
        root = None if limit is None else arithmetic.vector([arithmetic.from_ball(entry) for entry in limit.point])
        if limit is None or root is None or not (distance := np.abs(root.view(float) - end).max()) <= 1e-2 * scale:
            return end, 1e-7 * scale, -1
        known = [k for k, other in enumerate(self.roots) if np.abs(root - other).max() <= 1e-13 * scale]
        if not known:
            self.roots.append(root)
            self.kinds.append(
                locator.shape(limit).kind if self._model.task.has_objective and not arithmetic.is_complex else None
            )
        return root.view(float), max(4 * distance, 1e-11 * scale), known[0] if known else len(self.roots) - 1


def _sweep(axes: tuple[Vector, ...], stepper: _Stepper, labeller: _Labeller) -> tuple[Vector, Vector]:
    shape = tuple(len(axis) for axis in reversed(axes))
    labels, steps = np.empty(shape, np.int32), np.empty(shape, np.int32)
    rows = max(1, _CHUNK // labels[0].size)
    stepper.iteration.expect(labels.size)

    def fill(first: int, last: int) -> int:
        part = slice(first, last)
        ends, at_rest, counts = stepper([grid.ravel() for grid in np.meshgrid(*axes[:-1], axes[-1][part], copy=False)])
        labels[part], steps[part] = (array.reshape(labels[part].shape) for array in (labeller(ends, at_rest), counts))
        progress.done += len(counts)
        return len(counts)

    with Progress("basins", labels.size, "starts") as progress:
        engine.in_parallel(fill, shape[0], rows, rows)
    return labels, steps


def _in_order(result: Basins) -> Basins:
    """With the roots sorted, so that labels do not depend on the order in which they were met."""
    order = sorted(range(len(result.roots)), key=lambda k: result.roots[k].view(float).tolist())
    renamed = np.append(np.argsort(order), -1).astype(np.int32)
    labels = result.labels.reshape(-1)

    def rename(first: int, last: int) -> int:
        labels[first:last] = renamed.take(labels[first:last])
        return last - first

    engine.in_parallel(rename, len(labels), 4 * _CHUNK, 2 * _CHUNK)
    roots = [result.roots[k].item() if result.problem.is_scalar else result.roots[k] for k in order]
    return dataclasses.replace(result, roots=roots, kinds=[result.kinds[k] for k in order])
