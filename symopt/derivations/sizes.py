"""How much is written out. Every bound is on a size, so a derivation is the same on every machine."""

from __future__ import annotations

import math

import sympy as sp

from symopt.algebra.expressions import size
from symopt.document import Math, Term, Tex
from symopt.problems import Problem
from symopt.reading import walk

MOST_VARIABLES = 10
MOST_ROWS = 12
_LARGEST_PROBLEM = 1200
_LARGEST_NESTED = 40

ONE_LINE = 60
SHORT = 160
"""What fits a line or two."""
READABLE = 500
"""What is still worth printing as a result."""
PRINTABLE = 4000
"""What is printed because nothing can stand in for it."""


def extent(math: Math) -> int:
    if isinstance(math, Term):
        return 1 + sum(map(extent, math.operands))
    if isinstance(math, Tex):
        return 1 + sum(map(extent, math.arguments))
    if isinstance(math, sp.MatrixBase):
        return sum(map(size, math))
    return size(math) if isinstance(math, sp.Basic) else 1


def can_nest_linear_systems(problem: Problem) -> bool:
    """Whether the solution of one symbolic linear system may be put into another."""
    if len(problem.variables) == 1 or all(entry.is_Rational for entry in problem.residual_jacobian):
        return True
    is_rational = all(formula.is_rational_function() for formula in problem.formulas)
    return len(problem.variables) == 2 and is_rational and sum(map(size, problem.formulas)) <= _LARGEST_NESTED


def is_manageable(problem: Problem) -> bool:
    """Whether closed forms are to be derived at all. Sums are measured without being written out."""
    given = problem.statement
    if len(given.variables) > MOST_VARIABLES or sum(map(size, given.expressions)) > _LARGEST_PROBLEM:
        return False
    series = [part for part in walk(given.expressions) if isinstance(part, sp.Sum | sp.Product)]
    counts = [[(last - first + 1).xreplace(given.params) for _, first, last in part.limits] for part in series]
    written = (
        size(part.function) * math.prod(int(count) if count.is_Integer else MOST_VARIABLES for count in lengths)
        for part, lengths in zip(series, counts, strict=True)
    )
    return sum(written) <= _LARGEST_PROBLEM
