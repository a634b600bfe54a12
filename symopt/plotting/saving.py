"""A picture as a file, with no window and no pyplot."""

from __future__ import annotations

import io
import os
from collections.abc import Callable, Sequence
from pathlib import Path

from symopt import rendering
from symopt.errors import SymoptError
from symopt.rendering.files import FilePath
from symopt.rendering.text_notation import printable

FIGURE_SIZE = (7.0, 4.8)
_STILL = (".png", ".svg", ".pdf")
ANIMATED = (".gif", ".html")


def is_animated(path: FilePath) -> bool:
    return Path(path).suffix.lower() in ANIMATED


def check_ending(path: FilePath, endings: Sequence[str], whose: str) -> None:
    if not isinstance(path, str | os.PathLike):
        raise SymoptError(f'Pass the name of a file, such as "run{endings[0]}".')
    if Path(path).suffix.lower() not in endings:
        name = printable(os.fspath(path))
        raise SymoptError(f"Cannot tell {whose} format from the name {name}. End it in one of {', '.join(endings)}.")


def check_plot_path(path: FilePath, *, can_animate: bool = False) -> None:
    """Raise now what saving would raise about the path later."""
    if is_animated(path) and not can_animate:
        raise SymoptError(f"Only the run of one method can be animated. End the name in one of {', '.join(_STILL)}.")
    check_ending(path, _STILL + ANIMATED * can_animate, "a picture")
    rendering.check_writable(path, needs_latex=False)


def save_plot(draw: Callable[..., object], path: FilePath) -> None:
    """Call `draw(ax=…)` on a new figure, and write that as PNG, SVG or PDF, whole or not at all."""
    check_plot_path(path)
    from matplotlib.figure import Figure

    figure, content = Figure(FIGURE_SIZE, layout="constrained"), io.BytesIO()
    draw(ax=figure.add_subplot())
    figure.savefig(content, format=Path(path).suffix.lower()[1:], dpi=150, bbox_inches="tight")
    rendering.write_atomically(path, content.getvalue())
