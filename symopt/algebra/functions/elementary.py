"""The exponential, circular and hyperbolic functions, and their inverses."""

from __future__ import annotations

import math
from dataclasses import replace

import sympy as sp
from flint import acb, arb

from symopt.algebra.functions.record import (
    REAL_LINE,
    RIGHT_OF_ZERO,
    Function,
    applied,
    cases,
    no_conditions,
    not_negative,
    not_zero,
    positive,
)
from symopt.limits import MAX_CONSTANT_DIGITS

LARGEST_EXPONENT = MAX_CONSTANT_DIGITS * math.log(10)

_UNIT = (-1.0, 1.0)
_OVER_HALF_PI = 1.571
_FROM_ONE = (1.0, math.inf)
_SERIES_TERMS = 16
"""With these, the series of sin x / x reaches the precision of float64 within `_SERIES_RADIUS`."""
_SERIES_RADIUS = 2


def _in_every_library(function: Function) -> Function:
    name = function.name
    return replace(function, arb=name, c=name, math=name, numpy=name)


def _as_in_textbooks(function: Function) -> Function:
    """With no need for brackets, and with an inverse's longer names."""
    name = function.name
    if not name.startswith("a"):
        latex = rf"\operatorname{{{name}}}" if name in ("sech", "csch") else "\\" + name
        largest = LARGEST_EXPONENT if name.endswith("h") else None
        return replace(function, is_prefix=True, latex=latex, largest_constant=largest)
    aliases = f"{function.aliases} arc{name[1:]}" + f" ar{name[1:]}" * (name != "acsc")
    return replace(function, is_prefix=True, aliases=aliases)


def _entire(name: str) -> Function:
    return Function(name, domain=no_conditions, uncut=REAL_LINE)


def _odd_and_rising(function: Function, bound: float = math.inf) -> Function:
    return replace(function, rises_on=function.uncut or REAL_LINE, bounds=(-bound, bound), keeps_sign=True)


def _within_one(x: sp.Expr) -> list[sp.Rel]:
    return [not_negative(1 + x), not_negative(1 - x)]


def strictly_within_one(x: sp.Expr) -> list[sp.Rel]:
    return [positive(1 + x), positive(1 - x)]


def _beyond_one(x: sp.Expr) -> list[sp.Rel]:
    return [not_negative(x**2 - 1), not_zero(x)]


def _at_one(x: sp.Expr) -> list[sp.Expr]:
    return [1 + x, 1 - x]


