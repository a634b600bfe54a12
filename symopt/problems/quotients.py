"""Has moved to `symopt.algebra`."""

from symopt.algebra.polynomials import Ring, TooBig, solve

Field = Ring.of
__all__ = ["Field", "TooBig", "solve"]
