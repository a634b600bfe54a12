"""The global minimum of a quadratic model within a radius, or with a cubic penalty."""

from __future__ import annotations

import functools
from collections.abc import Callable

from symopt.arithmetic import Arithmetic, Matrix, Scalar, Vector

_MAX_ITERATIONS = 200


class QuadraticModel:
    """m(s) = gᵀs + ½sᵀHs.

    Both minimizers solve (H + λI)s = −g with H + λI positive semidefinite, and differ in how long s must be for a
    given λ. In H's eigenvectors that is one equation in λ.
    """

    def __init__(self, arithmetic: Arithmetic, gradient: Vector, hessian: Matrix) -> None:
        self._arithmetic = arithmetic
        self.gradient, self.hessian = gradient, hessian
        self.points: dict[str, Vector | str] = {}
        """For a worked step: what the last minimizer was made from, by its letter, and why."""
        self._may_be_inside = True
        """Newton's step is tried for the first radius only: a later one is always shorter than a step that failed."""

    def __call__(self, step: Vector) -> Scalar:
        return step.dot(self.gradient) + step.dot(self.hessian.dot(step)) / 2

    def within(self, radius: Scalar) -> tuple[Vector, Scalar, bool]:
        """The minimizer over ‖s‖ ≤ radius, the model's value there, and whether it lies on the boundary."""
        arithmetic = self._arithmetic
        if self._may_be_inside:
            self._may_be_inside = False
            newton = arithmetic.solve_definite(self.hessian, -self.gradient)
            if newton is not None and arithmetic.norm(newton := arithmetic.settle(newton)) <= radius:
                return newton, newton.dot(self.gradient) / 2, False
        step, is_on_boundary = self._minimize(lambda shift: (radius, 0), lambda gap, slope, least: slope / radius - gap)
        return step, self(step), is_on_boundary

    def regularized(self, weight: Scalar) -> Vector:
        """The minimizer of m(s) + (weight/6)‖s‖³."""

        def least_excess(gap: Scalar, slope: Scalar, least: Scalar) -> Scalar:
            root = self._arithmetic.sqrt((gap - least) * (gap - least) + 2 * weight * slope)
            return (weight * slope - 2 * gap * least) / (gap + least + root)

        return self._minimize(lambda shift: (2 * shift / weight, 2 / weight), least_excess)[0]

    def _curvatures(self, eigenvalues: list[Scalar]) -> list[Scalar]:
        return eigenvalues

    def _length_bits(self) -> int:
        """How closely a step on the boundary has the length that it should."""
        return self._arithmetic.bits + 8

    @functools.cached_property
    def _diagonalized(self) -> tuple[Scalar, list[Scalar], list[Scalar], Matrix]:
        """The least admissible λ, the eigenvalues shifted by it, g in the eigenvectors, and the eigenvectors."""
        arithmetic = self._arithmetic
        values, vectors = arithmetic.spectrum(self.hessian, self.gradient)
        eigenvalues = self._curvatures(values.tolist())
        # An eigenvalue at the level of rounding has no sign, and must not send the step off along a flat direction.
        noise = max(map(abs, eigenvalues)) * arithmetic.power_of_two(2 - arithmetic.bits)
        if not eigenvalues[0] < -noise:
            eigenvalues = [value if value > noise else noise for value in eigenvalues]
        least = -eigenvalues[0] if eigenvalues[0] < 0 else arithmetic.number(0)
        gaps = [arithmetic.settle(value + least) for value in eigenvalues]
        return least, gaps, arithmetic.settle(self.gradient @ vectors).tolist(), vectors

    def _minimize(
        self,
        length_for: Callable[[Scalar], tuple[Scalar, Scalar]],
        least_excess: Callable[[Scalar, Scalar, Scalar], Scalar],
    ) -> tuple[Vector, bool]:
        """`length_for` gives ‖s‖ and its derivative for a λ; `least_excess` bounds λ − least from one eigenvector."""
        arithmetic = self._arithmetic
        settle, zero = arithmetic.settle, arithmetic.number(0)
        least, gaps, slopes, vectors = self._diagonalized
        active = [abs(slope) > 0 for slope in slopes]
        excess = settle(
            max([zero, *(least_excess(e, abs(g), least) for e, g, a in zip(gaps, slopes, active, strict=True) if a)])
        )
        tolerance = arithmetic.power_of_two(-self._length_bits())
        # 1/‖s‖ − 1/length is concave and rises with λ, so Newton's method climbs to its zero from below.
        for _ in range(_MAX_ITERATIONS):
            step = [
                -g / (e + excess) if a and e + excess > 0 else zero
                for e, g, a in zip(gaps, slopes, active, strict=True)
            ]
            norm = arithmetic.norm(arithmetic.vector(step))
            length, growth = length_for(least + excess)
            if not norm > length * (1 + tolerance):
                break
            bend = sum((s / norm) * (s / norm) / (e + excess) for s, e in zip(step, gaps, strict=True) if abs(s) > 0)
            following = settle(excess + (norm / length - 1) / (bend + growth * norm / length / length))
            if not following > excess:
                break
            excess = following
        if least > 0 and not excess > 0 and norm < length:
            # The hard case: g has no part along the lowest eigenvector, which makes up the missing length.
            step[0] = arithmetic.sqrt(length - norm) * arithmetic.sqrt(length + norm)
        return settle(vectors @ arithmetic.vector(step)), bool(least + excess > 0)


class RoughModel(QuadraticModel):
    """For a radius that is only a guess, so that a step need not meet it closely."""

    def _length_bits(self) -> int:
        return 4


class CautiousModel(RoughModel):
    """Steps as if every negative eigenvalue of H were positive.

    Far from a minimum, the exact step runs to the boundary along any negative curvature, however little the gradient
    points that way, and often ends on a plateau. This one goes there only as far as the gradient leads.
    """

    def _curvatures(self, eigenvalues: list[Scalar]) -> list[Scalar]:
        return list(map(abs, eigenvalues))


class DoglegModel(QuadraticModel):
    """Minimizes only along the path through Cauchy's point, the lowest against the gradient, to Newton's."""

    def within(self, radius: Scalar) -> tuple[Vector, Scalar, bool]:
        step, is_on_boundary, self.points["why"] = self._along_path(radius)
        step = self._arithmetic.settle(step)
        return step, self(step), is_on_boundary

    def _along_path(self, radius: Scalar) -> tuple[Vector, bool, str]:
        arithmetic, g = self._arithmetic, self.gradient
        slope = arithmetic.norm(g)
        if not slope > 0:
            return g, False, ""
        unit = g / slope
        bend = unit @ (self.hessian @ unit)
        if not bend > 0:
            return -radius * unit, True, "The model falls without end against the gradient, so the step goes that way."
        cauchy = self.points["@c"] = arithmetic.settle(-g / bend)
        newton = arithmetic.solve_definite(self.hessian, -g)
        if newton is not None:
            newton = self.points["@n"] = arithmetic.settle(newton)
            if arithmetic.norm(newton) <= radius:
                return newton, False, "Newton's step lies within the radius, so it is taken."
        if not arithmetic.norm(cauchy) < radius:
            return -radius * unit, True, "Already $@c$ lies outside, so the step goes against the gradient."
        if newton is None:
            return cauchy, False, "The Hessian is not positive definite, so the step is $@c$."
        leg = newton - cauchy
        half, room = cauchy @ leg, radius * radius - cauchy @ cauchy
        share = room / (half + arithmetic.sqrt(half * half + (leg @ leg) * room))
        return cauchy + leg * share, True, "The step is the point between $@c$ and $@n$ that has the length $Δₖ$."
