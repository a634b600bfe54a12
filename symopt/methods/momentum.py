"""Gradient steps that carry an average of earlier gradients."""

from __future__ import annotations

from abc import abstractmethod
from collections.abc import Mapping
from typing import Any, ClassVar

import sympy as sp

from symopt.errors import SymoptError
from symopt.methods import quadratics
from symopt.methods.base import MINIMIZING, Formula, Method
from symopt.methods.calculus import Calculus, Operand
from symopt.methods.descent import Descent
from symopt.methods.options import FROM_0_BELOW_1, NOT_NEGATIVE, POSITIVE, Option
from symopt.methods.record import DIRECTION, NEXT, Name
from symopt.problems import Objective, Problem


class Momentum(Formula):
    """A method whose best `step` and `momentum` follow from bounds `m` and `M` on the Hessian's eigenvalues."""

    tasks, order, cost = MINIMIZING, 1, "∇f"
    letters: ClassVar[Mapping[str, str]] = {"step": "eta", "momentum": "beta"}
    why_best: ClassVar[str]
    step = Option(POSITIVE)
    momentum = Option(FROM_0_BELOW_1)
    m = Option(POSITIVE)
    M = Option(POSITIVE)

    @staticmethod
    @abstractmethod
    def best(m: sp.Expr, M: sp.Expr) -> tuple[sp.Expr, sp.Expr]:
        """The best step and momentum."""

    def _bounds(self, problem: Problem) -> tuple[sp.Expr, sp.Expr] | None:
        m, M = self.m, self.M
        if None in (m, M) and isinstance(problem, Objective) and problem.is_quadratic:
            least, greatest = quadratics.curvature_bounds(problem) or (None, None)
            m, M = least if m is None else m, greatest if M is None else M
        return None if m is None or M is None or m.is_positive is False else (m, M)

    def open_options(self, problem: Problem) -> tuple[str, ...]:
        is_derivable = None not in (self.m, self.M) or (not problem.statement.symbols and self._bounds(problem))
        return () if is_derivable else ("step", "momentum")

    def suited_to(self, problem: Problem) -> Method:
        if self.step is not None and self.momentum is not None:
            return self
        if (bounds := self._bounds(problem)) is None:
            raise SymoptError(
                f"{self.name} needs step= and momentum=, or bounds m= and M= on the Hessian's eigenvalues. "
                "It derives them itself only for a quadratic with a positive definite Hessian."
            )
        m, M = bounds
        if (M - m).is_negative:
            raise SymoptError(f"The bound m = {m} must not exceed M = {M}.")
        step, momentum = self.best(m, M)
        best = self.with_options(step=step, momentum=momentum, m=m, M=M)
        return best.with_options(step=self.step, momentum=self.momentum)


class HeavyBall(Momentum):
    """Polyak's momentum. With the best parameters a quadratic's error shrinks by (√κ − 1)/(√κ + 1) a step."""

    name, title, memory = "heavy_ball", "The heavy-ball method", ("z",)
    why_best = "It is least when the two eigenvalues coincide at both ends, which gives the best parameters:"

    @staticmethod
    def best(m: sp.Expr, M: sp.Expr) -> tuple[sp.Expr, sp.Expr]:
        low, high = sp.sqrt(m), sp.sqrt(M)
        return (2 / (high + low)) ** 2, ((high - low) / (high + low)) ** 2

    def initial_state(self, f: Calculus, x: Operand, /, *others: Operand) -> tuple[Operand, ...]:
        return x, 0 * x

    def update(self, f: Calculus, x: Operand, /, *memory: Operand) -> tuple[Operand, ...]:
        z = f.let("z", f.gradient(x) + self.momentum * memory[0])
        if f.is_recording:
            f.note(direction=-z, step_length=self.step)
        return x - self.step * z, z


