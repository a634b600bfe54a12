"""Taylor polynomials."""

from __future__ import annotations

import contextlib
import math

import sympy as sp

from symopt.algebra.expressions import size
from symopt.algebra.tidy import tidy
from symopt.errors import SymoptError
from symopt.problems import calculus
from symopt.problems.base import Problem
from symopt.problems.kinds import Objective
from symopt.problems.laurent import without_singularity
from symopt.problems.point_values import Centre, NoValue
from symopt.reading import read_expression, read_point, read_problem

MAX_ORDER = 100
_MAX_TERMS = 5000
_MAX_DERIVATIVE_SIZE = 20_000


def taylor(problem: Problem, order: int, at: object) -> sp.Basic:
    variables = problem.variables
    if not isinstance(order, int) or not 0 <= order <= MAX_ORDER:
        raise SymoptError(f"The order of a Taylor polynomial is a whole number from 0 to {MAX_ORDER}, not {order!r}.")
    if math.comb(order + len(variables), order) > _MAX_TERMS:
        raise SymoptError(f"This Taylor polynomial would have more than {_MAX_TERMS:,} terms. Ask for a lower order.")
    centre = Centre(dict(zip(variables, _centre(at, variables), strict=True)))
    with calculus.within_sympy_depth():
        for condition in problem.conditions:
            # A hole is filled, as it is in sin(x)/x.
            if not isinstance(condition, sp.Ne):
                centre.require_inside(condition)
        if isinstance(problem, Objective):
            return _expanded(problem.expr, centre, order)
        return problem.shaped(sp.ImmutableMatrix([_expanded(entry, centre, order) for entry in problem.formulas]))


def _centre(at: object, variables: tuple[sp.Expr, ...]) -> tuple[sp.Expr, ...]:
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


def _expanded(expression: sp.Expr, centre: Centre, order: int) -> sp.Expr:
    centre.require_continuous(expression)
    try:
        return _polynomial(expression, centre, order)
    except NoValue as failure:
        for variable in centre.point:
            with contextlib.suppress(NoValue):
                return _polynomial(without_singularity(expression, variable, centre, order), centre, order)
        raise failure from None


def _polynomial(expression: sp.Expr, centre: Centre, order: int) -> sp.Expr:
    variables = list(centre.point)
    # Each derivative is listed once, by the indices of its variables in ascending order.
    layer: dict[tuple[int, ...], sp.Expr] = {(): expression}
    terms = []
    for degree in range(order + 1):
        for indices, derivative in layer.items():
            coefficient = tidy(
                centre.value(derivative) / math.prod(math.factorial(indices.count(i)) for i in set(indices))
            )
            monomial = sp.Mul(*(variables[i] - centre.point[variables[i]] for i in indices))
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
