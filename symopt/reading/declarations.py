"""The `variables` and `params` arguments: what the caller declared, matched with what the formulas hold."""

from collections import Counter
from collections.abc import Iterable, Mapping, Sequence, Set
from functools import cached_property
from itertools import islice, product
from typing import Any, TypeAlias

import sympy as sp

from symopt.errors import SymoptError, described
from symopt.limits import MAX_VARIABLES
from symopt.reading.cells import named_values, split_outside_brackets, vector_cells
from symopt.reading.decimals import Decimals
from symopt.reading.matrix_expressions import elements_of
from symopt.reading.numbers import entries_of, exact_number
from symopt.reading.patterns import deferred
from symopt.reading.source import check_length, listed, printable
from symopt.reading.spelling import Directory, name_of, natural_order, plain_name
from symopt.reading.stand_ins import as_key
from symopt.reading.survey import ELEMENTS

# A symbol, an array or an element of one; or the name of any of these.
Key: TypeAlias = str | sp.Basic

ARRAYS = (sp.IndexedBase, sp.MatrixSymbol)
_DECLARABLE = (sp.Symbol, *ELEMENTS, *ARRAYS)
_ELEMENT_NAME = deferred(r"([^\W\d]\w*)\[([0-9]{1,9}(?:, ?[0-9]{1,9})*)\]")


def check_variable_count(count: int) -> None:
    if count > MAX_VARIABLES:
        raise SymoptError(f"Too many variables: the limit is {MAX_VARIABLES:,}.")


def declared_variables(variables: object) -> tuple[list[Key], bool]:
    """The keys in order, and whether one was passed bare, not in a sequence."""
    if isinstance(variables, str):
        check_length(variables)
        text = variables.strip()
        is_bracketed = text[:1] + text[-1:] in ("[]", "()")
        keys: list[Key] = list(filter(None, split_outside_brackets(text[1:-1] if is_bracketed else text, r"[,;\s]")))
        is_bare = len(keys) == 1 and not is_bracketed and "," not in text
    elif isinstance(variables, _DECLARABLE) or not isinstance(variables, Iterable | sp.MatrixBase):
        keys, is_bare = [variables], True
    else:
        items = variables.flat() if isinstance(variables, sp.MatrixBase) else variables
        keys, is_bare = list(islice(items, MAX_VARIABLES + 1)), False
    check_variable_count(len(keys))
    keys = list(map(as_key, keys))
    if not keys:
        raise SymoptError('No variables are given. Name them, as in variables="x, y", or leave the argument out.')
    for key in keys:
        _check_key(key, "variable")
    if isinstance(variables, Set):
        keys = natural_order(sp.Symbol(key) if isinstance(key, str) else key for key in keys)
    return keys, is_bare


def declared_params(params: object) -> list[tuple[Key, object]]:
    if params is None:
        return []
    if isinstance(params, str):
        pairs: list[Any] = named_values(params, "params")
    elif isinstance(params, Mapping):
        pairs = list(params.items())
    else:
        items = params if isinstance(params, list | tuple) else [params]
        pairs = [pair for item in items for pair in (named_values(item, "params") if isinstance(item, str) else [item])]
    for pair in pairs:
        if not isinstance(pair, tuple | list) or len(pair) != 2:
            raise SymoptError('params maps each name to its value, as in params={"a": 2} or params="a=2, b=1/3".')
        _check_key(as_key(pair[0]), "parameter")
    return [(as_key(key), value) for key, value in pairs]


def _check_key(key: Key, role: str) -> None:
    if isinstance(key, ELEMENTS) and not all(index.is_Integer for index in key.args[1:]):
        raise SymoptError(f"The {role} {printable(str(key))} needs whole numbers as its indices.")
    if not isinstance(key, (str, *_DECLARABLE)):
        shown = printable(str(key)) if isinstance(key, sp.Basic) else described(key)
        raise SymoptError(f"A {role} is a SymPy symbol or its name, not {shown}.")


def symbol_for(name: str) -> sp.Basic:
    """What a name stands for in text, where the caller gave no symbol of their own."""
    if element := _ELEMENT_NAME.fullmatch(name):
        return sp.IndexedBase(element[1])[tuple(map(int, element[2].split(",")))]
    plain = plain_name(name)
    if not plain.isidentifier():
        raise SymoptError(f"“{printable(name)}” is not a name. Use names such as x, x1 or alpha, with commas between.")
    return sp.Symbol(plain)


def known_names(keys: Sequence[Key]) -> Directory:
    """The symbols and arrays that names in text resolve to."""
    atoms = [symbol_for(key) if isinstance(key, str) else key for key in keys]
    own = Directory(key for key in keys if not isinstance(key, str))
    atoms = [atom for atom, key in zip(atoms, keys, strict=True) if not (isinstance(key, str) and key in own)]
    return Directory([*atoms, *(atom.args[0] for atom in atoms if isinstance(atom, ELEMENTS))])


