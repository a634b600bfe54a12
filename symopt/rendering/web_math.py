"""The mathematics of a Markdown or HTML page, as LaTeX that MathJax, KaTeX and the converter to MathML all read."""

from __future__ import annotations

from collections.abc import Sequence

from symopt.document import Document, Equation, Math
from symopt.rendering.as_latex import aligned_rows
from symopt.rendering.composer import Composer
from symopt.rendering.latex_notation import LatexNotation
from symopt.rendering.line_breaks import Fitter, Line
from symopt.rendering.names import names_of

TABLE_DIGITS = 64
_WIDTH = 52.0  # ems in a notebook's output area


class WebMath:
    def __init__(self, document: Document) -> None:
        self._taken = names_of(document)
        self._notation = LatexNotation(paged=False)
        self._fitter = Fitter(self._notation, _WIDTH, self._taken)

    def inline(self, math: Math, digit_limit: int | None = None) -> list[str]:
        """The formula in stretches, between which the browser may end a line."""
        formula = Composer(self._notation, self._taken, inline=True, digit_limit=digit_limit)(math)
        first, *others = self._fitter.lines([formula], _WIDTH)
        return [first or "{}", *("{}" + line for line in others)]

    def display(self, equation: Equation) -> str:
        return _display(self._fitter.equation(equation))

    def definitions(self) -> list[str]:
        return [_display(lines) for lines in self._fitter.definitions()]


def _display(lines: Sequence[Line]) -> str:
    if len(lines) == 1:
        return lines[0].left + lines[0].right
    return f"\\begin{{aligned}}\n{aligned_rows(lines)}\n\\end{{aligned}}"
