"""Where Newton's map is undefined, and where it is fixed."""

from __future__ import annotations

from collections.abc import Sequence

import sympy as sp

from symopt.derivations import sizes
from symopt.derivations.newton import matrix_noun
from symopt.document import Block, Equation, Inline, Paragraph, Table, related
from symopt.problems import Objective, Problem, calculus, writing
from symopt.problems.notation import Notation, entries, joined
from symopt.problems.quotients import TooBig
from symopt.problems.tidy import tidy
from symopt.theory.stationary import domain, equations, given, points, signs, values
from symopt.theory.stationary.classification import verdict
from symopt.theory.stationary.values import Place, Point

_MOST_LISTED = 12


def _zeros(problem: Problem, expressions: Sequence[sp.Expr]) -> list[Point] | None:
    """All the real zeros in the problem's domain, if they are few and were found exactly."""
    if not writing.is_brief(problem):
        return None
    found = equations.real_solutions(expressions, problem.variables)
    if (
        found is None
        or found.families
        or found.is_periodic
        or not found.is_complete
        or len(found.points) > _MOST_LISTED
    ):
        return None
    if problem.statement.symbols:
        return found.points or None
    places = (Place(problem.variables, point) for point in points.ascending(found.points))
    return [
        place.point
        for place in places
        if given.is_inside(place.variables, place.point, None)
        and all(place.sign(formula) is not None for formula in problem.formulas)
        and all(place.sign(expression) == 0 for expression in expressions)
    ]


def _at(problem: Problem, found: Sequence[Point]) -> list[Inline]:
    return joined([values.stated(writing.point(problem.variables), point) for point in found])


def undefined(write: Notation, divisor: sp.Expr | None, following: sp.Basic) -> list[Block]:
    problem, noun = write.problem, matrix_noun(write.problem)
    derivatives = [*problem.formulas, *problem.residual, *calculus.away_from_kinks(problem.residual_jacobian)]
    conditions = domain.domain_of(derivatives, problem.variables).conditions
    blocks: list[Block] = []
    if conditions and sum(sizes.extent(condition.expression) for condition in conditions) <= sizes.SHORT:
        needs = joined([condition.relation for condition in conditions])
        blocks.append(
            Paragraph("The problem and its derivatives need ", *needs, ", even where the simplified map does not.")
        )
    state, quantity = ("zero", f"The {noun}") if write.is_scalar else ("singular", f"The determinant of the {noun}")
    if divisor is None or sizes.extent(divisor) > sizes.SHORT:
        return [*blocks, Paragraph(f"The step is undefined wherever the {noun} is {state}.")]
    zeros = _zeros(problem, [divisor]) if write.is_scalar and not problem.statement.symbols else None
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


def fixed_points(problem: Problem) -> list[Point] | None:
    """The zeros of the residual, which include any at which the step is undefined."""
    return _zeros(problem, list(problem.residual)) if sizes.is_manageable(problem) else None


def fixed(write: Notation, step: sp.Expr, divisor: sp.Expr | None, following: sp.Basic) -> list[Block]:
    problem, noun, found = write.problem, matrix_noun(write.problem), fixed_points(write.problem)
    regular = "not zero" if write.is_scalar else "invertible"
    opening = ["Where the step is defined, a point is fixed exactly if ", related(write.residual(0), 0), "."]
    blocks: list[Block]
    if found is None:
        blocks = [Paragraph(*opening)]
    elif not found:
        return [Paragraph(*opening, " That has no real solution, so the iteration cannot converge to one.")]
    elif problem.statement.symbols:
        general = " For general values of the symbols, and where these are real, that holds at "
        blocks = [Paragraph(*opening, general, *_at(problem, found), ".")]
    else:
        blocks = [Paragraph(*opening, " The real solutions are:"), _table(write, found, divisor, following)]
        blocks += points.roots_without_radicals(found, problem.variables)
    if not calculus.is_analytic(problem.formulas):
        return blocks
    where = f"At a solution where the {noun} is {regular}, the derivative of the map is "
    if step == 1:
        speed: list[Inline] = [where, "zero, so from close enough the convergence is at least quadratic."]
    else:
        factor = Equation(write("Φ'(@x*)"), write("1 − #1" if write.is_scalar else "(1 − #1) I", step))
        blocks += [Paragraph(where.rstrip()), factor]
        speed = ["so a step of any length but 1 converges only linearly, and only if that length is below 2."]
    if problem.has_objective:
        speed.append(" That holds at a maximum or a saddle point just as at a minimum.")
    return [*blocks, Paragraph(*speed)]


def _table(write: Notation, found: list[Point], divisor: sp.Expr | None, following: sp.Basic) -> Table:
    problem = write.problem
    header: list[Inline] = [writing.point(problem.variables)]
    rows: list[list[Inline]] = [[points.cell(point)] for point in found]
    places = [Place(problem.variables, point) for point in found]
    if isinstance(problem, Objective):
        header.append("kind")
        for row, point in zip(rows, found, strict=True):
            row.append(verdict(problem, point, is_stationary=True)[0].words)
    singular = [divisor is not None and not place.sign(divisor) for place in places]
    if any(singular):
        header.append("remark")
        for row, place, is_singular in zip(rows, places, singular, strict=True):
            row.append(_singular_remark(write, place, following) if is_singular else "")
    return Table(header, rows)


def _singular_remark(write: Notation, place: Place, following: sp.Basic) -> str:
    is_numeric = write.is_scalar and following.free_symbols <= set(place.variables)
    if is_numeric and place.has_closed_form and place.sign(following - place.variables[0]) == 0:
        (slope,) = calculus.partials(following, place.variables)
        if place.sign(slope) and (rate := abs(place.value(slope))).is_Rational and rate < 1:
            return f"no step there; approached linearly, with rate {rate}"
    return "no step there"