class Nesterov(Momentum):
    """A gradient step from a point ahead. With the best parameters a quadratic's error shrinks by 1 − 1/√κ a step."""

    name, title, memory = "nesterov", "Nesterov's method", ("y",)
    why_best = "With the usual step, it is least when the two eigenvalues coincide at $λ = m$:"

    @staticmethod
    def best(m: sp.Expr, M: sp.Expr) -> tuple[sp.Expr, sp.Expr]:
        low, high = sp.sqrt(m), sp.sqrt(M)
        return 1 / M, (high - low) / (high + low)

    def initial_state(self, f: Calculus, x: Operand, /, *others: Operand) -> tuple[Operand, ...]:
        return x, x

    def update(self, f: Calculus, x: Operand, /, *memory: Operand) -> tuple[Operand, ...]:
        (y,) = memory
        following = f.let(NEXT, y - self.step * f.gradient(y))
        f.note(y=y, step_length=self.step)
        return following, following + self.momentum * (following - x)


class _Adaptive(Descent):
    """Each variable's step is divided by the size of its past derivatives."""

    cost = "∇f"
    rule = "Squares, roots and quotients of vectors are taken entry by entry."
    usual_step: ClassVar[sp.Rational]
    epsilon = Option(NOT_NEGATIVE, sp.Rational(1, 10**8))

    is_rational = False

    def settings(self) -> dict[str, Any]:
        is_open = self.step is None and self.line_search is None
        return super().settings() | ({"step": self.usual_step} if is_open else {})

    def scaled(self, f: Calculus, slope: Operand, squares: Operand) -> Operand:
        return f.entrywise(lambda g, v: g / (f.function("sqrt", v) + self.epsilon), slope, squares)


class AdaGrad(_Adaptive):
    """Divides each variable's step by the root of the sum of its squared derivatives so far."""

    name, title, memory, usual_step = "adagrad", "AdaGrad", ("v",), sp.Rational(1, 100)

    def initial_state(self, f: Calculus, x: Operand, /, *others: Operand) -> tuple[Operand, ...]:
        return x, 0 * x

    def update(self, f: Calculus, x: Operand, /, *memory: Operand) -> tuple[Operand, ...]:
        g = f.let("g", f.gradient(x))
        v = f.let("v", memory[0] + f.entrywise(lambda entry: entry**2, g))
        return self.along(f, x, f.let(DIRECTION, -self.scaled(f, g, v)), self.first_length())[1], v


class Adam(_Adaptive):
    """Kingma and Ba's running means of the gradient and of its square, corrected for their start at zero."""

    name, title, memory, usual_step = "adam", "Adam", ("m", "v", "k"), sp.Rational(1, 1000)
    letters: ClassVar[Mapping[str, str]] = {**Descent.letters, "beta1": "beta_1", "beta2": "beta_2"}
    may_point_uphill = True
    beta1 = Option(FROM_0_BELOW_1, sp.Rational(9, 10))
    beta2 = Option(FROM_0_BELOW_1, sp.Rational(999, 1000))

    def initial_state(self, f: Calculus, x: Operand, /, *others: Operand) -> tuple[Operand, ...]:
        return x, 0 * x, 0 * x, 0

    def update(self, f: Calculus, x: Operand, /, *memory: Operand) -> tuple[Operand, ...]:
        m, v, k = memory
        g = f.let("g", f.gradient(x))
        m = f.let("m", self.beta1 * m + (1 - self.beta1) * g)
        v = f.let("v", self.beta2 * v + (1 - self.beta2) * f.entrywise(lambda entry: entry**2, g))
        mean = f.let(Name("m̂", "m_hat"), m / (1 - self.beta1 ** (k + 1)))
        squares = f.let(Name("v̂", "v_hat"), v / (1 - self.beta2 ** (k + 1)))
        d = self.downhill(f, x, f.let(DIRECTION, -self.scaled(f, mean, squares)))
        return self.along(f, x, d, self.first_length())[1], m, v, k + 1
