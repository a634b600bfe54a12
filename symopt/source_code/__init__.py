"""A problem's value, its derivatives and a method's step as source code in another language.

`routines` says what is computed, `language` lays that out, and each `in_…` module spells one language.
"""

from __future__ import annotations

from symopt.errors import SymoptError, described
from symopt.methods import Method
from symopt.problems import Problem, calculus
from symopt.source_code.in_c import C
from symopt.source_code.in_julia import Julia
from symopt.source_code.in_matlab import Matlab
from symopt.source_code.in_python import Python
from symopt.source_code.language import Language
from symopt.source_code.routines import listing

LANGUAGES: dict[str, type[Language]] = {"python": Python, "c": C, "matlab": Matlab, "julia": Julia}
_ALSO = {"numpy": Python, "c99": C, "octave": Matlab}


def code(problem: Problem, language: str, method: str | Method | None, options: dict[str, object]) -> str:
    chosen = (LANGUAGES | _ALSO).get(language.lower()) if isinstance(language, str) else None
    if chosen is None:
        given = repr(language) if isinstance(language, str) else described(language)
        raise SymoptError(f"Cannot write code in {given}. The languages are: {', '.join(LANGUAGES)}.")
    if method is None and options:
        raise SymoptError(f"{next(iter(options))} is an option of a method. Name the method too.")
    with calculus.within_sympy_depth():
        return chosen().source(listing(problem, method, options))
