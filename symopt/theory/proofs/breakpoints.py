"""Roots at a kink, a jump, a hole or an edge of the domain, where the point is known exactly.

On each side the formula follows one smooth piece, or is undefined. A piece that tends to zero at the point has no
other zero on that side if its derivative has none, by Rolle's theorem. The point itself is tested exactly.
"""

from __future__ import annotations

import contextlib
from abc import ABC, abstractmethod
from collections.abc import Iterable

import sympy as sp

from symopt import display
from symopt.algebra import functions
from symopt.algebra.expressions import is_small, size
from symopt.algebra.polynomials import Budget, TooBig, to_rational
from symopt.algebra.signs import Condition
from symopt.arithmetic.balls import Ball
from symopt.errors import SymoptError
from symopt.problems import calculus
from symopt.theory.proofs.curve import Curve, RealFunction, factors_of
from symopt.verification.enclosure import NoEnclosure, constant
from symopt.verification.exact_points import is_exactly_zero
from symopt.verification.ranges import holds_zero

_MAX_SIZE = 400
_WORK = 600
"""The sizes of all the pieces whose signs are sought on one side. Derivatives that swell use it up at once."""
_STEPS = (sp.sign, sp.Heaviside, sp.floor, sp.ceiling)


class _Undefined(Exception):
    """The formula has no value at the place."""


class _Unknown(Exception):
    """Nothing was shown."""


def is_only_root(formula: RealFunction, point: sp.Expr, low: Ball, high: Ball) -> bool | None:
    """Whether the point is a root, if the interval around it is shown to have no other; or else `None`."""
    if size(formula.expression) > _MAX_SIZE:
        return None
    at = _Point(formula.variable, point)
    sides = [_Side(at, end) for end in (low, high)]
    try:
        for side in sides:
            with contextlib.suppress(_Undefined):
                if not side.sign(side.piece(formula.expression)):
                    return None
        try:
            at.require(formula.conditions)
            level = at.piece(formula.objective)
            if not formula.objective.has(formula.variable):
                return not at.sign(at.piece(formula.expression))
        except _Undefined:
            return False
        return all(side.is_level(formula, level) for side in sides)
    except (_Unknown, _Undefined, TooBig, NoEnclosure, SymoptError):
        return None


class _Place(ABC):
    """Somewhere on which each switch of a formula has one sign."""

    def __init__(self, variable: sp.Expr) -> None:
        self.variable = variable

    @abstractmethod
    def sign(self, piece: sp.Expr) -> int: ...

    @abstractmethod
    def piece(self, expression: sp.Expr) -> sp.Expr:
        """What the expression comes to here."""

    def require(self, conditions: Iterable[sp.Rel]) -> None:
        for condition in map(Condition.of, conditions):
            if self.sign(self.piece(condition.expression)) not in condition.allowed:
                raise _Undefined

    def _case(self, cases: sp.Piecewise) -> sp.Expr:
        for expression, test in cases.args:
            truths = {rel: rel.func(self.sign(self.piece(rel.lhs - rel.rhs)), 0) for rel in test.atoms(sp.Rel)}
            if test.xreplace(truths):
                if expression is sp.nan:
                    break
                return self.piece(expression)
        raise _Undefined


class _Point(_Place):
    def __init__(self, variable: sp.Expr, point: sp.Expr) -> None:
        super().__init__(variable)
        self.point = point

    def sign(self, piece: sp.Expr) -> int:
        value = constant(piece)
        if value > 0 or value < 0:
            return 1 if value > 0 else -1
        if not is_exactly_zero(piece):
            raise _Unknown
        return 0

    def piece(self, expression: sp.Expr) -> sp.Expr:
        if not expression.args or not expression.has(self.variable):
            return expression.xreplace({self.variable: self.point})
        if isinstance(expression, sp.Piecewise):
            return self._case(expression)
        arguments = [value if self.sign(value) else sp.S.Zero for value in map(self.piece, expression.args)]
        if expression.is_Pow and expression.exp.has(self.variable) and not self.sign(arguments[0]) > 0:
            raise _Unknown
        self.require(functions.conditions_of(expression.func(*arguments, evaluate=False)) or ())
        return expression.func(*arguments)


