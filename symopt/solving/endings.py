"""The words for each way in which a run can end."""

from __future__ import annotations

import functools
import math

from symopt.arithmetic import Digits, Vector, balls, exact
from symopt.arithmetic.decimals import brief, brief_magnitude
from symopt.methods import Breakdown, Status, diagnosis, has_map
from symopt.methods.oracle import Oracle
from symopt.problems import Problem
from symopt.solving.trail import Trail, Visit
from symopt.verification import Limit
from symopt.verification.system import DENSE_LIMIT, difference

_ASIDE = -20
"""log₂ of how far beside a point, relative to its size, the method is tried to see whether that point is fixed."""
_STOPPED = {"step": "the step", "residual": "the residual", "sum": "the sum of step and residual"}

USE_DEFAULT = "Start elsewhere, or leave out method= for a safeguarded one."

NOT_LOCATED = (
    "The residual is as small as rounding allows, but the problem is singular there and too large to refine, "
    "so the number of correct digits is not known."
)
NOT_ISOLATED = "This solution is not isolated: there are others as close by as they were sought."

INTERRUPTED = Breakdown(Status.INTERRUPTED, "the run was interrupted at x = {x}")
STOPPED_BY_CALLBACK = Breakdown(Status.INTERRUPTED, "the callback ended the run at x = {x}")
undefined_step = functools.partial(Breakdown, Status.SINGULAR, "the step from x = {x} divides by zero", USE_DEFAULT)
TOO_LARGE = Breakdown(
    Status.TOO_LARGE,
    f"the fractions after x ≈ {{x}} would outgrow the limit of {exact.MAX_ITERATE_DIGITS:,} digits each",
    "Pass max_steps= or tol= to stop sooner, or use digits= instead.",
)


overflow = functools.partial(
    Breakdown, Status.DIVERGED, "the step from x = {x} overflows", "Start closer to a solution, or take shorter steps."
)


def _own_fixed_point(oracle: Oracle, x: Vector) -> Breakdown | None:
    """Whether the method's step vanishes at `x` and not beside it, although there is no solution."""
    method = oracle.exact_method
    limit = oracle.locator.limit_near(x)
    is_near_solution = limit is not None and oracle.locator.distance(x, limit) < limit.scale + _ASIDE / 2
    if not has_map(method) or method.memory or len(x) > DENSE_LIMIT or is_near_solution:
        return diagnosis.underflow(oracle, x)
    arithmetic = Digits(40, oracle.arithmetic.is_complex)
    finer, here = Oracle(oracle.model, arithmetic, method), oracle.locator.exactly(x)
    with arithmetic.working():
        aside = here + balls.power_of_two(max(_ASIDE, balls.magnitude(here)) + _ASIDE)
        try:
            own, beside = (difference(finer.step(type(method).advance, (y,))[0], y) for y in (here, aside))
        except ArithmeticError:
            return None
    if not own < beside - 4:
        return diagnosis.underflow(oracle, x)
    reason = f"x = {{x}} is a fixed point of the method itself, but no {oracle.problem.nouns.solution} of the problem"
    return Breakdown(Status.STALLED, reason, "Start elsewhere, or try another method.")


no_movement = functools.partial(
    Breakdown,
    Status.STALLED,
    "the iterate no longer moves from x = {x}, but that is not a solution to the precision asked for",
    "Try another start or method, or more digits.",
    _own_fixed_point,
)


def hole(oracle: Oracle, x: Vector, breakdown: Breakdown) -> Breakdown | None:
    """Whether the run has closed in on a point that would be a solution if the problem were continuous there."""
    may_be_there = breakdown.status in (Status.STALLED, Status.SINGULAR, Status.CYCLE) and len(x) <= DENSE_LIMIT
    if not may_be_there or (found := oracle.locator.hole_near(x, or_jump=True)) is None:
        return None
    nouns, where = oracle.problem.nouns, brief([balls.to_mpmath(entry, 64) for entry in found.point])
    flaw, status = ("jumps", Status.STALLED) if found.is_jump else ("is undefined", Status.OUTSIDE_DOMAIN)
    reason = (
        f"{nouns.residual} tends to zero towards x = {where}, but {nouns.function} {flaw} there, "
        f"so that is no {nouns.solution}"
    )
    return Breakdown(status, reason)


