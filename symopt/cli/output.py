"""Where a command's result goes."""

from __future__ import annotations

import os
import sys
from collections.abc import Callable, Mapping
from dataclasses import dataclass
from typing import TYPE_CHECKING, Any

from symopt import rendering
from symopt.cli import INTERRUPTED, terminal
from symopt.cli.wording import Reworded
from symopt.document import Document, Heading, Presentable
from symopt.errors import SymoptError

if TYPE_CHECKING:
    from symopt.plotting.player import Animation

FORMATS = ("text", "latex", "markdown", "json", "html", "csv")


@dataclass(frozen=True)
class Output:
    format: str | None
    path: str | None
    standalone: bool
    plot_path: str | None = None
    can_animate: bool = False

    def check(self) -> None:
        """Report now what would otherwise go wrong after the work is done."""
        if self.path is None and sys.stdout is None:
            raise SymoptError("Standard output is closed. Write to a file with -o.")
        if self.path is not None:
            rendering.check_writable(self.path, needs_latex=(self.format or rendering.format_of(self.path)) == "pdf")
        if self.plot_path is not None:
            if self.path is not None and os.path.realpath(self.path) == os.path.realpath(self.plot_path):
                raise SymoptError("-o and --plot name the same file. Give each its own.")
            from symopt.plotting import check_plot_path

            check_plot_path(self.plot_path, can_animate=self.can_animate)

    def write(
        self,
        result: Presentable,
        draw: Callable[..., Any] | None = None,
        animate: Callable[[], Animation] | None = None,
    ) -> None:
        result = Reworded(result)
        if self.path is None:
            terminal.show(self._printed(result), is_file=self.format not in (None, "text"))
        else:
            rendering.save(result, self.path, self.format)
        if self.plot_path is not None and draw is not None:
            from symopt.plotting import is_animated, save_plot

            if animate is not None and is_animated(self.plot_path):
                animate().save(self.plot_path)
            else:
                save_plot(draw, self.plot_path)

    def _printed(self, result: Presentable) -> str:
        if self.format in (None, "text"):
            return rendering.text(result.document(), color=terminal.has_colour(), spelled=terminal.spelled)
        printed = rendering.render(result, str(self.format), standalone=self.standalone)
        # PowerShell recodes what is redirected to a file, and only ASCII comes through that unchanged.
        return printed.encode("ascii", "xmlcharrefreplace").decode() if self.format == "html" else printed


def exit_status(success: bool | None, is_interrupted: bool = False) -> int:
    return INTERRUPTED if is_interrupted else 0 if success else 1


class Report(Presentable):
    """A result followed by others, each under its own key in JSON."""

    def __init__(self, main: Presentable, extras: Mapping[str, Presentable]) -> None:
        self._main, self._extras = main, extras

    def _joined(self, part: Callable[[Presentable], Document]) -> Document:
        first = part(self._main)
        blocks = list(first.blocks)
        for document in map(part, self._extras.values()):
            blocks += [*[Heading(document.title)] * bool(document.title), *document.blocks]
        return Document(first.title, blocks)

    def document(self) -> Document:
        return self._joined(lambda result: result.document())

    def unabridged(self) -> Document:
        return self._joined(lambda result: result.unabridged())

    def to_dict(self) -> dict[str, Any]:
        return self._main.to_dict() | {key: extra.to_dict() for key, extra in self._extras.items()}
