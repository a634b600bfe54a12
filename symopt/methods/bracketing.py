"""Methods that keep a solution between two points."""

from __future__ import annotations

import functools
from abc import abstractmethod
from collections.abc import Callable, Iterator, Mapping
from typing import TYPE_CHECKING, Any

import sympy as sp

from symopt.arithmetic import Arithmetic, Scalar, Vector
from symopt.arithmetic.decimals import brief
from symopt.document import Block
from symopt.errors import SymoptError
from symopt.methods import diagnosis
from symopt.methods.base import MINIMIZING, Formula, Method
from symopt.methods.calculus import Calculus, Operand
from symopt.methods.record import Name, Test
from symopt.methods.status import Breakdown, Status
from symopt.problems.notation import Notation

if TYPE_CHECKING:
    from symopt.methods.oracle import Oracle

_MOST_HALVINGS = 1100
"""Enough to go from 1 to the smallest float."""
_INNER_SIXTEENTHS = sorted(range(1, 16), key=lambda k: abs(k - 8))


def sign(value: Scalar) -> int:
    return 1 if value > 0 else -1 if value < 0 else 0


def sign_at(f: Oracle, x: Vector) -> int | None:
    """`None` where the function is undefined, or overflows."""
    try:
        return sign(f(x)[0])
    except ArithmeticError:
        return None


def bracket_towards(f: Oracle, inside: Vector, outside: Vector) -> tuple[Vector, Vector] | None:
    """A sign change between a point that has a value and one that has none, sought by halving the way to the edge."""
    first = sign_at(f, inside)
    for _ in range(_MOST_HALVINGS):
        middle = f.arithmetic.settle((inside + outside) / 2)
        if first is None or f.is_negligible((middle - inside) / 2, inside):
            break
        if (found := sign_at(f, middle)) is None:
            outside = middle
        elif found == first:
            inside = middle
        else:
            return inside, middle
    return None


def with_finite_ends(f: Oracle, a: Vector, b: Vector) -> tuple[Vector, Vector]:
    """A bracket within one that has no value at an end; or else the same."""
    lacking = [end for end in (a, b) if sign_at(f, end) is None]
    if lacking:
        points = (a, b, *(f.arithmetic.settle(a + (b - a) * f.arithmetic.number(k, 16)) for k in _INNER_SIXTEENTHS))
        inside = next((point for point in points if sign_at(f, point) is not None), a)
        return next(filter(None, (bracket_towards(f, inside, end) for end in lacking)), (a, b))
    # An end that is typed as a pole may be rounded to just beyond it.
    for end, other in ((a, b), (b, a)) if sign_at(f, a) == sign_at(f, b) != 0 else ():
        inwards = abs(end) * f.arithmetic.power_of_two(2 - f.arithmetic.bits) * sign(other[0] - end[0])
        if sign_at(f, inner := f.arithmetic.settle(end + inwards)) not in (None, sign_at(f, other)):
            return other, inner
    return a, b


def brent(
    function: Callable[[Scalar], Scalar],
    a: Scalar,
    b: Scalar,
    arithmetic: Arithmetic,
    note: Callable[..., None] | None = None,
) -> Iterator[Scalar]:
    """The points that Brent's method tries, and last the best one. It ends when the bracket can shrink no further."""
    resolution = (
        0 if arithmetic.is_exact else arithmetic.power_of_two(-arithmetic.bits - (16 if arithmetic.digits else 0))
    )
    # b is the best point, a the one before it, and the sign changes between b and c.
    fa, fb = function(a), function(b)
    c, fc = a, fa
    step = older_step = b - a
    while True:
        if abs(fc) < abs(fb):
            (a, fa), (b, fb), (c, fc) = (b, fb), (c, fc), (b, fb)
        half, least = (c - b) / 2, 2 * resolution * abs(b)
        if sign(fb) == 0 or not abs(half) > least or b + half == b:
            yield b
            return
        trial = _interpolated(a, b, c, fa, fb, fc) if abs(older_step) > least and abs(fa) > abs(fb) else None
        if (
            trial is not None
            and sign(trial) == sign(half)
            and 2 * abs(trial) < min(3 * abs(half) - least, abs(older_step))
        ):
            older_step, step = step, trial
        else:
            older_step = step = half
        if note is not None:
            how = "halving" if step is not trial else "the secant" if a == c or fa == fc else "interpolation"
            note(a=min(b, c), b=max(b, c), _points=[(a, fa), (b, fb), (c, fc)], _how=how)
        a, fa = b, fb
        b = arithmetic.settle(b + (step if abs(step) > least else least * sign(half)))
        fb = function(b)
        yield b
        if sign(fb) == sign(fc):
            c, fc = a, fa
            older_step = step = b - a


