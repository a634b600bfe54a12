"""The search for all the roots in an interval, by bisection and the interval Newton method.

Boxes are split only where the function is certainly not zero, so no root is counted twice or falls between two boxes.
"""

from __future__ import annotations

import dataclasses
import functools
import math
from collections import Counter
from dataclasses import dataclass

import sympy as sp
from flint import arb, ctx

from symopt.algebra.expressions import size
from symopt.arithmetic import balls
from symopt.arithmetic.balls import Ball
from symopt.problems import calculus
from symopt.theory.proofs import breakpoints
from symopt.theory.proofs.curve import Curve, RealFunction, core_of, factors_of
from symopt.verification.boxes import Box, BoxSearch, Span
from symopt.verification.enclosure import constant
from symopt.verification.exact_points import inner_roots, simple_points, vanishes_at
from symopt.verification.ranges import holds_zero

_SPLITS = (0.4921875 + 2.0**-19, 0.53125 + 2.0**-17, 0.3828125 + 2.0**-15, 0.6484375 + 2.0**-13)
"""Off the middle, since round numbers are where roots, kinks and poles like to be."""
_MARGIN = 2.0**-40
_RANGES_FROM_DEPTH = 3
_TAYLOR_FROM_DEPTH = 8
"""The dearer tests wait until bisection has had its chance. So do factors and breakpoints."""
_EXACT_TESTS_EVERY = 4
_MAX_TRIES, _MAX_BREAKPOINT_TESTS = 12, 500
"""A breakpoint is tested on ever smaller boxes, this often; and so many tests are made in all."""
_TAYLOR_ORDER = 4
_MAX_MULTIPLICITY = 8
_MAX_EXACT_SIZE = 2000
_MAX_DOUBLINGS = 4


@dataclass(frozen=True)
class Found:
    """The only root in the open interval `region` lies in `ball`."""

    ball: Ball
    region: Span
    multiplicity: int | None = 1
    exact: sp.Expr | None = None


@dataclass(frozen=True)
class Undecided:
    low: Ball
    high: Ball
    is_unvisited: bool = False
    """Whether the work limit was reached first."""


