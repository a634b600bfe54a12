"""All the stationary points of an objective."""

from __future__ import annotations

import sympy as sp

from symopt.algebra.expressions import size
from symopt.algebra.signs import ZERO, Condition, signs
from symopt.document import Inline
from symopt.errors import SymoptError
from symopt.problems import Objective, calculus
from symopt.theory.stationary import given, periods, search
from symopt.theory.stationary.constrained import constrained_points
from symopt.theory.stationary.equations import isolated_solutions, real_solutions
from symopt.theory.stationary.families import family_verdict
from symopt.theory.stationary.first_order import is_defined, is_gradient_zero, is_on_a_cut
from symopt.theory.stationary.given import Box, real_objective
from symopt.theory.stationary.kinks import across_kinks
from symopt.theory.stationary.listing import StationaryPoints
from symopt.theory.stationary.place import Place, Point, ascending
from symopt.theory.stationary.region import Region, kink_warning
from symopt.theory.stationary.stationary_point import StationaryPoint
from symopt.theory.stationary.varieties import Family, Solutions
from symopt.theory.stationary.verdicts import PointKind, verdict

_MOST_EXACT_VARIABLES = 50
_LARGEST_EXACT_OBJECTIVE = 4000


def stationary_points(
    objective: object,
    box: object = None,
    *,
    variables: object = None,
    params: object = None,
    constraints: object = None,
    bounds: object = None,
) -> StationaryPoints:
    """The real points at which the gradient is zero, or under constraints the KKT points, each with its kind.

    They are exact where the equations allow. Otherwise they are sought numerically in `box`, which is `(low, high)` or
    one such pair for each variable, and by default reaches from -10 to 10.
    """
    posed = real_objective(objective, variables, params, constraints, bounds)
    region = None if box is None else given.read_box(box, posed.variables)
    if posed.is_constrained:
        return constrained_points(posed, region)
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
    if any(_is_on_a_cut(objective, point) for point in solutions.points):
        return None
    if objective.statement.symbols:
        return _with_symbols(Region(objective, None), solutions)
    region = Region(objective, box or (given.default_box(len(objective.variables)) if solutions.is_periodic else None))
    points = [p for p in solutions.points if (_counts(p, region) if is_analytic else region.contains(p))]
    items = [_judged(point, region) for point in ascending(points)]
    for family in solutions.families:
        if sample := next((p for p in family.samples if _counts(p, region)), None):
            kind, reason = family_verdict(objective, family)
            items.append(StationaryPoint(objective, sample, kind, reason, family.dimension, family.equations))
        elif not _misses(family, region):
            return None
    where: list[Inline] = [] if region.box is None else [" with ", *given.described(region.box, objective.variables)]
    note = region.described()
    if solutions.is_periodic and box is None:
        note += ["The equations are periodic, so only their exact solutions", *where]
        found = StationaryPoints(objective, items, True, False, [*note, " are listed. Give another box for others."])
        found.first_period = _first_period(Region(objective, None)) if is_analytic else []
        found.is_exhaustive = bool(found.first_period)
        return found
    note += ["Solved exactly, ", "these are all the real solutions" if items else "there is no real solution", *where]
    found = StationaryPoints(objective, items, True, True, [*note, ".", *kink_warning(objective)])
    found.is_exhaustive = box is None
    return found


def _is_on_a_cut(objective: Objective, point: Point) -> bool:
    """There the formula of the gradient may be zero though the objective has none."""
    return is_on_a_cut([objective.expr], Place(objective.variables, point))


def _first_period(region: Region) -> list[StationaryPoint]:
    """The points that all others repeat, or none if they do not."""
    objective, variables = region.objective, region.variables
    lengths = periods.periods_of([*objective.residual, *(c.expression for c in region.domain)], variables)
    cell = tuple((sp.S.Zero, lengths.get(x, sp.S.One)) for x in variables)
    solutions = isolated_solutions(list(objective.residual), variables, cell) if lengths else None
    points = solutions.points if solutions else []
    inside = (p for p in points if periods.is_in_first_period(Place(variables, p).values, lengths))
    return [_judged(point, region) for point in ascending(inside) if _counts(point, region)]


def _judged(point: Point, region: Region) -> StationaryPoint:
    return StationaryPoint(region.objective, point, *verdict(region.objective, point, is_stationary=True))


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
        objective, items, True, False, [*region.described(), note, "Special values may have others."]
    )


def _counts(point: Point, region: Region) -> bool:
    """A solution of the tidied equations may be outside the region, or where the objective has no gradient."""
    objective = region.objective
    return region.contains(point) and is_defined(objective, point) and is_gradient_zero(objective, point)


def _misses(family: Family, region: Region) -> bool:
    """Whether no point of the family is in the region."""
    given = (*region.conditions, *(Condition(equation, ZERO) for equation in family.equations))
    return any(0 not in signs(equation, region.conditions) for equation in family.equations) or any(
        not signs(condition.expression, (c for c in given if c != condition)) & condition.allowed
        for condition in region.domain
    )


def _numeric(objective: Objective, box: Box | None) -> StationaryPoints:
    sides = box or given.default_box(len(objective.variables))
    region, found = Region(objective, sides), search.search(objective, sides)
    points = ascending(point for point in found.points if region.contains(point) and not _is_on_a_cut(objective, point))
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
        *region.described(),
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
    note += kink_warning(objective)
    return StationaryPoints(objective, items, False, found.is_complete and box is not None, note)
