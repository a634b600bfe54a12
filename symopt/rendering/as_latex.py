"""A document as LaTeX that stays inside the page."""

from __future__ import annotations

import itertools
import math
import re
from collections.abc import Iterator, Sequence

from symopt.document import Block, Document, Equation, Heading, Inline, Numeral, Paragraph, Table
from symopt.rendering.composer import Composer
from symopt.rendering.latex_escape import prose
from symopt.rendering.latex_notation import LatexNotation
from symopt.rendering.latex_width import math_width, prose_width
from symopt.rendering.line_breaks import Fitter, Line
from symopt.rendering.names import names_of
from symopt.rendering.tables import Panel, column_cells, full_rows, holds_counts, panels

# In ems. A fragment fits the article class at any of its type sizes; a whole document sets its own margins.
_FRAGMENT_WIDTH = 32.5
_STANDALONE_WIDTH = 42.0
_NARROWEST_COLUMN = 19.5  # of a two-column article, at 12 points
_COLUMN_GAP = 1.25
_WHOLE_TABLE_DIGITS = 24
_LONGEST_UNBROKEN_TABLE = 16
_LONGEST_PART = 24  # lines, of which two parts fill a column
_FULL_SIZE = r"\displaystyle\rule[-2.2ex]{0pt}{5.6ex}"  # for a fraction in a table, with room above and below
_SPACING = r"\renewcommand{\arraystretch}{1.2}"
# This calls on graphicx only where the table is wider than the line.
_SHRUNK_IF_WIDE = "\\sbox0{%\n#1}%\n\\ifdim\\wd0>\\linewidth\\resizebox{\\linewidth}{!}{\\usebox0}\\else\\usebox0\\fi"
_WRAPPED_CELL = re.compile(r"\\parbox\[t\]\{([\d.]+)em\}\{\\ragged\w+ (.*?)\\strut\}", re.DOTALL)
_PREAMBLE = r"""\documentclass[11pt]{article}
\usepackage[textwidth=6.5in,vmargin=0.8in,centering]{geometry}
\usepackage{%s}
\setlength{\parindent}{0pt}
\setlength{\parskip}{0.5em}
\begin{document}
"""


def latex(document: Document, *, standalone: bool) -> str:
    page = _Page(document, standalone)
    body = f"\\section*{{{prose(document.title)}}}\n" if document.title else ""
    previous: Block | None = None
    for block in document.blocks:
        # A blank line before a display would add an empty line of text above it.
        continues = isinstance(block, Equation) and isinstance(previous, Paragraph | Equation)
        body += ("" if continues else "\n") + "\n".join(page.block(block)) + "\n"
        previous = block
    # The extra stretch lets a paragraph with long formulas in it end its lines early.
    body = f"\\begingroup\\allowdisplaybreaks\\emergencystretch=\\linewidth\n{body}\\par\\endgroup\n"
    optional = {"longtable": r"\begin{longtable}", "graphicx": r"\resizebox"}
    packages = ",".join(["amsmath", "amssymb", *(name for name, command in optional.items() if command in body)])
    if standalone:
        return _PREAMBLE % packages + body + "\\end{document}\n"
    return f"% Needs the packages {packages}.\n{body}"


def aligned_rows(lines: Sequence[Line]) -> str:
    return " \\\\\n".join(f"{line.left} &{line.right}".strip() for line in lines)


