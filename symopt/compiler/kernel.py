"""A tape made callable in every arithmetic."""

from __future__ import annotations

import cmath
import functools
import math
import sys
from collections.abc import Callable, Sequence
from typing import Any

import numpy as np
from flint import acb, arb, ctx, fmpq

from symopt.arithmetic import Arithmetic, Float64, Vector, balls
from symopt.arithmetic.balls import Ball, Balls
from symopt.compiler import array_functions, ball_functions, scalar_functions
from symopt.compiler.graph import Graph, Node
from symopt.compiler.tape import Interpreter, Tape

_CHUNK_ENTRIES = 1 << 19
"""A batch is cut so that about this many intermediate values are alive, and stay in the cache."""
_FEWEST_POINTS = 256


class Kernel:
    """Some outputs of a graph as a function of its inputs."""

    def __init__(self, graph: Graph, outputs: Sequence[Node]) -> None:
        self.tape = Tape(graph, outputs)
        self._ball_constants: dict[tuple[int, bool, bool], list[Ball]] = {}

    def evaluate(self, arithmetic: Arithmetic, point: Vector) -> Vector:
        """The outputs at a point. What is undefined is not finite."""
        if isinstance(arithmetic, Float64):
            return self.in_float64(arithmetic.is_complex).at_point(point)
        return self.on_rationals(point) if arithmetic.is_exact else self.on_balls(point, arithmetic.is_complex)

    def in_float64(self, is_complex: bool) -> FloatKernel:
        return self._complex if is_complex else self._real

    def on_balls(self, point: Sequence[Ball] | Balls, is_complex: bool = False) -> Balls:
        """Enclosures of the outputs over the given balls, at the current precision."""
        inputs = [acb(entry) for entry in point] if is_complex else list(point)
        outputs = self._on_balls(inputs + self.ball_constants(is_complex))
        return balls.array(map(acb if is_complex else arb, outputs))

    def ball_constants(self, is_complex: bool) -> list[Ball]:
        key = (ctx.prec, is_complex, balls.overlap_is_tie())
        if key not in self._ball_constants:
            if len(self._ball_constants) >= 8:
                self._ball_constants.clear()
            literals = [ball_functions.literal(value) for value in self.tape.literals]
            if is_complex:
                literals = [acb(ball) for ball in literals]
            else:
                literals = [arb.nan() if isinstance(ball, acb) else ball for ball in literals]
            self._ball_constants[key] = self._setup_on_balls(literals)
        return self._ball_constants[key]

    def on_rationals(self, point: Vector) -> Vector:
        interpreter, constants = self._on_rationals
        return balls.array(interpreter([*point, *constants]))

    @functools.cached_property
    def _real(self) -> FloatKernel:
        return FloatKernel(self, is_complex=False)

    @functools.cached_property
    def _complex(self) -> FloatKernel:
        return FloatKernel(self, is_complex=True)

    @functools.cached_property
    def _on_balls(self) -> Interpreter:
        return Interpreter(self.tape.body, ball_functions.library, arb.nan())

    @functools.cached_property
    def _setup_on_balls(self) -> Interpreter:
        return Interpreter(self.tape.setup, ball_functions.library, arb.nan())

    @functools.cached_property
    def _on_rationals(self) -> tuple[Interpreter, list[Any]]:
        setup, body = (
            Interpreter(program, scalar_functions.RATIONAL.__getitem__, math.nan)
            for program in (self.tape.setup, self.tape.body)
        )
        return body, setup([value if isinstance(value, fmpq) else math.nan for value in self.tape.literals])


