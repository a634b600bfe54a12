"""Fits against closed forms, SciPy, and NIST's certified values."""

import json
import os
import pickle
from fractions import Fraction
from pathlib import Path

import mpmath
import numpy as np
import pytest
import sympy as sp
from matplotlib.figure import Figure
from scipy.optimize import curve_fit

import symopt as so

NIST = Path(__file__).resolve().parents[3] / "shared" / "data" / "nist.json"
SCALE = int(os.environ.get("SYMOPT_TEST_SCALE", "1"))
DECAY = "y = a*exp(-b*t) + c"
LINE = {"x": [0, 1, 2, 3], "y": ["0.1", "1.2", "1.9", "3.1"]}


def decay(t, a, b, c):
    return a * np.exp(-b * t) + c


def noisy(count):
    t = np.linspace(0, 5, count)
    return {"t": t, "y": decay(t, 2.5, 1.3, 0.5) + np.random.default_rng(0).normal(0, 0.05, count)}


@pytest.mark.parametrize("count", [20, 30_001])
@pytest.mark.parametrize("absolute", [None, False, True])
def test_parameters_and_covariance_are_scipys(count, absolute):
    data = noisy(count)
    weights = {} if absolute is None else {"sigma": 0.02 + data["t"] / 50, "absolute_sigma": absolute}
    run = so.fit(DECAY, data, (1, 1, 1), **weights)
    values, covariance = curve_fit(decay, data["t"], data["y"], (1, 1, 1), xtol=1e-14, ftol=1e-14, **weights)
    assert run.success and run.kind == "minimum" and isinstance(run, so.Run)
    assert run.x == pytest.approx(values, rel=1e-7)
    assert run.covariance == pytest.approx(covariance, rel=1e-4)
    assert run.standard_errors == pytest.approx(np.sqrt(covariance.diagonal()), rel=1e-4)
    assert run.residuals == pytest.approx((data["y"] - decay(data["t"], *run.x)) / weights.get("sigma", 1), abs=1e-11)


def test_rounded_sums_claim_no_more_digits_than_they_have():
    t = 100 + np.arange(600) / 64
    data = {"t": t, "y": np.round(np.sin(t), 3)}
    run = so.fit("y = a + b t + c t^2", data, (0, 0, 0))
    rows = sp.Matrix([[1, sp.Rational(v), sp.Rational(v) ** 2] for v in t])
    right = (rows.T * rows).solve(rows.T * sp.Matrix([sp.Rational(str(v)) for v in data["y"]]))
    error = (right - sp.Matrix(list(map(sp.Rational, run.x)))).norm() / right.norm()
    assert run.success and run.correct_digits[-1] >= 6 and error <= 10.0 ** -run.correct_digits[-1]


@pytest.mark.parametrize("x0", [None, *[(1, 1, 1, 1)] * (SCALE > 1)])
def test_a_cubic_in_the_year(x0):
    t, y = [2000 + sp.Rational(k, 4) for k in range(12)], [sp.Rational(k * k % 7, 10) for k in range(12)]
    rows = sp.Matrix([[year**power for power in range(4)] for year in t])
    right = list(map(float, (rows.T * rows).solve(rows.T * sp.Matrix(y))))
    run = so.fit("y = a + b t + c t^2 + d t^3", {"t": t, "y": y}, x0)
    assert run.success and run.correct_digits[-1] >= 5
    assert run.x == pytest.approx(right, rel=2 * 10.0 ** -run.correct_digits[-1])


def test_a_redundant_parameter_among_many_rows_is_no_success():
    run = so.fit("y = a exp(b - c t)", noisy(600), (1, 1, 1), max_steps=40)
    assert not run.success and "may be redundant" in run.message


def test_decimals_are_exact():
    # The slope is Sxy/Sxx = 4.85/5, and its variance S/(2·Sxx) with S = 0.043.
    assert list(so.fit("y = a + b x", LINE, exact=True).x) == [Fraction(3, 25), Fraction(97, 100)]
    run = so.fit("y = a + b x", LINE, digits=40)
    with mpmath.workdps(50):
        assert abs(run.x[1] - mpmath.mpf("0.97")) < 1e-40
        assert abs(run.standard_errors[1] - mpmath.sqrt(mpmath.mpf("0.0043"))) < 1e-40
    assert so.certify(run).proved


