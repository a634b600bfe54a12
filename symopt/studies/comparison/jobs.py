"""Runs that are each kept whatever the others do."""

from __future__ import annotations

import contextlib
import dataclasses
import math
import time
from collections.abc import Sequence
from dataclasses import dataclass
from typing import Any

import mpmath

from symopt import rendering
from symopt.arithmetic import Float64, balls, decimals
from symopt.document import Block, Inline, Paragraph, Presentable
from symopt.errors import SymoptError
from symopt.methods import Method, Status
from symopt.problems import Problem
from symopt.progress import Progress
from symopt.solving import Run, digit_marks
from symopt.solving.solvers import SOLVERS
from symopt.storage import stored

_SIZE_DIGITS = 5
_TIMINGS = 3
"""The least of these counts, since the first pays for compiling."""


@dataclass(frozen=True)
class Failure:
    """Stands in `runs` for a run that could not be made, or that raised an exception."""

    message: str
    is_bad_input: bool = False
    status = "error"
    success = False
    x = value = kind = steps = evaluations = order = rate = None

    @staticmethod
    def of(error: BaseException) -> Failure:
        if isinstance(error, SymoptError):
            return Failure(str(error), is_bad_input=True)
        return Failure(f"{type(error).__name__}: {error}".removesuffix(": "))


def raise_if_all_refused(results: Sequence[object]) -> None:
    """Input that leaves nothing to show is an error, as it is for a single run."""
    messages = [result.message for result in results if isinstance(result, Failure) and result.is_bad_input]
    if messages and len(messages) == len(results):
        raise SymoptError(" ".join(list(dict.fromkeys(messages))[:3]))


@stored
@dataclass(frozen=True)
class Job:
    """One run to be made. A method of `None` is the solver's default."""

    problem: Problem | Failure
    start: object
    label: str
    method: Method | Failure | None
    params: dict[str, object]
    digits: int | None
    settings: dict[str, Any]

    def run(self) -> Cell:
        problem, method = self.problem, self.method
        if isinstance(problem, Failure):
            return Cell(self, problem)
        if isinstance(method, Failure):
            return Cell(self, method)
        try:
            chosen = () if method is None else (method,)
            run = SOLVERS[problem.task](problem, self.start, *chosen, digits=self.digits, **self.settings)
            return Cell(self, run, _measures(run))
        except Exception as error:
            return Cell(self, Failure.of(error))

    def seconds(self, run: Run) -> float:
        """The time that a run's steps take when it is made again, without the checks of its verdict."""
        settings = {"exact": self.settings["exact"], "tol": 0, "max_steps": run.steps}
        solver, stamps, times = SOLVERS[run.problem.task], [], []
        settings |= {"digits": self.digits, "callback": lambda x: stamps.append(time.perf_counter())}
        for _ in range(_TIMINGS):
            stamps.append(start := time.perf_counter())
            solver(run.problem, self.start, run.method, **settings)
            times.append(stamps[-1] - start)
        return min(times)

    @staticmethod
    def run_all(jobs: Sequence[Job], label: str) -> list[Cell]:
        """One after another, up to an interruption."""
        cells: list[Cell] = []
        with Progress(label, len(jobs), "runs") as progress, contextlib.suppress(KeyboardInterrupt):
            for job in jobs:
                cells.append(job.run())
                progress.done += 1
                if cells[-1].run.status is Status.INTERRUPTED:
                    break
        return cells


def _measures(run: Run) -> dict[str, Any]:
    def size(log2: float) -> float | mpmath.mpf | None:
        if not log2 < math.inf or (ball := decimals.from_log2(log2)) is None:
            return None
        is_float = isinstance(run.arithmetic, Float64) and not 1000 < abs(log2) < math.inf
        return float(ball) if is_float else balls.to_mpmath(ball, 53)

    with balls.precision(96):
        residual = balls.magnitude(balls.to_balls(run.evaluate("residual")))
    last_step = size(run.outcome.last_step) if run.steps else None
    measured = size(residual) if seeks_zero(run.problem) else None
    return {"last_step": last_step, "residual": measured, "order": run.order, "rate": run.rate}


def seeks_zero(problem: Problem) -> bool:
    """Under constraints a gradient need not vanish at the solution, so its size would measure nothing."""
    return not (problem.is_constrained and problem.has_objective)


@stored
@dataclass(frozen=True)
class Cell:
    """A job and what came of it. The measures are taken where the run was made, so an executor shares that work too."""

    job: Job
    run: Run | Failure
    measures: dict[str, Any] = dataclasses.field(default_factory=dict)

    def rejoined(self, job: Job) -> Cell:
        """Back from a worker, sharing the caller's problem instead of a copy of it."""
        if isinstance(self.run, Run) and isinstance(job.problem, Problem):
            self.run.problem = job.problem
        return dataclasses.replace(self, job=job)

    @staticmethod
    def all_timed(cells: Sequence[Cell]) -> list[Cell]:
        """With the measure "time"."""
        return [
            dataclasses.replace(cell, measures=cell.measures | {"time": cell.job.seconds(cell.run)})
            if isinstance(cell.run, Run) and cell.run.steps and cell.run.status is not Status.INTERRUPTED
            else cell
            for cell in cells
        ]

    @property
    def verdict(self) -> str:
        run = self.run
        return f"{run.status} to a {run.kind}" if run.kind and not run.success else str(run.status)

    def record(self) -> dict[str, Any]:
        run = self.run
        return {
            "method": self.job.label,
            "status": str(run.status),
            "success": run.success,
            "kind": run.kind and str(run.kind),
            **{name: getattr(run, name) for name in ("steps", "evaluations", "x", "value")},
            **{name: self.measures.get(name) for name in ("last_step", "residual", "order", "rate")},
            "message": run.message,
        }

    def shown(self, *names: str) -> list[Inline]:
        def show(name: str) -> Inline:
            value = self.measures.get(name)
            if value is None:
                return ""
            return digit_marks.fixed(value) if name == "order" else decimals.shown(value, _SIZE_DIGITS)

        return list(map(show, names))


@dataclass(frozen=True, repr=False, eq=False)
class Study(Presentable):
    """What a comparison and a sweep share."""

    problem: Problem
    cells: list[Cell]
    planned: int

    @property
    def runs(self) -> list[Run | Failure]:
        """In the order asked for. One that raised an error is a `Failure`, whose status is "error"."""
        return [cell.run for cell in self.cells]

    @property
    def interrupted(self) -> bool:
        return len(self.cells) < self.planned or any(run.status is Status.INTERRUPTED for run in self.runs)

    @property
    def success(self) -> bool:
        """Whether every run was made and succeeded."""
        return not self.interrupted and all(run.success for run in self.runs)

    def interruption(self) -> list[Block]:
        missing = self.planned - len(self.cells)
        return [Paragraph(f"Interrupted, with {missing:,} of {self.planned:,} runs not made.")] if missing else []

    def records(self) -> list[dict[str, Any]]:
        """One flat mapping a run, for `pandas.DataFrame`."""
        return [cell.record() for cell in self.cells]

    def csv(self) -> str:
        """The table as comma-separated values."""
        return rendering.render(self, "csv")

    def to_dict(self) -> dict[str, Any]:
        rows = []
        for cell in self.cells:
            row = cell.record()
            places = {"x": cell.job.digits, "value": cell.job.digits, "last_step": 9, "residual": 9, "order": 6}
            rows.append(row | {name: decimals.decimal_text(row[name], n) for name, n in (places | {"rate": 6}).items()})
        return {"format": 1, "problem": self.problem.to_dict(), "interrupted": self.interrupted, "runs": rows}
