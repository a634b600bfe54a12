"""The arguments that commands share. Each group reaches a command as one value."""

from __future__ import annotations

import contextlib
import functools
import os
import re
from collections.abc import Callable
from dataclasses import dataclass
from typing import Any, TypeAlias

import click

from symopt.cli.arguments import Command
from symopt.cli.output import FORMATS, Output
from symopt.errors import SymoptError
from symopt.methods import options
from symopt.methods.catalog import BUILT_IN
from symopt.problems import Task
from symopt.reading import read_digits, read_file, read_problem
from symopt.solving.course import STOPPING_RULES

Function: TypeAlias = Callable[..., Any]
Decorator: TypeAlias = Callable[[Function], Function]

_FILE_NAME = re.compile(r".*\.[A-Za-z]+")
_LONGEST_REREAD = 2000
_RESERVED = {"method", "methods", "problem", "x0", "root", "terms", "task", "self"} | {
    *("digits", "exact", "tol", "stop", "full", "steps", "max_steps", "variables", "params"),
    *("constraints", "bounds", "history", "callback"),
}
_SPELLED_OUT = {"step": "The step size or damping factor; a name keeps it symbolic in a derivation."}


def command(name: str | None = None, **settings: Any) -> Callable[[Function], click.Command]:
    return click.command(name, cls=Command, **settings)


def _group(keyword: str, build: Function, *parameters: Decorator) -> Decorator:
    """Add the parameters, and pass the command what `build` makes of their values."""

    def decorate(function: Function) -> Function:
        earlier = len(getattr(function, "__click_params__", []))

        @functools.wraps(function)
        def wrapped(**values: Any) -> Any:
            built = build(**{name: values.pop(name) for name in names})
            try:
                return function(**values, **{keyword: built})
            except SymoptError as error:
                for note in built.notes() if isinstance(built, Given) else ():
                    error.add_note(f"note: {note}.")
                raise

        for parameter in reversed(parameters):
            parameter(wrapped)
        names = [parameter.name for parameter in vars(wrapped)["__click_params__"][earlier:]]
        return wrapped

    return decorate


@dataclass(frozen=True)
class Given:
    """A formula or a matrix as it was typed."""

    source: str | list[str]
    variables: str | None = None
    params: str | None = None
    is_formula: bool = True
    constraints: tuple[str, ...] = ()
    bounds: str | None = None

    @property
    def naming(self) -> dict[str, Any]:
        """The keywords that go with the formula. Only a command that has the flags gets constraints and bounds."""
        limits = {"constraints": self.constraints, "bounds": self.bounds}
        return {"variables": self.variables, "params": self.params} | {key: v for key, v in limits.items() if v}

    def notes(self) -> tuple[str, ...]:
        """How a short formula was read, which is often why it was refused."""
        if self.is_formula and len(str(self.source)) <= _LONGEST_REREAD:
            with contextlib.suppress(SymoptError):
                return read_problem(self.source, **self.naming).notes
        return ()


def _given(
    what: str,
    texts: tuple[str, ...],
    file: str | None,
    variables: str | None = None,
    params: tuple[str, ...] = (),
    constraints: tuple[str, ...] = (),
    bounds: tuple[str, ...] = (),
) -> Given:
    if texts and file is not None:
        raise SymoptError(f"Give the {what} either as an argument or with --file, not both.")
    if not texts and file is None:
        raise SymoptError(f"Give a {what} in quotes, or a file that holds it with --file.")
    if len(texts) == 1 and _FILE_NAME.fullmatch(texts[0]) and os.path.isfile(texts[0]):
        raise SymoptError(f"To read the {what} from a file, write --file {texts[0]}.")
    if what != "formula" and texts:
        # Several arguments are the rows of a matrix, or the steps of a method.
        texts = ("; ".join(texts),)
    source = read_file(file) if file is not None else texts[0] if len(texts) == 1 else list(texts)
    return Given(
        source, variables, ", ".join(params) or None, what == "formula", constraints, "; ".join(bounds) or None
    )


def given(
    what: str = "formula", *, has_variables: bool = True, has_bounds: bool = False, has_constraints: bool = False
) -> Decorator:
    constraints, bounds = [
        click.option(
            "--constraints",
            "--subject-to",
            "constraints",
            metavar="TEXT",
            multiple=True,
            help='Such as "x + y = 1, x >= 0". May be repeated.',
        ),
        click.option(
            "--bounds",
            metavar="LO,HI",
            multiple=True,
            help='For all variables, or by name: "x=0,1" or "0 <= x <= 1". May be repeated.',
        ),
    ]
    naming = [
        click.option("--vars", "variables", metavar="X,Y", help="The variables in order; by default all other names."),
        click.option(
            "--param", "params", metavar="A=2", multiple=True, help="A value for a parameter. May be repeated."
        ),
    ]
    return _group(
        "given",
        functools.partial(_given, what),
        click.argument("texts", nargs=-1, metavar=what.upper()),
        click.option("--file", metavar="FILE", help=f"Read the {what} from a file, or from standard input with -."),
        *naming * has_variables,
        *[constraints] * has_constraints,
        *[bounds] * (has_bounds or has_constraints),
    )


