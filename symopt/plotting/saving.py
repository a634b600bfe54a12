"""A picture as a file, with no window and no pyplot."""

from __future__ import annotations

import io
import os
from collections.abc import Callable
from pathlib import Path

from symopt import rendering
from symopt.errors import SymoptError
from symopt.rendering.files import FilePath
from symopt.rendering.text_notation import printable

FIGURE_SIZE = (7.0, 4.8)
_ENDINGS = (".png", ".svg", ".pdf")


def check_plot_path(path: FilePath) -> None:
    """Raise now what `save_plot` would raise about the path later."""
    if Path(path).suffix.lower() not in _ENDINGS:
        name = printable(os.fspath(path))
        raise SymoptError(f"Cannot tell a picture format from the name {name}. End it in one of {', '.join(_ENDINGS)}.")
    rendering.check_writable(path, needs_latex=False)


def save_plot(draw: Callable[..., object], path: FilePath) -> None:
    """Call `draw(ax=…)` on a new figure, and write that as PNG, SVG or PDF, whole or not at all."""
    check_plot_path(path)
    from matplotlib.figure import Figure

    figure, content = Figure(FIGURE_SIZE, layout="constrained"), io.BytesIO()
    draw(ax=figure.add_subplot())
    figure.savefig(content, format=Path(path).suffix.lower()[1:], dpi=150, bbox_inches="tight")
    rendering.write_atomically(path, content.getvalue())
