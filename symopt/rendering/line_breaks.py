"""Fits formulas to a width: cuts them into lines, and names the parts that cannot be cut."""

from __future__ import annotations

import re
from collections import deque
from collections.abc import Callable, Collection, Iterator, Sequence
from dataclasses import dataclass
from itertools import count

from symopt.document import Equation
from symopt.rendering.composer import RELATIONS, Composer
from symopt.rendering.formula import Break, Formula, Notation, Piece

_FEW_ENTRIES = 4
_MANY_COLUMNS = 8


@dataclass(frozen=True)
class Line:
    """One line of a display: what stands before the column that lines are aligned at, and what follows it."""

    left: str
    right: str


class Fitter:
    """Lays out the formulas of one document. A part keeps its name throughout, and is defined where first used."""

    def __init__(self, notation: Notation, width: float, taken: Collection[str]) -> None:
        self.notation = notation
        self.width = width
        self._taken = taken
        self._part_letter = next((letter for letter in "uwvpqrst" if f"{letter}_" not in taken), "part")
        self._matrix_letters = (
            letter + "'" * primes for primes in count() for letter in "MNWCKGYZ" if primes or f"{letter}_" not in taken
        )
        self._part_numbers = count(1)
        self._names: dict[str, Formula] = {}
        self._undefined: deque[tuple[Formula, Formula]] = deque()

    def equation(self, equation: Equation, spelled: Callable[[str], str] = str) -> list[Line]:
        compose = Composer(self.notation, self._taken)
        relations = [self.notation.choose(RELATIONS[sign], spelled(sign)) for sign in equation.relations]
        return self.display(list(map(compose, equation.sides)), relations)

    def display(self, sides: Sequence[Formula], relations: Sequence[str] = ("=",)) -> list[Line]:
        """A chain of sides, on one line if it fits and otherwise aligned at the relations."""
        measure, join, first = self.notation.measure, self.notation.join, sides[0]
        # A step that changes nothing in print is left out.
        links = [
            (f" {relation} ", side)
            for k, (relation, side) in enumerate(zip(relations, sides[1:], strict=False))
            if not k or side.source != sides[k].source
        ]
        others = [side for _, side in links]
        rest = join(part for sign, side in links for part in (sign, side.source))
        if measure(first.source) + measure(rest) <= self.width and not any(side.has_tall_matrix for side in sides):
            return [Line(first.source, rest)] if others else [Line("", first.source)]
        indent = self.notation.choose(r"\qquad ", "     ")
        left, lines = first.source, []
        widest = max((measure(side.source) + measure(sign) for sign, side in links), default=0)
        crowded = widest <= self.width < widest + measure(left) and measure(left) > self.width / 8
        if not others or crowded or measure(left) > self.width / 3 or first.has_tall_matrix:
            top, *continued = self.lines([first], self.width - measure(indent))
            left, lines = "", [Line("", top), *(Line("", join([indent, line])) for line in continued)]
        margin = measure(left)
        for sign, side in links:
            room = self.width - margin - measure(sign if side.rows else indent)
            top, *continued = self.lines([side], room)
            lines += [Line(left, join([sign, top])), *(Line("", join([indent, line])) for line in continued)]
            left = ""
        return lines

    def definitions(self) -> list[list[Line]]:
        """The displays that define the names given out since the last call."""
        displays = []
        while self._undefined:
            displays.append(self.display(self._undefined.popleft()))
        return displays

    def lines(self, pieces: Sequence[Piece], width: float) -> list[str]:
        """Fill lines with the pieces, ending each at a break."""
        notation = self.notation
        lines: list[list[str]] = [[]]
        used = 0.0
        for lead, run in self._runs(pieces, width):
            needed = sum(map(notation.measure, run))
            trailing = notation.measure(" ") if run[-1].endswith(" ") else 0
            if lines[-1] and used + needed - trailing > width:
                opening = run[0] if "\n" in run[0] else run[0].lstrip(" ")
                run = [lead, opening, *run[1:]]
                lines.append([])
                used, needed = 0, sum(map(notation.measure, run))
            lines[-1] += run
            used += needed
        return [notation.join(line).rstrip(" ") for line in lines]

    def _runs(self, pieces: Sequence[Piece], width: float) -> Iterator[tuple[str, list[str]]]:
        """The stretches between breaks, each with what it starts with when it opens a line."""
        lead = ""
        run: list[str] = []
        for piece in (*self._narrow_pieces(pieces, width), Break()):
            if isinstance(piece, str):
                run.append(piece)
                continue
            if sum(map(self.notation.measure, (lead, *run))) > width:
                yield from ((lead if index == 0 else "", [part]) for index, part in enumerate(run))
            elif run:
                yield lead, run
            lead, run = piece.lead, []

    def _narrow_pieces(self, pieces: Sequence[Piece], width: float) -> Iterator[str | Break]:
        notation = self.notation
        # A piece that shares its line with an operator or a bracket leaves room for it.
        margin = min(notation.measure(" + ("), width / 4)
        pending = [(piece, width if len(pieces) == 1 else width - margin) for piece in reversed(pieces)]
        while pending:
            piece, room = pending.pop()
            formula = Formula(piece) if isinstance(piece, str) else piece
            if isinstance(formula, Break):
                yield formula
            elif not formula.has_tall_matrix and notation.measure(formula.source) <= room:
                yield formula.source
            elif formula.pieces:
                pending += [(part, width - margin) for part in reversed(formula.pieces)]
            else:
                source = self._matrix(formula, room) if formula.rows else self._abbreviated(formula, room)
                fits = notation.measure(source) <= room
                parts = [source] if fits else notation.squeeze(source, room)
                yield from (part for part in parts if not isinstance(part, Formula))

    def _abbreviated(self, formula: Formula, width: float) -> str:
        """The formula with as few of its operands named as make it fit, the widest first."""
        if formula.rebuild is None:
            return formula.source
        measure = self.notation.measure
        children = [self._name(child) if child.has_tall_matrix else child for child in formula.children]
        for index in sorted(range(len(children)), key=lambda index: -measure(children[index].source)):
            if measure(formula.rebuild(children)) <= width or not self._is_worth_naming(children[index]):
                break
            children[index] = self._name(children[index])
        return formula.rebuild(children)

    def _is_worth_naming(self, formula: Formula) -> bool:
        return self.notation.measure(formula.source) > self.notation.measure(self._part_name(100).source)

    def _part_name(self, number: int) -> Formula:
        return self.notation.name(f"{self._part_letter}{number}")

    def _name(self, formula: Formula) -> Formula:
        if formula.source not in self._names:
            if formula.rows:
                name = self.notation.name(next(self._matrix_letters))
            else:
                name = self._part_name(next(self._part_numbers))
            self._names[formula.source] = name
            self._undefined.append((name, formula))
        return self._names[formula.source]

    def _matrix(self, matrix: Formula, width: float) -> str:
        """The matrix with its widest entries named, or else a name for it that is defined block by block."""
        notation, rows = self.notation, matrix.rows
        widths = {entry.source: notation.measure(entry.source) for row in rows for entry in row}
        placeholder = self._part_name(len(self._names) + len(widths))
        has_letters = any(re.search("[a-df-zA-Z]", re.sub(r"\\[a-zA-Z]+|sqrt", "", source)) for source in widths)
        suits_names = has_letters and len(rows[0]) <= _MANY_COLUMNS
        for share in () if matrix.has_tall_matrix else (1, 2, 3, 4, 6, 8, 12):
            cutoff = max(0.85 * width / share, notation.measure(placeholder.source))
            wide = {source for source, needed in widths.items() if needed > cutoff}
            if len(wide) > _FEW_ENTRIES and not suits_names and share > 1:
                break
            trial = notation.matrix([[placeholder if e.source in wide else e for e in row] for row in rows])
            if notation.measure(trial.source) <= width:
                return notation.matrix([[self._name(e) if e.source in wide else e for e in row] for row in rows]).source
        known = f"blocks of {matrix.source}"
        if known not in self._names:
            self._names[known] = notation.name(next(self._matrix_letters))
            self._undefined.extend(self._blocks(self._names[known], rows))
        return self._names[known].source

    def _blocks(self, name: Formula, rows: Sequence[Sequence[Formula]]) -> Iterator[tuple[Formula, Formula]]:
        notation = self.notation

        def part(*spans: range) -> Formula:
            index = ", ".join(f"{span.start + 1}..{span.stop}" if len(span) > 1 else f"{span.stop}" for span in spans)
            return Formula(name.source + notation.choose(f"_{{{index}}}", f"[{index}]"))

        if len(rows[0]) == 1:
            yield from ((part(range(i, i + 1)), row[0]) for i, row in enumerate(rows))
            return
        bands = max(1, int(-(-len(rows) // min(notation.matrix_row_limit, len(rows)))))
        height = -(-len(rows) // bands)
        for top in range(0, len(rows), height):
            band, span = rows[top : top + height], range(top, min(top + height, len(rows)))
            start = 0
            while start < len(rows[0]):
                stop = start + 1
                while stop < len(rows[0]):
                    wider = notation.matrix([row[start : stop + 1] for row in band])
                    needed = notation.measure(part(span, range(start, stop + 1)).source + " = ")
                    if needed + notation.measure(wider.source) > self.width:
                        break
                    stop += 1
                yield part(span, range(start, stop)), notation.matrix([row[start:stop] for row in band])
                start = stop
