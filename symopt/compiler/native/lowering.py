"""A complex program as a real one, in which each number is its real part followed by its imaginary part."""

from __future__ import annotations

import math
from collections.abc import Sequence
from typing import TypeAlias

import sympy as sp
from flint import fmpq

from symopt.compiler.graph import CONDITIONS, Graph, Node
from symopt.compiler.tape import Program

Pair: TypeAlias = tuple[Node, Node]


class NotLowerable(Exception):
    """The program uses a function that has no formula here."""


def lowered(program: Program, inputs: int, constants: Sequence[complex]) -> tuple[Graph, list[Node]]:
    lowering = _Lowering(Graph(2 * inputs))
    slots = [(2 * index, 2 * index + 1) for index in range(inputs)]
    slots += [(lowering.constant(value.real), lowering.constant(value.imag)) for value in constants]
    for operation, operands in program.instructions:
        slots.append(lowering.apply(operation, *(slots[index] for index in operands)))
    return lowering.graph, [part for slot in program.outputs for part in slots[slot]]


class _Lowering:
    def __init__(self, graph: Graph) -> None:
        self.graph = graph

    def constant(self, value: float) -> Node:
        return (
            self.graph.rational(fmpq(*value.as_integer_ratio())) if math.isfinite(value) else self.graph.number(sp.nan)
        )

    def apply(self, operation: str, *operands: Pair) -> Pair:
        g = self.graph
        (x, y), (u, v) = operands[0], operands[-1]
        if operation in ("add", "subtract"):
            combine = g.add if operation == "add" else g.subtract
            return combine(x, u), combine(y, v)
        if operation == "multiply":
            return g.subtract(g.multiply(x, u), g.multiply(y, v)), g.add(g.multiply(x, v), g.multiply(y, u))
        if operation == "divide":
            if v == g.zero:
                return g.divide(x, u), g.divide(y, u) if y != g.zero else y
            # The reciprocal overflows where the square is too small to be accurate, which flags the point.
            scale = g.divide(g.one, self._squared_modulus(u, v))
            real, imaginary = self.apply("multiply", (x, y), (u, g.negate(v)))
            return g.multiply(real, scale), g.multiply(imaginary, scale)
        if operation == "select":
            return g.select(x, operands[1][0], u), g.select(x, operands[1][1], v)
        if operation in CONDITIONS and all(imaginary == g.zero for _, imaginary in operands):
            return g.apply(operation, *(real for real, _ in operands)), g.zero
        if operation == "equal":
            return g.apply("both", g.apply("equal", x, u), g.apply("equal", y, v)), g.zero
        if operation in ("less", "less_equal"):
            are_real = g.apply("both", g.apply("equal", y, g.zero), g.apply("equal", v, g.zero))
            return g.select(are_real, g.apply(operation, x, u), g.number(sp.nan)), g.zero
        if len(operands) > 1:
            raise NotLowerable
        return self._function(operation, x, y)

    def _squared_modulus(self, x: Node, y: Node) -> Node:
        return self.graph.add(self.graph.multiply(x, x), self.graph.multiply(y, y))

    def _function(self, name: str, x: Node, y: Node) -> Pair:
        g = self.graph

        def product(first: str, a: Node, second: str, b: Node) -> Node:
            return g.multiply(g.apply(first, a), g.apply(second, b))

        match name:
            case "negate":
                return g.negate(x), g.negate(y)
            case "conjugate":
                return x, g.negate(y)
            case "re" | "im":
                return x if name == "re" else y, g.zero
            case "exp":
                return product("exp", x, "cos", y), product("exp", x, "sin", y)
            case "sin":
                return product("sin", x, "cosh", y), product("cos", x, "sinh", y)
            case "cos":
                return product("cos", x, "cosh", y), g.negate(product("sin", x, "sinh", y))
            case "sinh":
                return product("sinh", x, "cos", y), product("cosh", x, "sin", y)
            case "cosh":
                return product("cosh", x, "cos", y), product("sinh", x, "sin", y)
            case "tan":
                return self.apply("divide", self._function("sin", x, y), self._function("cos", x, y))
            case "tanh":
                return self.apply("divide", self._function("sinh", x, y), self._function("cosh", x, y))
        raise NotLowerable
