"""The expression graph: every distinct subexpression once, children before parents."""

from __future__ import annotations

from collections.abc import Callable, Iterable, Sequence
from typing import TypeAlias, TypeVar

import sympy as sp
from flint import fmpq

Node: TypeAlias = int
Leaf = TypeVar("Leaf")

CONDITIONS = frozenset({"less", "less_equal", "equal", "both", "either", "negation"})
"""Operations whose value is 1, 0, or NaN where an operand is undefined."""
COMPLEX_PARTS = frozenset({"re", "im", "conjugate", "arg", "Abs"})
CONSTANT = 1 << 62
"""The `first_input` of a node that depends on no input."""

_MULTIPLY_OUT_UP_TO = 16
_HALF = fmpq(1, 2)


class Graph:
    """Nodes are indices into parallel lists. The builders fold constants and the identities of 0 and 1.

    Leaves are `input`, `rational` and `number` (any other SymPy constant). Inner nodes are `add`, `subtract`,
    `multiply`, `divide`, `negate`, `power`, `sqrt`, `select`, the `CONDITIONS`, or carry a function's name.
    `is_complex`, of a constant, is 1 in complex arithmetic and 0 in real.
    """

    def __init__(self, inputs: int) -> None:
        self.operations: list[str] = ["input"] * inputs
        self.operands: list[tuple[Node, ...]] = [()] * inputs
        self.first_input: list[int] = list(range(inputs))
        self.inputs = range(inputs)
        self.rationals: dict[Node, fmpq] = {}
        self.numbers: dict[Node, sp.Expr] = {}
        self._known: dict[tuple[object, ...], Node] = {}
        self.zero, self.one, self.minus_one, self.two = (self.rational(value) for value in (0, 1, -1, 2))

    def _leaf(self, operation: str, key: tuple[object, ...], values: dict[Node, Leaf], value: Leaf) -> Node:
        node = self._known.get(key)
        if node is None:
            node = self._known[key] = len(self.operations)
            self.operations.append(operation)
            self.operands.append(())
            self.first_input.append(CONSTANT)
            values[node] = value
        return node

    def rational(self, value: fmpq | int) -> Node:
        value = fmpq(value)
        return self._leaf("rational", (int(value.p), int(value.q)), self.rationals, value)

    def number(self, constant: sp.Expr) -> Node:
        return self._leaf("number", (constant,), self.numbers, constant)

    def bind(self, constant: sp.Expr, node: Node) -> None:
        """From now on, have this node stand for the constant."""
        self._known[constant,] = node

    @property
    def imaginary_unit(self) -> Node | None:
        return self._known.get((sp.I,))

    def is_complex(self, outputs: Iterable[Node]) -> bool:
        """Whether any of them is computed from i."""
        return self.imaginary_unit is not None and self.imaginary_unit in self.needed_for(outputs)

    def apply(self, operation: str, *operands: Node) -> Node:
        key = (operation, operands)
        node = self._known.get(key)
        if node is None:
            first_input = self.first_input
            node = self._known[key] = len(first_input)
            self.operations.append(operation)
            self.operands.append(operands)
            first = first_input[operands[0]]
            for operand in operands:
                if first_input[operand] < first:
                    first = first_input[operand]
            first_input.append(first)
        return node

    def add(self, a: Node, b: Node) -> Node:
        if a == self.zero:
            return b
        if b == self.zero:
            return a
        if a in self.rationals and b in self.rationals:
            return self.rational(self.rationals[a] + self.rationals[b])
        if self.operations[b] == "negate":
            return self.subtract(a, self.operands[b][0])
        if self.operations[a] == "negate":
            return self.subtract(b, self.operands[a][0])
        if a == b:
            return self.multiply(self.two, a)
        return self.apply("add", a, b) if a < b else self.apply("add", b, a)

    def subtract(self, a: Node, b: Node) -> Node:
        if b in self.rationals or a == self.zero or self.operations[b] == "negate":
            return self.add(a, self.negate(b))
        return self.apply("subtract", a, b)

    def negate(self, a: Node) -> Node:
        if a in self.rationals:
            return self.rational(-self.rationals[a])
        return self.operands[a][0] if self.operations[a] == "negate" else self.apply("negate", a)

    def multiply(self, a: Node, b: Node) -> Node:
        rationals = self.rationals
        if b in rationals:
            a, b = b, a
        if a not in rationals:
            return self.apply("multiply", a, b) if a < b else self.apply("multiply", b, a)
        if a == self.one:
            return b
        if a == self.zero:
            return a
        if b in rationals:
            return self.rational(rationals[a] * rationals[b])
        operation, operands = self.operations[b], self.operands[b]
        if operation == "multiply" and operands[0] in rationals:
            return self.multiply(self.rational(rationals[a] * rationals[operands[0]]), operands[1])
        if operation == "negate":
            return self.multiply(self.negate(a), operands[0])
        return self.negate(b) if a == self.minus_one else self.apply("multiply", a, b)

    def divide(self, a: Node, b: Node) -> Node:
        if b == self.one:
            return a
        if a in self.rationals and b in self.rationals and b != self.zero:
            return self.rational(self.rationals[a] / self.rationals[b])
        return self.apply("divide", a, b)

    def power(self, base: Node, exponent: Node) -> Node:
        value = self.rationals.get(exponent)
        if value is None:
            return self.apply("power", base, exponent)
        if value == _HALF:
            return self.apply("sqrt", base)
        if value == -_HALF or (value.q == 1 and -_MULTIPLY_OUT_UP_TO <= value < 0):
            return self.divide(self.one, self.power(base, self.negate(exponent)))
        if value.q != 1 or abs(value) > _MULTIPLY_OUT_UP_TO:
            return self.apply("power", base, exponent)
        result = self.one
        for bit in bin(int(value.p))[2:]:
            result = self.multiply(result, result)
            if bit == "1":
                result = self.multiply(result, base)
        return result

    def select(self, condition: Node, chosen: Node, otherwise: Node) -> Node:
        if condition == self.one or chosen == otherwise:
            return chosen
        return otherwise if condition == self.zero else self.apply("select", condition, chosen, otherwise)

    def total(self, terms: Sequence[Node]) -> Node:
        """The sum, taken pairwise, which rounds less than a running sum and leaves the additions independent."""
        while len(terms) > 2:
            terms = [*map(self.add, terms[::2], terms[1::2]), *terms[len(terms) // 2 * 2 :]]
        return self.add(*terms) if len(terms) == 2 else terms[0] if terms else self.zero

    def needed_for(self, outputs: Iterable[Node]) -> list[Node]:
        """The nodes that `outputs` are computed from, themselves included, in an order of evaluation."""
        operands = self.operands
        seen = set(outputs)
        pending = list(seen)
        while pending:
            for operand in operands[pending.pop()]:
                if operand not in seen:
                    seen.add(operand)
                    pending.append(operand)
        return sorted(seen)

    def copy_from(
        self, other: Graph, outputs: Sequence[Node], inputs: Sequence[Node], apply: Callable[..., Node] | None = None
    ) -> list[Node]:
        """Another graph's `outputs` as nodes of this one, with `inputs` in place of its own; `apply` builds each."""
        apply = apply or self.apply
        image = dict(enumerate(inputs))
        for node in other.needed_for(outputs):
            if node in other.rationals:
                image[node] = self.rational(other.rationals[node])
            elif node in other.numbers:
                image[node] = self.number(other.numbers[node])
            elif other.operands[node]:
                image[node] = apply(other.operations[node], *(image[operand] for operand in other.operands[node]))
        return [image[output] for output in outputs]
