"""Proofs that an objective is convex: by its Hessian's minors, by how it is composed or joined, or by enclosures."""

from __future__ import annotations

import itertools
from dataclasses import dataclass

import numpy as np
import sympy as sp

from symopt.algebra import cofactors
from symopt.algebra.branches import Branch, branches, jumps, switches
from symopt.algebra.constants import is_zero
from symopt.algebra.domain import conditions_of
from symopt.algebra.expressions import size, value_at
from symopt.algebra.signs import NOT_NEGATIVE, NOT_ZERO, POSITIVE, ZERO, Condition, Signs, signs
from symopt.algebra.tidy import tidy
from symopt.arithmetic import balls, elimination
from symopt.compiler.model import Model
from symopt.linalg.forms import definiteness_kind
from symopt.problems import Objective, calculus
from symopt.theory.stationary.given import Box
from symopt.theory.stationary.place import enclose
from symopt.theory.stationary.region import Region
from symopt.verification import boxes
from symopt.verification.krawczyk import NoProof, SmoothSystem

_MOST_ROWS_BY_MINORS = 3
_LARGEST_BY_MINORS = 150
_ENCLOSURE_WORK = 500_000


@dataclass(frozen=True)
class ConvexSet:
    """Where some conditions hold. What is convex inside it and continuous up to its edge is convex on all of it."""

    variables: tuple[sp.Expr, ...]
    conditions: tuple[Condition, ...]

    def signs_of(self, expression: sp.Expr) -> Signs:
        """In the interior."""
        return signs(expression, (condition.strict for condition in self.conditions))

    def cut(self, *conditions: Condition) -> ConvexSet:
        return ConvexSet(self.variables, (*self.conditions, *conditions))


def as_convex_set(region: Region) -> ConvexSet | None:
    """`None` unless it is shown to be convex: each condition leaves an interval, or is on a concave function."""
    found = ConvexSet(region.variables, region.sides)
    for x in region.variables:
        if (
            any(c.expression.free_symbols == {x} for c in region.domain)
            and len(stretch := region.stretch(x) or []) == 1
        ):
            found = found.cut(*conditions_of(stretch[0], x))
    for condition in region.domain:
        if not found.signs_of(condition.expression) <= condition.allowed:
            side = -1 if 1 in condition.allowed else 1
            if condition.allowed == NOT_ZERO or not is_convex(side * condition.expression, found):
                return None
            found = found.cut(condition)
    return found if region.is_known else None


def is_convex(expression: sp.Expr, region: ConvexSet) -> bool:
    is_linear = calculus.degree(expression, region.variables) <= 1
    proofs = (is_composed_convexly, has_semidefinite_hessian, is_joined_convexly)
    return is_linear or any(proof(expression, region) for proof in proofs)


def has_semidefinite_hessian(expression: sp.Expr, region: ConvexSet) -> bool:
    """Whether the expression is twice differentiable in the region, with no negative principal minor."""
    variables = [x for x in region.variables if expression.has(x)]
    is_quadratic = calculus.degree(expression, variables) <= 2
    if not is_quadratic and (len(variables) > _MOST_ROWS_BY_MINORS or size(expression) > _LARGEST_BY_MINORS):
        return False
    kinks = (switch for switch in switches(expression) if switch.has(*variables))
    steps = (jump for jump in jumps(expression) if jump.has(*variables))
    if (
        not variables
        or any(0 in region.signs_of(kink) for kink in kinks)
        or any(0 in signs(jump, region.conditions) for jump in steps)
    ):
        return not variables
    gradient = list(map(tidy, calculus.partials(expression, variables)))
    hessian = sp.Matrix(
        [[tidy(calculus.away_from_kinks(e)) for e in calculus.partials(g, variables)] for g in gradient]
    )
    if is_quadratic and not hessian.free_symbols:
        return definiteness_kind(hessian).sign > 0
    if is_quadratic and definiteness_kind(hessian).sign > 0:
        return True
    if len(variables) > _MOST_ROWS_BY_MINORS:
        return False
    subsets = (
        list(rows)
        for count in range(len(variables))
        for rows in itertools.combinations(range(len(variables)), count + 1)
    )
    return all(
        region.signs_of(tidy(cofactors.determinant(hessian.extract(rows, rows)))) <= NOT_NEGATIVE for rows in subsets
    )


