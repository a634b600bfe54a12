"""The quick check for a regular solution close by, with all its linear algebra in float64.

If J hardly varies on a small box and the Newton correction stays inside it, the box holds exactly one solution.
A pole, a kink, a decaying tail and a multiple root all fail this, because J is far from constant around them.
"""

from __future__ import annotations

import math
from collections.abc import Callable
from dataclasses import dataclass

import numpy as np

from symopt.arithmetic import Float64, Matrix, Vector, balls, sparse
from symopt.arithmetic.balls import Balls
from symopt.verification.system import Limit, System, moved, with_zeros

BOX_BITS = 46
"""The box has a radius of 2⁻⁴⁶ of the point's norm: a few roundings wide."""
_MAX_VARIATION = 0.25
"""Well below the 1 that a contraction needs, since the bound is computed in floats."""
_MAX_APPROACHES = 8
"""Newton's method doubles the digits, so these lead from one right bit to all of float64's."""
_MAX_REFINEMENTS = 6
_SPARE_BITS = 384
"""Room for what the refinements gain, and for terms of F that cancel."""
_LEAST_GAIN = 3
"""A step that gains fewer bits than this is heading for a multiple root, or for none."""
_COLLAPSE = 20
"""A point that loses this many bits of its size in one step may be heading for the origin."""
_UNEXPLAINED = 20
"""The bits by which F may seem to vary more than J says, merely because balls overestimate."""


@dataclass(frozen=True)
class Linearization:
    """J on a box."""

    matrix: Matrix
    solve: Callable[[Vector], Vector]
    variation: float
    """A bound on ‖I − J⁻¹J(y)‖ for y in the box; for a sparse J, an estimate."""
    may_jump: bool = False
    """Whether F varies far more than J accounts for, as across a branch cut, which J does not show."""


def linearization(system: System, x: Balls, log2_radius: float) -> Linearization | None:
    """`None` unless J is regular and nearly constant on the box around `x`."""
    floats, pattern = Float64(system.is_complex), system.model.pattern("jacobian")
    try:
        with balls.precision(160), np.errstate(all="ignore"):
            residual, entries = system.linearize(system.box(x, log2_radius))
            middle = floats.vector([floats.dtype(entry) for entry in entries])
            radii = np.array([float(entry.rad()) for entry in entries]) + np.abs(middle) * 2.0**-52
        if not floats.is_finite(radii):
            return None
        matrix = pattern.assemble(floats, middle)
        spread = np.bincount(pattern.rows, radii, len(x))
        if sparse.is_sparse(matrix):
            solve = sparse.factorize(matrix)
            signs = np.random.default_rng(0).choice([-1.0, 1.0], len(x))
            variation = max(
                np.abs(solve(spread * trial).astype(floats.dtype)).max()
                for trial in (floats.dtype(1), signs.astype(floats.dtype))
            )
        else:
            inverse = np.linalg.inv(matrix)
            solve, variation = inverse.dot, (np.abs(inverse) @ spread).max()
    except (ArithmeticError, np.linalg.LinAlgError):
        return None
    if not variation <= _MAX_VARIATION:
        return None
    if system.model.problem.has_objective:
        return Linearization(matrix, solve, variation)
    explained = np.bincount(pattern.rows, np.abs(middle), len(x)) * 2.0 ** min(log2_radius + _UNEXPLAINED, 0)
    return Linearization(matrix, solve, variation, bool(([float(entry.rad()) for entry in residual] > explained).any()))


def regular_limit(system: System, x: Balls, bits: int) -> Limit | None:
    """The regular solution that a few Newton steps from `x` reach, if they contract fast from the first."""
    working = bits + _SPARE_BITS
    size = previous = balls.magnitude(x)
    last_length = math.inf
    with np.errstate(all="ignore"):
        for _ in range(_MAX_APPROACHES):
            radius = (size if size > -math.inf else min(previous, 0.0) if previous > -math.inf else -bits) - BOX_BITS
            local = linearization(system, x, radius)
            if local is None:
                return None
            step, length, noise = _correction(system, x, local, working)
            if max(length, noise) <= radius - 1:
                limit = _refined(system, x, local, (step, length, noise), bits)
                error = max(limit.error, radius - bits)
                return None if local.may_jump and system.jumps_at(limit.point, error) else limit
            if not length <= last_length - _LEAST_GAIN:
                return None
            x, last_length, previous = moved(x, step, working), length, size
            size = balls.magnitude(x)
            if size <= previous - _COLLAPSE and system.vanishes_at_origin(bits):
                x, size = system.origin, -math.inf
    return None


def _correction(system: System, x: Balls, local: Linearization, bits: int) -> tuple[Balls, float, float]:
    """−J⁻¹F(x), with log₂ of its length and of its uncertainty."""
    with balls.precision(bits):
        residual = system.evaluate(x, "residual")
        bounds = balls.array(entry.rad() for entry in residual)
        size = max(balls.magnitude(residual), balls.magnitude(bounds))
        if not math.isfinite(size):
            return system.origin, size, size
        # F may lie far outside float64's range, so only its direction goes through the solve.
        unit, kind = balls.power_of_two(size), complex if system.is_complex else float
        step, noise = (local.solve(np.array([kind(e) for e in vector / unit])) for vector in (residual, bounds))
        floats = Float64(system.is_complex)
        scale = math.ceil(size)
        return balls.to_balls(step.tolist()) * -unit, floats.magnitude(step) + scale, floats.magnitude(noise) + scale


def _refined(system: System, x: Balls, local: Linearization, first: tuple[Balls, float, float], bits: int) -> Limit:
    """Iterative refinement, until every component is known to `bits` or has long stayed within the error of zero."""
    (step, length, noise), start = first, x
    gain = math.log2(2 * local.variation + 2.0**-50) + math.log2(len(x)) / 2
    for remaining in reversed(range(_MAX_REFINEMENTS)):
        x = moved(x, step, bits + _SPARE_BITS)
        error = max(length + gain, noise + 2)
        # A float64 solve gains at most some fifty bits, so far more are left to Newton's method proper.
        is_hopeless = error - 53 * remaining > balls.magnitude(x) - bits > -math.inf
        if error <= min(map(balls.log2, x)) - bits - 8 or length <= noise or not remaining or is_hopeless:
            break
        step, length, noise = _correction(system, x, local, bits + _SPARE_BITS)
    cleared = with_zeros(x, error, start)
    if all(entry == 0 for entry in cleared) and system.vanishes_at_origin(bits):
        error = -math.inf
    return Limit(cleared, error, local.matrix)
