"""Points within the bounds, in float64 and in a run's arithmetic, and the ending where there are none."""

from __future__ import annotations

from typing import TYPE_CHECKING

import numpy as np

from symopt.arithmetic import Vector, balls
from symopt.compiler import constants
from symopt.compiler.program import LOWER, UPPER, Program
from symopt.methods.status import Breakdown, Status
from symopt.verification.constrained import infeasibility

if TYPE_CHECKING:
    from symopt.methods.oracle import Oracle


def in_floats(x: Vector) -> Vector:
    return x if x.dtype == float else balls.to_balls(x).astype(float)


def from_floats(f: Oracle, x: Vector) -> Vector:
    return x if f.arithmetic.dtype is float else clipped(f, balls.to_balls(x.tolist()))


def clipped(f: Oracle, x: Vector) -> Vector:
    """The nearest point within the bounds, in the run's arithmetic."""
    program, arithmetic = Program.of(f.problem), f.arithmetic
    if arithmetic.dtype is float:
        return program.clipped(x)
    x = x.copy()
    for place, side in program.outside(balls.to_balls(x)):
        x[place] = arithmetic.settle(constants.convert(program.end(place, side), arithmetic, "bound"))
    return x


def inside(f: Oracle, x: Vector) -> Vector:
    """The start moved into the bounds, and off them if the problem is undefined there, as log x is at 0."""
    program, x = Program.of(f.problem), clipped(f, x)
    if f.is_defined(x):
        return x
    moved = from_floats(f, off_the_bounds(program, in_floats(x)))
    return moved if f.is_defined(moved) else x


def off_the_bounds(program: Program, x: Vector) -> Vector:
    margin = np.minimum(by_size(program, x), program.upper - program.lower) / 100
    return x + margin * (LOWER * (x >= program.upper) + UPPER * (x <= program.lower))


def by_size(program: Program, x: Vector) -> Vector:
    """Each variable's own size. One that is about zero takes that of its bounds, or of the others."""
    sizes, widths = np.abs(x), program.upper - program.lower
    usual = sizes.max() or 1.0
    if sizes.min() > 1e-7 * usual:
        return sizes
    spare = np.where((widths > 0) & (widths < 1e3 * usual), widths, usual)
    return np.where(sizes > 1e-10 * spare, sizes, spare)


def require_room(program: Program, x: Vector) -> None:
    if program.is_empty:
        raise infeasible(program, x)


def infeasible(program: Program, x: Vector) -> Breakdown:
    if why := infeasibility.proof(program, x):
        return Breakdown(Status.INFEASIBLE, f"the problem is proved infeasible, since {why}", "Relax a constraint.")
    reason = "no feasible point was found, but it is not proved that there is none; the search ended at x = {x}"
    return Breakdown(Status.INFEASIBLE, reason, "Try another start, or relax a constraint.")
