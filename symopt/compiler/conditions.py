"""The conditions of a formula's domain, on the graph."""

from __future__ import annotations

from collections.abc import Iterable

import sympy as sp

from symopt.compiler.graph import Graph, Node
from symopt.compiler.reader import Reader


def guard(graph: Graph, reader: Reader, conditions: Iterable[sp.Rel]) -> Node:
    """A node that is zero where the conditions hold, and undefined elsewhere and on a ball that straddles an edge.

    Added to a formula, it changes neither its value nor its derivatives. In complex arithmetic a root needs nothing
    and a logarithm only avoids zero, so there `e >= 0` always holds, and `e > 0` means `e != 0`.
    """
    guards = []
    for condition in conditions:
        holds = is_not_zero = reader.read(sp.Ne(condition.lhs, 0, evaluate=False))
        if not isinstance(condition, sp.Ne):
            in_plane = is_not_zero if isinstance(condition, sp.Gt) else graph.one
            holds = graph.select(graph.apply("is_complex", graph.one), in_plane, reader.read(condition))
        guards.append(graph.select(holds, graph.zero, graph.number(sp.nan)))
    return graph.total(guards)
