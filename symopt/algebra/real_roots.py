"""The real roots of a polynomial with rational coefficients, as balls and as exact numbers."""

from __future__ import annotations

import functools
import itertools

import sympy as sp
from flint import arb, ctx, fmpq_poly, fmpz_poly

from symopt.arithmetic import balls

_RADICAL_BITS = 40  # of the longest coefficient that is worth a formula in radicals
_FIRST_BITS = 128
_UNKNOWN = sp.Symbol("t")


@functools.lru_cache(maxsize=256)
def _root_balls(coefficients: tuple[int, ...], bits: int) -> list[arb]:
    with balls.precision(bits):
        roots = [root.real for root, _ in fmpz_poly(list(coefficients)).complex_roots() if root.imag == 0]
    return sorted(roots, key=arb.mid)


def root_balls(polynomial: fmpq_poly) -> list[arb]:
    """The distinct real roots in ascending order, each alone in its ball."""
    return _root_balls(tuple(map(int, polynomial.numer().coeffs())), ctx.prec)


def real_roots(polynomial: fmpq_poly) -> list[sp.Expr]:
    """The distinct real roots in ascending order: in radicals where those are simple, and otherwise as `CRootOf`."""
    factors, bits = [factor for factor, _ in polynomial.factor()[1]], _FIRST_BITS
    roots = [root for factor in factors for root in _roots_of_irreducible(factor)]
    # The roots of two factors may lie very close, so the precision rises until their balls are apart.
    while True:
        with balls.precision(bits):
            places = [ball for factor in factors for ball in root_balls(factor)]
            order = sorted(range(len(roots)), key=lambda index: places[index].mid())
            if all(places[i] < places[j] for i, j in itertools.pairwise(order)):
                return [roots[index] for index in order]
        bits *= 2


def ball_of(root: sp.CRootOf) -> arb:
    """A real root at the current precision, which is far quicker than SymPy's `evalf`."""
    return root_balls(fmpq_poly([int(c) for c in reversed(root.poly.all_coeffs())]))[int(root.index)]


def _roots_of_irreducible(factor: fmpq_poly) -> list[sp.Expr]:
    """In ascending order."""
    whole = factor.numer() if factor.leading_coefficient() > 0 else -factor.numer()
    inner, power = whole.deflation() if whole.degree() > 2 else (whole, 1)
    coefficients = [sp.Integer(int(coefficient)) for coefficient in inner.coeffs()]
    if whole.degree() == 1:
        return [-coefficients[0] / coefficients[1]]
    if inner.degree() > 2 or whole.height_bits() > _RADICAL_BITS:
        exact = sp.PurePoly([int(coefficient) for coefficient in reversed(whole.coeffs())], _UNKNOWN)
        with balls.precision(_FIRST_BITS):
            return [sp.CRootOf._new(exact, index) for index in range(len(root_balls(factor)))]
    if len(coefficients) == 2:
        powers = [-coefficients[0] / coefficients[1]]
    else:
        c, b, a = coefficients
        powers = [(-b + sign * sp.sqrt(b * b - 4 * a * c)) / (2 * a) for sign in (-1, 1) if b * b > 4 * a * c]
    if power % 2:
        return [sp.sign(value) * sp.root(abs(value), int(power)) for value in powers]
    positive = [sp.root(value, int(power)) for value in powers if value > 0]
    return [*(-root for root in reversed(positive)), *positive]
