"""SymPy expressions evaluated on series."""

from __future__ import annotations

import functools
import operator
from collections.abc import Callable

import sympy as sp

from symopt.algebra.functions import jumps_of
from symopt.theory.convergence.fields import Coefficient, NotSmooth
from symopt.theory.convergence.series import Series


class Expander:
    """Expands expressions in one variable, which stands for a given series."""

    def __init__(self, variable: sp.Expr, series: Series) -> None:
        self._variable, self._field = variable, series.field
        self._known: dict[sp.Expr, Series] = {variable: series}

    def __call__(self, expression: sp.Expr) -> Series:
        if expression not in self._known:
            self._known[expression] = self._expand(expression)
        return self._known[expression]

    def _expand(self, expression: sp.Expr) -> Series:
        field = self._field
        if not expression.has(self._variable):
            return Series.lifted(field, expression)
        if expression.is_Add:
            terms = list(map(self, expression.args))
            return Series(field, min(t.low for t in terms), lambda n: field.dot([(t[n], field.one) for t in terms]))
        if expression.is_Mul:
            return functools.reduce(operator.mul, map(self, expression.args))
        if expression.is_Pow:
            return self._power(expression)
        if isinstance(expression, sp.Abs | sp.sign):
            argument = self(expression.args[0])
            sign = self._sign(argument, expression)
            return sign * argument if isinstance(expression, sp.Abs) else self(sp.Integer(sign))
        if isinstance(expression, sp.Max | sp.Min | sp.Heaviside | sp.sinc):
            rewritten = expression.rewrite(sp.Piecewise, deep=False)
            argument = expression.args[0]
            return self(sp.sin(argument) / argument if isinstance(expression, sp.sinc) else rewritten)
        if isinstance(expression, sp.Piecewise):
            return self(next((value for value, condition in expression.args if self._holds(condition)), sp.nan))
        return self._function(expression)

    def _sign(self, series: Series, owner: sp.Basic) -> int:
        """The sign that a series has on both sides of the point."""
        power = series.valuation()
        if power is None or power % 2:
            raise NotSmooth(type(owner).__name__ if owner.is_Function else "a condition")
        return self._field.sign(series[power])

    def _holds(self, condition: sp.Basic) -> bool:
        if isinstance(condition, sp.And | sp.Or):
            return (all if isinstance(condition, sp.And) else any)(map(self._holds, condition.args))
        if condition in (sp.true, sp.false) or isinstance(condition, sp.Eq | sp.Ne):
            return condition == sp.true or isinstance(condition, sp.Ne)
        if not condition.is_Relational:
            raise NotSmooth("a condition")
        return self._sign(self(condition.gts - condition.lts), condition) > 0

    def _power(self, expression: sp.Pow) -> Series:
        base, exponent = self(expression.base), expression.exp
        if exponent.is_Integer:
            return base ** int(exponent)
        if exponent.has(self._variable):
            return self(sp.exp(exponent * sp.log(expression.base), evaluate=False))
        power = base.valuation()
        # Any other power of e would bring in |e| or a fractional power.
        if power is None or (power and (power % 2 or not (power * exponent / 2).is_Integer)):
            raise NotSmooth("a root or a fractional power")
        unit, field = base.shifted(-power), self._field
        if exponent.is_Rational and exponent.q == 2:
            first = (Series.polynomial(field, field.square_root(unit[0])) ** int(exponent.p))[0]
        else:
            first = field.apply(sp.Pow, unit[0], field.read(exponent))
        result: Series = self._integral(first, lambda: exponent * result * unit.derivative() / unit)
        return result.shifted(int(power * exponent))

    def _function(self, expression: sp.Expr) -> Series:
        name = type(expression).__name__
        varying = [index for index, argument in enumerate(expression.args) if argument.has(self._variable)]
        arguments = [self(expression.args[index]) for index in varying]
        if not expression.is_Function or any(argument.valuation(-1) is not None for argument in arguments):
            raise NotSmooth(name)

        def at(*values: sp.Expr, evaluate: bool = True) -> sp.Expr:
            given = dict(zip(varying, values, strict=True))
            operands = (given.get(index, own) for index, own in enumerate(expression.args))
            return expression.func(*operands, evaluate=evaluate)

        def off_a_jump(*values: sp.Expr) -> sp.Expr:
            return sp.Mul(*jumps_of(at(*values, evaluate=False)))

        centre = [argument[0] for argument in arguments]
        if jumps_of(expression) and self._field.is_zero(self._field.apply(off_a_jump, *centre)):
            raise NotSmooth(name)

        def slope() -> Series:
            rules = [expression.fdiff(index + 1) for index in varying]
            if any(rule.has(sp.Derivative, sp.Subs) for rule in rules):
                raise NotSmooth(name)
            products = (self(rule) * argument.derivative() for rule, argument in zip(rules, arguments, strict=True))
            return functools.reduce(operator.add, products)

        try:
            return self._integral(self._field.apply(at, *centre), slope)
        except NotSmooth:
            pass
        # A pole, as of cot at zero, may cancel against another factor.
        if isinstance(expression, sp.tan | sp.cot | sp.sec | sp.csc):
            return self(expression.rewrite("sincos", deep=False))
        raise NotSmooth(name)

    def _integral(self, first: Coefficient, slope: Callable[[], Series]) -> Series:
        """The series with this constant term and this derivative, which may refer back to it."""
        field, derivative = self._field, functools.cache(slope)
        return Series(field, 0, lambda n: field.scaled(derivative()[n - 1], sp.Rational(1, n)) if n else first)


def applied(function: Callable[[sp.Expr], sp.Expr], series: Series) -> Series:
    variable = sp.Dummy()
    return Expander(variable, series)(function(variable))