class Search:
    """Tells roots apart to `resolution` bits, well below the current precision, and refines them to `bits`."""

    def __init__(self, curve: Curve, resolution: int, bits: int) -> None:
        self._curve, self._resolution, self._bits = curve, resolution, bits
        self.found: list[Found] = []
        self.undecided: list[Undecided] = []
        self.boxes = 0
        self._smallest = arb(0)
        self._multiplicities: dict[sp.Expr, int] = {}
        self._derivatives = [curve.formula.expression]
        self._tries: Counter[sp.Expr] = Counter()

    def run(self, low: Ball, high: Ball, max_boxes: int) -> None:
        """Search a little beyond the ends, so that a root on one is inside. Wide boxes come first."""
        scale = min([0.0, *(balls.log2(end) for end in (low, high) if not end.contains(0))])
        self._smallest = balls.power_of_two(scale - 2 * self._resolution)
        margins = [abs(end) * _MARGIN + self._smallest / 16 for end in (low, high)]
        search = BoxSearch(Box.around([(low - margins[0], high + margins[1])]), max_boxes)
        for part in search:
            if not self._settles(*part.spans[0], part.depth):
                if (point := self._split(*part.spans[0])) is None:
                    self.undecided.append(Undecided(*part.spans[0]))
                else:
                    search.split(part, point)
        self.boxes = search.count
        self.undecided += [Undecided(*part.spans[0], is_unvisited=True) for part in search.unvisited]

    def _split(self, low: Ball, high: Ball) -> Ball | None:
        """`None` for a box that is too narrow to split, or on which the function cannot be told from zero."""
        width = high - low
        if width < self._smallest or width < abs(low).max(abs(high)) * balls.power_of_two(-self._resolution):
            return None
        if low < 0 < high and not self._curve(arb(0)).contains(0):
            return arb(0)
        for fraction in _SPLITS:
            point = (low + width * fraction).mid()
            if not _may_vanish(self._curve(point)):
                return point
        if _may_vanish(self._curve(low)) and _may_vanish(self._curve(high)):
            return None
        # The function is flat on one side. A split on a root is safe, since a box with such an end proves nothing.
        return (low + width * _SPLITS[0]).mid()

    def _settles(self, low: Ball, high: Ball, depth: int) -> bool:
        """Whether the box has no root, or just one, which is then recorded."""
        curve, box = self._curve, low.union(high)
        value, slope = curve.jet(box, 1)
        if value.is_finite() and not value.contains(0):
            return True
        is_deep = depth >= _TAYLOR_FROM_DEPTH
        is_due = is_deep and depth % _EXACT_TESTS_EVERY == 0
        if not slope.is_finite():
            if not holds_zero(curve.values_on(low, high)):
                return True
            return is_due and (self._settles_by_factors(low, high) or self._settles_at_breakpoint(low, high))
        if not slope.contains(0):
            return self._settles_monotone(curve, low, high, slope)
        if not (curve(box.mid()) + slope * (box - box.mid())).contains(0):
            return True
        if depth >= _RANGES_FROM_DEPTH and not holds_zero(curve.values_on(low, high)):
            return True
        if is_deep and self._is_clear_by_taylor(box):
            return True
        return is_due and (self._settles_by_factors(low, high) or self._has_multiple_root(low, high))

    def _settles_monotone(self, curve: Curve, low: Ball, high: Ball, slope: Ball, times: int | None = 1) -> bool:
        first, last = curve(low), curve(high)
        if first < 0 < last or last < 0 < first:
            ball, formula = self._refined(curve, low, high, slope), curve.formula
            points = (point for point in simple_points(ball.lower(), ball.upper()) if low < constant(point) < high)
            exact = next((point for point in points if vanishes_at(formula.expression, formula.variable, point)), None)
            self.found.append(Found(ball, (low, high), times, exact))
            return True
        return bool((first > 0 and last > 0) or (first < 0 and last < 0))

    @functools.cached_property
    def _factors(self) -> tuple[list[Curve], list[tuple[Curve, int | None]]]:
        """What must be defined for the formula to be, and the factors whose zeros it then has."""
        formula, variable = self._curve.formula, self._curve.formula.variable
        if size(formula.expression) > _MAX_EXACT_SIZE:
            return [], []
        cores = [core_of(part, variable) for part in sp.Mul.make_args(formula.expression)]
        factors = [
            (Curve(RealFunction(factor, variable)), power and times and power * times)
            for core, power in cores
            for factor, times in factors_of(core, variable)
        ]
        return [Curve(dataclasses.replace(formula, expression=core)) for core, _ in cores], factors

    def _settles_by_factors(self, low: Ball, high: Ball) -> bool:
        """Where just one factor may vanish, its simple root is the formula's multiple one."""
        box, (parts, factors) = low.union(high), self._factors
        if not parts or not all(part(box).is_finite() for part in parts):
            return False
        doubtful = [(factor, times) for factor, times in factors if factor(box).contains(0)]
        if len(doubtful) != 1:
            return not doubtful
        ((factor, times),) = doubtful
        slope = factor.jet(box, 1)[1]
        return not slope.contains(0) and self._settles_monotone(factor, low, high, slope, times)

    @functools.cached_property
    def _inner_roots(self) -> list[tuple[sp.Expr, Ball]]:
        formula = self._curve.formula
        parts = [formula.expression, *(condition.lhs for condition in formula.conditions)]
        return [(root, constant(root)) for root in inner_roots(parts, formula.variable)]

    def _exact_points(self, low: Ball, high: Ball) -> list[sp.Expr]:
        """Where in the box something special may happen."""
        simple = ((point, constant(point)) for point in simple_points(low, high))
        return list(dict.fromkeys(point for point, ball in (*self._inner_roots, *simple) if low < ball < high))

    def _settles_at_breakpoint(self, low: Ball, high: Ball) -> bool:
        for point in self._exact_points(low, high)[:1]:
            if self._tries[point] < _MAX_TRIES and self._tries.total() < _MAX_BREAKPOINT_TESTS:
                self._tries[point] += 1
                is_root = breakpoints.is_only_root(self._curve.formula, point, low, high)
                if is_root:
                    self._record(point, (low, high), None)
                return is_root is not None
        return False

    def _record(self, point: sp.Expr, region: Span, times: int | None) -> None:
        with balls.precision(max(ctx.prec, self._bits + 64)):
            self.found.append(Found(constant(point), region, times, point))

    def _is_clear_by_taylor(self, box: Ball) -> bool:
        """Near a multiple root terms cancel, and only a form of higher order sees that."""
        offset = box - box.mid()
        coefficients = [*self._curve.jet(box.mid(), _TAYLOR_ORDER - 1), self._curve.jet(box, _TAYLOR_ORDER)[-1]]
        total = arb(0)
        for order in reversed(range(_TAYLOR_ORDER + 1)):
            total = total * offset + coefficients[order] / math.factorial(order)
        return total.is_finite() and not total.contains(0)

    def _has_multiple_root(self, low: Ball, high: Ball) -> bool:
        """If f and its first m − 1 derivatives are exactly zero at a point and f⁽ᵐ⁾ nowhere, that is the only root."""
        for point in self._exact_points(low, high):
            if point not in self._multiplicities:
                self._multiplicities[point] = self._multiplicity(point)
            times = self._multiplicities[point]
            if times >= 2 and not self._curve.jet(low.union(high), times)[-1].contains(0):
                self._record(point, (low, high), times)
                return True
        return False

    def _multiplicity(self, point: sp.Expr) -> int:
        """How many derivatives vanish exactly at the point before one does not; 0 if that is not known."""
        curve, formulas, ball = self._curve, self._derivatives, constant(point)
        for order in range(_MAX_MULTIPLICITY + 1):
            value = curve.jet(ball, order)[-1]
            if not _may_vanish(value):
                return order if value.is_finite() else 0
            if len(formulas) == order and size(formulas[-1]) <= _MAX_EXACT_SIZE:
                formulas.append(calculus.partials(formulas[-1], [curve.formula.variable])[0])
            is_known = order < len(formulas)
            if not (value.is_zero() or (is_known and vanishes_at(formulas[order], curve.formula.variable, point))):
                return 0
        return 0

    def _refined(self, curve: Curve, low: Ball, high: Ball, slope: Ball) -> Ball:
        """The one root between two points, where the derivative lies in `slope`, which does not hold zero."""
        is_rising, region = slope > 0, (low, high)
        if low < 0 < high and curve(arb(0)).is_zero():
            return arb(0)
        precision, doublings = max(ctx.prec, self._bits + 64), 0
        while doublings <= _MAX_DOUBLINGS:
            with balls.precision(precision):
                box, width = low.union(high), high - low
                is_inside = region[0] < box < region[1]
                if is_inside and (box.rel_accuracy_bits() >= self._bits or balls.log2(width) < -4 * precision):
                    return box
                middle = box.mid()
                value, local = curve(middle), curve.jet(box, 1)[1]
                newton = middle - value / (local if local.is_finite() and not local.contains(0) else slope)
                if newton.is_finite():
                    low, high = max(low, newton.lower()), min(high, newton.upper())
                if value > 0 or value < 0:
                    low, high = (low, min(high, middle)) if (value > 0) == is_rising else (max(low, middle), high)
                if not high - low < width * 0.75:
                    precision, doublings = 2 * precision, doublings + 1
        with balls.precision(precision):
            return low.union(high)


def _may_vanish(value: Ball) -> bool:
    return bool(value.is_finite() and value.contains(0))
