"""The error equation of a method, as a result."""

from __future__ import annotations

import math
from collections.abc import Sequence
from dataclasses import dataclass, field
from typing import Any

import sympy as sp

from symopt.document import Document, Presentable
from symopt.methods import Formula
from symopt.problems import Problem
from symopt.rendering import plain
from symopt.storage import stored
from symopt.theory.convergence.memory import ORDER, Relations
from symopt.theory.convergence.quadratic_rate import QuadraticRate, larger_modulus
from symopt.theory.convergence.series_step import Expansion, Monomial
from symopt.theory.convergence.sites import Names
from symopt.theory.convergence.writeup import Writer


@stored
@dataclass(frozen=True)
class Improvement:
    """Values of the parameters at which the leading term vanishes, and the order and leading coefficient then.

    Those two are `None` where the values are rounded, so that the term does not vanish exactly.
    """

    values: dict[sp.Symbol, sp.Expr]
    order: float | None
    leading: sp.Expr | None
    equation: ErrorEquation | None = field(default=None, repr=False, compare=False)
    """The whole error equation with these values."""


def order_of(term: Monomial) -> sp.Expr:
    """The p with p² = a·p + b, for eₖ₊₁ ≈ C·eₖᵃ·eₖ₋₁ᵇ."""
    return (term.power + sp.sqrt(term.power**2 + 4 * term.previous)) / 2 if term.previous else sp.Integer(term.power)


def dominant(terms: Sequence[Monomial]) -> Monomial:
    return min(terms, key=order_of)


def leading_coefficient(error: Expansion) -> sp.Expr:
    """The dominant term's coefficient or, for a linear recurrence, the factor by which its solutions shrink."""
    if not error.terms:
        return sp.S.Zero
    if not error.is_recurrence:
        return dominant(error.terms).coefficient
    trace, opposite = (term.coefficient for term in error.terms)
    return larger_modulus(trace, opposite)


def convergence_of(error: Expansion) -> tuple[sp.Expr, bool | None]:
    """The order, which is 0 unless the error can shrink by a factor or faster, and whether the method converges."""
    if not error.terms:
        return sp.oo, True
    order = order_of(dominant(error.terms))
    if order != 1:
        return (order, True) if order > 1 else (sp.S.Zero, False)
    factor = leading_coefficient(error)
    if factor.free_symbols:
        return order, None
    excess = abs(sp.N(factor, 60, maxn=400)) - 1
    tie = sp.Rational(1, 10) ** min([55, *(int(number._prec / 3.33) - 2 for number in factor.atoms(sp.Float))])
    return (order, True) if excess < -tie else (sp.S.Zero, False if excess > tie else None)


