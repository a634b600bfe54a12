"""What a method does near each solution of the problem in hand: its order or rate there, or that it is repelled."""

from __future__ import annotations

import itertools
import math
from collections.abc import Sequence
from typing import NamedTuple

import numpy as np
import sympy as sp

from symopt import display
from symopt.algebra.constants import is_zero, number_sign
from symopt.algebra.domain import declared
from symopt.algebra.signs import POSITIVE, Condition
from symopt.derivations import sizes
from symopt.derivations.findings import Findings
from symopt.derivations.forms import neat
from symopt.derivations.numbers import Numbers
from symopt.derivations.quadratics import domain_proviso
from symopt.display import Value
from symopt.document import Block, Inline, Paragraph, Term, related
from symopt.errors import SymoptError
from symopt.methods import Formula
from symopt.problems import Objective, Problem, calculus, writing
from symopt.problems.notation import Notation, joined
from symopt.theory.convergence import error_equation
from symopt.theory.stationary import equations, listing, values
from symopt.theory.stationary.first_order import is_on_a_cut
from symopt.theory.stationary.place import Place, Point, as_float, ascending, enclose
from symopt.theory.stationary.region import Region
from symopt.theory.stationary.stationary_point import as_posed
from symopt.theory.stationary.verdicts import verdict

_HIGHEST_ORDER = 6
_MOST_LISTED = 12
_DEFECT = 1e-4
"""A defective eigenvalue is found only to the square or cube root of float64's precision."""


def zeros_of(problem: Problem, expressions: Sequence[sp.Expr]) -> list[Point] | None:
    """All the real zeros in the problem's domain, if they are few and were found exactly."""
    if not writing.is_brief(problem):
        return None
    found = equations.isolated_solutions(expressions, problem.variables)
    if found is None or found.is_periodic or len(found.points) > _MOST_LISTED:
        return None
    if problem.statement.symbols:
        return found.points or None
    places = (Place(problem.variables, point) for point in ascending(found.points))
    return [
        place.point
        for place in places
        if Region(problem, None).contains(place.point)
        and all(place.sign(formula) is not None for formula in problem.formulas)
        and all(place.sign(expression) == 0 for expression in expressions)
    ]


def solutions(problem: Problem) -> list[Point] | None:
    """The zeros of the residual, which include any at which a step is undefined."""
    return zeros_of(problem, list(problem.residual)) if sizes.is_manageable(problem) else None


class Behaviour(NamedTuple):
    """Near a fixed point, the next error is `constant` times this one to the power `order`."""

    order: int
    constant: sp.Expr

    @property
    def slope(self) -> sp.Expr:
        return self.constant if self.order == 1 else sp.S.Zero


def _is_plain_at(formulas: Sequence[sp.Expr], place: Place) -> bool:
    """Whether derivatives that have a value there tell what happens on all sides."""
    return calculus.is_analytic(formulas) and not is_on_a_cut(formulas, place)


def _behaviour(problem: Problem, method: Formula, following: sp.Expr, root: sp.Expr) -> Behaviour | None:
    """From the map's own derivatives, or where it is 0/0 at the root, from the method's error equation."""
    (variable,) = problem.variables
    if not _is_plain_at([*problem.formulas, following], Place([variable], (root,))):
        return None
    if not following.has(variable) and is_zero(following - root):
        return Behaviour(1, sp.S.Zero)
    if sizes.extent(following) <= sizes.ONE_LINE and not root.has(sp.CRootOf):
        derivative = following
        for order in range(_HIGHEST_ORDER + 1):
            value = neat(derivative.xreplace({variable: root}) - (0 if order else root))
            if value.has(sp.nan, sp.zoo, sp.oo, -sp.oo) or (value.is_number and not value.is_real):
                break
            if not is_zero(value):
                return Behaviour(order, value / math.factorial(order)) if order else None
            if sizes.extent(derivative := neat(*calculus.partials(derivative, [variable]))) > sizes.READABLE:
                break
    try:
        equation = error_equation(method, problem, root)
    except SymoptError:
        return None
    first = equation.terms[0] if equation.terms else None
    return Behaviour(first.power, first.coefficient) if first and first.power >= 1 else None


def _compared_with_one(factor: sp.Expr) -> int | None:
    excess = abs(factor) - 1
    return number_sign(excess) if excess.is_number else None


