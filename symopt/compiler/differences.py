"""Derivatives that have no rule, such as that of a Bessel function in its order: differences at a raised precision."""

from __future__ import annotations

import functools
import itertools
import math
from collections.abc import Sequence

from flint import ctx

from symopt.arithmetic import balls
from symopt.arithmetic.balls import Ball
from symopt.compiler import ball_functions
from symopt.compiler.graph import Graph, Node
from symopt.compiler.nested import Nested

_SPARE_BITS = 16


class Differenced(Nested):
    """An operation, differentiated `orders[k]` times in its operand k."""

    is_rigorous = False

    def __init__(self, name: str, orders: tuple[int, ...]) -> None:
        self._name, self._orders = name, orders

    @property
    def label(self) -> str:
        return f"the derivative of {ball_functions.label(self._name)}"

    def partial(self, graph: Graph, operands: Sequence[Node], position: int) -> Node:
        return differenced(graph, self._name, operands, position, self._orders)

    def on_balls(self, *operands: Ball) -> Ball:
        return ball_functions.estimated(self._at_point, *operands)

    def _at_point(self, *point: Ball) -> Ball:
        """Central differences err by the square of their step, and lose its bits once for each order."""
        function, step_bits = ball_functions.library(self._name), ctx.prec // 2 + _SPARE_BITS
        steps = [balls.power_of_two(min(0.0, balls.log2(x) if x != 0 else 0.0) - step_bits) for x in point]
        with balls.precision(ctx.prec + (step_bits + _SPARE_BITS) * sum(self._orders) + _SPARE_BITS):
            total = 0 * point[0]
            for counts in itertools.product(*(range(order + 1) for order in self._orders)):
                moves = list(zip(point, steps, self._orders, counts, strict=True))
                value = function(*(x + step * (order - 2 * count) for x, step, order, count in moves))
                total += value * math.prod((-1) ** count * math.comb(order, count) for _, _, order, count in moves)
            for step, order in zip(steps, self._orders, strict=True):
                total /= (2 * step) ** order
            return total


_of = functools.lru_cache(maxsize=256)(Differenced)


def differenced(graph: Graph, name: str, operands: Sequence[Node], position: int, orders: Sequence[int] = ()) -> Node:
    """The derivative in one operand of an operation that has been differentiated `orders` times already."""
    raised = tuple(order + (at == position) for at, order in enumerate(orders or [0] * len(operands)))
    return graph.apply(_of(name, raised), *operands)
