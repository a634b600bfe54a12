"""Definite integrals of a kernel in its first input: by Arb with a proof, by tanh-sinh without, and in float64."""

from __future__ import annotations

import functools
import itertools
import math
from collections.abc import Callable, Sequence

import numpy as np
from flint import acb, arb, ctx

from symopt.algebra.functions import FUNCTIONS
from symopt.arithmetic import Vector, balls
from symopt.arithmetic.balls import Ball
from symopt.compiler import ball_functions
from symopt.compiler.cuts import is_off_the_cuts
from symopt.compiler.graph import CONDITIONS
from symopt.compiler.kernel import Kernel
from symopt.compiler.nested import Nested
from symopt.compiler.scalar_functions import ARITHMETIC, LOGIC
from symopt.compiler.tape import Interpreter

_FEWEST_CALLS, _CALLS_PER_BIT = 2000, 40
"""Enough for some hundred waves."""
_CALLS_AT_KINKS = 10
"""Times as many, since Arb closes in on a kink by one bit at a time."""
_GAUSS_POINTS = 24
_HALVING = tuple(2.0**-k for k in range(1, 45))
_PANELS = ((0.0, 1.0), tuple(k / 8 for k in range(9)), tuple(sorted({0.0, 1.0, *_HALVING, *(1 - h for h in _HALVING)})))
"""One, eight, and then ones that shrink toward the ends, where an integrand is most often steep."""
_MOST_POINTS = 1 << 18
SWITCHES = ("Abs", "less", "less_equal", "equal", "floor")
_SKEW = 1 / 16
"""The first of the two rules leans to one side, since symmetric ones agree that a pole in the middle adds nothing."""
_AGREEMENT = 2.0**-44
"""Two rules of Gauss that agree this well, the second with twice the points, leave the second right to rounding."""
_SETTLED = 0.6
"""Tanh-sinh about doubles its digits with each level, so two levels need agree only in this share of them."""
_SPARE_BITS = 16
_BOUND_BITS = 8


def is_meromorphic(name: str) -> bool:
    """Whether the operation has a complex derivative wherever it is finite."""
    if isinstance(name, Nested):
        return name.is_meromorphic
    return name in ARITHMETIC or (name in FUNCTIONS and FUNCTIONS[name].is_single_valued)


def _continued(name: str, is_real: bool, is_strict: bool) -> Callable[..., Ball]:
    """An operation continued off the path. If `is_strict`, it is undefined on a ball where that is not analytic."""
    function = ball_functions.proved(name)

    def analytic(*operands: Ball) -> Ball:
        if not all(acb(operand).is_finite() for operand in operands):
            raise ArithmeticError
        if is_real and name in ("Abs", "re", "im", "conjugate", "floor", *CONDITIONS):
            return _of_real(name, is_strict, *operands)
        if is_strict and not (is_meromorphic(name) or is_off_the_cuts(name, *operands)):
            raise ArithmeticError
        if is_strict and isinstance(name, Nested):
            # Arb asks only for a bound here, and an inner integral is costly.
            with balls.precision(_BOUND_BITS):
                return function(*operands)
        return function(*operands)

    def select(condition: Ball, a: Ball, b: Ball) -> Ball:
        return function(condition, a, b) if is_strict or acb(condition).is_finite() else a.union(b)

    return select if name == "select" else function if name in (*LOGIC, *ARITHMETIC) else analytic


def _of_real(name: str, is_strict: bool, *operands: Ball) -> Ball:
    """Of values that are real on the path: the branch that the real part chooses, as far as it chooses one."""
    (x, *_), reals = operands, [operand.real for operand in operands]
    if name in CONDITIONS:
        return ball_functions.library(name)(*reals)
    if name == "Abs":
        return x if reals[0] > 0 else -x if reals[0] < 0 else acb(arb.nan() if is_strict else abs(reals[0]))
    if name == "floor":
        level = reals[0].floor()
        return acb(level if level.is_exact() or not is_strict else arb.nan())
    return acb(0) if name == "im" else x


