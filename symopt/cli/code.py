"""The command that prints source code."""

from __future__ import annotations

from pathlib import Path
from typing import Any

import click

import symopt
from symopt import rendering
from symopt.cli import flags, terminal
from symopt.problems import Task
from symopt.problems.kinds import posed_as

_BY_ENDING = {".py": "python", ".c": "c", ".h": "c", ".m": "matlab", ".jl": "julia"}


@flags.command()
@flags.given()
@flags.task
@click.option("--language", metavar="NAME", help="python, c, matlab or julia; by default as -o ends, or else python.")
@click.option("--method", metavar="NAME", help="Add this method's step: a name, or a formula in x and f.")
@flags.method_options
@click.option("-o", "--output", "path", metavar="FILE", help="Write to a file.")
def code(
    given: flags.Given,
    task: Task | None,
    language: str | None,
    method: str | None,
    options: dict[str, Any],
    path: str | None,
) -> None:
    """Write source code for the value, the derivatives and a method's step.

    A lone expression is an objective, and anything with = is to be solved, unless --task says otherwise.

    \b
    Examples:
      symopt code "100(y - x^2)^2 + (1 - x)^2"
      symopt code "x^2 = a" --vars x --method halley --language c
      symopt code "x^2 + y^2 = 4" "x*y = 1" --method newton -o circle.m
    """
    tasks = set(Task) if method is None else symopt.get_method(method, **options).tasks
    problem = posed_as(given.source, task, tasks, Task.MINIMIZE, **given.naming)
    source = problem.code(language or _BY_ENDING.get(Path(path or "").suffix.lower(), "python"), method, **options)
    if path is None or path == "-":
        terminal.show(source)
    else:
        rendering.write_atomically(path, source)
