"""A definite integral as an operation on its limits and on whatever its integrand takes from outside."""

from __future__ import annotations

import functools
import itertools
from collections.abc import Callable, Sequence

import numpy as np
import sympy as sp
from flint import acb, arb, ctx

from symopt.arithmetic import Vector, balls
from symopt.arithmetic.balls import Ball
from symopt.compiler import ball_functions, derivatives, quadrature
from symopt.compiler.differences import differenced
from symopt.compiler.graph import Graph, Node
from symopt.compiler.kernel import Kernel
from symopt.compiler.nested import Nested
from symopt.compiler.reader import call
from symopt.compiler.scalar_functions import ARITHMETIC

_MOST_CUTS = 6
_PROBE_BITS = 48
"""An integral is first tried this roughly, so that one that does not exist is found out cheaply."""
_REMEMBERED = 8


class Integral(Nested):
    """The integrand is a node of a graph of its own, whose first input is the variable of integration."""

    def __init__(self, graph: Graph, body: Node) -> None:
        self._graph, self._body = graph, body
        self._integrand = quadrature.Integrand(Kernel(graph, [body]))
        names = {name for name, _ in self._integrand.kernel.tape.body.instructions}
        self.is_rigorous = all(map(ball_functions.is_rigorous, names))
        self.is_meromorphic = all(map(quadrature.is_meromorphic, names))
        self._slopes: dict[int, Integral | None] = {}
        self._probes: dict[object, tuple[bool, Ball]] = {}
        self._recent: dict[object, Ball] = {}

    @property
    def label(self) -> str:
        return "an integral of this integrand"

    def partial(self, graph: Graph, operands: Sequence[Node], position: int) -> Node:
        """Leibniz's rule. It misses what a moving kink or jump adds, so there differences take over."""
        inner = self._graph
        if position < 2:
            (value,) = graph.copy_from(inner, [self._body], [operands[position], *operands[2:]])
            return value if position else graph.negate(value)
        for node in inner.needed_for([self._body]):
            if inner.operations[node] in quadrature.SWITCHES and position - 1 in inner.needed_for([node]):
                return differenced(graph, self, operands, position)
        if position not in self._slopes:
            slope = derivatives.gradient(inner, self._body).get(position - 1)
            self._slopes[position] = None if slope is None else Integral(inner, slope)
        operation = self._slopes[position]
        return graph.zero if operation is None else graph.apply(operation, *operands)

    def enclosed(self, *operands: Ball) -> Ball:
        is_real = not any(isinstance(operand, acb) for operand in operands)
        if not (is_real or self.is_meromorphic):
            raise ArithmeticError
        return self._integrand.enclosed(operands[0], operands[1], operands[2:], is_real)

    def on_balls(self, *operands: Ball) -> Ball:
        # A condition comes as a float.
        given = [arb(operand) if isinstance(operand, float) else operand for operand in operands]
        key = (ctx.prec, _identity(given))
        if (value := self._recent.get(key)) is None:
            value = self._computed(*given)
            self._recent = dict([*self._recent.items(), (key, value)][-_REMEMBERED:])
        return value

    def _computed(self, *operands: Ball) -> Ball:
        integrand, (a, b, *others) = self._integrand, operands
        is_real = not any(isinstance(operand, acb) for operand in operands)
        ends = [end if end.is_finite() else end.real for end in (a, b)]
        if a == b or not all(end.is_finite() or abs(end) > 0 for end in ends):
            return b - a

        def enclosed() -> Ball:
            return integrand.enclosed(a, b, others, is_real)

        def estimated() -> Ball:
            finite = [at for at, operand in enumerate(operands) if operand.is_finite()]

            def at_point(*point: Ball) -> Ball:
                lower, upper, *rest = (
                    dict(enumerate([*ends, *others])) | dict(zip(finite, point, strict=True))
                ).values()
                return integrand.estimated(lower, upper, rest, is_real)

            return ball_functions.estimated(at_point, *(operands[at] for at in finite)) if finite else at_point()

        def attempt(way: Callable[[], Ball]) -> Ball:
            try:
                return way()
            except ArithmeticError:
                return a * arb.nan()

        with balls.precision(_PROBE_BITS):
            key = _identity(operands)
            if (probe := self._probes.get(key)) is None:
                is_plain = self.is_rigorous and all(integrand.is_analytic_at(end, others, is_real) for end in (a, b))
                is_proved, rough = is_plain, attempt(enclosed if is_plain else estimated)
                if not rough.is_finite() and (not is_plain or (a * b).real < 0):
                    is_proved, rough = not is_plain, attempt(estimated if is_plain else enclosed)
                probe = is_proved, rough
                self._probes = dict([*self._probes.items(), (key, probe)][-_REMEMBERED:])
            is_proved, rough = probe
            is_resolved = rough.is_finite() and (rough.rad() < 1 or rough.rel_accuracy_bits() > _PROBE_BITS // 4)
        return attempt(enclosed if is_proved else estimated) if is_resolved else rough

    def on_arrays(self, is_complex: bool, from_balls: Callable[..., Vector]) -> Callable[..., Vector]:
        def evaluate(*operands: Vector) -> Vector:
            flat = [array.ravel() for array in np.broadcast_arrays(*operands)]
            with np.errstate(all="ignore"):
                values = self._integrand.in_floats(is_complex, *flat)
            if (is_left := np.isnan(values)).any():
                values[is_left] = from_balls(*(array[is_left] for array in flat))
            return values.reshape(np.broadcast(*operands).shape)

        return evaluate


def _identity(operands: Sequence[Ball]) -> object:
    """A key that is equal for the same balls, which themselves compare equal only if they are exact."""
    parts = ((type(x), part) for x in operands for part in (x.real, x.imag))
    return tuple((kind, (p.mid().man_exp(), p.rad().man_exp()) if p.is_finite() else str(p)) for kind, p in parts)


def _extracted(graph: Graph, body: Node, variable: Node) -> tuple[Graph, Node, list[Node]]:
    """What depends on the variable as a graph of its own, and the nodes that are its other inputs."""
    inside = {variable: None}
    for node in graph.needed_for([body]):
        if any(operand in inside for operand in graph.operands[node]):
            inside[node] = None
    used = dict.fromkeys([*(operand for node in inside for operand in graph.operands[node]), body])
    outside = [node for node in used if node not in inside and node not in graph.rationals]
    inner = Graph(1 + len(outside))
    image = dict(zip([variable, *outside], inner.inputs, strict=True))
    image |= {node: inner.rational(graph.rationals[node]) for node in used if node in graph.rationals}
    for node in itertools.islice(inside, 1, None):
        image[node] = inner.apply(graph.operations[node], *map(image.__getitem__, graph.operands[node]))
    return inner, image[body], outside


def _linear_switches(inner: Graph, body: Node) -> dict[Node, Node]:
    """The kinks and comparisons that turn where something linear in the variable is zero, each with that."""
    found: dict[Node, Node] = {}
    for node in inner.needed_for([body]):
        if inner.operations[node] in set(quadrature.SWITCHES) - {"floor"} and inner.first_input[node] == 0:
            u = functools.reduce(inner.subtract, sorted(inner.operands[node], reverse=True))
            varying = (other for other in inner.needed_for([u]) if other and inner.first_input[other] == 0)
            if all(inner.operations[other] in ARITHMETIC for other in varying):
                slope = derivatives.gradient(inner, u, 0).get(0)
                found |= {node: u} if slope is not None and inner.first_input[slope] != 0 else {}
    return found if len(set(found.values())) <= _MOST_CUTS else {}


def integral(graph: Graph, body: Node, variable: Node, lower: Node, upper: Node) -> Node:
    """It is split at the kinks and jumps that can be solved for, so that each piece is smooth."""
    inner, output, outside = _extracted(graph, body, variable)
    switches = _linear_switches(inner, output)
    if not switches:
        return graph.apply(Integral(inner, output), lower, upper, *outside)
    cuts = []
    for u in dict.fromkeys(switches.values()):
        at_zero, slope = graph.copy_from(inner, [u, derivatives.gradient(inner, u, 0)[0]], [graph.zero, *outside])
        cut = graph.select(
            graph.apply("equal", slope, graph.zero), graph.zero, graph.negate(graph.divide(at_zero, slope))
        )
        cuts.append(_between(graph, cut, lower, upper))
    for i, j in itertools.combinations(range(len(cuts)), 2):
        cuts[i], cuts[j] = call(graph, "Min", cuts[i], cuts[j]), call(graph, "Max", cuts[i], cuts[j])
    is_backward = graph.apply("less", upper, lower)
    ends = [lower, *map(functools.partial(graph.select, is_backward), cuts[::-1], cuts), upper]
    pieces = []
    for a, b in itertools.pairwise(ends):
        image, middle = dict(enumerate([variable, *outside])), [_inside(graph, a, b), *outside]
        for node in inner.needed_for([output]):
            operands = [image[operand] for operand in inner.operands[node]]
            if node in switches and inner.operations[node] == "Abs":
                is_negative = graph.apply("less", *graph.copy_from(inner, inner.operands[node], middle), graph.zero)
                image[node] = graph.select(is_negative, graph.negate(operands[0]), operands[0])
            elif node in switches or (not operands and node not in image):
                (image[node],) = graph.copy_from(inner, [node], middle)
            elif operands:
                image[node] = graph.apply(inner.operations[node], *operands)
        piece, piece_output, taken = _extracted(graph, image[output], variable)
        pieces.append(graph.apply(Integral(piece, piece_output), a, b, *taken))
    return graph.total(pieces)


def _direction(graph: Graph, end: Node) -> int:
    """±1 for an infinite end, and else 0."""
    return {sp.oo: 1, -sp.oo: -1}.get(graph.numbers.get(end), 0)


def _between(graph: Graph, x: Node, a: Node, b: Node) -> Node:
    if _direction(graph, a) or _direction(graph, b):
        finite, infinite = sorted((a, b), key=lambda end: abs(_direction(graph, end)))
        return (
            x
            if _direction(graph, finite)
            else call(graph, "Max" if _direction(graph, infinite) > 0 else "Min", x, finite)
        )
    return call(graph, "Max", call(graph, "Min", a, b), call(graph, "Min", call(graph, "Max", a, b), x))


def _inside(graph: Graph, a: Node, b: Node) -> Node:
    for end, other in ((a, b), (b, a)):
        if direction := _direction(graph, end):
            return graph.add(other, graph.rational(direction))
    return graph.divide(graph.add(a, b), graph.two)
