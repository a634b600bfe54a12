"""The operations of a tape on balls, and the one fallback for what a back end lacks.

A float back end that lacks a function takes it from Arb, and what Arb lacks comes from mpmath.
"""

from __future__ import annotations

import functools
import math
import operator
from collections.abc import Callable

import mpmath
import sympy as sp
from flint import acb, arb, ctx, fmpq

from symopt.algebra.functions import FUNCTIONS
from symopt.arithmetic import balls
from symopt.arithmetic.balls import Ball
from symopt.compiler.nested import Nested
from symopt.compiler.scalar_functions import ARITHMETIC, LOGIC, NAN, Functions

_REMEMBER_FROM_BITS = 2000
"""From here on a transcendental function costs enough that a value and its derivative should share it."""
FLOAT_BITS = 56
"""With this many bits right, a ball gives its float64 to within rounding."""


def like(model: Ball, value: Ball) -> Ball:
    """`value` as the same kind of ball as `model`; a real function is undefined where its value is not real."""
    if isinstance(model, acb):
        return acb(value)
    if isinstance(value, arb):
        return value
    return value.real if value.imag.is_zero() else arb.nan()


def _real(ball: Ball) -> Ball:
    return like(arb(0), ball)


def _comparison(when_less: float, when_equal: float, when_greater: float) -> Callable[[Ball, Ball], float]:
    def compare(a: Ball, b: Ball) -> float:
        if when_less == when_greater and a != b and a.is_finite() and b.is_finite():
            return when_less
        a, b = _real(a), _real(b)
        if a < b:
            return when_less
        if a > b:
            return when_greater
        return when_equal if a == b or (balls.overlap_is_tie() and a.is_finite() and b.is_finite()) else NAN

    return compare


def _sqrt(a: Ball) -> Ball:
    return (a.nonnegative_part() if balls.overlap_is_tie() and isinstance(a, arb) and a.contains(0) else a).sqrt()


def _power(base: Ball, exponent: Ball) -> Ball:
    result = base**exponent
    if result.is_finite() or not (isinstance(base, arb) and base.contains(0) and exponent > 0):
        return result if base.is_finite() and exponent.is_finite() else result * NAN
    # Arb gives up on a ball around zero.
    if exponent.is_integer() or base >= 0 or balls.overlap_is_tie():
        return arb(0, (base.abs_upper() ** exponent).abs_upper())
    return result


@functools.lru_cache(maxsize=8)
def _remembered(method: str, midpoint: Ball, radius: Ball, bits: int) -> Ball | tuple[Ball, Ball]:
    return getattr(midpoint + arb(0, radius), method)()


def _shared(method: str, part: int | None = None) -> Callable[[Ball], Ball]:
    alone = method if part is None else method.split("_")[part]

    def evaluate(a: Ball) -> Ball:
        if ctx.prec < _REMEMBER_FROM_BITS or isinstance(a, acb) or not a.is_finite():
            return getattr(a, alone)()
        result = _remembered(method, a.mid(), a.rad(), ctx.prec)
        return result[part or 0] if isinstance(result, tuple) else result

    return evaluate


def _of_record(on_balls: str | Callable[..., Ball], is_unary: bool) -> Callable[..., Ball]:
    if not isinstance(on_balls, str):
        return lambda *arguments: like(arguments[0], on_balls(*arguments))
    if is_unary:
        return operator.methodcaller(on_balls)
    return lambda *arguments: getattr(arguments[-1], on_balls)(*arguments[:-1])


_FUNCTIONS: Functions = {
    **ARITHMETIC,
    **LOGIC,
    **{name: _of_record(f.arb, f.arguments == (1, 1)) for name, f in FUNCTIONS.items() if f.arb},
    "less": _comparison(1.0, 0.0, 0.0),
    "less_equal": _comparison(1.0, 1.0, 0.0),
    "equal": _comparison(0.0, 1.0, 0.0),
    "is_complex": lambda a: float(isinstance(a, acb)),
    "sqrt": _sqrt,
    "power": _power,
    "exp": _shared("exp"),
    "sin": _shared("sin_cos", 0),
    "cos": _shared("sin_cos", 1),
}


