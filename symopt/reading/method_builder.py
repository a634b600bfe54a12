"""A method's syntax tree to SymPy, with each product sorted out by the ranks of its factors."""

from __future__ import annotations

from collections.abc import Sequence

import sympy as sp

from symopt.errors import SymoptError
from symopt.reading.domain import Value
from symopt.reading.method_forms import (
    IDENTITY,
    ITERATE,
    Inner,
    Norm,
    Ordered,
    Outer,
    Rank,
    SecondAlong,
    Slope,
    Transposed,
    WeightAt,
    at_step,
    rank_of,
)
from symopt.reading.method_tokens import TRANSPOSE, MethodTokens
from symopt.reading.spelling import Directory
from symopt.reading.to_sympy import Builder, FunctionAt
from symopt.reading.tree import Node

_NOUNS = {
    Rank.SCALAR: "a number",
    Rank.VECTOR: "a vector",
    Rank.MATRIX: "a matrix",
    Rank.BILINEAR: "a second derivative",
    Rank.ROW: "a transposed vector",
}
_ARGUMENTS = {"Norm": 1, "inv": 1, "Transposed": 1, "Inner": 2, "Slope": 2}


class MethodBuilder(Builder):
    """The rank of an earlier value may be known only once later steps are read, so a misfit is kept and not raised."""

    def __init__(self, typed: MethodTokens, items: Sequence[Node], keeps_differences: bool) -> None:
        super().__init__(typed.source, items, Directory([ITERATE]), typed.named)
        self._typed, self._keeps_differences = typed, keeps_differences
        self.ranks = {ITERATE: Rank.VECTOR, IDENTITY: Rank.MATRIX} if typed.subject else {}
        self.misfits: list[SymoptError] = []

    def rank(self, expression: sp.Expr) -> Rank:
        return rank_of(expression, self._typed.subject, self.ranks)

    def name(self, node: Node) -> sp.Symbol:
        """The quantity, whichever step it is taken at."""
        return super()._value(node, [])

    def misfit(self, node: Node, message: str) -> None:
        self.misfits.append(self._typed.source.error(node.start, node.end, message))

    def _require(self, node: Node, values: Sequence[sp.Expr], rank: Rank, owner: str) -> None:
        for value in values:
            if self._typed.subject and self.rank(value) is not rank:
                self.misfit(node, f"{owner} takes {_NOUNS[rank]}, and this is {_NOUNS[self.rank(value)]}.")

    def _value(self, node: Node, values: list[Value]) -> Value:
        if node.kind == "name":
            offset = self._typed.offsets.get(node.end, 0)
            return at_step(self.name(node), offset) if offset else self.name(node)
        if node.kind == "call" and node.text in self._typed.weights:
            if any(self.rank(value) not in (Rank.SCALAR, Rank.MATRIX) for value in values):
                self.misfit(node, f"A weight function takes numbers or matrices. For a product write {node.text}*(…).")
            return WeightAt(sp.Symbol(node.text), *values)
        if node.kind == "call" and node.text in _ARGUMENTS:
            return self._operation(node, node.text, values)
        if node.kind == "power" and str(values[1]) == TRANSPOSE:
            return self._operation(node, "Transposed", values[:1])
        if self._keeps_differences and (node.kind, node.text) == ("call", "f") and len(values) > 2:
            return Slope(*values[1:])
        if not self._typed.subject or not values:
            return super()._value(node, values)
        if node.kind == "product":
            return self._product(node, values)
        if node.kind == "call" and node.text == "f":
            return self._derivative(node, *values)
        self._check_ranks(node, values)
        return super()._value(node, values)

    def _derivative(self, node: Node, order: sp.Expr, *points: sp.Expr) -> sp.Expr:
        letter = self._typed.functions[0]
        self._require(node, points, Rank.VECTOR, letter)
        if len(points) > 1 + (letter == "F") or order > 2:
            raise SymoptError(
                "In several variables a method can use two derivatives, and a system's divided difference [x, y; F]."
            )
        return FunctionAt(order, *points) if len(points) == 1 else self._operation(node, "Slope", points)

    def _operation(self, node: Node, name: str, values: Sequence[sp.Expr]) -> sp.Expr:
        if name == "Slope" and not self._typed.subject:
            return self._call("f", [sp.S.Zero, *values])
        if len(values) != _ARGUMENTS[name]:
            raise SymoptError(f"This takes {('one argument', 'two arguments')[_ARGUMENTS[name] - 1]}.")
        if name == "inv":
            return 1 / values[0]
        if all(self.rank(value) is Rank.SCALAR for value in values) and name != "Slope":
            return abs(values[0]) if name == "Norm" else sp.Mul(*values)
        if name == "Transposed":
            return _transposed(values[0])
        if name == "Slope" and self._typed.subject == "objective":
            raise SymoptError("A divided difference is for a system F.")
        owner = {"Norm": "A norm", "Inner": "An inner product", "Slope": "A divided difference"}[name]
        self._require(node, values, Rank.VECTOR, owner)
        if name == "Slope":
            return FunctionAt(1, values[0]) if values[0] == values[1] else Slope(*values)
        return Norm(*values) if name == "Norm" else Inner(*values)

    def _check_ranks(self, node: Node, values: Sequence[sp.Expr]) -> None:
        ranks = [self.rank(value) for value in values if isinstance(value, sp.Expr)]
        others = sorted(set(ranks) - {Rank.SCALAR})
        if not others or node.kind == "negative":
            return
        if node.kind == "sum":
            if len(others) > 1:
                self.misfit(node, f"This adds {_NOUNS[others[0]]} and {_NOUNS[others[1]]}.")
            elif others[0] > Rank.MATRIX:
                self.misfit(node, f"Multiply each term out: {_NOUNS[others[0]]} cannot stand alone in a sum.")
        elif others[-1] is Rank.ROW and node.kind == "reciprocal":
            self.misfit(node, "Put the whole divisor in brackets, as in sᵀs/(sᵀy).")
        elif node.kind == "power" and ranks[1] is not Rank.SCALAR:
            self.misfit(node, "An exponent is a number.")
        elif others[-1] is not Rank.VECTOR:
            is_whole_power = node.kind == "reciprocal" or (node.kind == "power" and values[1].is_Integer)
            if others[-1] is not Rank.MATRIX or not is_whole_power:
                self.misfit(node, f"This is not defined for {_NOUNS[others[-1]]}.")

    def _product(self, node: Node, values: Sequence[sp.Expr]) -> sp.Expr:
        scale, chain = sp.S.One, list[sp.Expr]()
        is_dotted = any(sign in self._typed.source.text[node.start : node.end] for sign in ("·", "⋅", "\\cdot"))
        for child, value in zip(node.children, values, strict=True):
            parts = sp.Mul.make_args(value)
            scale *= sp.Mul(*(part for part in parts if self.rank(part) is Rank.SCALAR))
            rest = sp.Mul(*(part for part in parts if self.rank(part) is not Rank.SCALAR))
            if rest == 1 and child.start in self._typed.after_divisor:
                self.misfit(child, "This number may belong to the divisor or not. Put brackets, or a * before it.")
            last = self.rank(chain[-1]) if chain else None
            if child.kind == "reciprocal" and self.rank(rest) is Rank.MATRIX and last is not None:
                if last is not Rank.VECTOR:
                    self.misfit(child, "A quotient of matrices has two readings. Write A^-1 B or B A^-1.")
                chain.insert(0, rest)
            elif last is self.rank(rest) is Rank.VECTOR and (child.kind == "reciprocal" or not is_dotted):
                chain[:] = [self._joined(node, chain) * rest]
            elif rest != 1:
                chain += rest.args if rest.func == Ordered else [rest]
            scale *= self._close(chain)
        return scale * self._joined(node, chain)

    def _close(self, chain: list[sp.Expr]) -> sp.Expr:
        """Let a vector at the end of the chain meet what waits for one. Returns the number that this may give."""
        ranks = list(map(self.rank, chain))
        waiting = [at for at, rank in enumerate(ranks[:-1]) if rank is not Rank.MATRIX]
        if not waiting or ranks[-1] is not Rank.VECTOR:
            return sp.S.One
        at = waiting[-1]
        head, vector = chain[at], _ordered(chain[at + 1 :])
        if ranks[at] is Rank.BILINEAR:
            chain[at:] = [SecondAlong(head.args[1], vector)]
        elif ranks[at] is Rank.ROW or at == len(chain) - 2:
            del chain[at:]
            return Inner(_transposed(head) if ranks[at] is Rank.ROW else head, vector)
        return sp.S.One

    def _joined(self, node: Node, chain: list[sp.Expr]) -> sp.Expr:
        joined: list[sp.Expr] = []
        for factor in chain:
            last = self.rank(joined[-1]) if joined else Rank.MATRIX
            if last is Rank.VECTOR and self.rank(factor) is Rank.ROW:
                joined[-1] = Outer(joined[-1], _transposed(factor))
                continue
            if last in (Rank.VECTOR, Rank.BILINEAR):
                self.misfit(
                    node,
                    f"This multiplies {_NOUNS[last]} by {_NOUNS[self.rank(factor)]}. "
                    "Products keep their order, and a matrix stands before its vector.",
                )
            joined.append(factor)
        return _ordered(joined)


def _ordered(factors: Sequence[sp.Expr]) -> sp.Expr:
    return Ordered(*factors) if len(factors) > 1 else sp.Mul(*factors)


def _transposed(value: sp.Expr) -> sp.Expr:
    return value.args[0] if value.func == Transposed else Transposed(value)
