"""C99 on doubles. A scalar is returned, and anything else is written to arguments at the end."""

from __future__ import annotations

import itertools
import re

import sympy as sp
from sympy.printing.c import C99CodePrinter

from symopt.algebra.functions import FUNCTIONS
from symopt.source_code.language import Formulas, Language, calls
from symopt.source_code.names import Names
from symopt.source_code.routines import Array, Routine, Solve

_KEYWORDS = """auto break case char const continue default do double else enum extern float for goto if inline int long
register restrict return short signed sizeof static struct switch typedef union unsigned void volatile while
asm bool true false typeof linux unix errno math_errhandling NAN INFINITY MAXFLOAT pow sqrt cbrt solve_linear"""
_MACRO = re.compile(r"(M|FP|HUGE|MATH)_[A-Z0-9_]*[A-Z][A-Z0-9]*")
_SOLVE_LINEAR = """\
// Gaussian elimination with partial pivoting. It overwrites a, and leaves the solution in b.
static void solve_linear(int n, double a[n][n], double b[n])
{
    for (int k = 0; k < n; k++) {
        int pivot = k;
        for (int i = k + 1; i < n; i++)
            if (fabs(a[i][k]) > fabs(a[pivot][k]))
                pivot = i;
        for (int j = k; j <= n; j++) {
            double *upper = j < n ? &a[k][j] : &b[k], *lower = j < n ? &a[pivot][j] : &b[pivot];
            const double kept = *upper;
            *upper = *lower;
            *lower = kept;
        }
        for (int i = k + 1; i < n; i++) {
            const double factor = a[i][k]/a[k][k];
            for (int j = k + 1; j < n; j++)
                a[i][j] -= factor*a[k][j];
            b[i] -= factor*b[k];
        }
    }
    for (int i = n - 1; i >= 0; i--) {
        for (int j = i + 1; j < n; j++)
            b[i] -= a[i][j]*b[j];
        b[i] /= a[i][i];
    }
}"""


class _Formulas(Formulas, C99CodePrinter):  # type: ignore[misc]
    def __init__(self, language: Language, names: Names) -> None:
        super().__init__(language, names)
        self.math_macros: dict[sp.Expr, str] = {}  # M_SQRT2 and its like are no part of C99

    def _print_Pow(self, power: sp.Pow) -> str:
        # SymPy would write cbrt, which differs from a power at negative numbers.
        if power.exp == sp.Rational(1, 3):
            return f"pow({self._print(power.base)}, 1.0/3.0)"
        return str(super()._print_Pow(power))


def _sizes(array: Array) -> str:
    return "".join(f"[{size}]" for size in array.shape)


def _places(array: Array) -> list[str]:
    return ["".join(f"[{k}]" for k in place) for place in itertools.product(*map(range, array.shape))]


class C(Language):
    title, printer, comment_sign, ending = "C99", _Formulas, "//", ";"
    reserved = frozenset(_KEYWORDS.split())
    choice = "({} ? {} : {})"
    functions = {  # noqa: RUF012
        **calls(Abs="fabs", ceiling="ceil", loggamma="lgamma", **{n: f.c for n, f in FUNCTIONS.items() if f.c}),
        "atan2/2": "atan2({})",
        "Max/2": "fmax({})",
        "Min/2": "fmin({})",
        "Infinity": "INFINITY",
        "NaN": "NAN",
        "re": "({})",
        "conjugate": "({})",
        "im": "0.0",
        "arg": "atan2(0, {})",
    }

    def is_reserved(self, name: str) -> bool:
        return super().is_reserved(name) or bool(_MACRO.fullmatch(name))

    def assigned(self, name: str, source: str) -> str:
        return f"const double {name} = {source};"

    def unpacked(self, source: str, array: Array, used: set[sp.Expr]) -> list[str]:
        pairs = zip(array.entries, _places(array), strict=True)
        return [self.assigned(self.names[entry], source + place) for entry, place in pairs if entry in used]

    def _filled(self, name: str, array: Array) -> list[str]:
        pairs = zip(array.entries, _places(array), strict=True)
        return [f"{name + place if place else '*' + name} = {self.formula(entry)};" for entry, place in pairs]

    def solved(self, statement: Solve, used: set[sp.Expr]) -> list[str]:
        size, matrix, vector = len(statement.unknowns), self.names.fresh("matrix"), self.names.fresh("solution")
        lines = [f"double {matrix}[{size}][{size}], {vector}[{size}];"]
        for name, part in ((matrix, statement.matrix), (vector, statement.vector)):
            lines += (
                self._filled(name, part)
                if isinstance(part, Array)
                else [f"{part.name}({self.arguments(part)}, {name});"]
            )
        solution = self.unpacked(vector, statement.solution, used)
        return [*lines, f"solve_linear({size}, {matrix}, {vector});", *solution]

    def returned(self, routine: Routine) -> list[str]:
        if _returns_a_scalar(routine):
            return [f"return {self.formula(routine.outputs[0].entries[0])};"]
        return [line for result, array in routine.results.items() for line in self._filled(self.names[result], array)]

    def function(self, routine: Routine, body: str) -> str:
        # C99 does not let a matrix pass as a matrix of constants.
        arguments = [
            f"{'const ' * (len(a.shape) == 1)}double {self.names[name]}{_sizes(a)}"
            for name, a in routine.inputs.items()
        ]
        if not _returns_a_scalar(routine):
            arguments += [
                f"double {'*' * (not a.shape)}{self.names[name]}{_sizes(a)}" for name, a in routine.results.items()
            ]
        kind = "double" if _returns_a_scalar(routine) else "void"
        return f"// {routine.summary}\n{kind} {routine.name}({', '.join(arguments)})\n{{\n{body}\n}}"

    def parts(self, remarks: str, routines: list[str]) -> list[str]:
        *others, last = routines
        return [remarks, "#include <math.h>", *others, _SOLVE_LINEAR * ("solve_linear(" in last), last]


def _returns_a_scalar(routine: Routine) -> bool:
    return [array.shape for array in routine.outputs] == [()]
