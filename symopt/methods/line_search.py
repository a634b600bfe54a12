"""Step lengths along a direction. Throughout, φ(α) is the merit at x + αd."""

from __future__ import annotations

import functools
import math
from abc import ABC, abstractmethod
from typing import TYPE_CHECKING, Any, ClassVar

from symopt.arithmetic import Scalar, Vector
from symopt.methods import diagnosis
from symopt.methods.bracketing import brent
from symopt.methods.calculus import Calculus, Operand
from symopt.methods.record import STEP_LENGTH, Found, Trial
from symopt.methods.status import Breakdown, Status

if TYPE_CHECKING:
    from symopt.methods.descent import Descent
    from symopt.methods.oracle import Oracle

_MAX_DOUBLINGS = 400
"""A search that is still going downhill at 10¹²⁰ times its first length gives up."""
_CAUTION = 16
"""An exact search starts at a sixteenth of the point's size, so that it meets the nearest minimum first."""

no_descent = functools.partial(
    Breakdown,
    Status.STALLED,
    "no step was found from x = {x} that lowers {merit}, nor a stationary point there",
    "Try another start or method, or more digits.",
    diagnosis.why_no_descent,
)
_uphill = functools.partial(
    Breakdown,
    Status.STALLED,
    "the direction at x = {x} does not lead {way}, so a line search has no step to find",
    "Start elsewhere, or leave out method= for a safeguarded one.",
)


class Line:
    """The merit along a ray, and the lengths tried on it. `share` is Armijo's constant, if that is needed."""

    def __init__(self, f: Oracle, x: Vector, direction: Vector, share: Scalar | None) -> None:
        self.f, self.x, self.direction, self._share = f, x, direction, share
        self.first_slope = f.slope(x, direction)
        self.trials: list[Trial] = []

    def at(self, length: Scalar) -> Vector:
        return self.f.arithmetic.settle(self.x + self.direction * length)

    def slope(self, point: Vector) -> Scalar | None:
        try:
            return self.f.slope(point, self.direction)
        except ArithmeticError:
            return None

    def is_negligible(self, length: Scalar) -> bool:
        return self.f.is_negligible(self.direction * length, self.x)

    def can_try(self, length: Scalar, low: Scalar, high: Scalar | None) -> bool:
        """Whether a length is still distinct from the ends of its bracket."""
        is_inside = high is None or low < length < high or high < length < low
        return bool(is_inside) and not self.is_negligible(length - low)

    def decreases_enough(self, length: Scalar, change: Scalar | None) -> bool:
        return change is not None and self.f.at_most(change, self._share * length * self.first_slope)

    def tried(self, length: Scalar, change: Scalar | None, slope: Scalar | None, outcome: str) -> None:
        if self.f.is_recording:
            here = self.f.value(self.x)
            bound = None if self._share is None else here + self._share * length * self.first_slope
            value, outcome = (None, "outside the domain") if change is None else (here + change, outcome)
            self.trials.append(Trial(length, value, bound, slope, outcome))

    def unit_length(self) -> Scalar:
        """A first trial that does not depend on the scale of f: the power of two that moves x by about its size."""
        arithmetic = self.f.arithmetic
        size = max(0.0, arithmetic.magnitude(self.x))
        return arithmetic.power_of_two(math.floor(size - arithmetic.magnitude(self.direction)))

    def without_end(self) -> Breakdown:
        return diagnosis.falling(self.f, self.x, self.direction * self.unit_length())


class LineSearch:
    constants: ClassVar[tuple[str, ...]] = ()
    """The method's options that the search reads."""
    is_exact: ClassVar[bool] = False
    is_rational: ClassVar[bool] = True
    rule = ""
    """For `Notation.page`, with `#1` for the first length."""


class Closed(LineSearch, ABC):
    """A length that is a formula."""

    @abstractmethod
    def length(self, f: Calculus, x: Operand, direction: Operand, first: Operand | None) -> Operand: ...


class Searching(LineSearch, ABC):
    @abstractmethod
    def run(self, line: Line, method: Descent, length: Scalar) -> tuple[Scalar, Vector]:
        """The length found from a first trial, and the point there."""

    def guess(self, line: Line, last: Scalar | None) -> Scalar:
        """A first trial for a direction that has no natural length."""
        return line.unit_length()


class _Fixed(Closed):
    def length(self, f: Calculus, x: Operand, direction: Operand, first: Any) -> Operand:
        f.note(step_length=first)
        return first


class _Parabola(Closed):
    is_exact = True
    rule = "The objective is quadratic, so along a line it is a parabola, and the step goes to its lowest point."

    def length(self, f: Calculus, x: Operand, direction: Operand, first: Operand | None) -> Operand:
        slope = f.dot(f.gradient(x), direction)
        return f.let(STEP_LENGTH, -(slope / f.dot(direction, f.times(f.hessian(x), direction))))


