"""Reverse-mode differentiation, from graph nodes to graph nodes."""

from __future__ import annotations

import functools
from collections.abc import Callable, Iterator
from heapq import heappop, heappush

import sympy as sp

from symopt.algebra.functions import FUNCTIONS
from symopt.compiler import reader
from symopt.compiler.differences import differenced
from symopt.compiler.graph import COMPLEX_PARTS, CONSTANT, Graph, Node
from symopt.compiler.nested import Nested


def gradient(graph: Graph, output: Node, last_input: int = CONSTANT - 1) -> dict[int, Node]:
    """The partial derivatives of `output` that are not zero, by input, up to `last_input`.

    The work is in proportion to the part of the graph below `output`, so a sparse Jacobian costs what it holds.
    Each adjoint carries the condition under which its node is used: a branch not taken may be NaN and do no harm.
    """
    first_input, always = graph.first_input, graph.one
    if first_input[output] > last_input:
        return {}
    contributions: dict[Node, list[tuple[Node, Node]]] = {output: [(always, graph.one)]}
    pending = [-output]
    partials = {}
    while pending:
        node = -heappop(pending)
        received = contributions.pop(node)
        guard, adjoint = received[0] if len(received) == 1 else _merge(graph, received)
        if adjoint == graph.zero:
            continue
        if graph.operations[node] == "input":
            partials[node] = graph.select(guard, adjoint, graph.zero)
            continue
        for operand, operand_guard, share in _shares(graph, node, guard, adjoint, last_input):
            if first_input[operand] > last_input:
                continue
            if operand in contributions:
                contributions[operand].append((operand_guard, share))
            else:
                contributions[operand] = [(operand_guard, share)]
                heappush(pending, -operand)
    return partials


def _merge(graph: Graph, contributions: list[tuple[Node, Node]]) -> tuple[Node, Node]:
    guards = sorted({guard for guard, _ in contributions})
    if len(guards) == 1:
        return guards[0], graph.total([share for _, share in contributions])
    total = graph.total([graph.select(guard, share, graph.zero) for guard, share in contributions])
    if graph.one in guards:
        return graph.one, total
    return functools.reduce(functools.partial(graph.apply, "either"), guards), total


def _shares(graph: Graph, node: Node, guard: Node, adjoint: Node, last_input: int) -> Iterator[tuple[Node, Node, Node]]:
    """What each operand receives of a node's adjoint, and under which condition."""
    operation, operands = graph.operations[node], graph.operands[node]
    a, b = operands[0], operands[-1]
    first_input = graph.first_input
    if operation == "add":
        yield a, guard, adjoint
        yield b, guard, adjoint
    elif (
        operation in COMPLEX_PARTS or (a == b and operation == "multiply" and graph.operations[a] == "Abs")
    ) and graph.imaginary_unit is not None:
        for index, slope in _of_complex_part(graph, node, last_input):
            yield index, guard, graph.multiply(adjoint, slope)
    elif operation == "multiply" and a == b:
        # |u|² is smooth, which differentiating |u| first would hide.
        a = graph.operands[a][0] if graph.operations[a] == "Abs" else a
        yield a, guard, graph.multiply(graph.multiply(graph.two, adjoint), a)
    elif operation == "multiply":
        if first_input[a] <= last_input:
            yield a, guard, graph.multiply(adjoint, b)
        if first_input[b] <= last_input:
            yield b, guard, graph.multiply(adjoint, a)
    elif operation == "subtract":
        yield a, guard, adjoint
        yield b, guard, graph.negate(adjoint)
    elif operation == "negate":
        yield a, guard, graph.negate(adjoint)
    elif operation == "divide":
        yield a, guard, (share := graph.divide(adjoint, b))
        yield b, guard, graph.negate(graph.multiply(share, node))
    elif operation == "select":
        for branch, condition in ((operands[1], a), (operands[2], graph.apply("negation", a))):
            yield branch, condition if guard == graph.one else graph.apply("both", guard, condition), adjoint
    else:
        for position, operand in enumerate(operands):
            if first_input[operand] <= last_input:
                yield operand, guard, graph.multiply(adjoint, partial(graph, node, position))


def partial(graph: Graph, node: Node, position: int) -> Node:
    """The derivative of a function or a power in one of its operands."""
    operation, operands = graph.operations[node], graph.operands[node]
    if isinstance(operation, Nested):
        return operation.partial(graph, operands, position)
    if operation == "sqrt":
        return graph.divide(graph.one, graph.multiply(graph.two, node))
    if operation == "power":
        base, exponent = operands
        if position == 0:
            return graph.multiply(exponent, graph.power(base, graph.subtract(exponent, graph.one)))
        return graph.zero if base == graph.zero else graph.multiply(node, graph.apply("log", base))
    found = reader.by_rule(graph, _rule(operation, position), operands)
    return differenced(graph, operation, operands, position) if found is None else found


@functools.cache
def _rule(name: str, position: int) -> Callable[..., sp.Expr | None]:
    """The table's derivative of a function in one argument, or else SymPy's."""
    own = FUNCTIONS[name].derivative

    def rule(*arguments: sp.Expr) -> sp.Expr | None:
        if own and position == len(arguments) - 1 and (found := own(*arguments)) is not None:
            return found
        if not hasattr(sp, name):
            return None
        applied = getattr(sp, name)(*arguments)
        try:
            found = applied.fdiff(position + 1) if type(applied).__name__ == name else applied.diff(arguments[position])
        except sp.core.function.ArgumentIndexError:
            return None
        return None if found.has(sp.Derivative, sp.Subs, sp.meijerg) else found

    return rule


def _of_complex_part(graph: Graph, node: Node, last_input: int) -> Iterator[tuple[Node, Node]]:
    """The partial derivatives of re u, im u, ū, arg u, |u| or |u|², for a complex u of real inputs.

    None has a complex derivative in u for an adjoint to be multiplied by, so u is differentiated first.
    """
    operation, (u, *_) = graph.operations[node], graph.operands[node]
    if operation == "multiply":
        (u,) = graph.operands[u]
    for index, slope in gradient(graph, u, last_input).items():
        if operation == "arg":
            yield index, graph.apply("im", graph.divide(slope, u))
        elif operation in ("Abs", "multiply"):
            along = graph.apply("re", graph.multiply(graph.apply("conjugate", u), slope))
            if operation == "multiply":
                yield index, graph.multiply(graph.two, along)
            else:
                yield index, graph.select(graph.apply("equal", node, graph.zero), graph.zero, graph.divide(along, node))
        else:
            yield index, graph.apply(operation, slope)
