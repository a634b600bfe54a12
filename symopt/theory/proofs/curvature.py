"""Rigorous constants of an objective near a minimum: its least curvature μ, and how fast the Hessian changes, M."""

from __future__ import annotations

from collections.abc import Sequence

import numpy as np
import sympy as sp
from flint import arb, arb_mat, ctx, fmpq, fmpq_mat

from symopt import display
from symopt.algebra.polynomials import to_fmpq
from symopt.arithmetic import balls, elimination
from symopt.arithmetic.balls import Ball
from symopt.compiler import derivatives
from symopt.compiler.model import Model
from symopt.problems import Problem
from symopt.verification.boxes import Box, supremum
from symopt.verification.enclosure import Enclosure, are_finite
from symopt.verification.krawczyk import has_declared_signs

_WORK = 60_000
"""Operations that one bound on M may take while the radius is sought."""
FINAL_EFFORT = 8
"""The last bound gets so many times more."""
_MAX_SPLITS = 40
_MAX_RESCALINGS = 60
_BISECTIONS = 12
_LARGEST_RADIUS = 2**40


def least_eigenvalue(hessian: arb_mat, exact: sp.MatrixBase | None) -> fmpq | None:
    """A positive decimal μ with H ≽ μI, for a Hessian in a matrix of balls. `exact` is its closed form, if known."""
    entries = np.array(hessian.tolist(), object)
    size = len(entries)
    estimate = np.linalg.eigvalsh(entries.astype(float))
    # Floats lose the small eigenvalues of an ill-conditioned matrix.
    is_clear = np.isfinite(estimate).all() and estimate[0] > 1e-7 * estimate[-1]
    least = arb(estimate[0]) if is_clear else elimination.jacobi(balls.midpoints(entries), ctx.prec // 2)[0][0]
    if not least > 0:
        return None
    nearest = display.rounded_down(least * (1 + 2.0**-30))
    if exact is not None and all(entry.is_Rational for entry in exact):
        shifted = fmpq_mat(size, size, list(map(to_fmpq, exact)))
        for index in range(size):
            shifted[index, index] -= nearest
        # Real roots are all at least zero exactly when the coefficients alternate.
        if all(c * (-1) ** (size - power) >= 0 for power, c in enumerate(shifted.charpoly().coeffs())):
            return nearest
    for shrink in (1 - 2.0**-30, 1 - 2.0**-16, 0.5):
        candidate = display.rounded_down(least * shrink)
        if elimination.is_positive_definite(entries - np.diag([arb(candidate)] * size), lambda matrix: matrix):
            return candidate
    return None


class ThirdDerivatives:
    """Bounds on the Lipschitz constant of the Hessian, in the 2-norm."""

    _digits = display.SHOWN_DIGITS

    def __init__(self, problem: Problem, center: Sequence[Ball]) -> None:
        # A model of its own, since the problem's is shared and third derivatives would swell it.
        model = Model(problem)
        pattern, graph = model.pattern("jacobian"), model.graph
        self._center, self._variables = center, problem.variables
        self._fibers: list[list[int]] = []
        """For each entry of the Hessian, the variables that it depends on."""
        nodes: list[int] = []
        for node in pattern.nodes:
            partials = derivatives.gradient(graph, node)
            self._fibers.append(list(partials))
            nodes += partials.values()
        self._count = len(nodes)
        self._enclosure = Enclosure(
            graph, [*nodes, *pattern.nodes, *model.nodes("residual"), *model.nodes(model.domain)]
        )
        self._splits = min(_MAX_SPLITS, _WORK // (len(self._enclosure.tape.body.instructions) + self._count + 1) // 3)

    def _norm(self, box: Box) -> Ball:
        """With the tensor's entries as an n × n² matrix A, M ≤ ‖A‖₂, and ‖A‖₂² is at most ‖AAᵀ‖∞ and tr AAᵀ."""
        values = self._enclosure(*box.balls)
        if not are_finite(values):
            return arb.nan()
        sizes = iter(value.abs_upper() for value in values)
        row_sums, trace = [arb(0)] * len(box.spans), arb(0)
        for fiber in self._fibers:
            entries = [next(sizes) for _ in fiber]
            total = sum(entries)
            for variable, entry in zip(fiber, entries, strict=True):
                row_sums[variable] += entry * total
                trace += entry * entry
        return min(trace.upper(), max(total.upper() for total in row_sums)).sqrt()

    def ball(self, radius: fmpq) -> Box:
        return Box.around([(entry - radius, entry + radius) for entry in self._center])

    def anywhere(self, box: Box, effort: int = FINAL_EFFORT) -> fmpq | None:
        """An M for the box; `None` if the function is not seen to be smooth there."""
        is_allowed = has_declared_signs(self._variables, box.spans)
        upper = supremum(self._norm, box, effort * self._splits).upper if is_allowed else None
        return None if upper is None else display.rounded_up(upper, self._digits)

    def within(self, radius: fmpq, effort: int = 1) -> fmpq | None:
        return self.anywhere(self.ball(radius), effort)

    def widest_ball(self, mu: fmpq) -> tuple[fmpq, fmpq] | None:
        """A radius r, about as large as can be, and an M on its ball with r ≤ μ/(2M)."""

        def fits(radius: fmpq) -> bool:
            bound = self.within(radius)
            return bound is not None and 2 * bound * radius <= mu

        at_center = self.within(fmpq(0))
        if at_center is None:
            return None
        low = high = display.rounded_down(mu / (2 * at_center)) if at_center else fmpq(1)
        if fits(low):
            while not at_center and high < _LARGEST_RADIUS and fits(high := 16 * low):
                low = high
        else:
            for attempt in range(_MAX_RESCALINGS):
                high, low = low, low / 4 ** (1 + attempt // 4)
                if fits(low):
                    break
            else:
                return None
        for _ in range(_BISECTIONS if low < high else 0):
            middle = display.exactly(arb(low * high).sqrt())
            low, high = (middle, high) if fits(middle) else (low, middle)
        radius = display.rounded_down(low)
        bounds = [bound for bound in (self.within(radius, FINAL_EFFORT), self.within(low)) if bound is not None]
        return radius, min(bounds)
