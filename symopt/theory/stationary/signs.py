"""Has moved to `symopt.algebra`."""

from symopt.algebra.signs import signs

__all__ = ["signs"]
