"""How the dynamics of an operator are written."""

from __future__ import annotations

import functools
import itertools
from collections.abc import Sequence
from typing import TYPE_CHECKING

import sympy as sp

from symopt.algebra.expressions import size
from symopt.algebra.polynomials import TooBig
from symopt.display import is_exact, rounded, shown, stated
from symopt.document import Block, Document, Equation, Heading, Inline, Math, Paragraph, Table, Term, Tex, related
from symopt.problems import writing
from symopt.problems.notation import joined
from symopt.theory.convergence.terms import signed_sum
from symopt.theory.convergence.writeup import stated_method
from symopt.theory.dynamics import zeros
from symopt.theory.dynamics.fixed_points import OperatorFixedPoint, degenerations
from symopt.theory.dynamics.planes import is_trapped
from symopt.theory.dynamics.zeros import Zero

if TYPE_CHECKING:
    from symopt.theory.dynamics.analysis import Dynamics

ORBIT_STEPS = 2000
_MAX_ROWS = 40


def write_up(result: Dynamics) -> Document:
    blocks = [*stated_method(result.method, result.problem.task), *_operator(result), Heading("Fixed points")]
    blocks += _general_fixed_points(result) if result.parameters else [_fixed_point_table(result.fixed_points)]
    return Document(f"Dynamics: {result.method.name}", [*blocks, Heading("Free critical points"), *_critical(result)])


def _with_decimals(value: sp.Expr) -> Math:
    has_radical = any(not power.exp.is_Integer for power in value.atoms(sp.Pow))
    return related(value, rounded(value), is_exact=False) if has_radical and is_exact(value) else shown(value)


def _by_powers(polynomial: sp.Poly) -> Term:
    """In the order of the powers, each coefficient before its power."""
    signed: list[tuple[bool, Term]] = []
    terms = polynomial.terms()
    # 1 − aw reads better than −aw + 1.
    for (power,), coefficient in terms[::-1] if terms[0][1].could_extract_minus_sign() else terms:
        is_negative = coefficient.could_extract_minus_sign() and (signed or not coefficient.is_Add)
        factor, monomial = -coefficient if is_negative else coefficient, polynomial.gen**power
        is_plain = factor.is_Rational or not power
        term = Term.of(factor * monomial) if is_plain else Term.of(factor) * monomial
        signed.append((bool(is_negative), term))
    return signed_sum(signed)


def _quotient(function: sp.Expr, w: sp.Symbol) -> Term:
    """A factored rational function, each factor by powers of w."""
    sides: tuple[list[Term], list[Term]] = ([], [])
    parts = [factor.as_base_exp() for factor in sp.Mul.make_args(function)]
    constant = sp.Mul(*(base**power for base, power in parts if not base.has(w)))
    is_negative = constant.could_extract_minus_sign()
    for side, number in zip(sides, sp.fraction(-constant if is_negative else constant), strict=True):
        side += [Term.of(number)] * (number != 1)
    for base, power in sorted(parts, key=lambda part: size(part[0])):
        if base.has(w):
            term = _by_powers(sp.Poly(base, w))
            sides[bool(power < 0)].append(term if abs(power) == 1 else term ** abs(power))
    above, below = (functools.reduce(Term.__mul__, side or [Term.of(1)]) for side in sides)
    whole = above / below if sides[1] else above
    return -whole if is_negative else whole


def _operator(result: Dynamics) -> list[Block]:
    operator, w = result.map, result.variable
    opening: list[Inline] = ["One step"]
    if operator.conjugation is not None:
        opening = ["In the coordinate ", related(w, operator.conjugation), ", which sends the roots to 0 and "]
        opening += [sp.oo, ", one step"]
    blocks: list[Block] = [Paragraph("The problem is"), *writing.statement(result.problem)]
    blocks.append(Paragraph(*opening, f" is the operator of degree {operator.degree}"))
    blocks.append(Equation(Tex("R(#1)", "R(#1)", (w,)), _quotient(operator.expr, w)))
    if not result.parameters:
        return blocks
    try:
        conditions = degenerations(operator)
    except TooBig:
        conditions = None
    if conditions is None:
        blocks.append(Paragraph("What follows holds except where a value of a parameter lowers the degree."))
    elif conditions:
        values = _any_vanishes(conditions)
        blocks.append(Paragraph("The degree is lower where ", *values, ". What follows holds for other values."))
    return blocks


def _any_vanishes(conditions: Sequence[sp.Expr]) -> list[Inline]:
    return [part for condition in conditions for part in (" or ", _vanishing(condition))][1:]


