"""The errors of a method with memory: a linear recurrence, or relations between errors and their R-order."""

from __future__ import annotations

import contextlib
import functools
import itertools
from collections.abc import Callable, Sequence
from dataclasses import dataclass
from typing import NamedTuple, TypeAlias

import numpy as np
import sympy as sp

from symopt.algebra import polynomials
from symopt.algebra.real_roots import real_roots
from symopt.errors import SymoptError
from symopt.methods import Formula
from symopt.methods.rule import Rule
from symopt.storage import stored
from symopt.theory.convergence.exponents import Exponents, leading_exponents
from symopt.theory.convergence.fields import MEASURE_INSTEAD, Coefficient
from symopt.theory.convergence.quotients import TooMuchWork
from symopt.theory.convergence.series_step import NO_TERMS, Expansion, Monomial, Step
from symopt.theory.convergence.sites import Names, Site, ordinary_problem

ORDER = sp.Symbol("p")
_MAX_DEGREE_IN_SYMBOLS = 13
"""Beyond it, an expansion in several symbols uses up the whole budget of work and still fails."""
Row: TypeAlias = tuple[tuple["sp.Expr | None", Exponents], ...]
"""Terms, each as its coefficient if that was found, and the exponent of each deviation."""


@stored
class Deviation(NamedTuple):
    """How far a quantity of the state is from its limit, which is `None` where that is the root."""

    letter: str
    offset: int
    limit: sp.Expr | None

    @property
    def symbol(self) -> sp.Symbol:
        age = "_prev" + str(-self.offset) * (self.offset < -1) if self.offset else ""
        return sp.Symbol(("e" if self.letter == "x" else f"e_{self.letter}") + age)


@stored
@dataclass(frozen=True)
class Relations:
    """For each quantity of the state, the leading terms of its next deviation."""

    deviations: tuple[Deviation, ...]
    rows: tuple[Row, ...]
    polynomial: sp.Expr
    order: sp.Expr
    unknown: tuple[sp.Symbol, ...]
    """The letters for coefficients that were not found."""

    @property
    def expr(self) -> sp.Expr:
        symbols = [deviation.symbol for deviation in self.deviations]
        return sp.Add(*(c * _product(symbols, powers) for c, powers in self.rows[0]))


def next_error(
    method: Formula, step: Step, make_site: Callable[[], Site], names: Names, count: int
) -> Expansion | Relations:
    if "k" in method.memory and not method.indices:
        raise SymoptError(f"The steps of {method.name} change with their number, so it has no error equation.")
    limits, is_two_point = step.limits(), step.is_two_point()
    start = step.deviations(limits, step.generic(len(limits)))[0].valuation()
    if (start == 1 or method.order == 1) and (linear := _recurrence(step, limits)):
        return linear
    if start is None:
        return NO_TERMS
    if start <= 1:
        if is_two_point:
            return step.error_of_two_points(count, 0)
        raise SymoptError(
            f"Near this root the next error of {method.name} is of first order or less, and not linear. "
            + MEASURE_INSTEAD
        )
    rows = leading_exponents(method, make_site(), names)
    if is_two_point:
        return step.error_of_two_points(count, max(map(sum, rows[0])))
    terms = _Terms(step, Step(method, make_site().sampled(), names), limits)
    found = [terms.of(at, row) for at, row in enumerate(rows)]
    return _in_two_errors(found) or _relations(method, step, limits, found, names)


def _recurrence(step: Step, limits: Sequence[Coefficient]) -> Expansion | None:
    """`None` unless the first terms are linear in the deviations."""
    field, factors = step.field, [sp.Dummy() for _ in limits]
    following = step.deviations(limits, factors)
    matrix = sp.Matrix([field.written(entry[1]) for entry in following]).jacobian(factors).applyfunc(sp.cancel)
    if matrix.has(*factors):
        return None
    trace, opposite = (field.written(field.read(part)) for part in recurrence_of(matrix))
    return Expansion("", True, (Monomial(trace, 1), Monomial(opposite, 0, 1)), None, True)


def recurrence_of(matrix: sp.MatrixBase) -> tuple[sp.Expr, sp.Expr]:
    """The a and b for which the powers of a matrix obey eₖ₊₁ = a·eₖ + b·eₖ₋₁."""
    coefficients: list[sp.Expr] = matrix.charpoly(sp.Dummy()).all_coeffs()
    _, first, second, *others = [*coefficients, sp.S.Zero]
    if any(sp.cancel(other) != 0 for other in others):
        raise SymoptError(
            "The errors obey a linear recurrence over more than two steps, whose rate has no short formula. "
            "Pass a run to measured_order."
        )
    return -first, -second


