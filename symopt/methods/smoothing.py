"""Descent along kinks and edges, by rounding them off less and less until the minimum on them can be located."""

from __future__ import annotations

import contextlib
import math
from collections.abc import Callable, Iterator
from typing import TYPE_CHECKING

from flint import arb, fmpq

from symopt.arithmetic import Float64, Vector, balls
from symopt.arithmetic.balls import Balls
from symopt.compiler.graph import Graph, Node
from symopt.compiler.model import DerivedModel
from symopt.methods.status import Breakdown
from symopt.methods.subproblem import RoughModel
from symopt.methods.trust_region import trust_region_steps
from symopt.verification.switches import CASE, HALF, MAX, ROOT, Switches, copied

if TYPE_CHECKING:
    from symopt.methods.oracle import Oracle

_WIDTHS = range(-8, -45, -4)
"""log₂ of the width over which a switch is rounded off, stage by stage, relative to the size of the variables."""
_STAGE_STEPS = 400
_SETTLED = -6
"""A stage is over once a step is this many bits shorter than its width."""
_REACH = 8
"""A barrier is felt up to 2⁸ widths away, and a point further than that from every switch is on a smooth piece."""
_CAUGHT = -14
"""A method for smooth functions that comes this close to a switch is likely to be caught on it."""
_FIRST_LOOK = 6
_ROUNDS = 3


def across_kinks(f: Oracle, x: Vector, steps_from: Callable[[Vector], Iterator[Vector]]) -> Iterator[Vector]:
    """The iterates of `steps_from`, and wherever those are caught on a switch, steps on the rounded objective."""
    switches = Switches.of(f.model)
    if switches is None:
        yield from steps_from(x)
        return
    for _ in range(_ROUNDS):
        look, stall = _FIRST_LOOK, None
        try:
            for count, y in enumerate(steps_from(x), 1):
                yield (x := y)
                if count >= look:
                    look += 1 + look // 2
                    if _nearest(f, switches, x) <= _CAUGHT:
                        break
        except Breakdown as breakdown:
            stall = breakdown
            if _nearest(f, switches, x) > _CAUGHT:
                raise
        caught = x
        for width in _WIDTHS:
            if (limit := f.locator.kink_near(x)) and f.locator.is_no_higher(limit, x):
                return
            for y in _stage(f, switches, x, width):
                yield (x := y)
            if _nearest(f, switches, x) > width + _REACH:
                break
        else:
            break
        if stall is not None and x is caught:
            raise stall
    yield from steps_from(x)


def _units(f: Oracle, x: Vector) -> Balls:
    """The size of each variable. One that is on its way to zero keeps a part of the size that it started with."""
    pairs = zip(f.locator.exactly(x), f.locator.exactly(f.start), strict=True)
    sizes = (max(balls.log2(now), min(0.0, balls.log2(first)) if first != 0 else 0.0) for now, first in pairs)
    return balls.array(map(balls.power_of_two, sizes))


def _nearest(f: Oracle, switches: Switches, x: Vector) -> float:
    return min(switches.distances(f.locator.exactly(x), _units(f, x), lines=1).values(), default=math.inf)


def _stage(f: Oracle, switches: Switches, x: Vector, width: int) -> Iterator[Vector]:
    """Trust-region steps on one rounded objective. They are in float64, since the last digits come from elsewhere."""
    floats, point, units = Float64(), f.locator.exactly(x), _units(f, x)
    rounded = type(f)(_rounded_off(switches, point, units, width), floats, f.exact_method)
    scale, *starts = (vector.astype(float) for vector in (units, point, *switches.beside(point, units, width)))

    def model_at(y: Vector) -> tuple[RoughModel, Vector]:
        gradient, hessian = rounded.linearized(y)
        return RoughModel(floats, gradient * scale, floats.scaled(hessian, scale)), scale

    if (y := next(filter(rounded.is_defined, starts), None)) is None:
        return
    steps = trust_region_steps(rounded, y, model_at, rounded.change, 2.0**width)
    length = -math.inf
    with contextlib.suppress(Breakdown):
        for _ in range(_STAGE_STEPS):
            with floats.working():
                previous, y = y, next(steps)
            following = f.arithmetic.vector([f.arithmetic.from_ball(arb(entry)) for entry in y.tolist()])
            if not f.is_defined(following):
                return
            for part, count in rounded.evaluations.items():
                f.evaluations[part] += count
            rounded.evaluations.clear()
            f.note(smoothing=f.arithmetic.power_of_two(width))
            yield following
            # A short step that is not much shorter than the last was only held back by the radius.
            last, length = length, floats.magnitude((y - previous) / scale)
            if length < min(width, last + 2) + _SETTLED:
                return


def _rounded_off(switches: Switches, x: Balls, units: Balls, width: int) -> DerivedModel:
    """|z| becomes √(z² + μ²), where μ is what z changes by over the width. Edges and jumps get a barrier."""
    own, graph = switches.graph, Graph(len(x))
    probes, objective = switches.probes(x, units, width)

    def power_of_two(exponent: float) -> Node:
        return graph.rational(fmpq(2) ** round(max(-2000, min(2000, exponent))))

    image, barriers, half = {node: node for node in own.inputs}, [], graph.rational(HALF)
    for node in (node for node in switches.order if node not in image):
        name, operands = own.operations[node], [image[operand] for operand in own.operands[node]]
        image[node] = copied(own, node, graph, operands)
        if node not in probes or (change := probes[node].change) == -math.inf:
            continue
        a, b = operands
        level = a if name == ROOT else graph.subtract(a, b)
        square, is_close = graph.multiply(level, level), probes[node].size < change + _REACH
        if name == MAX:
            spread = graph.apply("sqrt", graph.add(square, power_of_two(2 * change)))
            image[node] = graph.multiply(half, graph.total([a, b, spread]))
        elif node in switches.norms:
            image[node] = graph.power(graph.add(a, power_of_two(change)), b)
        elif is_close if name == CASE else switches.inside_abs(own.operands[node][0]) is None:
            closeness = graph.divide(power_of_two(2 * (change + _REACH)), square)
            barriers.append(graph.apply("log", graph.add(graph.one, closeness)))
    push = graph.multiply(power_of_two(objective.change - 2), graph.total(barriers))
    return DerivedModel(switches.model, graph, graph.add(image[switches.value], push))
