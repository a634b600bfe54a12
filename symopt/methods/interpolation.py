"""Methods that need no derivative: each steps to the zero of a curve through a few values of f."""

from __future__ import annotations

import sympy as sp

from symopt.methods.base import Formula
from symopt.methods.calculus import Calculus, Operand
from symopt.methods.record import Name, Test


class _ThroughLastIterates(Formula):
    """The memory is the iterates before the last, newest first. A start that is not given lies beside the last."""

    one_variable, cost = True, "f"

    @property
    def leading_iterates(self) -> int:
        return 1 + len(self.memory)

    def initial_state(self, f: Calculus, x: Operand, /, *others: Operand) -> tuple[Operand, ...]:
        points = [x, *others]
        while len(points) < self.leading_iterates:
            points.append(points[-1] + points[-1] / 10_000 + f.constant(sp.Rational(1, 2**30)))
        return tuple(reversed(points))


class Secant(_ThroughLastIterates):
    """The zero of the line through the last two points."""

    name, title, order = "secant", "The secant method", (1 + 5**0.5) / 2
    starts, memory, sketch = (1, 2), ("x_prev",), "secant"

    def update(self, f: Calculus, x: Operand, /, *memory: Operand) -> tuple[Operand, ...]:
        (previous,) = memory
        return x - f(x) * (x - previous) / (f(x) - f(previous)), x


_PLUS_IS_LARGER = Test(
    lambda f, b, root: not f.arithmetic.magnitude(b + root) < f.arithmetic.magnitude(b - root),
    "",
    "The minus sign gives the larger denominator.",
    "The root takes the sign that gives the larger denominator.",
)


class Muller(_ThroughLastIterates):
    """The nearer zero of the parabola through the last three points, which may be complex."""

    name, title, order = "muller", "Muller's method", 1.839286755214161
    starts, memory = (1, 2, 3), ("x_prev", "x_prev2")
    is_rational, may_turn_complex, decides = False, True, True

    def update(self, f: Calculus, x: Operand, /, *memory: Operand) -> tuple[Operand, ...]:
        previous, oldest = memory
        newer = f.let(Name("delta", ""), (f(x) - f(previous)) / (x - previous))
        older = f.let(Name("delta", "", -1), (f(previous) - f(oldest)) / (previous - oldest))
        a = f.let("a", (newer - older) / (x - oldest))
        b = f.let("b", newer + a * (x - previous))
        root = f.let("D", f.function("sqrt", b**2 - 4 * f(x) * a))
        return x - 2 * f(x) / (b + root if f.holds(_PLUS_IS_LARGER, b, root) else b - root), x, previous


class Steffensen(Formula):
    """Newton's method with the slope taken between x and x + f(x)."""

    name, title, order, cost = "steffensen", "Steffensen's method", 2, "2 f"
    one_variable = True

    def update(self, f: Calculus, x: Operand, /, *memory: Operand) -> Operand:
        return x - f(x) ** 2 / (f(x + f(x)) - f(x))
