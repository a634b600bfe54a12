"""Programs written against release 0.1 keep working. The files beside this one are from that release."""

import inspect
import json
from fractions import Fraction
from pathlib import Path

import matplotlib.pyplot as plt
import pytest
import sympy as sp

import symopt as so
from symopt.cli.program import symopt as program
from symopt.methods import Breakdown, Formula, Method, Status

HERE = Path(__file__).parent
FLAGS = json.loads((HERE / "flags.json").read_text())
SIGNATURES = json.loads((HERE / "signatures.json").read_text())


@pytest.mark.parametrize("page", sorted((HERE / "manual").iterdir()), ids=lambda page: page.stem)
def test_the_code_of_the_manual_runs(page, tmp_path, monkeypatch):
    monkeypatch.chdir(tmp_path)
    plt.switch_backend("agg")
    names = {"__name__": "manual"}
    exec(compile(page.read_text(encoding="utf-8"), str(page), "exec"), names)
    plt.close("all")
    assert names["so"] is so


@pytest.mark.parametrize("command", FLAGS)
def test_every_flag_is_still_there(command):
    flags = {flag for option in program.commands[command].params for flag in (*option.opts, *option.secondary_opts)}
    assert set(FLAGS[command]) <= flags


@pytest.mark.parametrize("name", SIGNATURES)
def test_every_argument_keeps_its_name_and_place(name):
    now = inspect.signature(getattr(so, name)).parameters
    for place, (argument, kind, has_default) in enumerate(SIGNATURES[name]):
        if kind == "POSITIONAL_OR_KEYWORD":
            assert (list(now)[place], now[argument].kind.name) == (argument, kind)
        if kind.startswith("VAR_"):
            assert kind in [parameter.kind.name for parameter in now.values()]
        elif has_default:
            assert now[argument].default is not inspect.Parameter.empty
    needed = {p.name for p in now.values() if p.default is p.empty and not p.kind.name.startswith("VAR_")}
    assert needed <= {argument for argument, *_ in SIGNATURES[name]}


class Chord(Method):
    """Newton's method with the first derivative kept."""

    name, order, cost = "chord", 1, "f"

    def iterates(self, f, x, /, *starts):
        slope = f.jacobian(x)
        while True:
            x = f.arithmetic.settle(x - f.solve(slope, f(x)))
            yield x


class GivesUp(Method):
    """Never takes a step."""

    name = "gives_up"

    def iterates(self, f, x, /, *starts):
        raise Breakdown(Status.STALLED, "nothing to do at x = {x}")


class Averaged(Formula):
    """The mean of Newton's last two steps."""

    name, order, memory = "averaged", 1, ("v",)

    def initial_state(self, f, x):
        return x, 0 * x

    def update(self, f, x, v):
        u = f.let("u", f.solve(f.jacobian(x), f(x)))
        return x - (u + v) / 2, u


def test_a_subclass_with_control_flow():
    assert so.solve("x^2 - 2", 1, Chord(), exact=True, max_steps=2).iterates == [1, Fraction(3, 2), Fraction(11, 8)]
    assert so.solve("x^2 - 2", 1.5, Chord(), digits=30).success
    assert "first derivative kept" in str(so.Equations("x^2 - 2").derive(Chord(), x0=1, steps=2))
    assert so.solve("x^2 - 2", 1, GivesUp()).status == "stalled"


def test_a_formula_with_memory():
    assert so.solve("x^2 - 2", 1, Averaged(), exact=True, max_steps=2).iterates == [
        1,
        Fraction(5, 4),
        Fraction(127, 80),
    ]
    following, memory = so.Equations("x - 2").update_map(Averaged())
    assert sp.expand(memory) == sp.Symbol("x") - 2 and following.has(sp.Symbol("v"))