class _Page:
    def __init__(self, document: Document, standalone: bool) -> None:
        self._standalone = standalone
        self._width = width = _STANDALONE_WIDTH if standalone else _FRAGMENT_WIDTH
        self._taken = names_of(document)
        self._notation = LatexNotation(paged=True)
        self._fitter = Fitter(self._notation, width, self._taken)

    def block(self, block: Block) -> Iterator[str]:
        if isinstance(block, Heading):
            yield f"\\subsection*{{{prose(block.text)}}}"
        elif isinstance(block, Paragraph):
            paragraph = "".join(self._inline(part, 0.8 * self._width) for part in block.parts)
            yield rf"{{\raggedright {paragraph}\par}}" if r"\allowbreak" in paragraph else paragraph
        elif isinstance(block, Equation):
            yield _display(self._fitter.equation(block))
        elif block.is_whole:
            count = len(block.header)
            yield self._table(block, Panel(range(count), [math.inf] * count, _WHOLE_TABLE_DIGITS))
        else:
            for panel in panels(block, self._width - _COLUMN_GAP, _COLUMN_GAP, self._cell_widths):
                yield self._table(block, panel)
        if definitions := self._fitter.definitions():
            yield "where"
            yield from map(_display, self._aligned_together(definitions))

    def _aligned_together(self, displays: Sequence[list[Line]]) -> list[list[Line]]:
        """Merge neighbouring displays for as long as their common alignment fits."""
        measure = self._notation.measure
        merged: list[list[Line]] = []
        left = right = self._width
        for lines in displays:
            own = max(measure(line.left) for line in lines), max(measure(line.right) for line in lines)
            left, right = max(left, own[0]), max(right, own[1])
            if left + right > self._width + 0.5:
                merged.append([])
                left, right = own
            merged[-1] += lines
        return merged

    def _inline(self, part: Inline, width: float, digit_limit: int | None = None) -> str:
        if isinstance(part, str):
            return prose(part)
        formula = Composer(self._notation, self._taken, inline=True, digit_limit=digit_limit)(part)
        return "$" + "$\\allowbreak\n${}".join(self._fitter.lines([formula], width)) + "{}" * (not formula.source) + "$"

    def _cells(self, cells: Sequence[Inline], digit_limit: int) -> list[str]:
        """The cells on one line each, with the first digits of numerals one above the other."""
        compose = Composer(self._notation, self._taken, inline=True, digit_limit=digit_limit)
        signs = any(isinstance(cell, Numeral) and cell.negative for cell in cells)

        def source(cell: Inline) -> str:
            if isinstance(cell, str):
                return prose(cell)
            blank = r"\phantom{-}" if signs and isinstance(cell, Numeral) and not cell.negative else ""
            formula = compose(cell).source or "{}"
            return rf"${_FULL_SIZE} {formula}$" if r"\frac" in formula else f"${blank}{formula}$"

        return [source(cell) for cell in cells]

    def _cell_widths(self, cells: Sequence[Inline], digit_limit: int) -> list[float]:
        return [_cell_width(cell) for cell in self._cells(cells, digit_limit)]

    def _column(self, cells: Sequence[Inline], width: float, digit_limit: int) -> list[str]:
        sources = self._cells(cells[:1], digit_limit) + self._cells(cells[1:], digit_limit)
        ragged = r"\raggedleft" if holds_counts(cells) else r"\raggedright"
        return [
            source
            if _cell_width(source) <= width
            else rf"\parbox[t]{{{width:.2f}em}}{{{ragged} {self._inline(cell, width, digit_limit)}\strut}}"
            for cell, source in zip(cells, sources, strict=True)
        ]

    def _table(self, table: Table, panel: Panel) -> str:
        chosen = [column_cells(table)[index] for index in panel.columns]
        columns = [self._column(c, w, panel.digit_limit) for c, w in zip(chosen, panel.widths, strict=True)]
        printed = zip(*columns, strict=True)
        header, *rows = (
            r"$\vdots$ \\" if row is None else " & ".join(next(printed)) + r" \\" for row in full_rows(table)
        )
        alignment = "".join("r" if holds_counts(column) else "l" for column in chosen)
        if table.is_whole:
            return _tabular(alignment, header, rows, r"\setlength{\tabcolsep}{3pt}" + _SHRUNK_IF_WIDE)
        if not self._standalone:
            # The fragment may be set in two columns, where longtable refuses to work.
            width = sum(
                min(max(map(_cell_width, c)), w) + _COLUMN_GAP for c, w in zip(columns, panel.widths, strict=True)
            )
            frame = _SHRUNK_IF_WIDE if width > _NARROWEST_COLUMN else "#1"
            return "\n".join(_tabular(alignment, header, part, frame) for part in _parts(rows))
        if len(rows) > _LONGEST_UNBROKEN_TABLE or any(r"\parbox" in row for row in rows):
            # An unprinted row of the widest cells lines the header up on LaTeX's first pass.
            sample = " & ".join(max(column, key=_cell_width) for column in columns) + r" \kill"
            opening = [rf"{{{_SPACING}\begin{{longtable}}{{{alignment}}}", sample, r"\hline", header, r"\hline\endhead"]
            return "\n".join([*opening, *rows, r"\hline", r"\end{longtable}}"])
        return _tabular(alignment, header, rows, "#1")


def _tabular(alignment: str, header: str, rows: Sequence[str], frame: str) -> str:
    """Centred, in the place of the frame's #1."""
    body = [rf"\begin{{tabular}}{{{alignment}}}", r"\hline", header, r"\hline", *rows, r"\hline", r"\end{tabular}"]
    return "\n".join([rf"\begin{{center}}{_SPACING}", frame.replace("#1", "\n".join(body)), r"\end{center}"])


def _parts(rows: Sequence[str]) -> list[Sequence[str]]:
    """The rows in parts of about equal height, between which a page or a column may end."""
    ends = list(itertools.accumulate(map(_lines, rows)))
    height = ends[-1] / math.ceil(ends[-1] / _LONGEST_PART) if rows else 1
    parts = itertools.groupby(zip(ends, rows, strict=True), lambda pair: (pair[0] - 0.5) // height)
    return [[row for _, row in part] for _, part in parts] or [[]]


def _lines(row: str) -> int:
    """About how many lines a row takes."""
    wrapped = (_cell_width(text) / float(width) + 1 for width, text in _WRAPPED_CELL.findall(row))
    return max([row.count("\\\\") + (_FULL_SIZE in row), *(int(min(lines, _LONGEST_PART)) for lines in wrapped)])


def _cell_width(source: str) -> float:
    if _FULL_SIZE in source:
        return math_width(source.replace(_FULL_SIZE, "")[1:-1])
    return prose_width(source.replace(r"\phantom", ""))


def _display(lines: Sequence[Line]) -> str:
    if len(lines) == 1:
        return f"\\[ {lines[0].left}{lines[0].right} \\]"
    return f"\\begin{{align*}}\n{aligned_rows(lines)}\n\\end{{align*}}"
