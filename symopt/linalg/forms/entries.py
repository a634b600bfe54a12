"""Exact facts about the entries of a matrix. A symbol is real unless its conjugate appears."""

from __future__ import annotations

import math

import sympy as sp

from symopt.algebra import constants
from symopt.algebra.constants import DIGITS, approximate
from symopt.algebra.domain import domain_of
from symopt.algebra.signs import Condition
from symopt.algebra.tidy import neat
from symopt.errors import SymoptError
from symopt.rendering import plain

_LONGEST_RADICAND = 80  # digits


def square_root(value: sp.Expr) -> sp.Expr:
    """A decimal for a long fraction that is no square, since SymPy would try to factor it."""
    if not is_long(value):
        return sp.sqrt(value)
    root = sp.Rational(math.isqrt(abs(value.p)), math.isqrt(value.q))
    return root if root**2 == value else sp.sqrt(approximate(value, DIGITS + 5)).evalf(DIGITS)


def is_long(value: sp.Expr) -> bool:
    return bool(value.is_Rational and max(abs(value.p), value.q) > 10**_LONGEST_RADICAND)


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
    """For a formula, whether it is zero whatever its symbols are. Elimination cannot go on without an answer."""
    answer = constants.is_zero(value)
    if answer is None:
        raise SymoptError(f"Cannot decide whether {plain(value)[:200]} is exactly zero. Simplify the matrix's entries.")
    return answer


def conditions_on(*matrices: sp.MatrixBase) -> tuple[Condition, ...]:
    """What real symbols must satisfy for the entries to be defined."""
    entries = [entry for matrix in matrices for entry in matrix if entry.free_symbols and not entry.has(sp.conjugate)]
    return domain_of(entries, list({symbol for entry in entries for symbol in entry.free_symbols})).conditions


def whole_multiple(vector: sp.MatrixBase) -> sp.ImmutableMatrix:
    """A positive multiple of a rational vector in the smallest whole numbers. With symbols, one that never divides."""
    if not all(entry.is_Rational for entry in vector):
        for index in range(len(vector)):
            if (divisor := sp.denom(vector[index])).free_symbols:
                vector = (vector * divisor).applyfunc(neat)
        return sp.ImmutableMatrix(vector)
    return sp.ImmutableMatrix(vector * sp.ilcm(1, *(e.q for e in vector)) / sp.igcd(0, *(e.p for e in vector)))
