"""Complex arithmetic as real arithmetic, in which each number is its real part followed by its imaginary part."""

from __future__ import annotations

import functools
import math
from collections.abc import Callable, Mapping, Sequence
from typing import TypeAlias, TypeVar

import numpy as np
import sympy as sp
from flint import acb, fmpq

from symopt.algebra.functions import FUNCTIONS
from symopt.arithmetic import Vector
from symopt.arithmetic.balls import Ball
from symopt.compiler import array_functions, ball_functions
from symopt.compiler.cuts import is_off_the_cuts
from symopt.compiler.graph import CONDITIONS, Graph, Node
from symopt.compiler.nested import Nested
from symopt.compiler.tape import Program

Pair: TypeAlias = tuple[Node, Node]
Entry = TypeVar("Entry")


class Part(Nested):
    """The real or the imaginary part of a function that has no real formula here. Its operands come in pairs."""

    def __init__(self, name: str, is_imaginary: bool) -> None:
        self._name, self._is_imaginary = name, is_imaginary
        self.is_rigorous = ball_functions.is_rigorous(name)

    @property
    def label(self) -> str:
        return ball_functions.label(self._name)

    def on_balls(self, *operands: Ball) -> Ball:
        value = acb(ball_functions.library(self._name)(*_joined(operands)))
        return ball_functions.like(operands[0], value.imag if self._is_imaginary else value.real)

    def enclosed(self, *operands: Ball) -> Ball:
        is_whole = self._name in FUNCTIONS and FUNCTIONS[self._name].is_single_valued
        if not (is_whole or is_off_the_cuts(self._name, *_joined(operands))):
            raise ArithmeticError
        return self.on_balls(*operands)

    def on_arrays(self, is_complex: bool, from_balls: Callable[..., Vector]) -> Callable[..., Vector]:
        function, part = array_functions.library(self._name, True), np.imag if self._is_imaginary else np.real
        return lambda *operands: part(function(*(x + 1j * y for x, y in _pairs(operands))))

    def partial(self, graph: Graph, operands: Sequence[Node], position: int) -> Node:
        """By the equations of Cauchy and Riemann."""
        from symopt.compiler.derivatives import partial  # Which reads its rules with the help of this module.

        pairs = _pairs(operands)
        whole = [graph.rationals.get(x) if y == graph.zero else None for x, y in pairs]
        plane = Graph(len(pairs))
        arguments = [at if value is None else plane.rational(value) for at, value in enumerate(whole)]
        slope = partial(plane, plane.apply(self._name, *arguments), position // 2)
        real, imaginary = _Lowering(graph).copied(plane, slope, dict(enumerate(pairs)))
        if position % 2:
            real, imaginary = graph.negate(imaginary), real
        return imaginary if self._is_imaginary else real


_part = functools.lru_cache(maxsize=256)(Part)


def _pairs(entries: Sequence[Entry]) -> list[tuple[Entry, Entry]]:
    return list(zip(entries[::2], entries[1::2], strict=True))


def _joined(operands: Sequence[Ball]) -> list[Ball]:
    return [acb(x.real, y.real) for x, y in _pairs(operands)]


def parts(graph: Graph, node: Node, *, is_real: bool = False) -> Pair:
    """A node's real and imaginary parts, computed without i. With `is_real`, what is free of i is taken to be real."""
    known: dict[Node, Pair] = {}
    with_i = {graph.imaginary_unit}
    for inner in graph.needed_for([node]):
        if inner in with_i or not with_i.isdisjoint(graph.operands[inner]):
            with_i.add(inner)
        elif is_real or inner in graph.rationals or graph.operations[inner] in (*CONDITIONS, "Abs", "re", "im"):
            known[inner] = inner, graph.zero
        else:
            known[inner] = graph.apply("re", inner), graph.apply("im", inner)
    return _Lowering(graph).copied(graph, node, known)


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

    def copied(self, source: Graph, output: Node, known: Mapping[Node, Pair]) -> Pair:
        """The parts of a node of any graph, from those of its inputs."""
        g, pairs = self.graph, dict(known)
        for node in source.needed_for([output]):
            if node in pairs:
                continue
            if node in source.rationals:
                pairs[node] = g.rational(source.rationals[node]), g.zero
            elif node in source.numbers:
                pairs[node] = (
                    (g.zero, g.one) if node == source.imaginary_unit else (g.number(source.numbers[node]), g.zero)
                )
            else:
                pairs[node] = self.apply(source.operations[node], *map(pairs.__getitem__, source.operands[node]))
        return pairs[output]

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
        return self._function(operation, x, y) if len(operands) == 1 else self._unlowered(operation, *operands)

    def _unlowered(self, name: str, *operands: Pair) -> Pair:
        flat = [part for pair in operands for part in pair]
        return self.graph.apply(_part(name, False), *flat), self.graph.apply(_part(name, True), *flat)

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
            case "is_complex":
                return g.one, g.zero
            case "Abs":
                return g.apply("Abs", x) if y == g.zero else g.apply("sqrt", self._squared_modulus(x, y)), g.zero
            case "arg":
                return g.apply("atan2", y, x), g.zero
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
        return self._unlowered(name, (x, y))
