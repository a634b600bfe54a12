"""What a series asks of its coefficients, and the coefficients that are plain numbers."""

from __future__ import annotations

import random
from abc import ABC, abstractmethod
from collections.abc import Callable, Mapping, Sequence
from typing import Generic, Protocol, Self, TypeVar

import sympy as sp
from flint import acb, arb

from symopt.algebra.polynomials import to_fmpq
from symopt.arithmetic import balls, decimals
from symopt.arithmetic.balls import Ball
from symopt.compiler.kernel import Kernel
from symopt.compiler.reader import graph_of
from symopt.errors import SymoptError


class Coefficient(Protocol):
    """A quotient or a ball, as its field decides. All arithmetic but the change of sign is the field's."""

    def __neg__(self) -> Self: ...


_C = TypeVar("_C", bound=Coefficient)

MEASURE_INSTEAD = "Run the method with digits=, and pass the run to measured_order."


class NotSmooth(ArithmeticError):
    """An expression has no power series at the point. The argument names it."""


class Field(ABC, Generic[_C]):
    zero: _C
    one: _C

    @abstractmethod
    def read(self, expression: sp.Expr) -> _C: ...

    @abstractmethod
    def number(self, ball: Ball) -> _C:
        """A number that is known only by its digits."""

    @abstractmethod
    def written(self, value: _C) -> sp.Expr:
        """The coefficient as users get it."""

    @abstractmethod
    def dot(self, pairs: Sequence[tuple[_C, _C]]) -> _C:
        """The sum of the products."""

    @abstractmethod
    def inverse(self, value: _C) -> _C: ...

    @abstractmethod
    def apply(self, function: Callable[..., sp.Expr], *arguments: _C) -> _C:
        """The value of a SymPy function. Raises `NotSmooth` if it has none."""

    @abstractmethod
    def value(self, value: _C) -> Ball:
        """The complex ball that a coefficient stands for, with any symbols at their sample values."""

    @abstractmethod
    def is_plainly_zero(self, value: _C) -> bool:
        """A test that costs nothing, and may miss a zero."""

    def scaled(self, value: _C, factor: sp.Expr) -> _C:
        return self.dot([(value, self.read(factor))])

    def is_zero(self, value: _C) -> bool:
        return self.is_plainly_zero(value) or bool(self.value(value).contains(0))

    def sign(self, value: _C) -> int:
        ball = self.value(value)
        if not ball.imag.contains(0):
            raise NotSmooth("the sign of a complex number")
        return 1 if ball.real > 0 else -1

    def square_root(self, value: _C) -> _C:
        return self.apply(sp.sqrt, value)


class Numbers(Field[Ball]):
    """Complex balls at the current precision, which are written with `digits` digits. A symbol is its sample."""

    zero, one = acb(0), acb(1)

    def __init__(self, digits: int) -> None:
        self._digits = digits

    def read(self, expression: sp.Expr) -> Ball:
        return enclose(expression, {symbol: sample(symbol) for symbol in expression.free_symbols})

    def number(self, ball: Ball) -> Ball:
        return acb(ball)

    def written(self, value: Ball) -> sp.Expr:
        return rounded(value, self._digits)

    def dot(self, pairs: Sequence[tuple[Ball, Ball]]) -> Ball:
        return sum((a * b for a, b in pairs), self.zero)

    def inverse(self, value: Ball) -> Ball:
        return 1 / value

    def apply(self, function: Callable[..., sp.Expr], *arguments: Ball) -> Ball:
        values = {sp.Dummy(): argument for argument in arguments}
        return enclose(function(*values), values)

    def value(self, value: Ball) -> Ball:
        return value

    def is_plainly_zero(self, value: Ball) -> bool:
        return bool(value == 0)


def sample(symbol: sp.Symbol) -> Ball:
    """A value that is nothing special, and always the same for the same name."""
    size = arb((random.Random(str(symbol)).getrandbits(200) | 1 << 200, -201))
    return acb(-size if symbol.is_negative else size)


def enclose(expression: sp.Expr, values: Mapping[sp.Expr, Ball]) -> Ball:
    """An expression as a complex ball. Raises `NotSmooth` where it is undefined."""
    if expression.is_Rational:
        return acb(to_fmpq(expression))
    (ball,) = Kernel(*graph_of([expression], list(values))).on_balls(list(values.values()), is_complex=True)
    if not ball.is_finite():
        raise NotSmooth(type(expression).__name__ if expression.is_Function else "a quotient or a power")
    return ball


def rounded(ball: Ball, digits: int) -> sp.Expr:
    """A ball as SymPy floats, all of whose digits are right. A part that cannot be told from zero is left out."""

    def part(real: Ball) -> sp.Expr:
        if real.contains(0):
            return sp.S.Zero
        if real.rel_accuracy_bits() < 3.33 * digits:
            raise SymoptError("Too many digits cancel in this expansion. Raise digits=, or give the root exactly.")
        return sp.Float(decimals.decimal_text(balls.midpoint(real), digits), digits)

    return part(ball.real) + sp.I * part(ball.imag)
