"""Simple numbers that a root or a kink may be, and exact tests of whether it is."""

from __future__ import annotations

from collections.abc import Callable, Iterator
from fractions import Fraction

import sympy as sp
from flint import arb

from symopt import display
from symopt.algebra.constants import is_zero
from symopt.algebra.expressions import size, walk
from symopt.algebra.polynomials import univariate
from symopt.algebra.real_roots import real_roots
from symopt.arithmetic import balls
from symopt.arithmetic.balls import Ball

_MAX_DENOMINATOR = 1000
_LARGEST_BITS = 60
"""Beyond 2⁶⁰, and below its inverse, no number is simple."""
_MAX_EXPANDED_SIZE = 200
_MAX_EXPANDED_POWER = 12
"""SymPy has no bound on its work, so it multiplies out only what is small."""
_MAX_INNER_DEGREE = 8

_SCALES: tuple[tuple[Callable[[Ball], Ball], Callable[[sp.Rational], sp.Expr]], ...] = (
    (lambda x: x, lambda q: q),
    (lambda x: x / arb.pi(), lambda q: q * sp.pi),
    (lambda x: x * abs(x), lambda q: sp.sign(q) * sp.sqrt(abs(q))),
    (lambda x: x.exp(), sp.log),
    (lambda x: x.log(), sp.exp),
)
"""Rising functions whose value may be a fraction, each with its inverse."""


def simple_points(low: Ball, high: Ball) -> Iterator[sp.Expr]:
    """Such as 2/3, π/4, √2, ln 3 and e² in the interval, with denominators much smaller than chance would give."""
    if low <= 0 <= high:
        yield sp.S.Zero
        return
    for scale, inverse in _SCALES if abs(balls.log2(low)) < _LARGEST_BITS else ():
        image = scale(low).union(scale(high))
        if not abs(balls.log2(image)) < _LARGEST_BITS:
            continue
        # Fractions with denominators up to q lie about 1/q² apart.
        largest = min(_MAX_DENOMINATOR, int(2 ** min(20.0, -balls.log2(image.rad()) / 2 - 2.5)))
        middle = display.exactly(image)
        fraction = Fraction(int(middle.p), int(middle.q)).limit_denominator(max(1, largest))
        if largest >= 1 and fraction and image.overlaps(balls.to_ball(fraction)):
            yield inverse(sp.Rational(fraction))


def inner_roots(formulas: list[sp.Expr], variable: sp.Expr) -> list[sp.Expr]:
    """The roots in radicals of the polynomials that some formulas are built from."""
    sums = {part for part in walk(formulas) if part.is_Add and size(part) <= _MAX_EXPANDED_SIZE}
    polynomials = (univariate(part, variable, _MAX_INNER_DEGREE) for part in sp.ordered(sums))
    roots = (root for polynomial in polynomials if polynomial for root in real_roots(polynomial))
    return [root for root in dict.fromkeys(roots) if not root.has(sp.CRootOf)]


def is_exactly_zero(value: sp.Expr) -> bool:
    powers = (power.exp.p for power in value.atoms(sp.Pow) if power.exp.is_Rational)
    is_small = size(value) <= _MAX_EXPANDED_SIZE and all(abs(power) <= _MAX_EXPANDED_POWER for power in powers)
    return value == 0 or (is_small and not value.has(sp.nan, sp.zoo) and bool(is_zero(value)))


def vanishes_at(formula: sp.Expr, variable: sp.Expr, point: sp.Expr) -> bool:
    """Whether SymPy's exact arithmetic makes the formula zero. It must be known to have a value there."""
    return is_exactly_zero(formula.xreplace({variable: point}))
