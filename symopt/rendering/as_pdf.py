"""A PDF, made by the user's own LaTeX."""

from __future__ import annotations

import os
import shutil
import subprocess
import tempfile
from pathlib import Path

from symopt.errors import SymoptError

_ENGINES = ("pdflatex", "xelatex", "lualatex")
_PATIENCE = 300  # seconds; an installation that is waiting for a missing package would never end


def find_engine() -> str:
    for engine in _ENGINES:
        if path := shutil.which(engine):
            return path
    raise SymoptError(
        "A PDF needs LaTeX, and pdflatex was not found on the PATH. "
        "Install TeX Live or MiKTeX, or write a .tex file and compile it elsewhere."
    )


def pdf(source: str) -> bytes:
    command = [find_engine(), "-no-shell-escape", "-interaction=nonstopmode", "-halt-on-error", "result.tex"]
    with tempfile.TemporaryDirectory(prefix="symopt-") as folder:
        Path(folder, "result.tex").write_text(source, encoding="utf-8")
        # A long table learns the widths of its columns on the first pass.
        for _ in range(2 if r"\begin{longtable}" in source else 1):
            _run(command, folder)
        try:
            return Path(folder, "result.pdf").read_bytes()
        except FileNotFoundError:
            raise SymoptError("LaTeX made no PDF. Write a .tex file and compile it to see why.") from None


def _run(command: list[str], folder: str) -> None:
    environment = os.environ | {"openout_any": "p", "max_print_line": "1000"}
    try:
        finished = subprocess.run(
            command, cwd=folder, env=environment, stdin=subprocess.DEVNULL, capture_output=True, timeout=_PATIENCE
        )
    except (OSError, subprocess.TimeoutExpired) as error:
        raise SymoptError(f"LaTeX could not be run ({error}). Write a .tex file instead.") from error
    if finished.returncode:
        lines = finished.stdout.decode(errors="replace").splitlines()
        cause = next((line[2:] for line in lines if line.startswith("! ")), f"exit status {finished.returncode}")
        raise SymoptError(f"LaTeX failed: {cause.rstrip('.')}. Write a .tex file and compile it to see more.")
