"""The iterates of several runs in one table."""

from __future__ import annotations

from dataclasses import dataclass
from typing import Any

import sympy as sp

from symopt import rendering
from symopt.document import Document, Inline, Paragraph, Presentable, Table, abridged
from symopt.solving import Run, digit_marks

_MAX_COMPONENTS = 3


@dataclass(frozen=True, repr=False, eq=False)
class SideBySide(Presentable):
    """The iterates of several runs, each marked against its own limit."""

    runs: dict[str, Run]
    rows: int | None

    def unabridged(self) -> Document:
        return SideBySide(self.runs, None).document()

    def document(self) -> Document:
        steps = abridged(range(max((len(run.iterates) for run in self.runs.values()), default=0)), self.rows)
        header: list[Inline] = ["step"]
        columns = []
        for label, run in self.runs.items():
            variables = run.problem.variables
            for component, variable in enumerate(variables[: None if self.rows is None else _MAX_COMPONENTS]):
                header.append(label if len(variables) == 1 else f"{label}: {rendering.plain(variable)}")
                columns.append((run, component))
        rows = [None if k is None else [k, *(_iterate(run, k, i) for run, i in columns)] for k in steps]
        is_cut = len(columns) < sum(len(run.problem.variables) for run in self.runs.values())
        return Document("", [Table(header, rows), *[Paragraph("Further variables are left out.")] * is_cut])

    def csv(self) -> str:
        """The table as comma-separated values, with every row and digit."""
        return rendering.render(self, "csv")

    def to_dict(self) -> dict[str, Any]:
        return {"format": 1, "runs": {label: run.table().to_dict()["rows"] for label, run in self.runs.items()}}


def _iterate(run: Run, step: int, component: int) -> Inline:
    if step >= len(run.iterates):
        return ""
    value, limit = run.outcome.iterates[step][component], run.accuracy.limit
    if run.arithmetic.is_exact:
        return sp.Rational.from_coprime_ints(value.numerator, value.denominator)
    return digit_marks.marked(value, None if limit is None else limit.point[component], run.digits)
