import json
import os
import re
import shutil
import subprocess
import sys
from decimal import Decimal
from pathlib import Path

import pytest
import sympy as sp
from hypothesis import given, settings
from hypothesis import strategies as st

from symopt import rendering
from symopt.document import Document, Numeral, Paragraph, Presentable, Table
from symopt.errors import SymoptError

DIGITS = str(7**400)[:300]
STAIRCASE = Document("Run", [Table(["k", "x"], [[k, Numeral(False, DIGITS, 0, 2**k)] for k in range(10)])])


class Result(Presentable):
    def document(self):
        return STAIRCASE

    def to_dict(self):
        return {"format": 1}


@settings(max_examples=100, deadline=None, derandomize=True)
@given(st.integers(1, 120), st.integers(-8, 40), st.integers(0, 130), st.integers(20, 90))
def test_an_elided_number_never_misleads(length, exponent, correct, width):
    digits = DIGITS[:length]
    table = Table(["x"], [[Numeral(False, digits, exponent, correct)]])
    cell = rendering.text(Document("", [table]), width=width).splitlines()[-1].strip()
    mantissa, _, power = re.sub(r"[\[\]]", "", cell).partition("e")
    head = mantissa.split("…")[0]
    assert Decimal(head).adjusted() + int(power or 0) == exponent
    assert re.fullmatch(
        mantissa.replace(".", "").lstrip("0").replace("…", r"\d+"), digits.ljust(length if power else exponent + 1, "0")
    )
    if 0 < correct < length:
        before_bracket = re.split("[…[]", cell.split("]")[0])[-1].replace(".", "").lstrip("0")
        assert digits[:correct].endswith(before_bracket)


def test_the_staircase_rises():
    ends = [line.index("]") for line in rendering.text(STAIRCASE, width=60).splitlines() if "]" in line]
    assert len(ends) == 10
    assert ends == sorted(ends)


def test_correct_digits_stand_out_in_every_format():
    four = f"{DIGITS[0]}.{DIGITS[1:4]}"
    assert f"\x1b[1;32m{four}\x1b[0m" in rendering.text(STAIRCASE, color=True)
    assert rf"\mathbf{{{four}}}" in rendering.latex(STAIRCASE)
    assert f"**{four}**" in rendering.markdown(STAIRCASE)
    assert f'bold">{four}</span>' in rendering.html(STAIRCASE)


def test_csv_keeps_digits_and_disarms_formulas():
    row = [Numeral(True, DIGITS, -9, 5), sp.Rational(-1, 3), "=1+1", -sp.Symbol("x"), "a,b"]
    lines = rendering.csv(Document("", [Table(["@x", "", "", "", ""], [row, None])])).splitlines()
    assert lines == ["'@x,,,,", f"-{DIGITS[0]}.{DIGITS[1:]}e-9,-1/3,'=1+1,'-x,\"a,b\""]
    with pytest.raises(SymoptError, match="no table"):
        rendering.csv(Document("", [Paragraph("words")]))


@pytest.mark.parametrize(
    ("name", "opening"),
    [("a.txt", "Run"), ("a.TEX", r"\documentclass"), ("a.md", "## Run"), ("a.html", "<!DOCTYPE"), ("a.csv", "k,x")],
)
def test_save_takes_the_format_from_the_ending(name, opening, tmp_path):
    Result().save(tmp_path / name)
    assert (tmp_path / name).read_text(encoding="utf-8").startswith(opening)


@pytest.mark.skipif(not shutil.which("pdflatex"), reason="pdflatex is not installed")
def test_pdf(tmp_path):
    Result().save(tmp_path / "a.pdf")
    assert (tmp_path / "a.pdf").read_bytes().startswith(b"%PDF")


def test_bad_destinations(tmp_path, monkeypatch):
    monkeypatch.setenv("PATH", str(tmp_path))
    for path, cause in {"a.pdf": "needs LaTeX", "missing/a.txt": "does not exist", ".": "is a folder"}.items():
        with pytest.raises(SymoptError, match=cause):
            rendering.check_writable(tmp_path / path)
    with pytest.raises(SymoptError, match=r"\.txt, \.tex"):
        rendering.format_of("a.docx")
    with pytest.raises(SymoptError, match="Unknown format"):
        rendering.render(Result(), "docx")


def test_writing_is_atomic_and_keeps_links_and_permissions(tmp_path, monkeypatch):
    target, link = tmp_path / "a.json", tmp_path / "link.json"
    target.write_text("old")
    target.chmod(0o640)
    link.symlink_to(target)
    Result().save(link)

    def full_disk(_):
        raise OSError(28, "No space left on device")

    monkeypatch.setattr(os, "fsync", full_disk)
    with pytest.raises(SymoptError, match="no space left"):
        rendering.write_atomically(target, "new")
    assert json.loads(target.read_text()) == {"format": 1}
    assert (target.stat().st_mode & 0o777, link.is_symlink(), len(list(tmp_path.iterdir()))) == (0o640, True, 2)


def test_text_loads_nothing_heavy():
    # The package's own imports are left out, so that only those of rendering count.
    script = f"""import sys, types
sys.modules["symopt"] = package = types.ModuleType("symopt")
package.__path__ = [{str(Path(rendering.__file__).parents[1])!r}]
from symopt.rendering import plain
plain(1)
print(set(sys.modules).intersection(["rich", "numpy", "matplotlib"]))"""
    assert subprocess.run([sys.executable, "-c", script], capture_output=True, text=True).stdout == "set()\n"
