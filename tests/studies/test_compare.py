import csv
import io
import json
import pickle
from fractions import Fraction

import pytest
from typeset import assert_typesets

import symopt as so
from symopt import rendering

FIVE = {
    "newton": (8, "1.0865e-102", 2, 2),
    "halley": (6, "5.3661e-187", 3, 3),
    "traub": (6, "9.3924e-166", 3, 3),
    "ostrowski": (5, "6.7766e-199", 4, 3),
    "jarratt": (5, "5.1327e-198", 4, 3),
}
"""Steps, last step, order and evaluations a step, as published at github.com/jramosg/numerical-methods."""


class Raising(so.Method):
    name = "raising"

    def __init__(self, error):
        super().__init__()
        self.error = error

    def iterates(self, f, x, /, *starts):
        yield x / 2
        raise self.error


@pytest.fixture(scope="module")
def five():
    return so.compare("sin(x) - exp(-x)", 0.1, list(FIVE), digits=400, tol=1e-100)


def test_the_published_table(five):
    rows = list(csv.DictReader(io.StringIO(five.csv())))
    assert [row["method"] for row in rows] == list(FIVE)
    for row, (steps, last_step, order, cost) in zip(rows, FIVE.values(), strict=True):
        assert (row["steps"], row["evaluations"], row["last step"]) == (str(steps), str(steps * cost), last_step)
        assert (row["order"], row["status"]) == (f"{order}.00", "converged")
        assert row["efficiency index"] == f"{order ** (1 / cost):.3f}"
    # Newton's residual is ½|f''|·step², and f'' = −2e⁻ˣ at the root 0.58853274.
    assert float(rows[0]["residual"]) == pytest.approx(0.555141 * 1.0865e-102**2, rel=2e-4, abs=0)
    assert "halley, traub, ostrowski, jarratt is set by the working precision" in " ".join(str(five).split())


def test_every_format(five, tmp_path):
    assert_typesets(five.latex() + five.side_by_side().latex(), tmp_path)
    data = json.loads(rendering.render(five, "json"))
    assert data["format"] == 1
    assert data["runs"][0]["x"].startswith("0.58853274398186")
    assert len(data["runs"][0]["x"]) == 402
    assert "| newton" in five.markdown()
    assert pickle.loads(pickle.dumps(five)).to_dict() == five.to_dict()


def test_side_by_side():
    exact = so.compare("x^2 - 2", 1, ["newton", "halley"], exact=True, max_steps=2)
    assert exact.side_by_side().csv() == "step,newton,halley\n0,1,1\n1,3/2,7/5\n2,17/12,1393/985\n"
    slow = so.compare("x^2 - 2", (1, 2), ["bisection", "newton"])
    # 17/12 has a relative error of 0.0017, and so two correct digits.
    assert "[1.4]16666" in str(slow.side_by_side())
    assert "⋮" in str(slow.side_by_side())
    assert len(slow.side_by_side().csv().splitlines()) == slow["bisection"].steps + 2


def test_failures_lose_nothing():
    methods = ["nope", ("king", {"bta": 1}), "bisection", Raising(RuntimeError("boom")), "newton", "secant"]
    result = so.compare("x^3 - 2x + 2", 0, methods)
    assert [run.status for run in result.runs[:5]] == ["error"] * 4 + ["cycle"]
    assert len(result.runs) == 6
    for cause in ("no method 'nope'", "no option 'bta'", "needs a bracket", "RuntimeError: boom", "cycle of period 2"):
        assert cause in " ".join(str(result).split())
    assert not result.success
    assert json.loads(json.dumps(result.to_dict()))["runs"][0]["x"] is None


def test_an_interruption_keeps_what_is_done():
    result = so.compare("x^2 - 2", 1, ["newton", Raising(KeyboardInterrupt()), "halley"])
    assert [run.status for run in result.runs] == ["converged", "interrupted"]
    assert result.interrupted
    assert "1 of 3 runs not made" in str(result)


@pytest.mark.parametrize(
    ("problem", "methods", "task", "limit"),
    [
        ("x^2 - 4x + 3", ["newton"], None, 1),
        ("x^2 - 4x + 3", ["newton", "bfgs"], None, 2),
        ("x^2 - 4x + 3", ["newton"], "minimize", 2),
        (so.Objective("x^2 - 4x + 3"), ["newton"], None, 2),
        ("x^2 - 4x = -3", ["newton", "bfgs"], None, 1),
        ("x/2 + 2", ["newton", "fixed_point"], None, 4),
        (["x - 1", "x - 2"], ["gauss_newton"], None, 1.5),
    ],
)
def test_the_task(problem, methods, task, limit):
    assert so.compare(problem, 0, methods, task=task).runs[0].x == pytest.approx(limit)


def test_labels_and_options():
    methods = ["newton", "gradient_descent", "newton", so.get_method("gradient_descent", step="1/2")]
    result = so.compare("x^2", 1, methods, step="1/4", exact=True, max_steps=1)
    assert result.labels == ["newton", "gradient_descent(step=1/4)", "newton (2)", "gradient_descent(step=1/2)"]
    assert [run.x for run in result.runs] == [0, Fraction(1, 2), 0, 0]
    mine = so.compare("x^2 - 2", 1, {"mine & $": "y = x - f(x)/f'(x); y - f(y)/f'(x)"}, digits=200)
    assert mine["mine & $"].order == pytest.approx(3, abs=0.01)
    assert mine.efficiency_indices == [pytest.approx(3 ** (1 / 3))]


def test_it_says_where_runs_start_and_end():
    text = " ".join(str(so.compare("x^3 - x", (-0.4, 3), ["newton", "secant"])).split())
    assert "one point from 1.3" in text
    assert "The limit of newton is 1." in text
    assert "to a maximum" in so.compare(so.Objective("-x^2"), 1, ["newton"]).csv()


@pytest.mark.parametrize(
    ("arguments", "cause"),
    [
        ({"methods": []}, "empty"),
        ({"methods": 3}, "is a list"),
        ({"methods": ["nope"]}, "no method"),
        ({"x0": "one"}, "start"),
        ({"digits": 0}, "digits"),
        ({"tol": -1}, "tol"),
        ({"task": "fit"}, "The tasks are"),
        ({"beta": 1}, "None of the methods"),
    ],
)
def test_bad_input(arguments, cause):
    with pytest.raises(so.SymoptError, match=cause):
        so.compare("x^2 - 2", **{"x0": 1, "methods": ["newton", "halley"], **arguments})


def test_bounds_reach_every_run():
    study = so.sweep("(x - 2)^2", [0, -0.5], task="minimize", bounds=(-1, 1))
    assert [cell.run.x for cell in study.cells] == [1, 1]
    table = str(so.compare("(x - 2)^2", 0, ["auto"], constraints="x <= 1"))
    assert "converged" in table and "residual" not in table
    with pytest.raises(so.SymoptError, match="bounds"):
        so.basins("x^2 - 1", (-2, 2), bounds=(0, 2))
