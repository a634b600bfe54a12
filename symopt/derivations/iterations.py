"""The first iterations: where they start, each step worked, a table, and how they end."""

from __future__ import annotations

import contextlib
from collections.abc import Sequence

import numpy as np
from flint import acb

from symopt.arithmetic import balls
from symopt.arithmetic.balls import Balls
from symopt.compiler.model import Model
from symopt.derivations import worked_steps
from symopt.derivations.numbers import Enclosed, Numbers, Unresolved
from symopt.derivations.orbit import MOST_WORKED_VARIABLES, Orbit, column, given_steps
from symopt.document import Block, Inline, Math, Paragraph, Table, counted, related
from symopt.methods import Formula, Method, Status, has_map
from symopt.methods.constrained.proximal import ProjectedGradient
from symopt.methods.rule import Rule
from symopt.problems import Problem, writing
from symopt.problems.linear import is_linear
from symopt.problems.notation import Notation, joined
from symopt.reading import spelling_key
from symopt.theory.stationary.place import Point
from symopt.verification.system import difference

_MOST_COLUMNS = 5
_MOST_WORKED = (10, 4)
"""Up to this many steps, all are worked: those of a line each, and longer ones."""
_FIRST_WORKED = 2
"""Of more longer steps than that, these are worked, and the table has the rest."""
_KINDS = {"minimum": ", a local minimum", "maximum": ", a local maximum", "saddle": ", a saddle point"}


def result(write: Notation, method: Method, orbit: Orbit, numbers: Numbers) -> list[Block]:
    """The last iterate, exact and in decimals."""
    last = len(orbit) - 1
    if last <= given_steps(method) or len(write.problem.variables) > MOST_WORKED_VARIABLES:
        return []
    sentence: Math = write.at_step(last).iterate()
    exact = orbit.exact[last] if last < len(orbit.exact) else None
    if exact is not None:
        sentence = related(sentence, numbers.exactly(column(exact)))
    is_plain = exact is not None and (
        all(entry.is_Integer for entry in exact) or numbers.exactly(column(exact)) != column(exact)
    )
    if orbit.enclosures and not is_plain:
        sentence = write.stated(sentence, numbers.rounded(orbit.enclosures[last]))
    count = last - given_steps(method)
    return [Paragraph(f"After {counted(count, 'step')}, ", sentence, ".")]


def iterations(
    method: Method, write: Notation, rule: Rule | None, orbit: Orbit, starts: list[Point], steps: int, numbers: Numbers
) -> list[Block]:
    blocks, first = _start(method, write, orbit, starts, numbers), given_steps(method)
    if len(write.problem.variables) <= MOST_WORKED_VARIABLES:
        is_one_line = write.is_scalar and has_map(method)
        count = min(steps, _MOST_WORKED[0]) if is_one_line or steps <= _MOST_WORKED[1] else _FIRST_WORKED
        with contextlib.suppress(Unresolved):
            if method.is_bracketing(len(starts)):
                blocks += worked_steps.opening(method, rule, orbit, numbers)
            for index in range(first, min(first + count, len(orbit) - 1)):
                blocks += worked_steps.step(method, rule, write, orbit, index, numbers)
    if len(orbit.enclosures) > 2 or (orbit.enclosures and len(write.problem.variables) > MOST_WORKED_VARIABLES):
        blocks += [Paragraph(f"To {numbers.digits} digits, the iterates are:"), _table(method, write, orbit, numbers)]
    return [*blocks, *_ending(write, orbit, steps + first)]


def _start(method: Method, write: Notation, orbit: Orbit, starts: list[Point], numbers: Numbers) -> list[Block]:
    points = [writing.point([numbers.exactly(entry) for entry in start]) for start in starts]
    if method.is_bracketing(len(starts)):
        return write.at_step(0).page("Start from the bracket between $aₖ = #1$ and $bₖ = #2$.", *points)
    given: list[Math] = [related(write.at_step(index).iterate(), point) for index, point in enumerate(points)]
    if len(starts) == 1 and write.is_scalar and spelling_key(str(starts[0][0])) == spelling_key(f"{write.letter}_0"):
        given = [points[0]]
    taken = [
        write.stated(write.at_step(index).iterate(), numbers.rounded(orbit.enclosures[index]))
        for index in range(len(starts), min(len(orbit), given_steps(method) + 1))
    ]
    more: list[Inline] = [" The method needs more points, and takes ", *joined(taken), " close by."] if taken else []
    return [Paragraph("Start from ", *joined(given), ".", *more)]


def _evaluated(problem: Problem, part: str, point: Balls) -> Balls:
    with balls.precision(2048):
        return Model.of(problem).kernel(part).on_balls(point, any(isinstance(entry, acb) for entry in point))


