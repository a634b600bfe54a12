"""The words for each way in which a run can end."""

from __future__ import annotations

import math

from symopt.arithmetic import balls, exact
from symopt.arithmetic.balls import Balls
from symopt.arithmetic.decimals import brief_magnitude
from symopt.methods import Breakdown, Method, Status
from symopt.methods.oracle import Oracle
from symopt.problems import Task
from symopt.solving.trail import Trail
from symopt.verification.system import System

USE_DEFAULT = "Start elsewhere, or leave out method= for a safeguarded one."

NOT_LOCATED = (
    "The residual is as small as rounding allows, but the problem is singular there and too large to refine, "
    "so the number of correct digits is not known."
)

INTERRUPTED = Breakdown(Status.INTERRUPTED, "the run was interrupted at x = {x}")
STOPPED_BY_CALLBACK = Breakdown(Status.INTERRUPTED, "the callback ended the run at x = {x}")
OVERFLOW = Breakdown(
    Status.DIVERGED, "the step from x = {x} overflows", "Start closer to a solution, or take shorter steps."
)
NO_MOVEMENT = Breakdown(
    Status.STALLED,
    "the iterate no longer moves from x = {x}, but that is not a solution to the precision asked for",
    "Try another start or method, or more digits.",
)
_UNBOUNDED = Breakdown(
    Status.DIVERGED,
    "the objective appears to be unbounded below: it keeps falling as the iterates diverge, now at x = {x}",
)
TOO_LARGE = Breakdown(
    Status.TOO_LARGE,
    f"the fractions after x ≈ {{x}} would outgrow the limit of {exact.MAX_ITERATE_DIGITS:,} digits each",
    "Pass max_steps= or tol= to stop sooner, or use digits= instead.",
)


def _subject(task: Task) -> str:
    return "the objective" if task.has_objective else "the map" if task is Task.FIXED_POINT else "f"


def undefined_start(task: Task) -> Breakdown:
    return Breakdown(
        Status.OUTSIDE_DOMAIN, f"{_subject(task)} is undefined at the start x = {{x}}", "Start inside its domain."
    )


def left_domain(task: Task, where: str) -> Breakdown:
    reason = f"the step from x = {{x}} leads to x = {where}, outside the domain of {_subject(task)}"
    return Breakdown(Status.OUTSIDE_DOMAIN, reason, USE_DEFAULT)


def undefined_step(method: Method) -> Breakdown:
    return Breakdown(Status.SINGULAR, f"{method.name} divides by zero at x = {{x}}", USE_DEFAULT)


def cycle(points: list[str]) -> Breakdown:
    listed = " → ".join([*points[:4], *["…"] * (len(points) > 4), points[0]])
    return Breakdown(Status.CYCLE, f"the iterates go round a cycle of period {len(points)}, {listed}", USE_DEFAULT)


def small_step(distance: float) -> Breakdown:
    where = (
        "no solution is near x = {x}"
        if distance == math.inf
        else f"x = {{x}} is still {brief_magnitude(distance)} from a solution"
    )
    return Breakdown(
        Status.STALLED,
        f"the step fell below tol, but {where}",
        "A small step is not a solution: try a smaller tol, or another start or method.",
    )


def out_of_steps(last_step: str | None, is_progressing: bool, is_exact: bool) -> Breakdown:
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
    """Divergence, told by what happens to the residual on the way out."""
    system, has_objective = oracle.locator.system, oracle.model.task.has_objective
    if not trail.has_steps(3) or not trail.keeps_direction(3):
        remedy = "Take shorter steps, or start closer to a solution." if oracle.method.is_linear else USE_DEFAULT
        return Breakdown(Status.DIVERGED, "the iterates diverge, and have reached x = {x}", remedy)
    with balls.precision(2500):
        before, after = (balls.midpoints(balls.to_balls(x)) for x in (trail.earlier(3), trail.last.x))
        old, new = (balls.magnitude(balls.midpoints(system.evaluate(x, "residual"))) for x in (before, after))
        is_falling = has_objective and system.evaluate(after, "value")[0] < system.evaluate(before, "value")[0]
    if new < old - 1e-6 or new == -math.inf:
        if is_falling and _falls_without_end(system, before, after):
            return _UNBOUNDED
        vanishing = "the gradient" if has_objective else "the residual"
        reason = f"the iterates diverge: they drift off, now at x = {{x}}, while {vanishing} only fades"
        return Breakdown(Status.DIVERGED, reason, USE_DEFAULT)
    if is_falling:
        return _UNBOUNDED
    return Breakdown(Status.DIVERGED, "the iterates diverge, and have reached x = {x}", USE_DEFAULT)


def _falls_without_end(system: System, before: Balls, after: Balls) -> bool:
    """Whether f drops as much far out along the way as nearer in, as −log x does and exp(−x) does not."""
    with balls.precision(2500):
        near, middle, far = (system.evaluate(after + (after - before) * 2**k, "value")[0] for k in (0, 100, 200))
        return bool(middle - far > (near - middle) / 2 > 0)


def floor_note(log2_error: float) -> str:
    digits = int(-log2_error * math.log10(2))
    return (
        f"Rounding in float64 leaves this method about {digits} correct digits here; digits= gives more."
        if digits < 14
        else ""
    )


def tolerance_note(log2_distance: float) -> str:
    return f"The last step is below tol, but the error is larger, about {brief_magnitude(log2_distance)}."
