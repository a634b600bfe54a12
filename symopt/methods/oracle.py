"""The problem on numbers, as methods see it."""

from __future__ import annotations

import functools
import math
from collections.abc import Callable, Sequence
from typing import Any

import numpy as np
import sympy as sp

from symopt.arithmetic import Arithmetic, Digits, Float64, Matrix, Scalar, Vector, balls, sparse
from symopt.compiler import constants
from symopt.compiler.graph import Graph
from symopt.compiler.kernel import Kernel
from symopt.compiler.model import Model
from symopt.compiler.reader import Reader
from symopt.errors import SymoptError
from symopt.methods import line_search
from symopt.methods.base import Formula, Method
from symopt.methods.calculus import Calculus, OnArrays, Recorder
from symopt.methods.descent import Descent
from symopt.methods.options import require_number
from symopt.methods.record import Found, Record, Test, converted, entrywise
from symopt.methods.status import Breakdown, Status
from symopt.verification.constrained import locator_for
from symopt.verification.system import DENSE_LIMIT

State = tuple[Any, ...]
"""The iterate, followed by the memory."""
Advance = Callable[[Any, Calculus, State], State]

_beyond_evaluation = functools.partial(
    Breakdown, Status.DIVERGED, "the numbers in the step from x = {x} are too large to evaluate"
)
_REMEMBERED = 12
"""Evaluations that are kept, which is enough for any built-in step to repeat none."""
_CLEAR_CHANGE = 2.0**-32
"""A sum over many rows in float64 is trusted to this share of itself."""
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


class SingularMatrix(ZeroDivisionError):
    """A linear system could not be solved. `part` names the matrix, if it is one of the problem's own."""

    def __init__(self, part: str | None = None, x: Vector | None = None) -> None:
        self.part, self.x = part, x


class Evaluator(OnArrays):
    """Evaluates at the current precision, and raises `Breakdown` where the problem is undefined."""

    def __init__(self, model: Model, arithmetic: Arithmetic) -> None:
        self.model, self.problem = model, model.problem
        self._last_matrix: tuple[Matrix, str, Vector] | None = None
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
        problem, nouns = self.problem, self.problem.nouns
        noun = {
            "value": nouns.function,
            "formulas": "a residual" if problem.has_residuals else nouns.function,
            "residual": nouns.residual if problem.has_objective else nouns.function,
            "jacobian": "the Hessian" if problem.has_objective else f"the {nouns.matrix}",
        }.get(part, "a derivative")
        with balls.precision(self.arithmetic.bits + 64):
            enclosures = self.model.kernel(part).on_balls(balls.to_balls(x), self.arithmetic.is_complex)
        if not self.arithmetic.is_exact and all(ball.is_finite() or balls.is_unresolved(ball) for ball in enclosures):
            return Breakdown(
                Status.DIVERGED, f"{noun} is too large to evaluate near x = {{x}}", "Start closer to a solution."
            )
        reason = f"the step from x = {{x}} needs {noun} at a point where it is undefined"
        return Breakdown(Status.OUTSIDE_DOMAIN, reason, "Start elsewhere.")

    def matrix(self, part: str, x: Vector) -> Matrix:
        matrix = self.model.pattern(part).assemble(self.arithmetic, self.evaluate(part, x))
        self._last_matrix = matrix, part, x
        return matrix

    def solve(self, matrix: Matrix, vector: Vector) -> Vector:
        try:
            return self.arithmetic.solve(matrix, vector)
        except ZeroDivisionError:
            raise self._singular_matrix(matrix) from None

    def solver(self, matrix: Matrix) -> Callable[[Vector], Vector]:
        try:
            return super().solver(matrix)
        except ZeroDivisionError:
            raise self._singular_matrix(matrix) from None

    def fit(self, matrix: Matrix, vector: Vector) -> Vector:
        try:
            return self.arithmetic.fit(matrix, vector)
        except ZeroDivisionError:
            raise self._singular_matrix(matrix) from None

    def _singular_matrix(self, matrix: Matrix) -> SingularMatrix:
        last = self._last_matrix
        return SingularMatrix(*last[1:]) if last is not None and last[0] is matrix else SingularMatrix()

    def as_matrix(self, value: Any, x: Vector) -> Matrix:
        if sparse.is_sparse(value):
            return value.toarray()
        return value if np.ndim(value) == 2 else self.arithmetic.identity(len(x)) * value

    def conjugate(self, vector: Vector) -> Vector:
        return self.arithmetic.adjoint(vector)

    def constant(self, value: sp.Expr) -> Vector:
        return constants.convert_point([value], self.arithmetic, "constant")

    def function(self, name: str, argument: Any) -> Vector:
        if self.arithmetic.is_exact and name not in ("Abs", "sign"):
            raise SymoptError(f"Exact mode needs a rational method, and this one uses {name}. Use digits= instead.")
        arithmetic, kernel = self.arithmetic, _function_kernel(name)
        arguments = arithmetic.vector(np.ravel(argument).tolist())
        if name == "sqrt" and isinstance(arithmetic, Float64):
            values = np.sqrt(arguments)
        else:
            values = np.concatenate([kernel.evaluate(arithmetic, entry) for entry in arguments[:, None]])
        if not arithmetic.is_finite(values) and arithmetic.is_finite(arguments):
            fault = "undefined" if arithmetic.is_complex else "not a real number"
            reason = f"the step from x = {{x}} needs {name} at a point where it is {fault}"
            raise Breakdown(Status.OUTSIDE_DOMAIN, reason, "Start elsewhere.")
        return values


