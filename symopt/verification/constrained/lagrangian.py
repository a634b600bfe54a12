"""Finds the stationary point of a Lagrangian for one guess at the active set."""

from __future__ import annotations

import contextlib

import numpy as np

from symopt.arithmetic import Vector, balls
from symopt.arithmetic.balls import Balls
from symopt.verification.constrained import second_order
from symopt.verification.locator import Locator
from symopt.verification.system import DENSE_LIMIT, Limit

_TRIAL_STEPS = 6
_ROUNDING = 1e-12
"""A residual this small beside its terms may be all rounding."""


class LagrangianLocator(Locator):
    """The thorough search is slow to fail, as it does for most wrong active sets, so float64 has a look first."""

    def _thorough(self, point: Balls) -> Limit | None:
        with contextlib.suppress(ArithmeticError, np.linalg.LinAlgError):
            if len(point) > DENSE_LIMIT or self._is_promising(np.array([balls.to_float(entry) for entry in point])):
                return super()._thorough(point)
        return None

    def _is_promising(self, z: Vector) -> bool:
        """Whether Newton's steps can be taken, with a singular matrix if need be, and get shorter."""
        linearized, size, lengths = self.system.model.dense("residual", "jacobian"), len(z), list[float]()
        for _ in range(_TRIAL_STEPS):
            flat, is_finite = linearized(z)
            if not is_finite:
                return not lengths
            matrix, scale = second_order.equilibrated(flat[size:].reshape(size, size))
            residual = flat[:size] * scale
            if np.abs(residual).max() <= _ROUNDING * (np.abs(matrix) @ np.abs(z / scale)).max():
                return True
            step = np.linalg.lstsq(matrix, residual)[0]
            if np.abs(matrix @ step - residual).max() > np.abs(residual).max() / 2:
                return False
            z = z - step * scale
            lengths.append(np.abs(step * scale).max())
        return bool(lengths[-1] < lengths[0] * 0.9)
