"""Truncated Laurent series, which take the 0/0 out of a formula such as sin(x)/x."""

from __future__ import annotations

import contextlib
import functools
from dataclasses import dataclass

import sympy as sp

from symopt.algebra import functions
from symopt.algebra.constants import is_zero
from symopt.algebra.expressions import size
from symopt.algebra.tidy import tidy
from symopt.errors import SymoptError
from symopt.problems import calculus
from symopt.problems.point_values import Centre, NoValue

_SPARE_TERMS = (2, 6, 16)
"""Each division by a zero of order k costs k terms, so a series is tried with more and more to spare."""
_MAX_COEFFICIENT_SIZE = 2_000


class _TooShort(Exception):
    """All the terms of a divisor have cancelled."""


@dataclass(frozen=True)
class _Series:
    terms: dict[int, sp.Expr]
    """The coefficients that are not zero, by power."""
    known: int
    """The first power that is not known."""

    @staticmethod
    def of(terms: dict[int, sp.Expr], known: int) -> _Series:
        if any(size(c) > _MAX_COEFFICIENT_SIZE for c in terms.values()):
            raise SymoptError("The coefficients are too long to write out. Ask for a lower order.")
        neat = {power: c if c.is_Rational else tidy(c) for power, c in terms.items() if power < known}
        return _Series({power: c for power, c in neat.items() if not is_zero(c)}, known)

    @property
    def lowest(self) -> int:
        return min(self.terms, default=self.known)

    def __add__(self, other: _Series) -> _Series:
        zero, powers = sp.S.Zero, {*self.terms, *other.terms}
        terms = {power: self.terms.get(power, zero) + other.terms.get(power, zero) for power in powers}
        return _Series.of(terms, min(self.known, other.known))

    def __mul__(self, other: _Series) -> _Series:
        known, terms = min(self.known + other.lowest, other.known + self.lowest), dict[int, sp.Expr]()
        for i, a in self.terms.items():
            for j, b in other.terms.items():
                if i + j < known:
                    terms[i + j] = terms.get(i + j, 0) + a * b
        return _Series.of(terms, known)

    def __pow__(self, exponent: sp.Expr) -> _Series:
        """By Miller's recurrence. Unless the exponent is whole, the lowest power must be zero."""
        if not self.terms:
            raise _TooShort
        shift, length = self.lowest, self.known - self.lowest
        a = [self.terms.get(shift + k, sp.S.Zero) for k in range(length)]
        b = [a[0] ** exponent]
        for n in range(1, length):
            b.append(tidy(sp.Add(*((exponent * k - n + k) * a[k] * b[n - k] for k in range(1, n + 1))) / (n * a[0])))
        lowest = int(shift * exponent)
        return _Series.of(dict(enumerate(b, lowest)), lowest + length)


def without_singularity(expression: sp.Expr, variable: sp.Expr, centre: Centre, order: int) -> sp.Expr:
    """A polynomial in one variable that agrees with the formula to this order. Raises `NoValue` if none is found."""
    for spare in _SPARE_TERMS:
        try:
            series = _Expansion(variable, centre, order + spare)(expression)
        except _TooShort:
            continue
        if series.terms and series.lowest < 0:
            break
        if series.known > order:
            offset = variable - centre.point[variable]
            return sp.Add(*(c * offset**power for power, c in series.terms.items() if power <= order))
    raise centre.no_value()


@functools.lru_cache(64)
def with_filled_hole(cases: sp.Piecewise, order: int) -> sp.Piecewise:
    """Where one case only fills a hole in the other, as 1 does in sin(x)/x, with a Taylor polynomial in its place.

    The values are the same. The derivatives at the hole, up to this order, are the function's and not a constant's.
    """
    if (
        len(cases.args) != 2
        or not isinstance(test := cases.args[0].cond, sp.Eq | sp.Ne)
        or cases.args[1].cond != sp.true
    ):
        return cases
    side = 1 if isinstance(test, sp.Eq) else -1
    (value, formula), gap = [case.expr for case in cases.args][::side], test.lhs - test.rhs
    for variable in sorted(gap.free_symbols, key=str):
        if (slope := gap.diff(variable)).is_number and slope != 0:
            centre = Centre({variable: -gap.xreplace({variable: sp.S.Zero}) / slope})
            with contextlib.suppress(SymoptError):
                polynomial = without_singularity(formula, variable, centre, order)
                if is_zero(tidy((polynomial - value).xreplace(centre.point))):
                    first, second = [polynomial, formula][::side]
                    return sp.Piecewise((first, test), (second, True), evaluate=False)
    return cases


