"""The default method, for someone who only wants the answer.

It is a short list of safeguarded strategies, each tried from the start until one succeeds.
"""

from __future__ import annotations

import functools
import math
from collections.abc import Callable, Iterator, Sequence
from typing import TYPE_CHECKING, TypeAlias

import numpy as np

from symopt.arithmetic import Matrix, Scalar, Vector
from symopt.document import Block
from symopt.methods import bracketing, diagnosis, end_game
from symopt.methods.base import Method
from symopt.methods.newton import Newton
from symopt.methods.status import Breakdown, Status
from symopt.methods.subproblem import CautiousModel, QuadraticModel
from symopt.methods.trust_region import trust_region_steps
from symopt.problems import Problem
from symopt.problems.notation import Notation

if TYPE_CHECKING:
    from symopt.methods.oracle import Oracle

Strategy: TypeAlias = Callable[..., Iterator[Vector]]

_MAX_HALVINGS = 1200
_SEARCH_EXPONENTS = (*(k / 2 for k in range(-12, 41)), *range(21, 64), *range(64, 1000, 16))

_no_root = functools.partial(
    Breakdown,
    Status.STALLED,
    "no step from x = {x} makes the residual smaller, yet it is not zero, so there may be no real solution",
    "Try another start, or a complex one.",
    diagnosis.why_no_descent,
)


class Auto(Method):
    """Trust regions or damped Newton steps, finished in ball arithmetic. The default."""

    name, order, cost = "auto", 2, "f, ∇f, ∇²f; or f, f'"
    title, starts, derivatives = "The default method", (1, 2), (0, 1)
    is_safeguarded = True
    is_rational = False

    def __init__(self, strategies: Sequence[str] = (), **options: object) -> None:
        super().__init__(**options)
        self._strategies = tuple(strategies)

    def suited_to(self, problem: Problem) -> Method:
        is_scalar = len(problem.variables) == 1
        if problem.has_objective and not problem.has_residuals:
            strategies = (
                ["newton_plain"]
                if is_scalar
                else ["newton_plain", "newton_by_size", "newton_by_curvature", "newton_exact"]
            )
        elif problem.has_residuals:
            strategies = ["fit_by_curvature", "fit_by_size", "fit_plain", "newton_by_curvature", "newton_plain"]
        else:
            strategies = ["damped_newton", "sign_search" if is_scalar else "residual_descent", "wandering_newton"]
        return Auto(strategies)

    def in_fractions(self, problem: Problem, starts: int) -> str | None:
        if starts == 2:
            return "brent"
        return "gauss_newton" if problem.has_residuals else "globalized_newton" if problem.has_objective else "newton"

    def is_bracketing(self, starts: int) -> bool:
        return starts == 2

    @property
    def refiner(self) -> Method:
        return Newton()

    def described(self, write: Notation) -> list[Block]:
        first = (
            """The default method starts as a trust-region method: the step lowers a quadratic model of the objective
            within a radius that follows how well the model predicts."""
            if write.problem.has_objective
            else """The default method starts with Newton's direction, which solves $$@J(@xₖ) @dₖ = −@F(@xₖ)$$
            Then $@xₖ₊₁ = @xₖ + αₖ @dₖ$, where $αₖ$ is the first of $1, 1/2, 1/4, …$ for which the next correction, with
            the same derivative, is shorter than $(1 − α/4) ‖@dₖ‖$. From a bracket, Brent's method is used instead."""
        )
        return write.page(
            f"""{first} If that fails, other safeguarded strategies are tried from the same start. For a textbook
            method's derivation, name that method."""
        )

    @property
    def descends(self) -> bool:
        return self._strategies[0] not in ("damped_newton", "wandering_newton")

    def fallbacks(self) -> Sequence[Method]:
        return [Auto([strategy]) for strategy in self._strategies[1:]]

    def first_iterate(self, f: Oracle, *starts: Vector) -> Vector:
        return bracketing.Brent().first_iterate(f, *starts) if len(starts) == 2 else starts[0]

    def iterates(self, f: Oracle, x: Vector, /, *starts: Vector) -> Iterator[Vector]:
        strategy = _STRATEGIES[self._strategies[0]]
        if len(starts) == 2:
            return end_game.finished(
                f,
                x,
                lambda point: bracketing.Brent().iterates(f, x, *starts) if point is x else strategy(f, point),
            )
        return end_game.finished(f, x, functools.partial(strategy, f))


