"""Exact coefficients: quotients of FLINT's polynomials in symbols and in constants such as √3 or sin 1."""

from __future__ import annotations

from collections.abc import Callable, Sequence
from typing import TypeAlias

import sympy as sp
from flint import acb, fmpq
from flint.utils.flint_exceptions import DomainError

from symopt.algebra.expressions import size
from symopt.algebra.polynomials import Budget, Polynomial, Quotient, Ring, to_rational
from symopt.algebra.tidy import tidy
from symopt.arithmetic.balls import Ball
from symopt.errors import SymoptError
from symopt.theory.convergence.fields import Field, NotSmooth, enclose, rounded, sample

_Term: TypeAlias = tuple[dict[sp.Expr, int], fmpq]
"""The power of each generator, and the coefficient."""

_GENERATORS = 80
_MAX_WORK = 150_000_000
"""Products of one term with another."""
_COST_OF_WRITING_A_TERM = 500
_MAX_TERMS = 200_000
_MAX_FACTORED_TERMS = 3000
_MAX_TIDIED_SIZE = 300


class TooMuchWork(SymoptError):
    def __init__(self) -> None:
        super().__init__(
            "This expansion is too large to work out. Give the parameters values, ask for fewer terms, "
            "or pass a problem and its root."
        )


class Quotients(Ring, Field[Quotient]):
    """Each generator has a meaning and a value, which for a symbol is a random sample.

    Polynomials in independent symbols are zero only if they look so. Once a generator such as √3 may obey a relation,
    a polynomial is zero if its value is.
    """

    def __init__(self, digits: int, unknowns: Callable[[sp.Expr], bool] = lambda symbol: False) -> None:
        """Results are arranged by the symbols that are `unknowns`, with the parameters in their coefficients."""
        self._digits, self._is_unknown = digits, unknowns
        budget = Budget(_MAX_WORK, product=_MAX_WORK, terms=_MAX_TERMS, degree=_MAX_TERMS, error=TooMuchWork)
        super().__init__([], budget, "lex", room=_GENERATORS)
        self._values: dict[sp.Expr, Ball] = {}
        self._numbers: set[sp.Expr] = set()
        self._has_relations = False
        self.assumed_positive: list[sp.Expr] = []

    def generator(self, meaning: sp.Expr) -> Quotient:
        """One generator for a whole expression."""
        if meaning not in self.generators:
            self.budget.require(len(self.generators) < _GENERATORS)
            self._values[meaning] = self._value_of(meaning)
            self.generators.append(meaning)
            self._has_relations |= not meaning.is_Symbol or meaning in self._numbers
        return Quotient(self.context.gen(self.generators.index(meaning)), self._unit)

    def _value_of(self, meaning: sp.Expr) -> Ball:
        if not meaning.is_Symbol:
            return enclose(meaning, {symbol: self._value_of(symbol) for symbol in meaning.free_symbols})
        return self._values[meaning] if meaning in self._values else sample(meaning)

    def read(self, expression: sp.Expr) -> Quotient:
        if expression.has(sp.nan, sp.zoo, sp.oo, -sp.oo):
            raise NotSmooth("a function")
        return self.quotient(expression)

    def number(self, ball: Ball) -> Quotient:
        if ball.contains(0):
            return self.zero
        name = sp.Dummy()
        self._numbers.add(name)
        self._values[name] = acb(ball)
        return self.generator(name)

    def inverse(self, value: Quotient) -> Quotient:
        if self.is_zero(value):
            raise ZeroDivisionError
        scale = value.numerator.leading_coefficient()
        return Quotient(value.denominator / scale, value.numerator / scale)

    def apply(self, function: Callable[..., sp.Expr], *arguments: Quotient) -> Quotient:
        return self.read(function(*map(self._expression, arguments)))

    def is_plainly_zero(self, value: Quotient) -> bool:
        return bool(value.numerator.is_zero())

    def is_zero(self, value: Quotient) -> bool:
        return super().is_zero(value) if self._has_relations else self.is_plainly_zero(value)

    def value(self, value: Quotient) -> Ball:
        return self._evaluated(self._terms(value.numerator)) / self._evaluated(self._terms(value.denominator))

    def write(self, polynomial: Polynomial) -> sp.Expr:
        return _sum(self._terms(polynomial))

    def _terms(self, polynomial: Polynomial) -> list[_Term]:
        self.budget.spend(_COST_OF_WRITING_A_TERM * len(polynomial))
        return [
            ({meaning: int(power) for meaning, power in zip(self.generators, powers, strict=False) if power}, factor)
            for powers, factor in polynomial.terms()
        ]

    def _evaluated(self, terms: Sequence[_Term]) -> Ball:
        total = acb(0)
        for powers, factor in terms:
            product = acb(factor)
            for meaning, power in powers.items():
                product *= self._values[meaning] ** power
            total += product
        return total

    def _is_open(self, expression: sp.Expr) -> bool:
        return bool(expression.free_symbols - self._numbers)

    def sign(self, value: Quotient) -> int:
        """The sign of what depends on symbols is the one that it has at their samples, and is noted as assumed."""
        sign = super().sign(value)
        if self._is_open(self._expression(value)):
            positive = sign * self.written(value)
            if not positive.is_positive and positive not in self.assumed_positive:
                self.assumed_positive.append(positive)
        return sign

    def square_root(self, value: Quotient) -> Quotient:
        scale = value.numerator.leading_coefficient()
        if scale < 0 or not self._is_open(self._expression(value)):
            return super().square_root(value)
        try:
            root = Quotient((value.numerator / scale).sqrt(), value.denominator.sqrt())
        except (DomainError, ValueError):
            return super().square_root(value)
        return self.scaled(root, self.sign(root) * sp.sqrt(to_rational(scale)))

    def _expression(self, value: Quotient) -> sp.Expr:
        return self.write(value.numerator) / self.write(value.denominator)

    def written(self, value: Quotient) -> sp.Expr:
        degrees = zip(self.generators, value.numerator.degrees(), value.denominator.degrees(), strict=False)
        used = [meaning for meaning, *powers in degrees if max(powers) > 0]
        if any(meaning.free_symbols & self._numbers for meaning in used):
            return self._in_decimals(value)
        if all(meaning.is_Symbol for meaning in used):
            return self._in_symbols(value)
        above, below = (
            sp.Add(*(monomial * _sum(terms) for monomial, terms in self._by_symbols(polynomial).items()))
            for polynomial in (value.numerator, value.denominator)
        )
        return _rationalized(above / below)

    def _in_symbols(self, value: Quotient) -> sp.Expr:
        """By powers of the unknowns, as papers print it, unless factors are much shorter."""
        if len(value.numerator) > _MAX_FACTORED_TERMS:
            return self._collected(value.numerator) / self._collected(value.denominator)
        divisors = [1 / factor for factor in self._factors(value.denominator, self._collected)]
        factored = sp.Mul(*self._factors(value.numerator, self._collected), *divisors)
        if not value.denominator.is_one():
            return factored
        collected = self._collected(value.numerator)
        return factored if 4 * size(factored) < 3 * size(collected) else collected

    def _collected(self, polynomial: Polynomial) -> sp.Expr:
        groups: dict[sp.Expr, dict[tuple[int, ...], fmpq]] = {}
        is_unknown = list(map(self._is_unknown, self.generators))
        for powers, factor in polynomial.terms():
            unknown = {i: int(power) for i, power in enumerate(powers) if power and is_unknown[i]}
            monomial = sp.Mul(*(self.generators[i] ** power for i, power in unknown.items()))
            rest = tuple(0 if i in unknown else power for i, power in enumerate(powers))
            groups.setdefault(monomial, {})[rest] = factor

        def coefficient(terms: dict[tuple[int, ...], fmpq]) -> sp.Expr:
            part = self.context.from_dict(terms)
            expanded = self.write(part)
            if not 1 < len(part) <= _MAX_FACTORED_TERMS:
                return expanded
            return min(sp.Mul(*self._factors(part, self.write)), expanded, key=size)

        return sp.Add(*(monomial * coefficient(terms) for monomial, terms in groups.items()))

    @staticmethod
    def _factors(polynomial: Polynomial, write: Callable[[Polynomial], sp.Expr]) -> list[sp.Expr]:
        content, factors = polynomial.factor()
        return [to_rational(content), *(write(factor) ** int(power) for factor, power in factors)]

    def _by_symbols(self, polynomial: Polynomial) -> dict[sp.Expr, list[_Term]]:
        """For each product of symbols, the constant terms that multiply it, unless they add up to zero."""
        groups: dict[sp.Expr, list[_Term]] = {}
        is_open = {meaning: self._is_open(meaning) for meaning in self.generators}
        for powers, factor in self._terms(polynomial):
            monomial = sp.Mul(*(meaning**power for meaning, power in powers.items() if is_open[meaning]))
            groups.setdefault(monomial, []).append(({m: p for m, p in powers.items() if not is_open[m]}, factor))
        return {monomial: terms for monomial, terms in groups.items() if not self._evaluated(terms).contains(0)}

    def _in_decimals(self, value: Quotient) -> sp.Expr:
        above, below = (
            {monomial: self._evaluated(terms) for monomial, terms in self._by_symbols(polynomial).items()}
            for polynomial in (value.numerator, value.denominator)
        )
        first, scale = next(iter(below.items()))
        numerator = sp.Add(*(m * rounded(ball / scale, self._digits) for m, ball in above.items()))
        others = (m * rounded(ball / scale, self._digits) for m, ball in below.items() if m != first)
        result = numerator / sp.Add(first, *others)
        inner = result.free_symbols & self._numbers
        return result.xreplace({name: rounded(self._values[name], self._digits) for name in inner})


def _sum(terms: Sequence[_Term]) -> sp.Expr:
    return sp.Add(*(sp.Mul(to_rational(factor), *(m**p for m, p in powers.items())) for powers, factor in terms))


def _rationalized(expression: sp.Expr) -> sp.Expr:
    """`neat` clears a denominator of its roots only in a number, and a coefficient may hold parameters."""
    if size(expression) > _MAX_TIDIED_SIZE:
        return expression
    return min(sp.expand(sp.radsimp(expression, symbolic=False)), tidy(expression), key=size)
