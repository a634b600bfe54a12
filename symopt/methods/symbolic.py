"""A formula run on a problem's own expressions, which gives its closed-form map."""

from __future__ import annotations

from dataclasses import dataclass
from typing import Any

import sympy as sp

from symopt.errors import SymoptError
from symopt.methods import catalog, first_order
from symopt.methods.base import Formula, Method
from symopt.methods.calculus import Calculus
from symopt.problems import Objective, Problem, calculus, cofactors, quotients
from symopt.problems.tidy import size, tidy, tidy_update

_MAX_ELIMINATED = 30
_MAX_BY_CRAMER = 3
_MAX_EXPLICIT_SIZE = 3000
_MAX_SUBSTITUTED_SIZE = 300_000
_TOO_LARGE = "This map is too large to write out. derive() shows its rule, and runs still work."
_OPTION_SYMBOLS = {"step": "eta", "momentum": "beta"}


@dataclass(frozen=True)
class ClosedForm:
    """One step of a formula on a problem. In one variable the entries are scalars, and else columns."""

    state: tuple[Any, ...]
    """The variables, followed by symbols for the memory."""
    steps: dict[str, Any]
    following: tuple[Any, ...]
    divisors: tuple[Any, ...]
    """The matrices or numbers that linear systems were solved with, before anything cancelled."""


class Symbolic(Calculus):
    def __init__(self, problem: Problem) -> None:
        self._problem = problem
        self.is_scalar = len(problem.variables) == 1
        self.variables = self._shaped(sp.ImmutableMatrix(problem.variables))
        self.steps: dict[str, Any] = {}
        self.divisors: list[Any] = []
        self._derivatives: list[Any] = []

    def _shaped(self, matrix: Any) -> Any:
        return matrix[0, 0] if self.is_scalar else matrix

    def _at(self, expression: Any, x: Any) -> Any:
        expression = calculus.away_from_kinks(expression)
        if x == self.variables:
            return expression
        if isinstance(x, sp.MatrixExpr) and not isinstance(x, sp.MatrixBase):
            raise SymoptError(_TOO_LARGE)
        entries = [x] if self.is_scalar else list(x)
        if size(sp.Tuple(*entries)) * size(sp.Tuple(*sp.Matrix([expression]))) > _MAX_SUBSTITUTED_SIZE:
            raise SymoptError(_TOO_LARGE)
        return _each(expression.xreplace(dict(zip(self._problem.variables, entries, strict=True))), tidy)

    def derivative(self, x: Any, order: int = 1) -> Any:
        problem, known = self._problem, self._derivatives
        while len(known) <= order:
            known.append(
                problem.differentiate(known[-1])
                if len(known) > 1
                else problem.residual_jacobian
                if known
                else problem.residual
            )
        return self._at(self._shaped(known[order]), x)

    def image(self, x: Any) -> Any:
        return self._at(self._shaped(sp.ImmutableMatrix(self._problem.formulas)), x)

    def residuals(self, x: Any) -> tuple[Any, Any]:
        column = sp.ImmutableMatrix(self._problem.formulas)
        return self._at(column, x), self._at(self._problem.differentiate(column), x)

    def fit(self, matrix: Any, vector: Any) -> Any:
        return self.solve(self._shaped(matrix.T * matrix), self._shaped(matrix.T * vector))

    def solve(self, matrix: Any, vector: Any) -> Any:
        self.divisors.append(matrix)
        if not self.is_scalar:
            return solution(matrix, vector)
        if tidy(divisor := sp.Matrix([matrix])[0, 0]) == 0:
            raise ZeroDivisionError
        return vector / divisor

    def dot(self, a: Any, b: Any) -> Any:
        return a * b if self.is_scalar else (a.T * b)[0, 0]

    def projection(self, a: Any, b: Any) -> Any:
        return a / b if self.is_scalar else self.dot(a, b) / self.dot(b, b)

    def let(self, name: str, value: Any) -> Any:
        if isinstance(value, _Standing):
            raise SymoptError(_TOO_LARGE)
        self.steps[name] = _each(value, tidy)
        return self.steps[name]


def _each(value: Any, function: Any) -> Any:
    if isinstance(value, sp.MatrixBase):
        return sp.ImmutableMatrix(value.applyfunc(function))
    return value if isinstance(value, sp.MatrixExpr) else function(sp.sympify(value, strict=True))


def solution(matrix: Any, right: Any) -> Any:
    """A⁻¹B written out if that is readable, and else with the inverse left standing."""
    if isinstance(right, sp.MatrixBase) and matrix.rows <= _MAX_ELIMINATED:
        try:
            explicit = quotients.solve(matrix, right)
        except quotients.TooBig:
            explicit = None
        if explicit is None and matrix.rows <= _MAX_BY_CRAMER and size(sp.Tuple(*matrix)) <= _MAX_EXPLICIT_SIZE:
            explicit = cofactors.adjugate(matrix) * right / cofactors.determinant(matrix)
        if explicit is not None and (matrix.rows <= _MAX_BY_CRAMER or size(sp.Tuple(*explicit)) <= _MAX_EXPLICIT_SIZE):
            return sp.ImmutableMatrix(explicit)
    return _Standing(sp.MatMul(sp.Inverse(sp.ImmutableMatrix(matrix)), right))


