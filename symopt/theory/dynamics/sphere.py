"""Orbits of a rational operator in float64, on native code.

An orbit that meets a pole or overflows goes on as a pair (u, v) that stands for u/v. That takes twice the work, but
infinity is then a point like any other.
"""

from __future__ import annotations

import functools
from collections.abc import Sequence
from dataclasses import dataclass
from typing import TypeAlias

import numpy as np
import sympy as sp
from flint import fmpq

from symopt.arithmetic import Vector
from symopt.compiler.graph import Graph
from symopt.compiler.iteration import Iteration
from symopt.compiler.kernel import Kernel
from symopt.compiler.native.functions import FAILED
from symopt.methods.traced import Traced
from symopt.theory.dynamics import zeros
from symopt.theory.dynamics.operator import RationalMap
from symopt.theory.dynamics.zeros import Zero

_REST_MARGIN = 8
"""Scaling a pair changes the measure of its motion by at most this factor."""
_HUGE = 2.0**300
"""Stands for infinity as a start."""
_NEGLIGIBLE = 2.0**-500
"""Added to a divisor that is zero only where its dividend is."""


@dataclass(frozen=True)
class _Complex:
    """On a real graph, which unlike a complex one can take absolute values and square roots natively."""

    re: Traced
    im: Traced

    def __add__(self, other: _Complex) -> _Complex:
        return _Complex(self.re + other.re, self.im + other.im)

    def __neg__(self) -> _Complex:
        return _Complex(-self.re, -self.im)

    def __mul__(self, other: _Complex) -> _Complex:
        return _Complex(self.re * other.re - self.im * other.im, self.re * other.im + self.im * other.re)

    def __truediv__(self, other: _Complex) -> _Complex:
        """NaN where the divisor's square overflows."""
        square = other.square
        return (self * _Complex(other.re, -other.im)).scaled(1 / square + (square - square))

    def __pow__(self, exponent: int) -> _Complex:
        if exponent == 1:
            return self
        half = self ** (exponent // 2)
        return half * half * self if exponent % 2 else half * half

    def scaled(self, factor: Traced) -> _Complex:
        return _Complex(self.re * factor, self.im * factor)

    @property
    def square(self) -> Traced:
        """Of the modulus."""
        return self.re * self.re + self.im * self.im


_Point: TypeAlias = tuple[_Complex, _Complex]


def _choose(condition: Traced, chosen: _Complex, otherwise: _Complex) -> _Complex:
    return _Complex(
        condition.apply("select", chosen.re, otherwise.re), condition.apply("select", chosen.im, otherwise.im)
    )


def _normalized(u: _Complex, v: _Complex) -> _Point:
    scale = 1 / ((u.re.apply("Abs") + u.im.apply("Abs")) + (v.re.apply("Abs") + v.im.apply("Abs")))
    return u.scaled(scale), v.scaled(scale)


class _Builder:
    """A kernel whose inputs are `reals` real numbers, the parameter, and the zeros that are `given`."""

    def __init__(self, reals: int, parameter: sp.Symbol, given: Sequence[Zero]) -> None:
        self._graph, self._parameter = Graph(reals + 2 + 2 * len(given)), parameter
        self.inputs = [Traced(self._graph, node) for node in self._graph.inputs]
        self.value, *others = map(_Complex, self.inputs[reals::2], self.inputs[reals + 1 :: 2])
        self._given = dict(zip(given, others, strict=True))

    def real(self, value: float) -> Traced:
        return Traced(self._graph, self._graph.rational(fmpq(*value.as_integer_ratio())))

    def number(self, value: complex) -> _Complex:
        return _Complex(self.real(value.real), self.real(value.imag))

    def coefficient(self, expression: sp.Expr) -> _Complex:
        """A number, a polynomial in the parameter, or a product of such and their square roots."""
        if not expression.free_symbols:
            return self.number(complex(expression))
        if expression.is_Mul:
            return functools.reduce(_Complex.__mul__, map(self.coefficient, expression.args))
        if expression.is_Pow and expression.exp.q == 2:
            return self._square_root(self.coefficient(expression.base)) ** int(expression.exp.p)
        numbers = (self.number(complex(entry)) for entry in sp.Poly(expression, self._parameter).all_coeffs())
        return functools.reduce(lambda total, entry: total * self.value + entry, numbers)

    def _square_root(self, z: _Complex) -> _Complex:
        large = ((z.square.apply("sqrt") + z.re.apply("Abs")) / 2).apply("sqrt")
        small = z.im / (2 * large + self.real(_NEGLIGIBLE))
        left = _choose(z.im.apply("less", self.real(0.0)), -_Complex(small, large), _Complex(small, large))
        return _choose(z.re.apply("less", self.real(0.0)), left, _Complex(large, small))

    def point(self, zero: Zero) -> _Point:
        one = self.number(1)
        if zero in self._given:
            return self._given[zero], one
        if not zero.parameters:
            return (one, self.number(0)) if zero.x is sp.oo else (self.coefficient(zero.x), one)
        a, b, *rest = map(self.coefficient, zero.polynomial.all_coeffs())
        if not rest:
            return -b, a
        # The zero is (s − b)/2a and also 2c/(−s − b). One of the two has no cancellation.
        s = self.coefficient(zero.radical)
        first, second = s + -b, -s + -b
        is_first = (second.square + (rest[0] + rest[0]).square).apply("less", first.square + (a + a).square)
        return _choose(is_first, first, rest[0] + rest[0]), _choose(is_first, a + a, second)

    def homogeneous(self, side: sp.Expr, w: sp.Symbol, degree: int, u: _Complex, v: _Complex) -> _Complex:
        """v^degree times a product of polynomials in w = u/v, factor by factor."""
        product = self.number(1)
        for base, power in (factor.as_base_exp() for factor in sp.Mul.make_args(side)):
            if not base.has(w):
                product = product * self.coefficient(base**power)
                continue
            total, *rest = map(self.coefficient, sp.Poly(base, w).all_coeffs())
            for count, entry in enumerate(rest, 1):
                total = total * u + entry * v**count
            product, degree = product * total ** int(power), degree - len(rest) * int(power)
        return product * v**degree if degree else product

    def kernel(self, outputs: Sequence[Traced]) -> Kernel:
        return Kernel(self._graph, [output.node for output in outputs])


def _given(points: Sequence[Zero]) -> list[Zero]:
    """Those that have no formula, and so are found beforehand for each value of the parameter."""
    return [zero for zero in points if zero.degree > 2 and zero.parameters]


class Follower:
    """Iterates the operator until an orbit is within `tolerance` of a target, or beyond its inverse for infinity."""

    def __init__(self, operator: RationalMap, targets: Sequence[Zero], tolerance: float, max_steps: int) -> None:
        self._operator, self._targets = operator, targets
        self._tolerance, self._max_steps = tolerance, max_steps
        self._parameter = next(iter(operator.parameters), sp.Dummy())
        self._starts: dict[tuple[tuple[Zero, ...], bool], Kernel] = {}
        self.iteration = self._iteration(as_pairs=False)

    @functools.cached_property
    def _on_pairs(self) -> Iteration:
        return self._iteration(as_pairs=True)

    def _iteration(self, as_pairs: bool) -> Iteration:
        """The state is the point, and the number from 1 of the target that it is near, or 0."""
        operator, build = self._operator, _Builder(5 if as_pairs else 3, self._parameter, _given(self._targets))
        before = _Complex(*build.inputs[:2]), _Complex(*build.inputs[2:4]) if as_pairs else build.number(1)
        sides = operator.expr.as_numer_denom()
        u, v = (build.homogeneous(side, operator.variable, operator.degree, *before) for side in sides)
        u, v = _normalized(u, v) if as_pairs else (u / v, before[1])
        label, bound = build.real(0.0), self._tolerance**2
        for index, target in enumerate(self._targets, 1):
            a, b = build.point(target)
            scale = u if target.degree == 0 else v * b
            is_near = (u * b + -(v * a)).square.apply("less", build.real(bound) * scale.square)
            label = is_near.apply("select", build.real(float(index)), label)
        # An orbit that would need more than all its steps to cover the tolerance has come to rest elsewhere.
        motion = (u * before[1] + -(v * before[0])).square
        rest = build.real(bound / (_REST_MARGIN * self._max_steps) ** 2)
        is_over = build.real(0.0).apply("less", motion.apply("less", rest).apply("select", build.real(1.0), label))
        outputs = [u.re, u.im, *[v.re, v.im] * as_pairs, label, is_over]
        return Iteration(build.kernel(outputs).in_float64(False), self._max_steps)

    def _inputs(self, points: Sequence[Zero], values: Sequence[Vector]) -> list[Vector]:
        """The real and imaginary parts of the parameter, and of the points that have no formula."""
        polynomials = {zero.polynomial for zero in _given(points)}
        found = {part: zeros.zero_arrays(part, self._parameter, values[0] + 1j * values[1]) for part in polynomials}
        arrays = [found[zero.polynomial][zero.index] for zero in _given(points)]
        return [*values, *(part for array in arrays for part in (array.real, array.imag))]

    def starts(self, points: Sequence[Zero], values: Sequence[Vector], is_folded: bool = False) -> Vector:
        """Two rows for each point, at each value of the parameter. If folded, 1/w stands for a w beyond |w| = 1."""
        key = (tuple(points), is_folded)
        if key not in self._starts:
            build, outputs = _Builder(0, self._parameter, _given(points)), []
            for u, v in map(build.point, points):
                if is_folded:
                    is_beyond = v.square.apply("less", u.square)
                    u, v = _choose(is_beyond, v, u), _choose(is_beyond, u, v)
                w = _choose((v.square * build.real(_HUGE**2)).apply("less", u.square), build.number(_HUGE), u / v)
                outputs += [w.re, w.im]
            self._starts[key] = build.kernel(outputs)
        rows = self._starts[key].in_float64(False).on_batch(self._inputs(points, values), len(values[0]))
        return rows.reshape(len(points), 2, -1)

    def __call__(self, start: Sequence[Vector] | Vector, values: Sequence[Vector]) -> tuple[Vector, Vector]:
        """The index of the target that each orbit reached, or −1, and its steps."""
        fixed = self._inputs(self._targets, values)
        ends = self.iteration([*start, np.zeros(len(values[0])), *fixed])
        labels, steps = ends.states[-1].astype(np.int32) - 1, ends.steps
        if len(lost := np.flatnonzero(ends.endings == FAILED)):
            real, imaginary = (part[lost] for part in ends.states[:2])
            scale, zero = 1 / (1 + np.hypot(real, imaginary)), np.zeros(len(lost))
            more = self._on_pairs([real * scale, imaginary * scale, scale, zero, zero, *(part[lost] for part in fixed)])
            total = steps[lost] + more.steps.astype(int)
            labels[lost] = np.where(total <= self._max_steps, more.states[-1] - 1, -1)
            steps[lost] = np.minimum(total, self._max_steps)
        return labels, steps
