"""A graph's outputs as straight-line code, and the interpreter that runs it on any kind of number."""

from __future__ import annotations

from collections.abc import Callable, Sequence
from dataclasses import dataclass
from typing import Any, Generic, TypeAlias, TypeVar

import sympy as sp
from flint import fmpq

from symopt.compiler.graph import CONSTANT, Graph, Node

Instruction: TypeAlias = tuple[str, tuple[int, ...]]
"""An operation and the slots of its operands. Its result takes the next free slot."""
Number = TypeVar("Number")

_HIDES_INFINITY_NOWHERE = frozenset(
    {"add", "subtract", "multiply", "negate", "sqrt", "Abs", "select", "both", "either", "negation"}
)


@dataclass(frozen=True)
class Program:
    """Instructions over numbered slots, the first of which are given."""

    instructions: list[Instruction]
    outputs: list[int]


class Tape:
    """What `outputs` need of a graph, in two parts.

    `setup` computes the constants from `literals`, once for each precision. `body` starts from the inputs, followed by
    the outputs of `setup`. `alarms` are computed too, and watched.
    """

    def __init__(self, graph: Graph, outputs: Sequence[Node], alarms: Sequence[Node] = ()) -> None:
        operations, operands, first_input = graph.operations, graph.operands, graph.first_input
        self.inputs = len(graph.inputs)
        needed = graph.needed_for([*outputs, *alarms])
        varying = [node for node in needed if first_input[node] != CONSTANT and node >= self.inputs]
        fixed = [node for node in needed if first_input[node] == CONSTANT]
        leaves = [node for node in fixed if not operands[node]]
        used = {operand for node in varying for operand in operands[node]}.union(outputs)
        constants = [node for node in fixed if node in used]

        def program(given: list[Node], computed: list[Node], results: Sequence[Node]) -> Program:
            slot = {node: index for index, node in enumerate(given + computed)}.__getitem__
            instructions = [(operations[node], tuple(map(slot, operands[node]))) for node in computed]
            return Program(instructions, list(map(slot, results)))

        self.literals: list[fmpq | sp.Expr] = [graph.rationals.get(node, graph.numbers.get(node)) for node in leaves]
        self.setup = program(leaves, [node for node in fixed if operands[node]], constants)
        self.body = program([*graph.inputs, *constants], varying, outputs)
        self._alarms = [self.inputs + len(constants) + varying.index(alarm) for alarm in alarms]

    def watched(self) -> list[int]:
        """The slots of `body` where an overflow could vanish from the result, as it does from 1/x or atan x."""
        slots = set(self._alarms)
        for operation, operands in self.body.instructions:
            if operation not in _HIDES_INFINITY_NOWHERE:
                slots.update(operands[1:] if operation == "divide" else operands)
        return sorted(slots)


class Interpreter(Generic[Number]):
    """Runs a program with one library's functions, by name. An operation that fails gives `undefined`."""

    def __init__(self, program: Program, library: Callable[[str], Callable[..., Number]], undefined: Number) -> None:
        functions = {operation: library(operation) for operation in {name for name, _ in program.instructions}}
        self._code: list[tuple[Callable[..., Number], Any, int]] = [
            (functions[name], *slots) if len(slots) == 2 else (functions[name], slots, -len(slots))
            for name, slots in program.instructions
        ]
        self._outputs = program.outputs
        self._undefined = undefined

    def fill(self, slots: list[Number]) -> list[Number]:
        """Extend the given slots by the result of every instruction."""
        push = slots.append
        for function, first, second in self._code:
            try:
                if second >= 0:
                    push(function(slots[first], slots[second]))
                elif second == -1:
                    push(function(slots[first[0]]))
                else:
                    push(function(*[slots[index] for index in first]))
            except (ArithmeticError, ValueError, TypeError):
                push(self._undefined)
        return slots

    def __call__(self, slots: list[Number]) -> list[Any]:
        self.fill(slots)
        return [slots[index] for index in self._outputs]
