"""Expressions as quotients of polynomials in their non-rational parts, on FLINT and within fixed sizes."""

from __future__ import annotations

import functools
import math
import operator
from collections.abc import Callable, Iterable, Sequence
from dataclasses import dataclass
from typing import Any

import sympy as sp
from flint import fmpq, fmpq_mpoly_ctx

_MAX_GENERATORS = 60
_MAX_TERMS = 1500
_MAX_DEGREE = 120
_MAX_PRODUCT_WORK = 200_000
_MAX_FACTORED_TERMS = 200


class TooBig(Exception):
    """The polynomials would outgrow the sizes above."""


def _times(a: Any, b: Any) -> Any:
    if len(a) * len(b) > _MAX_PRODUCT_WORK or a.total_degree() + b.total_degree() > _MAX_DEGREE:
        raise TooBig
    return a * b


@dataclass(frozen=True)
class Quotient:
    """Two polynomials in lowest terms."""

    numerator: Any
    denominator: Any

    @staticmethod
    def reduced(numerator: Any, denominator: Any) -> Quotient:
        if denominator.is_zero():
            raise ZeroDivisionError
        if max(len(numerator), len(denominator)) > _MAX_TERMS:
            raise TooBig
        common = numerator.gcd(denominator)
        return Quotient(numerator / common, denominator / common)

    def __add__(self, other: Quotient) -> Quotient:
        common = self.denominator.gcd(other.denominator)
        own, theirs = self.denominator / common, other.denominator / common
        numerator = _times(self.numerator, theirs) + _times(other.numerator, own)
        return Quotient.reduced(numerator, _times(self.denominator, theirs))

    def __sub__(self, other: Quotient) -> Quotient:
        return self + Quotient(-other.numerator, other.denominator)

    def __mul__(self, other: Quotient) -> Quotient:
        return Quotient.reduced(_times(self.numerator, other.numerator), _times(self.denominator, other.denominator))

    def __truediv__(self, other: Quotient) -> Quotient:
        return self * Quotient(other.denominator, other.numerator)

    def __pow__(self, exponent: int) -> Quotient:
        if abs(exponent) > _MAX_DEGREE:
            raise TooBig
        power = functools.reduce(operator.mul, [self] * abs(exponent))
        return power if exponent > 0 else Quotient.reduced(power.denominator, power.numerator)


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


class Field:
    """The rational functions in the symbols and non-rational parts of some expressions."""

    def __init__(self, expressions: Iterable[sp.Expr]) -> None:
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
        self.generators = [base**unit for (base, _), unit in units.items()]
        self._ring = fmpq_mpoly_ctx.get(("g", max(1, len(units))), "deglex")
        self._one = self._ring.constant(1)
        variables = dict(zip(units, self._ring.gens(), strict=False))
        self._known: dict[sp.Expr, Quotient] = {}
        for part in parts:
            base, exponent = _as_power(part)
            key = (base, bool(part.is_Pow))
            self._known[part] = Quotient(variables[key], self._one) ** int(exponent / units[key])

    def quotient(self, expression: sp.Expr) -> Quotient:
        if expression not in self._known:
            if expression.is_Rational:
                result = Quotient(self._ring.constant(fmpq(expression.p, expression.q)), self._one)
            elif expression.is_Pow:
                result = self.quotient(expression.base) ** int(expression.exp)
            else:
                combine = operator.add if expression.is_Add else operator.mul
                result = functools.reduce(combine, map(self.quotient, expression.args))
            self._known[expression] = result
        return self._known[expression]

    def polynomial(self, polynomial: Any) -> sp.Expr:
        return sp.Add(*(self.monomial(powers, coefficient) for powers, coefficient in polynomial.terms()))

    def monomial(self, powers: Sequence[Any], coefficient: fmpq) -> sp.Expr:
        factors = (generator ** sp.Rational(power) for generator, power in zip(self.generators, powers, strict=False))
        return sp.Mul(sp.Rational(int(coefficient.p), int(coefficient.q)), *factors)

    def occurrences(self, quotient: Quotient, split: bool) -> list[int]:
        """How often each generator would be written, which is far cheaper to count than to write."""
        sides = (quotient.numerator, quotient.denominator)
        parts = [part for side in sides for part, _ in _factors(side)[1]] if split else sides
        monomials = [powers for part in parts for powers in part.monoms()]
        return [sum(powers[index] != 0 for powers in monomials) for index in range(len(self.generators))]

    def expanded(self, quotient: Quotient) -> sp.Expr:
        """One sum where the denominator is a single term, and else a fraction of two sums."""
        if len(quotient.denominator) == 1:
            denominator = self.polynomial(quotient.denominator)
            return sp.Add(*(term / denominator for term in sp.Add.make_args(self.polynomial(quotient.numerator))))
        return self.factored(quotient, split=False)

    def factored(
        self, quotient: Quotient, write: Callable[[Field, Any], sp.Expr] = polynomial, split: bool = True
    ) -> sp.Expr:
        """A product of factors with whole coefficients, each of them written by `write`."""
        if quotient.numerator.is_zero():
            return sp.S.Zero
        content, factors = sp.S.One, []
        for polynomial, sign in ((quotient.numerator, 1), (quotient.denominator, -1)):
            constant, parts = _factors(polynomial) if split else (fmpq(1), [(polynomial, 1)])
            content *= sp.Rational(int(constant.p), int(constant.q)) ** sign
            for part, power in parts:
                scale, primitive = write(self, part).primitive()
                content *= scale ** (sign * int(power))
                factors.append((primitive, sign * int(power)))
        return _product(content, factors)


def _factors(polynomial: Any) -> tuple[fmpq, list[tuple[Any, int]]]:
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


def solve(matrix: sp.MatrixBase, right: sp.MatrixBase) -> sp.Matrix:
    """The solution of a linear system with any number of right-hand sides, in lowest terms."""
    field = Field([*matrix, *right])
    size = matrix.rows
    rows = [[field.quotient(entry) for entry in (*matrix.row(i), *right.row(i))] for i in range(size)]
    for k in range(size):
        candidates = [i for i in range(k, size) if not rows[i][k].numerator.is_zero()]
        if not candidates:
            raise ZeroDivisionError
        best = min(candidates, key=lambda i: len(rows[i][k].numerator))
        rows[k], rows[best] = rows[best], rows[k]
        pivot = rows[k][k]
        rows[k] = [entry / pivot for entry in rows[k]]
        for i in range(size):
            if i != k and not (factor := rows[i][k]).numerator.is_zero():
                rows[i] = [entry - factor * other for entry, other in zip(rows[i], rows[k], strict=True)]
    return sp.Matrix([[field.factored(entry) for entry in row[size:]] for row in rows])
