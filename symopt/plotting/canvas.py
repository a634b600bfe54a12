"""What all pictures share: the Axes, the colours, and text that stays text."""

from __future__ import annotations

import re
from collections.abc import Sequence
from typing import Any

import numpy as np
from matplotlib import patheffects
from matplotlib.axes import Axes
from matplotlib.axis import Axis
from matplotlib.ticker import AutoLocator, MaxNLocator, ScalarFormatter
from matplotlib.transforms import ScaledTranslation

from symopt.arithmetic import Vector
from symopt.document import Math, Tex, related
from symopt.errors import SymoptError, described
from symopt.plotting.saving import FIGURE_SIZE
from symopt.plotting.typesetting import typeset
from symopt.problems import Problem, Task, writing
from symopt.rendering import plain
from symopt.rendering.text_notation import printable

# Okabe and Ito's colours, which readers with any common colour blindness can tell apart.
COLOURS = ("#0072B2", "#D55E00", "#009E73", "#E69F00", "#CC79A7", "#56B4E9", "#F0E442")
BLUE, RED, GREEN, ORANGE = COLOURS[:4]
INK, GREY = "#222222", "#888888"
HALO = [patheffects.withStroke(linewidth=2.5, foreground="white")]
_LINE_COLOURS = (*COLOURS[:6], INK)  # yellow lines vanish on white
_MARKERS = "osD^PX*<"
_LONGEST_TEXT = 52
_MOST_NUMBERED = 10
_UP_AND_RIGHT = np.array([0.7, 0.7])
_BARE: dict[str, Any] = {"fontsize": "small", "frameon": False, "borderaxespad": 0}


def axes(ax: Axes | None) -> Axes:
    """The caller's Axes, or those of a new pyplot figure, which Jupyter shows by itself."""
    if ax is None:
        from matplotlib import pyplot

        return pyplot.subplots(figsize=FIGURE_SIZE, layout="constrained")[1]
    if not isinstance(ax, Axes):
        raise SymoptError(f"ax must be one matplotlib Axes, not {described(ax)}.")
    return ax


def choose(kind: str | None, kinds: Sequence[str], default: str) -> str:
    if isinstance(kind, Axes):
        raise SymoptError("Pass the Axes by keyword: plot(ax=ax).")
    if kind is not None and kind not in kinds:
        raise SymoptError(f"There is no plot of the kind {kind!r}. The kinds are: {', '.join(kinds)}.")
    return kind or default


def style(index: int) -> dict[str, Any]:
    """A colour and a marker, so that lines differ in print too."""
    return {"color": _LINE_COLOURS[index % len(_LINE_COLOURS)], "marker": _MARKERS[index % len(_MARKERS)]}


def literal(text: str) -> str:
    """A user's text, safe from mathtext and from the legend's rule that hides what starts with an underscore."""
    text = printable(text if len(text) <= _LONGEST_TEXT else text[: _LONGEST_TEXT - 1] + "…")
    return " " * text.startswith("_") + text.replace("$", r"\$")


def name(variable: Math) -> str:
    return literal(plain(variable))


def plane_names(variables: Sequence[Math]) -> tuple[str, str]:
    """The axes of two real variables or of a complex one."""
    names = list(map(name, variables))
    return (f"Re {names[0]}", f"Im {names[0]}") if len(names) == 1 else (names[0], names[1])


def formula(math: Math, *, is_title: bool = False) -> str:
    """Typeset where that can be done, and else as text."""
    return typeset(math, is_title=is_title) or literal(plain(math))


def subject(problem: Problem) -> str:
    """The problem as a title; nothing if it is too long for one."""
    if not writing.is_brief(problem):
        return ""
    formulas: list[Math] = list(problem.formulas)
    if problem.task is Task.SOLVE:
        formulas = [related(left, 0) for left in formulas]
    elif problem.is_map:
        formulas = list(map(related, problem.variables, formulas))
    elif problem.is_maximized:
        formulas = [-problem.formulas[0]]
    places = [f"#{k + 1}" for k in range(len(formulas))]
    whole = Tex(r",\quad ".join(places), ",  ".join(places), tuple(formulas))
    text = typeset(whole, is_title=True) or literal(plain(whole)) * (len(plain(whole)) <= _LONGEST_TEXT)
    frame = (
        "residuals {}" if problem.has_residuals else "maximize {}; f is its negative" if problem.is_maximized else "{}"
    )
    return text and frame.format(text)


