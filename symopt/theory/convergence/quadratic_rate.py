"""The rate of an optimizer that is linear on quadratics, from bounds m and M on the Hessian's eigenvalues."""

from __future__ import annotations

from dataclasses import dataclass
from typing import NoReturn

import sympy as sp

from symopt import display
from symopt.algebra.constants import DIGITS
from symopt.algebra.expressions import size
from symopt.algebra.tidy import neat
from symopt.document import Block, Equation, Paragraph, Term, Tex
from symopt.errors import SymoptError
from symopt.methods import Calculus, Formula
from symopt.problems.notation import Notation
from symopt.storage import stored
from symopt.theory.convergence.cost import has_matrix_option, parameters
from symopt.theory.convergence.memory import recurrence_of
from symopt.theory.convergence.series_step import Step

CURVATURE = sp.Symbol("lambda")


class _Parabola(Calculus):
    """A quadratic along one eigenvector. Whatever mixes the eigenvectors is refused."""

    curvature = sp.Dummy()

    def derivative(self, x: sp.Expr, order: int = 1) -> sp.Expr:
        return (self.curvature * x, self.curvature, sp.S.Zero)[min(order, 2)]

    def _mixed(self, *operands: object, **keywords: object) -> NoReturn:
        raise SymoptError("The step is not linear on a quadratic.")

    dot = outer = norm = projection = coordinate = _mixed


def larger_modulus(trace: sp.Expr, opposite: sp.Expr) -> sp.Expr:
    """The factor by which the solutions of eₖ₊₁ = trace·eₖ + opposite·eₖ₋₁ shrink."""
    discriminant = sp.expand(trace**2 + 4 * opposite)
    if opposite == 0:
        return abs(trace)
    if discriminant.is_nonpositive:
        return sp.sqrtdenest(sp.sqrt(-opposite))
    if discriminant.is_positive:
        return (abs(trace) + sp.sqrt(discriminant)) / 2
    return sp.Max(
        *(sp.Abs((trace + sign * sp.sqrt(discriminant)) / 2, evaluate=False) for sign in (1, -1)), evaluate=False
    )


def _simplified(value: sp.Expr) -> sp.Expr:
    if not value.is_number:
        return sp.expand(value)
    return value.evalf(DIGITS) if value.has(sp.Float) else neat(value)


@stored
@dataclass(frozen=True)
class QuadraticRate:
    """Along an eigenvector with the eigenvalue `curvature`, eₖ₊₁ = `trace`·eₖ + `opposite`·eₖ₋₁."""

    curvature: sp.Symbol
    trace: sp.Expr
    opposite: sp.Expr
    bounds: tuple[sp.Expr, sp.Expr]

    @staticmethod
    def of(method: Formula, bounds: tuple[sp.Expr, sp.Expr]) -> QuadraticRate | None:
        """`None` unless the step is linear on quadratics, and the same in every step."""
        state = [sp.Dummy() for name in ("x", *method.memory) if name != "k"]
        if has_matrix_option(method):
            return None
        try:
            first, second = (
                sp.Matrix(method.advance(_Parabola(), [*state, *[k] * ("k" in method.memory)])[: len(state)])
                for k in (Step.LATE, Step.LATE + 1)
            )
            matrix = first.jacobian(state).applyfunc(sp.cancel)
            if (
                first != second
                or matrix.has(*state)
                or any(sp.cancel(e) != 0 for e in first - matrix * sp.Matrix(state))
            ):
                return None
            parts = recurrence_of(matrix)
        except SymoptError:
            return None
        letter = sp.Symbol("sigma") if CURVATURE in parameters(method) else CURVATURE
        written = (part.xreplace({_Parabola.curvature: letter}) for part in parts)
        trace, opposite = (min(sp.collect(sp.expand(part), letter), sp.factor(part), key=size) for part in written)
        return QuadraticRate(letter, trace, opposite, bounds)

    def at(self, curvature: sp.Expr) -> sp.Expr:
        parts = (_simplified(part.subs(self.curvature, curvature)) for part in (self.trace, self.opposite))
        rate = larger_modulus(*parts)
        return _simplified(rate) if rate.is_number else rate

    @property
    def _is_affine(self) -> bool:
        return not any(part.diff(self.curvature).has(self.curvature) for part in (self.trace, self.opposite))

    @property
    def rate(self) -> sp.Expr | None:
        """The largest over the eigenvalues; `None` where it is not known at which of them that is."""
        low, high = self.bounds
        places = [low, high]
        # The pairs of coefficients with a rate below r form a triangle, so along a line the rate is largest at an end.
        if not self._is_affine:
            is_known = self.trace.free_symbols == {self.curvature} and low.is_number and high.is_number
            slope = self.trace.diff(self.curvature).as_poly(self.curvature) if is_known else None
            if self.opposite != 0 or slope is None or not (slope.domain.is_ZZ or slope.domain.is_QQ):
                return None
            places += [root for root in slope.real_roots() if low < root < high]
        rates = list(map(self.at, places))
        return max(rates, key=sp.N) if all(rate.is_number for rate in rates) else sp.Max(*rates, evaluate=False)

    def blocks(self, write: Notation) -> list[Block]:
        ratio = sp.Symbol("r")
        polynomial = Term.of(ratio) ** 2 - Term.of(self.trace) * ratio
        polynomial = (
            polynomial + -self.opposite if self.opposite.could_extract_minus_sign() else polynomial - self.opposite
        )
        blocks = write.page(
            "Take a quadratic whose Hessian has its eigenvalues between $#2$ and $#3$. Along an eigenvector with the "
            "eigenvalue $#1$, the error shrinks by "
            + (
                "the factor $$ρ(#1) = |#4|$$"
                if self.opposite == 0
                else "the larger modulus $ρ(#1)$ of the roots of $$#5 = 0$$"
            ),
            *(self.curvature, *map(display.shown, self.bounds), self.trace, polynomial),
        )
        rate = self.rate
        if rate is None or not self._is_affine:
            blocks += write.page("The rate is the largest $ρ(#1)$ in that range.", self.curvature)
        else:
            ends = Tex(
                r"\max\left(\rho(#1), \rho(#2)\right)", "max(ρ(#1), ρ(#2))", tuple(map(display.shown, self.bounds))
            )
            blocks += [Paragraph("That is largest at an end of the range, so the rate is"), Equation(write("ρ"), ends)]
        if rate is not None and rate.is_number:
            verdict = "." if rate < 1 else ", so from most starts the iteration does not converge."
            blocks.append(Paragraph("Here ", display.stated(write("ρ"), rate, with_decimal=True), verdict))
        return blocks
