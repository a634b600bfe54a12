"""SciPy's searches in float64, on a scaled problem that is evaluated only within its bounds.

Each gives the points that it went through, and claims nothing about the last.
"""

from __future__ import annotations

import contextlib
import math
import warnings
from collections.abc import Callable, Iterator

import numpy as np

from symopt.arithmetic import Float64, Matrix, Vector
from symopt.arithmetic.sparse import dense
from symopt.compiler.model import Model
from symopt.compiler.program import Program
from symopt.verification.constrained.active_sets import slopes

_UNDEFINED = 1e100
"""What a search is told of a point outside the domain, so that it backs away."""
_FAR_AWAY = 1e40
"""A search that has gone this many of its units from the origin is diverging."""
_ACCURACY = 1e-10
"""Of the scaled objective."""
_ROUGH_ACCURACY = 1e-4
"""Enough, as a rule, to show the active set, from where Newton's steps are cheaper."""
_MOST_ROUNDS = 14


class Abandoned(Exception):
    """The search has left all useful range."""


class Scaled:
    """The problem in units in which, at `x`, the variables and the slopes are about 1.

    A search asks for each function in turn at one point, so all are evaluated together and kept for that point.
    """

    def __init__(self, program: Program, x: Vector, units: Vector, counts: dict[str, int]) -> None:
        self.program, self.units, self._counts = program, units, counts
        self._levels = program.model.dense("value", "formulas")
        self._gradients = program.model.dense("residual", "formulas_jacobian")
        self.start, self.lower, self.upper = x / units, program.lower / units, program.upper / units
        rows = self._unscaled_slopes(x) * units
        sizes = np.abs(rows).max(axis=1)
        self._weights = 1 / np.where((sizes > 0) & (sizes < math.inf), sizes, 1.0)
        # SciPy wants an inequality to be positive.
        self._weights[1:] *= -1
        self._factors = self._weights[:, None] * units
        self.path: list[Vector] = []
        self._move_to(self.start.tobytes(), x)
        self._slopes: Vector | None = rows * self._weights[:, None]

    def unscaled(self, y: Vector) -> Vector:
        return self.program.clipped(y * self.units)

    def _move_to(self, key: bytes, x: Vector) -> None:
        self._counts["value"] += 1
        values, self._is_defined = self._levels(x)
        self._values = values * self._weights if self._is_defined else np.sign(self._weights) * _UNDEFINED
        self._key, self._x, self._slopes = key, x, None

    def values(self, y: Vector) -> Vector:
        """The objective, and then the constraints."""
        if (key := y.tobytes()) != self._key:
            self._move_to(key, self.unscaled(y))
        return self._values

    def slopes(self, y: Vector) -> Vector:
        """Their gradients as rows. A search asks for these at the points that it accepts."""
        self.values(y)
        if self._slopes is None:
            if not (self._is_defined and (length := y @ y) == length):
                raise Abandoned
            self.path.append(self._x)
            if length > _FAR_AWAY**2:
                raise Abandoned
            self._slopes = self._unscaled_slopes(self._x) * self._factors
        return self._slopes

    def _unscaled_slopes(self, x: Vector) -> Vector:
        self._counts["residual"] += 1
        flat, is_finite = self._gradients(x)
        return flat.reshape(-1, len(x)) if is_finite else np.vstack(slopes(self.program, x)[1:])

    def violations(self, y: Vector) -> Vector:
        return self.program.violations(-self.values(y)[1:])

    @contextlib.contextmanager
    def searching(self) -> Iterator[None]:
        with warnings.catch_warnings(action="ignore"), contextlib.suppress(Abandoned, np.linalg.LinAlgError):
            yield

    def end_at(self, y: Vector) -> None:
        self.values(y)
        if self._is_defined and math.isfinite(y @ y):
            self.path.append(self._x)


def by_sqp(problem: Scaled, accuracy: float = _ACCURACY) -> None:
    """Kraft's SLSQP."""
    from scipy.optimize import fmin_slsqp

    values, gradients, program = problem.values, problem.slopes, problem.program
    functions: dict[str, Callable[[Vector], Vector]] = {}
    for name, chosen in (("eqcons", program.is_equality), ("ieqcons", ~program.is_equality)):
        if len(places := 1 + chosen.nonzero()[0]):
            at = places if len(places) < len(chosen) else slice(1, None)
            functions[f"f_{name}"] = lambda y, at=at: values(y)[at]  # type: ignore[misc]
            functions[f"fprime_{name}"] = lambda y, at=at: gradients(y)[at]  # type: ignore[misc]
    with problem.searching():
        found = fmin_slsqp(
            lambda y: values(y)[0],
            problem.start,
            fprime=lambda y: gradients(y)[0].copy(),
            bounds=list(zip(problem.lower.tolist(), problem.upper.tolist(), strict=True)) if program.is_bounded else (),
            acc=accuracy,
            iter=300 + 10 * program.size,
            iprint=0,
            **functions,
        )
        problem.end_at(found)


