"""Methods that use only gradients."""

from __future__ import annotations

import random
from collections.abc import Iterator
from typing import TYPE_CHECKING, Any

import numpy as np
import sympy as sp

from symopt.arithmetic import Vector
from symopt.errors import SymoptError
from symopt.methods import line_search, quadratics
from symopt.methods.base import MINIMIZING, Formula, Method
from symopt.methods.calculus import Calculus
from symopt.methods.options import (
    BETWEEN_0_AND_1,
    FROM_0_BELOW_1,
    NOT_NEGATIVE,
    POSITIVE,
    Option,
    definite_matrix,
    flag,
    whole,
)
from symopt.problems import Objective, Problem

if TYPE_CHECKING:
    from symopt.methods.oracle import Oracle

_ARMIJO = sp.Rational(1, 10_000)


class _FirstOrder(Method):
    tasks = MINIMIZING
    order: float | None = 1
    cost = "∇f"


class _Preconditioned(_FirstOrder):
    """The direction is −P⁻¹∇f for a `preconditioner` P, which should resemble the Hessian."""

    preconditioner = Option(definite_matrix)

    def uphill(self, f: Calculus, x: Any) -> Any:
        return f.gradient(x) if self.preconditioner is None else f.solve(self.preconditioner, f.gradient(x))

    def suited_to(self, problem: Problem) -> Method:
        size = len(problem.variables)
        if self.preconditioner is not None and self.preconditioner.rows != size:
            raise SymoptError(f"The preconditioner must be {size}×{size}, one row for each variable.")
        return self


class GradientDescent(_Preconditioned, Formula):
    """A fixed `step` against the gradient; without one, or with `backtracking`, Armijo's rule chooses it."""

    name = "gradient_descent"
    step = Option(POSITIVE)
    backtracking = Option(flag, False)
    shrink = Option(BETWEEN_0_AND_1, sp.S.Half)
    sufficient_decrease = Option(BETWEEN_0_AND_1, sp.Rational(1, 4))

    def suited_to(self, problem: Problem) -> Method:
        super().suited_to(problem)
        return _Backtracking(**self.options) if self.backtracking or self.step is None else self

    def update(self, f: Calculus, x: Any, /, *memory: Any) -> Any:
        return x - self.step * self.uphill(f, x)


class _Backtracking(_Preconditioned):
    """Gradient descent with the step chosen by backtracking."""

    name, cost = "gradient_descent", "∇f, f a trial"
    step, backtracking = GradientDescent.step, GradientDescent.backtracking
    shrink, sufficient_decrease = GradientDescent.shrink, GradientDescent.sufficient_decrease

    def iterates(self, f: Oracle, x: Vector, /, *starts: Vector) -> Iterator[Vector]:
        length = None
        while True:
            direction = f.arithmetic.settle(-self.uphill(f, x))
            # With no step given, each search starts from twice the last length.
            first = (
                self.step
                if self.step is not None
                else line_search.unit_length(f, x, direction)
                if length is None
                else 2 * length
            )
            x, length = line_search.backtrack(f, x, direction, first, self.shrink, self.sufficient_decrease)
            yield x


class SteepestDescent(_Preconditioned, Formula):
    """Gradient descent with exact line search, in closed form on a quadratic."""

    name = "steepest_descent"

    def suited_to(self, problem: Problem) -> Method:
        super().suited_to(problem)
        return self if quadratics.is_convex_quadratic(problem) else _SearchingDescent(**self.options)

    def update(self, f: Calculus, x: Any, /, *memory: Any) -> Any:
        g = f.let("g", f.gradient(x))
        d = g if self.preconditioner is None else f.let("d", self.uphill(f, x))
        return x - f.let("s", f.dot(g, d) / f.dot(d, f.times(f.hessian(x), d))) * d


