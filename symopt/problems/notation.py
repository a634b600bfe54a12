"""The names of iterates and derivatives in one derivation."""

from __future__ import annotations

import copy
import itertools
import operator
import re
from collections.abc import Collection, Iterator, Sequence
from typing import Any

import sympy as sp

from symopt.document import Block, Equation, Inline, Math, Paragraph, Table, Term, Tex, related
from symopt.problems import Problem, writing
from symopt.problems.linear import is_linear

_SUBSCRIPTS = str.maketrans("0123456789+-knj", "₀₁₂₃₄₅₆₇₈₉₊₋ₖₙⱼ")
_SUPERSCRIPTS = str.maketrans("0123456789+-knj()", "⁰¹²³⁴⁵⁶⁷⁸⁹⁺⁻ᵏⁿʲ⁽⁾")
_ITERATE_LETTERS = ("x", "t", "u", "w", "z", "q", "theta")
"""A variable with one of these names lends it to the iterates. Other letters mean something else in the rules."""
_POINT_LETTERS = ("x", "p", "w", "z", "u", "v", "theta")
_HAT = "\u0302"
_LATEX = {
    "ᵀ": r"^{\mathsf{T}}",
    "⁻¹": "^{-1}",
    "²⁰": "^{20}",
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
    "μ": r"\mu ",
    "ω": r"\omega ",
    "∂": r"\partial ",
    "←": r"\leftarrow ",
    "ᵢ₊₁": "_{i+1}",
    "₀": "_{0}",
    "₁": "_{1}",
    "₂": "_{2}",
    "ᵢ": "_{i}",
    "ᵖ": "^{p}",
}
_WORDS = re.compile(r"\b(det|min|max|log)(?![a-z])")
_IN_ONE_VARIABLE = {"∇²f": "f''", "λ I": "λ", "∇fᵢ": "fᵢ'", "∇f": "f'", "ᵀ": "", "‖": "|"}
_ITERATE = re.compile("@x(ₖ(?:₊₁|₋₁)?|[₀₁₂])")
_FRACTION = re.compile(r"\{([^{}]*)\}/\{([^{}]*)\}")
_INDEX = re.compile("ₖ(₊₁|₋₁)?")


def fresh_letter(letters: Sequence[str], problem: Problem, taken: Collection[str] = ()) -> str:
    """The first of the letters that the problem does not use, or else the last."""
    given = problem.statement
    used = {*map(str, (*given.variables, *given.symbols, *given.params)), *taken}
    return next((letter for letter in letters if letter not in used), letters[-1])


class Rounded(Term):
    """A value that is not exact, so that whatever holds it is stated with ≈."""

    def __init__(self, value: Math) -> None:
        super().__init__("leaf", (value,))


def parts_of(math: Math) -> Iterator[Math]:
    yield math
    for part in math.operands if isinstance(math, Term) else math.arguments if isinstance(math, Tex) else ():
        yield from parts_of(part)


def is_rounded(math: Math) -> bool:
    return any(isinstance(part, Rounded) for part in parts_of(math))


