"""The real roots of a polynomial with rational coefficients, with their multiplicities, from FLINT."""

from __future__ import annotations

import itertools

import sympy as sp
from flint import arb, fmpq_poly

from symopt.algebra.polynomials import to_rational
from symopt.algebra.real_roots import root_balls
from symopt.arithmetic import balls
from symopt.theory.proofs.root_search import Found

_SPARE_BITS = 32


def real_roots(polynomial: fmpq_poly, bits: int) -> list[Found]:
    """In rising order, each known to `bits` bits and more if that is needed to tell it from its neighbours."""
    factors = polynomial.factor()[1]
    while True:
        with balls.precision(bits + _SPARE_BITS):
            found = [(root, times, _rational_root(factor)) for factor, times in factors for root in root_balls(factor)]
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
    return to_rational(-factor[0] / factor[1]) if factor.degree() == 1 else None
