"""Prose and names as ASCII LaTeX that prints them as typed and can never act as a command."""

from __future__ import annotations

import re
import unicodedata
from itertools import groupby

from symopt.rendering.text_notation import printable


def _commands(table: str) -> dict[str, str]:
    return {entry[0]: "\\" + entry[1:] for entry in table.split()}


_GREEK = _commands(
    "αalpha βbeta γgamma δdelta εvarepsilon ϵepsilon ζzeta ηeta θtheta ϑvartheta ιiota κkappa λlambda μmu νnu ξxi πpi "
    "ρrho ϱvarrho σsigma ςvarsigma τtau υupsilon φvarphi ϕphi χchi ψpsi ωomega ΓGamma ΔDelta ΘTheta ΛLambda ΞXi ΠPi "
    "ΣSigma ΥUpsilon ΦPhi ΨPsi ΩOmega"
)
_GREEK_NAMES = {command[1:]: command for command in _GREEK.values()} | {"lamda": r"\lambda"}
_SIGNS = {
    **_GREEK,
    **dict(zip("ΑΒΕΖΗΙΚΜΝΟΡΤΧο", "ABEZHIKMNOPTXo", strict=True)),
    **_commands(
        "∇nabla ∂partial ‖Vert ∥Vert ≤le ≥ge ≠ne ≈approx ≡equiv ∼sim ≪ll ≫gg ≼preceq ≽succeq ⪯preceq ⪰succeq ≺prec "
        "≻succ √surd ×times ·cdot ⋅cdot ÷div ±pm ∓mp →to ←leftarrow ↔leftrightarrow ↦mapsto ⇒Rightarrow "
        "⇔Leftrightarrow ∞infty ∈in ∉notin ⊂subset ⊆subseteq ∪cup ∩cap ∅emptyset ∀forall ∃exists ∑Sigma ∏Pi "
        "∫smallint ⟨langle ⟩rangle ⌊lfloor ⌋rfloor ⌈lceil ⌉rceil ∘circ •bullet ⊥perp ⊤top ⊗otimes ∝propto ∧wedge "
        "∨vee ¬neg ℓell ⋯cdots ⋮vdots …ldots ✓checkmark †dagger ∗ast ⋆star ℝmathbb{R} ℂmathbb{C} ℕmathbb{N} "
        "ℤmathbb{Z} ℚmathbb{Q} ½tfrac{1}{2} ⅓tfrac{1}{3} ⅔tfrac{2}{3} ¼tfrac{1}{4} ¾tfrac{3}{4} ∛sqrt[3]{} "
        "\\backslash ~sim |vert"
    ),
    "−": "-",
    "<": "<",
    ">": ">",
    "$": r"\$",
    "^": r"\hat{\ }",
    "′": r"{}^{\prime}",
    "″": r"{}^{\prime\prime}",
    "‴": r"{}^{\prime\prime\prime}",
    "°": r"{}^{\circ}",
}
_RESERVED = {character: "\\" + character for character in "%&#_{}"}
_TEXT = {
    **_RESERVED,
    "–": "--",
    "—": "---",
    "‘": "`",
    "’": "'",
    "“": "``",
    "”": "''",
    '"': r"\texttt{\char34}",
    "`": r"\`{}",
    "^": r"\^{}",
    "…": r"\ldots{}",
    "[": "{[}",
    "]": "{]}",
    "*": "{*}",
    "‐": "-",
    "‑": "-",
    **{entry[0]: f"\\{entry[1:]}{{}}" for entry in ("ßss", "øo", "ØO", "æae", "ÆAE", "œoe", "łl", "ŁL", "ıi")},
}
_TEXT_ACCENTS = dict(
    zip("\u0300\u0301\u0302\u0303\u0304\u0306\u0307\u0308\u030a\u030b\u030c\u0327", "`'^~=u.\"rHvc", strict=True)
)
_MATH_ACCENTS = _commands(
    "\u0300grave \u0301acute \u0302hat \u0303tilde \u0304bar \u0306breve \u0307dot \u0308ddot \u030ccheck \u20d7vec"
)
_DECORATED = re.compile(r"(\\(?:hat|bar|tilde|dot|ddot|vec|mathbf|boldsymbol))\{(\\?[A-Za-z]+)\}")
_SCRIPTED = re.compile(
    r"(?P<base>\\[a-z]+\{\\?[A-Za-z]+\}|\\?[^\W\d_]+?)"
    r"(?:_?(?P<digits>[0-9]{1,9})|_(?P<letter>\\?[^\W\d_]+)|_\{(?P<braced>[A-Za-z0-9+,\- ]{1,12})\})?"
    r"(?P<mark>\^?\*|\^\{\*\}|['′]{1,3})?"
)
_LONGEST_WORD = 14


