"""A problem's residual F and Jacobian J on balls, and the solutions of F = 0 that are found with them."""

from __future__ import annotations

import functools
import math
from collections.abc import Callable
from dataclasses import dataclass, field

import numpy as np
from flint import acb, arb, ctx

from symopt.arithmetic import Matrix, balls
from symopt.arithmetic.balls import Ball, Balls
from symopt.compiler import ball_functions
from symopt.compiler.kernel import Kernel
from symopt.compiler.model import Model
from symopt.compiler.tape import Interpreter

DENSE_LIMIT = 200
"""Up to this many variables, a singular solution can be found by dense elimination in ball arithmetic."""
_SHORT_BITS = 1000
"""Up to about here an operation on balls costs no more than calling it does."""
_BESIDE = 32
"""A point beside a solution is this many bits further from it than its error."""


@dataclass(frozen=True)
class Limit:
    """A solution, known more precisely than the run's own arithmetic can hold it."""

    point: Balls
    error: float
    """log₂ of the distance from `point` to the solution."""
    jacobian: Matrix | None = None
    """J there in float64, if it has been shown to be regular."""
    path: list[Balls] = field(default_factory=list)
    """The Newton iterates that led here, without the first and the last."""

    is_located: bool = True
    """False if all that is known is that F is as small at `point` as rounding allows. Then `error` says nothing."""

    is_hole: bool = False
    """Whether F only tends to zero there, and the problem is undefined at the point itself, or `is_jump`."""
    is_jump: bool = False

    @property
    def is_origin(self) -> bool:
        return all(entry == 0 for entry in self.point)

    @property
    def scale(self) -> float:
        """log₂ of what errors are relative to: the norm, or 1 where that is zero."""
        size = balls.magnitude(self.point)
        return 0.0 if size == -math.inf else size


