"""The thorough search for a solution close by: Newton's method in ball arithmetic, at whatever precision it takes.

At a singular solution the Newton correction u(x) is close to a homogeneous function of the error, so Newton's method
on u itself is fast again. That is Schröder's method, here with u′ taken by differences along a few Krylov directions.
"""

from __future__ import annotations

import math
from collections.abc import Iterator
from dataclasses import dataclass

import numpy as np
from flint import arb

from symopt.arithmetic import balls, elimination
from symopt.arithmetic.balls import Balls
from symopt.checking.system import Limit, System, difference, moved, with_zeros

_ROUGH_BITS = 24
_MAX_DIRECTIONS = 8
_MAX_STEPS = 80
_PATIENCE = 4
_FAST = 4
"""A Newton step that gains this many bits needs no acceleration."""


@dataclass(frozen=True)
class _Sample:
    x: Balls
    correction: Balls
    length: float
    residual: float


class Refiner:
    def __init__(self, system: System, bits: int) -> None:
        self._system = system
        self._bits = bits
        self._multiplicity = 1

    def limit(self, x: Balls) -> Limit | None:
        """The solution to `bits` bits, or `None` unless both the corrections and F are seen to shrink toward it."""
        system, bits = self._system, self._bits
        size = balls.magnitude(x)
        unit = min(0.0, size) if size > -math.inf else 0.0
        current = self._sample(x, math.inf)
        if current is not None and current.residual == -math.inf:
            return Limit(x, -math.inf)
        if current is None or current.length <= size - bits:
            # Nothing could be seen to shrink from here, so step aside and see whether the way leads back.
            current = self._sample_beside(x, (size if size > -math.inf else 0.0) - bits * 3 // 4)
        path: list[Balls] = []
        best, idle = math.inf, 0
        while current is not None and idle < _PATIENCE and len(path) < _MAX_STEPS:
            previous, current = current, self._advance(current)
            if current is None:
                break
            size = balls.magnitude(current.x)
            shrinks = current.residual <= previous.residual - 1 and current.length < previous.length
            if current.residual == -math.inf or (shrinks and current.length <= size - bits):
                error = current.length + math.log2(self._multiplicity) + 4
                return Limit(with_zeros(current.x, error), error, None, path)
            if shrinks and size <= unit - bits and system.vanishes_at_origin(bits):
                return Limit(system.origin, -math.inf, None, path)
            path.append(current.x)
            best, idle = (current.length, 0) if current.length < best - 0.02 else (best, idle + 1)
        return None

    def _advance(self, current: _Sample) -> _Sample | None:
        closeness = self._closeness(current)
        plain = self._sample(moved(current.x, -current.correction, self._bits + 64), 2 * closeness)
        if plain is not None and plain.length <= current.length - _FAST and plain.residual < current.residual:
            return plain
        for step in self._accelerated(current, closeness):
            x = moved(current.x, -step, self._bits + 64)
            faster = self._sample(x, math.inf) or self._sample_beside(x, balls.magnitude(x) - self._bits - 16)
            # Schröder's method is drawn to poles as well, where F grows.
            if (
                faster is not None
                and faster.residual <= current.residual - 1
                and faster.length < (plain or current).length
            ):
                self._multiplicity = max(1, round(2 ** min(20.0, balls.magnitude(step) - current.length)))
                return faster
        return plain

    def _closeness(self, sample: _Sample) -> int:
        """About how many bits of the point are right, counted against 1 for a point on its way to zero."""
        return int(min(self._bits, max(0.0, max(0.0, balls.magnitude(sample.x)) - sample.length)))

    def _accelerated(self, current: _Sample, closeness: int) -> Iterator[Balls]:
        """The d with u′d = u, found by least squares on a growing Krylov space, and then a slightly shorter one."""
        # Differences over 2⁻ᵃ of the correction are right to a bits, if the corrections are right to 2a.
        accuracy = min(max(closeness, 32), self._bits // 2 + 16)
        working = self._bits + 4 * accuracy + 64
        try:
            u = self._correction(current.x, 2 * accuracy + 8, working)[0]
            directions, images = [u], []
            while True:
                spacing = balls.power_of_two(current.length - accuracy - balls.magnitude(directions[-1]))
                with balls.precision(working):
                    beside = moved(current.x, directions[-1] * spacing, working)
                    images.append(
                        balls.midpoints((self._correction(beside, 2 * accuracy + 8, working)[0] - u) / spacing)
                    )
                    weights, misfit = _fit(images, u)
                    step = balls.midpoints(np.array(directions, object).T @ weights)
                if misfit <= current.length - max(10, closeness // 2) or len(images) == min(len(u), _MAX_DIRECTIONS):
                    break
                directions.append(images[-1])
        except (ArithmeticError, ValueError):
            return
        yield step
        # A solution on the edge of the domain must be approached from inside.
        with balls.precision(working):
            shorter = step * (1 - arb(2) ** (8 - accuracy))
        yield shorter

    def _sample(self, x: Balls, closeness: float) -> _Sample | None:
        """The Newton correction at a point that has about `closeness` bits right, to twice as many."""
        wanted = int(min(self._bits, 2 * closeness + 64))
        try:
            with balls.precision(64):
                if self._system.vanishes_exactly(x):
                    return _Sample(x, self._system.origin, -math.inf, -math.inf)
            correction, residual = self._correction(x, _ROUGH_BITS, wanted + 96)
        except ArithmeticError:
            return None
        if all(entry == 0 for entry in residual):
            return _Sample(x, correction, -math.inf, -math.inf)
        length = max(balls.magnitude(correction), balls.magnitude([entry.rad() for entry in correction]))
        size = max(balls.magnitude(residual), balls.magnitude([entry.rad() for entry in residual]))
        return _Sample(x, correction, length, size) if math.isfinite(length) else None

    def _sample_beside(self, x: Balls, log2_distance: float) -> _Sample | None:
        offset = balls.to_balls(np.random.default_rng(0).uniform(0.5, 1, len(x)).tolist())
        for side in (1, -1):
            with balls.precision(64):
                shift = offset * balls.power_of_two(log2_distance) * side
            if sample := self._sample(moved(x, shift, self._bits + 128), math.inf):
                return sample
        return None

    def _correction(self, x: Balls, accuracy: int, start: int) -> tuple[Balls, Balls]:
        """J⁻¹F and F. A matrix that no precision shows to be regular is taken at its apparent rank."""
        system, residuals = self._system, []

        def compute() -> list[Balls]:
            residual, entries = system.linearize(x)
            residuals.append(residual)
            if all(entry == 0 for entry in residual):
                return [residual]
            matrix = system.dense(entries)
            try:
                return [elimination.solve(matrix, residual)]
            except ZeroDivisionError:
                if not balls.overlap_is_tie():
                    raise
                return [elimination.solve_deficient(matrix, residual)]

        (correction,) = balls.accurately(compute, accuracy, start)
        return correction, residuals[-1]


def _fit(columns: list[Balls], target: Balls) -> tuple[Balls, float]:
    """Least-squares weights for the columns, and log₂ of what they leave of the target."""
    matrix = np.array(columns, object).T
    adjoint = np.array(
        [[entry.conjugate() if hasattr(entry, "conjugate") else entry for entry in c] for c in columns], object
    )
    weights = balls.midpoints(elimination.solve(balls.midpoints(adjoint @ matrix), balls.midpoints(adjoint @ target)))
    return weights, difference(matrix @ weights, target)
