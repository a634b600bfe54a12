"""Text to tokens. Unicode, LaTeX and the habits of Python, MATLAB and Mathematica all end in one small alphabet."""

import re
import unicodedata
from typing import Literal, NamedTuple

from symopt.errors import SymoptError
from symopt.limits import MAX_NESTING
from symopt.reading import latex
from symopt.reading.patterns import deferred
from symopt.reading.source import Source, printable
from symopt.reading.spelling import GREEK_NAMES, plain_and_shape

# A "word" may still turn out to be a function, a constant or a product of names; a "name" is one symbol.
Kind = (
    Literal["number", "word", "name", "library", "function", "constant"]
    | Literal["operator", "open", "close", "separator", "group", "end"]
)


class Token(NamedTuple):
    kind: Kind
    text: str
    start: int
    end: int
    spaced: bool = False
    """Whether white space comes before it."""


_TOKEN = deferred(
    r"""
      (?P<space> [ \t]+ | \\[ \t]*\n | \.\.\.[ \t]*\n )
    | (?P<number> (?: [0-9]+(?:_[0-9]{3}(?![0-9]))* (?: \{,\}[0-9]+ | \.(?!\.)[0-9]* )? | \.[0-9]+ )
                  (?: (?:[eE]|\*\^) [-+]?[0-9]+ )? )
    | (?P<library> (?: (?:numpy|np|jnp|c?math|Math|sympy|sym|sp|scipy|special|mpmath|mp|torch) \. )+
                   (?!stats\.) [A-Za-z]\w* )
    | (?P<distribution> (?: (?:scipy\.)? stats \. | st \. )? [a-z][a-z_2]* \. (?:cdf|pdf|pmf|sf|ppf) (?= [ ]* \( ) )
    | (?P<word> [A-Za-z\x04] [A-Za-z0-9\x04]* )
    | (?P<command> \\ (?: [A-Za-z]+ | [^\n] ) )
    | (?P<superscript> \x01+ (?: [.*/] \x01+ )* )
    | (?P<subscript> \x02+ )
    | (?P<fraction> \x03 )
    | (?P<degree> \^ [ ]* (?: \\circ | \{ [ ]* \\circ [ ]* \} ) )
    | (?P<dollar> \$\$? )
    | (?P<sign> \.?\*\* | \.[*/^] | [=<>!~:]= | -> | && | \|\| | // | !! | (?s:.) )
    """,
    re.VERBOSE | re.ASCII,
)
_SUBSCRIPT = deferred(
    r"""
      _+ (?P<bare> [A-Za-z0-9\x04]+ )
    | _ \\ (?P<command> [A-Za-z]+ )
    | _ \{ [ ]* (?: \\(?:text|mathrm|mathit) [ ]* \{ (?P<upright> [A-Za-z0-9\x04]+ ) \}
                  | \\? (?P<braced> [0-9]+ | [A-Za-z\x04][A-Za-z0-9\x04]* ) ) [ ]* \}
    | (?P<lowered> \x02+ )
    """,
    re.VERBOSE,
)
_SHORT_SUBSCRIPT = deferred(r"_(?P<short>[0-9]+|[A-Za-z](?![A-Za-z]{2}))")
_EXPONENT_BEFORE_SUBSCRIPT = deferred(r"\^(?:[0-9]+|\{[-+0-9A-Za-z ]+\})(?=_)|\x01+(?=\x02)")
_LOGARITHM_BASE = deferred(r"_(?:[0-9]+(?:\.[0-9]+)?|[A-Za-z\x04])")
_TRAILING_UNDERSCORE = deferred(r"_(?![\w{(\\])")
_SNAKE_CASE = deferred(r"_[A-Za-z]{2}")
_MISLEADING_NUMBER = deferred(r"0[xX][0-9A-Fa-f]+\b|[0-9]*\.[0-9]*[dD][-+]?[0-9]|[0-9]+\{,\}[0-9]{3}(?![0-9])")