class _Backtracking(Searching):
    constants = ("shrink", "sufficient_decrease")
    rule = """The length $αₖ$ is the first of $#1, #1 τ, #1 τ², …$ that meets Armijo's condition
        $$φ(α) ≤ φ(0) + c₁ α φ'(0)$$"""

    def guess(self, line: Line, last: Scalar | None) -> Scalar:
        return line.unit_length() if last is None else 2 * last

    def run(self, line: Line, method: Descent, length: Scalar) -> tuple[Scalar, Vector]:
        while not line.is_negligible(length):
            change = line.f.change(line.x, point := line.at(length))
            is_enough = line.decreases_enough(length, change)
            line.tried(length, change, None, "holds" if is_enough else "fails")
            if is_enough:
                return length, point
            length = line.f.arithmetic.settle(length * method.shrink)
        raise no_descent()


class _Wolfe(Searching):
    constants = ("shrink", "sufficient_decrease", "curvature")

    def __init__(self, *, is_strong: bool) -> None:
        self.is_strong = is_strong
        curvature = "|φ'(α)| ≤ c₂ |φ'(0)|" if is_strong else "φ'(α) ≥ c₂ φ'(0)"
        self.rule = f"""The length $αₖ$ meets the {"strong " * is_strong}Wolfe conditions
            $$φ(α) ≤ φ(0) + c₁ α φ'(0)$$ $${curvature}$$
            The search starts at $#1$, doubles a length that is too short, and cuts a bracket at the share $τ$."""

    def run(self, line: Line, method: Descent, length: Scalar) -> tuple[Scalar, Vector]:
        f = line.f
        low = low_change = f.arithmetic.number(0)
        high: Scalar | None = None
        best, doublings = None, 0
        while line.can_try(length, low, high):
            change = f.change(line.x, point := line.at(length))
            is_enough = line.decreases_enough(length, change)
            is_lowest = change is not None and is_enough and (change < low_change or not self.is_strong)
            slope = line.slope(point) if is_lowest else None
            if change is None or slope is None:
                fault = "no derivative" if is_lowest else "no lower than before" if is_enough else "too little decrease"
                line.tried(length, change, None, fault)
                high = length
            elif f.at_most(abs(slope) if self.is_strong else -slope, -method.curvature * line.first_slope):
                line.tried(length, change, slope, "both hold")
                return length, point
            else:
                line.tried(length, change, slope, "too steep")
                if (slope > 0) == (high is None or high > low):
                    high = low
                low, low_change, best = length, change, point
            doublings += high is None
            if doublings > _MAX_DOUBLINGS:
                raise line.without_end()
            length = f.arithmetic.settle(2 * length if high is None else low + method.shrink * (high - low))
        if best is None:
            raise no_descent()
        return low, best


class _Exact(Searching):
    """A local minimum along the ray, where the slope changes sign."""

    is_exact, is_rational = True, False
    rule = "The length $αₖ$ minimizes $φ$, so it solves $φ'(α) = 0$."

    def guess(self, line: Line, last: Scalar | None) -> Scalar:
        return last if last is not None and last > 0 else line.unit_length() / _CAUTION

    def run(self, line: Line, method: Descent, length: Scalar) -> tuple[Scalar, Vector]:
        f = line.f
        low, best, doublings = f.arithmetic.number(0), line.x, 0
        high: Scalar | None = None
        while line.can_try(length, low, high):
            change = f.change(best, point := line.at(length))
            slope = None if change is None else line.slope(point)
            if slope is not None and not slope < 0:
                # The bracket may hold several stationary points, and the one found must lie downhill.
                high = self._stationary(line, low, length)
                change = f.change(line.x, point := line.at(high))
                if change is not None and change < 0:
                    line.tried(high, change, None, "lowest")
                    return high, point
            elif change is None or slope is None or not change < 0:
                high = length
            else:
                low, best, doublings = length, point, doublings + 1
                if doublings > _MAX_DOUBLINGS:
                    raise line.without_end()
            length = f.arithmetic.settle(2 * length if high is None else (low + high) / 2)
        if best is line.x:
            raise no_descent()
        line.tried(low, f.change(line.x, best) if f.is_recording else None, None, "lowest found")
        return low, best

    def _stationary(self, line: Line, low: Scalar, high: Scalar) -> Scalar:
        found = low
        for trial in brent(lambda t: line.f.slope(line.at(t), line.direction), low, high, line.f.arithmetic):
            previous, found = found, trial
            if line.is_negligible(found - previous):
                break
        return found


def searched(f: Oracle, method: Descent, x: Vector, direction: Vector, first: Operand | None) -> tuple[Found, Vector]:
    """`Calculus.search` on numbers."""
    search, zero = method.search, f.arithmetic.number(0)
    assert isinstance(search, Searching)
    line = Line(f, x, direction, None if search.is_exact else method.sufficient_decrease)
    try:
        if not line.first_slope < 0:
            raise _uphill() if f.arithmetic.magnitude(direction) > -math.inf else no_descent()
        trial = search.guess(line, f.kept.get("length")) if first is None else zero + first
        length, point = search.run(line, method, trial)
        f.kept["length"] = length
    except Breakdown as breakdown:
        if not method.may_pause or breakdown.status is not Status.STALLED:
            raise
        length, point = zero, x
    return Found(length, f.value(x) if f.is_recording else None, line.first_slope, line.trials), point


FIXED, PARABOLA = _Fixed(), _Parabola()
SEARCHES: dict[str, Searching] = {
    "exact": _Exact(),
    "armijo": _Backtracking(),
    "wolfe": _Wolfe(is_strong=False),
    "strong_wolfe": _Wolfe(is_strong=True),
}
