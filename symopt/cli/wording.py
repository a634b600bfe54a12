"""The library's advice names its keywords. On the command line these are flags."""

from __future__ import annotations

import re
from typing import Any

from symopt.document import Block, Document, Paragraph, Presentable

_AS_FLAGS = (
    (r"pass params=\{[^{}]*\}, or --param", "pass --param"),
    (r"\bx0=\(a, b\)", "--x0 a,b"),
    (r"\bexact=True\b", "--exact"),
    (r'\bvariables="x"', "--vars x"),
    (r"\b(digits|steps|x0|tol|step|shift|count|root|problem|task|method)=(?=[ ,.]|$)", r"--\1"),
    (r"\bmax_(steps|boxes)(?:=(?=[ ,.]|$)|(?= must| to ))", r"--max-\1"),
    (r"\b([Uu]se (?:solve or )?least)_squares\b", r"\1-squares"),
    (r"\bin params\b", "with --param"),
    (r"\bor name the variables\b(?=\.)", "or name the variables with --vars"),
)


def with_flags(message: str) -> str:
    """The message in the command line's terms. Lines after the first quote the user's text, and stay as they are."""
    first, *quoted = message.split("\n")
    for keyword, flag in _AS_FLAGS:
        first = re.sub(keyword, flag, first)
    return "\n".join([first, *quoted])


class Reworded(Presentable):
    """A result whose prose gives advice in flags. Its data is untouched."""

    def __init__(self, result: Presentable) -> None:
        self._result = result

    def document(self) -> Document:
        document = self._result.document()
        return Document(document.title, [_reworded(block) for block in document.blocks])

    def unabridged(self) -> Document:
        return self._result.unabridged()

    def to_dict(self) -> dict[str, Any]:
        return self._result.to_dict()


def _reworded(block: Block) -> Block:
    if not isinstance(block, Paragraph):
        return block
    return Paragraph(*(with_flags(part) if isinstance(part, str) else part for part in block.parts))
