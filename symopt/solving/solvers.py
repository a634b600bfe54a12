"""`minimize`, `solve`, `fixed_point` and `least_squares`: from what users pass to a `Run`."""

from __future__ import annotations

import itertools
import math
from collections.abc import Callable, Mapping
from typing import Any, Protocol

import numpy as np
import sympy as sp

from symopt import limits
from symopt.arithmetic import Arithmetic, Digits, Exact, Float64, Vector
from symopt.compiler import constants
from symopt.compiler.model import Model
from symopt.errors import SymoptError
from symopt.methods import Method, Status, catalog, options
from symopt.problems import Equations, FixedPointMap, LeastSquares, Objective, Problem, Task, calculus
from symopt.reading import read_digits, read_number, read_numbers, read_point
from symopt.reading.matrix_statement import read_matrix_problem
from symopt.solving import doubling
from symopt.solving.course import STOPPING_RULES, Settings
from symopt.solving.loop import Loop, Outcome
from symopt.solving.run import Run

_MOST_CRAWLS = 3
"""Once so many strategies have each run out of steps, the valley is taken to have no end."""

_ARGUMENTS = """

    Args:
        problem: a problem, or whatever its constructor takes together with `variables` and `params`.
        x0: the start: a number, text such as "pi/4", a sequence or a mapping by name; `(a, b)` for a bracket.
        method: a name, a method object, or the text of a formula. A named method has no hidden safeguard.
        digits: run to this many digits, with `mpmath.mpf` results.
        exact: run in fractions.
        tol: stop once a step's 2-norm is at most this. Left out, the run goes to the full precision.
        stop: what is compared with `tol`: the "step", the "residual", or the "sum" of their norms.
        max_steps: the step limit. Left out, it follows the precision and the method.
        history: keep every iterate. Without it memory stays flat, and high precision is reached by doubling.
        callback: called with each new iterate. Returning `True` ends the run as `interrupted`.
        constraints: equations and inequalities, as text or as SymPy relations.
        bounds: one pair (lower, upper), a pair for each variable, or a mapping by name; `None` for no limit.
        **method_options: the method's own, such as `step`.
    """


class Solver(Protocol):
    __name__: str

    def __call__(
        self,
        problem: object,
        x0: object,
        method: str | Method = ...,
        *,
        digits: int | None = None,
        exact: bool = False,
        tol: object = None,
        stop: str = "step",
        max_steps: int | None = None,
        history: bool = True,
        callback: Callable[[Any], Any] | None = None,
        variables: object = None,
        params: object = None,
        constraints: object = None,
        bounds: object = None,
        **method_options: Any,
    ) -> Run: ...


def _solver(kind: type[Problem], default: str, summary: str, name: str = "") -> Solver:
    def solver(
        problem: object,
        x0: object,
        method: str | Method = default,
        *,
        digits: int | None = None,
        exact: bool = False,
        tol: object = None,
        stop: str = "step",
        max_steps: int | None = None,
        history: bool = True,
        callback: Callable[[Any], Any] | None = None,
        variables: object = None,
        params: object = None,
        constraints: object = None,
        bounds: object = None,
        **method_options: Any,
    ) -> Run:
        if matrices := {key: method_options.pop(key) for key in ("shapes", "symmetric") if key in method_options}:
            problem, variables, params = read_matrix_problem(problem, variables, params, **matrices), None, None
        posed = pose(kind, problem, variables, params, constraints, bounds)
        if isinstance(posed, Objective) and name == "maximize":
            posed = posed.maximized()
        elif posed.is_maximized and not isinstance(problem, Problem):
            raise SymoptError("This problem says to maximize, so it is one for maximize, not for minimize.")
        if callback is not None and not callable(callback):
            raise SymoptError(f"callback must be a function of the iterate, not {callback!r}.")
        settings = Settings(
            None if tol is None else constants.log2_tolerance(tol),
            None if max_steps is None else options.whole(0)("max_steps", max_steps),
            options.flag("history", history),
            callback and (lambda x: callback(x.item() if posed.is_scalar else x.copy())),
            options.one_of(*STOPPING_RULES)("stop", stop),
        )
        if settings.stop != "step" and tol is None:
            raise SymoptError("stop says what is compared with tol, so it needs tol= too.")
        return _run(
            posed,
            x0,
            default if method is None else method,
            method_options,
            digits,
            options.flag("exact", exact),
            settings,
        )

    solver.__name__ = solver.__qualname__ = name or str(kind.task)
    solver.__doc__ = summary + _ARGUMENTS
    return solver


