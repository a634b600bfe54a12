"""Newton's relatives for multiple roots and of higher order. Applied to an objective, they solve ∇f = 0."""

from __future__ import annotations

from collections.abc import Mapping
from typing import ClassVar

import sympy as sp

from symopt.methods.base import Formula
from symopt.methods.calculus import Calculus, Operand
from symopt.methods.options import POSITIVE, Option, number


class NewtonMultiple(Formula):
    """Newton's method for a multiple root: the step times `multiplicity`, or without it Schröder's, on f/f'."""

    name, order, cost = "newton_multiple", 2, "f, f', perhaps f''"
    one_variable = True
    title = "Newton's method for a multiple root"
    letters: ClassVar[Mapping[str, str]] = {"multiplicity": "m"}
    multiplicity = Option(POSITIVE)

    def update(self, f: Calculus, x: Operand, /, *memory: Operand) -> Operand:
        if self.multiplicity is not None:
            return x - self.multiplicity * (f(x) / f.derivative(x))
        slope = f.derivative(x)
        return x - f(x) * slope / (slope**2 - f(x) * f.derivative(x, 2))


def _newton_step_and_convexity(f: Calculus, x: Operand) -> tuple[Operand, Operand]:
    slope = f.derivative(x)
    return f.let("u", f(x) / slope), f.let("L", f(x) * f.derivative(x, 2) / slope**2)


class Halley(Formula):
    """The zero of the osculating hyperbola."""

    name, title, order, cost = "halley", "Halley's method", 3, "f, f', f''"
    one_variable = True

    def update(self, f: Calculus, x: Operand, /, *memory: Operand) -> Operand:
        u, convexity = _newton_step_and_convexity(f, x)
        return x - u / (1 - convexity / 2)


class Chebyshev(Formula):
    """The second-order Taylor polynomial of the inverse function, at zero."""

    name, title, order, cost = "chebyshev", "Chebyshev's method", 3, "f, f', f''"
    one_variable = True

    def update(self, f: Calculus, x: Operand, /, *memory: Operand) -> Operand:
        u, convexity = _newton_step_and_convexity(f, x)
        return x - u * (1 + convexity / 2)


class Traub(Formula):
    """Two Newton steps with one derivative."""

    name, title, order, cost = "traub", "Traub's method", 3, "2 f, f'"

    def update(self, f: Calculus, x: Operand, /, *memory: Operand) -> Operand:
        slope = f.jacobian(x)
        y = f.let("y", x - f.solve(slope, f(x)))
        return y - f.solve(slope, f(y))


class Ostrowski(Formula):
    """A Newton step and a weighted second one, with the highest order that three evaluations allow."""

    name, title, order, cost = "ostrowski", "Ostrowski's method", 4, "2 f, f'"
    one_variable = True

    def update(self, f: Calculus, x: Operand, /, *memory: Operand) -> Operand:
        y = f.let("y", x - f(x) / f.derivative(x))
        return y - self.weight(f(x), f(y)) * (f(y) / f.derivative(x))

    def weight(self, before: Operand, after: Operand) -> Operand:
        return before / (before - 2 * after)


class King(Ostrowski):
    """King's family, of which `beta` = 0 is Ostrowski's method."""

    name, title = "king", "King's method"
    beta = Option(number, sp.S.One)

    def weight(self, before: Operand, after: Operand) -> Operand:
        return (before + self.beta * after) / (before + (self.beta - 2) * after)


class Jarratt(Formula):
    """Order four from one value and two derivatives."""

    name, title, order, cost = "jarratt", "Jarratt's method", 4, "f, 2 f'"

    def update(self, f: Calculus, x: Operand, /, *memory: Operand) -> Operand:
        slope = f.jacobian(x)
        u = f.let("u", f.solve(slope, f(x)))
        ahead = f.jacobian(f.let("z", x - 2 * u / 3))
        return x - f.solve(3 * ahead - slope, f.times(3 * ahead + slope, u)) / 2
