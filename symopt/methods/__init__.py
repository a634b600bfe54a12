"""Iterative methods: formulas, which run on numbers and on symbols alike, and generators of iterates."""

from symopt.methods.base import Formula, Method, has_map
from symopt.methods.calculus import Calculus
from symopt.methods.status import Breakdown, Status

__all__ = ["Breakdown", "Calculus", "Formula", "Method", "Status", "has_map"]
