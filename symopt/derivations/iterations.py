"""The first iterations with their numbers put in, and a table of them."""

from __future__ import annotations

import dataclasses
from collections.abc import Sequence
from typing import Any

import numpy as np
import sympy as sp
from flint import acb, arb

from symopt.arithmetic import balls, decimals
from symopt.arithmetic.balls import Ball, Balls
from symopt.compiler import constants
from symopt.compiler.model import Model
from symopt.derivations import formulas, sizes
from symopt.derivations.orbit import (
    MOST_WORKED_VARIABLES,
    Orbit,
    Step,
    enclosed_steps,
    has_modest_powers,
    is_short,
    needs_two_starts,
)
from symopt.document import Block, Equation, Inline, Math, Numeral, Paragraph, Table, Term, Tex, related
from symopt.methods import Formula, Method, Status
from symopt.methods.brackets import Bisection
from symopt.methods.rule import Rule
from symopt.methods.symbolic import Symbolic
from symopt.problems import writing
from symopt.problems.notation import Notation, entries, joined
from symopt.theory.stationary.values import Point
from symopt.verification.system import difference

_DIGITS = 10
_DIGITS_IN_MATRICES = 6
_WORKED_STEPS = (10, 5)
"""In one variable, and in several."""
_MOST_COLUMNS = 4
_NEGLIGIBLE = 2.0**-64


class _Unresolved(ArithmeticError):
    """A ball is too wide for its digits to be printed."""


def _number(ball: Ball, digits: int) -> Any:
    """The ball's midpoint as an `mpf` or `mpc`, with zero for a part that is only rounding noise."""
    for part in (ball.real, ball.imag):
        is_noise = part.contains(0) and part.rad() < _NEGLIGIBLE
        if not part.is_finite() or not (is_noise or part.rel_accuracy_bits() >= 4 * digits + 8):
            raise _Unresolved
    point = balls.midpoint(ball)
    return balls.to_mpmath(point.real if isinstance(point, acb) and point.imag == 0 else point, 4 * digits + 64)


def as_float(ball: Ball, digits: int) -> sp.Expr:
    """Rounded once, in decimal."""
    number = _number(ball, digits)
    parts = (number.real, number.imag)
    real, imaginary = (
        sp.Float(decimals.decimal_text(part, digits), max(digits, 15)) if part else sp.S.Zero for part in parts
    )
    return real + imaginary * sp.I


def _numeral(ball: Ball) -> Math:
    """Trailing zeros are left out only of a number that is that short."""
    shown = decimals.shown(_number(ball, _DIGITS), _DIGITS)
    if not isinstance(shown, Numeral) or ball.contains(0):
        return shown
    with balls.precision(2048):
        short = arb(int(shown.digits)) * arb(10) ** (shown.exponent + 1 - len(shown.digits))
        is_that_short = abs(ball.real).overlaps(balls.widened(short, short * 2.0**-900))
    return shown if is_that_short else dataclasses.replace(shown, digits=shown.digits.ljust(_DIGITS, "0"))


def _rounded(value: Any) -> Math:
    array = np.asarray(value, object)
    if array.size == 1:
        return _numeral(array.item())
    rows = array.reshape(len(array), -1)
    return sp.ImmutableMatrix([[as_float(ball, _DIGITS_IN_MATRICES) for ball in row] for row in rows])


def _column(point: Sequence[sp.Expr]) -> Any:
    return point[0] if len(point) == 1 else sp.ImmutableMatrix(point)


def iterations(
    method: Method, notation: Notation, rule: Rule | None, orbit: Orbit, starts: list[Point], steps: int
) -> list[Block]:
    if isinstance(method, Formula) and len(starts) == 2:
        given = [related(notation.at_step(index).iterate(), start[0]) for index, start in enumerate(starts)]
        blocks: list[Block] = [Paragraph("Start from ", *joined(given), ".")]
    elif len(starts) == 2:
        blocks = [Paragraph("Start from the bracket between ", starts[0][0], " and ", starts[1][0], ".")]
    else:
        blocks = [Paragraph("Start from ", related(notation.at_step(0).iterate(), writing.point(starts[0])), ".")]
        if needs_two_starts(method) and len(orbit) > 1:
            second = related(notation.at_step(1).iterate(), _rounded(orbit.enclosures[1]), is_exact=False)
            blocks.append(Paragraph("The method needs a second point, and takes ", second, " close by."))
    if len(notation.problem.variables) <= MOST_WORKED_VARIABLES:
        count = min(steps, _WORKED_STEPS[not notation.is_scalar])
        if rule is not None and isinstance(method, Formula):
            blocks += _formula_steps(method, rule, orbit, count)
        elif len(starts) == 1:
            blocks += _procedure_steps(method, notation, orbit, count)
    if len(orbit.enclosures) > 1 or (orbit.enclosures and isinstance(method, Bisection)):
        blocks += _table(method, notation, orbit, starts)
    return [*blocks, *_ending(notation, orbit, steps + needs_two_starts(method))]


