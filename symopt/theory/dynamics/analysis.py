"""`dynamics`: from a method and a problem to the `Dynamics` of its operator."""

from __future__ import annotations

import functools
from dataclasses import dataclass
from typing import TYPE_CHECKING, Any

import sympy as sp

from symopt.algebra.polynomials import TooBig
from symopt.document import Document, Presentable
from symopt.errors import SymoptError
from symopt.methods import Formula, Method, has_map, options, symbolic
from symopt.problems import Problem, Task, calculus
from symopt.problems.kinds import posed_as
from symopt.rendering import plain
from symopt.theory.convergence.cost import parameters
from symopt.theory.convergence.error_equations import with_symbols
from symopt.theory.dynamics import grid, planes
from symopt.theory.dynamics.fixed_points import OperatorFixedPoint, fixed_points_of
from symopt.theory.dynamics.operator import RationalMap, operator_of
from symopt.theory.dynamics.planes import ParameterPlane
from symopt.theory.dynamics.sphere import Follower
from symopt.theory.dynamics.writeup import ORBIT_STEPS, write_up
from symopt.theory.dynamics.zeros import Zero

if TYPE_CHECKING:
    from matplotlib.axes import Axes


@dataclass(frozen=True, repr=False, eq=False)
class Dynamics(Presentable):
    """A method's `operator` on one problem, in `variable`. What is said holds for general values of the parameters."""

    method: Formula
    problem: Problem
    map: RationalMap

    @property
    def operator(self) -> sp.Expr:
        return self.map.expr

    @property
    def variable(self) -> sp.Symbol:
        return self.map.variable

    @property
    def parameters(self) -> list[sp.Symbol]:
        return self.map.parameters

    @functools.cached_property
    def fixed_points(self) -> list[OperatorFixedPoint]:
        """The roots that are fixed, and then the strange fixed points. Infinity is `sympy.oo`."""
        return fixed_points_of(self.map)

    @property
    def critical_points(self) -> list[sp.Expr]:
        """The free ones: those that are no root."""
        return [zero.x for zero in self.map.free_critical]

    @functools.cached_property
    def critical_limits(self) -> list[OperatorFixedPoint | None] | None:
        """The fixed point that each one's orbit reaches in float64, if any; `None` while a parameter has no value."""
        if self.parameters:
            return None
        attracts = [point.stability is sp.true for point in self.fixed_points]
        return [[*self.fixed_points, None][index] for index in planes.critical_limits(self.map, attracts, ORBIT_STEPS)]

    def only_parameter(self, purpose: str) -> sp.Symbol:
        if not self.parameters:
            raise SymoptError(f"{purpose} needs a parameter with no value, and this operator has none.")
        parameter, *others = self.parameters
        if others:
            names = ", ".join(map(plain, self.parameters))
            raise SymoptError(f"{purpose} is for one parameter. Give values to all but one of {names}.")
        if not self.operator.is_rational_function(parameter):
            raise SymoptError(f"{purpose} needs an operator that is rational in {plain(parameter)}.")
        return parameter

    @functools.cached_property
    def _followers(self) -> dict[tuple[float, int], Follower]:
        return {}

    @functools.cached_property
    def _independent(self) -> list[Zero]:
        return planes.independent_critical_points(self.map)

    def parameter_plane(
        self,
        region: object,
        size: int | tuple[int, int] = 500,
        *,
        critical: int | None = None,
        tol: object = None,
        max_steps: int | None = None,
    ) -> ParameterPlane:
        """For each value of the parameter on a grid, whether the orbits of the free critical points reach a root.

        `region` and `size` are as for `basins`. `critical` is an index into `critical_points`, to follow that alone.
        """
        parameter, free = self.only_parameter("A parameter plane"), self.map.free_critical
        axes = grid.read_axes(1, region, size)
        tolerance = planes.TOLERANCE if tol is None else grid.read_tolerance(tol)
        limit = planes.MAX_STEPS if max_steps is None else grid.read_step_limit(max_steps)
        index = None if critical is None else options.whole(0)("critical", critical)
        points = self._independent if index is None else free[index : index + 1]
        if not points and index is not None:
            raise SymoptError(f"critical counts from 0, and there are {len(free)} free critical points.")
        if not points:
            raise SymoptError(f"No free critical point has an orbit whose fate depends on {plain(parameter)}.")
        if (tolerance, limit) not in self._followers:
            self._followers[tolerance, limit] = Follower(self.map, self.map.roots, tolerance, limit)
        is_folded = self.map.is_symmetric and index is None
        labels, steps = planes.follow_critical(self._followers[tolerance, limit], points, axes, is_folded)
        followed, roots = ([zero.x for zero in zeros] for zeros in (points, self.map.roots))
        return ParameterPlane(
            self.problem, self.method, parameter, followed, roots, axes, labels, steps, tolerance, limit
        )

    def plot(self, region: object = None, size: int | tuple[int, int] = 400, *, ax: Axes | None = None) -> Axes:
        """With one parameter, the regions in which strange fixed points attract; with none, the dynamical plane."""
        from symopt.plotting.dynamics import plot_dynamics

        return plot_dynamics(self, region, size, ax)

    def document(self) -> Document:
        return write_up(self)

    def to_dict(self) -> dict[str, Any]:
        limits, conjugation = self.critical_limits, self.map.conjugation
        return {
            "format": 1,
            "method": self.method.name,
            "problem": self.problem.to_dict(),
            "variable": plain(self.variable),
            "conjugation": None if conjugation is None else plain(conjugation),
            "operator": plain(self.operator),
            "degree": self.map.degree,
            "parameters": list(map(plain, self.parameters)),
            "fixed_points": [
                {
                    "x": plain(point.x),
                    "multiplier": plain(point.multiplier),
                    "is_strange": point.is_strange,
                    "kind": point.kind,
                    "stability": None if point.kind else plain(point.stability),
                }
                for point in self.fixed_points
            ],
            "critical_points": list(map(plain, self.critical_points)),
            "critical_limits": limits and [point and plain(point.x) for point in limits],
        }


