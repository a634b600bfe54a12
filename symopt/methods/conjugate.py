"""Conjugate gradients: each direction is the gradient's, plus a multiple β of the last one."""

from __future__ import annotations

import sympy as sp

from symopt.errors import SymoptError
from symopt.methods.base import Method
from symopt.methods.calculus import Calculus, Operand
from symopt.methods.descent import Descent
from symopt.methods.line_search import PARABOLA
from symopt.methods.linear import LinearConjugateGradient
from symopt.methods.record import Name, Test
from symopt.problems import Problem

_IS_POSITIVE = Test.positive("the method restarts against the gradient")


class FletcherReeves(Descent):
    """Nonlinear conjugate gradients, with β the ratio of the squares of the last two gradients."""

    name, title, memory = "fletcher_reeves", "The Fletcher–Reeves method", ("d",)
    usual_search, may_point_uphill = "exact", True

    def usual(self) -> dict[str, sp.Expr]:
        # Below 1/2, the strong Wolfe conditions keep Fletcher and Reeves's directions downhill.
        return {**super().usual(), "curvature": sp.Rational(1, 10)}

    def initial_state(self, f: Calculus, x: Operand, /, *others: Operand) -> tuple[Operand, ...]:
        return x, -f.gradient(x)

    def direction(self, f: Calculus, x: Operand, /, *memory: Operand) -> Operand:
        if f.is_recording:
            f.note(residual=-f.unrecorded.gradient(x))
        return memory[0]

    def remember(self, f: Calculus, x: Operand, following: Operand, /, *memory: Operand) -> tuple[Operand, ...]:
        (d,) = memory
        residual = f.let(Name("r", "", 1), -f.gradient(following))
        beta = f.let("beta", self.weight(f, x, f.gradient(following), d))
        return (residual + beta * d if self.keeps(f, beta) else residual,)

    def weight(self, f: Calculus, x: Operand, g: Operand, d: Operand) -> Operand:
        """β, from the last point and direction and the new gradient."""
        return f.dot(g, g) / f.dot(f.gradient(x), f.gradient(x))

    def keeps(self, f: Calculus, beta: Operand) -> bool:
        return True


class PolakRibiere(FletcherReeves):
    """Nonlinear conjugate gradients with Polak and Ribière's β, restarted wherever that is negative."""

    name, title = "polak_ribiere", "The Polak–Ribière method"

    def weight(self, f: Calculus, x: Operand, g: Operand, d: Operand) -> Operand:
        return f.dot(g, g - f.gradient(x)) / f.dot(f.gradient(x), f.gradient(x))

    def keeps(self, f: Calculus, beta: Operand) -> bool:
        return self.search is PARABOLA or f.holds(_IS_POSITIVE, beta)


class ConjugateGradient(PolakRibiere):
    """Conjugate directions with exact line search: n steps on a quadratic, and Polak–Ribière elsewhere."""

    name, title, cost = "conjugate_gradient", "The conjugate gradient method", "∇f"
    solves_linear_systems = True

    def suited_to(self, problem: Problem) -> Method:
        if problem.has_objective:
            return super().suited_to(problem)
        if self.options != ConjugateGradient().options:
            raise SymoptError("On a linear system, conjugate_gradient takes no options: its step is always exact.")
        return LinearConjugateGradient().suited_to(problem)

    def weight(self, f: Calculus, x: Operand, g: Operand, d: Operand) -> Operand:
        if self.search is not PARABOLA:
            return super().weight(f, x, g, d)
        bent = f.times(f.hessian(x), d)
        return f.dot(g, bent) / f.dot(d, bent)
