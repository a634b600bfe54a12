"""Newton's method and its relatives. Applied to an objective, they solve ∇f = 0."""

from __future__ import annotations

from collections.abc import Iterator
from typing import TYPE_CHECKING, Any

import numpy as np
import sympy as sp

from symopt.arithmetic import Vector
from symopt.methods.base import Formula, Method
from symopt.methods.calculus import Calculus
from symopt.methods.options import POSITIVE, Option, flag, number
from symopt.methods.status import Breakdown, Status
from symopt.problems import Problem, Task

if TYPE_CHECKING:
    from symopt.methods.oracle import Oracle


class Newton(Formula):
    """Newton's method, damped by `step` if that is not 1."""

    name, order, cost = "newton", 2, "f, f'"
    step = Option(POSITIVE, sp.S.One)

    def update(self, f: Calculus, x: Any, /, *memory: Any) -> Any:
        return x - self.step * f.solve(f.jacobian(x), f(x))

    @property
    def is_linear(self) -> bool:
        return bool(self.step != 1)


class NewtonMultiple(Formula):
    """Newton's method for a multiple root: the step times `multiplicity`, or without it Schröder's, on f/f'."""

    name, order, cost = "newton_multiple", 2, "f, f', perhaps f''"
    one_variable = True
    multiplicity = Option(POSITIVE)

    def update(self, f: Calculus, x: Any, /, *memory: Any) -> Any:
        if self.multiplicity is not None:
            return x - self.multiplicity * (f(x) / f.derivative(x))
        slope = f.derivative(x)
        return x - f(x) * slope / (slope**2 - f(x) * f.derivative(x, 2))


class Secant(Formula):
    """The zero of the line through the last two points."""

    name, order, cost = "secant", (1 + 5**0.5) / 2, "f"
    one_variable = True
    starts = (1, 2)
    memory = ("x_prev",)

    def initial_state(self, f: Calculus, x: Any) -> tuple[Any, ...]:
        """Given one point, the second lies close beside it."""
        return x + x / 10_000 + f.constant(sp.Rational(1, 2**30)), x

    def update(self, f: Calculus, x: Any, /, *memory: Any) -> Any:
        (previous,) = memory
        return x - f(x) * (x - previous) / (f(x) - f(previous)), x

    def iterates(self, f: Oracle, x: Vector, /, *starts: Vector) -> Iterator[Vector]:
        second = starts[1] if len(starts) == 2 else f.arithmetic.settle(self.initial_state(f, x)[0])
        yield second
        yield from self._from_state(f, (second, x))


class Steffensen(Formula):
    """Newton's method with the slope taken between x and x + f(x)."""

    name, order, cost = "steffensen", 2, "2 f"
    one_variable = True

    def update(self, f: Calculus, x: Any, /, *memory: Any) -> Any:
        return x - f(x) ** 2 / (f(x + f(x)) - f(x))


def _newton_step_and_convexity(f: Calculus, x: Any) -> tuple[Any, Any]:
    slope = f.derivative(x)
    return f.let("u", f(x) / slope), f.let("L", f(x) * f.derivative(x, 2) / slope**2)


class Halley(Formula):
    """The zero of the osculating hyperbola."""

    name, order, cost = "halley", 3, "f, f', f''"
    one_variable = True

    def update(self, f: Calculus, x: Any, /, *memory: Any) -> Any:
        u, convexity = _newton_step_and_convexity(f, x)
        return x - u / (1 - convexity / 2)


class Chebyshev(Formula):
    """The second-order Taylor polynomial of the inverse function, at zero."""

    name, order, cost = "chebyshev", 3, "f, f', f''"
    one_variable = True

    def update(self, f: Calculus, x: Any, /, *memory: Any) -> Any:
        u, convexity = _newton_step_and_convexity(f, x)
        return x - u * (1 + convexity / 2)


