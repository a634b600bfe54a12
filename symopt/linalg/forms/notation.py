"""The notation of the write-ups on matrices, and their values as JSON."""

from __future__ import annotations

from collections.abc import Iterable, Sequence
from functools import reduce
from typing import Any

import sympy as sp

from symopt.document import Math, Term, Tex
from symopt.rendering import plain

LARGEST_SHOWN = 8
"""Rows of the largest matrix whose factors are printed."""


def listed(items: Iterable[Math]) -> Tex:
    arguments = tuple(items)
    slots = [f"#{k + 1}" for k in range(len(arguments))]
    return Tex(r",\quad ".join(slots), ",  ".join(slots), arguments)


def indexed(latex: str, text: str, index: object) -> Tex:
    return Tex(f"{latex}_{{{index}}}", text + str(index).translate(str.maketrans("0123456789k", "₀₁₂₃₄₅₆₇₈₉ₖ")))


def notation(text: str, *, hermitian: bool = False) -> Tex:
    """Our own notation, written once in Unicode. With `hermitian`, each transpose is a conjugate transpose."""
    spelled = {"ᵀ": rf"^{{\mathsf{{{'TH'[hermitian]}}}}}", "⁻¹": "^{-1}", "²": "^{2}", "ₖ₋₁": "_{k-1}", "ₖ": "_{k}"}
    spelled |= {"₂": "_{2}", "*": "^{*}", "−": "-", "½": r"\tfrac{1}{2} ", "λ": r"\lambda ", "Λ": r"\Lambda "}
    spelled |= {"∇": r"\nabla ", "‖": r"\Vert ", "κ": r"\kappa ", "≥": r"\ge ", "≤": r"\le ", "≠": r"\ne "}
    spelled |= {"√D": r"\sqrt{D}\,", "√S": r"\sqrt{S}", r"√\Lambda ": r"\sqrt{\Lambda}\,", "∞": r"\infty "}
    spelled |= {"det": r"\det", "max": r"\max", "min": r"\min", "→": r"\to "}
    latex = reduce(lambda source, pair: source.replace(*pair), spelled.items(), text)
    return Tex(latex, text.replace("ᵀ", "ᴴ") if hermitian else text)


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


def as_text(value: Any) -> Any:
    """A value for JSON: a string, or lists of them. A column is a flat list."""
    if isinstance(value, list | tuple):
        return [as_text(item) for item in value]
    return None if value is None else as_text(list(value)) if getattr(value, "is_Matrix", False) else plain(value)


def rows_as_text(matrix: sp.MatrixBase | None) -> Any:
    return None if matrix is None else as_text(matrix.tolist())
