"""The tokens of a formula in matrix notation: transposes, norms, sums over samples, and one letter to a name."""

import re
from collections.abc import Collection, Iterator

from symopt.reading.latex import LETTER_T, NORM_BAR, SIZED, TRANSPOSE
from symopt.reading.patterns import deferred
from symopt.reading.source import Source
from symopt.reading.spelling import GREEK_NAMES, spelling_key
from symopt.reading.tokens import Kind, Scanner, Token
from symopt.reading.vocabulary import PREFIX_FUNCTIONS, function_named
from symopt.reading.words import ONE_LETTER

UNSPECIFIED = "unspecified "
"""Starts the name of a function of which nothing is known."""

_SPECIAL = deferred(
    rf"(?P<transpose>{TRANSPOSE}|'|′|\.T\b)"
    rf"|(?P<both>⁻ᵀ|\^\s*(?:-{LETTER_T}|\{{\s*-\s*{LETTER_T}\s*\}}))"
    rf"|(?P<bar>{NORM_BAR}|{SIZED}\|\|)"
    r"(?:(?P<square>\^2|\^\{2\}|²)?(?:_\{?(?P<norm>[12F])\}?|(?P<lowered>[₁₂])))?"
    r"|(?P<sum>\\sum(?:\\limits)?|∑|Σ|\b[sS]um)"
    r"(?:_\{\s*(?P<counter>[a-z])\s*(?:=\s*1\s*)?\}|_(?P<bare>[a-z])|(?P<low>[ᵢⱼₖ])(?:₌₁)?)"
    r"(?:\^\{\s*(?P<count>[A-Za-z]|[0-9]+)\s*\}|\^(?P<short>[A-Za-z]|[0-9]+)|(?P<high>[ᵐⁿᴺ]))?"
    r"|(?P<hadamard>⊙|∘|\.\*|\\odot|\\circ)|(?P<times>@)|(?P<determinant>\\det)"
)
_OWN_FUNCTIONS = {"tr": "trace", "Tr": "trace", "det": "det", "logdet": "logdet", "inv": "inv", "norm": "norm 2"}
_OWN_FUNCTIONS |= {name: name for name in ("trace", "sum", "mean", "diag")} | {"sigma": "sigmoid", "σ": "sigmoid"}
_FUNCTION_LETTERS = ("f", "g", "h", "l", "L", "ell", "phi", "psi")
_NEEDS_NO_BRACKET = frozenset({*PREFIX_FUNCTIONS, "det", "logdet", "tr"})
_LONGEST = 5000
_PLAIN = str.maketrans("₁₂ᵢⱼₖᵐⁿᴺ", "12ijkmnN")


def has_matrix_signs(text: str) -> bool:
    """Whether the text has a transpose, a norm or a sum without limits, or else a trace or a determinant."""
    if len(text) > _LONGEST:
        return False
    marks = (match for match in _SPECIAL.finditer(text) if match[0] not in ("'", "′", ".*", "@"))
    return any(not (mark["count"] or mark["short"]) for mark in marks) or bool(
        re.search(r"\b(tr|trace|det)\b|\)'\(|[a-z]'[A-Z]", text)
    )


