"""The values of a method's parameters at which the leading term of its error vanishes, and the orders then."""

from __future__ import annotations

import dataclasses
import itertools
import math
from collections.abc import Callable, Iterator
from typing import TypeAlias

import sympy as sp
from sympy.core.function import AppliedUndef

from symopt.algebra.expressions import size
from symopt.errors import SymoptError
from symopt.methods import Formula
from symopt.theory.convergence import cost
from symopt.theory.convergence.equation import ErrorEquation, Improvement

_MAX_SOLVED_SIZE = 400
_MAX_SIZE_WITH_WEIGHTS = 4000
_MAX_SOLVED_DEGREE = 4


_MAX_IMPROVEMENTS = 6
_MAX_CHAINS = 48
_Expand: TypeAlias = Callable[[Formula, int], ErrorEquation]
"""From a method and a number of terms."""


def with_improvements(method: Formula, expand: _Expand, count: int) -> ErrorEquation:
    result = expand(method, count)
    chains = _improvements(result, expand, count if method.weights else 1, (), [])
    if not method.weights:
        found = [chain[-1] for chain in itertools.islice(chains, _MAX_IMPROVEMENTS)]
        return dataclasses.replace(result, improvements=tuple(found))

    def merit(chain: tuple[Improvement, ...]) -> tuple[float, int, int]:
        return -(chain[-1].order or 0), len(chain[-1].values), -len(chain)

    # Most ways through the conditions lead nowhere, so only the shortest to the highest order are kept.
    ranked = sorted(itertools.islice(chains, _MAX_CHAINS), key=merit)
    others = [chain[-1] for chain in ranked[1:_MAX_IMPROVEMENTS] if merit(chain)[:2] == merit(ranked[0])[:2]]
    return dataclasses.replace(result, improvements=(*ranked[0], *others) if ranked else ())


def _improvements(
    result: ErrorEquation,
    expand: _Expand,
    count: int,
    earlier: tuple[Improvement, ...],
    seen: list[dict[sp.Symbol, sp.Expr]],
) -> Iterator[tuple[Improvement, ...]]:
    """Each choice after those that led to it. It is checked by expanding again, and then followed further."""
    before = earlier[-1].values if earlier else {}
    for values in _cancelling_values(result):
        together = {name: sp.factor(value.xreplace(values)) for name, value in before.items()} | values
        if together in seen:
            continue
        seen.append(together)
        if any(value.has(sp.Float) for value in values.values()):
            yield *earlier, Improvement(together, None, None)
            continue
        try:
            better = expand(_with_values(result.method, values), count)
        except SymoptError:
            continue
        if better.order > result.order:
            yield (chain := (*earlier, Improvement(together, better.order, better.leading, better)))
            if all(value.free_symbols == set(cost.unknowns(result.method, value)) for value in values.values()):
                yield from _improvements(better, expand, count, chain, seen)


def _with_values(method: Formula, values: dict[sp.Symbol, sp.Expr]) -> Formula:
    weights = method.weights.values()
    derivatives = {s.name: value for s, value in values.items() if any(w.has_derivative(s.name) for w in weights)}
    return method.mapped(lambda name, value: value.xreplace(values)).with_options(**derivatives)


def _cancelling_values(result: ErrorEquation) -> Iterator[dict[sp.Symbol, sp.Expr]]:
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
