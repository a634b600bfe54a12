"""The text of an iterative method: named steps, then the next iterate."""

import re
from collections.abc import Mapping
from dataclasses import dataclass
from itertools import pairwise

import sympy as sp

from symopt.errors import SymoptError
from symopt.reading.parser import is_condition, parse
from symopt.reading.source import Source, check_length
from symopt.reading.spelling import Directory, natural_order
from symopt.reading.sums import unrolled
from symopt.reading.to_sympy import Builder, FunctionAt
from symopt.reading.tokens import Token, tokenize
from symopt.reading.tree import Node, descendants
from symopt.reading.words import Words, is_letter, weight_function
from symopt.storage import stored

_ITERATE = sp.Symbol("x")
_DERIVATIVES = ("f", "df", "d2f", "d3f", "d4f")
"""The name of each derivative at the position of its order."""
_OTHER_SPELLINGS = {"fp": "df", "fprime": "df", "ddf": "d2f", "fpp": "d2f", "fprime2": "d2f", "fppp": "d3f"}
_RAISED_PRIMES = re.compile(r"\^\{((?:\\prime ?)+)\}|\^(?=\\prime)")
# On tokens with a space after each: x_{k+1}, x[k+1] and x^{(k+1)}.
_COUNTER = re.compile(r"(?:_ \{|\[|[\^⁰] \{ \() [knt] (?:([-+]) ([0-9]+) )?(?:\) )?[\]}] ")
_NEXT = "x_next"
_EXAMPLE = "y = x - f(x)/f'(x); y - f(y)/f'(x)"


@stored
@dataclass(frozen=True)
class MethodText:
    """A method in the iterate Symbol("x") and FunctionAt(k, point). Later formulas use the earlier steps' symbols."""

    steps: tuple[tuple[sp.Symbol, sp.Expr], ...]
    result: sp.Expr
    parameters: tuple[sp.Symbol, ...]
    weights: tuple[sp.Symbol, ...] = ()
    """The capital parameters that stand before a bracket. That is a product only if they are given a number."""

    def check_weights(self, values: Mapping[str, object]) -> None:
        for weight in self.weights:
            if getattr(values.get(weight.name, weight), "free_symbols", None):
                raise SymoptError(weight_function(weight.name))


def read_method(text: str) -> MethodText:
    """A method from text such as `y = x - f(x)/f'(x); y - f(y)/f'(x)`."""
    if not isinstance(text, str):
        raise SymoptError(f'Pass the method as text, such as "{_EXAMPLE}".')
    check_length(text)
    source = Source(_RAISED_PRIMES.sub(lambda match: match[1] or "", text))
    tokens = _without_step_counters(source, tokenize(source))
    named = [name.text for name, sign in pairwise(tokens) if sign.text == "="]
    known = Directory([_ITERATE])
    words = Words(source, tokens, known, named, functions=_DERIVATIVES)
    classified = words.classified()
    items = parse(source, classified, words.is_declared, _DERIVATIVES)
    if not items:
        raise SymoptError(f'The method is empty. Give its steps, such as "{_EXAMPLE}".')
    builder = Builder(source, items, known, named)
    targets, formulas = zip(*(_sides(source, item, item is items[-1]) for item in items), strict=True)
    symbols = [builder.expression(target) if target else None for target in targets]
    values = [unrolled(builder.expression(formula)) for formula in formulas]
    for at, (formula, symbol) in enumerate(zip(formulas, symbols, strict=True)):
        if at < len(items) - 1 and (symbol == _ITERATE or symbol in symbols[:at]):
            raise source.error(
                items[at].start, formula.start, f"{symbol} already has a value. Give this step a new name."
            )
        for name in descendants([formula]):
            if name.kind == "index":
                raise source.error(name.start, name.end, "A method can use the current iterate and its own steps only.")
            if name.kind == "name" and name.text != "x" and builder.expression(name) in symbols[at:]:
                raise source.error(name.start, name.end, f"{name.text} is used before the step that defines it.")
    if not any(value.has(FunctionAt) for value in values):
        raise SymoptError(f'The method never uses f. Write it in x and f, as in "{_EXAMPLE}".')
    free = set().union(*(value.free_symbols for value in values))
    if _ITERATE not in free:
        raise SymoptError(f'The method never uses the iterate, which is called x, as in "{_EXAMPLE}".')
    steps = tuple(zip(symbols[:-1], values[:-1], strict=True))
    parameters = tuple(natural_order(free - {_ITERATE, *symbols}))
    applied = {name.text for name, bracket in pairwise(classified) if name.kind == "name" and bracket.text == "("}
    weights = tuple(p for p in parameters if p.name in applied and p.name[0].isupper() and is_letter(p.name))
    return MethodText(steps, values[-1], parameters, weights)


def _sides(source: Source, item: Node, is_last: bool) -> tuple[Node | None, Node]:
    if item.kind == "relation" and item.text == "=" and item.children[0].kind == "name":
        return item.children[0], item.children[1]
    if is_condition(item) or not is_last:
        raise source.error(item.start, item.end, f'Write each step but the last as name = formula: "{_EXAMPLE}".')
    return None, item


def _without_step_counters(source: Source, tokens: list[Token]) -> list[Token]:
    """x_k as x, y_n as y, and x_{k+1} as a name of its own; `<-` as `=`."""
    result: list[Token] = []
    at = 0
    while at < len(tokens):
        token, at = tokens[at], at + 1
        if token.kind in ("word", "name"):
            following = "".join(part.text + " " for part in tokens[at : at + 8])
            counter = _COUNTER.match(following)
            name = re.sub(r"_[knt](?![a-z])|_[knt](?=f$)", "", _OTHER_SPELLINGS.get(token.text, token.text))
            if counter:
                at += counter.group().count(" ")
                token = token._replace(end=tokens[at - 1].end)
                shift = "".join(filter(None, counter.groups()))
                if shift and (name, shift) != ("x", "+1"):
                    message = "A method can use the current iterate only, not earlier or later ones."
                    raise source.error(token.start, token.end, message)
                name = _NEXT if shift else name
            token = token._replace(text=name)
        elif source.text.startswith("<-", token.start) and (len(result) < 2 or result[-2].kind == "separator"):
            token, at = token._replace(text="="), at + 1
        result.append(token)
    return result
