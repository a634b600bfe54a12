"""The write-up of an eigenvalue iteration: its rule, its digit table, its rates and its result."""

from __future__ import annotations

import re
from collections.abc import Sequence
from typing import TYPE_CHECKING, Any, SupportsFloat

import sympy as sp

from symopt.arithmetic import Scalar, balls, decimals
from symopt.display import equals
from symopt.document import Block, Document, Equation, Inline, Math, Paragraph, Presentable, Table, Term, Tex, abridged
from symopt.errors import SymoptError
from symopt.linalg.eigen.loop import Plan
from symopt.linalg.eigen.matrix import scaled
from symopt.linalg.forms.notation import LARGEST_SHOWN, notation, prose
from symopt.methods import Status
from symopt.solving import digit_marks

if TYPE_CHECKING:
    from symopt.linalg.eigen.result import EigenRun

_MOST_COLUMNS = 3
_MOST_LISTED = 20
_VECTOR_PLACES = 6


def _written(text: str) -> Tex:
    return Tex(re.sub("[vw]", r"\\mathbf{\g<0>}", notation(text).latex), text.replace("−", "-"))


def _say(*parts: Inline) -> Paragraph:
    return prose(_written, *parts)


def _equation(*sides: str) -> Equation:
    return Equation(*map(_written, sides))


def _rule(plan: Plan) -> list[Block]:
    by = "Householder reflections" if plan.qr == "householder" else "Gram–Schmidt"
    if plan.method == "orthogonal":
        return [
            _say(
                "Each step multiplies the orthonormal columns of $Vₖ$ by the matrix, "
                f"and makes them orthonormal again by {by}:"
            ),
            _equation("A Vₖ", "Vₖ₊₁ Rₖ₊₁"),
            _say("The estimates are on the diagonal of $Vₖᵀ A Vₖ$. The error is that of $Vₖ$, up to signs."),
        ]
    if plan.method == "qr":
        return [
            _say(
                f"From $A₀ = A$, each step factors the matrix by {by}, and multiplies the factors the other way round:"
            ),
            _equation("Aₖ", "Qₖ Rₖ"),
            _equation("Aₖ₊₁", "Rₖ Qₖ"),
            _say("The estimates are on the diagonal. The error is the distance of $Aₖ$ from its limit."),
        ]
    if plan.method == "shifted_qr":
        return [
            _say("Householder reflections take the matrix to a tridiagonal $A₀$. Each step is then"),
            _equation("Aₖ − σₖ I", "Qₖ Rₖ"),
            _equation("Aₖ₊₁", "Rₖ Qₖ + σₖ I"),
            _say(
                "where Wilkinson's shift $σₖ$ is the eigenvalue of the last 2×2 block that is closer to the last "
                "entry. That entry is the estimate, and the error is that of the last row. Once the row holds nothing "
                "else, it is set aside."
            ),
        ]
    shifted = "(A − σ I)" if plan.shift else "A"
    image = {"inverse": f"{shifted}⁻¹ vₖ", "rayleigh": "(A − λₖ I)⁻¹ vₖ"}.get(plan.method, f"{shifted} vₖ")
    opening: list[Inline] = ["With the shift ", Tex(r"\sigma = #1", "σ = #1", (plan.shift,)), ", each step is"]
    deflation = " Each further eigenpair is sought from a new start, with the eigenvectors already found projected out."
    return [
        Paragraph(*opening if plan.shift else ["Each step is"]),
        _equation("wₖ", image),
        Equation(_written("vₖ₊₁"), Term.of(_written("wₖ")) / _written("‖wₖ‖")),
        _say(
            "The estimate is the Rayleigh quotient $λₖ = vₖᵀ A vₖ$. The error and the digits are those of $vₖ$, "
            f"up to sign; the estimate has about twice as many.{deflation * (plan.count > 1)}"
        ),
    ]


def _marked(run: EigenRun, value: Scalar, place: int | None) -> Math:
    """An estimate for the scaled matrix, with the digits marked that the eigenvalue at `place` shares."""
    exponent, reference = run.outcome.exponent, run.reference
    with (reference.arithmetic if reference else run.outcome.plan.arithmetic).working():
        exact = None if place is None or reference is None else scaled(reference.values[place], exponent)
        target = None if exact is None else balls.to_ball(exact)
        return digit_marks.marked(scaled(value, exponent), target, run.digits)


def _rounded(entry: SupportsFloat) -> sp.Expr:
    """An entry of a unit vector, to a fixed number of places."""
    text = f"{float(entry):.{_VECTOR_PLACES}f}"
    return whole if (whole := sp.Rational(text)).is_Integer else sp.Float(text, 15)


