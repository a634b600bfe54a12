"""Formulas for titles and legends, in the part of LaTeX that matplotlib typesets by itself."""

from __future__ import annotations

import functools
import re

from matplotlib.mathtext import MathTextParser

from symopt.document import Math
from symopt.rendering.composer import Composer
from symopt.rendering.latex_notation import LatexNotation
from symopt.rendering.latex_width import math_width
from symopt.rendering.names import names_in

_WIDEST = 34.0  # ems, of a title above the narrowest of our pictures
_RESPELLED = {r"\le": r"\leq", r"\ge": r"\geq", r"\lvert": "|", r"\rvert": "|", r"\tfrac": r"\frac"}


def typeset(math: Math, *, is_title: bool = False) -> str | None:
    """The formula between dollars, or None if it is too wide or matplotlib cannot set it, as with cases."""
    source = Composer(LatexNotation(paged=False), names_in([math]), inline=True)(math).source
    if not source.isascii() or r"\$" in source or math_width(source) > _WIDEST:
        return None
    source = re.sub(r"\\[a-zA-Z]+", lambda match: _RESPELLED.get(match[0], match[0]), source)
    if is_title and source.count(r"\frac") and not _has_small_fraction(source):
        source = source.replace(r"\frac", r"\dfrac")
    return f"${source}$" if _can_be_set(source) else None


def _has_small_fraction(source: str) -> bool:
    """Whether one stands within a fraction, a root or a script."""
    before = (source[: match.start()] for match in re.finditer(r"\\frac", source))
    return any(text.count("{") > text.count("}") for text in before)


@functools.lru_cache(256)
def _can_be_set(source: str) -> bool:
    try:
        MathTextParser("path").parse(f"${source}$")
    except (ValueError, RecursionError):
        return False
    return True
