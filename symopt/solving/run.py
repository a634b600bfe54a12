"""The result of a run."""

from __future__ import annotations

import functools
from collections.abc import Sequence
from typing import TYPE_CHECKING, Any

import mpmath
import sympy as sp

from symopt.arithmetic import Arithmetic, Number, Vector, balls
from symopt.arithmetic.decimals import decimal_text
from symopt.compiler.kernel import Kernel
from symopt.compiler.model import Model
from symopt.compiler.program import Program
from symopt.document import Block, Document, Equation, Paragraph, Presentable
from symopt.errors import SymoptError
from symopt.methods import Method, Status, has_map, symbolic
from symopt.methods.rule import Rule
from symopt.problems import Problem, calculus, writing
from symopt.solving import replay, verdict
from symopt.solving.accuracy import Accuracy
from symopt.solving.loop import Outcome
from symopt.solving.multipliers import Side, Standing, constraint_table, standing_of
from symopt.solving.table import DigitTable, in_full
from symopt.verification import Kind

if TYPE_CHECKING:
    from matplotlib.axes import Axes

    from symopt.plotting.player import Animation

_MIRRORED = {Kind.MINIMUM: Kind.MAXIMUM, Kind.MAXIMUM: Kind.MINIMUM}


def as_stated(kind: Kind | None, problem: Problem) -> Kind | None:
    """The kind of a point of the function that was typed, from that of the function that is minimized, or back."""
    return _MIRRORED.get(kind, kind) if kind and problem.is_maximized else kind


def _negated(value: Number) -> Number:
    """With every digit kept, where mpmath's minus would round to its global precision."""
    return mpmath.fneg(value, exact=True) if isinstance(value, mpmath.mpf) else 0 - value


