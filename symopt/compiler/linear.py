"""Linear algebra on graph nodes, for small systems inside a compiled formula."""

from __future__ import annotations

from typing import TypeAlias

import sympy as sp

from symopt.compiler.graph import Graph, Node
from symopt.compiler.reader import Reader
from symopt.errors import SymoptError

Rows: TypeAlias = list[list[Node]]

MAX_SIZE = 40
"""Elimination takes a number of nodes that is cubic in the size."""


def solve(graph: Graph, matrix: Rows, right: Rows) -> Rows:
    """Gaussian elimination, with the partial pivoting left to the time of evaluation."""
    size = len(matrix)
    if size > MAX_SIZE:
        raise SymoptError(f"A compiled formula can invert a matrix of up to {MAX_SIZE} rows, not {size}.")
    rows = [[*left, *rest] for left, rest in zip(matrix, right, strict=True)]
    for k in range(size):
        below = [i for i in range(k + 1, size) if rows[i][k] != graph.zero]
        for i in below:
            swap = graph.apply("less", graph.apply("Abs", rows[k][k]), graph.apply("Abs", rows[i][k]))
            pairs = list(zip(rows[k], rows[i], strict=True))
            rows[k] = [graph.select(swap, other, own) for own, other in pairs]
            rows[i] = [graph.select(swap, own, other) for own, other in pairs]
        for i in below:
            factor = graph.divide(rows[i][k], rows[k][k])
            rows[i] = [graph.subtract(a, graph.multiply(factor, b)) for a, b in zip(rows[i], rows[k], strict=True)]
    solution: Rows = []
    for k in reversed(range(size)):
        known = product(graph, [rows[k][k + 1 : size]], solution)[0] if solution else [graph.zero] * len(right[0])
        solution.insert(
            0, [graph.divide(graph.subtract(a, b), rows[k][k]) for a, b in zip(rows[k][size:], known, strict=True)]
        )
    return solution


def product(graph: Graph, left: Rows, right: Rows) -> Rows:
    return [
        [graph.total(list(map(graph.multiply, row, column))) for column in zip(*right, strict=True)] for row in left
    ]


def read_matrix(graph: Graph, reader: Reader, matrix: sp.MatrixBase | sp.MatrixExpr) -> Rows:
    """The entries of a matrix, or of a matrix expression in which an inverse was left standing."""
    if isinstance(matrix, sp.MatrixBase) or not matrix.has(sp.Inverse):
        return [[reader.read(entry) for entry in row] for row in sp.Matrix(matrix).tolist()]
    if isinstance(matrix, sp.MatAdd):
        terms = [read_matrix(graph, reader, term) for term in matrix.args]
        return [[graph.total(entries) for entries in zip(*rows, strict=True)] for rows in zip(*terms, strict=True)]
    if isinstance(matrix, sp.Transpose):
        return [list(column) for column in zip(*read_matrix(graph, reader, matrix.arg), strict=True)]
    if not isinstance(matrix, sp.MatMul | sp.Inverse):
        raise SymoptError(f"{type(matrix).__name__} of an inverse cannot be compiled: write the matrix out first.")
    coefficient, factors = matrix.as_coeff_matrices() if isinstance(matrix, sp.MatMul) else (sp.S.One, [matrix])
    scale = reader.read(coefficient)
    result = [[scale if i == j else graph.zero for j in range(matrix.cols)] for i in range(matrix.cols)]
    for factor in reversed(factors):
        if isinstance(factor, sp.Inverse):
            result = solve(graph, read_matrix(graph, reader, factor.arg), result)
        else:
            result = product(graph, read_matrix(graph, reader, factor), result)
    return result
