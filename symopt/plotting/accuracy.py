"""Errors and correct digits by step. Errors are drawn as their exponents, which no float range limits."""

from __future__ import annotations

import math
from collections.abc import Iterable, Sequence
from dataclasses import dataclass
from typing import Any, Protocol

import numpy as np
from matplotlib.axes import Axes
from matplotlib.ticker import FuncFormatter, MaxNLocator

from symopt.arithmetic import Vector, balls
from symopt.plotting import canvas
from symopt.solving import Run
from symopt.theory.convergence import Prediction, predicted

_LOG10_OF_2 = math.log10(2)
_MOST_MARKERS = 100
_PREDICTED: dict[str, Any] = {"linewidth": 7, "alpha": 0.22, "solid_capstyle": "round", "zorder": 1}


class Measured(Protocol):
    @property
    def errors(self) -> Iterable[object]: ...
    @property
    def correct_digits(self) -> object: ...


@dataclass(frozen=True)
class History:
    """A result's accuracy by step, in decimal logarithms. Without a limit, step lengths stand in for the errors."""

    label: str
    logarithms: Vector
    digits: Vector | None
    """`None` if there is no limit."""
    prediction: Prediction | None = None
    floor: float = -math.inf
    scale: float | None = None
    """The size of the limit, which digits are counted from."""

    @staticmethod
    def of_run(run: Run, label: str) -> History:
        accuracy = run.accuracy
        if accuracy.limit is None or accuracy.log2_errors is None:
            return History(label, _LOG10_OF_2 * np.array([math.nan, *accuracy.log2_steps]), None)
        errors, digits = _LOG10_OF_2 * np.array(accuracy.log2_errors), np.array(run.correct_digits, float)
        floor, scale = _LOG10_OF_2 * accuracy.floor, _LOG10_OF_2 * accuracy.limit.scale
        return History(label, errors, digits, predicted(run), floor, scale)

    @staticmethod
    def of_result(result: Measured, label: str, rate: float | None, log2_floor: float) -> History:
        with balls.precision(64):
            logarithms = np.array([math.nan if e is None else balls.log2(balls.to_ball(e)) for e in result.errors])
        prediction = Prediction(1, rate) if rate is not None and 0 < rate < 1 else None
        digits = np.array(result.correct_digits, float)
        return History(label, _LOG10_OF_2 * logarithms, digits, prediction, _LOG10_OF_2 * log2_floor)

    def expected(self) -> Vector:
        """The predicted law, followed back from the last error that is clear of rounding. NaN where it says nothing."""
        errors, law = self.logarithms, self.prediction
        line = np.full(len(errors), math.nan)
        last = int(np.cumprod(errors > self.floor + 1).sum()) - 1
        if law is None or last < 1 or not 1 <= law.order < math.inf or (law.order == 1 and not law.constant):
            return line
        constant = math.log10(abs(law.constant)) if law.constant else errors[last] - law.order * errors[last - 1]
        line[last] = errors[last]
        for step in range(last - 1, -1, -1):
            earlier = (line[step + 1] - constant) / law.order
            if law.order > 1 and earlier < line[step + 1] + 0.2:
                break
            line[step] = earlier
        return line

    @property
    def law(self) -> str:
        law = self.prediction
        if law is None:
            return ""
        if law.order != 1 or not law.constant:
            return f"order {law.order:.4g}"
        # A rate close to 1 needs more places, or it would read as no progress at all.
        rate = abs(law.constant)
        return f"rate {rate:.{3 + max(0, int(-math.log10(abs(1 - rate) or 1)))}g}"


