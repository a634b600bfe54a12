"""The problem on numbers, as methods see it."""

from __future__ import annotations

import functools
import math
from collections import defaultdict
from collections.abc import Callable, Sequence
from typing import Any

import numpy as np
import sympy as sp

from symopt.arithmetic import Arithmetic, Digits, Float64, Matrix, Scalar, Vector, balls
from symopt.compiler import constants
from symopt.compiler.kernel import Kernel
from symopt.compiler.model import Model
from symopt.methods import line_search
from symopt.methods.accurate_step import State, accurate_step
from symopt.methods.base import Formula, Method
from symopt.methods.calculus import Calculus, Operand, Recorder
from symopt.methods.descent import Descent
from symopt.methods.evaluator import Evaluator
from symopt.methods.options import require_number
from symopt.methods.record import Found, Record, Test, converted, entrywise
from symopt.methods.status import Breakdown, Status
from symopt.verification.constrained import locator_for
from symopt.verification.system import DENSE_LIMIT

Advance = Callable[[Any, Calculus, State], State]

_REMEMBERED = 12
"""Evaluations that are kept, which is enough for any built-in step to repeat none."""
_CLEAR_CHANGE = 2.0**-32
"""A sum over many rows in float64 is trusted to this share of itself."""
_GIANT_STEP = 20
"""A float64 step 2²⁰ times the size of the iterate may come of a derivative that is all rounding error."""
_CLEAR_OF_NOISE = 6
"""A change this many bits above the rounding error has its sign and its first digit."""
_UNDERFLOW_BITS = 1100
"""Where the point gives no scale, a step counts down to about the smallest float."""
_SMALLEST_ENTRY = 160
"""In float64 a step that only moves a small entry still counts, until it is this many bits below the point."""
_GUARD_BITS = 24


def bind(method: Method, arithmetic: Arithmetic) -> Method:
    """The method with its options as numbers of the arithmetic."""

    def convert(name: str, value: sp.Basic) -> Matrix | Scalar:
        require_number(method.name, name, value)
        if isinstance(value, sp.MatrixBase):
            return constants.convert_point(list(value), arithmetic, name).reshape(value.shape)
        return constants.convert(value, arithmetic, name)

    return method.mapped(convert)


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
        self.evaluations: dict[str, int] = defaultdict(int)
        self._domain = model.domain
        self._vouched: Vector | None = None
        self.exact_method = method
        self._recent: dict[tuple[str, int], tuple[Vector, Vector | None]] = {}
        self._noise: float | None = None
        self._precise: dict[int, tuple[Vector, balls.Ball]] = {}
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
            self.evaluations[part] += 1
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

    def let(self, name: str, value: Vector) -> Vector:
        return self.arithmetic.settle(value)

    def note(self, **details: object) -> None:
        if self.is_recording:
            self.record.details |= details

    def note_value(self, x: Vector) -> None:
        if self.is_recording:
            self.note(_value=self.value(x))

    def holds(self, test: Test, *operands: Operand) -> bool:
        return bool(test.check(self, *operands))

    def at_most(self, a: Scalar, b: Scalar) -> bool:
        """At N digits, numbers that agree to all of them are equal, as they would be in fractions."""
        arithmetic = self.arithmetic
        return bool(a <= b or (arithmetic.digits and arithmetic.log2(a - b) <= arithmetic.log2(b) - arithmetic.bits))

    def slope(self, x: Vector, direction: Vector) -> Scalar:
        """The derivative of the merit along a direction."""
        if self.problem.has_objective:
            return self.arithmetic.settle(self(x).dot(direction))
        return self.arithmetic.settle(2 * self(x).dot(self.jacobian(x) @ direction))

    def search(self, method: Descent, x: Vector, direction: Vector, first: Operand | None) -> tuple[Found, Vector]:
        return line_search.searched(self, method, x, direction, first)

    def first_state(self, starts: Sequence[Vector]) -> State:
        assert isinstance(self.method, Formula)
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
                raise self.singular(state[0], error) from None
            return converted(result, arithmetic.settle) if arithmetic.digits else result
        if not isinstance(arithmetic, Float64):
            return accurate_step(self.model, arithmetic, lambda f: advance(self.method, f, state), state, self._note)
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
                raise error if isinstance(error, Breakdown) else self.singular(state[0], error) from None
        if not can_redo:
            raise self.singular(state[0])
        careful = Digits(17, arithmetic.is_complex)
        method, state = bind(self.exact_method, careful), converted(state, entrywise(balls.to_ball))
        result = accurate_step(self.model, careful, lambda f: advance(method, f, state), state)
        result = converted(result, entrywise(balls.to_float, arithmetic.dtype))
        if not arithmetic.is_finite(result[0]):
            raise Breakdown(Status.DIVERGED, "the step from x = {x} overflows float64", "Start closer to a solution.")
        return result

    def _recorded(self, advance: Advance, method: Method, calculus: Calculus, state: State) -> State:
        record = self.record = Record(state=state)
        record.following = advance(method, Recorder(calculus, record), state)
        return record.following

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
        noise = math.inf if self._noise is None else max(self._noise, arithmetic.log2(before) - arithmetic.bits)
        return change if arithmetic.log2(change) > noise + _CLEAR_OF_NOISE else self._precise_change(x, y)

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
            return not length > -arithmetic.bits - _UNDERFLOW_BITS
        if isinstance(arithmetic, Float64):
            is_short = not length > size - arithmetic.bits - 1
            return is_short and bool(np.array_equal(x + step, x) or not length > size - _SMALLEST_ENTRY)
        return not length > size - arithmetic.bits - _GUARD_BITS
