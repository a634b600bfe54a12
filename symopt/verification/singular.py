"""The thorough search for a solution close by: Newton's method in ball arithmetic, at whatever precision it takes.

At a singular solution the Newton correction u(x) is close to a homogeneous function of the error, so Newton's method
on u itself is fast again. That is Schröder's method, here with u′ taken by differences along a few Krylov directions.

Where J is singular in only some directions, u is meaningful only on the valley floor where the regular equations
hold. So those are solved first, for as many unknowns: the reduction of Lyapunov and Schmidt.
"""

from __future__ import annotations

import math
from collections.abc import Iterator
from dataclasses import dataclass

import numpy as np
from flint import acb, arb

from symopt.arithmetic import balls, elimination
from symopt.arithmetic.balls import Balls
from symopt.verification import regular
from symopt.verification.enclosure import are_finite
from symopt.verification.system import Limit, System, difference, moved, with_zeros

_ROUGH_BITS = 24
"""Enough of a correction to compare its length with another's."""
_MAX_DIRECTIONS = 8
"""Each takes a Newton correction of its own, and few problems are singular in more."""
_MAX_STEPS = 80
_PATIENCE = 4
"""Steps in a row that may fail to shorten the correction."""
_UNPROMISING_WORK, _LEAST_STEPS, _PROMISE = 100_000, 2, 6
"""After a tenth of a second's operations and two steps, the search goes on only if it has gained six bits."""
_SAME_LENGTH = 0.02
"""Lengths whose logarithms differ by less than this, about 1%, are the same."""
_MULTIPLICITY_BITS = 12
"""The error is the multiplicity times the correction, so this allows for multiplicities in the thousands."""
_GROWTH = 5
"""The bits by which F must be larger a little way off than at the solution."""
_FAST = 4
"""A Newton step that gains this many bits needs no acceleration."""
_EVIDENCE = 20
"""The bits by which the corrections must be seen to shrink."""
_TINY_ROOT_DEPTH = 4
"""Toward a hole at the origin the search goes on to this many times its bits, since a tiny root may lie before it."""
_VALLEY_DEPTH = 12
"""The regular equations are solved to this many times the bits known, which serves multiplicities up to about that."""


@dataclass(frozen=True)
class _Sample:
    x: Balls
    correction: Balls
    length: float
    residual: float
    """log₂ of ‖F‖; `length` is that of the correction."""


