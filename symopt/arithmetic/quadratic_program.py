"""Small dense quadratic programs in any arithmetic, by the dual active-set method of Goldfarb and Idnani."""

from __future__ import annotations

import math
from collections.abc import Sequence
from dataclasses import dataclass
from typing import NamedTuple

import numpy as np

from symopt.arithmetic import balls, elimination
from symopt.arithmetic.base import Arithmetic, Indices, Vector

DEPENDENT = 1e-9
"""A row of unit length is dependent on others if they leave no more of it than this."""
_ROUNDING_BITS = 12
"""What a linear solve may lose, so that a smaller violation or step is none."""


class Inconsistent(ArithmeticError):
    """No point meets the constraints."""


class Solution(NamedTuple):
    step: Vector
    multipliers: Vector
    active: list[int]


@dataclass(frozen=True)
class QuadraticProgram:
    """Minimize gᵀd + ½dᵀHd subject to c + Ad = 0 in the rows that are equalities, and c + Ad ≤ 0 in the others."""

    arithmetic: Arithmetic
    hessian: Vector
    gradient: Vector
    jacobian: Vector
    values: Vector
    is_equality: Vector

    @property
    def equalities(self) -> list[int]:
        """Without those that depend on the others."""
        rows = np.flatnonzero(self.is_equality)
        normals = np.array([[balls.to_float(balls.to_ball(entry)) for entry in row] for row in self.jacobian[rows]])
        lengths = np.abs(normals).max(axis=-1, keepdims=True, initial=1e-300)
        return rows[independent(normals / lengths, np.arange(len(rows)))].tolist() if len(rows) else []

    def holding(self, active: Sequence[int]) -> Solution:
        """The stationary point with these rows as equations. Raises `ZeroDivisionError` if it is not unique."""
        step, held = self._solved(active, -self.gradient, -self.values[list(active)])
        multipliers = 0 * self.values
        multipliers[list(active)] = held
        return Solution(step, multipliers, list(active))

    def _solved(self, active: Sequence[int], top: Vector, bottom: Vector) -> tuple[Vector, Vector]:
        rows, size = self.jacobian[list(active)], len(top)
        matrix = bordered(self.arithmetic, self.hessian, rows)
        solution = self.arithmetic.settle(self.arithmetic.solve(matrix, np.concatenate([top, bottom])))
        return solution[:size], solution[size:]

    def is_convex_on(self, active: Sequence[int]) -> bool:
        """Whether H is positive definite on the tangent space of these rows, whose projector is I − Aᵀ(AAᵀ)⁻¹A."""
        arithmetic, rows, size = self.arithmetic, self.jacobian[list(active)], len(self.gradient)
        if len(rows) == size:
            return True
        identity, scale = np.asarray(arithmetic.identity(size)), arithmetic.magnitude(self.hessian.ravel())
        if scale == -math.inf:
            return False
        across = 0 * identity
        if len(rows):
            across = np.array([arithmetic.solve(rows @ rows.T, column) for column in rows.T]) @ rows
        along, unit = identity - across, arithmetic.power_of_two(scale)
        margin = 0 if arithmetic.is_exact else unit * arithmetic.power_of_two(4 - arithmetic.bits)
        matrix = along @ self.hessian @ along + across * unit - identity * margin
        return elimination.is_positive_definite(arithmetic.settle(matrix), arithmetic.settle)

    def _is_negligible(self, part: Vector, whole: Vector) -> bool:
        arithmetic = self.arithmetic
        share = -math.inf if arithmetic.is_exact else _ROUNDING_BITS - arithmetic.bits
        return arithmetic.magnitude(part) <= arithmetic.magnitude(whole) + share

    def most_violated(self, found: Solution) -> int | None:
        arithmetic, step = self.arithmetic, found.step
        after, scores = arithmetic.settle(self.values + self.jacobian @ step), {}
        for row in np.flatnonzero((after > 0) | (self.is_equality & (after < 0))).tolist():
            terms = np.append(self.jacobian[row] * step, self.values[row])
            if row not in found.active and not self._is_negligible(after[row : row + 1], terms):
                scores[row] = arithmetic.log2(after[row]) - arithmetic.magnitude(self.jacobian[row])
        return max(scores, key=scores.__getitem__, default=None)

    def is_solved_by(self, found: Solution) -> bool:
        """Whether a stationary point of its active rows is a strict local minimum of the program."""
        has_signs = not (found.multipliers[~self.is_equality] < 0).any()
        return has_signs and self.most_violated(found) is None and self.is_convex_on(found.active)

    def solve(self) -> Solution:
        """The minimum, if the program is convex on its `equalities`. Raises `Inconsistent` if nothing is feasible."""
        found = self.holding(self.equalities)
        # Each row that is added raises the minimum, so no active set returns, unless by rounding.
        for _ in range(20 * (len(self.values) + 1)):
            if (row := self.most_violated(found)) is None:
                break
            found = self._with(row, found)
        return found

    def _with(self, row: int, found: Solution) -> Solution:
        """Raise the row's multiplier until the row is met, letting go of each whose multiplier falls to zero."""
        settle = self.arithmetic.settle
        step, multipliers, active = found.step, found.multipliers.copy(), found.active[:]
        sign = 1 if settle(self.values[row] + self.jacobian[row] @ step) > 0 else -1
        normal = self.jacobian[row] * sign
        while True:
            move, rates = self._solved(active, -normal, 0 * self.values[active])
            falling = [
                (at, rate) for at, rate in zip(active, rates, strict=True) if rate < 0 and not self.is_equality[at]
            ]
            length, dropped = min(((settle(-multipliers[at] / rate), at) for at, rate in falling), default=(None, None))
            slope = settle(normal @ move)
            can_move = len(active) < len(step) and slope < 0 and not self._is_negligible(self.hessian @ move, normal)
            if can_move and (length is None or not length < -(self.values[row] * sign + normal @ step) / slope):
                return self.holding(sorted([*active, row]))
            if dropped is None:
                raise Inconsistent
            step, multipliers[active] = settle(step + move * length), settle(multipliers[active] + rates * length)
            active.remove(dropped)


def bordered(arithmetic: Arithmetic, hessian: Vector, rows: Vector, corner: Vector | None = None) -> Vector:
    """The KKT matrix [H Aᵀ; A 0], or with the diagonal `corner` in place of the 0."""
    diagonal = arithmetic.vector([arithmetic.number(0)] * len(rows)) if corner is None else corner
    return np.block([[hessian, rows.T], [rows, np.asarray(arithmetic.diagonal(diagonal))]])


def independent(normals: Vector, order: Indices) -> list[int]:
    """In this order, each of some rows of about unit length that does not depend on those taken before it."""
    kept: list[int] = []
    basis = np.empty((min(len(order), normals.shape[1]), normals.shape[1]))
    for index in order.tolist():
        rest, taken = normals[index], basis[: len(kept)]
        for _ in range(2 * bool(kept)):
            rest = rest - (taken @ rest) @ taken
        if len(kept) < len(basis) and (length := math.sqrt(rest @ rest)) > DEPENDENT:
            basis[len(kept)] = rest / length
            kept.append(index)
    return kept
