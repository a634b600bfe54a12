"""The real roots of a polynomial with rational coefficients, with their multiplicities, from FLINT."""

from __future__ import annotations

import itertools
import math

import sympy as sp
from flint import arb, fmpq, fmpq_poly

from symopt.arithmetic import balls
from symopt.problems import calculus
from symopt.reading import walk
from symopt.theory.proofs.root_search import Found

_MAX_DEGREE = 300
_SPARE_BITS = 32


def as_polynomial(formula: sp.Expr, variable: sp.Expr) -> fmpq_poly | None:
    if calculus.degree(formula, [variable]) > _MAX_DEGREE:
        return None
    known: dict[sp.Basic, fmpq_poly] = {variable: fmpq_poly([0, 1])}
    for part in walk([formula]):
        if part.is_Rational:
            known[part] = fmpq_poly([fmpq(part.p, part.q)])
        elif part.is_Add:
            known[part] = sum(known[term] for term in part.args)
        elif part.is_Mul:
            known[part] = math.prod(known[factor] for factor in part.args)
        elif part.is_Pow and part.exp.is_Integer and part.exp >= 0:
            known[part] = known[part.base] ** int(part.exp)
        elif part != variable:
            return None
    return known[formula]


def real_roots(polynomial: fmpq_poly, bits: int) -> list[Found]:
    """In rising order, each known to `bits` bits and more if that is needed to tell it from its neighbours."""
    factors = polynomial.factor()[1]
    while True:
        with balls.precision(bits + _SPARE_BITS):
            # FLINT gives a real root an imaginary part of exactly zero, and proves that of any other not to be.
            found = [
                (root.real, times, _rational_root(factor))
                for factor, times in factors
                for root, _ in factor.complex_roots()
                if root.imag.is_zero()
            ]
            found.sort(key=lambda entry: entry[0].mid())
            roots = [root for root, _, _ in found]
            if all(a.upper() < b.lower() for a, b in itertools.pairwise(roots)):
                before = [arb.neg_inf(), *(root.upper() for root in roots)]
                after = [*(root.lower() for root in roots[1:]), arb.pos_inf()]
                return [
                    Found(root, (before[index], after[index]), int(times), exact)
                    for index, (root, times, exact) in enumerate(found)
                ]
        bits *= 2


def _rational_root(factor: fmpq_poly) -> sp.Rational | None:
    if factor.degree() != 1:
        return None
    root = -factor[0] / factor[1]
    return sp.Rational(int(root.p), int(root.q))
