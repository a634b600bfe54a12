"""The parser's place among the tokens of one pair of brackets, and what it knows of the text as a whole."""

from collections.abc import Callable, Sequence
from typing import NamedTuple

from symopt.errors import SymoptError
from symopt.reading.source import Source
from symopt.reading.tokens import Token
from symopt.reading.tree import Node, NodeKind

ROOTS = {"√": "2", "∛": "3", "∜": "4"}
_OPENING_OPERATORS = frozenset({*ROOTS, "frac", "binom", "Sum", "Product", "Integral", "∫"})


def number_at(digits: str, place: Node | Token) -> Node:
    return Node("number", digits, (), place.start, place.end)


class Context(NamedTuple):
    source: Source
    is_declared: Callable[[str], bool]
    """Whether the caller or a definition gave this name."""
    alone: set[str]
    """Names that occur somewhere with no bracket after them."""
    unknown_functions: Sequence[str]


class Cursor:
    def __init__(self, context: Context, tokens: list[Token], groups: dict[int, Node], bracket: str) -> None:
        self.context = context
        self.source = context.source
        self.tokens = tokens
        self.groups = groups
        self.bracket = bracket
        self.at = 0
        self.open_bars = 0

    @property
    def next(self) -> Token:
        return self.tokens[self.at]

    def ahead(self, distance: int) -> Token:
        return self.tokens[min(self.at + distance, len(self.tokens) - 1)]

    def take(self) -> Token:
        self.at += 1
        return self.tokens[self.at - 1]

    def take_group(self) -> Node:
        self.at += 1
        return self.groups[self.at - 1]

    def operand_group(self) -> Node:
        group = self.take_group()
        if not group.children:
            raise self.error(group, "These brackets are empty.")
        return group

    def single(self) -> Node:
        """One number, letter or group: all that a subscript, a limit or a function's own exponent takes."""
        if sign := self.accept("-"):
            return self.node("negative", "", [self.single()], sign.start)
        token = self.next
        if token.kind == "group":
            return self.operand_group()
        if token.kind == "number" or token.kind == "name" or token.kind == "constant":
            self.take()
            return Node(token.kind, token.text, (), token.start, token.end)
        raise self.unexpected()

    def sees(self, *operators: str) -> bool:
        token = self.tokens[self.at]
        return token.text in operators and token.kind == "operator"

    def accept(self, *operators: str) -> Token | None:
        return self.take() if self.sees(*operators) else None

    def sees_group(self, *brackets: str) -> bool:
        return self.next.kind == "group" and self.next.text in brackets

    def sees_operand(self) -> bool:
        token = self.next
        if token.kind == "operator":
            return token.text in _OPENING_OPERATORS or (token.text == "|" and not self.open_bars)
        return token.kind not in ("separator", "end")

    def node(self, kind: NodeKind, text: str, children: Sequence[Node], start: int) -> Node:
        """A node that runs from start to the last token taken."""
        return Node(kind, text, children, start, self.tokens[self.at - 1].end)

    def quote(self, first: Node | Token, last: Node | Token | None = None) -> str:
        return self.source.quote(first.start, (last or first).end)

    def error(self, place: Node | Token, message: str) -> SymoptError:
        return self.source.error(place.start, place.end, message)

    def unexpected(self) -> SymoptError:
        token = self.next
        if token.kind in ("end", "separator") and self.at:
            return self.error(token, f"Syntax error: something is missing after “{self.quote(self.ahead(-1))}”.")
        if token.text.startswith("'"):
            return self.error(token, "Syntax error: a prime or a quote. Give the function itself, not its derivative.")
        return self.error(token, f"Syntax error: unexpected “{self.quote(token)}”.")
