"""The digit table: each iterate with its correct digits marked, beside the columns that were chosen."""

from __future__ import annotations

import dataclasses
import math
from collections.abc import Sequence
from fractions import Fraction
from typing import TYPE_CHECKING, Any

import numpy as np
import sympy as sp

from symopt.arithmetic import Float64, balls, decimals, sparse
from symopt.document import Block, Document, Inline, Math, Numeral, Paragraph, Presentable, Table, Term, Tex, abridged
from symopt.errors import SymoptError
from symopt.methods import has_map, options
from symopt.problems import writing
from symopt.solving import digit_marks

if TYPE_CHECKING:
    from symopt.solving.run import Run

_MAX_COMPONENTS = 4
_FRACTION_DIGITS = (16, 5000)
"""The least and the most decimals that a fraction is shown with."""
_COLUMN_DIGITS = 6
_LONGEST_FRACTION = 10**12
_DIGITS_IN_ANY_TABLE = 20
_MOST_PRINTED_DIGITS = 10_000
"""Of a result in full, over all its variables."""
_ORDER_AGREEMENT = 0.15
"""The estimates mean something if the last is this close to the order measured from the whole run."""
_OWN_COLUMNS = ("value", "gradient_norm", "violation", "step", "error", "digits", "order")


class DigitTable(Presentable):
    _columns: tuple[str, ...] | None = None
    _wraps = False

    def __init__(self, run: Run, rows: int | None, columns: Sequence[str] | None = None, wrap: bool = False) -> None:
        self._run, self._rows = run, None if rows is None else options.whole(2)("rows", rows)
        self._wraps = options.flag("wrap", wrap)
        if columns is not None:
            self._columns = (columns,) if isinstance(columns, str) else tuple(columns)
            for name in (name for name in self._columns if name not in _OWN_COLUMNS):
                known = [*_OWN_COLUMNS, *dict.fromkeys(key for step in run.details for key in step)]
                if name not in known and run.steps:
                    raise SymoptError(f"This run has no column {name!r}. It has: {', '.join(known)}.")

    def _step(self, index: int) -> int:
        return index if self._run.has_history or not index else self._run.steps

    def unabridged(self) -> Document:
        return DigitTable(self._run, None, self._columns).document()

    def _orders(self) -> list[float | None]:
        """The estimates that mean something: not those of uneven errors, nor the wild ones of the first steps."""
        run = self._run
        found, order = run.accuracy.local_orders(run.accuracy.log2_errors), run.order
        last = next((estimate for estimate in reversed(found) if estimate is not None), None)
        if order is None:
            is_meaningful = has_map(run.method) and not run.method.is_linear
        else:
            is_steady = last is not None and abs(last - order) <= _ORDER_AGREEMENT * order
            is_meaningful = is_steady and run.method.narrowing is None and (order > 1 or None not in found[2:5])
        highest = 2 * (order or run.method.order or math.inf)
        return [
            estimate if is_meaningful and estimate is not None and estimate <= highest else None for estimate in found
        ]

    def _chosen(self) -> Sequence[str]:
        if self._columns is not None:
            return self._columns
        if self._run.accuracy.limit is None:
            return ["step", *["violation"] * bool(self._run.problem.statement.constraints)]
        return ["digits"] if self._wraps else ["error", "digits", *["order"] * any(self._orders())]

    def _values(self, name: str, indices: Sequence[int]) -> list[Any]:
        run = self._run
        points = [run.outcome.iterates[index] for index in indices]
        if name == "value":
            return [run.value_at(x) for x in points]
        if name == "violation":
            return [run.violation_at(x) for x in points]
        if name == "gradient_norm":
            with balls.precision(64):
                return [
                    decimals.from_log2(balls.magnitude(balls.to_balls(run.evaluate("residual", x)))) for x in points
                ]
        if name == "step":
            return [run.accuracy.log2_steps[index - 1] if index and run.has_history else None for index in indices]
        if name in _OWN_COLUMNS:
            whole = run.errors if name == "error" else run.correct_digits if name == "digits" else self._orders()
            return [whole[index] for index in indices]
        return [run.details[index].get(name) if index < run.steps else None for index in indices]

    def _title(self, name: str) -> Inline:
        problem = self._run.problem
        if name == "gradient_norm" and not problem.has_objective:
            return "residual norm"
        if name == "step":
            return "step norm" if "step_length" in self._chosen() else "step length"
        return sp.Symbol(name) if len(name) == 1 or name == "beta" else name.replace("_", " ")

    def document(self) -> Document:
        run, chosen = self._run, self._chosen()
        most, variables = self._rows, run.problem.variables
        listed = abridged(range(len(run.outcome.iterates)), most)
        indices = [index for index in listed if index is not None]
        shown = range(len(variables) if len(variables) <= _MAX_COMPONENTS or most is None else _MAX_COMPONENTS - 1)
        has_fractions = run.arithmetic.is_exact and not self._wraps
        has_decimals = not has_fractions or len(variables) == 1
        more = ["…"] * (len(shown) < len(variables))
        columns = [[_cell(name, value) for value in self._values(name, indices)] for name in chosen]
        rows: list[Sequence[Inline] | None] = []
        for position, index in enumerate(indices):
            rows += [None] * (listed[position] is None)
            x, extra = run.outcome.iterates[index], [column[position] for column in columns]
            decimal = [_marked(run, index, i) for i in shown if has_decimals]
            if self._wraps:
                lines = _lines([variables[i] for i in shown], decimal, is_whole=False)
                rows += [["" if n else self._step(index), *line, *([] if n else extra)] for n, line in enumerate(lines)]
            else:
                exact = [
                    sp.Rational.from_coprime_ints(x[i].numerator, x[i].denominator) for i in shown if has_fractions
                ]
                rows.append([self._step(index), *exact, *decimal, *more, *extra])
        names: list[Inline] = [*(variables[i] for i in shown), *["decimal"] * (has_fractions and has_decimals), *more]
        if self._wraps:
            names = [variables[0]] if len(variables) == 1 and not run.arithmetic.is_complex else ["", "iterate"]
        return Document("", [Table(["step", *names, *map(self._title, chosen)], rows), *self._notes()])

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
        for name in self._columns or ():
            for row, value in zip(rows, self._values(name, range(len(rows))), strict=True):
                row.setdefault("columns", {})[name] = _text(name, value, self._run.digits)
        return {"format": 1, "rows": rows}


