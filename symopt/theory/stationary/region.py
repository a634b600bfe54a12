"""The points that count: those of a box at which the problem as typed is defined, with any declared signs."""

from __future__ import annotations

import sympy as sp

from symopt.algebra import domain
from symopt.algebra.expressions import value_at
from symopt.algebra.intervals import Interval
from symopt.algebra.signs import ZERO, Signs, signs
from symopt.document import Inline
from symopt.problems import Objective, Problem
from symopt.theory.stationary.given import Box
from symopt.theory.stationary.values import Place, Point

_MOST_CONDITIONS_SHOWN = 8


class Region:
    def __init__(self, problem: Problem, box: Box | None) -> None:
        self.problem, self.box, self.variables = problem, box, problem.variables
        found = domain.domain_of(problem.formulas, self.variables, problem.conditions)
        self.is_known = found.is_known
        self.domain = (*domain.declared(self.variables), *found.conditions)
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
        """With symbols, the signs that it may have for general values of them. There are none where it is undefined."""
        if expression.free_symbols <= {*self.variables} and not any(entry.free_symbols for entry in point):
            sign = Place(self.variables, point).sign(expression)
            return frozenset() if sign is None else frozenset({sign})
        value = value_at(expression, dict(zip(self.variables, point, strict=True)))
        if value.has(sp.nan, sp.zoo, sp.I):
            return frozenset()
        return signs(value) - ZERO or ZERO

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

    def described(self, opening: str) -> list[Inline]:
        """A sentence that states the domain, unless that is everything."""
        shown = self.domain[:_MOST_CONDITIONS_SHOWN]
        parts = [part for condition in shown for part in (" and ", condition.relation)][1:]
        return [opening, *parts, " and so on" * (len(shown) < len(self.domain)), ". "] if parts else []
