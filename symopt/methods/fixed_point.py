"""Iterating a map."""

from __future__ import annotations

from symopt.methods.base import Formula, Method
from symopt.methods.calculus import Calculus, Operand
from symopt.methods.options import Option, flag
from symopt.problems import Problem, Task


class FixedPoint(Formula):
    """x ← G(x), or with `aitken` Steffensen's restarted Δ² extrapolation of it, of order 2."""

    name, title, order, cost = "fixed_point", "Fixed-point iteration", 1, "G"
    tasks, sketch = frozenset({Task.FIXED_POINT}), "cobweb"
    aitken = Option(flag, False)

    def suited_to(self, problem: Problem) -> Method:
        return Aitken() if self.aitken else self

    def update(self, f: Calculus, x: Operand, /, *memory: Operand) -> Operand:
        return f.image(x)


class Aitken(Formula):
    """Two steps of x ← G(x), then Aitken's Δ² extrapolation; for a system in the form of Irons and Tuck."""

    name, title, order, cost = "aitken", "Aitken's method", 2, "2 G"
    tasks = frozenset({Task.FIXED_POINT})

    def update(self, f: Calculus, x: Operand, /, *memory: Operand) -> Operand:
        y = f.let("y", f.image(x))
        z = f.let("z", f.image(y))
        return z - f.projection(z - y, z - 2 * y + x) * (z - y)
