"""The problem on numbers, as methods see it."""

from __future__ import annotations

import functools
import math
from collections.abc import Callable, Sequence
from typing import Any

import numpy as np
import sympy as sp

from symopt.arithmetic import Arithmetic, Digits, Float64, Matrix, Scalar, Vector, balls
from symopt.compiler import constants
from symopt.compiler.graph import Graph
from symopt.compiler.kernel import Kernel
from symopt.compiler.model import Model
from symopt.compiler.reader import Reader
from symopt.errors import SymoptError
from symopt.methods.base import Method
from symopt.methods.calculus import Calculus, OnArrays
from symopt.methods.options import require_number
from symopt.methods.status import Breakdown, Status
from symopt.verification import Locator
from symopt.verification.system import DENSE_LIMIT

State = tuple[Vector, ...]

_beyond_evaluation = functools.partial(
    Breakdown, Status.DIVERGED, "the numbers in the step from x = {x} are too large to evaluate"
)
_REMEMBERED = 12
_GIANT_STEP = 20
"""A float64 step 2²⁰ times the size of the iterate may come of a derivative that is all rounding error."""


def bind(method: Method, arithmetic: Arithmetic) -> Any:
    """The method with its options as numbers of the arithmetic."""

    def convert(name: str, value: Any) -> Any:
        require_number(method.name, name, value)
        if isinstance(value, sp.MatrixBase):
            return constants.convert_point(list(value), arithmetic, name).reshape(value.shape)
        return constants.convert(value, arithmetic, name)

    return method.mapped(convert)


class Evaluator(OnArrays):
    """Evaluates at the current precision, and raises `Breakdown` where the problem is undefined."""

    def __init__(self, model: Model, arithmetic: Arithmetic) -> None:
        self.model = model
        self.arithmetic = arithmetic
        self._in_float64: dict[str, Callable[[Vector], tuple[Vector, bool]]] = {}

    def evaluate(self, part: str, x: Vector) -> Vector:
        arithmetic = self.arithmetic
        function = self._in_float64.get(part)
        if function is None and isinstance(arithmetic, Float64):
            function = self._in_float64[part] = self.model.kernel(part).in_float64(arithmetic.is_complex).at_point
        if function is not None:
            entries, is_finite = function(x)
        else:
            is_finite = arithmetic.is_finite(entries := self.model.kernel(part).evaluate(arithmetic, x))
        if not is_finite:
            if not arithmetic.is_finite(x):
                raise ZeroDivisionError
            raise self._undefined(part, x)
        return entries

    def _undefined(self, part: str, x: Vector) -> Breakdown:
        noun = _NOUNS.get(part, _NOUNS["derivative"])[not self.model.task.has_objective]
        with balls.precision(self.arithmetic.bits + 64):
            enclosures = self.model.kernel(part).on_balls(balls.to_balls(x), self.arithmetic.is_complex)
        if not self.arithmetic.is_exact and all(ball.is_finite() or balls.is_unresolved(ball) for ball in enclosures):
            return Breakdown(
                Status.DIVERGED, f"{noun} is too large to evaluate near x = {{x}}", "Start closer to a solution."
            )
        reason = f"the step from x = {{x}} needs {noun} at a point where it is undefined"
        return Breakdown(Status.OUTSIDE_DOMAIN, reason, "Start elsewhere.")

    def matrix(self, part: str, x: Vector) -> Matrix:
        return self.model.pattern(part).assemble(self.arithmetic, self.evaluate(part, x))

    def solve(self, matrix: Matrix, vector: Vector) -> Vector:
        return self.arithmetic.solve(matrix, vector)

    def fit(self, matrix: Matrix, vector: Vector) -> Vector:
        return self.arithmetic.fit(matrix, vector)

    def constant(self, value: sp.Expr) -> Vector:
        return constants.convert_point([value], self.arithmetic, "constant")

    def function(self, name: str, argument: Any) -> Vector:
        if self.arithmetic.is_exact and name not in ("Abs", "sign"):
            raise SymoptError(f"Exact mode needs a rational method, and this one uses {name}. Use digits= instead.")
        return _function_kernel(name).evaluate(self.arithmetic, self.arithmetic.vector(np.ravel(argument).tolist()))


@functools.cache
def _function_kernel(name: str) -> Kernel:
    graph, argument = Graph(1), sp.Dummy()
    return Kernel(graph, [Reader(graph, {argument: 0}).read(getattr(sp, name)(argument))])


_NOUNS = {
    "value": ("the objective", "f"),
    "formulas": ("a residual", "the map"),
    "residual": ("the gradient", "f"),
    "jacobian": ("the Hessian", "the derivative"),
    "derivative": ("a derivative", "a derivative"),
}


