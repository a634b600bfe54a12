"""A sum over samples, read as a formula in the entries of some vectors."""

from __future__ import annotations

from typing import NamedTuple

import sympy as sp
from sympy.matrices.expressions.applyfunc import ElementwiseApplyFunction
from sympy.matrices.expressions.matexpr import MatrixElement

from symopt.linalg.calculus.entrywise import Entrywise, applied
from symopt.linalg.calculus.products import Algebra, Product, multiplied

INDEX = sp.Symbol("i", integer=True)
"""Counts the samples, from 0."""


class _NoVectors(Exception):
    pass


class Samples(NamedTuple):
    """The sum of `formula` over the rows of `operands`."""

    formula: sp.Expr
    operands: dict[sp.Symbol, sp.MatrixExpr]
    count: sp.Expr

    @property
    def total(self) -> sp.Expr:
        return sp.Trace(sp.MatMul(sp.OneMatrix(1, self.count), applied(self.formula, self.operands)))

    @property
    def term(self) -> sp.Expr:
        return self.formula.xreplace({entry: entry_of(vector) for entry, vector in self.operands.items()})


def entry_of(vector: sp.MatrixExpr) -> sp.Expr:
    """The one at `INDEX`, with a row of the matrix that leads a product."""
    if isinstance(vector, Entrywise):
        return vector.formula.xreplace({entry: entry_of(operand) for entry, operand in vector.operands.items()})
    total = sp.S.Zero
    for scale, (first, *rest) in Algebra(()).terms(vector):
        if isinstance(first, sp.HadamardProduct) and rest:
            left, right = (sp.MatMul(chain[0][INDEX, :], *chain[1:]) for _, chain in map(Product.of, first.args))
            total += scale * sp.Trace(sp.MatMul(left, sp.Transpose(right)))
        elif rest:
            total += scale * sp.Trace(sp.MatMul(first[INDEX, :], *rest))
        else:
            total += scale * (entry_of(first) if isinstance(first, Entrywise) else first[INDEX, 0])
    return total


def samples_of(scalar: sp.Expr, variable: sp.MatrixSymbol) -> Samples | None:
    """From a `Sum`, or from the product of ones with a vector."""
    try:
        if isinstance(scalar, sp.Sum) and scalar.limits[-1][1] == 0:
            *inner, (index, _, last) = scalar.limits
            reader = _Reader(index, last + 1, variable)
            formula = reader.scalar(sp.Sum(scalar.function, *inner) if inner else scalar.function)
        elif isinstance(scalar, sp.Trace) and scalar.arg.shape == (1, 1):
            scale, chain = Algebra(()).product(sp.S.One, [scalar.arg])
            if len(chain) != 2 or not isinstance(chain[0], sp.OneMatrix):
                return None
            reader = _Reader(sp.Dummy(), chain[1].rows, variable)
            formula = scale * reader.entry(chain[1])
        else:
            return None
    except _NoVectors:
        return None
    return Samples(formula, reader.operands, reader.count) if reader.operands else None


def fused(matrix: sp.MatrixExpr, variable: sp.MatrixSymbol) -> sp.MatrixExpr:
    """SymPy's entrywise functions and products as one formula."""
    reader = _Reader(sp.Dummy(), matrix.rows, variable)
    return applied(reader.entry(matrix), reader.operands)


