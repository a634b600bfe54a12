"""Operations that hold a computation of their own, such as an integral or a sum over the rows of data."""

from __future__ import annotations

import itertools
from collections.abc import Callable, Sequence
from typing import Self

from flint import fmpq

from symopt.arithmetic import Vector
from symopt.arithmetic.balls import Ball
from symopt.compiler.graph import Graph, Node

_SERIALS = itertools.count()


class Nested(str):
    """It stands on the graph where a function's name would, and so passes through every tape and back end."""

    is_rigorous = True
    """Whether `enclosed` is proved to hold the value, and finite only where the operation is continuous."""
    is_meromorphic = False
    """Whether it has a complex derivative wherever `enclosed` is finite."""

    def __new__(cls, *arguments: object) -> Self:
        return super().__new__(cls, f"{cls.__name__} {next(_SERIALS)}")

    @property
    def label(self) -> str:
        """What a message calls it."""
        raise NotImplementedError

    def on_balls(self, *operands: Ball) -> Ball:
        raise NotImplementedError

    def enclosed(self, *operands: Ball) -> Ball:
        """As `on_balls`, but undefined where that would fall back on an estimate."""
        return self.on_balls(*operands)

    def partial(self, graph: Graph, operands: Sequence[Node], position: int) -> Node:
        """The derivative in one operand."""
        raise NotImplementedError

    def on_arrays(self, is_complex: bool, from_balls: Callable[..., Vector]) -> Callable[..., Vector]:
        """In float64. `from_balls` does the same, slowly."""
        return from_balls

    def on_rationals(self, *operands: fmpq) -> fmpq:
        raise ArithmeticError
