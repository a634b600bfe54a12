"""Eigenvalues and eigenvectors of a Hermitian matrix: in square roots where those do, and otherwise as decimals."""

from __future__ import annotations

from dataclasses import dataclass
from functools import cached_property
from itertools import groupby

import mpmath
import sympy as sp
from flint import fmpq_mat, fmpq_poly
from sympy.polys.matrices import DomainMatrix

from symopt.algebra.constants import DIGITS, approximate
from symopt.algebra.expressions import is_small
from symopt.algebra.polynomials import to_fmpq, to_rational
from symopt.algebra.real_roots import root_balls
from symopt.algebra.tidy import neat
from symopt.arithmetic.balls import precision
from symopt.linalg.forms.entries import adjoint, is_complex, is_gaussian_rational, is_long, rationalized, square_root
from symopt.linalg.forms.reduction import EntryRing, TooMuchWork, reduce
from symopt.storage import stored

_LARGEST_EXACT_BASIS = 8
_MOST_FACTORED_TERMS = 60
_ROOT_BITS = 128


@stored
@dataclass(frozen=True)
class Spectrum:
    """`nullity` is the exact number of zero eigenvalues. Each part is worked out when first read."""

    matrix: sp.ImmutableMatrix
    nullity: int

    @cached_property
    def variable(self) -> sp.Symbol:
        names = {str(symbol) for symbol in self.matrix.free_symbols}
        return sp.Symbol("mu" if names & {"lambda", "lamda", "λ"} else "lambda")

    @cached_property
    def _factors(self) -> list[tuple[sp.Expr, int]] | None:
        """The monic factors of det(λI − S) with their multiplicities, unless it is too large to write out."""
        if is_gaussian_rational(self.matrix):
            return _rational_factors(self.matrix, self.variable)
        if self.matrix.is_diagonal():
            return [(self.variable - entry, 1) for entry in self.matrix.diagonal()]
        return _general_factors(self.matrix, self.variable)

    @property
    def factored_polynomial(self) -> sp.Expr | None:
        return None if self._factors is None else sp.Mul(*(factor**power for factor, power in self._factors))

    @cached_property
    def polynomial(self) -> sp.Expr | None:
        factored = self.factored_polynomial
        if factored is None or len(factored.free_symbols) > _LARGEST_EXACT_BASIS + 3:
            return factored
        return sp.collect(sp.expand(factored), self.variable)

    @cached_property
    def values(self) -> list[sp.Expr] | None:
        """Largest first, with repeats. None if there are symbols and no closed form."""
        factors = [(sp.Poly(factor, self.variable), power) for factor, power in self._factors or ()]
        has_closed_form = bool(factors) and all(factor.degree() <= 2 for factor, _ in factors)
        if has_closed_form or is_gaussian_rational(self.matrix):
            values = [root for factor, power in factors for root in _roots(factor) * power]
        elif self.matrix.free_symbols:
            return None
        else:
            values = self._rounded_values()
        if any(value.free_symbols for value in values):
            return values
        return sorted(values, key=lambda value: sp.re(approximate(value, 2 * DIGITS)), reverse=True)

    def _rounded_values(self) -> list[sp.Expr]:
        """Rounding the entries moves no eigenvalue by more than the norm of the change."""
        for digits in (2 * DIGITS, 8 * DIGITS):
            rounded = sp.ImmutableMatrix([[rationalized(e, digits) for e in row] for row in self.matrix.tolist()])
            values = sorted((approximate(value) for value in Spectrum(rounded, 0).values or ()), key=abs)
            if abs(values[self.nullity]) > abs(values[-1]) / 10 ** (digits - DIGITS - 5):
                return [sp.S.Zero] * self.nullity + values[self.nullity :]
        raise TooMuchWork("The eigenvalues differ too much in size to resolve. Give the entries as fractions.")

    @cached_property
    def vectors(self) -> sp.ImmutableMatrix | None:
        """Orthonormal columns in the order of `values`. None where they would depend on symbols."""
        values = self.values
        if values is None:
            return None
        if self.matrix.free_symbols:
            return _constant_vectors(self.matrix, values)
        is_modest = self.matrix.rows <= _LARGEST_EXACT_BASIS and all(map(_is_simple, {*values, *self.matrix}))
        return _exact_vectors(self.matrix, values) if is_modest else _decimal_vectors(self.matrix, values)

    @cached_property
    def square_root(self) -> sp.ImmutableMatrix | None:
        """Q√ΛQᴴ, which is Hermitian if no eigenvalue is negative."""
        vectors = self.vectors
        if vectors is None or self.values is None:
            return None
        roots = [square_root(value) for value in self.values]
        if not vectors.has(sp.Float):
            return (vectors * sp.diag(*roots) * adjoint(vectors)).applyfunc(sp.expand)
        product = (vectors * sp.diag(*map(approximate, roots)) * adjoint(vectors)).applyfunc(sp.expand)
        noise = approximate(roots[0]) / 10 ** (DIGITS - 3)
        return product.xreplace({part: sp.S.Zero for part in product.atoms(sp.Float) if abs(part) < noise})


