"""A document's tables as CSV, with every digit."""

from __future__ import annotations

import csv as csv_format
import io
import re

from symopt.document import Document, Inline, Table
from symopt.errors import SymoptError
from symopt.rendering.as_text import plain
from symopt.rendering.tables import full_rows
from symopt.rendering.text_notation import printable

_NUMBER = re.compile(r"[-+]?(\d+(\.\d*)?|\.\d+)([eE][-+]?\d+|/\d+)?")


def csv(document: Document) -> str:
    tables = [block for block in document.blocks if isinstance(block, Table)]
    if not tables:
        raise SymoptError("This result has no table to write as CSV. Use text, LaTeX, Markdown or JSON.")
    return "\n".join(map(_table, tables))


def _table(table: Table) -> str:
    output = io.StringIO()
    csv_format.writer(output, lineterminator="\n").writerows(map(_cell, row) for row in full_rows(table) if row)
    return output.getvalue()


def _cell(cell: Inline) -> str:
    text = printable(cell) if isinstance(cell, str) else plain(cell)
    # A spreadsheet would run such a cell as a formula; the apostrophe makes it text.
    is_formula = text.lstrip().startswith(("=", "+", "-", "@")) and not _NUMBER.fullmatch(text)
    return "'" + text if is_formula else text
