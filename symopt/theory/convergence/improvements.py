"""The values of a method's parameters at which the leading term of its error vanishes."""

from __future__ import annotations

import math
from collections.abc import Iterator

import sympy as sp
from sympy.core.function import AppliedUndef

from symopt.algebra.expressions import size
from symopt.theory.convergence import cost
from symopt.theory.convergence.equation import ErrorEquation

_MAX_SOLVED_SIZE = 400
_MAX_SIZE_WITH_WEIGHTS = 4000
_MAX_SOLVED_DEGREE = 4


def cancelling_values(result: ErrorEquation) -> Iterator[dict[sp.Symbol, sp.Expr]]:
    """Constants that make the leading term vanish for every f or, failing that, values that depend on f."""
    trees = {part: sp.Dummy(str(part)) for part in result.leading.atoms(AppliedUndef)}
    leading, unknowns = result.leading.xreplace(trees), cost.unknowns(result.method, result.leading)
    unknowns = [symbol for symbol in unknowns if symbol != result.multiplicity]
    numerator = sp.numer(sp.together(leading)) if unknowns and not result.error.is_recurrence else sp.S.One
    if not numerator.has(*unknowns) or not numerator.is_polynomial(*unknowns):
        return
    if size(numerator) > (_MAX_SIZE_WITH_WEIGHTS if result.method.weights or trees else _MAX_SOLVED_SIZE):
        return
    others = sorted(numerator.free_symbols - {*unknowns, result.multiplicity}, key=str)
    factors = [numerator] if numerator.has(sp.Float) else [factor for factor, _ in sp.factor_list(numerator)[1]]
    factors = [factor for factor in factors if factor.has(*unknowns)]
    found: list[dict[sp.Symbol, sp.Expr]] = []
    for factor in factors:
        if others and factor.is_polynomial(*others):
            found += _solutions(sp.Poly(factor, *others).coeffs(), unknowns)
    if not found and not (others and (trees or result.method.weights)):
        linear = [factor for factor in factors if not others or sp.Poly(factor, *unknowns).total_degree() == 1]
        found = [values for factor in linear for values in _solutions([factor], unknowns)]
    yield from [values for index, values in enumerate(found) if values not in found[:index]]


def _solutions(equations: list[sp.Expr], unknowns: list[sp.Symbol]) -> list[dict[sp.Symbol, sp.Expr]]:
    degrees = sorted(sp.Poly(equation, *unknowns).total_degree() for equation in equations)
    # The product of the degrees bounds the number of solutions, and with it the work.
    if degrees[0] == 0 or math.prod(degrees[: len(unknowns)]) > _MAX_SOLVED_DEGREE:
        return []
    try:
        solutions = sp.solve(equations, unknowns, dict=True, simplify=False, check=False, cubics=False, quartics=False)
    except (NotImplementedError, sp.PolynomialError):
        return []
    return [values for values in solutions if not any(value.has(sp.I, sp.CRootOf) for value in values.values())]