def prose(text: str) -> str:
    """Text-mode LaTeX. Long words get places to break at."""
    words = unicodedata.normalize("NFC", printable(text)).split(" ")
    return " ".join(map(_word, words))


def _word(word: str) -> str:
    step = 6 if len(word) > 2 * _LONGEST_WORD else _LONGEST_WORD * 2
    return r"\allowbreak{}".join(_stretch(word[start : start + step]) for start in range(0, len(word), step))


def _stretch(text: str) -> str:
    parts = []
    for script, group in groupby(re.sub(r"-(?=-)", "-\0", text), _script):
        characters = "".join(group)
        parts.append(_scripted(script, characters, "$") if script else "".join(map(_text_character, characters)))
    return "".join(parts).replace("$$", "")


def _script(character: str) -> str:
    return {"<super>": "^", "<sub>": "_"}.get(unicodedata.decomposition(character).partition(" ")[0], "")


def _scripted(script: str, characters: str, shift: str = "") -> str:
    return f"{shift}{{}}{script}{{{_math_characters(unicodedata.normalize('NFKC', characters))}}}{shift}"


def _text_character(character: str) -> str:
    if character == "\0":  # keeps two hyphens from becoming a dash
        return "{}"
    if character in _TEXT:
        return _TEXT[character]
    if character in _SIGNS:
        return f"${{{_SIGNS[character]}}}$"
    if character.isascii():
        return character
    base, *accents = list(unicodedata.normalize("NFKD", character))
    if base.isascii() and base.isalpha() and len(accents) == 1 and accents[0] in _TEXT_ACCENTS:
        return f"\\{_TEXT_ACCENTS[accents[0]]}{{{base}}}"
    plain = unicodedata.normalize("NFKC", character)
    return "".join(map(_text_character, plain)) if plain != character else f"{{[}}U+{ord(character):04X}{{]}}"


def _math_characters(text: str) -> str:
    parts: list[str] = []
    for character in text:
        if character in _MATH_ACCENTS and parts:
            parts[-1] = f"{_MATH_ACCENTS[character]}{{{parts[-1]}}}"
        else:
            parts.append(_math_character(character))
    return "".join(parts)


def _math_character(character: str) -> str:
    if character.isascii() and character.isalnum():
        return character
    if character in _RESERVED:
        return _RESERVED[character]
    if character in _SIGNS:
        return f"{{{_SIGNS[character]}}}"
    if character.isascii():
        return {" ": r"\ ", "'": _SIGNS["′"], '"': _SIGNS["″"], "`": r"\grave{\ }"}.get(character, f"{{{character}}}")
    if script := _script(character):
        return _scripted(script, character)
    plain = unicodedata.normalize("NFKD", character)
    return _math_characters(plain) if plain != character else rf"\mathrm{{[U{{+}}{ord(character):04X}]}}"


def legible(source: str, *, paged: bool) -> str:
    """Bring back the characters of a name that only a browser, or only TeX's text mode, can show."""

    def restore(match: re.Match[str]) -> str:
        character = chr(int(match[1], 16))
        shown = _TEXT.get(character) if paged else character
        return rf"\text{{{shown}}}" if shown else match[0]

    return re.sub(r"\\mathrm\{\[U\{\+\}([0-9A-F]+)\]\}", restore, source)


def literal_name(name: str) -> str:
    """Math-mode LaTeX, also understood by MathJax, that shows every character of the name."""
    return rf"\mathit{{{_math_characters(printable(name))}}}"


def conventional_name(name: str) -> str | None:
    """`x1`, `x_k`, `alpha`, `\\hat{x}` and the like as a book prints them; None for any other name."""
    name = re.sub(r"[₀-ₜᵢⱼ₊₋]+$", lambda m: f"_{{{unicodedata.normalize('NFKC', m[0]).replace('−', '-')}}}", name)
    match = _SCRIPTED.fullmatch(name)
    if not match or not (result := _letter(match["base"])):
        return None
    subscript = _letter(match["letter"]) if match["letter"] else match["digits"] or match["braced"] or ""
    if subscript is None:
        return None
    if subscript:
        result += f"_{{{subscript}}}"
    if mark := match["mark"]:
        result += "^{*}" if "*" in mark else "'" * len(mark)
    return result


def _letter(name: str) -> str | None:
    if decorated := _DECORATED.fullmatch(name):
        inner = _letter(decorated[2])
        return inner and f"{decorated[1]}{{{inner}}}"
    if len(name) == 1:
        return _GREEK.get(name) or (None if _script(name) else _math_character(name))
    return _GREEK_NAMES.get(name.removeprefix("\\"))
