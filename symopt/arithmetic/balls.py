"""Ball arithmetic's precision, which is process-wide, and conversion to and from balls."""

from __future__ import annotations

import math
import threading
from collections.abc import Callable, Iterable
from fractions import Fraction
from typing import Any, Protocol, TypeAlias

import mpmath
import numpy as np
from flint import acb, arb, ctx, fmpq, fmpz
from mpmath import libmp
from numpy.typing import NDArray

Balls: TypeAlias = NDArray[Any]
"""An array of `Ball`s. NumPy's types cannot say what an array of objects holds."""
Operand: TypeAlias = "Ball | float | fmpq"


class Ball(Protocol):
    """What we use of FLINT's `arb` and `acb`. A comparison is true only if it holds for every point of both sides."""

    @property
    def real(self) -> Ball: ...
    @property
    def imag(self) -> Ball: ...
    def mid(self) -> Ball: ...
    def rad(self) -> Ball: ...
    def lower(self) -> Ball: ...
    def upper(self) -> Ball: ...
    def abs_lower(self) -> Ball: ...
    def abs_upper(self) -> Ball: ...
    def union(self, other: Operand, /) -> Ball: ...
    def contains(self, other: Operand, /) -> bool: ...
    def overlaps(self, other: Operand, /) -> bool: ...
    def is_finite(self) -> bool: ...
    def is_exact(self) -> bool: ...
    def is_zero(self) -> bool: ...
    def is_integer(self) -> bool: ...
    def rel_accuracy_bits(self) -> int: ...
    def man_exp(self) -> tuple[fmpz, fmpz]: ...
    def unique_fmpz(self) -> fmpz: ...  # `None` unless the ball holds just one whole number
    def __add__(self, other: Operand, /) -> Ball: ...
    def __radd__(self, other: Operand, /) -> Ball: ...
    def __sub__(self, other: Operand, /) -> Ball: ...
    def __rsub__(self, other: Operand, /) -> Ball: ...
    def __mul__(self, other: Operand, /) -> Ball: ...
    def __rmul__(self, other: Operand, /) -> Ball: ...
    def __truediv__(self, other: Operand, /) -> Ball: ...
    def __rtruediv__(self, other: Operand, /) -> Ball: ...
    def __pow__(self, other: Operand, /) -> Ball: ...
    def __rpow__(self, other: Operand, /) -> Ball: ...
    def __pos__(self) -> Ball: ...
    def __neg__(self) -> Ball: ...
    def __abs__(self) -> Ball: ...
    def __float__(self) -> float: ...
    def __hash__(self) -> int: ...
    def __eq__(self, other: object, /) -> bool: ...
    def __lt__(self, other: Operand, /) -> bool: ...
    def __le__(self, other: Operand, /) -> bool: ...
    def __gt__(self, other: Operand, /) -> bool: ...
    def __ge__(self, other: Operand, /) -> bool: ...
    def __getattr__(self, function: str) -> Callable[..., Ball]:
        """Arb's functions, such as `sqrt` and `gamma`."""


GUARD_BITS = 48
"""Enough for the rounding errors of most formulas, so that the first precision tried is the last."""
_SHORTCUT_REACH = 2.5
"""Arb takes cos x to be 1 ± x² until the precision can hold x², so that radius stays for up to twice x's bits."""
_FIRST_INCREMENT = 128
"""The bits that are added when there is no telling how many are lacking. Later steps about double the precision."""
_LOCK = threading.RLock()
_overlap_is_tie = False


class precision:
    """Compute at `bits` within the block. One thread at a time does so, and the caller's setting comes back."""

    def __init__(self, bits: int, *, ties: bool = False) -> None:
        self._wanted = (bits, ties)

    def __enter__(self) -> None:
        global _overlap_is_tie
        _LOCK.acquire()
        self._outer = (ctx.prec, _overlap_is_tie)
        ctx.prec, _overlap_is_tie = self._wanted

    def __exit__(self, *exception: object) -> None:
        global _overlap_is_tie
        ctx.prec, _overlap_is_tie = self._outer
        _LOCK.release()


def overlap_is_tie() -> bool:
    """Whether balls that overlap count as equal, the last resort once no precision has told them apart."""
    return _overlap_is_tie


def accurately(compute: Callable[[], Iterable[Balls]], bits: int, start: int | None = None) -> list[Balls]:
    """Run `compute` at rising precision until each array of balls that it returns has `bits` right, in norm.

    The search ends at a cap. What is exactly zero ends as a tiny ball around zero, and what could not be resolved as
    a ball of infinite radius. An `ArithmeticError` counts as a lack of precision until the cap.
    """
    working = start or bits + GUARD_BITS
    cap = min(16 * working + 4096, 8 * working + 400_000)
    last_radius, increment = math.inf, _FIRST_INCREMENT
    while True:
        final = working >= cap
        try:
            with precision(working, ties=final):
                groups = list(compute())
        except ArithmeticError:
            if final:
                raise
            lacking = radius = math.inf
        else:
            shortfalls = [_shortfall(group, bits) for group in groups]
            lacking, radius = max(shortfalls, default=(0.0, 0.0))
            # A tiny radius that does not shrink comes with the input, and no precision will help.
            is_inherent = last_radius - 8 < radius < -bits and (final or working > -_SHORTCUT_REACH * radius)
            if lacking <= 0 or is_inherent:
                return groups
            if final:
                return [
                    array(map(_unresolved, group)) if lacking > 0 and -bits <= radius < math.inf else group
                    for group, (lacking, radius) in zip(groups, shortfalls, strict=True)
                ]
        last_radius = radius
        working = min(cap, working + (int(lacking) + GUARD_BITS if lacking < bits else increment))
        increment = max(4 * increment, working) if increment == _FIRST_INCREMENT else working


