"""The signs that an expression can take for real values of its symbols, as far as its form proves."""

from __future__ import annotations

import itertools
import math

import sympy as sp
from flint import fmpq, fmpq_poly

from symopt.algebra.expressions import size
from symopt.algebra.polynomials import TooBig
from symopt.algebra.real_roots import root_balls
from symopt.arithmetic import balls
from symopt.linalg.forms import DefinitenessKind, definiteness_kind
from symopt.problems import calculus
from symopt.problems.quotients import Field

Signs = frozenset[int]

ANY, POSITIVE, NEGATIVE = Signs({-1, 0, 1}), Signs({1}), Signs({-1})
NOT_NEGATIVE, NOT_POSITIVE = Signs({0, 1}), Signs({-1, 0})

_LARGEST = 600
_HIGHEST_DEGREE = 120
_MOST_QUADRATIC_VARIABLES = 12
_ALWAYS_POSITIVE = (sp.exp, sp.cosh, sp.sech, sp.erfc)
_SIGN_OF_ARGUMENT = (sp.sinh, sp.tanh, sp.atan, sp.asinh, sp.atanh, sp.asin, sp.erf, sp.sign)


def signs(expression: sp.Expr) -> Signs:
    """A superset of the signs that the expression takes wherever it is defined and real."""
    if size(expression) > _LARGEST:
        return ANY
    found = _by_form(expression)
    if len(found) == 1:
        return found
    try:
        field = Field([expression])
        quotient = field.quotient(expression)
    except (TooBig, ZeroDivisionError):
        return found
    return found & _by_form(field.factored(quotient)) & _by_form(field.expanded(quotient))


def _by_form(expression: sp.Expr) -> Signs:
    if expression.is_Mul:
        return Signs(_products([_by_form(factor) for factor in expression.args]))
    if expression.is_Pow:
        return _of_power(*expression.args)
    if isinstance(expression, _ALWAYS_POSITIVE):
        return POSITIVE
    if isinstance(expression, _SIGN_OF_ARGUMENT):
        return _by_form(expression.args[0])
    if isinstance(expression, sp.log):
        return _by_form(expression.args[0] - 1)
    if isinstance(expression, sp.Abs):
        return Signs(map(abs, _by_form(expression.args[0])))
    if isinstance(expression, sp.Max | sp.Min):
        choose, found = max if isinstance(expression, sp.Max) else min, list(map(_by_form, expression.args))
        return Signs(range(choose(map(min, found)), choose(map(max, found)) + 1))
    if expression.is_Add and not expression.is_number:
        return _of_sum(expression) & _of_polynomial(expression) & _of_bounded_sum(expression)
    ruled_out = {1: expression.is_positive, 0: expression.is_zero, -1: expression.is_negative}
    return Signs(sign for sign, possible in ruled_out.items() if possible is not False) or ANY


def _products(factors: list[Signs]) -> set[int]:
    products = {1}
    for factor in factors:
        products = set(map(math.prod, itertools.product(products, factor)))
    return products


def _of_power(base: sp.Expr, exponent: sp.Expr) -> Signs:
    found = _by_form(base)
    if exponent.is_Integer:
        found = found if exponent.is_odd else Signs(map(abs, found))
    elif exponent.is_Rational or found <= NOT_NEGATIVE:
        found = POSITIVE | (found & {0})
    else:
        return ANY
    return (found - {0} or ANY) if exponent.is_negative else found


def _of_sum(total: sp.Expr) -> Signs:
    found = list(map(_by_form, total.args))
    for weak, strict in ((NOT_NEGATIVE, POSITIVE), (NOT_POSITIVE, NEGATIVE)):
        if all(term <= weak for term in found):
            return strict if strict in found else weak
    return ANY


def _of_bounded_sum(total: sp.Expr) -> Signs:
    """Such as 2 + sin x: each sine or cosine is replaced by its worst value."""
    terms = [term.as_coeff_Mul() for term in total.args]
    waves = [(weight, wave) for weight, wave in terms if isinstance(wave, sp.sin | sp.cos)]
    if not waves:
        return ANY
    rest, swing = total - sum(weight * wave for weight, wave in waves), sum(abs(weight) for weight, _ in waves)
    return Signs(range(min(_by_form(rest - swing)), max(_by_form(rest + swing)) + 1))


def _of_polynomial(total: sp.Expr) -> Signs:
    """Decided for one symbol, and for degree two."""
    symbols = list(sp.ordered(total.free_symbols))
    degree = calculus.degree(total, symbols)
    is_quadratic = degree <= 2 and len(symbols) <= _MOST_QUADRATIC_VARIABLES
    if not (is_quadratic or (len(symbols) == 1 and degree <= _HIGHEST_DEGREE)) or not all(s.is_Symbol for s in symbols):
        return ANY
    polynomial = sp.Poly(total, *symbols)
    if not (polynomial.domain.is_ZZ or polynomial.domain.is_QQ) or polynomial.is_zero:
        return ANY
    if len(symbols) == 1:
        _, factors = univariate(polynomial).factor_squarefree()
        with balls.precision(64):
            powers = [power for factor, power in factors if root_balls(factor)]
        leading = 1 if polynomial.LC() > 0 else -1
        return ANY if any(power % 2 for power in powers) else Signs({leading, *[0] * bool(powers)})
    one = sp.Dummy()
    form = sp.Poly(polynomial.homogenize(one).as_expr() * one ** (2 - polynomial.total_degree()), *symbols, one)
    kind = definiteness_kind(sp.hessian(form.as_expr(), form.gens))
    is_strict = kind in (DefinitenessKind.POSITIVE_DEFINITE, DefinitenessKind.NEGATIVE_DEFINITE)
    return Signs({kind.sign, *[0] * (not is_strict)}) if kind.sign else ANY


def univariate(polynomial: sp.Poly) -> fmpq_poly:
    return fmpq_poly([fmpq(c.p, c.q) for c in reversed(polynomial.all_coeffs())])