@pytest.mark.parametrize(
    ("model", "function", "right", "ends"),
    [
        (DECAY, decay, (2e6, 3e-4, 10), (0, 1e4)),
        ("y = a exp(-b t)", lambda t, a, b: a * np.exp(-b * t), (1e-30, -0.04), (1990, 2020)),
        (
            "y = a exp(-(t-m)^2/(2s^2))",
            lambda t, a, m, s: a * np.exp(-((t - m) ** 2) / 2 / s**2),
            (3, 656, 2),
            (600, 700),
        ),
        ("y = a sin(w t) + b cos(w t)", lambda t, a, b, w: a * np.sin(w * t) + b * np.cos(w * t), (1, 2, 7), (0, 10)),
        ("y = a sin(w t + p)", lambda t, a, p, w: a * np.sin(w * t + p), (2, 1, 9), (0, 5)),
        ("y = a t^n/(k^n + t^n)", lambda t, a, k, n: a * t**n / (k**n + t**n), (5, 3, 0.7), (0, 20)),
        ("y = a/(1 + exp(-k(t - m)))", lambda t, a, k, m: a / (1 + np.exp(-k * (t - m))), (9, 0.2, 1960), (1900, 2000)),
    ],
)
def test_a_start_is_found(model, function, right, ends):
    t = np.linspace(*ends, 60)
    run = so.fit(model, {"t": t, "y": function(t, *right)})
    assert run.success and run.x == pytest.approx(right, rel=1e-8)


def test_complex_data_are_fitted_in_both_parts():
    w = np.geomspace(0.1, 10, 9)
    z = 1 + 2 / (1 + 0.5j * w) + 0.01 * np.exp(7j * w)

    def stacked(_, a, b, c):
        return (a + b / (1 + 1j * w * c)).view(float)

    values, covariance = curve_fit(stacked, None, z.view(float), (1, 1, 1), xtol=1e-14, ftol=1e-14)
    a, b, c, omega, impedance = sp.symbols("a b c w Z")
    run = so.fit(sp.Eq(impedance, a + b / (1 + sp.I * omega * c)), {"w": w, "Z": z})
    assert run.x == pytest.approx(values, rel=1e-7) and run.covariance == pytest.approx(covariance, rel=1e-4)
    with pytest.warns(so.SymoptWarning):
        written_out = so.least_squares([a + b / (1 + sp.I * u * c) - v for u, v in zip(w, z, strict=True)], (1, 1, 1))
    assert written_out.x == pytest.approx(values, rel=1e-7)


@pytest.mark.parametrize("count", [20, 2000])
def test_a_bound_that_is_reached_is_like_a_fixed_parameter(count):
    data = noisy(count)
    run = so.fit(DECAY, data, bounds={"c": (0.6, None)})
    values, _ = curve_fit(lambda t, a, b: decay(t, a, b, 0.6), data["t"], data["y"], xtol=1e-14, ftol=1e-14)
    assert run.success and run.x == pytest.approx([*values, 0.6], rel=1e-6)
    assert "no account of the bound" in " ".join(str(run).split())


@pytest.mark.parametrize("method", ["gauss_newton", "levenberg_marquardt", "bfgs"])
@pytest.mark.parametrize("count", [12, 1000])
def test_named_methods_agree(method, count):
    data = noisy(count)
    run = so.fit(DECAY, data, (2, 1, 0.4), method=method)
    assert run.success and run.x == pytest.approx(curve_fit(decay, data["t"], data["y"])[0], rel=1e-5)


def test_what_the_data_do_not_determine_has_no_standard_errors():
    run = so.fit("y = a*b*x", LINE, (1, 2))
    assert np.prod(run.x) == pytest.approx(14.3 / 14) and np.isnan(run.standard_errors).all()
    assert "singular" in run.message and run.to_dict()["covariance"] is None
    assert "no row is left over" in so.fit("y = a + b x", {"x": [0, 1], "y": [1, 3]}).message


