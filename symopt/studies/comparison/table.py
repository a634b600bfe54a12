"""Several methods on one problem."""

from __future__ import annotations

import functools
import math
from dataclasses import dataclass
from typing import TYPE_CHECKING, Any

from symopt.arithmetic import balls, decimals
from symopt.document import Block, Document, Inline, Math, Paragraph, Table
from symopt.errors import SymoptError
from symopt.methods import Status
from symopt.problems import writing
from symopt.solving import Run, digit_marks
from symopt.studies.comparison.jobs import Failure, Study, seeks_zero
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
        return {label: run for label, run in zip(self.labels, self.runs, strict=True) if isinstance(run, Run)}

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
        measures = ["last_step", *["residual"] * seeks_zero(self.problem), "order", *["rate"] * has_rate]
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
        is_marked = self.cells and self.cells[0].job.digits and seeks_zero(self.problem)
        if floored := [label for label, run in self.made.items() if is_marked and _ends_at_floor(run)]:
            whose = "each method" if len(floored) == len(self.cells) else ", ".join(floored)
            sentences.append(f"The residual of {whose} is set by the working precision, not by the method.")
        return [Paragraph(" ".join(sentences))] if sentences else []

    def limits(self) -> list[tuple[Math, list[str]]]:
        """Where the runs lead, each with its labels: a method that found another solution is not in the same race."""
        groups: list[tuple[Limit, list[str]]] = []
        for label, run in self.made.items():
            if (limit := run.accuracy.limit) is not None:
                with balls.precision(256):
                    same = [labels for known, labels in groups if _coincide(known, limit)]
                if same:
                    same[0].append(label)
                else:
                    groups.append((limit, [label]))
        return [
            (writing.point([decimals.shown(balls.to_mpmath(x, 96), 12) for x in balls.midpoints(limit.point)]), labels)
            for limit, labels in groups
        ]

    def _limits(self) -> list[Block]:
        limits = self.limits()
        whose = ("" if len(labels) == len(self.cells) else f" of {', '.join(labels)}" for _, labels in limits)
        return [Paragraph(f"The limit{of} is ", point, ".") for of, (point, _) in zip(whose, limits, strict=True)]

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
