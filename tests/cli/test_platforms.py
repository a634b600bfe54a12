"""What differs on Windows, with its branches taken by force."""

import ctypes
import io
import sys
from types import SimpleNamespace

import click
import pytest

from symopt.cli import program, terminal


def test_a_formula_is_no_pattern_of_file_names(tmp_path, monkeypatch, capsys):
    (tmp_path / "x2").mkdir()
    monkeypatch.chdir(tmp_path)
    monkeypatch.setattr(click.core, "os", SimpleNamespace(**vars(click.core.os) | {"name": "nt"}))
    monkeypatch.setattr(sys, "argv", ["symopt", "derive", "x**2"])
    assert program.run(None) == 0
    assert "f(x) = x^2" in capsys.readouterr().out


@pytest.mark.parametrize(("format", "letter"), [("html", b"&#952;"), ("csv", "θ".encode()), ("text", b"theta")])
def test_a_pipe_with_a_code_page(format, letter, monkeypatch):
    monkeypatch.setattr(sys, "stdout", pipe := io.TextIOWrapper(io.BytesIO(), "cp1252"))
    assert program.run(["solve", "θ^2 = 2", "--x0", "1", "--format", format]) == 0
    assert letter in pipe.buffer.getvalue().replace(b"&#120579;", b"&#952;")


@pytest.mark.parametrize("agrees", [True, False])
def test_the_classic_console_is_asked_for_colour(agrees, monkeypatch):
    modes = []
    kernel = SimpleNamespace(GetConsoleMode=lambda *_: 1, SetConsoleMode=lambda _, mode: modes.append(mode) or agrees)
    with monkeypatch.context() as patch:
        patch.setattr(ctypes, "windll", SimpleNamespace(kernel32=kernel), raising=False)
        patch.setitem(sys.modules, "msvcrt", SimpleNamespace(get_osfhandle=lambda number: 7))
        patch.setattr(sys, "stdout", SimpleNamespace(isatty=lambda: True, fileno=lambda: 1))
        patch.setattr(sys, "platform", "win32")
        patch.setenv("TERM", "")
        patch.setenv("NO_COLOR", "")
        assert (terminal.has_colour(), modes) == (agrees, [4])
