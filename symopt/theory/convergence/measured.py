"""The order that a run shows, from its errors (COC) and from its steps (ACOC), beside the predicted one."""

from __future__ import annotations

import math
from collections.abc import Sequence
from typing import Any

from symopt.arithmetic import balls, decimals
from symopt.document import Block, Document, Equation, Inline, Math, Paragraph, Presentable, Table, Tex
from symopt.errors import SymoptError, described
from symopt.problems import writing
from symopt.solving import Run, digit_marks, orders
from symopt.theory.convergence.prediction import predicted

_MAX_ROWS = 30
_CLEAR_BITS = 12
"""An error this far above the rounding floor gives a constant with three digits."""
_NEARLY_WHOLE = 0.05
_COC = Tex(r"\frac{\ln(e_{k}/e_{k-1})}{\ln(e_{k-1}/e_{k-2})}", "ln(eₖ/eₖ₋₁)/ln(eₖ₋₁/eₖ₋₂)")
_ACOC = Tex(r"\frac{\ln(d_{k}/d_{k-1})}{\ln(d_{k-1}/d_{k-2})}", "ln(dₖ/dₖ₋₁)/ln(dₖ₋₁/dₖ₋₂)")


def measured_order(run: Run) -> MeasuredOrder:
    """The orders and the error constant that a run shows. Iterates at the rounding floor are left out."""
    if not isinstance(run, Run):
        raise SymoptError(f"measured_order takes a run, such as solve returns, not {described(run)}.")
    if not run.has_history:
        raise SymoptError("An order is measured from the iterates. Run again without history=False.")
    return MeasuredOrder(run)


