"""The methods by name. Those that have no name of their own are imported when needed, to keep commands quick."""

from __future__ import annotations

import difflib
from collections.abc import Mapping

from symopt.errors import SymoptError
from symopt.methods.auto import Auto
from symopt.methods.base import Method
from symopt.methods.bracketing import Bisection, Brent, GoldenSection, RegulaFalsi
from symopt.methods.conjugate import ConjugateGradient, FletcherReeves, PolakRibiere
from symopt.methods.constrained.penalties import AugmentedLagrangian, Barrier, Penalty
from symopt.methods.constrained.proximal import ProjectedGradient, ProximalGradient
from symopt.methods.constrained.sqp import SQP, LagrangeNewton
from symopt.methods.fixed_point import Aitken, FixedPoint
from symopt.methods.gradient import (
    BarzilaiBorwein,
    CoordinateDescent,
    GradientDescent,
    SteepestDescent,
    StochasticGradient,
)
from symopt.methods.higher_order import Chebyshev, Halley, Jarratt, King, NewtonMultiple, Ostrowski, Traub
from symopt.methods.interpolation import Muller, Secant, Steffensen
from symopt.methods.linear import SOR, GaussSeidel, Jacobi
from symopt.methods.momentum import AdaGrad, Adam, HeavyBall, Momentum, Nesterov
from symopt.methods.newton import GaussNewton, GlobalizedNewton, Newton
from symopt.methods.options import as_name
from symopt.methods.quasi_newton import BFGS, DFP, SR1, Broyden, LimitedMemoryBFGS
from symopt.methods.trust_region import CubicNewton, Dogleg, LevenbergMarquardt, TrustRegion
from symopt.problems import Problem, Task
from symopt.problems.base import require_square
from symopt.problems.linear import is_linear

__all__ = ["BUILT_IN", "get_method", "method_for"]
__all__ += ["Bisection", "ConjugateGradient", "FixedPoint", "GradientDescent", "HeavyBall", "Momentum", "Nesterov"]
__all__ += ["GaussNewton", "Newton", "NewtonMultiple", "Secant", "SteepestDescent"]

BUILT_IN: tuple[type[Method], ...] = (
    *(Auto, Newton, GradientDescent, SteepestDescent, CoordinateDescent, BarzilaiBorwein),
    *(HeavyBall, Nesterov, AdaGrad, Adam, StochasticGradient),
    *(ConjugateGradient, FletcherReeves, PolakRibiere, BFGS, DFP, SR1, LimitedMemoryBFGS),
    *(GlobalizedNewton, CubicNewton, TrustRegion, Dogleg, GoldenSection),
    *(Bisection, RegulaFalsi, Brent, Secant, Muller, Steffensen),
    *(Halley, Chebyshev, Traub, Ostrowski, King, Jarratt, NewtonMultiple, Broyden),
    *(Jacobi, GaussSeidel, SOR),
    *(FixedPoint, Aitken, GaussNewton, LevenbergMarquardt),
    *(SQP, Penalty, Barrier, AugmentedLagrangian, ProjectedGradient, ProximalGradient),
)
_BY_NAME = {kind.name: kind for kind in BUILT_IN}


def get_method(method: str | Method, **options: object) -> Method:
    """A method object with values for its options, from a name, from the text of a formula, or from another."""
    return _look_up(method, None).with_options(**options)


def _look_up(method: str | Method, task: Task | None) -> Method:
    if isinstance(method, Method):
        return method
    if not isinstance(method, str):
        raise SymoptError(f"A method is a name or a method object, not {method!r}. Make one with define_method.")
    name = as_name(method)
    if name in _BY_NAME:
        return _BY_NAME[name]()
    if "(" in method:
        from symopt.methods.defined import define_method

        return define_method(method)
    names = _names_for(task)
    close = difflib.get_close_matches(name, names, 1)
    hint = f" Did you mean {close[0]}?" if close else ""
    raise SymoptError(f"There is no method {method!r}.{hint} The methods are: {', '.join(names)}.")


def _names_for(task: Task | None) -> list[str]:
    return [kind.name for kind in BUILT_IN if task is None or task in kind.tasks]


def restricted_default(problem: Problem) -> Method:
    from symopt.methods.constrained.default import ConstrainedAuto
    from symopt.methods.constrained.equations import BoundedAuto

    return ConstrainedAuto() if problem.has_objective else BoundedAuto()


def method_for(problem: Problem, method: str | Method, options: Mapping[str, object]) -> Method:
    """The method with its options, checked against the problem but not yet suited to it."""
    found = _look_up(method, problem.task)
    if problem.is_constrained and type(found) is Auto:
        found = restricted_default(problem)
    elif problem.is_constrained and problem.has_objective and type(found) is Newton:
        found = LagrangeNewton(
            **{name: value for name, value in found.options.items() if value != Newton().options[name]}
        )
    for name in options.keys() - found.options.keys():
        if name in map(str, (*problem.variables, *problem.statement.symbols)):
            raise SymoptError(
                f"{name} is a symbol of the formula, not an option of the method: give its value in params=."
            )
    found = found.with_options(**options)
    if problem.task not in found.tasks and not (found.solves_linear_systems and is_linear(problem)):
        raise SymoptError(
            f"{found.name} is not a method for {problem.task}. Those are: {', '.join(_names_for(problem.task))}."
        )
    if not found.takes_constraints:
        names = ", ".join(kind.name for kind in BUILT_IN if kind.takes_constraints)
        others = f", or use one of newton, {names}" * problem.has_objective
        problem.require_unconstrained(found.name, f"Leave out method={others}.")
    if found.one_variable and len(problem.variables) > 1:
        names = ", ".join(map(str, problem.variables[:8]))
        raise SymoptError(
            f"{found.name} works in one variable, and this problem has {len(problem.variables)} ({names}). "
            "For systems there are newton, broyden, traub and jarratt."
        )
    require_square(problem)
    return found