class Oracle(Evaluator):
    """One run's view of its problem. It counts evaluations, and repeats none for a point that it has just seen.

    Whatever it returns is right to the arithmetic's precision, so a method can branch on it.
    """

    def __init__(self, model: Model, arithmetic: Arithmetic, method: Method) -> None:
        super().__init__(model, arithmetic)
        self.method = bind(method, arithmetic)
        self.locator = Locator(model, arithmetic)
        self.evaluations: dict[str, int] = {}
        self._domain = model.domain
        self._exact_method = method
        self._recent: dict[tuple[str, int], tuple[Vector, Any]] = {}
        self._noise: Scalar | None = None
        self._precise: dict[int, tuple[Vector, Any]] = {}

    def evaluate(self, part: str, x: Vector) -> Vector:
        known = self._recent.get((part, id(x)))
        if known is not None and known[1] is not None:
            return known[1]
        entries = self._accurate(part, x) if self.arithmetic.digits else Evaluator.evaluate(self, part, x)
        self._note(part, x, entries)
        return entries

    def _accurate(self, part: str, x: Vector) -> Vector:
        (entries,) = self.arithmetic.accurately(lambda: (Evaluator.evaluate(self, part, x),))
        if not self.arithmetic.is_finite(entries):
            raise self._undefined(part, x)
        return entries

    def _note(self, part: str, x: Vector, entries: Vector | None = None) -> None:
        """Count an evaluation unless it is a repeat. The point is kept so that its id stays its own."""
        recent, key = self._recent, (part, id(x))
        if key not in recent:
            self.evaluations[part] = self.evaluations.get(part, 0) + 1
            if len(recent) >= _REMEMBERED:
                del recent[next(iter(recent))]
        recent[key] = (x, entries)

    def linearized(self, x: Vector) -> tuple[Vector, Matrix]:
        """The residual and its Jacobian: for an objective, gradient and Hessian."""
        size = len(x)
        if self._linearize is not None:
            flat, is_finite = self._linearize(x)
            if is_finite:
                self._note("residual", x, residual := flat[:size])
                self._note("jacobian", x)
                return residual, flat[size:].reshape(size, size)
        return self(x), self.jacobian(x)

    @functools.cached_property
    def _linearize(self) -> Callable[[Vector], tuple[Vector, bool]] | None:
        is_small_and_real = self.arithmetic.dtype is float and self.model.size <= DENSE_LIMIT
        return self.model.dense("residual", "jacobian") if is_small_and_real else None

    def is_defined(self, x: Vector) -> bool:
        """Whether `x` lies in the problem's domain. Asking is not counted as an evaluation."""
        arithmetic, domain = self.arithmetic, self._domain
        if (domain, id(x)) in self._recent:
            return True
        kernel = self.model.kernel(domain)
        if isinstance(arithmetic, Float64) and kernel.in_float64(arithmetic.is_complex).at_point(x)[1]:
            return True
        if arithmetic.is_exact:
            return arithmetic.is_finite(kernel.on_rationals(x))
        # A low precision is enough, except at the very edge; but a textbook method needs the full residual next.
        point, is_needed = balls.to_balls(x), domain == "residual" and not self.method.is_safeguarded
        first = arithmetic.first_bits if isinstance(arithmetic, Digits) and is_needed else 64
        for bits, ties in ((first, False), (4 * arithmetic.bits + 4096, True)):
            with balls.precision(bits, ties=ties):
                enclosures = kernel.on_balls(point, arithmetic.is_complex)
            if all(ball.is_finite() or (ties and balls.is_unresolved(ball)) for ball in enclosures):
                return True
        return False

    def step(self, advance: Callable[[Any, Calculus, State], State], state: State) -> State:
        """A formula's next state, right to the arithmetic's precision as a whole.

        A float64 step that fails or is implausibly long is redone in ball arithmetic.
        """
        arithmetic = self.arithmetic
        if not isinstance(arithmetic, Float64):
            return self._checked(advance, self.method, arithmetic, state)
        can_redo = self.model.size <= DENSE_LIMIT
        try:
            result = advance(self.method, self, state)
            size = arithmetic.magnitude(result[0])
            if (
                size <= _GIANT_STEP
                or size <= arithmetic.magnitude(state[0]) + _GIANT_STEP
                or (size == size and not can_redo)
            ):
                return result
        except ArithmeticError as error:
            if not can_redo:
                raise error if isinstance(error, Breakdown) else self._singular() from None
        if not can_redo:
            raise self._singular()
        careful = Digits(17, arithmetic.is_complex)
        precise = self._checked(advance, bind(self._exact_method, careful), careful, tuple(map(balls.to_balls, state)))
        result = tuple(arithmetic.vector([arithmetic.from_ball(ball) for ball in part]) for part in precise)
        if not arithmetic.is_finite(result[0]):
            raise Breakdown(Status.DIVERGED, "the step from x = {x} overflows float64", "Start closer to a solution.")
        return result

    def _checked(
        self, advance: Callable[[Any, Calculus, State], State], method: Any, arithmetic: Arithmetic, state: State
    ) -> State:
        attempts: list[_Attempt] = []

        def compute() -> State:
            attempts.append(_Attempt(self.model, arithmetic))
            return advance(method, attempts[-1], state)

        try:
            result = arithmetic.accurately(compute)
        except ZeroDivisionError:
            raise (_beyond_evaluation() if attempts[-1].was_unresolved() else self._singular()) from None
        finally:
            if arithmetic is self.arithmetic:
                for (part, _), (x, _) in attempts[-1].seen.items():
                    self._note(part, x)
        if not arithmetic.is_finite(result[0]):
            if not arithmetic.is_exact and (any(map(balls.is_unresolved, result[0])) or attempts[-1].was_unresolved()):
                raise _beyond_evaluation()
            raise self._singular()
        return result

    def _singular(self) -> Breakdown:
        method, task = self._exact_method, self.model.task
        if not method.name.startswith(("newton", "gauss_newton", "auto")) or "multiple" in method.name:
            return Breakdown(
                Status.SINGULAR, f"the formula of {method.name} divides by zero at x = {{x}}", "Start elsewhere."
            )
        if task.has_objective and method.name != "gauss_newton":
            fault, remedy = "the Hessian is singular", 'use method="trust_region"'
        else:
            fault = "the derivative is zero" if self.model.size == 1 else "the Jacobian is singular"
            remedy = "leave out method= for a safeguarded one"
        return Breakdown(
            Status.SINGULAR, f"{fault} at x = {{x}}, so Newton's step is undefined", f"Start elsewhere, or {remedy}."
        )

    def value(self, x: Vector) -> Scalar:
        return self.evaluate("value", x).item()

    def terms_gradient(self, x: Vector, terms: Sequence[int]) -> Vector:
        """The gradient of some of the terms that the objective is the sum of."""
        gradients = [self.evaluate(f"term {term}", x) for term in terms]
        return sum(gradients[1:], gradients[0])

    def change(self, x: Vector, y: Vector) -> Scalar | None:
        """f(y) − f(x), or `None` where f(y) is undefined. It is right even when far below f's last place."""
        arithmetic = self.arithmetic
        before = self.value(x)
        try:
            change = self.value(y) - before
        except ArithmeticError:
            return None
        if arithmetic.is_exact:
            return change
        noise = self._noise
        if noise is not None and arithmetic.log2(change) > max(noise, arithmetic.log2(before) - arithmetic.bits) + 6:
            return change
        return self._precise_change(x, y)

    def _precise_change(self, x: Vector, y: Vector) -> Scalar | None:
        kernel, bits = self.model.kernel("value"), self.arithmetic.bits
        working = 2 * bits + 128
        with balls.precision(working):
            known = self._precise.get(id(x))
            before = kernel.on_balls(balls.to_balls(x))[0] if known is None else known[1]
            after = kernel.on_balls(balls.to_balls(y))[0]
            change = after - before
        self._precise = {id(x): (x, before), id(y): (y, after)}
        # This is zero where short inputs give exact results, so the caller adds f's last place.
        self._noise = balls.log2(change.rad()) + working - bits
        if change.rel_accuracy_bits() < 8:
            ((change,),) = balls.accurately(
                lambda: [kernel.on_balls(balls.to_balls(y)) - kernel.on_balls(balls.to_balls(x))], 8, 2 * working
            )
        return self.arithmetic.from_ball(balls.midpoint(change)) if change.is_finite() else None

    def is_negligible(self, step: Vector, x: Vector) -> bool:
        """Whether adding `step` to `x` changes nothing that the arithmetic keeps."""
        arithmetic = self.arithmetic
        length, size = arithmetic.magnitude(step), arithmetic.magnitude(x)
        if arithmetic.is_exact or size == -math.inf:
            return not length > -arithmetic.bits - 1100
        if isinstance(arithmetic, Float64):
            return not length > size - 54 and bool(np.array_equal(x + step, x) or not length > size - 160)
        return not length > size - arithmetic.bits - 24


class _Attempt(Evaluator):
    """One try at a formula's step, at one precision."""

    def __init__(self, model: Model, arithmetic: Arithmetic) -> None:
        super().__init__(model, arithmetic)
        self.seen: dict[tuple[str, int], tuple[Vector, Vector]] = {}

    def evaluate(self, part: str, x: Vector) -> Vector:
        if (part, id(x)) not in self.seen:
            self.seen[part, id(x)] = (x, super().evaluate(part, x))
        return self.seen[part, id(x)][1]

    def was_unresolved(self) -> bool:
        """Whether some value was beyond any precision, as the sine of 10^(10⁹) is, and so only seemed to be zero."""

        def is_unresolved(part: str, x: Vector) -> bool:
            kernel, point = self.model.kernel(part), balls.midpoints(x)
            (values,) = balls.accurately(lambda: [kernel.on_balls(point, self.arithmetic.is_complex)], 53)
            return any(map(balls.is_unresolved, values))

        return not self.arithmetic.is_exact and any(is_unresolved(part, x) for (part, _), (x, _) in self.seen.items())
