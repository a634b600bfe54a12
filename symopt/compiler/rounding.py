"""Wilkinson's running error bound: for each value computed in float64, a node that bounds its error.

The bound is of first order, and doubled. So it holds where the inputs' radii are tiny, which callers must see to.
"""

from __future__ import annotations

from collections.abc import Mapping, Sequence

import sympy as sp
from flint import fmpq

from symopt.compiler import derivatives
from symopt.compiler.graph import CONDITIONS, CONSTANT, Graph, Node

UNIT = fmpq(1, 2**53)
"""The relative error of one correctly rounded operation."""
_LIBRARY_ROUNDINGS = 4
"""What a function of the C library, NumPy or SciPy is allowed."""
_EXACT = frozenset({"negate", "Abs", "re", "im", "conjugate"})


def error_bounds(
    graph: Graph, outputs: Sequence[Node], radii: Mapping[Node, Node], last_input: int = CONSTANT - 1
) -> list[Node]:
    """For each output, how far it may be from its true value anywhere within the inputs' `radii`.

    A bound is undefined where a condition on the inputs up to `last_input` may go either way.
    """
    bounds = _Bounds(graph, radii, last_input)
    for node in graph.needed_for(outputs):
        bounds.known[node] = bounds.of(node)
    return [graph.multiply(graph.two, bounds.known[output]) for output in outputs]


class _Bounds:
    def __init__(self, graph: Graph, radii: Mapping[Node, Node], last_input: int) -> None:
        self.graph, self._radii, self._last_input = graph, radii, last_input
        self.known: dict[Node, Node] = {}

    def _size(self, node: Node) -> Node:
        value = self.graph.rationals.get(node)
        return self.graph.apply("Abs", node) if value is None else self.graph.rational(abs(value))

    def _rounding(self, node: Node, count: int = 1) -> Node:
        return self.graph.multiply(self.graph.rational(UNIT * count), self._size(node))

    def of(self, node: Node) -> Node:
        graph = self.graph
        operation, operands = graph.operations[node], graph.operands[node]
        if operation == "input":
            return self._radii.get(node, graph.zero)
        if operation in (*CONDITIONS, "is_complex") and graph.first_input[node] > self._last_input:
            return graph.zero
        if graph.first_input[node] == CONSTANT:
            value = graph.rationals.get(node)
            is_float = value is not None and value.height_bits() <= 53 and int(value.q).bit_count() == 1
            return graph.zero if is_float else self._rounding(node)
        radii = [self.known[operand] for operand in operands]
        if operation in _EXACT or operation in ("both", "either", "negation"):
            return graph.total(radii)
        if operation == "select":
            return graph.add(radii[0], graph.select(operands[0], *radii[1:]))
        if operation in CONDITIONS:
            is_close = graph.apply("less", self._size(graph.subtract(*operands)), graph.total(radii))
            return graph.select(is_close, graph.number(sp.nan), graph.zero)
        if operation in ("add", "subtract"):
            return graph.total([*radii, self._rounding(node)])
        if operation == "multiply":
            return graph.total([*map(graph.multiply, map(self._size, operands[::-1]), radii), self._rounding(node)])
        if operation == "divide":
            carried = graph.add(radii[0], graph.multiply(self._size(node), radii[1]))
            return graph.add(graph.divide(carried, self._size(operands[1])), self._rounding(node))
        terms = [self._rounding(node, _LIBRARY_ROUNDINGS)]
        for position, radius in enumerate(radii):
            if radius != graph.zero:
                terms.append(graph.multiply(self._size(derivatives.partial(graph, node, position)), radius))
        return graph.total(terms)
