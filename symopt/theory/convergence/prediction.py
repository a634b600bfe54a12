"""What theory expects: of a method in general, and of a run at the solution that it reached."""

from __future__ import annotations

import math
from dataclasses import dataclass

import numpy as np
import sympy as sp

from symopt import display
from symopt.algebra.polynomials import to_rational
from symopt.arithmetic import Matrix, balls, sparse
from symopt.errors import SymoptError
from symopt.methods import Calculus, Formula, Method, catalog, has_map
from symopt.methods.defined import Defined
from symopt.solving import Run
from symopt.theory.convergence.cost import evaluations_per_step
from symopt.theory.convergence.error_equations import WORKING_BITS, at_root, error_equation
from symopt.theory.convergence.fields import enclose
from symopt.theory.convergence.given_root import located
from symopt.theory.convergence.quadratic_rate import QuadraticRate
from symopt.theory.convergence.systems import SystemEquation
from symopt.verification import Limit
from symopt.verification.system import DENSE_LIMIT

_DIGITS = 15
_LEAST_RATE = 1e-7
"""A double eigenvalue of zero comes out of float64 at about this size."""
_LINEAR_IN_THE_ERROR = (catalog.GradientDescent, catalog.Momentum, catalog.FixedPoint, catalog.Newton)


@dataclass(frozen=True)
class Prediction:
    """eₖ₊₁ ≈ `constant`·eₖ^`order`. Where the order is 1, the constant is also the `rate`."""

    order: float
    constant: float | None = None
    has_constant: bool = True
    """False where theory gives eₖ₊₁/eₖ^`order` no limit."""

    @property
    def rate(self) -> float | None:
        return self.constant if self.order == 1 else None


def theoretical_order(method: Method) -> float | None:
    """The order at a simple root of a function that is nothing special; `None` if it is not known."""
    if method.is_linear:
        return 1
    if method.order is not None or not has_map(method):
        return method.order
    try:
        return error_equation(method).order or None
    except SymoptError:
        return None


def efficiency_index(method: Method) -> float | None:
    """order^(1/evaluations); `None` if either is not known."""
    evaluations = evaluations_per_step(method)
    order = theoretical_order(method) if evaluations else None
    return float(order ** (1 / evaluations)) if order and evaluations and order < math.inf else None


def predicted(run: Run) -> Prediction | None:
    """The order and constant that the run's method has at the run's limit; `None` if that is not known.

    In several variables a rate is the spectral radius of the linearized step, which a special start may beat.
    """
    method, limit = run.method, run.accuracy.limit
    if limit is None:
        return None
    if isinstance(method, catalog.Bisection):
        return Prediction(1, 0.5)
    if has_map(method) and len(limit.point) == 1:
        return _in_one_variable(run, method, limit)
    if limit.jacobian is None:
        return None
    if not method.is_linear:
        order = _in_many_variables(method) if method.order is None else method.order
        return None if order is None else Prediction(order)
    if not isinstance(method, (Defined, *_LINEAR_IN_THE_ERROR)) or len(limit.point) > DENSE_LIMIT:
        return None
    jacobian = sparse.dense(limit.jacobian)
    rate = (_on_its_quadratic if isinstance(method, Defined) else _spectral_radius)(method, jacobian)
    return Prediction(1, rate) if _LEAST_RATE < rate < 1 else None


def _in_many_variables(method: Method) -> int | None:
    if not isinstance(method, Defined) or method.memory:
        return None
    try:
        equation = error_equation(method, system=True)
    except SymoptError:
        return None
    return equation.order_of_runs if isinstance(equation, SystemEquation) and equation.order > 1 else None


def _on_its_quadratic(method: Formula, hessian: Matrix) -> float:
    curvatures = [sp.Rational(f"{curvature:.14g}") for curvature in np.linalg.eigvalsh(hessian)]
    linear = QuadraticRate.of(method, (curvatures[0], curvatures[-1]))
    return max(float(linear.at(curvature)) for curvature in curvatures) if linear else math.nan


def _in_one_variable(run: Run, method: Formula, limit: Limit) -> Prediction | None:
    with balls.precision(WORKING_BITS):
        point = limit.point[0]
        try:
            real, imaginary = (to_rational(display.exactly(+part)) for part in (point.real, point.imag))
            root = located(run.problem, real + sp.I * imaginary, WORKING_BITS)
            method = method.with_counter_fixed()
            equation = at_root(
                method, run.problem, enclose(root, {}) if isinstance(root, sp.Expr) else root, 1, _DIGITS
            )
        except SymoptError:
            return None
    if equation.branches or equation.expr.free_symbols & {method.fixed_counter}:
        return None
    constant = equation.constant
    if constant is None:
        return Prediction(equation.order, has_constant=False) if 1 < equation.order < math.inf else None
    return Prediction(equation.order, float(constant))


class _Linearized(Calculus):
    """F(x) = Jx, on many points at once as the columns of a matrix."""

    def __init__(self, matrix: Matrix) -> None:
        self._matrix = matrix

    def derivative(self, x: Matrix, order: int = 1) -> Matrix:
        return self._matrix if order else self._matrix @ x

    def solve(self, matrix: Matrix, vector: Matrix) -> Matrix:
        return np.linalg.solve(matrix, vector)


def _spectral_radius(method: Formula, jacobian: Matrix) -> float:
    numeric = method.mapped(lambda name, value: np.array(value.tolist(), float) if value.is_Matrix else float(value))
    parts = 1 + len(method.memory)
    step = np.vstack(numeric.advance(_Linearized(jacobian), np.split(np.eye(parts * len(jacobian)), parts)))
    return float(np.abs(np.linalg.eigvals(step)).max())
