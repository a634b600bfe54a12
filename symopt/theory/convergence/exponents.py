"""Which products of errors lead in a method with memory, read off from steps in ball arithmetic.

Its errors are of very different sizes, so a power series would have to go very far to show that no later term leads.
But doubling one error multiplies the next by 2 to the exponent that it has in the leading term.
"""

from __future__ import annotations

import functools
import itertools
import math
import random
from collections.abc import Sequence
from typing import TypeAlias

import numpy as np
import sympy as sp
from flint import acb, acb_poly

from symopt.arithmetic import balls
from symopt.arithmetic.balls import Ball
from symopt.errors import SymoptError
from symopt.methods import Calculus, Formula
from symopt.methods.weights import Weight
from symopt.theory.convergence.fields import MEASURE_INSTEAD, Coefficient, Numbers, sample
from symopt.theory.convergence.series import Series
from symopt.theory.convergence.series_step import Step
from symopt.theory.convergence.sites import Names, Site

Exponents: TypeAlias = tuple[int, ...]

_DEGREE = 24
"""Of the Taylor polynomial that stands for the function. No term of a published method has a higher derivative."""
_WEIGHT_DEGREE = 6
_LARGEST_ERROR, _LARGEST_IN_CHECK = 160, 40
"""In bits below 1. The check takes two steps, and so needs far more precision for the same size."""
_MAX_BITS = 1 << 21
_KNOWN_BITS = 30
_ROUNDS = 12
_SHAKES, _SHAKE = 6, 0.12
"""Where two terms tie, each leads on one side: the sizes are changed so often, by up to this share."""
_WHOLE, _TIE, _AS_FORETOLD = 0.01, 1e-6, 0.04


class _TaylorPolynomial(Site):
    """A function with the site's first Taylor coefficients, at their sample values, and exactly."""

    def __init__(self, site: Site) -> None:
        self.field: Numbers = Numbers(1)
        self.root: Ball = site.field.value(site.root).mid()
        series = site.taylor(site.root)
        values = (series[n] for n in range(_DEGREE + (series.valuation() or 0)))
        self.polynomial = acb_poly([0 if site.field.is_zero(c) else site.field.value(c).mid() for c in values])

    def taylor(self, point: Coefficient) -> Series:
        if point is not self.root:
            raise SymoptError(f"The method has memory, and takes f far from the root. {MEASURE_INSTEAD}")
        return Series.polynomial(self.field, *self.polynomial.coeffs())

    def sampled(self) -> Site:
        return self


class _OnBalls(Calculus):
    def __init__(self, site: _TaylorPolynomial, names: Names) -> None:
        self.site, self.field, self._names = site, site.field, names

    def derivative(self, x: Ball, order: int = 1) -> Ball:
        polynomial = self.site.polynomial
        for _ in range(order):
            polynomial = polynomial.derivative()
        value: Ball = polynomial(x - self.site.root)
        return value

    def constant(self, value: sp.Expr) -> Ball:
        return self.field.read(value)

    def weight(self, weight: Weight, *arguments: Ball) -> Ball:
        """Its Taylor polynomial, about the limit that the series have found."""
        shown = self._names.values.get(weight.derivative([0] * len(arguments)))
        if shown is None:
            raise weight.refusal()
        offsets = [argument - self.constant(limit) for argument, limit in zip(arguments, shown.args, strict=True)]
        total = acb(0)
        for orders in itertools.product(range(_WEIGHT_DEGREE + 1), repeat=len(offsets)):
            if sum(orders) <= _WEIGHT_DEGREE:
                given = weight.given.get((symbol := weight.derivative(orders)).name)
                powers = (offset**order / math.factorial(order) for offset, order in zip(offsets, orders, strict=True))
                total += math.prod(powers, start=sample(symbol) if given is None else given)
        return total

    def function(self, name: str, argument: Ball) -> Ball:
        return self.field.apply(getattr(sp, name), acb(argument))


