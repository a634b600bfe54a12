"""Several methods on several functions, as papers print them."""

from __future__ import annotations

import dataclasses
import functools
import itertools
import re
from dataclasses import dataclass
from typing import TYPE_CHECKING, Any

import sympy as sp

from symopt.arithmetic import balls, decimals
from symopt.document import Block, Document, Inline, Paragraph, Table, Tex
from symopt.errors import SymoptError
from symopt.methods import Status
from symopt.problems import Problem, writing
from symopt.solving import Run
from symopt.studies.comparison.columns import AT_FLOOR, BY_ITERATION, Layout, Size, Value
from symopt.studies.comparison.jobs import Cell, Failure
from symopt.studies.comparison.table import Comparison

if TYPE_CHECKING:
    from matplotlib.axes import Axes

_ROWS_ON_A_PAGE = 32


@dataclass(frozen=True, repr=False, eq=False)
class PaperTable(Comparison):
    """`table["f1"]` is the comparison on one function, and `table["f1", "newton"]` one of its runs."""

    functions: dict[str, Comparison] = dataclasses.field(default_factory=dict)
    layout: Layout = dataclasses.field(default_factory=Layout)

    @property
    def _is_single(self) -> bool:
        return len(self.functions) == 1

    @property
    def _names(self) -> list[str]:
        """The function of each cell."""
        return [name for name, part in self.functions.items() for _ in part.cells]

    @property
    def labels(self) -> list[str]:
        pairs = zip(self._names, super().labels, strict=True)
        return [label if self._is_single else f"{name}: {label}" for name, label in pairs]

    def __getitem__(self, key: str | int | tuple[str, str]) -> Run | Failure | Comparison:  # type: ignore[override]
        if isinstance(key, tuple):
            return self._function(key[0])[key[1]]
        if isinstance(key, int) or key in self.labels or (self._is_single and key not in self.functions):
            return super().__getitem__(key)
        return self._function(key)

    def _function(self, name: str) -> Comparison:
        if name not in self.functions:
            raise SymoptError(f"No function is labelled {name!r}. The labels are: {', '.join(self.functions)}.")
        return self.functions[name]

    def plot(self, kind: str | None = None, *, ax: Axes | None = None) -> Axes:
        if not self._is_single:
            raise SymoptError(f"A picture shows one function, and this table has {len(self.functions)}.")
        return super().plot(kind, ax=ax)

    @functools.cached_property
    def _values(self) -> list[dict[str, list[Value]]]:
        columns = dict.fromkeys([*self.layout.columns, "status"])
        return [{name: self.layout.values(name, cell) for name in columns} for cell in self.cells]

    def _columns(self) -> list[str]:
        """A run that failed is always marked. One that was held to a few steps, as papers do, has not failed."""
        return list(dict.fromkeys([*self.layout.columns, *["status"] * any(map(_has_failed, self.cells))]))

    def _header(self) -> list[Inline]:
        problems = [part.problem for part in self.functions.values()]
        variables, functions = max(len(problem.variables) for problem in problems), set(map(_vanishing, problems))
        function = functions.pop() if len(functions) == 1 else ("F(#)", "F(#)")
        return [
            "method",
            *(text for name in self._columns() for text in self.layout.headings(name, variables, function)),
        ]

    def _rows(self, layout: Layout) -> list[list[Inline]]:
        columns = self._columns()
        return [
            [cell.job.label, *(layout.shown(name, value) for name in columns for value in values[name])]
            for cell, values in zip(self.cells, self._values, strict=True)
        ]

    def _pages(self) -> list[Block]:
        """The rows under their functions, in parts that fit a page, cut between functions if they can be."""
        pending, header = iter(self._rows(self.layout)), self._header()
        rows: list[list[Inline]] = []
        for name, part in self.functions.items():
            rows += [*[[_label(name)]] * (not self._is_single), *itertools.islice(pending, len(part.cells))]
        group = self.planned // len(self.functions) + 1
        length = _ROWS_ON_A_PAGE // group * group or _ROWS_ON_A_PAGE
        return [Table(header, rows[k : k + length], is_whole=True) for k in range(0, len(rows), length)]

    def _problems(self) -> Table:
        rows: list[list[Inline]] = []
        for name, part in self.functions.items():
            starts = max((run.starts for run in part.made.values()), key=len, default=[])
            points = [writing.point([decimals.shown(entry, 12) for entry in start.tolist()]) for start in starts]
            formulas = part.problem.formulas
            text: Inline = writing.listed(formulas) if writing.is_printable(formulas) else "too long to print"
            limits = [point for point, _ in part.limits()]
            rows.append(
                [_label(name), text, *(writing.listed(listed) if listed else "" for listed in (points, limits))]
            )
        return Table(["", "function", Tex("x_{0}", "x₀"), Tex(r"\alpha", "α")], rows, is_whole=True)

    def document(self) -> Document:
        notes = [*self.notes]
        if self.layout.is_short:
            notes.append("A(−h) stands for A times 10 to the power −h.")
        if any(isinstance(v, Size) and v.is_at_floor for row in self._values for v in itertools.chain(*row.values())):
            notes.append(f"An entry marked {AT_FLOOR} is set by the working precision, not by the method.")
        blocks: list[Block] = [self._problems(), Paragraph(" ".join(notes)), *self._pages()]
        for name, part in self.functions.items():
            blocks += [Paragraph(f"{name}: {note}.") for note in part.problem.statement.notes]
            if len(limits := part.limits()) > 1:
                blocks += [
                    Paragraph(f"On {name}, the limit of {', '.join(labels)} is ", x, ".") for x, labels in limits
                ]
        pairs = zip(self.labels, self.cells, strict=True)
        blocks += [Paragraph(f"{label}: {cell.run.message}") for label, cell in pairs if _has_failed(cell)]
        return Document("", [*blocks, *self.interruption()])

    def unabridged(self) -> Document:
        rows = zip(self._names, self._rows(dataclasses.replace(self.layout, is_short=False)), strict=True)
        return Document("", [Table(["function", *self._header()], [[name, *row] for name, row in rows])])

    def _entries(self) -> list[dict[str, object]]:
        """For each run its function and its columns, with sizes as mpmath numbers and `None` at the rounding floor."""

        def number(value: Value) -> object:
            if not isinstance(value, Size):
                return value
            size = None if value.is_at_floor else decimals.from_log2(value.log2)
            return None if size is None else balls.to_mpmath(size, 53)

        own = [name for name in self.layout.columns if name in (*BY_ITERATION, "coc", "acoc", "time")]
        return [
            {"function": function}
            | {name: list(map(number, row[name])) if name in BY_ITERATION else row[name][0] for name in own}
            for function, row in zip(self._names, self._values, strict=True)
        ]

    def records(self) -> list[dict[str, Any]]:
        return [entries | record for entries, record in zip(self._entries(), super().records(), strict=True)]

    def to_dict(self) -> dict[str, Any]:
        data = super().to_dict()
        for row, entries in zip(data["runs"], self._entries(), strict=True):
            row |= {name: v if isinstance(v, str) else decimals.decimal_text(v, 6) for name, v in entries.items()}
        if not self._is_single:
            del data["problem"]
        return data | {"functions": {name: part.problem.to_dict() for name, part in self.functions.items()}}


def _has_failed(cell: Cell) -> bool:
    run = cell.run
    if isinstance(run, Run) and run.status is Status.MAX_STEPS and cell.job.settings["max_steps"] is not None:
        return run.accuracy.limit is None
    return not run.success


def _label(name: str) -> Inline:
    return sp.Symbol(name) if re.fullmatch("[A-Za-z][0-9]*", name) else name


def _vanishing(problem: Problem) -> tuple[str, str]:
    is_scalar = len(problem.variables) == 1
    if problem.has_objective:
        return ("f'(#)", "f'(#)") if is_scalar else (r"\nabla f(#)", "∇f(#)")
    text = "G(#) - #" if problem.is_map else f"{problem.nouns.letter}(#)"
    return text, text
