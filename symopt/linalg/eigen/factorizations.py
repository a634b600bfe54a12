"""QR in two ways, and the reduction to tridiagonal form."""

from __future__ import annotations

from collections.abc import Callable
from typing import TypeAlias

import numpy as np

from symopt.arithmetic import Arithmetic, Matrix, Vector

Factorization: TypeAlias = Callable[[Arithmetic, Matrix], tuple[Matrix, Matrix]]


def normalized(arithmetic: Arithmetic, vector: Vector) -> Vector:
    return arithmetic.settle(vector / arithmetic.norm(vector))


def projected(arithmetic: Arithmetic, vector: Vector, basis: Matrix) -> Vector:
    """Without its parts along orthonormal columns. The second pass removes what rounding leaves of them."""
    for _ in range(2 if basis.shape[1] else 0):
        vector = arithmetic.settle(vector - basis @ (vector @ basis))
    return vector


def _mirror(arithmetic: Arithmetic, vector: Vector) -> Vector | None:
    """The unit normal of the reflection that takes the vector to the first axis, unless it is there already."""
    if arithmetic.magnitude(vector[1:]) == -np.inf:
        return None
    normal, length = vector.copy(), arithmetic.norm(vector)
    normal[0] += -length if vector[0] < 0 else length
    return normalized(arithmetic, normal)


def _reflected(arithmetic: Arithmetic, normal: Vector, rows: Matrix) -> Matrix:
    return arithmetic.settle(rows - np.outer(2 * normal, normal @ rows))


def householder(arithmetic: Arithmetic, matrix: Matrix) -> tuple[Matrix, Matrix]:
    """Q with orthonormal columns and a square R with no negative entry on its diagonal."""
    height, width = matrix.shape
    triangular, normals = matrix.copy(), []
    for k in range(width):
        if (normal := _mirror(arithmetic, triangular[k:, k])) is not None:
            triangular[k:, k:] = _reflected(arithmetic, normal, triangular[k:, k:])
            triangular[k + 1 :, k] = arithmetic.number(0)
            normals.append((k, normal))
    orthogonal = first_axes(arithmetic, height, width)
    for k, normal in reversed(normals):
        orthogonal[k:, k:] = _reflected(arithmetic, normal, orthogonal[k:, k:])
    signs = arithmetic.vector([arithmetic.number(-1 if entry < 0 else 1) for entry in triangular.diagonal()])
    return arithmetic.settle(orthogonal * signs), arithmetic.settle(triangular[:width] * signs[:, None])


def gram_schmidt(arithmetic: Arithmetic, matrix: Matrix) -> tuple[Matrix, Matrix]:
    """As `householder`. A column that depends on those before it is replaced by an axis that does not."""
    height, width = matrix.shape
    orthogonal = first_axes(arithmetic, height, width)
    resolved_bits = arithmetic.bits + (40 if arithmetic.digits else 0)
    for k in range(width):
        basis = orthogonal[:, :k]
        column = projected(arithmetic, matrix[:, k], basis)
        if arithmetic.magnitude(column) <= arithmetic.magnitude(matrix[:, k]) - resolved_bits:
            axis = np.full(height, arithmetic.number(0), arithmetic.dtype)
            axis[min(range(height), key=lambda row: arithmetic.magnitude(basis[row]))] = arithmetic.number(1)
            column = projected(arithmetic, axis, basis)
        orthogonal[:, k] = normalized(arithmetic, projected(arithmetic, normalized(arithmetic, column), basis))
    triangular = arithmetic.settle(orthogonal.T @ matrix)
    triangular[np.tril_indices(width, -1)] = arithmetic.number(0)
    return orthogonal, triangular


FACTORIZATIONS: dict[str, Factorization] = {"householder": householder, "gram_schmidt": gram_schmidt}


def first_axes(arithmetic: Arithmetic, height: int, width: int) -> Matrix:
    axes = np.full((height, width), arithmetic.number(0), arithmetic.dtype)
    axes[range(width), range(width)] = arithmetic.number(1)
    return axes


def tridiagonal(arithmetic: Arithmetic, matrix: Matrix) -> tuple[Vector, Vector, Matrix]:
    """The diagonal and the subdiagonal of T = QᵀAQ, and Qᵀ."""
    work, rows = matrix.copy(), first_axes(arithmetic, *matrix.shape)
    for k in range(1, len(work) - 1):
        if (normal := _mirror(arithmetic, work[k:, k - 1])) is not None:
            work[k:, k - 1 :] = _reflected(arithmetic, normal, work[k:, k - 1 :])
            work[k:, k:] = _reflected(arithmetic, normal, work[k:, k:].T)
            rows[k:] = _reflected(arithmetic, normal, rows[k:])
    return work.diagonal().copy(), work.diagonal(-1).copy(), rows
