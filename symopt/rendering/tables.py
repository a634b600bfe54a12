"""Fits a table to a width: by eliding digits, then by wrapping cells, and last by splitting its columns."""

from __future__ import annotations

import math
from bisect import bisect_left
from collections.abc import Callable, Sequence
from dataclasses import dataclass
from functools import cache

import sympy as sp

from symopt.document import Inline, Table

_FEWEST_DIGITS = 8
_COMFORTABLE_DIGITS = 24
_MOST_DIGITS = 1000


@dataclass(frozen=True)
class Panel:
    """Columns that are printed side by side, with the width of each and the most digits that a number shows."""

    columns: Sequence[int]
    widths: Sequence[float]
    digit_limit: int


def full_rows(table: Table) -> list[Sequence[Inline] | None]:
    """The header and the rows, padded to one length."""
    rows = [table.header, *table.rows]
    length = max(len(row) for row in rows if row is not None)
    return [None if row is None else [*row, *[""] * (length - len(row))] for row in rows]


def column_cells(table: Table) -> list[Sequence[Inline]]:
    """Each column, from its header down."""
    return list(zip(*(row for row in full_rows(table) if row is not None), strict=True))


def holds_counts(column: Sequence[Inline]) -> bool:
    """Whether the column is one of integers, which align at the right."""
    cells = [cell for cell in column[1:] if not isinstance(cell, str) or any(c.isalpha() for c in cell)]
    return bool(cells) and all(isinstance(cell, int | sp.Integer) for cell in cells)


def panels(
    table: Table, width: float, gap: float, measure: Callable[[Sequence[Inline], int], Sequence[float]]
) -> list[Panel]:
    """Lay out the table. `measure` gives the widths of a column's cells when numbers show that many digits."""
    columns = column_cells(table)

    @cache
    def natural(column: int, digits: int, wrap_header: bool) -> float:
        header, *body = columns[column]
        words = header.split() if wrap_header and isinstance(header, str) else [header]
        return max([*measure(words, digits), *measure(body, digits)], default=0)

    def attempt(chosen: Sequence[int], digits: int, wrap_header: bool, cap: float) -> Panel | None:
        widths = [min(natural(column, digits, wrap_header), cap) for column in chosen]
        return Panel(chosen, widths, digits) if sum(widths) + gap * (len(widths) - 1) <= width else None

    def widest(chosen: Sequence[int], fewest: int, wrap_header: bool) -> Panel | None:
        if not attempt(chosen, fewest, wrap_header, math.inf):
            return None
        limits = range(fewest, min(_MOST_DIGITS, max(int(3 * width), fewest + 1)))
        too_many = bisect_left(limits, True, key=lambda d: attempt(chosen, d, wrap_header, math.inf) is None)
        return attempt(chosen, limits[max(too_many - 1, 0)], wrap_header, math.inf)

    def fit(chosen: Sequence[int]) -> Panel | None:
        unwrapped = widest(chosen, _COMFORTABLE_DIGITS, False) or widest(chosen, _FEWEST_DIGITS, True)
        caps = (width * percent / 100 for percent in range(100, 29, -5))
        wrapped = (attempt(chosen, 2 * _FEWEST_DIGITS, True, math.floor(cap)) for cap in caps)
        return unwrapped or next(filter(None, wrapped), None)

    if not columns:
        return []
    if whole := fit(range(len(columns))):
        return [whole]
    # Every panel repeats the first column, which says what each row is.
    groups = [[0, 1]]
    for column in range(2, len(columns)):
        if attempt([*groups[-1], column], 2 * _FEWEST_DIGITS, True, math.inf):
            groups[-1].append(column)
        else:
            groups.append([0, column])
    return [panel for group in groups if (panel := fit(group))]
