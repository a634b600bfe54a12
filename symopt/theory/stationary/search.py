"""Stationary points in a box: Newton's method from many starts, then a proof with balls that none is missing."""

from __future__ import annotations

import collections
import math
from dataclasses import dataclass
from typing import Any, TypeAlias

import numpy as np
from flint import arb, arb_mat

from symopt.arithmetic import balls
from symopt.arithmetic.balls import Balls
from symopt.compiler import ball_functions
from symopt.compiler.model import Model
from symopt.problems import Objective, calculus
from symopt.theory.stationary.classification import is_smooth, refined
from symopt.theory.stationary.given import Box, float_ends
from symopt.theory.stationary.values import Place, Point
from symopt.verification.system import System

Array: TypeAlias = np.ndarray[Any, Any]

_STARTS = 1500
_NEWTON_STEPS = 120
_SAME_POINT = 1e-7
_SINGULAR = 1e-7
_MOST_POINTS = 400
_MOST_SINGULAR_POINTS = 24
_PROOF_WORK = 1_500_000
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

    def evaluate(self, part: str, points: Array) -> Array:
        return self._model.kernel(part).in_float64(False).on_batch(list(points.T.copy()), len(points)).T

    def hessians(self, points: Array) -> Array:
        pattern = self._model.pattern("jacobian")
        matrices = np.zeros((len(points), *pattern.shape))
        matrices[:, pattern.rows, pattern.columns] = self.evaluate("jacobian", points)
        return matrices

    def newton(self, points: Array, longest: float) -> tuple[Array, Array]:
        """Where each start ends, and whether it came to rest. The pseudo-inverse leads onto curves of solutions."""
        points, rests, moving = points.copy(), np.zeros(len(points), bool), np.arange(len(points))
        with np.errstate(all="ignore"):
            for _ in range(_NEWTON_STEPS):
                gradients, hessians = self.evaluate("residual", points[moving]), self.hessians(points[moving])
                usable = np.isfinite(gradients).all(axis=1) & np.isfinite(hessians).all(axis=(1, 2))
                moving, gradients, hessians = moving[usable], gradients[usable], hessians[usable]
                if not len(moving):
                    break
                steps = (np.linalg.pinv(hessians, 1e-13, hermitian=True) @ gradients[..., None])[..., 0]
                left = np.abs((hessians @ steps[..., None])[..., 0] - gradients).max(axis=1)
                lengths, sizes = np.abs(steps).max(axis=1), np.abs(points[moving]).max(axis=1)
                points[moving] -= steps * np.minimum(1, longest / (lengths + 1e-300))[:, None]
                scale = np.abs(hessians).max(axis=(1, 2)) * (sizes + longest)
                rests[moving] = (lengths <= _SAME_POINT * (sizes + longest)) & (left <= 1e-10 * scale)
                moving = moving[(lengths > 1e-14 * (sizes + longest)) & (sizes < 1e300)]
        return points, rests & np.isfinite(self.evaluate("value", points)[:, 0])


def spread(count: int, size: int) -> Array:
    """Points that fill the unit cube evenly: multiples of square roots of primes, modulo 1."""
    primes = [k for k in range(2, 8 * size + 8) if all(k % d for d in range(2, math.isqrt(k) + 1))][:size]
    return np.asarray((0.5 + np.outer(np.arange(count), np.sqrt(primes))) % 1)


