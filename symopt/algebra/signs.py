"""The signs that an expression can take for real values of its symbols, as far as a bounded search proves."""

from __future__ import annotations

import contextlib
import functools
import itertools
import operator
from collections.abc import Iterable, Iterator
from dataclasses import dataclass
from typing import TypeAlias

import sympy as sp

from symopt.algebra import intervals
from symopt.algebra.constants import is_zero, number_sign
from symopt.algebra.expressions import size, walk
from symopt.algebra.functions import conditions_of, jumps_of, kinks_of, record_of
from symopt.algebra.intervals import LINE, End, Interval, compare
from symopt.algebra.polynomials import (
    Budget,
    Polynomial,
    Ring,
    TooBig,
    factors_of,
    in_one_generator,
    to_rational,
    used_generators,
)
from symopt.algebra.real_roots import root_balls
from symopt.algebra.tidy import tidy
from symopt.arithmetic import balls

Signs: TypeAlias = frozenset[int]

POSITIVE, NEGATIVE, ZERO = frozenset({1}), frozenset({-1}), frozenset({0})
NOT_NEGATIVE, NOT_POSITIVE, NOT_ZERO = POSITIVE | ZERO, NEGATIVE | ZERO, POSITIVE | NEGATIVE
ANY = NOT_ZERO | ZERO
"""Also the answer "unknown"."""

_WORK = 4000  # the sizes of all the sums that are examined for one question
_LARGEST = 600
_MOST_SQUARES_TRIED = 2
_MOST_DERIVATIVES = 4
_LARGEST_DIFFERENTIATED = 40
_ROOT_BITS = 256
_RELATIONS = {POSITIVE: sp.Gt, NOT_NEGATIVE: sp.Ge, NEGATIVE: sp.Lt, NOT_POSITIVE: sp.Le, NOT_ZERO: sp.Ne, ZERO: sp.Eq}


@dataclass(frozen=True)
class Condition:
    """That an expression has one of some signs."""

    expression: sp.Expr
    allowed: Signs

    @staticmethod
    def of(relation: sp.Rel) -> Condition:
        allowed = next(allowed for allowed, kind in _RELATIONS.items() if isinstance(relation, kind))
        return Condition(relation.lhs - relation.rhs, allowed)

    @property
    def relation(self) -> sp.Basic:
        return _RELATIONS[self.allowed](self.expression, 0, evaluate=False) if self.allowed else sp.false

    @property
    def strict(self) -> Condition:
        return Condition(self.expression, self.allowed - ZERO or ZERO)

    def holds(self, given: Iterable[Condition] = ()) -> bool:
        """Whether it is proved to follow from others."""
        return signs(self.expression, given) <= self.allowed


def signs(expression: sp.Expr, given: Iterable[Condition] = ()) -> Signs:
    """A superset of the signs that the expression takes wherever it is defined and the conditions hold.

    Symbols are real unless their conjugate appears, and have any sign that they were declared with.
    """
    if expression.is_number:
        sign = number_sign(expression)
        sign = number_sign(sp.re(expression)) if sign is None and is_zero(sp.im(expression)) else sign
        return ANY if sign is None else frozenset({sign})
    return _signs(expression, tuple(given))


def bounds(expression: sp.Expr, given: Iterable[Condition] = ()) -> Interval:
    """An interval that holds the expression's values wherever the conditions hold."""
    return _Prover(tuple(given), Budget(_WORK)).interval(expression)


@functools.lru_cache(maxsize=2048)
def _signs(expression: sp.Expr, given: tuple[Condition, ...]) -> Signs:
    if size(expression) > _LARGEST:
        return ANY
    if expression.has(sp.I, sp.conjugate):
        expression = _in_real_parts(expression)
        if expression.has(sp.I, sp.conjugate, sp.re, sp.im, sp.arg):
            return ZERO if is_zero(expression) else ANY
    prover = _Prover(given, Budget(_WORK))
    found = prover.signs(expression)
    if len(found) > 1 and expression.has(sp.Function):
        # Functions obey identities that polynomials in them know nothing of.
        found = ZERO if 0 in found and is_zero(expression) else found & prover.signs(tidy(expression))
    return found if len(found) == 1 else (found & prover.by_slope(expression)) or ANY


