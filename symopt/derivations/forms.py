"""Of several equal forms, the one that a textbook would print."""

from __future__ import annotations

import sympy as sp

from symopt.algebra import tidy
from symopt.algebra.constants import DIGITS
from symopt.document import Math, Term, Tex


def neat(value: sp.Expr) -> sp.Expr:
    """A number that holds a rounded one is rounded as a whole."""
    return value.evalf(DIGITS) if value.is_number and value.has(sp.Float) else tidy.neat(value)


def unwrapped(math: Math) -> Math:
    """What a term holds, if it is a single value."""
    return math.operands[0] if isinstance(math, Term) and math.operator == "leaf" else math


def shape(math: Math) -> tuple[int, int]:
    inner = unwrapped(math)
    return inner.shape if isinstance(inner, sp.MatrixBase) else (1, 1)


def storeys(math: Math) -> int:
    """How many fractions stand inside one another."""
    if isinstance(math, Term):
        return (math.operator == "/") + max(map(storeys, math.operands))
    return int(isinstance(math, sp.Expr) and any(power.exp.is_negative for power in math.atoms(sp.Pow)))


def with_slashes(math: Math, is_in_fraction: bool = False) -> Math:
    """Inside a fraction, 2/3 is written with a slash, so that it is clear which bar is the main one."""
    if isinstance(math, Term):
        if type(math) is not Term:
            return math
        is_in_fraction = is_in_fraction or math.operator == "/"
        return Term(math.operator, tuple(with_slashes(operand, is_in_fraction) for operand in math.operands))
    if is_in_fraction and isinstance(math, sp.Rational) and math.q > 1:
        template = "-" * bool(math < 0) + "#1/#2"
        return Tex(template, template, (abs(math.p), math.q))
    return math