class _Reader:
    def __init__(self, index: sp.Symbol, count: sp.Expr, variable: sp.MatrixSymbol) -> None:
        self._index, self.count, self._variable, self._algebra = index, count, variable, Algebra(())
        self._entries: dict[sp.MatrixExpr, sp.Symbol] = {}

    @property
    def operands(self) -> dict[sp.Symbol, sp.MatrixExpr]:
        return {entry: vector for vector, entry in self._entries.items()}

    def entry(self, vector: sp.MatrixExpr) -> sp.Expr:
        if vector.rows != self.count or vector.has(self._index):
            raise _NoVectors
        if isinstance(vector, sp.MatAdd):
            return sp.Add(*map(self.entry, vector.args))
        if isinstance(vector, sp.HadamardProduct):
            return sp.Mul(*map(self.entry, vector.args))
        if isinstance(vector, ElementwiseApplyFunction):
            return vector.function(self.entry(vector.expr))
        if isinstance(vector, Entrywise):
            return vector.formula.xreplace({t: self.entry(operand) for t, operand in vector.operands.items()})
        if isinstance(vector, sp.HadamardPower) and not vector.exp.is_Matrix:
            return self.entry(vector.base) ** vector.exp
        if isinstance(vector, sp.OneMatrix):
            return sp.S.One
        scale, chain = Product.of(vector)
        if scale != 1 and not scale.has(self._variable):
            return scale * self.entry(multiplied(chain))
        return self._entries.setdefault(vector, sp.Dummy(real=True))

    def scalar(self, node: sp.Basic) -> sp.Expr:
        if not node.has(self._index):
            if not isinstance(node, sp.Expr) or not node.has(sp.MatrixSymbol):
                return node
            number = sp.Trace(node) if node.is_Matrix else node
            return self.entry(sp.MatMul(number, sp.OneMatrix(self.count, 1))) if node.has(self._variable) else number
        if isinstance(node, MatrixElement) and node.parent.shape != (1, 1):
            row, parent = (
                (node.i, node.parent) if node.parent.cols == 1 else (node.j, self._algebra.transpose(node.parent))
            )
            if row != self._index or parent.cols != 1:
                raise _NoVectors
            return self.entry(parent)
        if node.is_Matrix or isinstance(node, sp.Trace | MatrixElement):
            single = node if node.is_Matrix else node.args[0]
            if single.shape != (1, 1):
                raise _NoVectors
            return sp.Add(*map(self._along_rows, self._algebra.terms(single, is_expanded=True)))
        if isinstance(node, sp.Sum):
            return self._inner_sum(node)
        if not node.args:
            raise _NoVectors
        return node.func(*map(self.scalar, node.args))

    def _inner_sum(self, total: sp.Sum) -> sp.Expr:
        """Σₖ X[i, k] θ[k], which SymPy makes of an entry of Xθ."""
        row: list[sp.MatrixExpr] = []
        if len(total.limits) != 1 or total.limits[0][1] != 0:
            raise _NoVectors
        (k, _, last), (scale, rest) = total.limits[0], total.function.as_independent(total.limits[0][0], as_Add=False)
        for factor in sorted(sp.Mul.make_args(rest), key=lambda factor: not factor.has(self._index)):
            if not isinstance(factor, MatrixElement) or k not in factor.args[1:]:
                raise _NoVectors
            matrix, other = (
                (factor.parent, factor.i) if factor.j == k else (self._algebra.transpose(factor.parent), factor.j)
            )
            if matrix.cols != last + 1 or other != (0 if row else self._index):
                raise _NoVectors
            row.append(self._algebra.transpose(matrix) if row else matrix)
        if len(row) != 2 or row[1].cols != 1:
            raise _NoVectors
        return self.scalar(scale) * self.entry(sp.MatMul(*row))

    def _whole(self, factor: sp.MatrixExpr) -> sp.MatrixExpr:
        """The matrix of which the factor is the row i."""
        is_row = isinstance(factor, sp.MatrixSlice) and factor.shape == (1, factor.parent.cols)
        if is_row and factor.rowslice[0] == self._index:
            return factor.parent
        if isinstance(factor, sp.Transpose) and isinstance(sliced := factor.arg, sp.MatrixSlice):
            is_column = sliced.shape == (sliced.parent.rows, 1)
            if is_column and sliced.colslice[0] == self._index:
                return self._algebra.transpose(sliced.parent)
        raise _NoVectors

    def _along_rows(self, term: Product) -> sp.Expr:
        scale, chain = self.scalar(term.scale), list(term.chain)
        places = [at for at, factor in enumerate(chain) if factor.has(self._index)]
        if not places:
            return scale * self.scalar(multiplied(term.chain))
        if cut := next((at for at in range(1, len(chain)) if chain[at].rows == 1), None):
            return scale * sp.Mul(
                *(self._along_rows(Product(sp.S.One, tuple(part))) for part in (chain[:cut], chain[cut:]))
            )
        if places == [len(chain) - 1] != [0]:
            chain, places = self._algebra.transposes(chain), [0]
        if places == [0]:
            return scale * self.entry(multiplied((self._whole(chain[0]), *chain[1:])))
        if places != [0, len(chain) - 1]:
            raise _NoVectors
        left = multiplied((self._whole(chain[0]), *chain[1:-1]))
        right = self._whole(self._algebra.transpose(chain[-1]))
        return scale * self.entry(sp.MatMul(sp.HadamardProduct(left, right), sp.OneMatrix(right.cols, 1)))