def _shortfall(group: Balls, bits: int) -> tuple[float, float]:
    """The bits that a group lacks, and log₂ of its radius."""
    if all(ball.rel_accuracy_bits() >= bits and ball.is_finite() for ball in group):
        return 0.0, -math.inf
    size = magnitude(group)
    if math.isnan(size):
        return math.inf, math.inf
    radius = max(log2(ball.rad()) for ball in group)
    return bits + radius - size, radius


def _unresolved(ball: Ball) -> Ball:
    return ball + arb(0, arb.pos_inf())


def is_unresolved(ball: Ball) -> bool:
    """Whether a ball stands for a number too large or too sensitive to evaluate, rather than for none at all."""
    return not ball.is_finite() and ball.mid().is_finite()


def is_whole(ball: Ball) -> bool:
    """Whether a real or complex ball is exactly an integer."""
    return ball.imag.is_zero() and ball.real.is_integer()


def log2(ball: Ball) -> float:
    """log₂ of the absolute value of a ball's midpoint, whatever its exponent; NaN unless the ball is finite."""
    if not ball.is_finite():
        return math.nan
    if isinstance(ball, acb):
        return _log2_norm([log2(ball.real), log2(ball.imag)])
    value = abs(float(ball))
    if 1e-300 < value < 1e300:
        return math.log2(value)
    mantissa, exponent = ball.mid().man_exp()
    if mantissa == 0:
        return -math.inf
    excess = max(0, mantissa.bit_length() - 60)
    return math.log2(int(abs(mantissa) >> excess)) + max(-1e300, min(1e300, int(exponent + excess)))


def magnitude(balls: Iterable[Ball]) -> float:
    """log₂ of the 2-norm of the midpoints."""
    return _log2_norm([log2(ball) for ball in balls])


def _log2_norm(logarithms: list[float]) -> float:
    if any(map(math.isnan, logarithms)):
        return math.nan
    largest = max(logarithms, default=-math.inf)
    if largest == -math.inf:
        return largest
    return largest + math.log2(sum(4.0 ** (logarithm - largest) for logarithm in logarithms)) / 2


def power_of_two(exponent: float) -> Ball:
    return arb(0) if exponent == -math.inf else arb((1, math.ceil(exponent)))


def midpoint(ball: Ball) -> Ball:
    """The best point value of a ball: zero for a part that cannot be told from zero."""
    if not ball.is_finite():
        return ball
    if isinstance(ball, acb):
        return acb(midpoint(ball.real), midpoint(ball.imag))
    return arb(0) if ball.rel_accuracy_bits() <= 0 and ball.contains(0) else ball.mid()


def midpoints(balls: Balls) -> Balls:
    return array(map(midpoint, balls.flat)).reshape(balls.shape)


def widened(ball: Ball, radius: Ball) -> Ball:
    spread = arb(0, radius)
    return ball + (acb(spread, spread) if isinstance(ball, acb) else spread)


def array(balls: Iterable[object]) -> Balls:
    return np.fromiter(balls, object)


def to_ball(value: Any) -> Ball:
    """A number of any arithmetic as a ball: exact for a binary number, at the current precision for a fraction."""
    if isinstance(value, arb | acb):
        return value
    if isinstance(value, float | int | fmpq):
        return arb(value)
    if isinstance(value, complex):
        return acb(value.real, value.imag)
    if isinstance(value, Fraction):
        return arb(fmpz(value.numerator)) / fmpz(value.denominator)
    if hasattr(value, "_mpc_"):
        return acb(to_ball(value.real), to_ball(value.imag))
    sign, mantissa, exponent, _ = value._mpf_
    if not mantissa and exponent:
        return arb.nan()
    return arb((int(-mantissa if sign else mantissa), int(exponent)))


def to_balls(values: Iterable[object]) -> Balls:
    return array(map(to_ball, values))


def to_mpmath(ball: Ball, bits: int, context: mpmath.MPContext = mpmath.mp) -> mpmath.mpf | mpmath.mpc:
    """The midpoint as an `mpf` or `mpc` of `bits` bits, made without touching mpmath's precision."""
    if isinstance(ball, acb):
        return context.make_mpc((_raw_mpf(ball.real, bits), _raw_mpf(ball.imag, bits)))
    return context.make_mpf(_raw_mpf(ball, bits))


def _raw_mpf(ball: Ball, bits: int) -> tuple[int, int, int, int]:
    if not ball.is_finite():
        return libmp.fnan
    mantissa, exponent = ball.mid().man_exp()
    excess = mantissa.bit_length() - bits
    if excess > 0:
        mantissa, exponent = (mantissa + (fmpz(1) << (excess - 1))) >> excess, exponent + excess
    # Arb strips trailing zeros in linear time; mpmath takes quadratic time for it.
    mantissa, exponent = arb((mantissa, exponent)).man_exp()
    return libmp.from_man_exp(int(mantissa), int(exponent))


def to_float(ball: Ball) -> float | complex:
    if not ball.is_finite():
        return math.nan
    point = midpoint(ball)
    return complex(point) if isinstance(point, acb) else float(point)