def _formula_steps(method: Formula, rule: Rule, orbit: Orbit, count: int) -> list[Block]:
    exact = orbit.exact_steps[:count]
    blocks = [block for step in exact for block in _formula_step(rule, step, is_exact=True)]
    try:
        for step in enclosed_steps(rule.notation.problem, method, orbit, count)[len(exact) :]:
            blocks += _formula_step(rule, step, is_exact=False)
    except _Unresolved:
        pass
    return blocks


def _formula_step(rule: Rule, step: Step, *, is_exact: bool) -> list[Block]:
    notation = rule.notation.at_step(step.index)
    groups = (step.state, step.values, step.following)
    if any(
        np.size(value) > sizes.MOST_ROWS * len(notation.problem.variables)
        for value in step.values
        if not is_exact or value.is_Matrix
    ):
        return []
    state, values, following = ([value if is_exact else _rounded(value) for value in group] for group in groups)
    lines = rule.filled(notation, state, values, following, lambda value: value if is_exact else _option(value))
    blocks: list[Block] = []
    opening: list[Inline] = [f"Step {step.index + 1 - (rule.state_names[-1] == (notation.letter, -1))}."]
    seen: set[Math] = set()
    for line in lines:
        new = {name: value for name, value in line.evaluations if name not in seen}
        seen |= new.keys()
        if new and notation.is_scalar and line.term.operator != "leaf" and not rule.uses_residuals:
            stated = [related(name, value, is_exact=is_exact) for name, value in sorted(new.items(), key=_order)]
            opening += [" With " if opening else "and with ", *joined(stated), ","]
        blocks += [Paragraph(*opening)] if opening else []
        blocks.append(
            Equation(line.name, *formulas.worked_sides(line, sizes.READABLE), relation="=" if is_exact else "≈")
        )
        opening = []
    return blocks


def _order(evaluation: tuple[Math, Math]) -> int:
    """Which derivative an evaluation is of."""
    return evaluation[0].text.count("'") if isinstance(evaluation[0], Tex) else 0


def _option(value: Any) -> Math:
    """An option's value among decimals."""
    if value.is_Matrix or value.is_Integer or (value.is_Rational and value.q < 1000 and 1000 % value.q):
        return value
    with balls.precision(256):
        return _rounded(constants.enclosure(value)())


def _procedure_steps(method: Method, notation: Notation, orbit: Orbit, count: int) -> list[Block]:
    """What the method saw at each point and the step that it chose."""
    problem = notation.problem
    blocks: list[Block] = []
    follows_gradient = method.options.get("preconditioner", ...) is None
    for index in range(min(count, len(orbit) - 1)):
        write = notation.at_step(index)
        is_exact = index + 1 < len(orbit.exact) and has_modest_powers(problem, orbit.exact[index])
        if is_exact:
            here, there = (sp.ImmutableMatrix(point) for point in orbit.exact[index : index + 2])
            residual = sp.ImmutableMatrix(entries(Symbolic(problem)(_column(list(here)))))
            is_exact = is_short(residual)
        if is_exact:
            length = (here - there).dot(residual) / residual.dot(residual) if follows_gradient else sp.S.One
            shown = [_column(list(vector)) for vector in (here, there, there - here, residual, [length])]
        else:
            try:
                shown = _rounded_step(notation, orbit, index, follows_gradient)
            except _Unresolved:
                break
        start, end, step, slope, factor = shown
        term = Term.of(start) - Term.of(factor) * slope if follows_gradient else Term.of(start) + step
        seen = related(write.residual(0, write.iterate()), slope, is_exact=is_exact)
        choice: list[Inline] = [", and the method's step gives"]
        if follows_gradient:
            choice = [", and the search finds ", related(write("τₖ"), factor, is_exact=is_exact), ":"]
        blocks += [
            Paragraph(f"Step {index + 1}. Here ", seen, *choice),
            Equation(write.iterate(1), term, end, relation="=" if is_exact else "≈"),
        ]
    return blocks


def _rounded_step(notation: Notation, orbit: Orbit, index: int, follows_gradient: bool) -> list[Any]:
    here, there = orbit.enclosures[index : index + 2]
    residual = _evaluated(notation, "residual", here)
    with balls.precision(2048):
        length = (here - there) @ residual / (residual @ residual) if follows_gradient else balls.to_ball(1)
        return list(map(_rounded, (here, there, there - here, residual, length)))


