"""The default's strategies for equations."""

from __future__ import annotations

import contextlib
import functools
import itertools
import math
from collections.abc import Iterator
from typing import TYPE_CHECKING

import numpy as np

from symopt.arithmetic import Scalar, Vector
from symopt.methods import bracketing, diagnosis
from symopt.methods.scalings import cautious_steps, gauss_newton
from symopt.methods.status import Breakdown, Status

if TYPE_CHECKING:
    from symopt.methods.oracle import Oracle

_MAX_HALVINGS = 1200
_SEARCH_EXPONENTS = (*(k / 2 for k in range(-12, 41)), *range(21, 64), *range(64, 1000, 16))
_WANDERING_STEPS = 200
_RESTARTS, _RESTART_STEPS = 16, 50
_RESTART_UNKNOWNS = 1000
"""In all restarts together, so that a large system gets few or none."""
_BELOW_ONE = 6
"""The starts shrink until their entries are about 2⁻⁶."""
_FALL = 20
"""The bits that the residual must lose for a restart to be worth examining."""

_no_root = functools.partial(
    Breakdown,
    Status.STALLED,
    "no step was found from x = {x} that lowers the residual, yet it is not zero, so there may be no real solution",
    "Try another start, or a complex one.",
    diagnosis.why_no_descent,
)


def damped_newton(f: Oracle, x: Vector) -> Iterator[Vector]:
    """Newton's step, halved until the next correction with the same Jacobian is shorter.

    That is Deuflhard's test, which unlike one on ‖f‖ does not depend on the scale of any equation.
    """
    arithmetic = f.arithmetic
    while True:
        jacobian = f.jacobian(x)
        try:
            step = arithmetic.settle(-f.solve(jacobian, f(x)))
        except ZeroDivisionError:
            raise _no_root() from None
        length, direction = arithmetic.magnitude(step), step
        for halvings in range(_MAX_HALVINGS):
            if f.is_negligible(step, x):
                raise _no_root()
            y = arithmetic.settle(x + step)
            try:
                if arithmetic.magnitude(f.solve(jacobian, f(y))) < length + math.log2(1 - 0.5**halvings / 4):
                    break
            except ArithmeticError:
                pass
            step = step / 2
        else:
            raise _no_root()
        if f.is_recording:
            trials = [arithmetic.power_of_two(-count) for count in range(halvings + 1)]
            f.note(direction=direction, step_length=trials[-1], trials=trials)
        yield (x := y)


def residual_descent(f: Oracle, x: Vector) -> Iterator[Vector]:
    """A trust region on ‖f‖², with each equation in units of its gradient at the start."""
    arithmetic = f.arithmetic
    if arithmetic.is_complex:
        raise _no_root()
    jacobian = f.jacobian(x)
    sizes = (abs(jacobian) @ arithmetic.vector([arithmetic.number(1)] * len(x)) + abs(f(x))).tolist()
    weights = arithmetic.settle(arithmetic.vector([1 / size if size > 0 else arithmetic.number(1) for size in sizes]))
    rows = arithmetic.diagonal(weights, like=jacobian)

    def change(before: Vector, after: Vector) -> Scalar | None:
        try:
            return ((f(after) - f(before)) * weights) @ ((f(after) + f(before)) * weights)
        except ArithmeticError:
            return None

    try:
        yield from cautious_steps(f, x, gauss_newton(f, lambda y: (f(y) * weights, rows @ f.jacobian(y))), None, change)
    except Breakdown:
        raise _no_root() from None


def sign_search(f: Oracle, x: Vector) -> Iterator[Vector]:
    """Brent's method on the nearest sign change that is not a pole."""
    if not f.arithmetic.is_complex:
        for inner, outer in _sign_changes(f, x):
            points = _without_breakdown(bracketing.brent_iterates(f, inner, outer))
            if points and f.locator.limit_near(points[-1]):
                yield from (outer, *points)
                return
    raise _no_root()


def _sign_changes(f: Oracle, x: Vector) -> Iterator[tuple[Vector, Vector]]:
    """At growing distances on both sides of the start, and then of zero, which a far start's steps leap over."""
    arithmetic = f.arithmetic
    size = arithmetic.magnitude(x)
    for centre, unit in [(x, max(0.0, size)), *[(0 * x, 0.0)] * (size > -math.inf)]:
        inner = dict.fromkeys((1, -1), centre if bracketing.sign_at(f, centre) else x)
        last: dict[int, tuple[Vector, int | None]] = dict.fromkeys(inner, (x, 1))
        for exponent, side in itertools.product(_SEARCH_EXPONENTS, inner):
            offset = arithmetic.power_of_two(unit + math.floor(exponent)) * (side * (2 + (exponent % 1 > 0))) / 2
            sign = bracketing.sign_at(f, y := arithmetic.settle(centre + offset))
            (before, sign_before), last[side] = last[side], (y, sign)
            if (sign is None) != (sign_before is None):
                ends = (inner[side], y) if sign is None else (y, before)
                yield from filter(None, [bracketing.bracket_towards(f, *ends)])
            # Of a row of zeros, which is most likely underflow, only the first is looked at.
            if (sign or (sign == 0 and sign_before != 0)) and sign != bracketing.sign_at(f, inner[side]):
                yield inner[side], y
            inner[side] = y if sign else inner[side]


def _without_breakdown(iterates: Iterator[Vector], most: int = _MAX_HALVINGS) -> list[Vector]:
    points: list[Vector] = []
    with contextlib.suppress(Breakdown):
        points += itertools.islice(iterates, most)
    return points


def wandering_newton(f: Oracle, x: Vector) -> Iterator[Vector]:
    """Full Newton steps from a point a little aside: they can climb out of a hollow of ‖f‖ that holds no root."""
    arithmetic = f.arithmetic
    offsets = np.random.default_rng(0).integers(32, 128, len(x)).tolist()
    aside = arithmetic.vector([arithmetic.number(offset, 1024) for offset in offsets])
    step = aside * arithmetic.power_of_two(max(0.0, arithmetic.magnitude(x)))
    for _ in range(_WANDERING_STEPS):
        while not f.is_defined(y := arithmetic.settle(x + step)):
            if f.is_negligible(step := step / 2, x):
                raise _no_root()
        yield (x := y)
        try:
            step = arithmetic.settle(-f.solve(f.jacobian(x), f(x)))
        except ZeroDivisionError:
            break
    raise _no_root()


def restarts(f: Oracle, x: Vector) -> Iterator[Vector]:
    """The first two strategies from other points, ever nearer the origin and then scattered at the size of 1."""
    arithmetic, random = f.arithmetic, np.random.default_rng(0)
    size = max(0.0, arithmetic.magnitude(x) - math.log2(len(x)) / 2)
    for count in range(1, 1 + min(_RESTARTS, _RESTART_UNKNOWNS // len(x))):
        scatter = arithmetic.vector([arithmetic.number(k, 256) for k in random.integers(-256, 256, len(x)).tolist()])
        shrunk = x * arithmetic.power_of_two(-count * (size + _BELOW_ONE) / (_RESTARTS / 2))
        start = arithmetic.settle(shrunk if 2 * count <= _RESTARTS else scatter * (1 + count % 4))
        for strategy in (damped_newton, residual_descent) if f.is_defined(start) else ():
            points = _without_breakdown(strategy(f, start), _RESTART_STEPS)
            has_fallen = points and arithmetic.magnitude(f(points[-1])) < arithmetic.magnitude(f(start)) - _FALL
            if has_fallen and f.locator.limit_near(points[-1]):
                yield from (start, *points)
                return
    raise _no_root()
