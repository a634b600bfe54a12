"""The stationary points of an objective with absolute values or cases, from those of its smooth branches."""

from __future__ import annotations

import itertools

import sympy as sp

from symopt.algebra.branches import Branch, branches
from symopt.algebra.domain import domain_of
from symopt.algebra.expressions import is_small
from symopt.algebra.signs import ZERO, Condition
from symopt.problems import calculus
from symopt.theory.stationary.equations import isolated_solutions
from symopt.theory.stationary.place import Place, Point
from symopt.theory.stationary.region import Region
from symopt.theory.stationary.varieties import Solutions

_MOST_DIRECTIONS = 81


class _Undecided(Exception):
    pass


def across_kinks(region: Region) -> Solutions | None:
    """Exactly the points at which the gradient exists and is zero, or `None` if they were not found."""
    variables = region.variables
    found = branches(region.objective.expr, variables, region.conditions)
    if found is None or region.objective.statement.symbols:
        return None
    candidates = Solutions()
    for branch in found:
        if any(condition.allowed == ZERO for condition in branch.conditions):
            continue
        gradient = _gradient(branch, region)
        closure = (*region.conditions, *(Condition(c.expression, c.allowed | ZERO) for c in branch.conditions))
        # Where a branch's gradient is singular on a seam, the objective may still be flat, as exp(−1/x²) is at 0.
        if not all(condition.holds(closure) for condition in domain_of(gradient, variables).conditions):
            return None
        if (solutions := isolated_solutions(gradient, variables, region.box)) is None:
            return None
        candidates.points += [p for p in solutions.points if region.contains(p) and _touches(branch, p, region)]
        candidates.is_periodic |= solutions.is_periodic
    try:
        candidates.points = [point for point in candidates.points if _is_stationary(point, found, region)]
    except _Undecided:
        return None
    return candidates


def _gradient(branch: Branch, region: Region) -> list[sp.Expr]:
    """SymPy differentiates (−x)^p to p·(−x)^p/x, which has a hole at 0 until the powers are joined."""
    slopes = calculus.partials(branch.formula, region.variables)
    return [sp.powsimp(slope) if is_small(slope) else slope for slope in slopes]


def _touches(branch: Branch, point: Point, region: Region) -> bool:
    return all(region.signs_at(c.expression, point) & (c.allowed | ZERO) for c in branch.conditions)


def _is_stationary(point: Point, found: list[Branch], region: Region) -> bool:
    """It is if all the branches that meet there are level with each other, and flat."""
    place, meeting = Place(region.variables, point), [b for b in found if _touches(b, point, region)]
    own = next((b for b in meeting if all(place.sign(c.expression) in c.allowed for c in b.conditions)), None)
    if own is None or place.sign(own.formula) is None:
        return False
    is_settled = True
    for branch in meeting:
        if len(point) == 1 and any(condition.allowed == ZERO for condition in branch.conditions):
            continue
        measures = [branch.formula - own.formula, *_gradient(branch, region)]
        found_signs = set(map(place.sign, measures))
        if found_signs & {-1, 1} and _is_entered(branch, place):
            return False
        is_settled &= found_signs == {0}
    if not is_settled:
        raise _Undecided
    return True


def _is_entered(branch: Branch, place: Place) -> bool:
    """Whether some direction leads from the point into the branch, whose conditions may after all hold nowhere near."""
    seams = [
        (calculus.partials(condition.expression, place.variables), condition.allowed - ZERO)
        for condition in branch.conditions
        if place.sign(condition.expression) == 0
    ]
    directions = itertools.islice(itertools.product((1, -1, 0), repeat=len(place.point)), _MOST_DIRECTIONS)
    return any(
        all(place.sign(sp.Matrix(normal).dot(direction)) in side for normal, side in seams) for direction in directions
    )
