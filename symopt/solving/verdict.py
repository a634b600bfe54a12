"""The verdict on a run that converged, in words."""

from __future__ import annotations

import math
import re
from typing import TYPE_CHECKING

from symopt.arithmetic.decimals import brief
from symopt.document import Inline, Paragraph, Tex, counted
from symopt.problems import Problem, writing
from symopt.solving.multipliers import kkt_limit
from symopt.verification import Kind
from symopt.verification.system import DENSE_LIMIT

if TYPE_CHECKING:
    from symopt.solving.run import Run

_MAX_NAMED = 3
_SHOWN_DIGITS = 10
_LAST_PLACES = 5
"""An iterate within this many bits of the full precision is the limit, for all that the run can say."""
_NUMBER = r"-?(?:\d+(?:\.\d+)?(?:e-?\d+)?)(?:i|[-+]\d+(?:\.\d+)?(?:e-?\d+)?i)?"
_POINT = rf"\({_NUMBER}(?:, (?:{_NUMBER}|…))+\)"
_MATHEMATICS = re.compile(rf"(\bx [=≈] (?:{_POINT}|{_NUMBER})|{_POINT}|\bk\^\({_NUMBER}\)|(?<![\w.])-?[\d.]+e-?\d+\b)")


def converged(run: Run) -> str:
    outcome = run.outcome
    steps = counted(run.steps, "step") if run.steps else "no steps"
    own, limit = _destination(run)
    place = f"x = {own}, {what(run)}" if limit is None else f"x = {own}"
    sentences = [f"Converged in {steps} to {place}{speed(run)}."]
    sentences += [f"The limit is {limit}, {what(run)}." if limit else "", _why_slow(run), outcome.explanation]
    sentences += _on_open_edges(run)
    if not run.success and not run.method.is_safeguarded:
        way = run.problem.nouns.way
        sentences.append(f"This method seeks any stationary point: start elsewhere, or leave out method= to go {way}.")
    return " ".join(filter(None, sentences))


def _on_open_edges(run: Run) -> list[str]:
    fixed = () if (limit := kkt_limit(run)) is None else limit.touching.fixed
    variables = [run.problem.variables[place] for place, _ in fixed if run.outcome.x[place] == 0]
    return [
        f"The symbol {v} is declared {'positive' if v.is_positive else 'negative'}, so it can only approach this point."
        for v in variables[:_MAX_NAMED]
        if v.is_positive or v.is_negative
    ]


def in_own_names(message: str, problem: Problem) -> str:
    """Messages are written about "x = …"; this puts in the problem's own variables, if they are few."""
    names = [str(variable) for variable in problem.variables[: _MAX_NAMED + 1]]
    if len(names) > _MAX_NAMED:
        return message
    point = names[0] if len(names) == 1 else f"({', '.join(names)})"
    return re.sub(r"\bx(?= [=≈] )", lambda match: point, message)


def typeset(message: str, problem: Problem) -> Paragraph:
    """A message about "x = …" with its points and numbers as mathematics."""
    point = writing.point(problem.variables) if len(problem.variables) <= _MAX_NAMED else Tex(r"\mathbf{x}", "x")
    parts: list[Inline] = []
    for position, part in enumerate(_MATHEMATICS.split(message)):
        latex = re.sub(r"e(-?\d+)", r" \\times 10^{\1}", part.removeprefix("x"))
        latex = re.sub(r"\^\((.*)\)", r"^{\1}", latex).replace("≈", r"\approx").replace("…", r"\dots")
        is_point = part.startswith("x ")
        math = Tex("#1" + latex, "#1" + part[1:], (point,)) if is_point else Tex(latex, part)
        parts.append(math if position % 2 else part)
    return Paragraph(*parts)


def _destination(run: Run) -> tuple[str, str | None]:
    """The last iterate, and the limit where that reads differently. What is zero to every digit asked for is 0."""
    own, limit = brief(run.outcome.x, _SHOWN_DIGITS), run.accuracy.limit if run.has_history else None
    if limit is None:
        return own, None
    shown = brief(run.accuracy.finer.export_vector(limit.point), _SHOWN_DIGITS)
    scale = min(0.0, run.accuracy.log2_errors[0]) if limit.is_origin and run.accuracy.log2_errors else limit.scale
    is_there = run.accuracy.locator.distance(run.outcome.x, limit) <= scale + _LAST_PLACES - run.arithmetic.bits
    return (shown, None) if shown == own or (is_there and not run.arithmetic.is_exact) else (own, shown)


def what(run: Run) -> str:
    """The kind of point that the run converged to."""
    outcome, nouns = run.outcome, run.problem.nouns
    if outcome.kind is None:
        return f"a {nouns.solution}"
    limit = kkt_limit(run)
    is_held = limit is not None and (any(limit.touching) or limit.lifted is not None)
    point, better = ("a KKT point", f"{nouns.better} feasible") if is_held else ("a stationary point", nouns.better)
    if is_held and limit is not None and limit.multipliers is None:
        return (
            "where the gradients of the active constraints are dependent and no multipliers were found "
            f"(nor a {better} point close by)"
        )
    if outcome.kind is Kind.MINIMUM or (is_held and outcome.is_minimum):
        return f"a {nouns.goal}"
    if outcome.kind is Kind.MAXIMUM:
        return f"a {nouns.opposite}, not a {nouns.goal}"
    if outcome.kind is Kind.SADDLE:
        if is_held or not outcome.is_settled:
            return f"{point} with {better} {'points' if is_held else 'ones'} close by, not a {nouns.goal}"
        return f"{'a saddle' if len(outcome.x) > 1 else _break(run) or 'an inflection'}, not a {nouns.goal}"
    place = "the edge of the domain" if outcome.is_at_edge else None if is_held else _break(run)
    if outcome.is_minimum:
        singular = ", though the Hessian is singular there" * outcome.is_smooth
        return f"a {nouns.goal} at {place}" if place else f"a {nouns.goal}{singular}"
    if len(outcome.x) > DENSE_LIMIT:
        return f"{point} whose kind the Hessian cannot tell"
    if place:
        return f"a point at {place} with no {better} one found close by"
    return f"{point} whose kind was not settled (no {better} point was found close by)"


def _break(run: Run) -> str | None:
    """A Hessian that does not exist need not mean a kink, so one is named only if it is seen."""
    limit = None if run.outcome.is_smooth else run.accuracy.limit
    found = None if limit is None else run.accuracy.locator.break_at(limit)
    return found and f"a {found}"


def speed(run: Run) -> str:
    if not run.has_history or run.order is None or run.method.is_safeguarded:
        return ""
    if (power := run.accuracy.convergence.power) is not None:
        return f", sublinearly: the error falls like k^(-{power:.2g})"
    if run.rate is not None:
        return f", linearly with rate {run.rate:.{3 if run.rate < 0.99 else 6}g}"
    return f", with order {round(run.order) if abs(run.order - round(run.order)) < 0.05 else f'{run.order:.3g}'}"


def _why_slow(run: Run) -> str:
    method = run.method
    if (
        not run.has_history
        or run.rate in (None, 1)
        or method.is_linear
        or method.is_safeguarded
        or method.takes_constraints
        or run.outcome.is_regular
    ):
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