class EigenTable(Presentable):
    def __init__(self, run: EigenRun, rows: int | None) -> None:
        if rows is not None and rows < 2:
            raise SymoptError(f"A table has at least 2 rows, not {rows}.")
        self._run, self._rows = run, rows

    def document(self) -> Document:
        run = self._run
        outcome, accuracy, indices = run.outcome, run.accuracy, abridged(range(run.steps + 1), self._rows)
        width = len(outcome.estimates[0])
        shown, more = range(min(width, _MOST_COLUMNS)), ["…"] * (width > _MOST_COLUMNS)
        has_stages, has_limit = len(accuracy.stages) > 1, any(error is not None for error in run.errors)
        has_vector = outcome.plan.algorithm.iterate == "vector" and outcome.plan.matrix.size <= _MOST_COLUMNS

        def row(index: int) -> list[Inline]:
            targets, order = accuracy.targets_at(index), accuracy.local_orders[index]
            cells: list[Inline] = [index, *[outcome.stages[index] + 1] * has_stages]
            if has_vector:
                cells.append(sp.Tuple(*map(_rounded, run.iterates[index])))
            cells += [_marked(run, outcome.estimates[index][k], None if targets is None else targets[k]) for k in shown]
            if not has_limit:
                return [*cells, *more, digit_marks.size_of(outcome.residuals[index] + outcome.exponent)]
            if targets is None:
                return [*cells, *more, "", "", ""]
            error = decimals.shown(run.errors[index], 2)
            return [*cells, *more, error, run.correct_digits[index], "" if order is None else digit_marks.fixed(order)]

        header: list[Inline] = ["step", *["pair"] * has_stages, *[_written("vₖ")] * has_vector]
        header += ["estimate"] if width == 1 else [f"estimate {k + 1}" for k in shown]
        header += [*more, "error", "digits", "order"] if has_limit else [*more, "residual"]
        blocks: list[Block] = [Table(header, [None if index is None else row(index) for index in indices])]
        if has_limit and not outcome.plan.matrix.is_exact:
            blocks.append(
                Paragraph("For a matrix this large the limit is known only in float64, whose error hides smaller ones.")
            )
        return Document("", blocks)

    def to_dict(self) -> dict[str, Any]:
        run = self._run
        columns = zip(run.estimates, run.errors, run.correct_digits, run.accuracy.local_orders, strict=True)
        rows = [
            {
                "step": step,
                "estimate": decimals.decimal_text(estimate, run.digits),
                "error": decimals.decimal_text(error, 12),
                "correct_digits": digits,
                "order": decimals.decimal_text(order, 6),
            }
            for step, (estimate, error, digits, order) in enumerate(columns)
        ]
        return {"format": 1, "rows": rows}


def _rates(run: EigenRun) -> list[Block]:
    accuracy, reference, plan = run.accuracy, run.reference, run.outcome.plan
    if not run.steps:
        return []
    if plan.algorithm.is_cubic:
        measured = "measuring it takes more digits than this run has"
        if run.order is not None:
            measured = f"the measured order is {run.order:.2f}"
        return [Paragraph(f"Theory predicts order 3 for almost every matrix and start; {measured}.")]
    blocks: list[Block] = []
    for stage in accuracy.stages[:_MOST_LISTED]:
        place, predicted = accuracy.slowest(stage), accuracy.predicted_rate(stage)
        rate = accuracy.convergence(stage).rate
        rival = None if reference is None or place is None else reference.rival(place)
        if reference is None or place is None or rival is None or predicted is None or len(stage.steps) < 2:
            continue
        values = [decimals.shown(scaled(reference.cleared(k), run.outcome.exponent), 6) for k in (rival, place)]
        sizes = [
            Tex(r"\left|#1\right|", "|#1|", (Term.of(value) - plan.shift if plan.shift else value,)) for value in values
        ]
        above, below = reversed(sizes) if reference.is_inverse else sizes
        formula = Tex(r"#1 / #2 \approx #3", "#1/#2 ≈ #3", (above, below, decimals.shown(predicted, 6)))
        if not plan.shift and not reference.is_inverse:
            names = tuple(sp.Symbol(f"lambda_{k + 1}") for k in (rival, place))
            formula = Tex(r"\left|#1/#2\right| \approx #3", "|#1/#2| ≈ #3", (*names, formula))
        opening = f"For pair {run.outcome.stages[stage.steps.start] + 1}, the" if len(accuracy.stages) > 1 else "The"
        closing: list[Inline] = ["."] if rate is None else [", and the measured rate is ", decimals.shown(rate, 6), "."]
        if rate is not None and rate < 0.9 * predicted:
            closing.append(" It is faster because the start has little or nothing along the slowest eigenvector.")
        blocks.append(Paragraph(f"{opening} predicted rate is ", formula, *closing))
    return blocks


def _result(run: EigenRun) -> list[Block]:
    if run.status is not Status.CONVERGED:
        return []
    reference, values = run.reference, run.outcome.values
    places: Sequence[int | None] = [None] * len(values)
    if reference is not None:
        lifted = reference.lifted(values)
        has_all = len(values) == len(reference.values) == run.outcome.plan.matrix.size
        places = reference.matched(lifted) if has_all else list(map(reference.nearest, lifted))
    rows: list[list[Inline]] = [[k + 1, _marked(run, values[i], places[i])] for k, i in enumerate(run.ranking)]
    blocks: list[Block] = [Table(["", "eigenvalue"], abridged(rows, _MOST_LISTED))]
    if run.outcome.plan.matrix.size <= LARGEST_SHOWN:
        vectors = sp.ImmutableMatrix([list(map(_rounded, row)) for row in run.eigenvectors])
        name, words = ("v", "eigenvector is") if len(values) == 1 else ("V", "eigenvectors are the columns of")
        blocks += [Paragraph(f"The computed {words}"), Equation(_written(name), vectors, relation="≈")]
    return blocks


def document(run: EigenRun) -> Document:
    plan = run.outcome.plan
    precision = f"{run.digits:,} digits" if run.digits else "float64"
    size = plan.matrix.size
    blocks: list[Block] = [Paragraph(f"The symmetric matrix has {size:,} rows, and the run is in {precision}.")]
    if size <= LARGEST_SHOWN:
        blocks = [equals(_written("A"), plan.matrix.entries), Paragraph(f"The run is in {precision}.")]
    blocks += [*_rule(plan), *run.table().document().blocks, *_rates(run), Paragraph(run.message), *_result(run)]
    return Document(plan.algorithm.title, blocks)
