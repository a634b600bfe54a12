"""Steps that minimize a quadratic model: within a radius, with a cubic penalty, or with damping."""

from __future__ import annotations

import math
from collections.abc import Callable, Iterator, Mapping
from typing import TYPE_CHECKING, Any, ClassVar, NamedTuple

import sympy as sp

from symopt.arithmetic import Scalar, Vector
from symopt.document import Block, Term
from symopt.methods.base import MINIMIZING, Method
from symopt.methods.line_search import no_descent
from symopt.methods.options import POSITIVE, Option, flag
from symopt.methods.subproblem import DoglegModel, QuadraticModel
from symopt.problems import Task
from symopt.problems.notation import Notation

if TYPE_CHECKING:
    from symopt.methods.oracle import Oracle

_LEAST_RATIO = 10_000
"""A step is accepted if it gains more than a ten-thousandth of what the model promised."""
_SMALLEST_RADIUS = 200
"""On the way to a kink at zero no step is ever negligible, so the radius may fall by twice the bits and these more."""

_MODEL = """Near the iterate, $f(@xₖ + @d)$ is replaced by the quadratic model
    $$m(@d) = f(@xₖ) + ∇f(@xₖ)ᵀ @d + ½ @dᵀ ∇²f(@xₖ) @d$$"""
_RATIO = """The actual decrease is compared with the predicted one: $$ρₖ = {f(@xₖ) − f(@xₖ + @dₖ)}/{m(0) − m(@dₖ)}$$"""
_RADIUS = """If $ρₖ ≤ 1/4$, the radius becomes $‖@dₖ‖/4$. If $ρₖ > 3/4$ and the step reached the boundary, the radius is
    doubled. The point $@xₖ₊₁ = @xₖ + @dₖ$ is accepted if $ρₖ > 0.0001$; otherwise the step is tried again."""


class Attempt(NamedTuple):
    """A step that was tried, with the radius, weight or damping that it came from."""

    setting: Any
    step: Any
    predicted: Any
    value: Any
    ratio: Any
    points: dict[str, Any]
    """What else the step was made from."""


def _attempted(
    f: Oracle, key: str, setting: Scalar, step: Vector, promised: Scalar, change: Scalar | None, **points: Vector | str
) -> None:
    attempts = [*f.record.details.get("_attempts", ())]
    ratio = None if change is None or not promised < 0 else change / promised
    value = None if change is None else f.record.details.get("_value", 0) + change
    attempts.append(Attempt(setting, step, -promised, value, ratio, points))
    f.note(**{key: setting}, direction=step, ratio=ratio, trials=[a.setting for a in attempts], _attempts=attempts)


class _ModelBased(Method):
    tasks = MINIMIZING
    derivatives: ClassVar[tuple[int, ...]] = (0, 1)
    order: float | None = 2
    cost = "∇f, ∇²f; f a trial"
    setting: ClassVar[str]
    """The letter of what controls the step's length."""

    def worked(self, write: Notation, details: Mapping[str, Any]) -> list[Block]:
        blocks: list[Block] = []
        attempts = details.get("_attempts", ())
        for position, attempt in enumerate(attempts):
            opening = "The step is rejected. " * bool(position)
            blocks += write.page(f"{opening}With $#1$,", write.stated(self.setting, attempt.setting))
            blocks += [write.equation(name, value) for name, value in attempt.points.items() if name[0] == "@"]
            blocks += write.page(attempt.points.get("why", ""))
            blocks.append(write.equation("@dₖ", attempt.step))
            if attempt.value is None:
                blocks += write.page("This step leaves the domain.")
            elif attempt.ratio is not None:
                ratio = (Term.of(details["_value"]) - attempt.value) / attempt.predicted
                blocks.append(write.equation("ρₖ", "{f(@xₖ) − f(@xₖ + @dₖ)}/{m(0) − m(@dₖ)}", ratio, attempt.ratio))
        if "_next" in details:
            following = write.stated(self.setting.replace("ₖ", "ₖ₊₁"), details["_next"])
            blocks += write.page("The step is accepted, and $#1$.", following)
        return blocks


