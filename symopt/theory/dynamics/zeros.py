"""The factors and zeros of polynomials in one variable, whose coefficients may be complex or hold parameters."""

from __future__ import annotations

import cmath
import functools
from collections import Counter
from collections.abc import Sequence
from dataclasses import dataclass

import numpy as np
import sympy as sp
from flint import acb, acb_poly

from symopt.algebra.constants import DIGITS
from symopt.algebra.polynomials import Budget, Ring, TooBig
from symopt.arithmetic import Vector, balls
from symopt.arithmetic.balls import Ball
from symopt.compiler import constants
from symopt.theory.stationary.place import as_float

BITS = 768
_TIE = 1e-25
"""A modulus, known to `DIGITS` digits, that is this close to 1 counts as 1."""
MAX_DEGREE = 400
_MAX_ALGEBRAIC_DEGREE = 40
"""Factoring over irrational coefficients is SymPy's, and slow beyond this."""


def ring_of(expressions: Sequence[sp.Expr]) -> Ring:
    ring = Ring.of(expressions)
    ring.budget = Budget(work=3e7, product=4e6, terms=4000, degree=2 * MAX_DEGREE)
    return ring


def factors(polynomial: sp.Expr) -> tuple[sp.Expr, Counter[sp.Expr]]:
    """The constant, and the irreducible factors with their powers."""
    ring = ring_of([polynomial])
    quotient = ring.quotient(polynomial)
    content, parts = quotient.numerator.factor()
    constant = ring.write(ring.context.constant(content)) / ring.write(quotient.denominator)
    found: Counter[sp.Expr] = Counter()
    for part, power in parts:
        written = ring.write(part).expand()
        scale, pieces = sp.S.One, [(written, 1)]
        # The ring does not know that i² = −1.
        if not written.free_symbols:
            scale, pieces = written, []
        elif any(generator.is_number for generator in ring.generators) and written.is_polynomial():
            if max(sp.degree(written, symbol) for symbol in written.free_symbols) > _MAX_ALGEBRAIC_DEGREE:
                raise TooBig
            scale, pieces = sp.factor_list(written, *sorted(written.free_symbols, key=str), extension=True)
        constant *= scale ** int(power)
        found.update({piece: count * int(power) for piece, count in pieces})
    return constant, found


def factored(expression: sp.Expr) -> sp.Expr:
    """A rational function in lowest terms, or a number as a + bi."""
    if not expression.free_symbols:
        return sp.expand(sp.radsimp(sp.expand(expression)))
    ring = ring_of([expression])
    return ring.factored(ring.quotient(expression))


def on_balls(polynomial: sp.Poly) -> acb_poly:
    """A polynomial with no parameter, at the current precision."""
    return acb_poly([acb(constants.enclosure(entry)()) for entry in reversed(polynomial.all_coeffs())])


@functools.lru_cache(256)
def enclosed_zeros(polynomial: sp.Poly) -> list[acb]:
    """By modulus and then by angle, each as often as it is a zero."""
    with balls.precision(BITS):
        parts = polynomial.sqf_list()[1]
        found = [zero for part, power in parts for zero in on_balls(part).roots(tol=2.0 ** (-BITS // 2)) * power]
        return sorted(found, key=lambda zero: (f"{abs(z := balls.to_float(zero)):040.12f}", cmath.phase(z)))


def rounded(ball: Ball) -> sp.Expr:
    return as_float(ball.real) + sp.I * as_float(ball.imag)


def against_one(value: sp.Expr) -> int:
    """The sign of |value| − 1, where a tie counts as 0."""
    excess = abs(sp.N(value, DIGITS)) - 1
    return -1 if excess < -_TIE else 1 if excess > _TIE else 0


class PolynomialZero(sp.Function):  # type: ignore[misc]
    """Zero number k, by modulus, of the polynomial with these coefficients. It becomes a number once they are."""

    @classmethod
    def eval(cls, index: sp.Integer, *coefficients: sp.Expr) -> sp.Expr | None:
        if any(entry.free_symbols for entry in coefficients):
            return None
        exact = [entry.xreplace({x: sp.Rational(x) for x in entry.atoms(sp.Float)}).expand() for entry in coefficients]
        zeros = enclosed_zeros(sp.Poly(exact, sp.Symbol("w"), extension=True))
        return rounded(zeros[index]) if index < len(zeros) else sp.oo


@dataclass(frozen=True)
class Zero:
    """One zero of an irreducible polynomial. A constant polynomial stands for the point at infinity."""

    polynomial: sp.Poly
    index: int = 0

    @staticmethod
    def all_of(polynomial: sp.Poly) -> list[Zero]:
        return [Zero(polynomial, index) for index in range(max(1, polynomial.degree()))]

    @property
    def degree(self) -> int:
        return int(self.polynomial.degree())

    @property
    def parameters(self) -> set[sp.Symbol]:
        return set(self.polynomial.free_symbols_in_domain)

    @functools.cached_property
    def radical(self) -> sp.Expr:
        """For a quadratic aw² + bw + c, the s of its zero (s − b)/(2a)."""
        a, b, c = self.polynomial.all_coeffs()
        inside, parts = factors(sp.expand(b**2 - 4 * a * c))
        outside = sp.Mul(*(part ** (power // 2) for part, power in parts.items()))
        odd = sp.Mul(*(part for part, power in parts.items() if power % 2))
        size, sign = sp.expand(inside).as_content_primitive()
        return (-1) ** (1 + self.index) * sp.sqrt(size) * outside * sp.sqrt(sign * odd)

    @functools.cached_property
    def x(self) -> sp.Expr:
        coefficients = self.polynomial.all_coeffs()
        if self.degree == 0:
            return sp.oo
        if self.degree == 1:
            return factored(-coefficients[1] / coefficients[0])
        if self.degree > 2:
            return PolynomialZero(self.index, *coefficients)
        zero = (self.radical - coefficients[1]) / (2 * coefficients[0])
        return sp.factor_terms(zero) if self.parameters else sp.expand(zero)


def coefficient_arrays(polynomial: sp.Poly, parameter: sp.Symbol, values: Vector) -> Vector:
    """A row for each coefficient from the highest, and a column for each value of the parameter."""
    rows = ([complex(c) for c in sp.Poly(entry, parameter).all_coeffs()] for entry in polynomial.all_coeffs())
    return np.array([np.polyval(row, values) for row in rows])


def zero_arrays(polynomial: sp.Poly, parameter: sp.Symbol, values: Vector) -> Vector:
    """In float64, a row for each zero by modulus. One that has left for infinity is merely huge."""
    first, *rest = coefficient_arrays(polynomial, parameter, values)
    companion = np.zeros((len(values), len(rest), len(rest)), complex) + np.eye(len(rest), k=-1)
    companion[:, 0] = (-np.array(rest) / np.where(first == 0, 1e-16 * np.abs(rest).max(axis=0) + 1e-300, first)).T
    zeros = np.linalg.eigvals(companion)
    return np.take_along_axis(zeros, np.lexsort((np.angle(zeros), np.abs(zeros).round(12))), axis=1).T
