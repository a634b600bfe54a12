"""LaTeX formulas as MathML, which a browser typesets with no script and no network."""

from __future__ import annotations

import functools
import re
from html import escape

from math_core import LatexError, LatexToMathML

CORRECT_STYLE = "color:#1a9641;font-weight:bold"  # legible on light and dark themes
_CORRECT_DIGITS = re.compile(r"\\mathbf(?=\{-?\d)")
_PRIMED = re.compile(r"<msup>(<mi>[^<]*</mi>)<mo>([′″‴⁗])</mo></msup>")
_COLOUR = re.compile(r'(?<=style=")color:#\w+')


@functools.cache
def _converter() -> LatexToMathML:
    return LatexToMathML()


def mathml(source: str, is_display: bool) -> str:
    """A formula that the converter does not know is shown as its source, rather than wrongly."""
    # MathML's bold digits are characters of their own, which cannot be copied as a number.
    coloured = _CORRECT_DIGITS.sub(r"\\textcolor{green}", source)
    try:
        markup = _converter().convert_with_local_state(coloured, displaystyle=is_display)
    except LatexError:
        return f"<code>{escape(source)}</code>"
    # A font's prime is small and raised already, and as a superscript Chromium would make it so once more.
    markup = _PRIMED.sub(r'<mrow>\1<mo lspace="0.1em" rspace="0">\2</mo></mrow>', markup)
    return _COLOUR.sub(CORRECT_STYLE, markup)
