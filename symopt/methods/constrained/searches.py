"""SciPy's searches in float64, on a scaled problem that is evaluated only within its bounds.

Each gives the points that it went through, and claims nothing about the last.
"""

from __future__ import annotations

import contextlib
import math
import warnings
from collections.abc import Callable, Iterator

import numpy as np

from symopt.arithmetic import Float64, Matrix, Vector, sparse
from symopt.compiler.model import Model
from symopt.compiler.program import Program
from symopt.verification.constrained.active_sets import slopes

_UNDEFINED = 1e100
"""What a search is told of a point outside the domain, so that it backs away."""
_FAR_AWAY = 1e40
"""A search that has gone this many of its units from the origin is diverging."""
_ACCURACY = 1e-10
"""Of the scaled objective. Newton's method takes over from there."""
_MOST_ROUNDS = 14


class Abandoned(Exception):
    """The search has left all useful range."""


class Scaled:
    """The problem in units in which, at `x`, the variables and the slopes are about 1."""

    def __init__(self, program: Program, x: Vector, units: Vector, counts: dict[str, int]) -> None:
        self.program, self.units, self._counts = program, units, counts
        self._levels = program.model.dense("value", "formulas", eager=True)
        _, gradient, jacobian = slopes(program, x)
        sizes = np.abs(np.vstack([gradient, jacobian]) * units).max(axis=1)
        sizes = np.where((sizes > 0) & (sizes < math.inf), sizes, 1.0)
        # SciPy wants an inequality to be positive.
        self.weights = np.concatenate([[1.0], np.full(len(jacobian), -1.0)]) / sizes
        self.start, self.lower, self.upper = x / units, program.lower / units, program.upper / units
        self.path: list[Vector] = []
        self._at: dict[str, tuple[bytes, Vector]] = {}

    def unscaled(self, y: Vector) -> Vector:
        return self.program.clipped(y * self.units)

    def _once(self, part: str, y: Vector, compute: Callable[[Vector], Vector]) -> Vector:
        key, known = y.tobytes(), self._at.get(part)
        if known is None or known[0] != key:
            self._counts[part] = self._counts.get(part, 0) + 1
            self._at[part] = known = key, compute(y)
        return known[1]

    def values(self, y: Vector) -> Vector:
        """The objective, and then the constraints."""
        return self._once("value", y, self._values)

    def _values(self, y: Vector) -> Vector:
        values, is_finite = self._levels(self.unscaled(y))
        return values * self.weights if is_finite else np.sign(self.weights) * _UNDEFINED

    def slopes(self, y: Vector) -> Vector:
        """Their gradients as rows. A search asks for these at the points that it accepts."""
        return self._once("residual", y, self._slopes)

    def _slopes(self, y: Vector) -> Vector:
        x = self.unscaled(y)
        if self.values(y)[0] == _UNDEFINED or not np.abs(y).max() < math.inf:
            raise Abandoned
        self.path.append(x)
        if np.abs(y).max() > _FAR_AWAY:
            raise Abandoned
        _, gradient, jacobian = slopes(self.program, x)
        return np.concatenate([gradient[None], jacobian]) * (self.weights[:, None] * self.units)

    def violations(self, y: Vector) -> Vector:
        return self.program.violations(-self.values(y)[1:])

    @contextlib.contextmanager
    def searching(self) -> Iterator[None]:
        with warnings.catch_warnings(), contextlib.suppress(Abandoned, np.linalg.LinAlgError):
            warnings.simplefilter("ignore")
            yield

    def end_at(self, y: Vector) -> None:
        if np.isfinite(y).all() and self.values(y)[0] != _UNDEFINED:
            self.path.append(self.unscaled(y))


def by_sqp(problem: Scaled) -> None:
    """Kraft's SLSQP."""
    from scipy.optimize import Bounds, minimize

    is_equality = problem.program.is_equality
    constraints = [
        {"type": kind, "fun": lambda y, at=at: problem.values(y)[at], "jac": lambda y, at=at: problem.slopes(y)[at]}
        for kind, chosen in (("eq", is_equality), ("ineq", ~is_equality))
        if len(at := 1 + np.flatnonzero(chosen))
    ]
    is_bounded = np.isfinite(problem.lower).any() or np.isfinite(problem.upper).any()
    with problem.searching():
        found = minimize(
            lambda y: problem.values(y)[0],
            problem.start,
            jac=lambda y: problem.slopes(y)[0].copy(),
            method="SLSQP",
            bounds=Bounds(problem.lower, problem.upper) if is_bounded else None,
            constraints=constraints,
            options={"ftol": _ACCURACY, "maxiter": 300 + 10 * len(problem.start)},
        )
        problem.end_at(found.x)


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


def dense(matrix: Matrix) -> Vector:
    return np.asarray(matrix.toarray() if sparse.is_sparse(matrix) else matrix)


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
