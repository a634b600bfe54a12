"""Methods that learn the derivative, or its inverse, from the secant equation."""

from __future__ import annotations

from abc import abstractmethod
from typing import TYPE_CHECKING, Any

import sympy as sp

from symopt.arithmetic import Scalar, Vector
from symopt.document import Block
from symopt.errors import SymoptError
from symopt.methods.base import Formula, Method
from symopt.methods.calculus import Calculus, Operand
from symopt.methods.descent import Descent
from symopt.methods.options import BETWEEN_0_AND_1, Option, definite_matrix_or_number, whole
from symopt.methods.record import NEXT, Name, Test
from symopt.problems import Problem
from symopt.problems.notation import Notation

if TYPE_CHECKING:
    from symopt.methods.oracle import Oracle

_History = tuple[Operand, ...]
"""A vector from each of the last steps, newest first."""

_SMALL_ANGLE = -26
"""log₂ of the cosine below which the rank-one update is skipped: Nocedal and Wright's 10⁻⁸."""

_BENDS_UPWARDS = Test.positive("the update is skipped")


class _Secant(Descent):
    order, usual_search = None, "strong_wolfe"
    has_natural_length = may_point_uphill = has_tests = True


class QuasiNewton(_Secant):
    """A matrix H stands in for the inverse Hessian. It starts as `H0`, and each update makes it take y to s."""

    memory = ("H",)
    H0 = Option(definite_matrix_or_number)

    @abstractmethod
    def updated(self, f: Calculus, H: Operand, s: Operand, y: Operand) -> Operand: ...

    def can_update(self, f: Calculus, H: Operand, s: Operand, y: Operand) -> bool:
        return f.holds(_BENDS_UPWARDS, f.dot(s, y))

    def initial_state(self, f: Calculus, x: Operand, /, *others: Operand) -> tuple[Operand | None, ...]:
        return x, f.as_matrix(1 if self.H0 is None else self.H0, x)

    def direction(self, f: Calculus, x: Operand, /, *memory: Operand | None) -> Operand:
        (H,) = memory
        return -f.gradient(x) if H is None else -f.times(H, f.gradient(x))

    def remember(self, f: Calculus, x: Operand, following: Operand, /, *memory: Any) -> tuple[Operand | None, ...]:
        (H,), (s, y) = memory, self.pair(f, x, following)
        if not self.can_update(f, H, s, y):
            f.note(H=H)
            return (H,)
        if H is None:
            H = f.let(Name("H", ""), f.as_matrix(f.dot(s, y) / f.dot(y, y), x))
        return (f.let("H", self.updated(f, H, s, y)),)

    def suited_to(self, problem: Problem) -> Method:
        size = len(problem.variables)
        if self.H0 is not None and self.H0.is_Matrix and self.H0.rows != size:
            raise SymoptError(f"H0 must be {size}×{size}, one row for each variable, or else a number.")
        return super().suited_to(problem)


class BFGS(QuasiNewton):
    """Broyden, Fletcher, Goldfarb and Shanno's rank-two update of the inverse Hessian."""

    name, title = "bfgs", "BFGS"
    sufficient_decrease = Option(BETWEEN_0_AND_1, sp.Rational(1, 10_000))
    curvature = Option(BETWEEN_0_AND_1, sp.Rational(9, 10))

    def updated(self, f: Calculus, H: Operand, s: Operand, y: Operand) -> Operand:
        u, bend = f.let(Name("u", ""), f.times(H, y)), f.dot(s, y)
        return H + (1 + f.dot(y, u) / bend) * f.outer(s, s) / bend - (f.outer(s, u) + f.outer(u, s)) / bend

    @property
    def _scales_itself(self) -> bool:
        return self.H0 is None and self.line_search is None

    def initial_state(self, f: Calculus, x: Operand, /, *others: Operand) -> tuple[Operand | None, ...]:
        return (x, None) if self._scales_itself else super().initial_state(f, x)

    def first_length(self, *memory: object) -> Operand | None:
        return self.step if memory[0] is None else super().first_length()

    def described(self, write: Notation) -> list[Block]:
        scaling = """The first step goes against the gradient, from a trial length suited to the size of the start, and
            the first update starts from ${@s₀ᵀ @y₀}/{@y₀ᵀ @y₀}$ times the identity."""
        return [*super().described(write), *write.page(scaling * self._scales_itself)]


class DFP(QuasiNewton):
    """Davidon, Fletcher and Powell's rank-two update of the inverse Hessian."""

    name, title = "dfp", "The DFP method"
    # It corrects a poor H only slowly unless the search is nearly exact.
    curvature = Option(BETWEEN_0_AND_1, sp.Rational(1, 10))

    def updated(self, f: Calculus, H: Operand, s: Operand, y: Operand) -> Operand:
        u = f.let("u", f.times(H, y))
        return H + f.outer(s, s) / f.dot(s, y) - f.outer(u, u) / f.dot(y, u)