def _in_words(behaviour: Behaviour | None, numbers: Numbers) -> str:
    if behaviour is None:
        return "not determined"
    if behaviour.constant == 0:
        return "exact after one step"
    if behaviour.order > 1:
        return f"order {behaviour.order}" + " in general" * bool(behaviour.constant.free_symbols)
    rate = abs(behaviour.constant)
    shown = (
        values.as_text(rate) if rate.is_Rational or rate.free_symbols else f"{float(rate):.{min(15, numbers.digits)}g}"
    )
    return {
        -1: f"linear, with rate {shown}",
        0: "neutral: the derivative does not decide",
        1: "repels the iterates",
        None: f"linear if {shown} is below 1",
    }[_compared_with_one(rate)]


def analysis(write: Notation, method: Formula, following: Value, start: Point | None, numbers: Numbers) -> Findings:
    if write.is_scalar and (findings := _affine(write, following, start)):
        return findings
    derivative = _contraction(write, numbers) if method.sketch == "cobweb" else []
    if start and not write.is_scalar and not derivative and len(solutions(write.problem) or ()) == 1:
        return Findings()  # what becomes of the start says it all
    return Findings([*derivative, *_at_each_solution(write, method, following, numbers)])


def _affine(write: Notation, following: sp.Expr, start: Point | None) -> Findings | None:
    """For a map x* + r(x − x*) in one variable, every iterate is known in closed form."""
    (variable,) = write.problem.variables
    if calculus.degree(following, [variable]) != 1:
        return None
    factor = neat(*calculus.partials(following, [variable]))
    if factor in (0, 1) or variable in factor.free_symbols:
        return None
    centre = neat(following.xreplace({variable: 0}) / (1 - factor))
    kth = centre + factor**write.index_symbol * ((start[0] if start else variable) - centre)
    error, first = (
        Term.of(x) - centre if centre else x
        for x in (write.iterate(), start[0] if start else write.at_step(0).iterate())
    )
    verdicts = {
        -1: "So the iterates converge to $#1$ from every start, linearly with rate $#2$.",
        0: "So the iterates keep their distance from $#1$, and do not converge from any other start.",
        1: "So the iteration diverges from every start but $#1$.",
        None: "So the iterates converge to $#1$ from every start exactly if $#2 < 1$, and then with that rate.",
    }
    power = Term.of(factor) ** write.index_symbol
    blocks = [
        Paragraph("Each step multiplies the error by the same number:"),
        write.equation(error, power if first == 1 else power * first),
        *write.page(verdicts[_compared_with_one(factor)] + domain_proviso(write.problem), centre, abs(factor)),
    ]
    return Findings(blocks, write.problem.shaped(sp.ImmutableMatrix([kth])), rate=abs(factor))


def _at_each_solution(write: Notation, method: Formula, following: Value, numbers: Numbers) -> list[Block]:
    problem, found = write.problem, solutions(write.problem)
    noun, map_name = problem.nouns.solution, "G" if method.sketch == "cobweb" else "Φ"
    condition = write("G(@x) = @x") if problem.is_map else related(write.residual(0), 0)
    if found is None:
        return []
    if not found:
        where = " in the domain" * bool(declared(problem.variables) or problem.conditions)
        return [Paragraph(condition, f" has no real solution{where}, so the iteration cannot converge to one.")]
    header: list[Inline] = [writing.point(problem.variables)]
    rows: list[list[Inline | None]] = [[values.cell(point)] for point in found]
    if isinstance(problem, Objective) and not problem.statement.symbols:
        header.append("kind")
        for row, point in zip(rows, found, strict=True):
            row.append(as_posed(problem, verdict(problem, point, is_stationary=True)[0]).words)
    if write.is_scalar:
        header += [f"${map_name}'$", "convergence"]
        for row, (root,) in zip(rows, found, strict=True):
            behaviour = _behaviour(problem, method, following, root)
            row += [behaviour and numbers.constant(behaviour.slope), _in_words(behaviour, numbers)]
    elif not problem.statement.symbols:
        header.append("convergence")
        for row, point in zip(rows, found, strict=True):
            row.append(_in_several_variables(problem, following, point, numbers))
    general = ", for general values of the symbols and where they are real," * bool(problem.statement.symbols)
    opening: list[Inline] = [f"The {noun}s{general} are the solutions of ", condition, "."]
    if write.is_scalar:
        opening += write.say(f" Close to each, the derivative of the map ${map_name}$ decides how the error changes:")
    blocks: list[Block] = [Paragraph(*opening), write.table(header, rows)]
    return blocks if problem.statement.symbols else [*blocks, *listing.roots_without_radicals(found, problem.variables)]


