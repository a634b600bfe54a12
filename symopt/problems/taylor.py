"""Taylor polynomials."""

from __future__ import annotations

import math
from typing import Any

import sympy as sp

from symopt.algebra.expressions import size
from symopt.algebra.tidy import tidy
from symopt.errors import SymoptError
from symopt.problems import calculus
from symopt.problems.problem import Objective, Problem
from symopt.reading import read_expression, read_point, read_problem

MAX_ORDER = 100
_MAX_TERMS = 5000
_MAX_DERIVATIVE_SIZE = 20_000


def taylor(problem: Problem, order: int, at: Any) -> Any:
    variables = problem.variables
    if not isinstance(order, int) or not 0 <= order <= MAX_ORDER:
        raise SymoptError(f"The order of a Taylor polynomial is a whole number from 0 to {MAX_ORDER}, not {order!r}.")
    if math.comb(order + len(variables), order) > _MAX_TERMS:
        raise SymoptError(f"This Taylor polynomial would have more than {_MAX_TERMS:,} terms. Ask for a lower order.")
    centre = dict(zip(variables, _centre(at, variables), strict=True))
    with calculus.within_sympy_depth():
        if isinstance(problem, Objective):
            return _polynomial(problem.expr, centre, order)
        return problem.shaped(sp.ImmutableMatrix([_polynomial(entry, centre, order) for entry in problem.formulas]))


def _centre(at: Any, variables: tuple[sp.Expr, ...]) -> tuple[sp.Expr, ...]:
    try:
        return read_point(at, variables, "point")
    except SymoptError:
        if isinstance(at, list | tuple | sp.MatrixBase):
            symbolic = tuple(map(read_expression, at))
        elif isinstance(at, str | sp.Expr):
            symbolic = read_problem(at).expressions
        else:
            raise
        if len(symbolic) != len(variables) or not any(entry.free_symbols for entry in symbolic):
            raise
        return symbolic


def _polynomial(expression: sp.Expr, centre: dict[sp.Expr, sp.Expr], order: int) -> sp.Expr:
    variables = list(centre)
    # Each derivative is listed once, by the indices of its variables in ascending order.
    layer: dict[tuple[int, ...], sp.Expr] = {(): expression}
    terms = []
    for degree in range(order + 1):
        for indices, derivative in layer.items():
            coefficient = tidy(
                _value_at(derivative, centre) / math.prod(math.factorial(indices.count(i)) for i in set(indices))
            )
            monomial = sp.Mul(*(variables[i] - centre[variables[i]] for i in indices))
            keep_bracket = monomial.is_Add and coefficient.is_Number and coefficient not in (0, 1)
            terms.append(sp.Mul(coefficient, monomial, evaluate=not keep_bracket))
        if degree < order:
            layer = {
                (*indices, i): tidy(partial)
                for indices, derivative in layer.items()
                for i, partial in enumerate(calculus.partials(derivative, variables))
                if i >= max(indices, default=0) and partial != 0
            }
            if any(size(derivative) > _MAX_DERIVATIVE_SIZE for derivative in layer.values()):
                raise SymoptError(
                    f"The derivatives of order {degree + 1} are too long to write out. Ask for a lower order."
                )
    return sp.Add(*terms)


def _value_at(derivative: sp.Expr, centre: dict[sp.Expr, sp.Expr]) -> sp.Expr:
    switches = [part.args[0] for part in derivative.atoms(sp.sign, sp.Heaviside, sp.DiracDelta)]
    switches += [relation.lhs - relation.rhs for relation in derivative.atoms(sp.core.relational.Relational)]
    try:
        value = derivative.xreplace(centre)
    except (TypeError, ValueError):
        value = sp.nan
    leaves_the_reals = value.is_extended_real is False and not any(e.has(sp.I) for e in (derivative, *centre.values()))
    if value.has(sp.nan, sp.zoo, sp.oo, -sp.oo) or leaves_the_reals or any(u.xreplace(centre) == 0 for u in switches):
        point = ", ".join(f"{variable} = {value}" for variable, value in centre.items())
        raise SymoptError(f"There is no Taylor polynomial of that order at {point}: the formula is not smooth there.")
    return value
