"""Intervals with exact ends, which unlike balls can tell that sin x is positive for 0 < x < π."""

from __future__ import annotations

import functools
import math
from collections.abc import Callable, Iterable
from dataclasses import dataclass
from typing import NamedTuple

import sympy as sp

from symopt.algebra.constants import number_sign
from symopt.algebra.functions import FUNCTIONS, REAL_LINE
from symopt.algebra.polynomials import TooBig

_LARGEST_ANGLE = 10**6
_LARGEST_EXPONENT = sp.Integer(1000)  # beyond it, even the sign of a difference takes too long to find


def is_infinite(value: sp.Expr | int) -> bool:
    return value is sp.S.Infinity or value is sp.S.NegativeInfinity


def compare(a: sp.Expr, b: sp.Expr) -> int:
    """The sign of a − b, either of which may be infinite. Raises `TooBig` if it is unknown."""
    sign = 0 if a is b else number_sign(a if is_infinite(a) else -b if is_infinite(b) else a - b)
    if sign is None:
        raise TooBig
    return sign


ascending = functools.cmp_to_key(compare)


class End(NamedTuple):
    value: sp.Expr
    is_closed: bool


@dataclass(frozen=True)
class Interval:
    low: End
    high: End

    @staticmethod
    def between(low: sp.Expr | int, high: sp.Expr | int, *, is_closed: bool = False) -> Interval:
        """An infinite end is always open."""
        return Interval(*(End(sp.S(value), is_closed and not is_infinite(value)) for value in (low, high)))

    @staticmethod
    def around(ends: Iterable[End]) -> Interval:
        found = list(ends)
        values = sorted({end.value for end in found}, key=ascending)
        closed = [end.value for end in found if end.is_closed]
        return Interval(*(End(v, any(compare(v, c) == 0 for c in closed)) for v in (values[0], values[-1])))

    @property
    def ends(self) -> tuple[End, End]:
        return self.low, self.high

    @property
    def is_empty(self) -> bool:
        order = compare(self.low.value, self.high.value)
        return order > 0 or (order == 0 and not (self.low.is_closed and self.high.is_closed))

    @property
    def signs(self) -> frozenset[int]:
        if self.is_empty:
            return frozenset()
        low, high = (compare(end.value, sp.S.Zero) for end in self.ends)
        low, high = (low or int(not self.low.is_closed)), (high or -int(not self.high.is_closed))
        return frozenset(range(low, high + 1))

    @property
    def inner_point(self) -> sp.Expr:
        low, high = self.low.value, self.high.value
        if is_infinite(low):
            return sp.S.Zero if is_infinite(high) else high - 1
        return low + 1 if is_infinite(high) else (low + high) / 2

    def surrounds(self, value: sp.Expr) -> bool:
        return compare(self.low.value, value) < 0 < compare(self.high.value, value)

    def __and__(self, other: Interval) -> Interval:
        def tighter(a: End, b: End, side: int) -> End:
            order = side * compare(a.value, b.value)
            return a if order > 0 else b if order < 0 else End(a.value, a.is_closed and b.is_closed)

        return Interval(tighter(self.low, other.low, 1), tighter(self.high, other.high, -1))

    def __add__(self, other: Interval) -> Interval:
        pairs = zip(self.ends, other.ends, strict=True)
        return Interval(*(End(a.value + b.value, a.is_closed and b.is_closed) for a, b in pairs))

    def __mul__(self, other: Interval) -> Interval:
        def product(a: End, b: End) -> End:
            zeros = [end for end in (a, b) if compare(end.value, sp.S.Zero) == 0]
            if zeros:
                return End(sp.S.Zero, any(end.is_closed for end in zeros))
            if is_infinite(a.value) or is_infinite(b.value):
                return End(sp.oo * compare(a.value, sp.S.Zero) * compare(b.value, sp.S.Zero), False)
            return End(a.value * b.value, a.is_closed and b.is_closed)

        return Interval.around(product(a, b) for a in self.ends for b in other.ends)

    def mapped(self, function: Callable[[sp.Expr], sp.Expr], turns: Iterable[sp.Expr] = ()) -> Interval:
        """The image under a continuous function that is strictly monotone between its turning points."""
        ends = [*self.ends, *(End(turn, True) for turn in turns if self.surrounds(turn))]
        images = ((function(end.value), end.is_closed) for end in ends)
        return Interval.around(End(value, is_closed and not is_infinite(value)) for value, is_closed in images)


