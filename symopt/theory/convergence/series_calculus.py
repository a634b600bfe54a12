"""The problem near its root, on series in the error."""

from __future__ import annotations

import functools
import itertools
import math
import operator
from collections.abc import Callable

import sympy as sp

from symopt.errors import SymoptError
from symopt.methods import Calculus
from symopt.methods.weights import Weight
from symopt.theory.convergence.fields import Coefficient
from symopt.theory.convergence.powers import Factored
from symopt.theory.convergence.series import Operand, Series
from symopt.theory.convergence.series_evaluation import applied
from symopt.theory.convergence.sites import Names, Site

_MAX_MULTIPLICITY = 200


class SeriesCalculus(Calculus):
    """Each root whose branch is a matter of choice is multiplied by `twist`, a root of unity."""

    def __init__(self, site: Site, names: Names, twist: sp.Expr = sp.S.One) -> None:
        self._site, self._field, self._names, self._twist = site, site.field, names, twist
        self.root = Series.polynomial(site.field, site.root)
        self.near_root = site.taylor(site.root)
        self.steps: list[tuple[str, Series]] = []
        self.branches: dict[tuple[sp.Expr, int], None] = {}
        """The first term of each root that was taken as positive, as its coefficient and power."""
        self._offsets: dict[Series, tuple[Series, Series]] = {}
        self._values: dict[tuple[Series, int], Series] = {}

    @functools.cached_property
    def multiplicity(self) -> int | sp.Symbol | None:
        return self._site.open_multiplicity or self.near_root.valuation(_MAX_MULTIPLICITY)

    def lifted(self, value: Operand) -> Series:
        return Series.lifted(self._field, value)

    def beside_root(self, factor: Coefficient) -> Series:
        """The point whose error is `factor` times e."""
        return Series.polynomial(self._field, self._site.root, factor)

    def is_near_root(self, x: Series) -> bool:
        return (x - self.root).valuation(0) is None

    def was_taken_at(self, x: Series) -> bool:
        return x in self._offsets

    def _around(self, x: Series) -> tuple[Series, Series]:
        """The Taylor series of f about the limit of x, and the way from there to x."""
        if x not in self._offsets:
            if x.valuation(-1) is not None:
                raise SymoptError("The formula takes f at a point that runs off to infinity as x nears the root.")
            taylor = self.near_root if self.is_near_root(x) else self._site.taylor(x[0])
            self._offsets[x] = taylor, x.without_constant()
        return self._offsets[x]

    def derivative(self, x: Operand, order: int = 1) -> Series:
        x = self.lifted(x)
        if (x, order) not in self._values:
            taylor, offset = self._around(x)
            if taylor is self.near_root and self.multiplicity not in (None, 1) and offset.valuation() is not None:
                self._values[x, order] = self._at_multiple_root(offset, order)
            else:
                for _ in range(order):
                    taylor = taylor.derivative()
                self._values[x, order] = taylor.at(offset)
        return self._values[x, order]

    def _at_multiple_root(self, offset: Series, order: int) -> Factored:
        """From f = eᵐ·u follows f′ = eᵐ⁻¹·(m·u + e·u′)."""
        times = sp.sympify(self.multiplicity)
        unit = self.near_root.shifted(-int(times)) if times.is_Integer else self.near_root
        for taken in range(order):
            unit = unit * (times - taken) + unit.derivative().shifted(1)
        return Factored({offset: times - order}, unit.at(offset))

    def value(self, x: Series) -> Series:
        taylor, offset = self._around(x)
        if taylor is not self.near_root or self._site.open_multiplicity:
            raise SymoptError("The objective's value can be expanded only near a minimum of a known multiplicity.")
        field = self._field
        rise = Series(field, 1, lambda n: field.scaled(taylor[n - 1], sp.Rational(1, n)))
        return rise.at(offset) + Series.polynomial(field, self._site.least_value())

    def residuals(self, x: Series) -> tuple[list[Series], list[Series]]:
        offset, residuals = self._around(x)[1], self._site.residuals()
        return [r.at(offset) for r in residuals], [r.derivative().at(offset) for r in residuals]

    def fit(self, matrix: list[Series], vector: list[Series]) -> Series:
        return self.lifted(sum(a * b for a, b in zip(matrix, vector, strict=True))) / sum(a * a for a in matrix)

    def solve(self, matrix: Operand | sp.MatrixBase, vector: Operand) -> Series:
        return self.lifted(vector) / (matrix[0, 0] if isinstance(matrix, sp.MatrixBase) else matrix)

    def function(self, name: str, argument: Operand) -> Series:
        if name == "sqrt" and isinstance(argument, Factored) and argument.bases:
            return self.power(argument, sp.S.Half)
        return applied(getattr(sp, name), self.lifted(argument))

    def power(self, base: Operand, exponent: Operand) -> Series:
        if isinstance(exponent, Series):
            return self.function("exp", exponent * self.function("log", base))
        if sp.S(exponent).is_Integer:
            return self.lifted(base) ** int(exponent)
        root = Factored.of(self.lifted(base)).raised(exponent)
        start = root.valuation() if root.is_series else None
        if not start:
            return root
        first = self._field.written(root[start])
        if start % 2 == 0 and first.is_number and sp.S(exponent).is_number:
            # The sign is the same on both sides of the root, so the principal branch is known.
            return root if first.is_positive else root * sp.nsimplify((first ** (1 / exponent)) ** exponent / first)
        self.branches[first, start] = None
        return root * self._twist

    def weight(self, weight: Weight, *arguments: Operand) -> Series:
        field, points = self._field, list(map(self.lifted, arguments))
        if any(point.valuation(-1) is not None for point in points):
            raise SymoptError(f"An argument of {weight.name} runs off to infinity as x nears the root.")
        limit, offsets = [field.written(point[0]) for point in points], [point.without_constant() for point in points]

        @functools.cache
        def term(orders: tuple[int, ...]) -> Series:
            factor = self.lifted(self._names.weight_derivative(weight, orders, limit))
            powers = (offset**order for offset, order in zip(offsets, orders, strict=True) if order)
            return functools.reduce(operator.mul, powers, factor / math.prod(map(math.factorial, orders)))

        def rule(n: int) -> Coefficient:
            starts = [offset.valuation(n) or n + 1 for offset in offsets]
            choices = itertools.product(*(range(n // start + 1) for start in starts))
            reaching = (orders for orders in choices if sum(map(operator.mul, orders, starts)) <= n)
            return field.dot([(term(orders)[n], field.one) for orders in reaching])

        return Series(field, 0, rule)

    def entrywise(self, formula: Callable[..., Operand], *vectors: Operand) -> Series:
        return self.lifted(formula(*vectors))

    def let(self, name: str, value: Operand) -> Operand:
        self.steps.append((name, lifted := self.lifted(value)))
        # A constant stays exact, since it may be an exponent.
        return value if isinstance(value, sp.Expr) and value != 0 else lifted
