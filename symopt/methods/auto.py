"""The default method, for someone who only wants the answer.

It is a short list of safeguarded strategies, each tried from the start until one succeeds.
"""

from __future__ import annotations

import functools
from collections.abc import Callable, Iterator, Sequence
from typing import TYPE_CHECKING

from symopt.arithmetic import Vector
from symopt.compiler.model import Model
from symopt.document import Block
from symopt.methods import bracketing, end_game, plateaus, poles, root_strategies, scalings, smoothing
from symopt.methods.base import Method
from symopt.methods.newton import Newton
from symopt.problems import Problem
from symopt.problems.notation import Notation

if TYPE_CHECKING:
    from symopt.methods.oracle import Oracle

_STRATEGIES: dict[str, Callable[[Oracle, Vector], Iterator[Vector]]] = {
    **scalings.DESCENTS,
    "damped_newton": root_strategies.damped_newton,
    "residual_descent": root_strategies.residual_descent,
    "sign_search": root_strategies.sign_search,
    "wandering_newton": root_strategies.wandering_newton,
    "restarts": root_strategies.restarts,
}
"""By name, which is how a stored run holds them."""
_CONFINED = "confined "
"""Before a strategy's name: it keeps to the start's side of every pole."""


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
            strategies = ["newton_plain"] + ["newton_by_size", "newton_by_curvature", "newton_exact"] * (not is_scalar)
        elif problem.has_residuals:
            strategies = ["fit_by_curvature", "fit_by_size", "fit_plain", "newton_by_curvature", "newton_plain"]
        else:
            strategies = ["damped_newton", "sign_search" if is_scalar else "residual_descent", "wandering_newton"]
            strategies += ["restarts"] * (not is_scalar)
        if not problem.statement.symbols and poles.sides(Model.of(problem)):
            # A solution across a pole is still better than none.
            confined = strategies[: 1 if problem.has_objective else 2]
            free = (strategies[1:] or strategies) if problem.has_objective else strategies
            strategies = [*(_CONFINED + strategy for strategy in confined), *free]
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
    def _strategy(self) -> str:
        return self._strategies[0].removeprefix(_CONFINED)

    @property
    def is_fallback(self) -> bool:
        return len(self._strategies) == 1

    @property
    def descends(self) -> bool:
        return self._strategy not in ("damped_newton", "wandering_newton")

    def fallbacks(self) -> Sequence[Method]:
        return [Auto([strategy]) for strategy in self._strategies[1:]]

    def first_iterate(self, f: Oracle, *starts: Vector) -> Vector:
        if len(starts) == 1:
            return starts[0]
        f.kept["bracket"] = bracketing.with_finite_ends(f, *starts)
        return bracketing.Brent().first_iterate(f, *f.kept["bracket"])

    def iterates(self, f: Oracle, x: Vector, /, *starts: Vector) -> Iterator[Vector]:
        steps_from = functools.partial(_STRATEGIES[self._strategy], f)
        if self._strategy in scalings.DESCENTS:
            steps_from = functools.partial(smoothing.across_kinks, f, steps_from=steps_from)
            steps_from = functools.partial(plateaus.across_plateaus, f, steps_from=steps_from)
        if len(starts) == 2:
            in_bracket = bracketing.Brent().iterates(f, x, *f.kept["bracket"])
            return end_game.finished(f, x, lambda point: in_bracket if point is x else steps_from(point))
        if self._strategies[0].startswith(_CONFINED) and not f.arithmetic.is_complex:
            f.confine(poles.sides(f.model), x)
        return end_game.finished(f, x, steps_from)
