"""The LaTeX commands and environments that input may hold."""

from typing import Literal

from symopt.reading.patterns import deferred

Layout = Literal["lines", "list", "cases"]

SPACING = frozenset({*",;:! >", "displaystyle", "textstyle", "limits", "nolimits", "nonumber", "notag", "thinspace"})
SIZING = frozenset(
    {"left", "right"} | {size + side for size in ("big", "Big", "bigg", "Bigg") for side in ("", "l", "r")}
)
FONTS = frozenset(
    {"operatorname", "mathrm", "mathit", "mathbf", "mathsf", "boldsymbol", "bm", "text", "textrm", "mbox"}
)
ACCENTS = {"bar": "bar", "hat": "hat", "widehat": "hat", "tilde": "tilde", "widetilde": "tilde"}
ANNOTATIONS = frozenset({"label", "tag", "hspace"})
OPERATORS = {"frac": "frac", "dfrac": "frac", "tfrac": "frac", "cfrac": "frac", "binom": "binom", "sqrt": "√"}
SIGNS = {
    "cdot": "*",
    "times": "*",
    "ast": "*",
    "div": "/",
    "pm": "±",
    "mp": "∓",
    "approx": "≈",
    "prime": "'",
    "%": "%",
    "le": "≤",
    "leq": "≤",
    "leqslant": "≤",
    "ge": "≥",
    "geq": "≥",
    "geqslant": "≥",
    "lt": "<",
    "gt": ">",
    "ne": "≠",
    "neq": "≠",
    "coloneqq": "=",
    "gets": "=",
    "leftarrow": "=",
    "mapsto": "↦",
    "to": "↦",
    "land": "∧",
    "wedge": "∧",
    "lor": "∨",
    "vee": "∨",
    "neg": "¬",
    "sum": "∑",
    "prod": "∏",
    "int": "∫",
    "infty": "∞",
    "|": "‖",
    "lVert": "‖",
    "Vert": "‖",
    "{": "{",
    "}": "}",
    "lbrace": "{",
    "rbrace": "}",
    "lbrack": "[",
    "rbrack": "]",
    "vert": "|",
    "mid": "|",
    "lfloor": "⌊",
    "rfloor": "⌋",
    "lceil": "⌈",
    "rceil": "⌉",
}
_TRIGONOMETRIC = ("sin", "cos", "tan", "cot", "sec", "csc")
WORDS = frozenset(
    {prefix + name + suffix for name in _TRIGONOMETRIC for prefix in ("", "arc") for suffix in ("", "h")}
    | {"exp", "ln", "lg", "min", "max", "erf", "erfc", "sgn", "abs"}
)
CASE_WORDS = {"if": "", "for": "", "when": "", "otherwise": "True", "else": "True", "and": "and", "or": "or"}

SIZED = r"(?:\\(?:left|right|[bB]igg?[lr]?)\s*)?"
NORM_BAR = rf"{SIZED}(?:[‖∥]|\\\||\\[lr]?Vert)"
LETTER_T = r"(?:T|⊤|\\top|\\intercal|\\math(?:sf|rm)\s*(?:\{T\}|T)|\\text\{T\})"
TRANSPOSE = rf"(?:ᵀ|\^\s*(?:{LETTER_T}|\{{\s*{LETTER_T}\s*\}}))"
"""These four are parts of the patterns of those who read vectors."""

ARGUMENT = deferred(r"\*?\s*(?:\{(?P<braced>[^{}]*)\}|(?P<single>\\[A-Za-z]+|[A-Za-z]))")
ENVIRONMENT = deferred(r"\s*\{(?P<name>[A-Za-z]+)\*?\}(?:(?<=array\})\s*\{[lcr| ]*\})?")
ROW_HEIGHT = deferred(r"\[[-0-9.]+ ?(?:pt|ex|em|mm|cm)\]")
BAR = deferred(r"\s*(?:\||\\[lr]?vert\b)")
SQUARE_BRACKET = deferred(r"\s*[\[\]]")
NO_DELIMITER = deferred(r"\s*\.")
BRACE_OF_SYSTEM = deferred(r"\s*\\\{(?=\s*\\begin)")
SENTENCE_END = deferred(r"\s*(?:$|\$|\\[\])\\]|\\end)")

_CONDITION = deferred(r"[<>≤≥≠]|\\(?:[lg]eq?|[lg]t|[lg]eqslant|neq?)(?![a-z])|otherwise|else|\{\s*(?:if|for)\b")
_LINES = ("equation", "displaymath", "math", "align", "aligned", "gather", "gathered", "eqnarray")


def layout_of(environment: str, text: str, position: int) -> Layout | None:
    """How the environment whose body starts at this position is laid out; None if it is no formula."""
    if environment in ("cases", "dcases", "array"):
        # The same brace sets a system of equations and a function given by cases.
        return "cases" if _CONDITION.search(text, position, max(position, text.find("\\end", position))) else "lines"
    if environment in ("matrix", "pmatrix", "bmatrix"):
        return "list"
    return "lines" if environment in _LINES else None


def unknown_command(name: str, lacks_argument: bool) -> str:
    if lacks_argument:
        return f"\\{name} needs a name in braces after it."
    if name in ("dots", "ldots", "cdots"):
        return "Dots cannot be filled in. Write every term, or use \\sum."
    return f"The LaTeX command \\{name} is not supported."
