"""Expressions as quotients of polynomials in their non-rational parts, on FLINT and within a budget of work."""

from __future__ import annotations

import math
from collections.abc import Callable, Iterable, Sequence
from dataclasses import dataclass
from typing import Self, TypeAlias

import sympy as sp
from flint import fmpq, fmpq_mpoly, fmpq_mpoly_ctx, fmpq_poly

Polynomial: TypeAlias = fmpq_mpoly

_MAX_GENERATORS = 60
_MAX_FACTORED_TERMS = 200
_COST_OF_A_GCD = 20  # for each term


class TooBig(Exception):
    """The work would outgrow its budget, so the answer is unknown."""


@dataclass
class Budget:
    """What may still be done, counted and never timed. The defaults suit formulas that a person is to read."""

    work: float = math.inf
    """Products of one term with another, in all."""
    product: float = 200_000
    """The same, in any one multiplication."""
    terms: float = 1500
    degree: float = 120
    error: type[Exception] = TooBig

    def spend(self, work: float) -> None:
        self.work -= work
        self.require(self.work >= 0)

    def require(self, is_affordable: bool) -> None:
        if not is_affordable:
            raise self.error


def to_rational(number: fmpq) -> sp.Rational:
    return sp.Rational(int(number.p), int(number.q))


def to_fmpq(number: sp.Rational) -> fmpq:
    return fmpq(number.p, number.q)


@dataclass(frozen=True)
class Quotient:
    """Two polynomials in lowest terms."""

    numerator: Polynomial
    denominator: Polynomial

    def __neg__(self) -> Quotient:
        return Quotient(-self.numerator, self.denominator)


def _as_power(expression: sp.Expr) -> tuple[sp.Expr, sp.Rational]:
    """A part as base and rational exponent, so that exp(2x) and exp(-x), or √u and u^(3/2), share a generator."""
    if isinstance(expression, sp.exp):
        coefficient, rest = expression.args[0].as_coeff_Mul(rational=True)
        return sp.exp(rest), coefficient
    if expression.is_Pow and expression.exp.is_Rational:
        return expression.base, expression.exp
    return expression, sp.S.One


def _is_rational_operation(expression: sp.Expr) -> bool:
    return bool(expression.is_Add or expression.is_Mul or (expression.is_Pow and expression.exp.is_Integer))


