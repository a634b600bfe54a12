"""The names that a write-up uses, which its constants and abbreviations must not be mistaken for."""

from __future__ import annotations

import re
from collections.abc import Iterable, Iterator

import sympy as sp

from symopt.document import Document, Equation, Inline, Paragraph, Table, Term, Tex


def names_of(document: Document) -> set[str]:
    return names_in(_parts(document))


def _parts(document: Document) -> Iterator[Inline]:
    for block in document.blocks:
        if isinstance(block, Paragraph):
            yield from block.parts
        elif isinstance(block, Equation):
            yield from block.sides
        elif isinstance(block, Table):
            yield from (cell for row in (block.header, *block.rows) for cell in row or ())


def names_in(parts: Iterable[Inline]) -> set[str]:
    """The symbols' names, and with a trailing underscore each letter that starts one or appears in our notation."""
    names: set[str] = set()
    pending = list(parts)
    seen: dict[int, Inline] = {}
    while pending:
        part = pending.pop()
        if id(part) in seen:
            continue
        seen[id(part)] = part
        if isinstance(part, Term):
            pending += part.operands
        elif isinstance(part, Tex):
            names.update(f"{letter}_" for letter in re.findall("[A-Za-z]", re.sub(r"\\[a-zA-Z]+", "", part.latex)))
            pending += part.arguments
        elif isinstance(part, sp.Symbol | sp.MatrixSymbol):
            names.update((part.name, f"{part.name[:1]}_"))
        elif isinstance(part, sp.MatrixBase):
            pending += part.values()
        elif isinstance(part, sp.Basic):
            pending += part.args
    return names
