"""One step of a formula on series in the error, and the terms that come out."""

from __future__ import annotations

import itertools
from collections.abc import Sequence
from dataclasses import dataclass
from typing import NamedTuple

import sympy as sp

from symopt.algebra.tidy import tidy
from symopt.errors import SymoptError
from symopt.methods import Formula
from symopt.storage import stored
from symopt.theory.convergence.fields import MEASURE_INSTEAD, Coefficient
from symopt.theory.convergence.powers import Factored
from symopt.theory.convergence.series import Series
from symopt.theory.convergence.series_calculus import SeriesCalculus
from symopt.theory.convergence.sites import Names, Site

_GAP = 6
"""Further terms are sought until this many in a row are zero."""
_SETTLING_STEPS = 4
"""Memory that has a limit tends to it within as many steps as it takes to forget its first values."""
_RATIO = sp.Dummy("t")


@stored
class Monomial(NamedTuple):
    """coefficient · eₖ^power · eₖ₋₁^previous."""

    coefficient: sp.Expr
    power: int
    previous: int = 0


@stored
@dataclass(frozen=True)
class Expansion:
    """The first terms of a quantity or, if it `is_point`, of its distance from the root."""

    name: str
    is_point: bool
    terms: tuple[Monomial, ...]
    remainder: int | None
    """The terms left out are of this power or higher; `None` where only the linear part is known."""
    is_recurrence: bool = False


NO_TERMS = Expansion("", True, (), None)


class Step:
    """A method applied to the iterate α + e, with symbols or numbers for its options."""

    LATE = 1000
    """The number of a step to which no first value applies."""

    def __init__(self, method: Formula, site: Site, names: Names, twist: sp.Expr = sp.S.One) -> None:
        self.field = site.field
        self._f = SeriesCalculus(site, names, twist)
        # An option in an exponent has to stay exact.
        self._method = method.mapped(
            lambda name, value: value if value.is_Matrix or method.may_turn_complex else self._f.lifted(value)
        )
        self._counter = [self.LATE] * ("k" in method.memory)

    @property
    def multiplicity(self) -> int | sp.Symbol | None:
        return self._f.multiplicity

    @property
    def branches(self) -> tuple[Monomial, ...]:
        return tuple(Monomial(*first) for first in self._f.branches)

    def _after(self, *state: Series) -> list[Series]:
        return list(map(self._f.lifted, self._method.advance(self._f, (*state, *self._counter))[: len(state)]))

    def _error_after(self, *state: Series) -> Series:
        return self._after(*state)[0] - self._f.root

    def divide(self) -> None:
        """Goes through the step's divisions, which read no more of a divisor than its first term."""
        if not self._method.memory and self.multiplicity is not None:
            self._error_after(self._f.beside_root(self.field.one))

    def error(self, count: int) -> Expansion:
        """The next error of a method with no memory."""
        return self._expansion("", True, self._error_after(self._f.beside_root(self.field.one)), count)

    def intermediate(self, count: int) -> tuple[Expansion, ...]:
        """The named steps that `error` went through."""
        f, expansions = self._f, []
        for name, value in f.steps:
            if isinstance(value, Factored) and not value.is_series:
                continue
            # At a root of zero a correction tends to the root as well.
            is_point = f.is_near_root(value) and (not self.field.is_zero(f.root[0]) or f.was_taken_at(value))
            expansions.append(self._expansion(name, is_point, value - f.root if is_point else value, count))
        return tuple(expansions)

    def _expansion(self, name: str, is_point: bool, series: Series, count: int) -> Expansion:
        found = list(itertools.islice(series.terms(_GAP), count))
        terms = tuple(Monomial(self.field.written(coefficient), power) for power, coefficient in found)
        remainder = found[-1][0] + (1 if len(found) == count else _GAP + 1) if found else None
        return Expansion(name, is_point, terms, remainder)

    @staticmethod
    def generic(count: int) -> list[sp.Expr]:
        """Factors with no simple relation between them."""
        return [sp.S.One, *(sp.Integer(sp.prime(7 * at) * (-1) ** at) for at in range(1, count))]

    def _beside(self, limits: Sequence[Coefficient], factors: Sequence[sp.Expr]) -> list[Series]:
        field = self.field
        return [Series.polynomial(field, limit, field.read(t)) for limit, t in zip(limits, factors, strict=True)]

    def limits(self) -> list[Coefficient]:
        """What the iterate and each quantity of the memory tend to, but for a count of steps."""
        f, field = self._f, self.field
        first = self._method.initial_state(f, f.beside_root(field.one))
        limits = [f.root[0], *(f.lifted(entry)[0] for entry in first[1 : len(first) - len(self._counter)])]
        if self._method.leading_iterates > 1:
            limits = limits[:1] * len(limits)
        for _ in range(_SETTLING_STEPS):
            memory = self._after(*self._beside(limits, self.generic(len(limits))))[1:]
            moving = [
                name
                for name, entry, limit in zip(self._method.memory, memory, limits[1:], strict=False)
                if (entry - Series.polynomial(field, limit)).valuation(0) is not None
            ]
            if not moving:
                return limits
            limits[1:] = [entry[0] for entry in memory]
        name = moving[0].partition("_prev")[0]
        raise SymoptError(
            f"No limit was found for {name} as the iterates near the root, so there is no error equation. "
            + MEASURE_INSTEAD
        )

    def deviations(self, limits: Sequence[Coefficient], factors: Sequence[sp.Expr]) -> list[Series]:
        """Those of the next state from the limits, where the present ones are these multiples of e."""
        following = self._after(*self._beside(limits, factors))
        return [entry - Series.polynomial(self.field, limit) for entry, limit in zip(following, limits, strict=True)]

    def is_two_point(self) -> bool:
        """Whether the memory is just the last iterate."""
        return [name for name in self._method.memory if name != "k"] == ["x_prev"]

    def error_of_two_points(self, count: int, least_degree: int) -> Expansion:
        """The next error in terms of the last two, by degree, from eₖ₋₁ = t·eₖ with t a symbol.

        At a multiple root the first coefficient is no polynomial in t. It is then the only term, with the ratio of
        successive errors that it leaves unchanged.
        """
        field = self.field
        error = self._error_after(self._f.beside_root(field.one), self._f.beside_root(field.read(_RATIO)))
        terms: list[Monomial] = []
        degree = 0
        for index, (degree, value) in enumerate(error.terms(_GAP)):
            coefficient = field.written(value)
            if not coefficient.is_polynomial(_RATIO):
                return Expansion("", True, (Monomial(_steady_ratio(coefficient, degree), 1),), None)
            parts = sp.Poly(coefficient, _RATIO, domain="EX").terms()
            terms += [Monomial(tidy(part), degree - previous, previous) for (previous,), part in parts]
            if index + 1 >= count and degree >= least_degree:
                break
        return Expansion("", True, tuple(terms), degree + 1 if terms else None)


def _steady_ratio(coefficient: sp.Expr, degree: int) -> sp.Expr:
    rate = sp.Dummy("r")
    condition = sp.numer(sp.cancel(coefficient.xreplace({_RATIO: 1 / rate}) - rate))
    roots = sp.real_roots(condition) if degree == 1 and condition.free_symbols == {rate} else []
    inside = [root for root in roots if 0 < root < 1]
    if len(inside) != 1:
        raise SymoptError("The next error is no power series in the last two, so there is no error equation.")
    return inside[0]