def is_rigorous(name: str) -> bool:
    """Whether the ball that an operation returns is proved to hold its value."""
    return name.is_rigorous if isinstance(name, Nested) else name in _FUNCTIONS


def label(name: str) -> str:
    return name.label if isinstance(name, Nested) else f"the function {name}"


def library(name: str) -> Callable[..., Ball]:
    if isinstance(name, Nested):
        return name.on_balls
    return _FUNCTIONS.get(name) or functools.partial(
        estimated, functools.partial(_from_mpmath, str(FUNCTIONS[name].mpmath))
    )


def proved(name: str) -> Callable[..., Ball]:
    """A rigorous operation as a proof may use it."""
    return name.enclosed if isinstance(name, Nested) else library(name)


@functools.cache
def _private_mpmath() -> mpmath.MPContext:
    return mpmath.mp.clone()


def _from_mpmath(name: str, *point: Ball) -> Ball:
    context = _private_mpmath()
    context.prec = bits = ctx.prec + 16
    return balls.to_ball(getattr(context, name)(*(balls.to_mpmath(entry, bits, context) for entry in point)))


def estimated(at_point: Callable[..., Ball], *arguments: Ball) -> Ball:
    """A function of exact points on balls, with a radius estimated from how it moves across them."""
    if not all(argument.is_finite() for argument in arguments):
        return arguments[0] * NAN
    middle = [argument.mid() for argument in arguments]
    value = at_point(*middle)
    radius = abs(value) * balls.power_of_two(-ctx.prec)
    for position, argument in enumerate(arguments):
        for side in () if argument.is_exact() else (-1, 1):
            end = (argument.mid() + side * argument.rad()).mid()
            radius += 2 * abs(at_point(*middle[:position], end, *middle[position + 1 :]) - value)
    return like(arguments[0], balls.widened(value, radius.abs_upper()))


def _is_not_real(function: Callable[..., Ball], operands: list[Ball], bits: int) -> bool:
    """Whether the value is certainly complex, so that no precision will give a real one."""
    with balls.precision(bits):
        try:
            return not function(*operands).is_finite() and bool(acb(function(*map(acb, operands))).imag != 0)
        except (ArithmeticError, ValueError):
            return False


def in_float64(name: str, is_complex: bool) -> Callable[..., complex]:
    """Arb's function on floats, for a back end that has none of its own."""
    function, kind = library(name), acb if is_complex else arb

    def evaluate(*arguments: complex) -> complex:
        operands = [kind(argument) for argument in arguments]
        # The phase of a wave far out takes as many more bits as its argument has before the point.
        start = FLOAT_BITS + balls.GUARD_BITS + max(0, *(math.frexp(abs(argument))[1] for argument in arguments))
        if not (is_complex or isinstance(name, Nested)) and _is_not_real(function, operands, start):
            return NAN
        ((value,),) = balls.accurately(lambda: [balls.array([kind(function(*operands))])], FLOAT_BITS, start)
        return balls.to_float(value)

    return evaluate


def literal(value: fmpq | sp.Expr) -> Ball:
    """A leaf of the graph at the current precision."""
    if isinstance(value, fmpq):
        return arb(value)
    known: dict[sp.Expr, Callable[[], Ball]] = {
        sp.pi: arb.pi,
        sp.E: arb.const_e,
        sp.EulerGamma: arb.const_euler,
        sp.Catalan: arb.const_catalan,
        sp.GoldenRatio: lambda: (1 + arb(5).sqrt()) / 2,
        sp.I: lambda: acb(0, 1),
        sp.oo: arb.pos_inf,
        -sp.oo: arb.neg_inf,
        sp.nan: arb.nan,
        sp.zoo: arb.nan,
    }
    if value in known:
        return known[value]()
    real, imaginary = value.evalf(math.ceil(ctx.prec * math.log10(2)) + 10).as_real_imag()
    parts = [balls.to_ball(sp.Float(part) if part == 0 else part) for part in (real, imaginary)]
    ball = parts[0] if imaginary == 0 else acb(*parts)
    return balls.widened(ball, abs(ball).abs_upper() * balls.power_of_two(-ctx.prec))
