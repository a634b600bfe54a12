"""A start for someone who gave none."""

from __future__ import annotations

import itertools
from collections.abc import Callable, Iterator

import numpy as np
import sympy as sp

from symopt.arithmetic import Float64
from symopt.compiler.model import Model
from symopt.errors import SymoptError
from symopt.methods import Method
from symopt.problems import Problem
from symopt.solving.run import Run

_Start = tuple[sp.Expr, ...]
_LEVELS = tuple(map(sp.Rational, ("1", "1/2", "2", "-1", "0", "10", "-10", "1/10", "100", "-100", "10000", "-10000")))
_MOST_TRIED = 8


def _candidates(problem: Problem) -> Iterator[_Start]:
    """Equal entries first. Unequal ones get past a symmetry that would keep them equal."""
    size = len(problem.variables)
    for level in _LEVELS:
        for point in dict.fromkeys([(level,) * size, tuple(level * (1 + place % 3) for place in range(size))]):
            yield tuple(_within(entry, *pair) for entry, pair in zip(point, problem.bounds, strict=True))


def _within(entry: sp.Expr, lower: sp.Expr | None, upper: sp.Expr | None) -> sp.Expr:
    if (lower is None or entry > lower) and (upper is None or entry < upper):
        return entry
    if lower is None or upper is None:
        return upper - abs(entry) if lower is None else lower + abs(entry)
    return (lower + upper) / 2


def chosen_start(problem: Problem, method: Method, attempt: Callable[[object], Run]) -> _Start:
    """The first simple point or bracket from which `attempt` succeeds, and else the first that can be used."""
    model = Model.of(problem)
    floats = Float64(model.is_complex)

    def residual(point: _Start) -> np.ndarray:
        with np.errstate(all="ignore"):
            return np.asarray(model.kernel("residual", "formulas").evaluate(floats, np.array(point, floats.dtype)))

    points = (point for point in dict.fromkeys(_candidates(problem)) if np.isfinite(residual(point)).all())
    if method.starts == (2,):
        pairs = itertools.pairwise(sorted(points))
        points = ((*a, *b) for a, b in pairs if np.sign(residual(a)[0]) != np.sign(residual(b)[0]))
    starts = list(itertools.islice(points, _MOST_TRIED))
    if not starts:
        fault = "changes sign between no two" if method.starts == (2,) else "is defined at none"
        raise SymoptError(f"Give a start with --x0: the problem {fault} of the simple points that were tried.")
    return next((start for start in starts if attempt(start).success), starts[0])
