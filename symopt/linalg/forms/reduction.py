"""Completes the square in xᴴSx exactly, by fraction-free symmetric elimination.

Each step takes a direction v with vᴴSv ≠ 0, a coordinate direction if there is one, and removes the square
|vᴴSx|²/(vᴴSv). Without exchanges that is S = LDLᴴ. By Sylvester's law the pivots have the eigenvalues' signs.
"""

from __future__ import annotations

import math
from collections.abc import Sequence
from dataclasses import dataclass
from typing import TypeAlias

import sympy as sp
from sympy.polys.domains.domainelement import DomainElement
from sympy.polys.rings import sring

from symopt.algebra.constants import approximate
from symopt.algebra.signs import NEGATIVE, POSITIVE, Condition, Signs, signs
from symopt.algebra.tidy import neat
from symopt.errors import SymoptError
from symopt.linalg.forms.entries import is_gaussian_rational, is_zero, rationalized
from symopt.storage import stored

Element: TypeAlias = DomainElement

_WORK = 12_000_000  # roughly microseconds
_WORK_WITH_IRRATIONALS = 100_000
_ROUNDED_DIGITS = 80
_HIGHEST_EXPANDED_POWER = 8


class TooMuchWork(SymoptError):
    def __init__(self, message: str = "") -> None:
        super().__init__(
            message
            or "This matrix is too large to work out exactly. Give its symbols values, use fewer digits, "
            "or find its eigenvalues numerically with eigen."
        )


@stored
@dataclass(frozen=True)
class Square:
    """pivot·|row·x|². `direction` makes this square 1 and all the others 0; `column` is the row's conjugate."""

    pivot: sp.Expr
    row: sp.ImmutableMatrix
    column: sp.ImmutableMatrix
    direction: sp.ImmutableMatrix


@stored
@dataclass(frozen=True)
class Reduction:
    squares: tuple[Square, ...]
    """One for each row of the matrix; the direction of one with pivot 0 is in the null space."""
    breakdown: int | None
    """The first step, from 0, at which a zero pivot stood in a row that was not zero."""
    solution: sp.ImmutableMatrix | None
    """A solution of Sx = b, if b was given and there is one."""

    @property
    def pivots(self) -> list[sp.Expr]:
        return [square.pivot for square in self.squares]

    @property
    def null_space(self) -> list[sp.ImmutableMatrix]:
        return [square.direction for square in self.squares if square.pivot == 0]

    def direction_with(self, sign: Signs, given: Sequence[Condition] = ()) -> sp.ImmutableMatrix | None:
        return next((square.direction for square in self.squares if signs(square.pivot, given) == sign), None)


