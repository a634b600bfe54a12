"""Matrix expressions of fixed size, written out in the elements of their matrix symbols."""

import operator
from collections.abc import Sequence
from functools import reduce
from typing import TypeAlias

import sympy as sp
from sympy.matrices.expressions.matexpr import MatrixElement

from symopt.errors import SymoptError
from symopt.limits import MAX_SYMBOLIC_DETERMINANT, MAX_VARIABLES
from symopt.reading.rewriting import rewritten
from symopt.reading.source import printable

Shape: TypeAlias = tuple[sp.Expr, sp.Expr]


def elements_of(matrix: sp.MatrixExpr) -> list[sp.Expr]:
    """Row by row."""
    if not all(isinstance(size, int | sp.Integer) for size in matrix.shape):
        raise SymoptError(f"The size of {printable(str(matrix))} is symbolic. Give its matrix symbols a fixed size.")
    if matrix.rows * matrix.cols > MAX_VARIABLES:
        raise SymoptError(f"{printable(str(matrix))} has too many elements: the limit is {MAX_VARIABLES:,}.")
    return [matrix[row, column] for row in range(matrix.rows) for column in range(matrix.cols)]


def made_explicit(exprs: Sequence[sp.Basic]) -> list[sp.Basic]:
    """Scalars with no Trace, Determinant or matrix left in them; explicit matrices for matrix expressions."""
    return rewritten(exprs, _explicit, (MatrixElement, sp.MatrixBase))


def _explicit(node: sp.Basic, args: Sequence[sp.Basic]) -> sp.Basic | None:
    if isinstance(node, MatrixElement):
        return None if isinstance(node.parent, sp.MatrixSymbol) else made_explicit([node.parent])[0][node.i, node.j]
    if isinstance(node, sp.MatrixBase):
        return sp.ImmutableMatrix(*node.shape, made_explicit(node.flat()))
    if isinstance(node, sp.Trace):
        return args[0].trace()
    if isinstance(node, sp.Determinant):
        return _determinant(args[0])
    if isinstance(node, sp.MatrixExpr):
        return _matrix(node, args)
    if any(isinstance(arg, sp.MatrixBase) for arg in args):
        return node.func(*map(_scalar, args))
    return None


def _matrix(node: sp.MatrixExpr, args: Sequence[sp.Basic]) -> sp.ImmutableMatrix:
    if isinstance(node, sp.MatMul):
        return reduce(operator.mul, args)
    if isinstance(node, sp.MatAdd):
        return reduce(operator.add, args)
    if isinstance(node, sp.Transpose):
        return args[0].T
    if isinstance(node, sp.MatPow):
        base, exponent = args[0], node.exp
        if base.shape == (1, 1):
            return sp.ImmutableMatrix([base[0] ** exponent])
        if not exponent.is_Integer:
            raise SymoptError("Only a whole power of a matrix can be written out in its elements.")
        if exponent < 0:
            determinant = _determinant(base)
            base = base.adjugate(method="laplace") / determinant
        return base ** abs(exponent)
    elements = elements_of(node)
    if any(isinstance(element, MatrixElement) and element.parent is node for element in elements[:1]):
        if not isinstance(node, sp.MatrixSymbol):
            raise SymoptError(f"A {type(node).__name__} cannot be written out in its elements.")
    else:
        elements = made_explicit(elements)
    return sp.ImmutableMatrix(*node.shape, elements)


def _determinant(matrix: sp.ImmutableMatrix) -> sp.Expr:
    if not matrix.free_symbols:
        return matrix.det()
    if matrix.rows > MAX_SYMBOLIC_DETERMINANT:
        raise SymoptError(
            f"The determinant or inverse of a symbolic {matrix.rows}×{matrix.rows} matrix is too large to write out: "
            f"the limit is {MAX_SYMBOLIC_DETERMINANT} rows."
        )
    return matrix.det(method="laplace")


def _scalar(value: sp.Basic) -> sp.Basic:
    if not isinstance(value, sp.MatrixBase):
        return value
    if value.shape != (1, 1):
        raise SymoptError(f"A {value.rows}×{value.cols} matrix stands where a number is needed.")
    return value[0]
