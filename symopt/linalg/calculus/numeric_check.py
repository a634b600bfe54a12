"""Checks a matrix derivative against numbers, by a route that shares no rule with its derivation.

A complex step gives the directional derivative of the matrix operations to rounding error, with no cancellation.
Scalar functions are carried through it by central differences at 60 digits.
"""

from __future__ import annotations

import math
import operator
from collections.abc import Collection
from functools import reduce
from itertools import product
from typing import Any

import numpy as np
import sympy as sp
from numpy.typing import NDArray
from sympy.core.function import AppliedUndef
from sympy.matrices.expressions.applyfunc import ElementwiseApplyFunction
from sympy.matrices.expressions.matexpr import MatrixElement

from symopt.errors import SymoptError
from symopt.linalg.calculus.entrywise import Entrywise, Named, on_one_entry
from symopt.rendering import plain

MATRIX_SCALARS = (sp.Trace, sp.Determinant, MatrixElement)
_STEP = 1e-40
_TOLERANCE = 1e-7
_POINTS_NEEDED = 3
_ATTEMPTS = 36
_LARGEST_SIZE = 40
_MOST_TERMS = 50_000


class Unsupported(SymoptError):
    def __init__(self, part: sp.Basic | str, cause: str = "") -> None:
        super().__init__(f"Cannot differentiate {plain(part)[:200]} in matrix notation: {cause}." if cause else part)


class _Undefined(ArithmeticError):
    """The objective has no real value at this point."""


def matrix_scalars(expression: sp.Basic) -> list[sp.Expr]:
    """The outermost traces, determinants, entries and sums in a scalar."""
    found: dict[sp.Expr, None] = {}
    pending = [expression]
    while pending:
        part = pending.pop()
        if isinstance(part, (*MATRIX_SCALARS, sp.Sum)) or part.is_Matrix:
            found[part] = None
        else:
            pending += reversed(part.args)
    return list(found)


def check_derivative(
    function: sp.Expr, derivative: sp.MatrixExpr, variable: sp.MatrixSymbol, symmetric: Collection[sp.MatrixSymbol]
) -> None:
    """Raise unless `derivative` is the gradient of a scalar `function`, or the Jacobian of a column."""
    function, derivative = _specified(function), _specified(derivative)
    agreements = disagreements = 0
    for attempt in range(_ATTEMPTS):
        point = _Point(sp.Tuple(function, variable), symmetric, attempt)
        direction = point.random.standard_normal(point.values[variable].shape)
        try:
            with np.errstate(all="ignore"):
                claimed = point.matrix(derivative).real
                point.values[variable] = point.values[variable] + 1j * _STEP * direction
                stepped = point.array(function)
        except (ArithmeticError, np.linalg.LinAlgError):
            continue
        expected = claimed @ direction if function.is_Matrix else np.sum(claimed * direction)
        error = np.linalg.norm(stepped.imag / _STEP - expected)
        if not np.isfinite(error) or not np.all(np.isfinite(stepped)):
            continue
        # Where the terms of a derivative cancel, only rounding is left.
        size = np.linalg.norm(claimed) * np.linalg.norm(direction) or _TOLERANCE
        if error <= _TOLERANCE * size + 1e-13 * min(float(np.linalg.norm(stepped.real)), 1):
            agreements += 1
        else:
            disagreements += 1
        if agreements >= _POINTS_NEEDED or disagreements:
            break
    if disagreements:
        raise SymoptError(
            "The derivative failed its numerical check, so it is withheld. Objectives that are singular for all "
            "values, such as the inverse of a matrix of low rank, cause this."
        )
    if not agreements:
        raise SymoptError(
            "The derivative could not be checked, so it is withheld: no point was found at which the objective is "
            "real and finite."
        )


def check_equal(
    first: sp.Expr, second: sp.Expr, symmetric: Collection[sp.MatrixSymbol], *, may_be_undefined: bool = False
) -> bool:
    """Raise if two scalars or matrices differ at a random point. The result says whether any point was found."""
    first, second, agreements = _specified(first), _specified(second), 0
    for attempt in range(_ATTEMPTS):
        point = _Point(sp.Tuple(first, second), symmetric, attempt)
        try:
            with np.errstate(all="ignore"):
                a, b = point.array(first), point.array(second)
        except (ArithmeticError, np.linalg.LinAlgError):
            continue
        if np.linalg.norm(a - b) > _TOLERANCE * max(1, float(np.linalg.norm(a))):
            raise SymoptError("A formula in matrix notation failed its numerical check, so it is withheld.")
        agreements += bool(np.isfinite(a - b).all())
        if agreements >= _POINTS_NEEDED:
            break
    if not (agreements or may_be_undefined):
        raise SymoptError("A formula in matrix notation could not be checked, so it is withheld.")
    return bool(agreements)


