"""Definiteness and quadratic forms.

`reduction` completes the square exactly, which decides every verdict; `spectrum` adds eigenvalues and eigenvectors.
"""

from symopt.linalg.forms.definite import Definiteness, definiteness
from symopt.linalg.forms.kinds import DefinitenessKind, QuadraticKind, definiteness_kind
from symopt.linalg.forms.quadratic import Axis, QuadraticForm, quadratic_form

__all__ = [
    "Axis",
    "Definiteness",
    "DefinitenessKind",
    "QuadraticForm",
    "QuadraticKind",
    "definiteness",
    "definiteness_kind",
    "quadratic_form",
]
