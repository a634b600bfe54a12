"""The commands that study methods."""

from __future__ import annotations

import functools
from typing import Any

import click

import symopt
from symopt.cli import flags
from symopt.cli.output import Output, Report, exit_status
from symopt.document import Presentable
from symopt.errors import SymoptError
from symopt.methods.catalog import FixedPoint, Newton
from symopt.problems import Task
from symopt.problems.kinds import posed_as
from symopt.solving.solvers import SOLVERS


@flags.command()
@flags.given("method")
@flags.method_options
@click.option("--terms", type=int, default=1, show_default=True, help="How many terms of the error equation to give.")
@click.option("--problem", metavar="FORMULA", help="With --root, give the order on this one problem.")
@click.option("--root", metavar="X", help="The root, exact or approximate.")
@click.option("--system", is_flag=True, help="Expand for n variables, in multilinear maps.")
@flags.task
@flags.digits
@flags.output()
def order(given: flags.Given, options: dict[str, Any], output: Output, **keywords: Any) -> int:
    """Derive a method's error equation, order and efficiency index.

    \b
    Examples:
      symopt order king
      symopt order "y = x - f(x)/f'(x); y - f(y)/f'(x)" --terms 2
      symopt order "y = x - f(x)/f'(x); t = f(y)/f(x); y - H(t)f(y)/f'(x)"
      symopt order "y = x - F'(x)^-1 F(x); y - F'(x)^-1 F(y)" --system
      symopt order newton --problem "-sech(x)" --task minimize --root 0
    """
    equation = symopt.error_equation(str(given.source), **given.naming, **keywords, **options)
    output.write(equation)
    return exit_status(equation.converges is not False)


@flags.command()
@flags.given()
@click.option(
    "--interval", required=True, multiple=True, metavar="A,B", help="Where to look: once, or once for each variable."
)
@flags.digits
@click.option("--max-boxes", type=int, default=10_000, show_default=True, help="The most sub-intervals to examine.")
@flags.output()
def roots(given: flags.Given, interval: tuple[str, ...], output: Output, **keywords: Any) -> int:
    """Find every root in an interval, or of a system in a box, with proof.

    The exit status is 1 if a sub-interval is left undecided.

    \b
    Examples:
      symopt roots "tan x = x" --interval -5,5 --digits 30
      symopt roots "x^2 + y^2 = 4" "x y = 1" --interval -3,3
    """
    found = symopt.roots(given.source, "; ".join(interval), **given.naming, **keywords)
    output.write(found)
    return exit_status(found.complete)


@flags.command()
@flags.given()
@click.option("--minimum", metavar="POINT", help="Prove Newton's quadratic convergence near this minimum.")
@click.option("--root", metavar="POINT", help="Prove a radius of convergence about this root of equations.")
@click.option("--interval", metavar="A,B", help="Apply Banach's theorem to x = G(x) here; with --root, take L here.")
@click.option("--mu", metavar="μ", help="For a linear bound: the least eigenvalue of the Hessian anywhere.")
@click.option("--L", "upper", metavar="L", help="For a linear bound: the greatest.")
@click.option(
    "--x0", metavar="START", help="Set a run from here beside the bounds. Alone, on equations: Kantorovich's theorem."
)
@flags.task
@flags.method("newton")
@flags.method_options
@flags.digits
@flags.tol
@flags.max_steps
@flags.output()
def guarantee(
    given: flags.Given,
    minimum: str | None,
    root: str | None,
    task: Task | None,
    interval: str | None,
    mu: str | None,
    upper: str | None,
    x0: str | None,
    options: dict[str, Any],
    output: Output,
    **keywords: Any,
) -> int:
    """Check a convergence theorem, and set a run beside its bounds.

    The exit status is 1 if a hypothesis does not hold.

    \b
    Examples:
      symopt guarantee "x^2/2 - x^3/3" --minimum 0 --x0 0.2 --digits 50
      symopt guarantee "x^2 + cos x" --x0 3 --method gradient_descent --step 1/3 --mu 1 --L 3
      symopt guarantee "exp(x) - 1" --root 0 --interval -1,1
      symopt guarantee "x^2 = 2" --x0 1.5
      symopt guarantee "cos x" --interval 0,1 --x0 1 --tol 1e-6
    """
    is_linear = mu is not None or upper is not None
    if (minimum is not None) + (interval is not None or root is not None) + is_linear > 1:
        raise SymoptError(
            "--minimum, --root or --interval, and --mu with --L each ask for a different theorem. Give one of them."
        )
    method = symopt.get_method(keywords.pop("method"), **options)
    theorem: Any
    if interval is not None and root is None:
        if options or not isinstance(method, FixedPoint | Newton):
            raise SymoptError("--interval is about the plain iteration x = G(x). Leave out the method and its options.")
        iteration = symopt.FixedPointMap(given.source, **given.naming)
        source = iteration if x0 is None else symopt.fixed_point(iteration, x0, **keywords)
        theorem = symopt.banach(source, interval, tol=keywords["tol"])
    else:
        usual = Task.MINIMIZE if root is None else Task.SOLVE
        problem = posed_as(given.source, task, method.tasks, usual, **given.naming)
        run = None if x0 is None else SOLVERS[problem.task](problem, x0, method, **keywords)
        if minimum is not None or root is not None:
            theorem = symopt.guarantee(problem, minimum, root=root, interval=interval, run=run)
        elif run is None:
            raise SymoptError("Give --minimum, --root, --interval or --x0.")
        elif not problem.has_objective:
            theorem = symopt.guarantee(problem, x0=x0, run=run)
        else:
            theorem = (
                symopt.linear_guarantee(run, mu, upper) if is_linear or method.is_linear else symopt.guarantee(run)
            )
    output.write(theorem)
    return exit_status(theorem.holds)


