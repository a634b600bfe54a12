"""Which side of its poles a point is on."""

from __future__ import annotations

import sympy as sp
from flint import fmpq

from symopt.compiler.graph import CONSTANT, Graph, Node
from symopt.compiler.kernel import Kernel
from symopt.compiler.model import Model

_NEVER_NEGATIVE = frozenset({"exp", "cosh", "sqrt", "Abs"})
_POLES_AT_WHOLE_NUMBERS = frozenset({"gamma", "digamma", "polygamma"})
"""In their last argument, from zero down."""


def sides(model: Model) -> Kernel | None:
    """A function of whole numbers that changes across every pole. `None` if there are none on the real line."""

    def build() -> Kernel | None:
        graph = Graph(model.size)
        formulas = graph.copy_from(model.graph, model.nodes("formulas"), graph.inputs)
        labels = _labels(graph, graph.needed_for(formulas))
        return Kernel(graph, labels) if labels else None

    if model.is_complex or {"divide", "power", "tan", *_POLES_AT_WHOLE_NUMBERS}.isdisjoint(model.graph.operations):
        return None
    return model.problem.cached("_pole_sides", build)


def _labels(graph: Graph, nodes: list[Node]) -> list[Node]:
    labels, divisors, unsigned = [], [], {node for node, value in graph.rationals.items() if value >= 0}
    for node in (node for node in nodes if graph.operands[node]):
        name, operands = graph.operations[node], graph.operands[node]
        a, b = operands[0], operands[-1]
        is_kept = name in ("add", "multiply", "divide") and unsigned.issuperset(operands)
        if is_kept or name in _NEVER_NEGATIVE or (name == "multiply" and a == b):
            unsigned.add(node)
        if graph.first_input[node] == CONSTANT:
            continue
        if name == "divide" or (name == "power" and graph.rationals.get(b, 0) < 0):
            divisors.append(b if name == "divide" else a)
        elif name == "tan":
            turns = graph.divide(a, graph.number(sp.pi))
            labels.append(graph.apply("floor", graph.add(turns, graph.rational(fmpq(1, 2)))))
        elif name in _POLES_AT_WHOLE_NUMBERS:
            labels.append(graph.select(graph.apply("less", b, graph.zero), graph.apply("floor", b), graph.zero))
    seen = set()
    while divisors:
        if (node := divisors.pop()) in seen or graph.first_input[node] == CONSTANT:
            continue
        seen.add(node)
        if graph.operations[node] in ("multiply", "negate", "Abs"):
            divisors += graph.operands[node]
        elif node not in unsigned:
            labels.append(graph.apply("less", node, graph.zero))
    return labels
