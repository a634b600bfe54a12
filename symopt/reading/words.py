"""What each word is: a function, a constant, one name, or several run together as in 8xy and xsinx."""

import re
from collections.abc import Collection, Container

from symopt.reading.patterns import deferred
from symopt.reading.source import Source, printable
from symopt.reading.spelling import GREEK, GREEK_NAMES, Directory, spelling_key
from symopt.reading.tokens import Kind, Token, directly_inside
from symopt.reading.vocabulary import (
    CONSTANTS,
    LIBRARY_CONSTANTS,
    NORMAL_LETTERS,
    NOT_FINITE,
    PREFIX_FUNCTIONS,
    function_named,
    similar_function,
)

_KEYWORDS = {"and": "&", "or": "or", "not": "~", "if": "if", "else": "else", "for": "for"}
_COMMON_FUNCTIONS = ("sin", "cos", "tan", "exp", "ln", "log", "sqrt")
_LONGEST_SPLIT = 24
ONE_LETTER = deferred(r"[^\W\d_](?:_?[0-9]+|_[^\W\d_])?")
_LONG_RUN = deferred(r"[^\W\d_]{4}|_[^\W\d_]{3}")
_SUBSCRIPTED_LETTERS = deferred(r"(?:[A-Za-z]_[0-9]+){2,}[A-Za-z]?|(?:[A-Za-z][0-9]+){2,}")
_LATIN_TWINS = str.maketrans("аеорсухіАВЕКМНОРСТХΑΒΕΖΗΙΚΜΝΟΡΤΥΧο", "aeopcyxiABEKMHOPCTXABEZHIKMNOPTYXo")


def is_letter(name: str) -> bool:
    """Whether the name is one letter as a textbook would set it: x, x2, x_max, beta, beta_1."""
    head = name.partition("_")[0].rstrip("0123456789")
    return len(head) == 1 or spelling_key(head) in GREEK_NAMES


def unknown_function(name: str) -> str:
    shown = printable(name)
    if similar := similar_function(name):
        return f"Unknown function {shown}: did you mean {similar}? For a product write {shown}*(…)."
    return f"{shown} is not a known function. Write out its formula, or for a product write {shown}*(…)."


def weight_function(name: str) -> str:
    shown = printable(name)
    return (
        f"{shown}(…) can mean a weight function or a product. Write out the function's formula; for a product write "
        f"{shown}*(…)."
    )


def unknown_word(name: str) -> str:
    """Why a word cannot stand beside another operand with only a space between."""
    shown = printable(name)
    if name.lower() in ("min", "max", "minimize", "minimise", "maximize", "maximise", "solve", "find"):
        return f"Leave out the word {shown} and give the formula alone. The functions are min(a, b) and max(a, b)."
    if name.lower() in ("subject", "such", "where", "with", "given"):
        return "Give the formula alone. There are no constraints, and a parameter's value goes in params."
    if function_named(name):
        return f"The function {shown} needs its arguments in brackets: {shown}(…)."
    if name == "lg":
        return "lg can be to base 10 or to base 2. Write log10(x) or log2(x)."
    return unknown_function(name) if similar_function(name) else f"Unknown word {shown}. For a product write *."


