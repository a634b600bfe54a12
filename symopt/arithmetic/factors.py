"""A matrix factorized once, to solve with several right-hand sides."""

from __future__ import annotations

import numpy as np
from flint import ctx, fmpq

from symopt.arithmetic import balls, sparse
from symopt.arithmetic.base import Matrix, Vector
from symopt.arithmetic.sparse import Solver


def factorize(matrix: Matrix) -> Solver:
    """For floats, balls or fractions. Raises `ZeroDivisionError` for a singular matrix."""
    if sparse.is_sparse(matrix):
        solve = sparse.factorize(matrix)
    else:
        solve = _of_objects(matrix) if matrix.dtype == object else _of_floats(matrix)
    return lambda right: solve(sparse.dense(right))


def _of_floats(matrix: Vector) -> Solver:
    from scipy.linalg import get_lapack_funcs

    decompose, substitute = get_lapack_funcs(("getrf", "getrs"), (matrix,))
    factors, pivots, failure = decompose(matrix)
    if failure:
        raise ZeroDivisionError
    return lambda right: substitute(factors, pivots, right)[0]


def _pivot_size(entry: balls.Ball | fmpq) -> float:
    """In fractions any pivot will do that is not zero."""
    if isinstance(entry, fmpq):
        return 0.0 if entry else -np.inf
    return -np.inf if entry.contains(0) else balls.log2(entry)


def _of_objects(matrix: Vector) -> Solver:
    size, factors, order = len(matrix), matrix.copy(), np.arange(len(matrix))
    # Elimination widens radii by a bit or two a row.
    bits = ctx.prec + 2 * size - 2
    with balls.precision(bits):
        for k in range(size):
            best, row = max((_pivot_size(factors[row, k]), row) for row in range(k, size))
            if not best > -np.inf:
                raise ZeroDivisionError
            factors[[k, row]], order[[k, row]] = factors[[row, k]], order[[row, k]]
            for row in range(k + 1, size):
                if not factors[row, k] == 0:  # noqa: SIM201  (a ball around zero is neither equal to it nor unequal)
                    factors[row, k] /= factors[k, k]
                    factors[row, k + 1 :] -= factors[k, k + 1 :] * factors[row, k]

    def solve(right: Vector) -> Vector:
        solution = right[order]
        with balls.precision(bits):
            for k in range(1, size):
                solution[k] = solution[k] - factors[k, :k] @ solution[:k]
            for k in reversed(range(size)):
                solution[k] = (solution[k] - factors[k, k + 1 :] @ solution[k + 1 :]) / factors[k, k]
        return solution

    return solve