def _text(name: str, value: Any, digits: int | None) -> Any:
    if isinstance(value, int | None) or name == "batch":
        return value
    if name in ("step", "gradient_norm", "violation", "error", "order"):
        return decimals.decimal_text(decimals.from_log2(value) if name == "step" else value, 12)
    return decimals.decimal_text(sparse.dense(value), digits)


def _cell(name: str, value: Any) -> Inline:
    if value is None or name in ("trials", "batch"):
        return "" if value is None else len(value)
    if name == "digits":
        return value if value < math.inf else "all"
    if name in ("error", "violation"):
        return decimals.shown(value, 2)
    if name in ("step", "order"):
        return digit_marks.size_of(value) if name == "step" else digit_marks.fixed(value)
    return _short(value)


def _short(value: Any) -> Math:
    if sparse.is_sparse(value) or (np.ndim(value) == 2 and len(value) > _MAX_COMPONENTS):
        return Tex(r"\dots", "…")
    if np.ndim(value):
        return writing.point(list(map(_short, value)))
    if isinstance(value, Fraction) and abs(value.numerator) * value.denominator < _LONGEST_FRACTION:
        return sp.Rational(value)
    return decimals.shown(value, _COLUMN_DIGITS)


def _marked(run: Run, index: int, component: int) -> Math:
    limit, digits = run.accuracy.limit, run.digits
    if run.arithmetic.is_exact:
        least, most = _FRACTION_DIGITS
        digits = int(min(most, max([least, *(d + 4 for d in run.correct_digits if d is not None and d < math.inf)])))
    return digit_marks.marked(
        run.outcome.iterates[index][component], None if limit is None else limit.point[component], digits
    )


def _parts(number: Math) -> list[Math]:
    """The real and the imaginary part of a complex number's term."""
    if not isinstance(number, Term):
        return [number]
    real, imaginary = (
        Term.of(number.operands[0]).operands[0],
        Term.of(Term.of(number.operands[1]).operands[0]).operands[0],
    )
    assert isinstance(imaginary, Numeral)
    return [real, dataclasses.replace(imaginary, negative=number.operator == "-")]


def _lines(names: Sequence[Math], numbers: Sequence[Math], *, is_whole: bool) -> list[list[Inline]]:
    """Numbers wrapped, each up to its first wrong digit unless `is_whole`. One real number needs no name."""
    named = [
        (name if len(parts) == 1 else Tex(rf"\mathrm{{{label}}}\,#1", f"{label} #1", (name,)), part)
        for name, parts in zip(names, map(_parts, numbers), strict=True)
        for label, part in zip(("Re", "Im"), parts, strict=False)
    ]
    rows: list[list[Inline]] = []
    for name, part in named:
        most = _MOST_PRINTED_DIGITS // len(named)
        lines: Sequence[Math] = [part]
        if isinstance(part, Numeral):
            is_all_correct = is_whole and part.correct >= len(part.digits) - 1
            plain = dataclasses.replace(part, correct=0) if is_all_correct else part
            lines = digit_marks.wrapped(plain, most if is_whole else min(most, part.correct + 1))
        rows += [[*(["" if n else name] * (len(named) > 1 or is_whole)), line] for n, line in enumerate(lines)]
    return rows


def in_full(run: Run) -> list[Block]:
    """The result with all the digits that a table has no room for."""
    limit, digits = run.accuracy.limit, run.digits or 0
    if digits <= _DIGITS_IN_ANY_TABLE or limit is None or limit.is_origin or run.status != "converged":
        return []
    if len(run.outcome.x) * digit_marks.LINE_DIGITS > _MOST_PRINTED_DIGITS // 10:
        return []
    numbers = [
        digit_marks.marked(value, target, digits) for value, target in zip(run.outcome.x, limit.point, strict=True)
    ]
    return numbers_in_full(run, "result", list(zip(run.problem.variables, numbers, strict=True)))


def numbers_in_full(run: Run, noun: str, named: Sequence[tuple[Math, Math]]) -> list[Block]:
    parts, digits = [part for _, number in named for part in _parts(number)], run.digits or 0
    if not any(isinstance(part, Numeral) and len(part.digits) > _DIGITS_IN_ANY_TABLE for part in parts):
        return []
    most = _MOST_PRINTED_DIGITS // len(parts)
    title = (
        f"the {noun} to {digits:,} digits"
        if digits <= most
        else f"the first {most:,} digits of the {noun}; JSON holds all"
    )
    return [Table(["", title], _lines(*zip(*named, strict=True), is_whole=True))]
