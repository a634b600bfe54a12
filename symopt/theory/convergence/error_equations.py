"""`error_equation`: from what users pass to an `ErrorEquation`."""

from __future__ import annotations

import contextlib
import dataclasses
import itertools
import math
from collections.abc import Callable, Iterator
from typing import Any

import sympy as sp
from flint import acb

from symopt.arithmetic import balls
from symopt.arithmetic.balls import Ball
from symopt.errors import SymoptError
from symopt.methods import Formula, Method, catalog, has_map, options, symbolic
from symopt.problems import Problem, Task, calculus
from symopt.problems.problem import KINDS
from symopt.reading import read_digits, read_expression, read_number
from symopt.theory.convergence.cost import evaluations_per_step, parameters
from symopt.theory.convergence.equation import ErrorEquation, Improvement, dominant, order_of
from symopt.theory.convergence.fields import NotSmooth, enclose, rounded
from symopt.theory.convergence.given_root import located
from symopt.theory.convergence.improvements import cancelling_values
from symopt.theory.convergence.quotients import Quotients, TooMuchWork
from symopt.theory.convergence.series_step import Expansion, Monomial, Step
from symopt.theory.convergence.sites import AnyRoot, GivenRoot, Names, Site, ordinary_problem

_DEFAULT_DIGITS = 15
WORKING_BITS = 1024
"""A number that cannot be told from zero with this many bits counts as zero."""
_MAX_IMPROVEMENTS = 6


def error_equation(
    method: str | Method,
    problem: Any = None,
    root: Any = None,
    *,
    terms: int = 1,
    task: str | None = None,
    multiplicity: Any = None,
    variables: Any = None,
    params: Any = None,
    digits: int | None = None,
    **method_options: Any,
) -> ErrorEquation:
    """The error equation eₖ₊₁ = C·eₖᵖ + … of a method in one variable.

    Args:
        method: a name, a method object, or the text of a formula. Parameters left out stay symbolic.
        problem: with `root`, gives that problem's own order and constant. An `Objective` stands for f′ = 0.
        root: exact, or an approximation to refine.
        terms: how many terms to work out, not counting those that are zero.
        task: what a formula given as `problem` is: "solve", "minimize", "fixed_point" or "least_squares".
        multiplicity: without a problem, that of the root. It is also `newton_multiple`'s option.
        digits: the digits of the coefficients at a root that is not known exactly.
        **method_options: the method's own, as numbers or symbols.
    """
    count = options.whole(1)("terms", terms)
    shown = _DEFAULT_DIGITS if digits is None else read_digits(digits)
    found = with_symbols(method, method_options)
    if "multiplicity" in found.options:
        found = found.with_options(multiplicity=multiplicity)
    chosen = _task(task, found, problem)
    bits = WORKING_BITS + 2 * math.ceil(shown * math.log2(10))
    with balls.precision(bits), calculus.within_sympy_depth():
        if problem is None:
            if root is not None or variables is not None or params is not None:
                raise SymoptError("root=, variables= and params= need a problem. A method's parameters are keywords.")
            return _in_general(found, chosen, multiplicity, count, shown)
        if multiplicity is not None and "multiplicity" not in found.options:
            raise SymoptError("The multiplicity follows from the problem and its root. Leave it out.")
        posed = KINDS[chosen].of(problem, variables, params)
        if len(posed.variables) != 1:
            raise SymoptError(f"An error equation is for one variable, and this problem has {len(posed.variables)}.")
        if root is None:
            raise SymoptError("Pass the root too, exactly or roughly: root=0, root='sqrt(2)' or root=run.x.")
        formula = _as_formula(symbolic.formula_for(posed, found, {}))
        where = located(posed, _read_root(root, posed), bits)
        return at_root(formula, posed, where, count, shown)


def _read_root(root: object, problem: Problem) -> sp.Expr:
    given = problem.statement
    if (given.symbols or given.params) and isinstance(root, str | sp.Expr):
        return read_expression(root, [*given.symbols, *given.params], warn=False).xreplace(given.params)
    return read_number(root, "root", warn=False)


def with_symbols(method: str | Method, given: dict[str, object]) -> Method:
    """A family that is asked for by name keeps its parameters, where a run would take a default."""
    found = catalog.get_method(method)
    if isinstance(method, str):
        declared = found.declared_options().items()
        given = {name: sp.Symbol(name) for name, option in declared if option.read is options.number} | given
    return found.with_options(**given)


def read_task(task: str) -> Task:
    name = str(task).replace("-", "_")
    if name not in KINDS:
        raise SymoptError(f"There is no task {task!r}. The tasks are: {', '.join(Task)}.")
    return Task(name)


def _task(task: str | None, method: Method, problem: object) -> Task:
    if task is not None:
        return read_task(task)
    if isinstance(problem, Problem):
        return problem.task
    return Task.SOLVE if Task.SOLVE in method.tasks else next(task for task in Task if task in method.tasks)


