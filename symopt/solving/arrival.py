"""Whether a run has arrived. A small step only prompts these checks: the `Locator` must find a solution there."""

from __future__ import annotations

import math

from symopt.arithmetic import Vector, balls
from symopt.methods import Breakdown, Status
from symopt.solving import endings
from symopt.solving.course import Arrived, Course, Ending
from symopt.verification import Kind, Limit
from symopt.verification.system import difference

NO_MINIMUM = (Kind.MAXIMUM, Kind.SADDLE)

# Each is log₂ of an error relative to the solution's size.
_LAST_PLACES = 4
"""An iterate this many bits from the full precision has all that rounding allows."""
_WOBBLE = 8
"""Steps of up to this many bits in the last place are rounding, not progress."""
_NEARLY_FULL = -48
"""A float64 run that still wobbles has converged with 14 digits right."""
_STUCK_FLOOR = -33
"""One that can move no further has converged with ten."""
_NOISY_FLOOR = -7
"""So has one with two, if the residual is all rounding error there, as at a multiple root."""

_NEAR_TOLERANCE = 3
"""An error of up to 8 times `tol` is what a step of that length leaves at a rate of 0.9."""
_SLOW_TOLERANCE = 13
"""At a rate of 0.9999 it is 2¹³ times, which passes if the run has at least halved its error."""
_THOUSANDFOLD = 10
"""A still larger error passes only once it has fallen by 2¹⁰, so that the run is surely heading there."""


def _scale(course: Course, limit: Limit) -> float:
    return course.trail.unit if limit.is_origin else limit.scale


def arrived(course: Course, x: Vector, following: Vector | None = None) -> Arrived | None:
    """Whether `x` is a solution to the full precision, and the step to `following` has nothing to add."""
    arithmetic, locator = course.arithmetic, course.locator
    if arithmetic.is_exact and not locator.is_exact_solution(x):
        return None
    if (limit := locator.limit_near(x)) is None:
        course.keep_quiet()
        return None
    if arithmetic.is_exact:
        return Arrived(limit)
    if locator.distance(x, limit) > _scale(course, limit) + 1 - arithmetic.bits:
        return None
    return None if following is not None and _improves(course, x, following, limit) else Arrived(limit)


def _improves(course: Course, x: Vector, following: Vector, limit: Limit) -> bool:
    """Whether a small component, or float64's last place, still gains."""
    resolution = course.arithmetic.bits + (course.arithmetic.digits is None)
    for old, new, target in zip(*map(course.locator.exactly, (x, following)), limit.point, strict=True):
        before, after = (difference(balls.array([entry]), balls.array([target])) for entry in (old, new))
        if after < before and target != 0 and before > balls.log2(target) - resolution:
            return True
    return False


def at_floor(course: Course, *, is_stuck: bool) -> Arrived | None:
    """Whether rounding is all that keeps the iterate from a solution."""
    arithmetic, locator, last = course.arithmetic, course.locator, course.trail.last
    if arithmetic.is_exact:
        return arrived(course, last.x)
    is_float, step = arithmetic.digits is None, last.length - max(last.size, course.trail.unit)
    is_wobbling = step <= _WOBBLE - arithmetic.bits
    if not (is_stuck or is_wobbling or (is_float and step <= _NOISY_FLOOR and locator.is_noise(last.x))):
        return None
    if (limit := locator.limit_near(last.x)) is None:
        return None
    distance = locator.distance(last.x, limit)
    if not distance > _scale(course, limit) + _LAST_PLACES - arithmetic.bits:
        return Arrived(limit)
    if not is_float:
        return None
    is_noise = locator.is_noise(last.x)
    error = distance - (0.0 if limit.is_origin and is_noise else _scale(course, limit))
    allowed = _NOISY_FLOOR if is_noise else _STUCK_FLOOR if is_stuck else _NEARLY_FULL
    note = endings.floor_note(error, is_bound=course.oracle.model.is_rounded) if error <= allowed else ""
    return Arrived(limit, note, is_at_floor=True) if error <= allowed else None


def within_tolerance(course: Course, tolerance: float) -> Ending | None:
    """What it means that the stopping rule is met."""
    x, method, locator, stop = course.trail.last.x, course.method, course.locator, course.settings.stop
    limit = locator.limit_near(x)
    distance = math.inf if limit is None else locator.distance(x, limit)
    if limit is not None:
        with balls.precision(course.arithmetic.bits + 128):
            gain = difference(balls.to_balls(course.history[0]), limit.point) - distance
        is_slow = distance <= tolerance + _SLOW_TOLERANCE or stop == "residual"
        has_earned_it = distance <= tolerance + _NEAR_TOLERANCE or gain >= (1 if is_slow else _THOUSANDFOLD)
        can_do_better = method.is_safeguarded and stop != "residual"
        if distance <= tolerance or (has_earned_it and not can_do_better):
            goes_on = method.is_safeguarded and course.problem.has_objective and locator.shape(limit).kind in NO_MINIMUM
            if not goes_on:
                return Arrived(limit, endings.tolerance_note(stop, distance) if distance > tolerance else "")
    if method.is_safeguarded or method.may_pause:
        course.keep_quiet(is_far=limit is None)
        return None
    # A barrier's first minimizer may be the start itself. `Standstill` ends a pause that goes on.
    is_pause = method.takes_constraints and course.trail.last.length == -math.inf
    return at_floor(course, is_stuck=False) or (None if is_pause else endings.small_step(stop, distance))


def stuck(course: Course, breakdown: Breakdown) -> Ending:
    """The method can go no further, which is how it looks both to arrive and to fail."""
    if ending := at_floor(course, is_stuck=True):
        return ending
    if course.method.takes_constraints and (course.method.is_safeguarded or breakdown.status is Status.INFEASIBLE):
        return breakdown
    trail, method, locator, tolerance = course.trail, course.method, course.locator, course.settings.log2_tol
    limit = None if tolerance is None else locator.limit_near(trail.last.x)
    if limit is not None and tolerance is not None and locator.distance(trail.last.x, limit) <= tolerance:
        return Arrived(limit)
    is_at_rest = breakdown.status is Status.STALLED and method.descends
    has_leapt = trail.has_leapt() and not is_at_rest and not method.is_safeguarded
    if breakdown.status is not Status.CYCLE and (has_leapt or trail.is_leaving(locator.system)):
        return endings.leaving(course.oracle, trail)
    return breakdown