def roughly(problem: Scaled) -> None:
    by_sqp(problem, _ROUGH_ACCURACY)


def by_multipliers(problem: Scaled) -> None:
    """The augmented Lagrangian, minimized within the bounds by L-BFGS-B. Dependent constraints do it no harm."""
    from scipy.optimize import Bounds, minimize

    program, y, weight = problem.program, problem.start, 10.0
    multipliers, worst, ceiling = np.zeros(len(program.general)), math.inf, -math.inf

    def estimates(y: Vector) -> Vector:
        return program.violations(multipliers - weight * problem.values(y)[1:])

    def merit(y: Vector) -> tuple[float, Vector]:
        nonlocal ceiling
        value, shifted = problem.values(y)[0], estimates(y)
        if value == _UNDEFINED:
            # A huge value would make the line search give up.
            return ceiling, np.zeros(len(y))
        value += shifted @ shifted / (2 * weight)
        ceiling = max(ceiling, value + abs(value) + 1)
        rows = problem.slopes(y)
        return value, rows[0] - shifted @ rows[1:]

    rounds = []
    with problem.searching():
        for _ in range(_MOST_ROUNDS if len(multipliers) else 1):
            ceiling = -math.inf
            options = {
                "ftol": 1e-15,
                "gtol": _ACCURACY,
                "maxfun": 200 + 20 * len(y) if len(multipliers) else 20_000,
                "maxcor": 20,
            }
            y = minimize(
                merit, y, jac=True, method="L-BFGS-B", bounds=Bounds(problem.lower, problem.upper), options=options
            ).x
            rounds.append(problem.unscaled(y))
            previous, multipliers = multipliers, estimates(y)
            change = np.abs(multipliers - previous).max(initial=0.0) / weight
            if change <= _ACCURACY:
                break
            weight, worst = weight * (10 if change > worst / 4 else 1), change
        problem.path = rounds
        return
    problem.path = [*rounds, *problem.path[-1:]]


def to_feasibility(problem: Scaled) -> None:
    """Least squares on the violations."""

    def jacobian(y: Vector) -> Vector:
        return -problem.slopes(y)[1:] * ((problem.violations(y) != 0) | problem.program.is_equality)[:, None]

    with problem.searching():
        if problem.violations(problem.start).any():
            problem.end_at(fitted(problem.violations, jacobian, problem.start, problem.lower, problem.upper))


def by_fitting(problem: Scaled) -> None:
    """For a sum of squares with nothing but bounds."""
    model, units = problem.program.origin, problem.units

    def jacobian(y: Vector) -> Vector:
        problem.slopes(y)
        return np.nan_to_num(dense(formulas_jacobian(model, problem.unscaled(y))) * units)

    with problem.searching():
        problem.end_at(
            fitted(
                lambda y: formulas(model, problem.unscaled(y)), jacobian, problem.start, problem.lower, problem.upper
            )
        )


def formulas(model: Model, x: Vector) -> Vector:
    return model.kernel("formulas").evaluate(Float64(), x)


def formulas_jacobian(model: Model, x: Vector) -> Matrix:
    return model.pattern("formulas_jacobian").assemble(
        Float64(), model.kernel("formulas_jacobian").evaluate(Float64(), x)
    )


def fitted(
    residuals: Callable[[Vector], Vector], jacobian: Callable[[Vector], Vector], y: Vector, lower: Vector, upper: Vector
) -> Vector:
    """Where the reflective trust-region method of Branch, Coleman and Li ends."""
    from scipy.optimize import least_squares

    # It needs room between the bounds, and what it puts there is clipped away.
    upper = np.where(upper > lower, upper, lower + 1e-9 * (1 + np.abs(lower)))
    try:
        found = least_squares(
            residuals, y, jacobian, (lower, upper), x_scale="jac", ftol=1e-14, xtol=1e-13, gtol=None, max_nfev=600
        )
    except ValueError:
        # The residuals are undefined at the start, once that is moved off the bounds.
        raise Abandoned from None
    return np.asarray(found.x)