def finish(ax: Axes, names: tuple[str, str], *title: str) -> Axes:
    """Name the axes, set the title's lines, and add a legend if there is none."""
    ax.set_xlabel(names[0])
    ax.set_ylabel(names[1])
    ax.set_title("\n".join(filter(None, title)), fontsize="medium")
    for axis in (ax.xaxis, ax.yaxis):
        _write_ticks_in_full(axis)
    labels = ax.get_legend_handles_labels()[1]
    if ax.get_legend() is not None or not labels:
        return ax
    if ax.child_axes:
        # Contours leave no empty corner, and their scale is on the right.
        legend_below(ax)
    elif ax.get_aspect() != "auto":
        legend_beside(ax)
    else:
        ax.legend(loc="best", fontsize="small", framealpha=0.9)
    return ax


def legend_below(ax: Axes) -> None:
    longest = max(len(re.sub(r"\\[a-z]+|[${}^_]", "", label)) for label in ax.get_legend_handles_labels()[1])
    below = ax.transAxes + ScaledTranslation(0, -0.5, ax.figure.dpi_scale_trans)
    columns = max(1, min(4, 76 // (6 + longest)))
    ax.legend(loc="upper center", bbox_to_anchor=(0.5, 0), bbox_transform=below, ncols=columns, **_BARE)


def legend_beside(ax: Axes, **options: object) -> None:
    ax.legend(loc="upper left", bbox_to_anchor=(1.02, 1), **(_BARE | options))


def _write_ticks_in_full(axis: Axis) -> None:
    """An offset in a corner is easily missed, so it is kept for views that are very narrow."""
    formatter, (low, high) = axis.get_major_formatter(), axis.get_view_interval()
    if isinstance(formatter, ScalarFormatter) and abs(high - low) > 1e-5 * abs(high):
        formatter.set_useOffset(False)
    if type(axis.get_major_locator()) is AutoLocator:
        axis.set_major_locator(MaxNLocator(6, steps=[1, 2, 2.5, 5, 10]))


def view(ax: Axes) -> Vector:
    """The lower left and the upper right corner."""
    return np.array([ax.get_xlim(), ax.get_ylim()]).T


def arrow(ax: Axes, tail: Vector, tip: Vector, colour: str, width: float, zorder: float) -> None:
    look = {"arrowstyle": "-|>", "color": colour, "linewidth": width, "shrinkA": 0, "shrinkB": 0}
    ax.annotate("", tuple(tip), tuple(tail), arrowprops=look, zorder=zorder, annotation_clip=False)


def write_beside(ax: Axes, text: str, point: Vector, offset: Vector, colour: str = INK) -> None:
    """The offset is in printer's points."""
    note = ax.annotate(text, tuple(point), tuple(offset), textcoords="offset points", ha="center", va="center")
    note.set(color=colour, path_effects=HALO, zorder=6)


def number(ax: Axes, points: Vector, is_path: bool = False) -> None:
    """Write their steps beside the first points that are in view and clear of each other. Set the limits first."""
    low, high = view(ax)
    points = points[: _MOST_NUMBERED + 1]
    with np.errstate(over="ignore"):
        places = np.clip((points - low) / (high - low), -1e6, 1e6)
    taken: list[Vector] = []
    for step, place in enumerate(places[:_MOST_NUMBERED]):
        if ((place >= 0) & (place <= 1)).all() and all(np.abs(place - other).max() > 0.05 for other in taken):
            write_beside(ax, str(step), points[step], 11 * (_outward(places, step) if is_path else _UP_AND_RIGHT))
            taken.append(place)


def _outward(places: Vector, step: int) -> Vector:
    """The direction away from the lines that meet at a corner of a path."""
    arms = [places[step] - other for other in places[max(0, step - 1) : step + 2]]
    way = sum((arm / np.hypot(*arm) for arm in arms if arm.any()), 0.1 * _UP_AND_RIGHT)
    return way / np.hypot(*way) if np.hypot(*way) > 0.4 else _UP_AND_RIGHT


def mark_limit(ax: Axes, point: Sequence[float] | Vector, label: str | None) -> None:
    ax.plot(
        *point, "*", markersize=13, color=COLOURS[6], markeredgecolor=INK, markeredgewidth=0.8, zorder=5, label=label
    )
