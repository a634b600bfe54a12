"""Newton's method on the KKT system, and sequential quadratic programming, which extends it to inequalities."""

from __future__ import annotations

import contextlib
import dataclasses
import math
from abc import abstractmethod
from collections.abc import Iterator, Mapping
from typing import TYPE_CHECKING, Any, ClassVar

import sympy as sp

from symopt.arithmetic import Scalar, Vector
from symopt.arithmetic.quadratic_program import Inconsistent, QuadraticProgram, Solution
from symopt.document import Block, Paragraph
from symopt.methods.base import Method
from symopt.methods.constrained.base import SUFFICIENT_DECREASE, Rows, UnderConstraints, multiplier_values, unless_empty
from symopt.methods.options import POSITIVE, Option, one_of
from symopt.methods.status import Breakdown, Status
from symopt.problems import Problem, writing
from symopt.problems.lagrangian import require_equalities, rows_of
from symopt.problems.notation import Notation, joined

if TYPE_CHECKING:
    from symopt.methods.oracle import Oracle

_MOST_HALVINGS = 60
_FIRST_SHIFT = -6
"""log₂ of the first multiple of I that is added to a Hessian, beside its norm."""


class _OnLagrangian(UnderConstraints):
    order, cost, uses_lagrangian = 2, "∇f, c, ∇c, ∇²L", True
    letters: ClassVar[Mapping[str, str]] = {"step": "alpha", "multipliers": "lambda_0"}
    multipliers = Option(multiplier_values)

    def iterates(self, f: Oracle, x: Vector, /, *starts: Vector) -> Iterator[Vector]:
        arithmetic, rows = f.arithmetic, Rows(f)
        multipliers = rows.estimated(x) if self.multipliers is None else rows.given(self.multipliers)
        active: list[int] | None = None
        while True:
            model = QuadraticProgram(
                arithmetic, rows.hessian(x, multipliers), f(x), rows.jacobian(x), rows.values(x), rows.is_equality
            )
            f.note(_gradient=model.gradient, H=model.hessian, _before=unless_empty(multipliers))
            f.note(constraints=unless_empty(model.values), _jacobian=unless_empty(model.jacobian))
            found = self.solved(f, x, model, active)
            length, active = self.length(f, rows, x, model, found), found.active
            x = arithmetic.settle(x + found.step * length)
            multipliers = arithmetic.settle(multipliers + (found.multipliers - multipliers) * length)
            f.note(direction=found.step, multipliers=unless_empty(multipliers), active=active)
            yield x

    @abstractmethod
    def solved(self, f: Oracle, x: Vector, model: QuadraticProgram, active: list[int] | None) -> Solution: ...

    @abstractmethod
    def length(self, f: Oracle, rows: Rows, x: Vector, model: QuadraticProgram, found: Solution) -> Scalar: ...


class LagrangeNewton(_OnLagrangian):
    """Newton's method on ∇L = 0, for equality constraints. It is what `newton` means under constraints."""

    name, title = "newton", "Newton's method on the KKT system"
    step = Option(POSITIVE, sp.S.One)

    def suited_to(self, problem: Problem) -> Method:
        require_equalities(problem)
        return self

    @property
    def is_linear(self) -> bool:
        return bool(self.step != 1)

    def solved(self, f: Oracle, x: Vector, model: QuadraticProgram, active: list[int] | None) -> Solution:
        try:
            return model.holding([row for row, is_equality in enumerate(model.is_equality) if is_equality])
        except ZeroDivisionError:
            reason = "the KKT matrix is singular at x = {x}, so Newton's step is undefined"
            raise Breakdown(Status.SINGULAR, reason, 'Start elsewhere, or use method="sqp".') from None

    def length(self, f: Oracle, rows: Rows, x: Vector, model: QuadraticProgram, found: Solution) -> Scalar:
        return self.step