def _as_formula(method: Method) -> Formula:
    if not has_map(method) or isinstance(method, catalog.ConjugateGradient):
        raise SymoptError(
            f"{method.name} chooses its steps as it runs, so it has no error equation. "
            "Run it with digits=, and pass the run to measured_order."
        )
    return method


def _in_general(method: Method, task: Task, multiplicity: object, count: int, digits: int) -> ErrorEquation:
    formula = _as_formula(symbolic.formula_for(ordinary_problem(task), method, {}))
    own = formula.options.get("multiplicity")
    if "multiplicity" in formula.options:
        multiplicity = own if own is not None and own.is_Integer else None
    order = 1 if multiplicity is None else options.whole(1)("multiplicity", multiplicity)
    if order > 1 and KINDS[task].is_map:
        raise SymoptError("For a multiple fixed point, pass the map and the point.")
    names = Names.beside(task, [str(symbol) for symbol in parameters(formula)])
    return _derived(formula, names, lambda: AnyRoot(names, order, digits), count)


def at_root(method: Formula, problem: Problem, root: sp.Expr | Ball, count: int, digits: int) -> ErrorEquation:
    """The error equation on one problem, at the current precision."""
    symbols = (*parameters(method), *problem.variables, *problem.statement.symbols)
    names = Names.beside(problem.task, list(map(str, symbols)))
    is_open = bool(parameters(method) or method.memory)
    try:
        result = _derived(method, names, lambda: GivenRoot(problem, root, digits, is_open), count)
    except TooMuchWork:
        if not isinstance(root, sp.Expr) or problem.statement.symbols:
            raise
        result = at_root(method, problem, enclose(root, {}), count, digits)
    shown = root if isinstance(root, sp.Expr) else rounded(acb(root), digits)
    return dataclasses.replace(result, problem=problem, root=shown)


def _derived(method: Formula, names: Names, site: Callable[[], Site], count: int) -> ErrorEquation:
    result = _expanded(method, names, site, count)
    found = itertools.islice(_improvements(result, site, {}), _MAX_IMPROVEMENTS)
    return dataclasses.replace(result, improvements=tuple(found))


def _improvements(
    result: ErrorEquation, site: Callable[[], Site], earlier: dict[sp.Symbol, sp.Expr]
) -> Iterator[Improvement]:
    """Each choice is checked by expanding again, and then followed by those that raise the order further."""
    own = set(parameters(result.method))
    for values in cancelling_values(result):
        together = {name: sp.factor(value.xreplace(values)) for name, value in earlier.items()} | values
        if any(value.has(sp.Float) for value in values.values()):
            yield Improvement(together, None, None)
            continue
        try:
            better = _expanded(_with_values(result.method, values), result.names, site, 1)
        except SymoptError:
            continue
        if better.order > result.order:
            yield Improvement(together, better.order, better.leading)
            if all(value.free_symbols <= own for value in values.values()):
                yield from _improvements(better, site, together)


def _with_values(method: Formula, values: dict[sp.Symbol, sp.Expr]) -> Formula:
    return method.mapped(lambda name, value: value.xreplace(values))


def _expanded(method: Formula, names: Names, make_site: Callable[[], Site], count: int) -> ErrorEquation:
    try:
        site = make_site()
        step = Step(method, site)
        multiplicity = step.multiplicity
        if multiplicity is None:
            raise SymoptError("The function is zero all around the root, or too flat there for a Taylor series.")
        if isinstance(site.field, Quotients):
            _try_divisors(method, site)
        error = _next_error(method, step, count)
        steps = () if method.memory else step.intermediate(_terms_of_steps(error, count))
    except ZeroDivisionError:
        raise SymoptError(f"{method.name} divides by zero at every point near the root.") from None
    except NotSmooth as reason:
        raise SymoptError(
            f"There is no error equation, because {reason} has no power series at the root. "
            "Run the method with digits=, and pass the run to measured_order."
        ) from None
    assumed = tuple(site.field.assumed_positive) if isinstance(site.field, Quotients) else ()
    return ErrorEquation(method, names, error, steps, evaluations_per_step(method), multiplicity, assumptions=assumed)


def _try_divisors(method: Formula, site: Site) -> None:
    """Raises `ZeroDivisionError` for a divisor that is identically zero, which in symbols takes long to find out."""
    with contextlib.suppress(SymoptError, NotSmooth):
        Step(method, site.sampled()).divide()


def _terms_of_steps(error: Expansion, count: int) -> int:
    """Two terms of each step show where the next one's come from, but those of high order would fill pages."""
    return max(count, 2 if error.terms and error.terms[0].power <= 8 else 1)


def _next_error(method: Formula, step: Step, count: int) -> Expansion:
    def is_enough(terms: list[Monomial], degree: int) -> bool:
        """A term of degree d gives an order of at least √d."""
        return bool(degree + 1 >= order_of(dominant(terms)) ** 2)

    if not method.memory:
        return step.error(count)
    if method.memory == catalog.Secant.memory:
        return step.error_of_two_points(count, is_enough)
    if len(method.memory) == 1 and method.is_linear:
        return step.recurrence()
    raise SymoptError(f"{method.name} has a memory other than the last iterate, so it has no error equation here.")
