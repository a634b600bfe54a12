"""The one search by bisection of a box, and upper bounds on a function by means of it."""

from __future__ import annotations

import heapq
import itertools
import math
from collections.abc import Callable, Iterator, Sequence
from dataclasses import dataclass
from typing import TypeAlias

from flint import arb

from symopt.arithmetic import balls
from symopt.arithmetic.balls import Ball

Span: TypeAlias = tuple[Ball, Ball]
"""A closed interval with exact ends."""

_CLOSE_ENOUGH = 2.0**-24
"""A bound this close to a value that is attained has all the digits that are printed of it."""
_FIRST_SPLITS = 6
"""The first few splits may well make a bound exact, so nothing less will do before them."""
_LARGEST_BITS = 1000
"""A bound beyond float64's range is as good as none."""


@dataclass(frozen=True)
class Box:
    spans: Sequence[Span]
    depth: int = 0
    """How many splits have led to it."""

    @staticmethod
    def around(ends: Sequence[tuple[Ball, Ball]]) -> Box:
        return Box([(low.lower(), high.upper()) for low, high in ends])

    @property
    def balls(self) -> list[Ball]:
        return [low.union(high) for low, high in self.spans]

    @property
    def middle(self) -> list[Ball]:
        return [((low + high) / 2).mid() for low, high in self.spans]

    def lies_inside(self, other: Box) -> bool:
        return all(a < low and high < b for (low, high), (a, b) in zip(self.spans, other.spans, strict=True))


class BoxSearch:
    """Yields up to `limit` parts of a box, the least in `rank` first. The caller splits each that it cannot settle."""

    def __init__(self, box: Box, limit: int, rank: Callable[[Box], Ball | int] = lambda part: part.depth) -> None:
        self._limit, self._rank, self._ties = limit, rank, itertools.count()
        self._heap = [(rank(box), next(self._ties), box)]
        self.count = 0

    def __iter__(self) -> Iterator[Box]:
        while self._heap and self.count < self._limit:
            self.count += 1
            yield heapq.heappop(self._heap)[2]

    def split(self, part: Box, at: Ball | None = None) -> None:
        """Across each variable in turn, and in the middle unless told where."""
        axis = part.depth % len(part.spans)
        (low, high), cut = part.spans[axis], part.middle[axis] if at is None else at
        for span in ((low, cut), (cut, high)):
            half = Box([*part.spans[:axis], span, *part.spans[axis + 1 :]], part.depth + 1)
            heapq.heappush(self._heap, (self._rank(half), next(self._ties), half))

    @property
    def unvisited(self) -> list[Box]:
        return [part for _, _, part in self._heap]

    @property
    def least_rank(self) -> Ball | int:
        return self._heap[0][0]


def holds_throughout(test: Callable[[Box], bool], box: Box, limit: int, halvings: int = 30) -> bool:
    """Whether the box can be cut into parts that each pass the test, by halving each variable at most so often."""
    search = BoxSearch(box, limit, rank=lambda part: -part.depth)
    for part in search:
        if not test(part):
            if part.depth > halvings * len(box.spans):
                return False
            search.split(part)
    return not search.unvisited


@dataclass(frozen=True)
class Supremum:
    upper: Ball | None
    """`None` if no bound was found."""
    attained: Ball | None
    """A value that the function has at `where`."""
    where: Sequence[Ball]


def supremum(bound: Callable[[Box], Ball], box: Box, splits: int, enough: float = math.inf) -> Supremum:
    """`bound` gives a ball whose upper end bounds the function on a box, and which encloses it at a point.

    The search ends early once a value is found that is at least `enough`.
    """
    attained: Ball | None = None
    where = box.middle

    def rank(part: Box) -> Ball:
        value = bound(part)
        return -value.upper() if value.is_finite() and balls.log2(value.upper()) < _LARGEST_BITS else arb.neg_inf()

    def sample(point: list[Ball]) -> None:
        nonlocal attained, where
        value = bound(Box([(x, x) for x in point]))
        if value.is_finite() and (attained is None or value.lower() > attained.lower()):
            attained, where = value, point

    for side in (0, 1):
        sample([span[side] for span in box.spans])
    search = BoxSearch(box, splits, rank)
    upper = -arb(search.least_rank)
    for part in search:
        slack = _CLOSE_ENOUGH if search.count > _FIRST_SPLITS else 0
        if attained is not None and (attained >= enough or upper <= attained.upper() * (1 + slack)):
            break
        sample(part.middle)
        search.split(part)
        upper = -arb(search.least_rank)
    return Supremum(upper if upper.is_finite() else None, attained, where)
