"""What the theorems share: hypotheses that hold or fail, and the table of a run beside its bounds."""

from __future__ import annotations

from abc import abstractmethod
from collections.abc import Sequence
from dataclasses import dataclass
from typing import Any, Self

import mpmath

from symopt import rendering
from symopt.arithmetic import balls, decimals
from symopt.arithmetic.balls import Ball, Balls
from symopt.document import Block, Document, Inline, Paragraph, Presentable, Table, Tex, abridged
from symopt.errors import SymoptError, described
from symopt.problems import Problem, writing
from symopt.solving import Run
from symopt.storage import stored

ERROR, NEXT_ERROR = Tex("e_{k}", "eₖ"), Tex("e_{k+1}", "eₖ₊₁")
_MAX_ROWS = 30
_SHOWN_DIGITS = 4
_SHOWN_SLACK = 1 + 10.0**-_SHOWN_DIGITS
_KEPT_BITS = 64
_KNOWN_BITS = 20
"""The digits shown, and two more."""
_CLEAR_BITS = 14
"""This far above the run's floor, rounding does not reach the digits that are shown."""


@stored
@dataclass(frozen=True)
class Hypothesis:
    name: str
    holds: bool | None
    """`None` if it could be neither shown nor refuted."""
    finding: tuple[Inline, ...]

    @property
    def text(self) -> str:
        return " ".join(rendering.text(Document("", [Paragraph(*self.finding)])).split())


@stored
@dataclass(frozen=True)
class Column:
    """A value for each step, as an `mpf` or `None`. A column that `bounds` another names its key."""

    key: str
    header: Inline
    values: list[mpmath.mpf | None]
    bounds: str | None = None

    @staticmethod
    def of(key: str, header: Inline, values: Sequence[Ball | None], bounds: str | None = None) -> Column:
        """A value that is not known to the digits shown is left out."""
        kept = [
            balls.to_mpmath(value, _KEPT_BITS)
            if value is not None and value.is_finite() and value.rel_accuracy_bits() > _KNOWN_BITS
            else None
            for value in values
        ]
        return Column(key, header, kept, bounds)


def error_columns(errors: Sequence[Ball], bounds: Sequence[Ball | None]) -> list[Column]:
    return [Column.of("error", ERROR, errors), Column.of("error_bound", "bound", bounds, "error")]


class Theorem(Presentable):
    """A theorem applied to a problem. With a run, `rows` has each step's figures beside their bounds."""

    title: str
    _left_out = 0
    """How many of the run's iterates have no row."""

    def __init__(self, problem: Problem, hypotheses: Sequence[Hypothesis], columns: Sequence[Column] = ()) -> None:
        self.problem, self.hypotheses, self.columns = problem, tuple(hypotheses), tuple(columns)

    def beside(self, run: Run | None) -> Self:
        self._left_out = 0 if run is None else len(run.outcome.iterates) - len(self.rows)
        return self

    @property
    def holds(self) -> bool:
        """Whether every hypothesis does."""
        return all(hypothesis.holds for hypothesis in self.hypotheses)

    @property
    def reason(self) -> str:
        """The hypotheses that fail or could not be shown."""
        return " ".join(hypothesis.text for hypothesis in self.hypotheses if not hypothesis.holds)

    @property
    def rows(self) -> list[dict[str, Any]]:
        keys = [column.key for column in self.columns]
        lines = zip(*(column.values for column in self.columns), strict=True)
        return [{"step": step, **dict(zip(keys, line, strict=True))} for step, line in enumerate(lines)]

    @property
    def violations(self) -> list[int]:
        """The steps at which a figure exceeds its bound by more than the digits shown."""
        pairs = [(column.bounds, column.key) for column in self.columns if column.bounds]
        return [
            row["step"]
            for row in self.rows
            if any(None not in (row[own], row[bound]) and row[own] > _SHOWN_SLACK * row[bound] for own, bound in pairs)
        ]

    @abstractmethod
    def statement(self) -> list[Block]:
        """The theorem in general."""

    @abstractmethod
    def conclusion(self) -> list[Block]:
        """What follows for this problem, if the theorem holds."""

    @abstractmethod
    def figures(self) -> dict[str, object]:
        """The theorem's own entries of `to_dict`."""

    def document(self) -> Document:
        return self._document(_MAX_ROWS)

    def unabridged(self) -> Document:
        return self._document(len(self.rows))

    def _document(self, most: int) -> Document:
        blocks = [*writing.statement(self.problem), *self.statement()]
        labels = {True: "", False: " So a hypothesis fails.", None: " So a hypothesis is not established."}
        blocks += [Paragraph(*hypothesis.finding, labels[hypothesis.holds]) for hypothesis in self.hypotheses]
        blocks += self.conclusion() if self.holds else [Paragraph("The theorem gives no guarantee here.")]
        return Document(self.title, [*blocks, *self._table(most)])

    def _table(self, most: int) -> list[Block]:
        def line(step: int) -> list[Inline]:
            values = (column.values[step] for column in self.columns)
            return [step, *("" if value is None else decimals.shown(value, _SHOWN_DIGITS) for value in values)]

        lines = [None if step is None else line(step) for step in abridged(range(len(self.rows)), most)]
        if not lines:
            return []
        blocks: list[Block] = [Table([Tex("k", "k"), *(column.header for column in self.columns)], lines)]
        if self.violations:
            blocks.append(Paragraph(f"A bound is exceeded, first at step {self.violations[0]}."))
        elif any(value is not None for column in self.columns if column.bounds for value in column.values):
            rest = " The later iterates are too near the rounding floor to compare." * (self._left_out > 0)
            blocks.append(Paragraph(f"Every step listed keeps to its bounds.{rest}"))
        return blocks

    def to_dict(self) -> dict[str, Any]:
        return {
            "format": 1,
            "problem": self.problem.to_dict(),
            "holds": self.holds,
            "reason": self.reason or None,
            "hypotheses": [{"name": h.name, "holds": h.holds, "finding": h.text} for h in self.hypotheses],
            **self.figures(),
            "rows": [
                {key: value if key == "step" else decimals.decimal_text(value, 15) for key, value in row.items()}
                for row in self.rows
            ],
        }


def require_history(run: object, caller: str) -> Run:
    if not isinstance(run, Run):
        raise SymoptError(f"{caller} takes a run, such as minimize returns, not {described(run)}.")
    if not run.has_history:
        raise SymoptError("The bounds are set beside the iterates. Run again without history=False.")
    return run


def clear_iterates(run: Run, solution: Balls) -> tuple[list[Balls], list[Ball]]:
    """The iterates and their distances from a solution, up to the first that is too near it to say anything."""
    accuracy = run.accuracy
    floor = accuracy.floor + _CLEAR_BITS
    points: list[Balls] = []
    errors: list[Ball] = []
    for point in accuracy.points:
        error = balls.to_ball(accuracy.finer.norm(point - solution))
        if points and (not balls.log2(error) > floor or errors[-1].is_zero()):
            break
        points.append(point)
        errors.append(error)
    return points, errors
