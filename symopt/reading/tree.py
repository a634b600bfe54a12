"""The syntax tree of a formula, and the folding of brackets that keeps the parser from recursing on them."""

from collections.abc import Callable, Iterator, Sequence
from typing import Literal, NamedTuple

from symopt.reading.source import Source
from symopt.reading.tokens import CLOSERS, Token

NodeKind = (
    Literal["number", "name", "constant"]
    | Literal["sum", "product", "negative", "reciprocal", "power", "call", "index", "group", "relation"]
)


class Node(NamedTuple):
    kind: NodeKind
    text: str
    """The digits, the name, the opening bracket, or the signs of a relation with spaces between them."""
    children: Sequence["Node"]
    start: int
    end: int


def descendants(roots: Sequence[Node]) -> Iterator[Node]:
    """Every node, each before its children and the last child first; reversed, this is the order of evaluation."""
    pending = list(roots)
    while pending:
        node = pending.pop()
        yield node
        pending += node.children


def ungrouped(node: Node) -> Node:
    """The node without the brackets that only surround it."""
    while node.kind == "group" and len(node.children) == 1:
        node = node.children[0]
    return node


ItemParser = Callable[[list[Token], dict[int, Node], str], list[Node]]
"""From the tokens between two brackets, the groups among them by position, and the opening bracket, to the items."""

_ENCLOSING_FUNCTIONS = {"⌊": "floor", "⌈": "ceiling", "⟨": "Abs"}


def fold_brackets(source: Source, tokens: list[Token], parse_items: ItemParser) -> list[Node]:
    """Parse from the innermost brackets outwards, each pair becoming one token of the level around it."""
    _check_brackets(source, tokens)
    outer: list[tuple[Token, list[Token], dict[int, Node]]] = []
    level: list[Token] = []
    groups: dict[int, Node] = {}
    for token in tokens:
        if token.kind == "open":
            outer.append((token, level, groups))
            level, groups = [], {}
        elif token.kind == "close":
            bracket = outer[-1][0].text
            items = parse_items([*level, token._replace(kind="end")], groups, bracket)
            opening, level, groups = outer.pop()
            if bracket in _ENCLOSING_FUNCTIONS or bracket == "cases":
                group = Node("call", _ENCLOSING_FUNCTIONS.get(bracket, "Piecewise"), items, opening.start, token.end)
            else:
                group = Node("group", bracket, items, opening.start, token.end)
            groups[len(level)] = group
            level.append(Token("group", bracket, opening.start, token.end, opening.spaced))
        else:
            level.append(token)
    end = tokens[-1].end if tokens else 0
    return parse_items([*level, Token("end", "", end, end)], groups, "")


def _check_brackets(source: Source, tokens: list[Token]) -> None:
    opened: list[Token] = []
    for token in tokens:
        if token.kind == "open":
            opened.append(token)
        elif token.kind == "close":
            if not opened:
                raise source.error(token.start, token.end, "This bracket closes nothing: its opening one is missing.")
            opening = opened.pop()
            if CLOSERS[opening.text] != token.text:
                message = f"This bracket does not match the “{source.quote(opening.start, opening.end)}” before it."
                raise source.error(token.start, token.end, message)
    if opened:
        raise source.error(opened[-1].start, opened[-1].end, "This bracket is never closed.")
