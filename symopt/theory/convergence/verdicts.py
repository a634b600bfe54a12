"""What an error equation says of a method, in words: its order, its rate or its failure, and its efficiency."""

from __future__ import annotations

import math
from typing import TYPE_CHECKING

import sympy as sp

from symopt.document import Inline, Math, Term, Tex, counted, related
from symopt.solving import digit_marks
from symopt.theory.convergence.cost import unknowns
from symopt.theory.convergence.memory import ORDER
from symopt.theory.convergence.series import MAX_POWER
from symopt.theory.convergence.terms import TermWriter

if TYPE_CHECKING:
    from symopt.theory.convergence.equation import ErrorEquation


def verdict(equation: ErrorEquation) -> list[Inline]:
    leading = equation.names.shown(equation.leading)
    if equation.order == math.inf:
        return [f"No term is left up to the power {MAX_POWER}, as when one step lands on the root."]
    if equation.order == 0:
        return _failure(equation)
    if equation.order != 1:
        return [*_superlinear(equation), *efficiency(equation)]
    if equation.leading == 0:
        return ["The linear part of the error vanishes, so convergence is faster than linear."]
    if equation.on_quadratics:
        return ["So the error is of first order."]
    if equation.converges:
        return ["Convergence is linear, with the rate ", _with_decimals(abs(leading)), "."]
    if equation.error.is_recurrence:
        ratio = sp.Symbol("lambda")
        parts = [(-term.coefficient, [ratio] * term.power) for term in equation.terms]
        polynomial = TermWriter(equation.names).sum([(sp.S.One, [ratio**2]), *parts])
        ending = " lie inside the unit circle, and the larger modulus is the rate."
        return ["Convergence is at least linear if both roots of ", polynomial, ending]
    condition = Tex(r"\left|#1\right| < 1", "|#1| < 1", (leading,))
    return [
        "Convergence is linear if ",
        Tex("0 < #1", "0 < #1", (condition,)),
        ", with that modulus as the rate. Where it is above 1 the root repels, and at 0 or 1 further terms decide.",
    ]


def stated_order(order: sp.Expr) -> Tex:
    decimal = digit_marks.fixed(float(order), 3)
    if order.has(sp.CRootOf):
        return related(ORDER, decimal, is_exact=False)
    return related(ORDER, order if order.is_Integer else related(sp.together(order), decimal, is_exact=False))


def _superlinear(equation: ErrorEquation) -> list[Inline]:
    order, constant = equation.exact_order, equation.constant
    if equation.feedback == 0 and (equation.problem is None or equation.leading.free_symbols):
        return ["The order is ", order, "."]
    name = order if order.is_Integer else ORDER
    ratio = Term.of(Tex("|e_{k+1}|", "|eₖ₊₁|")) / Term.of(Tex("|e_{k}|", "|eₖ|")) ** name
    opening: list[Inline] = ["The order is ", order if order.is_Integer else stated_order(order)]
    if equation.polynomial is not None and equation.feedback != 0:
        opening += [", the positive root of ", related(equation.polynomial, 0)] + [","] * (constant is None)
    if constant is not None:
        return [*opening, ", and ", ratio, " tends to ", _with_decimals(equation.names.shown(constant)), "."]
    opening += [" on average over the steps (the R-order). The ratio ", ratio]
    if equation.feedback is None:
        return [*opening, " need not have a limit, as several terms are of this order."]
    if equation.feedback > 1:
        return [*opening, " has in general no limit: it swings ever more widely."]
    product = _with_decimals(equation.names.shown(abs(equation.leading)))
    return [
        *opening,
        " has in general no limit: it alternates between two values that depend on the start, with the product ",
        product,
        ".",
    ]


def _failure(equation: ErrorEquation) -> list[Inline]:
    first = equation.terms[0]
    if first.power + first.previous < 1:
        reason = "method does not converge: however close an iterate is to the root, the next one is not."
        if first.coefficient.free_symbols & {*unknowns(equation.method, first.coefficient), sp.Symbol("f_star")}:
            return [f"Unless the first term vanishes, the {reason}"]
        return [f"The {reason}"]
    if equation.converges is None:
        return [
            "The method does not converge at any linear rate: near the root the error changes in the long run by "
            "a factor of size 1. Further terms decide whether the iterates creep toward the root or away."
        ]
    growth = _with_decimals(abs(equation.leading))
    often = "on average a" if equation.error.is_recurrence else "each"
    return [f"The method does not converge: near the root {often} step multiplies the error's size by ", growth, "."]


def efficiency(equation: ErrorEquation) -> list[Inline]:
    count, index = equation.evaluations, equation.efficiency_index
    if count is None or index is None:
        return []
    value: Math = digit_marks.fixed(index, 3)
    if count > 1 and equation.exact_order.is_Integer:
        power = Tex(f"{equation.order}^{{1/{count}}}", f"{equation.order}^(1/{count})")
        value = related(power, value, is_exact=False)
    parts: list[Inline] = [
        f" A step takes {counted(count, 'evaluation')}, so the efficiency index is ",
        value,
        ".",
    ]
    is_in_scope = equation.problem is None and count > 1 and not equation.method.memory
    if is_in_scope and equation.order == 2 ** (count - 1):
        parts.append(" This order is optimal in the sense of Kung and Traub.")
    return parts


def _with_decimals(value: sp.Expr) -> Math:
    if value.free_symbols or value.is_Integer or value.is_Float:
        return value
    if value.is_Rational and 10**6 % value.q == 0:
        return value
    decimal = sp.N(value, 6)
    return decimal if value.has(sp.Float, sp.CRootOf) else related(value, decimal, is_exact=False)
