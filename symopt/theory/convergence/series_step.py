"""One step of a formula on series in the error, and the terms that come out."""

from __future__ import annotations

import itertools
from collections.abc import Callable
from dataclasses import dataclass
from typing import NamedTuple

import sympy as sp

from symopt.algebra.tidy import tidy
from symopt.errors import SymoptError
from symopt.methods import Calculus, Formula
from symopt.storage import stored
from symopt.theory.convergence.fields import Coefficient
from symopt.theory.convergence.series import Operand, Series
from symopt.theory.convergence.series_evaluation import Expander
from symopt.theory.convergence.sites import Site

_GAP = 6
"""Further terms are sought until this many in a row are zero."""
_MAX_MULTIPLICITY = 200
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


class SeriesCalculus(Calculus):
    def __init__(self, site: Site) -> None:
        self._site, self._field = site, site.field
        self.root = Series.polynomial(site.field, site.root)
        self.near_root = site.taylor(site.root)
        self.steps: list[tuple[str, Series]] = []
        self._offsets: dict[Series, tuple[Series, Series]] = {}
        self._values: dict[tuple[Series, int], Series] = {}

    def lifted(self, value: Operand) -> Series:
        return (
            value if isinstance(value, Series) else Series.polynomial(self._field, self._field.read(sp.S.One * value))
        )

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
            for _ in range(order):
                taylor = taylor.derivative()
            self._values[x, order] = taylor.at(offset)
        return self._values[x, order]

    def residuals(self, x: Series) -> tuple[list[Series], list[Series]]:
        offset, residuals = self._around(x)[1], self._site.residuals()
        return [r.at(offset) for r in residuals], [r.derivative().at(offset) for r in residuals]

    def fit(self, matrix: list[Series], vector: list[Series]) -> Series:
        return self.lifted(sum(a * b for a, b in zip(matrix, vector, strict=True))) / sum(a * a for a in matrix)

    def solve(self, matrix: Series | sp.MatrixBase, vector: Series) -> Series:
        return vector / (matrix[0, 0] if isinstance(matrix, sp.MatrixBase) else matrix)

    def constant(self, value: sp.Expr) -> Series:
        return self.lifted(value)

    def function(self, name: str, argument: Operand) -> Series:
        variable = sp.Dummy()
        return Expander(variable, self.lifted(argument))(getattr(sp, name)(variable))

    def let(self, name: str, value: Operand) -> Series:
        self.steps.append((name, value := self.lifted(value)))
        return value


class Step:
    """A method applied to the iterate α + e, with symbols or numbers for its options."""

    def __init__(self, method: Formula, site: Site) -> None:
        self._field = site.field
        self._f = SeriesCalculus(site)
        self._method = method.mapped(lambda name, value: value if value.is_Matrix else self._f.lifted(value))

    @property
    def multiplicity(self) -> int | None:
        return self._f.near_root.valuation(_MAX_MULTIPLICITY)

    def _error_after(self, *state: Series) -> Series:
        return self._f.lifted(self._method.advance(self._f, state)[0]) - self._f.root

    def divide(self) -> None:
        """Goes through the step's divisions, which read no more of a divisor than its first term."""
        if not self._method.memory and self.multiplicity is not None:
            self._error_after(self._f.beside_root(self._field.one))

    def error(self, count: int) -> Expansion:
        """The next error of a method with no memory."""
        return self._expansion("", True, self._error_after(self._f.beside_root(self._field.one)), count)

    def intermediate(self, count: int) -> tuple[Expansion, ...]:
        """The named steps that `error` went through."""
        f, expansions = self._f, []
        for name, value in f.steps:
            # At a root of zero a correction tends to the root as well.
            is_point = f.is_near_root(value) and (not self._field.is_zero(f.root[0]) or f.was_taken_at(value))
            expansions.append(self._expansion(name, is_point, value - f.root if is_point else value, count))
        return tuple(expansions)

    def _expansion(self, name: str, is_point: bool, series: Series, count: int) -> Expansion:
        found = list(itertools.islice(series.terms(_GAP), count))
        terms = tuple(Monomial(self._field.written(coefficient), power) for power, coefficient in found)
        remainder = found[-1][0] + (1 if len(found) == count else _GAP + 1) if found else None
        return Expansion(name, is_point, terms, remainder)

    def error_of_two_points(self, count: int, is_enough: Callable[[list[Monomial], int], bool]) -> Expansion:
        """The next error in terms of the last two, by degree, from eₖ₋₁ = t·eₖ with t a symbol.

        At a multiple root the first coefficient is no polynomial in t. It is then the only term, with the ratio of
        successive errors that it leaves unchanged.
        """
        field = self._field
        error = self._error_after(self._f.beside_root(field.one), self._f.beside_root(field.read(_RATIO)))
        terms: list[Monomial] = []
        degree = 0
        for index, (degree, value) in enumerate(error.terms(_GAP)):
            coefficient = field.written(value)
            if not coefficient.is_polynomial(_RATIO):
                return Expansion("", True, (Monomial(_steady_ratio(coefficient, degree), 1),), None)
            parts = sp.Poly(coefficient, _RATIO, domain="EX").terms()
            terms += [Monomial(tidy(part), degree - previous, previous) for (previous,), part in parts]
            if index + 1 >= count and is_enough(terms, degree):
                break
        return Expansion("", True, tuple(terms), degree + 1 if terms else None)

    def recurrence(self) -> Expansion:
        """The linear recurrence that the errors of a method with one more quantity in its state obey."""
        f, field = self._f, self._field
        _, rest = self._method.initial_state(f, f.root)
        nudge = Series.polynomial(field, field.zero, field.one)
        (a, c), (b, d) = (
            [Series.polynomial(field, entry[1]) for entry in self._method.advance(f, state)]
            for state in ((f.root + nudge, rest), (f.root, rest + nudge))
        )
        trace, determinant = field.written((a + d)[0]), field.written((a * d - b * c)[0])
        return Expansion("", True, (Monomial(trace, 1), Monomial(-determinant, 0, 1)), None, True)


def _steady_ratio(coefficient: sp.Expr, degree: int) -> sp.Expr:
    rate = sp.Dummy("r")
    condition = sp.numer(sp.cancel(coefficient.xreplace({_RATIO: 1 / rate}) - rate))
    roots = sp.real_roots(condition) if degree == 1 and condition.free_symbols == {rate} else []
    inside = [root for root in roots if 0 < root < 1]
    if len(inside) != 1:
        raise SymoptError("The next error is no power series in the last two, so there is no error equation.")
    return inside[0]
