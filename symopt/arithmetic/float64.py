"""IEEE double precision, with dense or sparse matrices."""

from __future__ import annotations

import functools
import math
from contextlib import AbstractContextManager
from types import ModuleType
from typing import Any

import numpy as np
from flint import fmpq

from symopt.arithmetic import balls, sparse
from symopt.arithmetic.base import Arithmetic, Indices, Matrix, Number, Scalar, Vector
from symopt.storage import stored

_SHORT = 32
"""Up to this length, a list of floats is measured faster than an array."""


@functools.cache
def _lapack() -> ModuleType:
    """LAPACK directly, since NumPy's checks cost ten times the work on a small matrix."""
    from scipy.linalg import lapack

    return lapack


@stored
class Float64(Arithmetic):
    bits = 53

    def __init__(self, is_complex: bool = False) -> None:
        self.is_complex = is_complex
        self.dtype = complex if is_complex else float

    def from_rational(self, value: fmpq) -> Scalar:
        try:
            return int(value.p) / int(value.q)
        except OverflowError:
            return math.inf if value > 0 else -math.inf

    def number(self, numerator: int, denominator: int = 1) -> Scalar:
        return numerator / denominator

    def from_ball(self, ball: balls.Ball) -> Any:
        return balls.to_float(ball)

    def export(self, value: Scalar) -> Number:
        return self.dtype(value)

    def export_vector(self, vector: Vector) -> Vector:
        return vector

    def working(self) -> AbstractContextManager[object]:
        return np.errstate(all="ignore")

    def sqrt(self, value: Any) -> Scalar:
        return np.sqrt(value)

    def norm(self, vector: Vector) -> Any:
        entries = np.abs(vector) if self.is_complex else vector
        if len(entries) <= _SHORT:
            return np.float64(math.hypot(*entries.tolist()))
        largest = np.abs(entries).max()
        return largest * np.linalg.norm(entries / largest) if 0 < largest < math.inf else largest

    def magnitude(self, vector: Vector) -> float:
        norm = math.hypot(*vector.tolist()) if len(vector) <= _SHORT and not self.is_complex else self.norm(vector)
        return -math.inf if norm == 0 else math.log2(norm) if norm < math.inf else math.nan

    def log2(self, value: Scalar) -> float:
        return math.log2(abs(value)) if value else -math.inf

    def power_of_two(self, exponent: float) -> Scalar:
        return math.ldexp(1.0, round(exponent)) if exponent < 1023 else math.inf

    def is_finite(self, array: Matrix) -> bool:
        return bool(np.isfinite(array.data if sparse.is_sparse(array) else array).all())

    def matrix(self, shape: tuple[int, int], rows: Indices, columns: Indices, entries: Vector) -> Matrix:
        if sparse.pays_off(shape, len(entries)):
            return sparse.assemble(shape, rows, columns, entries)
        matrix = np.zeros(shape, self.dtype)
        matrix[rows, columns] = entries
        return matrix

    def diagonal(self, entries: Vector, like: Matrix | None = None) -> Matrix:
        return sparse.diagonal(entries) if like is not None and sparse.is_sparse(like) else np.diag(entries)

    def scaled(self, matrix: Matrix, scale: Vector) -> Matrix:
        if sparse.is_sparse(matrix):
            return sparse.diagonal(scale) @ matrix @ sparse.diagonal(scale)
        return super().scaled(matrix, scale)

    def solve(self, matrix: Matrix, vector: Vector) -> Vector:
        if sparse.is_sparse(matrix):
            return sparse.factorize(matrix)(vector)
        if len(vector) == 1:
            if matrix[0, 0] == 0:
                raise ZeroDivisionError
            return np.asarray(vector / matrix[0, 0])
        try:
            return np.linalg.solve(matrix, vector)
        except np.linalg.LinAlgError:
            raise ZeroDivisionError from None

    def fit(self, matrix: Matrix, vector: Vector) -> Vector:
        if sparse.is_sparse(matrix) or not self.is_finite(matrix):
            return super().fit(matrix, vector)
        if len(matrix) < matrix.shape[1]:
            raise ZeroDivisionError
        orthogonal, triangular = np.linalg.qr(matrix)
        return self.solve(triangular, self.adjoint(orthogonal) @ vector)

    def solve_definite(self, matrix: Matrix, vector: Vector) -> Vector | None:
        if sparse.is_sparse(matrix):
            solver = sparse.factorize_definite(matrix)
            return None if solver is None else solver(vector)
        _, solution, failure = _lapack().dposv(matrix, vector)
        return None if failure else solution

    def is_positive_definite(self, matrix: Matrix) -> bool:
        if sparse.is_sparse(matrix):
            return sparse.factorize_definite(matrix) is not None
        try:
            np.linalg.cholesky(matrix)
        except np.linalg.LinAlgError:
            return False
        return True

    def spectrum(self, matrix: Matrix, hint: Vector | None = None) -> tuple[Vector, Matrix]:
        if sparse.is_sparse(matrix):
            return sparse.partial_spectrum(matrix, hint)
        values, vectors, _ = _lapack().dsyevd(matrix)
        return values, vectors