def _interpolated(a: Scalar, b: Scalar, c: Scalar, fa: Scalar, fb: Scalar, fc: Scalar) -> Scalar:
    """The step from b to the zero of x as a quadratic in f, or of the secant where only two values differ."""
    weight_a = fb / (fa - fb)
    if sign(a - c) == 0 or sign(fa - fc) == 0:
        return (b - a) * weight_a
    return (a - b) * weight_a * (fc / (fa - fc)) + (c - b) * (fb / (fc - fb)) * (fa / (fc - fa))


_no_root_in_bracket = functools.partial(
    Breakdown,
    Status.SINGULAR,
    "the method can get no closer than x = {x}, but no root was found there",
    "Choose another bracket or method.",
    diagnosis.why_no_root_in_bracket,
)


class _Bracketing(Method):
    one_variable = is_real_only = True
    starts, cost = (2,), "f"

    def _signs(self, f: Oracle, a: Vector, b: Vector) -> tuple[int, int]:
        ends = " and ".join(brief(f.arithmetic.export_vector(end)) for end in (a, b))
        try:
            signs = sign(f(a)[0]), sign(f(b)[0])
        except Breakdown:
            raise SymoptError(
                f"{self.name} needs values at both ends of the bracket, {ends}, but one is undefined."
            ) from None
        if signs[0] * signs[1] > 0:
            function = "f'" if f.problem.has_objective else "f"
            raise SymoptError(f"{self.name} needs a sign change, but {function} has the same sign at {ends}.")
        return signs


def _have_one_sign(f: Oracle, at_x: Vector, at_a: Vector) -> bool:
    if not sign(at_x[0]):
        raise _no_root_in_bracket()
    return sign(at_x[0]) == sign(at_a[0])


_HAVE_ONE_SIGN = Test(
    _have_one_sign,
    "Since $#1$ and $#2$ have the same sign, $@xₖ$ replaces $aₖ$.",
    "Since $#1$ and $#2$ have opposite signs, $@xₖ$ replaces $bₖ$.",
)


class _Cutting(_Bracketing, Formula):
    """The iterate cuts the bracket, and replaces the end whose value has its sign."""

    memory, decides, can_cycle, shows_lines, order = ("a", "b"), True, False, False, 1

    @abstractmethod
    def cut(self, f: Calculus, a: Operand, b: Operand) -> Operand: ...

    def initial_state(self, f: Calculus, x: Operand, /, *others: Operand) -> tuple[Operand, ...]:
        return self.cut(f, x, *others), x, *others

    def update(self, f: Calculus, x: Operand, /, *memory: Operand) -> tuple[Operand, ...]:
        a, b = memory
        f.note(a=a, b=b)
        a, b = (x, b) if f.holds(_HAVE_ONE_SIGN, f(x), f(a)) else (a, x)
        return self.cut(f, a, b), a, b

    def first_iterate(self, f: Oracle, *starts: Vector) -> Vector:
        sign_a, sign_b = self._signs(f, *starts)
        return starts[0] if sign_a == 0 else starts[1] if sign_b == 0 else f.first_state(starts)[0]

    def iterates(self, f: Oracle, x: Vector, /, *starts: Vector) -> Iterator[Vector]:
        state = (x, *starts)
        while True:
            previous, state = state[0], f.step(type(self).advance, state)
            if f.is_negligible(state[0] - previous, state[0]):
                raise _no_root_in_bracket()
            yield state[0]

    def described(self, write: Notation) -> list[Block]:
        return write.page(
            f"""The method keeps two points at which $@F(aₖ)$ and $@F(bₖ)$ have opposite signs, so that a continuous
            function has a zero between them. {self.rule} It replaces the end whose value has the sign of $@F(@xₖ)$."""
        )


class Bisection(_Cutting):
    """Halves a bracket `x0=(a, b)`. The iterates are the midpoints."""

    name, narrowing = "bisection", sp.S.Half
    rule = "The iterate is their midpoint, $$@xₖ = {aₖ + bₖ}/{2}$$"

    def cut(self, f: Calculus, a: Operand, b: Operand) -> Operand:
        return f.midpoint(a, b)


class RegulaFalsi(_Cutting):
    """Cuts a bracket `x0=(a, b)` where the chord through its ends meets zero."""

    name = "regula_falsi"
    rule = "The iterate is the zero of the chord, $$@xₖ = bₖ − {@F(bₖ) (bₖ − aₖ)}/{@F(bₖ) − @F(aₖ)}$$"

    def cut(self, f: Calculus, a: Operand, b: Operand) -> Operand:
        return b - f(b) * (b - a) / (f(b) - f(a))


def _is_lower(f: Oracle, at_c: Scalar, at_d: Scalar, c: Vector, d: Vector) -> bool:
    change = f.change(c, d)
    return change is None or change > 0


