"""What kind of stationary point a solution of ∇f = 0 is."""

from __future__ import annotations

import itertools
from collections.abc import Iterator
from dataclasses import dataclass

import numpy as np

from symopt.arithmetic import Float64, Matrix, balls, elimination
from symopt.arithmetic.balls import Balls
from symopt.verification.hessian import Kind
from symopt.verification.system import DENSE_LIMIT, Limit, System, moved

_PROBE_BITS = (24, 16, 10)
"""Probes lie 2⁻²⁴ of the point's size away, and further only where the difference is too small to see."""
_RANDOM_PROBES = 12
_VALLEY_CORRECTIONS = 4


@dataclass(frozen=True)
class Shape:
    kind: Kind
    lower: Balls | None = None
    """A point close by where f is lower."""
    is_smooth: bool = True


def shape_at(system: System, limit: Limit, bits: int) -> Shape:
    """The Hessian decides where it can. Where it cannot, a lower point close by still rules out a minimum."""
    regular = None if limit.jacobian is None else _regular_kind(limit.jacobian)
    if regular is Kind.MINIMUM or len(limit.point) > DENSE_LIMIT:
        return Shape(regular or Kind.DEGENERATE)
    working = 2 * bits + 512
    with balls.precision(working):
        try:
            _, entries = system.linearize(system.box(limit.point, max(limit.error + 8, limit.scale - working + 64)))
            signs, is_smooth = elimination.inertia(system.dense(entries)), True
        except ArithmeticError:
            axes = [balls.to_balls(row.tolist()) for row in np.eye(len(limit.point))]
            signs, is_smooth = elimination.Inertia([], [], axes), False
        if not signs.negative and not signs.flat:
            return Shape(regular or Kind.MINIMUM)
        lower, rises = _probe(system, limit, signs, working)
    if regular is not None:
        return Shape(regular, lower)
    if lower is None and not signs.negative:
        return Shape(Kind.DEGENERATE, None, is_smooth)
    return Shape(Kind.SADDLE if rises or signs.positive else Kind.MAXIMUM, lower, is_smooth)


def _regular_kind(hessian: Matrix) -> Kind:
    floats = Float64()
    for sign, kind in ((1, Kind.MINIMUM), (-1, Kind.MAXIMUM)):
        if floats.is_positive_definite(sign * hessian):
            return kind
    return Kind.SADDLE


def _probe(system: System, limit: Limit, signs: elimination.Inertia, bits: int) -> tuple[Balls | None, bool]:
    """The lowest probe that lies below the point, and whether any lies above it."""
    # The point itself is only known to within its error, and so is f there.
    centre = system.evaluate(limit.point, "value")[0]
    slope = balls.magnitude(system.evaluate(limit.point, "residual"))
    if slope + limit.error > -np.inf:
        centre = balls.widened(centre, balls.power_of_two(slope + limit.error + 8))
    lowest, lower, rises = centre, None, False
    for direction in _directions(signs):
        for distance in _PROBE_BITS:
            length = balls.power_of_two(limit.scale - distance - balls.magnitude(direction))
            probe = _into_valley(system, moved(limit.point, direction * length, bits), signs, bits)
            value = system.evaluate(probe, "value")[0]
            if value < lowest:
                lowest, lower = value, probe
            rises = rises or value > centre
            if not value.overlaps(centre):
                break
    return lower, rises


def _directions(signs: elimination.Inertia) -> Iterator[Balls]:
    doubtful = [*signs.negative[:1], *signs.flat]
    mixed = []
    if len(signs.flat) > 1:
        weights = np.random.default_rng(0).standard_normal((_RANDOM_PROBES, len(signs.flat)))
        mixed = [balls.to_balls(row.tolist()) @ np.array(signs.flat, object) for row in weights]
        mixed += [a + b * sign for a, b in itertools.combinations(signs.flat[:6], 2) for sign in (1, -1)]
    for direction in (*doubtful, *mixed):
        yield from (direction, -direction)


def _into_valley(system: System, x: Balls, signs: elimination.Inertia, bits: int) -> Balls:
    """Minimize along the directions of positive curvature, since the way down may bend, as on (y − x²)(y − 2x²)."""
    basis, curvatures = np.array(signs.positive, object), balls.array(signs.curvatures)
    for _ in range(_VALLEY_CORRECTIONS if signs.positive else 0):
        slopes = balls.midpoints(basis @ system.evaluate(x, "residual"))
        if not -np.inf < balls.magnitude(slopes) < np.inf:
            break
        x = moved(x, -(slopes / curvatures) @ basis, bits)
    return x
