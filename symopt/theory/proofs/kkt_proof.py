"""A proof, in ball arithmetic, that a KKT point exists close to a run's limit and is a strict local minimum.

Krawczyk's test encloses a stationary point of the active set's Lagrangian. On that enclosure the other constraints
hold and the multipliers have their signs, and H + σAᵀA is positive definite for some σ. So H is positive definite
where Ad = 0, which is the sufficient condition of second order.
"""

from __future__ import annotations

import itertools
from typing import NamedTuple

import numpy as np
from flint import arb, arb_mat, ctx

from symopt.arithmetic import balls
from symopt.arithmetic.balls import Ball, Balls
from symopt.compiler.program import LOWER, UPPER, Program
from symopt.verification import Kind
from symopt.verification.constrained import KKTLimit
from symopt.verification.hessian import kind_of
from symopt.verification.krawczyk import Krawczyk, NoProof, SmoothSystem, has_declared_signs

_POLISHING_STEPS = 2
_WEIGHTS = (0, 20, 60, 140)
"""log₂ of each σ that is tried, beside ‖H‖/‖a‖² for each row a."""


class KKTProof(NamedTuple):
    point: list[Ball]
    """Encloses the variables."""
    contraction: Ball
    kind: Kind
    is_strict: bool
    """Whether every active inequality has a positive multiplier."""


def prove(program: Program, limit: KKTLimit) -> KKTProof:
    """Raises `NoProof`."""
    if limit.lifted is not None:
        raise NoProof("The test needs smooth functions, and there may be a kink at the point.")
    if limit.multipliers is None or limit.inner is None:
        raise NoProof("The gradients of the active constraints are dependent, so there are no multipliers to enclose.")
    (rows, fixed), free, size = limit.held, program.free(limit.held), program.size
    unknowns, contraction = _enclosed(program, limit)
    x, multipliers = limit.point.copy(), balls.to_balls([0] * len(program.general))
    x[free], multipliers[list(rows)] = unknowns[: len(free)], unknowns[len(free) :]
    for place, side in fixed:
        x[place] = program.end_as_ball(place, side)
    whole, both = SmoothSystem(program.of_general), [*x, *multipliers]
    # Exactly on a kink a formula has a derivative of sorts, so smoothness is checked on a ball.
    hair = balls.power_of_two(limit.scale - ctx.prec)
    matrix = np.array(whole.jacobian([balls.widened(entry, hair) for entry in both]).tolist(), object)
    residual = whole.residual(both)
    _check_the_others(program, limit, x, residual[size:])
    pressures = [multipliers[row] for row in rows if not program.is_equality[row]]
    pressures += [-side * residual[place] for place, side in fixed if not program.is_pinned[place]]
    if not all(pressure >= 0 for pressure in pressures):
        raise NoProof("An active inequality has a multiplier that cannot be told from zero, so its sign is not proved.")
    if not has_declared_signs(program.problem.variables, ((entry, entry) for entry in x)):
        raise NoProof("The point was not shown to have the sign that its variable was declared to have.")
    binding = [size + row for row in rows if program.is_equality[row] or multipliers[row] > 0]
    loose = [place for place, side in fixed if not (program.is_pinned[place] or side * residual[place] < 0)]
    moving = sorted([*free, *loose])
    hessian, normals = matrix[np.ix_(moving, moving)], matrix[np.ix_(binding, moving)]
    is_strict = all(pressure > 0 for pressure in pressures) and limit.touching == limit.held
    if _is_positive_along(hessian, normals):
        return KKTProof(list(x), contraction, Kind.MINIMUM, is_strict)
    if not pressures and _is_positive_along(-hessian, normals):
        return KKTProof(list(x), contraction, Kind.MAXIMUM, is_strict)
    raise NoProof("The Hessian of the Lagrangian was not shown to be definite on the tangent space.")


def _enclosed(program: Program, limit: KKTLimit) -> tuple[Balls, Ball]:
    """The free variables and the multipliers held, and the contraction that proves them."""
    assert limit.inner is not None
    if not (point := list(limit.inner.point)):
        return limit.inner.point, arb(0)
    equations = SmoothSystem(program.lagrangian(limit.held))
    equations.matrix_name = "KKT matrix"
    for _ in range(_POLISHING_STEPS):
        point = Krawczyk(equations, point).improved
    test = Krawczyk(equations, point)
    box = [balls.widened(entry, test.reach) for entry in point]
    return balls.array(box), test.contraction(box)


def _check_the_others(program: Program, limit: KKTLimit, x: Balls, values: list[Ball]) -> None:
    """Each constraint that is not held must be seen to be slack, or to be met with no rounding at all."""
    require_within_bounds(program, list(x), program.free(limit.held))
    others = (row for row in range(len(values)) if row not in limit.held.rows)
    if not all(values[row] == 0 or (values[row] < 0 and not program.is_equality[row]) for row in others):
        raise NoProof(
            "A constraint is active as far as can be seen, but is not needed to hold the point in place, "
            "so it is not proved to be met."
        )


def require_within_bounds(program: Program, x: list[Ball], places: list[int] | None = None) -> None:
    for place, side in itertools.product(range(len(x)) if places is None else places, (LOWER, UPPER)):
        if program.end(place, side) is not None and not side * (x[place] - program.end_as_ball(place, side)) <= 0:
            raise NoProof("The solution is on a bound as far as can be seen, so it is not proved to be within it.")


def _is_positive_along(hessian: Balls, normals: Balls) -> bool:
    if not len(hessian):
        return True
    level = balls.magnitude(hessian.flat)
    rows = [row * balls.power_of_two(-balls.magnitude(row)) for row in normals]
    squares = sum((np.outer(row, row) for row in rows), 0 * hessian) * balls.power_of_two(
        level if level > -np.inf else 0
    )
    return any(kind_of(arb_mat((hessian + squares * 2**power).tolist())) is Kind.MINIMUM for power in _WEIGHTS)
