"""What the textbook methods under constraints share."""

from __future__ import annotations

import contextlib
from typing import TYPE_CHECKING

import numpy as np
import sympy as sp

from symopt.arithmetic import Vector, sparse
from symopt.compiler.model import Model
from symopt.compiler.program import Program
from symopt.errors import SymoptError
from symopt.methods.base import MINIMIZING, Method
from symopt.methods.status import Breakdown, Status
from symopt.problems import Problem, calculus
from symopt.problems.lagrangian import rows_of
from symopt.reading import read_numbers

if TYPE_CHECKING:
    from symopt.methods.oracle import Oracle

SUFFICIENT_DECREASE = 10_000
"""A step must bring one part in this many of the decrease that its slope promises."""


class UnderConstraints(Method):
    """A method for which the bounds are inequalities that follow the constraints."""

    tasks, derivatives = MINIMIZING, ()
    takes_constraints = is_real_only = can_cycle = True
    uses_lagrangian = False
    """Whether a derivation states L."""

    def closed_map(self, problem: Problem) -> list[sp.Expr] | None:
        """The next iterate as a formula, where the method itself knows one."""
        return None


def multiplier_values(name: str, value: object) -> sp.ImmutableMatrix:
    numbers = read_numbers(value, name, warn=False)
    if not all(number.is_real for number in numbers):
        raise SymoptError(f"{name} must be real.")
    return sp.ImmutableMatrix(numbers)


def is_quadratic_program(problem: Problem) -> bool:
    degrees = [calculus.degree(row.expression, problem.variables) for row in rows_of(problem)]
    return getattr(problem, "is_quadratic", False) and max(degrees, default=0) <= 1


class Rows:
    """The constraints c, each an h = 0 or a g ≤ 0, on a run's numbers."""

    def __init__(self, f: Oracle) -> None:
        self._f, self._program = f, Program.of(f.problem)
        self.is_equality = np.array([row.is_equality for row in self._program.rows], bool)
        self.zeros = f.arithmetic.vector([f.arithmetic.number(0)] * len(self.is_equality))

    def _evaluated(self, model: Model, part: str, x: Vector, noun: str) -> Vector:
        arithmetic, kernel = self._f.arithmetic, model.kernel(part)
        (entries,) = arithmetic.accurately(lambda: (kernel.evaluate(arithmetic, x),))
        if not arithmetic.is_finite(entries):
            reason = f"the step from x = {{x}} needs {noun} at a point where it is undefined"
            raise Breakdown(Status.OUTSIDE_DOMAIN, reason, "Start elsewhere.")
        if not part.endswith("jacobian"):
            return entries
        return sparse.dense(model.pattern(part).assemble(arithmetic, entries))

    def values(self, x: Vector) -> Vector:
        return self._evaluated(self._program.row_values, "formulas", x, "a constraint")

    def jacobian(self, x: Vector) -> Vector:
        return self._evaluated(self._program.row_values, "formulas_jacobian", x, "a constraint's gradient")

    def hessian(self, x: Vector, multipliers: Vector) -> Vector:
        """Of the Lagrangian, by x."""
        self._f.evaluations["jacobian"] += 1
        if not self._f.arithmetic.is_finite(multipliers):
            reason = "the estimates of the multipliers overflow at x = {x}"
            raise Breakdown(Status.STALLED, reason, "There may be no feasible point: leave out method= to find out.")
        unknowns, size = np.concatenate([x, multipliers]), len(x)
        return self._evaluated(self._program.of_rows, "jacobian", unknowns, "the Lagrangian's Hessian")[:size, :size]

    def excess(self, values: Vector) -> Vector:
        """Each h, and each max(g, 0)."""
        return np.where(self.is_equality | (values > 0), values, self.zeros)

    def given(self, multipliers: Vector) -> Vector:
        """First multipliers from a user: one for each constraint, and for each bound too or for none."""
        entries, count = multipliers.ravel(), len(self._f.problem.statement.constraints)
        if len(entries) not in (count, len(self.zeros)):
            raise SymoptError(f"multipliers needs one value for each of the {count} constraints, not {len(entries)}.")
        filled = self._f.arithmetic.settle(np.concatenate([entries, self.zeros[len(entries) :]]))
        if (filled[~self.is_equality] < 0).any():
            raise SymoptError("The multiplier of an inequality cannot be negative.")
        return filled

    def estimated(self, x: Vector) -> Vector:
        """For the equalities, the multipliers that make ∇L shortest; zero for the others, or if that is not unique."""
        arithmetic, multipliers = self._f.arithmetic, self.zeros.copy()
        if self.is_equality.any():
            with contextlib.suppress(ZeroDivisionError):
                multipliers[self.is_equality] = arithmetic.fit(self.jacobian(x)[self.is_equality].T, -self._f(x))
        return arithmetic.settle(multipliers)


def unless_empty(array: Vector) -> Vector | None:
    return array if array.size else None
