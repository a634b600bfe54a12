"""A real function of one variable and its derivatives, on intervals."""

from __future__ import annotations

import functools
from typing import Any

import sympy as sp
from flint import arb

from symopt.algebra.expressions import size
from symopt.arithmetic import balls
from symopt.arithmetic.balls import Ball
from symopt.compiler import derivatives
from symopt.compiler.graph import Graph
from symopt.compiler.reader import Reader
from symopt.errors import SymoptError
from symopt.problems import Problem
from symopt.reading import read_number
from symopt.reading.cells import vector_cells
from symopt.rendering import plain
from symopt.verification.enclosure import Enclosure, NoEnclosure, are_finite, constant
from symopt.verification.ranges import Range, Ranges

_MAX_NODES = 20_000
"""No higher derivative is taken once the graph is this large."""
_MAX_EXPANDED_SIZE = 200
_INFINITIES = ("oo", "inf", "∞", "infinity")


class Curve:
    """Raises `NoEnclosure` for a formula that cannot be enclosed. It counts as undefined where `domain` is."""

    def __init__(self, formula: sp.Expr, variable: sp.Expr, domain: sp.Expr = sp.S.Zero) -> None:
        self.formula, self.variable = formula, variable
        self._graph = graph = Graph(1)
        reader = Reader(graph, {variable: 0})
        self._domain, self._nodes = reader.read(domain), [reader.read(formula)]
        if sp.I in graph.numbers.values():
            raise SymoptError("An interval needs a real formula, and this one has i in it.")
        self._enclosures = {0: Enclosure(graph, [self._domain, *self._nodes])}

    def _enclosure(self, order: int) -> Enclosure | None:
        try:
            while len(self._nodes) <= order and (len(self._nodes) == 1 or len(self._graph.operations) < _MAX_NODES):
                self._nodes.append(derivatives.gradient(self._graph, self._nodes[-1]).get(0, self._graph.zero))
            if order not in self._enclosures and order < len(self._nodes):
                self._enclosures[order] = Enclosure(self._graph, [self._domain, *self._nodes[: order + 1]])
        except (SymoptError, NoEnclosure):
            return None
        return self._enclosures.get(order)

    def __call__(self, x: Ball) -> Ball:
        """The value, which is finite only if the function is defined and continuous on the whole ball."""
        return self.jet(x, 0)[0]

    def jet(self, x: Ball, order: int) -> list[Ball]:
        """The value and the derivatives up to an order. After one that is not finite, none is."""
        enclosure = self._enclosure(order)
        if enclosure is None:
            return [*self.jet(x, order - 1), arb.nan()]
        values = enclosure(x)
        if not are_finite(values):
            first = next(index for index, value in enumerate(values) if not value.is_finite())
            values[first:] = [arb.nan()] * (len(values) - first)
        return values[1:]

    @property
    def has_slope(self) -> bool:
        """Whether the derivative is known and can be enclosed."""
        return self._enclosure(1) is not None

    def values_on(self, low: Ball, high: Ball) -> Range:
        domain, values = self._value_ranges((low, high))
        return values if domain else []

    def slopes_on(self, low: Ball, high: Ball) -> Range | None:
        enclosure = self._enclosure(1)
        return None if enclosure is None else Ranges(enclosure)((low, high))[-1]

    @functools.cached_property
    def _value_ranges(self) -> Ranges:
        return Ranges(self._enclosures[0])


def vanishes_at(formula: sp.Expr, variable: sp.Expr, point: sp.Expr) -> bool:
    """Whether SymPy's exact arithmetic makes the formula zero. It must be known to have a value there."""
    value = formula.xreplace({variable: point})
    is_small = size(value) <= _MAX_EXPANDED_SIZE and all(abs(p.exp.p) <= 12 for p in _rational_powers(value))
    return value == 0 or (is_small and sp.expand(value) == 0)


def _rational_powers(value: sp.Expr) -> list[sp.Pow]:
    return [power for power in value.atoms(sp.Pow) if power.exp.is_Rational]


def only_variable(problem: Problem, caller: str) -> sp.Expr:
    given = problem.statement
    if len(given.variables) != 1 or len(given.expressions) != 1:
        names = ", ".join(map(str, given.variables[:8]))
        raise SymoptError(f"{caller} takes one formula in one variable, not {names}. Give parameters values in params.")
    if given.symbols:
        raise SymoptError(f"No value for {given.symbols[0]}: pass params={{'{given.symbols[0]}': 1}}.")
    return given.variables[0]


def read_interval(interval: Any) -> tuple[sp.Expr, sp.Expr]:
    """Two exact real ends in rising order, which may be infinite."""
    if isinstance(interval, sp.Interval):
        interval = interval.args[:2]
    elif isinstance(interval, str):
        interval = [cell for row in vector_cells(interval, "interval") for cell in row]
    if not hasattr(interval, "__len__") or isinstance(interval, set | dict) or len(interval) != 2:
        raise SymoptError(f"An interval is a pair (a, b), not {interval!r}.")
    low, high = map(_read_end, interval)
    with balls.precision(4096):
        is_rising = low < high if low.is_infinite or high.is_infinite else _real(high - low) > 0
    if not is_rising:
        raise SymoptError(f"An interval (a, b) needs a < b, and {plain(low)} is not below {plain(high)}.")
    return low, high


def _real(end: sp.Expr) -> Ball:
    try:
        return constant(end)
    except NoEnclosure as reason:
        raise SymoptError(str(reason)) from None


def _read_end(end: Any) -> sp.Expr:
    text = str(end).strip().lower() if isinstance(end, str | float) or end is sp.oo or end is -sp.oo else ""
    if text.lstrip("+-") in _INFINITIES:
        return -sp.oo if text.startswith("-") else sp.oo
    number = read_number(end, "end of the interval", warn=False)
    with balls.precision(4096):
        if not _real(number).is_finite():
            raise SymoptError(f"The ends of an interval are real numbers, and {plain(number)} is not one.")
    return number
