"""MATLAB, which Octave runs too. Vectors are columns."""

from __future__ import annotations

import sympy as sp
from sympy.printing.octave import OctaveCodePrinter

from symopt.source_code.language import LIKE_MATLAB, Formulas, Language, enclosed
from symopt.source_code.routines import Array, Routine, Solve

_KEYWORDS = """break case catch classdef continue else elseif end for function global if otherwise parfor persistent
return spmd switch try while arguments varargin varargout nargin nargout sqrt choose
do until endif endfor endwhile endswitch endfunction end_try_catch unwind_protect"""
_CHOOSE = """\
function chosen = choose(condition, a, b)
    % a where the condition holds and b elsewhere, even if the other is not finite.
    chosen = b + zeros(size(condition + a));
    a = a + zeros(size(chosen));
    condition = condition & true(size(chosen));
    chosen(condition) = a(condition);
end"""


class _Formulas(Formulas, OctaveCodePrinter):  # type: ignore[misc]
    def _print_Mul(self, product: sp.Mul) -> str:
        """Entry by entry, so that a function of one variable can be plotted."""
        return str(OctaveCodePrinter._print_Mul(self, product))

    def _print_Relational(self, condition: sp.Rel) -> str:
        return super()._print_Relational(condition).replace("!=", "~=")


class Matlab(Language):
    title, printer, comment_sign, ending, continuation = "MATLAB", _Formulas, "%", ";", " ..."
    reserved = frozenset(_KEYWORDS.split())
    choice = "choose({}, {}, {})"
    functions = {  # noqa: RUF012
        **LIKE_MATLAB,
        **{name: f"airy({k}, {{}})" for k, name in enumerate(("airyai", "airyaiprime", "airybi", "airybiprime"))},
        "polygamma/2": "psi({})",
        "loggamma": "gammaln({})",
        "atan2/2": "atan2({})",
        "ImaginaryUnit": "1i",
    }

    def array(self, array: Array) -> str:
        return enclosed("[", self.rows(array), ";", "]")

    def unpacked(self, source: str, array: Array, used: set[sp.Expr]) -> list[str]:
        columns = array.shape[-1]
        places = (
            f"{k // columns + 1}, " * len(array.shape[1:]) + str(k % columns + 1) for k in range(len(array.entries))
        )
        pairs = zip(array.entries, places, strict=True)
        return [self.assigned(self.names[entry], f"{source}({place})") for entry, place in pairs if entry in used]

    def solved(self, statement: Solve, used: set[sp.Expr]) -> list[str]:
        name = self.names.fresh("solution")
        line = self.assigned(name, f"{self.operand(statement.matrix)} \\ {self.operand(statement.vector)}")
        return [line, *self.unpacked(name, statement.solution, used)]

    def returned(self, routine: Routine) -> list[str]:
        return [self.assigned(self.names[result], self.operand(array)) for result, array in routine.results.items()]

    def function(self, routine: Routine, body: str) -> str:
        results = ", ".join(self.names[result] for result in routine.results)
        results = f"[{results}]" if routine.outputs[1:] else results
        head = f"function {results} = {routine.name}({self.arguments(routine)})"
        return f"{head}\n    % {routine.summary}\n{body}\nend"

    def parts(self, remarks: str, routines: list[str]) -> list[str]:
        advice = "% Put these functions at the end of a script, or each in a file of its name."
        return [f"{advice}\n{remarks}".strip(), *routines, _CHOOSE * any("choose(" in routine for routine in routines)]