class CubicNewton(_ModelBased):
    """Nesterov and Polyak's cubic regularization, with `M` fixed; without one, or if `adaptive`, it changes."""

    name, title, setting = "cubic_newton", "Cubic-regularized Newton", "Mₖ"
    is_rational, can_cycle = False, True
    M = Option(POSITIVE)
    adaptive = Option(flag, False)

    @property
    def _adapts(self) -> bool:
        return self.adaptive or self.M is None

    def iterates(self, f: Oracle, x: Vector, /, *starts: Vector) -> Iterator[Vector]:
        arithmetic, weight = f.arithmetic, self.M
        if weight is None:
            reach = max(0.0, arithmetic.magnitude(x))
            scale = max(
                arithmetic.magnitude(f.gradient(x)) - 2 * reach, arithmetic.magnitude(f.evaluate("jacobian", x)) - reach
            )
            weight = arithmetic.power_of_two(scale if scale > -math.inf else 0)
        while True:
            model = QuadraticModel(arithmetic, *f.linearized(x))
            f.note_value(x)
            while True:
                y = arithmetic.settle(x + (step := model.regularized(weight)))
                change = f.change(x, y) if self._adapts or f.is_recording else None
                promised = model(step) + weight * arithmetic.norm(step) ** 3 / 6
                if f.is_recording:
                    _attempted(f, "M", weight, step, promised, change)
                if not self._adapts or (change is not None and change <= promised):
                    break
                if f.is_negligible(step, x):
                    raise no_descent()
                weight = 2 * weight
            if self._adapts:
                f.note(_next=(weight := weight / 2))
            yield (x := y)

    def described(self, write: Notation) -> list[Block]:
        adapting = f"{_RATIO} The weight is doubled until $ρₖ ≥ 1$, and halved after each step."
        return write.page(
            f"""Near the iterate, $f(@xₖ + @d)$ is replaced by its quadratic model with a cubic penalty,
            $$m(@d) = f(@xₖ) + ∇f(@xₖ)ᵀ @d + ½ @dᵀ ∇²f(@xₖ) @d + ⅙ M ‖@d‖³$$
            The step $@dₖ$ is a global minimizer, and $@xₖ₊₁ = @xₖ + @dₖ$. It solves
            $$(∇²f(@xₖ) + λ I) @d = −∇f(@xₖ)$$ where $λ = ½ M ‖@d‖$ and the matrix is positive semidefinite.
            {adapting * self._adapts}"""
        )


class TrustRegion(_ModelBased):
    """The exact minimum of the quadratic model within a `radius` that follows how well the model predicts."""

    name, title, setting, is_rational = "trust_region", "The trust-region method", "Δₖ", False
    letters: ClassVar[Mapping[str, str]] = {"radius": "Delta_0"}
    rule = f"""{_MODEL} The step $@dₖ$ minimizes the model subject to $‖@d‖ ≤ Δₖ$, so that
        $$(∇²f(@xₖ) + λ I) @d = −∇f(@xₖ)$$ where $λ ≥ 0$, $λ (Δₖ − ‖@d‖) = 0$ and the matrix is positive semidefinite.
        {_RATIO} {_RADIUS}"""
    model: ClassVar[type[QuadraticModel]] = QuadraticModel
    radius = Option(POSITIVE, sp.S.One)

    def iterates(self, f: Oracle, x: Vector, /, *starts: Vector) -> Iterator[Vector]:
        return trust_region_steps(
            f, x, lambda point: (self.model(f.arithmetic, *f.linearized(point)), None), f.change, self.radius
        )


class Dogleg(TrustRegion):
    """Powell's trust-region step, along the path from the iterate through Cauchy's point to Newton's."""

    name, title, model = "dogleg", "The dogleg method", DoglegModel
    rule = f"""{_MODEL} With $@g = ∇f(@xₖ)$ and $B = ∇²f(@xₖ)$, its minimum against the gradient and Newton's step are
        $$@c = −{{@gᵀ @g}}/{{@gᵀ B @g}} @g$$ $$@n = −B⁻¹ @g$$
        The step $@dₖ$ follows the path from $0$ through $@c$ to $@n$, as far as the radius $Δₖ$ allows. Where $B$ is
        not positive definite, it goes only against the gradient. {_RATIO} {_RADIUS}"""


