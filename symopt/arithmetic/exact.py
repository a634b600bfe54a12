"""Exact rationals, on FLINT's `fmpq`."""

from __future__ import annotations

import math
import numbers
from dataclasses import dataclass
from fractions import Fraction
from typing import Any

from flint import fmpq, fmpq_mat

from symopt.arithmetic import balls
from symopt.arithmetic.base import Arithmetic, Matrix, Number, Scalar, Vector
from symopt.storage import stored

MAX_ITERATE_DIGITS = 200_000
MAX_STORED_DIGITS = 100_000_000
_MAX_INTERMEDIATE_BITS = 1 << 24


class TooLarge(Exception):
    """A fraction would outgrow the limits above."""


def check_size(bits: int) -> None:
    if bits > _MAX_INTERMEDIATE_BITS:
        raise TooLarge


def digits_of(vector: Vector) -> int:
    """About how many digits the numerators or denominators of a vector have together."""
    return int(sum(entry.height_bits() for entry in vector) * math.log10(2))


@numbers.Rational.register
@dataclass(frozen=True)
class _LowestTerms:
    """`Fraction` copies a `Rational` as it is, and so skips a quadratic-time gcd."""

    numerator: int
    denominator: int


@stored
class Exact(Arithmetic):
    """Nothing is rounded. `bits` is only the precision at which verdicts are checked."""

    is_exact = True

    def __init__(self, bits: int = 53) -> None:
        self.bits = bits

    def from_rational(self, value: fmpq) -> Scalar:
        return value

    def from_ball(self, ball: balls.Ball) -> Scalar:
        return ball.mid().fmpq()

    def export(self, value: Scalar) -> Number:
        if not isinstance(value, fmpq):
            return math.nan
        terms: Any = _LowestTerms(int(value.p), int(value.q))
        return Fraction(terms)

    def imported(self, value: Any) -> Scalar:
        return fmpq(value.numerator, value.denominator)

    def magnitude(self, vector: Vector) -> float:
        with balls.precision(64):
            return balls.magnitude(balls.to_balls(vector))

    def is_finite(self, array: Matrix) -> bool:
        return all(isinstance(entry, fmpq) for entry in array.flat)

    def solve(self, matrix: Matrix, vector: Vector) -> Vector:
        solution = fmpq_mat(matrix.tolist()).solve(fmpq_mat(len(vector), 1, vector.tolist()))
        return self.vector(solution.entries())
