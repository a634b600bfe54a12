"""Whether a formula can rise or fall from its value at a point, as far as the way in which it is built shows.

This settles what no Taylor series can: minima that are not isolated, such as those of (xy − 1)², and kinks.
"""

from __future__ import annotations

import functools
from collections.abc import Sequence
from dataclasses import dataclass
from typing import TypeAlias

from flint import arb

from symopt.arithmetic.balls import Ball
from symopt.compiler import ball_functions
from symopt.compiler.ball_kernel import BallKernel
from symopt.compiler.graph import CONDITIONS
from symopt.compiler.tape import Interpreter
from symopt.verification import series
from symopt.verification.series import NoSeries, Series, Work, sign_of

Signs: TypeAlias = frozenset[int]

ANY, _STILL = Signs({-1, 0, 1}), Signs({0})
_ORDER = 2
"""Enough to see that a function rises, or turns as the cosine does."""
_WORK = 1000


@dataclass(frozen=True)
class _Local:
    """A function that is continuous at the point: its value, and the signs that its change may have close by."""

    value: Ball
    change: Signs

    @property
    def is_nowhere_defined(self) -> bool:
        return not self.change


def changes(kernel: BallKernel, point: Sequence[Ball], moves: Sequence[Signs] | None = None) -> Signs:
    """A superset of the signs of f − f(point) close by, where each variable moves to the sides given, or to any."""
    inputs = [_Local(x, move) for x, move in zip(point, moves or [ANY] * len(point), strict=True)]
    constants = [_Local(arb(c), _STILL if arb(c).is_finite() else Signs()) for c in kernel.constants(False)]
    result = Interpreter(kernel.tape.body, lambda name: functools.partial(_apply, name), None)([*inputs, *constants])[0]
    return ANY if result is None or result.is_nowhere_defined else result.change


def kept_sign(kernel: BallKernel, point: Sequence[Ball]) -> int | None:
    """1 if f is nowhere lower close by, and −1 if it is nowhere higher."""
    found = changes(kernel, point)
    return 1 if -1 not in found else -1 if 1 not in found else None


def _sum(a: Signs, b: Signs) -> Signs:
    return ANY if -1 in _product(a, b) else Signs(x or y for x in a for y in b)


def _product(a: Signs, b: Signs) -> Signs:
    return Signs(x * y for x in a for y in b)


def _times(signs: Signs, sign: int) -> Signs:
    return _product(signs, Signs({sign}))


def _apply(name: str, *given: _Local | None) -> _Local | None:
    if name == "select":
        return _select(*given)
    operands = [operand for operand in given if operand is not None and not operand.is_nowhere_defined]
    if len(operands) < len(given):
        return None
    values = [operand.value if sign_of(operand.value) else arb(0) for operand in operands]
    a, b = operands[0], operands[-1]
    if name in ("less", "less_equal", "equal") and not sign_of(a.value - b.value):
        return None
    value = arb(ball_functions.library(name)(*values))
    if not value.is_finite():
        return None
    return _Local(value, _STILL if name in CONDITIONS else _change(name, operands))


def _select(condition: _Local | None, chosen: _Local | None, otherwise: _Local | None) -> _Local | None:
    if condition is not None:
        return chosen if sign_of(condition.value) else otherwise
    if chosen is None or otherwise is None:
        return None
    if chosen.is_nowhere_defined or otherwise.is_nowhere_defined:
        return otherwise if chosen.is_nowhere_defined else chosen
    return None if sign_of(chosen.value - otherwise.value) else _Local(chosen.value, chosen.change | otherwise.change)


def _change(name: str, operands: Sequence[_Local]) -> Signs:
    a, b = operands[0], operands[-1]
    first, last = sign_of(a.value), sign_of(b.value)
    if name in ("add", "subtract"):
        return _sum(a.change, _times(b.change, 1 if name == "add" else -1))
    if name == "multiply" and not (first or last):
        return Signs(map(abs, a.change)) if a is b else _product(a.change, b.change)
    if name in ("multiply", "divide"):
        return _sum(_times(a.change, last), _times(b.change, first if name == "multiply" else -first))
    if not first and (name == "sqrt" or (name == "power" and last > 0)):
        if name == "power" and b.change == _STILL and b.value.is_integer():
            return Signs(map(abs, a.change)) if (b.value / 2).is_integer() else a.change
        return a.change - {-1}
    moving = [operand for operand in operands if operand.change != _STILL]
    if len(moving) > 1 or (name == "floor" and not sign_of(a.value - (a.value + 0.5).mid().floor())):
        raise NoSeries
    return Signs(side and _response(name, operands, side) for operand in moving for side in operand.change) or _STILL


def _response(name: str, operands: Sequence[_Local], side: int) -> int:
    """The sign of a function's change when its one moving operand moves to one side."""
    if name == "floor":
        return 0
    (t,) = Series.variables(1, _ORDER, Work(_WORK))
    moved = (t.number(operand.value) + t.scaled(side * (operand.change != _STILL)) for operand in operands)
    if (result := series.apply(name, True, *moved)) is None:
        raise NoSeries
    return result.change.side(is_ray=True)
