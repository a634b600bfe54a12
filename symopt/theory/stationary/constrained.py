"""The worked solution of a constrained problem: its KKT points, case by case."""

from __future__ import annotations

import dataclasses
import functools
from collections.abc import Iterable, Sequence
from typing import Any

import sympy as sp

from symopt.document import Block, Document, Heading, Inline, Paragraph, Table, Tex
from symopt.problems import Objective, writing
from symopt.problems.notation import joined
from symopt.theory.stationary import coercivity, duality, given, kkt_points, scope, values
from symopt.theory.stationary.by_hand import IMPOSSIBLE, by_hand, substituting_back
from symopt.theory.stationary.given import Box
from symopt.theory.stationary.kkt import Candidate, Case, Solver, lagrangian_of
from symopt.theory.stationary.kkt_points import ConstrainedPoint
from symopt.theory.stationary.listing import MOST_WORKED_POINTS, StationaryPoints, roots_without_radicals
from symopt.theory.stationary.place import Place, Point, ascending
from symopt.theory.stationary.region import Region, conditions_of, kink_warning
from symopt.theory.stationary.stationary_point import as_posed
from symopt.theory.stationary.verdicts import EXTREMA, PointKind

_MOST_CASES_WORKED = 4
_MOST_ROWS = 40


class ConstrainedPoints(StationaryPoints):
    """The KKT points in ascending order, followed by any proved extremum that is none."""

    cases: Sequence[Case] = ()
    others: Sequence[ConstrainedPoint] = ()
    """The remaining feasible points at which the qualification fails."""

    @functools.cached_property
    def _dual(self) -> duality.Dual | None:
        return duality.dual_of(lagrangian_of(self.objective))

    @property
    def dual(self) -> sp.Expr | None:
        """The dual function in `multiplier_symbols`, if it has a closed form. The write-up says where that holds."""
        return self._dual and self._dual.expr

    @property
    def multiplier_symbols(self) -> list[sp.Symbol]:
        """Of the constraints, and then of the bounds."""
        return lagrangian_of(self.objective).multipliers

    @property
    def irregular(self) -> list[ConstrainedPoint]:
        """The points at which the constraint qualification fails."""
        return [item for item in self._points if not item.is_regular]

    @property
    def _points(self) -> list[ConstrainedPoint]:
        return [item for item in (*self, *self.others) if isinstance(item, ConstrainedPoint)]

    @property
    def _candidates(self) -> Sequence[ConstrainedPoint]:
        return [item for item in self._points if item.kind is not PointKind.NOT_STATIONARY]

    def _summary(self) -> list[Block]:
        objective, names = self.objective, self.multiplier_symbols
        rows: list[list[Inline]] = [
            [
                values.cell(item.point),
                *[values.cell(item.all_multipliers) if item.all_multipliers else "none"] * bool(names),
                values.cell((item.value,)),
                self._kind(item),
            ]
            for item in self._candidates
        ]
        value: Inline = "value" if objective.is_maximized else Tex("f", "f")
        header = [writing.point(part) for part in (objective.variables, names) if part]
        blocks: list[Block] = [Table([*header, value, "kind"], rows)] if rows else []
        return [*blocks, *roots_without_radicals([item.point for item in self], objective.variables)]

    def _kind(self, item: ConstrainedPoint) -> Inline:
        words = self.words_for(item) + ", one of infinitely many" * bool(item.dimension)
        if not item.provisos:
            return words
        return Tex(
            rf"\text{{{words} if }} #1", f"{words} if #1", (writing.listed([p.relation for p in item.provisos]),)
        )

    def _name(self, case: Case) -> Inline:
        lagrangian = lagrangian_of(self.objective)
        chosen = [writing.relation(lagrangian.constraints[at]) for at in case.held if at in lagrangian.inequalities]
        return writing.listed(chosen) if chosen else "none"

    def _outcome(self, candidate: Candidate) -> tuple[str, Tex | None]:
        lagrangian = lagrangian_of(self.objective)
        if candidate.violated is not None:
            return "breaks ", writing.relation(lagrangian.constraints[candidate.violated])
        if candidate.negative is not None:
            return "has ", Tex("#1 < 0", "#1 < 0", (lagrangian.multipliers[candidate.negative],))
        if lagrangian.provisos(Place(lagrangian.unknowns, candidate.solution)):
            return "is a KKT point for some values of the symbols", None
        return "is one of infinitely many KKT points" if candidate.dimension else "is a KKT point", None

    def _own(self, case: Case, candidate: Candidate) -> Point:
        """The point, and the multipliers that the case solves for."""
        size = len(self.objective.variables)
        return (*candidate.solution[:size], *(candidate.solution[size + at] for at in case.held))

    def _worked(self, case: Case) -> list[Block]:
        equations, unknowns = lagrangian_of(self.objective).system(case.held)
        if not (case.is_complete and case.has_irregular_points):
            return []
        return by_hand(equations, unknowns, [self._own(case, candidate) for candidate in case.candidates])

    def _case(self, number: int, case: Case) -> list[Block]:
        lagrangian, working = lagrangian_of(self.objective), self._worked(case)
        idle = [lagrangian.multipliers[at] for at in lagrangian.inequalities if at not in case.held]
        held = [at for at in case.held if at in lagrangian.inequalities]
        settings = [values.stated(name, [sp.S.Zero]) for name in (*idle, *(lagrangian.levels[at] for at in held))]
        said: list[Inline] = []
        for candidate in case.candidates:
            solution = values.located(lagrangian.system(case.held)[1], self._own(case, candidate))
            said += [" " * bool(said) + "The solution ", solution, " ", *filter(None, self._outcome(candidate)), "."]
        opening = Paragraph(f"Case {number}: ", *joined(settings), ". Then" if working else ".")
        if not said and working[-1:] != [IMPOSSIBLE]:
            said = [_nothing(case)[0].upper() + _nothing(case)[1:] + "."]
        return [opening, *working, *[Paragraph(*said)] * bool(said)]

    def _table(self) -> Table:
        size, rows = len(self.objective.variables), list[list[Inline] | None]()
        for number, case in enumerate(self.cases, 1):
            for candidate in case.candidates:
                own, (verb, about) = self._own(case, candidate), self._outcome(candidate)
                outcome = Tex(rf"\text{{{verb}}}#1", f"{verb}#1", (about,)) if about else verb
                multipliers = values.cell(own[size:]) if own[size:] else ""
                rows.append([number, self._name(case), values.cell(own[:size]), multipliers, outcome])
            rows += [[number, self._name(case), "", "", _nothing(case)]] * (not case.candidates)
        header: list[Inline] = ["case", "active", writing.point(self.objective.variables), "multipliers", "outcome"]
        return Table(header, rows[:_MOST_ROWS] + [None] * (len(rows) > _MOST_ROWS))

    def _cases(self) -> list[Block]:
        lagrangian = lagrangian_of(self.objective)
        if not lagrangian.inequalities:
            working = self._worked(self.cases[0])
            stated = sum(equation != 0 for equation in lagrangian.system(self.cases[0].held)[0])
            return [*working[stated:], *substituting_back(len(lagrangian.unknowns) * bool(working and self))]
        opening = "Each inequality is active, or else has the multiplier 0."
        if len(self.cases) < 2 ** len(lagrangian.inequalities):
            opening += (
                " Multipliers can always be chosen on constraints with independent gradients, so these cases suffice."
            )
        blocks: list[Block] = [Heading("The cases"), Paragraph(opening)]
        worked = list(enumerate(self.cases, 1))
        if len(self.cases) > _MOST_CASES_WORKED:
            blocks.append(self._table())
            worked = [pair for pair in worked if any(c.holds for c in pair[1].candidates)][:_MOST_CASES_WORKED]
        return blocks + [block for number, case in worked for block in self._case(number, case)]

    def document(self) -> Document:
        objective, lagrangian = self.objective, lagrangian_of(self.objective)
        blocks = [*writing.statement(objective), Paragraph(*self._note), *self._summary()]
        blocks += [Heading("The conditions"), *kkt_points.conditions(lagrangian), *self._cases()]
        if 0 < len(self._points) <= MOST_WORKED_POINTS:
            blocks += [Heading("The tests"), *(block for item in self._points for block in item.explained())]
        blocks += self._scope_blocks()
        if self._dual is not None and lagrangian.multipliers:
            solutions = [(*item.point, *item.all_multipliers) for item in self._points if item.all_multipliers]
            blocks += [Heading("The dual function"), *duality.dual_blocks(lagrangian, self._dual, solutions)]
        return Document("KKT points" if lagrangian.inequalities else "Lagrange multipliers", blocks)

    def to_dict(self) -> dict[str, Any]:
        return super().to_dict() | {
            "dual": None if self.dual is None else values.as_text(self.dual),
            "irregular": [item.to_dict() for item in self.irregular],
        }