minimize = _solver(Objective, "auto", "Seek a local minimum of an objective.")
maximize = _solver(Objective, "auto", "Seek a local maximum of an objective, by minimizing its negative.", "maximize")
solve = _solver(Equations, "auto", "Seek a solution of one equation or a square system.")
fixed_point = _solver(FixedPointMap, "fixed_point", "Seek an x with x = G(x), by default by iterating G.")
least_squares = _solver(LeastSquares, "auto", "Seek a local minimum of the sum of the squares of a list of residuals.")

SOLVERS = {Task.MINIMIZE: minimize, Task.SOLVE: solve, Task.FIXED_POINT: fixed_point, Task.LEAST_SQUARES: least_squares}


def pose(
    kind: type[Problem],
    problem: object,
    variables: object = None,
    params: object = None,
    constraints: object = None,
    bounds: object = None,
) -> Problem:
    if kind is Equations and isinstance(problem, Objective) and not isinstance(problem, LeastSquares):
        raise SymoptError("An Objective is for minimize. To solve for its zeros, pass its .expr, or its .gradient.")
    return kind.under(problem, variables, params, constraints, bounds)


def _run(
    problem: Problem,
    x0: object,
    name: str | Method,
    given: dict[str, Any],
    digits: Any,
    exact: bool,
    settings: Settings,
) -> Run:
    if exact and digits is not None:
        raise SymoptError("Choose either exact=True or digits=, not both.")
    method = catalog.method_for(problem, name, given)
    if method.takes_constraints and problem.has_objective and settings.stop != "step":
        raise SymoptError('Under constraints the gradient need not vanish, so stop can only be "step".')
    is_precise = exact or digits is not None
    if is_precise and len(problem.variables) > limits.MAX_DENSE_VARIABLES:
        raise SymoptError(
            f"A run at N digits or in fractions has at most {limits.MAX_DENSE_VARIABLES:,} variables. Use float64."
        )
    points = _read_starts(x0, problem, method, is_precise)
    if exact and (substitute := method.in_fractions(problem, len(points))):
        method = catalog.get_method(substitute)
    model = Model.of(problem)
    method = method.suited_to(problem)
    if is_precise:
        # Options were read before it was known that a rounded float among them would matter.
        for option, value in given.items():
            if isinstance(value, float):
                read_number(value, option)
    numbers = [
        *itertools.chain(*points),
        *(v for v in method.options.values() if isinstance(v, sp.Expr) and v.is_number),
    ]
    is_complex = model.is_complex or any(map(constants.is_complex, numbers))
    arithmetic: Arithmetic
    if exact:
        _check_exact(problem, method)
        tolerance = settings.log2_tol
        arithmetic = Exact(53 if tolerance is None or tolerance == -math.inf else max(53, 16 - int(tolerance)))
    else:
        if is_complex:
            _check_complex(problem, method, len(points))
        arithmetic = Float64(is_complex) if digits is None else Digits(read_digits(digits), is_complex)
    ignores_signs = problem.is_restricted and not method.takes_constraints
    if ignores_signs and method.is_safeguarded and not (is_complex or problem.is_map) and len(points) == 1:
        return _within_declared_signs(arithmetic, problem, method, points, settings)
    run = _run_in(arithmetic, problem, method, points, settings)
    has_left_the_reals = run.status is Status.OUTSIDE_DOMAIN and method.may_turn_complex and not is_complex
    if has_left_the_reals and not problem.has_objective and calculus.is_analytic(problem.statement.expressions):
        return _run_in(Digits(run.digits, True) if run.digits else Float64(True), problem, method, points, settings)
    return run


def _within_declared_signs(
    arithmetic: Arithmetic, problem: Problem, plain: Method, points: list[tuple[sp.Expr, ...]], settings: Settings
) -> Run:
    """The signs are bounds. Should that fail, the plain default's answer serves if it happens to have them."""
    if settings.stop != "step" and problem.has_objective:
        return _run_in(arithmetic, problem, plain, points, settings)
    bounded = _run_in(arithmetic, problem, catalog.restricted_default(problem), points, settings)
    if bounded.success or bounded.status in (Status.INTERRUPTED, Status.MAX_STEPS):
        return bounded
    other = _run_in(arithmetic, problem, plain, points, settings)
    return other if other.success else bounded


