"""A document as HTML for Jupyter, where MathJax typesets the mathematics."""

from __future__ import annotations

import re
from html import escape

import sympy as sp

from symopt.document import Document, Equation, Heading, Inline, Numeral, Paragraph, Table, Tex
from symopt.rendering.numerals import integer_digits, spell
from symopt.rendering.tables import column_cells, full_rows, holds_counts
from symopt.rendering.text_notation import printable
from symopt.rendering.web_math import TABLE_DIGITS, WebMath

_CORRECT = "color:#1a9641;font-weight:bold"  # legible on light and dark themes
_IN_TABLE = "white-space:nowrap;font-family:monospace"
_DECIMAL = re.compile(r"-?[0-9][0-9.,]*")
_MATHJAX = "https://cdn.jsdelivr.net/npm/mathjax@3/es5/tex-chtml.js"


def html(document: Document) -> str:
    math = WebMath(document)
    blocks = [f"<h3>{_prose(document.title)}</h3>"] if document.title else []
    for block in document.blocks:
        if isinstance(block, Heading):
            blocks.append(f"<h4>{_prose(block.text)}</h4>")
        elif isinstance(block, Paragraph):
            blocks.append(f"<p>{''.join(_inline(part, math) for part in block.parts)}</p>")
        elif isinstance(block, Equation):
            blocks.append(_display(math.display(block)))
        else:
            blocks.append(_table(block, math))
        if definitions := math.definitions():
            blocks += ["<p>where</p>", *map(_display, definitions)]
    return "\n".join(['<div class="symopt">', *blocks, "</div>\n"])


def html_page(document: Document) -> str:
    """A whole page, which loads MathJax itself."""
    head = f'<meta charset="utf-8">\n<title>{escape(printable(document.title))}</title>'
    style = "<style>body{max-width:60em;margin:2em auto;font-family:serif} td,th{padding:0.1em 0.6em}</style>"
    script = f'<script async src="{_MATHJAX}"></script>'
    body = f"<body>\n{html(document)}</body>"
    return f"<!DOCTYPE html>\n<html>\n<head>\n{head}\n{style}\n{script}\n</head>\n{body}\n</html>\n"


def _prose(text: str) -> str:
    escaped = escape(printable(text))
    if "$" in text or "\\" in text:  # the classes that MathJax 2 and 3 leave alone
        return f'<span class="tex2jax_ignore mathjax_ignore">{escaped}</span>'
    return escaped


def _display(source: str) -> str:
    return f"<div>$${escape(source, quote=False)}$$</div>"


def _inline(part: Inline, math: WebMath, digit_limit: int | None = None) -> str:
    if isinstance(part, str):
        return _prose(part)
    if not isinstance(part, Numeral):
        return " ".join(rf"\({escape(stretch, quote=False)}\)" for stretch in math.inline(part, digit_limit))
    spelling = spell(part, digit_limit)
    correct = f'<span style="{_CORRECT}">{spelling.correct}</span>' if spelling.correct else ""
    scale = f" × 10<sup>{spelling.exponent.replace('-', '−')}</sup>" if spelling.exponent else ""
    style = "overflow-wrap:anywhere" if digit_limit is None else _IN_TABLE
    return f'<span style="{style}">{"−" * part.negative}{correct}{spelling.rest}{scale}</span>'


def _cell(cell: Inline, math: WebMath) -> str:
    """Every plain number in a table is set in the font of its numerals."""
    text = integer_digits(int(cell)) if isinstance(cell, int | sp.Integer) else cell
    if isinstance(cell, Tex) and cell.latex == cell.text:
        text = cell.text
    if isinstance(text, str) and len(text) <= TABLE_DIGITS and _DECIMAL.fullmatch(text):
        return f'<span style="{_IN_TABLE}">{text.replace("-", "−")}</span>'
    return _inline(cell, math, TABLE_DIGITS)


def _table(table: Table, math: WebMath) -> str:
    sides = ["right" if holds_counts(column) else "left" for column in column_cells(table)]
    rows = []
    for number, row in enumerate(full_rows(table)):
        tag = "td" if number else "th"
        cells = ["⋮"] * len(sides) if row is None else [_cell(cell, math) for cell in row]
        tagged = (f'<{tag} style="text-align:{side}">{cell}</{tag}>' for cell, side in zip(cells, sides, strict=True))
        rows.append(f"<tr>{''.join(tagged)}</tr>")
    return "\n".join([f"<table>\n<thead>{rows[0]}</thead>\n<tbody>", *rows[1:], "</tbody>\n</table>"])
