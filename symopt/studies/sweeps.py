"""A grid of runs: starts × methods × parameters × precisions, here or on an executor."""

from __future__ import annotations

import dataclasses
import itertools
import math
from collections import Counter
from collections.abc import Iterator, Mapping, Sequence
from concurrent.futures import Executor, Future, ProcessPoolExecutor, as_completed
from concurrent.futures.process import BrokenProcessPool
from dataclasses import dataclass
from typing import Any

import numpy as np
import sympy as sp

from symopt import rendering
from symopt.arithmetic import decimals
from symopt.document import Block, Document, Inline, Paragraph, Table, counted
from symopt.errors import SymoptError, described
from symopt.methods import Status
from symopt.problems import Problem, writing
from symopt.progress import Progress
from symopt.reading import read_digits
from symopt.reading.numbers import entries_of
from symopt.solving import Run
from symopt.studies.comparison.arguments import label_methods, pose_for
from symopt.studies.comparison.jobs import Cell, Failure, Job, Study, raise_if_all_refused

MAX_CELLS = 1_000_000
_MAX_DEATHS_IN_A_ROW = 10
_GLANCE_ROWS = 40
_GLANCE_VARIABLES = 4


@dataclass(frozen=True, repr=False, eq=False)
class Sweep(Study):
    """Runs in grid order: by start, then method, then parameters, then digits, the last varying fastest."""

    def records(self) -> list[dict[str, Any]]:
        """One flat mapping a cell, for `pandas.DataFrame`. Numbers are those of the run, with every digit."""
        records = []
        for cell in self.cells:
            job, results = cell.job, cell.record()
            taken = {"start", "digits", *results}
            params = {f"param_{name}" if name in taken else name: value for name, value in job.params.items()}
            records.append({"start": job.start, "method": job.label, **params, "digits": job.digits, **results})
        return records

    def document(self) -> Document:
        return self._write_up(is_glance=False)

    def _glance(self) -> Document:
        """What a prompt or a notebook shows unasked. Saved and printed forms leave nothing out."""
        return self._write_up(is_glance=True)

    def __repr__(self) -> str:
        return rendering.text(self._glance())

    def _repr_html_(self) -> str:
        return rendering.html(self._glance())

    def _repr_markdown_(self) -> str:
        return rendering.markdown(self._glance())

    def _write_up(self, *, is_glance: bool) -> Document:
        cells: list[Cell | None] = list(self.cells)
        if is_glance and len(cells) > _GLANCE_ROWS:
            cells[_GLANCE_ROWS // 2 : -_GLANCE_ROWS // 2] = [None]
        names = list(dict.fromkeys(name for cell in self.cells for name in cell.job.params))
        variables = self.problem.variables[: _GLANCE_VARIABLES if is_glance else None]
        more = ["…"] * (len(variables) < len(self.problem.variables))

        def row(cell: Cell) -> list[Inline]:
            job, run = cell.job, cell.run
            given: list[Inline] = [_shown(job.start), job.label, *(_shown(job.params.get(name, "")) for name in names)]
            given += [job.digits or ("exact" if job.settings["exact"] else "float64"), cell.verdict]
            if not isinstance(run, Run):
                return given
            x = [sp.Rational(e) if run.arithmetic.is_exact else decimals.shown(e, run.digits) for e in run.outcome.x]
            return [*given, run.steps, *x[: len(variables)], *more, *cell.shown("residual", "order")]

        header: list[Inline] = ["start", "method", *names, "digits", "status", "steps", *variables, *more]
        table = Table([*header, "residual", "order"], [None if cell is None else row(cell) for cell in cells])
        counts = Counter(cell.verdict for cell in self.cells)
        tally = ", ".join(f"{count:,} {verdict}" for verdict, count in counts.most_common())
        summary = Paragraph(f"{counted(self.planned, 'run')} of {self.problem.task}: {tally or 'none'}.")
        statement = writing.statement(self._shared_problem(names))
        return Document("Sweep", [*statement, summary, table, *self._errors(), *self.interruption()])

    def _shared_problem(self, swept: Sequence[str]) -> Problem:
        """The problem without the values that only its first cell has."""
        statement = self.problem.statement
        fixed = {symbol: value for symbol, value in statement.params.items() if str(symbol).split("[")[0] not in swept}
        return type(self.problem)(dataclasses.replace(statement, params=fixed))

    def _errors(self) -> Iterator[Block]:
        counts = Counter(run.message for run in self.runs if isinstance(run, Failure))
        for message, count in counts.most_common(_GLANCE_ROWS):
            yield Paragraph(f"Error in {counted(count, 'run')}: {message}")

    def to_dict(self) -> dict[str, Any]:
        data = super().to_dict()
        data["problem"] = self._shared_problem([name for cell in self.cells for name in cell.job.params]).to_dict()
        for cell, row in zip(self.cells, data["runs"], strict=True):
            params = {name: _as_text(value) for name, value in cell.job.params.items()}
            row |= {"start": _as_text(cell.job.start), "params": params, "digits": cell.job.digits}
        return data


def _as_text(value: Any) -> Any:
    """A start or a parameter's value as it was given, with every digit."""
    if isinstance(value, Mapping):
        return {str(name): _as_text(entry) for name, entry in value.items()}
    if isinstance(value, list | tuple | np.ndarray | sp.MatrixBase) and np.ndim(value):
        return [_as_text(entry) for entry in value]
    if hasattr(value, "_mpf_") and not isinstance(value, sp.Basic):
        return decimals.decimal_text(value, max(15, int(value._mpf_[3] * math.log10(2))))
    return decimals.decimal_text(value) if isinstance(value, complex) else str(value)


def _shown(value: object) -> str:
    text = _as_text(value)
    if isinstance(text, dict):
        return ", ".join(f"{name}={_shown(entry)}" for name, entry in text.items())
    return f"({', '.join(map(_shown, text))})" if isinstance(text, list) else text


def sweep(
    problem: object,
    starts: object,
    methods: object = None,
    params: object = None,
    digits: object = None,
    executor: Executor | None = None,
    *,
    task: str | None = None,
    exact: bool = False,
    tol: object = None,
    stop: str = "step",
    max_steps: int | None = None,
    history: bool = True,
    variables: object = None,
    constraints: object = None,
    bounds: object = None,
    **method_options: object,
) -> Sweep:
    """Run every combination of start, method, parameter values and precision. A cell that fails loses no other.

    Args:
        problem: as for `compare`, and so are `methods`, `task` and the methods' options.
        starts: a list of starts.
        params: each parameter's value or list of values; or a list of mappings, for chosen combinations only.
        digits: a precision or a list of them, with `None` for float64.
        executor: any `concurrent.futures.Executor`. It is left running.
    """
    if executor is not None and not isinstance(executor, Executor):
        raise SymoptError(
            f"executor must be a concurrent.futures.Executor, not {described(executor)}. "
            "For Dask, pass client.get_executor()."
        )
    labelled = label_methods([None] if methods is None else methods, method_options)
    precisions = [None if count is None else read_digits(count) for count in _axis(digits, "digits")]
    settings = {"exact": exact, "tol": tol, "stop": stop, "max_steps": max_steps, "history": history}
    combinations = _combinations(params)
    problems: list[Problem | Failure] = []
    for values in combinations:
        try:
            problems.append(pose_for(problem, labelled, task, variables, values or None, constraints, bounds))
        except SymoptError as error:
            problems.append(Failure.of(error))
    raise_if_all_refused(problems)
    first = next(posed for posed in problems if isinstance(posed, Problem))
    points = _starts(starts, first)
    _check_size(len(points) * len(labelled) * len(problems) * len(precisions))
    named = [{str(name): value for name, value in values.items()} for values in combinations]
    jobs = [
        Job(posed, start, label, method, values, count, settings)
        for start, (label, method), (posed, values), count in itertools.product(
            points, labelled.items(), zip(problems, named, strict=True), precisions
        )
    ]
    cells = Job.run_all(jobs, "sweep") if executor is None else _distribute(jobs, executor)
    raise_if_all_refused([cell.run for cell in cells])
    return Sweep(first, cells, len(jobs))


def _check_size(cells: int) -> None:
    if cells > MAX_CELLS:
        raise SymoptError(f"The grid has {cells:,} cells, and the limit is {MAX_CELLS:,}. For many starts, use basins.")


def _axis(value: object, what: str) -> list[Any]:
    """The values along one side of the grid; a single value stands for itself."""
    entries = entries_of(value, what)
    if entries == []:
        raise SymoptError(f"The list of {what} is empty.")
    return entries or [value]


def _starts(starts: Any, problem: Problem) -> list[Any]:
    if hasattr(starts, "columns") and all(isinstance(name, str) for name in starts.columns):
        starts = starts.to_dict("records")
    points = _axis(starts, "starts")
    is_flat = not any(
        isinstance(point, Mapping) or np.iterable(point) if not isinstance(point, str) else "," in point
        for point in points
    )
    return [points] if is_flat and len(points) == len(problem.variables) > 1 else points


def _combinations(params: object) -> list[Mapping[object, object]]:
    if params is None:
        return [{}]
    if isinstance(params, Mapping):
        axes = [_axis(values, f"values for {name}") for name, values in params.items()]
        _check_size(math.prod(map(len, axes)))
        return [dict(zip(params, values, strict=True)) for values in itertools.product(*axes)]
    chosen = _axis(params, "params")
    if not all(isinstance(values, Mapping) for values in chosen):
        raise SymoptError('params maps names to lists of values, as in {"a": [1, 2]}, or is a list of mappings.')
    return chosen


def _distribute(jobs: Sequence[Job], executor: Executor) -> list[Cell]:
    done: dict[int, Cell] = {}
    with Progress("sweep", len(jobs), "runs") as progress:
        lost = _collect(dict(enumerate(jobs)), executor, done, progress)
        # One dead worker breaks a whole process pool. A single spare process shows which cell it died of: the first
        # that it does not finish.
        deaths = 0
        while lost and deaths < _MAX_DEATHS_IN_A_ROW:
            count = len(done)
            with ProcessPoolExecutor(1, getattr(executor, "_mp_context", None)) as spare:
                _require_a_live_worker(spare)
                lost = _collect({index: jobs[index] for index in lost}, spare, done, progress)
            deaths = deaths + 1 if len(done) == count else 1
            for index in lost[: 1 if deaths < _MAX_DEATHS_IN_A_ROW else None]:
                done[index] = Cell(jobs[index], Failure("The worker process died during this run."))
            lost = [index for index in lost if index not in done]
    return [done[index] for index in sorted(done)]


def _require_a_live_worker(pool: ProcessPoolExecutor) -> None:
    """A worker that dies of a trivial task has not died of any cell."""
    if isinstance(pool.submit(int).exception(), BrokenProcessPool):
        raise SymoptError(
            "The worker processes die as they start, before any run; their error is printed above. "
            'If a script calls sweep, check that it does so under if __name__ == "__main__":.'
        )


def _collect(jobs: Mapping[int, Job], executor: Executor, done: dict[int, Cell], progress: Progress) -> list[int]:
    """Put the results in `done`, and return the cells that a broken pool lost; none if the work was interrupted."""
    futures: dict[Future[Cell], int] = {}

    def keep(future: Future[Cell]) -> None:
        index = futures[future]
        error = None if future.cancelled() else future.exception()
        if future.cancelled():
            done[index] = Cell(jobs[index], Failure("The executor cancelled this run."))
        elif error is None:
            done[index] = future.result().rejoined(jobs[index])
        elif not isinstance(error, BrokenProcessPool | KeyboardInterrupt):
            done[index] = Cell(jobs[index], Failure.of(error))
        progress.done = len(done)

    try:
        for index, job in jobs.items():
            futures[_submit(executor, job, is_first=not futures)] = index
        for future in as_completed(futures):
            keep(future)
            cell = done.get(futures[future])
            was_killed = cell is None and isinstance(future.exception(), KeyboardInterrupt)
            if was_killed or (cell is not None and cell.run.status is Status.INTERRUPTED):
                raise KeyboardInterrupt
    except KeyboardInterrupt:
        for future, index in futures.items():
            if not future.cancel() and future.done() and index not in done:
                keep(future)
        return []
    return [index for index in jobs if index not in done]


def _submit(executor: Executor, job: Job, is_first: bool) -> Future[Cell]:
    try:
        return executor.submit(Job.run, job)
    except Exception as error:
        if is_first and not isinstance(error, BrokenProcessPool):
            raise SymoptError(f"The executor takes no work: {' '.join(str(error).split())}") from error
        refused: Future[Cell] = Future()
        refused.set_exception(error)
        return refused
