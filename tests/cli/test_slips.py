"""The usual slips at a shell prompt: each is named, and none is silently taken for something else."""

import io
import json
import shlex
import subprocess
import sys
from pathlib import Path

import pytest


@pytest.mark.parametrize(
    ("line", "advice"),
    [
        ("solve x^2 - 2 --x0 1", "in quotes"),
        ("least-squares x -2 --x0 1", "in quotes"),
        ("solve x+y x-y --x0 1 2", "Unexpected “2” after --x0"),
        ("compare x^2-2 --x0 1 --methods newton halley", "Unexpected “halley” after --methods"),
        ("solve x^2-2 -x0 1", "Write --x0"),
        ("solve x^2-2 —x0 1", "Write --x0"),
        ("solve x^2-2 --x0 --digits 5", "--x0 needs a value"),
        ("solve x^2-2 --x0 1 --x0 2", "--x0 is given twice"),
        ("solve x^2-2 --start 1", "Did you mean --x0?"),
        ("solve x^2-2 --x0 1 --max_iter 3", "Did you mean --max-steps?"),
        ("solve x^2-2 --x0 1 --method newton --step ''", "empty"),
        ("solve x^2-2 --x0 1 --plot-kind errors", "add --plot"),
        ("solve x^2-2 --x0 1 -o a.pdf --format json", "cannot hold json"),
        ("solve x^2-2 --x0 1 -o a.png --format text --plot ./a.png", "the same file"),
        ("solve x^2-2 --x0 1 --digits 20 --exact", "either --exact or --digits,"),
        ("solve x^2-a --x0 1", "values with --param"),
        ("solve 'x3 − 2x − 5 = 0' --x0 2", "note: x3 was read as one name; for a power write x^3."),
        ("solve problem.txt --x0 1", "--file problem.txt"),
        ("guarantee cos(x) --interval 0,1 --minimum 0", "Give one of them"),
        ("guarantee cos(x) --interval 0,1 --method halley", "Leave out the method"),
    ],
)
def test_a_slip_is_named(line, advice, symopt):
    Path("problem.txt").write_text("x - 1")
    status, out, err = symopt(*shlex.split(line))
    assert (status, out) == (2, "")
    assert advice in err


def test_what_is_clear_enough_is_taken(symopt):
    assert symopt("matrix", "2 -1", "-1 2") == symopt("matrix", "2 -1; -1 2")
    assert symopt("matrix", "x^2 + y^2") == symopt("matrix", "x^2 + y^2", "--quadratic")
    assert symopt("help", "solve") == symopt("solve", "--help")
    assert symopt("solve", "--x0", "1,2", "-x0 + 1", "-x1")[0] == 0
    assert json.loads(symopt("solve", "x - 2", "--x0=1", "--format", "json", "-o", "-")[1])["success"]


def test_a_verdict_advises_in_flags(symopt):
    assert "--method" in symopt("solve", "x^2 + 1", "--x0", "0", "--method", "newton")[1]


def test_ctrl_c_during_start_up():
    script = """
import signal, sys
sys.addaudithook(lambda event, args: event == "import" and args[0] == "sympy" and signal.raise_signal(signal.SIGINT))
signal.signal(signal.SIGINT, signal.default_int_handler)
from symopt.cli import main
main()
"""
    done = subprocess.run([sys.executable, "-c", script, "methods"], capture_output=True, text=True, timeout=30)
    assert (done.returncode, done.stdout, done.stderr) == (130, "", "Interrupted.\n")


def test_an_ascii_terminal_keeps_matrices_and_tables_in_line(symopt, monkeypatch):
    monkeypatch.setattr(sys, "stdout", terminal := io.TextIOWrapper(io.BytesIO(), "ascii"))
    assert symopt("minimize", "α^2 + β^2", "--x0", "1,1")[0] == 0
    lines = terminal.buffer.getvalue().decode().splitlines()
    top = next(at for at, line in enumerate(lines) if "Hess f(alpha, beta)" in line)
    assert lines[top].index("[") == lines[top + 1].index("[")
    head = next(at for at, line in enumerate(lines) if line.startswith("step"))
    assert len(lines[head]) == len(lines[head + 1])


@pytest.mark.skipif(not Path("/dev/full").exists(), reason="needs a device that is always full")
def test_output_that_cannot_be_written(symopt, monkeypatch):
    with open("/dev/full", "w") as full:
        for stream, cause in ((full, "Cannot write to standard output"), (None, "is closed")):
            monkeypatch.setattr(sys, "stdout", stream)
            status, _, err = symopt("methods")
            assert status == 2 and cause in err


def test_the_step_limit_is_named_as_a_flag(symopt):
    assert "--max-steps" in symopt("solve", "x^2 - 2", "--x0", "1", "--max-steps", "1")[1]
