"""N decimal digits, on Arb's balls."""

from __future__ import annotations

import math
from collections.abc import Callable, Sequence
from contextlib import AbstractContextManager
from typing import Any

import numpy as np
from flint import acb, arb, ctx, fmpq

from symopt.arithmetic import balls, elimination
from symopt.arithmetic.base import Arithmetic, Matrix, Number, Scalar, Vector
from symopt.storage import stored

GUARD_BITS = 32
"""Iterates carry this many bits beyond those asked for, and are computed with as many again."""


@stored
class Digits(Arithmetic):
    def __init__(self, digits: int, is_complex: bool = False) -> None:
        self.digits = digits
        self.is_complex = is_complex
        self.bits = math.ceil(digits * math.log2(10)) + 4
        self.carried_bits = self.bits + GUARD_BITS
        self.first_bits = self.carried_bits + GUARD_BITS
        """The precision at which a result is first tried."""

    def from_rational(self, value: fmpq) -> Scalar:
        # Input keeps its radius, so that a start on a pole is seen to be there, and extra bits for cancellation.
        with balls.precision(2 * self.carried_bits + 128):
            return arb(value)

    def from_ball(self, ball: balls.Ball) -> Scalar:
        return ball

    def export(self, value: Any) -> Number:
        return balls.to_mpmath(acb(value) if self.is_complex else value, self.bits + GUARD_BITS // 4)

    def vector(self, entries: Sequence[Scalar]) -> Vector:
        if self.is_complex:
            entries = [acb(entry) if isinstance(entry, arb) else entry for entry in entries]
        return super().vector(entries)

    def working(self) -> AbstractContextManager[object]:
        return balls.precision(self.first_bits)

    def settle(self, value: Any) -> Any:
        if not isinstance(value, np.ndarray):
            return balls.midpoint(value)
        return value if all(entry.is_exact() for entry in value.flat) else balls.midpoints(value)

    def accurately(self, compute: Callable[[], tuple[Vector, ...]]) -> tuple[Vector, ...]:
        return tuple(map(self.settle, balls.accurately(compute, self.bits + GUARD_BITS // 2, self.first_bits)))

    def magnitude(self, vector: Vector) -> float:
        return balls.magnitude(vector)

    def is_finite(self, array: Matrix) -> bool:
        return all(entry.is_finite() for entry in array.flat)

    def solve(self, matrix: Matrix, vector: Vector) -> Vector:
        # Elimination widens radii by a bit or two a row.
        with balls.precision(ctx.prec + 2 * len(vector) - 2):
            return elimination.solve(matrix, vector)
