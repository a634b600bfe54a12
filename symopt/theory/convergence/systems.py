"""The order and the error equation of a method for n variables."""

from __future__ import annotations

import functools
from dataclasses import dataclass
from typing import Any

import sympy as sp

from symopt.document import Block, Document, Equation, Heading, Inline, Math, Paragraph, Term
from symopt.errors import SymoptError
from symopt.methods import Formula
from symopt.methods.rule import Rule
from symopt.problems.notation import Notation
from symopt.theory.convergence import writeup
from symopt.theory.convergence.equation import ErrorEquation
from symopt.theory.convergence.fields import MEASURE_INSTEAD
from symopt.theory.convergence.multilinear import ERROR, INVERSE, Forest, Multilinear, NoTrees
from symopt.theory.convergence.quotients import Quotients
from symopt.theory.convergence.sample_system import MAX_DEGREE, order_on_sample
from symopt.theory.convergence.series_step import NO_TERMS, Expansion, Monomial
from symopt.theory.convergence.sites import Names, ordinary_problem

_MOST_SHOWN_TREES = 60


@dataclass(frozen=True, repr=False)
class SystemEquation(ErrorEquation):
    """eₖ₊₁ = `leading` + …, in the symmetric multilinear maps `C2`, `C3`, … of the error `e`."""

    order_in_one_variable: float | None = None
    order_of_runs: int | None = None
    """On a system with random coefficients. It is lower than `order` if a run's divided differences fall short."""
    obstacle: str = ""
    """What keeps the step from being a sum of multilinear maps. Then only the order is known."""

    @property
    def exact_order(self) -> sp.Expr:
        if self.obstacle:
            return sp.Integer(self.order_of_runs)
        return sp.oo if not self.terms else sp.Integer(self.terms[0].power * (self.converges is not False))

    @property
    def converges(self) -> bool | None:
        if self.obstacle:
            return True if (self.order_of_runs or 0) > 1 else None
        if not self.terms or self.terms[0].power != 1:
            return not self.terms or self.terms[0].power > 1
        factor = self.leading / ERROR
        return None if not factor.is_number or abs(factor) == 1 else bool(abs(factor) < 1)

    @property
    def leading(self) -> sp.Expr:
        return sp.nan if self.obstacle else super().leading

    @property
    def rate(self) -> sp.Expr | None:
        return abs(self.leading / ERROR) if self.order == 1 and not (self.leading / ERROR).has(ERROR, sp.nan) else None

    @property
    def constant(self) -> sp.Expr | None:
        """It depends on the error's direction, unless the order is 1."""
        return self.rate

    @property
    def expr(self) -> sp.Expr:
        return sp.nan if self.obstacle else sp.Add(*(term.coefficient for term in self.terms))

    def document(self) -> Document:
        return Document(f"Error equation for a system: {self.method.name}", _SystemWriter(self).blocks())

    def to_dict(self) -> dict[str, Any]:
        one, runs = self.order_in_one_variable, self.order_of_runs
        return super().to_dict() | {
            "system": True,
            "order_in_one_variable": None if one is None else str(one),
            "order_of_runs": None if runs is None else str(runs),
            **({"leading": None} if self.obstacle else {}),
        }


def in_many_variables(method: Formula, names: Names, count: int, in_one_variable: float | None) -> SystemEquation:
    if method.memory:
        raise SymoptError(
            f"{method.name} has memory, and an error equation for a system is for a method with none. "
            "Leave out system=True for one variable, or pass a run to measured_order."
        )
    field = Quotients(1)
    result = functools.partial(
        SystemEquation, method, names, evaluations=None, multiplicity=1, order_in_one_variable=in_one_variable
    )
    try:
        for degree in range(1, MAX_DEGREE + 1):
            f = Multilinear(field, names, degree)
            error = _expansion("", method.advance(f, (f.iterate,))[0] - f.root, True, count)
            if len(error.terms) == count or (error.terms and degree > error.terms[-1].power + 1):
                break
    except NoTrees as reason:
        order = order_on_sample(method)
        if order is None:
            raise SymoptError(
                f"There is no error equation for a system, because the formula has {reason}. {MEASURE_INSTEAD}"
            ) from None
        return result(NO_TERMS, (), order_of_runs=order, obstacle=str(reason))
    if not error.terms:
        raise SymoptError(f"For a system, no term of the error of {method.name} is left up to degree {MAX_DEGREE}.")
    vectors = ((name, value) for name, value in f.steps if f.is_point(value))
    steps = tuple(_expansion(name, value - f.root, True, 1) for name, value in vectors)
    has_slopes = "[x, y; F]" in method.cost
    return result(error, steps, order_of_runs=order_on_sample(method) if has_slopes else error.terms[0].power)


