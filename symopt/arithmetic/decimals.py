"""Numbers of any arithmetic in decimal, correctly rounded and of any length."""

from __future__ import annotations

import cmath
import math
import re
from decimal import Decimal
from fractions import Fraction
from typing import Any

import numpy as np
import sympy as sp
from flint import arb, fmpz

from symopt.arithmetic import balls
from symopt.document import Math, Numeral, Term

_POSITIONAL = range(-5, 21)
_MOST_QUOTED = 6  # entries of a point


def is_complex(value: object) -> bool:
    return isinstance(value, complex) or hasattr(value, "_mpc_")


def is_finite(value: object) -> bool:
    if isinstance(value, float | complex):
        return cmath.isfinite(value)
    return isinstance(value, Fraction) or bool(balls.to_ball(value).is_finite())


def numeral(value: Any, digits: int | None = None) -> Numeral:
    """A finite real number to `digits` significant digits; for a float and `None`, the shortest that reads back.

    Trailing zeros go only where the number is that short decimal, as 0.5 is.
    """
    if value == 0:
        return Numeral(False, "0", 0)
    if digits is None:
        shortest = Decimal(repr(float(value)))
        return Numeral(bool(value < 0), "".join(map(str, shortest.as_tuple().digits)).rstrip("0"), shortest.adjusted())
    bits = int(digits * math.log2(10)) + 192
    with balls.precision(bits):
        ball = balls.to_ball(value)
        size = abs(ball).mid()
    exponent_bits = size.man_exp()[1].bit_length()
    with balls.precision(64 + exponent_bits):
        exponent = int((size.log() / arb.const_log10()).mid().floor().unique_fmpz())
    with balls.precision(bits + 2 * exponent_bits):
        # The logarithm may be one off beside a power of ten.
        for shift in (-1, 0, 1, 2):
            scaled = size * arb(10) ** (digits - 1 - exponent - shift)
            rounded = (scaled + 0.5).mid().floor().unique_fmpz()
            if rounded < fmpz(10) ** digits:
                break
        text = str(rounded)
        is_short = abs(scaled - rounded) < min(2.0**-8, 10.0 ** min(0, digits - 14)) and text.endswith(
            "0" * min(3, digits - 1)
        )
    return Numeral(bool(ball < 0), text.rstrip("0") if is_short else text, exponent + shift)


def shown(value: Any, digits: int | None = None) -> Math:
    """A real or complex number for a write-up."""
    if not is_finite(value):
        return sp.oo if value == math.inf else -sp.oo if value == -math.inf else sp.nan
    if not is_complex(value):
        return numeral(value, digits)
    return complex_term(numeral(value.real, digits), numeral(value.imag, digits))


def complex_term(real: Numeral, imaginary: Numeral) -> Term:
    size = Term.of(Numeral(False, imaginary.digits, imaginary.exponent, imaginary.correct)) * sp.I
    return Term.of(real) - size if imaginary.negative else Term.of(real) + size


def decimal_text(value: Any, digits: int | None = None) -> Any:
    """A number as text, or an array as lists of it. A fraction is `p/q` and a complex number `a+bj`."""
    if isinstance(value, np.ndarray | list | tuple):
        return [decimal_text(entry, digits) for entry in value]
    if value is None:
        return None
    if isinstance(value, Fraction) and digits is None:
        numerator = str(fmpz(value.numerator))
        return numerator if value.denominator == 1 else f"{numerator}/{fmpz(value.denominator)}"
    if is_complex(value):
        imaginary = decimal_text(value.imag, digits)
        return f"{decimal_text(value.real, digits)}{'' if imaginary.startswith('-') else '+'}{imaginary}j"
    if not is_finite(value):
        return str(float(value))
    number = numeral(value, digits)
    sign, figures, exponent = "-" * number.negative, number.digits, number.exponent
    if exponent not in _POSITIONAL or (digits is not None and exponent >= digits):
        return f"{sign}{figures[0]}{'.' * (len(figures) > 1)}{figures[1:]}e{fmpz(exponent)}"
    if exponent < 0:
        return f"{sign}0.{'0' * (-exponent - 1)}{figures}"
    whole, fraction = figures[: exponent + 1].ljust(exponent + 1, "0"), figures[exponent + 1 :]
    return f"{sign}{whole}.{fraction}" if fraction else sign + whole


def brief(vector: Any, digits: int = 6) -> str:
    """A point as a message quotes it."""
    texts = (decimal_text(entry, digits).replace("j", "i") for entry in vector[:_MOST_QUOTED])
    entries = [re.sub(r"^0\+|^0(?=-)|\+0i$", "", text) for text in texts]
    return entries[0] if len(vector) == 1 else f"({', '.join(entries)}{', …' * (len(vector) > _MOST_QUOTED)})"


def from_log2(log2_size: float) -> Any:
    """A size given by its binary logarithm; `None` if a float logarithm is too coarse to give its first digits."""
    if 1e12 < abs(log2_size) < math.inf:
        return None
    with balls.precision(128):
        return arb(0) if log2_size == -math.inf else (arb(2) ** arb(log2_size)).mid()


def brief_magnitude(log2_size: float) -> str:
    """A size given by its binary logarithm, to two digits."""
    size = from_log2(log2_size)
    return f"{'over 10^(' if log2_size > 0 else 'under 10^(-'}10^11)" if size is None else str(decimal_text(size, 2))
