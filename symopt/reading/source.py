"""A text being read: errors that point into it, and notes on how it was understood."""

import re
from collections.abc import Sequence

from symopt.errors import SymoptError
from symopt.limits import MAX_TEXT_LENGTH
from symopt.reading.patterns import deferred

_SHOWN_EACH_SIDE = 40
_MOST_NOTES = 20

SPREADSHEET_ERROR = r"N/A|DIV/0|VALUE!|REF!|NAME\?|NUM!|NULL!"
"""What follows a # in a cell, and starts no comment."""
_COMMENT = deferred(
    rf"""
      (?<!\\) \# (?! {SPREADSHEET_ERROR} | \#\#+[,;\t] ) .*
    | ^ [ \t]* (?: % | // | ``` ) .*
    | (?: (?<=;) | (?<=\\\\) ) [ \t]* % .*
    | (?<=[ \t]) %+ [ ]? [^\W\d]{{2,}} [ ] (?!if\b) [^\W\d]+ .*  # prose, where x % n would be a remainder
    """,
    re.MULTILINE | re.VERBOSE,
)
_LINE_END = deferred("\r\n?|[\x85\u2028\u2029]")

# What Python makes of "\rho" and "\nu" in a string that is not raw: a line end, and the rest of the word.
_SWALLOWED_R = deferred(r"\r(ho|ight|angle|floor|ceil|vert)(?![A-Za-z])")
_SWALLOWED_NU = deferred(r"(?:.*[-+*/^(=] ?)?\nu(?![A-Za-z]).*")


def with_plain_line_ends(text: str) -> str:
    return _LINE_END.sub("\n", text.removeprefix("\ufeff"))


def without_comments(text: str) -> str:
    """The text with one kind of line end and no comments. Every line keeps its number."""
    text = with_plain_line_ends(text)
    if "#" in text or "%" in text or "//" in text or "```" in text:
        return _COMMENT.sub("", text)
    return text


def printable(text: str, width: int = 60) -> str:
    """Users' text made fit to quote in a message: short, and free of control characters."""
    if len(text) > width:
        text = f"{text[: width // 2]}…{text[-(width // 2) :]}"
    return "".join(c if c.isprintable() else " " if c.isspace() else "?" for c in text)


def listed(items: Sequence[object], most: int = 8) -> str:
    """A sequence as "a, b, c" for a message, cut short if it is long."""
    shown = ", ".join(printable(str(item)) for item in items[:most])
    return shown if len(items) <= most else f"{shown}, … ({len(items):,} in all)"


def check_length(text: str, limit: int = MAX_TEXT_LENGTH) -> None:
    if len(text) > limit:
        raise SymoptError(f"The text is too long: {len(text):,} characters, where the limit is {limit:,}.")


class Source:
    """The text of one input, without its comments."""

    def __init__(self, text: str) -> None:
        check_length(text)
        self.text = without_comments(text)
        self.is_latex = bool(re.search(r"\\[A-Za-z(\[]|\$|[_^]\{", self.text))
        self.notes: list[str] = []
        if command := _SWALLOWED_R.search(text):
            raise SymoptError(f'This looks like \\r{command[1]} in a Python string. Make the string raw: r"…".')
        if text.count("\n") == 1 and _SWALLOWED_NU.fullmatch(text):
            self.note('A line break and u were read as u; for \\nu in Python, make the string raw: r"…"')

    def quote(self, start: int, end: int) -> str:
        return printable(self.text[start:end].strip())

    def note(self, sentence: str) -> None:
        if len(self.notes) < _MOST_NOTES and sentence not in self.notes:
            self.notes.append(sentence)

    def error(self, start: int, end: int, message: str) -> SymoptError:
        """An error that shows the line, with carets under the characters from start to end."""
        text = self.text
        start = min(start, len(text.rstrip()))
        line_start = text.rfind("\n", 0, start) + 1
        line_end = text.find("\n", start) if "\n" in text[start:] else len(text)
        first = max(line_start, start - _SHOWN_EACH_SIDE)
        last = min(line_end, start + _SHOWN_EACH_SIDE)
        before = ("…" if first > line_start else "") + printable(text[first:start])
        after = printable(text[start:last]) + ("…" if last < line_end else "")
        if "\n" in text.rstrip():
            line_number = text.count("\n", 0, start) + 1
            message = f"Line {line_number}: {message}"
        carets = "^" * max(1, min(end, last) - start)
        return SymoptError(f"{message}\n    {before}{after}\n    {' ' * len(before)}{carets}")

    def ambiguity(self, start: int, end: int, first: str, second: str) -> SymoptError:
        message = f"{self.quote(start, end)} is ambiguous: it can mean {first} or {second}. Write the one you mean."
        return self.error(start, end, message)