RELATIONS = ("=", "==", "<", ">", "<=", ">=", "!=")
CLOSERS = {"(": ")", "[": "]", "{": "}", "⌊": "⌋", "⌈": "⌉", "⟨": "⟩", "cases": "cases"}
_SIGNS: dict[str, tuple[Kind, str]] = {
    **{
        sign: ("operator", sign)
        for sign in [*"+-*/^=<>!|&~'°:@", "==", "<=", ">=", "!=", "->", "!!", "√", "∛", "∜", "∫"]
    },
    **{sign: ("open", sign) for sign in "([{⌊⌈"},
    **{sign: ("close", sign) for sign in ")]}⌋⌉"},
    **{sign: ("separator", sign) for sign in ",;\n"},
    **{
        sign: ("operator", meaning)
        for meaning, signs in {
            "^": ["**", ".^", ".**"],
            "*": [".*"],
            "/": ["./"],
            "=": [":=", "≔", "←"],
            "<=": ["≤"],
            ">=": ["≥"],
            "!=": ["≠", "~="],
            "->": ["↦", "→"],
            "&": ["&&", "∧"],
            "or": ["∨"],
            "~": ["¬"],
            "''": ["″", '"'],
            "'''": ["‴"],
            "''''": ["⁗"],
            "Sum": ["∑"],
            "Product": ["∏"],
        }.items()
        for sign in signs
    },
    "∞": ("word", "oo"),
}
_ADVICE = {
    "%": "For a remainder write Mod(a, b), for a percentage divide by 100, and start a comment with #.",
    "//": "For a quotient rounded down write floor(a/b).",
    "±": "Give one sign at a time.",
    "∓": "Give one sign at a time.",
    ".": "Text is read as mathematics, never run as code. For a product write *.",
    "_": "Text is read as mathematics, never run as code. A subscript goes directly after a name.",
    "‖": "Write a norm out, as in sqrt(x^2 + y^2).",
    "≈": "For an equation write =.",
}
_CONTROL_ADVICE = 'If this is LaTeX in a Python string, make the string raw: r"\\frac{1}{2}".'
_SWALLOWED_COMMAND = deferred(r"[\a\b\f\v](?=[a-z]{2})|\t(?=(?:anh?|imes|heta|au|frac|ext)\b)")


def tokenize(source: Source) -> list[Token]:
    if swallowed := _SWALLOWED_COMMAND.search(source.text):
        raise source.error(*swallowed.span(), f"Syntax error: a control character. {_CONTROL_ADVICE}")
    return Scanner(source).tokens_of_text()


def too_deep(source: Source, position: int) -> SymoptError:
    return source.error(position, position, f"The formula is nested too deeply: the limit is {MAX_NESTING} levels.")


def end_of_group(tokens: list[Token], start: int) -> int:
    """The position of the bracket that closes the one at `start`, which is `start` itself if there is none."""
    depth = 0
    for at in range(start, len(tokens)):
        depth += (tokens[at].kind == "open") - (tokens[at].kind == "close")
        if depth <= 0:
            return at
    return start


def directly_inside(tokens: list[Token], start: int) -> list[Token]:
    """What the bracket at `start` holds, with only the opening bracket of each group within it."""
    inside, at, end = [], start + 1, end_of_group(tokens, start)
    while at < end:
        inside.append(tokens[at])
        at = end_of_group(tokens, at) + 1
    return inside


def text_at(tokens: list[Token], at: int) -> str:
    return tokens[at].text if at < len(tokens) else ""


