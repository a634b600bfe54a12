"""Identifiers for names that users chose, and comments that stay comments."""

from __future__ import annotations

import itertools
import re
import unicodedata
from collections.abc import Callable

import sympy as sp

_LONGEST = 48  # MATLAB allows 63 characters
_MARKS = {"'": "_prime", "′": "_prime", "*": "_star"}


def _in_ascii(character: str) -> str:
    words = unicodedata.name(character, "").split()
    if words[:1] == ["GREEK"] and "LETTER" in words:
        word = words[-1].lower().replace("lamda", "lambda")
        return word.capitalize() if character.isupper() else word
    return "" if unicodedata.combining(character) else character


def _transcribed(text: str) -> str:
    return "".join(map(_in_ascii, unicodedata.normalize("NFKD", text)))


def comment(text: str) -> str:
    """One line of ASCII with nothing that could end a comment, continue it, or declare an encoding."""
    return re.sub(r"[^\w ()\[\].,;'+\-*/^=<>]", "_", _transcribed(text), flags=re.ASCII).replace("coding=", "coding ")


class Names:
    """Gives each symbol an identifier of its own, as close to its name as the language allows."""

    def __init__(self, is_reserved: Callable[[str], bool]) -> None:
        self._is_reserved = is_reserved
        self._given: dict[sp.Expr, str] = {}
        self._taken: set[str] = set()

    def __getitem__(self, symbol: sp.Expr) -> str:
        if symbol not in self._given:
            self._given[symbol] = self.fresh(symbol.name if symbol.is_Symbol and not symbol.is_Indexed else str(symbol))
        return self._given[symbol]

    def fresh(self, wish: str, *, is_numbered: bool = False) -> str:
        spelled = "".join(_MARKS.get(character, character) for character in _transcribed(wish))
        stem = re.sub(r"[^A-Za-z0-9]+", "_", spelled.replace("-", "m")).strip("_")[:_LONGEST]
        stem = stem if stem[:1].isalpha() else f"v{stem}"
        numbered = (f"{stem}{'_' * (not is_numbered)}{k}" for k in itertools.count(1 if is_numbered else 2))
        candidates = itertools.chain([] if is_numbered else [stem, f"{stem}_"], numbered)
        name = next(name for name in candidates if name not in self._taken and not self._is_reserved(name))
        self._taken.add(name)
        return name

    def number(self, symbol: sp.Symbol) -> None:
        """Call it t1, t2, …."""
        self._given[symbol] = self.fresh("t", is_numbered=True)
