"""A document as terminal text."""

from __future__ import annotations

import re
import shutil
import sys
from collections.abc import Callable, Iterator, Sequence
from itertools import zip_longest

from symopt.document import Block, Document, Equation, Heading, Inline, Math, Numeral, Paragraph, Table
from symopt.rendering.composer import Composer
from symopt.rendering.formula import BREAK, Piece
from symopt.rendering.line_breaks import Fitter, Line
from symopt.rendering.names import names_in, names_of
from symopt.rendering.tables import Panel, column_cells, full_rows, holds_counts, panels
from symopt.rendering.text_notation import TextNotation, columns, pad, printable

_PIPED_WIDTH = 100
_NARROWEST = 20
_INDENT = "  "
_GAP = "  "


def plain(math: Math) -> str:
    """One line such as `x^2/(2*x - 1)`, which reads back as the same expression once its symbols are declared."""
    names = names_in([math])
    # The reader takes i for the imaginary unit in a number, but for a symbol in a formula.
    return Composer(TextNotation(), names | {"i"} if names else names)(math).source


def text(
    document: Document, *, width: int | None = None, color: bool = False, spelled: Callable[[str], str] = str
) -> str:
    """Text no wider than `width`: by default the terminal's, or 100 columns when piped.

    `spelled` replaces the characters that a terminal lacks, before anything is measured.
    """
    if width is None:
        on_terminal = getattr(sys.stdout, "isatty", bool)()
        width = shutil.get_terminal_size((_PIPED_WIDTH, 24)).columns if on_terminal else _PIPED_WIDTH
    page = _Page(document, max(width, _NARROWEST), color, spelled)
    paragraphs = [page.heading(document.title, "═"), *(part for block in document.blocks for part in page.block(block))]
    return "\n".join(line.rstrip() for line in "\n\n".join(filter(None, paragraphs)).split("\n"))


class _Page:
    def __init__(self, document: Document, width: int, color: bool, spelled: Callable[[str], str]) -> None:
        self._spelled = spelled
        self._width = width
        self._color = color
        self._taken = names_of(document)
        self._inline = TextNotation("color" if color else "brackets", in_greek=True, spelled=spelled)
        self._stacked = TextNotation("color" if color else "brackets", stacked=True, in_greek=True, spelled=spelled)
        self._fitter = Fitter(self._stacked, width - len(_INDENT), self._taken)

    def block(self, block: Block) -> Iterator[str]:
        if isinstance(block, Heading):
            yield self.heading(block.text, "─")
        elif isinstance(block, Paragraph):
            yield "\n".join(self._fitter.lines(self._pieces(block.parts), self._width))
        elif isinstance(block, Equation):
            yield from self._equation(block)
        else:
            for panel in panels(block, self._width, len(_GAP), self._cell_widths):
                yield self._table(block, panel)

    def heading(self, title: str, rule: str) -> str:
        lines = self._fitter.lines(self._pieces([title]), self._width)
        return "\n".join([*lines, rule * max(map(columns, lines))]) if title else ""

    def _pieces(self, parts: Sequence[Inline], digit_limit: int | None = None) -> list[Piece]:
        compose = Composer(self._inline, self._taken, inline=True, digit_limit=digit_limit)
        pieces: list[Piece] = []
        for part in parts:
            if isinstance(part, str):
                for word in filter(None, re.split("( +)", self._spelled(printable(part)))):
                    pieces += [BREAK, " "] if word.isspace() else [word]
            else:
                pieces.append(compose(part))
        return pieces

    def _equation(self, equation: Equation) -> Iterator[str]:
        yield self._display(self._fitter.equation(equation, self._spelled))
        if definitions := [self._display(lines) for lines in self._fitter.definitions()]:
            yield "where"
            yield ("\n\n" if any("⎡" in definition for definition in definitions) else "\n").join(definitions)

    def _display(self, lines: Sequence[Line]) -> str:
        margin = " " * self._stacked.measure(lines[0].left)
        blocks = [self._stacked.join([_INDENT, line.left or margin, line.right]) for line in lines]
        return ("\n\n" if any("\n" in block for block in blocks) else "\n").join(blocks)

    def _cells(self, cells: Sequence[Inline], digit_limit: int) -> list[str]:
        """The cells on one line each, with the first digits of numerals one above the other."""
        compose = Composer(self._inline, self._taken, inline=True, digit_limit=digit_limit)
        sources = [self._spelled(printable(cell)) if isinstance(cell, str) else compose(cell).source for cell in cells]
        offsets = [
            cell.negative + (cell.correct > 0 and not self._color) if isinstance(cell, Numeral) else None
            for cell in cells
        ]
        deepest = max(filter(None, offsets), default=0)
        return [
            s if offset is None else " " * (deepest - offset) + s for s, offset in zip(sources, offsets, strict=True)
        ]

    def _cell_widths(self, cells: Sequence[Inline], digit_limit: int) -> list[float]:
        return [columns(cell) for cell in self._cells(cells, digit_limit)]

    def _table(self, table: Table, panel: Panel) -> str:
        widths = [int(width) for width in panel.widths]
        chosen = [column_cells(table)[index] for index in panel.columns]
        printed = zip(
            *(self._column(c, w, panel.digit_limit) for c, w in zip(chosen, widths, strict=True)), strict=True
        )
        lines: list[str] = []
        for number, row in enumerate(full_rows(table)):
            if row is None:
                lines.append(pad("⋮", widths[0], right=holds_counts(chosen[0])))
                continue
            for cells in zip_longest(*next(printed), fillvalue=""):
                lines.append(_GAP.join(pad(cell, width) for cell, width in zip(cells, widths, strict=True)))
            if number == 0:
                lines.append(_GAP.join("─" * width for width in widths))
        return "\n".join(lines)

    def _column(self, cells: Sequence[Inline], width: int, digit_limit: int) -> list[list[str]]:
        """The lines of each cell."""
        right = holds_counts(cells)
        sources = self._cells(cells[:1], digit_limit) + self._cells(cells[1:], digit_limit)
        wrapped = (
            [source] if columns(source) <= width else self._fitter.lines(self._pieces([cell], digit_limit), width)
            for cell, source in zip(cells, sources, strict=True)
        )
        return [[pad(line, width, right=right) for line in lines] for lines in wrapped]