def _expansion(name: str, value: Forest, is_point: bool, count: int) -> Expansion:
    degrees = sorted({tree.degree for tree in value.terms})[:count]
    if degrees[:1] == [0]:
        raise SymoptError("The method does not converge: however close an iterate is to the root, the next one is not.")
    terms = tuple(Monomial(value.of_degree(degree), degree) for degree in degrees)
    return Expansion(name, is_point, terms, degrees[-1] + 1 if degrees else None)


class _SystemWriter(writeup.Writer):
    is_for_one_variable = False

    def __init__(self, equation: SystemEquation) -> None:
        super().__init__(equation)
        self._system = equation
        self._rule = Rule(ordinary_problem(equation.names.task, 2), equation.method, is_plain=True)
        self._write: Notation = self._rule.notation

    def _series(self, expansion: Expansion) -> Math:
        parts = [part for term in expansion.terms for part in sp.Add.make_args(term.coefficient)]
        trees = [part.as_independent(ERROR, as_Add=False) for part in parts[:_MOST_SHOWN_TREES]]
        total = self._terms.sum([(factor, [tree]) for factor, tree in trees])
        if len(parts) > len(trees):
            return total + self._write("…")
        return total + self._write("O(#1)", Term.of(self._write("‖e‖")) ** expansion.remainder)

    def setting(self) -> list[Block]:
        uses_jacobian = self._system.expr.has(sp.Function(INVERSE))
        kind = self._names.kind
        subject = "$F = ∇f$" if kind.has_objective else "$F(x) = G(x) − x$" if kind.is_map else "$F$"
        return self._write.page(
            f"Let $#1$ be a zero of {subject} at which $A = F'(#1)$ is regular, and $e = @xₖ − #1$. "
            + "The inverse of $A$ is written $#2$. " * uses_jacobian
            + "Let $$#3 = {1}/{j!} A⁻¹ #4(#1)$$ which is a symmetric multilinear map of $j$ vectors.",
            *(self._root, sp.Symbol(INVERSE), writeup.indexed_by_j("C"), writeup.derivative_by_j("F")),
        )

    def next_error(self, equation: ErrorEquation | None = None) -> Equation:
        return Equation(writeup.NEXT_ERROR, self._series((equation or self._system).error))

    def step(self, expansion: Expansion) -> Equation:
        name = Term.of(self._write.indexed(expansion.name)) - self._root
        return Equation(name, self._series(expansion) if expansion.terms else self._write("…"))

    def blocks(self) -> list[Block]:
        system = self._system
        if not system.obstacle:
            return super().blocks()
        return [
            *self.method(),
            Paragraph(
                f"The formula has {system.obstacle}, so its error is no sum of multilinear maps. "
                f"Expanded on a system of two equations with random coefficients, it has the order {system.order}.",
                *self._comparison(),
            ),
        ]

    def _comparison(self) -> list[Inline]:
        one = self._system.order_in_one_variable
        if one is None or one < self._system.order:
            return []
        return [
            f" That is lower than in one variable, where it is {one:g}."
            if one > self._system.order
            else " It is the same in one variable."
        ]

    def verdict(self) -> list[Inline]:
        system = self._system
        if system.order > 1:
            return [f"The order is {system.order}.", *self._comparison()]
        if system.converges is None:
            return ["The error is of first order, and shrinks if that linear map has a spectral radius below 1."]
        return (
            ["Convergence is linear, with the rate ", system.rate, "."]
            if system.converges
            else ["The method does not converge."]
        )

    def remarks(self) -> list[Block]:
        system, blocks = self._system, super().remarks()
        if "[x, y; F]" not in system.method.cost:
            return blocks
        said = "Here a divided difference is the mean Jacobian between its points. A run takes it variable by variable"
        if system.order_of_runs is None:
            said += ", which may lower the order where F has mixed second derivatives."
        elif system.order_of_runs < system.order:
            said += (
                f". On a system with mixed second derivatives, the order of a run is then only {system.order_of_runs}."
            )
        else:
            said += ", which gave the same order on a system with random coefficients."
        return [*blocks, Heading("Divided differences"), Paragraph(said)]
