"""Has moved to `symopt.algebra`."""

from symopt.algebra.cofactors import adjugate, determinant

__all__ = ["adjugate", "determinant"]
