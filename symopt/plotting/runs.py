"""Chooses and titles the picture of a run or of a comparison."""

from __future__ import annotations

import math
from typing import TYPE_CHECKING

import numpy as np
from matplotlib.axes import Axes

from symopt.document import counted
from symopt.errors import SymoptError
from symopt.methods import Formula, Status, has_map
from symopt.plotting import canvas, graphs, planes
from symopt.plotting.accuracy import History, Measured, draw_digits, draw_errors
from symopt.plotting.tracks import Track, fits_floats
from symopt.solving import Run

if TYPE_CHECKING:
    from symopt.studies.comparison import Comparison

_BY_STEP = {"errors": draw_errors, "digits": draw_digits}


def plot_run(run: Run, kind: str | None = None, ax: Axes | None = None) -> Axes:
    """A run's `path`, `errors`, `digits` or `cobweb`. By default the path if it lies in a plane, else the errors."""
    chosen = chosen_kind(run, kind)
    method, subject = canvas.literal(repr(run.method)), canvas.subject(run.problem)
    if chosen in _BY_STEP:
        history = History.of_run(run, method)
        ax = canvas.axes(ax)
        return canvas.finish(ax, _BY_STEP[chosen](ax, [history]), subject, ending(run))
    track = track_of(run)
    ax = canvas.axes(ax)
    names = draw_path(ax, run, chosen, track)
    return canvas.finish(ax, names, subject, f"{method}: {ending(run)}{_out_of_view(ax, [track])}")


def chosen_kind(run: Run, kind: str | None) -> str:
    chosen = canvas.choose(kind, ("path", *_BY_STEP, "cobweb"), _default_kind(run))
    if not run.has_history:
        raise SymoptError("A picture of a run needs its iterates. Run again without history=False.")
    if chosen == "cobweb":
        _map_of(run)
    return chosen


def draw_path(ax: Axes, run: Run, kind: str, track: Track) -> tuple[str, str]:
    """The track as a `path` or a `cobweb`. Returns axis names."""
    if kind == "cobweb":
        return graphs.draw_cobweb(ax, run, _map_of(run), track)
    if _dimension(run) == 1:
        return graphs.draw_on_graph(ax, run, track)
    return planes.draw_in_plane(ax, run.problem, {"iterates": track})


def plot_comparison(comparison: Comparison, kind: str | None = None, ax: Axes | None = None) -> Axes:
    """Every run's `errors`, `digits` or, in a plane, `path`."""
    chosen, runs = canvas.choose(kind, (*_BY_STEP, "path"), "errors"), comparison.made
    if not runs:
        raise SymoptError("No method could be run, so there is nothing to draw.")
    left_out = [label for label in comparison.labels if label not in runs]
    note = f"not run: {canvas.literal(', '.join(left_out))}" if left_out else ""
    subject = canvas.subject(comparison.problem)
    if chosen in _BY_STEP:
        histories = [History.of_run(run, canvas.literal(label)) for label, run in runs.items()]
        ax = canvas.axes(ax)
        names = _BY_STEP[chosen](ax, histories)
        canvas.legend_below(ax)
        return canvas.finish(ax, names, subject, note)
    if any(_dimension(run) != 2 for run in runs.values()):
        raise SymoptError('Paths are compared in two real variables or a complex one. Use "errors" or "digits".')
    tracks = {canvas.literal(label) + f" ({ending(run)})": track_of(run) for label, run in runs.items()}
    ax = canvas.axes(ax)
    names = planes.draw_in_plane(ax, comparison.problem, tracks)
    return canvas.finish(ax, names, subject, (note + _out_of_view(ax, list(tracks.values()))).removeprefix("; "))


def plot_accuracy(
    result: Measured,
    kind: str | None = None,
    ax: Axes | None = None,
    *,
    label: str = "",
    rate: float | None = None,
    log2_floor: float = -math.inf,
) -> Axes:
    """The `errors` or `digits` of any result that has them, beside a predicted `rate`.

    Errors below 2^`log2_floor` are rounding noise.
    """
    chosen = canvas.choose(kind, tuple(_BY_STEP), "errors")
    history = History.of_result(result, canvas.literal(label), rate, log2_floor)
    ax = canvas.axes(ax)
    if np.isnan(history.logarithms).all():
        ax.set(xlim=(0, max(1, len(history.logarithms) - 1)), yticks=[])
        return canvas.finish(ax, ("step", chosen), history.label, "no limit was found to measure errors from")
    return canvas.finish(ax, _BY_STEP[chosen](ax, [history]))


def _default_kind(run: Run) -> str:
    if _dimension(run) > 2 or not fits_floats(run):
        return "errors"
    return "cobweb" if _dimension(run) == 1 and run.method.sketch == "cobweb" else "path"


def _dimension(run: Run) -> int:
    return len(run.problem.variables) * (2 if run.arithmetic.is_complex else 1)


def track_of(run: Run) -> Track:
    if _dimension(run) > 2:
        raise SymoptError('A path is drawn in one or two real variables, or a complex one. Use "errors" or "digits".')
    if not fits_floats(run):
        raise SymoptError(
            'This run\'s numbers are too large or too small for a picture\'s axes. Use "errors" or "digits".'
        )
    return Track.of(run)


def _map_of(run: Run) -> Formula:
    method = run.method
    if _dimension(run) != 1:
        raise SymoptError('A cobweb is drawn in one real variable. Use "path" or "errors".')
    if not has_map(method) or method.memory:
        raise SymoptError(
            f"A cobweb needs the next iterate to be a formula in the last one, and for {method.name} it is not. "
            'Name a method such as newton, or use "path".'
        )
    return method


def ending(run: Run) -> str:
    steps = counted(run.steps, "step")
    if run.status is not Status.CONVERGED:
        return f"{run.status} after {steps}"
    return f"converged in {steps}" if run.success else f"converged to a {run.kind} in {steps}"


def _out_of_view(ax: Axes, tracks: list[Track]) -> str:
    low, high = canvas.view(ax)[:, : tracks[0].points.shape[1]]
    count = sum(track.outside(low, high) for track in tracks)
    return f"; {counted(count, 'iterate')} out of view" if count else ""
