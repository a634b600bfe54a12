"""The signs of a matrix of formulas at one point, by minors: these need no division, so any point will do."""

from __future__ import annotations

import itertools
from collections.abc import Sequence

import sympy as sp

from symopt.algebra.cofactors import determinant
from symopt.algebra.signs import NEGATIVE, NOT_ZERO, POSITIVE, Signs
from symopt.document import Inline
from symopt.linalg.forms.entries import whole_multiple
from symopt.problems.notation import joined
from symopt.theory.stationary import values
from symopt.theory.stationary.place import Place

MOST_ROWS = 6


class Minors:
    def __init__(self, matrix: sp.MatrixBase, place: Place) -> None:
        self.place, self.matrix = place, matrix.applyfunc(place.value) if place.has_closed_form else matrix

    def minor(self, rows: Sequence[int], columns: Sequence[int]) -> sp.Expr:
        return determinant(self.matrix.extract(list(rows), list(columns)))

    @property
    def leading(self) -> list[sp.Expr]:
        return [self.minor(range(size), range(size)) for size in range(1, self.matrix.rows + 1)]

    def _signs(self, rows: Sequence[int], side: int) -> Signs:
        return self.place.signs(side ** len(rows) * self.minor(rows, rows))

    def is_definite(self, side: int) -> bool:
        """Positive definite for the side 1, and negative definite for −1."""
        return all(self._signs(range(size), side) == POSITIVE for size in range(1, self.matrix.rows + 1))

    def takes(self, side: int) -> bool:
        """Whether the quadratic form is proved to take this sign."""
        rows = range(self.matrix.rows)
        subsets = (subset for size in rows for subset in itertools.combinations(rows, size + 1))
        return any(self._signs(subset, -side) == NEGATIVE for subset in subsets)

    def basis(self) -> tuple[list[int], list[int]]:
        """The rows and columns of a largest minor that is not zero, with the earliest rows."""
        rows: list[int] = []
        columns: list[int] = []
        for row in range(self.matrix.rows):
            for column in (column for column in range(self.matrix.cols) if column not in columns):
                if self.place.signs(self.minor([*rows, row], [*columns, column])) & NOT_ZERO:
                    rows.append(row)
                    columns.append(column)
                    break
        return rows, columns

    def null_space(self) -> sp.Matrix:
        """Columns that span it, by Cramer's rule."""
        (rows, columns), size = self.basis(), self.matrix.cols
        space = sp.zeros(size, 0)
        for free in (column for column in range(size) if column not in columns):
            vector = sp.zeros(size, 1)
            vector[free] = self.minor(rows, columns)
            for pivot in columns:
                vector[pivot] = -self.minor(rows, [free if column == pivot else column for column in columns])
            space = space.row_join(whole_multiple(vector) if self.place.has_closed_form else vector)
        return space

    def described(self) -> list[Inline]:
        """A sentence that lists the leading minors of a symmetric matrix."""
        if not 1 < self.matrix.rows <= MOST_ROWS:
            return []
        names = (sp.Symbol(f"Delta_{size}") for size in range(1, self.matrix.rows + 1))
        listed = [values.stated(name, [self.place.value(m)]) for name, m in zip(names, self.leading, strict=True)]
        return ["Its leading minors are ", *joined(listed), ". "]
