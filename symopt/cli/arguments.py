"""Sorts a command's arguments into flags and formulas, and explains the usual slips in typing them."""

from __future__ import annotations

import re
from collections.abc import Collection
from difflib import get_close_matches

import click

from symopt.reading.source import printable

_OPTION_LIKE = re.compile(r"--[A-Za-z][\w-]*(=.*)?", re.DOTALL)
_WRONG_DASH = re.compile(r"(?:-|[–—]-?)([A-Za-z][\w-]+)")
_FRAGMENT = re.compile(r"[-+]?[\d.]+(?:,.*)?|[*/^=].*|.*[-+*/^=]")
"""What a shell makes of a formula or a list that has spaces and no quotes."""
_OTHER_NAMES = {
    "--x0": ("x", "start", "guess", "init", "initial", "from", "bracket", "interval", "at"),
    "--max-steps": ("steps", "max-iter", "maxiter", "max-iterations", "iterations", "iter", "n"),
    "--steps": ("max-steps", "iterations", "n"),
    "--digits": ("precision", "prec", "dps"),
    "--tol": ("tolerance", "eps", "epsilon"),
    "--vars": ("variables", "variable", "var"),
    "--step": ("lr", "learning-rate", "step-size", "eta", "alpha"),
    "--format": ("latex", "tex", "json", "markdown", "html", "csv"),
    "--output": ("out", "pdf", "save"),
}


class Command(click.Command):
    """A command whose formula may begin with a minus sign."""

    def parse_args(self, ctx: click.Context, args: list[str]) -> list[str]:
        options = {
            name: p for p in self.get_params(ctx) if isinstance(p, click.Option) for name in p.opts + p.secondary_opts
        }
        flags: list[str] = []
        formulas: list[str] = []
        seen: set[click.Option] = set()
        # Once a flag has come after the formulas, they are over.
        closing = ""
        pending = iter(args)
        for argument in pending:
            if argument == "--":
                formulas.extend(pending)
            elif argument in options or _OPTION_LIKE.fullmatch(argument):
                name, equals, _ = argument.partition("=")
                if (option := options.get(name)) is None:
                    raise click.UsageError(_unknown(name, options), ctx)
                flags.append(argument)
                if not option.is_flag and not equals:
                    value = next(pending, None)
                    if value is None or value in options:
                        raise click.UsageError(f"{argument} needs a value.", ctx)
                    flags.append(value)
                if option in seen and not (option.multiple or option.is_flag):
                    raise click.UsageError(f"{name} is given twice. Put commas between several values.", ctx)
                seen.add(option)
                closing = name if formulas else ""
            elif formulas and (slip := _slip(argument, closing, options, args)):
                raise click.UsageError(slip, ctx)
            else:
                formulas.append(argument)
        if len(formulas) > 1 and (part := next(filter(_FRAGMENT.fullmatch, formulas), None)):
            raise click.UsageError(
                f"“{printable(part)}” is not a whole formula. Put each formula or matrix in quotes, as in "
                '"x^2 - 2", and commas between a flag\'s values, as in --x0 1,2.',
                ctx,
            )
        return super().parse_args(ctx, [*flags, "--", *formulas])


def _unknown(name: str, options: dict[str, click.Option]) -> str:
    word = name[2:].replace("_", "-").lower()
    meant = [flag for flag, others in _OTHER_NAMES.items() if word in others and flag in options]
    meant = meant or get_close_matches(word, [flag[2:] for flag in options], n=1, cutoff=0.7)
    return f"No such option '{name}'." + (f" Did you mean --{meant[0].lstrip('-')}?" if meant else "")


def _slip(argument: str, closing: str, options: Collection[str], args: Collection[str]) -> str | None:
    """Why this argument cannot be one more formula."""
    dashed = _WRONG_DASH.fullmatch(argument)
    if dashed and (flag := f"--{dashed[1]}") in options and flag not in args:
        return f"Write {flag}, with two plain hyphens."
    if closing:
        return (
            f"Unexpected “{printable(argument)}” after {closing}. A flag starts with -- and takes one value: for "
            "several, put commas and no spaces between them. Formulas go side by side, each in quotes."
        )
    return None
