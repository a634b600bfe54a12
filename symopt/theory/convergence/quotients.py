"""Exact coefficients: quotients of FLINT's polynomials in symbols and in constants such as √3 or sin 1."""

from __future__ import annotations

from collections.abc import Callable, Sequence
from dataclasses import dataclass
from typing import Any

import sympy as sp
from flint import acb, fmpq, fmpq_mpoly_ctx
from flint.utils.flint_exceptions import DomainError

from symopt.arithmetic.balls import Ball
from symopt.errors import SymoptError
from symopt.problems.tidy import size, tidy
from symopt.theory.convergence.fields import Field, NotSmooth, enclose, rounded, sample

_GENERATORS = 80
_MAX_WORK = 150_000_000
"""Products of one term with another."""
_MAX_TERMS = 200_000
_MAX_FACTORED_TERMS = 3000
_MAX_TIDIED_SIZE = 300


class TooMuchWork(SymoptError):
    def __init__(self) -> None:
        super().__init__(
            "This expansion is too large to work out. Give the parameters values, ask for fewer terms, "
            "or pass a problem and its root."
        )


@dataclass(frozen=True)
class Quotient:
    """In lowest terms, with a monic denominator."""

    above: Any
    below: Any

    def __neg__(self) -> Quotient:
        return Quotient(-self.above, self.below)