def trust_region_steps(
    f: Oracle,
    x: Vector,
    model_at: Callable[[Vector], tuple[QuadraticModel, Vector | None]],
    change_between: Callable[[Vector, Vector], Scalar | None],
    radius: Scalar | None = None,
) -> Iterator[Vector]:
    """The accepted points. `model_at` gives a model, and the units in which it measures each variable if not 1."""
    arithmetic, first = f.arithmetic, None
    while True:
        model, units = model_at(x)
        if radius is None:
            radius = _first_radius(f, x, units)
        if first is None:
            first = arithmetic.log2(radius)
        f.note_value(x)
        while True:
            scaled, promised, is_on_boundary = model.within(radius)
            step = scaled if units is None else scaled * units
            if not promised < 0 or f.is_negligible(step, x):
                raise no_descent()
            y = arithmetic.settle(x + step)
            change = change_between(x, y)
            if f.is_recording:
                _attempted(f, "radius", radius, step, promised, change, **model.points)
            if change is None or not 4 * change < promised:
                radius = arithmetic.settle(arithmetic.norm(scaled) / 4)
                if arithmetic.log2(radius) < first - 2 * arithmetic.bits - _SMALLEST_RADIUS:
                    raise no_descent()
            elif is_on_boundary and 4 * change < 3 * promised:
                radius = 2 * radius
            if change is not None and _LEAST_RATIO * change < promised:
                break
        f.note(_next=radius)
        yield (x := y)


def _first_radius(f: Oracle, x: Vector, units: Vector | None) -> Scalar:
    arithmetic = f.arithmetic
    if units is None:
        return arithmetic.power_of_two(max(0.0, arithmetic.magnitude(x)))
    size = arithmetic.magnitude(x / units)
    return arithmetic.power_of_two(size if size > -math.inf else arithmetic.magnitude(1 / units))


class LevenbergMarquardt(_ModelBased):
    """Gauss–Newton with JᵀJ + λ·diag(JᵀJ), where λ starts at `damping` and follows how well the model predicts."""

    name, order, cost = "levenberg_marquardt", 1, "J; r a trial"
    title, setting = "The Levenberg–Marquardt method", "λₖ"
    tasks, derivatives = frozenset({Task.LEAST_SQUARES}), ()
    letters: ClassVar[Mapping[str, str]] = {"damping": "lambda_0"}
    rule = f"""With $@r$ and $J$ taken at $@xₖ$, the model is $m(@d) = ‖@r + J @d‖²$, and the step solves the damped
        normal equations $$(Jᵀ J + λₖ D) @dₖ = −Jᵀ @r$$ The diagonal matrix $D$ holds the largest values seen so far on
        the diagonal of $Jᵀ J$. {_RATIO} The damping is multiplied by 4 until $@xₖ₊₁ = @xₖ + @dₖ$ lowers the objective.
        It is then divided by 8 if $ρₖ > 3/4$, and doubled if $ρₖ < 1/4$."""
    damping = Option(POSITIVE, sp.Rational(1, 1000))

    def iterates(self, f: Oracle, x: Vector, /, *starts: Vector) -> Iterator[Vector]:
        arithmetic, damping = f.arithmetic, self.damping
        scale = [arithmetic.number(0)] * len(x)
        while True:
            residuals, jacobian = f.residuals(x)
            model = QuadraticModel(arithmetic, jacobian.T @ residuals, jacobian.T @ jacobian)
            f.note_value(x)
            scale = list(map(max, scale, model.hessian.diagonal()))
            weights = arithmetic.diagonal(
                arithmetic.vector([s if s > 0 else arithmetic.number(1) for s in scale]), like=model.hessian
            )
            while True:
                step = arithmetic.solve_definite(
                    arithmetic.settle(model.hessian + weights * damping), arithmetic.settle(-model.gradient)
                )
                if step is not None:
                    if f.is_negligible(step, x):
                        raise no_descent()
                    # The objective is the whole sum of squares, twice the model.
                    change, promised = f.change(x, y := arithmetic.settle(x + step)), 2 * model(step)
                    if f.is_recording:
                        _attempted(f, "damping", damping, step, promised, change)
                    if change is not None and change < 0:
                        break
                elif not arithmetic.is_finite(weights * damping):
                    raise no_descent()
                damping = damping * 4
            if 4 * change < 3 * promised and arithmetic.log2(damping) > -4 * arithmetic.bits:
                damping = damping / 8
            elif 4 * change > promised:
                damping = damping * 2
            f.note(_next=damping)
            yield (x := y)
