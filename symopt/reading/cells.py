"""Cutting the text of a vector, a matrix or a list of assignments into cells. The grammar then reads each cell."""

import re
from typing import NamedTuple

from symopt.errors import SymoptError
from symopt.limits import MAX_FILE_BYTES, MAX_MATRIX_ENTRIES, MAX_NESTING
from symopt.reading import latex
from symopt.reading.patterns import deferred
from symopt.reading.source import check_length, printable, without_comments
from symopt.reading.vocabulary import PREFIX_FUNCTIONS

DECIMAL_MARK = " A decimal mark is a point: 0.5, not 0,5."
_PAIRS = {"(": ")", "[": "]", "{": "}"}
_BRACKET = deferred(r"[()\[\]{}]")
_MINUS_SIGNS = "-−–"
_INFIX = "*/^·×÷⋅"
_LATEX_MATRIX = deferred(
    r"(?P<before>.*?)\\begin\s*\{(?P<name>[pbB]?matrix|smallmatrix|array)\*?\}(?:(?<=array\})\s*\{[lcr| ]*\})?"
    r"(?P<body>.*?)\\end\s*\{(?P=name)\*?\}(?P<after>.*)",
    re.DOTALL,
)
_LATEX_WRAPPING = deferred(r"\\(?:left|right|displaystyle|[\[\](),;!])|\\(?:begin|end)\{equation\*?\}|[\s$()\[\].,]")
_TRANSPOSE = deferred(rf"(?<=[)\]])(?:'|{latex.TRANSPOSE})$")
_TRANSPOSED_OR_SCALED = deferred(r"\[.*\](?:\.?'|\.T|\^T)|[-0-9./]+ ?\*? ?\[.*\]", re.DOTALL)
_LABEL = deferred(r"[\s$]*+\\?[^\W\d][\w{}\\]{0,40}\s*:?=")
_CONSTRUCTOR = deferred(r"\s*(?:\w+\.)?(?:array|asarray|[mM]atrix|Immutable(?:Dense)?Matrix)(?=\()")


class Row(NamedTuple):
    cells: list[str]
    line: int


def cleaned(text: str, what: str) -> str:
    """The text without comments, once it is known to be within the limits."""
    check_length(text, MAX_FILE_BYTES)
    text = without_comments(text)
    if len(text) <= MAX_MATRIX_ENTRIES:
        return text
    # A rough count, since cutting a million cells properly takes seconds.
    separators = "[]{}&;\\" + ("" if ";" in text or "\t" in text else ",")
    pieces = text.translate(dict.fromkeys(map(ord, separators), " ")).split(None, MAX_MATRIX_ENTRIES)
    if len(pieces) > MAX_MATRIX_ENTRIES or max(map(text.count, ",;\t&\n[({")) > 2 * MAX_MATRIX_ENTRIES:
        raise too_many_entries(what)
    return text


def too_many_entries(what: str) -> SymoptError:
    return SymoptError(f"The {what} has too many entries: the limit is {MAX_MATRIX_ENTRIES:,}.")


def split_outside_brackets(text: str, separator: str) -> list[str]:
    """The text cut where the pattern matches outside all brackets."""
    if not _BRACKET.search(text):
        return re.split(separator, text)
    parts, start, depth = [], 0, 0
    for match in re.finditer(rf"[()\[\]{{}}]|{separator}", text):
        if match.group() in _PAIRS:
            depth += 1
            if depth > MAX_NESTING:
                raise SymoptError(f"The brackets are nested too deeply: the limit is {MAX_NESTING} levels.")
        elif match.group() in _PAIRS.values():
            depth -= 1
        elif depth == 0:
            parts.append(text[start : match.start()])
            start = match.end()
    return [*parts, text[start:]]


def _inside_brackets(text: str) -> str | None:
    """What one pair of brackets round the whole text holds, with every line end kept; None if there is no such pair."""
    core = text.strip()
    if not core or _PAIRS.get(core[0]) != core[-1]:
        return None
    depth = 0
    for match in _BRACKET.finditer(core, 0, len(core) - 1):
        depth += 1 if match.group() in _PAIRS else -1
        if depth == 0:
            return None
    return text[: text.index(core[0])] + core[1:-1]


def split_at_spaces(text: str) -> list[str]:
    """Cells as MATLAB finds them: `1 -2` is two, `1 - 2` and `sin x` are one."""
    cells: list[str] = []
    continues = False
    for part in filter(None, split_outside_brackets(text, r"\s+")):
        is_operator = part in ("+", *_MINUS_SIGNS) or part[0] in _INFIX
        if cells and (continues or is_operator):
            cells[-1] += " " + part
        else:
            cells.append(part)
        continues = part[-1] in "+√" + _MINUS_SIGNS + _INFIX or part.lstrip("\\+" + _MINUS_SIGNS) in PREFIX_FUNCTIONS
    return cells


def split_row(text: str, line: int) -> list[str]:
    """The cells of a row, which has either commas or spaces between them."""
    cells = [cell.strip() for cell in split_outside_brackets(text, ",")]
    if len(cells) == 1:
        return split_at_spaces(text)
    for cell in cells:
        parts = split_at_spaces(cell) if " " in cell else []
        if len(parts) > 1 and not any(character.isalpha() for character in cell):
            raise SymoptError(
                f"Line {line} is ambiguous: both commas and spaces separate the entries of {printable(text.strip())}. "
                "Use one or the other, and write a decimal mark as a point."
            )
    return cells if cells[-1] else cells[:-1]


