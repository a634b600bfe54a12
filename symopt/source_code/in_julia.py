"""Julia, with SpecialFunctions.jl for special functions."""

from __future__ import annotations

import re

import sympy as sp
from sympy.printing.julia import JuliaCodePrinter
from sympy.printing.precedence import PRECEDENCE

from symopt.source_code.language import LIKE_MATLAB, Formulas, Language, calls, enclosed
from symopt.source_code.routines import Array, Routine

_KEYWORDS = """baremodule begin break catch const continue do else elseif end export false finally for function global
if import in isa let local macro module quote return struct true try using where while sqrt float permutedims reshape"""
_SPECIAL_CALL = re.compile(r"\b((log|poly)?gamma|erf\w*|airy\w+|bessel[jyik]|zeta|expinti?|sinint|cosint)\(")


class _Formulas(Formulas, JuliaCodePrinter):  # type: ignore[misc]
    def _print_Pow(self, power: sp.Pow) -> str:
        base, exponent = power.args
        if exponent.is_Rational and exponent < 0:
            return f"1/{self.parenthesize(base**-exponent, PRECEDENCE['Mul'])}"
        if exponent is sp.S.Half:
            return f"sqrt({self._print(base)})"
        # An integer refuses a negative integer as its exponent.
        base = sp.Float(base) if base.is_Integer else base
        return "^".join(self.parenthesize(part, PRECEDENCE["Pow"]) for part in (base, exponent))

    def _print_Rational(self, number: sp.Rational) -> str:
        return f"{number.p}/{number.q}"


class Julia(Language):
    title, printer, comment_sign = "Julia", _Formulas, "#"
    reserved = frozenset(_KEYWORDS.split())
    by_rows = "permutedims({})"
    choice = "({} ? {} : {})"
    functions = {  # noqa: RUF012
        **LIKE_MATLAB,
        **calls("loggamma erfi airyai airybi airyaiprime airybiprime zeta", Ei="expinti", Si="sinint", Ci="cosint"),
        "polygamma/2": "polygamma({})",
        "expint/2": "expint({})",
        "atan2/2": "atan({})",
        "ImaginaryUnit": "im",
    }

    def array(self, array: Array) -> str:
        entries = list(map(self.formula, array.entries))
        if not array.shape[1:]:
            return enclosed("[", entries, ",", "]")
        if (columns := array.shape[1]) == 1:
            return enclosed("reshape([", entries, ",", "], :, 1)")
        # A space separates the entries of a row.
        entries = [f"({entry})" if " " in entry or entry.startswith("-") else entry for entry in entries]
        return enclosed("[", [" ".join(entries[k : k + columns]) for k in range(0, len(entries), columns)], ";", "]")

    def function(self, routine: Routine, body: str) -> str:
        return f'"{routine.summary}"\nfunction {routine.name}({self.arguments(routine)})\n{body}\nend'

    def parts(self, remarks: str, routines: list[str]) -> list[str]:
        return [remarks, "using SpecialFunctions" * any(map(_SPECIAL_CALL.search, routines)), *routines]
