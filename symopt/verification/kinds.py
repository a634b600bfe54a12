"""What kind of stationary point a run's limit is, and where to go from one that is no minimum."""

from __future__ import annotations

import functools
import math
from collections.abc import Iterable
from dataclasses import dataclass

from flint import ctx

from symopt.arithmetic import Float64, Matrix, balls, elimination
from symopt.arithmetic.balls import Balls
from symopt.verification import monotony
from symopt.verification.hessian import Kind
from symopt.verification.neighbourhood import Valley, behaviour_in
from symopt.verification.newton_polygon import Path, Point
from symopt.verification.system import DENSE_LIMIT, Limit, System, difference, moved

_SPARE_BITS = 512
"""Along a flat direction f changes by a high power of a small distance."""
_MARGIN = 8
"""A limit's error is an estimate, and is given this many bits of room."""
_ROUNDING_BITS = 64
"""What the evaluation of a long formula may lose."""
_NEAREST = 24
"""A lower point is best 2⁻²⁴ of the point's size away: close, but far enough for float64 to tell the two apart."""
_CUSP_NEAREST = 4
"""Close to the point a cusp is too narrow for a method to follow, so a run is put further down it."""
_HALVINGS = (*range(_NEAREST, 1, -2), 32, 48, 64, 128, 256)
"""The parameters 2⁻ᵏ at which a path is tried."""


@dataclass(frozen=True)
class Shape:
    kind: Kind
    lower: Balls | None = None
    """A point close by where f is lower."""
    is_smooth: bool = True
    is_settled: bool = True
    """If not, `SADDLE` says only that f is lower close by, and `DEGENERATE` that no such point was found."""
    is_at_edge: bool = False

    @property
    def is_minimum(self) -> bool:
        return self.is_settled and self.kind in (Kind.MINIMUM, Kind.DEGENERATE)


def working_bits(bits: int) -> int:
    return 2 * bits + _SPARE_BITS


def radius_of(limit: Limit) -> float:
    """log₂ of the radius of balls that hold the solution, at the current precision."""
    return float(max(limit.error + _MARGIN, limit.scale - ctx.prec + _ROUNDING_BITS))


def shape_at(system: System, limit: Limit, bits: int) -> Shape:
    """The Hessian decides where it can, and otherwise the way that f is built, or its Taylor series."""
    regular = None if limit.jacobian is None else _regular_kind(limit.jacobian)
    if regular is Kind.MINIMUM or len(limit.point) > DENSE_LIMIT:
        return Shape(regular or Kind.DEGENERATE, is_settled=regular is not None)
    with balls.precision(working_bits(bits)):
        radius = radius_of(limit)
        try:
            hessian = system.dense(system.linearize(system.box(limit.point, radius))[1])
        except ArithmeticError:
            hessian = None
        if hessian is not None and elimination.is_positive_definite(hessian, lambda matrix: matrix):
            return Shape(Kind.MINIMUM)
        # Directions of different multiplicities can hide each other's errors, by up to half the digits.
        point = system.box(limit.point, radius if regular else (radius + limit.scale) / 2)
        shape = functools.partial(Shape, is_smooth=hessian is not None)
        if not regular and monotony.kept_sign(system.model.kernel("value").on_balls, list(point)) == 1:
            return shape(Kind.DEGENERATE)
        found = behaviour_in(valley := Valley(system, point))
        if found.keeps == 1:
            return shape(Kind.DEGENERATE)
        descent = _Descent(system, limit, bits)
        # Plain values are the last resort, where the formula is too long for a series or has none.
        lower = (
            descent.along(found.paths[-1], _NEAREST if -1 in valley.steep_paths else _CUSP_NEAREST)
            if -1 in found.paths
            else descent.lowest(valley.probes(balls.power_of_two(limit.scale - _NEAREST)))
        )
    if found.keeps == -1:
        return shape(Kind.MAXIMUM, lower)
    if regular is None and lower is None and -1 not in found.paths:
        return shape(Kind.DEGENERATE, is_settled=False)
    return shape(regular or Kind.SADDLE, lower, is_settled=bool(regular or 1 in found.paths))


def _regular_kind(hessian: Matrix) -> Kind:
    floats = Float64()
    for sign, kind in ((1, Kind.MINIMUM), (-1, Kind.MAXIMUM)):
        if floats.is_positive_definite(sign * hessian):
            return kind
    return Kind.SADDLE


class _Descent:
    """Finds points that the run's arithmetic can hold, and where f is certainly lower than at the limit."""

    def __init__(self, system: System, limit: Limit, bits: int) -> None:
        self._system, self._limit, self._bits = system, limit, bits
        # The point itself is only known to within its error, and so is f there.
        self._level = system.evaluate(limit.point, "value")[0]
        slope = balls.magnitude(system.evaluate(limit.point, "residual"))
        if slope + limit.error > -math.inf:
            self._level = balls.widened(self._level, balls.power_of_two(slope + limit.error + _MARGIN))

    def lowest(self, points: Iterable[Point]) -> Balls | None:
        lowest, level = None, self._level
        for point in points:
            rounded = moved(balls.midpoints(balls.array(point)), self._system.origin, self._bits)
            if (value := self._system.evaluate(rounded, "value")[0]) < level:
                lowest, level = rounded, value
        return lowest

    def along(self, path: Path, nearest: int) -> Balls | None:
        """The first lower point at least 2^−nearest of the limit's size away, or else one that is nearer."""
        limit, too_near = self._limit, None
        for halvings in _HALVINGS:
            lower = self.lowest(path(side * balls.power_of_two(limit.scale - halvings)) for side in (1, -1))
            if lower is not None and (distance := difference(lower, limit.point)) < limit.scale - 1:
                if distance >= limit.scale - nearest - 2:
                    return lower
                too_near = lower if too_near is None or halvings < _NEAREST else too_near
        return too_near
