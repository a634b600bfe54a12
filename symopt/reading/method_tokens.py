"""The notation that only methods have, put into tokens that the parser knows: indices, norms and the like."""

from __future__ import annotations

import re
from collections.abc import Collection
from itertools import pairwise

from symopt.errors import SymoptError
from symopt.reading import latex
from symopt.reading.method_forms import ITERATE, Subject
from symopt.reading.patterns import deferred
from symopt.reading.source import Source
from symopt.reading.spelling import Directory, plain_and_shape, spelling_key
from symopt.reading.tokens import Kind, Token, directly_inside, end_of_group, text_at, tokenize
from symopt.reading.words import Words, is_letter

TRANSPOSE = "ᵀ"
BEFORE_FIRST = "_minus1"
"""Ends the name in x_{-1}."""
_DERIVATIVES = ("f", "df", "d2f", "d3f", "d4f")
"""The name of each derivative at the position of its order."""
_OF_A_SYSTEM = ("F", "dF", "d2F")
_OTHER_SPELLINGS = {"fp": "df", "fprime": "df", "ddf": "d2f", "fpp": "d2f", "fprime2": "d2f", "fppp": "d3f"}
_JACOBIANS = ("J", "J_F", "JF", "DF")
_OPERATIONS = {"norm": "Norm", "dot": "Inner", "inv": "inv", "transpose": "Transposed"}
_SMALL_WEIGHTS = ("g", "h", "p", "q", "phi", "psi")
"""Small letters that papers use for weight functions. They count as such only before a bracket of named steps."""

_NABLA, _F = r"(?:∇|\\nabla ?)", r"(?:_x ?)? ?[f𝑓](?![A-Za-z])"
_GRADIENT = rf"(?:{_NABLA}|(?<![A-Za-z])grad[ _]?|\\(?:operatorname|mathrm|text)\{{grad\}} ?){_F}"
_DOTS = r"(?:\.\.\.|…|\\[lc]?dots)"
_MARKS: dict[str, tuple[Kind, str] | None] = {
    rf"(?:{_NABLA}(?:²|\^2|\^\{{2\}})|(?<![A-Za-z])[hH]ess[ _]?){_F}": ("function", "d2f"),
    _GRADIENT: ("function", "df"),
    r"(?<![A-Za-z])f(?:[\^_](?:\*|\\star|\\ast|\{ ?(?:\*|\\star|\\ast) ?\})|\*(?= ?[)}])|_star)": ("name", "f_star"),
    rf"{latex.NORM_BAR}(?:_2|₂|_\{{2\}})?": ("operator", "‖"),
    rf"{latex.SIZED}(?:[⟨〈]|\\langle)": ("operator", "⟨"),
    rf"{latex.SIZED}(?:[⟩〉]|\\rangle)": ("operator", "⟩"),
    r"⊙|\\odot": ("operator", "*"),
    r"\\(?:text|mbox|mathrm)\{ *(?:where|with|and) *\}|\b(?:where|with|and)\b(?!\()": ("separator", ";"),
    rf"(?:for )?\b[kn] ?(?:= ?[01], ?[12],(?: ?[23],)? ?{_DOTS}|(?:≥|>=|\\geq?) ?[01])\.?": None,
}
_MARKS_OF_VECTORS: dict[str, tuple[Kind, str] | None] = {
    rf"{latex.TRANSPOSE}(?:_[kn]|_\{{[kn]\}})?": ("operator", TRANSPOSE),
    r"\|\|(?:_2)?": ("operator", "‖"),
}
_RAISED_PRIMES = deferred(r"\^\{((?:\\prime ?)+)\}|\^(?=\\prime)")
_ROUND_INDEX = deferred(r"_\(([kn](?: ?[-+] ?[0-9])?)\)")
# On tokens with a space after each: x_{k+1}, x[k+1] and x^{(k+1)}; and x^{(0)} and x_{-1}.
_INDEX = deferred(r"(?:_ \{|\[|[\^⁰] \{ \(|\^ \() ([knt]) (?:([-+]) ([0-9]+) )?(?:\) \}|[\]})]) ")
_FIXED_INDEX = deferred(r"(?:[\^⁰] \{ \( (0|- 1) \) \}|_ \{ (- 1) \}) ")
_PLAIN_INDEX = deferred(r"_([knt])(?:(?![a-z])|(?=f$))")


class _Masked(Source):
    """A text with some of its notation blanked out. Errors quote the text as it was typed."""

    def __init__(self, typed: Source, text: str) -> None:
        vars(self).update(vars(typed), text=text)
        self._typed = typed

    def error(self, start: int, end: int, message: str) -> SymoptError:
        return self._typed.error(start, end, message)


