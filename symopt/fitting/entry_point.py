"""`fit`: from a model and data to a least-squares problem, and its run."""

from __future__ import annotations

import dataclasses
import re
from typing import Any

import numpy as np
import sympy as sp

from symopt.arithmetic import Vector
from symopt.errors import SymoptError
from symopt.fitting.problem import SIGMA, Fit
from symopt.fitting.result import FitRun
from symopt.fitting.start import found_start, improved_start, is_linear
from symopt.methods import Method, Status, options
from symopt.reading import Statement, read_number, read_point, read_problem
from symopt.reading.bounds import read_bounds
from symopt.reading.columns import Column, Data, place, read_column, read_data, require_same_length
from symopt.reading.decimals import Decimals
from symopt.reading.declarations import Atoms, declared_params, declared_variables
from symopt.reading.source import listed, printable
from symopt.reading.spelling import name_of, natural_order, spelling_key
from symopt.solving import Run, least_squares

_MOST_EXACT_ROWS = 500
"""Beyond this, a float64 fit checks its result with bounds on rounding errors, since Arb would take seconds."""
_START_DIGITS = 14


def fit(
    model: object,
    data: object,
    x0: object = None,
    *,
    sigma: object = None,
    absolute_sigma: bool = False,
    bounds: object = None,
    method: str | Method = "auto",
    digits: int | None = None,
    exact: bool = False,
    variables: object = None,
    params: object = None,
    **keywords: Any,
) -> FitRun:
    """Fit a model to data by least squares. The columns name the data, and the model's other symbols are fitted.

    Args:
        model: text such as "y = a*exp(-b*t) + c", or a SymPy equation.
        data: a mapping of columns, a DataFrame, or the path of a file with a header.
        x0: the start, in the parameters' natural order or by name. Left out, one is searched for.
        sigma: the standard deviation of each row: a column's name, a sequence or one number.
        absolute_sigma: take `sigma` at its word, rather than scale the covariance by the scatter of the residuals.
        bounds: one pair (lower, upper), a pair for each parameter, or a mapping by name; `None` for no limit.
        variables: the parameters to fit, in the order wanted.
        params: values for parameters that are held fixed.
        **keywords: those of `least_squares`, as are `method`, `digits` and `exact`.
    """
    if keywords.pop("constraints", None) is not None:
        raise SymoptError("A fit takes bounds, but no other constraints. Eliminate a parameter, or use least_squares.")
    is_precise = digits is not None or exact
    table = read_data(data, set(re.findall(r"[^\W\d]\w*", str(model))))
    problem = _posed(model, table, sigma, bounds, variables, params, is_precise)
    is_searched = x0 is None
    if is_searched:
        x0 = _as_text(found_start(problem))
    if is_searched and not is_linear(problem):
        problem.statement = _noted(problem.statement, "The start was found by a search, so a better fit may exist")

    def solve(posed: Fit, start: object) -> Run:
        return least_squares(posed, start, method, digits=digits, exact=exact, **keywords)

    run = solve(problem, x0)
    may_retry = run.method.is_safeguarded and not is_searched and keywords.get("max_steps") is None
    if may_retry and run.status in (Status.STALLED, Status.MAX_STEPS):
        noted = _noted(problem.statement, "The steps from x0 did not converge, so the start was first improved")
        start = improved_start(problem, np.array(run.outcome.iterates[0], float))
        retry = solve(Fit(noted, problem.columns, problem.lines, problem.is_rounded), _as_text(start))
        run = retry if retry.success else run
    if run.status is Status.OUTSIDE_DOMAIN and not run.steps:
        run.outcome = dataclasses.replace(run.outcome, explanation=run.outcome.explanation + _undefined(problem, x0))
    return FitRun(run, options.flag("absolute_sigma", absolute_sigma))


def _as_text(point: Vector) -> list[str]:
    return [f"{entry:.{_START_DIGITS}g}" for entry in point]


def _noted(statement: Statement, *notes: str) -> Statement:
    return dataclasses.replace(statement, notes=(*statement.notes, *notes))


def _undefined(problem: Fit, x0: object) -> str:
    start = np.array(read_point(x0, problem.variables, warn=False), float)
    rows = np.flatnonzero(~np.isfinite(problem.mapped.table("residuals", start)).all(axis=1))
    others = f", and on {len(rows) - 1:,} more" * (len(rows) > 1)
    return f" The model has no value there on {place(int(rows[0]), problem.lines)}{others}." if len(rows) else ""


def _posed(
    model: object, data: Data, sigma: object, bounds: object, variables: object, params: object, is_precise: bool
) -> Fit:
    statement, used = _with_response(_read(model, data, variables, params), data, sigma)
    columns = {symbol: data.column(index) for symbol, index in used.items()}
    count = require_same_length({name_of(symbol): column for symbol, column in columns.items()})
    unknowns = [symbol for symbol in statement.variables if symbol not in used]
    if variables is not None:
        unknowns = _chosen(unknowns, variables)
    if not unknowns:
        raise SymoptError(f"There is nothing to fit: every symbol of the model is a column ({listed(data.names)}).")
    if count * (1 + any(column.floats.dtype == complex for column in columns.values())) < len(unknowns):
        names = listed(list(map(name_of, unknowns)))
        raise SymoptError(f"Too few rows: {count} cannot determine the {len(unknowns)} parameters {names}.")
    assert statement.sides[0] is not None
    residual = statement.sides[0][1] - statement.sides[0][0]
    if sigma is not None:
        columns[SIGMA], residual = _deviations(sigma, data, count), residual / SIGMA
    if is_precise:
        decimals = Decimals()
        for column in columns.values():
            column.exact(decimals)
        decimals.warn()
    alike = [
        f"{printable(name_of(symbol))} is fitted; the column {printable(name)} differs from it in case"
        for symbol in unknowns
        for index, name in enumerate(data.names)
        if name.lower() == name_of(symbol).lower() and index not in used.values()
    ]
    statement = dataclasses.replace(
        _noted(statement, *data.notes, *alike),
        expressions=(residual,),
        variables=tuple(unknowns),
        symbols=tuple(columns),
        scalar=len(unknowns) == 1,
        bounds=tuple(read_bounds(bounds, unknowns).items()),
    )
    return Fit(statement, columns, data.lines, is_rounded=count > _MOST_EXACT_ROWS and not is_precise)