def _sine_quotient(name: str, sign: int) -> Function:
    """The n-th derivative of sin x / x, or with a positive sign of sinh x / x: one family, with no 0/0 in it.

    Away from zero, x·q = sin x gives x·q⁽ⁿ⁾ = sin⁽ⁿ⁾ x − n·q⁽ⁿ⁻¹⁾. Near zero that cancels, and the series stands in.
    """
    waves = ("sinh", "cosh") if sign > 0 else ("sin", "cos")

    def on_balls(order: arb | acb, x: arb | acb) -> arb | acb:
        n = int(order.real.unique_fmpz())
        if abs(x).lower() > 1:
            value = 0 * x
            for k in range(n + 1):
                value = (sign ** (k // 2) * getattr(x, waves[k % 2])() - k * value) / x
            return value
        odd, half = n % 2, arb(n + n % 2 + 1) / 2
        series = (x * x * sign / 4).hypgeom([half], [odd + arb(0.5), half + 1])
        return sign ** ((n + 1) // 2) * (x * series if odd else series) / (2 * half)

    def in_floats(n: sp.Integer, x: sp.Expr) -> sp.Expr:
        far = near = sp.S.Zero
        for k in range(n + 1):
            far = (sign ** (k // 2) * getattr(sp, waves[k % 2])(x) - k * far) / x
        for power in reversed(range(n % 2, 2 * (_SERIES_TERMS + n), 2)):
            near = near * x**2 + sign ** ((n + power) // 2) / ((n + power + 1) * sp.factorial(power))
        is_near = sp.re(x * sp.conjugate(x), evaluate=False) < max(_SERIES_RADIUS, n // 2) ** 2
        return cases((near * x ** (n % 2), is_near), (far, True))

    return replace(
        _entire(name),
        arguments=None,
        arb=on_balls,
        in_floats=in_floats,
        derivative=lambda n, x: applied(name, n + 1, x),
    )


_IN_EVERY_LIBRARY = (
    replace(_entire("sin"), bounds=_UNIT),
    replace(_entire("cos"), bounds=_UNIT),
    Function("tan", aliases="tg", domain=lambda x: [not_zero(sp.cos(x))], uncut=REAL_LINE),
    _odd_and_rising(_entire("sinh")),
    replace(_entire("cosh"), bounds=_FROM_ONE),
    _odd_and_rising(_entire("tanh"), 1.0),
    _odd_and_rising(Function("asin", latex=r"\arcsin", domain=_within_one, kinks=_at_one, uncut=_UNIT), _OVER_HALF_PI),
    Function("acos", latex=r"\arccos", domain=_within_one, kinks=_at_one, uncut=_UNIT, bounds=(0.0, 2 * _OVER_HALF_PI)),
    _odd_and_rising(Function("atan", aliases="arctg", latex=r"\arctan", domain=no_conditions), _OVER_HALF_PI),
    _odd_and_rising(Function("asinh", latex=r"\operatorname{arsinh}", domain=no_conditions)),
    Function(
        "acosh",
        latex=r"\operatorname{arcosh}",
        domain=lambda x: [not_negative(x - 1)],
        kinks=lambda x: [x - 1],
        uncut=_FROM_ONE,
        rises_on=_FROM_ONE,
        bounds=RIGHT_OF_ZERO,
    ),
    _odd_and_rising(Function("atanh", latex=r"\operatorname{artanh}", domain=strictly_within_one, uncut=_UNIT)),
)

_RECIPROCAL = (
    Function("sec", domain=lambda x: [not_zero(sp.cos(x))], definition=lambda x: 1 / sp.cos(x)),
    Function("csc", aliases="cosec", domain=lambda x: [not_zero(sp.sin(x))], definition=lambda x: 1 / sp.sin(x)),
    Function("cot", aliases="ctg", domain=lambda x: [not_zero(sp.sin(x))], definition=lambda x: sp.cos(x) / sp.sin(x)),
    # As 1/cosh x, the derivative would square a huge number.
    replace(_entire("sech"), bounds=(0.0, 1.0), arb="sech", in_floats=lambda x: 1 / sp.cosh(x)),
    Function(
        "csch",
        aliases="cosech",
        domain=lambda x: [not_zero(x)],
        uncut=REAL_LINE,
        arb="csch",
        in_floats=lambda x: 1 / sp.sinh(x),
    ),
    Function("coth", domain=lambda x: [not_zero(x)], definition=lambda x: 1 / sp.tanh(x)),
    Function("asec", domain=_beyond_one, kinks=_at_one, definition=lambda x: sp.acos(1 / x)),
    Function("acsc", domain=_beyond_one, kinks=_at_one, definition=lambda x: sp.asin(1 / x)),
    Function(
        "acot",
        domain=no_conditions,
        jumps=lambda x: [x],
        arb=lambda x: arb.pi() / 2 if x == 0 else (1 / x).atan(),
        in_floats=lambda x: cases((sp.pi / 2, sp.Eq(x, 0)), (sp.atan(1 / x), True)),
    ),
    Function(
        "asech",
        domain=lambda x: [positive(x), not_negative(1 - x)],
        kinks=lambda x: [1 - x],
        definition=lambda x: sp.acosh(1 / x),
    ),
    Function("acsch", domain=lambda x: [not_zero(x)], definition=lambda x: sp.asinh(1 / x)),
    Function("acoth", domain=lambda x: [positive(x**2 - 1)], definition=lambda x: sp.atanh(1 / x)),
)

FUNCTIONS = (
    *map(_as_in_textbooks, (*map(_in_every_library, _IN_EVERY_LIBRARY), *_RECIPROCAL)),
    _in_every_library(replace(_entire("exp"), is_prefix=True, latex=r"\exp", rises_on=REAL_LINE, bounds=RIGHT_OF_ZERO)),
    _in_every_library(
        Function(
            "log",
            arguments=(1, 2),
            aliases="ln",
            is_prefix=True,
            latex=r"\log",
            domain=lambda x, *base: [positive(x), *map(positive, base), *(not_zero(sp.log(b)) for b in base)],
            uncut=RIGHT_OF_ZERO,
            rises_on=RIGHT_OF_ZERO,
            definition=lambda x, *base: sp.log(x) / sp.log(*base) if base else None,
        )
    ),
    replace(_entire("sinc"), is_prefix=True, bounds=_UNIT, definition=lambda x: applied("sinc_derivative", 0, x)),
    _sine_quotient("sinc_derivative", -1),
    _sine_quotient("sinhc_derivative", 1),
)