def _subject_of(text: str) -> Subject:
    if re.search(rf"{_GRADIENT}|{_NABLA}", text):
        return "objective"
    letters = re.sub(r"\\[A-Za-z]+", " ", plain_and_shape(text)[0])
    return "system" if re.search(r"F\}? *['(\[\]^]", letters) and not re.search(r"f(?![a-z])", letters) else ""


class MethodTokens:
    """The classified tokens of a method's text. `plain` names are parameters, whatever they look like."""

    def __init__(self, text: str, plain: Collection[str]) -> None:
        text = _ROUND_INDEX.sub(r"_{\1}", _RAISED_PRIMES.sub(lambda match: match[1] or "", text))
        self.source = Source(text)
        self.subject = _subject_of(self.source.text)
        self.functions = _OF_A_SYSTEM if self.subject == "system" else _DERIVATIVES
        self.offsets: dict[int, int] = {}
        """How many steps from the current one a name is, by where it ends."""
        self.indices: set[str] = set()
        self.after_divisor: set[int] = set()
        """Where a factor starts that follows a divisor with no sign between, which only a vector or matrix may."""
        self.weights: set[str] = set()
        self._factors = set(plain)
        tokens = self._without_indices(self._scanned())
        self.named = [name.text for name, sign in pairwise(tokens) if sign.text == "="]
        tokens = self._with_brackets([self._renamed(token, text_at(tokens, at + 1)) for at, token in enumerate(tokens)])
        self._words = Words(self.source, tokens, Directory([ITERATE]), self.named, functions=self.functions)
        self.tokens = self._with_weights(self._words.classified())
        if self.subject:
            self.tokens = self._with_divisors_closed(self.tokens)

    def is_declared(self, name: str) -> bool:
        return name in self._factors or self._words.is_declared(name)

    def _scanned(self) -> list[Token]:
        marks = _MARKS | (_MARKS_OF_VECTORS if self.subject else {})
        text, found = self.source.text, {}
        for pattern, meaning in marks.items():
            for match in re.finditer(pattern, text):
                start, end = match.span()
                text = text[:start] + ("@" if meaning else " ").ljust(end - start) + text[end:]
                if meaning:
                    found[start] = Token(*meaning, start, end)
        tokens: list[Token] = []
        for token in tokenize(_Masked(self.source, text)):
            is_adjacent = bool(tokens) and tokens[-1].end == token.start
            tokens.append(found.get(token.start, token)._replace(spaced=token.spaced and not is_adjacent))
        return tokens

    def _without_indices(self, tokens: list[Token]) -> list[Token]:
        """x_k as x and y_{n-1} as y, with its offset noted; `<-` as `=`."""

        def ahead(at: int) -> str:
            return "".join(part.text + " " for part in tokens[at : at + 9])

        defined = {"x"}
        for at, token in enumerate(tokens):
            if token.kind in ("word", "name") and _INDEX.sub("", ahead(at + 1), 1).startswith("="):
                defined.add(spelling_key(token.text))
        result: list[Token] = []
        at = 0
        while at < len(tokens):
            token, at = tokens[at], at + 1
            if token.kind in ("word", "name"):
                self.indices.update(_PLAIN_INDEX.findall(token.text))
                name = _PLAIN_INDEX.sub("", _OTHER_SPELLINGS.get(token.text, token.text))
                index = _INDEX.match(ahead(at)) or (name not in self.functions and _FIXED_INDEX.match(ahead(at)))
                # On a parameter, as in β^(k+1), a raised index is a power.
                is_power = index and index[0][0] in "^⁰" and index[0][2:] not in ("{ ( k ) } ", "{ ( n ) } ")
                if index and (
                    not is_power or spelling_key(name) in defined or (name[-1] in defined and not is_letter(name))
                ):
                    at += index.group().count(" ")
                    token = token._replace(end=tokens[at - 1].end)
                    if index.re.pattern == _FIXED_INDEX.pattern:
                        name += "_0" if index[1] == "0" else BEFORE_FIRST
                    else:
                        self.indices.add(index[1])
                        self._note_offset(token, index[2], index[3])
                token = token._replace(text=name, kind="name" if name.endswith(BEFORE_FIRST) else token.kind)
            elif self.source.text.startswith("<-", token.start) and (len(result) < 2 or result[-2].kind == "separator"):
                token, at = token._replace(text="="), at + 1
            result.append(token)
        return result

    def _note_offset(self, token: Token, sign: str | None, distance: str) -> None:
        if sign and (len(distance) > 1 or (sign == "+" and int(distance) > 1)):
            message = "A method can look one step ahead, as in x_{k+1}, and up to nine steps back."
            raise self.source.error(token.start, token.end, message)
        if sign:
            self.offsets[token.end] = int(sign + distance)

    def _renamed(self, token: Token, following: str) -> Token:
        if token.kind != "word" or not (self.subject or self.offsets):
            return token
        if token.text in ("gamma", "zeta"):
            return token._replace(kind="name")
        is_applied = following == "(" and token.text not in self.named
        if is_applied and self.subject == "system" and token.text in _JACOBIANS:
            return token._replace(text="dF")
        if is_applied and token.text in _OPERATIONS:
            return token._replace(kind="function", text=_OPERATIONS[token.text])
        return token

    def _with_brackets(self, tokens: list[Token]) -> list[Token]:
        """Norms, inner products and [x, y; F] as calls, and a transpose as a power."""
        result: list[Token] = []
        opened: list[tuple[str, int]] = []

        def add(like: Token, *parts: tuple[Kind, str]) -> None:
            result.extend(Token(*part, like.start, like.end, like.spaced and not at) for at, part in enumerate(parts))

        for token in tokens:
            text, innermost = token.text, opened[-1][0] if opened else ""
            if self.subject:
                text = {"<": "⟨", ">": "⟩"}.get(text, text)
            ends_operand = bool(result) and result[-1].kind in ("word", "name", "number", "close")
            is_ours = token.kind == "operator"
            if is_ours and ends_operand and (innermost, text) in (("‖", "‖"), ("⟨", "⟩")):
                opened.pop()
                add(token, ("close", ")"))
            elif is_ours and text in ("‖", "⟨"):
                opened.append((text, len(result)))
                add(token, ("function", "Norm" if text == "‖" else "Inner"), ("open", "("))
            elif text == TRANSPOSE or (self.subject and text == "'" and ends_operand and not self._is_f(result[-1])):
                add(token, ("operator", "^"), ("open", "{"), ("name", TRANSPOSE), ("close", "}"))
            elif token.kind == "open":
                is_own = bool(result) and self._is_f(result[-1]) and not token.spaced
                is_grouping = bool(self.subject) and text == "[" and not is_own
                opened.append(("grouping" if is_grouping else text, len(result)))
                result.append(token._replace(text="(") if is_grouping else token)
            elif token.kind == "close" and opened and innermost not in ("‖", "⟨"):
                _, start = opened.pop()
                if [part.text.upper() for part in result[start + 1 :][-2:]] == [";", "F"]:
                    result[start:] = [result[start]._replace(kind="function", text="Slope"), *result[start:-2]]
                result.append(token._replace(text=")") if (innermost, text) == ("grouping", "]") else token)
            else:
                result.append(token)
        for text, at in opened:
            if text in ("‖", "⟨"):
                noun = "norm" if text == "‖" else "inner product"
                raise self.source.error(result[at].start, result[at].end, f"This {noun} is never closed.")
        return result

    def _is_f(self, token: Token) -> bool:
        return token.kind == "word" and token.text.endswith(self.functions[0])

    def _with_weights(self, tokens: list[Token]) -> list[Token]:
        """A letter before a bracket is a weight function if it is a capital, and a factor if the bracket is a sum."""
        steps = {spelling_key(name) for name in self.named}
        alone = {token.text for at, token in enumerate(tokens) if text_at(tokens, at + 1) != "("}
        for at, token in enumerate(tokens):
            name = token.text
            if token.kind != "name" or not is_letter(name) or self.is_declared(name):
                continue
            inside = directly_inside(tokens, at + 1)
            has_steps_only = all(part.text == "," or spelling_key(part.text) in steps for part in inside)
            is_weight = name[0].isupper() or (spelling_key(name) in _SMALL_WEIGHTS and has_steps_only)
            if is_weight and name not in alone and self.subject != "objective":
                self.weights.add(name)
            elif self.subject or name[0].isupper() or any(part.text in ("+", "-") for part in inside):
                self._factors.add(name)
        return [token._replace(kind="function") if token.text in self.weights else token for token in tokens]

    def _with_divisors_closed(self, tokens: list[Token]) -> list[Token]:
        """In a/b ∇f(x) the vector cannot be part of the divisor, so the product is made explicit."""
        ends = {
            _end_of_operand(tokens, at + 1)
            for at, token in enumerate(tokens[:-1])
            if token.text == "/" and not tokens[at - 1].kind == tokens[at + 1].kind == "number"
        }
        result = []
        for at, token in enumerate(tokens):
            if at in ends and token.kind in ("name", "function", "open"):
                self.after_divisor.add(token.start)
                result.append(Token("operator", "*", token.start, token.start))
            result.append(token)
        return result


def _end_of_operand(tokens: list[Token], at: int) -> int:
    """The position after the name, call or group at `at` and its exponent."""
    if tokens[at].kind == "function":
        at += 1
        while text_at(tokens, at) in ("'", "''"):
            at += 1
    at = end_of_group(tokens, at) + 1
    if text_at(tokens, at) in ("^", "⁰"):
        at = end_of_group(tokens, at + 1 + (text_at(tokens, at + 1) == "-")) + 1
    return at
