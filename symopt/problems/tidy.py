"""Has moved to `symopt.algebra`."""

from symopt.algebra.expressions import size
from symopt.algebra.tidy import tidy, tidy_update

__all__ = ["size", "tidy", "tidy_update"]