class Quotients(Field):
    """Each generator has a meaning and a value, which for a symbol is a random sample.

    Polynomials in independent symbols are zero only if they look so. Once a generator such as √3 may obey a relation,
    a polynomial is zero if its value is.
    """

    def __init__(self, digits: int, unknowns: Callable[[sp.Expr], bool] = lambda symbol: False) -> None:
        """Results are arranged by the symbols that are `unknowns`, with the parameters in their coefficients."""
        self._digits, self._is_unknown = digits, unknowns
        self._context = fmpq_mpoly_ctx.get(("g", _GENERATORS), "lex")
        self._unit = self._context.constant(1)
        self.zero, self.one = Quotient(self._context.constant(0), self._unit), Quotient(self._unit, self._unit)
        self._meanings: list[sp.Expr] = []
        self._values: dict[sp.Expr, Ball] = {}
        self._numbers: set[sp.Expr] = set()
        self._has_relations = False
        self._work = 0
        self.assumed_positive: list[sp.Expr] = []

    def generator(self, meaning: sp.Expr) -> Quotient:
        """One generator for a whole expression."""
        if meaning not in self._meanings:
            if len(self._meanings) == _GENERATORS:
                raise TooMuchWork
            self._values[meaning] = self._value_of(meaning)
            self._meanings.append(meaning)
            self._has_relations |= not meaning.is_Symbol or meaning in self._numbers
        return Quotient(self._context.gen(self._meanings.index(meaning)), self._unit)

    def _value_of(self, meaning: sp.Expr) -> Ball:
        if not meaning.is_Symbol:
            return enclose(meaning, {symbol: self._value_of(symbol) for symbol in meaning.free_symbols})
        return self._values[meaning] if meaning in self._values else sample(meaning)

    def read(self, expression: sp.Expr) -> Quotient:
        if expression.is_Rational:
            return Quotient(self._context.constant(fmpq(expression.p, expression.q)), self._unit)
        if expression.has(sp.nan, sp.zoo, sp.oo, -sp.oo):
            raise NotSmooth("a function")
        if expression.is_Add:
            return self.dot([(self.read(term), self.one) for term in expression.args])
        if expression.is_Mul:
            first, rest = expression.as_two_terms()
            return self.dot([(self.read(first), self.read(rest))])
        if expression.is_Pow and expression.exp.is_Integer:
            base, power = self.read(expression.base), int(expression.exp)
            base = base if power > 0 else self.inverse(base)
            return Quotient(base.above ** abs(power), base.below ** abs(power))
        return self.generator(expression)

    def number(self, ball: Ball) -> Quotient:
        if ball.contains(0):
            return self.zero
        name = sp.Dummy()
        self._numbers.add(name)
        self._values[name] = acb(ball)
        return self.generator(name)

    def dot(self, pairs: Sequence[tuple[Quotient, Quotient]]) -> Quotient:
        above, below = self.zero.above, self._unit
        for a, b in pairs:
            if a.above.is_zero() or b.above.is_zero():
                continue
            product, divisor = self._times(a.above, b.above), a.below * b.below
            if divisor != below:
                shared = divisor.gcd(below)
                above, product = self._times(above, divisor / shared), self._times(product, below / shared)
                below = below * (divisor / shared)
            above = above + product
        if len(above) > _MAX_TERMS:
            raise TooMuchWork
        if below.is_one() or above.is_zero():
            return Quotient(above, self._unit)
        self._work += 20 * len(above)
        shared = above.gcd(below)
        return Quotient(above / shared, below / shared)

    def _times(self, a: Any, b: Any) -> Any:
        self._work += len(a) * len(b)
        if self._work > _MAX_WORK:
            raise TooMuchWork
        return a * b

    def inverse(self, value: Quotient) -> Quotient:
        if self.is_zero(value):
            raise ZeroDivisionError
        scale = value.above.leading_coefficient()
        return Quotient(value.below / scale, value.above / scale)

    def apply(self, function: Callable[..., sp.Expr], *arguments: Quotient) -> Quotient:
        return self.read(function(*map(self._expression, arguments)))

    def is_plainly_zero(self, value: Quotient) -> bool:
        return bool(value.above.is_zero())

    def is_zero(self, value: Quotient) -> bool:
        return super().is_zero(value) if self._has_relations else self.is_plainly_zero(value)

    def value(self, value: Quotient) -> Ball:
        return self._evaluated(self._terms(value.above)) / self._evaluated(self._terms(value.below))

    def _terms(self, polynomial: Any) -> list[tuple[dict[sp.Expr, int], Any]]:
        self._work += 500 * len(polynomial)
        return [
            ({meaning: int(power) for meaning, power in zip(self._meanings, powers, strict=False) if power}, factor)
            for powers, factor in polynomial.terms()
        ]

    def _evaluated(self, terms: Sequence[tuple[dict[sp.Expr, int], Any]]) -> Ball:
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
        scale = value.above.leading_coefficient()
        if scale < 0 or not self._is_open(self._expression(value)):
            return super().square_root(value)
        try:
            root = Quotient((value.above / scale).sqrt(), value.below.sqrt())
        except (DomainError, ValueError):
            return super().square_root(value)
        return self.dot([(root, self.read(self.sign(root) * sp.sqrt(_rational(scale))))])

    def _expression(self, value: Quotient) -> sp.Expr:
        return _sum(self._terms(value.above)) / _sum(self._terms(value.below))

    def written(self, value: Quotient) -> sp.Expr:
        degrees = zip(self._meanings, value.above.degrees(), value.below.degrees(), strict=False)
        used = [meaning for meaning, *powers in degrees if max(powers) > 0]
        if any(meaning.free_symbols & self._numbers for meaning in used):
            return self._in_decimals(value)
        if all(meaning.is_Symbol for meaning in used):
            return self._in_symbols(value)
        above, below = (
            sp.Add(*(monomial * _sum(terms) for monomial, terms in self._by_symbols(polynomial).items()))
            for polynomial in (value.above, value.below)
        )
        return _shortest(above / below)

    def _in_symbols(self, value: Quotient) -> sp.Expr:
        """By powers of the unknowns, as papers print it, unless factors are much shorter."""
        if len(value.above) > _MAX_FACTORED_TERMS:
            return self._collected(value.above) / self._collected(value.below)
        divisors = [1 / factor for factor in self._factors(value.below, self._collected)]
        factored = sp.Mul(*self._factors(value.above, self._collected), *divisors)
        if not value.below.is_one():
            return factored
        collected = self._collected(value.above)
        return factored if 4 * size(factored) < 3 * size(collected) else collected

    def _collected(self, polynomial: Any) -> sp.Expr:
        groups: dict[sp.Expr, dict[tuple[int, ...], Any]] = {}
        is_unknown = list(map(self._is_unknown, self._meanings))
        for powers, factor in polynomial.terms():
            unknown = {i: int(power) for i, power in enumerate(powers) if power and is_unknown[i]}
            monomial = sp.Mul(*(self._meanings[i] ** power for i, power in unknown.items()))
            rest = tuple(0 if i in unknown else power for i, power in enumerate(powers))
            groups.setdefault(monomial, {})[rest] = factor

        def coefficient(terms: dict[tuple[int, ...], Any]) -> sp.Expr:
            part = self._context.from_dict(terms)
            expanded = _sum(self._terms(part))
            if not 1 < len(part) <= _MAX_FACTORED_TERMS:
                return expanded
            return min(sp.Mul(*self._factors(part, lambda factor: _sum(self._terms(factor)))), expanded, key=size)

        return sp.Add(*(monomial * coefficient(terms) for monomial, terms in groups.items()))

    @staticmethod
    def _factors(polynomial: Any, write: Callable[[Any], sp.Expr]) -> list[sp.Expr]:
        content, factors = polynomial.factor()
        return [_rational(content), *(write(factor) ** int(power) for factor, power in factors)]

    def _by_symbols(self, polynomial: Any) -> dict[sp.Expr, list[tuple[dict[sp.Expr, int], Any]]]:
        """For each product of symbols, the constant terms that multiply it, unless they add up to zero."""
        groups: dict[sp.Expr, list[tuple[dict[sp.Expr, int], Any]]] = {}
        is_open = {meaning: self._is_open(meaning) for meaning in self._meanings}
        for powers, factor in self._terms(polynomial):
            monomial = sp.Mul(*(meaning**power for meaning, power in powers.items() if is_open[meaning]))
            groups.setdefault(monomial, []).append(({m: p for m, p in powers.items() if not is_open[m]}, factor))
        return {monomial: terms for monomial, terms in groups.items() if not self._evaluated(terms).contains(0)}

    def _in_decimals(self, value: Quotient) -> sp.Expr:
        above, below = (
            {monomial: self._evaluated(terms) for monomial, terms in self._by_symbols(polynomial).items()}
            for polynomial in (value.above, value.below)
        )
        first, scale = next(iter(below.items()))
        numerator = sp.Add(*(m * rounded(ball / scale, self._digits) for m, ball in above.items()))
        others = (m * rounded(ball / scale, self._digits) for m, ball in below.items() if m != first)
        result = numerator / sp.Add(first, *others)
        inner = result.free_symbols & self._numbers
        return result.xreplace({name: rounded(self._values[name], self._digits) for name in inner})


def _rational(value: Any) -> sp.Rational:
    return sp.Rational(int(value.p), int(value.q))


def _sum(terms: Sequence[tuple[dict[sp.Expr, int], Any]]) -> sp.Expr:
    return sp.Add(*(sp.Mul(_rational(factor), *(m**p for m, p in powers.items())) for powers, factor in terms))


def _shortest(expression: sp.Expr) -> sp.Expr:
    if size(expression) > _MAX_TIDIED_SIZE:
        return expression
    return min(sp.expand(sp.radsimp(expression, symbolic=False)), tidy(expression), key=size)
