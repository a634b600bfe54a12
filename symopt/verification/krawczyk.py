"""Krawczyk's test in norm form.

Let Y be any matrix and q ≥ ‖I − Y·J(x)‖∞ for all x in a box. If q < 1, then x − Y·F(x) is a contraction there, so the
box holds at most one solution, and one lies within ‖Y·F(x̃)‖∞/(1 − q) of x̃ if that ball is inside the box.
For at most one solution any weighted maximum norm will do, which suits variables of very different sizes.
"""

from __future__ import annotations

from collections.abc import Iterable, Sequence
from typing import TypeAlias

import numpy as np
import sympy as sp
from flint import acb_mat, arb_mat, ctx

from symopt.algebra.signs import declared_signs
from symopt.arithmetic import Matrix, balls
from symopt.arithmetic.balls import Ball, Balls
from symopt.compiler.model import Model
from symopt.errors import SymoptError
from symopt.verification.boxes import Span
from symopt.verification.enclosure import Enclosure, NoEnclosure, are_finite

BallMatrix: TypeAlias = arb_mat | acb_mat

MAX_VARIABLES = 1000
_SLACK = 64
"""q may be as large as 1 − 1/64."""
_INVERTED_IN_BALLS = 60
"""A larger matrix is inverted in float64, which is far faster but fails on a very ill-conditioned one."""
_ROUGH_BITS = 96
"""Enough for products with an inverse that is only a float64 one."""
_MAX_REWEIGHTINGS = 12


class NoProof(Exception):
    """The argument is a sentence that says why."""


def has_declared_signs(variables: Sequence[sp.Expr], box: Iterable[Span]) -> bool:
    """Whether each variable keeps to the signs that it was declared to have."""
    return all(
        {sign for sign, is_met in ((-1, not low >= 0), (0, not (low > 0 or high < 0)), (1, not high <= 0)) if is_met}
        <= declared_signs(variable)
        for variable, (low, high) in zip(variables, box, strict=True)
    )


class SmoothSystem:
    """A problem's residual F and Jacobian J, enclosed rigorously at the current precision."""

    def __init__(self, model: Model, is_complex: bool = False) -> None:
        if model.size > MAX_VARIABLES:
            raise NoProof(f"The test takes a dense inverse, and is limited to {MAX_VARIABLES:,} variables.")
        self._kind = acb_mat if is_complex else arb_mat
        self._is_complex, self._size = is_complex, model.size
        self.matrix_name = "Hessian" if model.problem.has_objective else "derivative" if model.size == 1 else "Jacobian"
        try:
            self._pattern = model.pattern("jacobian")
            # An objective's gradient may have a value where the objective has none, as that of log x has for x < 0.
            defined = [*model.nodes("residual"), *model.nodes(model.domain)]
            self._residual = Enclosure(model.graph, defined, is_complex)
            self._jacobian = Enclosure(model.graph, [*self._pattern.nodes, *defined], is_complex)
        except (NoEnclosure, SymoptError) as reason:
            raise NoProof(str(reason)) from None

    @property
    def cost(self) -> int:
        """About how many operations one test takes."""
        return len(self._jacobian.tape.body.instructions) + 60 + 8 * self._size**2

    def excludes(self, box: Sequence[Ball]) -> bool:
        """Whether some entry of F is nowhere zero on the box."""
        return any(entry.is_finite() and not entry.contains(0) for entry in self._residual(*box)[: self._size])

    def residual(self, x: Sequence[Ball] | Balls) -> list[Ball]:
        return self._finite(self._residual(*x))[: self._size]

    def jacobian(self, box: Sequence[Ball] | Balls) -> BallMatrix:
        matrix, pattern = self._kind(self._size, self._size), self._pattern
        for row, column, entry in zip(pattern.rows, pattern.columns, self._finite(self._jacobian(*box)), strict=False):
            matrix[int(row), int(column)] = entry
        return matrix

    def _finite(self, values: list[Ball]) -> list[Ball]:
        if not are_finite(values):
            places = "a branch cut or a pole" if self._is_complex else "a kink, a jump, a pole or the domain's edge"
            raise NoProof(f"The function could not be shown smooth around the point: there may be {places}.")
        return values


