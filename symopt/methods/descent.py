"""A descent method is a direction and a line search."""

from __future__ import annotations

from collections.abc import Callable, Mapping
from typing import Any, ClassVar, Self

import sympy as sp

from symopt.document import Block
from symopt.errors import SymoptError
from symopt.methods import quadratics
from symopt.methods.base import MINIMIZING, Formula, Method
from symopt.methods.calculus import Calculus, Operand
from symopt.methods.line_search import FIXED, PARABOLA, SEARCHES, Closed, LineSearch
from symopt.methods.options import BETWEEN_0_AND_1, POSITIVE, Option, one_of
from symopt.methods.record import DIRECTION, NEXT, Test
from symopt.problems import Problem
from symopt.problems.notation import Notation

_USUAL = {"shrink": sp.S.Half, "sufficient_decrease": sp.Rational(1, 10_000), "curvature": sp.Rational(9, 10)}
"""Nocedal and Wright's constants."""

_DOWNHILL = Test(
    lambda f, slope: slope < 0,
    "",
    "Since $#1 ≥ 0$, this direction does not lead downhill, and the method restarts.",
    "If a direction does not lead downhill, the method restarts against the gradient.",
)


class Descent(Formula):
    """A subclass gives the `direction`, and with memory also `initial_state` and `remember`."""

    tasks = MINIMIZING
    order: float | None = 1
    cost = "f, ∇f a trial"
    letters: ClassVar[Mapping[str, str]] = {
        "step": "eta",
        "shrink": "tau",
        "sufficient_decrease": "c_1",
        "curvature": "c_2",
    }

    step = Option(POSITIVE)
    line_search = Option(one_of(*SEARCHES))
    shrink = Option(BETWEEN_0_AND_1)
    sufficient_decrease = Option(BETWEEN_0_AND_1)
    curvature = Option(BETWEEN_0_AND_1)

    usual_search: ClassVar[str | None] = None
    """What serves if no line search is named; `None` for a fixed step."""
    has_natural_length: ClassVar[bool] = False
    """Whether 1 is the length to try first, as for Newton's direction."""
    may_point_uphill: ClassVar[bool] = False
    has_tests: ClassVar[bool] = False
    is_on_quadratic = True
    """Whether an exact search has a closed form. `suited_to` finds out."""

    def direction(self, f: Calculus, x: Operand, /, *memory: Any) -> Operand:
        return -f.gradient(x)

    def remember(self, f: Calculus, x: Operand, following: Operand, /, *memory: Any) -> tuple[Any, ...]:
        """The next memory, once the step is taken."""
        return memory

    def update(self, f: Calculus, x: Operand, /, *memory: Any) -> Any:
        chosen = f.let(DIRECTION, self.direction(f, x, *memory))
        if (d := self.downhill(f, x, chosen)) is not chosen:
            memory = self.initial_state(f, x)[1:]
        _, following = self.along(f, x, d, self.first_length(*memory))
        return (following, *self.remember(f, x, following, *memory)) if self.memory else following

    def pair(self, f: Calculus, x: Operand, following: Operand) -> tuple[Operand, Operand]:
        """The step s and the gradient's change y."""
        return f.let("s", following - x), f.let("y", f.gradient(following) - f.gradient(x))

    def downhill(self, f: Calculus, x: Operand, d: Operand) -> Operand:
        """The direction, unless a search would be sent uphill along it."""
        if self.may_point_uphill and self._searches and not f.holds(_DOWNHILL, f.dot(f.gradient(x), d)):
            return f.let(DIRECTION, -f.gradient(x))
        return d

    def along(self, f: Calculus, x: Operand, direction: Operand, first: Operand | None) -> tuple[Operand, Operand]:
        """The length of the step, and the next iterate."""
        search = self.search
        if isinstance(search, Closed):
            length = search.length(f, x, direction, first)
            return length, f.let(NEXT, x + length * direction)
        found, following = f.search(self, x, direction, first)
        return found.length, following

    def fixed_step(self, f: Calculus, x: Operand, uphill: Operand) -> Operand:
        """The whole of a step with no search, in one line."""
        if f.is_recording:
            f.note(direction=-uphill, step_length=self.step)
        return x - self.step * uphill

    def first_length(self, *memory: Any) -> Operand | None:
        """The fixed step or the first trial; `None` leaves it to the search. One that is named starts from 1."""
        is_unit = self.has_natural_length or (self.line_search is not None and not self.search.is_exact)
        return 1 if self.step is None and is_unit else self.step

    def search_name(self) -> str | None:
        return self.line_search or self.usual_search

    @property
    def search(self) -> LineSearch:
        name = self.search_name()
        return FIXED if name is None else PARABOLA if name == "exact" and self.is_on_quadratic else SEARCHES[name]

    @property
    def _searches(self) -> bool:
        return not isinstance(self.search, Closed)

    @property
    def decides(self) -> bool:
        return self.has_tests or self._searches

    @property
    def is_rational(self) -> bool:  # type: ignore[override]
        return self.search.is_rational

    @property
    def can_cycle(self) -> bool:  # type: ignore[override]
        return not self._searches and "k" not in self.memory

    def usual(self) -> Mapping[str, sp.Expr]:
        """The constants of a line search that are not given."""
        return _USUAL

    def settings(self) -> dict[str, Any]:
        """The options, with the constants of the search filled in."""
        usual = self.usual()
        return self.options | {name: usual[name] for name in self.search.constants if self.options[name] is None}

    def mapped(self, convert: Callable[[str, sp.Basic], object]) -> Self:
        return Method.mapped(self._holding(self.settings()), convert)

    def suited_to(self, problem: Problem) -> Method:
        method = self._holding(self.options)
        if self.search_name() == "exact":
            method.is_on_quadratic = quadratics.is_convex_quadratic(problem)
        given, declared = method.settings(), self.declared_options()
        if method.search is FIXED:
            for name in _USUAL:
                if given[name] is not None and declared[name].default is None:
                    raise SymoptError(f'{name} is a constant of a line search. Name one too: line_search="armijo".')
        is_wolfe = "curvature" in method.search.constants
        if is_wolfe and (given["curvature"] - given["sufficient_decrease"]).is_nonpositive:
            raise SymoptError("The Wolfe conditions need sufficient_decrease below curvature.")
        return method

    def described(self, write: Notation) -> list[Block]:
        if not self._searches:
            return write.page(f"{self.rule} {self.search.rule}")
        first = self.first_length(*(1 for _ in self.memory))
        rule = self.search.rule.replace("#1 ", "") if first == 1 else self.search.rule
        if first is None and not self.search.is_exact:
            rule += """ The first trial $#1$ is a power of two suited to the size of the start, and later on twice the
                last length."""
        merit = "f(@xₖ + α @dₖ)" if write.problem.has_objective else "‖@F(@xₖ + α @dₖ)‖²"
        return write.page(f"{self.rule} Write $φ(α) = {merit}$. {rule}", 1 if first == 1 else write.letter_for("eta"))