class Atoms:
    """The symbols and array elements of a problem's formulas."""

    def __init__(self, atoms: set[sp.Expr], notes: list[str]) -> None:
        self.all = atoms
        self._notes = notes

    @cached_property
    def _directory(self) -> Directory:
        return Directory(self.all)

    @cached_property
    def _elements(self) -> dict[sp.Basic, list[sp.Expr]]:
        arrays: dict[sp.Basic, list[sp.Expr]] = {}
        for element in natural_order(atom for atom in self.all if isinstance(atom, ELEMENTS)):
            arrays.setdefault(element.args[0], []).append(element)
        return arrays

    def resolve(self, key: Key) -> sp.Basic:
        """The symbol, element or array that a key stands for, whether or not it occurs."""
        if isinstance(key, str):
            found = self._directory.find(key)
            found = Directory(self._elements).find(key) if found is None else found
            return symbol_for(key) if found is None else found
        if key in self.all or key in self._elements:
            return key
        name = name_of(key)
        if self._directory.spelled(name) or Directory(self._elements).spelled(name):
            raise SymoptError(
                f"The {printable(name)} that was passed is not the {printable(name)} in the formula: they share a name "
                "but differ in their assumptions or kind. Pass the formula's own symbol, or just its name."
            )
        return key

    def variables(self, keys: Sequence[Key]) -> list[sp.Expr]:
        variables: list[sp.Expr] = []
        for key in keys:
            atom = self.resolve(key)
            variables += self._all_elements(atom) if isinstance(atom, ARRAYS) else [atom]
            check_variable_count(len(variables))
        if len(set(variables)) < len(variables):
            twice = Counter(variables).most_common(1)[0][0]
            raise SymoptError(f"The variable {printable(name_of(twice))} is listed twice.")
        return variables

    def _all_elements(self, array: sp.Basic) -> list[sp.Expr]:
        if isinstance(array, sp.MatrixSymbol):
            return elements_of(array)
        used = self._elements.get(array, [])
        if array.shape is not None and all(size.is_Integer for size in array.shape):
            check_variable_count(sp.prod(array.shape))
            elements = [array[indices] for indices in product(*map(range, array.shape))]
            if set(used) <= set(elements):
                return elements
            raise SymoptError(f"The formula has elements of {array.name} outside its shape, {array.shape}.")
        if not used:
            raise SymoptError(f"No element of {printable(array.name)} occurs in the formula.")
        return used

    def values(self, pairs: Sequence[tuple[Key, object]], decimals: Decimals) -> dict[sp.Expr, sp.Expr]:
        values: dict[sp.Expr, sp.Expr] = {}
        for key, value in pairs:
            atom = self.resolve(key)
            name = printable(name_of(atom))
            if atom in self._elements:
                found = self._spread(atom, value)
            elif atom in self.all:
                found = {atom: value}
            else:
                present = listed([name_of(other) for other in natural_order(self.all)]) or "none"
                hints = "".join(f" {note}." for note in self._notes if "one name" in note)
                raise SymoptError(f"The parameter {name} does not occur in the formula. Its symbols: {present}.{hints}")
            for atom, entry in found.items():
                if atom in values:
                    raise SymoptError(f"The parameter {name} is given twice.")
                values[atom] = exact_number(entry, f"value of {name}", decimals)
        return values

    def _spread(self, array: sp.Basic, value: object) -> dict[sp.Expr, object]:
        name, used = printable(array.name), self._elements[array]
        table = _table(value, f"value of {name}")
        rank = len(used[0].args) - 1
        shape = [max(indices) + 1 for indices in zip(*table, strict=False)]
        if rank == 1 and len(shape) == 2 and 1 in shape:
            table, shape = {(sum(at),): entry for at, entry in table.items()}, [max(shape)]
        if isinstance(array, sp.MatrixSymbol):
            if len(shape) == 1 and 1 in array.shape:
                is_column = array.cols == 1
                table = {(at, 0) if is_column else (0, at): entry for (at,), entry in table.items()}
                shape = [shape[0], 1] if is_column else [1, shape[0]]
            if tuple(shape) != array.shape:
                raise SymoptError(f"The value of {name} must be a {array.rows}×{array.cols} matrix.")
        positions = [tuple(map(int, element.args[1:])) for element in used]
        for first in (0, 1):
            shifted = [tuple(index - first for index in position) for position in positions]
            if all(position in table for position in shifted):
                if first:
                    self._notes.append(f"The values of {name} were counted from 1, as its indices are")
                elif min(map(min, positions)) == 1:
                    self._notes.append(f"The values of {name} were counted from 0, so the first is not used")
                return {element: table[position] for element, position in zip(used, shifted, strict=True)}
        raise SymoptError(
            f"The value of {name} has {'×'.join(map(str, shape)) or 'no'} entries, but the formula uses "
            f"{name_of(used[0])} to {name_of(used[-1])}. Pass an array with an entry for each."
        )


def _table(value: object, what: str) -> dict[tuple[int, ...], object]:
    """The entries of a nested sequence by position."""
    if isinstance(value, str):
        rows = vector_cells(value, what)
        value = rows[0] if len(rows) == 1 else rows
    table: dict[tuple[int, ...], object] = {}
    pending: list[tuple[tuple[int, ...], object]] = [((), value)]
    for position, item in pending:
        entries = entries_of(item, what) if len(position) < 8 else None
        if entries is None:
            table[position] = item
        else:
            pending += (((*position, at), entry) for at, entry in enumerate(entries))
    return table