class _Expansion:
    """In powers of one variable's distance from the centre. The coefficients are smooth in the other variables."""

    def __init__(self, variable: sp.Expr, centre: Centre, known: int) -> None:
        self._variable, self._centre, self._known = variable, centre, known
        self._expanded: dict[sp.Expr, _Series] = {}

    def __call__(self, expression: sp.Expr) -> _Series:
        if expression not in self._expanded:
            self._expanded[expression] = self._expand(expression)
        return self._expanded[expression]

    def _expand(self, expression: sp.Expr) -> _Series:
        if not expression.has(self._variable):
            self._centre.value(expression)
            return _Series.of({0: expression}, self._known)
        if expression == self._variable:
            return _Series.of({0: self._centre.point[expression], 1: sp.S.One}, self._known)
        if expression.is_Add or expression.is_Mul:
            return functools.reduce(
                _Series.__add__ if expression.is_Add else _Series.__mul__, map(self, expression.args)
            )
        if expression.is_Pow:
            return self._power(*expression.args)
        record = functions.record_of(expression)
        if record and record.is_analytic and record.definition:
            defined = record.definition(*expression.args)
            if defined is not None and all(hasattr(sp, type(part).__name__) for part in defined.atoms(sp.Function)):
                return self(defined)
        varying = [argument for argument in expression.args if argument.has(self._variable)]
        if len(varying) != 1 or record is None:
            raise self._centre.no_value()
        inner = sp.Dummy()
        return self._composed(
            expression.func(*(inner if a in varying else a for a in expression.args)), inner, *varying
        )

    def _power(self, base: sp.Expr, exponent: sp.Expr) -> _Series:
        if exponent.has(self._variable):
            return self(sp.exp(exponent * sp.log(base), evaluate=False))
        series = self(base)
        if not (exponent.is_Integer and exponent > 0) and series.terms:
            leading = series.terms[series.lowest]
            if self._centre.may_vanish(leading) or (series.lowest and not exponent.is_Integer):
                raise self._centre.no_value()
        return series**exponent

    def _composed(self, function: sp.Expr, inner: sp.Dummy, argument: sp.Expr) -> _Series:
        series = self(argument)
        if series.known <= 0:
            raise _TooShort
        if series.lowest < 0:
            raise self._centre.no_value()
        start = series.terms.get(0, sp.S.Zero)
        offset = series + _Series.of({0: -start}, series.known)
        outer = self._outer(function, inner, start, series.known // offset.lowest + 1)
        power = offset ** sp.Integer(outer.lowest) if outer.lowest < 0 else _Series({0: sp.S.One}, series.known)
        total = _Series({}, series.known)
        for k in range(min(outer.lowest, 0), outer.known):
            total += power * _Series.of({0: outer.terms.get(k, sp.S.Zero)}, series.known)
            power *= offset
        return total

    def _outer(self, function: sp.Expr, inner: sp.Dummy, start: sp.Expr, count: int) -> _Series:
        """One function's series about a value."""
        about = Centre({**self._centre.point, inner: start.xreplace(self._centre.point)})
        if any(map(about.may_vanish, (*functions.kinks_of(function), *functions.jumps_of(function)))):
            raise self._centre.no_value()
        coefficients, derivative = [], function
        try:
            for k in range(count):
                about.value(derivative)
                coefficients.append(derivative.xreplace({inner: start}) / sp.factorial(k))
                derivative = tidy(calculus.partials(derivative, [inner])[0])
        except NoValue:
            record = functions.record_of(function)
            # Here is a pole, or else a 0/0 in SymPy's rule, for which the table has its own. SymPy knows both series.
            is_regular = record and (record.is_single_valued or (record.derivative and start == 0))
            if not (is_regular and start.is_number):
                raise self._centre.no_value() from None
            expansion = sp.series(function.xreplace({inner: start + inner}), inner, 0, count).removeO()
            terms: dict[sp.Expr, sp.Expr] = {}
            for term in sp.Add.make_args(sp.expand(expansion)):
                coefficient, k = term.as_coeff_exponent(inner)
                terms[k] = terms.get(k, 0) + coefficient
            if not all(k.is_Integer and not c.has(inner) for k, c in terms.items()):
                raise self._centre.no_value() from None
            return _Series.of({int(k): c for k, c in terms.items()}, count)
        return _Series.of(dict(enumerate(coefficients)), count)
