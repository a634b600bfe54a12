"""Problems that stand in for one under constraints: its KKT equations, and its form without kinks."""

from __future__ import annotations

import dataclasses
from collections.abc import Sequence
from typing import Any, NamedTuple

import sympy as sp

from symopt.algebra.constants import number_sign
from symopt.algebra.expressions import walk
from symopt.document import Block, Equation, Paragraph, Tex
from symopt.errors import SymoptError
from symopt.problems import calculus, writing
from symopt.problems.base import Problem
from symopt.problems.kinds import Equations, Objective
from symopt.reading.constraints import Constraint

_MOST_SLACKS = 400
"""Each kink adds a variable and two constraints to a dense program."""


def rows_of(problem: Problem) -> tuple[Constraint, ...]:
    """The constraints in order, and then the bounds."""
    return (*problem.constraints, *problem.bound_constraints)


def lagrangian(problem: Objective, rows: Sequence[Constraint]) -> tuple[sp.Expr, list[sp.Symbol]]:
    """L = f + Σλh + Σμg, and its multipliers."""
    names = writing.multiplier_names(problem, rows)
    return problem.expr + sp.Add(*(name * row.expression for name, row in zip(names, rows, strict=True))), names


def lagrangian_line(problem: Objective, rows: Sequence[Constraint]) -> Equation:
    expression, names = lagrangian(problem, rows)
    return Equation(Tex("L(#1)", "L(#1)", (writing.listed([*problem.variables, *names]),)), expression)


def require_equalities(problem: Problem) -> None:
    if problem.statement.bounds or not all(constraint.is_equality for constraint in problem.statement.constraints):
        raise SymoptError(
            "Newton's method on the KKT system takes equality constraints only. "
            'For inequalities and bounds, use method="sqp", which is Newton\'s method on the active ones.'
        )


class KKTSystem(Equations):
    """∇L = 0 for equality constraints, as equations in the variables and then the multipliers."""

    origin: Objective

    @staticmethod
    def of_objective(origin: Objective) -> KKTSystem:
        require_equalities(origin)
        expression, names = lagrangian(origin, origin.constraints)
        unknowns = (*origin.variables, *names)
        stationary = origin.differentiate(sp.ImmutableMatrix([expression]))
        equations = (*stationary, *(constraint.expression for constraint in origin.constraints))
        system = KKTSystem(
            dataclasses.replace(
                origin.statement,
                expressions=equations,
                sides=(None,) * len(equations),
                variables=unknowns,
                scalar=False,
                is_sequence=True,
                constraints=(),
                goal="",
                notes=(),
                params={},
                conditions=origin.conditions,
            )
        )
        system.origin = origin
        return system

    def background(self) -> list[Block]:
        return [
            Paragraph("These are the KKT conditions, which say that the Lagrangian"),
            lagrangian_line(self.origin, self.origin.constraints),
            Paragraph("is stationary. They hold at the regular minima, and at the maxima too, of the problem"),
            *writing.statement(self.origin),
        ]

    def __reduce__(self) -> tuple[Any, ...]:
        return KKTSystem, (self.statement,), {"origin": self.origin}


class Epigraph(NamedTuple):
    """A smooth problem with the same minima, in which a further variable stands above each |…| and each max."""

    problem: Objective
    slacks: list[sp.Expr]
    """What each further variable is at a minimum, in the original variables."""


def epigraph(problem: Problem) -> Epigraph | None:
    """`None` unless some kink enters the objective or an inequality as a term with a positive factor."""
    given = problem.statement
    parts = [*given.expressions, *(side for c in given.constraints for side in (c.left, c.right))]
    if not isinstance(problem, Objective) or calculus.is_analytic(
        parts[problem.has_residuals * len(given.expressions) :]
    ):
        return None
    slacks: dict[sp.Expr, sp.Dummy] = {}
    ceilings: list[Constraint] = []

    def above(expression: sp.Expr) -> sp.Expr:
        """A smooth expression that is at least this one, and can be made equal to it."""
        factors = sp.Mul.make_args(expression)
        factor, rest = (sp.Mul(*(e for e in factors if e.is_number == is_number)) for is_number in (True, False))
        sign = number_sign(factor)
        if not sign or not any(isinstance(part, sp.Abs | sp.Max | sp.Min) for part in walk([rest])):
            return expression
        if rest.is_Add:
            return sp.Add(*(above(factor * term) for term in rest.args))
        if not isinstance(rest, (sp.Abs, sp.Max) if sign > 0 else sp.Min):
            return expression
        if (kink := sign * rest) not in slacks:
            slacks[kink] = slack = sp.Dummy()
            pieces = (rest.args[0], -rest.args[0]) if isinstance(rest, sp.Abs) else [sign * e for e in rest.args]
            ceilings.extend([Constraint(above(piece), "<=", slack) for piece in pieces])
        return sign * factor * slacks[kink]

    def kept(constraint: Constraint) -> Constraint:
        smooth = constraint.expression if constraint.is_equality else above(constraint.expression)
        # The idle zero keeps a constraint on a bare slack from being taken for a bound, so that each keeps its place.
        changed = Constraint(sp.Add(smooth, 0, evaluate=False), "<=", sp.S.Zero)
        return constraint if smooth == constraint.expression else changed

    objective, constraints = above(problem.expr), list(map(kept, problem.constraints))
    if not 0 < len(slacks) <= _MOST_SLACKS:
        return None
    statement = dataclasses.replace(
        given,
        expressions=(objective,),
        sides=(None,),
        variables=(*given.variables, *slacks.values()),
        scalar=False,
        constraints=(*constraints, *ceilings),
    )
    return Epigraph(Objective(statement), list(slacks))
