"""The numbers of a worked solution: exact while they are short, and else rounded to the page's digits."""

from __future__ import annotations

import contextlib
import dataclasses
import itertools
from collections.abc import Callable, Sequence
from typing import TypeAlias

import numpy as np
import sympy as sp
from flint import acb, arb

from symopt.arithmetic import balls, decimals
from symopt.arithmetic.balls import Ball, Balls
from symopt.arithmetic.base import Number
from symopt.compiler import constants
from symopt.derivations import sizes
from symopt.display import Value
from symopt.document import Entry, Math, Numeral, Tex
from symopt.methods.record import Record, converted
from symopt.problems.notation import Rounded, entries

_NEGLIGIBLE = 2.0**-64
_LONGEST_FRACTION = (26, 16)
"""Digits above and below the bar together: on its own, and in a vector or a matrix."""
_LONGEST_CONSTANT = 12
_LONGEST_DECIMAL = 10**9
Enclosed: TypeAlias = "Ball | Balls"
"""A number, a vector or a matrix."""
_NEARLY_ZERO = Tex(r"\approx 0", "≈ 0")


class Unresolved(ArithmeticError):
    """A ball is too wide for its digits to be printed."""


def is_short(value: Value, *, stands_alone: bool = True) -> bool:
    def holds(entry: sp.Expr) -> bool:
        if entry.is_Rational:
            return bool(abs(entry.p) * entry.q < 10 ** _LONGEST_FRACTION[len(entries(value)) > 1 or not stands_alone])
        return entry is not sp.nan and sizes.extent(entry) <= (sizes.SHORT if entry.free_symbols else _LONGEST_CONSTANT)

    return all(map(holds, entries(value)))


def _number(ball: Ball, digits: int) -> Number:
    """The ball's midpoint as an `mpf` or `mpc`, with zero for a part that is only rounding noise."""
    for part in (ball.real, ball.imag):
        is_noise = part.contains(0) and part.rad() < _NEGLIGIBLE
        if not part.is_finite() or not (is_noise or part.rel_accuracy_bits() >= 4 * digits + 8):
            raise Unresolved
    point = balls.midpoint(ball)
    return balls.to_mpmath(point.real if isinstance(point, acb) and point.imag == 0 else point, 4 * digits + 64)


def as_float(ball: Ball, digits: int) -> sp.Expr:
    """Rounded once, in decimal."""
    number = _number(ball, digits)
    real, imaginary = (
        sp.Float(decimals.decimal_text(part, digits), max(digits, 15)) if part else sp.S.Zero
        for part in (number.real, number.imag)
    )
    return real + imaginary * sp.I


def as_sympy(enclosed: Enclosed, digits: int) -> Value:
    array = np.asarray(enclosed, object)
    if array.size == 1:
        return as_float(array.item(), digits)
    return sp.ImmutableMatrix([[as_float(ball, digits) for ball in row] for row in array.reshape(len(array), -1)])


def is_decimal(value: sp.Expr) -> bool:
    """Whether a fraction is a short decimal."""
    return bool(value.is_Rational and _LONGEST_DECIMAL % value.q == 0 and abs(value.p) < _LONGEST_DECIMAL)


@dataclasses.dataclass(frozen=True)
class Numbers:
    digits: int
    prefers_decimals: bool
    """Whether 49/100 is written 0.49, as suits someone who gave decimals."""
    has_room: bool
    """Whether a step is one line in one variable, so that a long fraction fits."""

    def exactly(self, value: Value) -> Math:
        if self.prefers_decimals and all(map(is_decimal, entries(value))):
            return value.xreplace({q: sp.Float(q, 30) for q in entries(value) if not q.is_Integer})
        return value

    def numeral(self, ball: Ball) -> Math:
        """Trailing zeros are left out only of a number that is that short."""
        shown = decimals.shown(_number(ball, self.digits), self.digits)
        if not isinstance(shown, Numeral) or ball.contains(0):
            return shown
        with balls.precision(2048):
            short = arb(int(shown.digits)) * arb(10) ** (shown.exponent + 1 - len(shown.digits))
            is_that_short = abs(ball.real).overlaps(balls.widened(short, short * 2.0**-900))
        figures = shown.digits.rstrip("0") if is_that_short else shown.digits.ljust(self.digits, "0")
        return dataclasses.replace(shown, digits=figures)

    def rounded(self, enclosed: Enclosed) -> Rounded:
        array = np.asarray(enclosed, object)
        if array.size == 1:
            return Rounded(self.numeral(array.item()))
        return Rounded(sp.ImmutableMatrix([list(map(self._entry, row)) for row in array.reshape(len(array), -1)]))

    def _entry(self, ball: Ball) -> sp.Expr:
        shown = self.numeral(ball)
        return Entry(shown) if isinstance(shown, Numeral) else as_float(ball, self.digits)

    def cell(self, ball: Ball) -> str | Math:
        try:
            return _NEARLY_ZERO if _number(ball, self.digits) == 0 and not ball.is_exact() else self.numeral(ball)
        except Unresolved:
            return ""

    def constant(self, value: Value) -> Math:
        """An option's value, or another exact constant."""
        if value.is_Matrix or value.free_symbols or (is_short(value) and not value.has(sp.CRootOf)):
            return self.exactly(value)
        with balls.precision(4 * self.digits + 256):
            return self.rounded(constants.enclosure(value)())

    def either(self, enclosed: Enclosed, exact: Value) -> Math:
        return self.exactly(exact) if is_short(exact, stands_alone=self.has_room) else self.rounded(enclosed)

    def record(self, enclosed: Record | None, exact: Record | None) -> Record:
        """A step as it is printed. The exact record may stop short, and with symbols it is the only one."""
        if enclosed is None:
            return converted(exact, self.exactly)
        return merged(enclosed, exact or Record(), self.either, self.rounded)


def merged(
    enclosed: Record, exact: Record, either: Callable[[Enclosed, Value], object], rounded: Callable[[Enclosed], object]
) -> Record:
    """Each quantity through `either` where the exact record has it too, and else through `rounded`."""

    def one(value: object, known: object) -> object:
        if known is not None:
            with contextlib.suppress(ValueError, TypeError):
                return converted(value, either, known)
        return converted(value, rounded)

    def each(values: Sequence[object], known: Sequence[object]) -> list[object]:
        return list(map(one, values, itertools.chain(known, itertools.repeat(None))))

    details = {key: one(value, exact.details.get(key)) for key, value in enclosed.details.items()}
    state, following = tuple(each(enclosed.state, exact.state)), tuple(each(enclosed.following, exact.following))
    return Record(details, state, each(enclosed.values, exact.values), enclosed.outcomes, following)
