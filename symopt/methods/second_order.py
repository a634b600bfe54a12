"""Newton's method made safe: by a line search, a cubic penalty, a trust region or damping."""

from __future__ import annotations

import math
from collections.abc import Callable, Iterator
from typing import TYPE_CHECKING

import sympy as sp

from symopt.arithmetic import Scalar, Vector
from symopt.methods import line_search
from symopt.methods.base import MINIMIZING, Method
from symopt.methods.line_search import no_descent
from symopt.methods.options import BETWEEN_0_AND_1, POSITIVE, Option, flag
from symopt.methods.subproblem import QuadraticModel
from symopt.problems import Task

if TYPE_CHECKING:
    from symopt.methods.oracle import Oracle

_SMALL_CURVATURE = -20
"""Unless given, α₁ and α₂ are 2⁻²⁰ of the curvature that the start suggests, so that the scale of f does not matter."""


class _SecondOrder(Method):
    tasks = MINIMIZING
    order: float | None = 2
    cost = "∇f, ∇²f; f a trial"


class GlobalizedNewton(_SecondOrder):
    """Newton's direction where it leads steeply enough downhill, else the gradient's, with Armijo backtracking."""

    name = "globalized_newton"
    beta = Option(BETWEEN_0_AND_1, sp.S.Half)
    gamma = Option(BETWEEN_0_AND_1, sp.Rational(1, 10_000))
    alpha1 = Option(POSITIVE)
    alpha2 = Option(POSITIVE)
    p = Option(POSITIVE, sp.Rational(1, 10))

    def iterates(self, f: Oracle, x: Vector, /, *starts: Vector) -> Iterator[Vector]:
        arithmetic = f.arithmetic
        usual = arithmetic.magnitude(f.gradient(x)) - max(0.0, arithmetic.magnitude(x)) + _SMALL_CURVATURE
        alpha1, alpha2 = (usual if alpha is None else arithmetic.log2(alpha) for alpha in (self.alpha1, self.alpha2))
        while True:
            direction = -f.gradient(x)
            try:
                newton = arithmetic.settle(f.solve(f.hessian(x), direction))
            except ZeroDivisionError:
                pass
            else:
                # In logarithms, the test needs no root and so works on fractions.
                descent, length = direction @ newton, arithmetic.magnitude(newton)
                if (
                    descent > 0
                    and arithmetic.log2(descent) >= min(alpha1, alpha2 + float(self.p) * length) + 2 * length
                ):
                    direction = newton
            x, _ = line_search.backtrack(f, x, direction, arithmetic.number(1), self.beta, self.gamma)
            yield x


class CubicNewton(_SecondOrder):
    """Nesterov and Polyak's cubic regularization, with `M` fixed; without one, or if `adaptive`, it changes."""

    name = "cubic_newton"
    is_rational = False
    can_cycle = True
    M = Option(POSITIVE)
    adaptive = Option(flag, False)

    def iterates(self, f: Oracle, x: Vector, /, *starts: Vector) -> Iterator[Vector]:
        arithmetic, weight = f.arithmetic, self.M
        if weight is None:
            reach = max(0.0, arithmetic.magnitude(x))
            scale = max(
                arithmetic.magnitude(f.gradient(x)) - 2 * reach, arithmetic.magnitude(f.evaluate("jacobian", x)) - reach
            )
            weight = arithmetic.power_of_two(scale if scale > -math.inf else 0)
        while True:
            model = QuadraticModel(arithmetic, *f.linearized(x))
            step = model.regularized(weight)
            y = arithmetic.settle(x + step)
            if self.adaptive or self.M is None:
                while (change := f.change(x, y)) is None or not change <= model(step) + weight * arithmetic.norm(
                    step
                ) ** 3 / 6:
                    if f.is_negligible(step, x):
                        raise no_descent()
                    weight = 2 * weight
                    y = arithmetic.settle(x + (step := model.regularized(weight)))
                weight = weight / 2
            yield (x := y)


