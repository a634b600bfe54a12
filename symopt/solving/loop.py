"""One method from one start: its steps go through the driver past the monitors, and the ending becomes an `Outcome`."""

from __future__ import annotations

import contextlib
import dataclasses
import math
from collections.abc import Iterator
from dataclasses import dataclass, field

from symopt.arithmetic import Arithmetic, TooLarge, Vector
from symopt.arithmetic.decimals import brief
from symopt.compiler.model import Model, collector_paused
from symopt.document import counted
from symopt.methods import Breakdown, Method, Status
from symopt.solving import arrival, endings, monitors, strides
from symopt.solving.course import Arrived, Course, Ending, Settings
from symopt.solving.driver import drive
from symopt.solving.trail import Trail, Visit
from symopt.storage import stored
from symopt.verification import Kind
from symopt.verification.system import DENSE_LIMIT

_MOST_IDLE_STEPS = 100
"""A safeguarded method's end game may give the same point several times. Those are not counted as steps."""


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
    is_settled: bool = True
    """False where a saddle is known only to be no minimum."""
    is_minimum: bool = False
    """Whether a degenerate point was shown to be a minimum."""
    is_at_edge: bool = False

    @property
    def success(self) -> bool:
        return self.status is Status.CONVERGED and self.kind not in arrival.NO_MINIMUM


class Loop:
    def __init__(
        self, model: Model, method: Method, arithmetic: Arithmetic, settings: Settings, starts: list[Vector]
    ) -> None:
        self.course, self._starts = Course(model, method, arithmetic, settings, starts[0]), starts
        self._reported = 0

    def run(self, *, may_have_arrived: bool = False) -> Outcome:
        course = self.course
        # Scanning the kernels of a large problem for cycles, again and again, would take a quarter of the time.
        is_large = course.oracle.model.size > DENSE_LIMIT and course.settings.callback is None
        try:
            with collector_paused() if is_large else contextlib.nullcontext():
                ending = self._end(may_have_arrived)
            with course.arithmetic.working():
                return self._converged(ending) if isinstance(ending, Arrived) else self._failed(self._diagnosed(ending))
        except KeyboardInterrupt:
            return self._failed(endings.INTERRUPTED)
        except TooLarge:
            return self._failed(endings.TOO_LARGE)

    def _end(self, may_have_arrived: bool) -> Ending:
        course = self.course
        arithmetic, oracle = course.arithmetic, course.oracle
        with arithmetic.working():
            start = oracle.start = oracle.method.first_iterate(oracle, *self._starts)
            course.trail = Trail(arithmetic, start)
            course.history.append(arithmetic.export_vector(start))
            if may_have_arrived and (ending := arrival.arrived(course, start)):
                return ending
            if not oracle.is_defined(start):
                return endings.undefined_start(course.problem)
        sizes = monitors.FractionSize() if arithmetic.is_exact else None
        budget = monitors.Budget(course)
        try:
            return drive(
                self._visits(start, budget),
                list(monitors.watching(course, sizes)),
                arithmetic,
                course.method.name,
                budgets=[budget, *([] if sizes is None else [sizes.budget])],
                between=course.settings.callback and self._report,
            )
        except Breakdown as breakdown:
            with arithmetic.working():
                return arrival.stuck(course, breakdown)

    def _visits(self, start: Vector, budget: monitors.Budget) -> Iterator[Visit]:
        course, idle = self.course, 0
        oracle, trail, magnitude = course.oracle, course.trail, course.arithmetic.magnitude
        try:
            iterates = oracle.method.iterates(oracle, start, *self._starts)
            for y in strides.in_strides(course, iterates, budget.room) if strides.can_stride(course) else iterates:
                visit = Visit(y, magnitude(y), magnitude(y - trail.last.x))
                if math.isnan(visit.size) or math.isnan(visit.length):
                    raise endings.overflow()
                idle = idle + 1 if visit.length == -math.inf and course.method.is_safeguarded else 0
                if idle >= _MOST_IDLE_STEPS:
                    break
                if not idle:
                    yield visit
        except ArithmeticError as error:
            raise error if isinstance(error, Breakdown) else endings.undefined_step() from None
        raise endings.no_movement()

    def _report(self) -> Breakdown | None:
        course = self.course
        is_new, self._reported = course.steps > self._reported, course.steps
        assert course.settings.callback is not None
        return endings.STOPPED_BY_CALLBACK if is_new and course.settings.callback(course.history[-1]) is True else None

    def _converged(self, arrived: Arrived) -> Outcome:
        course, limit = self.course, arrived.limit
        if not course.method.takes_constraints and (
            wrong_sign := endings.against_declared_signs(course.problem, limit)
        ):
            return self._failed(wrong_sign)
        notes = [arrived.note if limit.is_located else endings.NOT_LOCATED]
        if (
            course.method.is_safeguarded
            and not course.method.takes_constraints
            and course.locator.has_neighbours(limit)
        ):
            notes.append(endings.NOT_ISOLATED)
        outcome = self._outcome(Status.CONVERGED, " ".join(filter(None, notes)))
        outcome = dataclasses.replace(outcome, is_regular=limit.jacobian is not None, is_at_floor=arrived.is_at_floor)
        if not course.problem.has_objective:
            return outcome
        shape = course.locator.shape(limit)
        return dataclasses.replace(
            outcome,
            kind=shape.kind,
            is_smooth=shape.is_smooth,
            is_minimum=shape.is_minimum,
            is_settled=shape.is_settled,
            is_at_edge=shape.is_at_edge,
        )

    def _diagnosed(self, breakdown: Breakdown) -> Breakdown:
        oracle, x = self.course.oracle, self.course.trail.last.x
        if breakdown.status is Status.INTERRUPTED:
            return breakdown
        hole = endings.hole(oracle, x, breakdown)
        return hole or (breakdown.diagnose and breakdown.diagnose(oracle, x)) or breakdown

    def _failed(self, breakdown: Breakdown) -> Outcome:
        course = self.course
        reason = breakdown.reason.replace("{x}", brief(course.arithmetic.export_vector(course.trail.last.x)))
        nouns = course.problem.nouns
        merit = nouns.function if course.problem.has_objective else nouns.residual
        reason = reason.replace("{way}", nouns.way).replace("{merit}", merit)
        is_default_already = course.method.is_safeguarded and breakdown.remedy == endings.USE_DEFAULT
        remedy = "Start elsewhere." if is_default_already else breakdown.remedy
        is_finished = breakdown.status is Status.MAX_STEPS and course.steps == course.settings.max_steps
        count = counted(course.steps, "step")
        opening = f"Finished the {count} asked for" if is_finished else f"Stopped at step {course.steps}"
        return self._outcome(breakdown.status, f"{opening}: {reason}. {remedy}".rstrip())

    def _outcome(self, status: Status, explanation: str) -> Outcome:
        course, last = self.course, self.course.trail.last
        x, evaluations = course.arithmetic.export_vector(last.x), dict(course.oracle.evaluations)
        return Outcome(
            status, course.history or [x], x, course.steps, explanation, last_step=last.length, evaluations=evaluations
        )
