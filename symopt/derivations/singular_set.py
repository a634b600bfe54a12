"""Where Newton's step is undefined."""

from __future__ import annotations

from collections.abc import Sequence

import sympy as sp

from symopt.algebra import domain, signs
from symopt.algebra.polynomials import TooBig
from symopt.algebra.tidy import tidy
from symopt.derivations import sizes
from symopt.derivations.fixed_points import zeros_of
from symopt.document import Block, Equation, Inline, Paragraph, related
from symopt.problems import Problem, calculus
from symopt.problems.notation import Notation, entries, joined
from symopt.theory.stationary import equations, values
from symopt.theory.stationary.place import Place, Point


def _at(problem: Problem, found: Sequence[Point]) -> list[Inline]:
    return joined([values.located(problem.variables, point) for point in found])


def undefined(write: Notation, divisor: sp.Expr | None, following: sp.Basic) -> list[Block]:
    problem, noun = write.problem, write.problem.nouns.matrix
    derivatives = [*problem.formulas, *problem.residual, *calculus.away_from_kinks(problem.residual_jacobian)]
    conditions = domain.domain_of(derivatives, problem.variables, problem.conditions).conditions
    blocks: list[Block] = []
    if conditions and sum(sizes.extent(condition.expression) for condition in conditions) <= sizes.SHORT:
        needs = joined([condition.relation for condition in conditions])
        blocks.append(
            Paragraph("The problem and its derivatives need ", *needs, ", even where the simplified map does not.")
        )
    state, quantity = ("zero", f"The {noun}") if write.is_scalar else ("singular", f"The determinant of the {noun}")
    if divisor is None or sizes.extent(divisor) > sizes.SHORT:
        return [*blocks, Paragraph(f"The step is undefined wherever the {noun} is {state}.")]
    zeros = zeros_of(problem, [divisor]) if write.is_scalar and not problem.statement.symbols else None
    if zeros == [] or 0 not in signs.signs(divisor):
        return [*blocks, Paragraph(f"{quantity} is never zero, so the step exists wherever the {noun} does.")]
    blocks += [Paragraph(f"The step is undefined where the {noun} is {state}:"), Equation(divisor, 0)]
    cancelled: list[Inline]
    if zeros is not None:
        blocks.append(Paragraph("that is, at ", *_at(problem, zeros), "."))
        hidden = [point for point in zeros if _has_a_value(following, problem, point)]
        cancelled = ["at ", *_at(problem, hidden)] if hidden else []
    else:
        factors = [related(factor, 0) for factor in _cancelled_factors(divisor, following)]
        cancelled = ["where ", *joined(factors, "or")] if factors else []
    if cancelled:
        warning = ", only because a factor was cancelled. Newton's step does not exist there."
        blocks.append(Paragraph("The simplified map has a value ", *cancelled, warning))
    return blocks


def _has_a_value(following: sp.Basic, problem: Problem, point: Point) -> bool:
    """The step length may be a symbol, and any value for it will do."""
    lengths = following.free_symbols - problem.residual.free_symbols - set(problem.variables)
    return Place(problem.variables, point).sign(following.xreplace(dict.fromkeys(lengths, 1 / sp.pi))) is not None


def _cancelled_factors(divisor: sp.Expr, following: sp.Basic) -> list[sp.Expr]:
    """The factors of the divisor that are in no denominator of a rational map."""
    formulas = entries(following)
    if not all(isinstance(f, sp.Expr) and not f.is_Matrix and f.is_rational_function() for f in (divisor, *formulas)):
        return []
    try:
        below = [factor for formula in formulas for factor in equations.factors_of(formula, denominator=True)]
        factors = equations.factors_of(divisor)
    except (TooBig, ZeroDivisionError):
        return []
    return [factor for factor in factors if not any(tidy(factor / other).is_number for other in below)]
