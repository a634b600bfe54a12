"""Methods that keep a sign change between two points."""

from __future__ import annotations

import functools
from collections.abc import Callable, Iterator
from typing import TYPE_CHECKING

from symopt.arithmetic import Arithmetic, Scalar, Vector
from symopt.arithmetic.decimals import brief
from symopt.errors import SymoptError
from symopt.methods.base import Method
from symopt.methods.status import Breakdown, Status

if TYPE_CHECKING:
    from symopt.methods.oracle import Oracle


def sign(value: Scalar) -> int:
    return 1 if value > 0 else -1 if value < 0 else 0


def brent(function: Callable[[Scalar], Scalar], a: Scalar, b: Scalar, arithmetic: Arithmetic) -> Iterator[Scalar]:
    """The points that Brent's method tries, and last the best one. It ends when the bracket can shrink no further."""
    resolution = (
        0 if arithmetic.is_exact else arithmetic.power_of_two(-arithmetic.bits - (16 if arithmetic.digits else 0))
    )
    # b is the best point, a the one before it, and the sign changes between b and c.
    fa, fb = function(a), function(b)
    c, fc = a, fa
    step = older_step = b - a
    while True:
        if abs(fc) < abs(fb):
            (a, fa), (b, fb), (c, fc) = (b, fb), (c, fc), (b, fb)
        half, least = (c - b) / 2, 2 * resolution * abs(b)
        if sign(fb) == 0 or not abs(half) > least or b + half == b:
            yield b
            return
        trial = _interpolated(a, b, c, fa, fb, fc) if abs(older_step) > least and abs(fa) > abs(fb) else None
        if (
            trial is not None
            and sign(trial) == sign(half)
            and 2 * abs(trial) < min(3 * abs(half) - least, abs(older_step))
        ):
            older_step, step = step, trial
        else:
            older_step = step = half
        a, fa = b, fb
        b = arithmetic.settle(b + (step if abs(step) > least else least * sign(half)))
        fb = function(b)
        yield b
        if sign(fb) == sign(fc):
            c, fc = a, fa
            older_step = step = b - a


def _interpolated(a: Scalar, b: Scalar, c: Scalar, fa: Scalar, fb: Scalar, fc: Scalar) -> Scalar:
    """The step from b to the zero of x as a quadratic in f, or of the secant where only two values differ."""
    weight_a = fb / (fa - fb)
    if sign(a - c) == 0 or sign(fa - fc) == 0:
        return (b - a) * weight_a
    return (a - b) * weight_a * (fc / (fa - fc)) + (c - b) * (fb / (fc - fb)) * (fa / (fc - fa))


class _Bracketing(Method):
    one_variable = is_real_only = True
    starts = (2,)
    cost = "f"

    def _signs(self, f: Oracle, a: Vector, b: Vector) -> tuple[int, int]:
        ends = " and ".join(brief(f.arithmetic.export_vector(end)) for end in (a, b))
        try:
            signs = sign(f(a)[0]), sign(f(b)[0])
        except Breakdown:
            raise SymoptError(
                f"{self.name} needs values at both ends of the bracket, {ends}, but one is undefined."
            ) from None
        if signs[0] * signs[1] > 0:
            function = "f'" if f.model.task.has_objective else "f"
            raise SymoptError(f"{self.name} needs a sign change, but {function} has the same sign at {ends}.")
        return signs


_no_root_in_bracket = functools.partial(
    Breakdown,
    Status.SINGULAR,
    "the sign changes at x = {x}, but the values do not tend to zero there: this is a pole or a jump, not a root",
    "Choose another bracket.",
)


class Bisection(_Bracketing):
    """Halves a bracket `x0=(a, b)`. The iterates are the midpoints."""

    name, order = "bisection", 1

    def first_iterate(self, f: Oracle, *starts: Vector) -> Vector:
        a, b = starts
        sign_a, sign_b = self._signs(f, a, b)
        return a if sign_a == 0 else b if sign_b == 0 else f.arithmetic.settle(a / 2 + b / 2)

    def iterates(self, f: Oracle, x: Vector, /, *starts: Vector) -> Iterator[Vector]:
        a, b = starts
        sign_a = sign(f(a)[0])
        while sign_x := sign(f(x)[0]):
            a, b = (x, b) if sign_x == sign_a else (a, x)
            previous, x = x, f.arithmetic.settle(a / 2 + b / 2)
            if f.is_negligible(x - previous, x):
                raise _no_root_in_bracket()
            yield x


class Brent(_Bracketing):
    """Inverse quadratic interpolation in a bracket `x0=(a, b)`, with bisection where that is slow."""

    name = "brent"

    def first_iterate(self, f: Oracle, *starts: Vector) -> Vector:
        return starts[1] if self._signs(f, *starts)[1] == 0 else starts[0]

    def iterates(self, f: Oracle, x: Vector, /, *starts: Vector) -> Iterator[Vector]:
        if sign(f(x)[0]):
            yield starts[1]
            yield from brent_iterates(f, *starts)


def brent_iterates(f: Oracle, a: Vector, b: Vector) -> Iterator[Vector]:
    points = [a, b]

    def at(t: Scalar) -> Vector:
        """The same array for the same number, by which the oracle knows a point again."""
        for point in points:
            if point[0] is t or point[0] == t:
                return point
        points[:] = [*points[-3:], f.arithmetic.vector([t])]
        return points[-1]

    yield from map(at, brent(lambda t: f(at(t))[0], a[0], b[0], f.arithmetic))
    raise _no_root_in_bracket()