class _SearchingDescent(_Preconditioned):
    """Gradient descent with a numerical search for the minimum along each line."""

    name, cost = "steepest_descent", "f, ∇f a trial"
    is_rational = False

    def iterates(self, f: Oracle, x: Vector, /, *starts: Vector) -> Iterator[Vector]:
        length = None
        while True:
            direction = f.arithmetic.settle(-self.uphill(f, x))
            first = line_search.unit_length(f, x, direction) / 16 if length is None else length
            x, length = line_search.minimize_along(f, x, direction, first)
            yield x


class Momentum(_FirstOrder, Formula):
    """A method whose best `step` and `momentum` follow from bounds `m` and `M` on the Hessian's eigenvalues."""

    step = Option(POSITIVE)
    momentum = Option(FROM_0_BELOW_1)
    m = Option(POSITIVE)
    M = Option(POSITIVE)

    @staticmethod
    def best(m: Any, M: Any) -> tuple[Any, Any]:
        """The best step and momentum."""
        raise NotImplementedError

    def suited_to(self, problem: Problem) -> Method:
        if self.step is not None and self.momentum is not None:
            return self
        m, M = self.m, self.M
        if None in (m, M) and isinstance(problem, Objective) and problem.is_quadratic:
            least, greatest = quadratics.curvature_bounds(problem) or (None, None)
            m, M = least if m is None else m, greatest if M is None else M
        if m is None or M is None or m.is_positive is False:
            raise SymoptError(
                f"{self.name} needs step= and momentum=, or bounds m= and M= on the Hessian's eigenvalues. "
                "It derives them itself only for a quadratic with a positive definite Hessian."
            )
        if (M - m).is_negative:
            raise SymoptError(f"The bound m = {m} must not exceed M = {M}.")
        step, momentum = self.best(m, M)
        return self.with_options(step=step, momentum=momentum, m=m, M=M).with_options(
            step=self.step, momentum=self.momentum
        )


class HeavyBall(Momentum):
    """Polyak's momentum. With the best parameters a quadratic's error shrinks by (√κ − 1)/(√κ + 1) a step."""

    name = "heavy_ball"
    memory = ("z",)

    @staticmethod
    def best(m: Any, M: Any) -> tuple[Any, Any]:
        low, high = sp.sqrt(m), sp.sqrt(M)
        return (2 / (high + low)) ** 2, ((high - low) / (high + low)) ** 2

    def initial_state(self, f: Calculus, x: Any) -> tuple[Any, ...]:
        return x, 0 * x

    def update(self, f: Calculus, x: Any, /, *memory: Any) -> Any:
        z = f.let("z", f.gradient(x) + self.momentum * memory[0])
        return x - self.step * z, z


class Nesterov(Momentum):
    """A gradient step from a point ahead. With the best parameters a quadratic's error shrinks by 1 − 1/√κ a step."""

    name = "nesterov"
    memory = ("y",)

    @staticmethod
    def best(m: Any, M: Any) -> tuple[Any, Any]:
        low, high = sp.sqrt(m), sp.sqrt(M)
        return 1 / M, (high - low) / (high + low)

    def initial_state(self, f: Calculus, x: Any) -> tuple[Any, ...]:
        return x, x

    def update(self, f: Calculus, x: Any, /, *memory: Any) -> Any:
        (y,) = memory
        following = f.let("x", y - self.step * f.gradient(y))
        return following, following + self.momentum * (following - x)


class ConjugateGradient(_FirstOrder, Formula):
    """Conjugate directions with exact line search: n steps on a quadratic, and Polak–Ribière elsewhere."""

    name = "conjugate_gradient"
    memory = ("d",)

    def suited_to(self, problem: Problem) -> Method:
        return self if quadratics.is_convex_quadratic(problem) else _PolakRibiere()

    def initial_state(self, f: Calculus, x: Any) -> tuple[Any, ...]:
        return x, -f.gradient(x)

    def update(self, f: Calculus, x: Any, /, *memory: Any) -> Any:
        (d,) = memory
        bent = f.times(f.hessian(x), d)
        following = f.let("x", x - f.dot(f.gradient(x), d) / f.dot(d, bent) * d)
        g = f.gradient(following)
        return following, f.dot(g, bent) / f.dot(d, bent) * d - g


