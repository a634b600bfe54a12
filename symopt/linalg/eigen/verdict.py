"""Whether a run found what its method promises, and the message that says so or names the cause."""

from __future__ import annotations

import math

from symopt.arithmetic import Scalar, decimals
from symopt.document import counted
from symopt.linalg.eigen.accuracy import Accuracy
from symopt.linalg.eigen.loop import Outcome
from symopt.linalg.eigen.matrix import scaled
from symopt.linalg.eigen.reference import Reference
from symopt.methods import Status

_OTHER_METHOD = 'method="shifted_qr"'


def promises_an_order(outcome: Outcome) -> bool:
    """Whether the method is to find certain eigenvalues, rather than any or all of them."""
    plan = outcome.plan
    return not plan.algorithm.is_cubic and plan.count < plan.matrix.size


def missed(outcome: Outcome, reference: Reference) -> int | None:
    """The place of an eigenvalue that should have been found before one of those that were."""
    reach = max(outcome.residual, outcome.noise) + 2
    found = list(reference.lifted(outcome.values))
    with reference.arithmetic.working():
        pulls = [reference.arithmetic.settle(abs(value - reference.shift)) for value in found]
    weakest = max(pulls) if reference.is_inverse else min(pulls)
    for place, (value, pull) in enumerate(zip(reference.values, reference.pulls, strict=True)):
        if reference.distance(pull, weakest) <= reach or (pull > weakest) == reference.is_inverse:
            break
        match = next((k for k, own in enumerate(found) if reference.distance(own, value) <= reach), None)
        if match is None:
            return place
        del found[match]
    return None


def _number(outcome: Outcome, value: Scalar) -> str:
    return str(decimals.decimal_text(scaled(value, outcome.exponent), 6))


def _wanted(outcome: Outcome) -> str:
    plan = outcome.plan
    if plan.method == "inverse":
        return f"closer to the shift {plan.shift}" if plan.shift else "smaller in magnitude"
    return f"further from the shift {plan.shift}" if plan.shift else "larger in magnitude"


def converged(outcome: Outcome, reference: Reference | None) -> str:
    """`reference` is needed only where the method promises an order."""
    plan, count = outcome.plan, len(outcome.values)
    what = f"the eigenvalue {_number(outcome, outcome.values[0])}" if count == 1 else f"{count:,} eigenvalues"
    residual = decimals.brief_magnitude(outcome.rounded_residual + outcome.exponent)
    steps = counted(outcome.steps, "step")
    message = (
        f"Converged in {steps} to {what}, with the residual ‖Av − λv‖ {'at' if count == 1 else 'at most'} {residual}."
    )
    if outcome.moved_shift and plan.method == "inverse":
        message += (
            " The shift is itself an eigenvalue, so it was moved by a rounding error to make the system solvable."
        )
    if not promises_an_order(outcome):
        return message
    if reference is None:
        return f"{message} It could not be checked that no other eigenvalue is {_wanted(outcome)}."
    if (place := missed(outcome, reference)) is not None:
        cause = "no component" if plan.log2_tol is None else "too small a component for this tolerance"
        return (
            f"{message} But the eigenvalue {_number(outcome, reference.values[place])} is {_wanted(outcome)}: "
            f"the start has {cause} along its eigenvector. Start elsewhere."
        )
    last = reference.nearest(reference.lifted(outcome.values)[-1])
    if count == 1 and len(reference.cluster(last)) > 1:
        message += " The eigenvalue is repeated, so this is one eigenvector of many."
    return message


def stopped(outcome: Outcome, reference: Reference | None, accuracy: Accuracy) -> str:
    plan = outcome.plan
    residual = decimals.brief_magnitude(outcome.rounded_residual + outcome.exponent)
    events = {Status.CYCLE: "the iterates cycle", Status.STALLED: "the iterates make no progress"}
    event = events.get(outcome.status, "the step limit was reached")
    opening = f"Stopped at step {outcome.steps:,}: {event}, with the residual at {residual}."
    if plan.method == "rayleigh" and outcome.status is not Status.MAX_STEPS:
        estimate = _number(outcome, outcome.estimates[-1][0])
        return f"{opening} The Rayleigh quotient {estimate} lies midway between two eigenvalues. Start elsewhere."
    place = accuracy.slowest(accuracy.stages[-1])
    rival = None if reference is None or place is None else reference.rival(place)
    if reference is None or place is None or rival is None:
        return f"{opening} Raise max_steps to go on." if outcome.status is Status.MAX_STEPS else opening
    pair = " and ".join(_number(outcome, reference.values[k]) for k in (place, rival))
    ratio = reference.ratio(place) or 0.0
    if ratio == 1:
        tie = f"are equally far from the shift {plan.shift}" if plan.shift else "have the same magnitude"
        remedy = _OTHER_METHOD if plan.method in ("qr", "orthogonal") else f"another shift=, or {_OTHER_METHOD}"
        return f"{opening} The eigenvalues {pair} {tie}, so the method cannot separate them. Use {remedy}."
    if outcome.status is not Status.MAX_STEPS:
        return f"{opening} Rounding errors keep it from shrinking. Use digits=, or {_OTHER_METHOD}."
    speed = f"the rate is {ratio:.10g}"
    if ratio > 0.5:
        speed += f", or a digit every {math.ceil(-1 / math.log10(ratio)):,} steps"
    return f"{opening} With the eigenvalues {pair}, {speed}. Raise max_steps to go on, or use {_OTHER_METHOD}."