def draw_errors(ax: Axes, histories: Sequence[History]) -> tuple[str, str]:
    """Returns axis names."""
    with_limit = [history for history in histories if history.digits is not None]
    low, high = _range([history.logarithms for history in with_limit or histories])
    if with_limit and len(with_limit) < len(histories):
        # A run that flies off may leave at the top, rather than flatten the others.
        first, last = _range([history.logarithms for history in histories])
        low, high = min(low, first), max(high, min(last, high + (high - low) / 3 + 2))
    pad = max(0.06 * (high - low), 0.1)
    has_zero = any(np.isneginf(history.logarithms).any() for history in histories)
    bottom = low - pad * (2 if has_zero else 1)
    ax.set_ylim(bottom, high + pad)
    for index, history in enumerate(histories):
        is_stand_in = history.digits is None
        _draw(ax, histories, index, np.minimum(history.logarithms, high + 1e4 * pad), history.expected(), is_stand_in)
        _mark_edge(ax, index, np.isneginf(history.logarithms), bottom, "v")
    if has_zero:
        ax.plot([], [], "v", color=canvas.GREY, markerfacecolor="white", label="zero, or too small to measure")
    floors = [history.floor for history in with_limit if history.floor > -math.inf]
    if floors and min(floors) > bottom:
        ax.axhspan(bottom, min(floors), color=canvas.GREY, alpha=0.15, linewidth=0, label="rounding floor")
    ax.yaxis.set_major_locator(MaxNLocator(7, integer=True, steps=[1, 2, 5, 10]))
    ax.yaxis.set_major_formatter(FuncFormatter(lambda exponent, _: _power_of_ten(exponent)))
    _count_steps(ax, histories)
    return "step", "error" if with_limit else "step length (no limit was found)"


def _power_of_ten(exponent: float) -> str:
    whole = math.floor(exponent + 1e-9)
    factor = "" if exponent - whole < 1e-9 else rf"{10 ** (exponent - whole):.3g}\times"
    return f"${factor}10^{{{whole if abs(whole) < 10**9 else format(whole, '.3g')}}}$"


def draw_digits(ax: Axes, histories: Sequence[History]) -> tuple[str, str]:
    """Returns axis names."""
    counts = [history.digits for history in histories if history.digits is not None]
    most = max(1.0, _range(counts)[1])
    is_exact = any(np.isposinf(digits).any() for digits in counts)
    top = most * (1.15 if is_exact else 1.06)
    ax.set_ylim(-0.03 * most, top)
    for index, history in enumerate(histories):
        if history.digits is None:
            ax.plot([], [], linestyle="none", label=f"{history.label}: no limit, so no correct digits")
            continue
        # A count is rounded down, and so lies half a digit below the smooth law on average.
        expected = (math.nan if history.scale is None else history.scale) - history.expected() - 0.5
        _draw(ax, histories, index, history.digits, expected, is_stand_in=False)
        _mark_edge(ax, index, np.isposinf(history.digits), top, "^")
    if is_exact:
        ax.plot([], [], "^", color=canvas.GREY, markerfacecolor="white", label="exactly the limit")
    ax.yaxis.set_major_locator(MaxNLocator(7, integer=True, steps=[1, 2, 5, 10]))
    _count_steps(ax, histories)
    return "step", "correct digits"


def _range(arrays: Sequence[Vector]) -> tuple[float, float]:
    values = np.concatenate([[], *arrays])
    values = values[np.isfinite(values)]
    return (float(values.min()), float(values.max())) if len(values) else (-1.0, 1.0)


def _draw(
    ax: Axes, histories: Sequence[History], index: int, values: Vector, expected: Vector, is_stand_in: bool
) -> None:
    history, style, steps = histories[index], canvas.style(index), np.arange(len(values))
    has_law, is_alone = np.isfinite(expected).sum() > 1, len(histories) == 1
    note = " (step length; no limit)" if is_stand_in else f" (predicted {history.law})" * bool(has_law)
    longest = max(len(other.logarithms) for other in histories)
    ax.plot(
        steps,
        np.where(np.isfinite(values), values, math.nan),
        linestyle="--" if is_stand_in else "-",
        linewidth=1.4,
        markersize=4.5,
        markevery=1 if len(values) <= _MOST_MARKERS else max(1, longest // 20),
        label=history.label + note * (not is_alone),
        **style,
    )
    if has_law:
        label = f"predicted {history.law}" if is_alone else None
        ax.plot(steps, expected, color=style["color"], label=label, **_PREDICTED)


def _mark_edge(ax: Axes, index: int, is_off_scale: Vector, level: float, marker: str) -> None:
    if len(steps := np.flatnonzero(is_off_scale)):
        colour = canvas.style(index)["color"]
        ax.plot(
            steps, np.full(len(steps), level), marker, color=colour, markerfacecolor="white", clip_on=False, zorder=4
        )


def _count_steps(ax: Axes, histories: Sequence[History]) -> None:
    last = max(1, *(len(history.logarithms) - 1 for history in histories))
    ax.set_xlim(-0.03 * last, 1.03 * last)
    ax.xaxis.set_major_locator(MaxNLocator(integer=True, steps=[1, 2, 5, 10]))
    ax.grid(alpha=0.25)