def _in_real_parts(expression: sp.Expr) -> sp.Expr:
    conjugated = {symbol for part in expression.atoms(sp.conjugate) for symbol in part.free_symbols}
    parts = {
        symbol: sp.Dummy(real=True) + (sp.I * sp.Dummy(real=True) if symbol in conjugated else 0)
        for symbol in sp.ordered(expression.free_symbols)
        if not symbol.is_real
    }
    return tidy(tidy(expression.xreplace(parts)))


def _scaled(found: Signs, factor: int) -> Signs:
    return frozenset(factor * sign for sign in found)


def _product(factors: Iterable[Signs]) -> Signs:
    return functools.reduce(lambda a, b: frozenset(s * t for s in a for t in b), factors, POSITIVE)


def _raised(found: Signs, exponent: int) -> Signs:
    found = found if exponent % 2 else frozenset(map(abs, found))
    return found - ZERO if exponent < 0 else found


def _sum(terms: list[Signs]) -> Signs:
    for weak, strict in ((NOT_NEGATIVE, POSITIVE), (NOT_POSITIVE, NEGATIVE)):
        if all(term <= weak for term in terms):
            return strict if strict in terms else frozenset().union(*terms)
    return ANY


def _as_affine(expression: sp.Expr) -> tuple[sp.Expr, sp.Expr, sp.Expr]:
    """Numbers c and d, and a core u that is the same for all multiples and shifts of c·u + d."""
    shift, rest = expression.as_independent(*expression.free_symbols, as_Add=True)
    scale, core = rest.primitive() if rest.is_Add else rest.as_independent(*rest.free_symbols, as_Add=False)
    return (-scale, -core, shift) if core.is_Add and core.could_extract_minus_sign() else (scale, core, shift)


def _interval_with(found: Signs) -> Interval:
    return Interval(
        End(-sp.oo, False) if -1 in found else End(sp.S.Zero, 0 in found),
        End(sp.oo, False) if 1 in found else End(sp.S.Zero, 0 in found),
    )


def _point(value: sp.Expr) -> Interval:
    return Interval.between(value, value, is_closed=True)


def declared_signs(part: sp.Expr) -> Signs:
    """Those that SymPy's assumptions leave open."""
    possible = {1: part.is_positive, 0: part.is_zero, -1: part.is_negative}
    return frozenset(sign for sign, answer in possible.items() if answer is not False) or ANY


