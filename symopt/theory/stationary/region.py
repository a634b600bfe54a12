"""The points that count: those of a box at which the problem as typed is defined, with any declared signs."""

from __future__ import annotations

from collections.abc import Iterable, Sequence

import sympy as sp

from symopt.algebra import domain
from symopt.algebra.branches import jumps, switches
from symopt.algebra.intervals import Interval
from symopt.algebra.signs import NOT_POSITIVE, NOT_ZERO, ZERO, Condition, Signs, signs
from symopt.document import Inline
from symopt.problems import Objective, Problem
from symopt.theory.stationary.given import Box
from symopt.theory.stationary.place import Place, Point

_MOST_CONDITIONS_SHOWN = 8


def conditions_of(problem: Problem) -> list[Condition]:
    """The constraints and bounds of a constrained problem."""
    constraints = (*problem.constraints, *problem.bound_constraints) if problem.is_constrained else ()
    return [Condition(c.expression, ZERO if c.is_equality else NOT_POSITIVE) for c in constraints]


def off_the_jumps(formulas: Sequence[sp.Expr], variables: Sequence[sp.Expr]) -> list[Condition]:
    """A slope does not show a jump, as that of acot x does not at 0."""
    return [Condition(jump, NOT_ZERO) for formula in formulas for jump in jumps(formula) if jump.has(*variables)]


def kink_warning(objective: Objective) -> list[Inline]:
    """What a list of stationary points needs, if the objective or a constraint may have a kink or a jump."""
    formulas = (objective.expr, *(constraint.expression for constraint in objective.constraints))
    kinks = (switch for formula in formulas for switch in switches(formula) if switch.has(*objective.variables))
    if all(0 not in signs(switch) for switch in kinks):
        return []
    return [" Points without a gradient are not listed, though an extremum may lie at one."]


def solved_out(conditions: Iterable[Condition]) -> list[Condition]:
    """The same conditions, with those on a single symbol as the ends of an interval where they leave one."""
    found = list(conditions)
    for symbol in {symbol for condition in found for symbol in condition.expression.free_symbols}:
        own = [c for c in found if c.expression.free_symbols == {symbol} and c.expression.is_rational_function(symbol)]
        if own and len(stretch := domain.solution_set(own, symbol) or []) == 1:
            found = [*(c for c in found if c not in own), *domain.conditions_of(stretch[0], symbol)]
    return sorted(found, key=lambda condition: sp.default_sort_key(condition.expression))


class Region:
    def __init__(self, problem: Problem, box: Box | None, further: Sequence[Condition] = ()) -> None:
        self.problem, self.box, self.variables = problem, box, problem.variables
        formulas = [*problem.formulas, *(constraint.expression for constraint in problem.constraints)]
        found = domain.domain_of(formulas, self.variables, problem.conditions)
        self.is_known = found.is_known
        self.domain = tuple(dict.fromkeys([*domain.declared(self.variables), *found.conditions, *further]))
        sides = zip(self.variables, box or (), strict=False)
        self.sides = tuple(
            c for x, side in sides for c in domain.conditions_of(Interval.between(*side, is_closed=True), x)
        )
        self.conditions = (*self.sides, *self.domain)

    @property
    def objective(self) -> Objective:
        assert isinstance(self.problem, Objective)
        return self.problem

    def signs_at(self, expression: sp.Expr, point: Point) -> Signs:
        return Place(self.variables, point).signs(expression)

    def contains(self, point: Point, *, strictly: bool = False) -> bool:
        """With symbols, whether it may for general values of them."""
        symbols = {symbol for entry in point for symbol in entry.free_symbols}
        own = domain.domain_of(point, list(symbols)).conditions if symbols else ()
        return all(
            self.signs_at(condition.expression, point) & (condition.strict if strictly else condition).allowed
            for condition in (*own, *self.conditions)
        )

    def has_on_its_edge(self, point: Point) -> bool:
        """The edge of the domain, that is. The sides of the box are none."""
        return any(self.signs_at(condition.expression, point) == ZERO for condition in self.domain)

    def stretch(self, x: sp.Expr) -> list[Interval] | None:
        """The values of a variable that the rational conditions on it alone allow."""
        own = [c for c in self.conditions if c.expression.free_symbols == {x} and c.expression.is_rational_function(x)]
        return domain.solution_set(own, x)

    def described(self, opening: str = "The domain is where ") -> list[Inline]:
        """A sentence that states the domain, unless that is everything."""
        shown = self.domain[:_MOST_CONDITIONS_SHOWN]
        parts = [part for condition in shown for part in (" and ", condition.relation)][1:]
        return [opening, *parts, " and so on" * (len(shown) < len(self.domain)), ". "] if parts else []
