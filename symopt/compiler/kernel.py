"""A tape made callable in every arithmetic."""

from __future__ import annotations

import functools
import math
from collections.abc import Callable, Sequence
from typing import TypeAlias

from flint import arb, fmpq

from symopt.algebra.functions import FUNCTIONS
from symopt.arithmetic import Arithmetic, Float64, Vector, balls
from symopt.arithmetic.balls import Ball
from symopt.compiler import ball_functions, scalar_functions
from symopt.compiler.ball_kernel import BallKernel
from symopt.compiler.float_kernel import FloatKernel
from symopt.compiler.graph import Graph, Node
from symopt.compiler.nested import Nested
from symopt.compiler.reader import by_rule
from symopt.compiler.tape import Interpreter, Tape

Exact: TypeAlias = fmpq | Ball | float
"""A fraction; within a condition, also a ball or a truth value."""

_IN_FLOATS = {name: function.in_floats for name, function in FUNCTIONS.items() if function.in_floats}
_CONDITION_BITS = 4096
"""In exact mode, what is not rational and cannot be told from zero at this precision counts as zero."""


class Kernel:
    """Some outputs of a graph as a function of its inputs."""

    def __init__(self, graph: Graph, outputs: Sequence[Node]) -> None:
        self.tape = Tape(graph, outputs)
        self.on_balls = BallKernel(self.tape)
        self._graph, self._outputs = graph, outputs
        self._in_float64: dict[bool, FloatKernel] = {}

    def evaluate(self, arithmetic: Arithmetic, point: Vector) -> Vector:
        """The outputs at a point. What is undefined is not finite."""
        if isinstance(arithmetic, Float64):
            return self.in_float64(arithmetic.is_complex).at_point(point)[0]
        return self.on_rationals(point) if arithmetic.is_exact else self.on_balls(point, arithmetic.is_complex)

    def in_float64(self, is_complex: bool) -> FloatKernel:
        if is_complex not in self._in_float64:
            self._in_float64[is_complex] = FloatKernel(self._for_floats, is_complex)
        return self._in_float64[is_complex]

    @functools.cached_property
    def guarded(self) -> FloatKernel:
        """In real float64, and accurate near removable singularities too. A run has checks of its own."""
        if all(name != "divide" for name, _ in self._for_floats.tape.body.instructions):
            return self.in_float64(False)
        from symopt.compiler import removable

        source, nodes = self._with_float_formulas or (self._graph, self._outputs)
        if not (spoilt := removable.spoilt_outputs(source, nodes)):
            return self.in_float64(False)
        # The alarms go on a copy, since other threads may be building on the model's graph.
        graph = Graph(self.tape.inputs)
        copies = graph.copy_from(source, [*nodes, *spoilt], graph.inputs)
        outputs, alarms = copies[: len(nodes)], removable.alarms(graph, copies[len(nodes) :])
        return FloatKernel(BallKernel(Tape(graph, outputs, alarms)), False, self._for_floats)

    @functools.cached_property
    def _for_floats(self) -> BallKernel:
        return BallKernel(Tape(*self._with_float_formulas)) if self._with_float_formulas else self.on_balls

    @functools.cached_property
    def _with_float_formulas(self) -> tuple[Graph, Sequence[Node]] | None:
        """With the table's formulas for float64 in place of the functions that have one, if any does."""
        if _IN_FLOATS.keys().isdisjoint(name for name, _ in self.tape.body.instructions):
            return None
        graph = Graph(self.tape.inputs)

        def apply(name: str, *operands: Node) -> Node:
            node = by_rule(graph, _IN_FLOATS[name], operands) if name in _IN_FLOATS else None
            return graph.apply(name, *operands) if node is None else node

        return graph, graph.copy_from(self._graph, self._outputs, graph.inputs, apply)

    def on_rationals(self, point: Vector) -> Vector:
        """The outputs as fractions, or else NaN. A condition that is not rational is tested on balls."""
        with balls.precision(_CONDITION_BITS, ties=True):
            interpreter, constants = self._on_rationals
            outputs = interpreter([*point, *constants])
        return balls.array(math.nan if isinstance(output, arb) else output for output in outputs)

    @functools.cached_property
    def _on_rationals(self) -> tuple[Interpreter[Exact], list[Exact]]:
        setup, body = (
            Interpreter[Exact](program, _rational, math.nan) for program in (self.tape.setup, self.tape.body)
        )
        literals = (value if isinstance(value, fmpq) else ball_functions.literal(value) for value in self.tape.literals)
        return body, setup(list(literals))


def _rational(name: str) -> Callable[..., Exact]:
    if isinstance(name, Nested):
        return name.on_rationals
    return scalar_functions.RATIONAL.get(name) or (lambda *values: ball_functions.library(name)(*map(arb, values)))
