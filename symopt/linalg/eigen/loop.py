"""Runs an iteration to its end. Iterates are not kept: a run is repeated, step for step, when they are asked for."""

from __future__ import annotations

import collections
import dataclasses
import itertools
import math
from collections.abc import Iterator
from dataclasses import dataclass

import numpy as np
import sympy as sp

from symopt.arithmetic import Arithmetic, Digits, Float64, Matrix, Vector, balls, sparse
from symopt.compiler import constants
from symopt.linalg.eigen.algorithms import ALGORITHMS, Algorithm, Setting, Step
from symopt.linalg.eigen.factorizations import FACTORIZATIONS
from symopt.linalg.eigen.matrix import Symmetric, scaled
from symopt.methods import Status
from symopt.solving.driver import drive
from symopt.storage import stored

_STEPS_FOR_A_BIT = 200
"""Enough for a rate of 0.996."""
_FLOAT_WORK, _BALL_WORK = 10**10, 2 * 10**7
_SPARE_BITS = 36
"""An eigenvalue may be this far below the norm before its last digits suffer."""
_MOST_EXTRA_DIGITS = 2000
_SAME_RESIDUAL = 1e-9
"""Iterates are compared only once their residuals' logarithms agree this closely, since that costs less."""


@stored
@dataclass(frozen=True)
class Plan:
    """All that decides a run."""

    matrix: Symmetric
    method: str
    digits: int | None
    count: int
    start: sp.ImmutableMatrix | Matrix | None = None
    shift: sp.Expr = sp.S.Zero
    qr: str = "householder"
    log2_tol: float | None = None
    max_steps: int | None = None
    extra_digits: int = 0

    @property
    def algorithm(self) -> Algorithm:
        return ALGORITHMS[self.method]

    @property
    def arithmetic(self) -> Arithmetic:
        return Float64() if self.digits is None else Digits(self.digits + self.extra_digits)

    def setting(self) -> tuple[Setting, int]:
        """For the scaled matrix, with the exponent that undoes the scaling. Call it in the arithmetic's context."""
        arithmetic, start = self.arithmetic, self.start
        matrix, exponent = self.matrix.numbers(arithmetic)
        if self.algorithm.iterate == "matrix":
            matrix = sparse.dense(matrix)
        if isinstance(start, sp.MatrixBase):
            start = arithmetic.settle(constants.convert_point(list(start), arithmetic, "start")).reshape(start.shape)
        shift = scaled(arithmetic.settle(constants.convert(self.shift, arithmetic, "shift")), -exponent)
        tolerance = None if self.log2_tol is None else self.log2_tol - exponent
        return Setting(arithmetic, matrix, self.count, start, shift, FACTORIZATIONS[self.qr], tolerance), exponent

    def replay(self, steps: int) -> Iterator[Step]:
        """Call it in the arithmetic's context."""
        return itertools.islice(self.algorithm.steps(self.setting()[0]), steps + 1)


@dataclass(frozen=True)
class Outcome:
    """Values and residuals are those of the scaled matrix."""

    plan: Plan
    status: Status
    exponent: int
    values: Vector
    vectors: Matrix
    residual: float
    """log₂ of the largest ‖Av − λv‖, worked out afresh."""
    rounded_residual: float
    """The same for the pairs as users get them, without the guard digits."""
    noise: float
    stages: list[int]
    estimates: list[Vector]
    residuals: list[float]
    moved_shift: bool

    @property
    def steps(self) -> int:
        return len(self.stages) - 1

    @property
    def iterate_exponent(self) -> int:
        """What undoes the scaling of an iterate or its error. Unit vectors have none."""
        return self.exponent if self.plan.algorithm.iterate == "matrix" else 0


def run(plan: Plan) -> Outcome:
    """With `digits`, as many more are carried as the smallest eigenvalue needs for all of its own to be right."""
    while True:
        outcome = _attempt(plan)
        if plan.digits is None or plan.log2_tol is not None or outcome.status is not Status.CONVERGED:
            return outcome
        visible = -_SPARE_BITS - plan.extra_digits * math.log2(10)
        faint = [index for index, value in enumerate(outcome.values) if balls.log2(value) < visible]
        nullity = plan.matrix.nullity if faint else 0
        if len(faint) <= (nullity or 0) or plan.extra_digits >= (100 if nullity is None else _MOST_EXTRA_DIGITS):
            outcome.values[faint] = plan.arithmetic.number(0)
            return outcome
        plan = dataclasses.replace(plan, extra_digits=3 * plan.extra_digits + 30)