class _Terms:
    """Finds coefficients. With each deviation a multiple of e, a term is among those of its degree."""

    def __init__(self, step: Step, check: Step, limits: Sequence[Coefficient]) -> None:
        self._step, self._check, self._limits = step, check, limits
        self._symbols = [sp.S.One, *(sp.Dummy() for _ in limits[1:])]
        self._after = functools.cache(lambda *factors: step.deviations(limits, factors))

    def of(self, row: int, corners: Sequence[Exponents]) -> Row:
        with contextlib.suppress(TooMuchWork):
            if len(corners) == 1 and (alone := self._by_numbers(row, corners[0])) is not None:
                return ((alone, corners[0]),)
            if max(map(sum, corners)) > _MAX_DEGREE_IN_SYMBOLS:
                raise TooMuchWork
            terms = [(self._by_symbols(row, exponents), exponents) for exponents in _between(corners)]
            if all(coefficient != 0 for coefficient, exponents in terms if exponents in corners):
                return tuple(term for term in terms if term[0] != 0)
        return tuple((None, exponents) for exponents in _between(corners))

    def _by_numbers(self, row: int, exponents: Exponents) -> sp.Expr | None:
        """Numbers as factors are far cheaper than symbols, and will do if other numbers give the same."""
        field, size, degree = self._step.field, len(exponents), sum(exponents)
        own, other = Step.generic(size), Step.generic(2 * size)[size:]
        found = field.scaled(self._after(*own)[row][degree], 1 / _product(own, exponents))
        again = self._check.deviations(self._check.limits(), other)[row][degree]
        is_same = field.value(found).overlaps(self._check.field.scaled(again, 1 / _product(other, exponents)))
        return field.written(found) if is_same and not field.is_zero(found) else None

    def _by_symbols(self, row: int, exponents: Exponents) -> sp.Expr | None:
        total, factors = self._step.field.written(self._after(*self._symbols)[row][sum(exponents)]), self._symbols[1:]
        if not total.is_polynomial(*factors) or min(exponents) < 0:
            return None
        return sp.factor(sp.Poly(total, *factors, domain="EX").coeff_monomial(exponents[1:]))


def _product(bases: Sequence[sp.Expr], exponents: Exponents) -> sp.Expr:
    return sp.Mul(*map(sp.Pow, bases, exponents))


def _between(corners: Sequence[Exponents]) -> list[Exponents]:
    """Terms that tie, with those between them, as ab is between a² and b²."""
    edges = np.subtract(corners, corners[0])
    box = itertools.product(*(range(max(axis), min(axis) - 1, -1) for axis in zip(*corners, strict=True)))
    rank = np.linalg.matrix_rank
    return [point for point in box if rank([*edges, np.subtract(point, corners[0])]) == rank(edges)]


def _in_two_errors(rows: Sequence[Row]) -> Expansion | None:
    """The relation in eₖ and eₖ₋₁ alone, where each deviation that it has is a power of eₖ₋₁."""
    (total, (power, *exponents)), *ties = rows[0]
    previous = 0
    for exponent, row in zip(exponents, rows[1:], strict=True):
        (factor, (own, *others)), *more = row
        if ties or total is None or (exponent and (more or factor is None or any(others))):
            return None
        if exponent and factor is not None:
            total, previous = total * factor**exponent, previous + own * exponent
    return Expansion("", True, (Monomial(sp.factor(total), power, previous),), None)


def _relations(
    method: Formula,
    step: Step,
    limits: Sequence[Coefficient],
    rows: Sequence[Row],
    names: Names,
) -> Relations:
    field, letters = step.field, Rule(ordinary_problem(names.task), method).state_names
    deviations = tuple(
        Deviation(
            letter,
            offset,
            None if field.is_zero(field.dot([(limit, field.one), (-limits[0], field.one)])) else field.written(limit),
        )
        for (letter, offset), limit in zip(letters, limits, strict=False)
    )
    characteristic = sp.Matrix([row[0][1] for row in rows]).charpoly(ORDER).as_expr()
    factors = [factor for factor, _ in sp.factor_list(characteristic)[1]]
    roots = [(root, part) for part in factors for root in real_roots(polynomials.univariate(part, ORDER))]
    order, polynomial = max(roots, key=lambda pair: float(pair[0]))
    unknown = tuple(sp.symbols(f"K1:{1 + sum(c is None for row in rows for c, _ in row)}"))
    names_left = iter(unknown)
    named = tuple(tuple((next(names_left) if c is None else c, e) for c, e in row) for row in rows)
    return Relations(deviations, named, polynomial, order, unknown)
