"""`error_equation`: from what users pass to an `ErrorEquation`."""

from __future__ import annotations

import contextlib
import dataclasses
import functools
import math
from collections.abc import Callable, Iterable, Iterator

import sympy as sp
from flint import acb

from symopt.arithmetic import balls
from symopt.arithmetic.balls import Ball
from symopt.errors import SymoptError
from symopt.methods import Formula, Method, catalog, has_map, options, symbolic
from symopt.methods.defined import Defined
from symopt.problems import Problem, Task, calculus
from symopt.problems.kinds import KINDS
from symopt.reading import read_digits, read_expression, read_number
from symopt.theory.convergence import memory
from symopt.theory.convergence.cost import evaluations_per_step, has_matrix_option, parameters
from symopt.theory.convergence.equation import ErrorEquation, convergence_of
from symopt.theory.convergence.fields import NotSmooth, enclose, rounded
from symopt.theory.convergence.given_root import located
from symopt.theory.convergence.improvements import with_improvements
from symopt.theory.convergence.quadratic_rate import QuadraticRate
from symopt.theory.convergence.quotients import Quotients, TooMuchWork
from symopt.theory.convergence.series_step import NO_TERMS, Expansion, Step
from symopt.theory.convergence.sites import AnyRoot, GivenRoot, Names, Site, ordinary_problem
from symopt.theory.convergence.systems import in_many_variables

_DEFAULT_DIGITS = 15
WORKING_BITS = 1024
"""A number that cannot be told from zero with this many bits counts as zero."""


def error_equation(
    method: str | Method,
    problem: object = None,
    root: object = None,
    *,
    terms: int = 1,
    task: str | None = None,
    multiplicity: object = None,
    variables: object = None,
    params: object = None,
    digits: int | None = None,
    system: bool = False,
    constraints: object = None,
    bounds: object = None,
    **method_options: object,
) -> ErrorEquation:
    """The error equation eₖ₊₁ = C·eₖᵖ + … of a method.

    Args:
        method: a name, a method object, or the text of a formula. Parameters left out stay symbolic.
        problem: with `root`, gives that problem's own order and constant. An `Objective` stands for f′ = 0.
        root: exact, or an approximation to refine.
        terms: how many terms to work out, not counting those that are zero.
        task: what a formula given as `problem` is: "solve", "minimize", "fixed_point" or "least_squares".
        multiplicity: without a problem, that of the root, as a number or a symbol. Also `newton_multiple`'s option.
        digits: the digits of the coefficients at a root that is not known exactly.
        system: expand for n variables, in multilinear maps.
        constraints, bounds: refused, since the theory is for a root with none.
        **method_options: the method's own, as numbers or symbols. `m` and `M` bound an objective's curvature.
    """
    count = options.whole(1)("terms", terms)
    shown = _DEFAULT_DIGITS if digits is None else read_digits(digits)
    found = catalog.get_method(method)
    ends: dict[str, object] = {
        name: method_options.pop(name) for name in ("m", "M") if name in method_options.keys() - found.options.keys()
    }
    found = with_symbols(method, method_options).with_counter_fixed()
    if "multiplicity" in found.options:
        found = found.with_options(multiplicity=multiplicity)
    chosen = _task(task, found, problem)
    if ends and (problem is not None or not KINDS[chosen].has_objective):
        found.with_options(**ends)
    if constraints is not None or bounds is not None:
        raise SymoptError("An error equation is for a problem with no constraints or bounds.")
    bits = WORKING_BITS + 2 * math.ceil(shown * math.log2(10))
    with balls.precision(bits), calculus.within_sympy_depth():
        if problem is None and (root is not None or variables is not None or params is not None):
            raise SymoptError("root=, variables= and params= need a problem. A method's parameters are keywords.")
        if options.flag("system", system):
            if problem is not None or multiplicity is not None:
                raise SymoptError(
                    "system=True is for any system with a regular root. Leave out the problem and multiplicity."
                )
            return _for_systems(found, chosen, count)
        if problem is None:
            return _with_rate(_in_general(found, chosen, multiplicity, count, shown), ends)
        if multiplicity is not None and "multiplicity" not in found.options:
            raise SymoptError("The multiplicity follows from the problem and its root. Leave it out.")
        posed = KINDS[chosen].of(problem, variables, params)
        if len(posed.variables) != 1:
            raise SymoptError(
                f"An error equation on a problem is for one variable, and this problem has {len(posed.variables)}. "
                "For any number of variables, leave out the problem and pass system=True."
            )
        if root is None:
            raise SymoptError("Pass the root too, exactly or roughly: root=0, root='sqrt(2)' or root=run.x.")
        formula = _as_formula(symbolic.formula_for(posed, found, {}))
        where = located(posed, _read_root(root, posed), bits)
        return at_root(formula, posed, where, count, shown)


