"""What watches a run. Each monitor sees every step, and may end the run. Sizes and lengths are binary logarithms."""

from __future__ import annotations

import math
from collections.abc import Callable, Iterator

from symopt.arithmetic import TooLarge, exact
from symopt.arithmetic.decimals import brief, brief_magnitude
from symopt.methods.record import Record
from symopt.solving import arrival, endings
from symopt.solving.course import Course, Ending
from symopt.solving.trail import Visit

_BLOW_UP = 100
"""Iterates are suspected of divergence each time that they have grown by another 2¹⁰⁰."""
_BEYOND_ALL_USE = 1 << 22
"""An iterate with a million digits before the point is not even evaluated."""
_TINY_STEP = 2
"""A step of up to 2² units in the last place prompts the check for arrival."""
_CLOSING_IN, _LEAP = -7, 4
"""After a step of under 1% of the iterate, one that is 16 times as long is suspect."""
_ROUNDING_CYCLE = 10
"""Points that differ only in their last ten bits are one point, not a cycle."""
_ALMOST_STILL = 16
"""A run that is out of steps is at its floor only if its last step was in the last 16 bits."""
_RECENT_STEPS = 20
"""A fast method whose steps have not halved for this long is making no progress."""
_STEP_WORK, _FIRST_WORK, _FALLBACK_WORK = 500, 2_500_000, 500_000
"""In operations on balls: what a step costs besides, and about a second for a first strategy, less for others."""
_SHORT_WAIT = 200
"""Once that work is spent, a safeguarded method goes on only while its steps halve this often."""


class Budget:
    """The most steps in all, and the most for which the step length may fail to halve."""

    def __init__(self, course: Course) -> None:
        method, bits, settings = course.method, course.arithmetic.bits, course.settings
        self._course, self._patience = course, math.inf
        self._work, self._step_work = math.inf, 0
        if settings.max_steps is not None:
            self._most = settings.max_steps
        elif course.arithmetic.is_exact and settings.log2_tol is None:
            self._most = 100
        elif method.is_safeguarded:
            self._most, self._patience = 10_000 + 4 * bits, 3000 if method.descends else 1000
            self._work = _FALLBACK_WORK if method.is_fallback else _FIRST_WORK
            model = course.oracle.model
            self._step_work = _STEP_WORK + len(model.kernel(model.domain).tape.body.instructions) // model.size
        elif method.is_linear:
            # Enough for a rate of 0.9998.
            self._most, self._patience = 4000 * bits, 20_000
        else:
            # Enough to halve the way down from the largest float, and then for a root of multiplicity 40.
            self._most, self._patience = 2200 + 30 * bits, 1000 if method.descends else 200

    def room(self) -> float:
        """For how many more steps neither this nor the check for drift will look at the run."""
        course = self._course
        next_look = course.next_look if course.settings.max_steps is None else math.inf
        return min(self._most, course.halved_at + self._patience, next_look) - course.steps - 1

    def __call__(self) -> Ending | None:
        course = self._course
        is_spent = course.steps * self._step_work + course.locator.system.work > self._work
        if course.steps < self._most and course.steps - course.halved_at <= (
            _SHORT_WAIT if is_spent else self._patience
        ):
            return None
        last, arithmetic = course.trail.last, course.arithmetic
        # The last step allowed may have arrived. Only a regular or exact solution is worth the look.
        if (arithmetic.is_exact or course.locator.is_plausible(last.x)) and (ending := arrival.arrived(course, last.x)):
            return ending
        is_still = last.length <= last.size + _ALMOST_STILL - arithmetic.bits and course.settings.max_steps is None
        if is_still and (ending := arrival.at_floor(course, is_stuck=True)):
            return ending
        if course.trail.is_leaving(course.locator.system):
            return endings.leaving(course.oracle, course.trail)
        is_progressing = course.steps == self._most and (
            course.method.is_linear or course.steps - course.halved_at <= _RECENT_STEPS
        )
        last_step = brief_magnitude(last.length) if course.steps else None
        was_asked = course.settings.max_steps is not None
        return endings.out_of_steps(last_step, is_progressing, arithmetic.is_exact, was_asked=was_asked)


class _Monitor:
    def __init__(self, course: Course) -> None:
        self.course = course


class Standstill(_Monitor):
    _pauses = 0

    def __call__(self, visit: Visit) -> Ending | None:
        self._pauses = self._pauses + 1 if visit.length == -math.inf else 0
        if self._pauses and self._pauses > self.course.method.longest_pause(len(visit.x)):
            return arrival.stuck(self.course, endings.no_movement())
        return None


class TinyStep(_Monitor):
    """Asked before the step is kept, so that a run ends at the iterate that nothing was added to."""

    def __call__(self, visit: Visit) -> Ending | None:
        course = self.course
        arithmetic, trail = course.arithmetic, course.trail
        tiny = -math.inf if arithmetic.is_exact else max(visit.size, trail.unit) + _TINY_STEP - arithmetic.bits
        if visit.length > tiny or course.steps < course.quiet_until:
            return None
        return arrival.arrived(course, trail.last.x, visit.x)


class Noise(_Monitor):
    """In float64, a step made of rounding errors can throw a run off the multiple root that it has reached."""

    def __call__(self, visit: Visit) -> Ending | None:
        course, last = self.course, self.course.trail.last
        is_leap = visit.length > last.length + _LEAP and last.length <= max(last.size, course.trail.unit) + _CLOSING_IN
        return arrival.at_floor(course, is_stuck=True) if is_leap and course.locator.is_noise(last.x) else None


