"""The commands as one program. Each makes one library call and hands the result to `output`."""

from __future__ import annotations

import difflib
import re
import sys
import warnings
from collections.abc import Sequence
from typing import Any

import click

from symopt import __version__
from symopt.cli import INTERRUPTED, code, fit, runs, studies, terminal, worked
from symopt.cli.wording import with_flags
from symopt.errors import SymoptError

_BAD_INPUT, _PIPE_CLOSED = 2, 141


class _Commands(click.Group):
    def list_commands(self, ctx: click.Context) -> list[str]:
        return list(self.commands)

    def resolve_command(
        self, ctx: click.Context, args: list[str]
    ) -> tuple[str | None, click.Command | None, list[str]]:
        """Only the latest click suggests a command by itself."""
        if args[0] not in self.commands and (close := difflib.get_close_matches(args[0], self.commands, 1)):
            ctx.fail(f"No such command {args[0]!r}. Did you mean {close[0]!r}?")
        return super().resolve_command(ctx, args)

    def parse_args(self, ctx: click.Context, args: list[str]) -> list[str]:
        return super().parse_args(ctx, [*args[1:2], "--help"] if args[:1] == ["help"] else args)


@click.group(cls=_Commands, context_settings={"help_option_names": ["-h", "--help"], "max_content_width": 110})
@click.version_option(__version__, prog_name="symopt")
def symopt() -> None:
    """Derive, run and study iterative methods, with digits you can trust.

    \b
    Examples:
      symopt minimize "x^2/2 - x^3/3" --x0 -20 --method newton --digits 60
      symopt solve "cos x = x" --x0 1
      symopt derive "x^2/2 - x^3/3" --format latex

    Exit status: 0 on success, 1 for a run that did not succeed, 2 for bad input, 130 if interrupted.
    """


for _command in (worked.derive, *runs.COMMANDS, fit.fit, *worked.COMMANDS, *studies.COMMANDS, code.code):
    symopt.add_command(_command)


def run(arguments: Sequence[str] | None) -> int:
    """Carry out one command, and return the exit status."""
    terminal.tolerate_any_encoding()
    with warnings.catch_warnings():
        warnings.showwarning = _show_warning
        # What one library says to another is nothing that the user of a command can act on.
        warnings.simplefilter("ignore", DeprecationWarning)
        return _run(arguments)


def _run(arguments: Sequence[str] | None) -> int:
    try:
        # On Windows, click would take x**2 for a pattern of file names.
        status = symopt.main(arguments, prog_name="symopt", standalone_mode=False, windows_expand_args=False)
        if sys.stdout is not None:
            sys.stdout.flush()
    except click.exceptions.NoArgsIsHelpError as error:
        error.show()
        return _BAD_INPUT
    except click.ClickException as error:
        context = getattr(error, "ctx", None)
        message = re.sub(r"(?<![.?])\)$", ").", error.format_message())
        return _fail(message + (f" See '{context.command_path} --help'." if context else ""))
    except SymoptError as error:
        return _fail("\n".join([with_flags(str(error)), *getattr(error, "__notes__", ())]))
    except MemoryError:
        return _fail("There is not enough memory for this. Ask for fewer digits, steps or points.")
    except (click.Abort, KeyboardInterrupt):
        click.echo("Interrupted.", err=True)
        return INTERRUPTED
    except (BrokenPipeError, terminal.PipeClosed):
        terminal.discard_output()
        return _PIPE_CLOSED
    return int(status or 0)


def _fail(message: str) -> int:
    click.echo(f"error: {terminal.harmless(message)}", err=True)
    return _BAD_INPUT


def _show_warning(message: Warning | str, *details: Any, **more: Any) -> None:
    click.echo(f"warning: {terminal.harmless(str(message))}", err=True)
