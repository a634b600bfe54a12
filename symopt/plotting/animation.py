"""A run step by step, on the ground of its still picture."""

from __future__ import annotations

from numbers import Integral

import numpy as np
from matplotlib.artist import Artist
from matplotlib.axes import Axes
from matplotlib.backends.backend_agg import FigureCanvasAgg
from matplotlib.figure import Figure
from PIL import Image

from symopt.arithmetic import Vector
from symopt.errors import SymoptError, described
from symopt.plotting import canvas, runs
from symopt.plotting.canvas import INK, ORANGE, RED
from symopt.plotting.player import Animation
from symopt.plotting.saving import FIGURE_SIZE
from symopt.plotting.step_models import Step, StepModels, Stroke, bracket
from symopt.plotting.tracks import Track, cobweb, drawable, interval
from symopt.solving import Run

_MOST_STEPS = 1000
_DOTS_PER_INCH = 110


def animate(run: Run, kind: str | None, steps: int) -> Animation:
    if isinstance(steps, bool) or not isinstance(steps, Integral) or not 1 <= steps <= _MOST_STEPS:
        given = steps if isinstance(steps, Integral) else described(steps)
        raise SymoptError(f"steps must be a whole number from 1 to {_MOST_STEPS:,}, not {given}.")
    figure = Figure(FIGURE_SIZE, _DOTS_PER_INCH, layout="constrained")
    screen, ax = FigureCanvasAgg(figure), figure.add_subplot()
    last = min(int(steps), run.steps)
    with np.errstate(all="ignore"):
        scenes = _scenes(run, runs.chosen_kind(run, kind), ax, last)
    captions = [f"step {k} of {run.steps:,}" for k in range(last + 1)]
    captions[-1] = runs.ending(run) if last == run.steps else f"{captions[-1]}; the rest is not shown"
    subject, method = canvas.subject(run.problem), canvas.literal(repr(run.method))
    titles = [f"{subject}\n{method}: {caption}".lstrip() for caption in captions]
    ax.set_title(titles[-1], fontsize="medium")
    for artist in (artist for scene in scenes for artist in scene):
        artist.set(animated=True, in_layout=False)
    # The ground is drawn once, with room for the title, and each frame only adds to it.
    ax.title.set_alpha(0)
    screen.draw()
    ax.title.set_alpha(1)
    ground, frames = screen.copy_from_bbox(figure.bbox), []
    for scene, title in zip(scenes, titles, strict=True):
        screen.restore_region(ground)
        ax.title.set_text(title)
        for artist in [*scene, ax.title]:
            ax.draw_artist(artist)
        frames.append(
            Image.fromarray(np.asarray(screen.buffer_rgba()))
            .convert("RGB")
            .quantize(method=Image.Quantize.MAXCOVERAGE, dither=Image.Dither.NONE)
        )
    return Animation(frames, captions)


def _scenes(run: Run, kind: str, ax: Axes, last: int) -> list[list[Artist]]:
    """Draw the ground, and return for each frame what it adds."""
    if kind in ("errors", "digits"):
        runs.plot_run(run, kind, ax)
        return [[ax.axvline(k, color=ORANGE, linewidth=2)] for k in range(last + 1)]
    track = runs.track_of(run)
    points = track.points[: last + 2]
    details = run.first_details(len(points) - 1)
    essential = np.vstack([track.essential, *(bracket(run, details[0]) if details else [])])
    names = runs.draw_path(ax, run, kind, Track(points[:1], track.limit, essential))
    is_graph = kind == "path" and points.shape[1] == 1
    models = StepModels(run, *canvas.view(ax))
    if is_graph:
        marks = np.array(list(map(models.on_graph, points)))
        _make_room(ax, marks)
    else:
        marks = np.repeat(points, 2, axis=1) if kind == "cobweb" else points
    scenes = []
    for k in range(last + 1):
        scene: list[Artist] = []
        if k + 1 < len(points):
            step = Step(points[k - 1] if k else None, points[k], points[k + 1], details[k] if k < len(details) else {})
            if kind == "path" and not run.arithmetic.is_complex:
                strokes = models.in_one_variable(step) if is_graph else models.in_two_variables(step)
                scene += [_drawn(ax, stroke) for stroke in strokes]
            if not is_graph:
                scene.append(_line(ax, _way(marks[k : k + 2], kind), color=RED, linewidth=1.6, linestyle="--"))
            scene.append(_dots(ax, marks[k + 1 : k + 2], markersize=8, markerfacecolor="white", label="next iterate"))
        if not is_graph:
            scene.append(_line(ax, _way(marks[: k + 1], kind), color=RED, linewidth=1.3))
        scenes.append([*scene, _dots(ax, marks[:k], markersize=5), _dots(ax, marks[k : k + 1], markersize=8)])
    _label_once(ax)
    canvas.legend_below(ax)
    canvas.finish(ax, names)
    return scenes


def _make_room(ax: Axes, marks: Vector) -> None:
    """For the heights of the iterates within the graph's span."""
    low, high = canvas.view(ax)
    heights = marks[(low[0] <= marks[:, 0]) & (marks[:, 0] <= high[0]) & (np.abs(marks[:, 1]) < 1e300), 1]
    if ((heights < low[1]) | (heights > high[1])).any():
        ax.set_ylim(interval(np.append(heights, [low[1], high[1]]), 0.04))


def _way(marks: Vector, kind: str) -> Vector:
    return cobweb(marks[:, 0]) if kind == "cobweb" else marks


def _line(ax: Axes, points: Vector, **style: object) -> Artist:
    (line,) = ax.plot(*drawable(points, *canvas.view(ax)))
    line.set(**style)
    return line


def _dots(ax: Axes, points: Vector, **style: object) -> Artist:
    low, high = canvas.view(ax)
    return _line(
        ax, points[((low <= points) & (points <= high)).all(axis=1)], marker="o", linestyle="none", color=RED, **style
    )


def _drawn(ax: Axes, stroke: Stroke) -> Artist:
    if stroke.role == "bracket":
        left, right = np.clip(stroke.points, *ax.get_xlim())
        return ax.axvspan(left, right, color=ORANGE, alpha=0.2, linewidth=0, label=stroke.label)
    if stroke.role == "guide":
        return _line(ax, stroke.points, color=INK, linewidth=1, linestyle=":")
    return _line(ax, stroke.points, color=ORANGE, linewidth=1.8, label=stroke.label)


def _label_once(ax: Axes) -> None:
    seen = set()
    for artist, label in zip(*ax.get_legend_handles_labels(), strict=True):
        if label in seen:
            artist.set_label("")
        seen.add(label)
