"""Values in a write-up: exact while they are short, and otherwise rounded and marked with ≈. Bounds round outward."""

from __future__ import annotations

import dataclasses
from collections.abc import Sequence
from typing import TypeAlias

import sympy as sp
from flint import arb, fmpq

from symopt.algebra.constants import DIGITS, approximate
from symopt.arithmetic import decimals
from symopt.document import Equation, Math, Numeral, Tex, related
from symopt.rendering import plain

Value: TypeAlias = "sp.Expr | sp.MatrixBase"

SHOWN_DIGITS = 6
_LONGEST_FRACTION = 14  # characters; a whole number may have twice as many
_LONGEST_CLOSED_FORM = 44


def rounded(number: sp.Expr, digits: int = SHOWN_DIGITS) -> sp.Expr:
    """Rounded once, in decimal."""
    value = approximate(number, digits + DIGITS)
    texts = {part: decimals.decimal_text(part, digits) for part in value.atoms(sp.Float)}
    return value.xreplace({part: sp.Float(text, max(digits, 15)) for part, text in texts.items()})


def _is_short(value: sp.Expr) -> bool:
    longest = _LONGEST_FRACTION * (1 + value.is_Integer) if value.is_Rational else _LONGEST_CLOSED_FORM
    return not value.is_number or (not value.has(sp.Float, sp.CRootOf) and len(plain(value)) <= longest)


def is_exact(*values: Value) -> bool:
    """Whether `shown` prints all these numbers and matrices without rounding."""
    return all(_is_short(entry) for value in values for entry in (value if value.is_Matrix else [value]))


def shown(value: Value, digits: int = SHOWN_DIGITS) -> Value:
    if is_exact(value):
        return value
    if value.is_Matrix:
        return value.applyfunc(
            lambda e: e if not e.is_number or (e.is_Integer and _is_short(e)) else rounded(e, digits)
        )
    return rounded(value, digits)


def equals(*sides: Math, using: Sequence[Value] = ()) -> Equation:
    """A chain whose last side is a value. `using` are the values that the other sides show."""
    *names, value = sides
    return Equation(*names, shown(value), relation="=" if is_exact(value, *using) else "≈")


def stated(name: Math, value: Value, digits: int = SHOWN_DIGITS, *, with_decimal: bool = False) -> Tex:
    """`name = value` for use within a sentence or a list, optionally followed by an irrational value's decimal."""
    if not is_exact(value):
        return related(name, shown(value, digits), is_exact=False)
    if with_decimal and value.is_number and value.is_finite and not value.is_Rational:
        return Tex(r"#1 = #2 \approx #3", "#1 = #2 ≈ #3", (name, value, rounded(value, digits)))
    return related(name, value)


def exactly(point: arb) -> fmpq:
    """The midpoint of a ball as a fraction."""
    mantissa, exponent = point.mid().man_exp()
    return mantissa * fmpq(2) ** int(exponent)


def rounded_up(value: arb | fmpq, digits: int = SHOWN_DIGITS) -> fmpq:
    """The least decimal of so many digits that is at least everything in a ball."""
    number = value if isinstance(value, fmpq) else exactly(value) + exactly(value.rad())
    if number == 0:
        return number
    unit = fmpq(10) ** (decimals.numeral(number, digits + 20).exponent - digits + 1)
    return (number / unit).ceil() * unit


def rounded_down(value: arb | fmpq, digits: int = SHOWN_DIGITS) -> fmpq:
    number = value if isinstance(value, fmpq) else exactly(value) - exactly(value.rad())
    return -rounded_up(-number, digits)


def spelled(decimal: fmpq, digits: int = SHOWN_DIGITS) -> Numeral:
    """A decimal of at most so many digits, without the zeros that end it."""
    numeral = decimals.numeral(decimal, digits + 3)
    return dataclasses.replace(numeral, digits=numeral.digits.rstrip("0") or "0")
