"""Decimals and floating-point numbers as exact rationals: 0.1 is 1/10."""

import math
import sys
import warnings
from types import FrameType

import sympy as sp

from symopt.errors import SymoptError, SymoptWarning
from symopt.limits import MAX_NUMBER_EXPONENT
from symopt.reading.patterns import deferred
from symopt.reading.source import printable

DECIMAL = deferred(r"[-+]?(?:[0-9]+(?:\.[0-9]*)?|\.[0-9]+)(?:[eE][-+]?[0-9]+)?")

_DOUBLE_BITS = 53
_SAFE_DIGITS = 600  # Python's limit on text-to-int conversion can be set as low as 640.


def _integer(digits: str) -> int:
    if len(digits) <= _SAFE_DIGITS:
        return int(digits or "0")
    half = len(digits) // 2
    return int(_integer(digits[:-half]) * 10**half + _integer(digits[-half:]))


def _out_of_range(limit: int) -> SymoptError:
    return SymoptError(
        f"This number is too large or too small: the limit is {limit:,} digits either side of the point."
    )


def from_decimal_text(text: str, limit: int = MAX_NUMBER_EXPONENT) -> sp.Rational:
    """The value of a text that matches DECIMAL, however many digits it has."""
    mantissa, _, exponent = text.lower().partition("e")
    whole, _, fraction = mantissa.partition(".")
    digits = (whole + fraction).lstrip("+-0")
    if not digits:
        return sp.S.Zero
    if len(exponent.lstrip("+-0")) > 12:
        raise _out_of_range(limit)
    scale = _integer(exponent.lstrip("+-")) * (-1 if exponent.startswith("-") else 1) - len(fraction)
    if len(digits) > limit + 1 or abs(len(digits) + scale - 1) > limit:
        raise _out_of_range(limit)
    numerator = -_integer(digits) if whole.startswith("-") else _integer(digits)
    if scale >= 0:
        return sp.Integer(numerator * 10**scale)
    denominator = 10**-scale
    # The gcd of two long numbers takes quadratic time, and is 1 for most last digits.
    common = 1 if digits[-1] in "1379" else math.gcd(numerator, denominator)
    return _in_lowest_terms(numerator // common, denominator // common)


def _in_lowest_terms(numerator: int, denominator: int) -> sp.Rational:
    return sp.Integer(numerator) if denominator == 1 else sp.Rational.from_coprime_ints(numerator, denominator)


def not_finite(what: str, value: object) -> SymoptError:
    is_nan = "nan" in str(value).lower()
    return SymoptError(f"The {what} is {'NaN' if is_nan else 'infinite'}. Pass a finite number.")


class Decimals:
    """Makes the floats of one input exact, and remembers the first that looks like a rounded value."""

    def __init__(self) -> None:
        self._rounded: str | None = None

    def from_printed(self, printed: str, reliable_digits: int = 15) -> sp.Rational:
        """The value of a float's shortest text."""
        if len(printed) > reliable_digits and self._rounded is None and not printed.endswith(".0"):
            digits = printed.partition("e")[0].replace(".", "").strip("-0")
            if len(digits) >= reliable_digits:
                self._rounded = printed
        return from_decimal_text(printed)

    def from_sympy(self, number: sp.Float) -> sp.Rational:
        """The shortest decimal that rounds to this Float at its own precision."""
        from mpmath import libmp

        _check_exponent(number._mpf_)
        if number._prec == _DOUBLE_BITS and abs(number._mpf_[2]) < 900:
            return self.from_printed(repr(float(number)))
        reliable = libmp.prec_to_dps(number._prec)
        if reliable <= _SAFE_DIGITS:
            for digits in range(reliable, reliable + 4):
                printed = libmp.to_str(number._mpf_, digits)
                if libmp.from_str(printed, number._prec, "n") == number._mpf_:
                    return self.from_printed(printed, reliable) if reliable <= 15 else from_decimal_text(printed)
        short = libmp.to_str(number._mpf_, 100)
        is_short = libmp.from_str(short, number._prec, "n") == number._mpf_
        return from_decimal_text(short) if is_short else _every_bit(number._mpf_)

    def from_mpf(self, parts: tuple[int, int, int, int]) -> sp.Rational:
        """Every bit of an mpf, unless it is a short decimal such as mpf(0.1) at double precision."""
        _check_exponent(parts)
        exact = _every_bit(parts)
        if parts[3] <= _DOUBLE_BITS and abs(parts[2]) < 900:
            printed = repr(exact.p / exact.q)
            # A value with few bits, such as 2⁻⁷⁰, is no rounded decimal.
            if parts[3] > 40 and len(printed.partition("e")[0].replace(".", "").strip("-0")) < 15:
                return from_decimal_text(printed)
        return exact

    def warn(self) -> None:
        if self._rounded is None:
            return
        frame: FrameType | None = sys._getframe()
        level = 1
        while frame and frame.f_globals.get("__name__", "").partition(".")[0] == "symopt":
            frame, level = frame.f_back, level + 1
        warnings.warn(
            f"The float {printable(self._rounded)} looks like a rounded value, and is taken as exactly that decimal. "
            'For the exact value pass text such as "1/3" or "pi/4", a Fraction, or a SymPy Rational.',
            SymoptWarning,
            stacklevel=level,
        )


def _check_exponent(parts: tuple[int, int, int, int]) -> None:
    if abs(parts[2] + parts[3]) > MAX_NUMBER_EXPONENT * math.log2(10) + 1:
        raise _out_of_range(MAX_NUMBER_EXPONENT)


def _every_bit(parts: tuple[int, int, int, int]) -> sp.Rational:
    sign, mantissa, exponent, _ = map(int, parts)
    mantissa = -mantissa if sign else mantissa
    return sp.Integer(mantissa << exponent) if exponent >= 0 else _in_lowest_terms(mantissa, 1 << -exponent)