class MeasuredOrder(Presentable):
    """`coc`, `acoc` and `constants` have an entry for each iterate above the floor, `None` where it is undefined."""

    def __init__(self, run: Run) -> None:
        self.run, self.predicted = run, predicted(run)
        self.order, self.rate = run.order, run.rate
        accuracy = run.accuracy
        self._errors = orders.above(accuracy.log2_errors or [], accuracy.floor)
        if accuracy.log2_errors is None:
            size = balls.magnitude(accuracy.points[-1])
            floor = -math.inf if run.arithmetic.is_exact else size - run.arithmetic.bits + 6
            self._steps = orders.above(accuracy.log2_steps, floor)
        else:
            self._steps = accuracy.log2_steps[: max(0, len(self._errors) - 1)]
        count = len(self._errors) if accuracy.log2_errors is not None else len(self._steps) + 1
        self.coc = _padded(orders.local_orders(self._errors), count)
        self.acoc = _padded([None, *orders.local_orders(orders.above(self._steps, -math.inf))], count)
        self._power = self._exponent()
        self._ratios: list[float | None] = [None] * count
        if self._power is not None:
            self._ratios[1:] = [b - self._power * a for a, b in zip(self._errors, self._errors[1:], strict=False)]

    def __reduce__(self) -> tuple[type[MeasuredOrder], tuple[Run]]:
        return MeasuredOrder, (self.run,)

    def _exponent(self) -> float | None:
        """The p in eₖ/eₖ₋₁ᵖ. The ratio is so sensitive to it that a measured order will do only if whole."""
        if not self._errors:
            return None
        if self.predicted is not None:
            return self.predicted.order
        if self.order is not None and abs(self.order - round(self.order)) <= _NEARLY_WHOLE:
            return round(self.order)
        return None

    @property
    def constants(self) -> list[float | None]:
        """eₖ/eₖ₋₁ᵖ for the predicted order p or, without one, the measured order if that is whole."""
        return [None if ratio is None else math.inf if ratio >= 1024 else 2.0**ratio for ratio in self._ratios]

    @property
    def constant(self) -> float | None:
        """The last of `constants` that rounding has not touched or, where the order is 1, the rate."""
        if self._power == 1 or self.order is None:
            return self.rate
        if self.predicted is not None and not self.predicted.has_constant:
            return None
        clear = len(orders.above(self._errors, self.run.accuracy.floor + _CLEAR_BITS))
        return self.constants[clear - 1] if clear else None

    def _row(self, step: int) -> list[Inline]:
        def order(value: float | None) -> Inline:
            return "" if value is None else digit_marks.fixed(value, 3)

        length = digit_marks.size_of(self._steps[step - 1]) if step else ""
        if not self._errors:
            return [step, length, order(self.acoc[step])]
        row: list[Inline] = [
            step,
            digit_marks.size_of(self._errors[step]),
            length,
            order(self.coc[step]),
            order(self.acoc[step]),
        ]
        if self._power is not None:
            ratio = self._ratios[step]
            with balls.precision(64):
                row.append("" if ratio is None else decimals.shown(2 ** balls.to_ball(ratio), 5))
        return row

    def _ratio(self) -> Tex:
        power = "" if self._power == 1 else f"{self._power:.4g}"
        return Tex(f"e_{{k}}/e_{{k-1}}^{{{power}}}", "eₖ/eₖ₋₁" + f"^{power}" * bool(power))

    def document(self) -> Document:
        return self._document(_MAX_ROWS)

    def unabridged(self) -> Document:
        return self._document(len(self.acoc))

    def _document(self, most: int) -> Document:
        run, count = self.run, len(self.acoc)
        error, length = Tex("e_{k}", "eₖ"), Tex("d_{k}", "dₖ")
        header: list[Inline] = (
            [Tex("k", "k"), error, length, "COC", "ACOC"] if self._errors else [Tex("k", "k"), length, "ACOC"]
        )
        header += [] if self._power is None else [self._ratio()]
        shown: Sequence[int | None] = range(count)
        if count > most:
            shown = [*range(most // 3), None, *range(count - 2 * most // 3, count)]
        blocks: list[Block] = [*writing.statement(run.problem)]
        if count:
            blocks += [
                Paragraph(
                    "With the error ", error, " and the length ", length, " of each step, the computational order is"
                ),
                Equation(Tex(r"\mathrm{COC}", "COC"), _COC),
                Paragraph("and its approximation, which needs no limit, is"),
                Equation(Tex(r"\mathrm{ACOC}", "ACOC"), _ACOC),
                Table(header, [None if step is None else self._row(step) for step in shown]),
            ]
        if run.accuracy.log2_errors is None:
            blocks.append(Paragraph("The run has no limit to take errors from. ", run.message))
        elif count <= run.steps:
            blocks.append(
                Paragraph(f"From step {count} on the error is zero or at the rounding floor, and is left out.")
            )
        return Document(f"Measured order: {run.method!r}", blocks + self._summary())

    def _summary(self) -> list[Block]:
        if self.run.accuracy.log2_errors is None:
            return []
        order, constant = (self.predicted.order, self.predicted.constant) if self.predicted else (None, None)
        rows: list[list[Inline]] = [["order", _cell(self.order, 4), _cell(order, 4)]]
        if self.constant is not None or constant is not None:
            rows.append(["rate" if self._power == 1 else "constant", _cell(self.constant, 5), _cell(constant, 5)])
        blocks: list[Block] = [Table(["", "measured", "predicted"], rows)]
        if self.predicted is not None and not self.predicted.has_constant:
            blocks.append(Paragraph("By the error equation, ", self._ratio(), " need not tend to a constant here."))
        if self.order is None:
            blocks.append(Paragraph("The errors show no steady order yet. More digits or more steps would tell."))
        return blocks

    def to_dict(self) -> dict[str, Any]:
        def text(value: object) -> str | None:
            return None if value is None else str(decimals.decimal_text(value, 6))

        expected = self.predicted
        columns = zip(self.coc, self.acoc, self.constants, strict=True)
        return {
            "format": 1,
            "method": self.run.method.name,
            "order": text(self.order),
            "rate": text(self.rate),
            "constant": text(self.constant),
            "predicted": expected and {name: text(getattr(expected, name)) for name in ("order", "rate", "constant")},
            "rows": [
                {
                    "step": step,
                    "error": text(self.run.errors[step]),
                    "coc": text(coc),
                    "acoc": text(acoc),
                    "constant": text(ratio),
                }
                for step, (coc, acoc, ratio) in enumerate(columns)
            ],
        }


def _padded(values: list[float | None], count: int) -> list[float | None]:
    return [*values, *[None] * count][:count]


def _cell(value: float | None, digits: int) -> Math | str:
    return "unknown" if value is None else decimals.shown(value, digits)