class _MatrixScanner(Scanner):
    def read(self) -> list[Token]:
        self._norms: list[int] = []
        while match := _SPECIAL.search(self.source.text, self.position):
            self.scan(match.start())
            if self.position == match.start():
                self.position = match.end()
                self._special(match)
        self.scan(len(self.shape))
        if self._norms:
            opening = self.tokens[self._norms[-1]]
            raise self.source.error(opening.start, opening.end, "This norm is never closed.")
        return self.tokens

    def _special(self, match: re.Match[str]) -> None:
        start = match.start()
        if match["bar"]:
            self._bar(match)
        elif match["sum"]:
            counter = match["counter"] or match["bare"] or match["low"]
            count = match["count"] or match["short"] or match["high"] or ""
            self._apart_from_a_divisor(start)
            self.emit("operator", "Sum", start)
            self._script("_", start, ("name", counter.translate(_PLAIN)), ("operator", "="), ("number", "1"))
            self._script("^", start, ("number" if count.isdigit() else "constant", count.translate(_PLAIN)))
        elif match["determinant"]:
            self.emit("word", "det", start)
        elif match["hadamard"] or match["times"]:
            self.emit("operator", "*", start)
            if match["hadamard"]:
                self.emit("constant", "⊙", start)
                self.emit("operator", "*", start)
        else:
            self.emit("operator", "ᵀ", start)
            if match["both"]:
                self._script("^", start, ("operator", "-"), ("number", "1"))

    def _script(self, operator: str, start: int, *parts: tuple[Kind, str]) -> None:
        tokens: list[tuple[Kind, str]] = [("operator", operator), ("open", "{"), *parts, ("close", "}")]
        for kind, text in tokens:
            self.emit(kind, text, start)

    def _apart_from_a_divisor(self, start: int) -> None:
        """In λ/2 ‖x‖² and 1/m Σ, the fraction is a coefficient."""
        at, depth = len(self.tokens), 0
        while at and (at == len(self.tokens) or depth):
            at -= 1
            depth += (self.tokens[at].kind == "close") - (self.tokens[at].kind == "open")
        if at and self.tokens[at - 1].text == "/" and self.tokens[-1].kind not in ("operator", "open"):
            self.emit("operator", "*", start)

    def _bar(self, match: re.Match[str]) -> None:
        start, last = match.start(), self.tokens[-1] if self.tokens else None
        if not (self._norms and last and (last.kind not in ("operator", "open") or last.text == "ᵀ")):
            self._apart_from_a_divisor(start)
            self._norms.append(len(self.tokens))
            self.emit("function", "norm", start)
            self.emit("open", "(", start)
            return
        at, which = self._norms.pop(), (match["norm"] or match["lowered"] or "2").translate(_PLAIN)
        self.tokens[at] = self.tokens[at]._replace(text=f"norm {which}")
        self.emit("close", ")", start)
        if match["square"]:
            self._script("^", start, ("number", "2"))


def matrix_tokens(source: Source, declared: Collection[str]) -> list[Token]:
    """Classified, as the parser takes them. `declared` are spelling keys."""
    tokens = _MatrixScanner(source).read()
    following = [token.text if token.kind != "word" else "" for token in tokens[1:]] + [""]
    words = [list(_classified(*pair, declared)) for pair in zip(tokens, following, strict=False)]
    for parts in words:
        letters = [part for part in parts if part.kind == "name" and part.text.islower() and len(part.text) == 1]
        if sum(spelling_key(letter.text) not in declared and letter.text.isascii() for letter in letters) > 2:
            raise source.error(
                parts[0].start, parts[-1].end, "Unknown word. For a longer name, give its size in shapes=."
            )
    return [part for parts in words for part in parts]


def _classified(token: Token, following: str, declared: Collection[str]) -> Iterator[Token]:
    if token.kind not in ("word", "name", "library"):
        yield token
        return
    rest, start = token.text.rpartition(".")[2], token.start
    while rest:
        piece = next(
            rest[:end]
            for end in range(len(rest), 0, -1)
            if end == 1 or _is_piece(rest[:end], rest[end:] or following, declared)
        )
        rest = rest[len(piece) :]
        kind, text = _meaning(piece, rest or following, declared)
        end = start + len(piece) if rest else token.end
        yield Token(kind, text, start, end, token.spaced and start == token.start)
        start = end


def _is_piece(piece: str, following: str, declared: Collection[str]) -> bool:
    head, _, subscript = piece.partition("_")
    is_name = spelling_key(head) in (*GREEK_NAMES, *declared, "ell") and len(subscript) <= 1 and piece[-1] != "_"
    is_function = _meaning(piece, following, declared)[0] == "function"
    return is_name or is_function or spelling_key(piece) in declared or bool(ONE_LETTER.fullmatch(piece))


def _meaning(piece: str, following: str, declared: Collection[str]) -> tuple[Kind, str]:
    key, is_called = spelling_key(piece), following in ("(", "{")
    if key in declared:
        return "name", piece
    is_applied = piece in _NEEDS_NO_BRACKET or (is_called and (piece in _OWN_FUNCTIONS or key not in GREEK_NAMES))
    if is_applied and (function := _OWN_FUNCTIONS.get(piece) or function_named(piece, "(")):
        return "function", function
    if following == "(" and key in _FUNCTION_LETTERS:
        return "function", UNSPECIFIED + piece
    if key == "pi" or (piece == "e" and following in ("^", "⁰")):
        return "constant", key
    return "name", piece