def _specified(expression: sp.Expr) -> sp.Expr:
    """With a smooth, positive formula of its own for each unspecified function."""

    def formula(function: sp.Expr, argument: sp.Expr, order: int = 0) -> sp.Expr:
        rate = sp.Rational(3 + sum(function.name.encode()) % 11, 17)
        number = sp.Trace(argument) if argument.is_Matrix else argument
        return rate**order * sp.exp(rate * number) + (-rate / 3) ** order * sp.exp(-rate * number / 3)

    if isinstance(expression, sp.Subs):
        return formula(expression.expr.expr, _specified(expression.point[0]), expression.expr.derivative_count)
    if isinstance(expression, AppliedUndef):
        return formula(expression, _specified(expression.args[0]))
    return expression.func(*map(_specified, expression.args)) if expression.has(AppliedUndef) else expression


class _Point:
    """Random values for all symbols. Attempts differ in scale and sign, to find the objective's domain."""

    def __init__(self, expression: sp.Basic, symmetric: Collection[sp.MatrixSymbol], attempt: int) -> None:
        self.random = np.random.default_rng(attempt)
        matrices = sorted(expression.atoms(sp.MatrixSymbol), key=lambda matrix: matrix.name)
        shapes = sp.Tuple(*(size for m in expression.atoms(sp.MatrixExpr) for size in m.shape))
        # A size that is tied to no explicit entries can be made small.
        is_free = not expression.has(MatrixElement, sp.ImmutableMatrix)
        large = sorted({size for size in shapes if size.is_Integer and size > _LARGEST_SIZE}) if is_free else []
        self._sizes = {size: _LARGEST_SIZE + 1 + k for k, size in enumerate(large)}
        sizes = list(sp.ordered(shapes.free_symbols))
        self.values: dict[sp.Expr, Any] = {
            s: 3 + int(k) for s, k in zip(sizes, self.random.permutation(len(sizes)), strict=True)
        }
        places = sp.Tuple(
            *(index for entry in expression.atoms(MatrixElement, sp.MatrixSlice) for index in entry.args[1:])
        )
        self.values |= dict.fromkeys(places.free_symbols - {*sizes}, 1)
        for symbol in sp.ordered(expression.free_symbols - {*self.values, *matrices}):
            value = int(self.random.integers(2, 5)) if symbol.is_integer else self.random.uniform(0.3, 1.7)
            self.values[symbol] = -value if symbol.is_nonpositive else value
        for matrix in matrices:
            shape = self._shape(matrix)
            entries = self.random.standard_normal(shape) / np.sqrt(max(shape))
            entries = abs(entries) if attempt % 2 else entries
            entries = entries / 3 + np.eye(*shape) if min(shape) > 1 else entries
            entries = (entries + entries.T) / 2 if matrix in symmetric else entries
            self.values[matrix] = entries * (1 if attempt < 6 else self.random.choice([0.02, 0.2, 1, 5, 50, -1]))

    def _shape(self, matrix: sp.MatrixExpr) -> tuple[int, int]:
        rows, columns = (self._sizes.get(size) or int(self.scalar(sp.S(size)).real) for size in matrix.shape)
        return rows, columns

    def array(self, expression: sp.Expr) -> NDArray[np.inexact]:
        return self.matrix(expression) if expression.is_Matrix else np.array(self.scalar(expression))

    def scalar(self, expression: sp.Expr) -> complex:
        if expression.is_Matrix:
            return complex(self.matrix(expression).item())
        if isinstance(expression, sp.Trace):
            return complex(np.trace(self.matrix(expression.arg)))
        if isinstance(expression, sp.Determinant):
            return complex(np.linalg.det(self.matrix(expression.arg)))
        if isinstance(expression, MatrixElement):
            i, j = (int(self.scalar(index).real) for index in expression.args[1:])
            return complex(self.matrix(expression.parent)[i, j])
        if isinstance(expression, sp.Sum):
            return self._sum(expression)
        if expression.is_Rational or expression in self.values:
            return complex(self.values.get(expression, expression))
        if expression.is_Add or expression.is_Mul:
            return reduce(operator.add if expression.is_Add else operator.mul, map(self.scalar, expression.args))
        parts = {part: self.scalar(part) for part in matrix_scalars(expression)}
        return self._stepped(expression, parts)

    def _sum(self, total: sp.Sum) -> complex:
        spans = {i: range(int(self.scalar(low).real), int(self.scalar(high).real) + 1) for i, low, high in total.limits}
        if math.prod(map(len, spans.values())) > _MOST_TERMS:
            raise Unsupported(total, "it has too many terms to check; leave a 1×1 product unindexed, as in x.T*A*x")
        outer, result = self.values, 0j
        for indices in product(*spans.values()):
            self.values = outer | dict(zip(spans, indices, strict=True))
            result += self.scalar(total.function)
        self.values = outer
        return result

    def _stepped(self, expression: sp.Expr, parts: dict[sp.Expr, complex]) -> complex:
        """The value at the real parts, and as its imaginary part the change that theirs make."""
        if not all(np.isfinite(value) and abs(value) < 1e100 for value in parts.values()):
            raise _Undefined
        symbols = {
            s: sp.Float(v, 60) if isinstance(v, float) else sp.Integer(v) for s, v in self.values.items() if s.is_Symbol
        }

        def at(shift: int) -> sp.Expr:
            numbers = {part: sp.Float(v.real, 60) + shift * sp.Float(v.imag, 60) for part, v in parts.items()}
            try:
                value = expression.xreplace(symbols | numbers).evalf(60)
            except (TypeError, ValueError) as error:  # a comparison of values that are not real
                raise _Undefined from error
            if not (value.is_Number and value.is_finite):
                raise _Undefined
            return value

        if not any(value.imag for value in parts.values()):
            return complex(float(at(0)))
        magnification = 10**22
        above, below = at(magnification), at(-magnification)
        return complex(float((above + below) / 2), float((above - below) / (2 * magnification)))

    def matrix(self, matrix: sp.MatrixExpr) -> NDArray[np.inexact]:
        if isinstance(matrix, sp.MatrixSymbol):
            return np.asarray(self.values[matrix])
        if isinstance(matrix, sp.MatrixBase):
            return np.array([[self.scalar(entry) for entry in row] for row in matrix.tolist()])
        if isinstance(matrix, sp.Identity):
            return np.eye(*self._shape(matrix))
        if isinstance(matrix, sp.ZeroMatrix | sp.OneMatrix):
            return np.full(self._shape(matrix), float(isinstance(matrix, sp.OneMatrix)))
        if isinstance(matrix, sp.MatMul):
            scale = self.scalar(sp.Mul(*(factor for factor in matrix.args if not factor.is_Matrix)))
            return np.asarray(scale * reduce(np.matmul, (self.matrix(f) for f in matrix.args if f.is_Matrix)))
        if isinstance(matrix, sp.MatAdd | sp.HadamardProduct):
            return reduce(np.add if isinstance(matrix, sp.MatAdd) else np.multiply, map(self.matrix, matrix.args))
        if isinstance(matrix, sp.Transpose | sp.Adjoint):
            return self.matrix(matrix.arg).T
        if isinstance(matrix, sp.DiagMatrix):
            return np.diag(self.matrix(matrix.args[0]).ravel())
        if isinstance(matrix, Named):
            return self.matrix(matrix.definition)
        if isinstance(matrix, sp.MatrixSlice):
            rows, columns = (slice(*(int(self.scalar(end).real) for end in ends)) for ends in matrix.args[1:])
            return self.matrix(matrix.parent)[rows, columns]
        if isinstance(matrix, Entrywise):
            constants = {part: self.scalar(part) for part in matrix_scalars(matrix.formula)}
            entries = np.stack(list(map(self.matrix, matrix.args[1:])), axis=-1)
            rows_of_values = (
                [constants | dict(zip(matrix.operands, at, strict=True)) for at in row] for row in entries
            )
            return np.array([[self._stepped(matrix.formula, values) for values in row] for row in rows_of_values])
        if isinstance(matrix, sp.MatPow):
            return self._power(matrix)
        if isinstance(matrix, ElementwiseApplyFunction | sp.HadamardPower):
            operand, value = on_one_entry(matrix, entry := sp.Dummy())
            return np.array([[self._stepped(value, {entry: v}) for v in row] for row in self.matrix(operand)])
        raise Unsupported(matrix, f"a {type(matrix).__name__} cannot be checked numerically")

    def _power(self, power: sp.MatPow) -> NDArray[np.inexact]:
        if power.shape == (1, 1):
            return np.array([[self.scalar(sp.Trace(power.base) ** power.exp)]])
        base, exponent = self.matrix(power.base), self.scalar(power.exp).real
        if exponent != int(exponent):
            raise Unsupported(power, "a fractional power of a matrix cannot be checked numerically")
        if exponent < 0 and np.linalg.cond(base) > 1e6:
            raise _Undefined
        return np.linalg.matrix_power(base, int(exponent))
