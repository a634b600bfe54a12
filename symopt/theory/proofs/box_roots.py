"""Every solution of a square system in a box."""

from __future__ import annotations

import contextlib
import itertools
from collections.abc import Sequence
from dataclasses import dataclass

import sympy as sp
from flint import arb

from symopt.algebra.signs import declared_signs
from symopt.arithmetic import balls
from symopt.arithmetic.balls import Ball
from symopt.compiler.model import Model
from symopt.problems import Problem
from symopt.theory.proofs.printed_roots import RootPrinter
from symopt.theory.proofs.root_list import Solution
from symopt.theory.proofs.root_search import Found
from symopt.theory.stationary.region import Region
from symopt.verification.boxes import Box
from symopt.verification.enclosure import Enclosure, NoEnclosure, constant
from symopt.verification.exact_points import is_exactly_zero, simple_points
from symopt.verification.isolation import Isolation
from symopt.verification.krawczyk import Krawczyk, NoProof, SmoothSystem, has_declared_signs
from symopt.verification.regular import regular_limit
from symopt.verification.system import System

_SEARCH_BITS = 96
_LOOK_AT = (3, 6, 9, 12, 18, 24)
_MOST_NEWTON_STEPS = 40
_OUT_OF_BOXES = "The work limit was reached. Raise max_boxes, or narrow the box."
_SINGULAR = "The Jacobian may be singular here, as at a multiple solution or on a curve of them."
_NOT_SMOOTH = (
    "The functions could not be shown smooth here: there may be a kink, a jump, a pole or an edge of the domain."
)
_ON_THE_SIDE = "There is exactly one solution here, but too close to a side of the box to tell whether it is inside."


@dataclass(frozen=True)
class _Isolated:
    """The only solution in `region` lies in `enclosure`."""

    enclosure: list[Ball]
    region: Box


