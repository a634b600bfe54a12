"""The order that a method has on one system with random coefficients, as a run would take its steps."""

from __future__ import annotations

import contextlib
import functools
import itertools
import math
import random
from collections.abc import Callable

import numpy as np
import sympy as sp
from flint import acb

from symopt.arithmetic import Vector, balls
from symopt.errors import SymoptError
from symopt.methods import Formula
from symopt.methods.calculus import OnArrays
from symopt.theory.convergence.fields import NotSmooth, Numbers
from symopt.theory.convergence.series import Series
from symopt.theory.convergence.series_evaluation import applied

MAX_DEGREE = 16
_SAMPLE_DEGREE = 8


class _SampleSystem(OnArrays):
    """Two polynomial equations with random coefficients and the root 0, on series."""

    def __init__(self) -> None:
        self.field, self._random = Numbers(1), random.Random(0)
        powers = [p for p in itertools.product(range(_SAMPLE_DEGREE + 1), repeat=2) if 0 < sum(p) <= _SAMPLE_DEGREE]
        self._rows = [{power: self._number() for power in powers} for _ in range(2)]
        self.start = balls.array(Series.polynomial(self.field, self.field.zero, self._number()) for _ in range(2))

    def _number(self) -> acb:
        return acb(self._random.uniform(-1, 1))

    def _partials(self, x: Vector, *by: int) -> Vector:
        i, j = by.count(0), by.count(1)
        monomials = {(a, b): x[0] ** (a - i) * x[1] ** (b - j) for a, b in self._rows[0] if a >= i and b >= j}

        def row(factors: dict[tuple[int, ...], acb]) -> Series:
            terms = [(factors[a, b] * math.perm(a, i) * math.perm(b, j), term) for (a, b), term in monomials.items()]
            return Series(self.field, 0, lambda n: self.field.dot([(factor, term[n]) for factor, term in terms]))

        return balls.array(map(row, self._rows))

    def evaluate(self, part: str, x: Vector) -> Vector:
        if part != "residual":
            raise NotSmooth(part)
        return self._partials(x)

    def matrix(self, part: str, x: Vector) -> Vector:
        return np.column_stack([self._partials(x, column) for column in range(2)])

    def second_along(self, x: Vector, vector: Vector) -> Vector:
        return np.column_stack([sum(self._partials(x, j, k) * vector[k] for k in range(2)) for j in range(2)])

    def solve(self, matrix: Vector, vector: Vector) -> Vector:
        a, b, c, d = matrix.flat
        return balls.array([d, -b, -c, a]).reshape(2, 2) @ vector / (a * d - b * c)

    def solver(self, matrix: Vector) -> Callable[[Vector], Vector]:
        return functools.partial(self.solve, matrix)

    def as_matrix(self, value: Series | int, x: Vector) -> Vector:
        return np.eye(2, dtype=int).astype(object) * (self.constant(sp.S.One) * value)

    def constant(self, value: sp.Expr) -> Series:
        return Series.lifted(self.field, value)

    def function(self, name: str, argument: Vector | Series) -> Vector:
        entries = argument if isinstance(argument, np.ndarray) else [argument]
        return balls.array(applied(getattr(sp, name), entry) for entry in entries)


def order_on_sample(method: Formula) -> int | None:
    f = _SampleSystem()
    with contextlib.suppress(ArithmeticError, SymoptError):
        following = method.mapped(lambda name, value: f.constant(value)).advance(f, (f.start,))[0]
        return min(entry.valuation(MAX_DEGREE) or 0 for entry in following) or None
    return None
