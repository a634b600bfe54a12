"""A table of data as people save it: titles, a header, a row of units, and rows whose cells are still text."""

from __future__ import annotations

import contextlib
import csv
import dataclasses
import itertools
import re
from collections import Counter
from collections.abc import Container, Sequence
from dataclasses import dataclass

from symopt.errors import SymoptError
from symopt.reading.cells import Row
from symopt.reading.patterns import deferred
from symopt.reading.source import SPREADSHEET_ERROR, printable, with_plain_line_ends
from symopt.reading.spreadsheets import filled_lines, has_decimal_comma, with_decimal_points

MISSING = deferred(r"|[-–—?.]+|na|n/a|nan|nat|<na>|null|none|missing|#n/a", re.IGNORECASE)
_UNIT = deferred(r"\s*(?:[(\[{/,]| in ).*", re.DOTALL)
_NUMBER = deferred(r"\(?[-+−－]?[.,]?\d[-+−\d.．,eEdDij/' \xa0\u202f]*\)?")
_COMMENT = deferred(rf"\s*(?:#(?!{SPREADSHEET_ERROR}|##|[,;\t])|%|//|```)")
_SPACED_CELL = deferred(r'"([^"]*)"|(\S+(?: [(\[][^()\[\]]*[)\]])?)')
_SPACED_DECIMAL_COMMA = deferred(r"(?<![.,0-9])[0-9]+,[0-9]+\s+[-+]?[0-9]|^[0-9]+\s+[-+]?[0-9]+,[0-9]")
_THOUSANDS = deferred(r"[-+]?[0-9]{1,3}(?:[ \xa0\u202f'][0-9]{3})+")
_FORTRAN = deferred(r"(?<=[0-9.])[dD](?=[-+]?[0-9]+$)")
_SUMMARY = deferred(r"(?:grand |sub)?(?:totals?|sum|mean|average|summe|gesamt|mittelwert):?", re.IGNORECASE)
_PLAIN_SIGNS = str.maketrans("−－．０１２３４５６７８９", "--.0123456789")
_BEYOND_PLAIN = deferred(r"[^-+0-9.eE,;| \t\n]")
_SAMPLE = 200
"""The lines from which the delimiter, the header and the columns of numbers are told."""


def name_in(heading: str) -> str:
    """A heading without its unit, so that "t (s)" is t."""
    return re.sub(r"\s+", "_", _UNIT.sub("", heading.strip()))


@dataclass(frozen=True)
class Sheet:
    headings: list[str]
    rows: Sequence[Sequence[str]]
    lines: Sequence[int]
    delimiter: str
    notes: list[str]
    """What was left out, or assumed."""
    rest: str = ""
    """Further rows, all complete and of plain decimals, with a comma after each cell."""

    def column(self, index: int) -> list[str]:
        """Its cells, with decimal points."""
        cells = [row[index].strip() if index < len(row) else "" for row in self.rows]
        cells += self.rest.split(",")[index : -1 : len(self.headings)]
        # The other columns may show that a point here sets off thousands.
        sampled = zip(self.rows[:_SAMPLE], self.lines, strict=False)
        witnesses = [Row([c.strip()], line) for row, line in sampled for c in row if has_decimal_comma(c.strip())][:1]
        if not witnesses and not re.search(r"[^-+0-9.eE]", "".join(cells)):
            return cells
        cells = [_FORTRAN.sub("e", cell.translate(_PLAIN_SIGNS).removeprefix("'")) for cell in cells]
        cells = [re.sub(r"[\s']", "", cell) if _THOUSANDS.fullmatch(cell) else cell for cell in cells]
        rows = [Row([cell], line) for cell, line in zip(cells, self.lines, strict=True)]
        return [row.cells[0] for row in with_decimal_points(rows + witnesses, self.delimiter)[: len(rows)]]


