"""A document as Markdown with mathematics between dollars."""

from __future__ import annotations

import re
from collections.abc import Sequence

from symopt.document import Document, Equation, Heading, Inline, Numeral, Paragraph, Table
from symopt.rendering.markdown_math import inert
from symopt.rendering.numerals import spell
from symopt.rendering.tables import column_cells, full_rows, holds_counts
from symopt.rendering.text_notation import printable
from symopt.rendering.web_math import TABLE_DIGITS, WebMath


def markdown(document: Document) -> str:
    math = WebMath(document)
    blocks = [f"## {_prose(document.title)}"] if document.title else []
    for block in document.blocks:
        if isinstance(block, Heading):
            blocks.append(f"### {_prose(block.text)}")
        elif isinstance(block, Paragraph):
            blocks.append(_paragraph(block.parts, math))
        elif isinstance(block, Equation):
            blocks.append(_display(math.display(block)))
        else:
            blocks.append(_table(block, math))
        if definitions := math.definitions():
            blocks += ["where", *map(_display, definitions)]
    return "\n\n".join(blocks) + "\n"


def _prose(text: str) -> str:
    escaped = re.sub(r"[\\`*_\[\]|#~$]", r"\\\g<0>", printable(text))
    return escaped.replace("&", "&amp;").replace("<", "&lt;").replace(">", "&gt;")


def _display(source: str) -> str:
    return f"$$\n{inert(source)}\n$$"


def _formula(stretches: Sequence[str]) -> str:
    return " ".join(f"${inert(stretch)}$" for stretch in stretches)


def _paragraph(parts: Sequence[Inline], math: WebMath) -> str:
    line, follows_formula = "", False
    for part in parts:
        # GitHub takes a dollar for a delimiter only where it does not touch a word.
        if not isinstance(part, str):
            line += " " * (line[-1:] not in " (") + _formula(math.inline(part))
        elif part:
            line += " " * (follows_formula and part[0].isalnum()) + _prose(part)
        follows_formula = line.endswith("$")
    # These openings would make a list or a rule of the paragraph.
    return re.sub(r"^(\d+(?=[.)] )|(?=[-+=]))", r"\1\\", line.strip())


def _cell(cell: Inline, math: WebMath) -> str:
    if isinstance(cell, str):
        return _prose(cell)
    if not isinstance(cell, Numeral):
        return _formula(math.inline(cell, TABLE_DIGITS))
    spelling = spell(cell, TABLE_DIGITS)
    correct = f"**{spelling.correct}**" if spelling.correct else ""
    return "-" * cell.negative + correct + spelling.rest + (f"e{spelling.exponent}" if spelling.exponent else "")


def _table(table: Table, math: WebMath) -> str:
    rule = ["---:" if holds_counts(column) else ":---" for column in column_cells(table)]
    header, *rows = (["⋮"] * len(rule) if row is None else [_cell(c, math) for c in row] for row in full_rows(table))
    return "\n".join(f"| {' | '.join(cells)} |" for cells in (header, rule, *rows))