class EntryRing:
    """The entries, times a common denominator, as integers or as polynomials in whatever else they hold.

    These are SymPy's, since Hermitian matrices need Gaussian integers, which FLINT's polynomials lack.
    """

    def __init__(self, entries: Sequence[sp.Expr]) -> None:
        self._masks: dict[sp.Expr, sp.Expr] = {}
        if all(entry.is_Rational for entry in entries):
            self.scale = math.lcm(*(entry.q for entry in entries))
            self.domain = sp.ZZ
            self.elements = [sp.ZZ(entry.p * (self.scale // entry.q)) for entry in entries]
            return
        powers = {power for entry in entries for power in entry.atoms(sp.Pow) if _is_costly(power)}
        masks = {power: sp.Dummy() for power in sp.ordered(powers)}
        self._masks = {mask: power for power, mask in masks.items()}
        expanded = [sp.expand(entry.xreplace(masks)) for entry in entries]
        self.scale = math.lcm(
            *(term.as_coeff_Mul(rational=True)[0].q for e in expanded for term in sp.Add.make_args(e))
        )
        ring, polynomials = sring([self.scale * entry for entry in expanded])
        self.domain = ring.to_domain() if ring.gens else ring.domain
        self.elements = polynomials if ring.gens else [polynomial.LC for polynomial in polynomials]

    def expression(self, element: Element) -> sp.Expr:
        return self.domain.to_sympy(element).xreplace(self._masks)

    def vanishes(self, element: Element) -> bool:
        """Irrational numbers and functions obey identities that the polynomials know nothing of."""
        return not element or (self.domain.is_PolynomialRing and is_zero(self.expression(element)))

    def quotient(self, numerator: Element, denominator: Element) -> sp.Expr:
        if self.vanishes(numerator):
            return sp.S.Zero
        if self.domain.is_ZZ:
            return sp.QQ.to_sympy(sp.QQ(numerator, denominator))
        if self.domain.is_PolynomialRing and len(numerator) + len(denominator) < 60:
            numerator, denominator = numerator.cancel(denominator)
        return neat(self.expression(numerator) / self.expression(denominator))

    def cost(self, element: Element) -> float:
        """The product of two of these is roughly the microseconds that an elimination step spends on them."""
        if self.domain.is_PolynomialRing:
            return 3 * len(element)
        if self.domain.is_ZZ:
            return float(1 + (element.bit_length() / 2500) ** 0.8)
        return float(4 + 3 * (max(element.x.bit_length(), element.y.bit_length()) / 2500) ** 0.8)


def _is_costly(power: sp.Pow) -> bool:
    if not (power.base.is_Add and power.exp.is_Number):
        return False
    return bool(abs(power.exp) * (len(power.base.args) - 1) > _HIGHEST_EXPANDED_POWER)


class _Elimination:
    """Bareiss's recurrence on S, with b as one more column and the identity as more rows to track directions."""

    def __init__(self, matrix: sp.MatrixBase, b: sp.MatrixBase | None, *, vectors: bool) -> None:
        n = self.n = matrix.rows
        entries = list(matrix if b is None else matrix.row_join(b))
        self.ring = EntryRing(entries)
        domain, width = self.ring.domain, len(entries) // n
        self.rows = [self.ring.elements[i * width : (i + 1) * width] for i in range(n)]
        self.rows += [[domain.one if i == j else domain.zero for j in range(width)] for i in range(n * vectors)]
        self.has_b, self.vectors = b is not None, vectors
        self.active = list(range(n))
        # A step along two coordinates uses up one of them but leaves both their rows nonzero.
        self.paired: list[int] = []
        self.previous = domain.one
        has_irrationals = domain.is_PolynomialRing and all(entry.is_number for entry in entries)
        self.work: float = _WORK_WITH_IRRATIONALS if has_irrationals else _WORK

    def run(self) -> Reduction:
        squares: list[Square] = []
        breakdown, solvable = None, self.has_b
        vanishes, rows = self.ring.vanishes, self.rows
        while self.active:
            k = self.active[0]
            if not vanishes(rows[k][k]):
                squares.append(self._remove(k))
                continue
            partner = next((j for j in self.active if not vanishes(rows[k][j])), None)
            if partner is None:
                solvable = solvable and vanishes(rows[k][self.n])
                squares.append(self._null_square(k))
                continue
            breakdown = len(squares) if breakdown is None else breakdown
            exchange = next((j for j in self.active if not vanishes(rows[j][j])), None)
            squares.append(self._remove(k, partner) if exchange is None else self._remove(exchange))
        solution = self._vector([row[self.n] for row in rows[self.n :]], -self.previous) if solvable else None
        return Reduction(tuple(squares), breakdown, solution)

    def _vector(self, numerators: Sequence[Element], denominator: Element) -> sp.ImmutableMatrix:
        return sp.ImmutableMatrix([self.ring.quotient(entry, denominator) for entry in numerators if self.vectors])

    def _null_square(self, k: int) -> Square:
        self.active.remove(k)
        unit = sp.ImmutableMatrix([int(i == k) for i in range(self.n)])
        return Square(sp.S.Zero, unit, unit, self._vector([row[k] for row in self.rows[self.n :]], self.previous))

    def _remove(self, k: int, partner: int | None = None) -> Square:
        """Remove the square along eₖ, or along eₖ + c·e_partner where the whole diagonal is zero."""
        ring, rows, n = self.ring, self.rows, self.n
        top, side = list(rows[k]), [row[k] for row in rows]
        pivot = top[k]
        if partner is not None:
            is_imaginary = ring.vanishes(top[partner] + side[partner])
            c = ring.domain.from_sympy(sp.I) if is_imaginary else ring.domain.one
            conjugate = -c if is_imaginary else c
            top = [entry + conjugate * other for entry, other in zip(top, rows[partner], strict=True)]
            side = [row[k] + c * row[partner] for row in rows]
            pivot = top[k] + c * top[partner]
        square = Square(
            ring.quotient(pivot, self.previous * ring.scale),
            self._vector(top[:n], pivot),
            self._vector(side[:n], pivot),
            self._vector(side[n:], self.previous),
        )
        self.active.remove(k)
        self.paired += [] if partner is None else [k]
        live = self.active + self.paired
        columns = live + [n] * self.has_b
        for i in (*live, *range(n, len(rows))):
            row, factor = rows[i], side[i]
            changing = [j for j in columns if row[j] or (factor and top[j])]
            self.work -= len(changing) * ring.cost(pivot) * max((ring.cost(row[j]) for j in changing), default=0)
            if self.work < 0:
                raise TooMuchWork
            for j in changing:
                row[j] = (pivot * row[j] - factor * top[j]) // self.previous
        if partner is None:
            for row in rows:
                row[k] = ring.domain.zero
            rows[k] = [ring.domain.zero] * len(top)
        self.previous = pivot
        return square


def reduce(matrix: sp.MatrixBase, b: sp.MatrixBase | None = None, *, vectors: bool = True) -> Reduction:
    """Reduce a Hermitian matrix. Without `vectors`, only the pivots are worked out."""
    try:
        return _Elimination(matrix, b, vectors=vectors).run()
    except TooMuchWork:
        whole = matrix if b is None else matrix.row_join(b)
        if whole.free_symbols or is_gaussian_rational(whole):
            raise
    return _rounded_reduction(matrix, b, vectors)


def _rounded_reduction(matrix: sp.MatrixBase, b: sp.MatrixBase | None, vectors: bool) -> Reduction:
    """For many unrelated irrational entries. The values are decimals, but the pivots' signs are still proved."""
    rounded = matrix.applyfunc(lambda entry: rationalized(entry, _ROUNDED_DIGITS))
    margin = max(abs(part) for entry in rounded for part in entry.as_real_imag()) / 10 ** (_ROUNDED_DIGITS // 2)
    # The true matrix lies between these two, so it has their signs if they agree.
    bounds = [reduce(rounded + shift * sp.eye(matrix.rows), vectors=False) for shift in (-margin, margin)]
    low, high = ([signs(pivot) for pivot in bound.pivots] for bound in bounds)
    if low != high or not set(low) <= {POSITIVE, NEGATIVE}:
        raise TooMuchWork(
            "The matrix or a leading block of it is singular, or very nearly so, and it has too many irrational "
            "entries to tell which. Give the entries as fractions."
        )
    exact = reduce(
        rounded, None if b is None else b.applyfunc(lambda e: rationalized(e, _ROUNDED_DIGITS)), vectors=vectors
    )

    def decimals(vector: sp.ImmutableMatrix) -> sp.ImmutableMatrix:
        return vector.applyfunc(lambda entry: entry if entry.is_Integer else approximate(entry))

    squares = (Square(approximate(s.pivot), *map(decimals, (s.row, s.column, s.direction))) for s in exact.squares)
    return Reduction(tuple(squares), exact.breakdown, None if exact.solution is None else decimals(exact.solution))


def determinant(matrix: sp.MatrixBase) -> sp.Expr:
    return neat(sp.Mul(*reduce(matrix, vectors=False).pivots))


def leading_minors(matrix: sp.MatrixBase, reduction: Reduction) -> list[sp.Expr]:
    """Products of pivots, for as long as elimination needed no exchange."""
    minors = [sp.S.One]
    for k, pivot in enumerate(reduction.pivots):
        if reduction.breakdown is not None and k >= reduction.breakdown:
            minors.append(determinant(matrix[: k + 1, : k + 1]))
        else:
            minors.append(neat(minors[-1] * pivot))
    return minors[1:]
