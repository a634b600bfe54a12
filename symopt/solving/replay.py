"""The records of a run's steps, from taking them again."""

from __future__ import annotations

import math
from collections.abc import Mapping
from typing import TYPE_CHECKING, Any

import numpy as np

from symopt.arithmetic import Float64, sparse
from symopt.compiler import constants
from symopt.compiler.model import Model
from symopt.errors import SymoptError
from symopt.methods.record import Record, converted, entrywise
from symopt.solving.course import Settings
from symopt.solving.loop import Loop

if TYPE_CHECKING:
    from symopt.solving.run import Run


def records(run: Run, steps: int | None = None) -> tuple[Record, list[Record]]:
    """What came before the first step, and the first `steps` or else all. Their numbers are the arithmetic's own."""
    if not run.has_history:
        raise SymoptError("The details of the steps need a run with its history. Leave out history=False.")
    arithmetic, steps = run.arithmetic, run.steps if steps is None else min(steps, run.steps)
    if run.exact_starts is not None:
        starts = [constants.convert_point(point, arithmetic, "start") for point in run.exact_starts]
    else:
        starts = [arithmetic.vector(list(map(arithmetic.imported, point))) for point in run.starts]
    # With a tolerance of zero, nothing but the step limit ends a run that went this far before.
    settings = Settings(log2_tol=-math.inf, max_steps=steps, history=False, is_recording=True)
    loop = Loop(Model.of(run.problem), run.method, arithmetic, settings, starts)
    loop.run()
    found = loop.course.records
    return loop.course.oracle.opening, [*found, *(Record() for _ in range(steps - len(found)))]


def exported(run: Run, details: Mapping[str, Any]) -> dict[str, Any]:
    """The public details, as numbers that users get."""
    arithmetic = run.arithmetic

    def number(value: Any) -> Any:
        # A float64 step may have been redone on balls.
        is_redone = isinstance(arithmetic, Float64) and hasattr(value, "rad")
        return arithmetic.export(arithmetic.from_ball(value) if is_redone else arithmetic.settle(value))

    def export(value: Any) -> Any:
        if sparse.is_sparse(value):
            return value
        value = entrywise(number, arithmetic.dtype)(value)
        return value.item() if isinstance(value, np.ndarray) and value.size == 1 and run.problem.is_scalar else value

    with arithmetic.working():
        return {key: converted(value, export) for key, value in details.items() if key[0] != "_" and value is not None}
