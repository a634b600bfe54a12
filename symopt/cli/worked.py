"""The commands that print a worked solution."""

from __future__ import annotations

import functools
from typing import Any

import click
import sympy as sp

import symopt
from symopt.cli import flags
from symopt.cli.output import Output, Report, exit_status
from symopt.methods import Status
from symopt.problems import Problem, Task
from symopt.problems.kinds import posed_as
from symopt.reading import read_matrix, read_numbers
from symopt.reading.statement import is_matrix_notation

_LONGEST_FORM = 1000

_steps = click.option("--steps", type=int, metavar="N", help="How many iterations to work out.")
_shown_digits = click.option("--digits", type=int, metavar="N", help="The digits of each decimal; 6 by default.")


@flags.command()
@flags.given(has_constraints=True)
@flags.task
@flags.method("newton")
@flags.method_options
@click.option("--x0", metavar="START", help="Go on with the first iterations from here.")
@_steps
@click.option("--tol", metavar="T", help="In place of --steps, iterate until this tolerance is met.")
@_shown_digits
@click.option(
    "--full", is_flag=True, help="Add the background, such as the Taylor model and where the step is undefined."
)
@click.option(
    "--shape",
    "--shapes",
    "shapes",
    metavar="A=m,n",
    multiple=True,
    help="In matrix notation, a name's size. May be repeated.",
)
@click.option("--symmetric", metavar="A,B", help="In matrix notation, the matrices that are symmetric.")
@flags.output()
def derive(given: flags.Given, task: Task | None, options: dict[str, Any], output: Output, **keywords: Any) -> None:
    """Derive a method's update formula, step by step.

    A lone expression is an objective to minimize, and anything with = is to be solved, unless --task says otherwise.

    \b
    Examples:
      symopt derive "x^2/2 - x^3/3"
      symopt derive "u^2 = a" --vars u --format latex
      symopt derive "(x^2 + b*y^2)/2" --vars x,y --method gradient_descent --step eta
      symopt derive "x - ln x" --x0 1/2 --steps 3 -o solution.tex
      symopt derive "1/2 x^T A x - b^T x" --symmetric A
    """
    method = symopt.get_method(keywords.pop("method"), **options)
    tasks = method.tasks | ({Task.SOLVE} if method.solves_linear_systems else set())
    matrices = {"shapes": keywords.pop("shapes") or None, "symmetric": keywords.pop("symmetric")}
    problem: Problem
    if any(matrices.values()) or is_matrix_notation(
        given.source, given.naming.get("variables"), given.naming.get("params")
    ):
        problem = symopt.Objective(given.source, **given.naming, **matrices)
    else:
        problem = posed_as(given.source, task, tasks, Task.MINIMIZE, **given.naming)
    output.write(problem.derive(method, **keywords))


@flags.command()
@flags.given("matrix", has_variables=False)
@click.option("--b", required=True, metavar="VECTOR", help="The right side.")
@flags.method("gauss_seidel")
@click.option("--omega", metavar="W", help="The factor of sor; by default the best one, where that is known.")
@click.option("--x0", metavar="START", help="The start; by default zero, if there are steps to take.")
@_steps
@click.option("--tol", metavar="T", help="In place of --steps, iterate until a step is this short.")
@_shown_digits
@flags.output()
def linear(given: flags.Given, b: str, x0: str | None, output: Output, **keywords: Any) -> None:
    """Work out an iteration on Ax = b, and whether it converges.

    The methods are jacobi, gauss_seidel, sor and conjugate_gradient. They also take equations, in derive and solve.

    \b
    Examples:
      symopt linear "4 1; 1 3" --b 1,2 --method jacobi --steps 2
      symopt linear "4 3 0; 3 4 -1; 0 -1 4" --b 24,30,-24 --method sor
    """
    system = symopt.LinearSystem(given.source, b)
    has_steps = keywords["steps"] is not None or keywords["tol"] is not None
    start = [0] * len(system.variables) if x0 is None and has_steps else x0
    output.write(system.derive(x0=start, **{name: value for name, value in keywords.items() if value is not None}))


@flags.command("line-search")
@flags.given()
@click.option("--at", "--x0", "x", required=True, metavar="POINT", help="Where the line starts.")
@click.option("--direction", metavar="VECTOR", help="A vector, or newton; by default against the gradient.")
@click.option("--sufficient-decrease", default="1e-4", show_default=True, metavar="C1", help="Armijo's constant.")
@click.option("--curvature", default="0.9", show_default=True, metavar="C2", help="Wolfe's second constant.")
@flags.output()
def line_search(given: flags.Given, output: Output, **keywords: Any) -> None:
    """Solve for the step lengths that meet Armijo's and Wolfe's conditions.

    \b
    Example:
      symopt line-search "x^2/2 + x cos y" --at 1,pi/4 --direction -1,0 --sufficient-decrease 0.1 --curvature 0.8
    """
    output.write(symopt.line_search(given.source, **given.naming, **keywords))