class BoxFinder:
    def __init__(self, problem: Problem, sides: Sequence[tuple[sp.Expr, sp.Expr]], digits: int | None) -> None:
        self._problem, self._sides = problem, sides
        self._printers = [RootPrinter(ends, digits) for ends in sides]
        self._bits = self._printers[0].bits + _SEARCH_BITS
        self._found: list[_Isolated] = []
        self.boxes = 0

    def solutions(self, max_boxes: int) -> list[Solution]:
        model = Model.of(self._problem)
        with balls.precision(_SEARCH_BITS):
            whole = Box.around([(constant(low), constant(high)) for low, high in self._sides])
            try:
                equations = SmoothSystem(model)
                isolation = Isolation(equations, whole, _Domain(self._problem).misses)
            except (NoProof, NoEnclosure) as reason:
                return [self._undecided(whole, str(reason))]
            system = System(model, False)
            parts, is_cut_short = isolation.open_parts(
                lambda part: self._look_in(part, system, equations, isolation), max_boxes, _LOOK_AT
            )
            self.boxes = isolation.boxes
            undecided = [
                self._undecided(hull, f"{_why(equations, hull)} {_OUT_OF_BOXES * is_cut_short}".strip())
                for hull in _hulls(parts)
            ]
        with balls.precision(2 * self._bits):
            listed = filter(None, map(self._listed, self._found))
            return sorted([*listed, *undecided], key=lambda item: [part.center for part in item.parts])

    def _look_in(self, part: Box, system: System, equations: SmoothSystem, isolation: Isolation) -> None:
        point = list(part.middle)
        with contextlib.suppress(NoProof):
            for _ in range(3):
                point = Krawczyk(equations, point).improved
            limit = regular_limit(system, balls.array(point), 53)
            if limit is None or isolation.is_claimed(Box([(x, x) for x in limit.point])):
                return
            enclosure = self._enclosed(equations, list(limit.point))
            is_new = not any(all(map(arb.overlaps, enclosure, known.enclosure)) for known in self._found)
            if is_new and (region := isolation.claim(enclosure)):
                self._found.append(_Isolated(enclosure, region))

    def _enclosed(self, equations: SmoothSystem, point: list[Ball]) -> list[Ball]:
        """Balls that are proved to hold a solution, each to the digits asked for unless it cannot be told from zero."""
        with balls.precision(2 * self._bits):
            for _ in range(_MOST_NEWTON_STEPS):
                test = Krawczyk(equations, point)
                if not balls.log2(test.reach) > max(0.0, balls.magnitude(point)) - 1.5 * self._bits:
                    break
                point = test.improved
            enclosure = [balls.widened(entry, test.reach) for entry in point]
            test.contraction(enclosure)
        return enclosure

    def _listed(self, found: _Isolated) -> Solution | None:
        """`None` for a solution outside the box, or of a sign that its symbol was declared not to have."""
        exact, variables = self._exact(found), self._problem.variables
        enclosure = found.enclosure if exact is None else list(map(constant, exact))
        is_inside = True
        for index, (ball, ends) in enumerate(zip(enclosure, self._sides, strict=True)):
            low, high = map(constant, ends)
            if ball < low or ball > high or _signs(ball).isdisjoint(declared_signs(variables[index])):
                return None
            is_inside &= bool(low < ball < high) or (exact is not None and exact[index] in ends)
        if not is_inside or not has_declared_signs(variables, [(ball, ball) for ball in enclosure]):
            return self._undecided(Box.around([(ball, ball) for ball in enclosure]), _ON_THE_SIDE)
        values = exact or [None] * len(enclosure)
        roots = map(Found, enclosure, found.region.spans, itertools.repeat(1), values)
        parts = tuple(map(RootPrinter.proved, self._printers, roots))
        return Solution(parts, next((part.reason for part in parts if not part.proved), ""))

    def _exact(self, found: _Isolated) -> list[sp.Expr] | None:
        """The solution in simple numbers, if SymPy's exact arithmetic confirms it."""
        problem = self._problem
        spans = (balls.widened(ball, balls.power_of_two(-self._bits)) for ball in found.enclosure)
        point = [next(simple_points(span.lower(), span.upper()), None) for span in spans]
        if None in point or not Box([(ball, ball) for ball in map(constant, point)]).lies_inside(found.region):
            return None
        values = dict(zip(problem.variables, point, strict=True))
        formulas = problem.residual
        return point if all(is_exactly_zero(formula.xreplace(values)) for formula in formulas) else None

    def _undecided(self, box: Box, reason: str) -> Solution:
        pairs = zip(self._printers, box.spans, strict=True)
        return Solution(tuple(printer.undecided(low, high, reason) for printer, (low, high) in pairs), reason)


class _Domain:
    def __init__(self, problem: Problem) -> None:
        self._conditions = Region(problem, None).domain
        self._values = Enclosure.of([condition.expression for condition in self._conditions], problem.variables)

    def misses(self, box: Box) -> bool:
        pairs = zip(self._conditions, self._values(*box.balls), strict=True)
        return any(_signs(value).isdisjoint(condition.allowed) for condition, value in pairs)


def _signs(ball: Ball) -> set[int]:
    return {sign for sign, is_out in ((-1, ball >= 0), (0, ball > 0 or ball < 0), (1, ball <= 0)) if not is_out}


def _why(equations: SmoothSystem, box: Box) -> str:
    try:
        equations.jacobian(box.balls)
    except NoProof:
        return _NOT_SMOOTH
    return _SINGULAR


def _hulls(parts: list[Box]) -> list[Box]:
    """Boxes that hold all the parts, and do not touch each other."""
    hulls: list[Box] = []
    for part in sorted(parts, key=lambda part: [float(low) for low, _ in part.spans]):
        while touched := next((hull for hull in reversed(hulls) if _touch(hull, part)), None):
            hulls = [hull for hull in hulls if hull is not touched]
            part = Box([(min(a, c), max(b, d)) for (a, b), (c, d) in zip(touched.spans, part.spans, strict=True)])
        hulls.append(part)
    return hulls


def _touch(first: Box, second: Box) -> bool:
    return all(a <= d and c <= b for (a, b), (c, d) in zip(first.spans, second.spans, strict=True))