class SQP(_OnLagrangian):
    """Each step minimizes a quadratic model of the Lagrangian under the linearized constraints."""

    name, title = "sqp", "Sequential quadratic programming"
    line_search = Option(one_of("none", "armijo"))

    def described(self, write: Notation) -> list[Block]:
        length = "$@xₖ₊₁ = @xₖ + @dₖ$, and the program's multipliers are $λₖ₊₁$."
        if self.line_search == "armijo":
            length = """$@xₖ₊₁ = @xₖ + αₖ @dₖ$, and $λ$ goes the same share of the way to the program's multipliers. The
                length $αₖ$ is the first of $1, 1/2, 1/4, …$ that lowers $f$ plus a multiple of the summed violations
                enough, the multiple being twice the largest multiplier so far."""
        first = "Here $λ₀$ makes $‖∇L‖$ least over the equalities' multipliers, with 0 for the others."
        return write.page(
            f"""Let $@c$ hold the constraints, $A$ be its Jacobian, $λ$ hold all multipliers, and $Hₖ$ be the Hessian of
            $L$ by $@x$ at $(@xₖ, λₖ)$. The step $@dₖ$ minimizes $$∇f(@xₖ)ᵀ @d + ½ @dᵀ Hₖ @d$$ subject to
            $@c(@xₖ) + A(@xₖ) @d = 0$ in the rows of the equalities, and $≤ 0$ in the others. If the model is not convex
            along the constraints, a multiple $δ I$ is added to $Hₖ$. Then {length}
            {first * (self.multipliers is None)}"""
        )

    def solved(self, f: Oracle, x: Vector, model: QuadraticProgram, active: list[int] | None) -> Solution:
        if active is not None and (found := _minimum_holding(model, active)):
            return found
        arithmetic, equalities = f.arithmetic, model.equalities
        size = arithmetic.magnitude(model.hessian.ravel()) + _FIRST_SHIFT
        if size == -math.inf:
            size = max(arithmetic.magnitude(model.gradient) - max(0.0, arithmetic.magnitude(x)), -arithmetic.bits)
        convex, shift = model, None
        try:
            for doublings in range(_MOST_HALVINGS):
                if convex.is_convex_on(equalities):
                    break
                shift = arithmetic.power_of_two(size + doublings)
                convex = dataclasses.replace(model, hessian=model.hessian + arithmetic.identity(len(x)) * shift)
            found = convex.solve()
        except Inconsistent:
            reason = "the linearized constraints contradict each other at x = {x}, so there is no step"
            raise Breakdown(
                Status.SINGULAR, reason, "Start elsewhere, or leave out method= for a safeguarded one."
            ) from None
        if shift is not None and (unshifted := _minimum_holding(model, found.active)):
            return unshifted
        f.note(shift=shift)
        return found

    def length(self, f: Oracle, rows: Rows, x: Vector, model: QuadraticProgram, found: Solution) -> Scalar:
        arithmetic, step = f.arithmetic, found.step
        length = arithmetic.number(1)
        if self.line_search != "armijo":
            return length
        weight = f.kept["weight"] = max([f.kept.get("weight", 0 * length), *(2 * abs(found.multipliers))])
        before = sum(abs(rows.excess(model.values)))
        slope, trials = model.gradient @ step - weight * before, []
        # Close to the solution the merit's change is all rounding, and whole steps are right.
        is_tiny = not arithmetic.is_exact and arithmetic.magnitude(step) < arithmetic.magnitude(x) - arithmetic.bits / 3
        for _ in range(_MOST_HALVINGS):
            trials.append(length)
            with contextlib.suppress(Breakdown):
                y = arithmetic.settle(x + step * length)
                change = f.value(y) - f.value(x) + weight * (sum(abs(rows.excess(rows.values(y)))) - before)
                if is_tiny or not change > length * slope / SUFFICIENT_DECREASE:
                    f.note(step_length=length, trials=trials)
                    return length
            length = length / 2
        raise Breakdown(
            Status.STALLED, "no step was found from x = {x} that lowers the merit function", "Start elsewhere."
        )

    def worked(self, write: Notation, details: Mapping[str, Any]) -> list[Block]:
        shown = {"λₖ": "_before", "∇f(@xₖ)": "_gradient", "@c(@xₖ)": "constraints", "A(@xₖ)": "_jacobian", "Hₖ": "H"}
        blocks: list[Block] = [Paragraph("Here")]
        blocks += [write.equation(name, details[key]) for name, key in shown.items() if details.get(key) is not None]
        if details.get("shift") is not None:
            blocks += write.page("The model is made convex with $#1$.", write.stated("δ", details["shift"]))
        rows = rows_of(write.problem)
        held = [writing.relation(rows[row]) for row in details["active"] if not rows[row].is_equality]
        if not all(row.is_equality for row in rows):
            noun = "no inequality" if not held else "the linearization of "
            blocks.append(Paragraph(f"At the program's minimum, {noun}", *joined(held), " is active."))
        blocks += [Paragraph("This gives"), write.equation("@dₖ", details["direction"])]
        if details.get("multipliers") is not None:
            blocks.append(write.equation("λₖ₊₁", details["multipliers"]))
        return blocks


def _minimum_holding(model: QuadraticProgram, active: list[int]) -> Solution | None:
    with contextlib.suppress(ZeroDivisionError):
        if model.is_solved_by(found := model.holding(active)):
            return found
    return None
