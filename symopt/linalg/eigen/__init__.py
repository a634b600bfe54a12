"""Eigenvalues of symmetric matrices by the textbook iterations, in float64 or to any number of digits.

`algorithms` are generators over an arithmetic, `loop` stops them, and `reference` finds the spectrum independently.
"""

from symopt.linalg.eigen.result import EigenRun
from symopt.linalg.eigen.solver import eigen

__all__ = ["EigenRun", "eigen"]
