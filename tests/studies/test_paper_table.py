"""The table of a paper, against published figures and plain loops in mpmath."""

import csv
import io
import itertools
import json
import pickle

import mpmath
import pytest
from typeset import assert_typesets

import symopt as so
from symopt.cli import program

ORDER_8 = "y = x - f(x)/f'(x); z = y - f(y)/(2f[x,y] - f'(x)); z - f(z)/(2f[x,z] + f[y,z] - 2f[x,y] + (y-z)f[y,x,x])"
FUNCTIONS = [("log(x^2 + 1) + exp(x)*sin(x)", 0.3), ("x^3 + 4x^2 - 10", 1.5)]
mp = mpmath.mp.clone()
mp.dps = 600


def cubic(x):
    return x**3 + 4 * x**2 - 10


def newton(steps, scale=1):
    """The iterates, the steps' lengths and the residuals."""
    xs = [mp.mpf(1.5)]
    for _ in range(steps):
        xs.append(xs[-1] - cubic(xs[-1]) / (3 * xs[-1] ** 2 + 8 * xs[-1]))
    return xs, [abs(b - a) for a, b in itertools.pairwise(xs)], [abs(scale * cubic(x)) for x in xs[1:]]


@pytest.fixture(scope="module")
def table():
    columns = "errors, step_lengths, residuals, steps, coc, acoc, time"
    return so.compare(FUNCTIONS, methods={"N": "newton", "WL": ORDER_8}, digits=400, columns=columns, short=True)


def test_the_published_errors(table):
    row = list(csv.reader(io.StringIO(table.csv())))[2]
    assert row[:2] == ["f1", "WL"] and list(map(float, row[2:5])) == [1.9209e-4, 1.8530e-28, 1.3933e-220]
    assert "1.92(−4) 1.85(−28) 1.39(−220)" in " ".join(str(table).split())


def test_every_column_against_a_plain_loop():
    columns = ["errors", "step_lengths", "residuals", "coc", "acoc", "time"]
    result = so.compare(*FUNCTIONS[1], ["newton"], digits=100, max_steps=4, columns=columns, iterations=4)
    (record,), (xs, steps, residuals) = result.records(), newton(4)
    errors = [abs(x - mp.findroot(cubic, 1.4)) for x in xs[1:]]
    for name, expected in (("errors", errors), ("step_lengths", steps), ("residuals", residuals)):
        assert list(map(float, record[name])) == pytest.approx(list(map(float, expected)), rel=1e-9, abs=0)
    for name, (*_, a, b, c) in (("coc", errors), ("acoc", steps)):
        assert record[name] == pytest.approx(float(mp.log(c / b) / mp.log(b / a)))
    assert record["time"] > 0 and "status" not in str(result) and result["newton"].steps == 4


@pytest.mark.parametrize("scale", [10**30, 1])
@pytest.mark.parametrize("stop", ["step", "residual", "sum"])
def test_stopping_rules(stop, scale):
    _, steps, residuals = newton(8, scale)
    measures = {"step": steps, "residual": residuals, "sum": map(mp.fadd, steps, residuals)}[stop]
    expected = next(k for k, measure in enumerate(measures, 1) if measure <= 1e-9)
    result = so.compare(f"{scale}(x^3 + 4x^2 - 10)", 1.5, ["newton"], digits=200, tol=1e-9, stop=stop)
    assert result.success and result["newton"].steps == expected


def test_rounding_is_not_passed_off_as_an_error():
    result = so.compare([("x^2 - 2", 1), ("atan x", 2)], methods=["newton"], iterations=5)
    first, second = result.records()
    assert first["errors"][4] is None and float(first["errors"][0]) == pytest.approx(1.5 - 2**0.5)
    assert second["errors"] == [None] * 5 and "diverged" in str(result) and "working precision" in str(result)


@pytest.mark.parametrize(
    ("problem", "x0"),
    [
        ({"f1": ("x^2 - 4", 1), "f2": ("x^2 - 9", -1)}, None),
        ({"f1": "x^2 - 4", "f2": "x^2 - 9"}, {"f2": -1, "f1": 1}),
        (["x^2 - 4", "x^2 - 9"], [1, -1]),
    ],
)
def test_ways_to_give_functions(problem, x0):
    result = so.compare(problem, x0, ["newton"])
    assert (result["f1"]["newton"].x, result["f2", "newton"].x) == (2, -3)


def test_a_list_in_as_many_variables_is_still_a_system():
    assert so.compare(["x - 1", "y - 2"], [0, 0], ["newton"])["newton"].x.tolist() == [1, 2]


@pytest.mark.parametrize(
    ("arguments", "options", "cause"),
    [
        ((FUNCTIONS, ["newton"]), {}, "methods= by keyword"),
        ((FUNCTIONS,), {}, "list of methods"),
        (("x - 1",), {"methods": ["newton"]}, "needs a start"),
        (({"a": "x - 1", "b": "x"}, {"a": 1}, ["newton"]), {}, "one start for each"),
        (("x - 1", 0, ["newton"]), {"columns": "errors, speed"}, "columns are among"),
        (("x - 1", 0, ["newton"]), {"stop": "never", "tol": 1}, "stop"),
    ],
)
def test_refusals(arguments, options, cause):
    with pytest.raises(so.SymoptError, match=cause):
        so.compare(*arguments, **options)


def test_it_is_data_and_fits_a_column(table, tmp_path):
    assert pickle.loads(pickle.dumps(table)).to_dict() == json.loads(json.dumps(table.to_dict()))
    long = so.compare([(f"x^2 - {n}", n) for n in range(2, 22)], methods=["newton", "halley"])
    preamble = r"\documentclass[twocolumn]{article}\usepackage{amsmath,amssymb,graphicx}\begin{document}"
    assert_typesets("\n".join([preamble, table.latex(), long.latex(), r"\end{document}"]), tmp_path)


def test_the_command(capsys):
    functions = [formula for formula, _ in FUNCTIONS]
    flags = ["--x0", "0.3", "--x0", "1.5", "--method", ORDER_8, "--digits", "300", "--columns", "errors", "--short"]
    assert program.run(["compare", *functions, *flags]) == 0
    assert "1.39(−220)" in capsys.readouterr().out
    assert program.run(["compare", functions[0], *flags]) == 2
