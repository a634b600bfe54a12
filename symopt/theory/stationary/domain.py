"""Has moved to `symopt.algebra`."""

from symopt.algebra.branches import switches
from symopt.algebra.domain import domain_of

__all__ = ["domain_of", "switches"]
