"""A formula run on a problem's own expressions, which gives its closed-form map."""

from __future__ import annotations

import itertools
from collections.abc import Callable, Mapping
from dataclasses import dataclass

import sympy as sp

from symopt.algebra import cofactors, polynomials
from symopt.algebra.expressions import size
from symopt.algebra.tidy import tidy, tidy_update
from symopt.display import Value
from symopt.errors import SymoptError
from symopt.methods import catalog
from symopt.methods.base import Formula, Method, has_map
from symopt.methods.calculus import Calculus
from symopt.problems import Objective, Problem, calculus

_MAX_ELIMINATED = 30
_MAX_BY_CRAMER = 3
_MAX_EXPLICIT_SIZE = 3000
_MAX_SUBSTITUTED_SIZE = 300_000
_TOO_LARGE = "This map is too large to write out. derive() shows its rule, and runs still work."


@dataclass(frozen=True)
class ClosedForm:
    """One step of a formula on a problem. In one variable the entries are scalars, and else columns."""

    state: tuple[Value, ...]
    """The variables, followed by symbols for the memory."""
    steps: dict[str, Value]
    following: tuple[Value, ...]
    divisors: tuple[Value, ...]
    """The matrices or numbers that linear systems were solved with, before anything cancelled."""


class Symbolic(Calculus[Value]):
    def __init__(self, problem: Problem) -> None:
        self._problem = problem
        self.is_scalar = len(problem.variables) == 1
        self.variables = self._shaped(sp.ImmutableMatrix(problem.variables))
        self.steps: dict[str, Value] = {}
        self.divisors: list[Value] = []
        self._derivatives: list[Value] = []

    def _shaped(self, matrix: Value) -> Value:
        return matrix[0, 0] if self.is_scalar else matrix

    def _at(self, expression: Value, x: Value) -> Value:
        expression = calculus.away_from_kinks(expression)
        if x == self.variables:
            return expression
        if isinstance(x, sp.MatrixExpr) and not isinstance(x, sp.MatrixBase):
            raise SymoptError(_TOO_LARGE)
        entries = [x] if self.is_scalar else list(x)
        if size(sp.Tuple(*entries)) * size(sp.Tuple(*sp.Matrix([expression]))) > _MAX_SUBSTITUTED_SIZE:
            raise SymoptError(_TOO_LARGE)
        return _each(expression.xreplace(dict(zip(self._problem.variables, entries, strict=True))), tidy)

    def derivative(self, x: Value, order: int = 1) -> Value:
        problem, known = self._problem, self._derivatives
        while len(known) <= order:
            if len(known) < 2:
                known.append(problem.residual_jacobian if known else problem.residual)
            else:
                known.append(problem.differentiate(known[-1]))
        return self._at(self._shaped(known[order]), x)

    def value(self, x: Value) -> Value:
        problem = self._problem
        return self._at(problem.expr if isinstance(problem, Objective) else problem.residual.dot(problem.residual), x)

    def outer(self, a: Value, b: Value) -> Value:
        return a * b if self.is_scalar else a * b.T

    def as_matrix(self, value: Value, x: Value) -> Value:
        value = sp.sympify(value, strict=True)
        return value if self.is_scalar or value.is_Matrix else sp.ImmutableMatrix.eye(len(x)) * value

    def coordinate(self, vector: Value, k: int) -> Value:
        if self.is_scalar:
            return vector
        return sp.ImmutableMatrix([entry * int(row == k % len(vector)) for row, entry in enumerate(vector)])

    def entrywise(self, formula: Callable[..., Value], *vectors: Value) -> Value:
        return formula(*vectors) if self.is_scalar else sp.ImmutableMatrix(list(map(formula, *vectors)))

    def image(self, x: Value) -> Value:
        return self._at(self._shaped(sp.ImmutableMatrix(self._problem.formulas)), x)

    def residuals(self, x: Value) -> tuple[Value, Value]:
        column = sp.ImmutableMatrix(self._problem.formulas)
        return self._at(column, x), self._at(self._problem.differentiate(column), x)

    def fit(self, matrix: Value, vector: Value) -> Value:
        return self.solve(self._shaped(matrix.T * matrix), self._shaped(matrix.T * vector))

    def solve(self, matrix: Value, vector: Value) -> Value:
        self.divisors.append(matrix)
        if not self.is_scalar:
            return solution(matrix, vector)
        if tidy(divisor := sp.Matrix([matrix])[0, 0]) == 0:
            raise ZeroDivisionError
        return vector / divisor

    def solver(self, matrix: Value) -> Callable[[Value], Value]:
        def solve(right: Value) -> Value:
            if isinstance(solution := self.solve(matrix, right), _Standing):
                raise SymoptError(_TOO_LARGE)
            return solution

        return solve

    def transpose(self, matrix: Value) -> Value:
        return matrix if self.is_scalar else matrix.T

    def divided_difference(self, x: Value, y: Value) -> Value:
        if self.is_scalar:
            return self.jacobian(x) if x == y else super().divided_difference(x, y)
        points = [sp.ImmutableMatrix([*x[:j], *y[j:]]) for j in range(len(x) + 1)]
        values = list(map(self, points))
        columns = (
            self.jacobian(points[j])[:, j] if x[j] == y[j] else (values[j + 1] - values[j]) / (x[j] - y[j])
            for j in range(len(x))
        )
        return sp.ImmutableMatrix.hstack(*columns)

    def second_along(self, x: Value, vector: Value) -> Value:
        if self.is_scalar:
            return super().second_along(x, vector)
        jacobian = self.jacobian(self.variables)
        slopes = self._at(self._problem.differentiate(jacobian.reshape(len(jacobian), 1)), x)
        return (slopes * vector).reshape(*jacobian.shape)

    def norm(self, vector: Value, is_squared: bool = False) -> Value:
        if self.is_scalar:
            return super().norm(vector, is_squared)
        return self.dot(vector, vector) if is_squared else sp.sqrt(self.dot(vector, vector))

    def dot(self, a: Value, b: Value) -> Value:
        return a * b if self.is_scalar else (a.T * b)[0, 0]

    def projection(self, a: Value, b: Value) -> Value:
        return a / b if self.is_scalar else self.dot(a, b) / self.dot(b, b)

    def let(self, name: str, value: Value) -> Value:
        if isinstance(value, _Standing):
            raise SymoptError(_TOO_LARGE)
        self.steps[str(name)] = _each(value, tidy)
        return self.steps[name]


