"""Real objectives, boxes, and points that may hold symbols, as users give them."""

from __future__ import annotations

import re
from collections.abc import Mapping, Sequence
from dataclasses import replace
from typing import TypeAlias

import numpy as np
import sympy as sp
from numpy.typing import NDArray

from symopt.document import Inline, Tex
from symopt.errors import SymoptError
from symopt.problems import Objective, Problem
from symopt.reading import read_expression, read_matrix, read_point, read_problem, spelling_key
from symopt.reading.statement import negative
from symopt.theory.stationary.place import Point
from symopt.verification.system import DENSE_LIMIT

Box: TypeAlias = tuple[tuple[sp.Expr, sp.Expr], ...]

_HOW_TO_GIVE_A_BOX = "A box is (low, high) for all variables, or one such pair for each, in order or by name."
_MOST_SIDES_SHOWN = 6


def default_box(size: int) -> Box:
    return ((sp.Integer(-10), sp.Integer(10)),) * size


def read_box(box: object, variables: Sequence[sp.Expr]) -> Box:
    if isinstance(box, Mapping):
        box = _in_order(box, variables)
        if box is None:
            raise SymoptError(f"The box needs one range for each variable: {', '.join(map(str, variables[:8]))}.")
    if isinstance(box, str) and re.fullmatch(r"\s*\(.*,.*\)\s*", box) and box.count("(") == 1:
        box = box.strip()[1:-1]
    ends = read_matrix(box, warn=False)
    if ends.shape == (2, 1) or (ends.rows == 1 and ends.cols == 2 * len(variables)):
        ends = ends.reshape(len(ends) // 2, 2)
    if ends.cols != 2 or ends.rows not in (1, len(variables)):
        raise SymoptError(_HOW_TO_GIVE_A_BOX)
    for low, high in ends.tolist():
        if not all(end.is_number and end.is_real and abs(end) < 1e300 for end in (low, high)) or not low < high:
            raise SymoptError(f"Each range of a box goes from a real number to a larger one, not from {low} to {high}.")
    return tuple((low, high) for low, high in ends.tolist()) * (len(variables) // ends.rows)


def float_ends(box: Box) -> tuple[NDArray[np.float64], NDArray[np.float64]]:
    low, high = np.array(box, float).T
    return low, high


def described(box: Box, variables: Sequence[sp.Expr]) -> list[Inline]:
    sides = [
        Tex(r"#1 \le #2 \le #3", "#1 ≤ #2 ≤ #3", (low, x, high)) for x, (low, high) in zip(variables, box, strict=True)
    ]
    parts: list[Inline] = [part for side in sides[:_MOST_SIDES_SHOWN] for part in (", ", side)]
    return [*parts[1:], *[", …"] * (len(sides) > _MOST_SIDES_SHOWN)]


def _in_order(values: Mapping[object, object], variables: Sequence[sp.Expr]) -> list[object] | None:
    by_name = {spelling_key(str(name)): value for name, value in values.items()}
    names = [spelling_key(str(variable)) for variable in variables]
    return [by_name[name] for name in names] if set(names) == set(by_name) else None


def read_any_point(value: object, problem: Problem, what: str) -> Point:
    """Numbers or, failing that, expressions in symbols. The caller checks how many of those there are."""
    try:
        return read_point(value, problem.variables, what, warn=what == "start")
    except SymoptError:
        entries = _symbolic_entries(value, problem)
        if not entries:
            raise
        return entries


def _symbolic_entries(value: object, problem: Problem) -> Point:
    """With the problem's own symbols for any that are spelled like them, and with its parameter values put in."""
    given = problem.statement
    known = (*given.variables, *given.symbols, *given.params)
    try:
        if isinstance(value, Mapping):
            value = _in_order(value, given.variables) or []
        if isinstance(value, list | tuple | sp.MatrixBase):
            entries = tuple(read_expression(entry, known) for entry in value)
        else:
            entries = () if isinstance(value, str) and "=" in value else read_problem(value).expressions
    except SymoptError:
        return ()
    symbols = {symbol for entry in entries for symbol in entry.free_symbols}
    own = {spelling_key(str(symbol)): given.params.get(symbol, symbol) for symbol in known}
    meanings = {symbol: own.get(spelling_key(str(symbol)), symbol) for symbol in symbols}
    return tuple(entry.xreplace(meanings) for entry in entries) if symbols else ()


def real_objective(
    source: object, variables: object, params: object, constraints: object = None, bounds: object = None
) -> Objective:
    objective = Objective.under(source, variables, params, constraints, bounds)
    if objective.is_maximized and not objective.is_constrained:
        # Without constraints the two goals have the same stationary points.
        given = objective.statement
        objective = Objective(replace(given, expressions=(negative(given.expressions[0]),), goal=""))
    if len(objective.variables) > DENSE_LIMIT:
        raise SymoptError(f"This analysis takes up to {DENSE_LIMIT} variables. For more, use minimize and its kind.")
    if objective.expr.has(sp.I):
        raise SymoptError("The objective must be real, but it holds the imaginary unit.")
    return objective