def _nothing(case: Case) -> str:
    if not case.is_complete:
        return "no KKT point was found"
    return "there is no solution" if case.is_empty else "there is no further KKT point"


def constrained_points(objective: Objective, box: Box | None) -> ConstrainedPoints:
    solver, size = Solver(lagrangian_of(objective), box), len(objective.variables)
    cases, (irregular, is_complete) = solver.cases(), solver.irregular_points()
    holding = {c.solution[:size]: c for case in reversed(cases) for c in case.candidates if c.holds}

    def distinct(points: Iterable[Point]) -> list[Point]:
        return list(dict.fromkeys(points)) if objective.statement.symbols else ascending(points)

    items = [kkt_points.judged(objective, holding[point]) for point in distinct(holding)]
    further = [point for point in distinct(irregular) if len(distinct([*holding, point])) > len(items)]
    items += [kkt_points.classified(objective, point) for point in further]
    is_exact, is_complete = all(c.is_exact for c in cases), is_complete and all(c.is_complete for c in cases)
    candidates = [item for item in items if item.kind is not PointKind.NOT_STATIONARY]
    if any(item.kind is PointKind.INCONCLUSIVE for item in candidates):
        # A global extremum is a local one, whatever the second derivatives say.
        found = scope.scopes(candidates, is_complete and box is None)
        sides = {item.point: side.side for side in found for item in side.best if item.kind is PointKind.INCONCLUSIVE}
        for at, item in enumerate(items):
            if item.point in sides:
                kind = as_posed(objective, EXTREMA[sides[item.point]])
                items[at] = dataclasses.replace(item, kind=kind, reason=(*item.reason, " The argument below decides."))
    listed = [item for item in items if item.all_multipliers is not None or item.side]
    note = _note(objective, box, items, is_exact, is_complete)
    points = ConstrainedPoints(objective, listed, is_exact, is_complete and not objective.statement.symbols, note)
    points.cases, points.is_exhaustive = cases, is_complete and box is None
    points.others = [item for item in items if item not in listed]
    return points


