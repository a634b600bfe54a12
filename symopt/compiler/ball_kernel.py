"""A tape on balls."""

from __future__ import annotations

import functools
import operator
from collections.abc import Sequence

from flint import acb, arb, ctx

from symopt.arithmetic import balls
from symopt.arithmetic.balls import Ball, Balls
from symopt.compiler import ball_functions
from symopt.compiler.tape import Interpreter, Tape

_PRECISIONS_KEPT = 8


class BallKernel:
    def __init__(self, tape: Tape) -> None:
        self.tape = tape
        self._constants: dict[tuple[int, bool, bool], list[Ball]] = {}
        self._last: tuple[object, list[Ball], Balls] = (None, [], balls.array([]))

    def __call__(self, point: Sequence[Ball] | Balls, is_complex: bool = False) -> Balls:
        """Enclosures of the outputs over the given balls, at the current precision."""
        # A run asks whether an iterate is in the domain, and then for the same values in its next step.
        key = (ctx.prec, is_complex, balls.overlap_is_tie())
        if key == self._last[0] and len(point) == len(self._last[1]) and all(map(operator.is_, point, self._last[1])):
            return self._last[2].copy()
        inputs = [acb(entry) for entry in point] if is_complex else list(point)
        outputs = self._body(inputs + self.constants(is_complex))
        self._last = (key, list(point), balls.array(map(acb if is_complex else arb, outputs)))
        return self._last[2].copy()

    def constants(self, is_complex: bool) -> list[Ball]:
        key = (ctx.prec, is_complex, balls.overlap_is_tie())
        if key not in self._constants:
            if len(self._constants) >= _PRECISIONS_KEPT:
                self._constants.clear()
            literals = [ball_functions.literal(value) for value in self.tape.literals]
            if is_complex:
                literals = [acb(ball) for ball in literals]
            else:
                literals = [arb.nan() if isinstance(ball, acb) else ball for ball in literals]
            self._constants[key] = self._setup(literals)
        return self._constants[key]

    @functools.cached_property
    def _body(self) -> Interpreter[Ball]:
        return Interpreter(self.tape.body, ball_functions.library, arb.nan())

    @functools.cached_property
    def _setup(self) -> Interpreter[Ball]:
        return Interpreter(self.tape.setup, ball_functions.library, arb.nan())