class Ring:
    """The polynomials in some generators with rational coefficients, and their quotients.

    Generators count as independent, whatever identities they obey. `room` is for generators that are added later.
    """

    def __init__(
        self, generators: Sequence[sp.Expr], budget: Budget | None = None, order: str = "deglex", room: int = 1
    ) -> None:
        self.generators, self.budget = list(generators), budget or Budget()
        self.context = fmpq_mpoly_ctx.get(("g", max(room, len(generators))), order)
        self._unit = self.context.constant(1)
        self.zero, self.one = Quotient(self.context.constant(0), self._unit), Quotient(self._unit, self._unit)
        self._known = {g: Quotient(self.context.gen(index), self._unit) for index, g in enumerate(generators)}

    @classmethod
    def of(cls, expressions: Iterable[sp.Expr]) -> Self:
        """The ring of the symbols and non-rational parts of some expressions."""
        parts, seen, pending = [], set(), list(expressions)
        while pending:
            expression = pending.pop()
            if expression not in seen and not expression.is_Rational:
                seen.add(expression)
                if _is_rational_operation(expression):
                    pending.extend(expression.args)
                else:
                    parts.append(expression)
        exponents: dict[tuple[sp.Expr, bool], list[sp.Rational]] = {}
        for part in parts:
            base, exponent = _as_power(part)
            exponents.setdefault((base, bool(part.is_Pow)), []).append(exponent)
        if len(exponents) > _MAX_GENERATORS:
            raise TooBig
        units = {
            key: sp.Rational(math.gcd(*(e.p for e in group)), math.lcm(*(e.q for e in group)))
            for key, group in sorted(exponents.items(), key=lambda item: sp.default_sort_key(item[0]))
        }
        ring = cls([base**unit for (base, _), unit in units.items()])
        variables = dict(zip(units, ring.context.gens(), strict=False))
        for part in parts:
            base, exponent = _as_power(part)
            key = (base, bool(part.is_Pow))
            ring._known[part] = ring.power(Quotient(variables[key], ring._unit), int(exponent / units[key]))
        return ring

    def generator(self, part: sp.Expr) -> Quotient:
        """What stands for a part that is not yet known. Here there is nothing."""
        raise KeyError(part)

    def quotient(self, expression: sp.Expr) -> Quotient:
        if expression not in self._known:
            if expression.is_Rational:
                result = Quotient(self.context.constant(to_fmpq(expression)), self._unit)
            elif not _is_rational_operation(expression):
                result = self.generator(expression)
            elif expression.is_Pow:
                result = self.power(self.quotient(expression.base), int(expression.exp))
            elif expression.is_Add:
                result = self.dot([(self.quotient(term), self.one) for term in expression.args])
            else:
                result, *others = map(self.quotient, expression.args)
                for factor in others:
                    result = self.dot([(result, factor)])
            self._known[expression] = result
        return self._known[expression]

    def polynomial(self, expression: sp.Expr) -> Polynomial | None:
        """`None` unless the expression is a polynomial in the generators as it is written."""
        pending = [expression]
        while pending:
            part = pending.pop()
            if not part.is_Rational and part not in self.generators:
                if not _is_rational_operation(part) or (part.is_Pow and part.exp.is_negative):
                    return None
                pending += part.args
        return self.quotient(expression).numerator

    def dot(self, pairs: Iterable[tuple[Quotient, Quotient]]) -> Quotient:
        """The sum of the products."""
        above, below = self.zero.numerator, self._unit
        for a, b in pairs:
            if a.numerator.is_zero() or b.numerator.is_zero():
                continue
            product, divisor = self._times(a.numerator, b.numerator), self._times(a.denominator, b.denominator)
            if divisor != below:
                shared = divisor.gcd(below)
                above, product = self._times(above, divisor / shared), self._times(product, below / shared)
                below = self._times(below, divisor / shared)
            above = above + product
        self.budget.require(max(len(above), len(below)) <= self.budget.terms)
        if below.is_one() or above.is_zero():
            return Quotient(above, self._unit)
        self.budget.spend(_COST_OF_A_GCD * len(above))
        shared = above.gcd(below)
        return Quotient(above / shared, below / shared)

    def _times(self, a: Polynomial, b: Polynomial) -> Polynomial:
        if b.is_one():
            return a
        work, budget = len(a) * len(b), self.budget
        budget.require(work <= budget.product and int(a.total_degree() + b.total_degree()) <= budget.degree)
        budget.spend(work)
        return a * b

    def inverse(self, value: Quotient) -> Quotient:
        if value.numerator.is_zero():
            raise ZeroDivisionError
        return Quotient(value.denominator, value.numerator)

    def power(self, base: Quotient, exponent: int) -> Quotient:
        self.budget.require(abs(exponent) <= self.budget.degree)
        base = base if exponent > 0 else self.inverse(base)
        above, below = base.numerator, base.denominator
        for _ in range(abs(exponent) - 1):
            above, below = self._times(above, base.numerator), self._times(below, base.denominator)
            self.budget.require(max(len(above), len(below)) <= self.budget.terms)
        return Quotient(above, below)

    def write(self, polynomial: Polynomial) -> sp.Expr:
        return sp.Add(*(self.monomial(powers, coefficient) for powers, coefficient in polynomial.terms()))

    def monomial(self, powers: Sequence[int], coefficient: fmpq) -> sp.Expr:
        factors = (g ** sp.Integer(int(power)) for g, power in zip(self.generators, powers, strict=False) if power)
        return sp.Mul(to_rational(coefficient), *factors)

    def occurrences(self, quotient: Quotient, split: bool) -> list[int]:
        """How often each generator would be written, which is far cheaper to count than to write."""
        sides = (quotient.numerator, quotient.denominator)
        parts = [part for side in sides for part, _ in factors_of(side)[1]] if split else sides
        monomials = [powers for part in parts for powers in part.monoms()]
        return [sum(powers[index] != 0 for powers in monomials) for index in range(len(self.generators))]

    def expanded(self, quotient: Quotient) -> sp.Expr:
        """One sum where the denominator is a single term, and else a fraction of two sums."""
        if len(quotient.denominator) == 1:
            denominator = self.write(quotient.denominator)
            return sp.Add(*(term / denominator for term in sp.Add.make_args(self.write(quotient.numerator))))
        return self.factored(quotient, split=False)

    def factored(
        self, quotient: Quotient, write: Callable[[Ring, Polynomial], sp.Expr] = write, split: bool = True
    ) -> sp.Expr:
        """A product of factors with whole coefficients, each of them written by `write`."""
        if quotient.numerator.is_zero():
            return sp.S.Zero
        content, factors = sp.S.One, []
        for polynomial, sign in ((quotient.numerator, 1), (quotient.denominator, -1)):
            constant, parts = factors_of(polynomial) if split else (fmpq(1), [(polynomial, 1)])
            content *= to_rational(constant) ** sign
            for part, power in parts:
                scale, primitive = write(self, part).primitive()
                content *= scale ** (sign * int(power))
                factors.append((primitive, sign * int(power)))
        return _product(content, factors)


