"""The result of an eigenvalue iteration."""

from __future__ import annotations

import functools
from collections.abc import Sequence
from typing import TYPE_CHECKING, Any

import numpy as np

from symopt.arithmetic import Digits, Matrix, Number, Vector, balls
from symopt.arithmetic.decimals import decimal_text, from_log2
from symopt.document import Document, Presentable
from symopt.linalg.eigen import loop, verdict, writeup
from symopt.linalg.eigen.accuracy import Accuracy
from symopt.linalg.eigen.loop import Outcome
from symopt.linalg.eigen.matrix import scaled
from symopt.linalg.eigen.reference import Reference, reference_for
from symopt.methods import Status
from symopt.solving import digit_marks

if TYPE_CHECKING:
    from matplotlib.axes import Axes

_MOST_ENTRIES_IN_JSON = 200_000


class EigenRun(Presentable):
    """What an iteration did on a matrix. A run that fails is a result too: see `status` and `message`.

    Iterates, errors, digits and rates are computed when first read.
    """

    def __init__(self, plan: loop.Plan) -> None:
        self.outcome: Outcome = loop.run(plan)
        self.method, self.digits = plan.method, plan.digits

    def __reduce__(self) -> tuple[object, ...]:
        return EigenRun, (self.outcome.plan,)

    def _exported(self, array: Matrix, exponent: int) -> Matrix:
        with self.outcome.plan.arithmetic.working():
            array = scaled(array, exponent) if exponent else array.copy()
        return array if self.digits is None else Digits(self.digits).export_vector(array.ravel()).reshape(array.shape)

    @functools.cached_property
    def ranking(self) -> list[int]:
        """The order of the eigenvalues as found: by falling magnitude, and the positive one first of a pair ±λ."""
        outcome = self.outcome
        with outcome.plan.arithmetic.working():
            bias = 1 + outcome.plan.arithmetic.power_of_two(outcome.noise)
            keys = [outcome.plan.arithmetic.settle(value * bias if value > 0 else -value) for value in outcome.values]
        return sorted(range(len(keys)), key=keys.__getitem__, reverse=True)

    @functools.cached_property
    def eigenvalues(self) -> Vector:
        """Largest magnitude first. Unless the run converged, they are only its last estimates."""
        return np.asarray(self._exported(self.outcome.values[self.ranking], self.outcome.exponent))

    @functools.cached_property
    def eigenvectors(self) -> Matrix:
        """Orthonormal columns, each with its first entry that is clearly not zero positive."""
        vectors = self.outcome.vectors[:, self.ranking]
        with self.outcome.plan.arithmetic.working():
            for column in vectors.T:
                if next((entry for entry in column if abs(entry) > 2.0**-26), 0) < 0:
                    column[:] = 0 - column
        return self._exported(vectors, 0)

    @property
    def status(self) -> Status:
        return self.outcome.status

    @property
    def steps(self) -> int:
        return self.outcome.steps

    @property
    def residual(self) -> Number:
        """The largest ‖Av − λv‖ of the eigenpairs."""
        return self._size(self.outcome.rounded_residual + self.outcome.exponent)

    @functools.cached_property
    def reference(self) -> Reference | None:
        return reference_for(self.outcome)

    @functools.cached_property
    def accuracy(self) -> Accuracy:
        return Accuracy(self.outcome, self.reference)

    @functools.cached_property
    def success(self) -> bool:
        """Whether the run converged, and to the eigenvalues that its method is to find."""
        if self.status is not Status.CONVERGED or not verdict.promises_an_order(self.outcome):
            return self.status is Status.CONVERGED
        return self.reference is None or verdict.missed(self.outcome, self.reference) is None

    @functools.cached_property
    def message(self) -> str:
        if self.status is not Status.CONVERGED:
            return verdict.stopped(self.outcome, self.reference, self.accuracy)
        return verdict.converged(self.outcome, self.reference if verdict.promises_an_order(self.outcome) else None)

    @functools.cached_property
    def iterates(self) -> list[Matrix]:
        """From the start on: the unit vectors, the Vₖ of orthogonal iteration, or the Aₖ of the QR methods."""
        plan = self.outcome.plan
        with plan.arithmetic.working():
            iterates = (step.iterate for step in plan.replay(self.steps))
            if self.method == "shifted_qr":
                iterates = (self._banded(iterate) for iterate in iterates)
            return [self._exported(iterate, self.outcome.iterate_exponent) for iterate in iterates]

    def _banded(self, entries: Vector) -> Matrix:
        size = self.outcome.plan.matrix.size
        matrix, rows = self.outcome.plan.arithmetic.diagonal(entries[:size]), np.arange(1, size)
        matrix[rows, rows - 1] = matrix[rows - 1, rows] = entries[size:]
        return matrix

    @functools.cached_property
    def estimates(self) -> Sequence[Number | Vector]:
        """At each step, the estimate of the eigenvalue that is being sought; for `orthogonal` and `qr`, of them all."""
        arrays = [self._exported(estimates, self.outcome.exponent) for estimates in self.outcome.estimates]
        return arrays if self.method in ("orthogonal", "qr") else [array.item() for array in arrays]

    def _size(self, log2_size: float) -> Number:
        size = from_log2(log2_size)
        return float(size) if self.digits is None else balls.to_mpmath(size, 53)

    @functools.cached_property
    def errors(self) -> list[Number | None]:
        """Each iterate's distance from its limit, up to sign; for `shifted_qr`, that of the row being worked on."""
        exponent = self.outcome.iterate_exponent
        return [None if error is None else self._size(error + exponent) for error in self.accuracy.log2_errors]

    @functools.cached_property
    def correct_digits(self) -> list[int | None]:
        accuracy, most = self.accuracy, self.digits or digit_marks.FLOAT_DIGITS
        sizes = [size for stage in accuracy.stages for size in [accuracy.log2_size(stage.steps[0])] * len(stage.steps)]
        return [
            None if error is None else digit_marks.correct_digits(error - size, most)
            for error, size in zip(accuracy.log2_errors, sizes, strict=True)
        ]

    @property
    def order(self) -> float | None:
        """The measured order: for the first eigenpair, or for the cubic methods the median over all of them."""
        return self.accuracy.convergence(self.accuracy.leading).order

    @property
    def rate(self) -> float | None:
        """The measured ratio of successive errors, where the order is 1."""
        return self.accuracy.convergence(self.accuracy.leading).rate

    @property
    def predicted_order(self) -> int:
        return 3 if self.outcome.plan.algorithm.is_cubic else 1

    @property
    def predicted_rate(self) -> float | None:
        """What theory gives for `rate`, such as |λ₂/λ₁| for the power method."""
        return self.accuracy.predicted_rate(self.accuracy.leading)

    def table(self, rows: int | None = 30) -> writeup.EigenTable:
        """The estimates with their correct digits marked. A run of more than `rows` loses its middle."""
        return writeup.EigenTable(self, rows)

    def plot(self, kind: str | None = None, *, ax: Axes | None = None) -> Axes:
        """Draw the `errors` or the correct `digits` by step."""
        from symopt.plotting import plot_accuracy

        # After a deflation the errors start afresh, at a rate of their own.
        rate = self.predicted_rate if len(self.accuracy.stages) == 1 else None
        floor = self.accuracy.floor + self.outcome.iterate_exponent
        return plot_accuracy(self, kind, ax, label=self.method, rate=rate, log2_floor=floor)

    def document(self) -> Document:
        return writeup.document(self)

    def to_dict(self) -> dict[str, Any]:
        digits, plan = self.digits, self.outcome.plan
        width = 1 if plan.algorithm.iterate == "vector" else plan.count
        fits = (self.steps + 1) * plan.matrix.size * width <= _MOST_ENTRIES_IN_JSON
        return {
            "format": 1,
            "method": self.method,
            "digits": digits,
            "status": str(self.status),
            "success": self.success,
            "message": self.message,
            "steps": self.steps,
            "eigenvalues": decimal_text(self.eigenvalues, digits),
            "eigenvectors": decimal_text(self.eigenvectors, digits),
            "residual": decimal_text(self.residual, 6),
            "iterates": decimal_text(self.iterates, digits) if fits else None,
            "estimates": decimal_text(self.estimates, digits),
            "errors": decimal_text(self.errors, 12),
            "correct_digits": self.correct_digits,
            "order": decimal_text(self.order, 6),
            "rate": decimal_text(self.rate, 6),
            "predicted_order": self.predicted_order,
            "predicted_rate": decimal_text(self.predicted_rate, 6),
        }
