"""Where a formula is defined and real, and where it has kinks."""

from __future__ import annotations

import itertools
from collections.abc import Iterator, Sequence
from dataclasses import dataclass

import sympy as sp

from symopt.reading import walk
from symopt.theory.stationary import signs

_EVERYWHERE = (
    *(sp.exp, sp.sin, sp.cos, sp.sinh, sp.cosh, sp.tanh, sp.sech, sp.atan, sp.asinh, sp.erf, sp.erfc),
    *(sp.Abs, sp.Max, sp.Min, sp.sign, sp.Heaviside, sp.floor, sp.ceiling),
)
_RELATIONS = {signs.POSITIVE: sp.Gt, signs.NOT_NEGATIVE: sp.Ge}
NOT_ZERO = signs.Signs({-1, 1})


@dataclass(frozen=True)
class Condition:
    expression: sp.Expr
    allowed: signs.Signs

    @property
    def relation(self) -> sp.Basic:
        return _RELATIONS.get(self.allowed, sp.Ne)(self.expression, 0, evaluate=False)


@dataclass(frozen=True)
class Domain:
    conditions: tuple[Condition, ...]
    is_known: bool
    """Whether the conditions are all that there are."""


def domain_of(expressions: Sequence[sp.Expr], variables: Sequence[sp.Expr]) -> Domain:
    """Conditions that always hold are left out, and so are those on the parameters alone."""
    parts = [part for part in walk(expressions) if part.is_Pow or isinstance(part, sp.Function)]
    if any(isinstance(part, sp.Piecewise) for part in parts):
        return Domain((), is_known=False)
    allowed: dict[sp.Expr, signs.Signs] = {}
    is_known = True
    for part in parts:
        found = _requirements(part) if part.has(*variables) else []
        is_known &= found is not None
        for expression, needed in found or []:
            allowed[expression] = allowed.get(expression, signs.ANY) & needed
    open_ones = (
        Condition(expression, needed)
        for expression, needed in allowed.items()
        if expression.has(*variables) and not signs.signs(expression) <= needed
    )
    return Domain(tuple(sorted(open_ones, key=lambda c: sp.default_sort_key(c.expression))), is_known)


def _requirements(part: sp.Expr) -> list[tuple[sp.Expr, signs.Signs]] | None:
    argument = part.args[0]
    if part.is_Pow and part.exp.is_integer:
        return [] if part.exp.is_nonnegative else [(argument, NOT_ZERO)]
    if part.is_Pow:
        return [(argument, signs.NOT_NEGATIVE if part.exp.is_number and part.exp.is_positive else signs.POSITIVE)]
    if isinstance(part, sp.log):
        return [(argument, signs.POSITIVE)]
    if isinstance(part, sp.tan | sp.sec):
        return [(sp.cos(argument), NOT_ZERO)]
    if isinstance(part, sp.cot | sp.csc):
        return [(sp.sin(argument), NOT_ZERO)]
    if isinstance(part, sp.coth | sp.csch):
        return [(argument, NOT_ZERO)]
    if isinstance(part, sp.asin | sp.acos | sp.atanh):
        needed = signs.POSITIVE if isinstance(part, sp.atanh) else signs.NOT_NEGATIVE
        return [(1 + argument, needed), (1 - argument, needed)]
    if isinstance(part, sp.acosh):
        return [(argument - 1, signs.NOT_NEGATIVE)]
    return [] if isinstance(part, _EVERYWHERE) else None


def switches(expression: sp.Expr) -> Iterator[sp.Expr]:
    """Expressions away from whose zeros the formula has no kink, jump or infinite derivative."""
    for part in walk([expression]):
        if isinstance(part, sp.Abs | sp.sign | sp.Heaviside) or (part.is_Pow and not part.exp.is_integer):
            yield part.args[0]
        elif isinstance(part, sp.Max | sp.Min):
            yield from (a - b for a, b in itertools.combinations(part.args, 2))
        elif isinstance(part, sp.Rel):
            yield part.lhs - part.rhs
        elif isinstance(part, sp.floor | sp.ceiling | sp.frac):
            yield sp.sin(sp.pi * part.args[0])
        elif isinstance(part, sp.Mod):
            yield sp.sin(sp.pi * part.args[0] / part.args[1])
