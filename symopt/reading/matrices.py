"""Matrices from text, nested lists, arrays and SymPy, with exact entries."""

from collections import Counter

import sympy as sp

from symopt.errors import SymoptError
from symopt.limits import MAX_MATRIX_ENTRIES
from symopt.reading.cells import Row, cleaned, plain_rows, too_many_entries, written_rows
from symopt.reading.decimals import Decimals
from symopt.reading.matrix_expressions import made_explicit
from symopt.reading.numbers import entries_of, exact_scalar


def read_matrix(value: object, warn: bool = True) -> sp.ImmutableMatrix:
    """A matrix whose entries may be symbolic or complex. A flat sequence is a column, as in SymPy."""
    is_text = isinstance(value, str)
    rows = _text_rows(value) if isinstance(value, str) else _python_rows(value)
    if not rows or not any(row.cells for row in rows):
        raise SymoptError("The matrix is empty. Give its rows, as in [[2, -1], [-1, 2]].")
    if sum(len(row.cells) for row in rows) > MAX_MATRIX_ENTRIES:
        raise too_many_entries("matrix")
    has_lines = is_text and rows[-1].line > 1
    places = [f"line {row.line}" if has_lines else f"row {number}" for number, row in enumerate(rows, 1)]
    width = Counter(len(row.cells) for row in rows).most_common(1)[0][0]
    for row, place in zip(rows, places, strict=True):
        if len(row.cells) != width:
            count = f"{len(row.cells)} {'entry' if len(row.cells) == 1 else 'entries'}"
            other = places[[len(other.cells) for other in rows].index(width)]
            raise SymoptError(f"The matrix is ragged: {place} has {count}, but {other} has {width}.")
    decimals = Decimals()
    entries = [
        exact_scalar(cell, f"entry in {place}, column {column}", decimals)
        for row, place in zip(rows, places, strict=True)
        for column, cell in enumerate(row.cells, 1)
    ]
    if warn:
        decimals.warn()
    return sp.ImmutableMatrix(len(rows), width, entries)


def _text_rows(text: str) -> list[Row]:
    text = cleaned(text, "matrix")
    if (rows := written_rows(text)) is not None:
        return rows
    if "\n" not in text.strip() and '"' not in text:
        return plain_rows(text)
    from symopt.reading.matrix_sheets import table_rows

    return table_rows(text)


def _python_rows(value: object) -> list[Row]:
    if isinstance(value, sp.MatrixExpr) and not isinstance(value, sp.MatrixBase):
        value = made_explicit([value])[0]
    items = entries_of(value, "matrix")
    if items is None:
        if value is None or (callable(value) and not isinstance(value, sp.Basic)) or isinstance(value, dict | bytes):
            raise SymoptError('Pass a matrix as nested lists, an array, a SymPy matrix, or text such as "2 -1; -1 2".')
        items = [value]
    rows, size = [], 0
    for item in items:
        cells = entries_of(item, "matrix")
        rows.append(Row([item] if cells is None else cells, 1))
        size += len(rows[-1].cells)
        if size > MAX_MATRIX_ENTRIES:
            raise too_many_entries("matrix")
    return rows
