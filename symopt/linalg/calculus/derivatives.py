"""Gradients and Hessians in matrix notation, by reverse-mode rules, each result checked numerically.

An adjoint G of a matrix M means df = tr(Gᵀ dM); an adjoint g of a scalar s means df = g ds. Everything is real.
"""

from __future__ import annotations

from collections.abc import Iterator, Sequence

import sympy as sp
from sympy.core.function import AppliedUndef
from sympy.matrices.expressions.applyfunc import ElementwiseApplyFunction
from sympy.matrices.expressions.matexpr import MatrixElement

from symopt.errors import SymoptError
from symopt.linalg.calculus.entrywise import Entrywise, entrywise, on_one_entry
from symopt.linalg.calculus.index_sums import without_indices
from symopt.linalg.calculus.numeric_check import MATRIX_SCALARS, Unsupported, check_derivative, matrix_scalars
from symopt.linalg.calculus.products import Algebra, Product, multiplied
from symopt.reading import exact_decimals

_MOST_STEPS = 20_000
_HIGHEST_POWER = 64


def matrix_gradient(expr: object, X: object, *, symmetric: object = ()) -> sp.MatrixExpr:
    """The gradient of a scalar with respect to the MatrixSymbol X, in the shape of X.

    The entries of X are real and independent. `symmetric` lists matrix symbols that are known to be symmetric.
    """
    objective, variable, known = _read(expr, X, symmetric)
    gradient = _Backward(variable, Algebra(known)).gradient(objective)
    check_derivative(objective, gradient, variable, known)
    return gradient


def matrix_hessian(expr: object, x: object, *, symmetric: object = ()) -> sp.MatrixExpr:
    """The Hessian of a scalar with respect to the column or row MatrixSymbol x."""
    objective, variable, known = _read(expr, x, symmetric)
    if 1 not in variable.shape:
        raise SymoptError(f"A Hessian needs a vector variable, but {variable.name} is {variable.rows}×{variable.cols}.")
    if variable.cols != 1:
        column = sp.MatrixSymbol(f"{variable.name}ᵀ", variable.cols, 1)
        hessian = matrix_hessian(objective.xreplace({variable: sp.Transpose(column)}), column, symmetric=known)
        return hessian.xreplace({sp.Transpose(column): variable, column: sp.Transpose(variable)})
    gradient = matrix_gradient(objective, variable, symmetric=known)
    hessian = _Backward(variable, Algebra(known)).jacobian(gradient)
    check_derivative(gradient, hessian, variable, known)
    return hessian


def _read(expr: object, variable: object, symmetric: object) -> tuple[sp.Expr, sp.MatrixSymbol, list[sp.MatrixSymbol]]:
    if not isinstance(variable, sp.MatrixSymbol):
        raise SymoptError('The variable must be a SymPy MatrixSymbol, such as MatrixSymbol("x", n, 1).')
    if isinstance(expr, sp.MatrixBase):
        expr = sp.ImmutableMatrix(expr)
    if isinstance(expr, int):
        expr = sp.Integer(expr)
    if not isinstance(expr, sp.Expr):
        raise SymoptError(
            "The objective must be a SymPy expression in matrix symbols, such as x.T*A*x or trace(X.T*X)."
        )
    if expr.is_Matrix and expr.shape != (1, 1):
        raise SymoptError(
            f"The objective is a {expr.rows}×{expr.cols} matrix, not a scalar. Take its trace, or a product like r.T*r."
        )
    if expr.has(sp.I):
        raise SymoptError("Matrix gradients are for real objectives, but this one holds the imaginary unit.")
    if any(s != variable and s.name == variable.name for s in expr.atoms(sp.MatrixSymbol, sp.Symbol)):
        raise SymoptError(
            f"The objective holds another symbol named {variable.name}. Pass the one that it was built from."
        )
    known = list(symmetric) if isinstance(symmetric, list | tuple | set | frozenset) else [symmetric]
    if not all(isinstance(matrix, sp.MatrixSymbol) and matrix.rows == matrix.cols for matrix in known):
        raise SymoptError("symmetric takes square MatrixSymbols.")
    exact = expr.xreplace({number: exact_decimals(number) for number in expr.atoms(sp.Float)})
    return sp.Trace(exact) if exact.is_Matrix else exact, variable, known


