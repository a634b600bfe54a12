"""What installing and using symopt does to its neighbours."""

import tomllib
from pathlib import Path

import pytest
import sympy as sp
from packaging.requirements import Requirement

import symopt as so

PROJECT = tomllib.loads((Path(__file__).parents[1] / "pyproject.toml").read_text(encoding="utf-8"))["project"]


@pytest.mark.parametrize(
    ("system", "machine", "has_wheels"),
    [
        ("linux", "x86_64", True),
        ("linux", "aarch64", True),
        ("darwin", "arm64", True),
        ("win32", "AMD64", True),
        ("darwin", "x86_64", False),
        ("linux", "armv7l", False),
        ("win32", "x86", False),
    ],
)
def test_llvmlite_is_asked_for_only_where_it_has_wheels(system, machine, has_wheels):
    (llvmlite,) = (Requirement(text) for text in PROJECT["dependencies"] if text.startswith("llvmlite"))
    assert llvmlite.marker.evaluate({"sys_platform": system, "platform_machine": machine}) == has_wheels
    assert "0.44.0" in llvmlite.specifier, "numba 0.61 works with no other."


def test_reading_leaves_no_trace_in_the_cache_of_sympy():
    p = sp.Symbol("p_cached", positive=True)
    term = sp.exp(sum(p**k / k for k in range(1, 15)))
    so.Objective(f"(1 + {term})^2", [p])
    assert term.is_infinite is False
