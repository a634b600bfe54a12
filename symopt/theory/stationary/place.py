"""Points of exact or rounded real numbers, and the values and signs of expressions there."""

from __future__ import annotations

import functools
from collections.abc import Iterable, Sequence
from typing import TypeAlias

import sympy as sp
from flint import arb

from symopt.algebra.constants import DIGITS, is_zero
from symopt.algebra.expressions import size, value_at
from symopt.algebra.real_roots import ball_of
from symopt.algebra.signs import ZERO, Signs, signs
from symopt.algebra.tidy import neat, tidy
from symopt.arithmetic import balls, decimals
from symopt.arithmetic.balls import Ball, Balls
from symopt.compiler import constants
from symopt.compiler.kernel import Kernel
from symopt.compiler.reader import graph_of

Point: TypeAlias = tuple[sp.Expr, ...]
DECISIVE_BITS = 2048
"""An irrational value that cannot be told from zero at this precision counts as zero."""


def enclose(number: sp.Expr) -> Ball:
    """At the current precision. A `Float` stands for a value that was rounded to `DIGITS` digits."""
    if isinstance(number, sp.CRootOf) and number.is_real:
        return ball_of(number)
    if number.is_Float:
        centre = balls.to_ball(number)
        return balls.widened(centre, abs(centre) * arb(10) ** (1 - DIGITS))
    return constants.enclosure(number)()


def as_float(ball: Ball) -> sp.Expr:
    point = balls.midpoint(ball)
    return sp.S.Zero if point == 0 else sp.Float(decimals.decimal_text(point, DIGITS), DIGITS)


@functools.lru_cache(maxsize=128)
def kernel_of(expressions: tuple[sp.Expr, ...], variables: tuple[sp.Expr, ...]) -> Kernel:
    return Kernel(*graph_of(expressions, variables))


class Place:
    """A point of numbers at which expressions in the variables are evaluated."""

    def __init__(self, variables: Sequence[sp.Expr], point: Point) -> None:
        self.variables, self.point = tuple(variables), point
        self.values = dict(zip(variables, point, strict=True))
        self.is_rounded = any(entry.has(sp.Float) for entry in point)
        self.has_closed_form = not self.is_rounded and not any(entry.has(sp.CRootOf) for entry in point)

    def enclosure(self) -> Balls:
        return balls.array(map(enclose, self.point))

    def enclosures(self, expressions: Sequence[sp.Expr], bits: int = DECISIVE_BITS) -> Balls:
        with balls.precision(bits):
            return kernel_of(tuple(expressions), self.variables).on_balls(self.enclosure())

    def sign(self, expression: sp.Expr) -> int | None:
        """-1, 0 or 1, or `None` where the expression is undefined. At a rounded point, 0 means "cannot be told"."""
        for bits in (128, DECISIVE_BITS):
            (ball,) = self.enclosures([expression], bits)
            if ball > 0 or ball < 0 or ball == 0:
                return int(ball > 0) - int(ball < 0)
        if self.has_closed_form and (exact := value_at(expression, self.values)).is_Rational:
            return int(sp.sign(exact))
        is_tiny = ball.is_finite() and (self.is_rounded or balls.log2(ball.rad()) < -DECISIVE_BITS / 2)
        return 0 if is_tiny else None

    def is_symbolic(self, expression: sp.Expr) -> bool:
        known = {symbol for variable in self.variables for symbol in variable.free_symbols}
        return not expression.free_symbols <= known or any(entry.free_symbols for entry in self.point)

    def signs(self, expression: sp.Expr) -> Signs:
        """With symbols, the signs that it may have for general values of them. There are none where it is undefined."""
        if not self.is_symbolic(expression):
            sign = self.sign(expression)
            return frozenset() if sign is None else frozenset({sign})
        value = value_at(expression, self.values)
        if value.has(sp.nan, sp.zoo, sp.I):
            return frozenset()
        return ZERO if is_zero(value) else signs(value) - ZERO or ZERO

    def value(self, expression: sp.Expr) -> sp.Expr:
        """In closed form if the point has one, and otherwise rounded."""
        if self.is_symbolic(expression):
            return tidy(expression.xreplace(self.values))
        if not self.has_closed_form:
            return as_float(self.enclosures([expression], 512)[0])
        exact = expression.xreplace(self.values)
        if exact.is_Rational:
            return exact
        return sp.S.Zero if self.sign(expression) == 0 else min(neat(exact), tidy(exact), key=size)


NOWHERE = Place((), ())
"""For an expression with no variable to be put in."""


def ascending(points: Iterable[Point]) -> list[Point]:
    """In lexical order, and each once however it is written."""
    with balls.precision(256):
        by_digits = {tuple(as_float(enclose(entry)) for entry in point): point for point in points}
    return [by_digits[key] for key in sorted(by_digits)]
