"""Steps against the gradient, or against a part of it."""

from __future__ import annotations

import math
import random
from collections.abc import Iterator, Mapping
from typing import TYPE_CHECKING, Any, ClassVar

import sympy as sp

from symopt.algebra.tidy import tidy
from symopt.arithmetic import Vector
from symopt.compiler.model import Model
from symopt.document import Block, Term
from symopt.errors import SymoptError
from symopt.methods.base import MINIMIZING, Method
from symopt.methods.calculus import Calculus, Operand
from symopt.methods.descent import Descent
from symopt.methods.line_search import FIXED, PARABOLA
from symopt.methods.options import BETWEEN_0_AND_1, NOT_NEGATIVE, POSITIVE, Option, definite_matrix, flag, whole
from symopt.methods.record import DIRECTION, Name, Test
from symopt.problems import Problem, calculus, writing
from symopt.problems.notation import Notation

if TYPE_CHECKING:
    from symopt.methods.oracle import Oracle

_MOST_LISTED_TERMS = 8


class _Preconditioned(Descent):
    """The direction is −P⁻¹∇f for a `preconditioner` P, which should resemble the Hessian."""

    cost = "∇f"
    letters: ClassVar[Mapping[str, str]] = {**Descent.letters, "preconditioner": "P"}
    preconditioner = Option(definite_matrix)

    def uphill(self, f: Calculus, x: Operand) -> Operand:
        return f.gradient(x) if self.preconditioner is None else f.solve(self.preconditioner, f.gradient(x))

    def direction(self, f: Calculus, x: Operand, /, *memory: Operand) -> Operand:
        return -self.uphill(f, x)

    def update(self, f: Calculus, x: Operand, /, *memory: Operand) -> Operand:
        search = self.search
        if search is FIXED:
            return self.fixed_step(f, x, self.uphill(f, x))
        if search is not PARABOLA:
            return super().update(f, x)
        g = f.let("g", f.gradient(x))
        d = g if self.preconditioner is None else f.let("d", self.uphill(f, x))
        f.note(direction=-d)
        return x - f.let(Name("s", "step_length"), f.dot(g, d) / f.dot(d, f.times(f.hessian(x), d))) * d

    def suited_to(self, problem: Problem) -> Method:
        size = len(problem.variables)
        if self.preconditioner is not None and self.preconditioner.rows != size:
            raise SymoptError(f"The preconditioner must be {size}×{size}, one row for each variable.")
        return super().suited_to(problem)


class GradientDescent(_Preconditioned):
    """A fixed `step` against the gradient; without one, or with `backtracking`, Armijo's rule chooses it."""

    name = "gradient_descent"
    backtracking = Option(flag, False)
    shrink = Option(BETWEEN_0_AND_1, sp.S.Half)
    sufficient_decrease = Option(BETWEEN_0_AND_1, sp.Rational(1, 4))

    def search_name(self) -> str | None:
        options = self.options
        return options["line_search"] or ("armijo" if options["backtracking"] or options["step"] is None else None)

    def open_options(self, problem: Problem) -> tuple[str, ...]:
        return () if self.backtracking or self.line_search else ("step",)


class SteepestDescent(_Preconditioned):
    """Gradient descent with exact line search, in closed form on a quadratic."""

    name, usual_search = "steepest_descent", "exact"


_MOVES = Test(lambda f, d: f.arithmetic.magnitude(d) > -math.inf, "", "So the iterate stays where it is.")


class CoordinateDescent(Descent):
    """One variable a step, in turn: to the minimum along it, or by a fixed `step` against its partial derivative."""

    name, memory, has_tests, may_pause = "coordinate_descent", ("k",), True, True
    rule = "The coordinate $i$ runs through the variables in turn, and $@eᵢ$ is its unit vector."

    def search_name(self) -> str | None:
        return self.line_search or ("exact" if self.step is None else None)

    def longest_pause(self, size: int) -> float:
        return size

    def initial_state(self, f: Calculus, x: Operand, /, *others: Operand) -> tuple[Operand, ...]:
        return x, 0

    def update(self, f: Calculus, x: Operand, /, *memory: int) -> tuple[Operand, ...]:
        (k,) = memory
        d = f.let(DIRECTION, -f.coordinate(f.gradient(x), k))
        return self.along(f, x, d, self.first_length())[1] if f.holds(_MOVES, d) else x, k + 1


_BENDS_UPWARDS = Test.positive("the length is kept")


