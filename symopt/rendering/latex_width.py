"""The width that TeX will give a formula, in ems of Computer Modern, erring on the wide side."""

from __future__ import annotations

import math
import re
from collections import deque

_TOKEN = re.compile(r"\\(?:begin|end)\{[a-zA-Z*]+\}|\\\\(?:\[[^\]]*\])?|\\[a-zA-Z]+|\\.|[0-9]+|\S")
_DEEPEST_GROUP = 24
_FRACTION_DEPTH = 4  # fractions within fractions soon grow too tall, and too small to read
# A fraction in display style holds text style, then come scripts and scripts of scripts.
_SCALES = (1.0, 1.0, 0.84, 0.74)
_DISPLAY, _TEXT, _SCRIPT, _SMALLEST = range(4)


def _table(*groups: tuple[float, str]) -> dict[str, float]:
    return {token: width for width, tokens in groups for token in tokens.split()}


_WIDTHS = _table(
    (0.0, r"\displaystyle \textstyle \limits \allowbreak \! \nonumber"),
    (0.17, r"\,"),
    (0.29, r". | [ ] ' \; \: \vert \lvert \rvert \prime"),
    (0.40, r"( ) i l t ! \langle \rangle \_"),
    (0.47, r", ; c e j s"),
    (0.53, r"a b d g o p q r v y z I / * \{ \} \| \Vert \lVert \rVert \backslash"),
    (0.60, r"f h k n u x"),
    (0.90, r"m w"),
    (1.10, r"M W \quad \infty"),
    (1.35, r"\ldots \cdots \dots"),
    (1.65, r"\sum \prod \int"),
    (2.00, r"\qquad"),
    (0.40, r"\left \right \middle \big \bigl \bigr \Big \Bigl \Bigr \bigg \biggl \biggr"),
)
_SPACED = _table(
    (1.23, r"+ - \times \pm \mp \wedge \vee \cup \cap"),
    (0.73, r"\cdot"),
    (1.35, r"= < > : \le \ge \leq \geq \ne \neq \approx \in \sim \succ \prec \succeq \preceq \equiv"),
    (1.60, r"\to \leftarrow \rightarrow \mapsto \Rightarrow \Leftrightarrow"),
    (3.00, r"\iff \implies \Longrightarrow \Longleftrightarrow \longrightarrow"),
)
_FONTS = _table(
    (1.0, r"\mathit \mathrm \mathsf \mathbb \mathcal \hat \bar \tilde \dot \ddot \vec \overline \underline"),
    (1.1, r"\text \textrm \operatorname \mathtt \texttt"),
    (1.17, r"\mathbf \boldsymbol \textbf"),
)
_OPERATOR = re.compile(r"\\((arc)?(sin|cos|tan|cot|sec|csc)h?|log|ln|exp|det|min|max|lim|arg|sup|inf|dim|ker|gcd)")


def math_width(source: str, *, display: bool = True) -> float:
    """Infinite for a formula nested too deeply to be read."""
    try:
        return _sequence(deque(_TOKEN.findall(source)), _DISPLAY if display else _TEXT, 0)
    except OverflowError:
        return math.inf


def prose_width(source: str) -> float:
    """The width of text-mode LaTeX, which may hold formulas between dollars."""
    parts = re.split(r"(?<!\\)\$", source.replace(r"\allowbreak", ""))
    letters = re.sub(r"\\[a-zA-Z]+", "W", "".join(parts[::2]))
    text = sum(
        0 if c in "{}" else 0.4 if c in " .,:;'!()fijlrst" else 1.03 if c in "MW" else 0.84 if c in "mw%&#+=@" else 0.56
        for c in letters
    )
    capitals = sum(c.isupper() and c not in "MW" for c in letters)
    return text + 0.23 * capitals + sum(math_width(part, display=False) for part in parts[1::2])


def _sequence(tokens: deque[str], style: int, depth: int) -> float:
    """The width up to the end of the group or of the matrix entry."""
    width = 0.0
    while tokens and not (depth and (tokens[0] in ("}", "&") or tokens[0].startswith((r"\\", r"\end")))):
        width += _item(tokens, style, depth)
    return width


def _item(tokens: deque[str], style: int, depth: int) -> float:
    if depth > _DEEPEST_GROUP:
        raise OverflowError
    token, scale = tokens.popleft() if tokens else "", _SCALES[style]
    if token == "{":
        width = _sequence(tokens, style, depth + 1)
        if tokens:
            tokens.popleft()
        return width
    if token in ("^", "_"):
        return 0.06 + _item(tokens, min(max(style + 1, _SCRIPT), _SMALLEST), depth + 1)
    if token in (r"\frac", r"\dfrac", r"\tfrac", r"\binom"):
        inner = {r"\dfrac": _TEXT, r"\tfrac": _SCRIPT}.get(token, min(style + 1, _SMALLEST))
        margin = 1.5 if token == r"\binom" else 0.26
        return margin + max(
            _item(tokens, inner, depth + _FRACTION_DEPTH), _item(tokens, inner, depth + _FRACTION_DEPTH)
        )
    if token in _FONTS:
        return _FONTS[token] * _item(tokens, style, depth + 1) + 0.1
    if token.startswith(r"\begin"):
        return _environment(token, tokens, depth + 1)
    if token in _SPACED:
        return _SPACED[token] if style < _SCRIPT else 0.7
    return scale * _symbol(token)


def _symbol(token: str) -> float:
    if token in _WIDTHS:
        return _WIDTHS[token]
    if token.isdigit():
        return 0.5 * len(token)
    if _OPERATOR.fullmatch(token):
        return 0.5 * len(token) - 0.2
    if token == r"\sqrt":
        return 1.06
    return 0.7 if re.fullmatch(r"\\[a-z]+", token) and token != r"\nabla" else 0.9


def _environment(opening: str, tokens: deque[str], depth: int) -> float:
    if opening == r"\begin{array}":
        _item(tokens, _TEXT, depth)  # the column specification
    widths: dict[int, float] = {}
    column = 0
    while tokens:
        widths[column] = max(widths.get(column, 0), _sequence(tokens, _TEXT, depth))
        separator = tokens.popleft() if tokens else r"\end"
        if separator.startswith(r"\end"):
            break
        column = column + 1 if separator == "&" else 0
    return sum(widths.values()) + len(widths) + 0.6