class _Prover:
    """Each rule gives a superset of the signs, so what is common to them is one too."""

    def __init__(self, given: tuple[Condition, ...], budget: Budget) -> None:
        self._given, self._budget = given, budget
        self._signs: dict[sp.Expr, Signs] = {}
        self._intervals: dict[sp.Expr, Interval] = {}
        self._stated_signs: dict[sp.Expr, Signs] = {}
        self._stated_intervals: dict[sp.Expr, Interval] = {}
        for condition in given:
            expression, allowed = condition.expression, condition.allowed
            for side in (1, -1):
                known = self._stated_signs.get(side * expression, ANY)
                self._stated_signs[side * expression] = known & _scaled(allowed, side)
            if expression.free_symbols:
                scale, core, shift = _as_affine(expression)
                with contextlib.suppress(TooBig):
                    stated = (_interval_with(allowed) + _point(-shift)) * _point(1 / scale)
                    self._stated_intervals[core] = self._stated_intervals.get(core, LINE) & stated

    def signs(self, expression: sp.Expr) -> Signs:
        if expression.is_number:
            return signs(expression)
        if expression not in self._signs:
            # Entered at once, so that a rule that leads back here ends.
            found = self._signs[expression] = self._stated_signs.get(expression, ANY)
            with contextlib.suppress(TooBig, ZeroDivisionError):
                for possible in self._rules(expression):
                    found = self._signs[expression] = found & possible
                    if len(found) <= 1:
                        break
        return self._signs[expression]

    def _rules(self, expression: sp.Expr) -> Iterator[Signs]:
        """The cheapest come first."""
        yield self._by_form(expression)
        yield self.interval(expression).signs
        if expression.is_Add:
            self._budget.spend(size(expression))
            ring = Ring.of([expression])
            quotient = ring.quotient(expression)
            if quotient.numerator.is_zero():
                yield ZERO
            factors = []
            for polynomial, side in ((quotient.numerator, 1), (quotient.denominator, -1)):
                content, parts = factors_of(polynomial)
                factors.append(signs(to_rational(content)))
                factors += [_raised(self._of_factor(ring, part), side * int(power)) for part, power in parts]
            yield _product(factors)
            yield self._by_form(ring.expanded(quotient))

    def _by_form(self, expression: sp.Expr) -> Signs:
        arguments = expression.args
        if expression.is_Add:
            return _sum(list(map(self.signs, arguments)))
        if expression.is_Mul:
            return _product(map(self.signs, arguments))
        if expression.is_Pow:
            found, exponent = self.signs(expression.base), expression.exp
            if exponent.is_Integer:
                return _raised(found, int(exponent))
            if not exponent.is_Rational and -1 in found:
                return ANY
            return POSITIVE if exponent.is_negative else POSITIVE | (found & ZERO)
        if (record := record_of(expression)) and record.keeps_sign:
            return self.signs(arguments[0])
        if isinstance(expression, sp.log):
            return self.signs(arguments[0] - 1)
        if isinstance(expression, sp.Abs):
            return _raised(self.signs(arguments[0]), 2)
        if isinstance(expression, sp.Max | sp.Min):
            choose = max if isinstance(expression, sp.Max) else min
            return functools.reduce(
                lambda a, b: frozenset(map(choose, itertools.product(a, b))), map(self.signs, arguments)
            )
        if isinstance(expression, sp.Piecewise):
            return frozenset().union(*(self._where(case).signs(value) for value, case in arguments))
        return declared_signs(expression)

    def _where(self, case: sp.Basic) -> _Prover:
        tests = [Condition.of(test) for test in sp.And.make_args(case) if isinstance(test, sp.Rel)]
        return _Prover((*self._given, *tests), self._budget) if tests else self

    def interval(self, expression: sp.Expr) -> Interval:
        if expression not in self._intervals:
            try:
                found = self._interval_by_form(expression)
                if self._stated_intervals and expression.free_symbols:
                    scale, core, shift = _as_affine(expression)
                    if not (stated := self._stated_intervals.get(core, LINE)).is_empty:
                        found &= stated * _point(scale) + _point(shift)
                self._intervals[expression] = LINE if found.is_empty else found
            except TooBig:
                self._intervals[expression] = LINE
        return self._intervals[expression]

    def _interval_by_form(self, expression: sp.Expr) -> Interval:
        if expression.is_number:
            return LINE if number_sign(expression) is None or not expression.is_finite else _point(expression)
        if expression.is_Add or expression.is_Mul:
            return functools.reduce(
                operator.add if expression.is_Add else operator.mul, map(self.interval, expression.args)
            )
        if expression.is_Pow and expression.exp.is_number:
            return intervals.power(self.interval(expression.base), expression.exp)
        if expression.is_Pow and self.signs(expression.base) == POSITIVE:
            logarithm = intervals.image(sp.log, self.interval(expression.base))
            return intervals.image(sp.exp, self.interval(expression.exp) * logarithm)
        if isinstance(expression, sp.Function) and len(expression.args) == 1:
            return intervals.image(type(expression), self.interval(expression.args[0]))
        return _interval_with(declared_signs(expression))

    def _of_factor(self, ring: Ring, polynomial: Polynomial) -> Signs:
        written = ring.write(polynomial)
        found, used = self.signs(written), used_generators(polynomial)
        if len(found) > 1 and len(used) == 1 and len(polynomial) > 1:
            return found & _between_roots(polynomial, used[0], self.interval(ring.generators[used[0]]))
        if len(found) > 1 and len(used) > 1:
            found &= self._by_squares(ring, polynomial)
        return found & self._by_shifting(ring, polynomial) if len(found) > 1 and len(used) > 1 else found

    def _by_squares(self, ring: Ring, polynomial: Polynomial) -> Signs:
        """4a·(au² + bu + c) = (2au + b)² + 4ac − b², for a generator u or its square."""
        deflated, strides = polynomial.deflation()
        quadratic = [(polynomial, index) for index, degree in enumerate(polynomial.degrees()) if degree == 2]
        quadratic += [(deflated, i) for i, degree in enumerate(deflated.degrees()) if degree == 2 and strides[i] > 1]
        found = ANY
        for form, index in quadratic[:_MOST_SQUARES_TRIED]:
            a = form.derivative(index).derivative(index) / 2
            rest = 4 * a * form - form.derivative(index) ** 2
            a, rest = (a, rest) if form is polynomial else (a.inflate(strides), rest.inflate(strides))
            if (leading := self.signs(ring.write(a))) <= NOT_ZERO:
                found &= _product([leading, _sum([NOT_NEGATIVE, self.signs(ring.write(rest))])])
                if found != ANY or a.is_constant():
                    break
        return found

    def _by_shifting(self, ring: Ring, polynomial: Polynomial) -> Signs:
        """Each generator's interval is mapped to t > 0, after which all the terms may have one sign."""
        generators, is_closed = list(ring.generators), False
        for index in (index for index in used_generators(polynomial) if not generators[index].is_number):
            low, high = self.interval(generators[index]).ends
            ends = [end.value for end in (low, high) if end.value.is_finite]
            t = sp.Dummy(positive=True)
            if len(ends) == 2:
                generators[index] = (low.value + high.value * t) / (1 + t)
            elif any(ends):
                generators[index] = low.value + t if low.value.is_finite else high.value - t
            is_closed |= generators[index].has(t) and (low.is_closed or high.is_closed)
        if generators == ring.generators:
            return ANY
        shifted = Ring(generators).write(polynomial)
        found = self.signs(shifted)
        # A closed end is a limit of inner points, so only a strict sign can be lost there.
        return found | ZERO if is_closed else found

    def by_slope(self, expression: sp.Expr, depth: int = _MOST_DERIVATIVES) -> Signs:
        """A smooth function of one variable keeps its sign at 0, or at an end, if it moves away from zero."""
        if not (depth and expression.has(sp.Function)) or len(expression.free_symbols) != 1:
            return ANY
        (x,) = expression.free_symbols
        if (
            size(expression) > _LARGEST_DIFFERENTIATED
            or not x.is_Symbol
            or not all(map(_is_smooth, walk([expression])))
        ):
            return ANY
        whole, slope, sides = self.interval(x), expression.diff(x), []
        try:
            start = sp.S.Zero if whole.surrounds(sp.S.Zero) else min((e.value for e in whole.ends), key=abs)
            for side, end in ((-1, whole.low), (1, whole.high)):
                if compare(end.value, start):
                    self._budget.spend(size(slope))
                    # Only the interval counts here: other conditions may leave gaps in it.
                    stretch = [Condition(side * (x - start), POSITIVE)]
                    stretch += [Condition(side * (end.value - x), POSITIVE)] if end.value.is_finite else []
                    prover = _Prover(tuple(stretch), self._budget)
                    rising = prover.signs(slope)
                    rising &= prover.by_slope(slope, depth - 1) if rising >= NOT_ZERO else ANY
                    sides.append(_sum([signs(expression.xreplace({x: start})), _scaled(rising, side)]))
        except TooBig:
            return ANY
        has_start = whole.surrounds(start) or End(start, True) in whole.ends
        return frozenset().union(*sides, signs(expression.xreplace({x: start})) if has_start else ())


