"""The commands that run a solver."""

from __future__ import annotations

import dataclasses
import functools
import re
from typing import Any

import click

import symopt
from symopt.cli import flags
from symopt.cli.output import Output, Report, exit_status
from symopt.document import Block, Document, Paragraph, Presentable
from symopt.errors import SymoptError
from symopt.methods import Status
from symopt.methods.catalog import method_for
from symopt.problems import Problem, Task
from symopt.problems.kinds import KINDS
from symopt.solving import Run
from symopt.solving.solvers import SOLVERS, Solver, fixed_point, least_squares, maximize, minimize, solve
from symopt.solving.starts import chosen_start

_TRIAL_STEPS = 200
_MOST_ENTRIES_SAID = 12
_HELP = {
    minimize: """Seek a local minimum.

    \b
    Examples:
      symopt minimize "x^2/2 - x^3/3" --x0 -20 --method newton --digits 60
      symopt minimize "100(y - x^2)^2 + (1 - x)^2" --x0 -1.2,1
      symopt minimize "(x^2 + b*y^2)/2" --param b=0.1 --x0 0.1,1 --method steepest_descent --plot zigzag.png
      symopt minimize "x + y" --constraints "x^2 + y^2 = 2" --x0 1,0
    """,
    maximize: """Seek a local maximum.

    \b
    Examples:
      symopt maximize "x*y subject to x + 2y = 4" --x0 1,1
      symopt maximize "x*exp(-x)" --bounds 0,1/2 --x0 0
    """,
    solve: """Seek a solution of an equation or a system.

    \b
    Examples:
      symopt solve "cos x = x" --x0 1 --digits 50 --certify
      symopt solve "x^2 = 2" --x0 1 --method newton --exact --tol 1e-10
      symopt solve "x^3 - 11" --x0 2,3 --method bisection
      symopt solve "x^2 + y^2 = 4" "x*y = 1" --x0 2,0.5
    """,
    fixed_point: """Iterate x = G(x).

    \b
    Examples:
      symopt fixed-point "cos x" --x0 1
      symopt fixed-point "x = exp(-x)" --x0 0.5 --aitken --digits 40
    """,
    least_squares: """Minimize a sum of squares of residuals.

    \b
    Example:
      symopt least-squares "a - 2" "a*exp(b) - 3" "a*exp(2b) - 5" --x0 1,1
    """,
}


@dataclasses.dataclass(frozen=True, repr=False)
class _Page(Presentable):
    """A run with its table as the flags ask."""

    run: Run
    rows: int | None
    columns: list[str] | None
    wrap: bool
    remarks: list[Block]

    def document(self) -> Document:
        page = self.run.document(self.rows, self.columns, wrap=self.wrap)
        return dataclasses.replace(page, blocks=[*self.remarks, *page.blocks])

    def unabridged(self) -> Document:
        return self.run.table(None, self.columns).document()

    def to_dict(self) -> dict[str, Any]:
        return self.run.to_dict() | ({"table": self.run.table(None, self.columns).to_dict()} if self.columns else {})


def _with_a_start(
    solver: Solver, given: flags.Given, method: str, options: dict[str, Any]
) -> tuple[Problem, object, list[Block]]:
    """The problem, a start for it, and a sentence that says so."""
    task = next((task for task, other in SOLVERS.items() if other is solver), Task.MINIMIZE)
    problem = KINDS[task].under(given.source, **given.naming)
    if problem.is_maximized and solver is minimize:
        raise SymoptError("This problem says to maximize, so it is one for maximize, not for minimize.")
    found = method_for(problem, method, options)
    start = chosen_start(problem, found, lambda x0: solver(problem, x0, found, max_steps=_TRIAL_STEPS))
    flag = "--x0 " + ",".join(map(str, start[:_MOST_ENTRIES_SAID])) + ",…" * (len(start) > _MOST_ENTRIES_SAID)
    return problem, start, [Paragraph(f"No start was given, so this run takes {flag}. Another may end elsewhere.")]


def _command(solver: Solver) -> click.Command:
    @flags.command(solver.__name__.replace("_", "-"), help=_HELP[solver])
    @flags.given(has_constraints=solver is not fixed_point)
    @flags.start
    @flags.method("fixed_point" if solver is fixed_point else "auto")
    @flags.method_options
    @flags.digits
    @flags.exact
    @flags.tol
    @flags.stop
    @flags.max_steps
    @click.option(
        "--history/--no-history", default=True, help="Without history, high precision is reached much faster."
    )
    @click.option(
        "--rows", type=click.IntRange(0), default=30, show_default=True, help="The most rows in the table; 0 for all."
    )
    @click.option(
        "--columns", metavar="A,B", help="The table's columns, such as value,gradient_norm,step_length,trials."
    )
    @click.option("--wrap", is_flag=True, help="Wrap each iterate over as many lines as its correct digits need.")
    @click.option("--certify", is_flag=True, help="Prove that exactly one solution lies close by.")
    @click.option(
        "--orders", is_flag=True, help="Add the measured orders and error constant beside the predicted ones."
    )
    @flags.output(can_plot=True, can_animate=True)
    @flags.plot_kind("path", "errors", "digits", "cobweb")
    def run_solver(
        given: flags.Given,
        options: dict[str, Any],
        output: Output,
        rows: int,
        columns: str | None,
        wrap: bool,
        certify: bool,
        orders: bool,
        plot_kind: str | None,
        **keywords: Any,
    ) -> int:
        source: object = given.source
        naming, remarks = given.naming, list[Block]()
        if keywords["x0"] is None:
            source, keywords["x0"], remarks = _with_a_start(solver, given, keywords["method"], options)
            naming = {}
        run = solver(source, **options, **naming, **keywords)
        extras: dict[str, Presentable] = {}
        if orders and run.status is not Status.INTERRUPTED:
            extras["orders"] = symopt.measured_order(run)
        if certify and run.status is not Status.INTERRUPTED:
            extras["certificate"] = symopt.certify(run)
        page = _Page(
            run, rows or None, None if columns is None else re.split(r"[,\s]+", columns.strip()), wrap, remarks
        )
        output.write(
            Report(page, extras), functools.partial(run.plot, plot_kind), functools.partial(run.animate, plot_kind)
        )
        return exit_status(run.success, run.status is Status.INTERRUPTED)

    return run_solver


COMMANDS = tuple(map(_command, _HELP))
