"""A real function of one variable and its derivatives, on intervals."""

from __future__ import annotations

import functools
from collections.abc import Collection
from dataclasses import dataclass
from typing import TypeAlias

import sympy as sp
from flint import arb

from symopt.algebra import polynomials
from symopt.algebra.domain import declared
from symopt.algebra.polynomials import Ring, TooBig
from symopt.arithmetic import balls
from symopt.arithmetic.balls import Ball
from symopt.compiler import derivatives
from symopt.compiler.conditions import guard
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
_INFINITIES = ("oo", "inf", "∞", "infinity")


Factor: TypeAlias = tuple[sp.Expr, int | None]
"""An expression and its power, if that is whole."""


@dataclass(frozen=True)
class RealFunction:
    """An expression in one variable, with what else restricts its domain."""

    expression: sp.Expr
    variable: sp.Expr
    conditions: tuple[sp.Rel, ...] = ()
    objective: sp.Expr = sp.S.Zero
    """What the expression is the derivative of, if that has to be defined too."""

    @staticmethod
    def of(problem: Problem, expression: sp.Expr, objective: sp.Expr = sp.S.Zero) -> RealFunction:
        """With the conditions of the problem's text, and the sign that its variable was declared to have."""
        signs = (condition.relation for condition in declared(problem.variables))
        return RealFunction(expression, problem.variables[0], (*problem.conditions, *signs), objective)


class Curve:
    """Raises `NoEnclosure` for a formula that cannot be enclosed."""

    def __init__(self, formula: RealFunction) -> None:
        self.formula = formula
        self._graph = graph = Graph(1)
        reader = Reader(graph, {formula.variable: 0})
        self._domain = graph.add(reader.read(formula.objective), guard(graph, reader, formula.conditions))
        self._nodes = [reader.read(formula.expression)]
        if graph.is_complex([self._domain, *self._nodes]):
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


def core_of(expression: sp.Expr, variable: sp.Expr) -> Factor:
    """What has the same zeros, without an outer factor, power or modulus."""
    power: int | None = 1
    while True:
        factor, rest = expression.as_coeff_Mul()
        if factor not in (0, 1) and rest.has(variable):
            expression = rest
        elif isinstance(expression, sp.Abs):
            expression, power = expression.args[0], None
        elif expression.is_Pow and expression.exp.is_Rational and expression.exp > 0:
            power = power and (power * int(expression.exp) if expression.exp.is_Integer else None)
            expression = expression.base
        else:
            return expression, power


def factors_of(expression: sp.Expr, variable: sp.Expr) -> list[Factor]:
    """Those of the numerator. Where the expression is defined, it is zero just where one of them is."""
    try:
        ring = Ring.of([expression])
        numerator = ring.quotient(expression).numerator
    except (TooBig, ZeroDivisionError):
        return [(expression, 1)]
    if numerator.is_zero():
        return [(sp.S.Zero, 1)]
    cores = ((*core_of(ring.write(part), variable), int(times)) for part, times in polynomials.factors_of(numerator)[1])
    return [(core, power and power * times) for core, power, times in cores]


def only_variable(problem: Problem, caller: str) -> sp.Expr:
    given = problem.statement
    if len(given.variables) != 1 or len(given.expressions) != 1:
        names = ", ".join(map(str, given.variables[:8]))
        raise SymoptError(f"{caller} takes one formula in one variable, not {names}. Give parameters values in params.")
    if given.symbols:
        raise SymoptError(f"No value for {given.symbols[0]}: pass params={{'{given.symbols[0]}': 1}}.")
    return given.variables[0]


def read_interval(interval: object) -> tuple[sp.Expr, sp.Expr]:
    """Two exact real ends in rising order, which may be infinite."""
    if isinstance(interval, sp.Interval):
        interval = interval.args[:2]
    elif isinstance(interval, str):
        interval = [cell for row in vector_cells(interval, "interval") for cell in row]
    if (
        not isinstance(interval, Collection | sp.MatrixBase | sp.Tuple)
        or isinstance(interval, set | dict)
        or len(interval) != 2
    ):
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


def _read_end(end: object) -> sp.Expr:
    text = str(end).strip().lower() if isinstance(end, str | float) or end is sp.oo or end is -sp.oo else ""
    if text.lstrip("+-") in _INFINITIES:
        return -sp.oo if text.startswith("-") else sp.oo
    number = read_number(end, "end of the interval", warn=False)
    with balls.precision(4096):
        if not _real(number).is_finite():
            raise SymoptError(f"The ends of an interval are real numbers, and {plain(number)} is not one.")
    return number