class Scanner:
    def __init__(self, source: Source) -> None:
        self.source = source
        self.plain, self.shape = plain_and_shape(source.text)
        self.tokens: list[Token] = []
        self.position = 0
        self.spaced = False
        self.depth = 0
        self.in_math = False
        self.has_patterns = "_]" in self.plain  # Mathematica's f[x_]
        self.environments: list[latex.Layout] = []

    def tokens_of_text(self) -> list[Token]:
        self.scan(len(self.shape))
        while self.tokens and self.tokens[-1].kind == "separator":
            self.tokens.pop()
        return self.tokens

    def scan(self, stop: int) -> None:
        while match := _TOKEN.match(self.shape, self.position, stop):
            start, self.position = match.span()
            text = self.plain[start : self.position]
            match match.lastgroup:
                case "space":
                    self.spaced = True
                case "number":
                    self.number(text, start)
                case "word":
                    self.word("word", text, start)
                case "sign":
                    self.sign(text, start)
                case "library":
                    self.emit("library", text, start)
                case "distribution":
                    self.emit("library", ".".join(text.split(".")[-2:]), start)
                case "command":
                    self.command(text[1:], start)
                case "superscript":
                    self.script("⁰", start)
                case "subscript":
                    self.script("_", start)
                case "fraction":
                    self.fraction(text, start)
                case "degree":
                    self.emit("operator", "°", start)
                case _:
                    self.switch_math(start)

    def emit(self, kind: Kind, text: str, start: int) -> None:
        if kind == "open":
            self.depth += 1
            if self.depth > MAX_NESTING:
                raise too_deep(self.source, start)
        elif kind == "close":
            self.depth -= 1
        self.tokens.append(Token(kind, text, start, self.position, self.spaced))
        self.spaced = False

    def skip(self, pattern: re.Pattern[str]) -> re.Match[str] | None:
        if match := pattern.match(self.plain, self.position):
            self.position = match.end()
        return match

    def number(self, text: str, start: int) -> None:
        if _MISLEADING_NUMBER.match(self.plain, start):
            raise self.source.error(start, self.position + 1, "Write this number in decimal, as in 1500 or 1.5e3.")
        self.emit("number", text.replace("_", "").replace("{,}", ".").replace("*^", "e"), start)

    def word(self, kind: Kind, text: str, start: int) -> None:
        if self.shape.startswith(("_", "\x02"), self.position):
            is_name = self.plain[start] != "\\" and _SNAKE_CASE.match(self.plain, self.position)
            if text in ("log", "xlog", "ylog", "zlog") and not is_name:
                self.logarithm(text, start)
                return
            if text in ("Σ", "Π") and "=" in self.plain[self.position : self.position + 6]:
                self.sign("∑" if text == "Σ" else "∏", start)
                return
        # In x^2_1 the subscript belongs to x, so it is read first.
        exponent = _EXPONENT_BEFORE_SUBSCRIPT.match(self.shape, self.position)
        is_letter = len(text) == 1 or text in GREEK_NAMES
        if exponent and is_letter and text not in "ΣΠ" and _SUBSCRIPT.match(self.shape, exponent.end()):
            self.position = exponent.end()
            self.subscripted_word(kind, text, start, typeset=True)
            after, self.position = self.position, exponent.start()
            self.scan(exponent.end())
            self.position = after
        else:
            self.subscripted_word(kind, text, start, typeset=self.plain[start] == "\\")

    def subscripted_word(self, kind: Kind, text: str, start: int, typeset: bool) -> None:
        while match := (typeset and _SHORT_SUBSCRIPT.match(self.shape, self.position)) or _SUBSCRIPT.match(
            self.shape, self.position
        ):
            form = str(match.lastgroup)
            subscript = self.plain[match.start(form) : match.end(form)]
            if not subscript.isalnum():
                break
            text += self.plain[match.start() : match.end()] if form == "bare" else f"_{subscript}"
            self.position = match.end()
            if form != "bare":
                kind = "name" if len(subscript) > 1 and not subscript.isdigit() else kind
                break
        if self.skip(_TRAILING_UNDERSCORE) and not self.has_patterns:
            text += "_"
        self.emit(kind, text if text.isascii() else unicodedata.normalize("NFKC", text), start)
        if self.plain.startswith("_{", self.position):
            self.position += 1
            self.emit("operator", "_", self.position - 1)

    def logarithm(self, text: str, start: int) -> None:
        self.emit("word", text, start)
        start = self.position
        if base := _LOGARITHM_BASE.match(self.shape, start):
            self.position = base.end()
            self.emit("operator", "_", start)
            self.emit("number" if base.group()[1].isdigit() else "word", self.plain[start + 1 : base.end()], start + 1)
        elif self.shape[start] == "_":
            self.position += 1
            self.emit("operator", "_", start)

    def script(self, operator: str, start: int) -> None:
        """A run of raised or lowered characters, as an operator and a group in braces."""
        stop = self.position
        if re.search(r"[^\W\d][0-9]", self.plain[start:stop]):
            raise self.source.error(start, stop, "This exponent is ambiguous. Write it with ^, as in e^(-x^2).")
        self.emit("operator", operator, start)
        self.emit("open", "{", start)
        # Each run is scanned where it stands, so that errors still point at the right place.
        for match in _TOKEN.finditer(plain_and_shape(self.plain[start:stop])[1]):
            first, self.position = start + match.start(), start + match.end()
            text = self.plain[first : self.position]
            if match.lastgroup == "number":
                self.number(text, first)
            elif match.lastgroup == "word":
                for letter in text:
                    self.emit("word", letter, first)
            else:
                self.sign(text, first)
        self.emit("close", "}", stop - 1)

    def fraction(self, text: str, start: int) -> None:
        numerator, _, denominator = unicodedata.normalize("NFKC", text).partition("⁄")
        if not denominator:
            raise self.source.error(start, self.position, "This fraction has no denominator.")
        self.emit("operator", "frac", start)
        for part in (numerator, denominator):
            self.emit("open", "{", start)
            self.emit("number", part, start)
            self.emit("close", "}", start)

    def sign(self, text: str, start: int) -> None:
        layout = self.environments[-1] if self.environments else None
        if text == "&" and layout in ("cases", "list"):
            self.emit("separator", ",", start)
        elif (text == "&" and layout) or (text in ("\n", "~") and (layout or self.in_math)):
            self.spaced = True
        elif text == "||":
            self.position = start + 1
            self.emit("operator", "|", start)
        elif text == "_" and self.tokens and self.tokens[-1].text in ("Sum", "Product", "∫", "}"):
            self.emit("operator", "_", start)
        elif text in _SIGNS:
            self.emit(*_SIGNS[text], start)
        elif text != "." or not self.source.is_latex or not latex.SENTENCE_END.match(self.plain, self.position):
            shown = f"“{text}”" if text.isprintable() else f"character U+{ord(self.source.text[start]):04X}"
            message = f"Syntax error: unexpected {shown}. {_ADVICE.get(text, '')}"
            raise self.source.error(start, self.position, message.strip())

    def switch_math(self, start: int) -> None:
        if not self.in_math and self.tokens and self.tokens[-1].kind != "separator":
            self.emit("separator", ";", start)
        self.in_math = not self.in_math

    def command(self, name: str, start: int) -> None:
        if name in latex.SPACING:
            self.spaced = self.spaced or name != "!"
        elif name in ("(", ")", "[", "]"):
            self.switch_math(start)
        elif name in latex.SIZING:
            self.delimiter(name, start)
        elif name in ("begin", "end"):
            self.environment(name, start)
        elif name in latex.SIGNS:
            self.sign(latex.SIGNS[name], start)
        elif name in latex.OPERATORS:
            self.emit("operator", latex.OPERATORS[name], start)
        elif name in ("lvert", "rvert"):
            self.emit(*(("open", "⟨") if name == "lvert" else ("close", "⟩")), start)
        elif name.removeprefix("var") in GREEK_NAMES:
            self.word("word" if name in ("pi", "Gamma", "zeta", "Phi") else "name", name.removeprefix("var"), start)
        elif name in ("log", "ell"):
            self.word("word", name, start)
        elif name in latex.WORDS:
            self.emit("word", name, start)
        elif name in ("\\", "cr", "quad", "qquad"):
            self.gap(name, start)
        else:
            self.command_with_argument(name, start)

    def gap(self, name: str, start: int) -> None:
        if name in ("\\", "cr"):
            self.skip(latex.ROW_HEIGHT)
            self.emit("separator", "\n" if self.environments[-1:] in ([], ["lines"]) else ";", start)
        elif self.tokens and self.tokens[-1].kind not in ("separator", "operator", "open"):
            self.emit("separator", "\n", start)

    def command_with_argument(self, name: str, start: int) -> None:
        known = name in latex.FONTS or name in latex.ACCENTS or name in latex.ANNOTATIONS
        if not known or not (argument := self.skip(latex.ARGUMENT)):
            raise self.source.error(start, self.position, latex.unknown_command(printable(name), known))
        text = (argument["braced"] or argument["single"] or "").strip().removeprefix("\\")
        if name in latex.ANNOTATIONS or not text:
            self.spaced = True
        elif self.environments[-1:] == ["cases"] and text.rstrip(".,: ") in latex.CASE_WORDS:
            if meaning := latex.CASE_WORDS[text.rstrip(".,: ")]:
                self.emit("word", meaning, start)
        elif not text.isidentifier():
            raise self.source.error(start, self.position, "Only a name can be read here. Leave out any prose.")
        elif name in latex.ACCENTS:
            self.word("name", text + latex.ACCENTS[name], start)
        else:
            self.word("library" if name == "operatorname" else "word", text, start)

    def delimiter(self, size: str, start: int) -> None:
        side = "open" if size == "left" or size.endswith("l") else "close" if size[-1] in "tr" else None
        if side and self.skip(latex.BAR):
            self.emit(*(("open", "⟨") if side == "open" else ("close", "⟩")), start)
        elif size == "left" and self.skip(latex.BRACE_OF_SYSTEM):
            self.spaced = True
        elif bracket := self.skip(latex.SQUARE_BRACKET):
            # Sized square brackets only ever group; as round ones they cannot be taken for an index.
            self.emit(*(("open", "(") if "[" in bracket.group() else ("close", ")")), start)
        else:
            self.skip(latex.NO_DELIMITER)

    def environment(self, command: str, start: int) -> None:
        argument = self.skip(latex.ENVIRONMENT)
        layout = argument and latex.layout_of(argument["name"], self.plain, self.position)
        if not layout or (command == "end" and not self.environments):
            raise self.source.error(start, self.position, "This LaTeX environment cannot be read as a formula.")
        if command == "begin":
            if len(self.environments) == MAX_NESTING:
                raise too_deep(self.source, start)
            self.environments.append(layout)
            if layout != "lines":
                self.emit("open", "cases" if layout == "cases" else "(", start)
        elif (layout := self.environments.pop()) != "lines":
            self.emit("close", "cases" if layout == "cases" else ")", start)