def read_sheet(text: str, wanted: Container[str]) -> Sheet:
    """Of several rows of words, the header is the one that has the most of the `wanted` names."""
    text = with_plain_line_ends(text)
    *head, rest = text.split("\n", 2 * _SAMPLE)
    if len(head) == 2 * _SAMPLE and not _BEYOND_PLAIN.search(rest):
        # A long file of plain numbers is not cut into rows, which would take ten times the time and the memory.
        with contextlib.suppress(SymoptError):
            sheet, rest = _read("\n".join(head), wanted), rest.rstrip() + "\n"
            gap = r"[ \t]++" if sheet.delimiter == " " else f" *+{re.escape(sheet.delimiter)} *+"
            cell = r"[-+0-9.eE]++"
            if re.fullmatch(rf"(?: *+{cell}(?:{gap}{cell}){{{len(sheet.headings) - 1}}} *+\n)*+", rest):
                lines = [*sheet.lines, *range(len(head) + 1, len(head) + 1 + rest.count("\n"))]
                cells = ",".join(rest.replace(sheet.delimiter, " ").split()) + ","
                return dataclasses.replace(sheet, lines=lines, rest=cells)
    return _read(text, wanted)


def _read(text: str, wanted: Container[str]) -> Sheet:
    lines, comments = filled_lines(text), []
    if re.search("[#%`]|//", text):
        comments = [(line.lstrip("#%/ \t"), at) for line, at in lines if _COMMENT.match(line)]
        lines = [(re.sub(r"\s#\s[^\",;\t]*$", "", line), at) for line, at in lines if not _COMMENT.match(line)]
    delimiter = _delimiter([line for line, _ in lines[:_SAMPLE] + lines[-_SAMPLE:]])
    rows, numbers = _cut(lines, delimiter)
    sample = [[cell.strip() for cell in row] for row in rows[:_SAMPLE]]
    counts = Counter(at for row in sample for at, cell in enumerate(row) if _NUMBER.fullmatch(cell))
    numeric = [at for at, count in counts.items() if 2 * count > max(counts.values())]
    if not numeric:
        raise SymoptError("The data have no rows of numbers. Save them as CSV, with a header that names the columns.")

    def is_words(row: Sequence[str]) -> bool:
        cells = [row[at].strip() for at in numeric if at < len(row)]
        return not any(map(_NUMBER.fullmatch, cells)) and not all(map(MISSING.fullmatch, cells))

    def is_unitless(row: Sequence[str]) -> bool:
        return row.count("-") > 1 and set(row) <= {"", "-"}

    def merit(row: Sequence[str]) -> tuple[int, int]:
        names = [name_in(row[at]) for at in numeric if at < len(row)]
        return sum(name_in(cell) in wanted for cell in row), sum(map(bool, names))

    # Only what has every number is surely data: a title may say "Run;3".
    is_data = [all(at < len(row) and _NUMBER.fullmatch(row[at]) for at in numeric) for row in sample]
    first = is_data.index(True) if True in is_data else len(sample)
    above = [([*row], numbers[at]) for at, row in enumerate(sample[:first]) if is_words(row) or merit(row)[0] > 1]
    commented = _cut([pair for pair in comments if pair[1] < numbers[min(first, len(numbers) - 1)]][-3:], delimiter)
    above += [(row, line) for row, line in zip(*commented, strict=True) if merit(row)[0]]
    width = max(numeric) + 1
    above = [(row, line) for row, line in above if len(row) >= max(width - 1, min(width, 2))]
    notes = []
    if above:
        headings, line = max(above, key=lambda pair: merit(pair[0]))
    elif width == 2:
        top = next(at for at, row in enumerate(sample) if any(map(_NUMBER.fullmatch, row)))
        headings, line = ["x", "y"], numbers[top] - 1
        notes.append("The data have no header, so their columns are x and y")
    else:
        raise SymoptError("The data have no header. Add a first line that names the columns.")
    start = sum(number <= line for number in numbers[:_SAMPLE])
    if titles := [number for number in numbers[:start] if number < line + (not above)]:
        span = f"Line {titles[0]} was" if len(titles) == 1 else f"Lines {titles[0]} to {titles[-1]} were"
        notes.append(f"{span} read as a title")
    while start < min(first, len(sample) - 1) and (is_words(sample[start]) or is_unitless(sample[start])):
        notes.append(f"Line {numbers[start]} ({printable(', '.join(sample[start]))}) was read as units, not as data")
        start += 1
    rows, numbers = rows[start:], numbers[start:]
    if not rows:
        raise SymoptError("The data have a header, but no rows.")
    headings = [""] * _lacks_corner(headings, rows) + [heading.strip() for heading in headings]
    _check_rows(rows, numbers, len(headings), delimiter)
    return Sheet(headings, rows, numbers, delimiter, notes)


