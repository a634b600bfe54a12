"""Newton's direction, with a whole step, a damped one or a line search."""

from __future__ import annotations

from collections.abc import Mapping
from typing import TYPE_CHECKING, ClassVar

import sympy as sp

from symopt.arithmetic import Scalar, Vector
from symopt.document import Block
from symopt.methods.base import ROOT_FINDING
from symopt.methods.calculus import Calculus, Operand
from symopt.methods.descent import Descent
from symopt.methods.line_search import FIXED
from symopt.methods.options import BETWEEN_0_AND_1, POSITIVE, Option
from symopt.methods.record import Name, Test
from symopt.problems import Task
from symopt.problems.notation import Notation

if TYPE_CHECKING:
    from symopt.methods.oracle import Oracle

_SMALL_CURVATURE = -20
"""Unless given, α₁ and α₂ are 2⁻²⁰ of the curvature that the start suggests, so that the scale of f does not matter."""


class _Damped(Descent):
    """A step that is whole unless a shorter `step` or a line search is given."""

    has_natural_length = True
    step = Option(POSITIVE, sp.S.One)

    def full_step(self, f: Calculus, x: Operand) -> Operand:
        """What is subtracted from x."""
        return f.solve(f.jacobian(x), f(x))

    def direction(self, f: Calculus, x: Operand, /, *memory: Operand) -> Operand:
        return -self.full_step(f, x)

    def update(self, f: Calculus, x: Operand, /, *memory: Operand) -> Operand:
        return self.fixed_step(f, x, self.full_step(f, x)) if self.search is FIXED else super().update(f, x)


class Newton(_Damped):
    """Newton's method, damped by `step` if that is not 1, or by a line search."""

    name, title, order, cost = "newton", "Newton's method", 2, "f, f'"
    tasks, sketch = ROOT_FINDING, "tangent"

    @property
    def is_linear(self) -> bool:
        return bool(self.step != 1) and not self.search.is_exact


class GaussNewton(_Damped):
    """The least-squares solution of the linearized residuals; of order 2 where they all vanish."""

    name, title, cost = "gauss_newton", "The Gauss–Newton method", "r, J"
    tasks = frozenset({Task.LEAST_SQUARES})

    def full_step(self, f: Calculus, x: Operand) -> Operand:
        residuals, jacobian = f.residuals(x)
        return f.fit(jacobian, residuals)


def _is_steep_enough(f: Oracle, descent: Scalar, v: Vector) -> bool:
    """In logarithms, the test needs no root and so works on fractions."""
    arithmetic, given = f.arithmetic, f.method.options
    if "curvature" not in f.kept:
        scale = arithmetic.magnitude(f.gradient(f.start)) - max(0.0, arithmetic.magnitude(f.start))
        f.kept["curvature"] = scale + _SMALL_CURVATURE
    alphas = given["alpha1"], given["alpha2"]
    first, second = (f.kept["curvature"] if alpha is None else arithmetic.log2(alpha) for alpha in alphas)
    power, length = float(given["p"]), arithmetic.magnitude(v)
    return descent > 0 and arithmetic.log2(descent) >= min(first, second + power * length) + 2 * length


_IS_STEEP_ENOUGH = Test(
    _is_steep_enough,
    "With $#1$, this leads steeply enough downhill.",
    "With $#1$, this does not lead steeply enough downhill.",
)


class GlobalizedNewton(Descent):
    """Newton's direction where it leads steeply enough downhill, else the gradient's, with Armijo backtracking."""

    name, title, order, cost = "globalized_newton", "Globalized Newton", 2, "∇f, ∇²f; f a trial"
    usual_search, has_natural_length, has_tests = "armijo", True, True
    letters: ClassVar[Mapping[str, str]] = {**Descent.letters, "alpha1": "a_1", "alpha2": "a_2", "p": "q"}
    rule = """That holds if $@vₖ$ exists and leads steeply enough downhill,
        $$−∇f(@xₖ)ᵀ @vₖ ≥ min(a₁, a₂ ‖@vₖ‖^q) ‖@vₖ‖²$$ and otherwise $@dₖ = −∇f(@xₖ)$."""
    beta = Option(BETWEEN_0_AND_1, sp.S.Half)
    gamma = Option(BETWEEN_0_AND_1, sp.Rational(1, 10_000))
    alpha1 = Option(POSITIVE)
    alpha2 = Option(POSITIVE)
    p = Option(POSITIVE, sp.Rational(1, 10))

    def usual(self) -> dict[str, sp.Expr]:
        return {**super().usual(), "shrink": self.beta, "sufficient_decrease": self.gamma}

    def direction(self, f: Calculus, x: Operand, /, *memory: Operand) -> Operand:
        try:
            v = f.let(Name("v", ""), -f.solve(f.hessian(x), f.gradient(x)))
        except ZeroDivisionError:
            return -f.gradient(x)
        return v if f.holds(_IS_STEEP_ENOUGH, -f.dot(f.gradient(x), v), v) else -f.gradient(x)

    def described(self, write: Notation) -> list[Block]:
        unset = " and ".join(letter for letter, a in (("$a₁$", self.alpha1), ("$a₂$", self.alpha2)) if a is None)
        scale = f"The scale of the problem sets {unset} to ${{‖∇f(@x₀)‖}}/{{2²⁰ max(1, ‖@x₀‖)}}$."
        return [*super().described(write), *write.page(scale * bool(unset))]