def _norm(vector: Balls) -> balls.Ball:
    with balls.precision(2048):
        return balls.to_ball(abs(vector) @ abs(vector)).nonnegative_part().sqrt()


def _table(method: Method, write: Notation, orbit: Orbit, numbers: Numbers) -> Table:
    problem, points = write.problem, orbit.enclosures
    columns: list[tuple[Inline, list[Inline]]] = [(write.index_symbol, list(range(len(points))))]

    def add(name: Inline, values: Sequence[Enclosed | None]) -> None:
        cells = ["" if value is None else numbers.cell(np.asarray(value, object).flat[0]) for value in values]
        columns.append((write(name) if isinstance(name, str) else name, cells + [""] * (len(points) - len(cells))))

    is_bracket = isinstance(method, Formula) and method.is_bracketing(2)
    if isinstance(method, Formula) and is_bracket and orbit.records:
        states = [orbit.records[0].state, *(record.following for record in orbit.records)]
        for entry, name in enumerate(method.memory, 1):
            add(f"{name}ₖ", [state[entry] for state in states])
    for entry, variable in enumerate(problem.variables[:_MOST_COLUMNS]):
        add(write.iterate() if write.is_scalar else variable, [point[entry] for point in points])
    if len(problem.variables) > _MOST_COLUMNS:
        columns.append(("…", ["…"] * len(points)))
    # A bracket follows the sign of the residual, also for an objective.
    if problem.has_objective and (method.descends or not is_bracket):
        add("f(@xₖ)", [_evaluated(problem, "value", point)[0] for point in points])
    residuals = [_evaluated(problem, "residual", point) for point in points]
    if orbit.is_solved:
        residuals[-1] = balls.to_balls([0] * len(residuals[-1]))
    if method.takes_constraints:
        if orbit.run is not None and problem.is_restricted:
            iterates = orbit.run.outcome.iterates[: len(points)]
            add("violation", [balls.to_ball(orbit.run.violation_at(x)) for x in iterates])
    elif not write.is_scalar:
        norm = "‖G(@xₖ) − @xₖ‖" if problem.is_map else "‖A @xₖ − @b‖" if is_linear(problem) else "‖@F(@xₖ)‖"
        add(norm, list(map(_norm, residuals)))
    elif not problem.is_map and not (is_bracket and method.descends):
        add("@F(@xₖ)", [residual[0] for residual in residuals])
    if is_bracket and not method.descends:
        signs: list[Inline] = ["+" if r[0] > 0 else write("−") if r[0] < 0 else "" for r in residuals]
        columns.append(("sign", signs))
    details = [record.details for record in orbit.records]
    for key, name in (
        ("step_length", "ηₖ" if isinstance(method, ProjectedGradient) else "αₖ"),
        ("radius", "Δₖ"),
        ("ratio", "ρₖ"),
    ):
        if any(key in step and ("trials" in step or not has_map(method)) for step in details):
            add(name, [step.get(key) for step in details])
    if any(len(step.get("trials", ())) > 1 for step in details):
        counts: list[Inline] = [len(step.get("trials", ())) or "" for step in details]
        columns.append(("trials", counts + [""] * (len(points) - len(counts))))
    return Table([name for name, _ in columns], list(zip(*(cells for _, cells in columns), strict=True)))


def _ending(write: Notation, orbit: Orbit, last: int) -> list[Block]:
    run, final = orbit.run, write.at_step(len(orbit) - 1).iterate()
    if run is None:
        if len(orbit) > last:
            return []
        if orbit.is_undefined:
            return [Paragraph("The step from ", final, " is undefined: it would divide by zero or leave the domain.")]
        return [
            Paragraph("The iterates after ", final, " are too long to write out. Give the symbols values to go on.")
        ]
    if orbit.is_solved:
        noun = "stationary" if write.problem.has_objective else "a solution"
        noun = "a KKT point" if write.problem.is_constrained else noun
        kind = _KINDS.get(str(run.kind), "")
        return [Paragraph("The point ", final, f" is exactly {noun}{kind}, so the iteration ends.")]
    if run.status not in (Status.CONVERGED, Status.MAX_STEPS):
        return [Paragraph(first_sentence(run.message))]
    if len(orbit) > last:
        return []
    following = run.outcome.iterates[min(len(orbit), run.steps)]
    if run.status is Status.CONVERGED and difference(*map(balls.to_balls, (following, run.outcome.x))) < -100:
        return [Paragraph("The iteration has converged: the next iterate is the limit to at least 30 decimal places.")]
    return [Paragraph("The iterates after ", final, " are too sensitive to rounding errors to be given.")]


def first_sentence(message: str) -> str:
    """The advice that follows it is for someone who runs the solver."""
    return message.partition(". ")[0].rstrip(".") + "."
