"""The spectrum that a run is checked against: at a higher precision, or for a large matrix in float64 by LAPACK."""

from __future__ import annotations

import math
from dataclasses import dataclass

import numpy as np

from symopt.arithmetic import Arithmetic, Float64, Matrix, Scalar, Vector, balls, sparse
from symopt.compiler import constants
from symopt.linalg.eigen import loop
from symopt.linalg.eigen.loop import Outcome, Plan
from symopt.linalg.eigen.matrix import scaled
from symopt.solving.digit_marks import FLOAT_DIGITS

_EXTRA_DIGITS = 25
_DENSE_UP_TO = 1500
_SPARE_PAIRS = 1
_LANCZOS_RESTARTS = 100


@dataclass(frozen=True)
class Reference:
    """Eigenpairs of the scaled matrix, in the order in which the method should find them.

    For a very large matrix they are only the first few.
    """

    arithmetic: Arithmetic
    values: Vector
    vectors: Matrix
    shift: Scalar
    pulls: list[Scalar]
    """The factor by which a step stretches each eigenvector, or for inverse iteration shrinks it."""
    resolution: float
    """log₂ of the least difference between two eigenvalues that the run can tell apart."""
    is_inverse: bool

    def lifted(self, array: Matrix) -> Matrix:
        """An array of the run's as numbers of this arithmetic."""
        if isinstance(self.arithmetic, Float64) or array.dtype == object:
            return array
        return balls.to_balls(array.ravel().tolist()).reshape(array.shape)

    def distance(self, a: Scalar, b: Scalar) -> float:
        with self.arithmetic.working():
            return self.arithmetic.log2(a - b)

    def cleared(self, index: int) -> Scalar:
        """An eigenvalue, or zero if it is only rounding noise."""
        value = self.values[index]
        is_noise = isinstance(self.arithmetic, Float64) and self.distance(value, 0) <= self.resolution
        return 0 * value if is_noise else value

    def nearest(self, estimate: Scalar) -> int:
        return min(range(len(self.values)), key=lambda index: self.distance(self.values.item(index), estimate))

    def cluster(self, index: int) -> list[int]:
        """The places of all the copies of an eigenvalue."""
        return [k for k, value in enumerate(self.values) if self.distance(value, self.values[index]) <= self.resolution]

    def rival(self, index: int) -> int | None:
        """The other eigenvalue whose part of the iterate dies away most slowly against this one's."""
        same = self.cluster(index)
        return next((k for k in range(min(same) + 1, len(self.values)) if k not in same), None)

    def is_tied(self, a: int, b: int) -> bool:
        return self.distance(self.pulls[a], self.pulls[b]) <= self.resolution

    def ratio(self, index: int) -> float | None:
        """The rate at which theory says that the iterate approaches this eigenvector."""
        rival = self.rival(index)
        if rival is None or self.is_tied(index, rival):
            return None if rival is None else 1.0
        small, large = (self.pulls[k] for k in ((index, rival) if self.is_inverse else (rival, index)))
        with self.arithmetic.working():
            return float(small / large) if self.distance(small, 0) > self.resolution - 32 else 0.0

    def matched(self, estimates: Vector) -> list[int]:
        """For estimates of all the eigenvalues, the place of each: the least with the least, and so on."""
        own, exact = (sorted(range(len(values)), key=values.__getitem__) for values in (estimates, self.values))
        return [place for _, place in sorted(zip(own, exact, strict=True))]


def reference_for(outcome: Outcome) -> Reference | None:
    plan = outcome.plan
    found = _spectrum(plan, outcome.exponent)
    if found is None:
        return None
    arithmetic, values, vectors = found
    with arithmetic.working():
        shift = scaled(arithmetic.settle(constants.convert(plan.shift, arithmetic, "shift")), -outcome.exponent)
        pulls = [arithmetic.settle(abs(value - shift)) for value in values]
    is_inverse = plan.method == "inverse"
    order = sorted(range(len(values)), key=pulls.__getitem__, reverse=not is_inverse)
    resolution = -plan.arithmetic.bits + 5 + math.log2(plan.matrix.size) / 2
    return Reference(
        arithmetic, values[order], vectors[:, order], shift, [pulls[k] for k in order], resolution, is_inverse
    )


def _spectrum(plan: Plan, exponent: int) -> tuple[Arithmetic, Vector, Matrix] | None:
    symmetric = plan.matrix
    if symmetric.is_exact:
        digits = (plan.digits or FLOAT_DIGITS) + plan.extra_digits + _EXTRA_DIGITS
        finer = loop.run(Plan(symmetric, "shifted_qr", digits, symmetric.size))
        with finer.plan.arithmetic.working():
            return finer.plan.arithmetic, scaled(finer.values, finer.exponent - exponent), finer.vectors
    matrix = scaled(symmetric.entries, -exponent)
    if symmetric.size <= _DENSE_UP_TO or not sparse.is_sparse(matrix):
        return Float64(), *np.linalg.eigh(sparse.dense(matrix))
    if plan.method == "rayleigh" or plan.count + _SPARE_PAIRS >= symmetric.size:
        return None
    found = _by_lanczos(matrix, plan, scaled(float(plan.shift), -exponent))
    return None if found is None else (Float64(), *found)


def _by_lanczos(matrix: Matrix, plan: Plan, shift: float) -> tuple[Vector, Matrix] | None:
    from scipy.sparse.linalg import eigsh

    size = matrix.shape[0]
    options: dict[str, object] = {"v0": np.random.default_rng(0).standard_normal(size), "maxiter": _LANCZOS_RESTARTS}
    shifted = matrix - sparse.diagonal(np.full(size, shift))
    # The shift may be an eigenvalue itself. Spare pairs give the rate, but may lie in a cluster that does not resolve.
    sigma = 2.0**-40 if plan.method == "inverse" else None
    for spare in range(_SPARE_PAIRS, -1, -1):
        try:
            values, vectors = eigsh(shifted, plan.count + spare, sigma=sigma, **options)
        except RuntimeError:
            continue
        return values + shift, vectors
    return None
