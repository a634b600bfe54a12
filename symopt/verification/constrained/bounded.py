"""Finds the solution of equations that an iterate is close to, within the bounds."""

from __future__ import annotations

import dataclasses
import math
from collections.abc import Iterator

from symopt.arithmetic import Arithmetic, Vector, balls
from symopt.arithmetic.balls import Balls
from symopt.compiler.model import Model
from symopt.compiler.program import Program
from symopt.verification.locator import Locator
from symopt.verification.system import Limit, System

MARGIN = 6
"""A limit's error is an estimate, and is given this many bits of room."""
SPARE_BITS = 448
"""More than a limit is ever known to beyond the run's precision, unless it is singular."""


class RestrictedSystem(System):
    def admits(self, x: Balls) -> bool:
        program = Program.of(self.model.problem)
        values = program.model.kernel("formulas").on_balls(x)
        return not program.outside(x) and not any(are_broken(program, values))


def are_broken(program: Program, values: Balls) -> Iterator[bool]:
    for value, is_equality in zip(values, program.is_equality, strict=True):
        yield not value.is_finite() or bool(value > 0 or (is_equality and value < 0))


class BoundedLocator(Locator):
    """For equations: a solution counts only within the bounds, and with each component right, however small."""

    def __init__(self, model: Model, arithmetic: Arithmetic) -> None:
        super().__init__(model, arithmetic)
        self.program, self.system = Program.of(model.problem), RestrictedSystem(model, False)

    def limit_near(self, x: Vector, *, precise: bool = False) -> Limit | None:
        limit = super().limit_near(x, precise=precise)
        if limit is not None and precise:
            limit = entrywise_precise(self, limit, self._bits)
        variables = self.program.problem.variables
        if limit is None or any(x == 0 and v.is_zero is False for x, v in zip(limit.point, variables, strict=True)):
            return None
        with balls.precision(self._bits + SPARE_BITS):
            return None if self.program.outside(self.system.box(limit.point, limit.error + MARGIN)) else limit


def entrywise_precise(locator: Locator, limit: Limit, bits: int) -> Limit:
    smallest = min((size for size in map(balls.log2, limit.point) if size > -math.inf), default=math.inf)
    finer = None if limit.error <= smallest - bits else locator.refined(limit.point, bits + 16)
    return limit if finer is None else dataclasses.replace(finer, path=[*limit.path, *finer.path])
