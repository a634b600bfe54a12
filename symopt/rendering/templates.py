"""Templates with `#k` for their arguments: how tightly one binds, and one from SymPy for anything unusual."""

from __future__ import annotations

import re

import sympy as sp
from sympy.printing.latex import LatexPrinter
from sympy.printing.str import StrPrinter

from symopt.rendering.formula import Binding

_GROUP = re.compile(r"\([^()]*\)|\[[^\[\]]*\]|\{[^{}]*\}|‖[^‖]*‖|\|[^|]*\||⟨[^⟨⟩]*⟩")
SUPERSCRIPT = "[\\^⁰¹²³⁴-⁻ⁿᵀᴴᵏ]"


def outside_brackets(template: str) -> str:
    count = 1
    while count:
        template, count = _GROUP.subn("□", template)
    return template.strip()


def template_binding(latex: str, text: str) -> Binding:
    """Judged by what stands outside all brackets."""
    outer = outside_brackets(text)
    if re.search(r"[=<>≤≥≠≈←∈,]", outer):
        return Binding.RELATION
    if re.search(r"(?<![\^_])[-+−±]", outer):
        return Binding.SUM
    if "/" in outer:
        return Binding.QUOTIENT
    if re.search(r"[ ·×]|\*.|^\d+[^\d.]|#\d+#|□[\w□]", re.sub(f"{SUPERSCRIPT}+$", "", outer)):
        return Binding.PRODUCT
    if re.search(SUPERSCRIPT, outer) or re.search(r"\^|'$|frac|\\nabla", outside_brackets(latex)):
        return Binding.POWER
    return Binding.ATOM


def sympy_template(expression: sp.Basic, *, latex: bool) -> tuple[str, list[sp.Basic]]:
    """SymPy's printing of the outermost operation alone, and the operands that it leaves to us."""
    operands: list[sp.Basic] = []
    printer = LatexPrinter() if latex else StrPrinter()
    print_in_full = printer._print

    def print_operand(operand: object, **options: object) -> str:
        if isinstance(operand, sp.Expr | sp.Rel | sp.MatrixBase | sp.core.symbol.Str):
            operands.append(operand)
            return f"#{len(operands)}"
        return str(print_in_full(operand, **options))

    printer._print = print_operand
    return str(print_in_full(expression)), operands