def _in_several_variables(problem: Problem, following: Value, point: Point, numbers: Numbers) -> str:
    """By the spectral radius of the map's Jacobian."""
    is_plain = isinstance(following, sp.MatrixBase) and following.free_symbols <= set(problem.variables)
    place = Place(problem.variables, point)
    if not is_plain or sizes.extent(following) > sizes.SHORT or not _is_plain_at(problem.formulas, place):
        return ""
    slopes = [slope for entry in following for slope in calculus.partials(entry, problem.variables)]
    signs = list(map(place.sign, slopes))
    if None in signs or any(place.sign(step) != 0 for step in following - sp.ImmutableMatrix(problem.variables)):
        return "not determined"
    if not any(signs):
        return "order 2 or more"
    matrix = np.array([float(ball) for ball in place.enclosures(slopes, 128)]).reshape(len(point), -1)
    radius = float(np.abs(np.linalg.eigvals(matrix)).max())
    if radius < _DEFECT or abs(radius - 1) < _DEFECT:
        return "not determined"
    return f"linear, with rate {radius:.{min(4, numbers.digits)}g}" if radius < 1 else "unstable"


def _contraction(write: Notation, numbers: Numbers) -> list[Block]:
    """For x ← G(x): the derivative, and where it is below 1 in size."""
    problem = write.problem
    slope = writing.bare(problem.differentiate(sp.ImmutableMatrix(problem.formulas)))
    if sizes.extent(slope) > sizes.READABLE or not calculus.is_analytic(problem.formulas):
        return []
    blocks: list[Block] = [
        Paragraph("The map has the derivative"),
        write.equation(writing.derivative(problem, 1), slope),
    ]
    stretches = _where_below_one(problem, slope) if write.is_scalar else None
    if stretches is None:
        return blocks
    intervals = [
        write("(#1, #2)", *(display.shown(end, numbers.digits) if end.is_finite is not False else end for end in ends))
        for ends in stretches
    ]
    is_rounded = not all(end.is_finite is False or display.is_exact(end) for ends in stretches for end in ends)
    where = [" on ", *joined(intervals)] if intervals else [" nowhere"]
    return [
        *blocks,
        Paragraph("So ", write("|G'| < 1"), " holds", *where, ", with the ends rounded." if is_rounded else "."),
    ]


def _where_below_one(problem: Problem, slope: sp.Expr) -> list[tuple[sp.Expr, ...]] | None:
    (variable,) = problem.variables
    if problem.conditions or not all(f.is_rational_function(variable) for f in problem.formulas):
        return None
    if problem.statement.symbols:
        gain = neat(*calculus.partials(slope, [variable]))
        if calculus.degree(slope, [variable]) != 1 or not (gain.is_positive or gain.is_negative):
            return None
        ends = [neat((level - slope.xreplace({variable: 0})) / gain) for level in (-1, 1)]
        return [tuple(ends if gain.is_positive else ends[::-1])]
    # G′ passes ±1 on the way to a pole, so between these points it is wholly inside or wholly outside.
    below, above = (zeros_of(problem, [slope - level]) for level in (-1, 1))
    if below is None or above is None or not slope.has(variable):
        return None
    signed = declared([variable])
    cuts = [point[0] for point in ascending([*below, *above, *[(sp.S.Zero,)] * bool(signed)])]
    near = [as_float(enclose(cut)) for cut in cuts]
    probes = [near[0] - 1, *((a + b) / 2 for a, b in itertools.pairwise(near)), near[-1] + 1] if cuts else [sp.S.Zero]
    needs = [Condition(1 - slope**2, POSITIVE), *signed]
    places = (Place([variable], (sp.Rational(probe),)) for probe in probes)
    pairs = zip(itertools.pairwise([-sp.oo, *cuts, sp.oo]), places, strict=True)
    return [ends for ends, place in pairs if all(place.sign(need.expression) in need.allowed for need in needs)]