def against_declared_signs(problem: Problem, limit: Limit) -> Breakdown | None:
    for variable, entry in zip(problem.variables, limit.point, strict=True):
        if variable.is_real is None and variable.is_zero is None:
            continue
        sign = None if entry.imag != 0 else int(entry.real > 0) - int(entry.real < 0)
        refused = {
            1: ("negative", "nonpositive"),
            0: ("positive", "negative", "nonzero"),
            -1: ("positive", "nonnegative"),
        }
        names = refused[sign] if sign is not None else ("positive", "negative", "nonnegative", "nonpositive")
        if declared := next((name for name in names if getattr(variable, f"is_{name}")), None):
            reason = f"the iterates converge to x = {{x}}, but the symbol {variable} is declared {declared}"
            return Breakdown(Status.OUTSIDE_DOMAIN, reason, "Start elsewhere.")
    return None


def undefined_start(problem: Problem) -> Breakdown:
    reason = f"{problem.nouns.function} is undefined at the start x = {{x}}"
    return Breakdown(Status.OUTSIDE_DOMAIN, reason, "Start inside its domain.")


def left_domain(problem: Problem, where: str) -> Breakdown:
    reason = f"the step from x = {{x}} leads to x = {where}, outside the domain of {problem.nouns.function}"
    return Breakdown(Status.OUTSIDE_DOMAIN, reason, USE_DEFAULT)


def cycle(points: list[Vector], last: Visit) -> Breakdown:
    """With enough digits to tell the points apart."""
    closeness = last.size - last.length
    digits = max(6, int(closeness * math.log10(2)) + 3) if math.isfinite(closeness) else 6
    shown = [brief(point, digits) for point in points[:4]]
    listed = " → ".join([*shown, *["…"] * (len(points) > 4), shown[0]])
    return Breakdown(Status.CYCLE, f"the iterates go round a cycle of period {len(points)}, {listed}", USE_DEFAULT)


def small_step(stop: str, distance: float) -> Breakdown:
    where = (
        "no solution was found near x = {x}"
        if distance == math.inf
        else f"x = {{x}} is still {brief_magnitude(distance)} from a solution"
    )
    return Breakdown(
        Status.STALLED,
        f"{_STOPPED[stop]} fell below tol, but {where}",
        f"A small {stop} is not a solution: try a smaller tol, or another start or method.",
        _own_fixed_point,
    )


def out_of_steps(last_step: str | None, is_progressing: bool, is_exact: bool, *, was_asked: bool) -> Breakdown:
    if was_asked:
        reason = "the last iterate is x = {x}" + (f", after a step of length {last_step}" if last_step else "")
        return Breakdown(Status.MAX_STEPS, reason, "Raise max_steps to go on.")
    reason = "the step limit was reached at x = {x}" + (f", after a step of length {last_step}" if last_step else "")
    if not is_progressing:
        return Breakdown(
            Status.MAX_STEPS,
            f"{reason}, and the steps are hardly shrinking",
            "There may be no solution this way: try another start or method, or raise max_steps.",
        )
    return Breakdown(
        Status.MAX_STEPS,
        reason,
        "Raise max_steps to go on"
        + (", or pass tol=, since fractions may never reach the limit." if is_exact else "."),
    )


def leaving(oracle: Oracle, trail: Trail) -> Breakdown:
    """Divergence, told by what happens to the objective or the residual on the way out."""
    system, problem = oracle.locator.system, oracle.problem
    diverging = "the iterates diverge, and have reached x = {x}"
    if not trail.has_steps(3) or not trail.keeps_direction(3):
        remedy = "Take shorter steps, or start closer to a solution." if oracle.method.is_linear else USE_DEFAULT
        return Breakdown(Status.DIVERGED, diverging, remedy)
    with balls.precision(2500):
        before, after = (balls.midpoints(balls.to_balls(x)) for x in (trail.earlier(3), trail.last.x))
        if problem.has_objective and system.evaluate(after, "value")[0] < system.evaluate(before, "value")[0]:
            return diagnosis.falling(oracle, after, after - before)
        old, new = (balls.magnitude(balls.midpoints(system.evaluate(x, "residual"))) for x in (before, after))
    if new < old - 1e-6 or new == -math.inf:
        diverging = f"the iterates diverge: they drift off, now at x = {{x}}, while {problem.nouns.residual} only fades"
    return Breakdown(Status.DIVERGED, diverging, USE_DEFAULT)


def floor_note(log2_error: float, *, is_bound: bool = False) -> str:
    digits = int(-log2_error * math.log10(2))
    if is_bound and digits < 14:
        return f"Sums in float64 over this many rows vouch for {digits} digits; digits= gives more."
    return (
        f"Rounding in float64 leaves this method about {digits} correct digits here; digits= gives more."
        if digits < 14
        else ""
    )


def tolerance_note(stop: str, log2_distance: float) -> str:
    last = "The last step" if stop == "step" else _STOPPED[stop].capitalize()
    return f"{last} is below tol, but the error is larger, about {brief_magnitude(log2_distance)}."
