"""Sparse float64 matrices. SciPy is imported only once one is made."""

from __future__ import annotations

from collections.abc import Callable
from typing import TYPE_CHECKING, Any, TypeAlias, TypeGuard

import numpy as np
from numpy.typing import NDArray

if TYPE_CHECKING:
    from scipy.sparse import sparray
    from scipy.sparse.linalg import SuperLU

Array: TypeAlias = NDArray[Any]
Solver: TypeAlias = Callable[[Array], Array]
"""From a vector or a matrix B to the solution of AX = B."""

_DENSE_UP_TO = 200
_WHOLE_SPECTRUM_UP_TO = 300
_SHIFT_BISECTIONS = 12
_KRYLOV_DEPTH = 6
_MANTISSA_BITS = 52


def pays_off(shape: tuple[int, int], entries: int) -> bool:
    return min(shape) > _DENSE_UP_TO and entries < shape[0] * shape[1] // 10


def is_sparse(matrix: object) -> TypeGuard[sparray]:
    return hasattr(matrix, "nnz")


def dense(matrix: Array | sparray) -> Array:
    return matrix.toarray() if is_sparse(matrix) else matrix


def assemble(shape: tuple[int, int], rows: Array, columns: Array, entries: Array) -> sparray:
    from scipy.sparse import csc_array

    return csc_array((entries, (rows, columns)), shape=shape)


def diagonal(entries: Array) -> sparray:
    from scipy.sparse import diags_array

    return diags_array(entries, format="csc")


def _lu(matrix: sparray, **options: object) -> SuperLU:
    from scipy.sparse.linalg import splu

    try:
        return splu(matrix.tocsc(), **options)
    except RuntimeError:
        raise ZeroDivisionError from None


def factorize(matrix: sparray) -> Solver:
    return _lu(matrix).solve


def factorize_definite(matrix: sparray) -> Solver | None:
    """A solver, or `None` unless the symmetric matrix is positive definite."""
    try:
        # With symmetric pivoting the diagonal of U is the D of LDLᵀ.
        factors = _lu(matrix, permc_spec="MMD_AT_PLUS_A", diag_pivot_thresh=0, options={"SymmetricMode": True})
    except ZeroDivisionError:
        return None
    is_definite = np.array_equal(factors.perm_r, factors.perm_c) and (factors.U.diagonal() > 0).all()
    return factors.solve if is_definite else None


def partial_spectrum(matrix: sparray, hint: Array | None) -> tuple[Array, Array]:
    """Ritz values and vectors on a rational Krylov subspace that favours `hint` and the lowest eigenvalues."""
    size = matrix.shape[0]
    if size <= _WHOLE_SPECTRUM_UP_TO:
        return np.linalg.eigh(matrix.toarray())
    solver = _nearly_singular_shift(matrix)
    spanning = []
    for vector in (hint, np.random.default_rng(0).standard_normal(size)):
        if vector is not None and vector.any():
            spanning.append(matrix @ vector)
            for _ in range(_KRYLOV_DEPTH):
                spanning.append(vector := vector / np.linalg.norm(vector))
                vector = solver(vector)
    basis, _ = np.linalg.qr(np.column_stack(spanning))
    values, vectors = np.linalg.eigh(basis.T @ (matrix @ basis))
    return values, basis @ vectors


def _nearly_singular_shift(matrix: sparray) -> Solver:
    """A solver for A + σI, with σ ≥ 0 about as small as positive definiteness allows."""
    solver = factorize_definite(matrix)
    if solver is not None:
        return solver
    identity = diagonal(np.ones(matrix.shape[0]))
    high = 2 * abs(matrix).sum(axis=0).max() or 1.0
    low, solver = high * 2.0**-50, factorize(matrix + high * identity)
    for _ in range(_SHIFT_BISECTIONS):
        middle = np.sqrt(low) * np.sqrt(high)
        closer = factorize_definite(matrix + middle * identity)
        if closer is None:
            low = middle
        else:
            high, solver = middle, closer
    return solver


def extreme_eigenvalues(matrix: sparray) -> tuple[float, float]:
    """The lowest and highest eigenvalue of a symmetric matrix, by bisection on the definiteness of its shifts."""
    identity = diagonal(np.ones(matrix.shape[0]))

    def lowest(signed: sparray) -> float:
        high = float(abs(signed).sum(axis=0).max())
        low = -high
        for _ in range(_MANTISSA_BITS):
            middle = (low + high) / 2
            low, high = (low, middle) if factorize_definite(signed - middle * identity) is None else (middle, high)
        return low

    return lowest(matrix), -lowest(-matrix)
