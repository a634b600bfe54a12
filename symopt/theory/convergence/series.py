"""Laurent series in the error, whose coefficients are computed when first read.

Nothing is truncated in advance, so a division that cancels leading terms simply reads further into its operands, and
every coefficient that comes out is exact.
"""

from __future__ import annotations

from collections.abc import Callable, Iterator
from typing import Any, TypeAlias

import numpy as np
import sympy as sp

from symopt.theory.convergence.fields import Coefficient, Field

MAX_POWER = 48
"""A series that begins with this many zeros counts as zero."""

Operand: TypeAlias = "Series | sp.Expr | int"


class Series:
    """The sum of `rule(n)`·eⁿ from n = `low` on. A rule may read the series' own earlier coefficients."""

    # Keeps SymPy from taking over an operation with one of its numbers on the left.
    _op_priority = 100.0

    def __init__(self, field: Field[Any], low: int, rule: Callable[[int], Coefficient]) -> None:
        self.field, self.low = field, low
        self._rule, self._first = rule, low
        self._known: list[Coefficient] = []
        self._starts_at_low = False
        self._powers = {1: self}

    @staticmethod
    def polynomial(field: Field[Any], *coefficients: Coefficient) -> Series:
        return Series(field, 0, lambda n: coefficients[n] if n < len(coefficients) else field.zero)

    @staticmethod
    def lifted(field: Field[Any], value: Operand) -> Series:
        """A series as it is, and anything else as a constant."""
        return (
            value if isinstance(value, Series) else Series.polynomial(field, field.read(sp.sympify(value, strict=True)))
        )

    def __getitem__(self, power: int) -> Coefficient:
        if power < self.low:
            return self.field.zero
        while len(self._known) <= power - self._first:
            self._known.append(self._rule(self._first + len(self._known)))
        return self._known[power - self._first]

    def valuation(self, limit: int | None = None) -> int | None:
        """The first power whose coefficient is not zero, if there is one up to `limit`."""
        if limit is None:
            limit = self.low if self._starts_at_low else max(self._first, 0) + MAX_POWER
        while not self._starts_at_low and self.low <= limit:
            if self.field.is_zero(self[self.low]):
                self.low += 1
            else:
                self._starts_at_low = True
        return self.low if self.low <= limit else None

    def terms(self, gap: int) -> Iterator[tuple[int, Coefficient]]:
        """The powers and coefficients that are not zero, until `gap` in a row are."""
        power = last = self.valuation()
        while power is not None and last is not None and power <= last + gap:
            if not self.field.is_zero(self[power]):
                yield (last := power), self[power]
            power += 1

    def _lifted(self, other: Operand) -> Series:
        return Series.lifted(self.field, other)

    def __neg__(self) -> Series:
        return Series(self.field, self.low, lambda n: -self[n])

    def __add__(self, other: Operand) -> Series:
        a, b, one = self, self._lifted(other), self.field.one
        return Series(self.field, min(a.low, b.low), lambda n: self.field.dot([(a[n], one), (b[n], one)]))

    def __sub__(self, other: Operand) -> Series:
        return self + -self._lifted(other)

    def __rsub__(self, other: Operand) -> Series:
        return -self + other

    def __mul__(self, other: Operand) -> Series:
        if isinstance(other, np.ndarray):
            return NotImplemented
        a, b = self, self._lifted(other)

        def rule(n: int) -> Coefficient:
            # Leading zeros of one factor spare the high coefficients of the other, which cost the most.
            while a.low + b.low <= n and not (a._starts_at_low and b._starts_at_low):
                for factor in (a, b):
                    if a.low + b.low <= n:
                        factor.valuation(factor.low)
            return self.field.dot([(a[i], b[n - i]) for i in range(a.low, n - b.low + 1)])

        return Series(self.field, a.low + b.low, rule)

    __radd__, __rmul__ = __add__, __mul__

    def __truediv__(self, other: Operand) -> Series:
        divisor, field = self._lifted(other), self.field
        shift = divisor.valuation()
        if shift is None:
            raise ZeroDivisionError
        inverse = field.inverse(divisor[shift])

        def rule(n: int) -> Coefficient:
            earlier = range(quotient.low, n)
            first = next((i for i in earlier if not field.is_plainly_zero(quotient[i])), n)
            pairs = [(quotient[i], -divisor[n + shift - i]) for i in range(first, n)]
            return field.dot([(field.dot([(self[n + shift], field.one), *pairs]), inverse)])

        quotient = Series(field, self.low - shift, rule)
        return quotient

    def __rtruediv__(self, other: Operand) -> Series:
        return self._lifted(other) / self

    def __pow__(self, exponent: int) -> Series:
        if exponent <= 0:
            return 1 / self**-exponent if exponent else self._lifted(1)
        if exponent not in self._powers:
            part = exponent - 1 if exponent - 1 in self._powers else exponent // 2
            self._powers[exponent] = self**part * self ** (exponent - part)
        return self._powers[exponent]

    def shifted(self, power: int) -> Series:
        """The series times e to that power."""
        return Series(self.field, self.low + power, lambda n: self[n - power])

    def derivative(self) -> Series:
        low = self.low - 1 if self.low else 0
        return Series(self.field, low, lambda n: self.field.scaled(self[n + 1], sp.Integer(n + 1)))

    def without_constant(self) -> Series:
        return Series(self.field, max(1, self.low), self.__getitem__)

    def at(self, inner: Series) -> Series:
        """This power series with another, which has no constant term, in place of e."""

        def rule(n: int) -> Coefficient:
            if n == 0:
                return self[0]
            step = inner.valuation(n)
            powers = range(1, n // step + 1) if step else ()
            return self.field.dot([(self[j], (inner**j)[n]) for j in powers if not self.field.is_plainly_zero(self[j])])

        return Series(self.field, self.low * inner.low, rule)
