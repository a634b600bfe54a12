"""Removable singularities, near which a formula such as (1 − cos x)/x² cancels in float64.

They are sought at simple zeros of the divisors. A formula that has one gets alarms, which send the points where digits
are lost to ball arithmetic. Any other formula is left as it is, and pays nothing when it is called.
"""

from __future__ import annotations

import itertools
from collections.abc import Iterator, Sequence

import numpy as np
import sympy as sp
from flint import fmpq

from symopt.arithmetic import balls
from symopt.arithmetic.balls import Balls
from symopt.compiler import ball_functions, rounding
from symopt.compiler.ball_kernel import BallKernel
from symopt.compiler.graph import CONSTANT, Graph, Node
from symopt.compiler.tape import Tape
from symopt.errors import SymoptError

_MOST_WORK = 50_000
"""Nodes times the points that are tried, which keeps the search to a fraction of a second."""
_BITS = 1024
_NEAR, _NEARER = 2.0**-24, 2.0**-48
_LOST_BITS = 16
"""Cancellation of any order loses more than this at the distance `_NEAR`, and plain rounding far less."""
_TOLERANCE = fmpq(1, 2**40)
"""The bound on a result's relative error above which it is redone. The true error is usually ten times smaller."""


def alarms(graph: Graph, spoilt: Sequence[Node]) -> list[Node]:
    """Nodes that are infinite at a real point where one of these outputs has lost digits."""
    try:
        bounds = rounding.error_bounds(graph, spoilt, {})
    except SymoptError:
        return []
    allowed = (graph.multiply(graph.rational(_TOLERANCE), graph.apply("Abs", output)) for output in spoilt)
    losses = (graph.apply("less", *pair) for pair in zip(allowed, bounds, strict=True))
    return [graph.select(is_lost, graph.number(sp.oo), graph.one) for is_lost in losses]


def spoilt_outputs(graph: Graph, outputs: Sequence[Node]) -> list[Node]:
    """The outputs that stay bounded towards a zero of a divisor, and lose digits on the way."""
    nodes, size = graph.needed_for(outputs), len(graph.inputs)
    divisors = [graph.operands[node][1] for node in nodes if graph.operations[node] == "divide"]
    divisors = [divisor for divisor in divisors if graph.first_input[divisor] != CONSTANT]
    if not divisors or size * len(graph.needed_for(divisors)) ** 2 > _MOST_WORK:
        return []
    if not all(ball_functions.is_rigorous(graph.operations[node]) for node in nodes if graph.operands[node]):
        return []
    formula, random = BallKernel(Tape(graph, outputs)), np.random.default_rng(0)
    generic, direction = (balls.to_balls(random.uniform(0.2, 0.8, size).tolist()) for _ in range(2))
    spoilt: dict[Node, None] = {}
    with balls.precision(_BITS):
        for zero in itertools.islice(_zeros(graph, divisors, generic), _MOST_WORK // len(nodes)):
            point = balls.to_balls((zero + direction * _NEAR).astype(float).tolist())
            with balls.precision(53):
                rough = formula(point)
            near, nearer = formula(point), formula(balls.midpoints(zero + direction * _NEARER))
            for output, rounded, first, second in zip(outputs, rough, near, nearer, strict=True):
                if abs(second) < 2 * abs(first) and rounded.rel_accuracy_bits() < 53 - _LOST_BITS:
                    spoilt[output] = None
    return list(spoilt)


def _zeros(graph: Graph, divisors: list[Node], generic: Balls) -> Iterator[Balls]:
    """Points at which a divisor vanishes: the origin, or along an axis where a linear part of one is 0 or 1."""
    parts, whole = (BallKernel(Tape(graph, nodes)) for nodes in (graph.needed_for(divisors), divisors))
    candidates, here = {(-1, 0.0): 0 * generic}, parts(generic)
    for place, entry in enumerate(generic):
        there = parts(generic * np.where(np.arange(len(generic)) == place, 2, 1))
        for level, (a, b) in itertools.product((0, 1), zip(here, there, strict=True)):
            if (crossing := entry + entry * (level - a) / (b - a)).is_finite():
                candidates[place, float(crossing)] = balls.array([*generic[:place], crossing, *generic[place + 1 :]])
    return (point for point in candidates.values() if not all(abs(value) > 0 for value in whole(point)))
