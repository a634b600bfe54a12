"""The command that fits a model to a file of data."""

from __future__ import annotations

import functools
from typing import Any

import click

import symopt
from symopt.cli import flags
from symopt.cli.output import Output, exit_status
from symopt.methods import Status


@flags.command("fit")
@flags.given(has_bounds=True)
@click.option("--data", required=True, metavar="FILE", help="A table with a header, or - for standard input.")
@click.option("--x0", metavar="START", help="The start, such as 1,2 or a=1,b=2; by default one is searched for.")
@click.option("--sigma", metavar="COLUMN", help="The rows' standard deviations: a column's name, or one number.")
@click.option("--absolute-sigma", is_flag=True, help="Do not scale the covariance by the scatter of the residuals.")
@flags.method("auto")
@flags.method_options
@flags.digits
@flags.exact
@flags.tol
@flags.stop
@flags.max_steps
@flags.output(can_plot=True)
@flags.plot_kind("fit", "residuals", "path", "errors", "digits")
def fit(given: flags.Given, options: dict[str, Any], output: Output, plot_kind: str | None, **keywords: Any) -> int:
    """Fit a model to data by least squares. The columns name the data, and the other symbols are fitted.

    \b
    Examples:
      symopt fit "y = a*exp(-b*t) + c" --data decay.csv --plot fit.png
      symopt fit "v = V*s/(K + s)" --data rates.csv --x0 V=1,K=0.5 --sigma error --bounds "K >= 0"
    """
    # A typed method's parameter may be called sigma or data, so the options do not go among the keywords.
    method = symopt.get_method(keywords.pop("method"), **options)
    run = symopt.fit(given.source, method=method, **given.naming, **keywords)
    output.write(run, functools.partial(run.plot, plot_kind))
    return exit_status(run.success, run.status is Status.INTERRUPTED)
