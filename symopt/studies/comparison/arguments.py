"""From what users pass to labelled methods, and to a problem of the right task."""

from __future__ import annotations

import contextlib
import itertools
from collections.abc import Iterable, Mapping, Sequence, Set
from typing import Any, TypeGuard

from symopt.errors import SymoptError
from symopt.methods import Method, catalog
from symopt.problems import Equations, Objective, Problem, Task
from symopt.problems.kinds import KINDS
from symopt.reading import read_problem
from symopt.solving.solvers import pose
from symopt.studies.comparison.jobs import Failure
from symopt.theory.convergence.error_equations import read_task


def label_methods(methods: object, options: Mapping[str, object]) -> dict[str, Method | Failure | None]:
    """Each method under a label of its own, with the shared options put in."""
    if isinstance(methods, Set) or not isinstance(methods, Method | Iterable):
        raise SymoptError('methods is a list, such as ["newton", "halley"], or a mapping from labels to methods.')
    listed = [methods] if isinstance(methods, str | Method) else methods
    given = list(listed.items()) if isinstance(listed, Mapping) else [(None, entry) for entry in listed]
    if not given:
        raise SymoptError("The list of methods is empty.")
    found = _with_shared([_method(entry) for _, entry in given], options)
    labelled: dict[str, Method | Failure | None] = {}
    for (label, entry), method in zip(given, found, strict=True):
        if label is None:
            label = _label(entry, method)
        candidates = (f"{label} ({copy})" if copy > 1 else str(label) for copy in itertools.count(1))
        labelled[next(text for text in candidates if text not in labelled)] = method
    return labelled


def _label(entry: object, method: Method | Failure | None) -> str:
    if isinstance(method, Method) and not (isinstance(entry, str) and "(" in entry):
        return repr(method)
    return "default" if entry is None else str(entry[0] if _is_pair(entry) else entry)


def _is_pair(entry: object) -> TypeGuard[tuple[str | Method, Mapping[str, object]]]:
    return isinstance(entry, tuple) and len(entry) == 2 and isinstance(entry[1], Mapping)


def _method(entry: Any) -> Method | Failure | None:
    name, options = entry if _is_pair(entry) else (entry, {})
    try:
        return None if entry is None else catalog.get_method(name, **options)
    except SymoptError as error:
        return Failure.of(error)


def _with_shared(
    methods: list[Method | Failure | None], options: Mapping[str, object]
) -> list[Method | Failure | None]:
    """An option goes to the methods that lack a value for it, so that `step` does not damp Newton's method beside
    gradient descent. If none does, it goes to those that are at their default."""
    for name, value in options.items():
        takers = {k: m for k, m in enumerate(methods) if isinstance(m, Method) and name in m.options}
        if not takers:
            raise SymoptError(f"None of the methods has an option {name!r}.")
        unset = {k: m for k, m in takers.items() if m.options[name] == m.declared_options()[name].default}
        for k, method in ({k: m for k, m in unset.items() if m.options[name] is None} or unset).items():
            methods[k] = _method((method, {name: value}))
    return methods


def labelled_functions(
    problem: object, x0: object, variables: object, params: object
) -> dict[str, tuple[object, object]] | None:
    """Each function with its start, if there are several to be taken one by one; `None` for a single problem."""
    if isinstance(problem, Mapping):
        given = {str(label): entry for label, entry in problem.items()}
    elif isinstance(problem, list | tuple) and (x0 is None or _are_separate(problem, x0, variables, params)):
        given = {f"f{number}": entry for number, entry in enumerate(problem, 1)}
    else:
        return None
    if not given:
        raise SymoptError("The list of functions is empty.")
    if x0 is None:
        if not all(isinstance(entry, list | tuple) and len(entry) == 2 for entry in given.values()):
            raise SymoptError("compare needs a start x0, or each function as a (problem, start) pair.")
        return {label: (source, start) for label, (source, start) in given.items()}
    if any(isinstance(entry, tuple) for entry in given.values()):
        raise SymoptError("These functions have their starts already. Leave out x0, and pass methods= by keyword.")
    starts = [x0.get(label) for label in given] if isinstance(x0, Mapping) else x0
    if not isinstance(starts, list | tuple) or len(starts) != len(given) or any(start is None for start in starts):
        raise SymoptError(f"x0 must hold one start for each of the functions {', '.join(given)}.")
    return {label: (source, start) for (label, source), start in zip(given.items(), starts, strict=True)}


def _are_separate(sources: Sequence[object], x0: object, variables: object, params: object) -> bool:
    """A list is one system, unless it holds pairs or problems, or has a start for each formula in a single variable."""
    if any(isinstance(source, tuple | Problem) for source in sources):
        return True
    if not isinstance(x0, list | tuple) or not 1 < len(x0) == len(sources):
        return False
    return len(Equations(sources, variables, params).variables) == 1


def pose_for(
    source: object, methods: Mapping[str, Method | Failure | None], task: str | None, *reading: object
) -> Problem:
    """The problem, of the task that is named, or that it has, or else that the most of the methods serve.

    `reading` is its variables, parameters, constraints and bounds.
    """
    if task is not None:
        return pose(KINDS[read_task(task)], source, *reading)
    if isinstance(source, Problem):
        return type(source).under(source, *reading)
    statement = read_problem(source, *reading)
    if statement.goal or (statement.constraints and not any(statement.sides)):
        return Objective(statement)
    equations = Equations(statement)
    known = [method for method in methods.values() if isinstance(method, Method)]
    for best in sorted(KINDS, key=lambda task: -sum(task in method.tasks for method in known)):
        if best is Task.SOLVE:
            break
        with contextlib.suppress(SymoptError):
            return KINDS[best](equations)
    return equations
