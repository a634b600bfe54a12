"""The start of the worked iterations, which unlike a run's may hold symbols."""

from __future__ import annotations

import contextlib
from collections.abc import Mapping

from symopt.errors import SymoptError
from symopt.methods import Method
from symopt.problems import Problem
from symopt.reading import read_numbers
from symopt.theory.stationary.given import read_any_point
from symopt.theory.stationary.place import Point


def read_starts(x0: object, problem: Problem, method: Method) -> list[Point]:
    """One point, or more for a bracket or a method that interpolates."""
    size = len(problem.variables)
    if size == 1 and max(method.starts) > 1 and not isinstance(x0, Mapping):
        with contextlib.suppress(SymoptError):
            if len(numbers := read_numbers(x0, "start")) in method.starts:
                return [(number,) for number in numbers]
    entries = read_any_point(x0, problem, "start")
    if len(entries) == size:
        return [entries]
    if size == 1 and len(entries) in method.starts:
        return [(entry,) for entry in entries]
    raise SymoptError(f"The start needs one value for each of the {size} variables, not {len(entries)}.")
