"""Python with NumPy, and with SciPy for special functions."""

from __future__ import annotations

import keyword

import sympy as sp
from sympy.printing.precedence import PRECEDENCE
from sympy.printing.pycode import PythonCodePrinter

from symopt.algebra.functions import FUNCTIONS
from symopt.source_code.language import INDENT, USUAL_NAMES, Formulas, Language, calls, enclosed
from symopt.source_code.routines import Array, Routine

_INVERSES = {f"a{name}": f"arc{name}" for name in ("sin", "cos", "tan", "sinh", "cosh", "tanh")}


class _Formulas(Formulas, PythonCodePrinter):  # type: ignore[misc]
    def _print_Pow(self, power: sp.Pow) -> str:
        base, exponent = power.args
        if exponent.is_Rational and exponent < 0:
            return f"1/{self.parenthesize(base**-exponent, PRECEDENCE['Mul'])}"
        if exponent is sp.S.Half:
            return f"np.sqrt({self._print(base)})"
        if exponent.is_Integer:
            return f"{self.parenthesize(base, PRECEDENCE['Pow'])}**{exponent}"
        # Python's own power of a negative number would be complex.
        return f"np.float_power({self._print(base)}, {self._print(exponent)})"

    def _print_And(self, condition: sp.And) -> str:
        return " & ".join(f"({self._print(part)})" for part in condition.args)

    def _print_Or(self, condition: sp.Or) -> str:
        return " | ".join(f"({self._print(part)})" for part in condition.args)


class Python(Language):
    title, printer, comment_sign, gap = "Python", _Formulas, "#", "\n\n\n"
    reserved = frozenset(keyword.kwlist)
    linear_solve = "np.linalg.solve({}, {})"
    by_rows = "np.ravel({})"
    choice = "np.where({}, {}, {})"
    functions = {  # noqa: RUF012
        **calls("sign conjugate", "np.", **USUAL_NAMES, **_INVERSES),
        **{
            f"{name}/{record.arguments[0]}": f"special.{record.scipy}({{}})"
            for name, record in FUNCTIONS.items()
            if record.scipy and record.arguments
        },
        "atan2/2": "np.arctan2({})",
        "Max/2": "np.maximum({})",
        "Min/2": "np.minimum({})",
        "Mod/2": "np.mod({})",
        "Heaviside/2": "np.heaviside({})",
        "Not": "np.logical_not({})",
        "beta_share/3": "special.betainc({})",
        "polygamma/2": "special.polygamma({})",
        "LambertW": "np.real_if_close(special.lambertw({}))",
        "Si": "special.sici({})[0]",
        "Ci": "special.sici({})[1]",
        **{
            name: f"special.airy({{}})[{k}]"
            for k, name in enumerate(("airyai", "airyaiprime", "airybi", "airybiprime"))
        },
        "fresnels": "special.fresnel({})[0]",
        "fresnelc": "special.fresnel({})[1]",
        "zeta": "special.zeta({})",
        "Shi": "special.shichi({})[0]",
        "Chi": "special.shichi({})[1]",
        "li": "special.expi(np.log({}))",
        "elliptic_k": "special.ellipk({})",
        "elliptic_e": "special.ellipe({})",
        "elliptic_f/2": "special.ellipkinc({})",
        "elliptic_e/2": "special.ellipeinc({})",
        "Pi": "np.pi",
        "Exp1": "np.e",
        "ImaginaryUnit": "1j",
        "Infinity": "np.inf",
        "NaN": "np.nan",
    }

    def array(self, array: Array) -> str:
        rows = self.rows(array)
        return enclosed("np.array([", [f"[{row}]" for row in rows] if array.shape[1:] else rows, ",", "])")

    def function(self, routine: Routine, body: str) -> str:
        return f'def {routine.name}({self.arguments(routine)}):\n{INDENT}"""{routine.summary}"""\n{body}'

    def parts(self, remarks: str, routines: list[str]) -> list[str]:
        imports = {"np.": "import numpy as np", "special.": "from scipy import special"}
        needed = [line for sign, line in imports.items() if any(sign in routine for routine in routines)]
        return ["\n".join(filter(None, [remarks, *needed])), *routines]