_IS_LOWER = Test(
    _is_lower,
    "Since $#1$ is below $#2$, $dₖ$ replaces $bₖ$, and $cₖ$ is the next $d$.",
    "Since $#1$ is not below $#2$, $cₖ$ replaces $aₖ$, and $dₖ$ is the next $c$.",
)
_GOLDEN = (sp.sqrt(5) - 1) / 2


class GoldenSection(_Bracketing, Formula):
    """Narrows an interval `x0=(a, b)` round a minimum, by values alone. The iterates are the midpoints."""

    narrowing = _GOLDEN
    name, title, order, tasks = "golden_section", "Golden-section search", 1, MINIMIZING
    memory, decides, can_cycle, shows_lines, is_rational = ("a", "b", "c", "d"), True, False, False, False
    rule = """Suppose that $f$ has one minimum between $aₖ$ and $bₖ$. With $ρ = {sqrt(5) − 1}/{2}$, the inner points are
        $$cₖ = bₖ − ρ (bₖ − aₖ)$$ $$dₖ = aₖ + ρ (bₖ − aₖ)$$
        If $f(cₖ) < f(dₖ)$, then $dₖ$ replaces $bₖ$, and otherwise $cₖ$ replaces $aₖ$. The other inner point serves
        again, so a step takes one new value, and shrinks the interval by the factor $ρ$.
        The iterate is the midpoint."""

    def initial_state(self, f: Calculus, x: Operand, /, *others: Operand) -> tuple[Operand, ...]:
        a, (b,), ratio = x, others, f.named_constant("rho", _GOLDEN)
        return f.midpoint(a, b), a, b, b - ratio * (b - a), a + ratio * (b - a)

    def update(self, f: Calculus, x: Operand, /, *memory: Operand) -> tuple[Operand, ...]:
        (a, b, c, d), ratio = memory, f.named_constant("rho", _GOLDEN)
        f.note(a=a, b=b, c=c, d=d)
        if f.holds(_IS_LOWER, f.value(c), f.value(d), c, d):
            b, c, d = d, f.let(Name("c", ""), d - ratio * (d - a)), c
        else:
            a, c, d = c, d, f.let(Name("d", ""), c + ratio * (b - c))
        return f.midpoint(a, b), a, b, c, d

    def first_iterate(self, f: Oracle, *starts: Vector) -> Vector:
        return f.first_state(starts)[0]


class Brent(_Bracketing):
    """Inverse quadratic interpolation in a bracket `x0=(a, b)`, with bisection where that is slow."""

    name, title = "brent", "Brent's method"
    rule = """The method keeps a bracket across which $@F$ changes sign. Let $b$ be the best point so far, $a$ the one
        before it, and $c$ the other end of the bracket. Inverse quadratic interpolation through them proposes
        $$@xₖ₊₁ = {a @F(b) @F(c)}/{(@F(a) − @F(b)) (@F(a) − @F(c))} + {b @F(a) @F(c)}/{(@F(b) − @F(a)) (@F(b) − @F(c))}
        + {c @F(a) @F(b)}/{(@F(c) − @F(a)) (@F(c) − @F(b))}$$
        If only two of the values differ, the secant takes its place: $$@xₖ₊₁ = b − {@F(b) (b − a)}/{@F(b) − @F(a)}$$
        The proposal is taken if it lies within three quarters of the way from $b$ to $c$ and the step is less than
        half the one before last. Otherwise the bracket is halved."""

    def first_iterate(self, f: Oracle, *starts: Vector) -> Vector:
        return starts[1] if self._signs(f, *starts)[1] == 0 else starts[0]

    def iterates(self, f: Oracle, x: Vector, /, *starts: Vector) -> Iterator[Vector]:
        if sign(f(x)[0]):
            yield starts[1]
            yield from brent_iterates(f, *starts)

    def worked(self, write: Notation, details: Mapping[str, Any]) -> list[Block]:
        if "_points" not in details:
            return []
        rows = [[write(name), *pair] for name, pair in zip("abc", details["_points"], strict=True)]
        return [
            write.table(["", "$@x$", "$@F(@x)$"], rows),
            *write.page(f"The next point comes from {details['_how']}."),
        ]


def brent_iterates(f: Oracle, a: Vector, b: Vector) -> Iterator[Vector]:
    points = [a, b]

    def at(t: Scalar) -> Vector:
        """The same array for the same number, by which the oracle knows a point again."""
        for point in points:
            if point[0] is t or point[0] == t:
                return point
        points[:] = [*points[-3:], f.arithmetic.vector([t])]
        return points[-1]

    yield from map(at, brent(lambda t: f(at(t))[0], a[0], b[0], f.arithmetic, f.note if f.is_recording else None))
    raise _no_root_in_bracket()
