"""The loop that owns stopping, counting and the verdict.

A small step only prompts a check. A run has converged when the `Locator` finds a solution where the iterate is.
"""

from __future__ import annotations

import math
from collections.abc import Callable, Iterator
from dataclasses import dataclass, field
from typing import Any

from symopt.arithmetic import Arithmetic, TooLarge, Vector, balls, exact
from symopt.arithmetic.decimals import brief, brief_magnitude
from symopt.compiler.model import Model
from symopt.methods import Breakdown, Formula, Method, Status
from symopt.methods.oracle import Oracle
from symopt.progress import Progress
from symopt.solving import endings
from symopt.solving.trail import Trail, Visit
from symopt.storage import stored
from symopt.verification import Kind, Limit
from symopt.verification.system import difference

_BLOW_UP = 100
"""Iterates are suspected of divergence each time that they have grown by another 2¹⁰⁰."""
_FIRST_LOOK_AHEAD = 200
"""After this many steps, and each time they double, a run is checked for drifting off."""
_BEYOND_ALL_USE = 1 << 22
_FLOAT_FLOOR = -33
"""A float64 run that can move no further has converged if it has ten digits right."""
_NOISY_FLOOR = -7
"""So has one with two digits right, if F is all rounding error there, as at a multiple root."""
_TOLERANCE_SLACK = 13
"""A slow method's error may be 2¹³ times its step, or more once it has fallen a thousandfold."""


@dataclass(frozen=True)
class Settings:
    log2_tol: float | None = None
    max_steps: int | None = None
    history: bool = True
    callback: Callable[[Vector], Any] | None = None


@stored
@dataclass(frozen=True)
class Outcome:
    """How a run ended. Its points are numbers as users get them."""

    status: Status
    iterates: list[Vector]
    x: Vector
    steps: int
    explanation: str = ""
    """Why the run failed, or what to know about its convergence."""
    kind: Kind | None = None
    is_regular: bool = False
    is_smooth: bool = True
    is_at_floor: bool = False
    last_step: float = math.inf
    evaluations: dict[str, int] = field(default_factory=dict)

    @property
    def success(self) -> bool:
        return self.status is Status.CONVERGED and self.kind not in (Kind.MAXIMUM, Kind.SADDLE)


def step_limits(method: Method, arithmetic: Arithmetic, settings: Settings) -> tuple[int, float]:
    """The most steps in all, and the most for which the step length may fail to halve."""
    if settings.max_steps is not None:
        return settings.max_steps, math.inf
    if arithmetic.is_exact and settings.log2_tol is None:
        return 100, math.inf
    if method.is_safeguarded:
        return 10_000 + 4 * arithmetic.bits, 3000 if method.descends else 1000
    if method.is_linear:
        return 4000 * arithmetic.bits, 20_000
    return 2200 + 30 * arithmetic.bits, 1000 if method.descends else 200


