"""Several methods on one problem, as papers print them."""

from __future__ import annotations

import contextlib
import functools
import math
from collections.abc import Mapping, Sequence
from dataclasses import dataclass
from typing import TYPE_CHECKING, Any

from symopt.arithmetic import balls, decimals
from symopt.compiler import constants
from symopt.document import Block, Document, Inline, Paragraph, Table
from symopt.errors import SymoptError
from symopt.methods import Method, Status
from symopt.problems import Problem, writing
from symopt.reading import read_digits, read_number, read_numbers
from symopt.solving import Run, digit_marks
from symopt.studies.comparison.arguments import label_methods, pose_for
from symopt.studies.comparison.jobs import Cell, Failure, Job, Study, raise_if_all_refused
from symopt.studies.comparison.side_by_side import SideBySide
from symopt.theory.convergence import efficiency_index
from symopt.verification import Limit

if TYPE_CHECKING:
    from matplotlib.axes import Axes


@dataclass(frozen=True, repr=False, eq=False)
class Comparison(Study):
    """Methods on one problem from one start. `comparison["newton"]` is the run with that label."""

    notes: tuple[str, ...] = ()

    @property
    def labels(self) -> list[str]:
        return [cell.job.label for cell in self.cells]

    def __getitem__(self, key: str | int) -> Run | Failure:
        if isinstance(key, str) and key not in self.labels:
            raise SymoptError(f"No run is labelled {key!r}. The labels are: {', '.join(self.labels)}.")
        return self.runs[self.labels.index(key) if isinstance(key, str) else key]

    @property
    def made(self) -> dict[str, Run]:
        """The runs by label, without those that raised an error."""
        return {cell.job.label: cell.run for cell in self.cells if isinstance(cell.run, Run)}

    @functools.cached_property
    def efficiency_indices(self) -> list[float | None]:
        """p^(1/d) for each method of order p that takes d evaluations a step."""
        return [efficiency_index(run.method) if isinstance(run, Run) else None for run in self.runs]

    def side_by_side(self, rows: int | None = 30) -> SideBySide:
        """The iterates, a column a method, with correct digits marked. Past `rows` the middle is left out."""
        if rows is not None and rows < 2:
            raise SymoptError(f"A table has at least 2 rows, not {rows}.")
        return SideBySide(self.made, rows)

    def plot(self, kind: str | None = None, *, ax: Axes | None = None) -> Axes:
        """Draw every run's `errors`, its correct `digits`, or in two variables its `path`."""
        from symopt.plotting import plot_comparison

        return plot_comparison(self, kind, ax)

    def records(self) -> list[dict[str, Any]]:
        pairs = zip(super().records(), self.efficiency_indices, strict=True)
        return [record | {"efficiency_index": index} for record, index in pairs]

    def document(self) -> Document:
        has_rate = any(cell.measures.get("rate") for cell in self.cells)
        measures = ["last_step", "residual", "order", *["rate"] * has_rate]
        header = ["method", "steps", "evaluations", *(name.replace("_", " ") for name in measures)]
        rows: list[list[Inline]] = [
            [
                cell.job.label,
                *("" if count is None else count for count in (cell.run.steps, cell.run.evaluations)),
                *cell.shown(*measures),
                "" if index is None else digit_marks.fixed(index, 3),
                cell.verdict,
            ]
            for cell, index in zip(self.cells, self.efficiency_indices, strict=True)
        ]
        blocks = [*writing.statement(self.problem), *map(Paragraph, self.notes)]
        blocks += [Table([*header, "efficiency index", "status"], rows), *self._limits(), *self._legend()]
        blocks += [Paragraph(f"{cell.job.label}: {cell.run.message}") for cell in self.cells if not cell.run.success]
        return Document("Methods compared", [*blocks, *self.interruption()])

    def _legend(self) -> list[Block]:
        """What a reader could mistake in the table."""
        sentences = []
        if any(self.efficiency_indices):
            sentences.append(
                "The order is measured; the efficiency index is that of the method at a regular solution"
                + ", with a whole vector or matrix as one evaluation" * (len(self.problem.variables) > 1)
                + "."
            )
        if (floored := [label for label, run in self.made.items() if _ends_at_floor(run)]) and self.cells[0].job.digits:
            whose = "each method" if len(floored) == len(self.cells) else ", ".join(floored)
            sentences.append(f"The residual of {whose} is set by the working precision, not by the method.")
        return [Paragraph(" ".join(sentences))] if sentences else []

    def _limits(self) -> list[Block]:
        """Where the runs ended: a method that found another solution is not in the same race."""
        groups: list[tuple[Limit, list[str]]] = []
        for label, run in self.made.items():
            if run.status is Status.CONVERGED and (limit := run.accuracy.limit) is not None:
                with balls.precision(256):
                    same = [labels for known, labels in groups if _coincide(known, limit)]
                if same:
                    same[0].append(label)
                else:
                    groups.append((limit, [label]))
        blocks: list[Block] = []
        for limit, labels in groups:
            entries = [decimals.shown(balls.to_mpmath(entry, 96), 12) for entry in balls.midpoints(limit.point)]
            subject = f"The limit of {', '.join(labels)}" if len(groups) > 1 else "The limit"
            blocks.append(Paragraph(f"{subject} is ", writing.point(entries), "."))
        return blocks

    def to_dict(self) -> dict[str, Any]:
        data = super().to_dict()
        for cell, row, index in zip(self.cells, data["runs"], self.efficiency_indices, strict=True):
            row["efficiency_index"] = decimals.decimal_text(index, 6)
            row["iterates"] = decimals.decimal_text(getattr(cell.run, "iterates", None), cell.job.digits)
            data |= {"digits": cell.job.digits, "exact": cell.job.settings["exact"]}
        return data