class Integrand:
    def __init__(self, kernel: Kernel) -> None:
        self.kernel = kernel
        self._has_kinks = any(name in SWITCHES for name, _ in kernel.tape.body.instructions)
        self._programs = {
            case: Interpreter(kernel.tape.body, lambda name, case=case: _continued(name, *case), acb(arb.nan()))  # type: ignore[misc]
            for case in itertools.product((False, True), repeat=2)
        }

    def _in_plane(self, others: Sequence[Ball], is_real: bool) -> Callable[[Ball, bool], Ball]:
        fixed = [*map(acb, others), *self.kernel.on_balls.constants(True)]
        return lambda t, is_strict: acb(self._programs[is_real, bool(is_strict)]([t, *fixed])[0])

    def is_analytic_at(self, end: Ball, others: Sequence[Ball], is_real: bool) -> bool:
        disc = balls.widened(acb(end), balls.power_of_two(max(0.0, balls.log2(end)) - 40)) if end.is_finite() else None
        return disc is not None and self._in_plane(others, is_real)(disc, True).is_finite()

    def enclosed(self, a: Ball, b: Ball, others: Sequence[Ball], is_real: bool) -> Ball:
        """Arb's integral between the midpoints, and what the radii of the ends may add."""
        if not (a.is_finite() and b.is_finite()):
            raise ArithmeticError
        with balls.precision(ctx.prec + _SPARE_BITS):
            function = self._in_plane(others, is_real)
            calls = (_FEWEST_CALLS + _CALLS_PER_BIT * ctx.prec) * (_CALLS_AT_KINKS if self._has_kinks else 1)
            value = _by_arb(function, a.mid(), b.mid(), calls)
            for end, sign in ((a, -1), (b, 1)):
                if not end.is_exact():
                    value += function(acb(end), False) * (end - end.mid()) * sign
        if not value.is_finite() or (is_real and not value.imag.contains(0)):
            raise ArithmeticError
        return value.real if is_real else value

    def estimated(self, a: Ball, b: Ball, others: Sequence[Ball], is_real: bool) -> Ball:
        """For an end that is infinite or singular. Zero, where formulas such as sin t / t fail, is made an end too."""
        if a.real < 0 < b.real or b.real < 0 < a.real:
            return self.estimated(a, arb(0), others, is_real) - self.estimated(b, arb(0), others, is_real)
        if not a.is_finite():
            return -self.estimated(b, a, others, is_real)
        bits = ctx.prec
        # A point close to an end that is not zero takes twice the bits to tell from it.
        with balls.precision(2 * bits + _SPARE_BITS):
            return _tanh_sinh(lambda t: self.kernel.on_balls([t, *others], not is_real)[0], a, b, bits)

    def in_floats(self, is_complex: bool, a: Vector, b: Vector, *others: Vector) -> Vector:
        """For flat arrays, by Gauss's rule. NaN where that does not settle."""
        kernel, result = self.kernel.in_float64(is_complex), np.full(len(a), np.nan, complex if is_complex else float)
        for panels in _PANELS:
            unknown = np.flatnonzero(np.isnan(result) & np.isfinite(a + b))
            for left in np.array_split(unknown, 1 + len(unknown) * len(panels) * _GAUSS_POINTS // _MOST_POINTS):
                length, sums = (b - a)[left, None], []
                for nodes, weights in (_gauss(_GAUSS_POINTS, panels, _SKEW), _gauss(2 * _GAUSS_POINTS, panels, 0.0)):
                    slots = kernel.on_arrays([a[left, None] + length * nodes, *(other[left, None] for other in others)])
                    terms = slots[kernel.tape.body.outputs[0]] * (length * weights)
                    sums.append(terms.sum(axis=1))
                is_settled = np.abs(sums[1] - sums[0]) < _AGREEMENT * np.abs(terms).sum(axis=1)
                result[left[is_settled]] = sums[1][is_settled]
            if not np.isnan(result).any():
                break
        return result


def _by_arb(function: Callable[[Ball, bool], Ball], a: Ball, b: Ball, most_calls: int) -> Ball:
    """No exception can pass through Arb, so one such as Ctrl-C is held while it finishes on zeros."""
    held: list[BaseException] = []

    def guarded(t: Ball, is_strict: bool) -> Ball:
        try:
            return acb(0) if held else function(t, is_strict)
        except BaseException as error:
            held.append(error)
            return acb(0)

    value: Ball = acb.integral(guarded, a, b, eval_limit=most_calls, use_heap=True)
    if held:
        raise held[0]
    return value


@functools.cache
def _gauss(points: int, panels: tuple[float, ...], skew: float) -> tuple[Vector, Vector]:
    """Nodes and weights on [0, 1]."""
    with balls.precision(96):
        rule = [arb.legendre_p_root(points, k, weight=True) for k in range(points)]
        nodes, weights = np.array([[float((x + 1) / 2), float(w / 2)] for x, w in rule]).T
    nodes, weights = nodes + skew * nodes * (1 - nodes), weights * (1 + skew * (1 - 2 * nodes))
    starts, widths = np.array(panels)[:-1, None], np.diff(panels)[:, None]
    return (starts + widths * nodes).ravel(), (widths * weights).ravel()


@functools.lru_cache(maxsize=1 << 15)
def _node(position: float, bits: int) -> tuple[Ball, Ball]:
    """E = exp(π sinh u), and the derivative of its logarithm."""
    sinh, cosh = arb(position).sinh_cosh()
    return (arb.pi() * sinh).exp().mid(), arb.pi() * cosh


def _tanh_sinh(function: Callable[[Ball], Ball], a: Ball, b: Ball, bits: int) -> Ball:
    """The trapezoidal rule in u, with t = a + (b − a)·E/(1 + E), or with t = a ± √E toward an infinite b."""

    def term(position: float) -> Ball:
        growth, rate = _node(position, bits)
        if not b.is_finite():
            offset = growth.sqrt() * (1 if b > 0 else -1)
            return function((a + offset).mid()) * offset * rate / 2
        t = a + (b - a) * growth / (1 + growth) if position < 0 else b - (b - a) / (1 + growth)
        return function(t.mid()) * (b - a) * growth * rate / (1 + growth) ** 2

    reach, total, size, tails = {}, term(0.0), arb(0), arb(0)
    furthest = math.ceil(4 * math.asinh(8 * bits))
    coarse = {side: [term(side * k / 4) for k in range(1, furthest)] for side in (-1, 1)}
    for terms in coarse.values():
        # Where the terms stop being finite, the point can no longer be told from the end.
        terms[:] = itertools.takewhile(lambda value: value.is_finite(), terms)
        size += sum(abs(value).mid() for value in terms) / 4
    for side, terms in coarse.items():
        while len(terms) > 1 and abs(terms[-2]) < size * balls.power_of_two(-bits - _SPARE_BITS):
            terms.pop()
        if not terms:
            raise ArithmeticError
        reach[side], total, tails = len(terms) / 4, total + sum(terms), tails + abs(terms[-1])
    estimate = total / 4
    for level in range(3, bits.bit_length() + 2):
        step = 2.0**-level
        total += sum(term(side * k * step) for side, far in reach.items() for k in range(1, int(far / step), 2))
        before, estimate = estimate, total * step
        if not (estimate.is_finite() and tails <= size * balls.power_of_two(-bits / 4)):
            break
        if abs(estimate - before).mid() <= size * balls.power_of_two(-_SETTLED * bits) + tails:
            return balls.widened(estimate, (size * balls.power_of_two(-bits) + 2 * tails).abs_upper())
    raise ArithmeticError