def _located(text: str, separator: str, line: int = 1) -> list[tuple[str, int]]:
    """The parts that are not blank, each with the number of the line on which it starts."""
    parts, position = [], 0
    for part in split_outside_brackets(text, separator):
        if core := part.strip():
            start = text.index(core, position)
            line += text.count("\n", position, start)
            parts.append((core, line))
            line += core.count("\n")
            position = start + len(core)
    return parts


def _blanked(pattern: re.Pattern[str], text: str) -> str:
    """The text without a prefix, but with the prefix's line ends."""
    match = pattern.match(text)
    return "\n" * match.group().count("\n") + text[match.end() :] if match else text


def written_rows(text: str) -> list[Row] | None:
    """The rows of a matrix in LaTeX or in brackets; None if the text is neither."""
    if "\\begin" in text:
        return _latex_rows(text)
    text = _blanked(_CONSTRUCTOR, _blanked(_LABEL, text)).rstrip().removesuffix(";")
    if text.lstrip().startswith("[") and text.count("[") != text.count("]"):
        raise SymoptError("A square bracket is never closed, or never opened.")
    inside = _inside_brackets(text)
    if inside is None:
        if _TRANSPOSED_OR_SCALED.fullmatch(text.strip()):
            raise SymoptError("Give the entries themselves: a matrix in text cannot be transposed or scaled.")
        parts = _located(text, "[,;\n]") if text.lstrip().startswith("[") else []
        return _bracketed_rows(parts) if parts and all(_inside_brackets(part) for part, _ in parts) else None
    for _ in range(3):
        parts = _located(inside, r"[,;\s]|(?<=\])(?=\[)")
        contents = [_inside_brackets(part) for part, _ in parts]
        if len(parts) == 1 and contents[0] is not None:
            inside = "\n" * (parts[0][1] - 1) + contents[0]
        elif parts and all(
            content is not None and (part[0] != "(" or "," in content)
            for content, (part, _) in zip(contents, parts, strict=True)
        ):
            return _bracketed_rows(parts)
        else:
            break
    return plain_rows(re.sub(r",[ \t]*\n", ", ", inside) if ";" in inside or inside.count("\n") < 1 else inside)


def _bracketed_rows(parts: list[tuple[str, int]]) -> list[Row]:
    return [Row(split_row(part[1:-1].replace("\n", " "), line), line) for part, line in parts]


def plain_rows(text: str) -> list[Row]:
    """Rows that end at semicolons and line ends."""
    return [Row(split_row(part, line), line) for part, line in _located(text, "[;\n]")]


def _latex_rows(text: str) -> list[Row]:
    match = _LATEX_MATRIX.fullmatch(text) if text.count("\\begin") <= 3 else None
    if match is None:
        raise SymoptError("Write a LaTeX matrix as \\begin{bmatrix} 2 & -1 \\\\ -1 & 2 \\end{bmatrix}.")
    before = _blanked(_LABEL, _LATEX_WRAPPING.sub("", match["before"]))
    if extra := before + _LATEX_WRAPPING.sub("", match["after"]):
        raise SymoptError(f"Cannot read {printable(extra)} beside the matrix. Give the matrix alone.")
    body = latex.ROW_HEIGHT.sub("", match["body"]).replace("\\hline", "")
    if re.search(r"(?<!\\)\\(?![A-Za-z\\,;:!{}])", body) and "\\\\" not in body:
        raise SymoptError('Rows of a LaTeX matrix end with two backslashes. In Python make the string raw: r"…".')
    rows = _located(body, r"\\\\|\\cr\b", 1 + match["before"].count("\n"))
    return [Row([" ".join(cell.split()) for cell in part.split("&")], line) for part, line in rows]


def vector_cells(text: str, what: str) -> list[list[str]]:
    text = cleaned(text, what)
    if "\\begin" not in text:
        text = _TRANSPOSE.sub("", re.sub(r"\\left\b|\\right\b|\$", "", text).rstrip())
    rows = written_rows(text)
    return [row.cells for row in (plain_rows(text) if rows is None else rows)]


def named_values(text: str, what: str) -> list[tuple[str, str]]:
    """The pairs in text such as "a=2, b=1/3" or "(x, y) = (1, 2)"."""
    text = cleaned(text, what)
    text = _inside_brackets(text) or text
    pairs: list[tuple[str, str]] = []
    for part, _ in _located(text, r"[,;\n]|(?<![=\s])\s+(?=[^\W\d][\w\[\]]{0,60} ?=)"):
        name, sign, value = part.partition("=")
        if not sign or not name.strip() or not value.strip():
            advice = DECIMAL_MARK if part[0].isdigit() and pairs else ""
            raise SymoptError(f"Write each part of the {what} as name=value, not as {printable(part)}.{advice}")
        names, values = _inside_brackets(name), _inside_brackets(value)
        if names and values and len(split_row(names, 1)) == len(split_row(values, 1)):
            pairs += zip(split_row(names, 1), split_row(values, 1), strict=True)
        else:
            pairs.append((name.strip(), value.strip()))
    return pairs