def _delimiter(lines: list[str]) -> str:
    """The first that most lines with numbers have. A space stands for any run of white space."""
    data = [re.sub(r'"[^"]*"', "0", line).strip(" ") for line in lines if re.search(r"\d", line)]
    for delimiter, mark in ((";", r";(?!\s*$)"), ("\t", r"[^,\s] *\t+ *[^,\s]"), ("|", r"\|")):
        if 2 * sum(bool(re.search(mark, line)) for line in data) > len(data):
            return delimiter
    last = data[-3:]
    are_spaced = all(re.fullmatch(r"\S*[^,\s](?:\s+[^,\s](?:\S*[^,\s])?)+", line) for line in last)
    has_decimal_commas = are_spaced and any(map(_SPACED_DECIMAL_COMMA.search, last))
    return "," if 2 * sum("," in line for line in data) > len(data) and not has_decimal_commas else " "


def _cut(lines: list[tuple[str, int]], delimiter: str) -> tuple[list[list[str]], list[int]]:
    """The rows, and the line on which each starts."""
    numbers = [number for _, number in lines]
    if delimiter == " ":
        return [_spaced_cells(line) for line, _ in lines], numbers
    reader, rows, ends = csv.reader((line for line, _ in lines), delimiter=delimiter, skipinitialspace=True), [], [0]
    try:
        for row in reader:
            rows.append(row)
            ends.append(reader.line_num)
    except csv.Error as error:
        raise SymoptError(f"Line {numbers[ends[-1]]} cannot be read: {error}.") from None
    for start, stop in itertools.pairwise(ends) if len(rows) < len(lines) else ():
        swallowed = (line for line, _ in lines[start + 1 : stop])
        if any(_NUMBER.fullmatch(cell.strip()) for line in swallowed for cell in line.split(delimiter)[:1]) or (
            stop == len(lines) > start + 1 and '"' not in lines[-1][0]
        ):
            raise SymoptError(f"Line {numbers[start]} opens a quotation mark that takes in the rows after it.")
    return rows, [numbers[end] for end in ends[:-1]]


def _spaced_cells(line: str) -> list[str]:
    return ["".join(cell) for cell in _SPACED_CELL.findall(line)] if re.search(r'["(\[]', line) else line.split()


def _lacks_corner(headings: Sequence[str], rows: Sequence[Sequence[str]]) -> bool:
    """R gives its column of row names no heading."""
    return all(
        len(row) == len(headings) + 1 and row[-1].strip() and (row[0] == str(count) or row[0][:1].isalpha())
        for count, row in enumerate(rows[:_SAMPLE], 1)
    )


def _check_rows(rows: Sequence[Sequence[str]], numbers: Sequence[int], width: int, delimiter: str) -> None:
    if summary := next((cell for cell in rows[-1] if _SUMMARY.fullmatch(cell.strip())), None):
        raise SymoptError(f"Line {numbers[-1]} says {printable(summary)}, so it does not look like data. Delete it.")
    for row, line in zip(rows, numbers, strict=True):
        # With only spaces between the cells, nothing shows which one is missing.
        if len(row) != width and ("".join(row[width:]).strip() or delimiter == " "):
            advice = " If its commas are decimal marks, separate the columns with semicolons." * (delimiter == ",")
            raise SymoptError(f"Line {line} has {len(row)} entries, but the header has {width}.{advice}")