class _Probe:
    def __init__(self, method: Formula, site: Site, names: Names) -> None:
        self._method, self._f = method, _OnBalls(_TaylorPolynomial(site), names)
        self._limits = functools.cache(lambda bits: Step(method, self._f.site, names).limits())
        self._bits = 1024
        self.size = len(self._limits(0))

    def after(self, sizes: Sequence[float], steps: int = 1) -> list[float]:
        """From deviations that are so many bits below 1, how many they are after the steps."""
        while self._bits <= _MAX_BITS:
            with balls.precision(self._bits):
                limits, method = self._limits(self._bits), self._method.mapped(lambda _, value: self._f.constant(value))
                offsets = (sample(sp.Symbol(str(at))) * balls.power_of_two(-size) for at, size in enumerate(sizes))
                state = [*map(acb.__add__, limits, offsets), *[Step.LATE] * ("k" in method.memory)]
                for _ in range(steps):
                    state = list(method.advance(self._f, state))
                deviations = list(map(acb.__sub__, map(acb, state), limits))
            if all(ball.is_finite() and ball.rel_accuracy_bits() > _KNOWN_BITS for ball in deviations):
                return [-balls.log2(ball) for ball in deviations]
            self._bits *= 2
        raise SymoptError(f"The errors of {method.name} fall too fast, or its memory stands still. {MEASURE_INSTEAD}")

    def exponents(self, shares: Sequence[float]) -> list[Exponents | None]:
        """Of the leading term of each next deviation; `None` where no single term leads."""
        sizes = np.round(_LARGEST_ERROR * np.array(shares) / min(shares))
        base = np.array(self.after(sizes.tolist()))
        rows = np.array([self.after((sizes + unit).tolist()) - base for unit in np.eye(self.size)]).T
        return [tuple(map(round, row)) if np.abs(row - np.round(row)).max() < _WHOLE else None for row in rows]


def _steady(terms: Sequence[set[Exponents]]) -> tuple[list[float], float]:
    """The sizes, as logarithms, that these terms reproduce up to a factor; and that factor, which is the order."""
    shares, growth = np.ones(len(terms)), 1.0
    for _ in range(400):
        following = np.array([min(shares @ term for term in row) for row in terms])
        if following.min() <= 0:
            raise SymoptError(
                f"The memory of this method does not tend to its limit with the errors. {MEASURE_INSTEAD}"
            )
        growth = following[0] / shares[0]
        shares = (shares + following) / (shares + following).min()
    return shares.tolist(), growth


def leading_exponents(method: Formula, site: Site, names: Names) -> list[list[Exponents]]:
    """For each quantity of the state, the terms of its next deviation that lead in the long run."""
    probe, shaker = _Probe(method, site, names), random.Random(0)
    terms: list[set[Exponents]] = [set() for _ in range(probe.size)]
    shares, order = [2.0, *(1 + at / 7 for at in range(1, probe.size))], 0.0
    for _ in range(_ROUNDS):
        found, count = [probe.exponents(shares)], sum(map(len, terms))
        for _ in range(_SHAKES * (None in found[0])):
            found.append(probe.exponents([share * (1 + shaker.uniform(-_SHAKE, _SHAKE)) for share in shares]))
        for row, new in zip(terms, zip(*found, strict=True), strict=True):
            row.update(filter(None, new))
        if not all(terms):
            break
        if count == sum(map(len, terms)):
            # The deviations were taken as independent, and in a run they are not.
            size = _LARGEST_IN_CHECK * shares[0] * order**2
            reached = probe.after([round(_LARGEST_IN_CHECK * share) for share in shares], 2)[0]
            if order > 1 and abs(reached - size) < _AS_FORETOLD * size + _LARGEST_IN_CHECK / 2:
                return [
                    sorted((term for term in row if np.dot(shares, term) < order * share + _TIE), reverse=True)
                    for row, share in zip(terms, shares, strict=True)
                ]
            break
        shares, order = _steady(terms)
    raise SymoptError(
        f"No product of earlier errors was found to lead in the next error of {method.name}. {MEASURE_INSTEAD}"
    )