def as_scalar(expression: sp.Expr) -> sp.Expr:
    """With each 1×1 matrix that stands for a number wrapped in a trace."""
    if isinstance(expression, sp.MatrixBase) and expression.shape == (1, 1):
        return as_scalar(expression[0])
    if expression.is_Matrix:
        if expression.shape != (1, 1):
            raise Unsupported(expression, "it is a matrix where a scalar belongs")
        scale, chain = Product.of(expression)
        return as_scalar(scale) * sp.Trace(multiplied(chain))
    if isinstance(expression, MATRIX_SCALARS) or not expression.has(sp.MatrixSymbol):
        return expression
    if isinstance(expression, sp.Sum):
        return as_scalar(without_indices(expression))
    if isinstance(expression, sp.Subs):
        return sp.Subs(*expression.args[:2], tuple(map(as_scalar, expression.point)))
    return expression.func(*map(as_scalar, expression.args))


def _slope(formula: sp.Expr, entry: sp.Symbol) -> sp.Expr:
    """With g′ of an unspecified g as a `Subs`, so that anything may be put in for the entry."""
    slope = formula.diff(entry).replace(sp.DiracDelta, lambda *_: sp.S.Zero)
    for derivative in slope.atoms(sp.Derivative):
        if not isinstance(derivative.expr, AppliedUndef) or len(derivative.expr.args) > 1:
            raise Unsupported(derivative.expr, "its derivative is unknown")
    at = sp.Dummy("t", dummy_index=-99)
    bare = (derivative for derivative in slope.atoms(sp.Derivative) if derivative.variables[0] in slope.free_symbols)
    return slope.xreplace({d: sp.Subs(d.xreplace({d.variables[0]: at}), at, d.variables[0]) for d in bare})


