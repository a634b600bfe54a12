"""Formulas as terminal text."""

from __future__ import annotations

import math
import re
import unicodedata
from collections.abc import Callable, Iterable, Sequence
from typing import Literal

from symopt.rendering.formula import BREAK, Binding, Formula, Notation, Piece

_COLOR, _NO_COLOR = "\x1b[1;32m", "\x1b[0m"
_GREEK_LETTERS = {
    unicodedata.name(letter).split()[-1].lower().replace("lamda", "lambda"): letter
    for letter in "αβγδεζηθικλμνξπρστυφχψω"
}
_GREEK_LETTERS |= {
    name.capitalize(): letter.upper() for name, letter in _GREEK_LETTERS.items() if letter in "γδθλξπσφψω"
}
_LOWERED = str.maketrans("0123456789", "₀₁₂₃₄₅₆₇₈₉", "_")
_MARKERS = {"brackets": ("[", "]"), "color": (_COLOR, _NO_COLOR), "none": ("", "")}


def printable(text: str) -> str:
    """The text with line ends and tabs as spaces, and other invisible characters spelled out."""
    if text.isprintable():
        return text
    return "".join(map(_printable_character, text))


def _printable_character(character: str) -> str:
    if character.isprintable():
        return character
    if character in "\t\n" or unicodedata.category(character) == "Zs":
        return " "
    return ascii(character)[1:-1]


def greek(name: str) -> str:
    """A name such as eta or beta_1 as our own notation writes it: η, β₁."""
    stem = re.sub(r"(_\d+|[₀-₉ₖₙⱼ₊₋]+)$", "", name)
    letter = _GREEK_LETTERS.get(stem)
    return name if letter is None else letter + name[len(stem) :].translate(_LOWERED)


def columns(line: str) -> int:
    """How many terminal columns a line takes."""
    line = line.replace(_COLOR, "").replace(_NO_COLOR, "")
    if line.isascii():
        return len(line)
    return sum(1 + (unicodedata.east_asian_width(c) in "WF") for c in line if not unicodedata.combining(c))


def pad(line: str, width: int, *, right: bool = False) -> str:
    spaces = " " * (width - columns(line))
    return spaces + line if right else line + spaces


class TextNotation(Notation):
    """`x^2/(2*x - 1)`. With `stacked`, a matrix takes a line for each row, and so may any source."""

    matrix_row_limit = math.inf

    def __init__(
        self,
        marker: Literal["brackets", "color", "none"] = "none",
        *,
        stacked: bool = False,
        in_greek: bool = False,
        spelled: Callable[[str], str] = str,
    ) -> None:
        self.ellipsis = spelled("…")
        self._spelled = spelled
        self._marker = marker
        self._stacked, self._in_greek = stacked, in_greek

    def choose(self, latex: str, text: str) -> str:
        return text

    def measure(self, source: str) -> int:
        return max(map(columns, source.split("\n")))

    def join(self, sources: Iterable[str]) -> str:
        sources = list(sources)
        height = max((source.count("\n") + 1 for source in sources), default=1)
        if height == 1:
            return "".join(sources)
        lines = [""] * height
        for source in sources:
            block, width = source.split("\n"), self.measure(source)
            above = (height - 1) // 2 - (len(block) - 1) // 2
            block = [""] * above + block + [""] * (height - above - len(block))
            lines = [line + pad(part, width) for line, part in zip(lines, block, strict=True)]
        return "\n".join(lines)

    def squeeze(self, source: str, width: float) -> Sequence[Piece]:
        if "\x1b" in source or "\n" in source:
            return [source]
        return [piece for character in source for piece in (BREAK, character)][1:]

    def name(self, name: str) -> Formula:
        # Brackets keep a name such as "a + b" from being read as arithmetic.
        looks_like_arithmetic = re.search(r"[-+*/^ ]", re.sub(r"\{[^{}]*\}|\^?\*$", "", name))
        name = greek(name) if self._in_greek else name
        return Formula(self._spelled(printable(name)), Binding.SUM if looks_like_arithmetic else Binding.ATOM)

    def highlight(self, digits: str, *, opens: bool = True, closes: bool = True) -> str:
        start, end = _MARKERS[self._marker]
        if self._marker == "brackets":
            return start * opens + digits + end * closes
        return start + digits + end

    def bracket(self, inner: Formula, pair: str = "()") -> Formula:
        if pair == "||":
            return self.call("abs", [inner])
        return self.row([pair[0], inner, pair[1]], Binding.ATOM)

    def times(self, left: Formula, right: Formula) -> Sequence[Piece]:
        return [BREAK, self._spelled(" · ") if "\n" in left.source + right.source else "*"]

    def fraction(self, numerator: Formula, denominator: Formula) -> Formula:
        above, below = self.at_least(Binding.PRODUCT, numerator), self.at_least(Binding.POWER, denominator)
        return self.row([above, BREAK, "/", below], Binding.QUOTIENT)

    def superscript(self, exponent: Formula) -> Formula:
        return self.row(["^", self.at_least(Binding.ATOM, exponent)], Binding.ATOM)

    def matrix(self, rows: Sequence[Sequence[Formula]]) -> Formula:
        if not self._stacked or any("\n" in entry.source for row in rows for entry in row):
            return self.bracket(self.separated([self.bracket(self.separated(row), "[]") for row in rows]), "[]")
        widths = [max(columns(entry.source) for entry in column) for column in zip(*rows, strict=True)]
        sides = ["[]"] if len(rows) == 1 else ["⎡⎤", *["⎢⎥"] * (len(rows) - 2), "⎣⎦"]
        lines = (
            f"{left} {'  '.join(pad(e.source, w, right=True) for e, w in zip(row, widths, strict=True))} {right}"
            for row, (left, right) in zip(rows, map(tuple, sides), strict=True)
        )
        return Formula("\n".join(lines), rows=rows)

    def template(self, template: str, arguments: Sequence[Formula], binding: Binding) -> Formula:
        pieces: list[Piece] = []
        for part in filter(None, re.split(r"(#\d+| +)", self._spelled(printable(template)))):
            if re.fullmatch(r"#\d+", part):
                pieces.append(arguments[int(part[1:]) - 1])
            elif part[0] in "-−" and not pieces:
                binding = min(binding, Binding.SUM)
                pieces.append(Formula(part, signed=True))
            else:
                pieces += [part, BREAK] if part.isspace() else [part]
        return self.row(pieces, binding)
