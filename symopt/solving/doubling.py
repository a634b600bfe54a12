"""Precision doubling: a step that starts with d digits right need not be computed to more than it will end with."""

from __future__ import annotations

import dataclasses
from collections import Counter

from symopt.arithmetic import Arithmetic, Digits, Vector, balls
from symopt.compiler.model import Model
from symopt.methods import Breakdown, Method, Status, has_map
from symopt.methods.newton import Newton
from symopt.methods.oracle import Oracle
from symopt.progress import Progress
from symopt.solving.course import Settings
from symopt.solving.loop import Loop, Outcome

_FIRST_DIGITS = 40
_WORTHWHILE_DIGITS = 150
_MARGIN_DIGITS = 8
_TOP_MARGIN_DIGITS = 100
"""As many as the verdict will use, since Arb rebuilds its tables whenever a higher precision is asked for."""


def attempt(
    model: Model, method: Method, arithmetic: Arithmetic, starts: list[Vector], settings: Settings
) -> Outcome | None:
    """The outcome by doubling; `None` where anyone could see the iterates, or the solution is not regular."""
    digits = arithmetic.digits or 0
    climber = method.refiner
    if digits < _WORTHWHILE_DIGITS or settings != Settings(history=False):
        return None
    if not has_map(climber) or climber.memory or climber.is_linear or not climber.order:
        return None
    coarse = Digits(_FIRST_DIGITS, arithmetic.is_complex)
    with coarse.working():
        rounded = [balls.array(+entry for entry in start) for start in starts]
    rough = Loop(model, method, coarse, settings, rounded).run()
    if rough.status is not Status.CONVERGED or not rough.is_regular:
        return rough if rough.status is Status.INTERRUPTED else None
    ladder = [digits + _TOP_MARGIN_DIGITS]
    while (lower := int(ladder[0] / climber.order) + _MARGIN_DIGITS) > _FIRST_DIGITS:
        ladder.insert(0, lower)
    x, steps, evaluations = balls.to_balls(rough.x), rough.steps, Counter(rough.evaluations)
    first, before = arithmetic.export_vector(starts[0]), None
    try:
        with Progress(method.name, digits, "digits") as progress:
            for rung in ladder:
                oracle = Oracle(model, Digits(rung, arithmetic.is_complex), climber)
                (x,), before = oracle.step(type(climber).advance, (x,)), x if rung == ladder[-1] else None
                steps, evaluations, progress.done = (
                    steps + 1,
                    evaluations + Counter(oracle.evaluations),
                    min(rung, digits),
                )
    except Breakdown:
        # A formula divides zero by zero once it is on the root. The loop below sees whether it is.
        pass
    except KeyboardInterrupt:
        reached, explanation = arithmetic.export_vector(x), f"Stopped at step {steps}: the run was interrupted."
        return Outcome(Status.INTERRUPTED, [first, reached], reached, steps, explanation)
    last = Loop(model, climber, arithmetic, settings, [x])
    if type(climber) is Newton and before is not None:
        last.course.locator.accept_newton_step(before, x)
    final = last.run(may_have_arrived=True)
    return dataclasses.replace(
        final,
        iterates=[first, final.x],
        steps=steps + final.steps,
        evaluations=dict(evaluations + Counter(final.evaluations)),
    )
