"""Of several equal forms, the one that a textbook would print."""

from __future__ import annotations

import sympy as sp

from symopt.derivations import sizes
from symopt.document import Math, Term, Tex
from symopt.problems.quotients import Field, TooBig
from symopt.problems.tidy import tidy
from symopt.theory.stationary.values import DIGITS, tidy_number

_WORTH_ONE_FRACTION = 3


def neat(value: sp.Expr) -> sp.Expr:
    """Like `tidy`, but (b − 1)/(b + 1) wins over the slightly shorter 1 − 2/(b + 1)."""
    if value.has(sp.Float):
        return value.evalf(DIGITS) if value.is_number else value
    shortest = tidy(value)
    if shortest.is_number:
        return tidy_number(shortest)
    try:
        field = Field([shortest])
        fraction = field.factored(field.quotient(shortest))
    except (TooBig, ZeroDivisionError):
        return shortest
    return fraction if sizes.extent(fraction) <= sizes.extent(shortest) + _WORTH_ONE_FRACTION else shortest


def storeys(math: Math) -> int:
    """How many fractions stand inside one another."""
    if isinstance(math, Term):
        return (math.operator == "/") + max(map(storeys, math.operands))
    return int(isinstance(math, sp.Expr) and any(power.exp.is_negative for power in math.atoms(sp.Pow)))


def with_slashes(math: Math, is_in_fraction: bool = False) -> Math:
    """Inside a fraction, 2/3 is written with a slash, so that it is clear which bar is the main one."""
    if isinstance(math, Term):
        is_in_fraction = is_in_fraction or math.operator == "/"
        return Term(math.operator, tuple(with_slashes(operand, is_in_fraction) for operand in math.operands))
    if is_in_fraction and isinstance(math, sp.Rational) and math.q > 1:
        template = "-" * bool(math < 0) + "#1/#2"
        return Tex(template, template, (abs(math.p), math.q))
    return math
