"""A run's errors, against its limit found at a higher precision."""

from __future__ import annotations

import functools
import itertools
import math
from collections.abc import Sequence
from typing import Any

from symopt.arithmetic import Arithmetic, Digits, Exact, Float64, Number, Vector, balls
from symopt.arithmetic.balls import Balls
from symopt.compiler.model import Model
from symopt.methods import Method, Status, has_map
from symopt.solving import digit_marks, orders
from symopt.solving.course import Settings
from symopt.solving.loop import Loop, Outcome
from symopt.verification import Limit
from symopt.verification.constrained import locator_for
from symopt.verification.system import difference

_EXTRA_DIGITS = 25
_FURTHER_STEPS = 2000
_UNFINISHED = (Status.MAX_STEPS, Status.TOO_LARGE, Status.STALLED)


class Accuracy:
    def __init__(
        self, model: Model, method: Method, arithmetic: Arithmetic, starts: list[Vector], outcome: Outcome
    ) -> None:
        self._model, self._method, self._arithmetic = model, method, arithmetic
        self._starts, self._outcome = starts, outcome
        digits = arithmetic.digits or digit_marks.FLOAT_DIGITS
        if isinstance(arithmetic, Exact):
            # A fraction can be about twice as many digits from its limit as its denominator has.
            digits += int(2.2 * max(entry.denominator.bit_length() for entry in outcome.x) * math.log10(2))
        self.finer = Digits(digits + _EXTRA_DIGITS, arithmetic.is_complex)
        self.locator = locator_for(model, self.finer, method.takes_constraints)

    @functools.cached_property
    def points(self) -> list[Balls]:
        return [self.locator.exactly(x) for x in self._outcome.iterates]

    @functools.cached_property
    def limit(self) -> Limit | None:
        limit = self._find_limit()
        return limit if limit is not None and limit.is_located else None

    def _find_limit(self) -> Limit | None:
        outcome = self._outcome
        if outcome.status is Status.CONVERGED:
            # What the verdict found is still there, should the finer search lose its way at a kink.
            coarser = locator_for(self._model, self._arithmetic, self._method.takes_constraints)
            return self._limit_near(outcome.x) or coarser.limit_near(outcome.x, precise=True)
        if outcome.status not in _UNFINISHED or (self._method.is_safeguarded and outcome.status is Status.STALLED):
            return None
        # Which solution an unfinished run is heading for is known only by letting the method go on.
        further = self._continued()
        is_slowing = further.status in _UNFINISHED and further.last_step < max(self.log2_steps, default=math.inf) - 1
        limit = self._limit_near(further.x) if further.status is Status.CONVERGED or is_slowing else None
        if limit is None:
            return None
        first, last = (difference(self.locator.exactly(x), limit.point) for x in (outcome.iterates[0], further.x))
        if further.status is not Status.CONVERGED and not (last <= first - 1 and further.last_step <= first - 4):
            return None
        # The run itself may have come closer than the coarser one that went on.
        own = self.locator.exactly(outcome.x)
        return limit if difference(own, limit.point) > limit.error + 32 else self._limit_near(outcome.x)

    def _limit_near(self, x: Vector) -> Limit | None:
        return self.locator.limit_near(x, precise=True)

    def _continued(self) -> Outcome:
        arithmetic = self._arithmetic
        if not isinstance(arithmetic, Float64):
            arithmetic = Digits(min(arithmetic.digits or 40, 100), arithmetic.is_complex)
        with arithmetic.working():
            starts = (
                [
                    arithmetic.vector([arithmetic.from_ball(+ball) for ball in balls.to_balls(x.tolist())])
                    for x in self._starts
                ]
                if isinstance(arithmetic, Digits)
                else self._starts
            )
        steps = min(self._outcome.steps, 5 * _FURTHER_STEPS) + _FURTHER_STEPS * 10 // (10 + self._model.size)
        return Loop(self._model, self._method, arithmetic, Settings(max_steps=steps, history=False), starts).run()

    @functools.cached_property
    def log2_errors(self) -> list[float] | None:
        """An error that is within the limit's own counts as zero."""
        limit = self.limit
        if limit is None:
            return None
        distances = (difference(point, limit.point) for point in self.points)
        resolution = -math.inf if limit.is_origin else max(limit.error + 4, limit.scale - self.finer.bits - 64)
        return [distance if distance > resolution else -math.inf for distance in distances]

    @functools.cached_property
    def log2_steps(self) -> list[float]:
        return list(itertools.starmap(difference, itertools.pairwise(self.points)))

    def errors(self) -> list[Number | None]:
        limit, logarithms = self.limit, self.log2_errors
        if limit is None or logarithms is None:
            return [None] * len(self._outcome.iterates)
        is_float = isinstance(self._arithmetic, Float64)
        with balls.precision(96):
            norms = [
                self.finer.norm(x - limit.point) * (log2 > -math.inf)
                for x, log2 in zip(self.points, logarithms, strict=True)
            ]
        return [float(norm) if is_float else balls.to_mpmath(norm, 64) for norm in norms]

    def correct_digits(self) -> list[Any]:
        if self.limit is None or self.log2_errors is None:
            return [None] * len(self._outcome.iterates)
        # A fraction that is the limit itself has infinitely many.
        most = math.inf if self._arithmetic.is_exact else self._arithmetic.digits or digit_marks.FLOAT_DIGITS
        return [digit_marks.correct_digits(error - self.limit.scale, most) for error in self.log2_errors]

    @functools.cached_property
    def floor(self) -> float:
        """log₂ of the error below which an iterate is rounding noise."""
        arithmetic, limit, errors = self._arithmetic, self.limit, self.log2_errors
        if limit is None or errors is None or arithmetic.is_exact or (arithmetic.digits and limit.is_origin):
            return -math.inf
        floor = (min(0.0, max(errors)) if limit.is_origin else limit.scale) - arithmetic.bits + 3
        # Where rounding stopped the run short of the full precision, its last error shows the level of the noise.
        return max(floor, errors[-1] + 6) if self._outcome.is_at_floor else floor

    @functools.cached_property
    def convergence(self) -> orders.Convergence:
        if self.log2_errors is None or len(self.log2_errors) <= self._outcome.steps:
            return orders.Convergence()
        is_uneven = self._method.order is None and not has_map(self._method)
        return orders.measure(
            self.log2_errors,
            self.log2_steps,
            self.floor,
            is_uneven,
            self.limit is not None and self.limit.jacobian is None,
        )

    def local_orders(self, logarithms: Sequence[float] | None) -> list[float | None]:
        """The order that each iterate shows with the two before it."""
        count = len(self._outcome.iterates)
        found = orders.local_orders(orders.above(logarithms or [], self.floor)) if count > self._outcome.steps else []
        return [*found, *[None] * (count - len(found))]

    def multiplicity(self) -> float | None:
        """How fast the residual grows from the limit, along the way by which the run came."""
        limit, errors = self.limit, self.log2_errors
        clear = orders.above(errors or [], self.floor + 8)
        return self.locator.multiplicity(limit, self.points[len(clear) - 1]) if limit is not None and clear else None
