"""Compiles LaTeX for the tests."""

import re
import shutil
import subprocess
from pathlib import Path

import pytest

from symopt import rendering


def assert_typesets(latex_source: str, tmp_path: Path) -> Path:
    """Fail on a LaTeX error, an overfull box or a lost character, and return the PDF.

    A fragment is put into a plain article with the packages that its first line names.
    """
    if shutil.which("pdflatex") is None:
        pytest.skip("pdflatex is not installed")
    if r"\documentclass" not in latex_source:
        named = re.match(r"% Needs the packages ([\w,]+)", latex_source)
        preamble = rf"\documentclass[11pt]{{article}}\usepackage{{{named[1] if named else 'amsmath,amssymb'}}}"
        latex_source = f"{preamble}\n\\begin{{document}}\n{latex_source}\n\\end{{document}}\n"
    (tmp_path / "page.tex").write_text(latex_source, encoding="utf-8")
    command = ["pdflatex", "-no-shell-escape", "-interaction=nonstopmode", "-halt-on-error", "page.tex"]
    finished = subprocess.run(command, cwd=tmp_path, stdin=subprocess.DEVNULL, capture_output=True, timeout=120)
    assert finished.returncode == 0, finished.stdout.decode(errors="replace")[-2000:]
    log = (tmp_path / "page.log").read_text(errors="replace")
    faults = re.findall(r"^(?:Overfull|Missing character).*", log, re.MULTILINE)
    assert not faults, f"{tmp_path / 'page.tex'}: {faults}"
    return tmp_path / "page.pdf"


def shows(result, *parts):
    text = " ".join(rendering.text(result.document(), width=10_000).split())
    return [part for part in parts if part not in text] == []