def _rational_factors(matrix: sp.MatrixBase, variable: sp.Symbol) -> list[tuple[sp.Expr, int]]:
    # A + iB has the eigenvalues of the real [[A, −B], [B, A]], which has each of them twice.
    copies = 1 + is_complex(matrix)
    if copies == 2:
        real, imaginary = matrix.as_real_imag()
        matrix = real.row_join(-imaginary).col_join(imaginary.row_join(real))
    polynomial = fmpq_mat(matrix.rows, matrix.cols, list(map(to_fmpq, matrix))).charpoly()
    factors = []
    for factor, power in polynomial.factor()[1]:
        monic = (factor / factor.leading_coefficient()).coeffs()
        terms = (to_rational(c) * variable**k for k, c in enumerate(monic))
        factors.append((sp.Add(*terms), power // copies))
    return factors


def _general_factors(matrix: sp.MatrixBase, variable: sp.Symbol) -> list[tuple[sp.Expr, int]] | None:
    n, ring = matrix.rows, EntryRing(list(matrix))
    generators = len(getattr(ring.domain, "gens", ()))
    if n > (12 if generators <= 2 else 5 if generators <= 10 else 4):
        return None
    rows = [ring.elements[i * n : (i + 1) * n] for i in range(n)]
    coefficients = DomainMatrix(rows, (n, n), ring.domain).charpoly()
    terms = (
        ring.quotient(c, ring.domain.one * ring.scale**k) * variable ** (n - k) for k, c in enumerate(coefficients)
    )
    polynomial = sp.Add(*terms)
    if sum(map(len, coefficients)) > _MOST_FACTORED_TERMS or not all(map(is_small, matrix)):
        return [(polynomial, 1)]
    radicals = polynomial.atoms(sp.Pow) - {p for p in polynomial.atoms(sp.Pow) if p.exp.is_Integer}
    extend = not matrix.free_symbols and n <= 4 and 0 < len(radicals) <= 2 and all(map(_is_simple, radicals))
    factored = sp.factor(polynomial, extension=sorted(radicals, key=str)) if extend else sp.factor(polynomial)
    powers = (factor.as_base_exp() for factor in sp.Mul.make_args(factored) if factor.has(variable))
    return [(sp.expand(base / sp.LC(base, variable)), int(power)) for base, power in powers]


def _roots(factor: sp.Poly) -> list[sp.Expr]:
    """Of a monic factor, which has rational coefficients if its degree is above two."""
    _, *coefficients = factor.all_coeffs()
    if len(coefficients) == 1:
        return [-coefficients[0]]
    if len(coefficients) == 2:
        discriminant = neat(sp.expand(coefficients[0] ** 2 - 4 * coefficients[1]))
        if not (is_long(discriminant) and coefficients[0].is_Rational):
            middle, spread = -coefficients[0] / 2, sp.sqrt(discriminant) / 2
            return [middle + spread, middle - spread]
    with precision(_ROOT_BITS):
        polynomial = fmpq_poly(list(map(to_fmpq, reversed(factor.all_coeffs()))))
        parts = [ball.mid().man_exp() for ball in root_balls(polynomial)]
    return [approximate(int(mantissa) * sp.Integer(2) ** int(exponent)) for mantissa, exponent in parts]


def _is_simple(number: sp.Expr) -> bool:
    """Whether it is made of short fractions and of square roots of them."""
    fractions = number.atoms(sp.Rational)
    return (
        not number.has(sp.Float, sp.Function, sp.NumberSymbol)
        and all(power.base.is_Rational and power.exp == sp.S.Half for power in number.atoms(sp.Pow))
        and all(max(abs(fraction.p), fraction.q) < 10**6 for fraction in fractions)
    )


def _exact_vectors(matrix: sp.MatrixBase, values: list[sp.Expr]) -> sp.ImmutableMatrix:
    columns: list[sp.MatrixBase] = []
    for value, _ in groupby(values):
        try:
            basis = reduce(matrix - value * sp.eye(matrix.rows)).null_space
        except TooMuchWork:
            return _decimal_vectors(matrix, values)
        columns += _orthonormal(basis)
    return sp.ImmutableMatrix(sp.Matrix.hstack(*columns))


def _constant_vectors(matrix: sp.MatrixBase, values: list[sp.Expr]) -> sp.ImmutableMatrix | None:
    """Vectors with symbols in them would be undefined for some values, so only constant ones are given."""
    if any(not value.is_polynomial() for value in values):
        return None
    bases = {value: reduce(matrix - value * sp.eye(matrix.rows)).null_space for value in values}
    if any(vector.free_symbols for basis in bases.values() for vector in basis):
        return None
    unused = {value: iter(_orthonormal(basis)) for value, basis in bases.items()}
    return sp.ImmutableMatrix(sp.Matrix.hstack(*(next(unused[value]) for value in values)))


def _orthonormal(basis: list[sp.ImmutableMatrix]) -> list[sp.MatrixBase]:
    """Gram–Schmidt, with each vector's first nonzero entry positive."""
    done: list[tuple[sp.MatrixBase, sp.Expr]] = []
    for vector in basis:
        for other, squared_norm in done:
            vector = (vector - other * neat(sp.expand(other.H.dot(vector)) / squared_norm)).applyfunc(sp.expand)
        vector = (vector / next(entry for entry in vector if entry != 0)).applyfunc(neat)
        done.append((vector, sp.expand(vector.H.dot(vector))))
    return [vector / sp.sqrt(squared_norm) for vector, squared_norm in done]


def _decimal_vectors(matrix: sp.MatrixBase, values: list[sp.Expr]) -> sp.ImmutableMatrix:
    sizes = [abs(approximate(value)) for value in values if value != 0]
    context = mpmath.MPContext()
    # Vectors of small or close eigenvalues lose as many digits as the gaps are below the norm.
    context.dps = 3 * DIGITS + (int(sp.log(max(sizes) / min(sizes), 10)) if sizes else 0)

    def converted(entry: sp.Expr) -> mpmath.mpc:
        real, imaginary = (context.mpf(part) for part in approximate(entry, context.dps).as_real_imag())
        return context.mpc(real, imaginary) if imaginary else real

    _, vectors = context.eigh(context.matrix([[converted(entry) for entry in row] for row in matrix.tolist()]))
    noise = context.mpf(10) ** (-2 * DIGITS)
    columns = []
    for j in reversed(range(matrix.cols)):
        column = [vectors[i, j] for i in range(matrix.rows)]
        phase = context.sign(next(entry for entry in column if abs(entry) > noise))
        parts = [(context.chop((e / phase).real, noise), context.chop((e / phase).imag, noise)) for e in column]
        columns.append([sp.Float(real, DIGITS) + sp.I * sp.Float(imaginary, DIGITS) for real, imaginary in parts])
    return sp.ImmutableMatrix(columns).T