class TrustRegion(_SecondOrder):
    """The exact minimum of the quadratic model within a `radius` that follows how well the model predicts."""

    name = "trust_region"
    is_rational = False
    radius = Option(POSITIVE, sp.S.One)

    def iterates(self, f: Oracle, x: Vector, /, *starts: Vector) -> Iterator[Vector]:
        def model_at(point: Vector) -> tuple[QuadraticModel, None]:
            return QuadraticModel(f.arithmetic, *f.linearized(point)), None

        return trust_region_steps(f, x, model_at, f.change, self.radius)


def trust_region_steps(
    f: Oracle,
    x: Vector,
    model_at: Callable[[Vector], tuple[QuadraticModel, Vector | None]],
    change_between: Callable[[Vector, Vector], Scalar | None],
    radius: Scalar | None = None,
) -> Iterator[Vector]:
    """The accepted points. `model_at` gives a model, and the units in which it measures each variable if not 1."""
    arithmetic, first = f.arithmetic, None
    while True:
        model, units = model_at(x)
        if radius is None:
            radius = _first_radius(f, x, units)
        if first is None:
            first = arithmetic.log2(radius)
        while True:
            scaled, promised, is_on_boundary = model.within(radius)
            step = scaled if units is None else scaled * units
            if not promised < 0 or f.is_negligible(step, x):
                raise no_descent()
            y = arithmetic.settle(x + step)
            change = change_between(x, y)
            if change is None or not 4 * change < promised:
                radius = arithmetic.settle(arithmetic.norm(scaled) / 4)
                # On the way to a kink at zero, no step is ever negligible beside x.
                if arithmetic.log2(radius) < first - 2 * arithmetic.bits - 200:
                    raise no_descent()
            elif is_on_boundary and 4 * change < 3 * promised:
                radius = 2 * radius
            if change is not None and 10_000 * change < promised:
                break
        yield (x := y)


def _first_radius(f: Oracle, x: Vector, units: Vector | None) -> Scalar:
    arithmetic = f.arithmetic
    if units is None:
        return arithmetic.power_of_two(max(0.0, arithmetic.magnitude(x)))
    size = arithmetic.magnitude(x / units)
    return arithmetic.power_of_two(size if size > -math.inf else arithmetic.magnitude(1 / units))


class LevenbergMarquardt(Method):
    """Gauss–Newton with JᵀJ + λ·diag(JᵀJ), where λ starts at `damping` and follows how well the model predicts."""

    name, order, cost = "levenberg_marquardt", 1, "J; r a trial"
    tasks = frozenset({Task.LEAST_SQUARES})
    damping = Option(POSITIVE, sp.Rational(1, 1000))

    def iterates(self, f: Oracle, x: Vector, /, *starts: Vector) -> Iterator[Vector]:
        arithmetic, damping = f.arithmetic, self.damping
        scale = [arithmetic.number(0)] * len(x)
        while True:
            residuals, jacobian = f.residuals(x)
            model = QuadraticModel(arithmetic, jacobian.T @ residuals, jacobian.T @ jacobian)
            scale = list(map(max, scale, model.hessian.diagonal()))
            weights = arithmetic.diagonal(
                arithmetic.vector([s if s > 0 else arithmetic.number(1) for s in scale]), like=model.hessian
            )
            while True:
                step = arithmetic.solve_definite(
                    arithmetic.settle(model.hessian + weights * damping), arithmetic.settle(-model.gradient)
                )
                if step is not None:
                    if f.is_negligible(step, x):
                        raise no_descent()
                    # The objective is the whole sum of squares, twice the model.
                    change, promised = f.change(x, y := arithmetic.settle(x + step)), 2 * model(step)
                    if change is not None and change < 0:
                        break
                elif not arithmetic.is_finite(weights * damping):
                    raise no_descent()
                damping = damping * 4
            if 4 * change < 3 * promised and arithmetic.log2(damping) > -4 * arithmetic.bits:
                damping = damping / 8
            elif 4 * change > promised:
                damping = damping * 2
            yield (x := y)
