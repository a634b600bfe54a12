"""The matrix I − ηH by which one step of Newton's method multiplies the error."""

from __future__ import annotations

import numpy as np
from flint import arb, arb_mat

from symopt.arithmetic import balls
from symopt.arithmetic.balls import Ball, Balls
from symopt.verification.krawczyk import NoProof, SmoothSystem

_NODES = 16
_MAX_PANELS = 64


def factor_norm(equations: SmoothSystem, x: Balls, solution: Balls, step: Ball) -> Ball | None:
    """‖I − ηH‖₂, where H is the inverse Hessian at x times the mean Hessian on the way from the solution to x."""
    size, offset = len(x), x - solution
    try:
        gradient, hessian = equations.residual(x), equations.jacobian(x)
        if size == 1:
            return abs(1 - step * gradient[0] / (offset[0] * hessian[0, 0]))
        mean = _mean_hessian(equations, solution, offset, gradient)
        if mean is None:
            return None
        rest = balls.midpoints(balls.array(hessian.solve(hessian - step * mean).entries()))
    except (NoProof, ZeroDivisionError):
        return None
    scale = balls.power_of_two(balls.magnitude(rest))
    return (
        scale if scale.is_zero() else scale * float(np.linalg.norm((rest / scale).astype(float).reshape(size, -1), 2))
    )


def _mean_hessian(equations: SmoothSystem, solution: Balls, offset: Balls, gradient: list[Ball]) -> arb_mat | None:
    """By Gauss's rule, on as many panels as it takes for the mean Hessian times the offset to give the gradient."""
    rule = [arb.legendre_p_root(_NODES, index, weight=True) for index in range(_NODES)]
    panels = 1
    while panels <= _MAX_PANELS:
        mean = arb_mat(len(offset), len(offset))
        for panel in range(panels):
            for node, weight in rule:
                mean += equations.jacobian(solution + offset * ((2 * panel + 1 + node) / (2 * panels))) * weight
        mean /= 2 * panels
        misfit = balls.array((mean * arb_mat(len(offset), 1, list(offset))).entries()) - balls.array(gradient)
        if balls.magnitude(balls.midpoints(misfit)) <= balls.magnitude(gradient) - 40:
            return mean
        panels *= 4
    return None
