"""The dual function q = inf L over the variables, where it has a closed form."""

from __future__ import annotations

from collections.abc import Sequence
from typing import NamedTuple

import sympy as sp

from symopt.algebra import domain
from symopt.algebra.expressions import size
from symopt.algebra.signs import NOT_NEGATIVE, POSITIVE, ZERO, Condition
from symopt.algebra.tidy import neat, tidy
from symopt.document import Block, Equation, Inline, Paragraph, Tex
from symopt.problems import Objective, calculus, writing
from symopt.problems.notation import joined
from symopt.theory.stationary import convex, values
from symopt.theory.stationary.equations import real_solutions
from symopt.theory.stationary.kkt import Lagrangian
from symopt.theory.stationary.minors import MOST_ROWS, Minors
from symopt.theory.stationary.place import NOWHERE, Place, Point
from symopt.theory.stationary.region import Region, solved_out

_LONGEST = 80


class Dual(NamedTuple):
    """q is `expr` where the multipliers meet `conditions`, and L is then least at `minimizer` unless it is level."""

    expr: sp.Expr
    conditions: tuple[Condition, ...]
    minimizer: Point | None


def dual_of(lagrangian: Lagrangian) -> Dual | None:
    variables, objective = lagrangian.variables, lagrangian.objective
    if len(variables) > MOST_ROWS or domain.declared(variables):
        return None
    signed = [Condition(lagrangian.multipliers[at], NOT_NEGATIVE) for at in lagrangian.inequalities]
    degree = calculus.degree(lagrangian.expr, variables)
    if degree <= 1:
        level = lagrangian.expr.xreplace(dict.fromkeys(variables, sp.S.Zero))
        return Dual(level, tuple(Condition(slope, ZERO) for slope in lagrangian.slopes if slope != 0), None)
    if degree == 2:
        needs = [Condition(tidy(minor), POSITIVE) for minor in Minors(lagrangian.hessian, NOWHERE).leading]
        if any(not need.expression.free_symbols and not need.holds() for need in needs):
            return None
    elif lagrangian.is_linear(lagrangian.equalities) and all(
        convex.proved(Region(Objective(formula, variables), None))
        for formula in (objective.expr, *(lagrangian.levels[at] for at in lagrangian.inequalities))
    ):
        needs = []
    else:
        return None
    solved = real_solutions(lagrangian.slopes, variables)
    if solved is None or len(solved.points) != 1 or solved.families or solved.is_periodic:
        return None
    minimizer = tuple(map(neat, solved.points[0]))
    real = {multiplier: sp.Dummy(real=True) for multiplier in lagrangian.multipliers}
    least = lagrangian.expr.xreplace(Place(variables, minimizer).values).xreplace(real)
    least = neat(least).xreplace({dummy: multiplier for multiplier, dummy in real.items()})
    least = sp.expand(least) if size(least) <= _LONGEST and least.is_polynomial(*lagrangian.multipliers) else least
    inside = [
        Condition(c.expression.xreplace(Place(variables, minimizer).values), c.allowed)
        for c in Region(objective, None).domain
    ]
    needs += [*domain.domain_of(minimizer, lagrangian.multipliers).conditions, *inside]
    kept = solved_out(need for at, need in enumerate(needs) if not need.holds([*signed, *needs[:at]]))
    return Dual(least, tuple(kept), minimizer) if size(least) <= _LONGEST else None


def dual_blocks(lagrangian: Lagrangian, dual: Dual, solutions: Sequence[Point]) -> list[Block]:
    """`solutions` are the KKT points with their multipliers, at which the gap is examined."""
    name = Tex("q(#1)", "q(#1)", (writing.listed(lagrangian.multipliers),))
    where: list[Inline] = ["Where ", *joined([c.relation for c in dual.conditions]), ", "] if dual.conditions else []
    said: list[Inline] = ["L does not depend on the variables, and elsewhere it is unbounded below. So there"]
    if dual.minimizer is not None:
        said = [
            "L is convex in the variables, and least at ",
            values.located(lagrangian.variables, dual.minimizer),
            ". So",
        ]
    blocks: list[Block] = [Paragraph(*where, *said), Equation(name, Tex(r"\min L", "min L"), dual.expr)]
    for solution in solutions:
        place = Place(lagrangian.unknowns, solution)
        is_inside = all(place.signs(c.expression) <= c.allowed and place.signs(c.expression) for c in dual.conditions)
        if is_inside and not lagrangian.provisos(place) and place.signs(dual.expr - lagrangian.objective.expr) == ZERO:
            best = values.located(lagrangian.multipliers, solution[len(lagrangian.variables) :])
            level = values.stated(Tex("q", "q"), [place.value(dual.expr)])
            ending = ", the value of f at the KKT point. As q never exceeds a feasible f, it is greatest there, "
            ending += "and there is no gap."
            return [*blocks, Paragraph("At ", best, ", ", level, ending)]
    return blocks
