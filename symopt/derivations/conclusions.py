"""What becomes of an iteration: where it goes from the start that was given, and how many steps it needs."""

from __future__ import annotations

import sympy as sp

from symopt.arithmetic import balls, decimals
from symopt.compiler import constants
from symopt.derivations.iterations import first_sentence
from symopt.derivations.numbers import Numbers
from symopt.derivations.orbit import MOST_WORKED_VARIABLES, Orbit, as_x0, given_steps
from symopt.document import Block, Equation, Inline, Paragraph, Term, counted
from symopt.errors import SymoptError
from symopt.methods import Method, Status
from symopt.problems import Problem, writing
from symopt.problems.notation import Notation, Rounded
from symopt.solving import Run, verdict
from symopt.solving.solvers import SOLVERS
from symopt.theory.stationary.place import Point

MOST_STEPS = 1000
_FURTHER_STEPS = 400
_ORDER_TOLERANCE = 0.05
_FAST_DIGITS = 60
"""Enough for a fast method to show its order."""


def steps_for(problem: Problem, method: Method, starts: list[Point], tol: sp.Expr) -> int:
    """For a bracket with a known narrowing, until the error bound meets `tol`; else until a step does."""
    if method.narrowing is not None and len(starts) == 2:
        ratio = abs(starts[1][0] - starts[0][0]) / tol
        return next((k for k in range(MOST_STEPS + 1) if ratio * method.narrowing**k <= 2), MOST_STEPS + 1)
    run = SOLVERS[problem.task](problem, as_x0(starts), method, digits=150, tol=tol, max_steps=MOST_STEPS)
    if run.status is Status.MAX_STEPS:
        raise SymoptError(f"No step of the first {MOST_STEPS:,} is as short as tol. Pass steps= instead.")
    return max(0, run.steps + (run.status is not Status.CONVERGED) - given_steps(method))


def steps_needed(
    write: Notation, method: Method, starts: list[Point], tol: sp.Expr, steps: int, numbers: Numbers
) -> list[Block]:
    if method.narrowing is None or len(starts) != 2:
        return write.page("The iteration goes on until a step is no longer than $#1$.", numbers.constant(tol))
    ratio = abs(starts[1][0] - starts[0][0]) / tol
    width, is_halving = numbers.constant(ratio * tol), method.narrowing == sp.S.Half
    n = sp.Symbol("n" if write.index != "n" else "m")
    with balls.precision(128 + 4 * numbers.digits):
        least = sp.log(ratio if is_halving else ratio / 2) / sp.log(1 / method.narrowing)
        shown = numbers.rounded(constants.enclosure(least)())
    if is_halving:
        bound, logarithm = Term.of(width) / Term.of(2) ** n, write("log₂(#1)", numbers.constant(ratio))
        opening, count = "Midpoint number $#1$ is within", f"{steps + 1} midpoint{'s' * bool(steps)}"
    else:
        bound = Term.of(width) / 2 * Term.of(write("ρ")) ** n
        logarithm = write("{log(#1)}/{log(1/ρ)}", numbers.constant(ratio / 2))
        opening, count = "After $#1$ steps, the midpoint is within", counted(steps, "step")
    return [
        *write.page(f"{opening} $#2$ of the solution. That is at most $#3$ if", n, bound, numbers.constant(tol)),
        Equation(n, logarithm, shown, relation=("≥", "≈")),
        Paragraph(f"so it takes {count}."),
    ]


def fate(
    write: Notation, method: Method, starts: list[Point], orbit: Orbit, numbers: Numbers, is_rate_known: bool
) -> list[Block]:
    """From a run that goes on to its end. Nothing is said where that run establishes nothing."""
    problem = write.problem
    if orbit.run is None or orbit.run.status is not Status.MAX_STEPS or orbit.is_solved:
        return []
    if len(problem.variables) > MOST_WORKED_VARIABLES:
        return []
    is_fast = not method.is_linear
    digits, steps = _FAST_DIGITS + numbers.digits if is_fast else 10 + numbers.digits, len(orbit) + _FURTHER_STEPS
    run = SOLVERS[problem.task](problem, as_x0(starts), method, digits=digits, max_steps=steps)
    if run.status is not Status.CONVERGED:
        if run.status in (Status.DIVERGED, Status.CYCLE, Status.OUTSIDE_DOMAIN, Status.SINGULAR):
            return [Paragraph("Continued, the iteration fails. ", first_sentence(run.message))]
        return []
    if (limit := run.accuracy.limit) is None:
        return []
    entries = [
        Rounded(decimals.shown(entry, numbers.digits)) for entry in run.accuracy.finer.export_vector(limit.point)
    ]
    parts: list[Inline] = [
        *("Continued, the iterates converge to ", write.stated("@x*", writing.point(entries))),
        f", {verdict.what(run)}{'' if is_rate_known else _speed(run)}.",
    ]
    return [Paragraph(*parts)]


def _speed(run: Run) -> str:
    """A measured order is given only where it is a whole number or the method's own."""
    order, own = run.order, run.method.order
    if order is None or run.rate is not None or abs(order - round(order)) < _ORDER_TOLERANCE:
        return verdict.speed(run)
    return f", with order {own:.4g}" if own and abs(order - own) < _ORDER_TOLERANCE else ""