def _vanishing(condition: sp.Expr) -> Math:
    parameter, *others = condition.free_symbols
    if others or not condition.is_polynomial(parameter) or sp.degree(condition, parameter) != 1:
        return related(condition, 0)
    return related(parameter, Zero(sp.Poly(condition, parameter)).x)


def _fixed_point_table(points: Sequence[OperatorFixedPoint]) -> Table:
    rows: list[list[Inline] | None] = [
        [_with_decimals(point.x), "strange" if point.is_strange else "root", shown(point.multiplier), point.kind or ""]
        for point in sorted(points, key=lambda point: (point.is_strange, point.kind == "repelling"))
    ]
    return Table(["point", "", "multiplier", "kind"], rows[:_MAX_ROWS] + [None] * (len(rows) > _MAX_ROWS))


def _family(zero: Zero, points: Sequence[sp.Expr], w: sp.Symbol) -> list[Block]:
    """The zeros of one polynomial, after a sentence that announces them."""
    blocks: list[Block] = [Equation(_by_powers(zero.polynomial), 0)]
    return blocks + [Paragraph("namely"), *(Equation(w, x) for x in points)] * (zero.degree == 2)


def _general_fixed_points(result: Dynamics) -> list[Block]:
    blocks: list[Block] = []
    pairs = zip(result.map.fixed, result.fixed_points, strict=True)
    for _, group in itertools.groupby(pairs, lambda pair: pair[0].polynomial):
        (zero, *_), points = zip(*group, strict=True)
        first, w = points[0], result.variable
        noun = "strange fixed point" if first.is_strange else "root"
        if len(points) == 1:
            blocks.append(Paragraph(f"The {noun} ", stated(w, first.x), " has", *_stability(first)))
            continue
        blocks += [Paragraph(f"There are {len(points)} {noun}s with"), *_family(zero, [p.x for p in points], w)]
        if all(point.multiplier == first.multiplier for point in points):
            blocks.append(Paragraph("Each has", *_stability(first)))
        else:
            general = first.multiplier.xreplace({first.x: w}) if zero.degree > 2 and zero.parameters else None
            blocks.append(Paragraph("Each attracts where its multiplier has a modulus below 1. The multipliers are"))
            blocks += map(
                Equation, [shown(point.multiplier) for point in points] if general is None else [_quotient(general, w)]
            )
    return blocks


def _stability(point: OperatorFixedPoint) -> list[Inline]:
    parts: list[Inline] = [" the multiplier ", shown(point.multiplier)]
    if point.kind is not None:
        return [*parts, f", and is {point.kind}."]
    parts += [". It attracts where ", point.stability]
    above = point.multiplier.as_numer_denom()[0]
    if above.is_polynomial() and (conditions := list(zeros.factors(above.expand())[1])):
        parts += [", and is superattracting where ", *_any_vanishes(conditions)]
    return [*parts, "."]


def _critical(result: Dynamics) -> list[Block]:
    free, w, limits = result.map.free_critical, result.variable, result.critical_limits
    if not free:
        return [Paragraph("There is none: every critical point is a root.")]
    if limits is not None:
        rows: list[list[Inline] | None] = [
            [_with_decimals(zero.x), *_destination(limit)] for zero, limit in zip(free, limits, strict=True)
        ]
        table = Table(["point", "fixed point reached", ""], rows[:_MAX_ROWS] + [None] * (len(rows) > _MAX_ROWS))
        note = f"Each orbit was followed in float64 for at most {ORBIT_STEPS:,} steps."
        if any(limit is None and is_trapped(result.map, zero) for zero, limit in zip(free, limits, strict=True)):
            note += " The operator maps the unit circle to itself, so an orbit that starts on it reaches no root."
        return [Paragraph(note), table]
    single = [stated(w, zero.x) for zero in free if zero.degree < 2]
    blocks: list[Block] = [
        Paragraph("One is " if len(single) == 1 else f"There are {len(single)} at ", *joined(single), ".")
    ] * bool(single)
    for _, group in itertools.groupby((zero for zero in free if zero.degree >= 2), lambda zero: zero.polynomial):
        family = list(group)
        blocks.append(Paragraph(f"There are {len(family)}{' more' * bool(blocks)} with"))
        blocks += _family(family[0], [zero.x for zero in family], w)
    if result.map.is_symmetric:
        law = Tex("R(1/#1) = 1/R(#1)", "R(1/#1) = 1/R(#1)", (w,))
        blocks.append(Paragraph("As ", law, ", the orbits of a point and of its inverse mirror each other."))
    return blocks


def _destination(limit: OperatorFixedPoint | None) -> list[Inline]:
    if limit is None:
        return ["none found", ""]
    return [_with_decimals(limit.x), f"strange, {limit.kind}" if limit.is_strange else "root"]