class Refiner:
    """One search, for a solution to `bits` bits."""

    def __init__(self, system: System, bits: int) -> None:
        self._system = system
        self._bits = bits
        self._allowance = system.work + _UNPROMISING_WORK
        self._rank = system.model.size
        """The highest rank that J showed when it was last tried at every precision."""
        self._regular_part: list[tuple[int, int]] = []
        """The equations, each with an unknown, that are solved first."""

    def limit(self, x: Balls) -> Limit | None:
        """The solution or the hole, or `None` unless both the corrections and F are seen to shrink toward it."""
        system, bits = self._system, self._bits
        if self._is_on_plane(x):
            return None
        size = balls.magnitude(x)
        scale = size if size > -math.inf else 0.0
        current = self._sample(x, 64)
        if current is not None and current.residual == -math.inf:
            return Limit(x, -math.inf)
        if current is None or current.length <= scale - bits + 2 * _EVIDENCE:
            # Nothing could be seen to shrink from here, so step aside and see whether the way leads back.
            current = self._sample_beside(x, scale - max(bits - 4 * _EVIDENCE, 3 * _EVIDENCE))
        path: list[Balls] = []
        start, hole = current, None
        longest, shortest, idle = -math.inf, math.inf, 0
        while current is not None and idle < _PATIENCE and len(path) < _MAX_STEPS:
            longest = max(longest, current.length)
            if system.work > self._allowance and len(path) >= _LEAST_STEPS and current.length > longest - _PROMISE:
                break
            current = self._advance(current)
            if (
                current is not None
                and current.length <= balls.magnitude(current.x) - bits
                and not self._is_regular(current)
            ):
                current = self._on_valley_floor(current)
            if current is None:
                break
            size, error = balls.magnitude(current.x), current.length + _MULTIPLICITY_BITS
            if current.residual == -math.inf:
                return Limit(current.x, -math.inf, None, path)
            if current.length <= min(size - bits, longest - _EVIDENCE) and self._vanishes(current):
                point = with_zeros(current.x, error, x)
                return self._hole(point, error, error) or Limit(point, error, None, path)
            if max(size, current.length) <= min(0.0, scale) - bits and system.vanishes_at_origin(bits):
                return Limit(system.origin, -math.inf, None, path)
            is_fading = start is not None and current.residual <= start.residual - _EVIDENCE
            if is_fading and (distance := max(size, current.length)) <= min(0.0, scale) - bits:
                hole = self._hole(system.origin, -math.inf, distance)
                if hole and size <= _TINY_ROOT_DEPTH * -bits:
                    break
            path.append(current.x)
            shortest, idle = (current.length, 0) if current.length < shortest - _SAME_LENGTH else (shortest, idle + 1)
        return hole

    def _is_on_plane(self, x: Balls) -> bool:
        """Whether J is exactly zero all around the point, and F is not, so that no precision would give a step."""
        with balls.precision(128):
            box = self._system.box(x, balls.magnitude(x) - 100)
            outputs = self._system.evaluate(box, "residual", "jacobian")
        residual, entries = outputs[: len(x)], outputs[len(x) :]
        return all(entry == 0 for entry in entries) and any(not entry.contains(0) for entry in residual)

    def _hole(self, point: Balls, error: float, distance: float) -> Limit | None:
        """The point, if F is undefined there or jumps. It has been seen to fade up to this distance from it."""
        with balls.precision(self._bits + 128):
            is_defined = are_finite(list(self._system.at_solution(self._system.box(point, error))))
        is_hole = not is_defined or self._system.jumps_at(point, distance)
        return Limit(point, error, is_hole=True, is_jump=is_defined) if is_hole else None

    def _vanishes(self, current: _Sample) -> bool:
        """Whether F tends to zero with the corrections. These also shrink at a pole, or where a slope is infinite."""
        if self._is_regular(current):
            return True
        bits = self._bits
        # On a decaying tail, far enough out, the correction is tiny beside x but the same after every step.
        needed = int(min(_VALLEY_DEPTH * bits, max(bits, balls.magnitude(current.x) - current.length))) + 64
        if needed <= _VALLEY_DEPTH * bits // 2:
            following = self._sample(moved(current.x, current.correction, needed, -1), needed, needed)
            if following is not None and abs(following.length - current.length) < _SAME_LENGTH:
                return False
        with balls.precision(64):
            direction = self._system.direction() * balls.power_of_two(balls.magnitude(current.x) - bits + 64)
        sides = (self._system.log2_residual(moved(current.x, direction * side, 2 * bits), bits) for side in (1, -1))
        return any(residual >= current.residual + _GROWTH for residual in sides)

    def _is_regular(self, sample: _Sample) -> bool:
        radius = max(sample.length + 2, balls.magnitude(sample.x) - 100)
        return regular.linearization(self._system, sample.x, radius) is not None

    def _advance(self, current: _Sample) -> _Sample | None:
        plain = self._stepped(current, current.correction, 2)
        if plain is not None and plain.length <= current.length - _FAST and not self._regular_part:
            return plain
        if len(current.x) > 1:
            reduced = self._on_valley_floor(current)
            if reduced is None or reduced.length <= balls.magnitude(reduced.x) - self._bits:
                return reduced
            if reduced is not current:
                current, plain = reduced, self._stepped(reduced, reduced.correction, 2)
        for step in self._accelerated(current):
            faster = self._stepped(current, step, 4)
            # Schröder's method is drawn to poles as well, but only there does it lead against Newton's step.
            if faster is not None and faster.length < (plain or current).length and _agree(step, current.correction):
                return faster
        return plain

    def _stepped(self, current: _Sample, step: Balls, gain: int) -> _Sample | None:
        closeness = gain * self._closeness(current)
        x = moved(current.x, step, self._bits + 64, -1)
        return self._sample(x, closeness) or self._sample_beside(x, balls.magnitude(x) - self._bits - 16)

    def _closeness(self, sample: _Sample) -> int:
        """About how many bits of the point are right, counted against 1 for a point on its way to zero."""
        return int(min(self._bits, max(0.0, max(0.0, balls.magnitude(sample.x)) - sample.length)))

    def _on_valley_floor(self, sample: _Sample) -> _Sample | None:
        """The sample with the regular equations solved: those whose pivots keep their signs all around it."""
        with balls.precision(min(self._bits, 512)):
            radii = (
                abs(entry) * 2.0**-30 + 16 * abs(step) for entry, step in zip(sample.x, sample.correction, strict=True)
            )
            box = balls.array(
                balls.widened(entry, radius.abs_upper()) for entry, radius in zip(sample.x, radii, strict=True)
            )
            try:
                pivots = elimination.eliminate(self._system.dense(self._system.linearize(box)[1]), len(box))
            except ArithmeticError:
                pivots = []
        wanted = pivots if len(pivots) < len(box) else []
        is_unchanged, self._regular_part = wanted == self._regular_part, wanted
        return sample if is_unchanged or not wanted else self._sample(sample.x, self._closeness(sample))

    def _reduced(self, x: Balls, closeness: int) -> tuple[Balls, int]:
        """The point with the regular equations solved, and the precision that it takes to hold it."""
        if not self._regular_part:
            return x, 0
        rows, columns = (list(indices) for indices in zip(*self._regular_part, strict=True))
        depth = _VALLEY_DEPTH * (min(closeness, self._bits) + 16)
        goal, last = max(0.0, balls.magnitude(x)) - depth, math.inf
        with balls.precision(max(depth, self._bits) + 128):
            for _ in range(_MAX_STEPS):
                residual, entries = self._system.linearize(x)
                step = balls.midpoints(
                    elimination.solve(self._system.dense(entries)[np.ix_(rows, columns)], residual[rows])
                )
                x = x.copy()
                x[columns] = balls.midpoints(x[columns] - step)
                if (length := balls.magnitude(step)) <= goal / 2 - 32:
                    return x, depth + 128
                if not length < last:
                    break
                last = length
        raise ArithmeticError

    def _accelerated(self, current: _Sample) -> Iterator[Balls]:
        """The d with u′d = u, found by least squares on a growing Krylov space, and then a slightly shorter one."""
        # Differences over 2⁻ᵃ of the correction are right to a bits, if the corrections are right to 2a.
        closeness = self._closeness(current)
        accuracy = min(max(closeness, 32), self._bits // 2 + 16)
        working = self._bits + 4 * accuracy + 64

        def correction(x: Balls) -> Balls:
            x, needed = self._reduced(x, closeness + accuracy // 4)
            return self._correction(x, 2 * accuracy + 8, max(working, needed))[0]

        try:
            u = correction(current.x)
            directions, images = [u], []
            while True:
                spacing = balls.power_of_two(current.length - accuracy - balls.magnitude(directions[-1]))
                with balls.precision(working):
                    beside = moved(current.x, directions[-1] * spacing, working)
                    images.append(balls.midpoints((correction(beside) - u) / spacing))
                    weights, misfit = _fit(images, u)
                    step = balls.midpoints(np.array(directions, object).T @ weights)
                if misfit <= current.length - max(10, closeness // 2) or len(images) == min(
                    len(u) - len(self._regular_part), _MAX_DIRECTIONS
                ):
                    break
                directions.append(images[-1])
        except (ArithmeticError, ValueError):
            return
        yield step
        # A solution on the edge of the domain must be approached from inside.
        with balls.precision(working):
            shorter = step * (1 - arb(2) ** (8 - accuracy))
        yield shorter

    def _sample(self, x: Balls, closeness: int, least_bits: int = 0) -> _Sample | None:
        """The Newton correction at a point that has up to `closeness` bits right, to twice as many."""
        try:
            with balls.precision(64):
                if self._system.vanishes_exactly(x):
                    return _Sample(x, self._system.origin, -math.inf, -math.inf)
            x, needed = self._reduced(x, closeness)
            correction, residual = self._correction(
                x, _ROUGH_BITS, max(needed, least_bits, min(self._bits, 2 * closeness + 64) + 96)
            )
        except ArithmeticError:
            return None
        length, size = (
            max(balls.magnitude(part), balls.magnitude([entry.rad() for entry in part]))
            for part in (correction, residual)
        )
        return _Sample(x, correction, length, size) if length < math.inf else None

    def _sample_beside(self, x: Balls, log2_distance: float) -> _Sample | None:
        for side in (1, -1):
            with balls.precision(64):
                shift = self._system.direction() * balls.power_of_two(log2_distance) * side
            if sample := self._sample(moved(x, shift, self._bits + 128), self._bits):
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
            system.count(len(x) ** 3)
            try:
                return [elimination.solve(matrix, residual)]
            except ZeroDivisionError:
                solution, rank = elimination.solve_deficient(matrix, residual)
                if rank < self._rank and not balls.overlap_is_tie():
                    raise
                self._rank = rank
                return [solution]

        (correction,) = balls.accurately(compute, accuracy, start)
        return correction, residuals[-1]


def _conjugate(vector: Balls) -> Balls:
    return balls.array(entry.conjugate() if isinstance(entry, acb) else entry for entry in vector)


def _agree(a: Balls, b: Balls) -> bool:
    with balls.precision(64):
        return bool((_conjugate(a) @ b).real > 0)


def _fit(columns: list[Balls], target: Balls) -> tuple[Balls, float]:
    """Least-squares weights for the columns, and log₂ of what they leave of the target."""
    matrix, adjoint = np.array(columns, object).T, np.array(list(map(_conjugate, columns)), object)
    weights = balls.midpoints(elimination.solve(balls.midpoints(adjoint @ matrix), balls.midpoints(adjoint @ target)))
    return weights, difference(matrix @ weights, target)
