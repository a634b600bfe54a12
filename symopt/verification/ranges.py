"""The values that a real formula takes on a box where it has a pole, a jump or a gap in its domain.

A ball cannot hold "at least 10⁹ in size" or "nothing at all". A range can: it is a union of closed intervals, whose
ends are exact and may be infinite, that holds the formula's value at every point where it has one.
"""

from __future__ import annotations

import functools
import itertools
import math
import operator
from collections.abc import Callable, Iterable
from typing import TypeAlias

import sympy as sp
from flint import arb

from symopt.algebra.functions import FUNCTIONS, REAL_LINE
from symopt.arithmetic.balls import Ball
from symopt.compiler.tape import Interpreter
from symopt.verification.boxes import Span
from symopt.verification.enclosure import Enclosure, continuous

Range: TypeAlias = list[Span]

_ZERO, _ONE, _ABOVE, _BELOW = arb(0), arb(1), arb.pos_inf(), arb.neg_inf()
_EVERYTHING: Range = [(_BELOW, _ABOVE)]
_FALSE, _TRUE = (_ZERO, _ZERO), (_ONE, _ONE)
_MAX_SPANS = 4
_RISING = {"sqrt": (0.0, math.inf)} | {name: f.rises_on for name, f in FUNCTIONS.items() if f.rises_on}
"""Functions that increase, with their domains."""
_NOT_REAL_BELOW = dict.fromkeys(("Ci", "Chi", "li", "loggamma", "bessely", "besselk"), _ZERO)
_LAMBERT_EDGE = arb(-0.36787944117145)


class Ranges:
    """The outputs of a real `Enclosure`, as ranges."""

    def __init__(self, enclosure: Enclosure) -> None:
        self._enclosure = enclosure
        self._body = Interpreter(enclosure.tape.body, _operation, _EVERYTHING)

    def __call__(self, *box: Span) -> list[Range]:
        tape = self._enclosure.tape
        # A literal NaN is the value of a Piecewise where no case holds. Any other may only be a lack of precision.
        undefined = {slot for slot, literal in enumerate(tape.literals) if literal is sp.nan}
        constants = zip(tape.setup.outputs, self._enclosure.constants(), strict=True)
        inputs = [[span] for span in box]
        return self._body([*inputs, *([] if slot in undefined else _around(arb(c)) for slot, c in constants)])


def holds_zero(values: Range) -> bool:
    return any(low <= 0 <= high for low, high in values)


def _around(ball: Ball) -> Range:
    return [(ball.lower(), ball.upper())] if ball.is_finite() else _EVERYTHING


def _hull(values: Iterable[Ball]) -> Span:
    """The least span that holds some balls and infinities."""
    ends = [end for value in values for end in _ends(value)]
    return min(ends), max(ends)


def _ends(value: Ball) -> Span:
    if value.is_finite():
        return value.lower(), value.upper()
    return (value, value) if value.is_exact() and not value.is_nan() else (_BELOW, _ABOVE)


def _add(a: Span, b: Span) -> Range:
    return [_hull([a[0] + b[0], a[1] + b[1]])]


def _negate(a: Span) -> Range:
    return [_hull([-a[0], -a[1]])]


def _multiply(a: Span, b: Span) -> Range:
    # An infinite end is never reached, so zero times it is zero.
    return [_hull(_ZERO if x == 0 or y == 0 else x * y for x in a for y in b)]


def _reciprocal(a: Span) -> Range:
    low, high = a
    if low > 0 or high < 0:
        return [_hull([1 / low, 1 / high])]
    return [_hull([infinity, 1 / end]) for end, infinity in ((low, _BELOW), (high, _ABOVE)) if end != 0]


def _divide(a: Span, b: Span) -> Range:
    return [span for part in _reciprocal(b) for span in _multiply(a, part)]


def _absolute(a: Span) -> Range:
    return [_hull([abs(a[0]), abs(a[1]), *[_ZERO] * holds_zero([a])])]


def _bounds(name: str) -> Span:
    least, most = FUNCTIONS[name].bounds if name in FUNCTIONS else REAL_LINE
    return arb(least), arb(most)


def _rising(name: str, a: Span) -> Range:
    first, last = map(arb, _RISING[name])
    low, high = max(a[0], first), min(a[1], last)
    if low > high or (low == high and not getattr(low, name)().is_finite() and low in (first, last)):
        return []
    least, most = _bounds(name)
    return [(max(least, _ends(getattr(low, name)())[0]), min(most, _ends(getattr(high, name)())[1]))]


def _tangent(a: Span) -> Range:
    """Within less than a period, tan rises from its value at the start, and past a pole to its value at the end."""
    if not a[1] - a[0] < 3:
        return _EVERYTHING
    return [(_ends(a[0].tan())[0], _ABOVE), (_BELOW, _ends(a[1].tan())[1])]