class _Standing:
    """A product with an inverse in it. SymPy's own operators would carry the inversion out."""

    _op_priority = 100.0

    def __init__(self, product: sp.MatMul, scale: Any = 1) -> None:
        self._product, self._scale = product, scale

    def __rmul__(self, scale: Any) -> _Standing:
        if getattr(scale, "is_Matrix", False):
            raise SymoptError(_TOO_LARGE)
        return _Standing(self._product, self._scale * scale)

    def __truediv__(self, divisor: int) -> _Standing:
        return sp.Rational(1, divisor) * self

    def __rsub__(self, start: Any) -> sp.MatAdd:
        return sp.MatAdd(start, sp.MatMul(-self._scale, *self._product.args))


def formula_for(problem: Problem, method: str | Method, options: dict[str, Any]) -> Method:
    """The method suited to the problem, with a symbol for a step or momentum that is neither given nor derivable."""
    found = catalog.method_for(problem, method, options)
    symbols = {
        name: fresh_symbol(letter, problem)
        for name, letter in _OPTION_SYMBOLS.items()
        if found.options.get(name, 0) is None
    }
    if isinstance(found, first_order.Momentum):
        is_derivable = isinstance(problem, Objective) and problem.is_quadratic and not problem.statement.symbols
        if (found.m is not None and found.M is not None) or (is_derivable and _has_best_parameters(found, problem)):
            symbols = {}
    return found.with_options(**({} if found.options.get("backtracking") else symbols)).suited_to(problem)


def _has_best_parameters(method: Method, problem: Problem) -> bool:
    try:
        method.suited_to(problem)
    except SymoptError:
        return False
    return True


def fresh_symbol(name: str, problem: Problem) -> sp.Symbol:
    """A symbol that does not print like any of the problem's own."""
    statement = problem.statement
    taken = {str(symbol) for symbol in (*statement.variables, *statement.symbols, *statement.params)}
    while name in taken:
        name += "_0" if "_" not in name else "0"
    return sp.Symbol(name)


def _memory_symbols(name: str, problem: Problem) -> sp.ImmutableMatrix:
    variables = problem.variables
    if len(variables) == 1:
        is_previous = name == "x_prev" and variables[0].is_Symbol
        return sp.ImmutableMatrix([fresh_symbol(f"{variables[0]}_prev" if is_previous else name, problem)])
    return sp.ImmutableMatrix([fresh_symbol(f"{name}_{index + 1}", problem) for index in range(len(variables))])


def closed_form(problem: Problem, method: Formula) -> ClosedForm:
    f = Symbolic(problem)
    state = (f.variables, *(f._shaped(_memory_symbols(name, problem)) for name in method.memory))
    try:
        with calculus.within_sympy_depth():
            following = tuple(map(_tidy_next, state, method.advance(f, state)))
    except ZeroDivisionError:
        following = (sp.nan,)
    if any(entry.has(sp.nan, sp.zoo) for entry in following):
        names = ", ".join(map(str, problem.variables))
        raise SymoptError(
            f"{method.name} has no map for this problem: it would divide by zero at every point, "
            f"as when the {'Hessian' if problem.has_objective else 'Jacobian'} is singular everywhere."
            + (
                f" Its variables are {names}; if some are parameters, name the others in variables=."
                if len(problem.variables) > 1
                else ""
            )
        )
    return ClosedForm(state, f.steps, following, tuple(f.divisors))


def _tidy_next(start: Any, following: Any) -> Any:
    if isinstance(following, sp.MatrixBase):
        return sp.ImmutableMatrix(list(map(tidy_update, start, following)))
    return following if isinstance(following, sp.MatrixExpr) else tidy_update(start, sp.sympify(following, strict=True))


def update_map(problem: Problem, method: str | Method, options: dict[str, Any]) -> Any:
    suited = formula_for(problem, method, options)
    if not isinstance(suited, Formula):
        raise SymoptError(
            f"{suited.name} chooses its step as it runs on this problem, so it has no closed-form map. "
            "derive() shows its rule."
        )
    form = closed_form(problem, suited)
    # The previous iterate, as memory, needs no formula.
    entries = [form.following[0], *(entry for entry in form.following[1:] if entry != form.state[0])]
    if len(problem.variables) == 1 and not problem.is_scalar:
        entries = [sp.ImmutableMatrix([entry]) for entry in entries]
    return entries[0] if len(entries) == 1 else sp.Tuple(*entries)
