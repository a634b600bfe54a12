"""The table of functions: one record for each, which reading, the compiler and the proofs all consult."""

from __future__ import annotations

from collections.abc import Sequence

import sympy as sp

from symopt.algebra.functions import elementary, piecewise, special
from symopt.algebra.functions.record import (
    REAL_LINE,
    RIGHT_OF_ZERO,
    Function,
    no_conditions,
    not_negative,
    not_zero,
    positive,
)

__all__ = [
    "FUNCTIONS",
    "REAL_LINE",
    "RIGHT_OF_ZERO",
    "Function",
    "conditions_of",
    "jumps_of",
    "kinks_of",
    "no_conditions",
    "power_conditions",
    "record_of",
]

FUNCTIONS: dict[str, Function] = {
    function.name: function for function in (*elementary.FUNCTIONS, *piecewise.FUNCTIONS, *special.FUNCTIONS)
}


def record_of(part: sp.Basic) -> Function | None:
    """The record of an expression's outermost function."""
    return FUNCTIONS.get(type(part).__name__)


def power_conditions(base: sp.Expr, exponent: sp.Expr) -> list[sp.Rel]:
    if exponent.is_integer:
        return [] if exponent.is_nonnegative else [not_zero(base)]
    return [not_negative(base) if exponent.is_number and exponent.is_positive else positive(base)]


def conditions_of(part: sp.Basic) -> Sequence[sp.Rel] | None:
    """What the outermost operation needs of real arguments to be real and finite; `None` if that is not known."""
    if part.is_Pow:
        return power_conditions(*part.args)
    if record := record_of(part):
        return None if record.domain is None else record.domain(*part.args)
    return None if isinstance(part, sp.Function | sp.Integral) else []


def jumps_of(part: sp.Basic) -> Sequence[sp.Expr]:
    """Expressions away from whose zeros the outermost operation has no jump. A comparison counts as one."""
    if isinstance(part, sp.Rel):
        return [part.lhs - part.rhs]
    record = record_of(part)
    return record.jumps(*part.args) if record and record.jumps else []


def kinks_of(part: sp.Basic) -> Sequence[sp.Expr]:
    """Likewise for kinks and infinite derivatives."""
    if part.is_Pow:
        return [] if part.exp.is_integer else [part.base]
    record = record_of(part)
    return record.kinks(*part.args) if record and record.kinks else []