class _Backward:
    def __init__(self, variable: sp.MatrixSymbol, algebra: Algebra) -> None:
        self._variable = variable
        self._algebra = algebra
        self._probe = sp.MatrixSymbol(sp.Dummy().name, variable.rows, 1)
        self._steps = 0

    def gradient(self, objective: sp.Expr) -> sp.MatrixExpr:
        return self._algebra.total(self._scalar(objective, sp.S.One), self._variable.shape)

    def jacobian(self, gradient: sp.MatrixExpr) -> sp.MatrixExpr:
        """∇(vᵀg) is Hv, from which the probe v is then taken off."""
        if isinstance(gradient, sp.MatrixBase):
            rows = [self.gradient(entry).as_explicit().T for entry in gradient]
            return sp.ImmutableMatrix(sp.Matrix.vstack(*rows))
        terms = self._matrix(gradient, Product(sp.S.One, (self._probe,)))
        return self._algebra.total(map(self._without_probe, terms), (self._variable.rows,) * 2)

    def _without_probe(self, term: Product) -> Product:
        """M, for a term that equals Mv."""
        algebra, probe = self._algebra, self._probe
        scale, chain = term
        if scale.has(probe):
            (trace,) = (part for part in matrix_scalars(scale) if part.has(probe))
            factor, cycle = Product.of(trace.arg)
            if sp.Transpose(probe) in cycle:
                cycle = tuple(algebra.transposes(cycle))
            if probe not in cycle:
                raise Unsupported(self._variable, "its Hessian has no form in matrix notation")
            at = cycle.index(probe)
            return algebra.product(scale.xreplace({trace: factor}), [*chain, *cycle[at + 1 :], *cycle[:at]])
        if probe in chain:  # what follows a column is 1×1
            at = chain.index(probe)
            after = self._trace(chain[at + 1 :]) if chain[at + 1 :] else 1
            return algebra.product(scale * after, chain[:at] or [sp.Identity(probe.rows)])
        if sp.Transpose(probe) not in chain:
            raise Unsupported(self._variable, "its Hessian has no form in matrix notation")
        at = chain.index(sp.Transpose(probe))
        return algebra.product(scale, [*chain[:at], *algebra.transposes(chain[at + 1 :])])

    def _trace(self, chain: Sequence[sp.MatrixExpr]) -> sp.Expr:
        scale, chain = self._algebra.product(sp.S.One, chain)
        matrix = multiplied(chain)
        if isinstance(matrix, sp.Identity) and matrix.rows == 1:
            return scale
        return scale * (matrix.trace() if isinstance(matrix, sp.MatrixBase) else sp.Trace(matrix))

    def _scalar(self, expression: sp.Expr, adjoint: sp.Expr) -> Iterator[Product]:
        expression = as_scalar(expression)
        parts = [part for part in matrix_scalars(expression) if part.has(self._variable)]
        hidden = {part: sp.Dummy(real=True) for part in matrix_scalars(expression)}
        outer, restored = expression.xreplace(hidden), {dummy: part for part, dummy in hidden.items()}
        for part in parts:
            yield from self._matrix_scalar(part, adjoint * _slope(outer, hidden[part]).xreplace(restored))

    def _matrix_scalar(self, part: sp.Expr, adjoint: sp.Expr) -> Iterator[Product]:
        matrix = part.args[0]
        if isinstance(part, sp.Determinant) and matrix.shape != (1, 1):
            inverse = matrix.arg if isinstance(matrix, sp.Inverse) else sp.Inverse(matrix)
            yield from self._matrix(matrix, self._algebra.product(adjoint * part, [self._algebra.transpose(inverse)]))
        elif isinstance(part, MatrixElement) and matrix.shape != (1, 1):
            if not all(sp.S(size).is_Integer for size in (*matrix.shape, part.i, part.j)):
                raise Unsupported(part, "it is an entry of a matrix whose size is not a number")
            unit = sp.zeros(*matrix.shape)
            unit[part.i, part.j] = 1
            yield from self._matrix(matrix, Product(sp.S.One, (sp.ImmutableMatrix(adjoint * unit),)))
        else:
            yield from self._matrix(matrix, Product(adjoint, (sp.Identity(matrix.rows),)))

    def _matrix(self, matrix: sp.MatrixExpr, adjoint: Product) -> Iterator[Product]:
        if not matrix.has(self._variable) or adjoint.scale == 0:
            return
        self._steps += 1
        if self._steps > _MOST_STEPS:
            raise Unsupported(self._variable, "the derivative has too many terms")
        algebra, (scale, chain) = self._algebra, adjoint
        if matrix == self._variable:
            yield self._with_scalars_in_front(adjoint)
        elif isinstance(matrix, sp.MatAdd):
            for term in matrix.args:
                yield from self._matrix(term, adjoint)
        elif isinstance(matrix, sp.MatMul):
            yield from self._product(*Product.of(matrix), adjoint)
        elif isinstance(matrix, sp.Transpose | sp.Adjoint):
            yield from self._matrix(matrix.arg, algebra.product(scale, algebra.transposes(chain)))
        elif isinstance(matrix, sp.Inverse):
            transposed = algebra.transpose(matrix)
            yield from self._matrix(matrix.arg, algebra.product(-scale, [transposed, *chain, transposed]))
        elif isinstance(matrix, sp.MatPow):
            yield from self._power(matrix, adjoint)
        elif isinstance(matrix, sp.MatrixBase):
            for i, j in ((i, j) for i in range(matrix.rows) for j in range(matrix.cols)):
                picks = [sp.ImmutableMatrix(sp.eye(matrix.rows)[i, :]), sp.ImmutableMatrix(sp.eye(matrix.cols)[:, j])]
                yield from self._scalar(matrix[i, j], scale * self._trace([picks[0], *chain, picks[1]]))
        else:
            yield from self._entrywise(matrix, adjoint)

    def _with_scalars_in_front(self, term: Product) -> Product:
        """x(xᵀx) as tr(xᵀx)·x, so that like terms meet."""
        scale, chain = term
        for start in range(len(chain)):
            for stop in range(start + 1, len(chain) + 1):
                inner, rest = chain[start:stop], chain[:start] + chain[stop:]
                if inner[0].rows == 1 == inner[-1].cols and rest and not any(f.has(self._probe) for f in inner):
                    return self._with_scalars_in_front(self._algebra.product(scale * self._trace(inner), rest))
        return term

    def _product(self, factor: sp.Expr, factors: Sequence[sp.MatrixExpr], adjoint: Product) -> Iterator[Product]:
        algebra, (scale, chain) = self._algebra, adjoint
        if factor.has(self._variable):
            yield from self._scalar(factor, scale * self._trace([*algebra.transposes(chain), *factors]))
        for k, matrix in enumerate(factors):
            if matrix.has(self._variable):
                around = [*algebra.transposes(factors[:k]), *chain, *algebra.transposes(factors[k + 1 :])]
                yield from self._matrix(matrix, algebra.product(scale * as_scalar(factor), around))

    def _power(self, power: sp.MatPow, adjoint: Product) -> Iterator[Product]:
        base, exponent = power.args
        if base.shape == (1, 1):
            yield from self._scalar(sp.Trace(base) ** exponent, adjoint.scale * self._trace(adjoint.chain))
        elif isinstance(adjoint.chain[0], sp.Identity) and exponent.is_integer and not exponent.has(self._variable):
            lower = sp.MatPow(base, exponent - 1) if exponent != 2 else base
            transposed = self._algebra.transpose(lower)
            yield from self._matrix(base, self._algebra.product(adjoint.scale * exponent, [transposed]))
        elif exponent.is_Integer and abs(exponent) <= _HIGHEST_POWER:
            yield from self._product(sp.S.One, [base if exponent > 0 else sp.Inverse(base)] * abs(exponent), adjoint)
        else:
            raise Unsupported(power, f"its exponent is not a whole number up to {_HIGHEST_POWER}")

    def _entrywise(self, matrix: sp.MatrixExpr, adjoint: Product) -> Iterator[Product]:
        entry = sp.Dummy("t", real=True)
        if isinstance(matrix, Entrywise):
            for letter, operand in matrix.operands.items():
                if operand.has(self._variable) and (slope := _slope(matrix.formula, letter)) != 0:
                    weights = self._algebra.tidy(entrywise(slope, matrix.operands, matrix.shape))
                    scale, chain = Product.of(weights)
                    is_uniform = isinstance(chain[0], sp.OneMatrix)
                    weighted = adjoint if is_uniform else self._weighted(multiplied(chain), adjoint)
                    yield from self._matrix(operand, Product(scale * weighted.scale, weighted.chain))
        elif isinstance(matrix, sp.HadamardProduct):
            for k, factor in enumerate(matrix.args):
                others = matrix.args[:k] + matrix.args[k + 1 :]
                weights = others[0] if len(others) == 1 else sp.HadamardProduct(*others)
                yield from self._matrix(factor, self._weighted(weights, adjoint))
        elif isinstance(matrix, ElementwiseApplyFunction | sp.HadamardPower):
            if isinstance(matrix, sp.HadamardPower) and (matrix.exp.is_Matrix or matrix.exp.has(self._variable)):
                raise Unsupported(matrix, "its exponent is not a constant")
            operand, value = on_one_entry(matrix, entry)
            slope = _slope(value, entry)
            factor, rest = slope.as_independent(entry, as_Add=False)
            scaled = Product(adjoint.scale * factor, adjoint.chain)
            weights = operand if rest == entry else ElementwiseApplyFunction(sp.Lambda(entry, rest), operand)
            yield from self._matrix(operand, self._weighted(weights, scaled) if rest.has(entry) else scaled)
        else:
            raise Unsupported(matrix, f"there is no rule for {type(matrix).__name__}")

    def _weighted(self, weights: sp.MatrixExpr, adjoint: Product) -> Product:
        """The entrywise product of the weights and the adjoint."""
        scale, chain = adjoint
        if len(chain) == 1 and isinstance(chain[0], sp.OneMatrix):
            return self._algebra.product(scale, [weights])
        if any(factor.has(self._probe) for factor in chain) and 1 in weights.shape:
            diagonal = sp.DiagMatrix(weights)
            return self._algebra.product(scale, [diagonal, *chain] if weights.cols == 1 else [*chain, diagonal])
        return Product(scale, (sp.HadamardProduct(weights, multiplied(chain)),))