class _Side(_Place):
    """From a point, which is left out, to an end."""

    def __init__(self, at: _Point, end: Ball) -> None:
        super().__init__(at.variable)
        self._at, self._end, self._budget = at, end, Budget(_WORK)
        self._span = (min(constant(at.point).lower(), end), max(constant(at.point).upper(), end))

    def _curve(self, expression: sp.Expr) -> Curve:
        return Curve(RealFunction(expression, self.variable))

    def piece(self, expression: sp.Expr) -> sp.Expr:
        if (
            not expression.has(self.variable)
            or self._curve(expression).jet(self._span[0].union(self._span[1]), 1)[1].is_finite()
        ):
            return expression
        if isinstance(expression, sp.Piecewise):
            return self._case(expression)
        arguments = list(map(self.piece, expression.args))
        if expression.is_Pow and not expression.exp.is_integer and is_small(arguments[0]):
            # The product rule under a root would multiply its infinite slope by a factor that vanishes.
            arguments[0] = sp.expand_mul(arguments[0])
        part = expression.func(*arguments, evaluate=False)
        conditions = functions.conditions_of(part)
        if conditions is None or any(condition.lhs.has(part) for condition in conditions):
            raise _Unknown
        self.require(conditions)
        sides = [self.sign(self.piece(switch)) for switch in (*functions.jumps_of(part), *functions.kinks_of(part))]
        if isinstance(part, sp.Abs):
            return self.sign(arguments[0]) * arguments[0]
        if isinstance(part, sp.Max | sp.Min):
            wins = 1 if isinstance(part, sp.Max) else -1
            return next(a for a in arguments if all(self.sign(a - b) != -wins for b in arguments))
        if isinstance(part, _STEPS):
            return self._at_end(expression.func(*arguments))
        if functions.jumps_of(part) or not all(sides):
            raise _Unknown
        return expression.func(*arguments)

    def _at_end(self, step: sp.Expr) -> sp.Expr:
        value = step.xreplace({self.variable: to_rational(display.exactly(self._end))})
        if not value.is_Rational:
            raise _Unknown
        return value

    def sign(self, piece: sp.Expr) -> int:
        if not piece.has(self.variable):
            return self._at.sign(piece)
        value = self._curve(piece)(self._end)
        if not (value > 0 or value < 0):
            raise _Unknown
        self._budget.spend(size(piece))
        for factor, _ in factors_of(piece, self.variable) if self._may_vanish(piece) else ():
            if self._may_vanish(factor) and (self._limit(factor) != 0 or not self._is_monotone(factor)):
                raise _Unknown
        return 1 if value > 0 else -1

    def _may_vanish(self, piece: sp.Expr) -> bool:
        return holds_zero(self._curve(piece).values_on(*self._span))

    def _is_monotone(self, piece: sp.Expr) -> bool:
        slopes = self._curve(piece).slopes_on(*self._span)
        if slopes and not holds_zero(slopes):
            return True
        return bool(self.sign(calculus.partials(piece, [self.variable])[0]))

    def _limit(self, piece: sp.Expr) -> sp.Expr:
        """A piece is made of continuous functions, so its limit is its value if it has one."""
        try:
            value = self._at.piece(piece)
        except _Undefined:
            raise _Unknown from None
        return value if self._at.sign(value) else sp.S.Zero

    def is_level(self, formula: RealFunction, level: sp.Expr) -> bool:
        """Whether an objective comes to the point with its value there and with no slope, if it comes at all."""
        try:
            objective = self.piece(formula.objective)
        except _Undefined:
            return True
        return not self._at.sign(self._limit(objective) - level) and self._limit(self.piece(formula.expression)) == 0
