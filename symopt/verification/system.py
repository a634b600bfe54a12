"""A problem's residual F and Jacobian J on balls, and the solutions of F = 0 that are found with them."""

from __future__ import annotations

import math
from dataclasses import dataclass, field

import numpy as np
from flint import acb, arb

from symopt.arithmetic import Matrix, balls
from symopt.arithmetic.balls import Balls
from symopt.compiler.model import Model

DENSE_LIMIT = 200
"""Up to this many variables, a singular solution can be found by dense elimination in ball arithmetic."""


@dataclass(frozen=True)
class Limit:
    """A solution, known more precisely than the run's own arithmetic can hold it."""

    point: Balls
    error: float
    """log₂ of the distance from `point` to the solution."""
    jacobian: Matrix | None = None
    """J there in float64, if it has been shown to be regular."""
    path: list[Balls] = field(default_factory=list)
    """The Newton iterates that led here, without the first and the last."""

    is_located: bool = True
    """False if all that is known is that F is as small at `point` as rounding allows. Then `error` says nothing."""

    @property
    def is_origin(self) -> bool:
        return all(entry == 0 for entry in self.point)

    @property
    def scale(self) -> float:
        """log₂ of what errors are relative to: the norm, or 1 where that is zero."""
        size = balls.magnitude(self.point)
        return 0.0 if size == -math.inf else size


class System:
    def __init__(self, model: Model, is_complex: bool) -> None:
        self.model = model
        self.is_complex = is_complex
        self.origin = balls.array([acb(0) if is_complex else arb(0)] * model.size)

    def evaluate(self, x: Balls, *parts: str) -> Balls:
        return self.model.kernel(*parts).on_balls(x, self.is_complex)

    def linearize(self, x: Balls) -> tuple[Balls, Balls]:
        """F and the entries of J. Raises `ArithmeticError` unless they and the problem itself are defined on `x`."""
        model = self.model
        extra = ("value",) if model.task.has_objective else ()
        outputs = self.evaluate(x, "residual", "jacobian", *extra)
        if not all(output.is_finite() for output in outputs):
            raise ArithmeticError
        return outputs[: model.size], outputs[model.size : len(outputs) - len(extra)]

    def dense(self, entries: Balls) -> Balls:
        pattern = self.model.pattern("jacobian")
        matrix = np.full(pattern.shape, arb(0), object)
        matrix[pattern.rows, pattern.columns] = entries
        return matrix

    def vanishes_exactly(self, x: Balls) -> bool:
        """Whether F(x) is zero with no rounding at all, which proves `x` a solution."""
        return all(entry == 0 for entry in self.evaluate(x, "residual")) and self.is_defined(x)

    def log2_residual(self, x: Balls, bits: int) -> float:
        return balls.magnitude(balls.accurately(lambda: [self.evaluate(x, "residual")], 24, bits + 512)[0])

    def is_defined(self, x: Balls) -> bool:
        return all(entry.is_finite() for entry in self.evaluate(x, self.model.domain))

    def vanishes_at_origin(self, bits: int) -> bool:
        """Whether F(0) cannot be told from zero at any precision tried."""
        (residual,) = balls.accurately(lambda: [self.evaluate(self.origin, "residual")], 8, bits + 64)
        with balls.precision(bits + 64):
            return all(entry.is_finite() and entry.contains(0) for entry in residual) and self.is_defined(self.origin)

    def box(self, x: Balls, log2_radius: float) -> Balls:
        radius = balls.power_of_two(log2_radius)
        return balls.array(balls.widened(entry, radius) for entry in x)


def difference(a: Balls, b: Balls) -> float:
    """log₂ of the distance between two points."""
    with balls.precision(64):
        return balls.magnitude(a - b)


def moved(x: Balls, offset: Balls, bits: int) -> Balls:
    with balls.precision(bits):
        return balls.array(entry.mid() for entry in x + offset)


def with_zeros(x: Balls, log2_error: float, start: Balls) -> Balls:
    """The point with zero for each part no larger than its error, unless that has kept its value from `start`."""

    def cleared(part: arb, before: arb) -> arb:
        size = balls.log2(part)
        return arb(0) if size <= log2_error and not balls.log2(part - before) < size - 20 else part

    with balls.precision(64):
        return balls.array(
            acb(cleared(now.real, before.real), cleared(now.imag, before.imag))
            if isinstance(now, acb)
            else cleared(now, before)
            for now, before in zip(x, start, strict=True)
        )
