"""LaTeX that means the same after a Markdown parser has been over it, since GitHub parses Markdown first.

Jupyter, VS Code and pandoc take the mathematics out first, so nothing can be escaped: whatever Markdown would
change is spelled another way.
"""

from __future__ import annotations

import re

from symopt.rendering.latex_width import math_width

_RESPELLED = {
    "\\\\": r"\cr ",
    r"\,": r"\mkern3mu ",
    r"\:": r"\mkern4mu ",
    r"\;": r"\mkern5mu ",
    r"\!": r"\mkern-3mu ",
    r"\{": r"\lbrace ",
    r"\}": r"\rbrace ",
    r"\|": r"\Vert ",
    r"\_": r"\underline{\ \ }",
    "|": r"\vert ",  # which would end a cell of a table
    "*": r"\ast ",
    "<": r"\lt ",
    ">": r"\gt ",
    "~": r"\ ",
    "\n": " ",
    "](": "] (",
} | {"\\" + sign: rf"\text{{{wide}}}" for sign, wide in zip("%#&$", "％＃＆＄", strict=True)}
_TOKEN = re.compile(r"\\text\{[^{}]*\}|\\.|\]\(|.", re.DOTALL)
_OPENS_EMPHASIS = re.compile(r"(?<![A-Za-z0-9])_")
_OPENS_BLOCK = re.compile(r"[-+] |\d+[.)] |[-=]+$")
# GitHub refuses these two commands.
_OPERATOR_NAME = re.compile(r"\\operatorname\*?\{((?:[^{}]|\{(?:[^{}]|\{[^{}]*\})*\})*)\}")
_PHANTOM = re.compile(r"\\phantom\{([^{}]*)\}")


def inert(source: str) -> str:
    source = _OPERATOR_NAME.sub(r"\\mathop{\\mathrm{\1}}\\nolimits ", source)
    source = _PHANTOM.sub(lambda match: rf"\hspace{{{math_width(match[1]):.2f}em}}", source)
    source = _OPENS_EMPHASIS.sub("_ ", _TOKEN.sub(lambda match: _RESPELLED.get(match[0], match[0]), source))
    source = re.sub(" +", " ", source).strip()
    return "{}" * bool(_OPENS_BLOCK.match(source)) + source + " {}" * source.endswith("\\")