class Notation:
    """`taken` are the names of the method's own quantities. With `is_plain`, a vector iterate is x come what may."""

    def __init__(self, problem: Problem, taken: Collection[str] = (), *, is_plain: bool = False) -> None:
        self.problem = problem
        self.is_scalar = len(problem.variables) == 1
        self.index = fresh_letter("knj", problem)
        own, others = str(problem.variables[0]), set(taken) - {"x"}
        if not self.is_scalar:
            self.letter = "x" if is_plain else fresh_letter(_POINT_LETTERS, problem, others)
        elif own == "x" or (own in _ITERATE_LETTERS and own not in taken):
            self.letter = own
        else:
            self.letter = fresh_letter(_ITERATE_LETTERS, problem, others)
        coordinate = re.compile(rf"{self.letter}_?[\[{{]?\d.*")
        self._is_raised = not is_plain and any(coordinate.fullmatch(str(name)) for name in problem.variables)
        """Whether the step's number is a superscript, since x₁ is a coordinate."""
        self._step: int | None = None

    def letter_for(self, name: str) -> sp.Symbol:
        """A symbol that does not print like one of the problem's."""
        name = fresh_letter((name, f"{name}_0" if "_" not in name else f"{name}'"), self.problem)
        return sp.Symbol(re.sub(r"^(\w)_(\d)$", lambda match: match[1] + match[2].translate(_SUBSCRIPTS), name))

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
        latex, text = r"\mathbf{#1}" if is_vector and not self.is_scalar else "#1", "#1"
        if name.endswith(_HAT):
            name, latex, text = name.removesuffix(_HAT), rf"\hat{{{latex}}}", "#1" + _HAT
        step, letter = self._subscript(offset), (sp.Symbol(name),)
        if self._is_raised and name == self.letter:
            return Tex(f"{latex}^{{({step})}}", text + f"({step})".translate(_SUPERSCRIPTS), letter)
        return Tex(f"{latex}_{{{step}}}", text + step.translate(_SUBSCRIPTS), letter)

    def coordinate(self, variable: sp.Expr, offset: int = 0) -> Tex:
        """One entry of the iterate, by its own name."""
        step = f"({self._subscript(offset)})"
        return Tex(f"{{#1}}^{{{step}}}", "#1" + step.translate(_SUPERSCRIPTS), (variable,))

    def iterate(self, offset: int = 0) -> Tex:
        return self.indexed(self.letter, offset)

    def symbol(self, name: str, offset: int = 0) -> sp.Symbol:
        """What `indexed` prints, for use inside a SymPy expression."""
        return sp.Symbol(name + self._subscript(offset).translate(_SUBSCRIPTS))

    def residual(self, order: int, argument: Math | None = None) -> Tex:
        """A derivative of the function whose zero is sought."""
        problem = self.problem
        if not self.is_scalar and order < 2 and is_linear(problem):
            point = self("@x") if argument is None else argument
            return Tex("A", "A") if order else Tex(r"A #1 - \mathbf{b}", "A #1 - b", (point,))
        if not problem.is_map:
            return writing.derivative(problem, order + problem.has_objective, argument)
        name = "F" + "'" * order + "(#1)"
        return Tex(name, name, (writing.listed(problem.variables) if argument is None else argument,))

    def __call__(self, text: str, *arguments: Math) -> Tex:
        """Notation of our own, written once in Unicode and for vectors.

        `@` marks a vector, and `@x` is the iterate. `@F` is the function whose zero is sought, and `@J` its derivative.
        `{a}/{b}` is a fraction, and `#1`, `#2`, … are the arguments.
        """
        used: list[Math] = []

        def slot(math: Math) -> str:
            used.append(math)
            return f"#{len(used)}"

        def iterate(match: re.Match[str]) -> str:
            index = _INDEX.fullmatch(match[1])
            return slot(self.iterate(_offset(index)) if index else self.at_step("₀₁₂".index(match[1])).iterate())

        text = _ITERATE.sub(iterate, re.sub(r"#(\d+)", lambda match: slot(arguments[int(match[1]) - 1]), text))
        for order, mark in enumerate(("@F", "@J")):
            name = (
                "F" + "'" * order
                if self.problem.is_map
                else writing.derivative(self.problem, order + self.problem.has_objective, 0).text
            )
            text = text.replace(mark, name.removesuffix("(#1)"))
        if self.is_scalar:
            for general, special in _IN_ONE_VARIABLE.items():
                text = text.replace(general, special)
        latex = re.sub(r"sqrt\((\w+)\)", r"\\sqrt{\1}", _FRACTION.sub(r"\\frac{\1}{\2}", text))
        latex = latex.replace("@x", r"\theta " if self.letter == "theta" else "@" + self.letter)
        latex = re.sub(r"@([a-z])", r"\1" if self.is_scalar else r"\\mathbf{\1}", latex)
        latex = _WORDS.sub(r"\\\1", latex)
        latex = _INDEX.sub(lambda match: f"_{{{self._subscript(_offset(match))}}}", latex)
        latex = latex.replace("ᵏ", f"^{{{self.index}}}")
        for sign, command in _LATEX.items():
            latex = latex.replace(sign, command)
        text = _FRACTION.sub(lambda match: "/".join(map(_grouped, match.groups())), text)
        text = text.replace("@x", self.letter).replace("@", "").replace("ᵏ", f"^{self.index}")
        text = _INDEX.sub(lambda match: self._subscript(_offset(match)).translate(_SUBSCRIPTS), text)
        return Tex(latex, text.replace("−", "-"), tuple(used))

    def say(self, text: str, *arguments: Math) -> list[Inline]:
        """Prose of our own, with notation between dollars."""
        parts = re.sub(r"\s+", " ", text).split("$")
        return [self(part, *arguments) if position % 2 else part for position, part in enumerate(parts) if part]

    def page(self, text: str, *arguments: Math) -> list[Block]:
        """Paragraphs as `say` takes them, with displayed equations between double dollars."""
        blocks: list[Block] = []
        for position, part in enumerate(" ".join(part.split()) for part in text.split("$$")):
            if position % 2:
                blocks.append(self.equation(*(self(side, *arguments) for side in part.split(" = "))))
            elif part:
                blocks.append(Paragraph(*self.say(part, *arguments)))
        return blocks

    def _math(self, side: Inline) -> Math:
        return self(side) if isinstance(side, str) else side

    def equation(self, *sides: Inline) -> Equation:
        """A chain of equal things, with ≈ from the first that is rounded. Text is notation."""
        maths = list(map(self._math, sides))
        rounded = itertools.accumulate(map(is_rounded, maths), operator.or_)
        return Equation(*maths, relation=["≈" if flag else "=" for flag in list(rounded)[1:]])

    def stated(self, name: Inline, value: Math) -> Tex:
        return related(self._math(name), value, is_exact=not is_rounded(value))

    def table(self, header: Sequence[Inline], rows: Sequence[Sequence[Inline | None]]) -> Table:
        """A header that is text may be notation between dollars."""

        def cell(value: Inline | None) -> Inline:
            return "" if value is None else value.operands[0] if isinstance(value, Rounded) else value

        names = [(self.say(name) or [""])[0] if isinstance(name, str) else name for name in header]
        return Table(names, [list(map(cell, row)) for row in rows])


def _grouped(text: str) -> str:
    return f"({text})" if " " in re.sub(r"\([^()]*\)", "", text) else text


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
