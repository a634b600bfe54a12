"""All the stationary points of an objective."""

from __future__ import annotations

from collections.abc import Iterable, Sequence
from typing import Any

import sympy as sp

from symopt.algebra.branches import switches
from symopt.algebra.expressions import size
from symopt.algebra.signs import ZERO, Condition, signs
from symopt.arithmetic import balls
from symopt.document import Block, Document, Equation, Inline, Paragraph, Presentable, Table, Tex
from symopt.errors import SymoptError
from symopt.problems import Objective, calculus, writing
from symopt.theory.stationary import classification, given, search, values
from symopt.theory.stationary.classification import PointKind, StationaryPoint, is_defined, verdict
from symopt.theory.stationary.equations import real_solutions
from symopt.theory.stationary.families import family_verdict
from symopt.theory.stationary.given import Box
from symopt.theory.stationary.kinks import across_kinks
from symopt.theory.stationary.region import Region
from symopt.theory.stationary.values import Point
from symopt.theory.stationary.varieties import Family, Solutions

_MOST_EXACT_VARIABLES = 50
_LARGEST_EXACT_OBJECTIVE = 4000
_MOST_WORKED_POINTS = 9
_LONGEST_POLYNOMIAL = 80
_DOMAIN = "The domain is where "


class StationaryPoints(Presentable, list[StationaryPoint]):
    """The stationary points in ascending order, followed by any curves or surfaces of them.

    `exact` says whether they were solved for rather than searched for. `complete` says whether it is proved that there
    are no others: in the box if one was given, and otherwise anywhere.
    """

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
        return classification.sentence(self._note)

    def _summary(self) -> list[Block]:
        """The points and their kinds, without the working."""
        isolated = [item for item in self if not item.dimension]
        rows: list[list[Inline]] = [[cell(item.point), cell((item.value,)), item.kind.words] for item in isolated]
        header: list[Inline] = [writing.point(self.objective.variables), Tex("f", "f"), "kind"]
        blocks: list[Block] = [Table(header, rows)] if rows else []
        return [*blocks, *roots_without_radicals([item.point for item in isolated], self.objective.variables)]

    def document(self) -> Document:
        objective = self.objective
        blocks = [*writing.statement(objective), *classification.formulas(objective)]
        blocks += [
            Paragraph(
                "A point is stationary where ",
                Tex("#1 = 0", "#1 = 0", (writing.derivative(objective, 1),)),
                ". ",
                *self._note,
            )
        ]
        blocks += self._summary()
        isolated = [item for item in self if not item.dimension]
        for item in isolated if len(isolated) <= _MOST_WORKED_POINTS else []:
            working = item.working(2)
            blocks += [Paragraph("At ", item.location, ":"), *working, Paragraph(*item.reason)]
        for item in self:
            blocks += _family_blocks(item) if item.dimension else []
        return Document("Stationary points", blocks)

    def to_dict(self) -> dict[str, Any]:
        return {
            "format": 1,
            "problem": self.objective.to_dict(),
            "exact": self.exact,
            "complete": self.complete,
            "message": self.message,
            "points": [item.to_dict() for item in self],
        }


def cell(entries: Point) -> Inline:
    shown = writing.point(list(map(values.shown, entries)))
    return shown if all(map(values.is_shown_exactly, entries)) else Tex(r"\approx #1", "≈ #1", (shown,))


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
        opening: list[Block] = [
            Paragraph(
                "The gradient vanishes throughout a region."
                if item.remark
                else "The gradient is zero wherever it is defined."
            )
        ]
    elif item.equations:
        opening = [
            Paragraph(f"There is a whole {noun} of stationary points: wherever the objective is defined and"),
            *(Equation(e, 0) for e in item.equations),
        ]
    else:
        opening = [Paragraph(f"There appears to be a whole {noun} of stationary points, or several at the same level.")]
    return [*opening, Paragraph("One of them is ", item.location, ", with ", level, ". ", *item.reason)]


def stationary_points(
    objective: object, box: object = None, *, variables: object = None, params: object = None
) -> StationaryPoints:
    """The real points at which the gradient is zero, each with its kind.

    They are exact where the equations allow. Otherwise they are sought numerically in `box`, which is `(low, high)` or
    one such pair for each variable, and by default reaches from -10 to 10.
    """
    posed = classification.real_objective(objective, variables, params)
    region = None if box is None else given.read_box(box, posed.variables)
    solved = exact_stationary_points(posed, region)
    if posed.statement.symbols:
        if solved is None or region is not None:
            names = ", ".join(map(str, posed.statement.symbols[:8]))
            cause = "A box needs numbers" if region else "The stationary points were not found in closed form"
            raise SymoptError(f"{cause}. Give {names} values in params, or name the variables.")
        return solved
    return _numeric(posed, region) if solved is None else solved


