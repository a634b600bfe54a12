"""A tape made callable in every arithmetic."""

from __future__ import annotations

import functools
import math
from collections.abc import Sequence
from typing import Any

from flint import fmpq

from symopt.arithmetic import Arithmetic, Float64, Vector, balls
from symopt.compiler import scalar_functions
from symopt.compiler.ball_kernel import BallKernel
from symopt.compiler.float_kernel import FloatKernel
from symopt.compiler.graph import Graph, Node
from symopt.compiler.tape import Interpreter, Tape


class Kernel:
    """Some outputs of a graph as a function of its inputs."""

    def __init__(self, graph: Graph, outputs: Sequence[Node]) -> None:
        self.tape = Tape(graph, outputs)
        self.on_balls = BallKernel(self.tape)
        self._in_float64: dict[bool, FloatKernel] = {}

    def evaluate(self, arithmetic: Arithmetic, point: Vector) -> Vector:
        """The outputs at a point. What is undefined is not finite."""
        if isinstance(arithmetic, Float64):
            return self.in_float64(arithmetic.is_complex).at_point(point)[0]
        return self.on_rationals(point) if arithmetic.is_exact else self.on_balls(point, arithmetic.is_complex)

    def in_float64(self, is_complex: bool) -> FloatKernel:
        if is_complex not in self._in_float64:
            self._in_float64[is_complex] = FloatKernel(self.on_balls, is_complex)
        return self._in_float64[is_complex]

    def on_rationals(self, point: Vector) -> Vector:
        interpreter, constants = self._on_rationals
        return balls.array(interpreter([*point, *constants]))

    @functools.cached_property
    def _on_rationals(self) -> tuple[Interpreter, list[Any]]:
        setup, body = (
            Interpreter(program, scalar_functions.RATIONAL.__getitem__, math.nan)
            for program in (self.tape.setup, self.tape.body)
        )
        return body, setup([value if isinstance(value, fmpq) else math.nan for value in self.tape.literals])
