"""Writes to a terminal or a pipe, whatever its encoding."""

from __future__ import annotations

import codecs
import io
import os
import sys
import unicodedata

from symopt.errors import SymoptError

_VIRTUAL_TERMINAL_PROCESSING = 0x4
_IN_ASCII = dict(zip("−–·×′‖─═⎡⎢⎣⎤⎥⎦⟨⟩⋮□", "--*x'|-=[[[]]]<>:#", strict=True)) | {
    "…": "...",
    "←": "<-",
    "→": "->",
    "∇": "grad ",
    "∈": "in",
    "√": "sqrt",
    "∞": "inf",
    "≈": "~",
    "≠": "!=",
    "≤": "<=",
    "≥": ">=",
    "±": "+/-",
}


class PipeClosed(Exception):
    """The reader has gone. Click would turn a `BrokenPipeError` into the status of a failed run."""


def _spelled(character: str) -> str:
    if character in _IN_ASCII:
        return _IN_ASCII[character]
    name, form = unicodedata.name(character, "?"), unicodedata.decomposition(character)
    if name.startswith("GREEK") and " LETTER " in name:
        return name.split()[-1].lower().replace("lamda", "lambda")
    parts = "".join(part for part in unicodedata.normalize("NFKD", character) if not unicodedata.combining(part))
    if parts == character:
        return f"<{name.lower()}>"
    plain = "".join(part if part.isascii() else "/" if part == "⁄" else _spelled(part) for part in parts)
    return ("^" if form.startswith("<super>") else "_" if form.startswith("<sub>") else "") + plain


def _spell_out(error: UnicodeError) -> tuple[str, int]:
    assert isinstance(error, UnicodeEncodeError)
    pieces = [_spelled(character) for character in error.object[error.start : error.end]]
    # A run of raised or lowered characters needs one mark, not one each.
    joined = (
        piece[1:] if index and piece[0] in "^_" and pieces[index - 1][0] == piece[0] else piece
        for index, piece in enumerate(pieces)
    )
    return "".join(joined), error.end


def tolerate_any_encoding() -> None:
    codecs.register_error("symopt_spell_out", _spell_out)
    for stream in (sys.stdout, sys.stderr):
        if isinstance(stream, io.TextIOWrapper):
            stream.reconfigure(errors="symopt_spell_out")


def spelled(text: str) -> str:
    """The text as standard output can show it, so that a layout can allow for what is spelled out."""
    if text.isascii():
        return text
    encoding = getattr(sys.stdout, "encoding", None) or "utf-8"
    if not "∇".encode(encoding, "ignore"):
        text = text.replace("∇²", "Hess ")
    return text.encode(encoding, "symopt_spell_out").decode(encoding)


def harmless(message: str) -> str:
    """The message with any control character from the user's text made visible."""
    return "".join(c if c == "\n" or c.isprintable() else c.encode("unicode_escape").decode() for c in message)


def has_colour() -> bool:
    is_wanted = sys.stdout.isatty() and not os.environ.get("NO_COLOR") and os.environ.get("TERM") != "dumb"
    return is_wanted and _reads_escapes()


def _reads_escapes() -> bool:
    """The classic console of Windows prints escape codes as they are, until it is told otherwise."""
    if sys.platform != "win32":
        return True
    import ctypes
    import msvcrt

    kernel, mode = ctypes.windll.kernel32, ctypes.c_ulong()
    console = ctypes.c_void_p(msvcrt.get_osfhandle(sys.stdout.fileno()))
    is_console = kernel.GetConsoleMode(console, ctypes.byref(mode))
    return bool(is_console and kernel.SetConsoleMode(console, mode.value | _VIRTUAL_TERMINAL_PROCESSING))


def show(text: str, *, is_file: bool = False) -> None:
    """What `is_file` is read by a program, so a pipe gets it in UTF-8 whatever the code page."""
    try:
        if is_file and isinstance(sys.stdout, io.TextIOWrapper) and not sys.stdout.isatty():
            sys.stdout.reconfigure(encoding="utf-8", errors=sys.stdout.errors)
        sys.stdout.write(text.rstrip("\n") + "\n")
        sys.stdout.flush()
    except BrokenPipeError:
        raise PipeClosed from None
    except OSError as error:
        discard_output()
        raise SymoptError(f"Cannot write to standard output: {error.strerror}.") from None


def discard_output() -> None:
    """Python flushes once more as it exits, which must not fail again."""
    os.dup2(os.open(os.devnull, os.O_WRONLY), sys.stdout.fileno())
