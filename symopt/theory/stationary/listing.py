"""A list of stationary points, and its write-up."""

from __future__ import annotations

import functools
from collections.abc import Iterable, Sequence
from typing import Any

import sympy as sp

from symopt.algebra.expressions import size
from symopt.document import Block, Document, Equation, Heading, Inline, Paragraph, Presentable, Table, Tex
from symopt.problems import Objective, calculus, writing
from symopt.problems.notation import joined
from symopt.theory.stationary import periods, scope, values
from symopt.theory.stationary.by_hand import by_hand, substituting_back
from symopt.theory.stationary.place import Point
from symopt.theory.stationary.stationary_point import StationaryPoint, named, stated_derivatives
from symopt.theory.stationary.values import sentence
from symopt.theory.stationary.verdicts import PointKind

MOST_WORKED_POINTS = 9
_LONGEST_POLYNOMIAL = 80


class StationaryPoints(Presentable, list[StationaryPoint]):
    """The stationary points in ascending order, followed by any curves or surfaces of them.

    `exact` says whether they were solved for rather than searched for. `complete` says whether it is proved that there
    are no others: in the box if one was given, and otherwise anywhere.
    """

    is_exhaustive = False
    """Whether no candidate for an extremum is missing anywhere, but for the repeats of `first_period`."""
    first_period: Sequence[StationaryPoint] = ()

    def __init__(
        self,
        objective: Objective,
        items: Iterable[StationaryPoint],
        exact: bool,
        complete: bool,
        note: Sequence[Inline],
    ) -> None:
        list.__init__(self, items)
        self.objective, self.exact, self.complete, self._note = objective, exact, complete, tuple(note)

    @property
    def message(self) -> str:
        """How the points were found, and how far the list is known to be complete."""
        return sentence(self._note)

    @functools.cached_property
    def _families(self) -> list[tuple[StationaryPoint, list[StationaryPoint]]]:
        objective = self.objective
        return (
            periods.repeated(self.first_period, periods.periods_of(list(objective.residual), objective.variables))
            if self.first_period
            else []
        )

    @property
    def general(self) -> list[StationaryPoint]:
        """Where the points repeat for ever, all of them as formulas in whole numbers k, m, …."""
        return [family for family, _ in self._families]

    @property
    def _candidates(self) -> Sequence[StationaryPoint]:
        return self.first_period or self

    @functools.cached_property
    def scopes(self) -> list[scope.Scope]:
        return scope.scopes(self._candidates, self.is_exhaustive)

    def is_global(self, item: StationaryPoint) -> bool | None:
        """Whether an extremum of this list is a global one; `None` where that is not known."""
        for found in self.scopes:
            if item in found.best or (self.first_period and found.best and item.value == found.best[0].value):
                return True
            if item in found.only_local or (
                self.first_period and item.side == found.side and (found.best or found.objection)
            ):
                return False
        return None if item.side or item.kind is PointKind.INCONCLUSIVE else False

    def words_for(self, item: StationaryPoint) -> str:
        sides = [found.side for found in self.scopes if item in found.best]
        return named(self.objective, sides[0], "global") if sides else item.kind.words

    def _summary(self) -> list[Block]:
        """The points and their kinds, without the working."""
        shown = [(family, members[0]) for family, members in self._families] or [
            (i, i) for i in self if not i.dimension
        ]
        is_level = bool(self._families) and bool(periods.periods_of([self.objective.expr], self.objective.variables))
        rows: list[list[Inline]] = [
            [values.cell(item.point), values.cell(((member if is_level else item).value,)), self.words_for(member)]
            for item, member in shown
        ]
        header: list[Inline] = [writing.point(self.objective.variables), Tex("f", "f"), "kind"]
        blocks: list[Block] = [Table(header, rows)] if rows else []
        return [*blocks, *roots_without_radicals([item.point for item, _ in shown], self.objective.variables)]

    def _scope_blocks(self) -> list[Block]:
        families = {member.point: family for family, members in self._families for member in members}
        found = [block for side in self.scopes for block in side.paragraph(self._candidates, families)]
        return [Heading("Global or local"), *found] if found else []

    def document(self) -> Document:
        objective, note = self.objective, self._note
        if self._families:
            counts = sorted({symbol for item in self.general for x in item.point for symbol in x.free_symbols}, key=str)
            note = ("Solved exactly, these are all the real solutions, for whole numbers ", *joined(counts), ".")
        zero = Tex("#1 = 0", "#1 = 0", (writing.derivative(objective, 1),))
        blocks = [*writing.statement(objective), Paragraph("A point is stationary where ", zero, ". ", *note)]
        blocks += [*self._summary(), *stated_derivatives(objective)]
        isolated = [item for item in self._candidates if not item.dimension]
        if self.exact and len(isolated) == len(self._candidates) and calculus.is_analytic([objective.expr]):
            listed = [item.point for item in self] if self.is_exhaustive and not self._families else None
            if working := by_hand(list(objective.residual), objective.variables, listed):
                blocks += [Heading("Solving the equations"), *working, *substituting_back(len(objective.variables))]
        if 0 < len(isolated) <= MOST_WORKED_POINTS:
            blocks += [Heading("The tests"), *(block for item in isolated for block in item.explained())]
        for item in self:
            blocks += _family_blocks(item) if item.dimension else []
        return Document("Stationary points", [*blocks, *self._scope_blocks()])

    def to_dict(self) -> dict[str, Any]:
        return {
            "format": 1,
            "problem": self.objective.to_dict(),
            "exact": self.exact,
            "complete": self.complete,
            "message": self.message,
            "points": [item.to_dict() | {"global": self.is_global(item)} for item in self],
            "general": [{"x": list(map(values.as_text, item.point)), "kind": str(item.kind)} for item in self.general],
        }


def roots_without_radicals(points: Sequence[Point], variables: Sequence[sp.Expr]) -> list[Block]:
    """The polynomials that define the coordinates which are printed as decimals."""
    polynomials = dict.fromkeys(
        entry.poly.as_expr(x)
        for point in points
        for x, entry in zip(variables, point, strict=True)
        if isinstance(entry, sp.CRootOf)
    )
    if not polynomials or any(size(polynomial) > _LONGEST_POLYNOMIAL for polynomial in polynomials):
        return []
    return [Paragraph("The rounded coordinates are exactly real roots of"), *(Equation(p, 0) for p in polynomials)]


def _family_blocks(item: StationaryPoint) -> list[Block]:
    variables = item.objective.variables
    is_flat = bool(item.equations) and all(calculus.degree(e, variables) == 1 for e in item.equations)
    noun = {1: ("curve", "line"), 2: ("surface", "plane")}.get(
        item.dimension, (f"set of dimension {item.dimension}",) * 2
    )[is_flat]
    level = values.stated(Tex("f", "f"), [item.value])
    if item.dimension == len(variables):
        where = "vanishes throughout a region" if item.remark else "is zero wherever it is defined"
        opening: list[Block] = [Paragraph(f"The gradient {where}.")]
    elif item.equations:
        opening = [
            Paragraph(f"There is a whole {noun} of stationary points: wherever the objective is defined and"),
            *(Equation(e, 0) for e in item.equations),
        ]
    else:
        opening = [Paragraph(f"There appears to be a whole {noun} of stationary points, or several at the same level.")]
    return [*opening, Paragraph("One of them is ", item.location, ", with ", level, ". ", *item.reason)]
