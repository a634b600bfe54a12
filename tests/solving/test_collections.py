"""The default on whole reference collections, which are not part of the project."""

import json
import os
from pathlib import Path

import pytest
import sympy as sp
from random_formulas import SCALE

import symopt as so

DATA = Path(os.environ.get("SYMOPT_TEST_DATA", Path(__file__).resolve().parents[3] / "shared" / "data"))
pytestmark = [
    pytest.mark.skipif(SCALE == 1, reason="a whole collection takes a minute"),
    pytest.mark.skipif(not (DATA / "systems.json").exists(), reason="the reference collections are absent"),
]


def problems(name, key):
    for entry in json.loads((DATA / name).read_text()):
        variables = sp.symbols(entry["variables"])
        yield entry, sp.sympify(entry[key], dict(zip(entry["variables"], variables, strict=True))), variables


def test_every_system_is_solved():
    for entry, equations, variables in problems("systems.json", "equations"):
        for factor in (1, 10, 100):
            start = [factor * (value if any(entry["x0"]) or factor == 1 else 1) for value in entry["x0"]]
            assert so.solve(equations, start, variables=variables).success, (entry["name"], factor)


@pytest.mark.parametrize(("is_nonsmooth", "most_failures"), [(False, 12), (True, 24)])
def test_few_minimizations_fail(is_nonsmooth, most_failures):
    failures = [
        entry["name"]
        for entry, objective, variables in problems("functions.json", "formula")
        for start in entry["starts"] * (entry["nonsmooth"] == is_nonsmooth)
        if not so.minimize(objective, start, variables=variables).success
    ]
    assert len(failures) <= most_failures, failures