def _output(format: str | None, path: str | None, **values: Any) -> Output:
    if path is not None and path.lower().endswith(".pdf"):
        if format not in (None, "latex"):
            raise SymoptError(f"A .pdf file cannot hold {format}. Leave out --format, or change the ending.")
        format = None
    destination = Output(format, None if path == "-" else path, **values)
    destination.check()
    return destination


def output(*, can_plot: bool = False, can_animate: bool = False) -> Decorator:
    drawn = "Draw a picture: .png, .svg or .pdf." + " Or animate the steps: .gif or .html." * can_animate
    plot = click.option("--plot", "plot_path", metavar="FILE", is_eager=True, help=drawn)
    return _group(
        "output",
        functools.partial(_output, can_animate=can_animate),
        click.option("--format", type=click.Choice(FORMATS), help="How to print the result; by default as text."),
        click.option(
            "-o",
            "--output",
            "path",
            metavar="FILE",
            help="Write to a file: .txt, .tex, .pdf, .md, .json, .html or .csv.",
        ),
        click.option("--standalone", is_flag=True, help="Print LaTeX or HTML as a whole document."),
        *[plot] * can_plot,
    )


def _method_options(settings: tuple[str, ...], **by_flag: Any) -> dict[str, Any]:
    present = {key: value for key, value in by_flag.items() if value not in (None, False)}
    chosen = {_FLAGGED[int(key.removeprefix("option_"))][0]: value for key, value in present.items()}
    for setting in settings:
        name, equals, value = setting.partition("=")
        if not equals:
            raise SymoptError(f"--option takes NAME=VALUE, not {setting!r}.")
        if name.strip() in _RESERVED:
            raise SymoptError(f"{name.strip()} is not an option of a method. Give a formula's parameter another name.")
        chosen[name.strip()] = value.strip()
    return chosen


_FLAGGED = list({name: option for kind in BUILT_IN for name, option in kind().declared_options().items()}.items())

method_options = _group(
    "options",
    _method_options,
    *(
        click.option(
            f"--{name.replace('_', '-')}",
            f"option_{index}",
            # To click, False would mean that the value is optional, and a negative one would be taken for a flag.
            is_flag=option.read is options.flag or None,
            metavar="VALUE",
            hidden=name not in _SPELLED_OUT,
            help=_SPELLED_OUT.get(name),
        )
        for index, (name, option) in enumerate(_FLAGGED)
    ),
    click.option(
        "--option",
        "settings",
        metavar="NAME=VALUE",
        multiple=True,
        help="Any option of the method. Those that 'symopt methods' lists are also flags, such as --momentum.",
    ),
)

digits = click.option(
    "--digits",
    metavar="N",
    callback=lambda ctx, parameter, text: text and read_digits(text),
    help="Work to N digits rather than in float64.",
)
exact = click.option("--exact", is_flag=True, help="Work in exact fractions.")
tol = click.option("--tol", metavar="T", help="Stop once a step is this short; by default go to full precision.")
stop = click.option("--stop", type=click.Choice(STOPPING_RULES), default="step", help="What --tol is compared with.")
max_steps = click.option("--max-steps", type=int, metavar="N", help="The step limit.")
start = click.option(
    "--x0", metavar="START", help="The start, such as 1,2 or pi/4 or 1+i; a,b for a bracket. Left out, one is chosen."
)
task = click.option(
    "--task",
    type=click.Choice([task.replace("_", "-") for task in Task]),
    callback=lambda ctx, parameter, name: name and Task(name.replace("-", "_")),
    help="What is to be done with the formula.",
)


def method(default: str) -> Decorator:
    return click.option(
        "--method",
        default=default,
        show_default=True,
        metavar="NAME",
        help="A name from 'symopt methods', or a formula in x and f.",
    )


def plot_kind(*kinds: str) -> Decorator:
    def check(ctx: click.Context, parameter: click.Parameter, kind: str | None) -> str | None:
        if kind and not isinstance(ctx.params.get("plot_path"), str):
            raise SymoptError("--plot-kind needs a file to draw in: add --plot picture.png.")
        return kind

    return click.option("--plot-kind", type=click.Choice(kinds), callback=check, help="What --plot draws.")