def _is_smooth(part: sp.Basic) -> bool:
    """Whether the outermost operation is, for all real arguments."""
    if not part.args or part.is_Add or part.is_Mul or part.is_number:
        return True
    needs = conditions_of(part) if part.is_Pow or part.is_Function else None
    return needs is not None and not (needs or jumps_of(part) or kinks_of(part))


def _between_roots(polynomial: Polynomial, index: int, interval: Interval) -> Signs:
    """For a polynomial in one generator, which has one sign on an interval with no root inside it."""
    univariate = in_one_generator(polynomial, index)

    def sign_at(point: sp.Expr) -> Signs:
        return signs(sp.Add(*(to_rational(c) * point**power for power, c in enumerate(univariate.coeffs()))))

    with balls.precision(_ROOT_BITS):
        roots = [(to_rational(b.lower().fmpq()), to_rational(b.upper().fmpq())) for b in root_balls(univariate)]
    found = sign_at(interval.inner_point)
    for low, high in roots:
        ball = Interval.between(low, high, is_closed=True)
        if not (ball & interval).is_empty:
            ends = [end for end in interval.ends if not (ball & _point(end.value)).is_empty]
            if not ends or any(sign_at(end.value) != ZERO for end in ends):
                return ANY
            found |= ZERO if any(end.is_closed for end in ends) else found
    return found
