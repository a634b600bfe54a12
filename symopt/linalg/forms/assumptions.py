"""What a write-up on a matrix with symbols takes for granted, and what holds where that fails."""

from __future__ import annotations

from collections.abc import Iterator, Sequence

import sympy as sp

from symopt.algebra.expressions import value_at
from symopt.algebra.polynomials import Ring, TooBig, factors_of, univariate
from symopt.algebra.real_roots import real_roots
from symopt.algebra.signs import NOT_ZERO, Condition, signs
from symopt.algebra.tidy import neat
from symopt.display import stated
from symopt.document import Block, Inline, Paragraph, Tex, related
from symopt.errors import SymoptError
from symopt.linalg.forms.entries import conditions_on
from symopt.linalg.forms.kinds import definiteness_kind
from symopt.linalg.forms.notation import LARGEST_SHOWN

_MOST_SPECIAL_VALUES = 6


def _all_of(conditions: Sequence[Condition]) -> list[Inline]:
    return [part for condition in conditions for part in (" and ", condition.relation)][1:]


def domain(*matrices: sp.MatrixBase) -> Iterator[Block]:
    if conditions := conditions_on(*matrices):
        yield Paragraph(
            "The entries are defined where ", *_all_of(conditions), ". All that is said is for those values."
        )


def divisions(name: Tex, matrix: sp.MatrixBase, working: Sequence[sp.Expr]) -> Iterator[Block]:
    """The divisors in the working that may be zero, and the verdict on the matrix where they are."""
    given = conditions_on(matrix)
    try:
        divisors = [divisor for divisor in _divisors(working) if 0 in signs(divisor, given)]
    except TooBig:
        yield Paragraph("The working holds wherever no denominator is zero.")
        return
    if divisors:
        needs = [Condition(divisor, NOT_ZERO) for divisor in divisors]
        yield Paragraph("To divide, the working assumes that ", *_all_of(needs), ".")
    cases = [case for divisor in divisors for case in _zeros(divisor)] if matrix.rows <= LARGEST_SHOWN else []
    for symbol, value in cases[:_MOST_SPECIAL_VALUES]:
        there = sp.Matrix(*matrix.shape, [neat(value_at(entry, {symbol: value})) for entry in matrix])
        if there.has(sp.nan, sp.zoo) or any(
            not signs(value_at(c.expression, {symbol: value})) & c.allowed for c in given
        ):
            continue
        try:
            kind = definiteness_kind(there)
        except SymoptError:
            continue
        words = "depends on the other symbols" if kind == "conditional" else kind.words
        verdict = f", whose kind {words}." if kind == "conditional" else f", which is {words}."
        yield Paragraph("For ", related(symbol, value), ", ", stated(name, there), verdict)


def _divisors(working: Sequence[sp.Expr]) -> list[sp.Expr]:
    powers = {power for value in working for power in value.atoms(sp.Pow) if power.exp.is_negative}
    found: list[sp.Expr] = []
    for base in sp.ordered({power.base for power in powers if power.base.free_symbols}):
        ring = Ring.of([base])
        found += [ring.write(factor) for factor, _ in factors_of(ring.quotient(base).numerator)[1]]
    return list(dict.fromkeys(found))


def _zeros(divisor: sp.Expr) -> list[tuple[sp.Expr, sp.Expr]]:
    """Values of one symbol, where they have a closed form and the symbol's declared sign."""
    for symbol in sp.ordered(divisor.free_symbols):
        if (polynomial := univariate(divisor, symbol)) is not None:
            values = [root for root in real_roots(polynomial) if not root.has(sp.CRootOf)]
        elif divisor.is_polynomial(symbol) and (slope := divisor.diff(symbol)).is_number:
            values = [neat(symbol - divisor / slope)]
        else:
            continue
        return [(symbol, value) for value in values if signs(value) & signs(symbol)]
    return []