@flags.command()
@flags.given(has_constraints=True)
@click.option(
    "--x0",
    required=True,
    multiple=True,
    metavar="START",
    help="The start. Give one for each formula to take them apart.",
)
@click.option(
    "--methods",
    "--method",
    required=True,
    multiple=True,
    metavar="NAMES",
    help="Names with commas between them, or one formula. May be repeated.",
)
@flags.task
@flags.method_options
@flags.digits
@flags.exact
@flags.tol
@flags.stop
@flags.max_steps
@click.option(
    "--columns", metavar="NAMES", help="Print a paper's table, of such as errors,residuals,steps,coc,acoc,time."
)
@click.option("--iterations", type=int, metavar="N", help="Of how many first iterations that table shows errors.")
@click.option("--short", is_flag=True, help="In that table, write 1.92e-4 as 1.92(-4).")
@click.option("--side-by-side", is_flag=True, help="Add the iterates of all the methods in one table.")
@flags.output(can_plot=True)
@flags.plot_kind("errors", "digits", "path")
def compare(
    given: flags.Given,
    x0: tuple[str, ...],
    methods: tuple[str, ...],
    options: dict[str, Any],
    side_by_side: bool,
    output: Output,
    plot_kind: str | None,
    **keywords: Any,
) -> int:
    """Run several methods on one function or on several, and tabulate them.

    \b
    Examples:
      symopt compare "sin x = exp(-x)" --x0 0.1 --methods newton,halley,ostrowski --digits 400 --tol 1e-100
      symopt compare "x^3 - 10" "cos x - x" --x0 2 --x0 1 --methods newton,king --digits 300 --short
    """
    listed = [name for text in methods for name in ([text] if "(" in text else text.replace(",", " ").split())]
    problem: object = given.source
    if len(x0) > 1:
        lines = str(given.source).splitlines() if not isinstance(given.source, list) else given.source
        formulas = [line for line in lines if line.strip()]
        if len(formulas) != len(x0):
            raise SymoptError(
                f"--x0 is given {len(x0)} times, and there must be as many formulas, not {len(formulas)}. "
                "Put commas between the values of one start."
            )
        problem = list(zip(formulas, x0, strict=True))
    study = symopt.compare(problem, x0[0] if len(x0) == 1 else None, listed, **given.naming, **keywords, **options)
    extras: dict[str, Presentable] = {"side_by_side": study.side_by_side()} if side_by_side else {}
    output.write(Report(study, extras), functools.partial(study.plot, plot_kind))
    return exit_status(study.success, study.interrupted)


@flags.command()
@flags.given()
@click.option("--region", required=True, metavar="CORNERS", help="a,b or -2-2i,2+2i or, in two variables, x0,y0,x1,y1.")
@click.option("--size", type=int, default=500, show_default=True, help="Starts along each side.")
@flags.task
@flags.method("newton")
@flags.method_options
@click.option("--tol", metavar="T", help="Count the steps until this close to a solution.")
@flags.max_steps
@flags.output(can_plot=True)
def basins(given: flags.Given, task: Task | None, options: dict[str, Any], output: Output, **keywords: Any) -> None:
    """Map which solution each start leads to.

    \b
    Examples:
      symopt basins "z^3 - 1" --region -2-2i,2+2i --plot basins.png
      symopt basins "-sech(x)" --task minimize --region -1,1
    """
    method = symopt.get_method(keywords.pop("method"), **options)
    result = symopt.basins(
        posed_as(given.source, task, method.tasks, Task.SOLVE, **given.naming), method=method, **keywords
    )
    output.write(result, result.plot)


@flags.command()
@flags.given("method")
@flags.method_options
@click.option("--problem", default="z^2 - 1", show_default=True, metavar="FORMULA", help="A polynomial or a quotient.")
@click.option(
    "--region", metavar="CORNERS", help="Add the parameter plane, or with no parameter set the picture's view."
)
@click.option("--size", type=int, default=500, show_default=True, help="Points along each side.")
@click.option("--critical", type=int, metavar="K", help="Follow only this free critical point, counted from 0.")
@click.option("--tol", metavar="T", help="How close to a root a critical orbit must come; by default 1e-6.")
@flags.max_steps
@flags.output(can_plot=True)
@flags.plot_kind("plane", "stability")
def dynamics(
    given: flags.Given,
    problem: str,
    region: str | None,
    size: int,
    options: dict[str, Any],
    output: Output,
    plot_kind: str | None,
    **keywords: Any,
) -> None:
    """Derive a method's rational operator, with its fixed and critical points.

    \b
    Examples:
      symopt dynamics king
      symopt dynamics king --region -6-5i,4+5i --plot plane.png
      symopt dynamics king --beta 2+i --plot dynamical.png
    """
    result = symopt.dynamics(str(given.source), problem, **given.naming, **options)
    if plot_kind == "stability":
        result.only_parameter("A picture of stability")
    draw = functools.partial(result.plot, region, size)
    if region is not None and result.parameters:
        plane = result.parameter_plane(region, size, **keywords)
        output.write(Report(result, {"parameter_plane": plane}), draw if plot_kind == "stability" else plane.plot)
    elif any(value is not None for value in keywords.values()) or (plot_kind == "plane" and result.parameters):
        raise SymoptError("A parameter plane needs --region, and a parameter with no value.")
    else:
        output.write(result, draw)


@flags.command()
@flags.output()
def methods(output: Output) -> None:
    """List the methods, with order, cost and options."""
    output.write(symopt.list_methods())


COMMANDS = (order, roots, guarantee, compare, basins, dynamics, methods)
