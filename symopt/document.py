"""The format-free description of a write-up, which results build and `symopt.rendering` prints.

A plain `str` is always prose: every renderer escapes it. Only `Tex` holds markup, and never a user's text.
"""

from __future__ import annotations

import dataclasses
import os
from abc import ABC, abstractmethod
from collections.abc import Sequence
from dataclasses import dataclass
from typing import Any, Literal, TypeAlias, TypeVar

import sympy as sp

from symopt.storage import stored

_Row = TypeVar("_Row")


@stored
@dataclass(frozen=True)
class Tex:
    """Notation of our own, as LaTeX and as terminal text. Each `#1`, `#2`, … stands for one of `arguments`."""

    latex: str
    text: str
    arguments: tuple[Math, ...] = ()


@stored
@dataclass(frozen=True)
class Term:
    """Arithmetic that prints as it was written, neither evaluated nor reordered, with brackets where needed.

    Python's operators build it, so a method's formula run on terms yields its own rule.
    """

    operator: Literal["leaf", "neg", "+", "-", "*", "/", "^"]
    operands: tuple[Math, ...]

    @staticmethod
    def of(value: Math) -> Term:
        return value if isinstance(value, Term) else Term("leaf", (value,))

    def __neg__(self) -> Term:
        return Term("neg", (self,))

    def __add__(self, other: Math) -> Term:
        return Term("+", (self, other))

    def __radd__(self, other: Math) -> Term:
        return Term("+", (other, self))

    def __sub__(self, other: Math) -> Term:
        return Term("-", (self, other))

    def __rsub__(self, other: Math) -> Term:
        return Term("-", (other, self))

    def __mul__(self, other: Math) -> Term:
        return Term("*", (self, other))

    def __rmul__(self, other: Math) -> Term:
        return Term("*", (other, self))

    def __truediv__(self, other: Math) -> Term:
        return Term("/", (self, other))

    def __rtruediv__(self, other: Math) -> Term:
        return Term("/", (other, self))

    def __pow__(self, other: Math) -> Term:
        return Term("^", (self, other))

    __matmul__ = __mul__


@stored
@dataclass(frozen=True)
class Numeral:
    """A decimal number, ±d.ddd…×10^exponent, of which the first `correct` digits are to stand out."""

    negative: bool
    digits: str
    exponent: int
    correct: int = 0


@dataclass(frozen=True)
class Figures:
    """One line of a number that is wrapped over several. The first `correct` of its `digits` are to stand out.

    `lead` is the sign and what stands before the digits, and is left blank in a line that `continues` another.
    """

    lead: str
    digits: str
    correct: int
    continues: bool
    is_lead_correct: bool
    is_cut: bool = False
    exponent: int | None = None


class Entry(sp.AtomicExpr):  # type: ignore[misc]
    """A numeral within a SymPy matrix, where a `Float` would lose the zeros that end it."""

    numeral: Numeral

    def __new__(cls, numeral: Numeral) -> Entry:
        entry: Entry = super().__new__(cls)
        entry.numeral = numeral
        return entry

    def _hashable_content(self) -> tuple[object, ...]:
        return dataclasses.astuple(self.numeral)


Math: TypeAlias = "sp.Basic | sp.MatrixBase | int | Tex | Term | Numeral | Figures"
Inline: TypeAlias = "str | Math"


def counted(count: int, noun: str) -> str:
    return f"{count:,} {noun}{'s' * (count != 1)}"


def abridged(rows: Sequence[_Row], most: int | None) -> list[_Row | None]:
    """Past `most` rows the middle is left out. A `Table` shows `None` as a gap."""
    return list(rows) if most is None or len(rows) <= most else [*rows[: most // 2], None, *rows[most // 2 - most :]]


def related(left: Math, right: Math, *, is_exact: bool = True) -> Tex:
    """`left = right`, or with ≈, for use within a sentence."""
    return Tex("#1 = #2", "#1 = #2", (left, right)) if is_exact else Tex(r"#1 \approx #2", "#1 ≈ #2", (left, right))


@dataclass(frozen=True)
class Heading:
    text: str


class Paragraph:
    """Prose with mathematics in it. The parts are joined with nothing between them."""

    def __init__(self, *parts: Inline) -> None:
        self.parts = parts


Relation: TypeAlias = Literal["=", "≈", "<", "≤", ">", "≥", "≠", "←", "∈"]


class Equation:
    """A displayed chain `a = b = c`, with one relation or one for each link; one side alone is a displayed formula."""

    def __init__(self, *sides: Math, relation: Relation | Sequence[Relation] = "=") -> None:
        self.sides = sides
        self.relations: Sequence[str] = [relation] * (len(sides) - 1) if isinstance(relation, str) else relation


@dataclass(frozen=True)
class Table:
    """Rows under a header. A row that is `None` stands for rows left out."""

    header: Sequence[Inline]
    rows: Sequence[Sequence[Inline] | None]
    is_whole: bool = False
    """Whether LaTeX shrinks it to the line, as a journal's column needs, rather than splitting it."""


Block: TypeAlias = Heading | Paragraph | Equation | Table


@dataclass(frozen=True)
class Document:
    title: str
    blocks: Sequence[Block]


class Presentable(ABC):
    """A result that prints well, in every format and in Jupyter."""

    def __init_subclass__(cls) -> None:
        stored(cls)

    @abstractmethod
    def document(self) -> Document:
        """The write-up that every format prints."""

    @abstractmethod
    def to_dict(self) -> dict[str, Any]:
        """The result as JSON-ready data, with numbers as decimal strings."""

    def unabridged(self) -> Document:
        """The write-up with no table row left out, which CSV prints."""
        return self.document()

    def latex(self, standalone: bool = False) -> str:
        """A LaTeX fragment, or with `standalone` a whole document."""
        from symopt import rendering

        return rendering.latex(self.document(), standalone=standalone)

    def markdown(self) -> str:
        """Markdown with `$…$` mathematics."""
        from symopt import rendering

        return rendering.markdown(self.document())

    def save(self, path: str | os.PathLike[str]) -> None:
        """Write the result to a file, in the format that its ending names."""
        from symopt import rendering

        rendering.save(self, path)

    def __str__(self) -> str:
        from symopt import rendering

        return rendering.text(self.document())

    def __repr__(self) -> str:
        return str(self)

    def _repr_html_(self) -> str:
        from symopt import rendering

        return rendering.html(self.document())

    def _repr_markdown_(self) -> str:
        return self.markdown()
