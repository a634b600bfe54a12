"""Where output goes: a file's format, whether it can be written, and writing it whole or not at all."""

from __future__ import annotations

import os
import stat
from pathlib import Path
from typing import TypeAlias

from symopt.errors import SymoptError
from symopt.rendering.text_notation import printable

FilePath: TypeAlias = str | os.PathLike[str]

_FORMATS = {".txt": "text", ".tex": "latex", ".md": "markdown", ".html": "html"} | {
    f".{name}": name for name in ("json", "csv", "pdf")
}


def format_of(path: FilePath) -> str:
    """The format that the file's ending names."""
    if not isinstance(path, str | os.PathLike):
        raise SymoptError('Pass the name of a file, such as "run.tex". For text, call latex() or markdown().')
    ending = Path(path).suffix.lower()
    if ending not in _FORMATS:
        name = printable(os.fspath(path))
        raise SymoptError(f"Cannot tell a format from the name {name}. End it in one of {', '.join(_FORMATS)}.")
    return _FORMATS[ending]


def check_writable(path: FilePath, *, needs_latex: bool | None = None) -> None:
    """Raise now what saving would raise later. Unless told otherwise, a .pdf file is taken to need LaTeX."""
    try:
        target = _resolved(path)
        if target.is_dir() or os.fspath(path).endswith(("/", os.sep)):
            raise _refusal(path, "it is a folder")
        if not target.parent.is_dir():
            raise _refusal(path, f"the folder {printable(str(target.parent))} does not exist")
        if target.exists() and not os.access(target, os.W_OK):
            raise _refusal(path, "it is read-only")
        if not _is_stream(target):
            descriptor, temporary = _create_beside(target)
            os.close(descriptor)
            temporary.unlink()
    except OSError as error:
        raise _refusal(path, error.strerror or str(error)) from error
    if Path(path).suffix.lower() == ".pdf" if needs_latex is None else needs_latex:
        from symopt.rendering.as_pdf import find_engine

        find_engine()


def write_atomically(path: FilePath, data: str | bytes) -> None:
    """Write text as UTF-8, or bytes. A failure leaves an existing file whole; success keeps its permissions."""
    check_writable(path, needs_latex=False)
    content = data.encode("utf-8", errors="backslashreplace") if isinstance(data, str) else data
    target = _resolved(path)
    try:
        if _is_stream(target):
            target.write_bytes(content)
        else:
            _replace(target, content)
    except OSError as error:
        raise _refusal(path, error.strerror or str(error)) from error


def _replace(target: Path, content: bytes) -> None:
    descriptor, temporary = _create_beside(target)
    try:
        with os.fdopen(descriptor, "wb") as file:
            if target.exists():
                temporary.chmod(stat.S_IMODE(target.stat().st_mode))
            file.write(content)
            file.flush()
            os.fsync(file.fileno())
        os.replace(temporary, target)
    finally:
        temporary.unlink(missing_ok=True)


def _resolved(path: FilePath) -> Path:
    """The file itself, so that a link to it stays a link."""
    if "\0" in os.fspath(path):
        raise _refusal(path, "its name holds a null character")
    target = Path(os.path.expanduser(path))
    return target if _is_stream(target) else Path(os.path.realpath(target))


def _is_stream(target: Path) -> bool:
    """Whether it is a device or a pipe, which is written to and never replaced."""
    return target.exists() and not target.is_file() and not target.is_dir()


def _create_beside(target: Path) -> tuple[int, Path]:
    temporary = target.with_name(f".symopt-{os.urandom(6).hex()}.tmp")
    flags = os.O_WRONLY | os.O_CREAT | os.O_EXCL | getattr(os, "O_BINARY", 0)
    return os.open(temporary, flags, 0o666), temporary


def _refusal(path: FilePath, cause: str) -> SymoptError:
    return SymoptError(f"Cannot write {printable(os.fspath(path))}: {cause[:1].lower()}{cause[1:]}.")