class Words:
    """Classifies the words of one text, in the light of the names that the caller declared and that stand alone."""

    def __init__(
        self,
        source: Source,
        tokens: list[Token],
        known: Directory,
        arguments: Collection[str] = (),
        standing: Container[str] = (),
        functions: Collection[str] = (),
    ) -> None:
        self._source = source
        self._tokens = tokens
        self._functions = functions
        self._known = known
        self._arguments = {spelling_key(name) for name in arguments}
        self._elsewhere = standing
        words = [(token, self._bracket_after(at)) for at, token in enumerate(tokens) if token.kind in ("word", "name")]
        self._standing = {
            spelling_key(token.text)
            for token, bracket in words
            if token.text not in PREFIX_FUNCTIONS and (is_letter(token.text) or not bracket)
        }
        self._unbracketed = {token.text for token, bracket in words if not bracket}
        self._pieces: dict[tuple[str, bool, bool], list[str]] = {}
        self._refuse_twins({token.text: token for token, _ in words})

    def classified(self) -> list[Token]:
        result: list[Token] = []
        for at, token in enumerate(self._tokens):
            if token.kind == "library":
                result.append(self._from_library(token))
            elif token.kind == "word":
                result += self._from_word(token, at)
            else:
                result.append(token)
        return result

    def is_declared(self, name: str) -> bool:
        return name in self._known or spelling_key(name) in self._arguments

    def _stands(self, name: str) -> bool:
        key = spelling_key(name)
        return key in self._standing or key in self._elsewhere or self.is_declared(name)

    def _bracket_after(self, at: int) -> str:
        following = self._tokens[at + 1 : at + 2]
        return following[0].text if following and following[0].kind == "open" and following[0].text in "([{" else ""

    def _refuse_twins(self, words: dict[str, Token]) -> None:
        for text, token in words.items():
            twin = text if text.isascii() else text.translate(_LATIN_TWINS)
            if twin != text and (twin in words or self.is_declared(twin) or twin in PREFIX_FUNCTIONS or twin == "e"):
                message = f"This looks like {twin} but has a Cyrillic or Greek letter in it. Type it again."
                raise self._source.error(token.start, token.end, message)

    def _from_library(self, token: Token) -> Token:
        module, _, name = token.text.rpartition(".")
        if name in ("cdf", "pdf", "pmf", "sf", "ppf"):
            name = token.text
        if module and name in LIBRARY_CONSTANTS:
            return token._replace(kind="constant", text=name)
        if name == "sinc" and module and module not in ("sp", "sym", "sympy", "mp", "mpmath"):
            name = "normalized_sinc"
        if function := function_named(name):
            return token._replace(kind="function", text=function)
        raise self._source.error(token.start, token.end, unknown_function(name))

    def _from_word(self, token: Token, at: int) -> list[Token]:
        text, bracket = token.text, self._bracket_after(at)
        if meaning := self._meaning(text, bracket, at):
            if text in NOT_FINITE and meaning[0] == "constant":
                raise self._source.error(token.start, token.end, f"{text} is not a finite number. Give a finite one.")
            return [token._replace(kind=meaning[0], text=meaning[1])]
        typed = self._source.text[token.start : token.end]
        if typed.startswith("\\"):
            return [token._replace(kind="name")]
        # Typeset mathematics has one letter to a name.
        typeset = self._source.is_latex or ord(typed[0]) > 0xFFFF
        case = (text, bracket == "(", typeset)
        if case not in self._pieces:
            self._pieces[case] = self._split(*case)
            self._note_reading(token, self._pieces[case], bracket)
        pieces = self._pieces[case]
        result: list[Token] = []
        start = token.start
        for piece in pieces:
            kind, meant = self._meaning(piece, "") or ("name", piece)
            end = token.end if len(result) == len(pieces) - 1 else start + len(piece)
            result.append(Token(kind, meant, start, end, token.spaced and not result))
            start = end
        return result

    def _meaning(self, text: str, bracket: str, at: int | None = None) -> tuple[Kind, str] | None:
        if text.isdigit():
            return "number", text
        if text in self._functions:
            return "function", text
        declared = self.is_declared(text)
        if bracket and not (declared and bracket == "[") and (function := self._called(text, bracket, at)):
            return "function", function
        if declared:
            return "name", text
        if text in PREFIX_FUNCTIONS:
            return "function", str(function_named(text))
        if text in CONSTANTS or text in NOT_FINITE or text in ("True", "False"):
            return "constant", text
        return ("operator", _KEYWORDS[text]) if text in _KEYWORDS else None

    def _called(self, text: str, bracket: str, at: int | None) -> str | None:
        function = function_named(text, bracket)
        if text in NORMAL_LETTERS and bracket == "(" and not (self.is_declared(text) or text in self._unbracketed):
            self._source.note(f"{text} was read as the standard normal distribution function")
            return "norm.cdf"
        if function is None or at is None:
            return function
        if bracket == "[" and text.islower() and text not in PREFIX_FUNCTIONS:
            return None
        if text[0] == "a" and text[1:] in _COMMON_FUNCTIONS and self._stands("a"):
            self._source.note(f"{text} was read as the inverse function; for a product write a*{text[1:]}(…)")
        if function == "beta" and not any(token.text == "," for token in directly_inside(self._tokens, at + 1)):
            return None
        if function in ("gamma", "zeta") and (self.is_declared(text) or text in self._unbracketed):
            self._source.note(f"{text}(…) was read as the {function} function; for a product write {text}*(…)")
        return function

    def _split(self, word: str, called: bool, typeset: bool) -> list[str]:
        """The word in as few known pieces as possible, or whole if there is no such reading."""
        if is_letter(word) and "_" not in word[:-2].rstrip("0123456789") and not re.search(r"_\d+[^\W\d]", word):
            return [word]
        if len(word) > _LONGEST_SPLIT:
            return [word]
        has_greek = word[0] not in "Δδ" and any(letter in GREEK for letter in word) and not _LONG_RUN.search(word)
        any_letter = has_greek or bool(_SUBSCRIPTED_LETTERS.fullmatch(word) and (word[1] == "_" or word[0] == "x"))
        pieces = self._fewest_pieces(word, any_letter, called)
        if pieces is None and typeset and not _LONG_RUN.search(word) and not similar_function(word if called else ""):
            pieces = self._fewest_pieces(word, True, called)
        if pieces is None or all(piece in CONSTANTS for piece in pieces):
            return [word]
        return pieces

    def _fewest_pieces(self, word: str, any_letter: bool, called: bool) -> list[str] | None:
        best: dict[int, list[str]] = {0: []}
        for start in range(len(word)):
            if start not in best:
                continue
            before = best[start]
            for end in range(start + 1, len(word) + 1):
                piece, last = word[start:end], end == len(word)
                if (start, end) == (0, len(word)) or (called and last and PREFIX_FUNCTIONS.intersection(before)):
                    continue
                fits = self._is_piece(piece, before, word[end:]) or (any_letter and ONE_LETTER.fullmatch(piece))
                if fits and (end not in best or len(before) + 1 < len(best[end])):
                    best[end] = [*before, piece]
        return best.get(len(word))

    def _is_piece(self, piece: str, before: list[str], rest: str) -> bool:
        following = rest[:1]
        in_argument = bool(before) and (before[-1] in PREFIX_FUNCTIONS or before[-1].isdigit())
        if piece.isdigit():
            return in_argument and not following.isdigit()
        if following.isdigit() and piece not in PREFIX_FUNCTIONS:
            return False
        return (
            self._stands(piece)
            or piece in self._functions
            # log2x is left to be read as log, 2, x, and so to be refused.
            or (piece in PREFIX_FUNCTIONS and not (following and piece[-1].isdigit()))
            or piece in ("e", "pi", "π")
            or (piece in ("x", "y", "z", "theta") and (in_argument or rest.startswith(_COMMON_FUNCTIONS)))
        )

    def _note_reading(self, token: Token, pieces: list[str], bracket: str) -> None:
        word = token.text
        if pieces[:2] in (["log", "2"], ["log", "10"]):
            rest = "".join(pieces[2:])
            raise self._source.ambiguity(token.start, token.end, f"log({pieces[1]}*{rest})", f"log{pieces[1]}({rest})")
        if len(pieces) > 1:
            if not all(piece in GREEK for piece in pieces[:-1]):
                reading = "".join(piece + (" " if piece in PREFIX_FUNCTIONS else "·") for piece in pieces)
                self._source.note(f"{word} was read as {reading[:-1]}")
        elif not bracket and ((word.isalpha() and not is_letter(word)) or re.search(r"\d[^\W\d_]", word)):
            self._source.note(f"{printable(word)} was read as one name; for a product put * between the factors")
        elif len(word) == 2 and word[1] in "23456789" and self._stands(word[0]):
            self._source.note(f"{word} was read as one name; for a power write {word[0]}^{word[1]}")
        elif len(word) == 2 and word.isalpha() and all(map(self._stands, word)):
            self._source.note(f"{word} was read as the Greek letter; for a product write {word[0]}*{word[1]}")
