"""The smooth pieces of an objective that meet at a kink, a jump or an edge of its domain."""

from __future__ import annotations

from collections.abc import Callable, Collection, Mapping, Sequence

import sympy as sp
from flint import arb

from symopt.arithmetic.balls import Ball, Balls
from symopt.compiler.graph import Graph, Node
from symopt.verification.switches import CASE, HALF, MAX, ROOT, Switches, copied


def _reached(roots: Sequence[Node], operands: Callable[[Node], Sequence[Node]]) -> set[Node]:
    seen, pending = set(roots), list(roots)
    while pending:
        fresh = set(operands(pending.pop())) - seen
        seen |= fresh
        pending += fresh
    return seen


class Piece:
    """The smooth formula that the objective follows at a point, with each switch that is active there held at zero.

    A switch is active if it is `near`, or its level cannot be told from zero. `sides` puts some of those to one side,
    where their level only keeps a sign; those that are `released` as well put no condition on it.
    """

    def __init__(
        self,
        switches: Switches,
        x: Balls,
        near: Collection[Node] = (),
        sides: Mapping[Node, int] = {},
        released: Collection[Node] = (),
    ) -> None:
        self.switches, self.sides, self.released = switches, sides, released
        graph, self._signs = switches.graph, dict[Node, int]()

        def at_switch(node: Node, a: Ball, b: Ball) -> Ball:
            level, name = switches.level(node, a, b), graph.operations[node]
            if not level.is_finite() or (name == ROOT and not b > 0) or not (node in near or level.contains(0)):
                self._signs[node] = 1 if level > 0 else -1
                return switches.plainly(node, a, b)
            return a if name == MAX else arb(0 if name == ROOT else sides.get(node, 0))

        self.values = switches.evaluate(x, at_switch)
        self.value = arb(self.values[switches.value])
        # A jump counts wherever it may change which operand another switch takes, and not only within the one taken.
        within_reach = _reached([switches.value], self._defined_from)
        cases = [node for node in within_reach if graph.operations[node] == CASE and self._is_active(node)]
        seen = _reached([switches.value, *cases], self._operands)
        self._order = sorted(seen)
        self.is_outside = any(graph.numbers.get(node) is sp.nan for node in within_reach)
        """Whether the objective is declared to have no value on this piece."""
        self.active = [node for node in switches.nodes if node in seen and self._is_active(node)]
        self.lifted = [
            node
            for node in self.active
            if graph.operations[node] == ROOT or (graph.operations[node] == MAX and node not in sides)
        ]
        """Those whose |a − b| or uᵖ stands in the formula as a variable of its own, which is never negative."""

    def _is_active(self, node: Node) -> bool:
        return self.switches.is_switch(node) and node not in self._signs

    def _defined_from(self, node: Node) -> Sequence[Node]:
        """The operands, without a branch that is not taken."""
        graph = self.switches.graph
        operands = graph.operands[node]
        if graph.operations[node] == "select":
            return operands[0], operands[1 if self.values[operands[0]] == 1 else 2]
        return operands

    def _operands(self, node: Node) -> Sequence[Node]:
        """Those that the piece's formula is built from."""
        name, operands = self.switches.graph.operations[node], self._defined_from(node)
        if node in self._signs and name != ROOT:
            return () if name == CASE else (operands[self._signs[node] < 0],)
        return operands

    def build(self, graph: Graph, lifts: Sequence[Node]) -> tuple[Node, list[tuple[Node, Node]]]:
        """In another graph: the value, and each active switch with each level that it holds at zero."""
        own, lifted = self.switches.graph, dict(zip(self.lifted, lifts, strict=True))
        image = {node: node for node in own.inputs}
        for node in self._order:
            name, operands = own.operations[node], [image[operand] for operand in self._operands(node)]
            if node in lifted:
                larger = graph.multiply(graph.rational(HALF), graph.total([*operands, lifted[node]]))
                image[node] = lifted[node] if name == ROOT else larger
            elif name == CASE:
                image[node] = graph.zero
            elif name == "select" or (name == MAX and self.switches.is_switch(node)):
                image[node] = operands[0 if name == MAX and self.sides.get(node, 0) > 0 else -1]
            elif node not in image:
                image[node] = copied(own, node, graph, operands)
        levels = []
        for node in (node for node in self.active if node not in self.released):
            a, b = (image[operand] for operand in own.operands[node])
            if node in self.switches.norms:
                levels += [(node, image[term]) for term, _ in self.switches.norms[node]]
            else:
                levels.append((node, a if own.operations[node] == ROOT else graph.subtract(a, b)))
        return image[self.switches.value], levels
