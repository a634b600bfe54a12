"""The iterations, each written once for any arithmetic. They work on a matrix whose norm is about 1."""

from __future__ import annotations

import functools
import math
import random
from collections.abc import Callable, Iterator
from dataclasses import dataclass, field
from typing import Literal, NamedTuple

import numpy as np

from symopt.arithmetic import Arithmetic, Digits, Matrix, Scalar, Vector, sparse
from symopt.linalg.eigen.factorizations import Factorization, first_axes, normalized, projected, tridiagonal

_GUARD_BITS = 24


@dataclass(frozen=True)
class Step:
    stage: int
    """How many eigenpairs were set aside before the one that is being sought."""
    iterate: Matrix
    estimates: Vector
    """Of the eigenvalues that are being sought."""
    residual: float
    """log₂ of ‖AV − VΛ‖ for those."""
    pairs: Callable[[], tuple[Vector, Matrix]]
    """All the eigenvalues and eigenvectors so far. It holds until the next step is taken."""
    is_final: bool


@dataclass
class Setting:
    arithmetic: Arithmetic
    matrix: Matrix
    count: int
    start: Matrix | None
    shift: Scalar
    factorize: Factorization
    log2_tol: float | None
    moved_shift: bool = False
    """Whether a shift was an eigenvalue, and had to be moved by a rounding error."""
    _generator: random.Random = field(default_factory=lambda: random.Random(1))

    @property
    def size(self) -> int:
        return int(self.matrix.shape[0])

    @property
    def resolution(self) -> int:
        """log₂ of the residual that counts as zero."""
        return -self.arithmetic.bits - (_GUARD_BITS if self.arithmetic.digits else 0)

    @property
    def noise(self) -> float:
        """log₂ of the residual that rounding errors can keep up."""
        return self.resolution + 6 + math.log2(self.size * self.count) / 2

    def is_settled(self, residual: float, previous: float) -> bool:
        """Whether a residual meets the tolerance, or is rounding noise that has stopped shrinking."""
        wanted = self.resolution if self.log2_tol is None else max(self.resolution, self.log2_tol)
        return residual <= wanted or previous <= residual <= self.noise

    def generic_vector(self) -> Vector:
        """The same in every run. A plainer start, such as all ones, is often orthogonal to an eigenvector."""
        thousandths = (int(2000 * self._generator.random()) - 700 for _ in range(self.size))
        return self.arithmetic.vector([self.arithmetic.settle(self.arithmetic.number(k, 1000)) for k in thousandths])

    def solver(self, shift: Scalar) -> Callable[[Vector], Vector]:
        """Solves (A − shift·I)w = v. Only w's direction matters, so a singular system is moved a little."""
        arithmetic = self.arithmetic
        # These systems are nearly singular by design, and their solutions are needed beyond the residual's guard bits.
        precise = arithmetic if arithmetic.digits is None else Digits(arithmetic.digits + _GUARD_BITS // 2)

        @functools.cache
        def moved_by(attempt: int) -> Callable[[Vector], Vector]:
            nudge = arithmetic.power_of_two(self.resolution + 2 * attempt) * (attempt > 0)
            shifted = arithmetic.settle(self.matrix - arithmetic.identity(self.size, self.matrix) * (shift + nudge))
            return (
                sparse.factorize(shifted) if sparse.is_sparse(shifted) else functools.partial(arithmetic.solve, shifted)
            )

        def solve(vector: Vector, attempt: int = 0) -> Vector:
            try:
                (solution,) = precise.accurately(lambda: (moved_by(attempt)(vector),))
                if math.isfinite(arithmetic.magnitude(solution)):
                    return solution
            except ZeroDivisionError:
                pass
            self.moved_shift = True
            return solve(vector, attempt + 1)

        return solve


def _one_by_one(setting: Setting, advance: Callable[[Vector, Vector, Scalar], Vector]) -> Iterator[Step]:
    """A vector iteration with deflation. `advance` gets v, Av and the Rayleigh quotient."""
    arithmetic = setting.arithmetic
    values: list[Scalar] = []
    found = first_axes(arithmetic, setting.size, 0)
    for stage in range(setting.count):
        vector = setting.generic_vector() if stage or setting.start is None else setting.start[:, 0]
        residual = math.inf
        while True:
            vector = normalized(arithmetic, projected(arithmetic, vector, found))
            image = projected(arithmetic, arithmetic.settle(setting.matrix @ vector), found)
            estimate = arithmetic.settle(vector.dot(image))
            previous, residual = residual, arithmetic.magnitude(arithmetic.settle(image - vector * estimate))
            is_settled = setting.is_settled(residual, previous)
            pairs = functools.partial(_appended, arithmetic, [*values, estimate], found, vector)
            yield Step(
                stage, vector, arithmetic.vector([estimate]), residual, pairs, is_settled and stage + 1 == setting.count
            )
            if is_settled:
                break
            vector = advance(vector, image, estimate)
        values.append(estimate)
        found = np.column_stack([found, vector])


def _appended(arithmetic: Arithmetic, values: list[Scalar], found: Matrix, vector: Vector) -> tuple[Vector, Matrix]:
    return arithmetic.vector(values), np.column_stack([found, vector])


def power(setting: Setting) -> Iterator[Step]:
    return _one_by_one(setting, lambda vector, image, estimate: image - vector * setting.shift)


def inverse(setting: Setting) -> Iterator[Step]:
    solve = setting.solver(setting.shift)
    return _one_by_one(setting, lambda vector, image, estimate: solve(vector))


def rayleigh(setting: Setting) -> Iterator[Step]:
    return _one_by_one(setting, lambda vector, image, estimate: setting.solver(estimate)(vector))


def _together(
    setting: Setting, iterate: Matrix, estimates: Vector, vectors: Matrix, residual: float, previous: float
) -> Step:
    return Step(0, iterate, estimates, residual, lambda: (estimates, vectors), setting.is_settled(residual, previous))


def orthogonal(setting: Setting) -> Iterator[Step]:
    """AVₖ = Vₖ₊₁Rₖ₊₁. For all the eigenpairs it starts from I, and so keeps in step with the QR algorithm."""
    arithmetic, residual = setting.arithmetic, math.inf
    image = setting.start
    if image is None and setting.count == setting.size:
        image = first_axes(arithmetic, setting.size, setting.size)
    elif image is None:
        image = np.column_stack([setting.generic_vector() for _ in range(setting.count)])
    while True:
        vectors, _ = setting.factorize(arithmetic, image)
        image = arithmetic.settle(setting.matrix @ vectors)
        estimates = arithmetic.settle((vectors * image).sum(axis=0))
        previous, residual = residual, arithmetic.magnitude(arithmetic.settle(image - vectors * estimates).ravel())
        yield _together(setting, vectors, estimates, vectors, residual, previous)


def unshifted_qr(setting: Setting) -> Iterator[Step]:
    """Aₖ = QR, then Aₖ₊₁ = RQ."""
    arithmetic, matrix, residual = setting.arithmetic, setting.matrix, math.inf
    vectors, below = first_axes(arithmetic, setting.size, setting.size), np.tril_indices(setting.size, -1)
    while True:
        previous, residual = residual, arithmetic.magnitude(matrix[below]) + 0.5
        yield _together(setting, matrix, matrix.diagonal().copy(), vectors, residual, previous)
        rotation, triangular = setting.factorize(arithmetic, matrix)
        matrix, vectors = arithmetic.settle(triangular @ rotation), arithmetic.settle(vectors @ rotation)
        # Only the lower triangle is free of rounding noise as it shrinks.
        matrix.T[below] = matrix[below]


def shifted_qr(setting: Setting) -> Iterator[Step]:
    """Implicit QR steps with Wilkinson's shift. An iterate is the diagonal of T followed by its subdiagonal."""
    arithmetic, size = setting.arithmetic, setting.size
    diagonal, beside, rows = tridiagonal(arithmetic, setting.matrix)
    relative = arithmetic.power_of_two(setting.resolution)
    tolerance = -math.inf if setting.log2_tol is None else math.floor(setting.log2_tol - math.log2(size) / 2 - 0.5)
    absolute = arithmetic.power_of_two(max(2 * setting.resolution, tolerance))

    def is_coupled(k: int) -> bool:
        """Whether rows k − 1 and k still belong together."""
        return k > 0 and abs(beside[k - 1]) > relative * (abs(diagonal[k - 1]) + abs(diagonal[k])) + absolute

    def last_coupled(k: int) -> int:
        return next((row for row in range(k, 0, -1) if is_coupled(row)), 0)

    last = last_coupled(size - 1)
    while True:
        sought, last = last, last_coupled(last)
        residual = arithmetic.magnitude(beside[sought - 1 : sought]) if sought else -math.inf
        iterate, estimate = np.concatenate([diagonal, beside]), diagonal[sought : sought + 1].copy()
        yield Step(size - 1 - sought, iterate, estimate, residual, lambda: (diagonal.copy(), rows.T.copy()), not last)
        first = next(row for row in range(last, -1, -1) if not is_coupled(row))
        _chase(arithmetic, diagonal[first : last + 1], beside[first:last], rows[first : last + 1])


def _chase(arithmetic: Arithmetic, diagonal: Vector, beside: Vector, rows: Matrix) -> None:
    """One step in place: rotate as QR would for T − σI, and chase the bulge that this makes down the band."""
    settle = arithmetic.settle
    half, corner = settle((diagonal[-2] - diagonal[-1]) / 2), beside[-1]
    root = arithmetic.norm(arithmetic.vector([half, corner]))
    shift = diagonal[-1] - corner * (corner / (half - root if half < 0 else half + root))
    x, z = settle(diagonal[0] - shift), beside[0]
    for k in range(len(beside)):
        radius = settle(arithmetic.norm(arithmetic.vector([x, z])))
        if not radius > 0:
            return
        cosine, sine = settle(x / radius), settle(z / radius)
        if k:
            beside[k - 1] = radius
        mixed = (diagonal[k + 1] - diagonal[k]) * sine + 2 * cosine * beside[k]
        diagonal[k], diagonal[k + 1] = settle(diagonal[k] + sine * mixed), settle(diagonal[k + 1] - sine * mixed)
        x = beside[k] = settle(cosine * mixed - beside[k])
        if k + 1 < len(beside):
            z, beside[k + 1] = settle(sine * beside[k + 1]), settle(cosine * beside[k + 1])
        rows[k : k + 2] = settle(np.array([[cosine, sine], [-sine, cosine]]) @ rows[k : k + 2])


class Algorithm(NamedTuple):
    steps: Callable[[Setting], Iterator[Step]]
    title: str
    options: tuple[str, ...]
    iterate: Literal["vector", "basis", "matrix"]
    """A unit vector, orthonormal columns, or a matrix that is similar to the given one and has its scale."""
    is_cubic: bool = False
    seeks_one: bool = False
    """Whether it finds one eigenpair unless it is told otherwise, rather than all."""


_SHIFTED = ("x0", "shift", "count")
ALGORITHMS = {
    "shifted_qr": Algorithm(shifted_qr, "The shifted QR algorithm", (), "matrix", is_cubic=True),
    "power": Algorithm(power, "The power method", _SHIFTED, "vector", seeks_one=True),
    "inverse": Algorithm(inverse, "Inverse iteration", _SHIFTED, "vector", seeks_one=True),
    "rayleigh": Algorithm(
        rayleigh, "Rayleigh quotient iteration", ("x0", "count"), "vector", is_cubic=True, seeks_one=True
    ),
    "deflation": Algorithm(power, "The power method with deflation", _SHIFTED, "vector"),
    "orthogonal": Algorithm(orthogonal, "Orthogonal iteration", ("x0", "count", "qr"), "basis"),
    "qr": Algorithm(unshifted_qr, "The QR algorithm", ("qr",), "matrix"),
}