def _with_rate(equation: ErrorEquation, given: dict[str, object]) -> ErrorEquation:
    """A typed optimizer's rate on quadratics, or that of any other for which m or M is given."""
    method = equation.method
    if not given and not (isinstance(method, Defined) and method.descends):
        return equation
    # Alone, a parameter m is more likely a momentum than a bound.
    own = method.options if method.options.keys() & {"M", "L"} else {}
    least, greatest = (
        options.POSITIVE(name, given[name]) if name in given else own.get(name, sp.Symbol(other))
        for name, other in (("m", "mu" if "m" in method.options else "m"), ("M", "M"))
    )
    if (greatest - least).is_negative:
        raise SymoptError(f"The bound m = {least} must not exceed M = {greatest}.")
    rate = QuadraticRate.of(method, (least, greatest)) if equation.multiplicity == 1 else None
    if rate is None and given:
        raise SymoptError(f"The step of {method.name} is not linear on quadratics, so m and M give it no rate.")
    is_linear = rate is not None and (given or rate.trace != 0 or rate.opposite != 0)
    return dataclasses.replace(equation, on_quadratics=rate, improvements=()) if is_linear else equation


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
    if not has_map(method):
        raise SymoptError(
            f"{method.name} chooses its steps as it runs, so it has no error equation. "
            "Run it with digits=, and pass the run to measured_order."
        )
    return method


def _names(method: Formula, task: Task, others: Iterable[sp.Expr] = (), is_capital: bool = False) -> Names:
    taken = [*map(str, (*parameters(method), *others)), *(f"{name}0" for name in method.weights)]
    return Names.beside(task, taken, is_capital)


def _read_multiplicity(value: object) -> int | sp.Symbol:
    if isinstance(value, sp.Symbol) or (isinstance(value, str) and value.strip().isalpha()):
        return read_expression(value)
    return options.whole(1)("multiplicity", value)


def _at_multiplicity(method: Formula, multiplicity: int | sp.Symbol) -> Formula:
    """The m of a power 1/m is the multiplicity, unless it has a value of its own."""
    index = method.root_index
    return method.with_options(**{index: multiplicity}) if index and method.options[index].is_Symbol else method


def _in_general(method: Method, task: Task, multiplicity: object, count: int, digits: int) -> ErrorEquation:
    formula = _as_formula(symbolic.formula_for(ordinary_problem(task), method, {}))
    own = formula.options.get(formula.root_index or "multiplicity")
    if own is not None and (multiplicity is None or "multiplicity" in formula.options):
        multiplicity = own if (own.is_Integer and own > 0) or (own.is_Symbol and formula.root_index) else None
    times = 1 if multiplicity is None else _read_multiplicity(multiplicity)
    if times != 1 and KINDS[task].is_map:
        raise SymoptError("For a multiple fixed point, pass the map and the point.")
    if isinstance(times, sp.Symbol) and formula.memory:
        raise SymoptError("For a method with memory, the multiplicity must be a number.")
    formula = _at_multiplicity(formula, times)
    names = _names(formula, task, is_capital=isinstance(times, sp.Symbol))
    return with_improvements(formula, functools.partial(_expanded, names, lambda: AnyRoot(names, times, digits)), count)