def _each(value: Value, function: Callable[[sp.Expr], sp.Expr]) -> Value:
    if isinstance(value, sp.MatrixBase):
        return sp.ImmutableMatrix(value.applyfunc(function))
    return value if isinstance(value, sp.MatrixExpr) else function(sp.sympify(value, strict=True))


def solution(matrix: Value, right: Value) -> Value:
    """A⁻¹B written out if that is readable, and else with the inverse left standing."""
    if isinstance(right, sp.MatrixBase) and matrix.rows <= _MAX_ELIMINATED:
        try:
            explicit = polynomials.solve(matrix, right)
        except polynomials.TooBig:
            explicit = None
        if explicit is None and matrix.rows <= _MAX_BY_CRAMER and size(sp.Tuple(*matrix)) <= _MAX_EXPLICIT_SIZE:
            explicit = cofactors.adjugate(matrix) * right / cofactors.determinant(matrix)
        if explicit is not None and (matrix.rows <= _MAX_BY_CRAMER or size(sp.Tuple(*explicit)) <= _MAX_EXPLICIT_SIZE):
            return sp.ImmutableMatrix(explicit)
    return _Standing(sp.MatMul(sp.Inverse(sp.ImmutableMatrix(matrix)), right))


class _Standing:
    """A product with an inverse in it. SymPy's own operators would carry the inversion out."""

    _op_priority = 100.0

    def __init__(self, product: sp.MatMul, scale: sp.Expr = 1) -> None:
        self._product, self._scale = product, scale

    def __rmul__(self, scale: sp.Expr) -> _Standing:
        if getattr(scale, "is_Matrix", False):
            raise SymoptError(_TOO_LARGE)
        return _Standing(self._product, self._scale * scale)

    def __neg__(self) -> _Standing:
        return -1 * self

    def __truediv__(self, divisor: int) -> _Standing:
        return sp.Rational(1, divisor) * self

    def __rsub__(self, start: Value) -> sp.MatAdd:
        return sp.MatAdd(start, sp.MatMul(-self._scale, *self._product.args))


