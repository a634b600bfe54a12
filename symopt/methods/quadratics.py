"""What the first-order methods need to know of a quadratic objective or a linear system."""

from __future__ import annotations

import numpy as np
import sympy as sp

from symopt.arithmetic import Float64, Matrix, sparse
from symopt.compiler.model import Model
from symopt.problems import Objective, Problem

_EXACT_UP_TO = 8
_NEGLIGIBLE = 1e-13
"""An eigenvalue this small beside the largest cannot be told from zero in float64."""


def is_convex_quadratic(problem: Problem) -> bool:
    """Whether the objective is quadratic with no negative curvature. Symbolic coefficients are taken to be so."""
    if not isinstance(problem, Objective) or not problem.is_quadratic:
        return False
    if problem.statement.symbols:
        return True
    lowest, highest = _numeric_bounds(problem)
    return highest > 0 and lowest >= -_NEGLIGIBLE * highest


def curvature_bounds(problem: Objective) -> tuple[sp.Expr, sp.Expr] | None:
    """The least and greatest eigenvalue of a quadratic's Hessian: exact where they are short, else to 12 digits."""
    if len(problem.variables) <= _EXACT_UP_TO and (eigenvalues := short_eigenvalues(problem.residual_jacobian)):
        if all(value.is_number for value in eigenvalues):
            return min(eigenvalues), max(eigenvalues)
        return sp.Min(*eigenvalues), sp.Max(*eigenvalues)
    if problem.statement.symbols:
        return None
    lowest, highest = _numeric_bounds(problem)
    return to_12_digits(lowest if lowest > _NEGLIGIBLE * highest else 0), to_12_digits(highest)


def to_12_digits(value: float) -> sp.Rational:
    """Which is as far as an eigenvalue in float64 can be trusted."""
    return sp.Rational(f"{value:.12g}")


def short_eigenvalues(matrix: sp.MatrixBase) -> list[sp.Expr] | None:
    """The distinct eigenvalues, if each is a root of a linear or quadratic factor of the characteristic polynomial."""
    if matrix.is_diagonal():
        return list(dict.fromkeys(matrix.diagonal()))
    if matrix.rows > 3 and not all(entry.is_Rational for entry in matrix):
        return None
    factors = [factor for factor, _ in matrix.charpoly(sp.Dummy()).factor_list()[1]]
    if any(factor.degree() > 2 for factor in factors):
        return None
    return [root for factor in factors for root in sp.roots(factor)]


def float_matrix(problem: Problem) -> Matrix:
    """The Hessian of a quadratic, or the matrix of a linear system."""
    model, floats = Model.of(problem), Float64(Model.of(problem).is_complex)
    entries = model.kernel("jacobian").evaluate(floats, np.zeros(model.size, floats.dtype))
    return model.pattern("jacobian").assemble(floats, entries)


def extreme_eigenvalues(matrix: Matrix) -> tuple[float, float]:
    """Of a symmetric matrix of floats."""
    if sparse.is_sparse(matrix):
        return sparse.extreme_eigenvalues(matrix)
    eigenvalues = np.linalg.eigvalsh(matrix)
    return float(eigenvalues[0]), float(eigenvalues[-1])


def _numeric_bounds(problem: Objective) -> tuple[float, float]:
    return problem.cached("_curvature_bounds", lambda: extreme_eigenvalues(float_matrix(problem)))
