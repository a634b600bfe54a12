"""The verdicts on a matrix and on a quadratic."""

from __future__ import annotations

from enum import StrEnum
from itertools import combinations

import sympy as sp

from symopt.linalg.forms.entries import NEGATIVE, POSITIVE, ZERO, signs, univariate
from symopt.linalg.forms.reduction import Reduction, leading_minors, reduce
from symopt.reading import exact_decimals
from symopt.storage import stored


@stored
class DefinitenessKind(StrEnum):
    """The zero matrix counts as positive semidefinite. `CONDITIONAL` means that the verdict was not shown to be the
    same for all values of the symbols."""

    POSITIVE_DEFINITE = "positive_definite"
    POSITIVE_SEMIDEFINITE = "positive_semidefinite"
    INDEFINITE = "indefinite"
    NEGATIVE_SEMIDEFINITE = "negative_semidefinite"
    NEGATIVE_DEFINITE = "negative_definite"
    CONDITIONAL = "conditional"

    @property
    def words(self) -> str:
        return self.replace("_", " ")

    @property
    def sign(self) -> int:
        """1 or -1 where the energy keeps one sign, and otherwise 0."""
        return self.startswith("positive") - self.startswith("negative")


@stored
class QuadraticKind(StrEnum):
    UNIQUE_MINIMUM = "unique_minimum"
    MANY_MINIMA = "many_minima"
    UNBOUNDED = "unbounded"
    CONDITIONAL = "conditional"


def definiteness_kind(matrix: sp.MatrixBase) -> DefinitenessKind:
    """The verdict alone, for a SymPy matrix that is known to be symmetric or Hermitian."""
    matrix = exact_decimals(matrix, warn=False)
    return kind_of(matrix, reduce(matrix, vectors=False))


def kind_of(matrix: sp.MatrixBase, reduction: Reduction) -> DefinitenessKind:
    found = [signs(pivot) for pivot in reduction.pivots]
    possible = frozenset().union(*found)
    if ZERO in found and -1 not in possible:
        return DefinitenessKind.POSITIVE_SEMIDEFINITE
    if ZERO in found and 1 not in possible:
        return DefinitenessKind.NEGATIVE_SEMIDEFINITE
    if matrix.free_symbols:
        return _kind_for_all_values(matrix, leading_minors(matrix, reduction))
    if possible == POSITIVE:
        return DefinitenessKind.POSITIVE_DEFINITE
    return DefinitenessKind.NEGATIVE_DEFINITE if possible == NEGATIVE else DefinitenessKind.INDEFINITE


def _kind_for_all_values(matrix: sp.MatrixBase, minors: list[sp.Expr]) -> DefinitenessKind:
    """Judged by minors, since a pivot is undefined wherever the one before it vanishes."""
    found = [signs(minor) for minor in minors]
    if set(found) == {POSITIVE}:
        return DefinitenessKind.POSITIVE_DEFINITE
    if set(found[::2]) == {NEGATIVE} and set(found[1::2]) <= {POSITIVE}:
        return DefinitenessKind.NEGATIVE_DEFINITE
    diagonal = {signs(entry) for entry in matrix.diagonal()}
    pairs = (matrix.extract([i, j], [i, j]) for i, j in combinations(range(matrix.rows), 2))
    blocks = (signs(block[0] * block[3] - block[1] * block[2]) for block in pairs if block[1] != 0)
    if diagonal >= {POSITIVE, NEGATIVE} or NEGATIVE in found[1::2] or NEGATIVE in blocks:
        return DefinitenessKind.INDEFINITE
    return DefinitenessKind.CONDITIONAL


def all_positive(values: list[sp.Expr]) -> sp.Basic:
    """The condition that every value is positive, solved where it is about one symbol and has a closed form."""
    if any(1 not in signs(value) for value in values):
        return sp.false
    open_values = [value for value in values if signs(value) != POSITIVE]
    condition = sp.And(*(_is_positive(value) for value in open_values))
    polynomials = [polynomial for value in open_values if (polynomial := univariate(value)) is not None]
    if len(condition.free_symbols) != 1 or len(polynomials) < len(open_values):
        return condition
    if any(factor.degree() > 2 for polynomial in polynomials for factor, _ in polynomial.factor_list()[1]):
        return condition
    solutions = sp.Intersection(*(sp.Union(*sp.solve_poly_inequality(p, ">")) for p in polynomials))
    (symbol,) = condition.free_symbols
    intervals = solutions.args if isinstance(solutions, sp.Union) else [solutions] if solutions else []
    return sp.Or(*(_between(symbol, interval) for interval in intervals))


def _is_positive(value: sp.Expr) -> sp.Basic:
    is_negated = not value.is_Add and value.could_extract_minus_sign()
    return sp.Lt(-value, 0, evaluate=False) if is_negated else sp.Gt(value, 0, evaluate=False)


def _between(symbol: sp.Symbol, interval: sp.Interval) -> sp.Basic:
    above = symbol > interval.start if interval.start.is_finite else sp.true
    return sp.And(above, symbol < interval.end if interval.end.is_finite else sp.true)
