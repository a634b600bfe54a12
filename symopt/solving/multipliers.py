"""The multipliers and the active constraints of a run, in the order in which the constraints were given."""

from __future__ import annotations

import math
from typing import TYPE_CHECKING, Any, Literal, NamedTuple, TypeAlias

import numpy as np
import sympy as sp
from flint import arb

from symopt.arithmetic import Number, Vector, balls, decimals
from symopt.compiler.program import LOWER, UPPER, Program
from symopt.document import Block, Inline, Math, Paragraph, Table
from symopt.methods import Status
from symopt.problems import writing
from symopt.solving import table
from symopt.verification.constrained import KKTLimit, KKTLocator

if TYPE_CHECKING:
    from symopt.solving.run import Run

Side: TypeAlias = Literal["lower", "upper"]

_MOST_LISTED = 30
_DIGITS_IN_TABLE = 10


class Standing(NamedTuple):
    """How the constraints stand at a run's solution."""

    active: list[bool]
    multipliers: Vector | None
    active_bounds: list[Side | None]
    bound_multipliers: Vector | None


def kkt_limit(run: Run) -> KKTLimit | None:
    limit = run.accuracy.limit if run.method.takes_constraints and run.status is Status.CONVERGED else None
    return limit if isinstance(limit, KKTLimit) else None


def standing_of(run: Run) -> Standing | None:
    """`None` unless the run has converged to a point of an objective."""
    problem, arithmetic = run.problem, run.arithmetic
    if (limit := kkt_limit(run)) is None:
        if run.status is not Status.CONVERGED or problem.is_constrained or not problem.has_objective:
            return None
        zeros = arithmetic.export_vector(arithmetic.vector([arithmetic.number(0)] * len(problem.variables)))
        return Standing([], zeros[:0], [None] * len(zeros), zeros)
    program, on_bounds = Program.of(problem), dict(limit.touching.fixed)
    active = dict.fromkeys((program.general[row] for row in limit.touching.rows), True)
    for index, (place, pair) in program.simple.items():
        active[index] = place in on_bounds and program.end(place, on_bounds[place]) in pair
    ends = [program.end(place, on_bounds[place]) if place in on_bounds else None for place in range(program.size)]
    sides: list[Side | None] = [
        None if end is None or end not in pair else "lower" if end == pair.lower else "upper"
        for end, pair in zip(ends, problem.bounds, strict=True)
    ]
    flags = [active.get(index, False) for index in range(len(problem.statement.constraints))]
    if limit.multipliers is None or limit.slopes is None:
        return Standing(flags, None, sides, None)
    general, slopes, zero = limit.multipliers, limit.slopes, arb(0)
    if arithmetic.is_exact and isinstance(locator := run.accuracy.locator, KKTLocator):
        general, slopes, _ = locator.in_fractions(
            arithmetic.vector(list(map(arithmetic.imported, run.outcome.x))), limit
        )
        zero = arithmetic.number(0)
    found, slopes = dict(zip(program.general, general, strict=True)), slopes.copy()
    with balls.precision(run.accuracy.finer.bits):
        # A variable's slope goes to the first constraint that can hold it, and else to its bound.
        for index, (place, pair) in program.simple.items():
            constraint = problem.statement.constraints[index]
            side = (
                UPPER
                if pair.lower is None or (constraint.is_equality and constraint.left.has(problem.variables[place]))
                else LOWER
            )
            if flags[index] and (constraint.is_equality or side * slopes[place] < 0):
                found[index], slopes[place] = -side * slopes[place], zero
        for place, side_name in enumerate(sides):
            if (
                side_name
                and program.is_pinned[place]
                and slopes[place] < 0
                and ends[place] == problem.bounds[place].upper
            ):
                sides[place] = "upper"
        parts = [found.get(index, zero) for index in range(len(flags))], list(map(abs, slopes))

    def exported(value: Any) -> Number:
        if arithmetic.is_exact:
            return arithmetic.export(value)
        return arithmetic.export(arithmetic.from_ball(value)) if value.is_finite() else float(value)

    multipliers, of_bounds = (np.fromiter(map(exported, part), arithmetic.dtype) for part in parts)
    return Standing(flags, multipliers, sides, of_bounds)


def constraint_table(run: Run) -> list[Block]:
    """A table of the constraints, and of the bounds that are active."""
    if kkt_limit(run) is None or (found := run.standing) is None:
        return []
    problem = run.problem
    names: list[Math] = list(writing.multiplier_names(problem, problem.statement.constraints))
    rows: list[tuple[Math, Math | None, bool, int]] = [
        (writing.relation(constraint), names[index], found.active[index], index)
        for index, constraint in enumerate(problem.statement.constraints)
    ]
    for place, side in enumerate(found.active_bounds):
        if side:
            rows.append((writing.bound(problem, place, side == "upper"), None, True, place))
    if not rows:
        return [Paragraph("No bound is active.")] * problem.is_constrained
    cells: list[list[Inline] | None] = []
    long: list[tuple[Math, Math]] = []
    for relation, name, is_active, at in rows[:_MOST_LISTED]:
        source = found.bound_multipliers if name is None else found.multipliers
        cells.append([relation, "yes" if is_active else "no"])
        if source is not None and abs(source[at]) == math.inf:
            cells[-1] = [*(cells[-1] or ()), "infinite"]
        elif source is not None:
            value = sp.Rational(source[at]) if run.arithmetic.is_exact else decimals.shown(source[at], _DIGITS_IN_TABLE)
            cells[-1] = [*(cells[-1] or ()), writing.named(name, value)]
            long += [(name or relation, decimals.shown(source[at], run.digits))] if run.digits and source[at] else []
    header = ["constraint", "active", *["multiplier"] * (found.multipliers is not None)]
    return [
        Table(header, cells + [None] * (len(rows) > _MOST_LISTED)),
        *table.numbers_in_full(run, "multipliers", long),
    ]