def _for_systems(method: Method, task: Task, count: int) -> ErrorEquation:
    if method.one_variable:
        raise SymoptError(
            f"{method.name} works in one variable. For a system, write the method with F and its Jacobian, "
            "as in \"y = x - F'(x)^-1 F(x); y - F'(x)^-1 F(y)\"."
        )
    formula = _as_formula(symbolic.formula_for(ordinary_problem(task, 2), method, {}))
    names = _names(formula, task, is_capital=True)

    def expanded(method: Formula, count: int) -> ErrorEquation:
        in_one_variable, plain_names = None, _names(method, task)
        with contextlib.suppress(SymoptError):
            in_one_variable = _expanded(plain_names, lambda: AnyRoot(plain_names, 1, 1), method, 1).order
        return in_many_variables(method, names, count, in_one_variable)

    if has_matrix_option(formula):
        raise SymoptError("An error equation for n variables cannot have a matrix of a fixed size as an option.")
    return with_improvements(formula, expanded, count)


def at_root(method: Formula, problem: Problem, root: sp.Expr | Ball, count: int, digits: int) -> ErrorEquation:
    """The error equation on one problem, at the current precision."""
    names = _names(method, problem.task, (*problem.variables, *problem.statement.symbols))

    def site() -> Site:
        return GivenRoot(problem, root, digits, is_open=bool(parameters(method) or method.memory or method.weights))

    try:
        with _explained(method):
            if method.root_index and (times := Step(method, site(), names).multiplicity):
                method = _at_multiplicity(method, times)
        result = with_improvements(method, functools.partial(_expanded, names, site), count)
    except TooMuchWork:
        if not isinstance(root, sp.Expr) or problem.statement.symbols:
            raise
        result = at_root(method, problem, enclose(root, {}), count, digits)
    shown = root if isinstance(root, sp.Expr) else rounded(acb(root), digits)
    return dataclasses.replace(result, problem=problem, root=shown)


@contextlib.contextmanager
def _explained(method: Formula) -> Iterator[None]:
    try:
        yield
    except ZeroDivisionError:
        raise SymoptError(f"{method.name} divides by zero at every point near the root.") from None
    except NotSmooth as reason:
        advice = "Give the multiplicity as a number, or run" if "multiplicity" in str(reason) else "Run"
        raise SymoptError(
            f"There is no error equation, because {reason} has no power series at the root. "
            + "If it is meant for a multiple root, pass multiplicity=. " * (str(reason).startswith("a root"))
            + f"{advice} the method with digits=, and pass the run to measured_order."
        ) from None


def _expanded(names: Names, make_site: Callable[[], Site], method: Formula, count: int) -> ErrorEquation:
    with _explained(method):
        site = make_site()
        step = Step(method, site, names)
        multiplicity = step.multiplicity
        if multiplicity is None:
            raise SymoptError("The function is zero all around the root, or too flat there for a Taylor series.")
        if isinstance(site.field, Quotients):
            _try_divisors(method, site, names)
        found = memory.next_error(method, step, make_site, names, count) if method.memory else step.error(count)
        error = found if isinstance(found, Expansion) else NO_TERMS
        steps = () if method.memory else step.intermediate(_terms_of_steps(error, count))
    return ErrorEquation(
        *(method, names, error, steps, evaluations_per_step(method), multiplicity),
        assumptions=tuple(site.field.assumed_positive) if isinstance(site.field, Quotients) else (),
        branches=step.branches,
        order_on_other_branches=_on_other_branches(method, make_site(), names, multiplicity) if step.branches else None,
        relations=None if isinstance(found, Expansion) else found,
    )


def _on_other_branches(method: Formula, site: Site, names: Names, multiplicity: int | sp.Symbol) -> float | None:
    with contextlib.suppress(SymoptError, ArithmeticError):
        twist = sp.S.NegativeOne if multiplicity == 2 else sp.Dummy()
        return None if method.memory else float(convergence_of(Step(method, site, names, twist).error(1))[0])
    return None


def _try_divisors(method: Formula, site: Site, names: Names) -> None:
    """Raises `ZeroDivisionError` for a divisor that is identically zero, which in symbols takes long to find out."""
    with contextlib.suppress(SymoptError, NotSmooth):
        Step(method, site.sampled(), dataclasses.replace(names, values={})).divide()


def _terms_of_steps(error: Expansion, count: int) -> int:
    """Two terms of each step show where the next one's come from, but those of high order would fill pages."""
    return max(count, 2 if error.terms and error.terms[0].power <= 8 else 1)
