"""A run's errors, and the rates that they show and that theory predicts."""

from __future__ import annotations

import functools
import itertools
import math
from dataclasses import dataclass

import numpy as np

from symopt.arithmetic import Float64, Matrix, Vector
from symopt.linalg.eigen.algorithms import Step
from symopt.linalg.eigen.loop import Outcome
from symopt.linalg.eigen.reference import Reference
from symopt.methods import Status
from symopt.solving import orders

_AGREEMENT = 1.15


@dataclass(frozen=True)
class Stage:
    """The steps that are spent on one eigenpair, or on all of them together."""

    steps: range
    targets: list[int] | None
    """The places in the reference of the eigenvalues that the estimates tend to."""


class Accuracy:
    def __init__(self, outcome: Outcome, reference: Reference | None) -> None:
        self._outcome, self._reference = outcome, reference
        self._is_cubic, self._on_matrix = outcome.plan.algorithm.is_cubic, outcome.plan.algorithm.iterate == "matrix"

    @functools.cached_property
    def stages(self) -> list[Stage]:
        groups = itertools.groupby(range(len(self._outcome.stages)), self._outcome.stages.__getitem__)
        spans = [range(steps[0], steps[-1] + 1) for steps in (list(group) for _, group in groups)]
        return [Stage(span, self._targets(span[-1])) for span in spans]

    def _targets(self, last: int) -> list[int] | None:
        outcome, reference = self._outcome, self._reference
        if reference is None:
            return None
        estimates = reference.lifted(outcome.estimates[last])
        is_finished = last < outcome.steps or outcome.status is Status.CONVERGED
        if not is_finished and (outcome.status is not Status.MAX_STEPS or self._is_cubic):
            return None
        places = list(range(outcome.stages[last], outcome.stages[last] + len(estimates)))
        if not is_finished and any(reference.ratio(place) == 1 for place in places):
            return None
        if len(estimates) == outcome.plan.matrix.size:
            return reference.matched(estimates)
        if not is_finished:
            return places
        nearest = list(map(reference.nearest, estimates))
        # A partial reference may lack the eigenvalue that was found.
        reach = max(outcome.residuals[last], outcome.noise) + 2
        distances = (
            reference.distance(reference.values[k], value) for k, value in zip(nearest, estimates, strict=True)
        )
        return nearest if max(distances) <= reach else None

    def targets_at(self, step: int) -> list[int] | None:
        return next(stage.targets for stage in self.stages if step in stage.steps)

    @functools.cached_property
    def log2_errors(self) -> list[float | None]:
        """Of the vectors or, for the QR methods, of the entries of the scaled matrix that are being worked on."""
        outcome, reference = self._outcome, self._reference
        if reference is None:
            return [None] * (outcome.steps + 1)
        errors: list[float | None] = []
        with outcome.plan.arithmetic.working():
            steps = None if self._on_matrix else outcome.plan.replay(outcome.steps)
            for stage in self.stages:
                targets = [] if steps is None else stage.targets or []
                spaces = [reference.vectors[:, reference.cluster(k)] for k in targets]
                for index in stage.steps:
                    step = None if steps is None else next(steps)
                    if stage.targets is None:
                        errors.append(None)
                    elif step is None:
                        errors.append(self._matrix_error(reference, index, stage.targets))
                    else:
                        errors.append(self._vector_error(reference, step, spaces))
        return errors

    def _matrix_error(self, reference: Reference, index: int, targets: list[int]) -> float:
        with reference.arithmetic.working():
            along = reference.arithmetic.magnitude(
                reference.lifted(self._outcome.estimates[index]) - reference.values[targets]
            )
        return self._resolved(float(np.logaddexp2(2 * along, 2 * self._outcome.residuals[index])) / 2)

    def _vector_error(self, reference: Reference, step: Step, spaces: list[Matrix]) -> float:
        columns = reference.lifted(step.iterate).reshape(len(step.iterate), -1).T
        with reference.arithmetic.working():
            differences = [
                column - _limit_of(reference, column, space) for column, space in zip(columns, spaces, strict=True)
            ]
            return self._resolved(reference.arithmetic.magnitude(np.concatenate(differences)))

    def _resolved(self, error: float) -> float:
        """An error that is within the finer reference's own counts as zero."""
        arithmetic = self._reference.arithmetic if self._reference else Float64()
        return -math.inf if arithmetic.digits and error < -arithmetic.bits else error

    def log2_size(self, step: int) -> float:
        """log₂ of the norm of the limit, or of 1 where that is zero."""
        targets, reference = self.targets_at(step), self._reference
        if targets is None or reference is None:
            return 0.0
        if not self._on_matrix:
            return math.log2(len(targets)) / 2
        size = reference.arithmetic.magnitude(reference.values[targets])
        return size if size > -math.inf else -self._outcome.exponent

    @property
    def floor(self) -> float:
        """log₂ of the error below which an iterate is rounding noise."""
        plan = self._outcome.plan
        return -plan.arithmetic.bits + (0 if plan.digits else 5 + math.log2(plan.matrix.size) / 2)

    def _clear_errors(self, stage: Stage) -> list[float]:
        errors = [error for error in self.log2_errors[stage.steps.start : stage.steps.stop] if error is not None]
        return orders.above(errors, self.floor)

    def convergence(self, stage: Stage) -> orders.Convergence:
        errors = self._clear_errors(stage)
        found = orders.measure(errors, errors, self.floor)
        if not self._is_cubic or found.order is None:
            return found
        # Three errors give any order at all while the shift is still settling, so the step before must confirm it.
        earlier = orders.local_orders(errors)[-2]
        is_confirmed = earlier is not None and 1 / _AGREEMENT < found.order / earlier < _AGREEMENT
        return found if is_confirmed else orders.Convergence()

    @functools.cached_property
    def local_orders(self) -> list[float | None]:
        found: list[float | None] = []
        for stage in self.stages:
            own = orders.local_orders(self._clear_errors(stage))
            found += [*own, *[None] * (len(stage.steps) - len(own))]
        return found

    def slowest(self, stage: Stage) -> int | None:
        """The place of the eigenvalue, among those sought, that theory expects to take longest."""
        reference = self._reference
        if reference is None or self._is_cubic:
            return None
        first = self._outcome.stages[stage.steps.start]
        places = stage.targets or range(first, first + len(self._outcome.estimates[stage.steps.start]))
        ratios = {place: ratio for place in places if (ratio := reference.ratio(place)) is not None}
        return max(ratios, key=ratios.__getitem__, default=None)

    def predicted_rate(self, stage: Stage) -> float | None:
        place = self.slowest(stage)
        return None if place is None or self._reference is None else self._reference.ratio(place)

    @functools.cached_property
    def leading(self) -> Stage:
        """The first stage or, where stages take only a few steps each, the one whose order is the median."""
        measured = [(self.convergence(stage).order, stage) for stage in self.stages if self._is_cubic]
        telling = sorted(((order, stage) for order, stage in measured if order), key=lambda pair: pair[0])
        return telling[len(telling) // 2][1] if telling else self.stages[0]


def _limit_of(reference: Reference, vector: Vector, space: Matrix) -> Vector:
    """The unit vector of the eigenspace that is closest, which settles the sign too."""
    arithmetic = reference.arithmetic
    weights = arithmetic.settle(vector @ space)
    if arithmetic.magnitude(weights) == -math.inf:
        return space[:, 0]
    return arithmetic.settle(space @ weights / arithmetic.norm(weights))