class Traub(Formula):
    """Two Newton steps with one derivative."""

    name, order, cost = "traub", 3, "2 f, f'"

    def update(self, f: Calculus, x: Any, /, *memory: Any) -> Any:
        slope = f.jacobian(x)
        y = f.let("y", x - f.solve(slope, f(x)))
        return y - f.solve(slope, f(y))


class Ostrowski(Formula):
    """A Newton step and a weighted second one, with the highest order that three evaluations allow."""

    name, order, cost = "ostrowski", 4, "2 f, f'"
    one_variable = True

    def update(self, f: Calculus, x: Any, /, *memory: Any) -> Any:
        y = f.let("y", x - f(x) / f.derivative(x))
        return y - self.weight(f(x), f(y)) * (f(y) / f.derivative(x))

    def weight(self, before: Any, after: Any) -> Any:
        return before / (before - 2 * after)


class King(Ostrowski):
    """King's family, of which `beta` = 0 is Ostrowski's method."""

    name = "king"
    beta = Option(number, sp.S.One)

    def weight(self, before: Any, after: Any) -> Any:
        return (before + self.beta * after) / (before + (self.beta - 2) * after)


class Jarratt(Formula):
    """Order four from one value and two derivatives."""

    name, order, cost = "jarratt", 4, "f, 2 f'"

    def update(self, f: Calculus, x: Any, /, *memory: Any) -> Any:
        slope = f.jacobian(x)
        u = f.let("u", f.solve(slope, f(x)))
        ahead = f.jacobian(f.let("z", x - 2 * u / 3))
        return x - f.solve(3 * ahead - slope, f.times(3 * ahead + slope, u)) / 2


class Broyden(Method):
    """Newton's method with the first Jacobian kept up by rank-one secant updates."""

    name, cost = "broyden", "f"
    can_cycle = True

    def iterates(self, f: Oracle, x: Vector, /, *starts: Vector) -> Iterator[Vector]:
        arithmetic = f.arithmetic
        jacobian = f.jacobian(x) @ arithmetic.identity(len(x))
        while True:
            try:
                step = arithmetic.settle(-f.solve(jacobian, f(x)))
            except ZeroDivisionError:
                raise Breakdown(
                    Status.SINGULAR, "Broyden's matrix is singular at x = {x}", "Start elsewhere."
                ) from None
            previous, x = x, arithmetic.settle(x + step)
            yield x
            step = x - previous
            row = arithmetic.adjoint(step)
            jacobian = arithmetic.settle(jacobian + np.outer(f(x) - f(previous) - jacobian @ step, row / (row @ step)))


class FixedPoint(Formula):
    """x ← G(x), or with `aitken` Steffensen's restarted Δ² extrapolation of it, of order 2."""

    name, order, cost = "fixed_point", 1, "G"
    tasks = frozenset({Task.FIXED_POINT})
    aitken = Option(flag, False)

    def suited_to(self, problem: Problem) -> Method:
        return Aitken() if self.aitken else self

    def update(self, f: Calculus, x: Any, /, *memory: Any) -> Any:
        return f.image(x)


class Aitken(Formula):
    """Two steps of x ← G(x), then Aitken's Δ² extrapolation; for a system in the form of Irons and Tuck."""

    name, order, cost = "aitken", 2, "2 G"
    tasks = frozenset({Task.FIXED_POINT})

    def update(self, f: Calculus, x: Any, /, *memory: Any) -> Any:
        y = f.let("y", f.image(x))
        z = f.let("z", f.image(y))
        return z - f.projection(z - y, z - 2 * y + x) * (z - y)


class GaussNewton(Formula):
    """The least-squares solution of the linearized residuals; of order 2 where they all vanish."""

    name, order, cost = "gauss_newton", 1, "r, J"
    tasks = frozenset({Task.LEAST_SQUARES})
    step = Option(POSITIVE, sp.S.One)

    def update(self, f: Calculus, x: Any, /, *memory: Any) -> Any:
        residuals, jacobian = f.residuals(x)
        return x - self.step * f.fit(jacobian, residuals)
