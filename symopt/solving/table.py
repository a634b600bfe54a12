"""The digit table: each iterate with its correct digits marked, its error, and the order that it shows."""

from __future__ import annotations

import math
from collections.abc import Sequence
from typing import TYPE_CHECKING, Any

import sympy as sp

from symopt.arithmetic import Float64, decimals
from symopt.document import Block, Document, Inline, Paragraph, Presentable, Table
from symopt.methods import options
from symopt.solving import digit_marks

if TYPE_CHECKING:
    from symopt.solving.run import Run

_MAX_COMPONENTS = 4
_FRACTION_DIGITS = (16, 5000)
"""The least and the most decimals that a fraction is shown with."""


class DigitTable(Presentable):
    def __init__(self, run: Run, rows: int | None) -> None:
        self._run, self._rows = run, None if rows is None else options.whole(2)("rows", rows)

    def _step(self, index: int) -> int:
        return index if self._run.has_history or not index else self._run.steps

    def unabridged(self) -> Document:
        return DigitTable(self._run, None).document()

    def document(self) -> Document:
        run = self._run
        variables = run.problem.variables
        shown = range(
            len(variables) if len(variables) <= _MAX_COMPONENTS or self._rows is None else _MAX_COMPONENTS - 1
        )
        has_fractions = run.arithmetic.is_exact
        has_decimals = not has_fractions or len(variables) == 1
        has_limit = run.accuracy.limit is not None
        orders = run.accuracy.local_orders(run.accuracy.log2_errors)
        more = ["…"] * (len(shown) < len(variables))

        def row(index: int) -> list[Inline]:
            x = run.outcome.iterates[index]
            cells: list[Inline] = [self._step(index)]
            cells += [sp.Rational.from_coprime_ints(x[i].numerator, x[i].denominator) for i in shown if has_fractions]
            cells += [self._marked(index, i) for i in shown if has_decimals]
            if not has_limit:
                return [
                    *cells,
                    *more,
                    digit_marks.size_of(run.accuracy.log2_steps[index - 1]) if index and run.has_history else "",
                ]
            digits, order = run.correct_digits[index], orders[index]
            accuracy: list[Inline] = [decimals.shown(run.errors[index], 2), digits if digits < math.inf else "all"]
            return [*cells, *more, *accuracy, "" if order is None else digit_marks.fixed(order)]

        header: list[Inline] = [
            "step",
            *(variables[i] for i in shown),
            *["decimal"] * (has_fractions and has_decimals),
            *more,
        ]
        header += ["error", "digits", "order"] if has_limit else ["step length"]
        count, most = len(run.outcome.iterates), self._rows
        indices: Sequence[int | None] = range(count)
        if most is not None and count > most:
            indices = [*range(most // 2), None, *range(count - (most - most // 2), count)]
        return Document(
            "", [Table(header, [None if index is None else row(index) for index in indices]), *self._notes()]
        )

    def _notes(self) -> list[Block]:
        run, errors = self._run, self._run.accuracy.log2_errors
        if not isinstance(run.arithmetic, Float64) or errors is None or not run.has_history:
            return []
        first = next((step for step, error in enumerate(errors) if error <= run.accuracy.floor), None)
        if first is None or (all(error == -math.inf for error in errors[first:]) and first < 3):
            return []
        return [
            Paragraph(f"From step {first} on, the error is at float64's rounding floor and says nothing of the method.")
        ]

    def _marked(self, index: int, component: int) -> Any:
        run, limit = self._run, self._run.accuracy.limit
        value, digits = run.outcome.iterates[index][component], run.digits
        if run.arithmetic.is_exact:
            least, most = _FRACTION_DIGITS
            digits = int(
                min(most, max([least, *(d + 4 for d in run.correct_digits if d is not None and d < math.inf)]))
            )
        return digit_marks.marked(value, None if limit is None else limit.point[component], digits)

    def to_dict(self) -> dict[str, Any]:
        run = self._run.to_dict()
        orders = self._run.accuracy.local_orders(self._run.accuracy.log2_errors)
        columns = zip(run["iterates"], run["errors"], run["correct_digits"], orders, strict=True)
        rows = [
            {
                "step": self._step(index),
                "iterate": x,
                "error": error,
                "correct_digits": digits,
                "order": decimals.decimal_text(order, 6),
            }
            for index, (x, error, digits, order) in enumerate(columns)
        ]
        return {"format": 1, "rows": rows}