def exact_stationary_points(objective: Objective, box: Box | None = None) -> StationaryPoints | None:
    if len(objective.variables) > _MOST_EXACT_VARIABLES or size(objective.expr) > _LARGEST_EXACT_OBJECTIVE:
        return None
    is_analytic = calculus.is_analytic([objective.expr])
    if is_analytic:
        solutions = real_solutions(list(objective.residual), objective.variables, box)
    else:
        solutions = across_kinks(Region(objective, box))
    if solutions is None or not solutions.is_complete:
        return None
    if objective.statement.symbols:
        return _with_symbols(Region(objective, None), solutions)
    region = Region(objective, box or (given.default_box(len(objective.variables)) if solutions.is_periodic else None))
    points = [p for p in solutions.points if region.contains(p) and (not is_analytic or _has_gradient(objective, p))]
    items = [_judged(point, region) for point in ascending(points)]
    for family in solutions.families:
        sample = next(
            (p for p in family.samples if region.contains(p) and _has_gradient(objective, p)),
            None,
        )
        if sample is not None:
            items.append(
                StationaryPoint(
                    objective, sample, *family_verdict(objective, family), family.dimension, family.equations
                )
            )
        elif not _misses(family, region):
            return None
    where: list[Inline] = [] if region.box is None else [" with ", *given.described(region.box, objective.variables)]
    if solutions.is_periodic and box is None:
        note = [
            *region.described(_DOMAIN),
            "The equations are periodic, so only their exact solutions",
            *where,
            " are listed. Give another box for others.",
        ]
        return StationaryPoints(objective, items, True, False, note)
    outcome = (
        "Solved exactly, these are all the real solutions" if items else "Solved exactly, there is no real solution"
    )
    return StationaryPoints(
        objective, items, True, True, [*region.described(_DOMAIN), outcome, *where, ".", *_on_kinks(objective)]
    )


def _judged(point: Point, region: Region) -> StationaryPoint:
    objective = region.objective
    kind, reason = verdict(objective, point, is_stationary=True)
    if kind is PointKind.SADDLE and region.has_on_its_edge(point):
        # The formula may go on where the domain does not, and be higher or lower only there.
        edge = "The point lies on the edge of the domain. "
        excess = objective.expr - objective.expr.xreplace(dict(zip(region.variables, point, strict=True)))
        found = signs(excess, region.domain) - ZERO
        kind, reason = PointKind.INCONCLUSIVE, (edge, "Its kind within the domain was not determined.")
        if len(found) == 1:
            kind, side = classification.EXTREMA[min(found)], "below" if 1 in found else "above"
            reason = (edge, f"Within it the objective is nowhere {side} its value here, so this is a global {kind}.")
    return StationaryPoint(objective, point, kind, reason)


def _on_kinks(objective: Objective) -> list[Inline]:
    kinks = (switch for switch in switches(objective.expr) if switch.has(*objective.variables))
    if all(0 not in signs(switch) for switch in kinks):
        return []
    return [" Points without a gradient are not listed, though an extremum may lie at one."]


def _with_symbols(region: Region, solutions: Solutions) -> StationaryPoints | None:
    objective = region.objective
    if solutions.families or solutions.is_periodic:
        return None
    points = [point for point in solutions.points if is_defined(objective, point) and region.contains(point)]
    items = [_judged(point, region) for point in points]
    note = (
        "These are the exact solutions for general values of the symbols, wherever their formulas "
        "are defined and real. "
        if items
        else "There is no solution for general values of the symbols. "
    )
    return StationaryPoints(
        objective, items, True, False, [*region.described(_DOMAIN), note, "Special values may have others."]
    )


def _has_gradient(objective: Objective, point: Point) -> bool:
    return is_defined(objective, point) and classification.is_gradient_zero(objective, point)


def _misses(family: Family, region: Region) -> bool:
    """Whether no point of the family is in the region."""
    given = (*region.conditions, *(Condition(equation, ZERO) for equation in family.equations))
    return any(0 not in signs(equation, region.conditions) for equation in family.equations) or any(
        not signs(condition.expression, (c for c in given if c != condition)) & condition.allowed
        for condition in region.domain
    )


def ascending(points: Iterable[Point]) -> list[Point]:
    """In lexical order, and each once however it is written."""
    with balls.precision(256):
        by_digits = {tuple(values.as_float(values.enclose(entry)) for entry in point): point for point in points}
    return [by_digits[key] for key in sorted(by_digits)]


def _numeric(objective: Objective, box: Box | None) -> StationaryPoints:
    sides = box or given.default_box(len(objective.variables))
    region, found = Region(objective, sides), search.search(objective, sides)
    points = ascending(point for point in found.points if region.contains(point))
    items = [_judged(point, region) for point in points]
    reason = ("Their kind was not determined.",)
    items += [
        StationaryPoint(
            objective, point, PointKind.INCONCLUSIVE, reason, dimension, remark="This is one of many stationary points."
        )
        for point, dimension in found.curves
        if region.contains(point)
    ]
    note: list[Inline] = [
        *region.described(_DOMAIN),
        "The equations were solved numerically for ",
        *given.described(sides, objective.variables),
        ". ",
    ]
    if found.is_complete:
        note.append(f"Ball arithmetic proves that there is no {'other ' * bool(items)}solution in this box.")
    else:
        note.append(
            "There may be other solutions in this box." if items else "No solution was found, but there may be some."
        )
    if box is None:
        note.append(" Nothing is known outside it: give another box to look there.")
    note += _on_kinks(objective)
    return StationaryPoints(objective, items, False, found.is_complete and box is not None, note)
