"""Stationary points in a box: Newton's method from many starts, then a proof with balls that none is missing."""

from __future__ import annotations

import contextlib
import math
from dataclasses import dataclass

import numpy as np

from symopt.arithmetic import Vector, balls
from symopt.compiler.model import Model
from symopt.problems import Objective, calculus
from symopt.theory.stationary.first_order import inertia_at, is_smooth, refined
from symopt.theory.stationary.given import Box, float_ends
from symopt.theory.stationary.place import Place, Point
from symopt.verification import boxes
from symopt.verification.isolation import Isolation
from symopt.verification.krawczyk import NoProof, SmoothSystem

_STARTS = 1500
_NEWTON_STEPS = 120
_SAME_POINT = 1e-7
"""About the square root of float64's precision, which is how well Newton's method finds a double root."""
_FLAT = 1e-4
"""A curvature this small beside those nearby counts as zero."""
_SINGULAR, _AT_REST = 1e-13, 1e-14
"""Singular values and steps of such a relative size are float64's rounding."""
_CONSISTENT = 1e-10
"""A short step that leaves more of the gradient is short because the Hessian is singular, and has found nothing."""
_SAME_LEVEL = 1e-9
"""The objective is constant along a curve of stationary points, so its value tells the curves apart."""
_MOST_POINTS = 400
_MOST_SINGULAR_POINTS = 24
_BITS = 96


@dataclass(frozen=True)
class Found:
    points: list[Point]
    curves: list[tuple[Point, int]]
    """One point for each level at which the stationary points are not isolated, and their dimension there."""
    is_complete: bool


class Floats:
    """The objective on many points at once, one in each row."""

    def __init__(self, objective: Objective) -> None:
        self._model = Model.of(objective)

    def evaluate(self, part: str, points: Vector) -> Vector:
        return self._model.kernel(part).in_float64(False).on_batch(list(points.T.copy()), len(points)).T

    def hessians(self, points: Vector) -> Vector:
        pattern = self._model.pattern("jacobian")
        matrices = np.zeros((len(points), *pattern.shape))
        matrices[:, pattern.rows, pattern.columns] = self.evaluate("jacobian", points)
        return matrices

    def newton(self, points: Vector, longest: float) -> tuple[Vector, Vector]:
        """Where each start ends, and whether it came to rest. The pseudo-inverse leads onto curves of solutions."""
        points, rests, moving = points.copy(), np.zeros(len(points), bool), np.arange(len(points))
        with np.errstate(all="ignore"):
            for _ in range(_NEWTON_STEPS):
                gradients, hessians = self.evaluate("residual", points[moving]), self.hessians(points[moving])
                usable = np.isfinite(gradients).all(axis=1) & np.isfinite(hessians).all(axis=(1, 2))
                moving, gradients, hessians = moving[usable], gradients[usable], hessians[usable]
                if not len(moving):
                    break
                steps = (np.linalg.pinv(hessians, _SINGULAR, hermitian=True) @ gradients[..., None])[..., 0]
                left = np.abs((hessians @ steps[..., None])[..., 0] - gradients).max(axis=1)
                lengths, sizes = np.abs(steps).max(axis=1), np.abs(points[moving]).max(axis=1)
                points[moving] -= steps * np.minimum(1, longest / (lengths + 1e-300))[:, None]
                scale = np.abs(hessians).max(axis=(1, 2)) * (sizes + longest)
                rests[moving] = (lengths <= _SAME_POINT * (sizes + longest)) & (left <= _CONSISTENT * scale)
                moving = moving[(lengths > _AT_REST * (sizes + longest)) & (sizes < 1e300)]
        return points, rests & np.isfinite(self.evaluate("value", points)[:, 0])


def spread(count: int, size: int) -> Vector:
    """Points that fill the unit cube evenly: multiples of square roots of primes, modulo 1."""
    primes = [k for k in range(2, 8 * size + 8) if all(k % d for d in range(2, math.isqrt(k) + 1))][:size]
    return np.asarray((0.5 + np.outer(np.arange(count), np.sqrt(primes))) % 1)