class BarzilaiBorwein(Descent):
    """Gradient steps whose length fits the last change of the gradient. `step` is the first, or else it is sought."""

    name, title, cost = "barzilai_borwein", "The Barzilai–Borwein method", "∇f"
    memory, has_tests = ("t",), True

    def initial_state(self, f: Calculus, x: Operand, /, *others: Operand) -> tuple[Operand, ...]:
        return x, self.step

    def first_length(self, *memory: Operand | None) -> Operand | None:
        return memory[0]

    def update(self, f: Calculus, x: Operand, /, *memory: Operand | None) -> tuple[Operand, ...]:
        (t,) = memory
        is_sought = t is None and self.search is FIXED
        stepper = self._holding(self.options | {"line_search": "armijo"}) if is_sought else self
        length, following = stepper.along(f, x, f.let(DIRECTION, -f.gradient(x)), t)
        s, y = self.pair(f, x, following)
        bend = f.dot(s, y)
        return following, f.let("t", f.dot(s, s) / bend) if f.holds(_BENDS_UPWARDS, bend) else length

    def settings(self) -> dict[str, Any]:
        if self.step is not None or self.line_search:
            return super().settings()
        return self.options | {name: self.usual()[name] for name in ("shrink", "sufficient_decrease")}

    def suited_to(self, problem: Problem) -> Method:
        return self if self.step is None and not self.line_search else super().suited_to(problem)

    def described(self, write: Notation) -> list[Block]:
        if self.search is FIXED:
            return write.page("The first length is found by backtracking." * (self.step is None))
        return write.page(f"Write $φ(α) = f(@xₖ + α @dₖ)$. {self.search.rule}", write("tₖ"))


class StochasticGradient(Method):
    """Steps against the gradient of a seeded mini-batch of the terms of a sum, scaled up unless `unscaled`."""

    name, title, order, cost = "sgd", "Stochastic gradient descent", 1, "∇f of a batch"
    tasks, may_pause = MINIMIZING, True
    letters: ClassVar[Mapping[str, str]] = {"step": "eta", "decay": "delta"}
    step = Option(POSITIVE)
    batch_size = Option(whole(1), 1)
    decay = Option(NOT_NEGATIVE, sp.S.Zero)
    seed = Option(whole(0), 0)
    unscaled = Option(flag, False)

    def open_options(self, problem: Problem) -> tuple[str, ...]:
        return ("step",)

    def suited_to(self, problem: Problem) -> Method:
        if self.step is None:
            raise SymoptError("sgd needs a step length: pass step=.")
        return self

    def iterates(self, f: Oracle, x: Vector, /, *starts: Vector) -> Iterator[Vector]:
        count, generator, steps = len(f.model.terms), random.Random(self.seed), 0
        if self.batch_size > count:
            raise SymoptError(f"batch_size is {self.batch_size}, but the objective is a sum of only {count} terms.")
        while True:
            # Each epoch visits every term once. Only `random()` is promised to be the same in every Python.
            shuffled = sorted(range(count), key=lambda _: generator.random())
            for first in range(0, count, self.batch_size):
                batch = shuffled[first : first + self.batch_size]
                length = self.step * (1 if self.unscaled else count) / (len(batch) * (1 + self.decay * steps))
                direction = -f.terms_gradient(x, batch)
                f.note(direction=direction, step_length=length, batch=batch)
                steps += 1
                yield (x := f.arithmetic.settle(x + direction * length))

    def described(self, write: Notation) -> list[Block]:
        problem, scale = write.problem, "η" if self.unscaled else "η N"
        shrinking = "b" if self.decay == 0 else "b (1 + δ #1)"
        blocks = write.page(
            f"""The objective is a sum of $N$ terms $fᵢ$. In each epoch they are shuffled (seed {self.seed}) and dealt
            into batches of {self.batch_size}. A step sums over the $b$ terms of one batch:
            $$@dₖ = −Σ ∇fᵢ(@xₖ)$$ $$αₖ = {{{scale}}}/{{{shrinking}}}$$ $$@xₖ₊₁ = @xₖ + αₖ @dₖ$$""",
            write.index_symbol,
        )
        terms = () if problem.statement.symbols or not writing.is_brief(problem) else Model.of(problem).terms
        if not 0 < len(terms) <= _MOST_LISTED_TERMS:
            return blocks
        length, point, rows = self.step * (1 if self.unscaled else len(terms)), writing.point(problem.variables), []
        for number, term in enumerate((term.xreplace(problem.params) for term in terms), 1):
            slopes = list(map(tidy, calculus.partials(term, problem.variables)))
            steps = [
                Term.of(x) - length * slope if slope else x for x, slope in zip(problem.variables, slopes, strict=True)
            ]
            rows.append([number, term, writing.point(slopes), write("#1 ← #2", point, writing.point(steps))])
        header = ["$i$", "$fᵢ$", "$∇fᵢ$", "step"][: 3 + (self.batch_size == 1 and self.decay == 0)]
        return [*blocks, *write.page("The terms are:"), write.table(header, [row[: len(header)] for row in rows])]

    def worked(self, write: Notation, details: Mapping[str, Any]) -> list[Block]:
        terms = ", ".join(str(term + 1) for term in details["batch"])
        return write.page(f"The batch holds term{'s' * (len(details['batch']) > 1)} {terms}.")