@pytest.mark.parametrize("count", [6, 6000])
def test_an_infimum_is_no_fit(count):
    run = so.fit("y = 1 + exp(a)*t", {"t": np.arange(count) / count, "y": np.zeros(count)}, 0, max_steps=60)
    assert not run.success and np.isnan(run.standard_errors)


def test_a_row_outside_the_domain_is_named():
    run = so.fit("y = log(x - a)", LINE, 0.5)
    assert not run.success and "on row 1." in run.message


@pytest.mark.parametrize(
    ("model", "data", "keywords", "cause"),
    [
        ("z = a + b x", LINE, {}, "no column z"),
        ("y = a + b t", LINE, {}, "uses no column"),
        ("y = 2x", LINE, {}, "nothing to fit"),
        ("y = a + b x", {"x": [1], "y": [2]}, {}, "Too few rows"),
        ("y = a x", {"x": [1, 2], "y": [2]}, {}, "differ in length"),
        ("y = a x", {"x": [1, 2], "y": [2, np.nan]}, {}, "Row 2: the value of y is missing"),
        ("y = a x", {"x": [1, None], "y": [2, 1]}, {}, "Row 2: the value of x is missing"),
        ("y = a x", LINE, {"sigma": [1, 1, 0, 1]}, "Row 3: sigma must be positive"),
        ("y = a x", LINE, {"sigma": "error"}, "no column error"),
        ("y = a x", LINE, {"params": {"x": 1}}, "both a column and a parameter"),
        ("y = a x", np.ones((3, 2)), {}, "as data"),
        ("y = a x", LINE, {"x0": 1j}, "real"),
    ],
)
def test_refusals(model, data, keywords, cause):
    with pytest.raises(so.SymoptError, match=cause):
        so.fit(model, data, **keywords)


def test_the_result_prints_draws_and_is_stored():
    run = pickle.loads(pickle.dumps(so.fit("y = a + b x", LINE)))
    assert run.parameters == pytest.approx({"a": 0.12, "b": 0.97})
    assert all(part in str(run) for part in ("Σᵢ r_i*x_i = 0", "(JᵀJ)⁻¹ Jᵀr", "0.06557"))
    assert float(json.loads(json.dumps(run.to_dict()))["standard_errors"][1]) == pytest.approx(0.0043**0.5)
    ax = run.plot(ax=Figure().add_subplot())
    x, y = ax.lines[-1].get_data()
    assert y == pytest.approx(0.12 + 0.97 * x)
    assert ax.child_axes[0].lines[-1].get_ydata() == pytest.approx([-0.02, 0.11, -0.16, 0.07])


@pytest.mark.skipif(not NIST.exists(), reason="NIST's regressions are not at hand")
def test_nists_certified_values():
    for problem in json.loads(NIST.read_text())[:: 1 if SCALE > 1 else 7]:
        data = dict(zip(problem["columns"], zip(*problem["data"], strict=True), strict=True))
        for start in problem["starts"]:
            run = so.fit(f"{problem['response']} = {problem['model']}", data, start)
            # Sorted, since the terms of a sum of exponentials may come out in any order.
            assert run.success and sorted(run.x) == pytest.approx(sorted(map(float, problem["certified"])), rel=1e-10)


def test_a_kink_is_not_called_a_singular_matrix():
    run = so.fit("y = a*abs(x - b)", {"x": [0, 1, 2, 3, 4], "y": [2, 1, -0.3, 1, 2]})
    assert run.x.tolist() == [1, 2] and "not smooth" in run.message and "singular" not in run.message


def test_no_better_fit_of_a_linear_model_is_said_to_exist():
    data = {"x": [0, 1, 2, 3], "y": [1, 3, 2, 5]}
    assert "better fit" not in str(so.fit("y = a*x + b", data))
    assert "better fit" in str(so.fit("y = a*exp(b*x)", data))
