"""The text of an iterative method: named steps, the next iterate, and what is carried from one step to the next."""

from __future__ import annotations

import graphlib
from collections.abc import Collection, Iterable
from dataclasses import dataclass

import sympy as sp

from symopt.errors import SymoptError
from symopt.reading.method_builder import MethodBuilder
from symopt.reading.method_forms import (
    IDENTITY,
    ITERATE,
    NEXT_ITERATE,
    Carried,
    Filled,
    MethodText,
    Opening,
    Rank,
    Slope,
    at_step,
)
from symopt.reading.method_tokens import BEFORE_FIRST, MethodTokens
from symopt.reading.parser import is_condition, parse
from symopt.reading.patterns import deferred
from symopt.reading.source import check_length
from symopt.reading.spelling import natural_order, spelling_key
from symopt.reading.sums import unrolled
from symopt.reading.to_sympy import FunctionAt
from symopt.reading.tree import Node, descendants

_EXAMPLE = "y = x - f(x)/f'(x); y - f(y)/f'(x)"
_NUMBERED = deferred(rf"(.+?)(?:_?([0-9])|{BEFORE_FIRST})")
_MAX_PASSES = 6
"""The ranks of earlier values settle within as many passes as one leans on another."""


def method_in(text: str, plain: Collection[str], keeps_differences: bool) -> MethodText:
    if not isinstance(text, str):
        raise SymoptError(f'Pass the method as text, such as "{_EXAMPLE}".')
    check_length(text)
    typed = MethodTokens(text, plain)
    items = parse(typed.source, typed.tokens, typed.is_declared, typed.functions)
    if not items:
        raise SymoptError(f'The method is empty. Give its steps, such as "{_EXAMPLE}".')
    return _Reading(typed, items, keeps_differences).method(text, plain)


@dataclass(eq=False)
class _Line:
    """`name = formula`, where the name is that of step k + `offset`. The iterate's line may have none typed."""

    item: Node
    target: Node | None
    formula: Node
    name: sp.Symbol = ITERATE
    offset: int = 1
    value: sp.Expr = sp.S.Zero

    @property
    def symbol(self) -> sp.Symbol:
        return at_step(self.name, self.offset)

    @property
    def names(self) -> list[Node]:
        return [node for node in descendants([self.formula]) if node.kind == "name"]


