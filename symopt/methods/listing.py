"""The table of built-in methods."""

from __future__ import annotations

from typing import Any

from symopt.document import Document, Presentable, Table
from symopt.methods.base import Method
from symopt.methods.catalog import BUILT_IN
from symopt.problems import Task


class MethodList(Presentable, list[Method]):
    """The built-in methods with their default options. It prints as a table of order, cost and options."""

    def document(self) -> Document:
        rows = [[m.name, _purpose(m), _order(m), m.cost, ", ".join(m.options)] for m in self]
        return Document("", [Table(["method", "for", "order", "cost of a step", "options"], rows)])

    def to_dict(self) -> dict[str, Any]:
        entries = [
            {
                "name": method.name,
                "summary": method.summary,
                "tasks": [str(task) for task in Task if task in method.tasks],
                "one_variable": method.one_variable,
                "order": _order(method),
                "cost": method.cost,
                "options": list(method.options),
            }
            for method in self
        ]
        return {"format": 1, "methods": entries}


def list_methods() -> MethodList:
    """The built-in methods."""
    return MethodList(kind() for kind in BUILT_IN)


def _purpose(method: Method) -> str:
    if method.takes_constraints:
        return "constrained"
    if method.solves_linear_systems:
        return "minimize, linear systems" if Task.MINIMIZE in method.tasks else "linear systems"
    if Task.SOLVE in method.tasks:
        return "any, in 1-D" if method.one_variable else "any"
    return next(str(task) for task in Task if task in method.tasks)


def _order(method: Method) -> str:
    return "> 1" if method.order is None else f"{method.order:.4g}"
