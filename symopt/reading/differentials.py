"""Finds where each integral in a text ends. That is at its differential, which the grammar would take for a name."""

from symopt.reading.patterns import deferred
from symopt.reading.source import Source
from symopt.reading.spelling import GREEK_NAMES
from symopt.reading.tokens import RELATIONS, Token, end_of_group
from symopt.reading.vocabulary import INFINITY, function_named
from symopt.reading.words import is_letter

_DIFFERENTIAL = deferred(rf"(?P<before>\w*?)d(?P<name>(?:{'|'.join(sorted(GREEK_NAMES))}|[^\W\d_])(?:_?[0-9]+)?)")
_HOW = "as in ∫_0^b exp(-t^2) dt or integral(exp(-t^2), t, 0, b)"


def with_closed_integrals(source: Source, tokens: list[Token]) -> list[Token]:
    """The tokens with each `∫ limits integrand dt` as `Integral limits (integrand) t`, and infinite limits allowed."""
    if not any(token.text == "∫" or function_named(token.text) == "Integral" for token in tokens):
        return tokens
    tokens = list(tokens)
    for at, token in enumerate(tokens):
        before, after = tokens[max(at - 2, 0) : at], tokens[at + 1 : at + 2]
        is_limit = any(t.text in (",", "^", "_") for t in before) or any(t.text in (",", "}") for t in after)
        if token.text.rpartition(".")[2] in INFINITY and is_limit:
            tokens[at] = token._replace(kind="constant", text="oo")
    for at in reversed([at for at, token in enumerate(tokens) if token.text == "∫"]):
        start = _after_limits(source, tokens, at)
        tokens[start:] = _closed(source, tokens[at], tokens[start:])
        tokens[at] = tokens[at]._replace(text="Integral")
    return tokens


def _depths(tokens: list[Token]) -> list[int]:
    """Of the tokens up to the end of the side or the bracket in which the first stands."""
    depths, depth = [], 0
    for token in tokens:
        depth -= token.kind == "close"
        if depth < 0 or (depth == 0 and (token.kind == "separator" or token.text in RELATIONS)):
            break
        depths.append(depth)
        depth += token.kind == "open"
    return depths


def _after_limits(source: Source, tokens: list[Token], sign: int) -> int:
    at = sign + 1
    seen: set[bool] = set()
    while at + 1 < len(tokens) and tokens[at].text in ("_", "^", "⁰") and len(seen) < 2:
        seen.add(tokens[at].text == "_")
        at += 1 + (tokens[at + 1].text == "-" and at + 2 < len(tokens))
        limit = tokens[at]
        if limit.kind == "open":
            at = end_of_group(tokens, at)
        elif limit.kind == "word" and limit.text.isalpha() and not is_letter(limit.text) and source.is_latex:
            # In \int_0^be^t, the limit is one letter.
            cut = limit.start + 1
            rest = limit._replace(text=limit.text[1:], start=cut)
            tokens[at : at + 1] = [limit._replace(text=limit.text[0], end=cut), rest]
        at += 1
    if len(seen) < 2:
        raise source.error(tokens[sign].start, tokens[sign].end, f"An integral needs both limits, {_HOW}.")
    return at


def _closed(source: Source, sign: Token, tokens: list[Token]) -> list[Token]:
    depths, found = _depths(tokens), []
    for at, token in enumerate(tokens[: len(depths)]):
        following = tokens[at + 1] if at + 1 < len(depths) else sign
        if token.kind == "word" and (match := _DIFFERENTIAL.fullmatch(token.text)) and not function_named(token.text):
            name = token._replace(kind="name", text=match["name"], start=token.end - len(match["name"]))
            rest = [token._replace(text=match["before"], end=name.start - 1)] * bool(match["before"])
            found.append((2 * bool(rest), depths[at], at, at + 1, rest, name))
        elif token.text == "d" and following.kind in ("word", "name") and is_letter(following.text):
            found.append((1, depths[at], at, at + 2, [], following._replace(kind="name")))
    if not found:
        raise source.error(sign.start, sign.end, f"This integral has no differential to end it, {_HOW}.")
    _, depth, at, stop, rest, name = min(found, key=lambda candidate: candidate[:3])
    body = [*tokens[:at], *rest]
    if body and body[-1].text == "*":
        body.pop()
    if not body or body[-1].kind == "open":
        body.append(name._replace(kind="number", text="1"))
    is_first = not at and not rest and stop < len(depths) and tokens[stop].text not in ("+", "-")
    if depth or is_first or (tokens[stop : stop + 1] and tokens[stop].text == "/" and body[-1].text == "1"):
        # As in dt/(1 + t), or \frac{t\,dt}{1 + t}: the integrand goes on to the end of the term.
        ends = (
            k
            for k in range(stop, len(depths))
            if not depths[k] and tokens[k].text in ("+", "-") and tokens[k - 1].text != "^"
        )
        end = next(ends, len(depths))
        body, stop = body + tokens[stop:end], end
    opening, closing = Token("open", "(", body[0].start, body[0].start, True), Token("close", ")", name.end, name.end)
    return [opening, *body, closing, name._replace(spaced=True), *tokens[stop:]]