class _Reading:
    def __init__(self, typed: MethodTokens, items: list[Node], keeps_differences: bool) -> None:
        self._typed, self._builder = typed, MethodBuilder(typed, items, keeps_differences)
        lines = [self._line(item) for item in items]
        self._given = self._first_values(lines)
        """The lines such as g_0 = …, by name and step."""
        self._lines = [line for line in lines if line not in self._given.values()]
        self._find_iterate()
        self._by_name = {line.name: line for line in self._lines}
        self._read_overwritten_names()
        self._build()

    def _error(self, node: Node, message: str) -> SymoptError:
        return self._typed.source.error(node.start, node.end, message)

    def _offset(self, node: Node) -> int:
        return self._typed.offsets.get(node.end, 0)

    def _line(self, item: Node) -> _Line:
        for node in descendants([item]):
            if node.kind == "index":
                raise self._error(node, "An index counts steps from k, as in x_k, x_{k-1} or x_{k+1}.")
        if not (item.kind == "relation" and item.text == "=" and item.children[0].kind == "name"):
            return _Line(item, None, item)
        target, formula = item.children
        if self._offset(target) < 0:
            raise self._error(target, "Define a quantity at step k or k + 1. Its earlier values follow from that.")
        return _Line(item, target, formula, self._builder.name(target), self._offset(target))

    def _numbered(self, symbol: sp.Symbol, lines: Iterable[_Line]) -> tuple[sp.Symbol, int] | None:
        """The quantity and the step, if the name is like g_0 and g is defined."""
        names = {spelling_key(name.name): name for name in (ITERATE, *(line.name for line in lines))}
        parts = _NUMBERED.fullmatch(symbol.name)
        name = names.get(spelling_key(parts[1])) if parts else None
        return (name, int(parts[2] or -1)) if parts and name else None

    def _first_values(self, lines: list[_Line]) -> dict[tuple[sp.Symbol, int], _Line]:
        """A name like y_1 that the steps use is a step of its own."""
        given = [line for line in lines if self._numbered(line.name, lines) and not line.offset]
        while used := [
            line
            for line in given
            if any(self._builder.name(n) == line.name for other in lines if other not in given for n in other.names)
            or (line is lines[-1] and not any(other.symbol == NEXT_ITERATE for other in lines))
        ]:
            given = [line for line in given if line not in used]
        found = {place: line for line in given if (place := self._numbered(line.name, lines))}
        if start := found.get((ITERATE, 0)):
            raise self._error(start.item, "The start is no part of the method. Give it as x0 to the run.")
        return found

    def _find_iterate(self) -> None:
        """Unless a line says x_{k+1} or has no name, the last gives the next iterate, whatever it is called."""
        lines = self._lines
        marked = [line for line in lines if line.symbol == NEXT_ITERATE]
        self._is_explicit = any(line.target or line is not lines[-1] for line in marked)
        last = [line for line in lines if not (line.target and line.offset)]
        if not self._is_explicit and last:
            overwriting = [line for line in last if line.name == ITERATE and self._given]
            chosen = (overwriting or last)[-1]
            chosen.name, chosen.offset = ITERATE, 1
        for at, line in enumerate(lines):
            if line.name == NEXT_ITERATE:
                line.name, line.offset = ITERATE, 1
            if is_condition(line.formula) or (line.target is None and len(marked) > 1):
                raise self._error(line.item, f'Write each step but the last as name = formula: "{_EXAMPLE}".')
            if line.symbol == ITERATE or any(line.name == other.name for other in lines[:at]):
                place = line.target or line.item
                raise self._error(place, f"{line.name} already has a value. Give this step a new name.")
        if not any(line.name == ITERATE for line in lines):
            raise SymoptError("No line gives the next iterate. Add one, as x_{k+1} = ….")

    def _read_overwritten_names(self) -> None:
        """With v_0 given, `v = b*v + …` is v_{k+1} = b*v_k + …, and the lines below it mean the new v."""
        for at, line in enumerate(self._lines):
            uses = [[n for n in other.names if self._builder.name(n) == line.name] for other in self._lines]
            early = uses[at] if self._is_explicit else [node for nodes in uses[: at + 1] for node in nodes]
            is_overwritten = (line.name, 0) in self._given and any(not self._offset(node) for node in early)
            if (is_overwritten and not line.offset) or (line.name == ITERATE and not self._is_explicit):
                line.offset = 1
                for node in (node for nodes in uses[at + 1 :] for node in nodes):
                    self._typed.offsets.setdefault(node.end, 1)

    def _build(self) -> None:
        builder, ranks = self._builder, self._builder.ranks
        if IDENTITY in self._by_name:
            ranks.pop(IDENTITY, None)
        for _ in range(_MAX_PASSES):
            before = dict(ranks)
            builder.misfits.clear()
            for line in (*self._given.values(), *self._lines):
                line.value = unrolled(builder.expression(line.formula))
                place = self._numbered(line.name, self._lines) if line not in self._lines else None
                name = place[0] if place else line.name
                if self._typed.subject:
                    self._note_rank(line, name)
            if ranks == before:
                break
        if builder.misfits:
            raise builder.misfits[0]

    def _note_rank(self, line: _Line, name: sp.Symbol) -> None:
        builder, ranks = self._builder, self._builder.ranks
        rank = builder.rank(line.value)
        if rank > Rank.MATRIX or (line.symbol == NEXT_ITERATE and rank is not Rank.VECTOR):
            wanted = "The next iterate is a vector" if name == ITERATE else "A step is a number, a vector or a matrix"
            builder.misfit(line.item, f"{wanted}, and this is not.")
        elif rank := max(rank, ranks.get(name, rank)):
            offsets = {0, 1, *self._typed.offsets.values()}
            ranks |= dict.fromkeys([*(at_step(name, offset) for offset in offsets), sp.Symbol(f"{name}_0")], rank)
            ranks[line.name] = rank

    def _ordered(self) -> list[_Line]:
        """With x_{k+1} marked, a definition may follow its use, as after a paper's "where"."""
        by_symbol = {line.symbol: at for at, line in enumerate(self._lines)}
        needs: dict[int, list[int]] = {}
        for at, line in enumerate(self._lines):
            needs[at] = sorted(by_symbol[symbol] for symbol in line.value.free_symbols if symbol in by_symbol)
            for node in line.names:
                name, offset = self._builder.name(node), self._offset(node)
                own = self._by_name.get(name)
                if offset and (own is None or offset > own.offset):
                    raise self._error(node, f"No line defines {name}" + " at step k + 1." * bool(own) + "." * (not own))
                is_ahead = by_symbol.get(at_step(name, offset), -1) >= at
                if is_ahead and (own is line or not self._is_explicit):
                    advice = f" For its last value write {name}_{{k-1}}." * (own is line)
                    raise self._error(node, f"{name} is used before the step that defines it.{advice}")
        try:
            graphlib.TopologicalSorter(needs).prepare()
        except graphlib.CycleError as error:
            names = " and ".join(str(self._lines[at].name) for at in error.args[1][1:])
            raise SymoptError(f"{names} are defined by each other. A step cannot be implicit.") from None
        order: dict[int, None] = {}

        def place(at: int) -> None:
            if at not in order:
                for needed in needs[at]:
                    place(needed)
                order[at] = None

        for at in needs:
            place(at)
        return [self._lines[at] for at in order]

    def _shaped(self, value: sp.Expr, name: sp.Symbol) -> sp.Expr:
        """A number in the place of a vector fills it, and in that of a matrix multiplies the identity."""
        rank = self._builder.rank(name)
        if rank is self._builder.rank(value):
            return value
        return Filled(value) if rank is Rank.VECTOR else value * IDENTITY

    def _first_value(self, name: sp.Symbol, index: int) -> sp.Expr | None:
        """As typed, in terms of the start and the parameters."""
        if (name, index) == (ITERATE, 0):
            return ITERATE
        line = self._given.pop((name, index), None)
        if line is None:
            return None
        values = {}
        for symbol in line.value.free_symbols - {ITERATE}:
            place = self._numbered(symbol, self._lines)
            values[symbol] = self._first_value(*place) if place else symbol
            is_step = any(symbol == at_step(step, shift) for step in self._by_name for shift in range(-9, 2))
            if values[symbol] is None or is_step:
                raise self._error(line.item, "A first value can use the start x_0, f, parameters and first values.")
        self._given[name, index] = line
        return self._shaped(line.value.xreplace(values), name)

    def _default(self, name: sp.Symbol, points: Collection[sp.Expr]) -> sp.Expr:
        """Where the text gives no first value, a point starts at the start, and anything else is a parameter."""
        if name == ITERATE or (self._by_name[name].offset and name in points):
            return ITERATE
        self._builder.ranks.pop(parameter := sp.Symbol(f"{name}_0"), None)
        return self._shaped(parameter, name)

    def _memory(self, lines: list[_Line]) -> tuple[list[Carried], list[Opening]]:
        points = {point for line in lines for call in line.value.atoms(FunctionAt, Slope) for point in call.args}
        used = set().union(*(line.value.free_symbols for line in lines))
        openings = [
            Opening(name, index, self._first_value(name, index))
            for name, index in list(self._given)
            if index >= 0 and not self._by_name[name].offset
        ]
        for (name, index), line in self._given.items():
            if index > 0 and self._by_name[name].offset:
                raise self._error(line.item, f"{name}_{index} follows from {name}_0 by the formula for {name}.")
        carried: dict[sp.Symbol, Carried] = {}
        for line in sorted(lines, key=lambda line: line.name != ITERATE):
            lags = [offset for offset in range(-9, line.offset) if at_step(line.name, offset) in used]
            for offset in range(line.offset - 1 - (line.name == ITERATE), min(lags, default=1) - 1, -1):
                first = self._first_value(line.name, offset)
                if first is None and line.offset:
                    first = self._first_value(line.name, 0)
                    first = self._default(line.name, points) if first is None else first
                carried[at_step(line.name, offset)] = Carried(line.name, offset, first)
        for line in lines:
            missing = [carried[s] for s in natural_order(line.value.free_symbols & carried.keys())]
            missing = [entry for entry in missing if entry.first is None]
            if missing and not any(opening[:2] == (line.name, 0) for opening in openings):
                openings += self._supplied(line, missing, carried, points, openings)
        return list(carried.values()), openings

    def _supplied(
        self,
        line: _Line,
        missing: list[Carried],
        carried: dict[sp.Symbol, Carried],
        points: Collection[sp.Expr],
        openings: list[Opening],
    ) -> list[Opening]:
        """For a line that reads values from before the first step, its own first value, unless it is never read."""
        opened = {opening.name for opening in openings if opening.index == 0}
        if line.symbol not in self._needed_at_first(opened, carried):
            return []
        if not line.offset:
            return [Opening(line.name, 0, self._default(line.name, points))]
        for entry in missing:
            if entry.name not in points:
                name = f"{entry.name}_{{{entry.offset}}}"
                raise self._error(line.item, f"In the first step this needs {name}. Add a line {name} = ….")
            carried[entry.symbol] = entry._replace(first=ITERATE)
        return []

    def _needed_at_first(self, opened: Collection[sp.Symbol], carried: dict[sp.Symbol, Carried]) -> set[sp.Symbol]:
        needed = {NEXT_ITERATE, *(at_step(entry.name, entry.offset + 1) for entry in carried.values())}
        for line in reversed(self._ordered()):
            if line.symbol in needed and line.symbol not in opened:
                needed |= line.value.free_symbols
        return needed

    def method(self, text: str, plain: Collection[str]) -> MethodText:
        lines, subject = self._ordered(), self._typed.subject
        values = [line.value for line in lines]
        if not any(value.has(FunctionAt, Slope) for value in values):
            raise SymoptError(f'The method never uses f. Write it in x and f, as in "{_EXAMPLE}".')
        if not any(value.has(ITERATE) for value in values):
            raise SymoptError(f'The method never uses the iterate, which is called x, as in "{_EXAMPLE}".')
        carried, openings = self._memory(lines)
        values += [opening.value for opening in openings] + [c.first for c in carried if c.first is not None]
        own = {ITERATE, *(line.symbol for line in lines), *(entry.symbol for entry in carried)}
        own |= {*map(sp.Symbol, self._typed.weights), *[IDENTITY] * bool(subject)}
        free = set().union(*(value.free_symbols for value in values)) - own
        letter = "n" if "n" in self._typed.indices else "k"
        counter = sp.Symbol(letter) if sp.Symbol(letter) in free and letter not in plain else None
        steps = [(line.symbol, line.value) for line in lines]
        result = steps.pop()[1] if lines[-1].name == ITERATE else NEXT_ITERATE
        ranks = tuple((name, rank) for name, rank in self._builder.ranks.items() if name in own)
        parameters = tuple(natural_order(free - {counter}))
        return MethodText(
            tuple(steps), result, parameters, subject, ranks, tuple(carried), tuple(openings), counter, text
        )
