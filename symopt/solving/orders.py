"""The order and rate of convergence, measured from the binary logarithms of errors or of steps."""

from __future__ import annotations

import itertools
import math
from collections.abc import Sequence
from dataclasses import dataclass

import numpy as np

_SUPERLINEAR = 1.12
"""Drops that grow by less than this factor a step may be those of a linear run's first steps."""
_STEADY = 0.01
_QUICKER = 1.05
"""A linear run's gains level off, so two rises in a row by more than this factor leave its rate unknown."""
_LEAST_SLOWING = 0.1
"""A run whose drops shrink like a lower power of the error than this is taken to be settling on a rate."""
_FLOOR_MARGIN = 16
"""Within 2¹⁶ of the floor, rounding shows in the third digit of a rate."""
_LAST_STEPS = (4, 24)
"""The steps reach the floor before the errors do: by up to 4 steps, and as many as it takes to gain 24 bits."""


@dataclass(frozen=True)
class Convergence:
    order: float | None = None
    rate: float | None = None
    power: float | None = None
    """Where the convergence is sublinear, the p with which the error falls like k⁻ᵖ."""


def above(logarithms: Sequence[float], floor: float) -> list[float]:
    """The values before the first one that is at the rounding floor."""
    return list(itertools.takewhile(lambda value: value > floor, logarithms))


def local_orders(logarithms: Sequence[float]) -> list[float | None]:
    """log(eₖ/eₖ₋₁) / log(eₖ₋₁/eₖ₋₂) for each k, where both ratios show a decrease."""
    drops = _drops(logarithms)
    orders = [b / a if a > 1e-9 and b > 1e-9 else None for a, b in itertools.pairwise(drops)]
    return [None, None, *orders][: len(logarithms)]


def _drops(logarithms: Sequence[float]) -> list[float]:
    return [a - b for a, b in itertools.pairwise(logarithms)]


def measure(
    errors: Sequence[float], steps: Sequence[float], floor: float, is_uneven: bool = False, is_singular: bool = False
) -> Convergence:
    """What the errors show. The steps settle a rate first, since bisection's halve while its errors jump about.

    A method that `is_uneven`, as Brent's is, has an order only if its last steps agree on one.
    """
    clear_steps, errors = above(steps, floor + _FLOOR_MARGIN), above(errors, floor)
    drops, clear_errors = _drops(errors), above(errors, floor + _FLOOR_MARGIN)
    if len(drops) < 2:
        return Convergence()
    if (slowing := _slowing(clear_errors, is_singular)) is not None:
        return slowing
    step_drops, clear_drops = _drops(clear_steps), _drops(clear_errors)
    if (
        _is_steady(step_drops[-4:])
        and len(errors) - len(clear_steps) <= _LAST_STEPS[0] + _LAST_STEPS[1] / step_drops[-1]
    ):
        return _linear(clear_drops[-1] if _is_steady(clear_drops[-4:]) else step_drops[-1])
    if _is_superlinear(drops):
        last = [b / a for a, b in itertools.pairwise(drops[-4:]) if a > 0]
        return Convergence(last[-1]) if not is_uneven or (len(last) == 3 and _is_steady(last, 0.1)) else Convergence()
    if _is_quickening(clear_errors):
        return Convergence()
    if _is_steady(clear_drops[-3:], 0.05):
        return _linear(clear_drops[-1])
    return _fitted(errors)


def _slowing(errors: Sequence[float], is_singular: bool) -> Convergence | None:
    """Where each drop is a power q of the error, the error falls like k^(−1/q), and no rate below 1 is approached.

    That is called sublinear if it holds while the error falls fourfold, or at a singular solution. A run that slows
    down in that way on less evidence has no order.
    """
    # The stretches are even, since an error that alternates may fall unevenly within each pair of steps.
    stretch = len(errors) // 8 * 2
    if not stretch:
        return None
    marks = [errors[-1 - count * stretch] for count in (3, 2, 1, 0)]
    drops = _drops(marks)
    if not drops[0] > drops[1] > drops[2] > 0:
        return None
    # With eₖ⁻ᑫ rising by the same amount each step, q is the power at which both pairs of stretches agree.
    first, second = (_power_of_steady_gain(*pair) for pair in itertools.pairwise(drops))
    if min(first, second) < _LEAST_SLOWING or abs(first - second) > 0.2 * second:
        return None
    return Convergence(1.0, 1.0, 1 / second) if is_singular or errors[0] - errors[-1] >= 2 else Convergence()


def _power_of_steady_gain(earlier: float, later: float) -> float:
    """The q > 0 with 2^(q·earlier) − 1 = 2^(q·earlier)·(2^(q·later) − 1), by bisection."""
    low, high = 0.0, 64.0
    for _ in range(40):
        q = (low + high) / 2
        gains_more = math.expm1(min(700, q * later * math.log(2))) > -math.expm1(-q * earlier * math.log(2))
        low, high = (low, q) if gains_more else (q, high)
    return low


def _is_steady(drops: Sequence[float], tolerance: float = _STEADY) -> bool:
    return len(drops) >= 2 and min(drops) > 0 and max(drops) - min(drops) <= tolerance * drops[-1]


def _is_superlinear(drops: Sequence[float]) -> bool:
    """Whether the last drops grow, and outdo any before: an error that oscillates has single deep drops too."""
    last = drops[-3:] if len(drops) > 4 else drops[-2:]
    grows = last[0] > 0 and all(b >= _SUPERLINEAR * a for a, b in itertools.pairwise(last))
    return grows and drops[-1] >= 5 and min(drops[-6:-2], default=1) > (0 if len(drops) > 20 else -math.inf)


def _is_quickening(errors: Sequence[float]) -> bool:
    """Whether each later quarter of the run gains more than the one before, as a quasi-Newton method's do."""
    stretch = (len(errors) - 1) // 4
    gains = _drops([errors[-1 - count * stretch] for count in (3, 2, 1, 0)]) if stretch > 1 else []
    return bool(gains) and all(later > _QUICKER * earlier > 0 for earlier, later in itertools.pairwise(gains))


def _fitted(errors: Sequence[float]) -> Convergence:
    """A straight line through the later errors, if they follow one however unevenly."""
    later = np.array(errors[len(errors) // 3 :])
    if len(later) < 10:
        return Convergence()
    whole, first, second = (
        -np.polyfit(np.arange(len(part)), part, 1)[0] for part in (later, *np.array_split(later, 2))
    )
    return _linear(whole) if min(first, second) > 0 and max(first, second) < 1.5 * min(first, second) else Convergence()


def _linear(drop: float) -> Convergence:
    return Convergence(1.0, float(2.0**-drop))
