"""Series that are kept as products of powers, so that an m-th root can undo the m-th power at a multiple root."""

from __future__ import annotations

import functools
from collections.abc import Mapping

import sympy as sp

from symopt.theory.convergence.fields import Coefficient, NotSmooth
from symopt.theory.convergence.series import Operand, Series
from symopt.theory.convergence.series_evaluation import applied


class Factored(Series):
    """`rest` times each base to its exponent, which may be a symbol. From a whole power on, it is a series."""

    def __init__(self, bases: Mapping[Series, sp.Expr], rest: Series) -> None:
        self.bases = {base: exponent for base, power in bases.items() if (exponent := sp.cancel(power)) != 0}
        self.rest = rest
        self._start = sp.cancel(sp.Add(*(exponent * _start_of(base) for base, exponent in self.bases.items())))
        super().__init__(rest.field, rest.low + int(self._start) if self.is_series else 0, self._coefficient)

    @property
    def is_series(self) -> bool:
        return bool(self._start.is_Integer)

    def _coefficient(self, power: int) -> Coefficient:
        return self._product[power]

    @functools.cached_property
    def _product(self) -> Series:
        if not self.is_series:
            raise NotSmooth("a power that depends on the multiplicity" if self._start.free_symbols else "a root")
        product = self.rest
        for base, exponent in self.bases.items():
            unit = base.shifted(-_start_of(base))
            whole = exponent.as_coeff_Add()[0].floor()
            product = product * unit ** int(whole)
            if exponent != whole:
                product = product * applied(functools.partial(pow, exp=exponent - whole), unit)
        return product.shifted(int(self._start))

    @staticmethod
    def of(series: Series) -> Factored:
        return series if isinstance(series, Factored) else Factored({}, series)

    def raised(self, exponent: sp.Expr) -> Factored:
        """On the branch that takes each base's power back to the base."""
        bases = {base: power * exponent for base, power in self.bases.items()} | {self.rest: exponent}
        return Factored(bases, self._lifted(1))

    def __neg__(self) -> Series:
        return Factored(self.bases, -self.rest)

    def __mul__(self, other: Operand) -> Series:
        factor = Factored.of(self._lifted(other))
        bases = {b: self.bases.get(b, 0) + factor.bases.get(b, 0) for b in (*self.bases, *factor.bases)}
        return Factored(bases, self.rest * factor.rest)

    def __pow__(self, exponent: int) -> Series:
        return Factored({base: power * exponent for base, power in self.bases.items()}, self.rest**exponent)

    def __truediv__(self, other: Operand) -> Series:
        return self * Factored.of(self._lifted(other)) ** -1

    def __rtruediv__(self, other: Operand) -> Series:
        return self**-1 * other

    def __add__(self, other: Operand) -> Series:
        term = Factored.of(self._lifted(other))
        if self.is_series and term.is_series:
            return self._product + term._product
        share = Factored.of(term / Factored(self.bases, self._lifted(1)))
        return Factored(self.bases, self.rest + share._product)

    __radd__, __rmul__ = __add__, __mul__


def _start_of(base: Series) -> int:
    if (power := base.valuation()) is None:
        raise ZeroDivisionError
    return power
