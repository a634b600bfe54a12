"""The digits and the signs of exact numbers, and whether a formula is zero."""

from __future__ import annotations

import functools

import sympy as sp
from sympy.core.evalf import PrecisionExhausted

from symopt.algebra.expressions import is_small, value_at
from symopt.algebra.real_roots import ball_of
from symopt.algebra.tidy import tidy
from symopt.arithmetic import balls

DIGITS = 30
"""Of a value that has no usable closed form."""

_CANCELLATION = 2000  # digits that may cancel before a value is suspected of being zero


def approximate(value: sp.Expr, digits: int = DIGITS) -> sp.Expr:
    if isinstance(value, sp.CRootOf) and value.is_real:
        bits = 4 * digits + 64
        with balls.precision(bits):
            return sp.Float(balls.to_mpmath(ball_of(value), bits), digits)
    return value.evalf(digits, maxn=_CANCELLATION)


@functools.lru_cache(maxsize=1024)
def _leading_digits(number: sp.Expr) -> sp.Expr | None:
    """A few correct digits, or exactly zero, or `None` if it looks like zero and was not shown to be."""
    try:
        return number.evalf(10, maxn=_CANCELLATION, strict=True)
    except PrecisionExhausted:
        if sp.expand(number) == 0 or _simplifies_to_zero(number):
            return sp.S.Zero
        return (
            sp.S.Zero if is_small(number) and number.is_algebraic and sp.minimal_polynomial(number).is_Symbol else None
        )


def _simplifies_to_zero(value: sp.Expr) -> bool:
    return bool(tidy(value) == 0 or (is_small(value) and sp.simplify(value) == 0))


def number_sign(number: sp.Expr) -> int | None:
    """-1, 0 or 1; `None` if that is unknown, or if the number is not real."""
    if number.is_Rational:
        return int(number.p > 0) - int(number.p < 0)
    value = number if number.is_Number else _leading_digits(number)
    if value is None or not value.is_Number or value is sp.nan:
        return None
    return 1 if value.is_extended_positive else -1 if value.is_extended_negative else 0


def is_zero(value: sp.Expr) -> bool | None:
    """For a formula, whether it was shown to be zero whatever its symbols are. `None` for a number that may be."""
    if value.is_number:
        digits = value if value.is_Rational else _leading_digits(value)
        return None if digits is None else bool(digits.is_zero)
    # One point at which it is clearly not zero settles it cheaply.
    sample = value_at(value, {s: _sample(s, k) for k, s in enumerate(sp.ordered(value.free_symbols))})
    try:
        if sample.is_number and sample.evalf(5, strict=True).is_zero is False:
            return False
    except PrecisionExhausted:
        pass
    return _simplifies_to_zero(value) or bool(sp.cancel(value) == 0)


def _sample(symbol: sp.Expr, index: int) -> sp.Rational:
    size = sp.Rational(sp.prime(index + 5), 1 if symbol.is_integer else 7 + index)
    return -size if symbol.is_nonpositive else size