def _run_in(
    arithmetic: Arithmetic, problem: Problem, method: Method, points: list[tuple[sp.Expr, ...]], settings: Settings
) -> Run:
    starts = [constants.convert_point(point, arithmetic, "start") for point in points]
    method, outcome = _first_success(Model.of(problem), method, arithmetic, starts, settings)
    # Only at N digits is a start rounded on its way out, and the steps would then not be repeated exactly.
    exact_starts = points if arithmetic.digits else None
    return Run(problem, method, arithmetic, list(map(arithmetic.export_vector, starts)), outcome, exact_starts)


def _first_success(
    model: Model, method: Method, arithmetic: Arithmetic, starts: list[Vector], settings: Settings
) -> tuple[Method, Outcome]:
    """The method's outcome or, if that is a failure, the first of its fallbacks' that is not."""

    def attempt(candidate: Method) -> Outcome:
        return (
            doubling.attempt(model, candidate, arithmetic, starts, settings)
            or Loop(model, candidate, arithmetic, settings, starts).run()
        )

    first = attempt(method)
    was_cut_short = first.status is Status.INTERRUPTED or (
        first.status is Status.MAX_STEPS and settings.max_steps is not None
    )
    if not (first.success or was_cut_short or len(starts) > 1):
        crawls = int(first.status is Status.MAX_STEPS)
        for fallback in method.fallbacks():
            outcome = attempt(fallback)
            if outcome.success or outcome.status is Status.INTERRUPTED:
                return fallback, outcome
            if (crawls := crawls + (outcome.status is Status.MAX_STEPS)) >= _MOST_CRAWLS:
                break
    return method, first


def _read_starts(x0: object, problem: Problem, method: Method, warn: bool) -> list[tuple[sp.Expr, ...]]:
    if (
        len(problem.variables) == 1
        and max(method.starts) > 1
        and not isinstance(x0, Mapping)
        and not (isinstance(x0, str) and "=" in x0)
    ):
        numbers = read_numbers(x0, "start", warn=warn)
        if len(numbers) in method.starts and len(set(numbers)) < len(numbers):
            raise SymoptError(f"The points of x0 must differ, but {max(numbers, key=numbers.count)} is given twice.")
        if len(numbers) in method.starts:
            return [(number,) for number in numbers]
    if isinstance(x0, list | tuple) and 1 < len(x0) <= max(method.starts) and not method.is_bracketing(len(x0)):
        sizes = {len(point) if isinstance(point, list | tuple | np.ndarray) else 0 for point in x0}
        if sizes == {len(problem.variables)} != {1}:
            return [read_point(point, problem.variables, warn=warn) for point in x0]
    if 1 not in method.starts:
        holding = "that holds the minimum" if method.descends else "across which the sign changes"
        raise SymoptError(f"{method.name} needs a bracket x0=(a, b) {holding}.")
    return [read_point(x0, problem.variables, warn=warn)]


def _check_exact(problem: Problem, method: Method) -> None:
    rows = [*problem.statement.constraints, *problem.bound_constraints]
    constants.require_rational(
        [*problem.statement.expressions, *(row.expression for row in rows)], problem.statement.params
    )
    if not method.is_rational:
        raise SymoptError(
            f"The steps of {method.name} are not rational on this problem. Use digits= instead of exact mode."
        )


def _check_complex(problem: Problem, method: Method, starts: int) -> None:
    if problem.has_objective:
        raise SymoptError(
            "A minimum needs a real objective and a real start. For complex stationary points, solve the gradient."
        )
    if method.takes_constraints:
        raise SymoptError("Bounds need real equations and a real start.")
    if method.is_real_only or method.is_bracketing(starts):
        raise SymoptError("A bracket needs a real equation and real ends.")
    if method.options.get("line_search"):
        raise SymoptError("A line search needs a real problem and a real start.")
    if not calculus.is_analytic(problem.statement.expressions):
        raise SymoptError("A complex start needs an analytic formula, with no Abs, Max, Piecewise or the like.")