def formula_for(problem: Problem, method: str | Method, options: Mapping[str, object]) -> Method:
    """The method suited to the problem, with a symbol for a step or momentum that is neither given nor derivable."""
    found = catalog.method_for(problem, method, options)
    left_open = [name for name in found.open_options(problem) if found.options[name] is None]
    symbols = {name: fresh_symbol(found.letters[name], problem) for name in left_open}
    return found.with_options(**symbols).suited_to(problem)


def fresh_symbol(name: str, problem: Problem) -> sp.Symbol:
    """A symbol that does not print like any of the problem's own."""
    statement = problem.statement
    taken = {str(symbol) for symbol in (*statement.variables, *statement.symbols, *statement.params)}
    while name in taken:
        name += "_0" if "_" not in name else "0"
    return sp.Symbol(name)


def _memory_symbols(name: str, like: Value, problem: Problem) -> Value:
    """Symbols in the shape of the memory's first value."""
    variables = problem.variables
    if not getattr(like, "is_Matrix", False) or len(variables) == 1:
        is_previous = name == "x_prev" and variables[0].is_Symbol
        return fresh_symbol(f"{variables[0]}_prev" if is_previous else name, problem)
    rows, columns = like.shape
    gap = "_" * (rows > 9)
    return sp.ImmutableMatrix(
        rows, columns, lambda i, j: fresh_symbol(f"{name}_{i + 1}" + f"{gap}{j + 1}" * (columns > 1), problem)
    )


def closed_form(problem: Problem, method: Formula, f: Symbolic | None = None) -> ClosedForm:
    f, method = f or Symbolic(problem), method.mapped(lambda name, value: value)
    try:
        first = method.initial_state(Symbolic(problem), f.variables)[1:]
    except ZeroDivisionError:
        first = ()
    shapes = itertools.chain(first, itertools.repeat(f.variables))
    state = (
        f.variables,
        *(_memory_symbols(name, like, problem) for name, like in zip(method.memory, shapes, strict=False)),
    )
    try:
        with calculus.within_sympy_depth():
            following = tuple(map(_tidy_next, state, method.advance(f, state)))
    except ZeroDivisionError:
        following = (sp.nan,)
    if any(entry.has(sp.nan, sp.zoo) for entry in following):
        names = ", ".join(map(str, problem.variables))
        advice = f" Its variables are {names}; if some are parameters, name the others in variables=."
        raise SymoptError(
            f"{method.name} has no map for this problem: it would divide by zero at every point, "
            f"as when the {'Hessian' if problem.has_objective else 'Jacobian'} is singular everywhere."
            + advice
            * (len(problem.variables) > 1)
        )
    return ClosedForm(state, f.steps, following, tuple(f.divisors))


def _tidy_next(start: Value, following: Value) -> Value:
    if isinstance(following, sp.MatrixBase):
        return sp.ImmutableMatrix(*following.shape, list(map(tidy_update, start, following)))
    return following if isinstance(following, sp.MatrixExpr) else tidy_update(start, sp.sympify(following, strict=True))


def update_map(problem: Problem, method: str | Method, options: Mapping[str, object]) -> Value:
    suited = formula_for(problem, method, options)
    if not has_map(suited):
        raise SymoptError(
            f"{suited.name} chooses its step as it runs on this problem, so it has no closed-form map. "
            "derive() shows its rule."
        )
    form = closed_form(problem, suited)
    # The previous iterate, as memory, needs no formula.
    entries = [form.following[0], *(entry for entry in form.following[1:] if entry not in form.state)]
    if suited.openings and not any(entry.has(form.state[-1]) for entry in entries[:-1]):
        # Nor does a counter that only marks the first step.
        entries.pop()
    if len(problem.variables) == 1 and not problem.is_scalar:
        entries = [sp.ImmutableMatrix([entry]) for entry in entries]
    return entries[0] if len(entries) == 1 else sp.Tuple(*entries)