def search(objective: Objective, box: Box) -> Found:
    floats, (low, high) = Floats(objective), float_ends(box)
    width, size = high - low, len(box)
    count = max(8, _STARTS // max(1, size * size // 16))
    ends, rests = floats.newton(low + width * spread(count, size), width.max() / 8)
    ends = ends[rests & ((low - width / 64 <= ends) & (ends <= high + width / 64)).all(axis=1)]
    ends = _distinct(ends, width * _SAME_POINT)
    curvatures, directions = np.linalg.eigh(np.nan_to_num(floats.hessians(ends), posinf=0, neginf=0))
    typical = np.abs(np.nan_to_num(floats.hessians(ends + width / 1000), posinf=0, neginf=0)).max(axis=(1, 2))
    flat = np.abs(curvatures) <= 1e3 * _SINGULAR * typical[:, None]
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
    proof = _Proof(objective, low, high)
    for start in [*ends[~is_singular][:_MOST_POINTS], *lone]:
        proof.add(start)
    is_complete = not curves and proof.covers_the_box(floats)
    return Found(proof.points, curves, is_complete)


def _distinct(points: Array, tolerance: Array) -> Array:
    kept = []
    while len(points):
        kept.append(points[0])
        points = points[(np.abs(points - points[0]) > tolerance).any(axis=1)]
    return np.array(kept).reshape(-1, len(tolerance))


def _continues(floats: Floats, points: Array, directions: Array, distance: float) -> Array:
    """Whether other stationary points lie just where a curve through each point would put them."""
    result = np.ones(len(points), bool)
    for length in (distance, distance / 3):
        starts = points + length * directions
        ends, rests = floats.newton(starts, length)
        result &= rests & (np.linalg.norm(ends - starts, axis=1) < length / 4)
    return result


def _one_for_each_level(
    objective: Objective, floats: Floats, points: Array, dimensions: Array
) -> list[tuple[Point, int]]:
    levels, curves = floats.evaluate("value", points)[:, 0], []
    tolerance = 1e-9 * np.abs(levels).max(initial=1e-9)
    for (level,) in _distinct(levels[:, None], np.array([tolerance]))[:_MOST_SINGULAR_POINTS]:
        members = np.flatnonzero(np.abs(levels - level) <= tolerance)
        for index in members[np.argsort(np.linalg.norm(points[members], axis=1))][[0, len(members) // 2, -1]]:
            point = refined(objective, balls.to_balls(points[index].tolist()))
            if point is not None and is_smooth(objective, point):
                curves.append((point, int(np.median(dimensions[members]))))
                break
    return curves


class _Proof:
    """Bisects the box until each part has no stationary point, or lies where a known one is the only one."""

    def __init__(self, objective: Objective, low: Array, high: Array) -> None:
        self._objective, self._system = objective, System(Model.of(objective), is_complex=False)
        self._low, self._high = np.nextafter(low, -np.inf), np.nextafter(high, np.inf)
        self._centres, self._radii = np.zeros((0, len(low))), np.zeros((0, len(low)))
        self.points: list[Point] = []

    def add(self, start: Array) -> None:
        if self._is_near_a_known_point(start, start):
            return
        point = refined(self._objective, balls.to_balls(start.tolist()))
        if point is None or not is_smooth(self._objective, point):
            return
        with balls.precision(_BITS):
            centre = np.array(list(map(float, Place(self._objective.variables, point).enclosure())))
            if self._is_near_a_known_point(centre, centre) or (self._centres == centre).all(axis=1).any():
                return
            radii = ((self._high - self._low) / 2**halvings for halvings in range(3, 40))
            radius = next((radius for radius in radii if self._is_injective(centre, 1.01 * radius)), 0 * centre)
        self.points.append(point)
        self._centres, self._radii = np.vstack([self._centres, centre]), np.vstack([self._radii, radius])

    def _is_near_a_known_point(self, low: Array, high: Array) -> bool:
        return bool(((self._centres - self._radii < low) & (high < self._centres + self._radii)).all(axis=1).any())

    def _linearized(self, centre: Array, radius: Array) -> tuple[Balls, arb_mat, arb_mat] | None:
        """The box, an inverse C of the Hessian at its centre, and I − C·Hessian over the box."""
        system, box = self._system, balls.array(map(arb, centre.tolist(), radius.tolist()))
        try:
            hessian = system.dense(system.linearize(box)[1])
            middle = system.dense(system.linearize(balls.to_balls(centre.tolist()))[1]).astype(float)
            inverse = np.linalg.inv(middle)
        except (ArithmeticError, np.linalg.LinAlgError):
            return None
        if not np.isfinite(inverse).all():
            return None
        preconditioner = arb_mat(inverse.tolist())
        return box, preconditioner, arb_mat(np.eye(len(box)).tolist()) - preconditioner * arb_mat(hessian.tolist())

    def _is_injective(self, centre: Array, radius: Array) -> bool:
        found = self._linearized(centre, radius)
        if found is None:
            return False
        bounds = np.array([[float(entry.abs_upper()) for entry in row] for row in found[2].tolist()])
        return bool(np.isfinite(bounds).all() and np.abs(np.linalg.eigvals(bounds)).max() < 0.9)

    def _is_empty(self, centre: Array, radius: Array) -> bool:
        """By the gradient's enclosure, or by Krawczyk's operator missing the box."""
        box = balls.array(map(arb, centre.tolist(), radius.tolist()))
        if any(entry.is_finite() and not entry.contains(0) for entry in self._system.evaluate(box, "residual")):
            return True
        found = self._linearized(centre, radius)
        if found is None:
            return False
        _, preconditioner, defect = found
        gradient = self._system.evaluate(balls.to_balls(centre.tolist()), "residual")
        offsets = [arb(0, entry) for entry in radius.tolist()]
        image = defect * arb_mat(len(box), 1, offsets) - preconditioner * arb_mat(len(box), 1, gradient.tolist())
        return any(a.is_finite() and not a.overlaps(b) for a, b in zip(image.entries(), offsets, strict=True))

    def covers_the_box(self, floats: Floats) -> bool:
        model, width = self._system.model, self._high - self._low
        if not self._has_rigorous_enclosures():
            return False
        cost = len(model.kernel("residual", "jacobian").tape.body.instructions) + 60 + 8 * model.size**2
        pending = collections.deque([(self._low, self._high, 0)])
        for _ in range(_PROOF_WORK // cost):
            if not pending:
                return True
            low, high, depth = pending.popleft()
            centre = low / 2 + high / 2
            with balls.precision(_BITS):
                radius = np.nextafter(np.maximum(high - centre, centre - low), np.inf)
                if self._is_near_a_known_point(low, high) or self._is_empty(centre, radius):
                    continue
            if depth > 48 * model.size:
                return False
            if depth in (12 * model.size, 24 * model.size) and len(self.points) < _MOST_POINTS and len(pending) < 64:
                # So small a box that is still open may hold a point that no start led to.
                (end,), (rests,) = floats.newton(centre[None], radius.max())
                if rests:
                    self.add(end)
            axis = ((high - low) / width).argmax() == np.arange(len(low))
            pending += [(low, np.where(axis, centre, high), depth + 1), (np.where(axis, centre, low), high, depth + 1)]
        return not pending

    def _has_rigorous_enclosures(self) -> bool:
        return calculus.is_analytic([self._objective.expr]) and is_rigorous(self._system.model)


def is_rigorous(model: Model) -> bool:
    """Whether every function in the derivatives has true enclosures."""
    instructions = model.kernel("residual", "jacobian", "value").tape.body.instructions
    return all(ball_functions.is_rigorous(instruction[0]) for instruction in instructions)