def is_composed_convexly(expression: sp.Expr, region: ConvexSet) -> bool:
    """By the rules for sums, maxima, norms and increasing convex functions, down to parts whose Hessian decides."""
    variables = region.variables

    def is_linear(part: sp.Expr) -> bool:
        return calculus.degree(part, variables) <= 1

    def is_convex_part(part: sp.Expr) -> bool:
        return is_convex(part, region)

    def is_magnitude(part: sp.Expr) -> bool:
        """Whether its absolute value is convex."""
        return is_linear(part) or (region.signs_of(part) <= NOT_NEGATIVE and is_convex_part(part))

    def is_square(term: sp.Expr) -> bool:
        weight, rest = term.as_independent(*variables, as_Add=False)
        return bool(weight.is_positive and (rest == 1 or (rest.is_Pow and rest.exp == 2 and is_magnitude(rest.base))))

    def is_exponential(term: sp.Expr) -> bool:
        weight, rest = term.as_independent(*variables, as_Add=False)
        factors = [] if rest == 1 else sp.Mul.make_args(rest)
        return bool(weight.is_positive) and all(isinstance(f, sp.exp) and is_convex_part(f.args[0]) for f in factors)

    def negative_by_rule(part: sp.Expr) -> bool:
        if part.is_Add or isinstance(part, sp.Min):
            return all(is_convex_part(-argument) for argument in part.args)
        is_root = part.is_Pow and part.exp.is_number and 0 < part.exp < 1
        return bool(is_root or isinstance(part, sp.log)) and is_convex_part(-part.args[0])

    def by_rule(part: sp.Expr) -> bool:
        if part.is_Add or isinstance(part, sp.Max):
            return all(map(is_convex_part, part.args))
        if part.is_Mul:
            weight, rest = part.as_independent(*variables, as_Add=False)
            if weight == 1:
                return False
            return (
                is_convex_part(rest)
                if weight.is_nonnegative
                else bool(weight.is_nonpositive) and negative_by_rule(rest)
            )
        inner = part.args[0] if part.args else part
        if isinstance(part, sp.exp):
            return is_convex_part(inner)
        if isinstance(part, sp.Abs | sp.cosh) or (part.is_Pow and part.exp.is_even and part.exp.is_positive):
            return is_magnitude(inner)
        if isinstance(part, sp.log):
            return all(map(is_exponential, sp.Add.make_args(inner)))
        if not (part.is_Pow and part.exp.is_number):
            return False
        if part.exp >= sp.S.Half and all(map(is_square, sp.Add.make_args(inner))):
            return True
        if part.exp < 0:
            return region.signs_of(inner) == POSITIVE and is_convex_part(-inner)
        return bool(part.exp >= 1) and region.signs_of(inner) <= NOT_NEGATIVE and is_convex_part(inner)

    return by_rule(expression)


def is_joined_convexly(expression: sp.Expr, region: ConvexSet) -> bool:
    """Whether its branches are convex, and meet along flat seams with no jump and with a slope that does not fall."""
    found = branches(expression, region.variables, region.conditions)
    if found is None or found[:1] in ([], [Branch(expression, ())]):
        return False
    if any(calculus.degree(c.expression, region.variables) > 1 for branch in found for c in branch.conditions):
        return False
    solid = (branch for branch in found if all(condition.allowed != ZERO for condition in branch.conditions))
    return all(is_convex(branch.formula, region.cut(*branch.conditions)) for branch in solid) and all(
        _meet_convexly(first, second, region) for first, second in itertools.combinations(found, 2)
    )


def _meet_convexly(first: Branch, second: Branch, region: ConvexSet) -> bool:
    own, other = next((a, b) for a, b in zip(first.conditions, second.conditions, strict=False) if a != b)
    normal = zip(region.variables, calculus.partials(own.expression, region.variables), strict=True)
    x, slope = next(((x, slope) for x, slope in normal if signs(slope) <= NOT_ZERO), (None, None))
    if x is None:
        return False
    seam = {x: tidy(x - own.expression / slope)}
    given: list[Condition] = []
    for condition in (*region.conditions, *first.conditions, *second.conditions):
        if (there := tidy(value_at(condition.expression, seam))) != 0:
            if not signs(there, given) & condition.strict.allowed:
                return True  # they share no face
            given.append(Condition(there, condition.strict.allowed))
    excess = first.formula - second.formula
    gap, bend = (value_at(part, seam) for part in (excess, calculus.partials(excess, [x])[0] / slope))
    if gap.has(sp.nan, sp.zoo) or bend.has(sp.nan, sp.zoo) or not is_zero(gap):
        return False
    return ZERO in (own.allowed, other.allowed) or signs(bend if 1 in own.allowed else -bend, given) <= NOT_NEGATIVE


def is_enclosed_as_definite(objective: Objective, box: Box) -> bool:
    """Whether the box can be cut into parts over each of which the Hessian's enclosure is positive definite."""

    def is_definite(part: boxes.Box) -> bool:
        try:
            hessian = np.array(system.jacobian(part.balls).tolist(), object)
        except NoProof:
            return False
        return elimination.is_positive_definite(hessian, lambda enclosure: enclosure)

    try:
        system = SmoothSystem(Model.of(objective))
    except NoProof:
        return False
    with balls.precision(96):
        whole = boxes.Box.around([(enclose(low), enclose(high)) for low, high in box])
        return boxes.holds_throughout(is_definite, whole, _ENCLOSURE_WORK // system.cost)
