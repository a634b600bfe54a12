"""The `bounds` argument: one pair, a pair for each variable, a mapping by name, relations, or any of these as text."""

import re
from collections.abc import Iterator, Mapping, Sequence

import sympy as sp

from symopt.errors import SymoptError
from symopt.reading.cells import split_outside_brackets
from symopt.reading.constraints import (
    FREE,
    RELATION,
    Bounds,
    Constraint,
    as_bounds,
    constraint_items,
    read_relations,
    require_room,
)
from symopt.reading.numbers import entries_of, read_number
from symopt.reading.patterns import deferred
from symopt.reading.source import check_length, listed, printable
from symopt.reading.spelling import Directory, name_of
from symopt.reading.stand_ins import as_key

_PAIRS = 'Pass one pair (lower, upper), a pair for each variable, or a mapping such as {"x": (0, None)}.'
_NO_LIMIT = deferred(r"\s*(?:|none|null|(?P<sign>[-+−]?)\s*(?:inf|infinity|oo|∞|\\infty))\s*", re.IGNORECASE)


def read_bounds(bounds: object, variables: Sequence[sp.Expr]) -> dict[sp.Expr, Bounds]:
    """The limits of those variables that have any."""
    found: dict[sp.Expr, Bounds] = {}
    for variable, pair in _pairs(bounds, variables):
        found[variable] = found.get(variable, FREE) & pair
    for variable, pair in found.items():
        require_room(pair, name_of(variable))
        if (pair & declared_bounds(variable)).is_empty:
            raise SymoptError(f"The bounds of {printable(name_of(variable))} contradict its declared sign.")
    return {variable: found[variable] for variable in variables if found.get(variable, FREE) != FREE}


def declared_bounds(variable: sp.Expr) -> Bounds:
    return Bounds(sp.S.Zero if variable.is_nonnegative else None, sp.S.Zero if variable.is_nonpositive else None)


def _pairs(bounds: object, variables: Sequence[sp.Expr]) -> Iterator[tuple[sp.Expr, Bounds]]:
    if bounds is None:
        return
    if hasattr(bounds, "lb") and hasattr(bounds, "ub"):
        # SciPy's Bounds.
        bounds = list(zip(bounds.lb, bounds.ub, strict=True))
        bounds = bounds[0] if len(bounds) == 1 else bounds
    entries = [bounds] if isinstance(bounds, str | sp.Rel | sp.And) else entries_of(bounds, "list of bounds")
    if entries and all(isinstance(e, sp.Rel | sp.And) or (isinstance(e, str) and RELATION.search(e)) for e in entries):
        yield from _from_relations(entries, variables)
    elif isinstance(bounds, str):
        yield from _pairs(_from_text(bounds), variables)
    elif isinstance(bounds, Mapping):
        directory = Directory(variables)
        for key, pair in bounds.items():
            yield from ((variable, _pair(pair)) for variable in _named(as_key(key), variables, directory))
    elif entries is None or (len(entries) == 2 and not any(map(_is_pair, entries))):
        yield from zip(variables, [_pair(bounds)] * len(variables), strict=True)
    elif len(entries) == len(variables):
        yield from zip(variables, map(_pair, entries), strict=True)
    else:
        names = listed([name_of(variable) for variable in variables])
        raise SymoptError(f"The bounds have {len(entries)} entries, but the variables are {names}. {_PAIRS}")


def _is_pair(entry: object) -> bool:
    return isinstance(entry, sp.Interval) or entries_of(entry, "pair of bounds") is not None


def _from_text(text: str) -> object:
    """Text such as "0, 1", "(0, 1), (0, None)" or "x=0:1, y=(0, inf)", as what Python would pass."""
    check_length(text)

    def ends(pair: str) -> list[str]:
        pair = pair.strip(" ;")
        is_bracketed = pair[:1] + pair[-1:] in ("()", "[]") and len(split_outside_brackets(pair, "[,:]")) == 1
        return split_outside_brackets(pair[1:-1] if is_bracketed else pair, "[,:]")

    if "=" in text:
        before, *named = re.split(r"[,;]?\s*([^\W\d][\w\[\]]*)\s*=", text)
        if not before.strip():
            return {name: ends(pair) for name, pair in zip(named[::2], named[1::2], strict=True)}
    pairs = [ends(pair) for pair in split_outside_brackets(text, "[,;]" if re.search(r":|[)\]]\s*,", text) else ";")]
    return pairs[0] if len(pairs) == 1 else [pair[0] if len(pair) == 1 else pair for pair in pairs]


def _from_relations(entries: list[object], variables: Sequence[sp.Expr]) -> Iterator[tuple[sp.Expr, Bounds]]:
    known, own = Directory([*variables, *(v.args[0] for v in variables if v.args)]), set(variables)
    for item in constraint_items(entries):
        relations = [item] if isinstance(item, Constraint) else []
        if isinstance(item, str):
            read, signs = read_relations(item, known)
            relations = [
                Constraint(left, sign, right) for (left, right), sign in zip(read.formulas, signs, strict=True)
            ]
        for relation in relations:
            if not (found := as_bounds(relation, own)):
                raise SymoptError(
                    f"{printable(str(relation))} is no bound, which compares one variable with a number. "
                    "Pass it in constraints."
                )
            yield found[0], _pair(found[1])


def _named(key: object, variables: Sequence[sp.Expr], directory: Directory) -> list[sp.Expr]:
    """The variable of this name, or the elements of the array."""
    name = key if isinstance(key, str) else name_of(key) if isinstance(key, sp.Expr) and key.is_symbol else str(key)
    variable = key if key in directory.spelled(name) else directory.find(name)
    found = [variable] if variable is not None else [v for v in variables if v.args and v.args[0].name == name]
    if not found:
        names = listed([name_of(variable) for variable in variables])
        raise SymoptError(f"The bounds name {printable(name)}, but the variables are {names}.")
    return found


def _pair(pair: object) -> Bounds:
    if pair is None:
        return FREE
    if isinstance(pair, sp.Interval):
        if (pair.left_open and pair.start.is_finite) or (pair.right_open and pair.end.is_finite):
            raise SymoptError("An open interval leaves out its edge, where the minimum may lie. Pass a closed one.")
        pair = pair.start, pair.end
    ends = entries_of(pair, "pair of bounds")
    if ends is None or len(ends) != 2:
        raise SymoptError(f"Bounds come in pairs, with None for no limit. {_PAIRS}")
    return Bounds(_end(ends[0], "lower"), _end(ends[1], "upper"))


def _end(value: object, side: str) -> sp.Expr | None:
    if value is None:
        return None
    may_be_endless = isinstance(value, float | str) or value in (sp.oo, -sp.oo)
    if may_be_endless and (endless := _NO_LIMIT.fullmatch(str(value))):
        if endless["sign"] is not None and (endless["sign"] in ("-", "−")) != (side == "lower"):
            raise SymoptError(f"No number meets {printable(str(value))} as its {side} bound.")
        return None
    end = read_number(value, f"{side} bound", warn=False)
    if not end.is_extended_real:
        raise SymoptError(f"A bound must be real, and {printable(str(end))} is not.")
    return end
