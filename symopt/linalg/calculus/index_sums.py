"""Reads sums over indices back as matrix products. SymPy makes such sums of `(x.T*A*x)[0, 0]`."""

from __future__ import annotations

from itertools import product

import sympy as sp
from sympy.matrices.expressions.matexpr import MatrixElement

from symopt.linalg.calculus.numeric_check import Unsupported

_MOST_WRITTEN_TERMS = 400
_HIGHEST_POWER = 4

_Term = tuple[list[sp.Expr], dict[sp.Symbol, sp.Expr]]  # factors, and the size that each index runs over


class _NoMatrixForm(Exception):
    pass


def without_indices(total: sp.Sum) -> sp.Expr:
    """The sum as traces of products, or failing that written out term by term."""
    try:
        return sp.Add(*(_contracted(*term) for term in _terms(total)))
    except _NoMatrixForm:
        count = sp.Mul(*(high - low + 1 for _, low, high in total.limits))
        if count.is_Integer and count <= _MOST_WRITTEN_TERMS:
            return total.doit()
    raise Unsupported(total, "it is a sum that is no product of whole matrices")


def _terms(expression: sp.Expr) -> list[_Term]:
    """Multiplied out, with a new index for each that is summed over."""
    if isinstance(expression, sp.Sum):
        if any(low != 0 for _, low, _ in expression.limits):
            raise _NoMatrixForm
        renamed = {index: sp.Dummy(integer=True) for index, _, _ in expression.limits}
        sizes = {renamed[index]: high + 1 for index, _, high in expression.limits}
        return [
            ([f.xreplace(renamed) for f in factors], inner | sizes) for factors, inner in _terms(expression.function)
        ]
    if expression.is_Add:
        return [term for part in expression.args for term in _terms(part)]
    is_small_power = expression.is_Pow and expression.exp.is_Integer and 0 < expression.exp <= _HIGHEST_POWER
    if not (expression.is_Mul or is_small_power):
        return [([expression], {})]
    parts = [expression.base] * expression.exp if is_small_power else expression.args
    return [
        ([f for factors, _ in choice for f in factors], {i: size for _, sizes in choice for i, size in sizes.items()})
        for choice in product(*map(_terms, parts))
    ]


def _contracted(factors: list[sp.Expr], sizes: dict[sp.Symbol, sp.Expr]) -> sp.Expr:
    result = sp.Mul(*(factor for factor in factors if not factor.has(*sizes)))
    entries = [factor for factor in factors if factor.has(*sizes)]
    links = [_link(entry, sizes) for entry in entries]
    for index, size in sizes.items():
        uses = sum(link[1:].count(index) for link in links)
        if uses > 2:
            raise _NoMatrixForm
        links += [(sp.OneMatrix(size, 1), index, None)] * (2 - uses)
    while links:
        # An open chain is followed from one of its ends.
        matrix, start, index = links.pop(next((k for k, link in enumerate(links) if None in link[1:]), 0))
        if index is None:
            matrix, start, index = matrix.T, index, start
        chain = [matrix]
        while index != start:
            matrix, row, column = links.pop(next(k for k, link in enumerate(links) if index in link[1:]))
            chain.append(matrix if row == index else matrix.T)
            index = column if row == index else row
        result *= sp.Trace(sp.MatMul(*chain))
    return result


def _link(entry: sp.Expr, sizes: dict[sp.Symbol, sp.Expr]) -> tuple[sp.MatrixExpr, sp.Symbol | None, sp.Symbol | None]:
    """An entry's matrix and indices, with None for the only index of a vector's short side."""
    if not isinstance(entry, MatrixElement):
        raise _NoMatrixForm
    if any(sizes.get(index, 1) != size for index, size in zip(entry.args[1:], entry.parent.shape, strict=True)):
        raise _NoMatrixForm
    return entry.parent, entry.i if entry.i in sizes else None, entry.j if entry.j in sizes else None