class _PolakRibiere(_FirstOrder):
    """Nonlinear conjugate gradients, restarted wherever the Polak–Ribière weight is negative."""

    name, cost = "conjugate_gradient", "f, ∇f a trial"
    is_rational = False

    def iterates(self, f: Oracle, x: Vector, /, *starts: Vector) -> Iterator[Vector]:
        settle, gradient = f.arithmetic.settle, f.gradient(x)
        direction = -gradient
        length = line_search.unit_length(f, x, direction) / 16
        while True:
            x, length = line_search.minimize_along(f, x, direction, length)
            yield x
            previous, gradient = gradient, f.gradient(x)
            weight = gradient @ (gradient - previous) / (previous @ previous)
            direction = settle(direction * weight - gradient)
            if not (weight > 0 and gradient @ direction < 0):
                direction = -gradient


class BFGS(_FirstOrder):
    """Quasi-Newton updates of the inverse Hessian, with a strong Wolfe line search."""

    name, order, cost = "bfgs", None, "f, ∇f a trial"
    sufficient_decrease = Option(BETWEEN_0_AND_1, _ARMIJO)
    curvature = Option(BETWEEN_0_AND_1, sp.Rational(9, 10))

    def suited_to(self, problem: Problem) -> Method:
        if (self.curvature - self.sufficient_decrease).is_positive is False:
            raise SymoptError("The Wolfe conditions need sufficient_decrease below curvature.")
        return self

    def iterates(self, f: Oracle, x: Vector, /, *starts: Vector) -> Iterator[Vector]:
        arithmetic, inverse = f.arithmetic, None
        while True:
            gradient = f.gradient(x)
            direction = -gradient if inverse is None else arithmetic.settle(-inverse @ gradient)
            if not gradient @ direction < 0:
                direction, inverse = -gradient, None
            first = line_search.unit_length(f, x, direction) if inverse is None else arithmetic.number(1)
            previous, x = x, line_search.wolfe(f, x, direction, first, self.sufficient_decrease, self.curvature)
            yield x
            s, y = x - previous, f.gradient(x) - gradient
            if (bend := s @ y) > 0:
                if inverse is None:
                    inverse = arithmetic.identity(len(x)) * (bend / (y @ y))
                image = inverse @ y
                half = np.outer(s / bend, s * ((1 + y @ image / bend) / 2) - image)
                inverse = arithmetic.settle(inverse + half + half.T)


class StochasticGradient(_FirstOrder):
    """Steps against the gradient of a seeded mini-batch of the terms of a sum, scaled up to the whole sum."""

    name, cost = "sgd", "∇f of a batch"
    may_pause = True
    step = Option(POSITIVE)
    batch_size = Option(whole(1), 1)
    decay = Option(NOT_NEGATIVE, sp.S.Zero)
    seed = Option(whole(0), 0)

    def suited_to(self, problem: Problem) -> Method:
        if self.step is None:
            raise SymoptError("sgd needs a step length: pass step=.")
        return self

    def iterates(self, f: Oracle, x: Vector, /, *starts: Vector) -> Iterator[Vector]:
        count, generator, steps = len(f.model.terms), random.Random(self.seed), 0
        if self.batch_size > count:
            raise SymoptError(f"batch_size is {self.batch_size}, but the objective is a sum of only {count} terms.")
        while True:
            # Each epoch visits every term once. Only `random()` is promised to be the same in every Python.
            shuffled = sorted(range(count), key=lambda _: generator.random())
            for first in range(0, count, self.batch_size):
                batch = shuffled[first : first + self.batch_size]
                length = self.step * count / (len(batch) * (1 + self.decay * steps))
                steps += 1
                yield (x := f.arithmetic.settle(x - f.terms_gradient(x, batch) * length))