class Run(Presentable):
    """What a method did on a problem. A run that fails is a result too: see `status` and `message`.

    Errors, digits and orders are computed when first read, and are `None` for a run that has no limit.
    """

    def __init__(
        self,
        problem: Problem,
        method: Method,
        arithmetic: Arithmetic,
        starts: list[Vector],
        outcome: Outcome,
        exact_starts: list[tuple[sp.Expr, ...]] | None = None,
    ) -> None:
        self.problem, self.method, self.arithmetic = problem, method, arithmetic
        self.starts, self.outcome, self.exact_starts = starts, outcome, exact_starts

    def __reduce__(self) -> tuple[Any, ...]:
        return Run, (self.problem, self.method, self.arithmetic, self.starts, self.outcome, self.exact_starts)

    def _shaped(self, vector: Vector) -> Any:
        return vector.item() if self.problem.is_scalar and len(vector) == 1 else vector

    @property
    def x(self) -> Any:
        """The last good iterate."""
        return self._shaped(self.outcome.x)

    @functools.cached_property
    def iterates(self) -> list[Any]:
        """Every iterate from the start on; with `history=False`, the start and the last."""
        return list(map(self._shaped, self.outcome.iterates))

    @functools.cached_property
    def details(self) -> list[dict[str, Any]]:
        """For each step, the quantities that the method names. The run is repeated for them, so it keeps none."""
        return self.first_details(self.steps)

    def first_details(self, steps: int) -> list[dict[str, Any]]:
        return [replay.exported(self, record.details) for record in replay.records(self, steps)[1]]

    @functools.cached_property
    def value(self) -> Any:
        """The objective at `x` (for least squares, the sum of squares), or else the residual there."""
        return self.value_at(self.outcome.x)

    def value_at(self, x: Vector) -> Any:
        if self.problem.has_objective:
            value = self.evaluate("value", x).item()
            return _negated(value) if self.problem.is_maximized else value
        return self._shaped(self.evaluate("residual", x))

    def violation_at(self, x: Vector) -> Number:
        """By how much an iterate breaks the worst of the constraints and bounds."""
        program, zero = Program.of(self.problem), self.arithmetic.export(self.arithmetic.number(0))
        if not program.rows:
            return zero
        pairs = zip(self._accurate(program.row_values.kernel("formulas"), x), program.rows, strict=True)
        excesses: list[Any] = [zero, *(abs(value) if row.is_equality else value for value, row in pairs)]
        return max(excesses)

    @functools.cached_property
    def standing(self) -> Standing | None:
        return standing_of(self)

    @property
    def multipliers(self) -> Vector | None:
        """One for each constraint, with L = f + Σλh + Σμg and μ ≥ 0, at the point that the run converged to."""
        return self.standing and self.standing.multipliers

    @property
    def active(self) -> list[bool] | None:
        """For each constraint, whether it holds with equality there."""
        return self.standing and self.standing.active

    @property
    def active_bounds(self) -> list[Side | None] | None:
        """For each variable, "lower" or "upper" if it is on that bound."""
        return self.standing and self.standing.active_bounds

    @property
    def bound_multipliers(self) -> Vector | None:
        """For each variable, the μ of its active bound, or 0."""
        return self.standing and self.standing.bound_multipliers

    def evaluate(self, part: str, x: Vector | None = None) -> Vector:
        """One of the model's parts at an iterate, by default the last, right to the run's precision."""
        return self._accurate(Model.of(self.problem).kernel(part), self.outcome.x if x is None else x, part != "value")

    def _accurate(self, kernel: Kernel, x: Vector, may_vanish: bool = True) -> Vector:
        arithmetic = self.arithmetic
        if arithmetic.is_exact:
            point = arithmetic.vector(list(map(arithmetic.imported, x)))
            return arithmetic.export_vector(kernel.on_rationals(point))
        point = balls.to_balls(x)
        # Near a solution a residual loses as many digits as the point has.
        start = arithmetic.bits * (1 + may_vanish) + 128
        (enclosure,) = balls.accurately(
            lambda: [kernel.on_balls(point, arithmetic.is_complex)], arithmetic.bits + 8, start
        )
        return arithmetic.export_vector(
            arithmetic.vector([arithmetic.from_ball(ball) for ball in balls.midpoints(enclosure)])
        )

    @property
    def status(self) -> Status:
        return self.outcome.status

    @property
    def kind(self) -> Kind | None:
        """For an objective, what kind of stationary point the run converged to."""
        return as_stated(self.outcome.kind, self.problem)

    @property
    def success(self) -> bool:
        """Whether the run converged, and for an objective not to a saddle or to the opposite of what was sought."""
        return self.outcome.success

    @functools.cached_property
    def _verdict(self) -> str:
        text = verdict.converged(self) if self.status is Status.CONVERGED else self.outcome.explanation
        return f"{text} {self.method.remark(self.problem)}".rstrip()

    @functools.cached_property
    def message(self) -> str:
        return verdict.in_own_names(self._verdict, self.problem)

    @property
    def steps(self) -> int:
        return self.outcome.steps

    @property
    def digits(self) -> int | None:
        return self.arithmetic.digits

    @property
    def has_history(self) -> bool:
        return len(self.outcome.iterates) > self.steps

    @property
    def evaluations(self) -> int:
        """How often the method evaluated the function or one of its derivatives. The verdict's checks do not count."""
        return sum(self.outcome.evaluations.values())

    @functools.cached_property
    def accuracy(self) -> Accuracy:
        return Accuracy(Model.of(self.problem), self.method, self.arithmetic, self.starts, self.outcome)

    @functools.cached_property
    def errors(self) -> list[Number | None]:
        """Each iterate's distance from the limit."""
        return self.accuracy.errors()

    @functools.cached_property
    def correct_digits(self) -> list[Any]:
        """max(0, floor(−log₁₀(error/‖limit‖))) for each iterate, with 1 for a zero norm, capped by the precision."""
        return self.accuracy.correct_digits()

    @property
    def order(self) -> float | None:
        """The measured order of convergence."""
        return self.accuracy.convergence.order

    @property
    def rate(self) -> float | None:
        """The measured ratio of successive errors, where the order is 1."""
        return self.accuracy.convergence.rate

    def table(self, rows: int | None = 30, columns: Sequence[str] | None = None, *, wrap: bool = False) -> DigitTable:
        """The iterates with their correct digits marked. Past `rows` the middle is left out; `None` keeps all.

        `columns` chooses among value, gradient_norm, violation, step, error, digits, order and the keys of `details`.
        With `wrap`, each iterate takes as many lines as its correct digits need.
        """
        return DigitTable(self, rows, columns, wrap)

    def plot(self, kind: str | None = None, *, ax: Axes | None = None) -> Axes:
        """Draw the run: its `path`, its `errors`, its correct `digits`, or the `cobweb` of its map."""
        from symopt.plotting import plot_run

        return plot_run(self, kind, ax)

    def animate(self, kind: str | None = None, *, steps: int = 40) -> Animation:
        """The first `steps` steps of `plot`, one a frame, each with its tangent or model. It can play or `save`."""
        from symopt.plotting import animate

        return animate(self, kind, steps)

    def unabridged(self) -> Document:
        return self.table(None).document()

    def document(self, rows: int | None = 30, columns: Sequence[str] | None = None, *, wrap: bool = False) -> Document:
        precision = (
            f"{self.digits:,} digits" if self.digits else "exact fractions" if self.arithmetic.is_exact else "float64"
        )
        blocks = [
            *writing.statement(self.problem),
            *self._closed_forms(),
            Paragraph(f"Method {self.method!r}, {precision}."),
            *self.table(rows, columns, wrap=wrap).document().blocks,
            *([] if wrap else in_full(self)),
            *constraint_table(self),
            verdict.typeset(self._verdict, self.problem),
        ]
        return Document(self.method.title, blocks)

    def _closed_forms(self) -> list[Block]:
        problem = self.problem
        if not writing.is_brief(problem) or problem.is_constrained:
            return []
        blocks = [] if problem.is_map else writing.derivatives(problem)
        # Putting one step into another is slow for SymPy where there are kinks.
        is_smooth = calculus.is_analytic(problem.statement.expressions)
        if has_map(self.method) and not self.method.memory and (is_smooth or not Rule(problem, self.method).is_nested):
            try:
                following = symbolic.closed_form(problem, self.method).following[0]
            except SymoptError:
                return blocks
            if writing.is_short(following):
                blocks.append(Equation(writing.point(problem.variables), following, relation="←"))
        return blocks

    def to_dict(self) -> dict[str, Any]:
        digits = self.digits
        return {
            "format": 1,
            "problem": self.problem.to_dict(),
            "method": self.method.name,
            "options": {name: str(value) for name, value in self.method.options.items() if value is not None},
            "digits": digits,
            "exact": self.arithmetic.is_exact,
            "status": str(self.status),
            "success": self.success,
            "kind": self.kind and str(self.kind),
            "message": self.message,
            "steps": self.steps,
            "evaluations": self.evaluations,
            "x": decimal_text(self.x, digits),
            "value": decimal_text(self.value, digits),
            "iterates": decimal_text(self.iterates, digits),
            "errors": decimal_text(self.errors, 15),
            "correct_digits": [
                count if count is None or isinstance(count, int) else "inf" for count in self.correct_digits
            ],
            "order": decimal_text(self.order, 6),
            "rate": decimal_text(self.rate, 6),
            **(self._standing_as_data() if self.problem.is_constrained else {}),
        }

    def _standing_as_data(self) -> dict[str, Any]:
        return {
            "multipliers": decimal_text(self.multipliers, self.digits),
            "active": self.active,
            "active_bounds": self.active_bounds,
            "bound_multipliers": decimal_text(self.bound_multipliers, self.digits),
        }
