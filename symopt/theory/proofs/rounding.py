"""Bounds as short decimals, rounded to the side on which a statement stays true."""

from __future__ import annotations

import dataclasses
import math
import sys
from fractions import Fraction
from typing import Any

from flint import arb, ctx, fmpq

from symopt.arithmetic import balls, decimals
from symopt.arithmetic.balls import Ball
from symopt.document import Numeral

BOUND_DIGITS = 6


def exactly(point: Ball) -> fmpq:
    """The midpoint of a ball as a fraction."""
    mantissa, exponent = point.mid().man_exp()
    return mantissa * fmpq(2) ** int(exponent)


def rounded_up(value: Ball | fmpq, digits: int = BOUND_DIGITS) -> fmpq:
    """The least decimal of so many digits that is at least everything in a ball."""
    number = value if isinstance(value, fmpq) else exactly(value) + exactly(value.rad())
    if number == 0:
        return number
    unit = fmpq(10) ** (decimals.numeral(number, digits + 20).exponent - digits + 1)
    return (number / unit).ceil() * unit


def rounded_down(value: Ball | fmpq, digits: int = BOUND_DIGITS) -> fmpq:
    number = value if isinstance(value, fmpq) else exactly(value) - exactly(value.rad())
    return -rounded_up(-number, digits)


def value_of(numeral: Numeral) -> fmpq:
    """The number that a numeral spells."""
    size = fmpq(numeral.digits.lstrip("0") or "0") * fmpq(10) ** (numeral.exponent - len(numeral.digits) + 1)
    return -size if numeral.negative else size


def spelled(decimal: fmpq, digits: int = BOUND_DIGITS) -> Numeral:
    """A decimal of at most so many digits, without the zeros that end it."""
    numeral = decimals.numeral(decimal, digits + 3)
    return dataclasses.replace(numeral, digits=numeral.digits.rstrip("0") or "0")


def text_of(decimal: fmpq | None, digits: int = BOUND_DIGITS) -> str | None:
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


def mpf_beside(number: fmpq, bits: int, *, above: bool) -> Any:
    """An `mpf` of about so many bits on the given side of the number."""
    with balls.precision(bits):
        ball = arb(number)
        return balls.to_mpmath(ball.upper() if above else ball.lower(), ctx.prec + 2)