@dataclass(frozen=True, repr=False)
class ErrorEquation(Presentable):
    """eₖ₊₁ = `leading`·eₖ^`order` + …, with eₖ = xₖ − α and cⱼ = f⁽ʲ⁾(α)/(j!·f′(α))."""

    method: Formula
    names: Names
    error: Expansion
    steps: tuple[Expansion, ...]
    """The expansion of each named intermediate step."""
    evaluations: int | None
    multiplicity: int | sp.Symbol
    problem: Problem | None = None
    root: sp.Expr | None = None
    assumptions: tuple[sp.Expr, ...] = ()
    """What had to be taken as positive, to choose the sign of a square root or of an absolute value."""
    improvements: tuple[Improvement, ...] = ()
    branches: tuple[Monomial, ...] = ()
    """The first term of each m-th root. The principal root is the one that was taken only where that is positive."""
    order_on_other_branches: float | None = None
    relations: Relations | None = None
    """For a memory that the last two errors do not sum up. Then `terms` is empty."""
    on_quadratics: QuadraticRate | None = None

    @property
    def exact_order(self) -> sp.Expr:
        return self.relations.order if self.relations else convergence_of(self.error)[0]

    @property
    def polynomial(self) -> sp.Expr | None:
        """For a method with memory, the polynomial in `p` whose largest root is the R-order."""
        if self.relations or self.error.is_recurrence or not self.terms or not dominant(self.terms).previous:
            return self.relations and self.relations.polynomial
        term = dominant(self.terms)
        return ORDER**2 - term.power * ORDER - term.previous

    @property
    def order(self) -> float:
        """A whole number for a method with no memory: 0 if it does not converge, and infinite if one step is exact."""
        order = self.exact_order
        return int(order) if order.is_Integer else float(order)

    @property
    def converges(self) -> bool | None:
        """Whether the method converges from close by; `None` where that depends on a symbol or on further terms."""
        if self.on_quadratics and self.rate is not None and self.rate.is_number:
            return bool(self.rate < 1)
        return convergence_of(self.error)[1]

    @property
    def leading(self) -> sp.Expr:
        return self.relations.rows[0][0][0] if self.relations else leading_coefficient(self.error)

    @property
    def rate(self) -> sp.Expr | None:
        """The factor by which the error shrinks at order 1. With `on_quadratics`, the worst between m and M."""
        if self.on_quadratics:
            return self.on_quadratics.rate
        if self.order != 1:
            return None
        return self.leading if self.error.is_recurrence else abs(self.leading)

    @property
    def constant(self) -> sp.Expr | None:
        """The limit of |eₖ₊₁|/|eₖ|^order; `None` where the leading term gives it none."""
        if self.order in (0, 1, math.inf):
            return self.rate
        feedback = self.feedback
        if feedback is None or feedback >= 1:
            return None
        return abs(self.leading) ** sp.radsimp(1 / (1 + feedback)).expand()

    @property
    def feedback(self) -> sp.Expr | None:
        """The q for which the ratios rₖ = |eₖ₊₁|/|eₖ|^order obey rₖ ≈ |C|/rₖ₋₁^q, so that they settle if q < 1.

        It is `None` unless one term alone leads.
        """
        leaders = [term for term in self.terms if order_of(term) == self.exact_order]
        return leaders[0].previous / self.exact_order if len(leaders) == 1 else None

    @property
    def terms(self) -> tuple[Monomial, ...]:
        return self.error.terms

    @property
    def coefficients(self) -> dict[int, sp.Expr]:
        """The coefficient of each power of eₖ that was worked out and is not zero."""
        return {term.power: term.coefficient for term in self.terms if not term.previous}

    @property
    def expr(self) -> sp.Expr:
        """The terms of the next error in the symbols `e` and, with memory, `e_prev`."""
        if self.relations:
            return self.relations.expr
        now, before = sp.symbols("e e_prev")
        return sp.Add(*(term.coefficient * now**term.power * before**term.previous for term in self.terms))

    @property
    def efficiency_index(self) -> float | None:
        """order^(1/evaluations)."""
        return float(self.order ** (1 / self.evaluations)) if self.evaluations and 0 < self.order < math.inf else None

    def document(self) -> Document:
        return Document(f"Error equation: {self.method.name}", Writer(self).blocks())

    def to_dict(self) -> dict[str, Any]:
        def terms(expansion: Expansion) -> list[dict[str, Any]]:
            return [{**term._asdict(), "coefficient": plain(term.coefficient)} for term in expansion.terms]

        def text(value: sp.Expr | None) -> str | None:
            return None if value is None else plain(value)

        return {
            "format": 1,
            "method": self.method.name,
            "problem": self.problem and self.problem.to_dict(),
            "root": text(self.root),
            "multiplicity": self.multiplicity if isinstance(self.multiplicity, int) else plain(self.multiplicity),
            "converges": self.converges,
            "order": str(self.order),
            "exact_order": plain(self.exact_order),
            "polynomial": text(self.polynomial),
            "expr": plain(self.expr),
            "leading": plain(self.leading),
            "rate": text(self.rate),
            "constant": text(self.constant),
            "terms": terms(self.error),
            "steps": [{"name": step.name, "is_point": step.is_point, "terms": terms(step)} for step in self.steps],
            "evaluations": self.evaluations,
            "efficiency_index": self.efficiency_index and f"{self.efficiency_index:.6g}",
            "assumed_positive": list(map(plain, self.assumptions)),
            "branches": terms(Expansion("", False, self.branches, None)),
            "improvements": [
                {
                    "values": {plain(name): plain(value) for name, value in better.values.items()},
                    "order": better.order and str(better.order),
                    "leading": text(better.leading),
                }
                for better in self.improvements
            ],
        }