def _ends_at_floor(run: Run) -> bool:
    errors = run.accuracy.log2_errors if run.status is Status.CONVERGED else None
    return errors is not None and -math.inf < errors[-1] <= run.accuracy.floor


def _coincide(first: Limit, second: Limit) -> bool:
    apart = balls.magnitude(first.point - second.point)
    return apart <= max(first.error + 4, second.error + 4, first.scale - 60)


def compare(
    problem: Any,
    x0: Any,
    methods: Any,
    *,
    task: str | None = None,
    digits: int | None = None,
    exact: bool = False,
    tol: Any = None,
    max_steps: int | None = None,
    variables: Any = None,
    params: Any = None,
    **method_options: Any,
) -> Comparison:
    """Run several methods from one start. One that fails, even with an exception, loses no other.

    Args:
        problem: a problem, whose class sets the task. A bare formula stands for equations, unless the methods call for
            another task, as those for minimizing do.
        x0: the start. Given two points in one variable, a method that takes one starts halfway between them.
        methods: names, method objects, formulas as text or `(method, options)` pairs; or a mapping from labels to them.
        task: "solve", "minimize", "fixed_point" or "least_squares".
        **method_options: for the methods that have no value for them, or else for all that take them.
    """
    labelled = label_methods(methods, method_options)
    posed = pose_for(problem, labelled, task, variables, params)
    precision = None if digits is None else read_digits(digits)
    settings = {"exact": exact, "tol": tol, "max_steps": max_steps}
    starts = _starts(posed, x0, labelled)
    jobs = [Job(posed, starts[label], label, method, {}, precision, settings) for label, method in labelled.items()]
    cells = Job.run_all(jobs, "compare")
    raise_if_all_refused([cell.run for cell in cells])
    return Comparison(posed, cells, len(jobs), _setting(cells))


def _starts(problem: Problem, x0: Any, methods: Mapping[str, Method | Failure | None]) -> dict[str, Any]:
    single = [label for label, method in methods.items() if isinstance(method, Method) and 2 not in method.starts]
    starts = dict.fromkeys(methods, x0)
    if len(problem.variables) == 1 and len(single) < len(methods):
        with contextlib.suppress(SymoptError):
            if len(ends := read_numbers(x0, "start", warn=False)) == 2:
                starts |= dict.fromkeys(single, sum(ends) / 2)
    return starts


def _setting(cells: Sequence[Cell]) -> tuple[str, ...]:
    """The task, the start, the precision and the tolerance, in a sentence."""
    runs = [cell.run for cell in cells if isinstance(cell.run, Run)]
    if not runs:
        return ()
    run, tol = runs[0], cells[0].job.settings["tol"]
    starts = dict.fromkeys(" and ".join(decimals.brief(x, 12) for x in run.starts) for run in runs)
    where = ", or for a method that takes one point from ".join(sorted(starts, key=lambda text: " and " not in text))
    arithmetic = f"{run.digits:,} digits" if run.digits else "exact fractions" if run.arithmetic.is_exact else "float64"
    stop = "" if tol is None else f", until a step is at most {decimals.decimal_text(_as_number(tol), 6)}"
    doing = "Minimizing" if run.problem.has_objective else "Solving"
    return (f"{doing} from {where}, in {arithmetic}{stop}.",)


def _as_number(tol: Any) -> Any:
    with balls.precision(96):
        return constants.enclosure(read_number(tol, "tol", warn=False))()
