"""The last few iterates of a run, and what their pattern says: a cycle, a blow-up or a drift."""

from __future__ import annotations

import itertools
import math
from collections import deque
from typing import NamedTuple

from symopt.arithmetic import Arithmetic, Vector, balls
from symopt.verification.system import System

_LENGTH = 36
_DRIFT_STEPS = 7
_NEAR_AHEAD = 24
_LOOK_AHEAD = (*range(64), *range(64, 256, 8), 384, 512, 1024, 2048)


class Visit(NamedTuple):
    x: Vector
    size: float
    length: float
    """log₂ of the step that led here; `size` is log₂ of the norm."""


class Trail:
    def __init__(self, arithmetic: Arithmetic, start: Vector) -> None:
        self._arithmetic = arithmetic
        self.last = Visit(start, arithmetic.magnitude(start), math.inf)
        self._visits = deque([self.last], _LENGTH)
        self.first_size = max(0.0, self.last.size)
        self.unit = min(0.0, self.last.size)
        """log₂ of the size that a solution at zero is measured against: 1, unless every iterate was smaller."""

    def add(self, visit: Visit) -> None:
        self._visits.append(visit)
        self.last = visit
        if self.unit < 0:
            self.unit = max(self.unit, min(0.0, visit.size))

    def cycle(self, repeats: int) -> list[Vector] | None:
        """The points of a cycle, if the last `repeats` iterates each return to within rounding of an earlier one."""
        visits, arithmetic, last = self._visits, self._arithmetic, self.last
        # Rounding pushes a run off a repelling cycle, so an exact return would be missed.
        closeness = -math.inf if arithmetic.is_exact else last.length - arithmetic.bits + 10
        for period in range(2, min(len(visits) - repeats, _LENGTH - 4) + 1):
            earlier = visits[-1 - period].size
            if earlier != last.size and abs(earlier - last.size) > 1e-6 and earlier > closeness + 24:
                continue
            if all(
                arithmetic.magnitude(visits[-k].x - visits[-k - period].x) <= closeness for k in range(1, repeats + 1)
            ):
                return [visits[k - period - 1].x for k in range(period)]
        return None

    def has_steps(self, steps: int) -> bool:
        return len(self._visits) > steps

    def earlier(self, steps: int) -> Vector:
        return self._visits[-1 - steps].x

    def has_grown(self, steps: int) -> bool:
        sizes = [visit.size for visit in self._visits][-steps - 1 :]
        return len(sizes) > steps and all(a < b for a, b in itertools.pairwise(sizes))

    def has_leapt(self) -> bool:
        """Whether the last iterate is far larger than 1 and than those before it."""
        earlier = [visit.size for visit in self._visits][:-1]
        return bool(earlier) and self.last.size >= max(0.0, *earlier) + 4

    def keeps_direction(self, steps: int) -> bool:
        """Whether the last steps add up, rather than swing or turn."""
        recent = list(self._visits)[-steps - 1 :]
        longest = max(visit.length for visit in recent[1:])
        if longest == -math.inf:
            return False
        travelled = longest + math.log2(sum(2 ** (visit.length - longest) for visit in recent[1:]))
        is_monotonic = all(
            self._arithmetic.magnitude(c.x - a.x) >= max(b.length, c.length)
            for a, b, c in zip(recent, recent[1:], recent[2:], strict=False)
        )
        return is_monotonic and self._arithmetic.magnitude(recent[-1].x - recent[0].x) >= travelled - 0.2

    def is_leaving(self, system: System) -> bool:
        """Whether the iterates swing ever wider, or move steadily on with no solution ahead."""
        if not self.has_steps(_DRIFT_STEPS):
            return False
        gain = self.last.length - self._visits[-_DRIFT_STEPS].length
        if not self.keeps_direction(_DRIFT_STEPS):
            return gain > 0.1 and self.has_grown(_DRIFT_STEPS) and self.last.length >= self.last.size
        return gain > -1 and self.sees_nothing_ahead(system)

    def sees_nothing_ahead(self, system: System) -> bool:
        """Whether F neither turns round nor rises out of a dip, at any distance along the last step."""
        with balls.precision(self._arithmetic.bits + 512 if self._arithmetic.bits < 2000 else 2500):
            x = balls.midpoints(balls.to_balls(self.last.x))
            step = balls.midpoints(x - balls.to_balls(self.earlier(1)))
            here = balls.midpoints(system.evaluate(x, "residual"))
            against = step if system.model.task.has_objective else here
            if system.is_complex:
                against = balls.array(entry.conjugate() for entry in against)
            slope, first = (here @ against).real, balls.magnitude(here)
            # F also grows ahead of a run that is only crawling along a bent valley, unless the run is rolling
            # downhill or being pushed away.
            if system.model.task.has_objective:
                may_grow = bool(slope < 0)
            else:
                before = balls.magnitude(system.evaluate(balls.to_balls(self.earlier(3)), "residual"))
                may_grow = first > before and self.last.length > self._visits[-3].length
            least = first
            for exponent in _LOOK_AHEAD:
                if not system.admits(x + step * 2**exponent):
                    return False
                there = system.evaluate(x + step * 2**exponent, "residual")
                if exponent < _NEAR_AHEAD and not all(entry.mid().is_finite() for entry in there):
                    # The run is heading for an edge of the domain.
                    return False
                size = balls.magnitude(balls.midpoints(there))
                is_clear = size > -math.inf and not all(entry.contains(0) for entry in there)
                if (there @ against).real * slope < 0 or (
                    is_clear and size > least + 1 and (least < first - 1 or not may_grow)
                ):
                    return False
                least = min(least, size) if is_clear else least
        return True
