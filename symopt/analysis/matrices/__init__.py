"""Definiteness, quadratic forms and matrix calculus.

`reduction` completes the square exactly, which decides every verdict; `spectrum` adds eigenvalues and eigenvectors.
"""

from symopt.analysis.matrices.definite import Definiteness, definiteness
from symopt.analysis.matrices.derivatives import matrix_gradient, matrix_hessian
from symopt.analysis.matrices.kinds import DefinitenessKind, QuadraticKind, definiteness_kind
from symopt.analysis.matrices.quadratic import Axis, QuadraticForm, quadratic_form

__all__ = [
    "Axis",
    "Definiteness",
    "DefinitenessKind",
    "QuadraticForm",
    "QuadraticKind",
    "definiteness",
    "definiteness_kind",
    "matrix_gradient",
    "matrix_hessian",
    "quadratic_form",
]
