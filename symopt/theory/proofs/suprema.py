"""Rigorous upper bounds on a function over a box, by branch and bound."""

from __future__ import annotations

import heapq
import itertools
import math
from collections.abc import Callable, Sequence
from dataclasses import dataclass

from flint import arb

from symopt.arithmetic import balls
from symopt.arithmetic.balls import Ball
from symopt.theory.proofs.ranges import Span

_CLOSE_ENOUGH = 2.0**-24
_FIRST_SPLITS = 6
_LARGEST_BITS = 1000


@dataclass(frozen=True)
class Supremum:
    upper: Ball | None
    """`None` if no bound was found."""
    attained: Ball | None
    """A value that the function has at `where`."""
    where: tuple[Ball, ...]


def supremum(
    bound: Callable[[Sequence[Span]], Ball], box: Sequence[Span], splits: int, enough: float = math.inf
) -> Supremum:
    """`bound` gives a ball whose upper end bounds the function on a box, and which encloses it at a point.

    The search ends early once a value is found that is at least `enough`.
    """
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
    for split in range(splits):
        upper = -heap[0][0]
        # The first few splits may well make the bound exact, so nothing less will do before them.
        slack = _CLOSE_ENOUGH if split >= _FIRST_SPLITS else 0
        if attained is not None and (attained >= enough or upper <= attained.upper() * (1 + slack)):
            break
        part = heapq.heappop(heap)[2]
        middle = tuple(((low + high) / 2).mid() for low, high in part)
        sample(middle)
        widest = max(range(len(part)), key=lambda index: (part[index][1] - part[index][0]).mid())
        for half in ((part[widest][0], middle[widest]), (middle[widest], part[widest][1])):
            heapq.heappush(heap, entry([*part[:widest], half, *part[widest + 1 :]]))
    upper = -heap[0][0]
    return Supremum(upper if upper.is_finite() else None, attained, where)