def _power(base: Span, exponent: Span) -> Range:
    """Unless the exponent is a fixed whole number, a power is exp(y·log x), and has no value for a negative x."""
    low, high = exponent
    if low == high and low.is_integer():
        sizes = [_hull(end ** abs(low) if end.is_finite() else end for end in _absolute(base)[0])]
        signs = [_TRUE] if (low / 2).is_integer() else [_TRUE] * (base[1] >= 0) + [(-_ONE, -_ONE)] * (base[0] < 0)
        powers = _each(_multiply)(sizes, signs)
        return powers if low > 0 else _each(_reciprocal)(powers) if low < 0 else [_TRUE]
    at_zero = [_FALSE] * (high > 0) + [_TRUE] * holds_zero([exponent])
    logarithms = _each(_multiply)([exponent], _rising("log", base))
    return _each(functools.partial(_rising, "exp"))(logarithms) + at_zero * holds_zero([base])


def _floor(a: Span) -> Range:
    low, high = _hull(end.floor() for end in a)
    return [(low, low), (high, high)] if high - low <= 1 and low.is_integer() and high.is_integer() else [(low, high)]


def _less(a: Span, b: Span) -> Range:
    return [_TRUE] * (a[0] < b[1]) + [_FALSE] * (a[1] >= b[0])


def _less_equal(a: Span, b: Span) -> Range:
    return [_TRUE] * (a[0] <= b[1]) + [_FALSE] * (a[1] > b[0])


def _equal(a: Span, b: Span) -> Range:
    return [_TRUE] * (a[0] <= b[1] and b[0] <= a[1]) + [_FALSE] * (not a[0] == a[1] == b[0] == b[1])


def _select(condition: Range, chosen: Range, otherwise: Range) -> Range:
    may_hold = any(high >= 1 for _, high in condition)
    return chosen * may_hold + otherwise * holds_zero(condition)


def _connective(join: Callable[[bool, bool], bool]) -> Callable[[Range, Range], Range]:
    def truths(condition: Range) -> list[bool]:
        """An undefined side may still be outvoted by the other."""
        possible = [True] * any(high >= 1 for _, high in condition) + [False] * holds_zero(condition)
        return possible or [True, False]

    return lambda a, b: [_TRUE if truth else _FALSE for truth in {join(x, y) for x in truths(a) for y in truths(b)}]


def _each(rule: Callable[..., Range]) -> Callable[..., Range]:
    def on_ranges(*arguments: Range) -> Range:
        spans = [span for parts in itertools.product(*arguments) for span in rule(*parts)]
        if len(spans) <= _MAX_SPANS:
            return spans
        # What matters in the end is whether zero is taken, so the two sides of it stay apart.
        sides = itertools.groupby(sorted(spans, key=_side), _side)
        return [_hull(end for span in group for end in span) for _, group in sides]

    return on_ranges


def _side(span: Span) -> int:
    return int(span[0] > 0) - int(span[1] < 0)


def _times(a: Range, b: Range) -> Range:
    if a is b and a is not _EVERYTHING:
        return _each(lambda span: _multiply(span, span))(_each(_absolute)(a))
    return _each(_multiply)(a, b)


_BY_ENDS: dict[str, Callable[..., Range]] = {
    **{name: functools.partial(_rising, name) for name in _RISING},
    "add": _add,
    "subtract": lambda a, b: _add(a, _negate(b)[0]),
    "negate": _negate,
    "divide": _divide,
    "Abs": _absolute,
    "acos": lambda a: _each(_add)(_around(arb.pi() / 2), _each(_negate)(_rising("asin", a))),
    "floor": _floor,
    "less": _less,
    "less_equal": _less_equal,
    "equal": _equal,
    "negation": lambda a: _add(_TRUE, _negate(a)[0]),
}
_WHERE_BALLS_FAIL: dict[str, Callable[..., Range]] = {
    "tan": _tangent,
    "cosh": lambda a: [(_ends(_absolute(a)[0][0].cosh())[0].max(_ONE).lower(), _ABOVE)],
    "gamma": lambda a: _each(_reciprocal)(_around(a[0].union(a[1]).rgamma())),
    "power": _power,
    "LambertW": lambda a, *branch: [] if a[1] < _LAMBERT_EDGE else _EVERYTHING,
}


@functools.cache
def _operation(name: str) -> Callable[..., Range]:
    whole: dict[str, Callable[..., Range]] = {
        "select": _select,
        "both": _connective(operator.and_),
        "either": _connective(operator.or_),
    }
    if name in whole or name == "multiply":
        return whole.get(name, _times)

    def by_balls(*spans: Span) -> Range:
        try:
            value = arb(continuous(name)(*(low.union(high) for low, high in spans)))
        except (ArithmeticError, ValueError):
            value = arb.nan()
        if value.is_finite():
            return _around(value)
        if name in _WHERE_BALLS_FAIL:
            return _WHERE_BALLS_FAIL[name](*spans)
        return [] if spans[-1][1] < _NOT_REAL_BELOW.get(name, _BELOW) else [_bounds(name)]

    return _each(_BY_ENDS.get(name, by_balls))
