"""What saved matrices and saved data have in common: lines that hold no cells, and decimal commas."""

import re

from symopt.errors import SymoptError
from symopt.reading.cells import Row
from symopt.reading.patterns import deferred
from symopt.reading.source import printable

_SIGN, _EXPONENT = "[-+−]?", "(?:[eE][-+]?[0-9]+)?"
COMMA_DECIMAL = deferred(rf"{_SIGN}(?:[0-9]*|[0-9]{{1,3}}(?:[. \xa0\u202f'][0-9]{{3}})+),[0-9]+{_EXPONENT}")
POINT_DECIMAL = deferred(rf"{_SIGN}(?:[0-9]*|[0-9]{{1,3}}(?:[, \xa0\u202f'][0-9]{{3}})+)\.[0-9]+{_EXPONENT}")
_ONE_MARK_BEFORE_THREE = deferred(rf"{_SIGN}[1-9][0-9]{{0,2}}[.,][0-9]{{3}}")
_MARKDOWN_RULE = deferred(r"(?=.*\|)(?=.*--)[-|: ]+")


def filled_lines(text: str) -> list[tuple[str, int]]:
    """The lines that hold cells, each with its number. A Markdown table's come with tabs."""
    lines = [(line, number) for number, line in enumerate(text.split("\n"), 1) if line.strip(' \t\xa0,;"')]
    if lines and re.fullmatch(r'"?sep=."?\s*', lines[0][0]):
        lines = lines[1:]
    if any(_MARKDOWN_RULE.fullmatch(line) for line, _ in lines[:3]):
        lines = [(line.strip(" |").replace("|", "\t"), at) for line, at in lines if not _MARKDOWN_RULE.fullmatch(line)]
    return lines


def has_decimal_comma(cell: str) -> bool:
    """Whether its comma cannot be one that sets off thousands."""
    return bool(COMMA_DECIMAL.fullmatch(cell) and not _ONE_MARK_BEFORE_THREE.fullmatch(cell))


def with_decimal_points(rows: list[Row], delimiter: str) -> list[Row]:
    """Decide from the whole table whether a comma is its decimal mark."""
    marked = [(cell, row.line) for row in rows for cell in row.cells if "," in cell or "." in cell]
    commas = [(cell, line) for cell, line in marked if COMMA_DECIMAL.fullmatch(cell)]
    points = [(cell, line) for cell, line in marked if POINT_DECIMAL.fullmatch(cell)]
    sure_comma = any(has_decimal_comma(cell) for cell, _ in commas)
    if commas and (points or not (sure_comma or delimiter == ";")):
        unsure = [entry for entry in (points if sure_comma else commas) if _ONE_MARK_BEFORE_THREE.fullmatch(entry[0])]
        cell, line = (unsure or commas)[0]
        raise SymoptError(
            f"Line {line}: {printable(cell)} is ambiguous, since its mark can be a decimal mark or set off thousands. "
            "Save the numbers with decimal points and no thousands separators."
        )

    def plain(cell: str) -> str:
        if commas and COMMA_DECIMAL.fullmatch(cell):
            return re.sub(r"[.\s']", "", cell).replace(",", ".")
        return re.sub(r"[,\s']", "", cell) if POINT_DECIMAL.fullmatch(cell) else cell

    return [Row([plain(cell) for cell in row.cells], row.line) for row in rows] if marked else rows