class System:
    def __init__(self, model: Model, is_complex: bool) -> None:
        self.model = model
        self.is_complex = is_complex
        self.origin = balls.array([acb(0) if is_complex else arb(0)] * model.size)
        self.work = 0.0
        """The operations done so far, counted as if on short balls."""

    def count(self, operations: int) -> None:
        self.work += operations * (1 + (ctx.prec / _SHORT_BITS) ** 1.5)

    def evaluate(self, x: Balls, *parts: str) -> Balls:
        kernel = self.model.kernel(*parts)
        self.count(len(kernel.tape.body.instructions))
        return kernel.on_balls(x, self.is_complex)

    def linearize(self, x: Balls) -> tuple[Balls, Balls]:
        """F and the entries of J. Raises `ArithmeticError` unless they and the problem itself are defined on `x`."""
        model = self.model
        extra = ("value",) if model.problem.has_objective else ()
        outputs = self.evaluate(x, "residual", "jacobian", *extra)
        if not all(output.is_finite() for output in outputs) or (extra and self._straddles_cut(x)):
            raise ArithmeticError
        return outputs[: model.size], outputs[model.size : len(outputs) - len(extra)]

    @functools.cached_property
    def _angles(self) -> Kernel | None:
        graph = self.model.graph
        nodes = graph.needed_for(self.model.nodes("value")) if "atan2" in graph.operations else ()
        angles = [node for node in nodes if graph.operations[node] == "atan2"]
        return Kernel(graph, angles) if angles else None

    def _straddles_cut(self, x: Balls) -> bool:
        """Whether an angle jumps from π to −π. Unlike at other jumps, its ball stays finite and its slopes smooth."""
        return self._angles is not None and any(angle.rad() > 3 for angle in self._angles.on_balls(x, self.is_complex))

    def dense(self, entries: Balls) -> Balls:
        pattern = self.model.pattern("jacobian")
        matrix = np.full(pattern.shape, arb(0), object)
        matrix[pattern.rows, pattern.columns] = entries
        return matrix

    def vanishes_exactly(self, x: Balls) -> bool:
        """Whether F(x) is zero with no rounding at all, which proves `x` a solution."""
        return all(entry == 0 for entry in self.evaluate(x, "residual")) and self.is_defined(x)

    def log2_residual(self, x: Balls, bits: int) -> float:
        return balls.magnitude(balls.accurately(lambda: [self.evaluate(x, "residual")], 24, bits + 512)[0])

    def admits(self, x: Balls) -> bool:
        """Whether a point may meet the constraints that the run is under."""
        return True

    def is_defined(self, x: Balls) -> bool:
        return all(entry.is_finite() for entry in self.evaluate(x, self.model.domain))

    def at_solution(self, x: Balls) -> Balls:
        """The part that is defined exactly where the problem is, at the one point that some tiny balls stand for.

        What cannot be told from a whole number is taken to be it, so a pole is hit and the edge of a root is inside.
        What cannot be told from a real number is on the real axis, and so on its own side of a branch cut.
        """
        kernel = self.model.kernel(self.model.domain).on_balls
        with balls.precision(ctx.prec, ties=True):
            body = Interpreter(kernel.tape.body, _on_whole_numbers, arb.nan())
            inputs = list(map(acb, x)) if self.is_complex else list(x)
            return balls.array(map(acb if self.is_complex else arb, body(inputs + kernel.constants(self.is_complex))))

    def jumps_at(self, x: Balls, log2_error: float) -> bool:
        """Whether equations are further from holding at a solution itself than beside it, as at an open end of a piece.

        An objective's jumps are a matter of the point's kind.
        """
        if self.model.problem.has_objective:
            return False
        bits = int(max(0.0, balls.magnitude(x) - log2_error)) + 4 * _BESIDE
        with balls.precision(bits):
            gap = balls.magnitude([entry.abs_lower() for entry in self.at_solution(self.box(x, log2_error))])
            offset = self.direction() * balls.power_of_two(log2_error + _BESIDE) * (acb(1, 1) if self.is_complex else 1)
        return gap > -math.inf and any(self.log2_residual(moved(x, offset, bits, side), bits) < gap for side in (1, -1))

    def direction(self) -> Balls:
        """One that no problem is likely to single out."""
        return balls.to_balls(np.random.default_rng(0).uniform(0.5, 1, self.model.size).tolist())

    def vanishes_at_origin(self, bits: int) -> bool:
        """Whether F(0) cannot be told from zero at any precision tried."""
        (residual,) = balls.accurately(lambda: [self.evaluate(self.origin, "residual")], 8, bits + 64)
        with balls.precision(bits + 64):
            return all(entry.is_finite() and entry.contains(0) for entry in residual) and self.is_defined(self.origin)

    def box(self, x: Balls, log2_radius: float) -> Balls:
        radius = balls.power_of_two(log2_radius)
        return balls.array(balls.widened(entry, radius) for entry in x)


def _on_whole_numbers(name: str) -> Callable[..., Ball]:
    def snapped(operand: Ball) -> Ball:
        if isinstance(operand, acb) and operand.imag.contains(0):
            operand = acb(operand.real)
        # FLINT's own `unique_fmpz` aborts the process on an exponent of astronomical size.
        if not (isinstance(operand, arb | acb) and operand.abs_upper() < 2**53 and operand.rad() < 0.25):
            return operand
        whole = type(operand)(round(float(operand.real)))
        return whole if operand.contains(whole) else operand

    function = ball_functions.library(name)
    return lambda *operands: function(*map(snapped, operands))


def difference(a: Balls, b: Balls) -> float:
    """log₂ of the distance between two points."""
    with balls.precision(64):
        return balls.magnitude(a - b)


def moved(x: Balls, offset: Balls, bits: int, factor: int = 1) -> Balls:
    """x + factor·offset. Even a change of sign rounds, so the caller cannot make it at a lower precision."""
    with balls.precision(bits):
        return balls.array(entry.mid() for entry in x + (offset if factor == 1 else offset * factor))


def with_zeros(x: Balls, log2_error: float, start: Balls) -> Balls:
    """The point with zero for each part no larger than its error, unless that has kept its value from `start`."""

    def cleared(part: arb, before: arb) -> arb:
        size = balls.log2(part)
        return arb(0) if size <= log2_error and not balls.log2(part - before) < size - 20 else part

    with balls.precision(64):
        return balls.array(
            acb(cleared(now.real, before.real), cleared(now.imag, before.imag))
            if isinstance(now, acb)
            else cleared(now, before)
            for now, before in zip(x, start, strict=True)
        )
