"""The names of iterates and derivatives in one derivation."""

from __future__ import annotations

import copy
import re
from collections.abc import Collection, Sequence
from typing import Any

import sympy as sp

from symopt.document import Inline, Math, Tex
from symopt.problems import Problem, writing

_SUBSCRIPTS = str.maketrans("0123456789+-knj", "₀₁₂₃₄₅₆₇₈₉₊₋ₖₙⱼ")
_ITERATE_LETTERS = ("x", "t", "u", "w", "z", "q", "theta")
"""A variable with one of these names lends it to the iterates. Other letters mean something else in the rules."""
_LATEX = {
    "ᵀ": r"^{\mathsf{T}}",
    "⁻¹": "^{-1}",
    "²": "^{2}",
    "³": "^{3}",
    "*": "^{*}",
    "−": "-",
    "…": r"\dots ",
    "∇": r"\nabla ",
    "‖": r"\Vert ",
    "≤": r"\le ",
    "≥": r"\ge ",
    "≠": r"\ne ",
    "∈": r"\in ",
    "≈": r"\approx ",
    "½": r"\tfrac{1}{2} ",
    "⅙": r"\tfrac{1}{6} ",
    "Σ": r"\sum ",
    "·": r"\cdot ",
    "→": r"\to ",
    "∞": r"\infty ",
    "α": r"\alpha ",
    "β": r"\beta ",
    "γ": r"\gamma ",
    "δ": r"\delta ",
    "η": r"\eta ",
    "λ": r"\lambda ",
    "ρ": r"\rho ",
    "τ": r"\tau ",
    "φ": r"\varphi ",
    "Φ": r"\Phi ",
    "Δ": r"\Delta ",
    "κ": r"\kappa ",
    "₀": "_{0}",
    "₁": "_{1}",
    "₂": "_{2}",
    "ᵢ": "_{i}",
    "ᵖ": "^{p}",
}
_WORDS = re.compile(r"\b(det|min|max|diag)\b")
_IN_ONE_VARIABLE = {"∇²f": "f''", "∇fᵢ": "fᵢ'", "∇f": "f'", "ᵀ": "", "‖": "|"}
_INDEX = re.compile("ₖ(₊₁|₋₁)?")


def fresh_letter(letters: Sequence[str], problem: Problem, taken: Collection[str] = ()) -> str:
    """The first of the letters that the problem does not use, or else the last."""
    given = problem.statement
    used = {*map(str, (*given.variables, *given.symbols, *given.params)), *taken}
    return next((letter for letter in letters if letter not in used), letters[-1])


class Notation:
    """`taken` are the names of the method's own quantities."""

    def __init__(self, problem: Problem, taken: Collection[str] = ()) -> None:
        self.problem = problem
        self.is_scalar = len(problem.variables) == 1
        self.index = fresh_letter("knj", problem)
        own = str(problem.variables[0])
        if not self.is_scalar:
            self.letter = "x"
        elif own == "x" or (own in _ITERATE_LETTERS and own not in taken):
            self.letter = own
        else:
            self.letter = fresh_letter(_ITERATE_LETTERS, problem, set(taken) - {"x"})
        self._step: int | None = None

    def at_step(self, step: int) -> Notation:
        """The same notation with a number in place of the index."""
        numbered = copy.copy(self)
        numbered._step = step
        return numbered

    def at_index(self, index: str) -> Notation:
        """The same notation with another index, such as 2k."""
        other = copy.copy(self)
        other.index = index
        return other

    @property
    def index_symbol(self) -> sp.Symbol:
        return sp.Symbol(self.index)

    def _subscript(self, offset: int) -> str:
        if self._step is not None:
            return str(self._step + offset)
        return f"{self.index}{offset:+}" if offset else self.index

    def indexed(self, name: str, offset: int = 0, *, is_vector: bool = True) -> Tex:
        base = r"\mathbf{#1}" if is_vector and not self.is_scalar else "#1"
        subscript = self._subscript(offset)
        return Tex(f"{base}_{{{subscript}}}", "#1" + subscript.translate(_SUBSCRIPTS), (sp.Symbol(name),))

    def iterate(self, offset: int = 0) -> Tex:
        return self.indexed(self.letter, offset)

    def symbol(self, name: str, offset: int = 0) -> sp.Symbol:
        """What `indexed` prints, for use inside a SymPy expression."""
        return sp.Symbol(name + self._subscript(offset).translate(_SUBSCRIPTS))

    def residual(self, order: int, argument: Math | None = None) -> Tex:
        """A derivative of the function whose zero is sought."""
        problem = self.problem
        if not problem.is_map:
            return writing.derivative(problem, order + problem.has_objective, argument)
        name = "F" + "'" * order + "(#1)"
        return Tex(name, name, (writing.listed(problem.variables) if argument is None else argument,))

    def __call__(self, text: str, *arguments: Math) -> Tex:
        """Notation of our own, written once in Unicode and for vectors. `@` marks a vector, and `@x` is the iterate."""
        if self.is_scalar:
            for general, special in _IN_ONE_VARIABLE.items():
                text = text.replace(general, special)
        latex = text.replace("@x", r"\theta " if self.letter == "theta" else "@" + self.letter)
        latex = re.sub(r"@(\w)", r"\1" if self.is_scalar else r"\\mathbf{\1}", latex)
        latex = _WORDS.sub(r"\\operatorname{\1}", latex)
        latex = _INDEX.sub(lambda match: f"_{{{self._subscript(_offset(match))}}}", latex)
        latex = latex.replace("ᵏ", f"^{{{self.index}}}")
        for sign, command in _LATEX.items():
            latex = latex.replace(sign, command)
        text = text.replace("@x", self.letter).replace("@", "").replace("ᵏ", f"^{self.index}")
        text = _INDEX.sub(lambda match: self._subscript(_offset(match)).translate(_SUBSCRIPTS), text)
        return Tex(latex, text.replace("−", "-"), arguments)


def _offset(match: re.Match[str]) -> int:
    return {"₊₁": 1, "₋₁": -1, None: 0}[match[1]]


def joined(items: Sequence[Inline], word: str = "and") -> list[Inline]:
    """The parts of "a, b and c"."""
    parts: list[Inline] = []
    for position, item in enumerate(items):
        parts += [item] if not position else [f" {word} " if position == len(items) - 1 else ", ", item]
    return parts


def entries(value: Any) -> list[sp.Expr]:
    return list(value) if isinstance(value, sp.MatrixBase) else [value]
