"""Formulas as LaTeX that needs only amsmath and amssymb, and that MathJax reads too."""

from __future__ import annotations

import re
from collections.abc import Callable, Iterable, Sequence
from dataclasses import replace

from symopt.rendering.formula import BREAK, Binding, Break, Formula, Notation, Piece
from symopt.rendering.latex_escape import conventional_name, legible, literal_name
from symopt.rendering.latex_width import math_width

_PLACEHOLDER = re.compile(r"#(\d+)")
_TALL = re.compile(r"\\(d?frac|begin|sum|prod|int|sqrt|left)(?![a-zA-Z])|\^")
_TOKEN = re.compile(r"#\d+|\\(?:begin|end)\{\w+\*?\}|\\[a-zA-Z]+|\\.|.", re.DOTALL)
_BREAK_BEFORE = {"+", "-", "=", "<", ">", r"\le", r"\ge", r"\approx", r"\quad", r"\qquad", r"\cdot", r"\text"}
_NAME_STRETCH = 6
_AMSMATH_COLUMNS = 10


def unambiguous_row(source: str) -> str:
    """Keep the start of a row from being read as an argument of the line break before it."""
    return "{}" + source if source.startswith(("[", "*")) else source


class LatexNotation(Notation):
    """With `paged`, the output is for TeX and has to stay inside a page; otherwise it is for a browser."""

    ellipsis = r"{\ldots}"

    def __init__(self, *, paged: bool) -> None:
        self._paged = paged
        self.matrix_row_limit = 20 if paged else 200

    def choose(self, latex: str, text: str) -> str:
        return latex

    def measure(self, source: str) -> float:
        return math_width(source)

    def join(self, sources: Iterable[str]) -> str:
        parts: list[str] = []
        for source in filter(None, sources):
            runs_into_command = parts and source[0].isalpha() and re.search(r"\\[a-zA-Z]+$", parts[-1][-30:])
            parts.append(" " + source if runs_into_command else source)
        return "".join(parts)

    def squeeze(self, source: str, width: float) -> Sequence[Piece]:
        return [rf"\resizebox{{{width:.1f}em}}{{!}}{{\(\displaystyle {source}\)}}" if self._paged else source]

    def name(self, name: str) -> Formula:
        if conventional := conventional_name(name):
            binding = Binding.POWER if conventional.endswith(("'", "^{*}")) else Binding.ATOM
            return Formula(legible(conventional, paged=self._paged), binding)
        stretches = (literal_name(name[start : start + _NAME_STRETCH]) for start in range(0, len(name), _NAME_STRETCH))
        pieces = [piece for stretch in stretches for piece in (BREAK, legible(stretch, paged=self._paged))][1:]
        binding = Binding.SUM if re.search(r"[-+*/]", name) else Binding.ATOM
        return Formula(
            legible(literal_name(name), paged=self._paged), binding, pieces=pieces if len(pieces) > 1 else ()
        )

    def highlight(self, digits: str, *, opens: bool = True, closes: bool = True) -> str:
        return rf"\mathbf{{{digits}}}"

    def bracket(self, inner: Formula, pair: str = "()") -> Formula:
        left, right = (r"\lvert ", r"\rvert ") if pair == "||" else (pair[0], pair[1])
        # \left and \right must share a line, so a formula that is cut gets brackets of a fixed size.
        cut = self.row([r"\Bigl" + left, inner, r"\Bigr" + right], Binding.ATOM)
        if _TALL.search(inner.source):
            left, right = r"\left" + left, r"\right" + right
        return replace(cut, source=self.join([left, inner.source, right]))

    def times(self, left: Formula, right: Formula) -> Sequence[Piece]:
        if re.match(r"(\\mathbf\{)?\d|\\[dt]?frac", right.source) or r"\times 10^" in left.source[-30:]:
            return [BREAK, r" \cdot "]
        words = left.source.startswith(r"\mathit") or right.source.startswith(r"\mathit")
        return [Break(r"\times "), r" \, " if words else " "]

    def fraction(self, numerator: Formula, denominator: Formula) -> Formula:
        return self._rigid(r"\frac{#1}{#2}", [numerator, denominator], Binding.POWER)

    def superscript(self, exponent: Formula) -> Formula:
        if simple := re.fullmatch(r"(-?)\\frac\{(\d+)\}\{(\d+)\}", exponent.source):
            exponent = replace(exponent, source=simple.expand(r"\1\2/\3"))
        return self._rigid("^{#1}", [exponent], Binding.ATOM)

    def matrix(self, rows: Sequence[Sequence[Formula]]) -> Formula:
        lines = [unambiguous_row(" & ".join(entry.source for entry in row)) for row in rows]
        body = (r" \\[0.4em] " if self._paged and any(r"\frac" in line for line in lines) else r" \\ ").join(lines)
        if len(rows[0]) <= _AMSMATH_COLUMNS:
            source = rf"\begin{{bmatrix}} {body} \end{{bmatrix}}"
        else:
            source = rf"\left[\begin{{array}}{{{'c' * len(rows[0])}}} {body} \end{{array}}\right]"
        return Formula(source, rows=rows, has_tall_matrix=len(rows) > self.matrix_row_limit)

    def template(self, template: str, arguments: Sequence[Formula], binding: Binding) -> Formula:
        whole = self._rigid(template, arguments, binding)
        pieces: list[Piece] = []
        for part in _outer_parts(template):
            if isinstance(part, Break):
                pieces.append(part)
            elif placeholder := _PLACEHOLDER.fullmatch(part):
                pieces.append(arguments[int(placeholder[1]) - 1])
            else:
                pieces.append(self._rigid(part, arguments, Binding.ATOM))
        signed = whole.source.startswith("-")
        binding = min(binding, Binding.SUM) if signed else binding
        return replace(whole, pieces=pieces if len(pieces) > 1 else (), signed=signed, binding=binding)

    def _rigid(self, template: str, arguments: Sequence[Formula], binding: Binding) -> Formula:
        """A formula that cannot be cut, so that only naming its arguments makes it narrower."""
        literals, used = (parts := _PLACEHOLDER.split(template))[::2], parts[1::2]
        children = [arguments[int(number) - 1] for number in used]
        rebuild = self._filler(literals)
        tall = any(child.has_tall_matrix for child in children)
        return Formula(rebuild(children), binding, children=children, rebuild=rebuild, has_tall_matrix=tall)

    def _filler(self, literals: Sequence[str]) -> Callable[[Sequence[Formula]], str]:
        def fill(children: Sequence[Formula]) -> str:
            parts = [literals[0]]
            for child, literal in zip(children, literals[1:], strict=True):
                is_script = parts[-1].endswith(("^", "_"))
                takes_script = literal.startswith("_") and "_" in child.source
                parts += [f"{{{child.source}}}" if is_script or takes_script else child.source, literal]
            return self.join(parts)

        return fill


def _outer_parts(template: str) -> list[str | Break]:
    """Cut a template outside all groups: at operators, after commas and around arguments."""
    parts: list[str | Break] = []
    current, previous, depth = "", "", 0
    for token in _TOKEN.findall(template):
        outside = depth == 0 and previous not in ("^", "_")
        if outside and token in (r"\left", r"\right", r"\middle"):
            token = {r"\left": r"\Bigl", r"\right": r"\Bigr", r"\middle": r"\Big"}[token]
        if outside and token in _BREAK_BEFORE and previous not in ("", "(", ","):
            parts += [current, BREAK]
            current = token
        elif outside and token == ",":
            parts += [current + token, BREAK]
            current = ""
        elif outside and token.startswith("#"):
            parts += [current, token]
            current = ""
        else:
            current += token
        depth += (token == "{" or token.startswith(r"\begin")) - (token == "}" or token.startswith(r"\end"))
        previous = token if token.strip() else previous
    return [part for part in (*parts, current) if part]
