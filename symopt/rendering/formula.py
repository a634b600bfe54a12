"""A printed formula that remembers how tightly it binds and where it may be cut, and the notation that writes one."""

from __future__ import annotations

from abc import ABC, abstractmethod
from collections.abc import Callable, Iterable, Sequence
from dataclasses import dataclass
from enum import IntEnum
from typing import TypeAlias


class Binding(IntEnum):
    """How well a formula holds together without brackets. Anything with a leading minus is at most a sum."""

    RELATION = 0
    SUM = 1
    QUOTIENT = 2
    PRODUCT = 3
    POWER = 4
    ATOM = 5


@dataclass(frozen=True)
class Break:
    """A place where a line may end, with what the next line then starts with."""

    lead: str = ""


BREAK = Break()


@dataclass(frozen=True, eq=False, repr=False)
class Formula:
    """`source` is the whole formula. The other fields say what can be done when it is too large.

    It may be spread over lines as its `pieces`, or be built anew by `rebuild` with names for some of its `children`.
    A matrix has `rows`.
    """

    source: str
    binding: Binding = Binding.ATOM
    signed: bool = False
    pieces: Sequence[Piece] = ()
    children: Sequence[Formula] = ()
    rebuild: Callable[[Sequence[Formula]], str] | None = None
    rows: Sequence[Sequence[Formula]] = ()
    has_tall_matrix: bool = False


Piece: TypeAlias = Formula | Break | str


class Notation(ABC):
    """How one output language spells each construct."""

    ellipsis: str
    matrix_row_limit: float

    @abstractmethod
    def choose(self, latex: str, text: str) -> str:
        """The spelling that belongs to this notation."""

    @abstractmethod
    def measure(self, source: str) -> float:
        """The printed width."""

    @abstractmethod
    def join(self, sources: Iterable[str]) -> str:
        """The sources side by side."""

    @abstractmethod
    def squeeze(self, source: str, width: float) -> Sequence[Piece]:
        """The last resort for something too wide that has no parts."""

    @abstractmethod
    def name(self, name: str) -> Formula:
        """A name that a user chose."""

    @abstractmethod
    def highlight(self, digits: str, *, opens: bool = True, closes: bool = True) -> str:
        """Correct digits, or one stretch of a long run of them."""

    @abstractmethod
    def bracket(self, inner: Formula, pair: str = "()") -> Formula: ...

    @abstractmethod
    def times(self, left: Formula, right: Formula) -> Sequence[Piece]:
        """What stands between two factors."""

    @abstractmethod
    def fraction(self, numerator: Formula, denominator: Formula) -> Formula: ...

    @abstractmethod
    def superscript(self, exponent: Formula) -> Formula: ...

    @abstractmethod
    def matrix(self, rows: Sequence[Sequence[Formula]]) -> Formula: ...

    @abstractmethod
    def template(self, template: str, arguments: Sequence[Formula], binding: Binding) -> Formula:
        """The template with each `#k` replaced by an argument."""

    def row(self, pieces: Sequence[Piece], binding: Binding) -> Formula:
        sources = (p if isinstance(p, str) else p.source for p in pieces if not isinstance(p, Break))
        first = pieces[0] if pieces else ""
        signed = first.signed if isinstance(first, Formula) else first == "-"
        return Formula(
            self.join(sources),
            min(binding, Binding.SUM) if signed else binding,
            signed,
            pieces,
            has_tall_matrix=any(isinstance(p, Formula) and p.has_tall_matrix for p in pieces),
        )

    def at_least(self, binding: Binding, formula: Formula) -> Formula:
        """The formula, in brackets if it binds less tightly than required."""
        return formula if formula.binding >= binding else self.bracket(formula)

    def separated(self, items: Sequence[Formula], separator: str = ", ") -> Formula:
        pieces = [piece for item in items for piece in (separator, BREAK, item)]
        return self.row(pieces[2:], Binding.RELATION)

    def negative(self, operand: Formula) -> Formula:
        return self.row(["-", self.at_least(Binding.QUOTIENT, operand)], Binding.SUM)

    def sum(self, terms: Sequence[tuple[bool, Formula]]) -> Formula:
        """The sum of terms, each given with whether it is subtracted."""
        (subtracted, first), *others = terms
        pieces: list[Piece] = [self.negative(first) if subtracted else self.at_least(Binding.SUM, first)]
        for subtracted, term in others:
            needed = Binding.QUOTIENT if subtracted or term.signed else Binding.SUM
            pieces += [BREAK, " - " if subtracted else " + ", self.at_least(needed, term)]
        return self.row(pieces, Binding.SUM)

    def product(self, factors: Sequence[Formula]) -> Formula:
        if len(factors) <= 1:
            return factors[0] if factors else Formula("1")
        factors = [self.at_least(Binding.PRODUCT, factor) for factor in factors]
        pieces: list[Piece] = [factors[0]]
        for index, factor in enumerate(factors[1:]):
            pieces += [*self.times(factors[index], factor), factor]
        return self.row(pieces, Binding.PRODUCT)

    def power(self, base: Formula, exponent: Formula) -> Formula:
        return self.row([self.at_least(Binding.ATOM, base), self.superscript(exponent)], Binding.POWER)

    def call(self, function: Formula | str, arguments: Sequence[Formula]) -> Formula:
        return self.row([function, self.bracket(self.separated(arguments))], Binding.ATOM)
