"""The verdicts on a matrix and on a quadratic."""

from __future__ import annotations

from collections.abc import Sequence
from enum import StrEnum
from itertools import combinations

import sympy as sp

from symopt.algebra.domain import solution_set
from symopt.algebra.intervals import Interval
from symopt.algebra.signs import NEGATIVE, POSITIVE, ZERO, Condition, signs
from symopt.linalg.forms.entries import conditions_on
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
    given = conditions_on(matrix)
    found = [signs(pivot, given) for pivot in reduction.pivots]
    possible = frozenset().union(*found)
    if ZERO in found and -1 not in possible:
        return DefinitenessKind.POSITIVE_SEMIDEFINITE
    if ZERO in found and 1 not in possible:
        return DefinitenessKind.NEGATIVE_SEMIDEFINITE
    if matrix.free_symbols:
        return _kind_for_all_values(matrix, leading_minors(matrix, reduction), given)
    if possible == POSITIVE:
        return DefinitenessKind.POSITIVE_DEFINITE
    return DefinitenessKind.NEGATIVE_DEFINITE if possible == NEGATIVE else DefinitenessKind.INDEFINITE


def _kind_for_all_values(matrix: sp.MatrixBase, minors: list[sp.Expr], given: Sequence[Condition]) -> DefinitenessKind:
    """Judged by minors, since a pivot is undefined wherever the one before it vanishes."""
    found = [signs(minor, given) for minor in minors]
    if set(found) == {POSITIVE}:
        return DefinitenessKind.POSITIVE_DEFINITE
    if set(found[::2]) == {NEGATIVE} and set(found[1::2]) <= {POSITIVE}:
        return DefinitenessKind.NEGATIVE_DEFINITE
    diagonal = {signs(entry, given) for entry in matrix.diagonal()}
    pairs = (matrix.extract([i, j], [i, j]) for i, j in combinations(range(matrix.rows), 2))
    blocks = (signs(block[0] * block[3] - block[1] * block[2], given) for block in pairs if block[1] != 0)
    if diagonal >= {POSITIVE, NEGATIVE} or NEGATIVE in found[1::2] or NEGATIVE in blocks:
        return DefinitenessKind.INDEFINITE
    return DefinitenessKind.CONDITIONAL


def all_positive(values: list[sp.Expr], given: Sequence[Condition] = ()) -> sp.Basic:
    """That the conditions hold and every value is positive, solved where that is rational in one symbol."""
    if any(1 not in signs(value, given) for value in values):
        return sp.false
    wanted = (Condition(value, POSITIVE) for value in values)
    conditions = [*given, *(condition for condition in wanted if not condition.holds(given))]
    symbols = {symbol for condition in conditions for symbol in condition.expression.free_symbols}
    if len(symbols) == 1 and (solved := solution_set(conditions, *symbols)) is not None:
        return sp.Or(*(_within(interval, *symbols) for interval in solved))
    return sp.And(*map(_relation, conditions))


def _relation(condition: Condition) -> sp.Basic:
    value = condition.expression
    is_negated = not value.is_Add and value.could_extract_minus_sign()
    return (Condition(-value, frozenset(-sign for sign in condition.allowed)) if is_negated else condition).relation


def _within(interval: Interval, symbol: sp.Expr) -> sp.Basic:
    sides = zip(interval.ends, (">", "<"), strict=True)
    return sp.And(
        *(sp.Rel(symbol, end.value, side + "=" * end.is_closed) for end, side in sides if end.value.is_finite)
    )
