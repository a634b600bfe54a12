"""Derivatives in matrix notation."""

from symopt.linalg.calculus.derivatives import matrix_gradient, matrix_hessian

__all__ = ["matrix_gradient", "matrix_hessian"]
