"""Proofs that an objective is convex: by how it is composed, by its Hessian's minors, or by enclosures over a box."""

from __future__ import annotations

import itertools

import numpy as np
import sympy as sp
from flint import arb

from symopt.algebra import cofactors, domain, signs
from symopt.algebra.branches import switches
from symopt.algebra.expressions import size
from symopt.algebra.intervals import Interval
from symopt.algebra.tidy import tidy
from symopt.arithmetic import balls, elimination
from symopt.compiler.model import Model
from symopt.linalg.forms import definiteness_kind
from symopt.problems import Objective, calculus
from symopt.theory.stationary import search
from symopt.theory.stationary.given import Box, float_ends
from symopt.verification.system import System

_MOST_ROWS_BY_MINORS = 3
_LARGEST_BY_MINORS = 150
_ENCLOSURE_WORK = 500_000


class Region:
    """The interior of a box, or of where some linear conditions hold. It is convex."""

    def __init__(
        self, variables: tuple[sp.Expr, ...], box: Box | None, conditions: tuple[signs.Condition, ...]
    ) -> None:
        self.variables = variables
        sides = zip(variables, box or (), strict=False)
        self.given = (
            *(c for x, side in sides for c in domain.conditions_of(Interval.between(*side), x)),
            *(c.strict for c in conditions),
        )

    def signs_of(self, expression: sp.Expr) -> signs.Signs:
        return signs.signs(expression, self.given)


def convex_domain(objective: Objective, box: Box | None) -> tuple[signs.Condition, ...] | None:
    """The linear conditions that make up the domain, or `None` unless that is shown to be convex."""
    found, region = domain.domain_of([objective.expr], objective.variables), Region(objective.variables, box, ())
    conditions = tuple(c for c in found.conditions if not region.signs_of(c.expression) <= c.allowed)
    is_convex = all(
        c.allowed != signs.NOT_ZERO and calculus.degree(c.expression, objective.variables) == 1 for c in conditions
    )
    return conditions if found.is_known and is_convex else None


def has_semidefinite_hessian(expression: sp.Expr, region: Region) -> bool:
    """Whether the expression is twice differentiable in the region, with no negative principal minor."""
    variables = [x for x in region.variables if expression.has(x)]
    is_quadratic = calculus.degree(expression, variables) <= 2
    if not is_quadratic and (len(variables) > _MOST_ROWS_BY_MINORS or size(expression) > _LARGEST_BY_MINORS):
        return False
    kinks = (switch for switch in switches(expression) if switch.has(*variables))
    if not variables or any(0 in region.signs_of(switch) for switch in kinks):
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
        region.signs_of(tidy(cofactors.determinant(hessian.extract(rows, rows)))) <= signs.NOT_NEGATIVE
        for rows in subsets
    )


def is_composed_convexly(expression: sp.Expr, region: Region) -> bool:
    """By the rules for sums, maxima, norms and increasing convex functions, down to parts whose Hessian decides."""
    variables = region.variables

    def is_linear(part: sp.Expr) -> bool:
        return calculus.degree(part, variables) <= 1

    def is_convex(part: sp.Expr) -> bool:
        return is_linear(part) or by_rule(part) or has_semidefinite_hessian(part, region)

    def is_magnitude(part: sp.Expr) -> bool:
        """Whether its absolute value is convex."""
        return is_linear(part) or (region.signs_of(part) <= signs.NOT_NEGATIVE and is_convex(part))

    def is_square(term: sp.Expr) -> bool:
        weight, rest = term.as_independent(*variables, as_Add=False)
        return bool(weight.is_positive and (rest == 1 or (rest.is_Pow and rest.exp == 2 and is_magnitude(rest.base))))

    def is_exponential(term: sp.Expr) -> bool:
        weight, rest = term.as_independent(*variables, as_Add=False)
        factors = [] if rest == 1 else sp.Mul.make_args(rest)
        return bool(weight.is_positive) and all(isinstance(f, sp.exp) and is_convex(f.args[0]) for f in factors)

    def negative_by_rule(part: sp.Expr) -> bool:
        if part.is_Add or isinstance(part, sp.Min):
            return all(is_convex(-argument) for argument in part.args)
        is_root = part.is_Pow and part.exp.is_number and 0 < part.exp < 1
        return bool(is_root or isinstance(part, sp.log)) and is_convex(-part.args[0])

    def by_rule(part: sp.Expr) -> bool:
        if part.is_Add or isinstance(part, sp.Max):
            return all(map(is_convex, part.args))
        if part.is_Mul:
            weight, rest = part.as_independent(*variables, as_Add=False)
            if weight == 1:
                return False
            return is_convex(rest) if weight.is_nonnegative else bool(weight.is_nonpositive) and negative_by_rule(rest)
        inner = part.args[0] if part.args else part
        if isinstance(part, sp.exp):
            return is_convex(inner)
        if isinstance(part, sp.Abs | sp.cosh) or (part.is_Pow and part.exp.is_even and part.exp.is_positive):
            return is_magnitude(inner)
        if isinstance(part, sp.log):
            return all(map(is_exponential, sp.Add.make_args(inner)))
        if not (part.is_Pow and part.exp.is_number):
            return False
        if part.exp >= sp.S.Half and all(map(is_square, sp.Add.make_args(inner))):
            return True
        if part.exp < 0:
            return region.signs_of(inner) == signs.POSITIVE and is_convex(-inner)
        return bool(part.exp >= 1) and region.signs_of(inner) <= signs.NOT_NEGATIVE and is_convex(inner)

    return by_rule(expression)


def is_enclosed_as_definite(objective: Objective, box: Box) -> bool:
    """Whether the box can be cut into parts over each of which the Hessian's enclosure is positive definite."""
    model = Model.of(objective)
    if not calculus.is_analytic([objective.expr]) or not search.is_rigorous(model):
        return False
    system, (low, high) = System(model, is_complex=False), float_ends(box)
    pending, width = [(np.nextafter(low, -np.inf), np.nextafter(high, np.inf))], high - low
    cost = len(model.kernel("residual", "jacobian").tape.body.instructions) + 40 + model.size**3
    for _ in range(_ENCLOSURE_WORK // cost):
        if not pending:
            return True
        low, high = pending.pop()
        with balls.precision(96):
            try:
                hessian = system.dense(
                    system.linearize(
                        balls.array(arb(a).union(arb(b)) for a, b in zip(low.tolist(), high.tolist(), strict=True))
                    )[1]
                )
                if elimination.is_positive_definite(hessian, lambda enclosure: enclosure):
                    continue
            except ArithmeticError:
                pass
        shares = (high - low) / width
        if shares.max() < 2.0**-30:
            return False
        axis, centre = shares.argmax() == np.arange(len(low)), low / 2 + high / 2
        pending += [(low, np.where(axis, centre, high)), (np.where(axis, centre, low), high)]
    return not pending
