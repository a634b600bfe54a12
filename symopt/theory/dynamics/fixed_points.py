"""The multipliers of an operator's fixed points, and the parameters for which they attract."""

from __future__ import annotations

import functools
from dataclasses import dataclass

import sympy as sp

from symopt.arithmetic import balls
from symopt.storage import stored
from symopt.theory.dynamics import zeros
from symopt.theory.dynamics.operator import RationalMap
from symopt.theory.dynamics.zeros import Zero

_MAX_RESULTANT_DEGREE = 24


@stored
@dataclass(frozen=True)
class OperatorFixedPoint:
    """A point with R(x) = x. It `is_strange` unless it is a root, and it attracts where |`multiplier`| < 1."""

    x: sp.Expr
    multiplier: sp.Expr
    is_strange: bool

    @property
    def kind(self) -> str | None:
        """Superattracting, attracting, indifferent or repelling; `None` where that depends on a parameter."""
        if self.multiplier.free_symbols:
            return None
        if self.multiplier == 0:
            return "superattracting"
        return {-1: "attracting", 0: "indifferent", 1: "repelling"}[zeros.against_one(self.multiplier)]

    @property
    def stability(self) -> sp.Basic:
        """The condition on the parameters under which the point attracts: a disc or a half-plane where it is one."""
        if self.kind is not None:
            return sp.true if self.kind.endswith("attracting") else sp.false
        parameter, *others = self.multiplier.free_symbols
        if not others and self.multiplier.is_rational_function(parameter):
            above, below = (sp.Poly(side, parameter) for side in self.multiplier.as_numer_denom())
            if max(above.degree(), below.degree()) == 1:
                return _circular_region(parameter, above.nth(1), above.nth(0), below.nth(1), below.nth(0))
        return sp.Lt(sp.Abs(self.multiplier, evaluate=False), 1, evaluate=False)


def _circular_region(p: sp.Symbol, a: sp.Expr, b: sp.Expr, c: sp.Expr, d: sp.Expr) -> sp.Basic:
    """Where |ap + b| < |cp + d|. Squared, that is A|p|² + 2 Re(Bp) + C < 0."""
    square, linear, constant = (
        sp.expand(u * v.conjugate() - s * t.conjugate()) for u, v, s, t in ((a, a, c, c), (a, b, c, d), (b, b, d, d))
    )
    if square == 0:
        unit = abs(linear)
        return sp.Lt(sp.re(linear / unit * p, evaluate=False), -constant / (2 * unit), evaluate=False)
    distance = sp.Abs(p + sp.expand(linear.conjugate() / square), evaluate=False)
    return (sp.Lt if square > 0 else sp.Gt)(distance, abs(sp.expand(a * d - b * c) / square), evaluate=False)


def fixed_points_of(operator: RationalMap) -> list[OperatorFixedPoint]:
    derivative = functools.cache(functools.partial(_derivative_at_zeros, operator))

    def multiplier(zero: Zero) -> sp.Expr:
        general = derivative(zero.polynomial)
        if not general.has(operator.variable):
            return general
        if operator.parameters:
            return general.xreplace({operator.variable: zero.x})
        if zero.degree == 2:
            return sp.expand(general.xreplace({operator.variable: zero.x}))
        x = zeros.enclosed_zeros(sp.Poly(zero.polynomial.as_expr(), operator.variable, extension=True))[zero.index]
        with balls.precision(zeros.BITS):
            return zeros.rounded(zeros.on_balls(operator.slope)(x) / zeros.on_balls(operator.sides[1])(x) ** 2)

    return [OperatorFixedPoint(zero.x, multiplier(zero), not operator.is_root(zero)) for zero in operator.fixed]


def _derivative_at_zeros(operator: RationalMap, factor: sp.Poly) -> sp.Expr:
    """A formula for R′(w) that holds at the factor's zeros, which are fixed. It has no w if they share one value."""
    (above, below), w = operator.sides, operator.variable
    if factor.degree() == 0:
        return zeros.factored(below.LC() / above.LC()) if above.degree() == below.degree() + 1 else sp.S.Zero
    # Where N = wD, the derivative of N/D is (N′ − wD′)/D.
    slope = above.diff() - below.diff() * operator.poly(w)
    if factor.degree() > 2:
        if {factor.as_expr(), -factor.as_expr()} & zeros.factors(slope.as_expr())[1].keys():
            return sp.S.Zero
        return zeros.factored(slope.as_expr() / below.as_expr())
    top, bottom = (side.to_field().rem(factor) for side in (slope, below))
    # Times its value at the other zero, the denominator is free of w.
    other = operator.poly(bottom.as_expr().xreplace({w: -factor.nth(1) / factor.LC() - w}))
    top, bottom = ((side * other).rem(factor) for side in (top, bottom))
    return zeros.factored(top.nth(1) / bottom.nth(0)) * w + zeros.factored(top.nth(0) / bottom.nth(0))


def degenerations(operator: RationalMap) -> list[sp.Expr] | None:
    """The polynomials in the parameters at whose zeros the operator's degree drops; `None` if that is too much work."""
    if operator.degree > _MAX_RESULTANT_DEGREE:
        return None
    above, below = operator.sides
    ring = zeros.ring_of([above.as_expr(), below.as_expr()])
    top, bottom = (ring.quotient(side.as_expr()).numerator for side in (above, below))
    written = [ring.write(top.resultant(bottom, ring.generators.index(operator.variable))).expand()]
    if above.degree() != below.degree():
        written.append(max(above, below, key=sp.Poly.degree).LC())
    found = {part for condition in written for part in zeros.factors(condition)[1]}
    return sorted(found, key=sp.default_sort_key)