def factors_of(polynomial: Polynomial) -> tuple[fmpq, list[tuple[Polynomial, int]]]:
    """The content and the irreducible factors, unless the polynomial is too long to be worth factoring."""
    return polynomial.factor() if len(polynomial) <= _MAX_FACTORED_TERMS else (fmpq(1), [(polynomial, 1)])


def _product(content: sp.Rational, factors: list[tuple[sp.Expr, int]]) -> sp.Expr:
    """A minus sign goes into a difference, as in x(2 - x), and a number is not multiplied into a lone sum."""
    for index, (factor, power) in enumerate(factors):
        if content < 0 and power % 2 and factor.is_Add and any(term.as_coeff_Mul()[0] < 0 for term in factor.args):
            content, factors[index] = -content, (-factor, power)
    product = sp.Mul(*(factor**power for factor, power in factors))
    if product.is_Add and abs(content) != 1:
        return content * product
    return sp.Mul(content, product)


def used_generators(polynomial: Polynomial) -> list[int]:
    return [index for index, degree in enumerate(polynomial.degrees()) if degree > 0]


def in_one_generator(polynomial: Polynomial, index: int = 0) -> fmpq_poly:
    """A polynomial that uses no other generator, as FLINT's univariate type."""
    coefficients = {int(powers[index]): coefficient for powers, coefficient in polynomial.terms()}
    return fmpq_poly([coefficients.get(power, fmpq(0)) for power in range(max(coefficients, default=-1) + 1)])


def univariate(expression: sp.Expr, variable: sp.Expr, degree: int = 300) -> fmpq_poly | None:
    """`None` unless the expression is a polynomial of at most this degree with rational coefficients."""
    try:
        polynomial = Ring([variable], Budget(degree=degree)).polynomial(expression)
    except TooBig:
        return None
    return None if polynomial is None else in_one_generator(polynomial)


def solve(matrix: sp.MatrixBase, right: sp.MatrixBase) -> sp.Matrix:
    """The solution of a linear system with any number of right-hand sides, in lowest terms."""
    ring = Ring.of([*matrix, *right])
    size = matrix.rows
    rows = [[ring.quotient(entry) for entry in (*matrix.row(i), *right.row(i))] for i in range(size)]
    for k in range(size):
        candidates = [i for i in range(k, size) if not rows[i][k].numerator.is_zero()]
        if not candidates:
            raise ZeroDivisionError
        best = min(candidates, key=lambda i: len(rows[i][k].numerator))
        rows[k], rows[best] = rows[best], rows[k]
        scale = ring.inverse(rows[k][k])
        rows[k] = [ring.dot([(entry, scale)]) for entry in rows[k]]
        for i in range(size):
            if i != k and not (factor := rows[i][k]).numerator.is_zero():
                rows[i] = [ring.dot([(a, ring.one), (-factor, b)]) for a, b in zip(rows[i], rows[k], strict=True)]
    return sp.Matrix([[ring.factored(entry) for entry in row[size:]] for row in rows])