def dynamics(
    method: str | Method,
    problem: object = "z^2 - 1",
    *,
    variables: object = None,
    params: object = None,
    constraints: object = None,
    bounds: object = None,
    **method_options: object,
) -> Dynamics:
    """The rational operator of a method with no memory, with its fixed points and free critical points.

    Args:
        method: a name, a method object, or the text of a formula. Parameters left out stay symbolic.
        problem: a polynomial or a rational function. The roots of a quadratic are sent to 0 and ∞.
        constraints, bounds: refused, since the operator acts on the whole plane.
        **method_options: the method's own, as real or complex numbers or as symbols.
    """
    found = with_symbols(method, method_options)
    posed = posed_as(problem, None, found.tasks, Task.SOLVE, variables, params, constraints, bounds)
    posed.require_unconstrained("dynamics")
    if len(posed.variables) != 1 or len(posed.formulas) != 1:
        raise SymoptError(
            "dynamics is for one formula in one variable. If the others are parameters, name it in variables=."
        )
    formula = symbolic.formula_for(posed, found, {})
    if not has_map(formula) or formula.memory or posed.has_residuals:
        raise SymoptError(
            f"dynamics needs the next iterate to be a formula in f and the last one, and for {formula.name} it is not."
        )
    if posed.variables[0] in parameters(formula):
        raise SymoptError(
            f"{plain(posed.variables[0])} is both the variable and a parameter of the method. Rename one."
        )
    try:
        with calculus.within_sympy_depth():
            result = Dynamics(formula, posed, operator_of(formula, posed))
            _ = result.fixed_points, result.critical_points
    except TooBig:
        raise SymoptError(
            f"The operator of {formula.name} is too large here. Give its parameters rational values, or use basins."
        ) from None
    return result
