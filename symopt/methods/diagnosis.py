"""Why a method came to a stop. Each cause is named only if a test in ball arithmetic shows it."""

from __future__ import annotations

import math
import sys
from typing import TYPE_CHECKING

from symopt.arithmetic import Float64, Vector, balls
from symopt.arithmetic.balls import Balls
from symopt.arithmetic.decimals import brief
from symopt.methods.status import Breakdown, Status

if TYPE_CHECKING:
    from symopt.methods.oracle import Oracle

_BITS = 2500
"""Enough to follow a ray 2²⁰⁰ steps out, and to square what is found there."""
_SMALLEST_FLOAT = math.log2(sys.float_info.min)
_NEAR, _NEARER = -20, -36
"""log₂ of two distances from a point, relative to its size, at which a function is compared with itself."""
_MOST_PROBED = 12
"""Along how many of the axes a kink or an edge is looked for."""


def _log2_size(f: Oracle, part: str, x: Balls) -> float:
    with balls.precision(_BITS):
        return balls.magnitude(balls.midpoints(f.locator.system.evaluate(x, part)))


def _sides(f: Oracle, x: Vector, axis: int, log2_distance: float) -> list[Balls]:
    with balls.precision(_BITS):
        point = f.locator.exactly(x)
        offset = 0 * point
        offset[axis] = balls.power_of_two(max(_NEAR, balls.log2(point[axis])) + log2_distance)
        return [point - offset, point + offset]


def underflow(f: Oracle, x: Vector) -> Breakdown | None:
    """Whether what the method steers by is not zero, yet too small for float64."""
    if not isinstance(f.arithmetic, Float64):
        return None
    point, nouns = f.locator.exactly(x), f.problem.nouns
    for part, noun in (("residual", nouns.residual), ("jacobian", f"the {nouns.matrix}")):
        if -math.inf < _log2_size(f, part, point) < _SMALLEST_FLOAT:
            reason = f"{noun} underflows at x = {{x}}: it is not zero, but too small for float64 to steer by"
            return Breakdown(Status.STALLED, reason, "Start elsewhere, rescale the problem, or use digits=.")
    return None


def _is_discontinuous(f: Oracle, part: str, x: Vector, axis: int) -> bool:
    """Where a function is continuous, its change across the point shrinks with the distance."""
    with balls.precision(_BITS):
        wide, narrow = (
            balls.magnitude(f.locator.system.evaluate(above, part) - f.locator.system.evaluate(below, part))
            for below, above in (_sides(f, x, axis, distance) for distance in (_NEAR, _NEARER))
        )
    return narrow > wide - 1 > -math.inf


def why_no_descent(f: Oracle, x: Vector) -> Breakdown | None:
    if f.arithmetic.is_complex:
        return None
    if cause := underflow(f, x):
        return cause
    system, nouns = f.locator.system, f.problem.nouns
    stuck = "no step was found from x = {x} that lowers {merit}"
    for axis in range(min(len(x), _MOST_PROBED)):
        with balls.precision(_BITS):
            if not all(system.is_defined(side) for side in _sides(f, x, axis, _NEARER)):
                return Breakdown(Status.STALLED, f"{stuck}, and the point is at the edge of the domain")
        parts = ("value", "residual") if f.problem.has_objective else ("residual", "jacobian")
        for part, flaw in zip(parts, ("a jump or a pole", "a kink"), strict=True):
            if _is_discontinuous(f, part, x, axis):
                return Breakdown(Status.STALLED, f"{stuck}, and {nouns.function} has {flaw} there")
    return None


def why_no_root_in_bracket(f: Oracle, x: Vector) -> Breakdown | None:
    if cause := underflow(f, x):
        return cause
    with balls.precision(_BITS):
        below, above = (f.locator.system.evaluate(side, "residual")[0] for side in _sides(f, x, 0, _NEARER))
        wide, narrow = (max(_log2_size(f, "residual", side) for side in _sides(f, x, 0, d)) for d in (_NEAR, _NEARER))
        if not (below * above < 0 and narrow > wide - 1):
            return None
    reason = "the sign changes at x = {x}, but the values do not tend to zero: this is a pole or a jump, not a root"
    return Breakdown(Status.SINGULAR, reason, "Choose another bracket.")


def falling(f: Oracle, x: Vector, step: Vector) -> Breakdown:
    """For iterates that run off downhill."""
    with balls.precision(_BITS):
        here = brief([balls.to_mpmath(f.locator.system.evaluate(f.locator.exactly(x), "value")[0], 64)])
    reason = f"the iterates diverge while {f.problem.nouns.function} falls, to {here} at x = {{x}}"
    return without_minimum(f, x, step) or Breakdown(Status.DIVERGED, reason)


def without_minimum(f: Oracle, x: Vector, step: Vector) -> Breakdown | None:
    """What the objective does far along the line of a step, if it falls without end or towards a level."""
    with balls.precision(_BITS):
        start, along = f.locator.exactly(x), f.locator.exactly(step)
        here, near, middle, far = (
            f.locator.system.evaluate(start + along * reach, "value")[0] for reach in (0, 1, 2**100, 2**200)
        )
        # As much is lost far out as nearer in by −log x, but not by exp(−x).
        if not f.problem.has_residuals and middle - far > (near - middle) / 2 > 0:
            reason = (
                f"{f.problem.nouns.function} appears to be unbounded below: "
                "it keeps falling as the iterates diverge from x = {x}"
            )
        elif near < here and middle < near and not far > middle and abs(middle - far) < (here - far) / 2**20:
            level = brief([balls.to_mpmath(far if abs(far) > (here - far) / 2**20 else 0 * far.mid(), 64)])
            reason = (
                f"the iterates diverge from x = {{x}}, along a line on which {f.problem.nouns.function} falls towards "
                f"about {level}; its infimum on that line is not attained"
            )
        else:
            return None
    return Breakdown(Status.DIVERGED, reason)
