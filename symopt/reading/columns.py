"""Data by named columns: from a mapping, a DataFrame or a file. Only the columns that are used must hold numbers."""

from __future__ import annotations

import math
import os
import re
from collections.abc import Container, Mapping, Sequence
from dataclasses import dataclass, field
from typing import Any

import numpy as np
import sympy as sp
from numpy.typing import NDArray

from symopt.errors import SymoptError, described
from symopt.reading.data_sheets import MISSING, Sheet, name_in, read_sheet
from symopt.reading.decimals import Decimals
from symopt.reading.files import read_file
from symopt.reading.numbers import exact_number
from symopt.reading.patterns import deferred
from symopt.reading.source import listed, printable
from symopt.storage import stored_as

_WHAT_TO_PASS = 'Pass a mapping of columns such as {"t": [0, 1], "y": [2, 3]}, a DataFrame, or the path of a file.'
_BEYOND_DECIMALS = deferred(r"[^-+0-9.eE]")
_COMPLEX = deferred(r"(?=.*[ij])[-+−0-9.eEij()* ]+")
_FRACTION = deferred(r"[-+]?[0-9]+/[0-9]+")


@stored_as("DataColumn")
@dataclass(frozen=True)
class Column:
    floats: NDArray[Any]
    """Real or complex, and finite."""
    given: Sequence[object] | None = None
    """The entries themselves, where a float may not hold all of one."""

    def exact(self, decimals: Decimals) -> list[sp.Expr]:
        """With each decimal as it is written."""
        entries = self.floats.tolist() if self.given is None else self.given
        return [exact_number(entry, "entry", decimals) for entry in entries]


@dataclass
class Data:
    headings: list[str]
    entries: Sequence[object]
    sheet: Sheet | None = None
    notes: list[str] = field(default_factory=list)

    @property
    def names(self) -> list[str]:
        return list(map(name_in, self.headings))

    @property
    def lines(self) -> Sequence[int] | None:
        return None if self.sheet is None else self.sheet.lines

    def column(self, index: int) -> Column:
        name = self.names[index]
        if self.names.count(name) > 1:
            raise SymoptError(f"The data have {self.names.count(name)} columns named {printable(name)}. Rename one.")
        return read_column(self.entries[index] if self.sheet is None else self.sheet.column(index), name, self.lines)


def read_data(data: Any, wanted: Container[str] = ()) -> Data:
    """The `wanted` names help to tell a file's header from its titles and units."""
    if isinstance(data, str | os.PathLike):
        sheet = read_sheet(data if isinstance(data, str) and "\n" in data else read_file(data, is_data=True), wanted)
        return Data(sheet.headings, (), sheet, sheet.notes)
    if getattr(getattr(data, "dtype", None), "names", None):
        return Data(list(data.dtype.names), [data[name] for name in data.dtype.names])
    if isinstance(data, list | tuple) and data and all(isinstance(row, Mapping) for row in data):
        keys = list(dict.fromkeys(key for row in data for key in row))
        return Data(list(map(str, keys)), [[row.get(key) for row in data] for key in keys])
    if not (hasattr(data, "items") and (isinstance(data, Mapping) or hasattr(data, "columns"))):
        raise SymoptError(f"Cannot read {described(data)} as data. {_WHAT_TO_PASS}")
    pairs = list(data.items())
    if getattr(getattr(data, "index", None), "name", None) not in (None, *(key for key, _ in pairs)):
        pairs.append((data.index.name, data.index))
    if not pairs:
        raise SymoptError(f"The data have no columns. {_WHAT_TO_PASS}")
    return Data([str(key) for key, _ in pairs], [entries for _, entries in pairs])


def place(row: int, lines: Sequence[int] | None) -> str:
    return f"row {row + 1}" if lines is None else f"line {lines[row]}"


def read_column(entries: Any, name: str, lines: Sequence[int] | None = None) -> Column:
    def fault(row: int, what: str) -> SymoptError:
        where = place(row, lines).capitalize()
        return SymoptError(f"{where}: the value of {printable(name)} {what}. Correct it, or delete the row.")

    if lines is not None and (floats := _plain_decimals(entries)) is not None:
        column = Column(floats, entries)
    elif (array := _as_array(entries, name)).dtype.kind in "fc":
        # A narrow float stands for its own shortest decimal, not for the float64 that it widens to.
        wide = complex if array.dtype.kind == "c" else float
        column = Column((array if array.dtype == wide else array.astype(str)).astype(wide))
    elif array.dtype.kind in "iub":
        column = Column(array.astype(float), array.tolist() if len(array) and np.abs(array).max() > 2**53 else None)
    else:
        numbers = []
        for row, entry in enumerate(array.tolist()):
            if entry is None or MISSING.fullmatch(str(entry).strip() if not isinstance(entry, int) else "0"):
                raise fault(row, "is missing")
            if (number := _number(entry, lines is not None)) is None:
                raise fault(row, f"is {printable(str(entry))}, which is not a number")
            numbers.append(number)
        floats = np.array(list(map(complex, numbers)))
        column = Column(floats if floats.imag.any() else floats.real.copy(), numbers)
    if not np.isfinite(column.floats).all():
        row = int(np.argmin(np.isfinite(column.floats)))
        raise fault(row, "is missing" if math.isnan(abs(column.floats[row])) else "is infinite or beyond float64")
    return column


def _plain_decimals(cells: Sequence[str]) -> NDArray[np.float64] | None:
    try:
        return None if _BEYOND_DECIMALS.search("".join(cells)) else np.array(cells, float)
    except ValueError:
        return None


def _as_array(entries: object, name: str) -> NDArray[Any]:
    if isinstance(entries, np.ma.MaskedArray):
        entries = entries.tolist()
    try:
        array = np.asarray(entries)
    except ValueError:
        array = np.empty((0, 0))
    if array.dtype.kind in "US":
        array = np.asarray(entries, object)
    if array.ndim == 2 and 1 in array.shape:
        array = array.ravel()
    if array.ndim != 1:
        advice = " Give a single number in params." * (not array.ndim)
        raise SymoptError(f"The column {printable(name)} must be a flat sequence of numbers.{advice}")
    if array.dtype.kind in "mM":
        raise SymoptError(f"The column {printable(name)} holds dates or times. Turn it into numbers, such as days.")
    return array


def _number(entry: object, is_cell: bool) -> sp.Expr | None:
    """A cell is never read as a formula, in which 2024-01-05 and 10-20 would be differences."""
    is_number = not is_cell or _plain_decimals([str(entry)]) is not None
    if not (is_number or _COMPLEX.fullmatch(str(entry)) or _FRACTION.fullmatch(str(entry))):
        return None
    try:
        return None if re.search(r"\d[-/:]\d+[-/:]\d", str(entry)) else exact_number(entry, "entry", Decimals())
    except SymoptError:
        return None


def require_same_length(columns: Mapping[str, Column]) -> int:
    lengths = {name: len(column.floats) for name, column in columns.items()}
    if len(set(lengths.values())) > 1:
        raise SymoptError(f"The columns differ in length: {listed([f'{k} has {n:,}' for k, n in lengths.items()])}.")
    return next(iter(lengths.values()))
