"""Whether complex balls avoid an operation's branch cuts, across which Arb encloses the values on both sides."""

from __future__ import annotations

import math

from flint import acb

from symopt.algebra.functions import FUNCTIONS
from symopt.arithmetic.balls import Ball, is_whole

_LAMBERT_CUT_ENDS = -0.3678  # just right of −1/e


def is_off_the_cuts(name: str, *arguments: Ball) -> bool:
    first, last = acb(arguments[0]), acb(arguments[-1])
    if name == "power":
        return is_whole(last) or first.is_exact() or _avoids(first, 0.0, math.inf)
    if name in ("besselj", "besseli", "polygamma") and is_whole(first):
        return name != "polygamma" or first.real >= 0
    if name in ("atan", "asinh"):
        return _avoids(first * acb(0, 1), -1.0, 1.0)
    if name == "LambertW":
        return _avoids(first, _LAMBERT_CUT_ENDS if len(arguments) == 1 else 0.0, math.inf)
    uncut = FUNCTIONS[name].uncut if name in FUNCTIONS else (0.0, math.inf) if name == "sqrt" else None
    return uncut is not None and _avoids(last, *uncut)


def _avoids(ball: Ball, low: float, high: float) -> bool:
    return not ball.imag.contains(0) or bool(ball.real > low and ball.real < high)
