"""Rigorous upper bounds on a function over a box, by branch and bound."""

from __future__ import annotations

import heapq
import itertools
from collections.abc import Callable, Sequence
from dataclasses import dataclass

from flint import arb

from symopt.analysis.proofs.ranges import Span
from symopt.arithmetic import balls
from symopt.arithmetic.balls import Ball

_CLOSE_ENOUGH = 2.0**-24
_LARGEST_BITS = 1000


@dataclass(frozen=True)
class Supremum:
    upper: Ball | None
    """`None` if no bound was found."""
    attained: Ball | None
    """A value that the function has at `where`."""
    where: tuple[Ball, ...]


def supremum(bound: Callable[[Sequence[Span]], Ball], box: Sequence[Span], splits: int) -> Supremum:
    """`bound` gives a ball whose upper end bounds the function on a box, and which encloses it at a point."""
    ties = itertools.count()
    attained, where = None, tuple(low for low, _ in box)

    def entry(part: Sequence[Span]) -> tuple[Ball, int, Sequence[Span]]:
        value = bound(part)
        is_useful = value.is_finite() and balls.log2(value.upper()) < _LARGEST_BITS
        return -value.upper() if is_useful else arb.neg_inf(), -next(ties), part

    def sample(point: tuple[Ball, ...]) -> None:
        nonlocal attained, where
        value = bound([(x, x) for x in point])
        if value.is_finite() and (attained is None or value.lower() > attained.lower()):
            attained, where = value, point

    for side in (0, 1):
        sample(tuple(span[side] for span in box))
    heap = [entry(box)]
    for _ in range(splits):
        upper = -heap[0][0]
        if attained is not None and upper.is_finite() and upper <= attained.upper() * (1 + _CLOSE_ENOUGH):
            break
        part = heapq.heappop(heap)[2]
        middle = tuple(((low + high) / 2).mid() for low, high in part)
        sample(middle)
        widest = max(range(len(part)), key=lambda index: (part[index][1] - part[index][0]).mid())
        for half in ((part[widest][0], middle[widest]), (middle[widest], part[widest][1])):
            heapq.heappush(heap, entry([*part[:widest], half, *part[widest + 1 :]]))
    upper = -heap[0][0]
    return Supremum(upper if upper.is_finite() else None, attained, where)