@functools.cache
def _function_kernel(name: str) -> Kernel:
    graph, argument = Graph(1), sp.Dummy()
    return Kernel(graph, [Reader(graph, {argument: 0}).read(getattr(sp, name)(argument))])


class Oracle(Evaluator):
    """One run's view of its problem. It counts evaluations, and repeats none for a point that it has just seen.

    Whatever it returns is right to the arithmetic's precision, so a method can branch on it.
    """

    def __init__(self, model: Model, arithmetic: Arithmetic, method: Method, *, is_recording: bool = False) -> None:
        super().__init__(model, arithmetic)
        self.method = bind(method, arithmetic)
        self.is_recording = is_recording
        self.record = self.opening = Record()
        """The step that is being taken, and what came before the first."""
        self.start: Vector = np.empty(0)
        self.kept: dict[str, Any] = {}
        """What a search or a test carries from step to step."""
        self._decides = isinstance(method, Formula) and method.decides
        self.locator = locator_for(model, arithmetic, method.takes_constraints)
        self.evaluations: dict[str, int] = {}
        self._domain = model.domain
        self._vouched: Vector | None = None
        self.exact_method = method
        self._recent: dict[tuple[str, int], tuple[Vector, Any]] = {}
        self._noise: Scalar | None = None
        self._precise: dict[int, tuple[Vector, Any]] = {}
        self._side: tuple[Kernel, list[Scalar]] | None = None

    def confine(self, sides: Kernel | None, x: Vector) -> None:
        """From now on the problem has no value wherever `sides` differs from what it is at `x`."""
        if sides is not None and self.arithmetic.is_finite(own := sides.evaluate(self.arithmetic, x)):
            self._side = sides, own.tolist()

    def is_on_side(self, x: Vector) -> bool:
        return self._side is None or self._side[0].evaluate(self.arithmetic, x).tolist() == self._side[1]

    def evaluate(self, part: str, x: Vector) -> Vector:
        known = self._recent.get(key := (part, id(x)))
        if known is not None and known[1] is not None:
            self._recent[key] = self._recent.pop(key)
            return known[1]
        if self._side is not None and part == self._domain and not self.is_on_side(x):
            raise Breakdown(Status.OUTSIDE_DOMAIN, "the step from x = {x} leads across a pole", "Start elsewhere.")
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

    def vouched(self, x: Vector) -> Vector:
        """A point that the method has itself seen to lie in the domain, so that it is not tested again."""
        self._vouched = x
        return x

    def is_defined(self, x: Vector) -> bool:
        """Whether `x` lies in the problem's domain. Asking is not counted as an evaluation."""
        arithmetic, domain = self.arithmetic, self._domain
        if x is self._vouched or (domain, id(x)) in self._recent:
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

    def let(self, name: str, value: Any) -> Any:
        return self.arithmetic.settle(value)

    def note(self, **details: Any) -> None:
        if self.is_recording:
            self.record.details |= details

    def note_value(self, x: Vector) -> None:
        if self.is_recording:
            self.note(_value=self.value(x))

    def holds(self, test: Test, *operands: Any) -> bool:
        return bool(test.check(self, *operands))

    def at_most(self, a: Scalar, b: Scalar) -> bool:
        """At N digits, numbers that agree to all of them are equal, as they would be in fractions."""
        arithmetic = self.arithmetic
        return bool(a <= b or (arithmetic.digits and arithmetic.log2(a - b) <= arithmetic.log2(b) - arithmetic.bits))

    def slope(self, x: Vector, direction: Vector) -> Scalar:
        """The derivative of the merit along a direction."""
        slope = self(x) @ direction if self.problem.has_objective else 2 * (self(x) @ (self.jacobian(x) @ direction))
        return self.arithmetic.settle(slope)

    def search(self, method: Descent, x: Vector, direction: Vector, first: Any) -> tuple[Found, Vector]:
        search, zero = method.search, self.arithmetic.number(0)
        line = line_search.Line(self, x, direction, None if search.is_exact else method.sufficient_decrease)
        assert isinstance(search, line_search.Searching)
        try:
            if not line.first_slope < 0:
                raise (
                    line_search.uphill()
                    if self.arithmetic.magnitude(direction) > -math.inf
                    else line_search.no_descent()
                )
            first = search.guess(line, self.kept.get("length")) if first is None else zero + first
            length, point = search.run(line, method, first)
            self.kept["length"] = length
        except Breakdown as breakdown:
            if not method.may_pause or breakdown.status is not Status.STALLED:
                raise
            length, point = zero, x
        return Found(length, self.value(x) if self.is_recording else None, line.first_slope, line.trials), point

    def first_state(self, starts: Sequence[Vector]) -> State:
        state = self.step(type(self.method).begin, tuple(starts))
        self.opening, self.record = self.record, Record()
        return state

    def step(self, advance: Advance, state: State) -> State:
        """A formula's next state. Unless the formula decides, that is right to the arithmetic's precision as a whole.

        A float64 step that fails or is implausibly long is redone in ball arithmetic.
        """
        arithmetic = self.arithmetic
        if self.is_recording:
            advance = functools.partial(self._recorded, advance)
        if self._decides:
            try:
                result = advance(self.method, self, state)
            except ZeroDivisionError as error:
                raise self._singular(state[0], error) from None
            return converted(result, arithmetic.settle) if arithmetic.digits else result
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
                raise error if isinstance(error, Breakdown) else self._singular(state[0], error) from None
        if not can_redo:
            raise self._singular(state[0])
        careful = Digits(17, arithmetic.is_complex)
        method, state = bind(self.exact_method, careful), converted(state, entrywise(balls.to_ball))
        result = converted(self._checked(advance, method, careful, state), entrywise(balls.to_float, arithmetic.dtype))
        if not arithmetic.is_finite(result[0]):
            raise Breakdown(Status.DIVERGED, "the step from x = {x} overflows float64", "Start closer to a solution.")
        return result

    def _recorded(self, advance: Advance, method: Any, calculus: Calculus, state: State) -> State:
        record = self.record = Record(state=state)
        record.following = advance(method, Recorder(calculus, record), state)
        return record.following

    def _checked(self, advance: Advance, method: Any, arithmetic: Arithmetic, state: State) -> State:
        attempts: list[_Attempt] = []
        results: list[State] = []

        def compute() -> tuple[Vector, ...]:
            attempts.append(_Attempt(self.model, arithmetic))
            results[:], parts = [advance(method, attempts[-1], state)], []
            converted(results[0], lambda part: parts.append(part if np.ndim(part) == 1 else np.ravel(part)))
            return tuple(parts)

        try:
            settled = iter(arithmetic.accurately(compute))
        except ZeroDivisionError as error:
            if (root := attempts[-1].root_beside(state[0])) is not None:
                return (root, *state[1:])
            raise (_beyond_evaluation() if attempts[-1].was_unresolved() else self._singular(state[0], error)) from None
        finally:
            if arithmetic is self.arithmetic:
                for (part, _), (x, _) in attempts[-1].seen.items():
                    self._note(part, x)
        result: State = converted(
            results[0], lambda part: next(settled) if np.ndim(part) == 1 else next(settled).reshape(np.shape(part))[()]
        )
        if not arithmetic.is_finite(result[0]):
            if (root := attempts[-1].root_beside(state[0])) is not None:
                return (root, *state[1:])
            if not arithmetic.is_exact and (any(map(balls.is_unresolved, result[0])) or attempts[-1].was_unresolved()):
                raise _beyond_evaluation()
            raise self._singular(state[0])
        return result

    def _singular(self, x: Vector, error: ArithmeticError | None = None) -> Breakdown:
        if not isinstance(error, SingularMatrix):
            return Breakdown(Status.SINGULAR, "the method's formula divides by zero at x = {x}", "Start elsewhere.")
        if error.x is not x:
            fault = "divides by zero" if len(x) == 1 else "needs the inverse of a singular matrix"
            return Breakdown(Status.SINGULAR, f"the step from x = {{x}} {fault}", "Start elsewhere.")
        if self.problem.has_objective and error.part == "jacobian":
            fault, remedy = "the Hessian is singular", 'use method="trust_region"'
        else:
            fault = "the derivative is zero" if len(x) == 1 else "the Jacobian is singular"
            remedy = "leave out method= for a safeguarded one"
        return Breakdown(
            Status.SINGULAR, f"{fault} at x = {{x}}, so Newton's step is undefined", f"Start elsewhere, or {remedy}."
        )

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
        if self.model.is_rounded:
            # Balls would cost too much. What rounding swamps is found from the slopes, by the trapezoidal rule.
            return change if abs(change) > _CLEAR_CHANGE * abs(before) else (self(x) + self(y)) @ (y - x) / 2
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
            self.locator.system.count(2 * len(kernel.tape.body.instructions))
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

    def root_beside(self, start: Vector) -> Vector | None:
        """A point within the step at which the residual is zero, so that the rest of the formula is 0/0."""
        is_exact = self.arithmetic.is_exact
        for (part, _), (x, values) in self.seen.items():
            is_zero = all(value == 0 if is_exact else value.is_finite() and value.contains(0) for value in values)
            if part == "residual" and is_zero and x is not start and not self.was_unresolved():
                return self.arithmetic.settle(x)
        return None

    def was_unresolved(self) -> bool:
        """Whether some value was beyond any precision, as the sine of 10^(10⁹) is, and so only seemed to be zero."""

        def is_unresolved(part: str, x: Vector) -> bool:
            kernel, point = self.model.kernel(part), balls.midpoints(x)
            (values,) = balls.accurately(lambda: [kernel.on_balls(point, self.arithmetic.is_complex)], 53)
            return any(map(balls.is_unresolved, values))

        return not self.arithmetic.is_exact and any(is_unresolved(part, x) for (part, _), (x, _) in self.seen.items())