@flags.command()
@flags.given(has_constraints=True)
@click.option("--at", "--x0", "point", metavar="POINT", help="Classify this one point.")
@click.option("--box", metavar="A,B", multiple=True, help="Where to look: once for all variables, or once for each.")
@click.option("--convexity", is_flag=True, help="Also check whether the objective is convex.")
@flags.output()
def classify(given: flags.Given, point: str | None, box: tuple[str, ...], convexity: bool, output: Output) -> None:
    """Find the stationary points, or under constraints the KKT points, and tell their kinds.

    \b
    Examples:
      symopt classify "x^4 + y^4 - 4xy" --convexity
      symopt classify "x sin x" --box 1,20
      symopt classify "x^3" --at 0
      symopt classify "x + y" --subject-to "x^2 + y^2 = 2"
    """
    objective = symopt.Objective(given.source, **given.naming)
    ranges = [read_numbers(side, "box") for side in box]
    region = ranges[0] if len(ranges) == 1 else ranges or None
    result = symopt.stationary_points(objective, region) if point is None else symopt.classify(objective, point)
    output.write(Report(result, {"convexity": symopt.convexity(objective, region)} if convexity else {}))


def _is_form(source: object) -> bool:
    """Whether this is a formula such as x^2 + y^2, which nobody means as a 1×1 matrix."""
    if not isinstance(source, str) or len(source) > _LONGEST_FORM:
        return False
    first, *others = read_matrix(source).flat()
    return not others and not first.is_number and not isinstance(first, sp.Symbol)


@flags.command()
@flags.given("matrix")
@click.option("--quadratic", is_flag=True, help="Study the quadratic form ½xᵀAx − bᵀx, or one given as a formula.")
@click.option("--b", metavar="VECTOR", help="The vector b of the quadratic form.")
@click.option("--f", metavar="VECTOR", help="Minimize ‖Au − f‖² by the normal equations.")
@flags.output(can_plot=True)
@flags.plot_kind("contours", "surface")
def matrix(
    given: flags.Given, quadratic: bool, b: str | None, f: str | None, output: Output, plot_kind: str | None
) -> None:
    """Work out the tests for definiteness, or a quadratic form.

    \b
    Examples:
      symopt matrix "2 -1 0; -1 2 -1; 0 -1 2"
      symopt matrix "a b; b c" -o definite.tex
      symopt matrix "2 -1; -1 2" --b 1,0
      symopt matrix "5x^2 + 8xy + 5y^2" --quadratic --plot ellipse.png
    """
    if not (quadratic or b or f or output.plot_path or given.variables or given.params or _is_form(given.source)):
        output.write(symopt.definiteness(given.source))
        return
    form = symopt.quadratic_form(given.source, b, f=f, **given.naming)
    output.write(form, functools.partial(form.plot, plot_kind))


@flags.command()
@flags.given("matrix", has_variables=False)
@click.option(
    "--method",
    default="shifted_qr",
    show_default=True,
    help="Or power, inverse, rayleigh, deflation, orthogonal or qr.",
)
@click.option("--x0", metavar="VECTOR", help="The start.")
@click.option("--shift", metavar="S", help="The shift, for power and inverse iteration.")
@click.option("--count", type=int, metavar="K", help="How many eigenpairs to find.")
@click.option("--qr", type=click.Choice(["householder", "gram_schmidt"]), help="How to factorize.")
@flags.digits
@click.option("--tol", metavar="T", help="Stop once the residual is this small; by default go to full precision.")
@flags.max_steps
@flags.output(can_plot=True)
def eigen(given: flags.Given, output: Output, **keywords: Any) -> int:
    """Run an eigenvalue iteration on a symmetric matrix.

    \b
    Examples:
      symopt eigen "2 -1 0; -1 2 -1; 0 -1 2" --digits 40
      symopt eigen "2 1; 1 3" --method power --x0 1,0
    """
    run = symopt.eigen(given.source, **{name: value for name, value in keywords.items() if value is not None})
    output.write(run, run.plot)
    return exit_status(run.success, run.status is Status.INTERRUPTED)


COMMANDS = (line_search, linear, classify, matrix, eigen)