class Krawczyk:
    """The test around an approximate solution. If it passes, the solution is within `reach` of it in each part."""

    def __init__(self, equations: SmoothSystem, point: Sequence[Ball]) -> None:
        self._equations, self._point = equations, point
        self._inverse = self._approximate_inverse(equations.jacobian(point).mid())
        self._correction = correction = self._inverse * type(self._inverse)(len(point), 1, equations.residual(point))
        self.improved = [(entry - change).mid() for entry, change in zip(point, correction.entries(), strict=True)]
        self.reach = (_SLACK * max(entry.abs_upper() for entry in correction.entries())).upper()

    def _approximate_inverse(self, matrix: BallMatrix) -> BallMatrix:
        size, kind = matrix.nrows(), type(matrix)
        try:
            if size <= _INVERTED_IN_BALLS:
                inverse = matrix.solve(_identity(kind, size), algorithm="approx")
            else:
                inverse = kind(np.linalg.inv(in_floats(matrix)).tolist())
        except (ZeroDivisionError, np.linalg.LinAlgError):
            raise self._singular() from None
        if not are_finite(inverse.entries()):
            raise self._singular()
        return inverse.mid()

    def _singular(self) -> NoProof:
        name = self._equations.matrix_name
        example = "a degenerate stationary point" if name in ("Hessian", "KKT matrix") else "a multiple root"
        return NoProof(
            f"The {name} may be {'zero' if name == 'derivative' else 'singular'} within the radius, as it is at "
            f"{example}. If the solution is simple, a run with more digits may show it."
        )

    def excludes(self, box: Sequence[Ball]) -> bool:
        """Whether a box around the point has no solution: x − Y·F(x) would leave one in place, but misses the box."""
        offsets = [entry - center for entry, center in zip(box, self._point, strict=True)]
        image = (
            self._defect(self._equations.jacobian(box)) * type(self._inverse)(len(box), 1, offsets) - self._correction
        )
        return any(a.is_finite() and not a.overlaps(b) for a, b in zip(image.entries(), offsets, strict=True))

    def _defect(self, jacobian: BallMatrix) -> BallMatrix:
        return _identity(type(jacobian), jacobian.nrows()) - self._inverse * jacobian

    def contraction(self, box: Sequence[Ball]) -> Ball:
        """A q below 1 for the box. Raises `NoProof` if there is none."""
        return self._norm(box, 0)[0]

    def uniqueness(self, box: Sequence[Ball]) -> tuple[Ball, bool]:
        """The same in any norm, and whether that has weights. It shows at most one solution, but not `reach`."""
        return self._norm(box, _MAX_REWEIGHTINGS)

    def _norm(self, box: Sequence[Ball], reweightings: int) -> tuple[Ball, bool]:
        size, jacobian = len(box), self._equations.jacobian(box)
        with balls.precision(ctx.prec if size <= _INVERTED_IN_BALLS else _ROUGH_BITS):
            sizes = arb_mat(size, size, [entry.abs_upper() for entry in self._defect(jacobian).entries()])
            weights = ones = arb_mat(size, 1, [1] * size)
            for count in range(reweightings + 1):
                sums = sizes * weights
                ratios = [total / weight for total, weight in zip(sums.entries(), weights.entries(), strict=True)]
                if all(ratio < 1 - 1 / _SLACK for ratio in ratios):
                    return max(ratio.upper() for ratio in ratios), count > 0
                # At this recurrence's limit every ratio is below 1/2.
                weights = (ones + 2 * sums).mid()
        raise self._singular()


def _identity(kind: type[BallMatrix], size: int) -> BallMatrix:
    matrix = kind(size, size)
    for index in range(size):
        matrix[index, index] = 1
    return matrix


def in_floats(matrix: BallMatrix) -> Matrix:
    number = complex if isinstance(matrix, acb_mat) else float
    return np.array(list(map(number, matrix.entries()))).reshape(matrix.nrows(), -1)
