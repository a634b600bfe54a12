"""Bounds as numerals, text, floats and `mpf`s, rounded to the side on which a statement stays true."""

from __future__ import annotations

import math
import sys
from fractions import Fraction
from typing import TypeAlias

import mpmath
from flint import arb, ctx, fmpq

from symopt.arithmetic import balls, decimals
from symopt.arithmetic.balls import Ball
from symopt.display import SHOWN_DIGITS, exactly, rounded_down, rounded_up, spelled
from symopt.document import Numeral

Real: TypeAlias = "float | Fraction | mpmath.mpf"
"""A real number as users get it."""


def value_of(numeral: Numeral) -> fmpq:
    """The number that a numeral spells."""
    size = fmpq(numeral.digits.lstrip("0") or "0") * fmpq(10) ** (numeral.exponent - len(numeral.digits) + 1)
    return -size if numeral.negative else size


def text_of(decimal: fmpq | None, digits: int = SHOWN_DIGITS) -> str | None:
    return decimals.decimal_text(decimal, digits + 3)


def as_fraction(number: fmpq) -> Fraction:
    return Fraction(int(number.p), int(number.q))


def float_above(number: fmpq) -> float:
    """The least float that is at least the number."""
    if abs(number) > exactly(arb(sys.float_info.max)):
        return math.inf if number > 0 else -sys.float_info.max
    nearest = float(as_fraction(number))
    return nearest if exactly(arb(nearest)) >= number else math.nextafter(nearest, math.inf)


def float_below(number: fmpq) -> float:
    return 0.0 - float_above(-number)


def mpf_beside(number: fmpq, bits: int, *, above: bool) -> mpmath.mpf:
    """An `mpf` of about so many bits on the given side of the number."""
    with balls.precision(bits):
        ball = arb(number)
        return balls.to_mpmath(ball.upper() if above else ball.lower(), ctx.prec + 2)


def shown_above(value: Ball | fmpq, digits: int = SHOWN_DIGITS) -> Numeral:
    return spelled(rounded_up(value, digits), digits)


def shown_below(value: Ball | fmpq) -> Numeral:
    return spelled(rounded_down(value))
