"""What a typed method is made of: SymPy expressions, in which vectors and matrices have nodes of their own."""

from __future__ import annotations

import functools
from collections.abc import Mapping
from dataclasses import dataclass, field
from enum import IntEnum
from typing import Literal, NamedTuple, TypeAlias

import sympy as sp

from symopt.reading.to_sympy import FunctionAt
from symopt.storage import stored

ITERATE, NEXT_ITERATE, IDENTITY = sp.symbols("x x_next I")

WeightAt = sp.Function("WeightAt")
"""WeightAt(H, t, …) is a function that the text leaves open."""
Ordered = sp.Function("Ordered")
"""A product whose factors keep their order: matrices, perhaps with a row before them or a vector after them."""
Transposed, Inner, Outer, Norm = map(sp.Function, ("Transposed", "Inner", "Outer", "Norm"))
Slope = sp.Function("Slope")
"""Slope(x, y) is the divided-difference operator [x, y; F]."""
SecondAlong = sp.Function("SecondAlong")
"""SecondAlong(x, v) is the matrix F″(x)v."""
Filled = sp.Function("Filled")
"""The vector with this number in every place."""

Subject: TypeAlias = Literal["", "system", "objective"]
"""What the text calls its function: f in one variable, F for a system, or f with ∇f for an objective."""


@stored
class Rank(IntEnum):
    SCALAR = 0
    VECTOR = 1
    MATRIX = 2
    BILINEAR = 3
    ROW = 4


_RANK_OF_NODE = {
    **dict.fromkeys((Inner, Norm), Rank.SCALAR),
    **dict.fromkeys((Outer, Slope, SecondAlong), Rank.MATRIX),
    Filled: Rank.VECTOR,
}


def rank_of(expression: sp.Expr, subject: Subject, names: Mapping[sp.Symbol, Rank]) -> Rank:
    if not subject or expression.is_Atom:
        return names.get(expression, Rank.SCALAR)
    if expression.func in _RANK_OF_NODE:
        return _RANK_OF_NODE[expression.func]
    if expression.func == FunctionAt:
        return Rank(min(int(expression.args[0]) + (subject == "system"), Rank.BILINEAR))
    ranks = [rank_of(part, subject, names) for part in expression.args]
    if expression.func == Transposed:
        return Rank.ROW if ranks[0] is Rank.VECTOR else ranks[0]
    if expression.func == Ordered and ranks[-1] is Rank.VECTOR:
        return Rank.VECTOR
    return max(ranks)


def at_step(name: sp.Symbol, offset: int) -> sp.Symbol:
    """The symbol for a quantity's value so many steps from the current one."""
    suffix = "_next" if offset > 0 else "_prev" + str(-offset) * (offset < -1) if offset else ""
    return sp.Symbol(name.name + suffix)


@stored
class Carried(NamedTuple):
    """The value that `name` has at `offset` from the current step, which an earlier step leaves behind."""

    name: sp.Symbol
    offset: int
    first: sp.Expr | None
    """What it is in the first step; `None` if nothing reads it there."""

    @property
    def symbol(self) -> sp.Symbol:
        return at_step(self.name, self.offset)


@stored
class Opening(NamedTuple):
    """What a named step is in step number `index`, in place of its formula."""

    name: sp.Symbol
    index: int  # type: ignore[assignment]
    value: sp.Expr


@stored
@dataclass(frozen=True)
class MethodText:
    """A method in the iterate Symbol("x") and FunctionAt(k, point). Later formulas use the earlier steps' symbols."""

    steps: tuple[tuple[sp.Symbol, sp.Expr], ...]
    result: sp.Expr
    parameters: tuple[sp.Symbol, ...]
    subject: Subject = ""
    ranks: tuple[tuple[sp.Symbol, Rank], ...] = ()
    """Of the names that are no scalars."""
    carried: tuple[Carried, ...] = ()
    openings: tuple[Opening, ...] = ()
    counter: sp.Symbol | None = None
    """The letter that stands for the step's number, if the formulas use it."""
    text: str = field(default="", compare=False)

    @property
    def formulas(self) -> list[sp.Expr]:
        """Those of every step but the first."""
        return [*(formula for _, formula in self.steps), self.result]

    def calls(self, node: sp.FunctionClass) -> list[sp.Expr]:
        found = {call for formula in self.formulas for call in formula.atoms(node)}
        return sorted(found, key=sp.default_sort_key)

    @functools.cached_property
    def weights(self) -> dict[str, tuple[sp.Expr, ...]]:
        """The weight functions, each with arguments that it is applied to."""
        return {call.args[0].name: call.args[1:] for call in reversed(self.calls(WeightAt))}

    def rank(self, expression: sp.Expr) -> Rank:
        return rank_of(expression, self.subject, dict(self.ranks))
