"""The run of a fit, with the uncertainty of its parameters."""

from __future__ import annotations

import functools
import math
from collections.abc import Sequence
from typing import TYPE_CHECKING, Any

import numpy as np
import sympy as sp
from flint import arb, arb_mat

from symopt.algebra.tidy import tidy
from symopt.arithmetic import Digits, Number, Vector, balls, decimals
from symopt.compiler.model import Model
from symopt.document import Block, Document, Equation, Inline, Paragraph, Table, Tex, counted, related
from symopt.fitting.problem import SIGMA, Fit, balanced_spectrum
from symopt.methods import Status
from symopt.problems import calculus, writing
from symopt.solving import Run, verdict

if TYPE_CHECKING:
    from matplotlib.axes import Axes

_SHOWN_DIGITS, _ERROR_DIGITS = 10, 4
_GRAM_CONDITION = 1e6
"""Up to this, inverting JᵀJ in float64 leaves ten digits. Beyond it, J itself is factorized."""
_SINGULAR = 1e-13
"""A singular value this much below the largest, with the columns scaled alike, may be all rounding error."""
_MOST_WRITTEN = 8


class FitRun(Run):
    """A least-squares run. `x` holds the parameters, and `value` the sum of the squared, weighted residuals."""

    problem: Fit

    def __init__(self, run: Run, is_absolute: bool) -> None:
        vars(self).update(vars(run))
        self._run, self._is_absolute = run, is_absolute

    def __reduce__(self) -> tuple[object, ...]:
        return FitRun, (self._run, self._is_absolute)

    @property
    def parameters(self) -> dict[str, Number]:
        """The fitted values by name."""
        return dict(zip(map(str, self.problem.variables), self.outcome.x.tolist(), strict=True))

    @functools.cached_property
    def residuals(self) -> Vector:
        """For each row in float64, the model's left side minus its right, over `sigma` if that was given."""
        table = -self.problem.mapped.table("residuals", self.outcome.x.astype(float))
        return table.view(complex)[:, 0] if self.problem.mapped.width == 2 else table[:, 0]

    def evaluate(self, part: str, x: Vector | None = None) -> Vector:
        if not self.problem.is_rounded:
            return super().evaluate(part, x)
        return Model.of(self.problem).kernel(part).evaluate(self.arithmetic, self.outcome.x if x is None else x)

    @functools.cached_property
    def correct_digits(self) -> list[Any]:
        """No more than the limit itself is known to."""
        counts, limit = self.accuracy.correct_digits(), self.accuracy.limit
        if limit is None or not self.problem.is_rounded:
            return counts
        return [min(count, max(0, int((limit.scale - limit.error) * math.log10(2)))) for count in counts]

    @property
    def degrees_of_freedom(self) -> int:
        mapped = self.problem.mapped
        return mapped.count * mapped.width - mapped.size

    @functools.cached_property
    def _covariance(self) -> Vector | None:
        """In balls; `None` without a fit, without rows to spare, or where JᵀJ cannot be told from singular."""
        if not self.success or not (self.degrees_of_freedom > 0 or self._is_absolute):
            return None
        with balls.precision(self.arithmetic.bits + 64):
            inverse = self._inverse_in_floats() if self.problem.is_rounded else self._inverse_on_balls()
            variance = 1 if self._is_absolute else balls.to_ball(self.value) / self.degrees_of_freedom
            return None if inverse is None else inverse * variance

    def _inverse_on_balls(self) -> Vector | None:
        mapped, bits = self.problem.mapped, self.arithmetic.bits
        # On a box round the rounded result, so that a matrix that is singular at the true one is seen to be.
        with balls.precision(3 * bits + 128):
            point = balls.to_balls(self.outcome.x)
            if (limit := self.accuracy.limit) is not None:
                point = limit.point
            point = balls.array(balls.widened(x, abs(x) * balls.power_of_two(-bits - 40)) for x in point)
            slopes = arb_mat(mapped.table("jacobian", point).reshape(-1, mapped.size).tolist())
            inverse = np.array((slopes.transpose() * slopes).inv(nonstop=True).tolist(), object)
        return inverse if all(entry.rel_accuracy_bits() > 4 for entry in inverse.diagonal()) else None

    def _inverse_in_floats(self) -> Vector | None:
        mapped, x = self.problem.mapped, self.outcome.x
        scale, squares, vectors = balanced_spectrum(mapped.gram(x)[:-1, :-1])
        if not scale.all():
            return None
        if not squares[0] * _GRAM_CONDITION > squares[-1]:
            triangle = np.linalg.qr(mapped.table("jacobian", x).reshape(-1, mapped.size) / scale, mode="r")
            _, values, rows = np.linalg.svd(triangle)
            squares, vectors = values**2, rows.T
        if not squares.min() > _SINGULAR**2 * squares.max():
            return None
        inverse = (vectors / squares) @ vectors.T / scale / scale[:, None]
        return balls.to_balls(inverse.ravel().tolist()).reshape(inverse.shape)

    def _exported(self, entries: Vector) -> Vector:
        if self.digits:
            return balls.array(map(Digits(self.digits).export, entries.flat)).reshape(entries.shape)
        return np.array(list(map(balls.to_float, entries.flat))).reshape(entries.shape)

    @functools.cached_property
    def covariance(self) -> Vector:
        """s²(JᵀJ)⁻¹, or with `absolute_sigma` (JᵀJ)⁻¹. Where it is NaN, the message says why."""
        size, known = len(self.outcome.x), self._covariance
        return self._exported(np.full((size, size), arb.nan(), object) if known is None else known)

    @functools.cached_property
    def standard_errors(self) -> Any:
        """The square roots of the covariance's diagonal, shaped like `x`."""
        with balls.precision(self.arithmetic.bits + 64):
            roots = balls.array(entry.sqrt() for entry in balls.to_balls(self.covariance.diagonal().tolist()))
        return self._shaped(self._exported(roots))

    @functools.cached_property
    def _verdict(self) -> str:
        text = self._run._verdict
        if self.success and self._covariance is None:
            has_spare_rows = self.degrees_of_freedom > 0 or self._is_absolute
            cause = "JᵀJ is singular there, as when the data do not determine every parameter"
            if not self.outcome.is_smooth:
                cause = "the model is not smooth there"
            text += f" There are no standard errors: {cause if has_spare_rows else 'no row is left over'}."
        elif self.status in (Status.STALLED, Status.MAX_STEPS) and not self.digits and self._is_ill_conditioned():
            text += (
                " JᵀJ is singular there to float64's precision. A parameter may be redundant, or a column may need "
                "centring; digits= also helps."
            )
        return text

    def _is_ill_conditioned(self) -> bool:
        gram = self.problem.mapped.gram(self.outcome.x.astype(float))[:-1, :-1]
        return bool(np.isfinite(gram).all() and gram.diagonal().all() and balanced_spectrum(gram)[1][0] < _SINGULAR)

    def plot(self, kind: str | None = None, *, ax: Axes | None = None) -> Axes:
        """Draw the `fit` above its residuals, the `residuals` alone, or any picture of a run."""
        from symopt.plotting import plot_fit

        return plot_fit(self, kind, ax)

    def unabridged(self) -> Document:
        return Document("", [self._parameter_table(None)])

    def _parameter_table(self, digits: int | None) -> Table:
        def shown(value: Number, most: int | None) -> Inline:
            return decimals.shown(value, most) if decimals.is_finite(value) else "unknown"

        errors = np.ravel(np.array(self.standard_errors, object)).tolist()
        rows = [
            [name, shown(value, self.digits or digits), shown(error, digits and _ERROR_DIGITS)]
            for name, value, error in zip(self.problem.variables, self.outcome.x.tolist(), errors, strict=True)
        ]
        return Table(["parameter", "value" if self.success else "last value", "standard error"], rows)

    def document(self, rows: int | None = 30, columns: Sequence[str] | None = None, *, wrap: bool = False) -> Document:
        blocks = [*self.problem.stated(), *self._normal_equations()]
        if columns is not None or not self.method.is_safeguarded:
            blocks += [Paragraph(f"Method {self.method!r}."), *self.table(rows, columns, wrap=wrap).document().blocks]
        blocks += [self._parameter_table(_SHOWN_DIGITS), *self._scatter(), verdict.typeset(self._verdict, self.problem)]
        return Document("Least-squares fit", blocks)

    def _normal_equations(self) -> list[Block]:
        fit, count = self.problem, self.problem.mapped.count
        residual, r = fit.on_row(fit.statement.expressions[0]), sp.Symbol("r_i")
        if not writing.is_printable([residual]):
            return []
        is_complex = fit.mapped.width == 2
        total = related(Tex("S", "S"), _row_sum(count, (abs(r) if is_complex else r) ** 2))
        blocks: list[Block] = [Paragraph("The fit minimizes ", total, ", where"), Equation(r, residual)]
        if is_complex:
            blocks.append(Paragraph("Its real and imaginary parts count as two residuals."))
        elif len(fit.variables) <= _MOST_WRITTEN and writing.is_short(residual):
            slopes = map(tidy, calculus.partials(residual, fit.variables))
            blocks.append(Paragraph("The normal equations ", Tex(r"J^\mathsf{T} r = 0", "Jᵀr = 0"), " are"))
            blocks += [Equation(_row_sum(count, _times(slope, r)), 0) for slope in slopes]
        p = writing.point(fit.variables)
        rule = Tex(r"#1 - (J^\mathsf{T} J)^{-1} J^\mathsf{T} r", "#1 - (JᵀJ)⁻¹ Jᵀr", (p,))
        lead = "With the residuals' derivatives in the parameters as the rows of "
        return [*blocks, Paragraph(lead, Tex("J", "J"), ", the Gauss–Newton rule is"), Equation(p, rule, relation="←")]

    def _scatter(self) -> list[Block]:
        if not self.success:
            return []
        freedom = self.degrees_of_freedom
        total = Tex(r"S \approx #1", "S ≈ #1", (decimals.shown(self.value, _SHOWN_DIGITS),))
        parts: list[Inline] = ["There ", total, f", with {counted(freedom, 'degree')} of freedom."]
        if self._covariance is not None:
            inverse = Tex(r"(J^\mathsf{T} J)^{-1}", "(JᵀJ)⁻¹")
            scaled = Tex(r"#1 \, S/#2", "#1 S/#2", (inverse, freedom))
            parts += [" The covariance is ", inverse if self._is_absolute else scaled]
            is_relative = SIGMA in self.problem.columns and not self._is_absolute
            parts.append(", so sigma gives only the rows' relative weights." if is_relative else ".")
            if any(self.active_bounds or ()):
                parts.append(" It takes no account of the bound that was reached.")
        return [Paragraph(*parts)]

    def to_dict(self) -> dict[str, Any]:
        is_known, text = self._covariance is not None, functools.partial(decimals.decimal_text, digits=self.digits)
        return super().to_dict() | {
            "parameters": {name: text(value) for name, value in self.parameters.items()},
            "standard_errors": text(self.standard_errors) if is_known else None,
            "covariance": list(map(text, self.covariance)) if is_known else None,
            "degrees_of_freedom": self.degrees_of_freedom,
        }


def _row_sum(count: int, term: sp.Expr | Tex) -> Tex:
    return Tex(r"\sum_{i=1}^{#1} #2", "Σᵢ #2", (count, term))


def _times(slope: sp.Expr, residual: sp.Expr) -> sp.Expr | Tex:
    """The factors of one term, in brackets where a sign or a sum would run into the summation's."""
    term = slope * residual
    return Tex(r"\left(#1\right)", "(#1)", (term,)) if term.could_extract_minus_sign() else term
