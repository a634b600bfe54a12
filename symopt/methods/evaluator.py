"""The calculus on numbers, which names the cause where a value or a linear system fails."""

from __future__ import annotations

import functools
from collections.abc import Callable
from typing import Any

import numpy as np
import sympy as sp

from symopt.arithmetic import Arithmetic, Float64, Matrix, Vector, balls, sparse
from symopt.compiler import constants
from symopt.compiler.graph import Graph
from symopt.compiler.kernel import Kernel
from symopt.compiler.model import Model
from symopt.compiler.reader import Reader
from symopt.errors import SymoptError
from symopt.methods.calculus import OnArrays
from symopt.methods.status import Breakdown, Status


class SingularMatrix(ZeroDivisionError):
    """A linear system could not be solved. `part` names the matrix, if it is one of the problem's own."""

    def __init__(self, part: str | None = None, x: Vector | None = None) -> None:
        self.part, self.x = part, x


class Evaluator(OnArrays):
    """Evaluates at the current precision, and raises `Breakdown` where the problem is undefined."""

    def __init__(self, model: Model, arithmetic: Arithmetic) -> None:
        self.model, self.problem = model, model.problem
        self._last_matrix: tuple[Matrix, str, Vector] | None = None
        self.arithmetic = arithmetic
        self._in_float64: dict[str, Callable[[Vector], tuple[Vector, bool]]] = {}

    def evaluate(self, part: str, x: Vector) -> Vector:
        arithmetic = self.arithmetic
        function = self._in_float64.get(part)
        if function is None and isinstance(arithmetic, Float64):
            function = self._in_float64[part] = self.model.kernel(part).in_float64(arithmetic.is_complex).at_point
        if function is not None:
            entries, is_finite = function(x)
        else:
            is_finite = arithmetic.is_finite(entries := self.model.kernel(part).evaluate(arithmetic, x))
        if not is_finite:
            if not arithmetic.is_finite(x):
                raise ZeroDivisionError
            raise self._undefined(part, x)
        return entries

    def _undefined(self, part: str, x: Vector) -> Breakdown:
        problem, nouns = self.problem, self.problem.nouns
        noun = {
            "value": nouns.function,
            "formulas": "a residual" if problem.has_residuals else nouns.function,
            "residual": nouns.residual if problem.has_objective else nouns.function,
            "jacobian": "the Hessian" if problem.has_objective else f"the {nouns.matrix}",
        }.get(part, "a derivative")
        with balls.precision(self.arithmetic.bits + 64):
            enclosures = self.model.kernel(part).on_balls(balls.to_balls(x), self.arithmetic.is_complex)
        if not self.arithmetic.is_exact and all(ball.is_finite() or balls.is_unresolved(ball) for ball in enclosures):
            return Breakdown(
                Status.DIVERGED, f"{noun} is too large to evaluate near x = {{x}}", "Start closer to a solution."
            )
        reason = f"the step from x = {{x}} needs {noun} at a point where it is undefined"
        return Breakdown(Status.OUTSIDE_DOMAIN, reason, "Start elsewhere.")

    def matrix(self, part: str, x: Vector) -> Matrix:
        matrix = self.model.pattern(part).assemble(self.arithmetic, self.evaluate(part, x))
        self._last_matrix = matrix, part, x
        return matrix

    def solve(self, matrix: Matrix, vector: Vector) -> Vector:
        try:
            return self.arithmetic.solve(matrix, vector)
        except ZeroDivisionError:
            raise self._singular_matrix(matrix) from None

    def solver(self, matrix: Matrix) -> Callable[[Vector], Vector]:
        try:
            return super().solver(matrix)
        except ZeroDivisionError:
            raise self._singular_matrix(matrix) from None

    def fit(self, matrix: Matrix, vector: Vector) -> Vector:
        try:
            return self.arithmetic.fit(matrix, vector)
        except ZeroDivisionError:
            raise self._singular_matrix(matrix) from None

    def _singular_matrix(self, matrix: Matrix) -> SingularMatrix:
        last = self._last_matrix
        return SingularMatrix(*last[1:]) if last is not None and last[0] is matrix else SingularMatrix()

    def singular(self, x: Vector, error: ArithmeticError | None = None) -> Breakdown:
        """For a step from `x` that divides by zero."""
        if not isinstance(error, SingularMatrix):
            return Breakdown(Status.SINGULAR, "the method's formula divides by zero at x = {x}", "Start elsewhere.")
        if error.x is not x:
            fault = "divides by zero" if len(x) == 1 else "needs the inverse of a singular matrix"
            return Breakdown(Status.SINGULAR, f"the step from x = {{x}} {fault}", "Start elsewhere.")
        if self.problem.has_objective and error.part == "jacobian":
            fault, remedy = "the Hessian is singular", 'use method="trust_region"'
        else:
            fault = "the derivative is zero" if len(x) == 1 else "the Jacobian is singular"
            remedy = "leave out method= for a safeguarded one"
        return Breakdown(
            Status.SINGULAR, f"{fault} at x = {{x}}, so Newton's step is undefined", f"Start elsewhere, or {remedy}."
        )

    def as_matrix(self, value: Any, x: Vector) -> Matrix:
        if sparse.is_sparse(value):
            return value.toarray()
        return value if np.ndim(value) == 2 else self.arithmetic.identity(len(x)) * value

    def conjugate(self, vector: Vector) -> Vector:
        return self.arithmetic.adjoint(vector)

    def constant(self, value: sp.Expr) -> Vector:
        return constants.convert_point([value], self.arithmetic, "constant")

    def function(self, name: str, argument: Vector) -> Vector:
        if self.arithmetic.is_exact and name not in ("Abs", "sign"):
            raise SymoptError(f"Exact mode needs a rational method, and this one uses {name}. Use digits= instead.")
        arithmetic, kernel = self.arithmetic, _function_kernel(name)
        arguments = arithmetic.vector(np.ravel(argument).tolist())
        if name == "sqrt" and isinstance(arithmetic, Float64):
            values = np.sqrt(arguments)
        else:
            values = np.concatenate([kernel.evaluate(arithmetic, entry) for entry in arguments[:, None]])
        if not arithmetic.is_finite(values) and arithmetic.is_finite(arguments):
            fault = "undefined" if arithmetic.is_complex else "not a real number"
            reason = f"the step from x = {{x}} needs {name} at a point where it is {fault}"
            raise Breakdown(Status.OUTSIDE_DOMAIN, reason, "Start elsewhere.")
        return values


@functools.cache
def _function_kernel(name: str) -> Kernel:
    graph, argument = Graph(1), sp.Dummy()
    return Kernel(graph, [Reader(graph, {argument: 0}).read(getattr(sp, name)(argument))])
