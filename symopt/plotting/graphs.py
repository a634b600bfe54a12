"""A run in one real variable: on the graph of its function, and as a cobweb on the graph of its map."""

from __future__ import annotations

import numpy as np
from matplotlib.axes import Axes

from symopt.arithmetic import Vector
from symopt.compiler.kernel import Kernel
from symopt.compiler.model import Model
from symopt.methods import Formula, Status
from symopt.methods.traced import Tracer
from symopt.plotting import canvas, feasible
from symopt.plotting.canvas import BLUE, GREY, INK, ORANGE, RED
from symopt.plotting.sampling import CURVE_POINTS, Sampler, broken
from symopt.plotting.tracks import Track, cobweb, drawable, interval, with_gaps
from symopt.solving import Run

_MOST_POINTS = 300
_MOST_PARABOLAS = 4
_MOST_LINES = 12
_MOST_COBWEB_STEPS = 1000


def draw_on_graph(ax: Axes, run: Run, track: Track) -> tuple[str, str]:
    """The iterates on the graph, with the tangents, parabolas or secants that the method takes. Returns axis names."""
    model, has_objective = Model.of(run.problem), run.problem.has_objective
    f = Sampler(model.kernel(model.domain))
    x = track.points[:_MOST_POINTS, 0]
    y = f.carefully(x)
    span = interval(track.essential, 0.18)
    grid = np.linspace(*span, CURVE_POINTS)
    curve = f(grid)
    limit = None if track.limit is None else [track.limit[0], f.carefully(track.limit)[0] if has_objective else 0.0]
    needed = [*y[(span[0] <= x) & (x <= span[1])], *([] if limit is None else limit[1:]), *[0.0] * (not has_objective)]
    parabolas = _parabolas(model, x, y, span) if has_objective and run.method.sketch == "tangent" else []
    heights = _heights(curve, np.array(needed), np.array([parabola[-1, 1] for parabola in parabolas]))
    ax.set(xlim=span, ylim=heights)

    variable = canvas.name(run.problem.variables[0])
    function = f"G({variable}) − {variable}" if run.problem.is_map else f"f({variable})"
    ax.plot(*broken(f, grid, curve, heights), color=BLUE, linewidth=2, zorder=3, label=function)
    if run.problem.is_restricted:
        feasible.draw_stretch(ax, run.problem, grid)
    if not has_objective:
        ax.axhline(0, color=INK, linewidth=0.8)
    points = np.column_stack([x, y])
    if parabolas:
        pieces, label = [parabola[:-1] for parabola in parabolas], "Newton's parabolas"
        drops = [np.array([end, [end[0], *f.carefully(end[:1])]]) for *_, end in parabolas]
    elif not has_objective and run.method.sketch in ("tangent", "secant"):
        pieces, label = _lines(run, points[: _MOST_LINES + 1], span)
        drops = [np.array([[point[0], 0], point]) for point in points[: _MOST_LINES + 1]]
    else:
        pieces, label, drops = [points], "steps", []
    _draw_pieces(ax, pieces, color=ORANGE, linewidth=1.2, label=label)
    _draw_pieces(ax, drops, color=GREY, linewidth=1, linestyle=":")
    in_view = (span[0] <= x) & (x <= span[1])
    ax.plot(x[in_view], y[in_view], "o", color=RED, markersize=5, zorder=4, label="iterates")
    if run.status is Status.OUTSIDE_DOMAIN and len(x) > run.steps and in_view[-1] and np.isnan(y[-1]):
        points[-1, 1] = heights[0] if has_objective else 0.0
        ax.plot(*points[-1], "X", color=RED, markersize=9, clip_on=False, zorder=4, label="outside the domain")
    if limit is not None:
        canvas.mark_limit(ax, limit, "limit")
    canvas.number(ax, points)
    return variable, function


def _draw_pieces(ax: Axes, pieces: list[Vector], **style: object) -> None:
    if any(len(piece) > 1 for piece in pieces):
        ax.plot(*drawable(with_gaps(pieces), *canvas.view(ax)))[0].set(**style)