LINE = Interval.between(-sp.oo, sp.oo)
FROM_ZERO = Interval.between(0, sp.oo, is_closed=True)
ABOVE_ZERO = Interval.between(0, sp.oo)
_UNIT = Interval.between(-1, 1, is_closed=True)

_MONOTONE_ON = {
    **dict.fromkeys((sp.exp, sp.sinh, sp.tanh, sp.atan, sp.asinh, sp.erf, sp.erfc), LINE),
    **dict.fromkeys((sp.asin, sp.acos), _UNIT),
    sp.log: ABOVE_ZERO,
    sp.atanh: Interval.between(-1, 1),
    sp.acosh: Interval.between(1, sp.oo, is_closed=True),
}


def _of_modest_size(interval: Interval) -> Interval:
    """A wider one, each of whose ends is either infinite or small enough to be an exponent."""

    def moved(end: End, outward: int) -> End:
        if compare(outward * end.value, _LARGEST_EXPONENT) > 0:
            return End(outward * sp.oo, False)
        return End(-outward * _LARGEST_EXPONENT, False) if compare(-outward * end.value, _LARGEST_EXPONENT) > 0 else end

    return Interval(moved(interval.low, -1), moved(interval.high, 1))


def image(function: type, argument: Interval) -> Interval:
    """Holds the values that a function takes where it is defined and real."""
    if function in (sp.exp, sp.sinh, sp.cosh, sp.sech, sp.tanh, sp.erf, sp.erfc):
        argument = _of_modest_size(argument)
    if function in _MONOTONE_ON:
        part = argument & _MONOTONE_ON[function]
        return (
            LINE if part.is_empty else part.mapped(lambda u: -sp.oo if function is sp.log and u == 0 else function(u))
        )
    if function in (sp.Abs, sp.cosh, sp.sech):
        return argument.mapped(function, [sp.S.Zero])
    if function in (sp.sin, sp.cos):
        low, high = argument.low.value, argument.high.value
        if max(abs(float(low)), abs(float(high))) > _LARGEST_ANGLE or compare(high - low, 2 * sp.pi) > 0:
            return _UNIT
        first = int(float(low / sp.pi)) - 2 + sp.Rational(int(function is sp.sin), 2)
        return argument.mapped(function, (sp.pi * (first + turn) for turn in range(7)))
    if function is sp.tan:
        return (
            LINE
            if 0 in image(sp.cos, argument).signs
            else image(sp.sin, argument) * power(image(sp.cos, argument), -sp.S.One)
        )
    low, high = FUNCTIONS[function.__name__].bounds if function.__name__ in FUNCTIONS else REAL_LINE
    return Interval.between(
        *(sp.Rational(end) if math.isfinite(end) else sp.S(end) for end in (low, high)), is_closed=True
    )


def power(base: Interval, exponent: sp.Expr) -> Interval:
    """For a real number as the exponent. Only whole powers take a negative base."""
    base = base if exponent.is_Integer else base & FROM_ZERO
    if base.is_empty or compare(abs(exponent), _LARGEST_EXPONENT) > 0:
        return LINE
    if compare(exponent, sp.S.Zero) > 0:
        return base.mapped(lambda u: u**exponent, [sp.S.Zero])
    raised = power(base, -exponent)
    sides = raised.signs - {0}
    if len(sides) != 1:
        return LINE
    return raised.mapped(lambda u: sp.oo * min(sides) if compare(u, sp.S.Zero) == 0 else 1 / u)
