"""Stationary points that repeat: those of one period, written for every whole number k."""

from __future__ import annotations

import dataclasses
import functools
from collections.abc import Sequence

import sympy as sp

from symopt.algebra.constants import approximate
from symopt.algebra.tidy import tidy
from symopt.problems import calculus
from symopt.problems.notation import fresh_letter
from symopt.theory.stationary.stationary_point import StationaryPoint

_WAVES = (sp.sin, sp.cos, sp.tan, sp.cot, sp.sec, sp.csc)


def periods_of(expressions: Sequence[sp.Expr], variables: Sequence[sp.Expr]) -> dict[sp.Expr, sp.Expr]:
    """A period for each variable that stands in an angle, if these stand only in linear angles; else nothing."""
    waves = {wave for expression in expressions for wave in expression.atoms(*_WAVES) if wave.has(*variables)}
    if any(calculus.degree(wave.args[0], variables) > 1 for wave in waves):
        return {}
    flat = sp.Tuple(*expressions).xreplace({wave: sp.Dummy() for wave in waves})
    periods = {}
    for x in variables:
        if rates := [abs(slope) for wave in waves if (slope := calculus.partials(wave.args[0], [x])[0]) != 0]:
            ratios = [rate / rates[0] for rate in rates]
            if flat.has(x) or not (rates[0].is_number and all(ratio.is_Rational for ratio in ratios)):
                return {}
            periods[x] = 2 * sp.pi / (rates[0] * functools.reduce(sp.gcd, ratios))
    return periods


def is_in_first_period(point: dict[sp.Expr, sp.Expr], periods: dict[sp.Expr, sp.Expr]) -> bool:
    shares = (tidy(point[x] / period) for x, period in periods.items())
    return all(0 <= (share if share.is_Rational else approximate(share)) < 1 for share in shares)


def repeated(
    items: Sequence[StationaryPoint], periods: dict[sp.Expr, sp.Expr]
) -> list[tuple[StationaryPoint, list[StationaryPoint]]]:
    """Each family with its points in the first period. Two of a kind that are half a period apart are one family."""
    letters: list[str] = []
    for _ in periods if items else ():
        letters.append(fresh_letter([*"kmnlj", f"k_{len(letters)}"], items[0].objective, letters))
    counts = dict(zip(periods, (sp.Symbol(letter, integer=True) for letter in letters), strict=False))
    families, pending = [], list(items)
    while pending:
        first = pending.pop(0)
        pairs = zip(first.objective.variables, first.point, strict=True)
        point, members = tuple(entry + periods[x] * counts[x] if x in periods else entry for x, entry in pairs), [first]
        for other in pending if len(periods) == 1 else ():
            if (merged := _alternating(first, other, *periods.items(), *counts.values())) is not None:
                point, members = merged, [first, other]
                pending.remove(other)
                break
        families.append((dataclasses.replace(first, point=point), members))
    return families


def _alternating(
    first: StationaryPoint, second: StationaryPoint, period: tuple[sp.Expr, sp.Expr], k: sp.Expr
) -> tuple[sp.Expr, ...] | None:
    (variable, length), variables = period, first.objective.variables
    place = variables.index(variable)
    even, odd = sorted((first.point, second.point), key=lambda point: approximate(point[place]))
    if (
        first.kind != second.kind
        or tidy(odd[place] - even[place] - length / 2) != 0
        or tidy(first.value - second.value) != 0
    ):
        return None
    point = []
    for x, a, b in zip(variables, even, odd, strict=True):
        if x == variable or a == b:
            point.append(a + k * length / 2 if x == variable else a)
        elif a == -b:
            point.append((-1) ** (k + 1) * b if a.could_extract_minus_sign() else (-1) ** k * a)
        else:
            return None
    return tuple(point)
