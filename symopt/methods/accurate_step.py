"""A formula's step as a whole, repeated at rising precision until its result has every digit."""

from __future__ import annotations

import functools
from collections.abc import Callable
from typing import Any

import numpy as np

from symopt.arithmetic import Arithmetic, Vector, balls
from symopt.compiler.model import Model
from symopt.methods.calculus import Calculus
from symopt.methods.evaluator import Evaluator
from symopt.methods.record import converted
from symopt.methods.status import Breakdown, Status

State = tuple[Any, ...]
"""The iterate, followed by the memory."""

_beyond_evaluation = functools.partial(
    Breakdown, Status.DIVERGED, "the numbers in the step from x = {x} are too large to evaluate"
)


def accurate_step(
    model: Model,
    arithmetic: Arithmetic,
    step: Callable[[Calculus[Vector]], State],
    state: State,
    count: Callable[[str, Vector], None] | None = None,
) -> State:
    """What `step` makes of `state`. `count` is told each part that the last try evaluated, and where."""
    attempts: list[_Attempt] = []
    results: list[State] = []

    def compute() -> tuple[Vector, ...]:
        attempts.append(_Attempt(model, arithmetic))
        results[:], parts = [step(attempts[-1])], []
        converted(results[0], lambda part: parts.append(part if np.ndim(part) == 1 else np.ravel(part)))
        return tuple(parts)

    def undefined(error: ZeroDivisionError | None = None, is_unresolved: bool = False) -> State:
        last = attempts[-1]
        if (root := last.root_beside(state[0])) is not None:
            return (root, *state[1:])
        raise (
            _beyond_evaluation() if is_unresolved or last.was_unresolved() else last.singular(state[0], error)
        ) from None

    try:
        settled = iter(arithmetic.accurately(compute))
    except ZeroDivisionError as error:
        return undefined(error)
    finally:
        if count is not None:
            for (part, _), (x, _) in attempts[-1].seen.items():
                count(part, x)
    result: State = converted(
        results[0], lambda part: next(settled) if np.ndim(part) == 1 else next(settled).reshape(np.shape(part))[()]
    )
    if arithmetic.is_finite(result[0]):
        return result
    return undefined(is_unresolved=not arithmetic.is_exact and any(map(balls.is_unresolved, result[0])))


class _Attempt(Evaluator):
    """One try at a formula's step, at one precision."""

    def __init__(self, model: Model, arithmetic: Arithmetic) -> None:
        super().__init__(model, arithmetic)
        self.seen: dict[tuple[str, int], tuple[Vector, Vector]] = {}

    def evaluate(self, part: str, x: Vector) -> Vector:
        if (part, id(x)) not in self.seen:
            self.seen[part, id(x)] = (x, super().evaluate(part, x))
        return self.seen[part, id(x)][1]

    def root_beside(self, start: Vector) -> Vector | None:
        """A point within the step at which the residual is zero, so that the rest of the formula is 0/0."""
        is_exact = self.arithmetic.is_exact
        for (part, _), (x, values) in self.seen.items():
            is_zero = all(value == 0 if is_exact else value.is_finite() and value.contains(0) for value in values)
            if part == "residual" and is_zero and x is not start and not self.was_unresolved():
                return self.arithmetic.settle(x)
        return None

    def was_unresolved(self) -> bool:
        """Whether some value was beyond any precision, as the sine of 10^(10⁹) is, and so only seemed to be zero."""

        def is_unresolved(part: str, x: Vector) -> bool:
            kernel, point = self.model.kernel(part), balls.midpoints(x)
            (values,) = balls.accurately(lambda: [kernel.on_balls(point, self.arithmetic.is_complex)], 53)
            return any(map(balls.is_unresolved, values))

        return not self.arithmetic.is_exact and any(is_unresolved(part, x) for (part, _), (x, _) in self.seen.items())
