"""Which digits of an iterate are shown as correct."""

from __future__ import annotations

import dataclasses
import itertools
import math
from typing import Any

from flint import fmpz

from symopt.arithmetic import balls, decimals
from symopt.arithmetic.balls import Ball
from symopt.document import Figures, Inline, Math, Numeral, Tex

FLOAT_DIGITS = 15
LINE_DIGITS = 40
"""Of a wrapped number: four groups fit the narrowest page, even in bold."""
_LEADING_ZEROS = 4


def correct_digits(log2_relative_error: float, most: float) -> Any:
    """A whole number, or `most` where that is reached, even if it is infinite."""
    # The allowance makes an error of exactly 0.1, which binary cannot hold, count as one digit.
    digits = -log2_relative_error * math.log10(2) + 1e-12
    return most if digits >= most else max(0, math.floor(digits))


def marked(value: Any, target: Ball | None, digits: int | None) -> Math:
    """A number to `digits` digits (`None` for a float), with those marked that are also the limit's."""
    if target is None or not decimals.is_finite(value):
        return decimals.shown(value, digits)
    if not decimals.is_complex(value):
        return _marked_real(value, target, digits)
    return decimals.complex_term(
        _marked_real(value.real, target.real, digits), _marked_real(value.imag, target.imag, digits)
    )


def _marked_real(value: Any, target: Ball, digits: int | None) -> Numeral:
    """No more digits are marked than the error allows, nor any that differs from the limit's."""
    numeral, most = decimals.numeral(value, digits), digits or FLOAT_DIGITS
    with balls.precision(4 * most + 64):
        error = balls.log2(balls.to_ball(value) - target)
    if target != 0:
        allowed = min(correct_digits(error - balls.log2(target), most), len(numeral.digits))
        return dataclasses.replace(numeral, correct=min(allowed, _agreement(numeral, target, allowed, most)))
    # What is right of a number on its way to zero is its zeros, so they are written out while there are not too many.
    zeros = -numeral.exponent
    if value == 0 or not 1 < zeros <= 2 * most:
        return dataclasses.replace(numeral, correct=int(value == 0))
    return Numeral(numeral.negative, "0" * zeros + numeral.digits, 0, min(zeros, most + 1))


def _agreement(numeral: Numeral, target: Ball, wanted: int, most: int) -> int:
    """How many leading digits a number shares with the limit, as it is, rounded, or like 1 read as 0.999…."""
    if not wanted:
        return 0
    limit = decimals.numeral(target, wanted + 12)
    rounded = decimals.numeral(target, wanted) if wanted == len(numeral.digits) else limit
    readings = [(reading.exponent, reading.digits.ljust(wanted, "0")) for reading in (limit, rounded)]
    # On a curve of solutions, the limit is only as round as the run's own numbers.
    for whole in (limit, decimals.numeral(target, most)):
        if len(short := whole.digits.rstrip("0")) <= wanted:
            readings.append((whole.exponent, short.ljust(wanted, "0")))
            readings.append((whole.exponent - (short == "1"), str(fmpz(short) - 1).lstrip("0").ljust(wanted, "9")))
    shared = (
        sum(itertools.takewhile(bool, map(str.__eq__, numeral.digits, figures)))
        for exponent, figures in readings
        if exponent == numeral.exponent
    )
    return max(shared, default=0)


def wrapped(numeral: Numeral, most: int) -> list[Figures]:
    """The lines of a number, up to the one that holds digit number `most`."""
    digits, exponent, correct = numeral.digits, numeral.exponent, numeral.correct
    if -_LEADING_ZEROS <= exponent < 0:
        lead, skipped, power = "0." + "0" * (-exponent - 1), 0, None
    else:
        skipped = exponent + 1 if 0 <= exponent < min(_LEADING_ZEROS, len(digits)) else 1
        lead, power = digits[:skipped] + "." * (len(digits) > skipped), None if skipped == exponent + 1 else exponent
    digits, correct, lead = digits[skipped:], correct - skipped, "-" * numeral.negative + lead
    starts = range(0, max(1, min(len(digits), most - skipped)), LINE_DIGITS)
    return [
        Figures(
            lead,
            line := digits[start : start + LINE_DIGITS],
            max(0, min(len(line), correct - start)),
            continues=bool(start),
            is_lead_correct=numeral.correct >= max(1, skipped),
            is_cut=start == starts[-1] and start + LINE_DIGITS < len(digits),
            exponent=power if start == starts[-1] else None,
        )
        for start in starts
    ]


def size_of(log2_size: float) -> Inline:
    """A size given by its binary logarithm, to two digits."""
    size = decimals.from_log2(log2_size)
    return decimals.brief_magnitude(log2_size) if size is None else decimals.numeral(size, 2)


def fixed(value: float, places: int = 2) -> Tex:
    text = f"{value:.{places}f}"
    return Tex(text, text)