class FloatKernel:
    """A kernel in float64. A point at which an intermediate value overflows is redone in Arb."""

    def __init__(self, kernel: Kernel, is_complex: bool) -> None:
        self._kernel = kernel
        self.tape = kernel.tape
        self.is_complex = is_complex
        self.dtype: Any = complex if is_complex else float
        self.watched = self.tape.watched()
        self.constants, self._constants_fit = self._round_constants()

    def _round_constants(self) -> tuple[list[Any], bool]:
        """Correctly rounded constants, with NaN for one beyond float64's range, and whether there is none such."""

        enclosures = balls.accurately(lambda: balls.to_balls(self._kernel.ball_constants(self.is_complex))[:, None], 70)
        defined = [ball for (ball,) in enclosures]
        constants = [self.dtype(balls.to_float(ball) if ball.is_finite() else _unbounded(ball)) for ball in defined]
        fit = True
        for index, (ball, value) in enumerate(zip(defined, constants, strict=True)):
            if not sys.float_info.min <= abs(value) < math.inf and ball.is_finite() and not ball.contains(0):
                constants[index], fit = math.nan, False
        return constants, fit

    def at_point(self, point: Vector) -> Vector:
        slots = self._on_scalars.fill(point.tolist() + self.constants)
        outputs = [slots[index] for index in self.tape.body.outputs]
        if cmath.isfinite(sum(outputs)) and not any(cmath.isinf(slots[index]) for index in self.watched):
            return np.array(outputs, self.dtype)
        return np.asarray(self.on_batch(list(point[:, None]), 1)[:, 0])

    def on_batch(self, inputs: Sequence[Vector], count: int) -> Vector:
        """One row for each output, from one array of length `count` for each input."""
        outputs = np.empty((len(self.tape.body.outputs), count), self.dtype)
        chunk = max(_FEWEST_POINTS, _CHUNK_ENTRIES // (len(self.tape.body.instructions) + 1))
        constants = [np.dtype(self.dtype).type(value) for value in self.constants]
        with np.errstate(all="ignore"):
            for start in range(0, count, chunk):
                part = slice(start, start + chunk)
                slots = self._on_arrays.fill([column[part] for column in inputs] + constants)
                for row, index in zip(outputs, self.tape.body.outputs, strict=True):
                    row[part] = slots[index]
                for offset in np.flatnonzero(self._out_of_range(slots, outputs[:, part])):
                    self._redo([column[start + offset] for column in inputs], outputs[:, start + offset])
        return outputs

    def _out_of_range(self, slots: list[Any], outputs: Vector) -> Vector:
        """The points whose result may be spoilt by overflow or underflow, as opposed to lying outside the domain."""
        suspect: Any = ~np.isfinite(outputs).all(axis=0)
        if self._constants_fit and suspect.any():
            extreme = np.zeros_like(suspect)
            for value in slots[self.tape.inputs + len(self.constants) :]:
                extreme |= np.isinf(value)
            for index in self.watched:
                if index >= self.tape.inputs + len(self.constants):
                    extreme |= slots[index] == 0
            suspect &= extreme
        for index in self.watched:
            if np.ndim(slots[index]):
                suspect |= np.isinf(slots[index])
        return np.asarray(suspect)

    def _redo(self, point: list[Any], outputs: Vector) -> None:
        if not all(map(cmath.isfinite, point)):
            return
        inputs = balls.to_balls(map(self.dtype, point))
        redone = balls.accurately(lambda: self._kernel.on_balls(inputs, self.is_complex)[:, None], 56)
        for index, (ball,) in enumerate(redone):
            # At a true pole Arb has no value, and IEEE's infinity stands.
            if ball.is_finite():
                outputs[index] = balls.to_float(ball)

    @functools.cached_property
    def _on_scalars(self) -> Interpreter:
        functions = scalar_functions.COMPLEX if self.is_complex else scalar_functions.REAL

        def library(name: str) -> Callable[..., Any]:
            return functions.get(name) or ball_functions.in_float64(name, self.is_complex)

        return Interpreter(self.tape.body, library, math.nan)

    @functools.cached_property
    def _on_arrays(self) -> Interpreter:
        return Interpreter(self.tape.body, lambda name: array_functions.library(name, self.is_complex), math.nan)


def _unbounded(ball: Ball) -> float:
    """An infinity as itself, and any other ball that is not finite as NaN."""
    return float(ball.real) if ball.is_exact() else math.nan
