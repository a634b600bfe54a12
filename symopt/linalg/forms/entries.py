"""Exact facts about the entries of a matrix. A symbol is real unless its conjugate appears."""

from __future__ import annotations

import math

import sympy as sp
from sympy.core.evalf import PrecisionExhausted

from symopt.errors import SymoptError
from symopt.rendering import plain

DIGITS = 30
"""Digits of a value that has no usable closed form."""

POSITIVE, NEGATIVE, ZERO = frozenset({1}), frozenset({-1}), frozenset({0})
_LONGEST_RADICAND = 80  # digits
_SMALL = 60  # operations in an expression that SymPy's slower algorithms are trusted with
_CANCELLATION = 2000  # digits that may cancel before a value is suspected of being zero


def is_small(value: sp.Expr) -> bool:
    return bool(sp.count_ops(value) <= _SMALL) and all(abs(p.exp) <= 12 for p in value.atoms(sp.Pow) if p.exp.is_Number)


def tidied(value: sp.Expr) -> sp.Expr:
    """A number with no roots in its denominator, or a formula in lowest terms."""
    if value.is_Rational or not is_small(value):
        return value
    if value.is_number:
        return sp.expand(value if value.has(sp.Float) else sp.radsimp(value, max_terms=3))
    forms = [sp.factor(value), sp.cancel(value)]
    if value.has(sp.sin, sp.cos, sp.sinh, sp.cosh) and sp.count_ops(value) <= _SMALL // 3:
        forms.append(sp.trigsimp(value))
    return min(forms, key=sp.count_ops)


def square_root(value: sp.Expr) -> sp.Expr:
    """A decimal for a long fraction that is no square, since SymPy would try to factor it."""
    if not is_long(value):
        return sp.sqrt(value)
    root = sp.Rational(math.isqrt(abs(value.p)), math.isqrt(value.q))
    return root if root**2 == value else sp.sqrt(approximate(value, DIGITS + 5)).evalf(DIGITS)


def is_long(value: sp.Expr) -> bool:
    return bool(value.is_Rational and max(abs(value.p), value.q) > 10**_LONGEST_RADICAND)


def approximate(value: sp.Expr, digits: int = DIGITS) -> sp.Expr:
    return value.evalf(digits, maxn=_CANCELLATION)


def rationalized(value: sp.Expr, digits: int) -> sp.Expr:
    """A nearby number with rational real and imaginary parts."""
    real, imaginary = approximate(value, digits).as_real_imag()
    return value if value.is_Rational else sp.Rational(real) + sp.I * sp.Rational(imaginary)


def is_gaussian_rational(matrix: sp.MatrixBase) -> bool:
    return all(entry.is_Rational or (entry.is_number and _has_rational_parts(entry)) for entry in matrix)


def _has_rational_parts(number: sp.Expr) -> bool:
    return number.as_coeff_Add(rational=True)[1].as_coeff_Mul(rational=True)[1] is sp.I


def is_complex(matrix: sp.MatrixBase) -> bool:
    return any(entry.has(sp.I, sp.conjugate) or entry.is_real is False for entry in matrix if not entry.is_Rational)


def adjoint(matrix: sp.MatrixBase) -> sp.MatrixBase:
    if not is_complex(matrix):
        return matrix.T
    real = _real_stand_ins(matrix)
    return matrix.xreplace(real).H.xreplace({stand_in: symbol for symbol, stand_in in real.items()})


def _real_stand_ins(value: sp.Basic) -> dict[sp.Expr, sp.Expr]:
    conjugated = {symbol for term in value.atoms(sp.conjugate) for symbol in term.free_symbols}
    return {s: sp.Dummy(real=True) for s in value.free_symbols - conjugated if s.is_Symbol and s.is_real is None}


def is_zero(value: sp.Expr) -> bool:
    """For a formula, whether it is zero whatever its symbols are."""
    if value.is_Rational:
        return bool(value == 0)
    if value.is_number:
        return bool(_evaluated(value) == 0)
    # One point at which it is clearly not zero settles it cheaply.
    symbols = sp.ordered(value.free_symbols)
    sample = value.xreplace({symbol: sp.Rational(sp.prime(k + 5), 7 + k) for k, symbol in enumerate(symbols)})
    try:
        if sample.is_number and sample.evalf(5, strict=True).is_zero is False:
            return False
    except PrecisionExhausted:
        pass
    return bool(sp.cancel(value) == 0 or (is_small(value) and sp.simplify(value) == 0))


def _evaluated(number: sp.Expr) -> sp.Expr:
    """A few correct digits, or exactly zero."""
    try:
        return number.evalf(10, maxn=_CANCELLATION, strict=True)
    except PrecisionExhausted:
        if sp.expand(number) == 0 or (is_small(number) and sp.simplify(number) == 0):
            return sp.S.Zero
        if is_small(number) and number.is_algebraic and sp.minimal_polynomial(number).is_Symbol:
            return sp.S.Zero
    raise SymoptError(f"Cannot decide whether {plain(number)[:200]} is exactly zero. Simplify the matrix's entries.")


def signs(value: sp.Expr) -> frozenset[int]:
    """The signs that a real value may have: exactly one for a number."""
    if value.is_number:
        number = value if value.is_Rational else sp.re(_evaluated(value))
        return POSITIVE if number.is_positive else NEGATIVE if number.is_negative else ZERO
    if is_zero(value):
        return ZERO
    real = value.xreplace(_real_stand_ins(value))
    possible = {-1, 0, 1}
    for form in (real, sp.factor(real)) if is_small(real) else (real,):
        possible -= {1} if form.is_nonpositive else set()
        possible -= {-1} if form.is_nonnegative else set()
        possible -= {0} if form.is_positive or form.is_negative else set()
    polynomial = univariate(real)
    if len(possible) > 1 and polynomial is not None and polynomial.count_roots() == 0:
        return signs(polynomial.LC())
    return frozenset(possible)


def univariate(value: sp.Expr) -> sp.Poly | None:
    """The value as a polynomial of modest degree in one symbol with rational coefficients, if it is one."""
    if len(value.free_symbols) != 1 or not is_small(value):
        return None
    polynomial = value.as_poly(*value.free_symbols)
    return polynomial if polynomial is not None and (polynomial.domain.is_ZZ or polynomial.domain.is_QQ) else None


def whole_multiple(vector: sp.MatrixBase) -> sp.ImmutableMatrix:
    """A positive multiple of a rational vector in the smallest whole numbers; any other vector as it is."""
    if not all(entry.is_Rational for entry in vector):
        return sp.ImmutableMatrix(vector)
    return sp.ImmutableMatrix(vector * sp.ilcm(1, *(e.q for e in vector)) / sp.igcd(0, *(e.p for e in vector)))