def _trust_region(
    f: Oracle,
    x: Vector,
    derivatives: Callable[[Vector], tuple[Vector, Matrix]],
    units_for: Callable[[Vector, Matrix], Vector] | None,
    change: Callable[[Vector, Vector], Scalar | None] | None = None,
) -> Iterator[Vector]:
    arithmetic = f.arithmetic

    def model_at(point: Vector) -> tuple[QuadraticModel, Vector | None]:
        gradient, hessian = derivatives(point)
        units = None if units_for is None else units_for(point, hessian)
        if units is not None:
            gradient, hessian = (
                arithmetic.settle(gradient * units),
                arithmetic.settle(arithmetic.scaled(hessian, units)),
            )
        return CautiousModel(arithmetic, gradient, hessian), units

    return trust_region_steps(f, x, model_at, change or f.change)


def _units_by_curvature(f: Oracle) -> Callable[[Vector, Matrix], Vector]:
    """Moré's scaling: each variable by the greatest curvature seen along it."""
    arithmetic, greatest = f.arithmetic, [f.arithmetic.number(0)] * f.model.size

    def units(x: Vector, hessian: Matrix) -> Vector:
        greatest[:] = map(max, greatest, map(abs, hessian.diagonal().tolist()))
        fill = max(greatest) if max(greatest) > 0 else arithmetic.number(1)
        return arithmetic.settle(arithmetic.vector([1 / arithmetic.sqrt(c if c > 0 else fill) for c in greatest]))

    return units


def _units_by_size(f: Oracle, start: Vector) -> Callable[[Vector, Matrix], Vector]:
    """Each variable by its own size, so that steps are relative; the start's size keeps zero from being a trap."""
    floor = [abs(entry) / 4 if abs(entry) > 0 else f.arithmetic.number(1) for entry in start.tolist()]
    return lambda x, hessian: f.arithmetic.settle(f.arithmetic.vector(list(map(max, floor, map(abs, x.tolist())))))


def _gauss_newton(
    f: Oracle, linearized: Callable[[Vector], tuple[Vector, Matrix]]
) -> Callable[[Vector], tuple[Vector, Matrix]]:
    def derivatives(x: Vector) -> tuple[Vector, Matrix]:
        residuals, jacobian = linearized(x)
        gradient, hessian = 2 * (jacobian.T @ residuals), 2 * (jacobian.T @ jacobian)
        if not f.arithmetic.is_finite(hessian):
            raise Breakdown(Status.DIVERGED, "the derivatives are too large to evaluate near x = {x}")
        return f.arithmetic.settle(gradient), f.arithmetic.settle(hessian)

    return derivatives


def _newton_plain(f: Oracle, x: Vector) -> Iterator[Vector]:
    return _trust_region(f, x, f.linearized, None)


def _newton_by_curvature(f: Oracle, x: Vector) -> Iterator[Vector]:
    return _trust_region(f, x, f.linearized, _units_by_curvature(f))


def _newton_by_size(f: Oracle, x: Vector) -> Iterator[Vector]:
    return _trust_region(f, x, f.linearized, _units_by_size(f, x))


def _newton_exact(f: Oracle, x: Vector) -> Iterator[Vector]:
    return trust_region_steps(f, x, lambda y: (QuadraticModel(f.arithmetic, *f.linearized(y)), None), f.change)


def _fit_plain(f: Oracle, x: Vector) -> Iterator[Vector]:
    return _trust_region(f, x, _gauss_newton(f, f.residuals), None)


def _fit_by_curvature(f: Oracle, x: Vector) -> Iterator[Vector]:
    return _trust_region(f, x, _gauss_newton(f, f.residuals), _units_by_curvature(f))


def _fit_by_size(f: Oracle, x: Vector) -> Iterator[Vector]:
    return _trust_region(f, x, _gauss_newton(f, f.residuals), _units_by_size(f, x))


