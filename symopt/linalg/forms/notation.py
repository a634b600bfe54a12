"""The notation of the write-ups on matrices, and their values as JSON."""

from __future__ import annotations

import re
from collections.abc import Callable, Iterable, Sequence
from typing import TypeAlias

import sympy as sp

from symopt.document import Inline, Math, Paragraph, Term, Tex
from symopt.rendering import plain

Json: TypeAlias = "str | list[Json] | None"

_SPARE_LETTERS = {
    **dict.fromkeys("xu", "vwzy"),
    **dict.fromkeys("bd", "ghpr"),
    **dict.fromkeys("cf", "FKE"),
    **dict.fromkeys("AQL", "BGPUVW"),
    "S": "MHN",
}
_LATEX = {"ᵀ": r"^{\mathsf{T}}", "ᴴ": r"^{\mathsf{H}}", "⁻¹": "^{-1}", "²": "^{2}", "*": "^{*}", "−": "-"}
_LATEX |= {"ₖ₋₁": "_{k-1}", "ₖ₊₁": "_{k+1}", "ₖ": "_{k}", "₀": "_{0}", "₂": "_{2}", "½": r"\tfrac{1}{2} "}
_LATEX |= {"√D": r"\sqrt{D}\,", "√S": r"\sqrt{S}", "√Λ": r"\sqrt{\Lambda}\,", "∇": r"\nabla ", "‖": r"\Vert "}
_LATEX |= {"λ": r"\lambda ", "Λ": r"\Lambda ", "κ": r"\kappa ", "σ": r"\sigma ", "≠": r"\ne ", "∞": r"\infty "}
_LATEX |= {"max": r"\max", "min": r"\min"}

LARGEST_SHOWN = 8
"""Rows of the largest matrix whose factors are printed."""
LARGEST_IN_DETAIL = 4
"""And of the largest whose working is."""


def listed(items: Iterable[Math]) -> Tex:
    arguments = tuple(items)
    slots = [f"#{k + 1}" for k in range(len(arguments))]
    return Tex(r",\quad ".join(slots), ",  ".join(slots), arguments)


def indexed(latex: str, text: str, index: object) -> Tex:
    return Tex(f"{latex}_{{{index}}}", text + str(index).translate(str.maketrans("0123456789k", "₀₁₂₃₄₅₆₇₈₉ₖ")))


def notation(text: str, *, hermitian: bool = False) -> Tex:
    """Our own notation, written once in Unicode. With `hermitian`, each transpose is a conjugate transpose."""
    text = latex = text.replace("ᵀ", "ᴴ") if hermitian else text
    for sign, command in _LATEX.items():
        latex = latex.replace(sign, command)
    return Tex(latex, text)


def prose(write: Callable[[str], Tex], *parts: Inline) -> Paragraph:
    """A paragraph of our own, in whose text `write` is applied between dollars."""
    written: list[Inline] = []
    for part in parts:
        if isinstance(part, str):
            written += [write(piece) if at % 2 else piece for at, piece in enumerate(part.split("$")) if piece]
        else:
            written.append(part)
    return Paragraph(*written)


class Letters:
    """Our notation, with another letter for any of ours that the user has for a symbol."""

    def __init__(self, symbols: Iterable[sp.Basic], *, hermitian: bool = False) -> None:
        taken, self._hermitian = set(map(str, symbols)), hermitian
        self._letters = {}
        for letter in sorted(taken & _SPARE_LETTERS.keys()):
            self._letters[letter] = next((spare for spare in _SPARE_LETTERS[letter] if spare not in taken), letter)
            taken.add(self._letters[letter])

    def spelled(self, text: str) -> str:
        return re.sub("max|min|[A-Za-z](?!ₖ)", lambda match: self._letters.get(match[0], match[0]), text)

    def __call__(self, text: str) -> Tex:
        return notation(self.spelled(text), hermitian=self._hermitian)

    def say(self, *parts: Inline) -> Paragraph:
        return prose(self, *parts)


def weighted_squares(weights: Sequence[sp.Expr], forms: Sequence[sp.Expr], *, modulus: bool = False) -> Math:
    """Σ weight·form², in this order and without the terms of weight zero."""
    return weighted_sum(weights, [Term.of(sp.Abs(form, evaluate=False) if modulus else form) ** 2 for form in forms])


def weighted_sum(weights: Sequence[sp.Expr], parts: Sequence[Math]) -> Math:
    total: Term | None = None
    for weight, part in zip(weights, parts, strict=True):
        if weight == 0:
            continue
        subtracted = all(term.could_extract_minus_sign() for term in sp.Add.make_args(weight))
        size = -weight if subtracted else weight
        term = Term.of(part) if size == 1 else Term.of(size) if part == 1 else Term.of(size) * part
        total = (-term if subtracted else term) if total is None else total - term if subtracted else total + term
    return 0 if total is None else total


def fresh_symbols(letters: str, count: int, taken: Iterable[sp.Basic]) -> list[sp.Symbol]:
    """x1, x2, … in the first of the letters that no symbol starts with."""
    initials = {str(symbol)[:1] for symbol in taken}
    letter = next((letter for letter in letters if letter not in initials), "xi")
    return [sp.Symbol(f"{letter}{k + 1}") for k in range(count)]


def as_text(value: object) -> Json:
    """A value for JSON: a string, or lists of them. A column is a flat list."""
    if isinstance(value, list | tuple):
        return [as_text(item) for item in value]
    return None if value is None else as_text(list(value)) if isinstance(value, sp.MatrixBase) else plain(value)


def rows_as_text(matrix: sp.MatrixBase | None) -> Json:
    return None if matrix is None else as_text(matrix.tolist())
