"""A document as HTML with MathML in it, which needs no script and no network."""

from __future__ import annotations

import re
from collections.abc import Callable
from html import escape

import sympy as sp

from symopt.document import Document, Equation, Heading, Inline, Math, Numeral, Paragraph, Table, Tex
from symopt.rendering.mathml import CORRECT_STYLE, mathml
from symopt.rendering.numerals import integer_digits, spell
from symopt.rendering.tables import column_cells, full_rows, holds_counts
from symopt.rendering.text_notation import printable
from symopt.rendering.web_math import TABLE_DIGITS, WebMath

_IN_TABLE = "white-space:nowrap;font-family:monospace"
_DECIMAL = re.compile(r"-?[0-9][0-9.,]*")
_MATH_FONTS = "'Latin Modern Math','STIX Two Math','Cambria Math','Noto Sans Math','DejaVu Math TeX Gyre',math"
_STYLE = (
    f".symopt math{{font-family:{_MATH_FONTS};font-size:1.1em}}"
    ".symopt math[display=block]{padding:0.5em 0}"
    ".symopt mtd{padding-top:0.25em;padding-bottom:0.25em}"
    ".symopt>div{overflow:auto hidden}"
)
# A viewer that does not trust a notebook strips both styles and MathML's tags, which would leave x22 for x²/2. So the
# MathML is hidden until this style shows it, and the style hides the LaTeX, which such a viewer typesets itself.
_SWITCH = ".symopt .symopt-mathml{display:contents!important}.symopt .symopt-tex{display:none}"
_PAGE_STYLE = (
    "body{max-width:60em;margin:2em auto;padding:0 1em;font-family:serif;line-height:1.4}"
    "table{border-collapse:collapse}th{border-bottom:1px solid}td,th{padding:0.1em 0.6em}"
)


def html(document: Document) -> str:
    """For a notebook, or a part of another page."""
    return f"<style>{_STYLE}{_SWITCH}</style>\n{_body(document, _either)}"


def html_page(document: Document) -> str:
    return page(document.title, _body(document, mathml), _STYLE)


def page(title: str, body: str, style: str = "") -> str:
    head = [
        '<meta charset="utf-8">',
        '<meta name="viewport" content="width=device-width">',
        f"<title>{escape(printable(title))}</title>",
        f"<style>{_PAGE_STYLE}{style}</style>",
    ]
    return "\n".join(
        ["<!DOCTYPE html>", '<html lang="en">', "<head>", *head, "</head>", f"<body>\n{body}</body>", "</html>\n"]
    )


def _either(source: str, is_display: bool) -> str:
    delimited = escape(f"$${source}$$" if is_display else rf"\({source}\)", quote=False)
    hidden = f'<span class="symopt-mathml" hidden style="display:none">{mathml(source, is_display)}</span>'
    return f'{hidden}<span class="symopt-tex">{delimited}</span>'


class _Formulas:
    def __init__(self, document: Document, markup: Callable[[str, bool], str]) -> None:
        self._math, self._markup = WebMath(document), markup

    def inline(self, math: Math, digit_limit: int | None) -> str:
        return " ".join(self._markup(stretch, False) for stretch in self._math.inline(math, digit_limit))

    def display(self, equation: Equation) -> str:
        return f"<div>{self._markup(self._math.display(equation), True)}</div>"

    def definitions(self) -> list[str]:
        return [f"<div>{self._markup(source, True)}</div>" for source in self._math.definitions()]


def _body(document: Document, markup: Callable[[str, bool], str]) -> str:
    math = _Formulas(document, markup)
    blocks = [f"<h3>{_prose(document.title)}</h3>"] if document.title else []
    for block in document.blocks:
        if isinstance(block, Heading):
            blocks.append(f"<h4>{_prose(block.text)}</h4>")
        elif isinstance(block, Paragraph):
            blocks.append(f"<p>{''.join(_inline(part, math) for part in block.parts)}</p>")
        elif isinstance(block, Equation):
            blocks.append(math.display(block))
        else:
            blocks.append(f"<div>{_table(block, math)}</div>")
        if definitions := math.definitions():
            blocks += ["<p>where</p>", *definitions]
    return "\n".join(['<div class="symopt">', *blocks, "</div>\n"])


def _prose(text: str) -> str:
    escaped = escape(printable(text))
    if "$" in text or "\\" in text:  # the classes that MathJax 2 and 3 leave alone
        return f'<span class="tex2jax_ignore mathjax_ignore">{escaped}</span>'
    return escaped


def _inline(part: Inline, math: _Formulas, digit_limit: int | None = None) -> str:
    if isinstance(part, str):
        return _prose(part)
    if not isinstance(part, Numeral):
        return math.inline(part, digit_limit)
    spelling = spell(part, digit_limit)
    correct = f'<span style="{CORRECT_STYLE}">{spelling.correct}</span>' if spelling.correct else ""
    scale = f" × 10<sup>{spelling.exponent.replace('-', '−')}</sup>" if spelling.exponent else ""
    style = "overflow-wrap:anywhere" if digit_limit is None else _IN_TABLE
    return f'<span style="{style}">{"−" * part.negative}{correct}{spelling.rest}{scale}</span>'


def _cell(cell: Inline, math: _Formulas) -> str:
    """Every plain number in a table is set in the font of its numerals."""
    text = integer_digits(int(cell)) if isinstance(cell, int | sp.Integer) else cell
    if isinstance(cell, Tex) and cell.latex == cell.text:
        text = cell.text
    if isinstance(text, str) and len(text) <= TABLE_DIGITS and _DECIMAL.fullmatch(text):
        return f'<span style="{_IN_TABLE}">{text.replace("-", "−")}</span>'
    return _inline(cell, math, TABLE_DIGITS)


def _table(table: Table, math: _Formulas) -> str:
    sides = ["right" if holds_counts(column) else "left" for column in column_cells(table)]
    rows = []
    for number, row in enumerate(full_rows(table)):
        tag = "td" if number else "th"
        cells = ["⋮"] * len(sides) if row is None else [_cell(cell, math) for cell in row]
        tagged = (f'<{tag} style="text-align:{side}">{cell}</{tag}>' for cell, side in zip(cells, sides, strict=True))
        rows.append(f"<tr>{''.join(tagged)}</tr>")
    return "\n".join([f"<table>\n<thead>{rows[0]}</thead>\n<tbody>", *rows[1:], "</tbody>\n</table>"])
