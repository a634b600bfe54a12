"""The start of the worked iterations, which unlike a run's may hold symbols."""

from __future__ import annotations

from collections.abc import Mapping
from typing import Any

import sympy as sp

from symopt.errors import SymoptError
from symopt.methods import Method
from symopt.problems import Problem
from symopt.reading import read_expression, read_numbers, read_point, read_problem, spelling_key

Point = tuple[sp.Expr, ...]


def read_starts(x0: Any, problem: Problem, method: Method) -> list[Point]:
    """One point, or two for a bracket or a secant."""
    size = len(problem.variables)
    try:
        is_named = isinstance(x0, Mapping) or (isinstance(x0, str) and "=" in x0)
        if size == 1 and 2 in method.starts and not is_named and len(numbers := read_numbers(x0, "start")) == 2:
            return [(number,) for number in numbers]
        return [read_point(x0, problem.variables)]
    except SymoptError:
        entries = _symbolic_entries(x0, problem)
        if not any(entry.free_symbols for entry in entries):
            raise
        if len(entries) == size:
            return [entries]
        if size == 1 and len(entries) in method.starts:
            return [(entry,) for entry in entries]
        raise SymoptError(f"The start needs one value for each of the {size} variables, not {len(entries)}.") from None


def _symbolic_entries(x0: Any, problem: Problem) -> Point:
    """With the problem's own symbols for any that are spelled like them, and with its parameter values put in."""
    given = problem.statement
    known = (*given.variables, *given.symbols, *given.params)
    try:
        if isinstance(x0, Mapping):
            by_name = {spelling_key(str(name)): value for name, value in x0.items()}
            names = [spelling_key(str(variable)) for variable in given.variables]
            x0 = [by_name[name] for name in names] if set(names) == set(by_name) else []
        if isinstance(x0, list | tuple | sp.MatrixBase):
            entries = tuple(read_expression(entry, known) for entry in x0)
        else:
            entries = () if isinstance(x0, str) and "=" in x0 else read_problem(x0).expressions
    except SymoptError:
        return ()
    own = {spelling_key(str(symbol)): given.params.get(symbol, symbol) for symbol in known}
    return tuple(
        entry.xreplace({symbol: own.get(spelling_key(str(symbol)), symbol) for symbol in entry.free_symbols})
        for entry in entries
    )
