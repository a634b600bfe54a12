"""Text to formulas: expressions, equations, and the definitions that fix the variables."""

import functools
from collections import Counter
from collections.abc import Container
from itertools import pairwise
from typing import NamedTuple

import sympy as sp

from symopt.errors import SymoptError
from symopt.reading.cells import split_at_spaces
from symopt.reading.differentials import with_closed_integrals
from symopt.reading.domain import Part
from symopt.reading.parser import is_condition, parse
from symopt.reading.source import Source, listed
from symopt.reading.spelling import Directory, spelling_key
from symopt.reading.to_sympy import Builder
from symopt.reading.tokens import Token, text_at, tokenize
from symopt.reading.tree import Node
from symopt.reading.vocabulary import NORMAL_LETTERS, PREFIX_FUNCTIONS, function_named, similar_function
from symopt.reading.words import Words, unknown_function

NOT_AN_EQUATION = "This is an inequality or a condition, not an equation. Give an expression, or an equation with =."
_NAMES_OF_OBJECTIVES = frozenset({"cost", "loss", "func", "fun", "obj", "res", "err", "error", "area", "poly", "eqn"})


class Formula(NamedTuple):
    left: sp.Expr
    right: sp.Expr | None = None
    """None unless it is an equation."""


class Formulas(NamedTuple):
    formulas: list[Formula]
    arguments: list[str]
    """The names in f(x, y) = …, in order."""
    is_list: bool
    notes: list[str]
    parts: list[Part]
    """The operations as typed that may be undefined."""


def read_formulas(text: str, known: Directory, imaginary: bool = False, standing: Container[str] = ()) -> Formulas:
    """The formulas in a text. Standing names are those that stand alone in the other texts of the same system."""
    source = Source(text)
    tokens, arguments = _without_headers(source, with_closed_integrals(source, tokenize(source)))
    words = Words(source, tokens, known, arguments, standing)
    items = parse(source, words.classified(), words.is_declared)
    if not items:
        raise SymoptError("The text is empty. Give a formula such as x^2 - 2.")
    entries = _entries(source, items)
    builder = Builder(source, entries, known, arguments, imaginary)
    formulas = [_formula(source, builder, entry) for entry in entries]
    if arguments and all(formula.left.is_number and formula.right is None for formula in formulas):
        raise source.error(
            items[0].start, items[0].end, "This defines a constant. Write out the function, as in f(x) = x^2 - 2."
        )
    first = items[0]
    is_list = len(entries) > 1 or (first.kind == "group" and first.text == "[") or first.text == "Matrix"
    sides = (side for entry in entries for side in (entry.children if is_condition(entry) else [entry]))
    return Formulas(
        formulas, arguments, is_list, source.notes, [part for side in sides for part in builder.parts(side)]
    )


def standing_names(text: str) -> list[str]:
    """Spelling keys of the names in a text that have no bracket after them."""
    tokens = tokenize(Source(text))
    return [
        spelling_key(token.text)
        for at, token in enumerate(tokens)
        if token.kind in ("word", "name") and token.text not in PREFIX_FUNCTIONS and text_at(tokens, at + 1) != "("
    ]


def _entries(source: Source, items: list[Node]) -> list[Node]:
    """The items, with lists written out."""
    entries, pending = [], items[::-1]
    while pending:
        node = pending.pop()
        if node.kind == "group" and node.text == "[":
            _refuse_spaced_entries(source, node)
        is_system = node.text == "And" and all(part.text == "=" for part in node.children)
        if node.children and (node.kind == "group" or (node.kind == "call" and (node.text == "Matrix" or is_system))):
            pending += reversed(node.children)
        else:
            entries.append(node)
    return entries


def _refuse_spaced_entries(source: Source, group: Node) -> None:
    """In MATLAB [x+y x-y] has two entries."""
    if any("," in source.text[left.end : right.start] for left, right in pairwise(group.children)):
        return
    for entry in group.children:
        parts = [] if is_condition(entry) else split_at_spaces(source.text[entry.start : entry.end])
        if len(parts) > 1:
            raise source.ambiguity(entry.start, entry.end, "one formula", f"the list [{listed(parts)}]")


def _formula(source: Source, builder: Builder, node: Node) -> Formula:
    if not is_condition(node):
        return Formula(builder.expression(node))
    if node.text in ("=", "Eq") and len(node.children) == 2:
        return Formula(*map(builder.expression, node.children))
    if set(node.text.split()) == {"="}:
        raise source.error(node.start, node.end, "This has more than one =. Give one equation at a time.")
    raise source.error(node.start, node.end, NOT_AN_EQUATION)


def _without_headers(source: Source, tokens: list[Token]) -> tuple[list[Token], list[str]]:
    """The tokens without each `f(x, y) =`, `lambda x:`, `@(x)` or `x ->` that starts a formula; and those names."""
    kept: list[Token] = []
    arguments: dict[str, str] = {}
    uses = Counter(token.text for token in tokens)
    at = depth = 0
    while at < len(tokens):
        if depth == 0 and (not kept or kept[-1].kind == "separator"):
            names, at = _header(source, tokens, at, uses)
            if len({spelling_key(name.text) for name in names}) < len(names):
                raise source.error(names[0].start, names[-1].end, "A variable is named twice here.")
            for name in names:
                arguments.setdefault(spelling_key(name.text), name.text)
            if at == len(tokens):
                raise source.error(tokens[-1].end, tokens[-1].end, "The formula is missing after this definition.")
        depth += (tokens[at].kind == "open") - (tokens[at].kind == "close")
        kept.append(tokens[at])
        at += 1
    return kept, list(arguments.values())


def _header(source: Source, tokens: list[Token], start: int, uses: dict[str, int]) -> tuple[list[Token], int]:
    """The arguments in the header at start and the position after it; with no header, none and start."""
    text = functools.partial(text_at, tokens)

    def names_from(at: int) -> tuple[list[Token], int]:
        names = []
        while at < len(tokens) and tokens[at].kind in ("word", "name") and text(at) not in PREFIX_FUNCTIONS:
            names.append(tokens[at])
            if text(at + 1) != "," or not bracketed_or_lambda:
                return names, at + 1
            at += 2
        return [], at

    at = start + 2 if text(start + 1) in ("=", ":") and tokens[start].kind in ("word", "name") else start
    bracketed_or_lambda = text(at) in ("lambda", "@", "(") or text(at + 1) in ("(", "[")
    for opening, closing in ((["lambda"], [":"]), (["@", "("], [")"]), (["("], [")", "->"]), ([], ["->"])):
        if [text(at + offset) for offset in range(len(opening))] == opening:
            names, end = names_from(at + len(opening))
            if names and [text(end + offset) for offset in range(len(closing))] == closing:
                return names, end + len(closing)
    function = tokens[start]
    if at != start or function.kind not in ("word", "name") or text(start + 1) not in ("(", "["):
        return [], start
    names, end = names_from(start + 2)
    if not names or text(end) not in (")", "]") or text(end + 1) != "=" or uses[function.text] > 1:
        return [], start
    is_builtin = function.kind == "word" and function_named(function.text) and function.text not in ("beta", "frac")
    if is_builtin or function.text in ("pi", "π", "e") or function.text.endswith(tuple(PREFIX_FUNCTIONS)):
        return [], start
    if function.text in ("J0", "J1", "J_0", "J_1") or (function.text in NORMAL_LETTERS and uses[names[0].text] == 1):
        return [], start
    if function.text not in _NAMES_OF_OBJECTIVES and similar_function(function.text):
        raise source.error(function.start, function.end, f"{unknown_function(function.text)} To define one, call it f.")
    return names, end + 2
