"""`compare`: from what users pass to runs of each method on each function."""

from __future__ import annotations

import contextlib
from collections.abc import Mapping, Sequence

from symopt.arithmetic import balls, decimals
from symopt.compiler import constants
from symopt.errors import SymoptError
from symopt.methods import Method
from symopt.problems import Problem
from symopt.reading import read_digits, read_number, read_numbers
from symopt.solving import Run
from symopt.studies.comparison.arguments import label_methods, labelled_functions, pose_for
from symopt.studies.comparison.columns import Layout
from symopt.studies.comparison.jobs import Cell, Failure, Job, raise_if_all_refused
from symopt.studies.comparison.paper_table import PaperTable
from symopt.studies.comparison.table import Comparison

_COMPARED_WITH_TOL = {"step": "a step", "residual": "the residual", "sum": "the step plus the residual"}


def compare(
    problem: object,
    x0: object = None,
    methods: object = None,
    *,
    task: str | None = None,
    digits: int | None = None,
    exact: bool = False,
    tol: object = None,
    stop: str = "step",
    max_steps: int | None = None,
    columns: str | Sequence[str] | None = None,
    iterations: int | None = None,
    short: bool = False,
    variables: object = None,
    params: object = None,
    constraints: object = None,
    bounds: object = None,
    **method_options: object,
) -> Comparison:
    """Run several methods on one function or on several. One run that fails, even with an exception, loses no other.

    Args:
        problem: a problem, whose class sets the task. A bare formula stands for equations, unless the methods call for
            another task, as those for minimizing do. Several are `(problem, start)` pairs, in a list or by label.
        x0: the start. Given two points in one variable, a method that takes one starts halfway between them.
        methods: names, method objects, formulas as text or `(method, options)` pairs; or a mapping from labels to them.
        task: "solve", "minimize", "fixed_point" or "least_squares".
        stop: what is compared with `tol`: the "step", the "residual", or the "sum" of their norms.
        columns: those of a table as papers print it, such as "errors", "coc" and "time".
        iterations: for how many first iterations the "errors", "step_lengths" or "residuals" are shown; by default 3.
        short: write 1.92·10⁻⁴ as 1.92(−4).
        **method_options: for the methods that have no value for them, or else for all that take them.
    """
    functions = labelled_functions(problem, x0, variables, params)
    if functions is None and x0 is None:
        raise SymoptError("compare needs a start x0, or a list of (problem, start) pairs.")
    if methods is None:
        raise SymoptError('compare needs a list of methods, such as methods=["newton", "halley"].')
    is_for_paper = functions is not None or columns is not None or iterations is not None or short
    layout = Layout.read(columns, iterations, short) if is_for_paper else None
    labelled = label_methods(methods, method_options)
    precision = None if digits is None else read_digits(digits)
    settings = {"exact": exact, "tol": tol, "stop": stop, "max_steps": max_steps}
    problems, jobs = {}, []
    for name, (source, start) in (functions or {"f": (problem, x0)}).items():
        posed = problems[name] = pose_for(source, labelled, task, variables, params, constraints, bounds)
        starts = _starts(posed, start, labelled)
        jobs += [
            Job(posed, starts[label], label, method, {}, precision, settings) for label, method in labelled.items()
        ]
    cells = Job.run_all(jobs, "compare")
    raise_if_all_refused([cell.run for cell in cells])
    parts, count = {}, len(labelled)
    for index, (name, posed) in enumerate(problems.items()):
        own = cells[index * count : (index + 1) * count]
        parts[name] = Comparison(posed, own, count, _setting(own, with_start=True))
    first = next(iter(parts.values()))
    if layout is None:
        return first
    if "time" in layout.columns and len(cells) == len(jobs):
        cells = Cell.all_timed(cells)
    return PaperTable(first.problem, cells, len(jobs), _setting(cells, with_start=False), parts, layout)


def _starts(problem: Problem, x0: object, methods: Mapping[str, Method | Failure | None]) -> dict[str, object]:
    single = [label for label, method in methods.items() if isinstance(method, Method) and 2 not in method.starts]
    starts = dict.fromkeys(methods, x0)
    if len(problem.variables) == 1 and len(single) < len(methods):
        with contextlib.suppress(SymoptError):
            if len(ends := read_numbers(x0, "start", warn=False)) == 2:
                starts |= dict.fromkeys(single, sum(ends) / 2)
    return starts


def _setting(cells: Sequence[Cell], with_start: bool) -> tuple[str, ...]:
    """The task, the start, the precision and the tolerance, in a sentence."""
    runs = [cell.run for cell in cells if isinstance(cell.run, Run)]
    if not runs:
        return ()
    run, tol = runs[0], cells[0].job.settings["tol"]
    starts = dict.fromkeys(" and ".join(decimals.brief(x, 12) for x in run.starts) for run in runs)
    where = ", or for a method that takes one point from ".join(sorted(starts, key=lambda text: " and " not in text))
    arithmetic = f"{run.digits:,} digits" if run.digits else "exact fractions" if run.arithmetic.is_exact else "float64"
    measure = _COMPARED_WITH_TOL[cells[0].job.settings["stop"]]
    stop = "" if tol is None else f", until {measure} is at most {decimals.decimal_text(_as_number(tol), 6)}"
    doing = "Minimizing" if run.problem.has_objective else "Solving"
    return (f"{doing}{f' from {where},' * with_start} in {arithmetic}{stop}.",)


def _as_number(tol: object) -> balls.Ball:
    with balls.precision(96):
        return constants.enclosure(read_number(tol, "tol", warn=False))()
