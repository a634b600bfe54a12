"""Determinants by cofactors, with none of the simplifying that SymPy's own would attempt."""

from __future__ import annotations

import functools

import sympy as sp


def determinant(matrix: sp.MatrixBase) -> sp.Expr:
    @functools.cache
    def minor(columns: tuple[int, ...]) -> sp.Expr:
        """The minor of the last rows and these columns."""
        if not columns:
            return sp.S.One
        row = matrix.rows - len(columns)
        terms = (
            (-1) ** position * matrix[row, column] * minor(columns[:position] + columns[position + 1 :])
            for position, column in enumerate(columns)
            if matrix[row, column] != 0
        )
        return sp.Add(*terms)

    return minor(tuple(range(matrix.cols)))


def adjugate(matrix: sp.MatrixBase) -> sp.Matrix:
    return sp.Matrix(*matrix.shape, lambda i, j: (-1) ** (i + j) * determinant(matrix.minor_submatrix(j, i)))
