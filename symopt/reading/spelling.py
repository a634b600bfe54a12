"""Characters and names: what Unicode variants stand for, which spellings are one name, and the order of names."""

import re
import unicodedata
from collections.abc import Iterable
from functools import lru_cache

import sympy as sp
from sympy.matrices.expressions.matexpr import MatrixElement

from symopt.errors import SymoptError
from symopt.reading.patterns import deferred
from symopt.reading.source import printable

_GREEK_NAMES = (
    "alpha beta gamma delta epsilon zeta eta theta iota kappa lambda mu nu xi omicron pi rho sigma tau upsilon phi chi "
    "psi omega"
)
GREEK = dict(zip("αβγδεζηθικλμνξοπρστυφχψω", _GREEK_NAMES.split(), strict=True))
GREEK |= {letter.upper(): name.capitalize() for letter, name in GREEK.items()}
GREEK_NAMES = frozenset(GREEK.values())

# In a text's shape, these stand for whole classes of characters, so that one ASCII pattern can find the tokens.
SUPERSCRIPT, SUBSCRIPT, FRACTION, LETTER = "\x01", "\x02", "\x03", "\x04"

_PLAIN = {
    **dict.fromkeys("−–—‐‑‒﹣－˗", "-"),
    **dict.fromkeys("·×⋅∙∗•⨯✕＊ᐧ⸱・", "*"),
    **dict.fromkeys("÷⁄∕", "/"),
    **dict.fromkeys("′’‘´ʹʼ", "'"),
    **dict.fromkeys("\u200b\u200c\u200d\u2060\u2061\u2062\ufeff", " "),
    **dict.fromkeys("∣│", "|"),
    **dict.fromkeys("\x01\x02\x03\x04", "\x00"),
    "ˆ": "^",
    "∆": "Δ",
    "⩽": "≤",
    "⩾": "≥",
    "〖": "(",
    "〗": ")",
    "º": "°",
}


@lru_cache(maxsize=4096)
def _plain_and_shape(character: str) -> tuple[str, str]:
    if character in _PLAIN:
        return _PLAIN[character], _PLAIN[character]
    if character.isspace():
        return (character, character) if character in "\n\t" else (" ", " ")
    tag = unicodedata.decomposition(character).partition(" ")[0]
    if tag == "<fraction>":
        return character, FRACTION
    plain = unicodedata.normalize("NFKC", character)
    if len(plain) != 1 or tag == "<circle>":
        plain = character
    plain = _PLAIN.get(plain, plain)
    if tag in ("<super>", "<sub>") and plain != character:
        return plain, SUPERSCRIPT if tag == "<super>" else SUBSCRIPT
    if not plain.isascii() and (plain.isalpha() or unicodedata.category(plain) == "Mn"):
        return plain, LETTER
    return plain, plain


def plain_and_shape(text: str) -> tuple[str, str]:
    """Two texts as long as this one: with 𝑥, −, ² as x, -, 2; and with each special class of character marked."""
    forms = {ord(character): _plain_and_shape(character) for character in set(text)}
    return (
        text.translate({code: form[0] for code, form in forms.items()}),
        text.translate({code: form[1] for code, form in forms.items()}),
    )


def plain_name(name: str) -> str:
    """A name without its typesetting: x_1 for 𝑥₁ and x_{1}, beta for \\beta."""
    plain, shape = plain_and_shape(name)
    if SUBSCRIPT in shape:
        at = shape.index(SUBSCRIPT)
        plain = f"{plain[:at]}_{plain[at:]}"
    return re.sub(r"\\var|[\\{}]", "", unicodedata.normalize("NFKC", plain))


@lru_cache(maxsize=4096)
def spelling_key(name: str) -> str:
    """What the spellings of one name share: x1, x_1, x_{1}, x₁ and x[1]; β, beta and \\beta."""
    if name.isascii() and name.isalnum():
        return "lambda" if name == "lamda" else name
    plain = plain_name(name).replace("[", "_").replace("]", "").replace(" ", "")
    return re.sub(r"(?<!\d)_(?=\d)", "", "".join(GREEK.get(character, character) for character in plain))


def name_of(atom: sp.Basic) -> str:
    """The name by which a symbol, an array or one of its elements is typed."""
    if isinstance(atom, sp.Symbol | sp.IndexedBase | sp.MatrixSymbol):
        return str(atom.name)
    if isinstance(atom, sp.Idx):
        return name_of(atom.label)
    return f"{atom.args[0].name}[{', '.join(str(index.p if index.is_Integer else index) for index in atom.args[1:])}]"


_DIGIT_RUN = deferred(r"(?:_\{?)?(\d{1,18})")


def natural_order(atoms: Iterable[sp.Expr]) -> list[sp.Expr]:
    """Sorted by name, with x2 before x10, and the same way in every process where two symbols share a name."""

    def key(atom: sp.Expr) -> tuple[object, ...]:
        if isinstance(atom, sp.Indexed | MatrixElement):
            return (atom.args[0].name.lower(),), atom.args[0].name, tuple(map(int, atom.args[1:]))
        parts: list[str | int] = list(_DIGIT_RUN.split(atom.name.lower()))
        parts[1::2] = map(int, parts[1::2])
        return tuple(parts), atom.name, ()

    keyed = {atom: key(atom) for atom in atoms}
    if len(set(keyed.values())) < len(keyed):
        return sorted(keyed, key=lambda atom: (keyed[atom], sp.srepr(atom)))
    return sorted(keyed, key=keyed.__getitem__)


class Directory:
    """Finds symbols by name: as spelled if there is such a one, else by any other spelling."""

    def __init__(self, atoms: Iterable[sp.Basic]) -> None:
        self._exact: dict[str, list[sp.Basic]] = {}
        self._by_key: dict[str, list[sp.Basic]] = {}
        for atom in dict.fromkeys(atoms):
            name = name_of(atom)
            self._exact.setdefault(name, []).append(atom)
            self._by_key.setdefault(spelling_key(name), []).append(atom)

    def __contains__(self, name: str) -> bool:
        return name in self._exact or spelling_key(name) in self._by_key

    def spelled(self, name: str) -> list[sp.Basic]:
        """The symbols with exactly this name."""
        return self._exact.get(name, [])

    def find(self, name: str) -> sp.Basic | None:
        found = self._exact.get(name) or self._by_key.get(spelling_key(name), [])
        if len(found) > 1:
            raise SymoptError(
                f"{len(found)} different symbols are named {printable(name)}, so the name does not say which is meant. "
                "Pass the SymPy symbol itself."
            )
        return found[0] if found else None