def _note(
    objective: Objective, box: Box | None, items: Sequence[ConstrainedPoint], is_exact: bool, is_complete: bool
) -> list[Inline]:
    note = Region(objective, None).described()
    where: list[Inline] = [] if box is None else [" for ", *given.described(box, objective.variables)]
    has_points = any(item.all_multipliers is not None for item in items)
    if not is_exact:
        return [*note, "Some cases were solved numerically", *where, ", so there may be other KKT points."]
    if not is_complete:
        outcome = "These KKT points were solved for exactly" if has_points else "No KKT point was found"
        return [*note, outcome, *where, ", but there may be other candidates."]
    general = " for general values of the symbols, wherever the formulas are real" * bool(objective.statement.symbols)
    outcome = "these are all the KKT points" if has_points else "there is no KKT point"
    note += [f"Solved exactly{general}, {outcome}", *where, ".", *(warning := kink_warning(objective))]
    if irregular := [item.location for item in items if not item.is_regular]:
        return [*note, " The constraint qualification fails at ", *joined(irregular), "."]
    note += [
        " The constraint qualification holds at every feasible point" + " with gradients" * bool(warning),
        *where,
        ".",
    ]
    if (
        not items
        and not (box or general)
        and scope.is_closed_and_smooth(objective)
        and coercivity.is_bounded(conditions_of(objective), objective.variables)
    ):
        note.append(" A closed and bounded set would have a minimum, so the problem is infeasible.")
    return note