def _damped_newton(f: Oracle, x: Vector) -> Iterator[Vector]:
    """Newton's step, halved until the next correction with the same Jacobian is shorter.

    That is Deuflhard's test, which unlike one on ‖f‖ does not depend on the scale of any equation.
    """
    arithmetic = f.arithmetic
    while True:
        jacobian = f.jacobian(x)
        try:
            step = arithmetic.settle(-f.solve(jacobian, f(x)))
        except ZeroDivisionError:
            raise _no_root() from None
        length, direction = arithmetic.magnitude(step), step
        for halvings in range(_MAX_HALVINGS):
            if f.is_negligible(step, x):
                raise _no_root()
            y = arithmetic.settle(x + step)
            try:
                if arithmetic.magnitude(f.solve(jacobian, f(y))) < length + math.log2(1 - 0.5**halvings / 4):
                    break
            except ArithmeticError:
                pass
            step = step / 2
        else:
            raise _no_root()
        if f.is_recording:
            trials = [arithmetic.power_of_two(-count) for count in range(halvings + 1)]
            f.note(direction=direction, step_length=trials[-1], trials=trials)
        yield (x := y)


def _residual_descent(f: Oracle, x: Vector) -> Iterator[Vector]:
    """A trust region on ‖f‖², with each equation in units of its gradient at the start."""
    arithmetic = f.arithmetic
    if arithmetic.is_complex:
        raise _no_root()
    jacobian = f.jacobian(x)
    sizes = (abs(jacobian) @ arithmetic.vector([arithmetic.number(1)] * len(x)) + abs(f(x))).tolist()
    weights = arithmetic.settle(arithmetic.vector([1 / size if size > 0 else arithmetic.number(1) for size in sizes]))
    rows = arithmetic.diagonal(weights, like=jacobian)

    def change(before: Vector, after: Vector) -> Scalar | None:
        try:
            return ((f(after) - f(before)) * weights) @ ((f(after) + f(before)) * weights)
        except ArithmeticError:
            return None

    try:
        yield from _trust_region(f, x, _gauss_newton(f, lambda y: (f(y) * weights, rows @ f.jacobian(y))), None, change)
    except Breakdown:
        raise _no_root() from None


def _sign_search(f: Oracle, x: Vector) -> Iterator[Vector]:
    """Brent's method on the nearest sign change that is not a pole, looked for at growing distances on both sides."""
    arithmetic = f.arithmetic
    if arithmetic.is_complex:
        raise _no_root()
    unit = max(0.0, arithmetic.magnitude(x))
    inner = dict.fromkeys((1, -1), x)
    for exponent in _SEARCH_EXPONENTS:
        for side in inner:
            y = arithmetic.settle(
                x + arithmetic.power_of_two(unit + math.floor(exponent)) * (side * (2 + (exponent % 1 > 0))) / 2
            )
            try:
                sign = bracketing.sign(f(y)[0])
                if sign and sign != bracketing.sign(f(inner[side])[0]):
                    points = _without_breakdown(bracketing.brent_iterates(f, inner[side], y))
                    if points and f.locator.limit_near(points[-1]):
                        yield from (y, *points)
                        return
            except ArithmeticError:
                continue
            if sign:
                inner[side] = y
    raise _no_root()


def _without_breakdown(iterates: Iterator[Vector]) -> list[Vector]:
    points = []
    try:
        for _, point in zip(range(_MAX_HALVINGS), iterates, strict=False):
            points.append(point)
    except Breakdown:
        pass
    return points


def _wandering_newton(f: Oracle, x: Vector) -> Iterator[Vector]:
    """Full Newton steps from a point a little aside: they can climb out of a hollow of ‖f‖ that holds no root."""
    arithmetic = f.arithmetic
    offsets = np.random.default_rng(0).integers(32, 128, len(x)).tolist()
    aside = arithmetic.vector([arithmetic.number(offset, 1024) for offset in offsets])
    step = aside * arithmetic.power_of_two(max(0.0, arithmetic.magnitude(x)))
    for _ in range(200):
        while not f.is_defined(y := arithmetic.settle(x + step)):
            if f.is_negligible(step := step / 2, x):
                raise _no_root()
        yield (x := y)
        try:
            step = arithmetic.settle(-f.solve(f.jacobian(x), f(x)))
        except ZeroDivisionError:
            break
    raise _no_root()


_STRATEGIES: dict[str, Strategy] = {
    "newton_plain": _newton_plain,
    "newton_by_size": _newton_by_size,
    "newton_by_curvature": _newton_by_curvature,
    "newton_exact": _newton_exact,
    "fit_plain": _fit_plain,
    "fit_by_size": _fit_by_size,
    "fit_by_curvature": _fit_by_curvature,
    "damped_newton": _damped_newton,
    "residual_descent": _residual_descent,
    "sign_search": _sign_search,
    "wandering_newton": _wandering_newton,
}
"""By name, which is how a stored run holds them."""
