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

Derivatives = Callable[[Vector], tuple[Vector, Matrix]]
"""From a point to a vector and its Jacobian there."""
Units = Callable[[Vector, Matrix], Vector]
"""From a point and its Hessian to the length that counts as 1 in each variable."""


def cautious_steps(
    f: Oracle,
    x: Vector,
    derivatives: Derivatives,
    units_for: Units | None,
    change: Callable[[Vector, Vector], Scalar | None] | None = None,
) -> Iterator[Vector]:
    arithmetic = f.arithmetic

    def model_at(point: Vector) -> tuple[QuadraticModel, Vector | None]:
        gradient, hessian = derivatives(point)
        units = None if units_for is None else units_for(point, hessian)
        if units is not None:
            gradient = arithmetic.settle(gradient * units)
            hessian = arithmetic.settle(arithmetic.scaled(hessian, units))
        return CautiousModel(arithmetic, gradient, hessian), units

    return trust_region_steps(f, x, model_at, change or f.change)


def _by_curvature(f: Oracle) -> Units:
    """Moré's scaling: each variable by the greatest curvature seen along it."""
    arithmetic, greatest = f.arithmetic, [f.arithmetic.number(0)] * f.model.size

    def units(x: Vector, hessian: Matrix) -> Vector:
        greatest[:] = map(max, greatest, map(abs, hessian.diagonal().tolist()))
        fill = max(greatest) if max(greatest) > 0 else arithmetic.number(1)
        return arithmetic.settle(arithmetic.vector([1 / arithmetic.sqrt(c if c > 0 else fill) for c in greatest]))

    return units


def _by_size(f: Oracle, start: Vector) -> Units:
    """Each variable by its own size, so that steps are relative; the start's size keeps zero from being a trap."""
    floor = [abs(entry) / 4 if abs(entry) > 0 else f.arithmetic.number(1) for entry in start.tolist()]
    return lambda x, hessian: f.arithmetic.settle(f.arithmetic.vector(list(map(max, floor, map(abs, x.tolist())))))


def gauss_newton(f: Oracle, linearized: Derivatives) -> Derivatives:
    def derivatives(x: Vector) -> tuple[Vector, Matrix]:
        residuals, jacobian = linearized(x)
        gradient, hessian = 2 * (jacobian.T @ residuals), 2 * (jacobian.T @ jacobian)
        if not f.arithmetic.is_finite(hessian):
            raise Breakdown(Status.DIVERGED, "the derivatives are too large to evaluate near x = {x}")
        return f.arithmetic.settle(gradient), f.arithmetic.settle(hessian)

    return derivatives


def _exact_steps(f: Oracle, x: Vector) -> Iterator[Vector]:
    return trust_region_steps(f, x, lambda y: (QuadraticModel(f.arithmetic, *f.linearized(y)), None), f.change)


DESCENTS: dict[str, Callable[[Oracle, Vector], Iterator[Vector]]] = {
    "newton_plain": lambda f, x: cautious_steps(f, x, f.linearized, None),
    "newton_by_size": lambda f, x: cautious_steps(f, x, f.linearized, _by_size(f, x)),
    "newton_by_curvature": lambda f, x: cautious_steps(f, x, f.linearized, _by_curvature(f)),
    "newton_exact": _exact_steps,
    "fit_plain": lambda f, x: cautious_steps(f, x, gauss_newton(f, f.residuals), None),
    "fit_by_size": lambda f, x: cautious_steps(f, x, gauss_newton(f, f.residuals), _by_size(f, x)),
    "fit_by_curvature": lambda f, x: cautious_steps(f, x, gauss_newton(f, f.residuals), _by_curvature(f)),
}
