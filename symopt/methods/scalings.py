"""The default's trust regions: on Newton's or the Gauss–Newton model, in three kinds of units."""

from __future__ import annotations

from collections.abc import Callable, Iterator
from typing import TYPE_CHECKING

from symopt.arithmetic import Matrix, Scalar, Vector
from symopt.methods.status import Breakdown, Status
from symopt.methods.subproblem import CautiousModel, QuadraticModel
from symopt.methods.trust_region import trust_region_steps

if TYPE_CHECKING:
    from symopt.methods.oracle import Oracle


def cautious_steps(
    f: Oracle,
    x: Vector,
    derivatives: Callable[[Vector], tuple[Vector, Matrix]],
    units_for: Callable[[Vector, Matrix], Vector] | None,
    change: Callable[[Vector, Vector], Scalar | None] | None = None,
) -> Iterator[Vector]:
    arithmetic = f.arithmetic

    def model_at(point: Vector) -> tuple[QuadraticModel, Vector | None]:
        gradient, hessian = derivatives(point)
        units = None if units_for is None else units_for(point, hessian)
        if units is not None:
            gradient, hessian = (
                arithmetic.settle(gradient * units),
                arithmetic.settle(arithmetic.scaled(hessian, units)),
            )
        return CautiousModel(arithmetic, gradient, hessian), units

    return trust_region_steps(f, x, model_at, change or f.change)


def _units_by_curvature(f: Oracle) -> Callable[[Vector, Matrix], Vector]:
    """Moré's scaling: each variable by the greatest curvature seen along it."""
    arithmetic, greatest = f.arithmetic, [f.arithmetic.number(0)] * f.model.size

    def units(x: Vector, hessian: Matrix) -> Vector:
        greatest[:] = map(max, greatest, map(abs, hessian.diagonal().tolist()))
        fill = max(greatest) if max(greatest) > 0 else arithmetic.number(1)
        return arithmetic.settle(arithmetic.vector([1 / arithmetic.sqrt(c if c > 0 else fill) for c in greatest]))

    return units


def _units_by_size(f: Oracle, start: Vector) -> Callable[[Vector, Matrix], Vector]:
    """Each variable by its own size, so that steps are relative; the start's size keeps zero from being a trap."""
    floor = [abs(entry) / 4 if abs(entry) > 0 else f.arithmetic.number(1) for entry in start.tolist()]
    return lambda x, hessian: f.arithmetic.settle(f.arithmetic.vector(list(map(max, floor, map(abs, x.tolist())))))


def gauss_newton(
    f: Oracle, linearized: Callable[[Vector], tuple[Vector, Matrix]]
) -> Callable[[Vector], tuple[Vector, Matrix]]:
    def derivatives(x: Vector) -> tuple[Vector, Matrix]:
        residuals, jacobian = linearized(x)
        gradient, hessian = 2 * (jacobian.T @ residuals), 2 * (jacobian.T @ jacobian)
        if not f.arithmetic.is_finite(hessian):
            raise Breakdown(Status.DIVERGED, "the derivatives are too large to evaluate near x = {x}")
        return f.arithmetic.settle(gradient), f.arithmetic.settle(hessian)

    return derivatives


def newton_plain(f: Oracle, x: Vector) -> Iterator[Vector]:
    return cautious_steps(f, x, f.linearized, None)


def newton_by_curvature(f: Oracle, x: Vector) -> Iterator[Vector]:
    return cautious_steps(f, x, f.linearized, _units_by_curvature(f))


def newton_by_size(f: Oracle, x: Vector) -> Iterator[Vector]:
    return cautious_steps(f, x, f.linearized, _units_by_size(f, x))


def newton_exact(f: Oracle, x: Vector) -> Iterator[Vector]:
    return trust_region_steps(f, x, lambda y: (QuadraticModel(f.arithmetic, *f.linearized(y)), None), f.change)


def fit_plain(f: Oracle, x: Vector) -> Iterator[Vector]:
    return cautious_steps(f, x, gauss_newton(f, f.residuals), None)


def fit_by_curvature(f: Oracle, x: Vector) -> Iterator[Vector]:
    return cautious_steps(f, x, gauss_newton(f, f.residuals), _units_by_curvature(f))


def fit_by_size(f: Oracle, x: Vector) -> Iterator[Vector]:
    return cautious_steps(f, x, gauss_newton(f, f.residuals), _units_by_size(f, x))