class Loop:
    def __init__(self, model: Model, method: Method, arithmetic: Arithmetic, settings: Settings) -> None:
        self._method, self._arithmetic, self._settings = method, arithmetic, settings
        self._oracle = Oracle(model, arithmetic, method)
        self._locator = self._oracle.locator
        self._max_steps, self._patience = step_limits(method, arithmetic, settings)
        self._steps = self._stored_digits = self._pauses = self._quiet_until = 0
        self._digits = self._next_digits = 0
        self._look_ahead_at = _FIRST_LOOK_AHEAD
        self._halved = self._shortest = (math.inf, 0)
        self._idle_limit = 25 if method.is_linear else 3
        self._history: list[Vector] = []

    def run(self, starts: list[Vector], *, may_have_arrived: bool = False) -> Outcome:
        arithmetic, oracle = self._arithmetic, self._oracle
        self._trail = Trail(arithmetic, starts[0])
        try:
            with arithmetic.working():
                start = oracle.method.first_iterate(oracle, *starts)
                self._trail = Trail(arithmetic, start)
                self._alarm = max(0.0, self._trail.last.size) + _BLOW_UP
                self._history.append(arithmetic.export_vector(start))
                if may_have_arrived and (limit := self._arrival(start)):
                    return self._converged(limit)
                if not oracle.is_defined(start):
                    return self._failed(endings.undefined_start(oracle.model.task))
            return self._iterate(_lazily(lambda: oracle.method.iterates(oracle, start, *starts)))
        except KeyboardInterrupt:
            return self._failed(endings.INTERRUPTED)
        except TooLarge:
            return self._failed(endings.TOO_LARGE)

    def _iterate(self, iterates: Iterator[Vector]) -> Outcome:
        callback = self._settings.callback
        with Progress(self._method.name) as progress:
            while True:
                with self._arithmetic.working():
                    outcome = self._step(iterates)
                is_new, progress.done = self._steps > progress.done, self._steps
                if is_new and callback is not None and callback(self._history[-1]) is True and outcome is None:
                    return self._failed(endings.STOPPED_BY_CALLBACK)
                if outcome is not None:
                    return outcome

    def _step(self, iterates: Iterator[Vector]) -> Outcome | None:
        if self._steps >= self._max_steps or self._steps - self._halved[1] > self._patience:
            return self._out_of_steps()
        if self._next_digits > 2 * exact.MAX_ITERATE_DIGITS:
            raise TooLarge
        try:
            y = next(iterates)
        except StopIteration:
            return self._stuck(endings.NO_MOVEMENT)
        except ArithmeticError as error:
            return self._stuck(error if isinstance(error, Breakdown) else endings.undefined_step(self._method))
        magnitude, x = self._arithmetic.magnitude, self._trail.last.x
        visit = Visit(y, magnitude(y), magnitude(y - x))
        if math.isnan(visit.size) or math.isnan(visit.length):
            return self._stuck(endings.OVERFLOW)
        if visit.length == -math.inf and not self._method.may_pause:
            if self._method.is_safeguarded and (pauses := self._pauses + 1) < 100:
                self._pauses = pauses
                return None
            if self._pauses >= self._memory_depth():
                return self._stuck(endings.NO_MOVEMENT)
        self._pauses = self._pauses + 1 if visit.length == -math.inf else 0
        if self._is_tiny(visit) and (limit := self._arrival(x, y)):
            return self._converged(limit)
        return self._record(visit) or self._after(visit)

    def _memory_depth(self) -> int:
        """How many steps a method may stand still for and then move on."""
        return 0 if isinstance(self._method, Formula) and not self._method.memory else 2

    def _record(self, visit: Visit) -> Outcome | None:
        arithmetic = self._arithmetic
        if arithmetic.is_exact:
            digits = exact.digits_of(visit.x)
            self._stored_digits += digits
            self._next_digits, self._digits = digits * digits // max(self._digits, 100), digits
            if digits > exact.MAX_ITERATE_DIGITS or self._stored_digits > exact.MAX_STORED_DIGITS:
                raise TooLarge
        is_defined = visit.size > _BEYOND_ALL_USE + self._alarm or self._oracle.is_defined(visit.x)
        if not self._settings.history:
            del self._history[1:]
        self._history.append(arithmetic.export_vector(visit.x))
        self._steps += 1
        if not is_defined:
            return self._failed(endings.left_domain(self._oracle.model.task, brief(self._history[-1])))
        self._trail.add(visit)
        return None

    def _after(self, visit: Visit) -> Outcome | None:
        """The checks that follow a step."""
        method, steps, tolerance = self._method, self._steps, self._settings.log2_tol
        if tolerance is not None and visit.length <= tolerance and (outcome := self._below_tolerance(tolerance)):
            return outcome
        if visit.size > self._alarm and self._blows_up():
            return self._failed(endings.leaving(self._oracle, self._trail))
        if visit.length <= self._halved[0] - 1:
            self._halved = (visit.length, steps)
        elif steps >= self._look_ahead_at and self._settings.max_steps is None:
            self._look_ahead_at = 2 * steps
            if self._trail.is_leaving(self._locator.system):
                return self._failed(endings.leaving(self._oracle, self._trail))
        # In a cycle no step is shorter than all before it.
        if (
            method.can_cycle
            and visit.length > self._shortest[0] - 1e-9
            and (cycle := self._trail.cycle(1 + self._memory_depth()))
        ):
            return self._stuck(endings.cycle([brief(self._arithmetic.export_vector(x)) for x in cycle]))
        if visit.length < self._shortest[0]:
            self._shortest = (visit.length, steps)
        elif steps - self._shortest[1] >= self._idle_limit and not method.is_safeguarded:
            self._shortest = (self._shortest[0], steps)
            self._idle_limit += self._idle_limit // 2
            return self._at_floor(is_stuck=False)
        return None

    def _is_tiny(self, visit: Visit) -> bool:
        if self._settings.log2_tol is not None or self._method.is_safeguarded or self._steps < self._quiet_until:
            return False
        if self._arithmetic.is_exact:
            return visit.length == -math.inf
        return visit.length <= max(visit.size, self._trail.unit) + 2 - self._arithmetic.bits

    def _arrival(self, x: Vector, following: Vector | None = None) -> Limit | None:
        """The solution, if `x` is it to the full precision and the step to `following` has nothing to add."""
        arithmetic, locator = self._arithmetic, self._locator
        if arithmetic.is_exact:
            return locator.limit_near(x) if self._is_exact_solution(x) else None
        limit = locator.limit_near(x)
        if limit is None:
            self._quiet_until = self._steps + 1 + self._steps // 4
            return None
        distance = locator.distance(x, limit)
        if distance > self._scale(limit) + 1 - arithmetic.bits:
            return None
        if following is not None and not limit.is_origin:
            # A small component, or float64's last place, may still be improving.
            own, next_ = locator.exactly(x), locator.exactly(following)
            for old, new, target in zip(own, next_, limit.point, strict=True):
                before, after = (difference(balls.array([entry]), balls.array([target])) for entry in (old, new))
                if (
                    after < before
                    and target != 0
                    and before > balls.log2(target) - arithmetic.bits - (0 if arithmetic.digits else 1)
                ):
                    return None
        return limit

    def _is_exact_solution(self, x: Vector) -> bool:
        return all(entry == 0 for entry in self._oracle.model.kernel("residual").on_rationals(x))

    def _scale(self, limit: Limit) -> float:
        return self._trail.unit if limit.is_origin else limit.scale

    def _at_floor(self, is_stuck: bool) -> Outcome | None:
        """Converged, if rounding is all that keeps the iterate from a solution."""
        arithmetic, locator, last = self._arithmetic, self._locator, self._trail.last
        if arithmetic.is_exact:
            limit = self._arrival(last.x)
            return None if limit is None else self._converged(limit)
        relative_step = last.length - max(last.size, self._trail.unit)
        if not is_stuck and relative_step > _NOISY_FLOOR:
            return None
        if not (
            is_stuck or relative_step <= 8 - arithmetic.bits or (arithmetic.digits is None and locator.is_noise(last.x))
        ):
            return None
        if (limit := locator.limit_near(last.x)) is None:
            return None
        distance = locator.distance(last.x, limit)
        if not distance > self._scale(limit) + 4 - arithmetic.bits:
            return self._converged(limit)
        is_noise = arithmetic.digits is None and locator.is_noise(last.x)
        error = distance - (0.0 if limit.is_origin and is_noise else self._scale(limit))
        if arithmetic.digits is None and error <= (_NOISY_FLOOR if is_noise else _FLOAT_FLOOR if is_stuck else -48):
            return self._converged(limit, endings.floor_note(error), is_at_floor=True)
        return None

    def _below_tolerance(self, tolerance: float) -> Outcome | None:
        x, is_safeguarded = self._trail.last.x, self._method.is_safeguarded
        if self._steps < self._quiet_until:
            return None
        limit = self._locator.limit_near(x)
        distance = math.inf if limit is None else self._locator.distance(x, limit)
        if limit is not None:
            with balls.precision(self._arithmetic.bits + 128):
                gain = difference(balls.to_balls(self._history[0]), limit.point) - distance
            has_earned_it = distance <= tolerance + 3 or gain >= (1 if distance <= tolerance + _TOLERANCE_SLACK else 10)
            if distance <= tolerance or (has_earned_it and not is_safeguarded):
                outcome = self._converged(limit, endings.tolerance_note(distance) if distance > tolerance else "")
                if outcome.success or not is_safeguarded:
                    return outcome
        if is_safeguarded or self._method.may_pause:
            self._quiet_until = self._steps + 1 + self._steps // 4 * (limit is None)
            return None
        return self._at_floor(is_stuck=False) or self._failed(endings.small_step(distance))

    def _blows_up(self) -> bool:
        trail = self._trail
        if trail.last.size > _BEYOND_ALL_USE + self._alarm:
            return True
        if not trail.has_grown(3):
            return False
        self._alarm = trail.last.size + _BLOW_UP
        return not trail.keeps_direction(3) or trail.sees_nothing_ahead(self._locator.system)

    def _stuck(self, breakdown: Breakdown) -> Outcome:
        """The method can go no further, which is how it looks both to arrive and to fail."""
        if outcome := self._at_floor(is_stuck=True):
            return outcome
        trail, tolerance = self._trail, self._settings.log2_tol
        if (
            tolerance is not None
            and (limit := self._locator.limit_near(trail.last.x))
            and self._locator.distance(trail.last.x, limit) <= tolerance
        ):
            return self._converged(limit)
        has_leapt = (
            trail.has_leapt()
            and (breakdown.status is not Status.STALLED or not self._method.descends)
            and not self._method.is_safeguarded
        )
        if breakdown.status is not Status.CYCLE and (has_leapt or trail.is_leaving(self._locator.system)):
            return self._failed(endings.leaving(self._oracle, trail))
        return self._failed(breakdown)

    def _out_of_steps(self) -> Outcome:
        last, bits = self._trail.last, self._arithmetic.bits
        # The last step allowed may have arrived. Only a regular or exact solution is worth the look.
        if (self._arithmetic.is_exact or self._locator.is_plausible(last.x)) and (limit := self._arrival(last.x)):
            return self._converged(limit)
        if (
            last.length <= last.size + 16 - bits
            and self._settings.max_steps is None
            and (outcome := self._at_floor(is_stuck=True))
        ):
            return outcome
        if self._trail.is_leaving(self._locator.system):
            return self._failed(endings.leaving(self._oracle, self._trail))
        is_progressing = self._steps == self._max_steps and (
            self._method.is_linear or self._steps - self._halved[1] <= 20
        )
        return self._failed(
            endings.out_of_steps(
                brief_magnitude(last.length) if self._steps else None, is_progressing, self._arithmetic.is_exact
            )
        )

    def _converged(self, limit: Limit, note: str = "", **facts: Any) -> Outcome:
        note = note if limit.is_located else endings.NOT_LOCATED
        shape = self._locator.shape(limit) if self._oracle.model.task.has_objective else None
        facts |= {} if shape is None else {"kind": shape.kind, "is_smooth": shape.is_smooth}
        return self._outcome(Status.CONVERGED, note, is_regular=limit.jacobian is not None, **facts)

    def _failed(self, breakdown: Breakdown) -> Outcome:
        reason = breakdown.reason.replace("{x}", brief(self._arithmetic.export_vector(self._trail.last.x)))
        is_default_already = self._method.is_safeguarded and breakdown.remedy == endings.USE_DEFAULT
        remedy = "Start elsewhere." if is_default_already else breakdown.remedy
        return self._outcome(breakdown.status, f"Stopped at step {self._steps}: {reason}. {remedy}".rstrip())

    def _outcome(self, status: Status, explanation: str, **facts: Any) -> Outcome:
        last = self._trail.last
        x = self._arithmetic.export_vector(last.x)
        evaluations = dict(self._oracle.evaluations)
        return Outcome(
            status,
            self._history or [x],
            x,
            self._steps,
            explanation,
            last_step=last.length,
            evaluations=evaluations,
            **facts,
        )


def _lazily(make: Callable[[], Iterator[Vector]]) -> Iterator[Vector]:
    """The iterates, with whatever a method does before its first one also done inside the loop."""
    yield from make()
