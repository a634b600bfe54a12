"""The proof that a square system has no other solutions in a box than those that are known."""

from __future__ import annotations

import contextlib
from collections import Counter
from collections.abc import Callable, Iterator, Sequence

from symopt.arithmetic.balls import Ball
from symopt.verification.boxes import Box, BoxSearch
from symopt.verification.krawczyk import Krawczyk, NoProof, SmoothSystem

_WORK = 1_500_000
"""Operations on balls for one proof: a few seconds."""
_HALVINGS = range(3, 40)
"""The sizes tried for the box in which a solution is the only one."""
_DEEPEST = 48
"""Halvings of each variable, which leave a box a few floats wide."""
_LOOK_AT = (12, 24)
"""A box that is still open after so many halvings may hold a solution that is not known yet."""
_MOST_LOOKS = 256
"""More open boxes than this lie along a curve or a pole, where looking does not help."""


class Isolation:
    """Bisects the box until each part has no solution, or lies where a known one is the only one."""

    def __init__(self, system: SmoothSystem, box: Box, is_outside: Callable[[Box], bool] | None = None) -> None:
        self._system, self._box, self._is_outside = system, box, is_outside
        self.boxes = 0
        self._claimed: list[Box] = []

    def is_claimed(self, part: Box) -> bool:
        return any(map(part.lies_inside, self._claimed))

    def claim(self, solution: Sequence[Ball]) -> Box | None:
        """Set aside a box around a solution, if there is one that holds no other."""
        with contextlib.suppress(NoProof):
            test = Krawczyk(self._system, [entry.mid() for entry in solution])
            for halvings in _HALVINGS:
                radii = [(high - low) / 2**halvings for low, high in self._box.spans]
                region = Box.around([(x - radius, x + radius) for x, radius in zip(solution, radii, strict=True)])
                with contextlib.suppress(NoProof):
                    test.uniqueness(region.balls)
                    self._claimed.append(region)
                    return region
        return None

    def is_complete(self, look_in: Callable[[Box], None]) -> bool:
        """`look_in` is shown small boxes that stay open, and may claim what it finds there."""
        return not any(self._left_open(BoxSearch(self._box, _WORK // self._system.cost), look_in, _LOOK_AT))

    def open_parts(self, look_in: Callable[[Box], None], limit: int, look_at: Sequence[int]) -> tuple[list[Box], bool]:
        """The parts that may hold further solutions, and whether `limit` boxes were too few to examine them all."""
        parts = list(self._left_open(search := BoxSearch(self._box, limit), look_in, look_at))
        self.boxes = search.count
        return [part for part in parts if not self.is_claimed(part)], bool(search.unvisited)

    def _left_open(self, search: BoxSearch, look_in: Callable[[Box], None], look_at: Sequence[int]) -> Iterator[Box]:
        size, looks = len(self._box.spans), Counter[int]()
        for part in search:
            if self.is_claimed(part) or (self._is_outside and self._is_outside(part)) or self._is_empty(part):
                continue
            if part.depth > _DEEPEST * size:
                yield part
                continue
            looks[part.depth] += 1
            if part.depth / size in look_at and looks[part.depth] <= _MOST_LOOKS:
                look_in(part)
            search.split(part)
        yield from search.unvisited

    def _is_empty(self, part: Box) -> bool:
        try:
            box = part.balls
            return self._system.excludes(box) or Krawczyk(self._system, part.middle).excludes(box)
        except NoProof:
            return False
