"""Linear systems Ax = b."""

from __future__ import annotations

from collections.abc import Iterator, Sequence
from typing import Any

import numpy as np
import sympy as sp

from symopt.arithmetic import sparse
from symopt.errors import SymoptError
from symopt.problems import calculus
from symopt.problems.base import Problem
from symopt.problems.kinds import Equations
from symopt.reading import Statement, read_matrix, read_number, read_problem
from symopt.reading.spelling import natural_order

_Row = list[tuple[int, sp.Expr]]


class LinearSystem(Equations):
    """Ax = b, in the unknowns x1, x2, … or in `variables`. A is a matrix in any form, or a SciPy sparse array."""

    def __init__(self, A: object, b: object = None, variables: object = None, params: object = None) -> None:
        if b is None and isinstance(A, Statement | Problem):
            super().__init__(A, variables, params)
            return
        if b is None:
            raise SymoptError("A linear system needs the matrix and the right side: LinearSystem(A, b).")
        rows, right = _rows(A), read_matrix(b)
        if 1 not in right.shape or len(right) != len(rows):
            raise SymoptError(f"b must be a vector of {len(rows)} entries, one for each row of A, not {len(right)}.")
        symbols = natural_order(
            {s for row in rows for _, entry in row for s in entry.free_symbols} | right.free_symbols
        )
        unknowns = _unknowns(variables, len(rows), symbols)
        sides = tuple(
            (sp.Add(*(entry * unknowns[column] for column, entry in row)), value)
            for row, value in zip(rows, right, strict=True)
        )
        expressions = tuple(left - value for left, value in sides)
        super().__init__(Statement(expressions, sides, unknowns, {}, tuple(symbols), False, True, ()))
        if params is not None:
            self.statement = self._reread(list(unknowns), params, None, None)


def _rows(matrix: Any) -> list[_Row]:
    if sparse.is_sparse(matrix):
        shape, rows = matrix.shape, list(_sparse_rows(matrix))
    else:
        dense = read_matrix(matrix)
        shape, rows = dense.shape, [[pair for pair in enumerate(row) if pair[1] != 0] for row in dense.tolist()]
    if len(shape) != 2 or shape[0] != shape[1]:
        raise SymoptError(f"A must be square, not {'×'.join(map(str, shape))}. For more rows, use least_squares.")
    return rows


def _sparse_rows(matrix: Any) -> Iterator[_Row]:
    compressed = matrix.tocsr()
    values, places = np.unique(compressed.data, return_inverse=True)
    exact = [read_number(value, "entry of A", warn=False) for value in values.tolist()]
    pairs = list(zip(compressed.indices.tolist(), map(exact.__getitem__, places.tolist()), strict=True))
    for start, stop in zip(compressed.indptr, compressed.indptr[1:], strict=False):
        yield pairs[start:stop]


def _unknowns(variables: object, size: int, symbols: Sequence[sp.Expr]) -> tuple[sp.Expr, ...]:
    unknowns = sp.symbols(f"x1:{size + 1}") if variables is None else read_problem("0", variables).variables
    if len(unknowns) != size:
        raise SymoptError(f"A has {size} columns, so it needs {size} variables, not {len(unknowns)}.")
    if shared := set(map(str, unknowns)) & set(map(str, symbols)):
        raise SymoptError(f"{min(shared)} is an unknown, so it cannot stand in A or b. Name others in variables=.")
    return tuple(unknowns)


def is_linear(problem: Problem) -> bool:
    """Whether the problem is a system of linear equations."""

    def check() -> bool:
        variables = set(problem.variables)
        return all(
            calculus.degree(f, list(f.free_symbols & variables) or problem.variables) <= 1 for f in problem.formulas
        )

    is_system = isinstance(problem, Equations) and not problem.conditions
    return is_system and problem.cached("_is_linear", check)


def right_side(problem: Problem) -> sp.ImmutableMatrix:
    return -problem.residual.xreplace(dict.fromkeys(problem.variables, sp.S.Zero))
