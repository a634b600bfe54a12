"""The kind of a whole curve or surface of stationary points."""

from __future__ import annotations

import sympy as sp

from symopt.algebra.polynomials import TooBig
from symopt.algebra.signs import signs
from symopt.algebra.tidy import tidy
from symopt.linalg.forms.reduction import reduce
from symopt.problems import Objective, calculus
from symopt.theory.stationary.groebner import GroebnerRing
from symopt.theory.stationary.varieties import Family
from symopt.theory.stationary.verdicts import EXTREMA, PointKind, Verdict, global_extremum

_VARIES: Verdict = (
    PointKind.INCONCLUSIVE,
    ("The kind may change from point to point: classify the ones of interest.",),
)


def family_verdict(objective: Objective, family: Family) -> Verdict:
    """Only what holds at every point of the family."""
    try:
        return _verdict(objective, family)
    except TooBig:
        return _VARIES


def _verdict(objective: Objective, family: Family) -> Verdict:
    ring = GroebnerRing(objective.variables)
    basis = [ring.quotient(equation).numerator for equation in family.equations]

    def reduced(expression: sp.Expr) -> sp.Expr:
        if (polynomial := ring.polynomial(expression)) is not None:
            return ring.write(ring.remainder(polynomial, basis))
        return expression.func(*map(reduced, expression.args)) if expression.has(*ring.variables) else expression

    def restricted(expression: sp.Expr) -> sp.Expr:
        return tidy(reduced(tidy(reduced(expression))))

    value = restricted(objective.expr)
    if value.is_number and value.is_finite and (found := global_extremum(objective.expr - value)):
        return found[0], (
            f"The objective is nowhere {'below' if found[0] is PointKind.MINIMUM else 'above'} ",
            value,
            f", so each of these points is a global {found[0]}.",
        )
    hessian = objective.residual_jacobian.applyfunc(restricted)
    if hessian.has(sp.nan, sp.zoo):
        return _VARIES
    across: set[int] = set()
    if family.dimension == len(ring.variables) - 1 == len(ring.variables) - len(family.equations):
        # The Hessian has rank one at most, so its trace is the curvature across the family.
        across = set(signs(restricted(hessian.trace())))
    elif not hessian.free_symbols:
        pivots = [sign for pivot in reduce(hessian, vectors=False).pivots for sign in signs(pivot)]
        is_flat = all(calculus.degree(equation, ring.variables) == 1 for equation in family.equations)
        if {-1, 1} <= set(pivots):
            return PointKind.SADDLE, ("The Hessian is indefinite there, so each of these points is a saddle point.",)
        across = set(pivots) - {0} if is_flat and pivots.count(0) == family.dimension else set()
    if across not in ({1}, {-1}):
        return _VARIES
    (sign,) = across
    bends = f"The objective curves {'up' if sign > 0 else 'down'} in every direction across this set"
    return EXTREMA[sign], (f"{bends}, so each of its points is a {EXTREMA[sign].words}, though not a strict one.",)
