"""The real roots of a rational function with rational coefficients, with their multiplicities, from FLINT."""

from __future__ import annotations

import itertools

import sympy as sp
from flint import arb, arb_poly, fmpq_poly

from symopt.algebra import functions
from symopt.algebra.expressions import walk
from symopt.algebra.polynomials import Budget, Ring, TooBig, in_one_generator
from symopt.algebra.real_roots import real_roots, root_balls
from symopt.algebra.signs import Condition, Signs
from symopt.arithmetic import balls
from symopt.arithmetic.balls import Ball
from symopt.errors import SymoptError
from symopt.theory.proofs.curve import RealFunction
from symopt.theory.proofs.root_search import Found

_MAX_DEGREE = 300
"""FLINT isolates the roots of this degree in about a second."""
_SPARE_BITS = 32


def rational_roots(formula: RealFunction, bits: int) -> list[Found] | None:
    """In rising order, to `bits` bits or as many as tell them apart. `None` unless it and its domain are rational."""
    ring = Ring([formula.variable], Budget(degree=_MAX_DEGREE))
    try:
        numerator = in_one_generator(ring.quotient(formula.expression).numerator)
        if (conditions := _conditions(formula)) is None:
            return None
        quotients = [(ring.quotient(condition.expression), condition.allowed) for condition in conditions]
    except (KeyError, TooBig, ZeroDivisionError):
        return None
    if numerator.is_zero():
        where = "wherever it is defined, so every such" if conditions else "everywhere, so every"
        raise SymoptError(f"The formula is zero {where} point is a root.")
    tests = [(in_one_generator(q.numerator * q.denominator), allowed) for q, allowed in quotients]
    factors = numerator.factor()[1]
    while True:
        with balls.precision(bits + _SPARE_BITS):
            if (found := _isolated(factors, tests)) is not None:
                return found
        bits *= 2


def _conditions(formula: RealFunction) -> list[Condition] | None:
    """All that the formula needs, if they are known and nothing has a kink or a jump."""
    relations = list(formula.conditions)
    for part in walk([formula.expression, formula.objective, *(relation.lhs for relation in relations)]):
        own = functions.conditions_of(part)
        if own is None or functions.jumps_of(part) or functions.kinks_of(part):
            return None
        relations += own
    return list(map(Condition.of, dict.fromkeys(relations)))


def _isolated(factors: list[tuple[fmpq_poly, int]], tests: list[tuple[fmpq_poly, Signs]]) -> list[Found] | None:
    """`None` if the current precision does not tell the roots apart, or does not give a test's sign at one."""
    found = []
    for factor, times in factors:
        for root, exact in zip(root_balls(factor), _closed_forms(factor), strict=False):
            signs = [_sign_at(root, factor, polynomial) for polynomial, _ in tests]
            if None in signs:
                return None
            if all(sign in allowed for sign, (_, allowed) in zip(signs, tests, strict=True)):
                found.append((root, int(times), exact))
    found.sort(key=lambda entry: entry[0].mid())
    roots = [root for root, _, _ in found]
    if not all(a.upper() < b.lower() for a, b in itertools.pairwise(roots)):
        return None
    before = [arb.neg_inf(), *(root.upper() for root in roots)]
    after = [*(root.lower() for root in roots[1:]), arb.pos_inf()]
    return [Found(root, (before[k], after[k]), times, exact) for k, (root, times, exact) in enumerate(found)]


def _closed_forms(factor: fmpq_poly) -> list[sp.Expr | None]:
    if factor.degree() > 2:
        return [None] * factor.degree()
    return [None if root.has(sp.CRootOf) else root for root in real_roots(factor)]


def _sign_at(root: Ball, irreducible: fmpq_poly, polynomial: fmpq_poly) -> int | None:
    if (rest := polynomial % irreducible).is_zero():
        return 0
    value = arb_poly(rest)(root)
    return 1 if value > 0 else -1 if value < 0 else None