def _evaluated(notation: Notation, part: str, point: Balls) -> Balls:
    with balls.precision(2048):
        return Model.of(notation.problem).kernel(part).on_balls(point, any(isinstance(entry, acb) for entry in point))


def _cell(ball: Ball) -> Inline:
    try:
        is_noise = _number(ball, _DIGITS) == 0 and not ball.is_exact()
        return Tex(r"\approx 0", "≈ 0") if is_noise else _numeral(ball)
    except _Unresolved:
        return ""


def _table(method: Method, notation: Notation, orbit: Orbit, starts: list[Point]) -> list[Block]:
    problem, points = notation.problem, orbit.enclosures
    shown = range(min(len(problem.variables), _MOST_COLUMNS))
    more: list[Inline] = ["…"] * (len(shown) < len(problem.variables))
    header: list[Inline] = [notation.index_symbol]
    rows: list[list[Inline]] = [[index] for index in range(len(points))]
    if isinstance(method, Bisection):
        header += [notation("aₖ"), notation("bₖ")]
        for row, ends in zip(rows, _brackets(orbit, starts), strict=True):
            row += map(_cell, ends)
    header += [notation.iterate()] if notation.is_scalar else [*(problem.variables[i] for i in shown), *more]
    for row, point in zip(rows, points, strict=True):
        row += [*(_cell(point[i]) for i in shown), *more]
    # A bracket follows the sign of the residual, also for an objective.
    shows_objective = problem.has_objective and len(starts) == 1
    if shows_objective:
        header.append(notation("f(@xₖ)"))
    elif notation.is_scalar and not problem.is_map:
        header.append(notation.residual(0, notation.iterate()))
    if len(header) > len(rows[0]):
        for row, point in zip(rows, points, strict=True):
            row.append(_cell(_evaluated(notation, "value" if shows_objective else "residual", point)[0]))
    return [
        Paragraph(f"The iterates, worked out at a high precision and then rounded to {_DIGITS} digits:"),
        Table(header, rows),
    ]


def _brackets(orbit: Orbit, starts: list[Point]) -> list[tuple[Ball, Ball]]:
    """The ends of which each iterate is the midpoint."""
    with balls.precision(2048):
        a, b = (constants.enclosure(start[0])() for start in starts)
        found = [(a, b)]
        for (x,), (following,) in zip(orbit.enclosures, orbit.enclosures[1:], strict=False):
            a, b = (x, b) if (following > x) == (b > a) else (a, x)
            found.append((a, b))
    return found


def _ending(notation: Notation, orbit: Orbit, last: int) -> list[Block]:
    run, final = orbit.run, notation.at_step(len(orbit) - 1).iterate()
    if run is None:
        if len(orbit) > last:
            return []
        if orbit.is_undefined:
            return [Paragraph("The step from ", final, " is undefined: it would divide by zero or leave the domain.")]
        return [
            Paragraph("The iterates after ", final, " are too long to write out. Give the symbols values to go on.")
        ]
    if run.status is Status.CONVERGED and _is_solution(notation, orbit):
        kind = {"minimum": ", a local minimum", "maximum": ", a local maximum", "saddle": ", a saddle point"}
        noun = "stationary" if notation.problem.has_objective else "a solution"
        return [
            Paragraph("The point ", final, f" is exactly {noun}{kind.get(str(run.kind), '')}, so the iteration ends.")
        ]
    if run.status not in (Status.CONVERGED, Status.MAX_STEPS):
        # The advice that follows the first sentence is for someone who runs the solver.
        return [Paragraph(run.message.partition(". ")[0].rstrip(".") + ".")]
    if len(orbit) > last:
        return []
    following = run.outcome.iterates[min(len(orbit), run.steps)]
    if run.status is Status.CONVERGED and difference(*map(balls.to_balls, (following, run.outcome.x))) < -100:
        return [Paragraph("The iteration has converged: the next iterate is the limit to at least 30 decimal places.")]
    return [Paragraph("The iterates after ", final, " are too sensitive to rounding errors to be given.")]


def _is_solution(notation: Notation, orbit: Orbit) -> bool:
    problem = notation.problem
    if (
        len(orbit.exact) < len(orbit)
        or not sizes.is_manageable(problem)
        or not has_modest_powers(problem, orbit.exact[-1])
    ):
        return False
    return all(entry == 0 for entry in entries(Symbolic(problem)(_column(orbit.exact[-1]))))