class FractionSize:
    _stored = _digits = _expected = 0

    def __call__(self, visit: Visit) -> None:
        digits = exact.digits_of(visit.x)
        self._stored += digits
        self._expected, self._digits = digits * digits // max(self._digits, 100), digits
        if digits > exact.MAX_ITERATE_DIGITS or self._stored > exact.MAX_STORED_DIGITS:
            raise TooLarge

    def budget(self) -> None:
        """Digits grow by about the same factor each step, so a step that would be hopeless is not begun."""
        if self._expected > 2 * exact.MAX_ITERATE_DIGITS:
            raise TooLarge


class Keeper(_Monitor):
    """Counts and keeps the step, and ends the run if it has left the domain."""

    def __call__(self, visit: Visit) -> Ending | None:
        course = self.course
        oracle, trail = course.oracle, course.trail
        is_defined = visit.size > _BEYOND_ALL_USE + trail.first_size or oracle.is_defined(visit.x)
        if not course.settings.history:
            del course.history[1:]
        course.history.append(course.arithmetic.export_vector(visit.x))
        if oracle.is_recording:
            course.records.append(oracle.record)
            oracle.record = Record()
        course.steps += 1
        if not is_defined:
            return endings.left_domain(course.problem, brief(course.history[-1]))
        trail.add(visit)
        course.shortest = min(course.shortest, visit.length)
        if visit.length <= course.halved_length - 1:
            course.halved_length, course.halved_at = visit.length, course.steps
        return None


class Tolerance(_Monitor):
    def __call__(self, visit: Visit) -> Ending | None:
        course = self.course
        tolerance, stop, measure = course.settings.log2_tol, course.settings.stop, visit.length
        assert tolerance is not None
        if stop == "residual" or (stop == "sum" and measure <= tolerance):
            residual = course.locator.system.log2_residual(course.locator.exactly(visit.x), course.arithmetic.bits)
            smaller, larger = sorted((residual, measure if stop == "sum" else -math.inf))
            measure = larger if smaller == -math.inf else larger + math.log2(1 + 2 ** (smaller - larger))
        if not measure <= tolerance or course.steps < course.quiet_until:
            return None
        return arrival.within_tolerance(course, tolerance)


class BlowUp(_Monitor):
    _growth = 0.0

    def __call__(self, visit: Visit) -> Ending | None:
        trail = self.course.trail
        growth = visit.size - trail.first_size
        if not growth > self._growth + _BLOW_UP:
            return None
        if growth <= _BEYOND_ALL_USE:
            if not trail.has_grown(3):
                return None
            self._growth = growth
            if trail.keeps_direction(3) and not trail.sees_nothing_ahead(self.course.locator.system):
                return None
        return endings.leaving(self.course.oracle, trail)


class Drift(_Monitor):
    def __call__(self, visit: Visit) -> Ending | None:
        course = self.course
        if course.steps < course.next_look or course.halved_at == course.steps:
            return None
        course.next_look = 2 * course.steps
        # Rounding off a kink may push the default uphill for a while, which is no drift.
        if course.method.is_safeguarded and course.trail.last.size <= course.trail.first_size:
            return None
        return endings.leaving(course.oracle, course.trail) if course.trail.is_leaving(course.locator.system) else None


class Cycle(_Monitor):
    _shortest = math.inf

    def __call__(self, visit: Visit) -> Ending | None:
        course, shortest = self.course, self._shortest
        self._shortest = min(shortest, visit.length)
        # In a cycle no step is shorter than all before it. A method with memory must come round more than once.
        if visit.length <= shortest - 1e-9:
            return None
        points = course.trail.cycle(1 if course.method.longest_pause(len(visit.x)) == 0 else 3)
        if not points:
            return None
        arithmetic = course.arithmetic
        if not arithmetic.is_exact and visit.length <= visit.size + _ROUNDING_CYCLE - arithmetic.bits:
            return arrival.stuck(course, endings.no_movement())
        return arrival.stuck(course, endings.cycle(list(map(arithmetic.export_vector, points)), visit))


class Floor(_Monitor):
    """Looks for the rounding floor once the steps have stopped getting shorter, and less often each time."""

    def __init__(self, course: Course) -> None:
        super().__init__(course)
        self._shortest, self._since = math.inf, 0
        self._idle_limit = 25 if course.method.is_linear else 3

    def __call__(self, visit: Visit) -> Ending | None:
        steps = self.course.steps
        if visit.length < self._shortest:
            self._shortest, self._since = visit.length, steps
        elif steps - self._since >= self._idle_limit:
            self._since = steps
            self._idle_limit += self._idle_limit // 2
            return arrival.at_floor(self.course, is_stuck=False)
        return None


def watching(course: Course, sizes: FractionSize | None) -> Iterator[Callable[[Visit], Ending | None]]:
    """The monitors that apply to a run, in the order in which they see a step."""
    method, settings = course.method, course.settings
    yield Standstill(course)
    if settings.log2_tol is None and not method.is_safeguarded:
        yield TinyStep(course)
    if sizes is not None:
        yield sizes
    elif course.arithmetic.digits is None and not method.is_safeguarded and not method.descends:
        yield Noise(course)
    yield Keeper(course)
    if settings.log2_tol is not None:
        yield Tolerance(course)
    yield BlowUp(course)
    if settings.max_steps is None:
        yield Drift(course)
    if method.can_cycle:
        yield Cycle(course)
    if not method.is_safeguarded:
        yield Floor(course)
