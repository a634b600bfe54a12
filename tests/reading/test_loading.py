"""A plain formula loads only what it needs."""

import subprocess
import sys


def test_a_plain_formula_loads_no_other_front_end():
    command = [sys.executable, "-X", "importtime", "-m", "symopt", "minimize", "x^2", "--x0", "1"]
    loaded = subprocess.run(command, capture_output=True, text=True, check=True).stderr.split()
    assert "symopt.reading.parser" in loaded
    unneeded = ("matrix_tokens", "matrix_text", "method_tokens", "method_text", "spreadsheets")
    assert {f"symopt.reading.{name}" for name in unneeded}.isdisjoint(loaded)
