"""`roots`: every root of an equation in an interval, with no starting guess."""

from __future__ import annotations

import dataclasses
from collections.abc import Iterator
from typing import Any

import sympy as sp
from flint import arb

from symopt.arithmetic import balls
from symopt.errors import SymoptError
from symopt.methods import options
from symopt.problems import Equations, Objective, Problem, calculus
from symopt.reading import read_digits
from symopt.rendering import plain
from symopt.theory.proofs.box_roots import BoxFinder
from symopt.theory.proofs.curve import Curve, RealFunction, core_of, only_variable, read_interval
from symopt.theory.proofs.printed_roots import RootPrinter
from symopt.theory.proofs.rational_roots import rational_roots
from symopt.theory.proofs.root_list import Root, RootList, Roots, Solutions
from symopt.theory.proofs.root_search import Found, Search, Undecided
from symopt.theory.stationary.given import read_box
from symopt.verification.enclosure import NoEnclosure, constant
from symopt.verification.exact_points import simple_points, vanishes_at

MAX_BOXES = 10_000
_RESOLUTION = (80, 400)
"""The fewest and the most bits to which roots are told apart."""
_SPARE_BITS = 40


def roots(
    equation: object,
    interval: object,
    *,
    digits: int | None = None,
    max_boxes: int = MAX_BOXES,
    variables: object = None,
    params: object = None,
    constraints: object = None,
    bounds: object = None,
) -> RootList[Any]:
    """Every real root in a closed interval or box, each proved or else inside an undecided part of it.

    Args:
        equation: one equation or a square system. An `Objective` stands for f′ = 0, and a `FixedPointMap` for G(x) = x.
        interval: `(a, b)`. For a rational function with rational coefficients the ends may be infinite.
            For a system, one such pair for all the variables, or one for each, in order or by name.
        digits: give the roots to this many digits, as `mpmath.mpf`.
        max_boxes: the most sub-intervals to examine. What is left over then is undecided.
        constraints, bounds: refused, since the interval says where to look.
    """
    kind = type(equation) if isinstance(equation, Problem) else Equations
    problem = kind.of(kind.under(equation, variables, params, constraints, bounds))
    shown = None if digits is None else read_digits(digits)
    limit = options.whole(1)("max_boxes", max_boxes)
    if len(problem.variables) > 1:
        if not problem.has_objective and len(problem.formulas) != len(problem.variables):
            names = ", ".join(map(str, problem.variables[:8]))
            raise SymoptError(
                f"roots takes one formula in one variable, or as many equations as the unknowns {names}. "
                "Give parameters values in params."
            )
        sides = read_box(interval, problem.variables)
        in_box = BoxFinder(problem, sides, shown)
        return Solutions(in_box.solutions(limit), problem, sides, in_box.boxes, limit)
    variable, ends = only_variable(problem, "roots"), read_interval(interval)
    if isinstance(problem, Objective):
        # As differentiated, since tidying may cancel a factor at whose zeros there is no derivative.
        formula = RealFunction.of(problem, calculus.partials(problem.expr, [variable])[0], problem.expr)
    else:
        formula = RealFunction.of(problem, problem.residual[0])
    finder = Finder(formula, ends, shown)
    return Roots(finder.roots(limit), problem, ends, finder.boxes, limit)


class Finder:
    def __init__(self, formula: RealFunction, ends: tuple[sp.Expr, sp.Expr], digits: int | None = None) -> None:
        core, self._power = core_of(formula.expression, formula.variable)
        self._formula = dataclasses.replace(formula, expression=core)
        self._ends, self._printer = ends, RootPrinter(ends, digits)
        self._bits = self._printer.bits + _SPARE_BITS
        self._resolution = min(max(self._bits - _SPARE_BITS, _RESOLUTION[0]), _RESOLUTION[1])
        self.boxes = 0

    def roots(self, max_boxes: int) -> list[Root]:
        with balls.precision(3 * self._resolution + 128):
            found = rational_roots(self._formula, self._bits + self._resolution)
            items = self._searched(max_boxes) if found is None else list(self._inside(found))
        return sorted(items, key=lambda root: root.center)

    def _searched(self, max_boxes: int) -> list[Root]:
        if any(end.is_infinite for end in self._ends):
            raise SymoptError("The interval must be finite, unless the equation is a rational one.")
        low, high = map(constant, self._ends)
        try:
            curve = Curve(self._formula)
        except NoEnclosure as reason:
            return [self._printer.undecided(low.lower(), high.upper(), str(reason))]
        search = Search(curve, self._resolution, self._bits)
        search.run(low, high, max_boxes)
        self.boxes = search.boxes
        items = list(self._inside(search.found))
        for box in _merged(search.undecided):
            start, end = max(box.low, low.lower()), min(box.high, high.upper())
            if start <= end:
                items.append(self._explained(curve, dataclasses.replace(box, low=start, high=end)))
        return items

    def _inside(self, found: list[Found]) -> Iterator[Root]:
        """The roots that belong to the interval. One that cannot be told from an end belongs if it is that end."""
        for root in found:
            with balls.precision(2 * self._bits + 4 * self._resolution):
                low, high = (arb(float(end)) if end.is_infinite else constant(end) for end in self._ends)
                if root.ball < low or root.ball > high:
                    continue
                on_end = [
                    end
                    for end, ball in zip(self._ends, (low, high), strict=True)
                    if root.region[0] < ball < root.region[1]
                    and ball.overlaps(root.ball)
                    and vanishes_at(self._formula.expression, self._formula.variable, end)
                ]
                if on_end:
                    end = dataclasses.replace(root, ball=constant(on_end[0]), exact=on_end[0])
                    item = self._printer.proved(end, self._power)
                elif low < root.ball < high:
                    item = self._printer.proved(root, self._power)
                else:
                    reason = "There is exactly one root here, but too close to the end to tell on which side."
                    item = self._printer.undecided(root.ball.lower(), root.ball.upper(), reason)
            yield item

    def _explained(self, curve: Curve, box: Undecided) -> Root:
        low, high = box.low, box.high
        if box.is_unvisited:
            return self._printer.undecided(
                low, high, "The work limit was reached. Raise max_boxes, or narrow the interval."
            )
        value, slope = curve.jet(low.union(high), 1)
        point = next(simple_points(low, high), None) if low < high else None
        is_objective = self._formula.objective != 0
        if point is not None and not (
            (slope.is_finite() or not is_objective)
            and curve(constant(point)).is_finite()
            and vanishes_at(self._formula.expression, self._formula.variable, point)
        ):
            point = None
        if not curve.has_slope:
            reason = "The function's derivative has no rigorous enclosure."
        elif not slope.is_finite():
            reason = "The function is not smooth here: there is a kink, a jump, a pole or an edge of the domain."
        else:
            reason = "The function and its derivative are both all but zero, as at a multiple root or a cluster."
        if point is not None:
            reason += f" {plain(point)} is a root, but was not shown to be the only one."
        elif value.is_finite() and curve(low) * curve(high) < 0:
            reason += " The sign changes, so there is at least one root."
        return self._printer.undecided(low, high, reason, point)


def _merged(boxes: list[Undecided]) -> list[Undecided]:
    merged: list[Undecided] = []
    for box in sorted(boxes, key=lambda box: box.low):
        if merged and merged[-1].high >= box.low:
            earlier = merged.pop()
            box = Undecided(earlier.low, box.high, earlier.is_unvisited or box.is_unvisited)
        merged.append(box)
    return merged
