"""Checks that a matrix is square and symmetric."""

from __future__ import annotations

from decimal import Decimal

import sympy as sp

from symopt.algebra.constants import approximate
from symopt.algebra.tidy import neat
from symopt.errors import SymoptError
from symopt.linalg.forms.entries import adjoint, is_zero

_MOST_ROWS = 150
_ROUNDING = sp.Rational(1, 10**14)


def check_square(matrix: sp.MatrixBase, remedy: str) -> None:
    if not matrix.is_square:
        raise SymoptError(f"The matrix is {matrix.rows}×{matrix.cols}, not square. {remedy}")
    check_size(matrix.rows)


def check_size(rows: int) -> None:
    if rows > _MOST_ROWS:
        raise SymoptError(
            f"The matrix has {rows} rows, and the exact tests take at most {_MOST_ROWS}. "
            "Find its eigenvalues numerically with eigen."
        )


def asymmetries(matrix: sp.MatrixBase) -> list[tuple[int, int]]:
    """The places, on or above the diagonal, at which the matrix differs from its conjugate transpose."""
    rows, mirrored = matrix.tolist(), adjoint(matrix).tolist()
    places = ((i, j) for i in range(matrix.rows) for j in range(i, matrix.rows))
    return [(i, j) for i, j in places if rows[i][j] != mirrored[i][j] and not is_zero(rows[i][j] - mirrored[i][j])]


def symmetric_part(matrix: sp.MatrixBase) -> sp.ImmutableMatrix:
    return sp.ImmutableMatrix((matrix + adjoint(matrix)) / 2).applyfunc(neat)


def is_rounding(matrix: sp.MatrixBase, places: list[tuple[int, int]]) -> bool:
    """Whether the entries at these places are long decimals that differ only as floating-point results do."""
    if matrix.free_symbols:
        return False
    mirrored = adjoint(matrix)
    noise = _ROUNDING * max(abs(approximate(entry, 5)) for entry in matrix)
    return all(
        abs(approximate(matrix[place] - mirrored[place], 5)) <= noise
        and max(_significant_digits(matrix[place]), _significant_digits(mirrored[place])) >= 13
        for place in places
    )


def _significant_digits(entry: sp.Expr) -> int:
    """The most that the real or the imaginary part needs as a double."""
    return max(len(Decimal(repr(float(part))).normalize().as_tuple().digits) for part in entry.as_real_imag())
