"""A line search as a marker wants it: φ(α), the test, and each trial."""

from __future__ import annotations

from typing import NamedTuple

import numpy as np
import sympy as sp

from symopt.algebra.polynomials import to_rational
from symopt.arithmetic import balls
from symopt.compiler import constants
from symopt.derivations import sizes
from symopt.derivations.exact_steps import merit_along
from symopt.derivations.forms import with_slashes
from symopt.derivations.numbers import Numbers, as_float, is_short
from symopt.derivations.orbit import column
from symopt.display import Value
from symopt.document import Block, Equation, Inline, Math, Paragraph, Table, abridged
from symopt.methods import Method
from symopt.methods.line_search import LineSearch
from symopt.methods.record import Found, Record
from symopt.problems import calculus
from symopt.problems.notation import Notation, Rounded, is_rounded

_MOST_TRIALS = 12
_NOISE = sp.Rational(1, 10**100)
"""A coefficient this far below the others is what rounding at 150 digits has left of a zero."""


class Along(NamedTuple):
    """φ and φ′ as formulas in α, and Armijo's test with the terms collected."""

    merit: Math
    slope: Math
    test: tuple[Math, Math] | None


def along(
    write: Notation, method: Method, enclosed: Record | None, exact: Record | None, numbers: Numbers
) -> Along | None:
    """`None` where φ would be too long to help."""
    problem, length = write.problem, write.letter_for("alpha")
    is_exact = exact is not None and "direction" in exact.details and is_short(exact.details["direction"])
    if exact is not None and is_exact:
        x, direction = exact.state[0], exact.details["direction"]
    elif enclosed is not None and all(f.is_polynomial(*problem.variables) for f in problem.formulas):
        x, direction = map(_midpoints, (enclosed.state[0], enclosed.details["direction"]))
    else:
        return None
    merit = merit_along(problem, x, direction, length)
    is_polynomial = merit.is_polynomial(length)
    if sizes.extent(merit) > sizes.ONE_LINE or not (is_exact or is_polynomial):
        return None
    (slope,) = calculus.partials(merit, [length])

    def shown(formula: sp.Expr) -> Math:
        coefficients = formula.as_coefficients_dict(length) if is_polynomial else {}
        if not is_polynomial or (is_exact and all(map(is_short, coefficients.values()))):
            return formula
        largest = max(map(abs, coefficients.values()))
        with balls.precision(4 * numbers.digits + 128):
            terms = {power: constants.enclosure(c)() for power, c in coefficients.items() if abs(c) > _NOISE * largest}
        return Rounded(sp.Add(*(as_float(ball, numbers.digits) * power for power, ball in terms.items())))

    share, test = method.mapped(lambda name, value: value).options.get("sufficient_decrease"), None
    if is_exact and is_polynomial and share is not None:
        value, first = merit.xreplace({length: 0}), slope.xreplace({length: 0})
        test = shown(sp.expand(merit - value - first * length)), shown((share - 1) * first * length)
    return Along(shown(merit), shown(slope), test)


def _midpoints(vector: Value) -> Value:
    return column(tuple(to_rational(balls.midpoint(ball).fmpq()) for ball in np.ravel(vector)))


def _merit(write: Notation, line: Along | None) -> list[Block]:
    return [] if line is None else [Paragraph("Along this direction,"), write.equation("φ(α)", line.merit)]


def parabola(write: Notation, line: Along) -> list[Block]:
    return write.page("Along the line, $#1$, which is least at", write.stated("φ(α)", line.merit))


def worked(write: Notation, search: LineSearch, found: Found, line: Along | None) -> list[Block]:
    start = write.stated("φ(0)", found.value), write.stated("φ'(0)", found.slope)
    if search.is_exact:
        blocks = _merit(write, line) or write.page("Here $#1$ and $#2$.", *start)
        if line is not None:
            blocks.append(write.equation("φ'(α)", line.slope))
        how = "This vanishes" if line is not None else "Solved numerically, $φ'(α) = 0$"
        if found.trials and found.trials[-1].outcome != "lowest":
            how = "No zero of $φ'$ was found. The lowest point found is"
        return [*blocks, *write.page(f"{how} at $#1$.", write.stated("αₖ", found.length))]
    blocks = [*_merit(write, line), *write.page("Since $#2 < 0$, the direction leads downhill from $#1$.", *start)]
    if line is not None and line.test is not None and not any(map(is_rounded, line.test)):
        blocks += [Paragraph("With the terms collected, Armijo's condition is"), Equation(*line.test, relation="≤")]
    has_slopes = "curvature" in search.constants
    header: list[Inline] = ["$α$", "$φ(α)$", "$φ(0) + c₁ α φ'(0)$", *["$φ'(α)$"] * has_slopes, "test"]
    rows = [[t.length, t.value, t.bound, *[t.slope] * has_slopes, t.outcome] for t in found.trials]
    table = write.table(header, [[_with_slash(cell) for cell in row] for row in rows])
    table = Table(table.header, abridged(table.rows, _MOST_TRIALS))
    rounding = ", rounded," * any(is_rounded(cell) for row in rows for cell in row)
    return [
        *blocks,
        Paragraph(f"The trials{rounding} are:"),
        table,
        *write.page("So $#1$, and", write.stated("αₖ", found.length)),
    ]


def _with_slash(cell: Inline | None) -> Inline | None:
    """A stacked fraction would crowd the rows."""
    return with_slashes(cell, True) if isinstance(cell, sp.Rational) else cell