def _read(model: object, data: Data, variables: object, params: object) -> Statement:
    """The model with all its symbols as variables. A column's name is a name, even if it is a function's too."""
    names = {spelling_key(name): name for name in data.names if name.isidentifier()}
    if isinstance(model, str) and re.search(r"\be\s*(?:\^|\*\*)", model):
        names.pop("e", None)
    named = [] if variables is None else declared_variables(variables)[0]
    for key in [*named, *(key for key, _ in declared_params(params))]:
        if names.pop(spelling_key(str(key)), None):
            raise SymoptError(f"{printable(str(key))} is both a column and a parameter. Rename one of them.")
    keys = [*names.values(), *named]
    statement = read_problem(model, keys or None, params)
    if len(statement.expressions) != 1 or statement.constraints or statement.goal:
        raise SymoptError('A model is one equation, such as "y = a*exp(-b*t) + c". Limits go in bounds.')
    present = statement.expressions[0].free_symbols.union(*(side.free_symbols for side in statement.sides[0] or ()))
    symbols = [symbol for symbol in statement.variables if symbol in present] + list(statement.symbols)
    notes = (note for note in statement.notes if "was read as one name" not in note or statement.symbols)
    return dataclasses.replace(statement, variables=tuple(natural_order(symbols)), notes=tuple(notes))


def _with_response(statement: Statement, data: Data, sigma: object) -> tuple[Statement, dict[sp.Expr, int]]:
    """The model as an equation, and the position of the column for each symbol that is one."""
    positions = {spelling_key(name): index for index, name in enumerate(data.names)}
    used = {s: positions[key] for s in statement.variables if (key := spelling_key(name_of(s))) in positions}
    (expression,), (sides,) = statement.expressions, statement.sides
    if len(used) < 1 + (sides is not None):
        # Headings are often capitalized. Where the model finds its columns as they are spelled, case still counts.
        lowered = {name.lower(): index for index, name in enumerate(data.names) if index not in used.values()}
        alike = {
            s: lowered.pop(name_of(s).lower())
            for s in statement.variables
            if s not in used and name_of(s).lower() in lowered
        }
        statement = _noted(
            statement, *(f"{name_of(s)} was read as the column {data.names[i]}" for s, i in alike.items())
        )
        used |= alike
    columns = f"The columns are {listed(data.names, 20)}."
    if sides is None:
        spare = [name for index, name in enumerate(data.names) if index not in used.values() and name != str(sigma)]
        if "y" not in spare and len(spare) > 1:
            raise SymoptError(f"Say what the model is for, as in y = …. {columns}")
        response = sp.Symbol("y" if "y" in spare else spare[0]) if spare else sp.S.Zero
        sides = (response, expression)
        used |= {response: data.names.index(response.name)} if spare else {}
    left, right = sides
    if left.is_Symbol and left not in used and len(used) < 2:
        raise SymoptError(f"The data have no column {printable(left.name)}. {columns}")
    if not used or (len(used) == 1 < len(data.names) and len(right.free_symbols - set(statement.params)) > 1):
        # Otherwise a misspelt column would be fitted as a constant.
        raise SymoptError(f"The model {printable(str(right))} uses no column of the data. {columns}")
    return dataclasses.replace(statement, sides=(sides,)), used


def _chosen(unknowns: list[sp.Expr], variables: object) -> list[sp.Expr]:
    chosen = Atoms(set(unknowns), []).variables(declared_variables(variables)[0])
    if stray := natural_order(set(chosen) ^ set(unknowns)):
        raise SymoptError(
            f"The parameters are {listed(list(map(name_of, unknowns)))}, but variables differs in {listed(stray)}. "
            "List them all, or give the fixed ones values in params."
        )
    return chosen


def _deviations(sigma: object, data: Data, count: int) -> Column:
    if isinstance(sigma, str) and sigma in (*data.names, *data.headings):
        column = data.column((data.names if sigma in data.names else data.headings).index(sigma))
    elif isinstance(sigma, str) and sigma.isidentifier():
        raise SymoptError(f"The data have no column {printable(sigma)} for sigma. They have {listed(data.names, 20)}.")
    elif np.ndim(np.asarray(sigma, object)):
        column = read_column(sigma, "sigma")
    else:
        number = read_number(sigma, "sigma", warn=False)
        column = Column(np.full(count, read_column([number], "sigma").floats[0]), [number] * count)
    if len(column.floats) != count:
        raise SymoptError(f"sigma has {len(column.floats):,} entries, but the data have {count:,} rows.")
    if not (is_positive := (column.floats.real > 0) & (column.floats.imag == 0)).all():
        raise SymoptError(f"{place(int(is_positive.argmin()), data.lines).capitalize()}: sigma must be positive.")
    return column