def search(objective: Objective, box: Box, *, is_proof_wanted: bool = True) -> Found:
    floats, (low, high) = Floats(objective), float_ends(box)
    width, size = high - low, len(box)
    count = max(8, _STARTS // max(1, size * size // 16))
    ends, rests = floats.newton(low + width * spread(count, size), width.max() / 8)
    ends = ends[rests & ((low - width / 64 <= ends) & (ends <= high + width / 64)).all(axis=1)]
    ends = _distinct(ends, width * _SAME_POINT)
    curvatures, directions = np.linalg.eigh(np.nan_to_num(floats.hessians(ends), posinf=0, neginf=0))
    typical = np.abs(np.nan_to_num(floats.hessians(ends + width / 1000), posinf=0, neginf=0)).max(axis=(1, 2))
    flat = np.abs(curvatures) <= _FLAT * typical[:, None]
    is_singular = flat.any(axis=1)
    on_curve = np.zeros(len(ends), bool)
    if is_singular.any():
        along = directions[np.arange(len(ends)), :, np.abs(curvatures).argmin(axis=1)]
        on_curve[is_singular] = _continues(floats, ends[is_singular], along[is_singular], width.min() / 500)
    inside = ((low <= ends) & (ends <= high)).all(axis=1)
    curves = _one_for_each_level(objective, floats, ends[on_curve & inside], flat[on_curve & inside].sum(axis=1))
    # The test for a curve fails close to its end, so a point beside one is taken to be on it.
    lone = [
        point
        for point in _distinct(ends[is_singular & ~on_curve], width * 1e-3)
        if not (curves and (np.abs(ends[on_curve] - point) <= width / 100).all(axis=1).any())
    ][:_MOST_SINGULAR_POINTS]
    proof = _Proof(objective, floats, low, high)
    for start in [*ends[~is_singular][:_MOST_POINTS], *lone]:
        proof.add(start)
    is_complete = is_proof_wanted and not curves and proof.covers_the_box()
    return Found(proof.points, curves, is_complete)


def _distinct(points: Vector, tolerance: Vector) -> Vector:
    kept = []
    while len(points):
        kept.append(points[0])
        points = points[(np.abs(points - points[0]) > tolerance).any(axis=1)]
    return np.array(kept).reshape(-1, len(tolerance))


def _continues(floats: Floats, points: Vector, directions: Vector, distance: float) -> Vector:
    """Whether other stationary points lie just where a curve through each point would put them."""
    result = np.ones(len(points), bool)
    for length in (distance, distance / 3):
        starts = points + length * directions
        ends, rests = floats.newton(starts, length)
        result &= rests & (np.linalg.norm(ends - starts, axis=1) < length / 4)
    return result


def _one_for_each_level(
    objective: Objective, floats: Floats, points: Vector, dimensions: Vector
) -> list[tuple[Point, int]]:
    levels, curves = floats.evaluate("value", points)[:, 0], []
    tolerance = _SAME_LEVEL * np.abs(levels).max(initial=_SAME_LEVEL)
    for (level,) in _distinct(levels[:, None], np.array([tolerance]))[:_MOST_SINGULAR_POINTS]:
        members = np.flatnonzero(np.abs(levels - level) <= tolerance)
        for index in members[np.argsort(np.linalg.norm(points[members], axis=1))][[0, len(members) // 2, -1]]:
            point = refined(objective, balls.to_balls(points[index].tolist()))
            if point is None or not is_smooth(objective, point):
                continue
            # Where isolated points crowd together, as those of sin(1/x) do, floats take them for a curve.
            if inertia_at(objective, Place(objective.variables, point), _BITS).flat:
                curves.append((point, int(np.median(dimensions[members]))))
                break
    return curves


class _Proof:
    """The points found so far, each with the box in which it is the only one."""

    def __init__(self, objective: Objective, floats: Floats, low: Vector, high: Vector) -> None:
        self._objective, self._floats = objective, floats
        self._centres: set[tuple[float, ...]] = set()
        self._isolation: Isolation | None = None
        self.points: list[Point] = []
        with contextlib.suppress(NoProof), balls.precision(_BITS):
            whole = _box(np.nextafter(low, -np.inf), np.nextafter(high, np.inf))
            self._isolation = Isolation(SmoothSystem(Model.of(objective)), whole)

    def add(self, start: Vector) -> None:
        if self._is_claimed(start):
            return
        point = refined(self._objective, balls.to_balls(start.tolist()))
        if point is None or not is_smooth(self._objective, point):
            return
        with balls.precision(_BITS):
            enclosure = Place(self._objective.variables, point).enclosure()
            centre = enclosure.astype(float)
            if self._is_claimed(centre) or tuple(centre) in self._centres:
                return
            if self._isolation is not None:
                self._isolation.claim(list(enclosure))
        self.points.append(point)
        self._centres.add(tuple(centre))

    def _is_claimed(self, point: Vector) -> bool:
        return self._isolation is not None and self._isolation.is_claimed(_box(point, point))

    def _look_in(self, part: boxes.Box) -> None:
        radius = max(float(entry.rad()) for entry in part.balls)
        (end,), (rests,) = self._floats.newton(np.array([part.middle], float), radius)
        if rests and len(self.points) < _MOST_POINTS:
            self.add(end)

    def covers_the_box(self) -> bool:
        if self._isolation is None or not calculus.is_analytic([self._objective.expr]):
            return False
        with balls.precision(_BITS):
            return self._isolation.is_complete(self._look_in)


def _box(low: Vector, high: Vector) -> boxes.Box:
    return boxes.Box(list(zip(balls.to_balls(low.tolist()), balls.to_balls(high.tolist()), strict=True)))
