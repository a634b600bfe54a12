"""The order and rate of convergence, measured from the binary logarithms of errors or of steps."""

from __future__ import annotations

import itertools
import math
from collections.abc import Sequence
from dataclasses import dataclass

import numpy as np

_SUPERLINEAR = 1.12
_STEADY = 0.01


@dataclass(frozen=True)
class Convergence:
    order: float | None = None
    rate: float | None = None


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


def measure(errors: Sequence[float], steps: Sequence[float], floor: float, is_uneven: bool = False) -> Convergence:
    """What the errors show. The steps settle a rate first, since bisection's halve while its errors jump about.

    A method that `is_uneven`, as Brent's is, has an order only if its last steps agree on one.
    """
    clear_steps = above(steps, floor + 16)
    errors = above(errors, floor)
    drops = _drops(errors)
    if len(drops) < 2:
        return Convergence()
    step_drops, clear_drops = _drops(clear_steps), _drops(above(errors, floor + 16))
    if len(clear_steps) >= len(errors) - 4 - 24 / max(1e-9, step_drops[-1] if step_drops else 1) and _is_steady(
        step_drops[-4:]
    ):
        return _linear(clear_drops[-1] if _is_steady(clear_drops[-4:]) else step_drops[-1])
    if _is_superlinear(drops):
        last = [b / a for a, b in itertools.pairwise(drops[-4:]) if a > 0]
        return Convergence(last[-1]) if not is_uneven or (len(last) == 3 and _is_steady(last, 0.1)) else Convergence()
    if _is_steady(clear_drops[-3:], 0.05):
        return _linear(clear_drops[-1])
    return _fitted(errors)


def _is_steady(drops: Sequence[float], tolerance: float = _STEADY) -> bool:
    return len(drops) >= 2 and min(drops) > 0 and max(drops) - min(drops) <= tolerance * drops[-1]


def _is_superlinear(drops: Sequence[float]) -> bool:
    """Whether the last drops grow, and outdo any before: an error that oscillates has single deep drops too."""
    last = drops[-3:] if len(drops) > 4 else drops[-2:]
    grows = last[0] > 0 and all(b >= _SUPERLINEAR * a for a, b in itertools.pairwise(last))
    return grows and drops[-1] >= 5 and min(drops[-6:-2], default=1) > (0 if len(drops) > 20 else -math.inf)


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
