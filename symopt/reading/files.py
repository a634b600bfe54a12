"""Files as people save them: any usual encoding and line end, with comments."""

import codecs
import os
import sys

from symopt.errors import SymoptError
from symopt.limits import MAX_DATA_BYTES, MAX_FILE_BYTES
from symopt.reading.patterns import deferred
from symopt.reading.source import printable, with_plain_line_ends, without_comments

# UTF-32's little-endian mark starts with UTF-16's, so it comes first.
_MARKS = (
    (codecs.BOM_UTF32_LE, "utf-32"),
    (codecs.BOM_UTF32_BE, "utf-32"),
    (codecs.BOM_UTF8, "utf-8-sig"),
    (codecs.BOM_UTF16_LE, "utf-16"),
    (codecs.BOM_UTF16_BE, "utf-16"),
)
_BINARY_STARTS = (b"PK\x03\x04", b"%PDF", b"\xd0\xcf\x11\xe0", b"\x93NUMPY", b"{\\rtf")
_OPERATOR = deferred(r"[+*^=]| - ")
_ACCENTED_LETTER = deferred(r"[À-ÖØ-öø-ÿŒœŠšŸŽžƒ\ufffd]")


def read_file(path: str | os.PathLike[str], *, is_data: bool = False) -> str:
    """The text of a file, or of standard input for "-". Every line keeps its number.

    Comments are removed unless it `is_data`, where one may be the header, and a cell may hold any sign.
    """
    limit = MAX_DATA_BYTES if is_data else MAX_FILE_BYTES
    name = "Standard input" if path == "-" else printable(os.fspath(path), 200)
    try:
        data = _standard_input(limit + 1) if path == "-" else _file_start(path, limit + 1)
    except (OSError, ValueError) as error:
        raise SymoptError(f"Cannot read {name}: {getattr(error, 'strerror', None) or error}.") from None
    if len(data) > limit:
        raise SymoptError(f"{name} is too large: the limit is {limit:,} bytes.")
    text = _decoded(data, name, is_data).rstrip("\x1a")
    if "\0" in text or data.startswith(_BINARY_STARTS):
        raise SymoptError(f"{name} is not a text file. Save it as plain text or as CSV.")
    if not text.strip():
        raise SymoptError(f"{name} is empty, or holds only comments.")
    return text


def _file_start(path: str | os.PathLike[str], size: int) -> bytes:
    with open(path, "rb") as file:
        return file.read(size)


def _standard_input(size: int) -> bytes:
    if sys.stdin is None:
        raise OSError("it is closed")
    if hasattr(sys.stdin, "buffer"):
        return sys.stdin.buffer.read(size)
    return sys.stdin.read(size).encode()


def _decoded(data: bytes, name: str, is_data: bool) -> str:
    cleaned = with_plain_line_ends if is_data else without_comments
    encoding = next((encoding for mark, encoding in _MARKS if data.startswith(mark)), None)
    if encoding is None and b"\0" in data:
        encoding = "utf-16-le" if data[1::2].count(0) >= data[::2].count(0) else "utf-16-be"
    try:
        return cleaned(data.decode(encoding or "utf-8"))
    except UnicodeDecodeError:
        if encoding or data.startswith(_BINARY_STARTS):
            raise SymoptError(f"{name} is not a text file, or is damaged. Save it as UTF-8 text or as CSV.") from None
    # The Western code page is a guess. It does no harm in comments and titles, but elsewhere ý may be a DOS ².
    text = cleaned(data.decode("cp1252", errors="replace"))
    for number, line in enumerate([] if is_data else text.split("\n"), 1):
        if (letter := _ACCENTED_LETTER.search(line)) and _OPERATOR.search(line):
            raise SymoptError(
                f"Line {number} of {name} is not UTF-8, and its {letter.group()} depends on the code page. "
                "Save the file as UTF-8."
            )
    return text