def _step_limit(plan: Plan, setting: Setting) -> int:
    bits = setting.arithmetic.bits
    if plan.algorithm.is_cubic:
        return (30 + 2 * bits.bit_length()) * plan.count
    entries = setting.matrix.nnz if sparse.is_sparse(setting.matrix) else setting.size**2
    work = entries + 8 * setting.size * plan.count
    is_one_by_one = plan.algorithm.iterate == "vector"
    if not is_one_by_one:
        work *= 2 * plan.count
    affordable = _FLOAT_WORK // work if plan.digits is None else _BALL_WORK // (work * (1 + bits // 2000))
    return max(200, min(_STEPS_FOR_A_BIT * bits * (plan.count if is_one_by_one else 1), affordable))


def _attempt(plan: Plan) -> Outcome:
    arithmetic = plan.arithmetic
    stages, estimates, residuals = [], [], []
    recent: collections.deque[Step] = collections.deque(maxlen=3)
    with arithmetic.working():
        setting, exponent = plan.setting()
        limit = _step_limit(plan, setting) if plan.max_steps is None else plan.max_steps

    def keep(step: Step) -> Status | None:
        stages.append(step.stage)
        estimates.append(step.estimates)
        residuals.append(step.residual)
        recent.append(step)
        return Status.CONVERGED if step.is_final else None

    status = drive(
        plan.algorithm.steps(setting),
        [keep, lambda step: _repetition(setting, recent)],
        arithmetic,
        plan.method,
        budgets=[lambda: Status.MAX_STEPS if len(stages) > limit else None],
    )
    with arithmetic.working():
        values, vectors = recent[-1].pairs()
        residual = rounded_residual = _residual(setting, values, vectors)
        if plan.digits:
            rounded_residual = _residual(setting, _rounded(values, plan.digits), _rounded(vectors, plan.digits))
    # Rounding errors add up over the steps of a method that works on a copy of the matrix.
    noise = setting.noise + math.log2(setting.size + len(stages) - 1)
    allowed = noise if setting.log2_tol is None else max(noise, setting.log2_tol + math.log2(plan.count) / 2) + 0.01
    if status is Status.CONVERGED and not residual <= allowed:
        status = Status.STALLED
    return Outcome(
        plan,
        status,
        exponent,
        values,
        vectors,
        residual,
        rounded_residual,
        noise,
        stages,
        estimates,
        residuals,
        setting.moved_shift,
    )


def _residual(setting: Setting, values: Vector, vectors: Matrix) -> float:
    defects = setting.arithmetic.settle(setting.matrix @ vectors - vectors * values)
    return max(setting.arithmetic.magnitude(column) for column in defects.T)


def _rounded(array: Matrix, digits: int) -> Matrix:
    return balls.array(map(balls.to_ball, Digits(digits).export_vector(array.ravel()))).reshape(array.shape)


def _repetition(setting: Setting, recent: collections.deque[Step]) -> Status | None:
    """Whether the iterates repeat, apart from signs, while the residual is far from zero."""
    if len(recent) < 3:
        return None
    first, middle, last = recent
    is_unchanged = first.stage == last.stage and not abs(first.residual - last.residual) > _SAME_RESIDUAL
    if not is_unchanged or last.residual < setting.resolution / 2:
        return None
    magnitude = setting.arithmetic.magnitude
    # A vector may come back with its sign changed, and so may a column of a matrix. Single entries may not.
    before, after = (step.iterate.reshape(len(step.iterate), -1).T for step in (first, last))
    if last.iterate.ndim > 1:
        before, after = abs(before), abs(after)
    if min(magnitude(np.ravel(after - before)), magnitude(np.ravel(after + before))) > setting.noise - 3:
        return None
    return Status.STALLED if magnitude(np.ravel(last.iterate - middle.iterate)) <= setting.noise else Status.CYCLE
