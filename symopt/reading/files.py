"""Files as people save them: any usual encoding and line end, with comments."""

import codecs
import os
import re
import sys

from symopt.errors import SymoptError
from symopt.limits import MAX_FILE_BYTES
from symopt.reading.source import printable, without_comments

# UTF-32's little-endian mark starts with UTF-16's, so it comes first.
_MARKS = (
    (codecs.BOM_UTF32_LE, "utf-32"),
    (codecs.BOM_UTF32_BE, "utf-32"),
    (codecs.BOM_UTF8, "utf-8-sig"),
    (codecs.BOM_UTF16_LE, "utf-16"),
    (codecs.BOM_UTF16_BE, "utf-16"),
)
_BINARY_STARTS = (b"PK\x03\x04", b"%PDF", b"\xd0\xcf\x11\xe0", b"\x93NUMPY", b"{\\rtf")
_OPERATOR = re.compile(r"[+*^=]| - ")
_ACCENTED_LETTER = re.compile(r"[À-ÖØ-öø-ÿŒœŠšŸŽžƒ\ufffd]")


def read_file(path: str | os.PathLike[str]) -> str:
    """The text of a file, or of standard input for "-", without comments. Every line keeps its number."""
    name = "Standard input" if path == "-" else printable(os.fspath(path), 200)
    try:
        data = _standard_input() if path == "-" else _file_start(path)
    except (OSError, ValueError) as error:
        raise SymoptError(f"Cannot read {name}: {getattr(error, 'strerror', None) or error}.") from None
    if len(data) > MAX_FILE_BYTES:
        raise SymoptError(f"{name} is too large: the limit is {MAX_FILE_BYTES:,} bytes.")
    text = _decoded(data, name).rstrip("\x1a")
    if "\0" in text or data.startswith(_BINARY_STARTS):
        raise SymoptError(f"{name} is not a text file. Save it as plain text or as CSV.")
    if not text.strip():
        raise SymoptError(f"{name} is empty, or holds only comments.")
    return text


def _file_start(path: str | os.PathLike[str]) -> bytes:
    with open(path, "rb") as file:
        return file.read(MAX_FILE_BYTES + 1)


def _standard_input() -> bytes:
    if sys.stdin is None:
        raise OSError("it is closed")
    if hasattr(sys.stdin, "buffer"):
        return sys.stdin.buffer.read(MAX_FILE_BYTES + 1)
    return sys.stdin.read(MAX_FILE_BYTES + 1).encode()


def _decoded(data: bytes, name: str) -> str:
    encoding = next((encoding for mark, encoding in _MARKS if data.startswith(mark)), None)
    if encoding is None and b"\0" in data:
        encoding = "utf-16-le" if data[1::2].count(0) >= data[::2].count(0) else "utf-16-be"
    try:
        return without_comments(data.decode(encoding or "utf-8"))
    except UnicodeDecodeError:
        if encoding or data.startswith(_BINARY_STARTS):
            raise SymoptError(f"{name} is not a text file, or is damaged. Save it as UTF-8 text or as CSV.") from None
    # The Western code page is a guess. It does no harm in comments and titles, but elsewhere ý may be a DOS ².
    text = without_comments(data.decode("cp1252", errors="replace"))
    for number, line in enumerate(text.split("\n"), 1):
        if (letter := _ACCENTED_LETTER.search(line)) and _OPERATOR.search(line):
            raise SymoptError(
                f"Line {number} of {name} is not UTF-8, and its {letter.group()} depends on the code page. "
                "Save the file as UTF-8."
            )
    return text