def _heights(curve: Vector, needed: Vector, wanted: Vector) -> tuple[float, float]:
    """Limits that hold what is needed, and as much of the rest as does not flatten it."""
    needed, curve, wanted = (values[np.abs(values) < 1e300] for values in (needed, curve, wanted))
    if not len(needed) or (np.ptp(needed) == 0 and len(curve)):
        needed = np.append(needed, np.quantile(curve, [0.1, 0.9]) if len(curve) else 0.0)
    # A hump between the iterates belongs in the picture, however small they are beside it; a pole does not.
    body = np.quantile(curve, [0.25, 0.75]) if len(curve) else needed
    room = np.ptp(np.append(body, needed))
    low, high = min(needed.min(), body.min()), max(needed.max(), body.max())
    rest = np.append(np.clip(curve, low - 0.35 * room, high + 0.35 * room), wanted[abs(wanted - low) < 3 * room])
    return interval(np.append(needed, rest), 0.07)


def _parabolas(model: Model, x: Vector, y: Vector, span: tuple[float, float]) -> list[Vector]:
    """The quadratic models at the first iterates in view, each followed by its point above the next iterate."""
    slopes, bends = (Sampler(model.kernel(part)).carefully(x[:-1][:40]) for part in ("residual", "derivative 1"))
    width = span[1] - span[0]
    found: list[Vector] = []
    for here, following, value, slope, bend in zip(x, x[1:], y, slopes, bends, strict=False):
        step = following - here
        if span[0] <= here <= span[1] and (abs(step) > 0.02 * width or not found):
            length = np.clip(step, -width, width)
            offsets = np.append(np.linspace(-0.3 * length, 1.6 * length, 200), step)
            with np.errstate(all="ignore"):
                found.append(np.column_stack([here + offsets, value + offsets * (slope + bend * offsets / 2)]))
    return found[:_MOST_PARABOLAS]


def _lines(run: Run, points: Vector, span: tuple[float, float]) -> tuple[list[Vector], str]:
    """Each tangent or secant from a point in view, as far as the axis."""
    if run.method.sketch == "secant":
        triples = (t for t in zip(points, points[1:], points[2:], strict=False) if span[0] <= t[1][0] <= span[1])
        return [np.array(sorted([tuple(a), tuple(b), (c[0], 0.0)])) for a, b, c in triples], "secants"
    # A damped step stops short of the tangent's zero, so that is not simply the next iterate.
    directions = (
        float(np.ravel(details.get("direction", np.nan))[0]) for details in run.first_details(len(points) - 1)
    )
    pairs = ((a, d) for a, d in zip(points, directions, strict=False) if span[0] <= a[0] <= span[1])
    return [np.array([a, [a[0] + d, 0]]) for a, d in pairs], "tangents"


def draw_cobweb(ax: Axes, run: Run, method: Formula, track: Track) -> tuple[str, str]:
    """The method's map against the diagonal, and the iterates' way between them. Returns axis names."""
    tracer = Tracer(Model.of(run.problem), 1)
    ((following,),) = tracer.bind(method).advance(tracer, (tracer.inputs,))
    update = Sampler(Kernel(tracer.graph, [following.node]))
    span = interval(track.essential, 0.3)
    grid = np.linspace(*span, CURVE_POINTS)
    ax.set(xlim=span, ylim=span, aspect="equal")
    ax.plot(span, span, color=GREY, linewidth=1, label="diagonal")
    ax.plot(*broken(update, grid, update(grid), span), color=BLUE, linewidth=2, label="map")
    x = track.points[: _MOST_COBWEB_STEPS + 1, 0]
    _draw_pieces(ax, [cobweb(x)], color=RED, linewidth=1.1, label="iterates")
    ax.plot(x[0], x[0], "o", color=RED, markersize=5, zorder=4)
    if track.limit is not None:
        canvas.mark_limit(ax, np.repeat(track.limit, 2), "limit")
    canvas.number(ax, np.column_stack([x, x]))
    variable = canvas.name(run.problem.variables[0])
    return variable, f"next {variable}"