def _is_safe_divisor(f: Oracle, divisor: Scalar, u: Vector, s: Vector, y: Vector) -> bool:
    arithmetic = f.arithmetic
    if arithmetic.is_exact:
        return bool(divisor != 0)
    is_noise = arithmetic.magnitude(u) <= arithmetic.magnitude(s) - arithmetic.bits
    return not is_noise and arithmetic.log2(divisor) > arithmetic.magnitude(u) + arithmetic.magnitude(y) + _SMALL_ANGLE


_IS_SAFE_DIVISOR = Test(
    _is_safe_divisor,
    "",
    "Since $#1$ is zero or nearly so, the update is skipped.",
    "If $#1$ is zero or nearly so, the update is skipped.",
)


class SR1(QuasiNewton):
    """The symmetric rank-one update of the inverse Hessian, which need not stay positive definite."""

    name, title = "sr1", "The symmetric rank-one method"

    def can_update(self, f: Calculus, H: Operand, s: Operand, y: Operand) -> bool:
        return True

    def updated(self, f: Calculus, H: Operand, s: Operand, y: Operand) -> Operand:
        u = f.let("u", s - f.times(H, y))
        divisor = f.dot(u, y)
        return H + f.outer(u, u) / divisor if f.holds(_IS_SAFE_DIVISOR, divisor, u, s, y) else H


class LimitedMemoryBFGS(_Secant):
    """BFGS's direction from the last `pairs` steps alone, with no matrix."""

    name, title, memory, shows_lines = "lbfgs", "L-BFGS", ("s", "y"), False
    rule = """The method keeps the last pairs $@sᵢ = @xᵢ₊₁ − @xᵢ$ and $@yᵢ = ∇f(@xᵢ₊₁) − ∇f(@xᵢ)$ that have
        $@sᵢᵀ @yᵢ > 0$. From $@q = ∇f(@xₖ)$, a first loop runs from the newest pair to the oldest:
        $$aᵢ = {@sᵢᵀ @q}/{@sᵢᵀ @yᵢ}$$ $$@q ← @q − aᵢ @yᵢ$$
        With $γₖ = {@sᵀ @y}/{@yᵀ @y}$ for the newest pair and $@r = γₖ @q$, a second loop runs back:
        $$@r ← @r + (aᵢ − {@yᵢᵀ @r}/{@sᵢᵀ @yᵢ}) @sᵢ$$
        Then $@dₖ = −@r$, and $@xₖ₊₁ = @xₖ + αₖ @dₖ$."""
    pairs = Option(whole(1), 10)

    def initial_state(self, f: Calculus, x: Operand, /, *others: Operand) -> tuple[Operand, _History, _History]:
        return x, (), ()

    def first_length(self, *memory: object) -> Operand | None:
        return super().first_length() if memory[0] or self.line_search else self.step

    def direction(self, f: Calculus, x: Operand, /, *memory: _History) -> Operand:
        q, shares = f.gradient(x), []
        pairs = list(enumerate(zip(*memory, strict=True), 1))
        for age, (s, y) in pairs:
            shares.append(f.let(Name("a", "", -age), f.dot(s, q) / f.dot(s, y)))
            q = f.let(Name("q", "", -age), q - shares[-1] * y)
        for _, (s, y) in pairs[:1]:
            q = f.let("gamma", f.dot(s, y) / f.dot(y, y)) * q
        for (age, (s, y)), share in zip(pairs[::-1], shares[::-1], strict=True):
            q = f.let(Name("r", "", -age), q + (share - f.dot(y, q) / f.dot(s, y)) * s)
        return -q

    def remember(self, f: Calculus, x: Operand, following: Operand, /, *memory: _History) -> tuple[_History, ...]:
        pair = self.pair(f, x, following)
        if not f.holds(_BENDS_UPWARDS, f.dot(*pair)):
            return memory
        return tuple((new, *old[: self.pairs - 1]) for new, old in zip(pair, memory, strict=True))


class Broyden(Formula):
    """Newton's method with the first Jacobian kept up by rank-one secant updates."""

    name, title, cost, memory = "broyden", "Broyden's method", "f", ("B",)
    # With no decision in it, it still runs as such a method does: B is an estimate, and needs no guard digits.
    decides = True

    def initial_state(self, f: Calculus, x: Operand, /, *others: Operand) -> tuple[Operand, ...]:
        return x, f.as_matrix(f.jacobian(x), x)

    def update(self, f: Calculus, x: Operand, /, *memory: Operand) -> tuple[Operand, ...]:
        (B,) = memory
        s = f.let("s", -f.solve(B, f(x)))
        following = f.let(NEXT, x + s)
        y = f.let("y", f(following) - f(x))
        f.note(direction=s)
        return following, f.let("B", B + f.outer(y - f.times(B, s), f.conjugate(s)) / f.dot(f.conjugate(s), s))
