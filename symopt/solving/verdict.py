"""The verdict on a run that converged, in words."""

from __future__ import annotations

import math
import re
from typing import TYPE_CHECKING

from symopt.arithmetic.decimals import brief
from symopt.problems import Problem
from symopt.verification import Kind
from symopt.verification.system import DENSE_LIMIT

if TYPE_CHECKING:
    from symopt.solving.run import Run

_MAX_NAMED = 3
_KINDS = {
    Kind.MINIMUM: "a minimum",
    Kind.MAXIMUM: "a maximum, not a minimum",
    Kind.SADDLE: "a saddle, not a minimum",
    Kind.DEGENERATE: "a degenerate stationary point (the Hessian cannot tell its kind, but nothing close by is lower)",
}


def converged(run: Run) -> str:
    outcome = run.outcome
    steps = f"{run.steps:,} step{'s' * (run.steps != 1)}" if run.steps else "no steps"
    sentence = f"Converged in {steps} to x = {brief(_destination(run), 10)}, {_what(run)}{_speed(run)}."
    sentences = [sentence, _why_slow(run), outcome.explanation]
    if not run.success and not run.method.is_safeguarded:
        sentences.append(
            "This method seeks any stationary point: start elsewhere, or leave out method= to go downhill."
        )
    return " ".join(filter(None, sentences))


def in_own_names(message: str, problem: Problem) -> str:
    """Messages are written about "x = …"; this puts in the problem's own variables, if they are few."""
    names = [str(variable) for variable in problem.variables[: _MAX_NAMED + 1]]
    if len(names) > _MAX_NAMED:
        return message
    point = names[0] if len(names) == 1 else f"({', '.join(names)})"
    return re.sub(r"\bx(?= [=≈] )", lambda match: point, message)


def _destination(run: Run) -> object:
    """The last iterate, or with history the limit itself, which reads better where it is 0."""
    limit = run.accuracy.limit if run.has_history else None
    return run.outcome.x if limit is None else run.accuracy.finer.export_vector(limit.point)


def _what(run: Run) -> str:
    if run.kind is None:
        return "a fixed point" if run.problem.is_map else "a root" if len(run.outcome.x) == 1 else "a solution"
    if run.kind is Kind.DEGENERATE and len(run.outcome.x) > DENSE_LIMIT:
        return "a stationary point whose kind the Hessian cannot tell"
    if run.kind is Kind.DEGENERATE and not run.outcome.is_smooth:
        return "a kink with nothing lower close by"
    if run.kind is Kind.SADDLE and len(run.outcome.x) == 1:
        return f"{'an inflection' if run.outcome.is_smooth else 'a kink or jump'}, not a minimum"
    return _KINDS[run.kind]


def _speed(run: Run) -> str:
    if not run.has_history or run.order is None or run.method.is_safeguarded:
        return ""
    if run.rate is not None:
        return f", linearly with rate {run.rate:.{3 if run.rate < 0.99 else 6}g}"
    return f", with order {round(run.order) if abs(run.order - round(run.order)) < 0.05 else f'{run.order:.3g}'}"


def _why_slow(run: Run) -> str:
    method = run.method
    if not run.has_history or run.rate is None or method.is_linear or method.is_safeguarded or run.outcome.is_regular:
        return ""
    multiplicity = run.accuracy.multiplicity()
    if multiplicity is None or not 1.01 < multiplicity < math.inf:
        return ""
    has_objective, count = run.problem.has_objective, f"{multiplicity:.3g}"
    if len(run.outcome.x) > 1:
        matrix = "Hessian" if has_objective else "Jacobian"
        return (
            f"It is slow because the {matrix} is singular there (estimated multiplicity {count}); "
            "the default method restores the speed."
        )
    cause = (
        f"the Hessian is singular there: f' has a root of multiplicity {count}"
        if has_objective
        else f"the root has multiplicity {count}"
    )
    return f'It is slow because {cause}; method="newton_multiple", or Newton with step={count}, restores order 2.'
