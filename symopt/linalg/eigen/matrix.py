"""A real symmetric matrix as it was given, and as numbers of an arithmetic."""

from __future__ import annotations

import math
from dataclasses import dataclass
from typing import Any

import numpy as np
import sympy as sp
from flint import arb, fmpq_mat

from symopt.algebra.polynomials import to_fmpq
from symopt.arithmetic import Arithmetic, Float64, Matrix, balls, sparse
from symopt.compiler import constants
from symopt.errors import SymoptError
from symopt.linalg.forms import symmetry
from symopt.reading import read_matrix
from symopt.storage import stored

_READ_EXACTLY_UP_TO = 24
_MOST_ROWS_IN_DIGITS = 120
_ROUNDING = 1e-13
"""Entries that differ by less than this share of the largest one are taken to be equal."""


@stored
@dataclass(frozen=True)
class Symmetric:
    entries: Any
    """An exact SymPy matrix or, for a large one in float64, a NumPy or SciPy array."""

    @property
    def size(self) -> int:
        return int(self.entries.shape[0])

    @property
    def is_exact(self) -> bool:
        return isinstance(self.entries, sp.MatrixBase)

    @property
    def nullity(self) -> int | None:
        """How many eigenvalues are exactly zero, if the entries are fractions."""
        if not self.is_exact or not all(entry.is_Rational for entry in self.entries):
            return None
        return self.size - int(fmpq_mat(self.size, self.size, list(map(to_fmpq, self.entries))).rank())

    def numbers(self, arithmetic: Arithmetic) -> tuple[Matrix, int]:
        """The matrix over the power of two that brings its norm to about 1, and that power's exponent."""
        matrix = self.entries
        if self.is_exact:
            matrix = arithmetic.settle(constants.convert_point(list(matrix), arithmetic, "entry")).reshape(matrix.shape)
        if isinstance(arithmetic, Float64):
            exponent = math.frexp(abs(matrix).max())[1]
            exponent += math.frexp(abs(scaled(matrix, -exponent)).sum(axis=0).max())[1] - 1
            if exponent > 1022:
                raise SymoptError("The eigenvalues may lie outside the range of float64. Use digits= instead.")
        else:
            size = balls.log2(max(abs(matrix).sum(axis=0), key=arb.mid))
            exponent = math.floor(size) if size > -math.inf else 0
        return scaled(matrix, -exponent), exponent


def scaled(value: Any, exponent: int) -> Any:
    """Times a power of two, which rounds nothing. It is applied in halves, since it may not fit a float itself."""
    if isinstance(value, arb) or getattr(value, "dtype", None) == np.dtype(object):
        return value * arb((1, exponent))
    return value * 2.0 ** (exponent // 2) * 2.0 ** (exponent - exponent // 2)


def read_symmetric(value: Any, *, in_digits: bool) -> Symmetric:
    is_sparse = sparse.is_sparse(value) and hasattr(value, "tocsr")
    is_array = is_sparse or (isinstance(value, np.ndarray) and value.ndim == 2 and value.dtype.kind in "fiub")
    if is_array:
        _check_shape(value.shape, in_digits)
    if is_array and not in_digits and value.shape[0] > _READ_EXACTLY_UP_TO:
        return Symmetric(_symmetric_floats(value))
    matrix = read_matrix(value.toarray() if is_sparse else value, warn=in_digits)
    _check_shape(matrix.shape, in_digits)
    if matrix.free_symbols:
        raise SymoptError("eigen iterates on numbers. For a matrix with symbols, use definiteness.")
    if any(constants.is_complex(entry) for entry in matrix):
        raise SymoptError("eigen takes real symmetric matrices. For a Hermitian one, use definiteness.")
    if not in_digits and matrix.rows > _READ_EXACTLY_UP_TO:
        floats = constants.convert_point(list(matrix), Float64(), "entry").reshape(matrix.shape)
        return Symmetric(_symmetric_floats(floats))
    if places := symmetry.asymmetries(matrix):
        if not symmetry.is_rounding(matrix, places):
            raise _not_symmetric(matrix, *places[0])
        matrix = symmetry.symmetric_part(matrix)
    return Symmetric(matrix)


def _check_shape(shape: tuple[int, ...], in_digits: bool) -> None:
    if len(shape) != 2 or shape[0] != shape[1]:
        raise SymoptError(f"Eigenvalues need a square matrix, not {'×'.join(map(str, shape))}.")
    if in_digits and shape[0] > _MOST_ROWS_IN_DIGITS:
        raise SymoptError(f"With digits=, eigen takes up to {_MOST_ROWS_IN_DIGITS} rows, not {shape[0]:,}.")


def _symmetric_floats(value: Matrix) -> Matrix:
    if value.dtype.kind == "c":
        raise SymoptError("eigen takes real symmetric matrices, and this one is complex.")
    if sparse.is_sparse(value):
        from scipy.sparse import csr_array

        matrix = csr_array(value, dtype=float)
    else:
        matrix = np.array(value, float)
    if not Float64().is_finite(matrix):
        raise SymoptError("The matrix has an entry that is infinite or NaN.")
    differences = abs(matrix / 2 - matrix.T / 2)
    if differences.max() > _ROUNDING * abs(matrix).max():
        raise _not_symmetric(matrix, *divmod(int(differences.argmax()), matrix.shape[0]))
    return matrix / 2 + matrix.T / 2


def _not_symmetric(matrix: Matrix | sp.MatrixBase, row: int, column: int) -> SymoptError:
    return SymoptError(
        f"The matrix is not symmetric: row {row + 1}, column {column + 1} holds {matrix[row, column]}, but row "
        f"{column + 1}, column {row + 1} holds {matrix[column, row]}. eigen takes symmetric matrices."
    )
