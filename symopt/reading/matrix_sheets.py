"""Rows of a matrix as a spreadsheet or an editor saves them: any delimiter, with titles, headers and row labels."""

import csv
import re

from symopt.errors import SymoptError
from symopt.reading.cells import Row, split_at_spaces, split_row
from symopt.reading.decimals import DECIMAL
from symopt.reading.patterns import deferred
from symopt.reading.source import printable
from symopt.reading.spreadsheets import COMMA_DECIMAL, POINT_DECIMAL, filled_lines, with_decimal_points
from symopt.reading.vocabulary import CONSTANTS, NOT_FINITE, PREFIX_FUNCTIONS, function_named
from symopt.reading.words import is_letter

_ACCOUNTING = deferred(r"\([0-9.,]+\)")
_DATE = deferred(r"[0-9]{1,4}([-/])[0-9]{1,2}\1[0-9]{1,4}|[0-9]{1,2}-[A-Z][a-z]{2}|[A-Z][a-z]{2}-[0-9]{1,2}")
_WORD = deferred(r"[^\W\d]\w*")


def table_rows(text: str) -> list[Row]:
    """The rows of a text that has one to a line, without its titles, header and row labels."""
    lines = filled_lines(text)
    delimiter = _delimiter([line for line, _ in lines])
    rows = [Row(_cells(line, number, delimiter), number) for line, number in lines]
    while rows and all(len(row.cells) > 1 and not row.cells[0] for row in rows):
        rows = [Row(row.cells[1:], row.line) for row in rows]
    rows = _without_headings(rows)
    _refuse_lookalikes(rows)
    return with_decimal_points(rows, delimiter)


def _delimiter(lines: list[str]) -> str:
    """Judged on the lines that start like data, since a title may hold anything. Empty for commas or spaces."""
    data = [line for line in lines if not line.lstrip(' "')[:1].isalpha()] or lines
    unquoted = [re.sub(r'"[^"]*"', "0", line).strip() for line in data]
    if any(";" in line.rstrip("; \t") for line in unquoted):
        return ";"
    if any(re.search(r"[^,\s] *\t", line) for line in unquoted):
        return "\t"
    if unquoted and all(re.fullmatch(r"[^|]+(?:\|[^|]+)+", line) for line in unquoted) and lines[-1].count("|") % 2:
        return "|"
    return "," if any('"' in line for line in data) else ""


def _cells(line: str, number: int, delimiter: str) -> list[str]:
    if delimiter:
        try:
            cells = [cell.strip() for cell in next(csv.reader([line], delimiter=delimiter, skipinitialspace=True))]
        except csv.Error as error:
            raise SymoptError(f"Line {number} cannot be read: {error}.") from None
    else:
        cells = split_row(line.rstrip("; \t"), number)
    while cells and not cells[-1]:
        cells.pop()
    for cell in cells:
        is_number = COMMA_DECIMAL.fullmatch(cell) or POINT_DECIMAL.fullmatch(cell) if " " in cell else True
        if not is_number and not _WORD.search(cell) and len(split_at_spaces(cell)) > 1:
            raise SymoptError(
                f"Line {number} is ambiguous: {printable(cell)} can be one entry or several. Use one kind of separator."
            )
    return cells


def _is_label(cell: str) -> bool:
    """Whether the cell has a word in it that no constant has."""
    if DECIMAL.fullmatch(cell) or COMMA_DECIMAL.fullmatch(cell):
        return False
    called = {
        match.group() for match in re.finditer(r"\b[^\W\d]\w*+(?=\s*[({])", cell) if function_named(match.group())
    }
    words = set(_WORD.findall(cell)) - called
    return any(
        word not in CONSTANTS and word not in NOT_FINITE and word not in ("i", "j", "I", "frac") for word in words
    )


def _is_prose(cell: str) -> bool:
    words = re.findall(r"(?<![\\\w])[^\W\d]\w{2,}\b(?![({\[])", cell)
    return any(not is_letter(word) and word not in PREFIX_FUNCTIONS and word not in NOT_FINITE for word in words)


def _without_headings(rows: list[Row]) -> list[Row]:
    """The rows without the titles and the header above them, and without labels to their left."""
    width = len(rows[-1].cells) if rows else 0
    while len(rows) > 1 and _is_title(rows, width):
        rows = rows[1:]
    if len(rows) < 2:
        return rows
    header, body = rows[0], rows[1:]
    if _has_row_labels(header.cells, [row.cells[0] if row.cells else "" for row in body], width):
        return [Row(row.cells[1:], row.line) for row in body]
    if len(header.cells) != width or not any(map(_is_label, header.cells)):
        return rows
    if all(_is_label(cell) or cell.isalpha() for cell in header.cells) and any(map(_is_prose, header.cells)):
        return body
    if not all(map(_WORD.fullmatch, header.cells)) or any(_is_label(cell) for row in body for cell in row.cells):
        return rows
    if len(body) != width:
        raise SymoptError(
            f"Line {header.line} is ambiguous: it can be a header or a row of symbols. Delete a header; to keep "
            "symbols, put the matrix in brackets."
        )
    return body


def _is_title(rows: list[Row], width: int) -> bool:
    """Whether the first row is words that are not a name for each column."""
    cells = rows[0].cells
    if not cells or not cells[0][:1].isalpha():
        return False
    if len(cells) == width and not all(map(_is_label, rows[1].cells)):
        # "Matrix 1" has two cells, and is a title only if it is one row too many.
        return _is_prose(cells[0]) and len(rows) > width and not all(map(_is_label, cells)) and len(cells) == 2
    has_row_labels = len(cells) == width - 1 > 1 and all(row.cells and _is_label(row.cells[0]) for row in rows[1:])
    if has_row_labels or (len(rows) <= width and any(map(DECIMAL.fullmatch, cells[2:]))):
        return False
    return _is_prose(cells[0]) or (len(cells) == 1 and len(rows) > width and _is_label(cells[0]))


def _has_row_labels(header: list[str], first_column: list[str], width: int) -> bool:
    corner, names = (header[0], header[1:]) if len(header) == width else ("", header)
    if len(names) != width - 1 or not names or (corner and not _is_prose(corner)):
        return False

    def are_labels(cells: list[str]) -> bool:
        counted = ([str(first + at) for at in range(len(cells))] for first in (0, 1))
        return all(_is_label(cell) or cell.isalpha() for cell in cells) or (not corner and cells in counted)

    # Counting numbers are labels only as pandas writes them; otherwise the corner may be an entry left out.
    if names[0].isdigit() and (names[0] != "0" or len(header) != width or len(names) < 2):
        return False
    return (len(header) == width or len(names) > 1) and are_labels(names) and are_labels(first_column)


def _refuse_lookalikes(rows: list[Row]) -> None:
    for row in rows:
        for cell in row.cells:
            if _DATE.fullmatch(cell):
                raise SymoptError(f"Line {row.line}: {cell} looks like a date. Save the cell as a plain number.")
            if _ACCOUNTING.fullmatch(cell):
                raise SymoptError(
                    f"Line {row.line}: {printable(cell)} is ambiguous, since a spreadsheet puts negative numbers in "
                    "brackets. Write it with a minus sign or without the brackets."
                )
            if cell in ("NA", "N/A", "n/a") or _is_prose(cell):
                raise SymoptError(
                    f"Line {row.line}: {printable(cell)} is not a number. Delete or replace it; if it is a symbol, "
                    "put the matrix in brackets."
                )
