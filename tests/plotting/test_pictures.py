import math
import subprocess
import sys
from types import SimpleNamespace

import matplotlib.image
import mpmath
import numpy as np
import pytest
from matplotlib.figure import Figure

import symopt as so
from symopt.plotting import check_plot_path, plot_accuracy, save_plot

pytestmark = pytest.mark.filterwarnings("error", "ignore::DeprecationWarning:(matplotlib|pyparsing)")


def drawn(result, *kind):
    ax = Figure().add_subplot()
    assert result.plot(*kind, ax=ax) is ax
    assert ax.get_xlabel()
    assert ax.get_ylabel()
    return ax


def line(ax, label):
    return next(found for found in ax.lines if found.get_label().startswith(label)).get_xydata()


def pieces(points):
    parts = np.split(points, np.flatnonzero(np.isnan(points).any(axis=1)))
    return [kept for part in parts if len(kept := part[~np.isnan(part).any(axis=1)])]


def test_tangents_run_from_the_graph_to_the_axis():
    first, second, *_ = pieces(line(drawn(so.solve("x^2 - 2", 1, "newton", exact=True, max_steps=3)), "tangents"))
    assert first == pytest.approx(np.array([[1, -1], [3 / 2, 0]]))
    assert second == pytest.approx(np.array([[3 / 2, 1 / 4], [17 / 12, 0]]))
    damped = pieces(line(drawn(so.solve("x^2 - 2", 1, "newton", step=0.5)), "tangents"))[0]
    assert damped == pytest.approx(first)


def test_parabolas_are_taylor_polynomials():
    x, y = pieces(line(drawn(so.minimize("x^4/4", 1, "newton")), "Newton's parabolas"))[0].T
    assert y == pytest.approx(1 / 4 + (x - 1) + 3 / 2 * (x - 1) ** 2)


def test_the_zig_zag_keeps_its_right_angles():
    ax = drawn(so.minimize("(x^2 + y^2/10)/2", [0.1, 1], "steepest_descent"))
    k = np.arange(5)
    assert line(ax, "iterates")[:5] == pytest.approx(np.column_stack([0.1 * (-9 / 11) ** k, (9 / 11) ** k]))
    assert ax.get_aspect() == 1


def test_a_complex_run_is_drawn_in_its_plane():
    ax = drawn(so.solve("z^2 + 1", "1 + i", "newton", digits=20))
    assert (ax.get_xlabel(), ax.get_ylabel()) == ("Re z", "Im z")
    assert line(ax, "iterates")[:2] == pytest.approx(np.array([[1, 1], [0.25, 0.75]]))


def test_a_pole_is_not_a_zero_curve():
    x, y = np.vstack(pieces(line(drawn(so.solve(["y - 1/x", "y - tan(x)"], [-0.2, 2], "newton")), "equation 1"))).T
    assert x * y == pytest.approx(1, abs=0.01)


@pytest.mark.parametrize("digits", [None, 30])
def test_a_diverging_run_keeps_its_start_in_sight(digits):
    ax = drawn(so.minimize("log(exp(2x) + exp(-2x))", 0.7, "newton", digits=digits))
    low, high = ax.get_xlim()
    assert -30 < low < -1.348 < 0.7 < high < 30
    assert "diverged" in ax.get_title()
    assert "out of view" in ax.get_title()


def test_the_cobweb_does_not_join_poles():
    ax = drawn(so.minimize("x^2/2 - x^3/3", 0.3, "newton", digits=20), "cobweb")
    assert line(ax, "iterates")[:3] == pytest.approx(np.array([[0.3, 0.3], [0.3, -0.225], [-0.225, -0.225]]))
    left, right = pieces(line(drawn(so.minimize("x^2/2 - x^3/3", 0.4, "newton"), "cobweb"), "map"))
    assert left[:, 0].max() <= 0.5 <= right[:, 0].min()
    assert left[0, 1] == pytest.approx(left[0, 0] ** 2 / (2 * left[0, 0] - 1))


def test_a_steep_curve_is_not_cut():
    assert len(pieces(line(drawn(so.solve("tanh(100000x - 7) + x/10", (-1, 2), "bisection")), "f(x)"))) == 1


def test_cancellation_does_not_show_as_noise():
    x, y = line(drawn(so.solve("x^4 - 4x^3 + 6x^2 - 4x + 1", 1.0001, "newton", digits=12)), "f(x)").T
    assert y == pytest.approx((x - 1) ** 4, abs=1e-22)


def test_errors_far_below_floats():
    run = so.solve("x^2 - 2", 1, "newton", digits=3000)
    ax = drawn(run, "errors")
    # The k-th error is 2√2·(√2 − 1)^(2^(k+1)) once it is small.
    expected = math.log10(8) / 2 + 2**12 * math.log10(math.sqrt(2) - 1)
    assert line(ax, "newton")[11, 1] == pytest.approx(expected)
    assert line(ax, "predicted order 2")[10, 1] == pytest.approx(line(ax, "newton")[10, 1])
    assert ax.yaxis.get_major_formatter()(-2000, 0) == "$10^{-2000}$"
    assert line(drawn(run, "digits"), "newton")[11, 1] == math.floor(math.log10(2) / 2 - expected)


def test_the_predicted_rate():
    slope = np.diff(line(drawn(so.fixed_point("cos(x)", 1), "errors"), "predicted rate 0.674")[:5, 1])
    assert slope == pytest.approx(math.log10(0.673612), abs=1e-5)


def test_what_no_plane_can_hold_gets_its_errors():
    assert drawn(so.minimize("x^2 + y^4 + cosh(z)", [1, 1, 1])).get_ylabel() == "error"
    assert drawn(so.solve("x/10^400 - 1", "10^399", "newton", digits=20)).get_ylabel() == "error"
    assert drawn(so.solve("atan(x)", 1.5, "newton"), "errors").get_ylabel().startswith("step length")


def test_any_result_with_errors():
    result = SimpleNamespace(errors=[0.1, mpmath.mpf("1e-500"), 0], correct_digits=[1, 500, 600])
    ax = plot_accuracy(result, "errors", Figure().add_subplot(), label="mine")
    assert line(ax, "mine")[:, 1] == pytest.approx([-1, -500, math.nan], nan_ok=True)


def test_the_power_method_beside_its_rate():
    ax = drawn(so.eigen("2 1; 1 2", method="power"))
    assert np.diff(line(ax, "predicted rate 0.333")[:5, 1]) == pytest.approx(math.log10(1 / 3))
    assert line(ax, "predicted")[10, 1] == pytest.approx(line(ax, "power")[10, 1], abs=0.1)
    assert "no limit" in drawn(so.eigen("0 1; 1 0", method="qr")).get_title()


@pytest.mark.parametrize("kind", [None, "digits", "path"])
def test_a_comparison_keeps_labels_as_text(kind):
    methods = {r"_a$\nope{$": "newton", "slow": ("gradient_descent", {"step": 1}), "unfit": "halley"}
    ax = drawn(so.compare("x^2 + 5y^2", [1, 1], methods), kind)
    ax.figure.draw_without_rendering()
    labels = [text.get_text() for text in ax.get_legend().get_texts()]
    assert [labels[0].split()[0], labels[1][:4]] == [r"_a\$\nope{\$", "slow"]
    assert "not run: unfit" in ax.get_title()


def test_basins_are_the_right_way_up():
    ax = drawn(so.basins("z^2 + 1", (-1 - 1j, 1 + 1j), size=20))
    keys = {patch.get_label(): np.array(patch.get_facecolor()[:3]) for patch in ax.get_legend().legend_handles}
    image = ax.images[0]
    assert image.origin == "lower"
    for pixel, root in ((image.get_array()[0, 10], "−i"), (image.get_array()[-1, 10], "i")):
        assert min(keys, key=lambda label: np.linalg.norm(keys[label] - pixel / 255)) == root


@pytest.mark.parametrize(
    ("problem", "region", "entry"),
    [
        ("sin(x)", (-8, 8), "others"),
        ("x^2 + 1", (-1, 1), "no convergence"),
        ("z^12 - 1", (-2 - 2j, 2 + 2j), "11: 1"),
        (so.Objective("(x^2 - 1)^2 + y^2"), ((-2, -1), (2, 1)), "(0, 0), saddle"),
    ],
)
def test_basins_have_a_key(problem, region, entry):
    ax = drawn(so.basins(problem, region, size=300 if problem == "sin(x)" else 40))
    assert any(text.get_text().endswith(entry) for text in ax.get_legend().get_texts())


def test_a_quadratic_form():
    form = so.quadratic_form("5x^2 + 8x*y + 5y^2")
    ax = drawn(form)
    x, y = line(ax, "f = 1").T
    assert 5 * x**2 + 8 * x * y + 5 * y**2 == pytest.approx(1)
    x, y = line(ax, r"Hessian's eigenvector, $\lambda = 18$").T
    assert x == pytest.approx(y)
    assert line(drawn(so.quadratic_form("2 0; 0 0", [1, 0])), "minima")[:, 0] == pytest.approx(1 / 2)
    assert form.plot("surface", ax=Figure().add_subplot()).get_zlabel() == "f(x, y)"


@pytest.mark.parametrize(
    ("draw", "cause"),
    [
        (lambda: so.solve("x - 1", 0).plot("pie"), "The kinds are"),
        (lambda: so.solve("x - 1", 0).plot(ax=Figure()), "one matplotlib Axes"),
        (lambda: so.solve("x^2 - 2", 1, "secant").plot("cobweb"), "formula in the last one"),
        (lambda: so.solve("x^2 - 2", 1, history=False).plot(), "history"),
        (lambda: so.minimize("x^2 + y^2 + z^2", [1, 1, 1]).plot("path"), "one or two"),
        (lambda: so.quadratic_form("a 0; 0 1").plot(), "values for a"),
        (lambda: so.quadratic_form(np.eye(3)).plot(), "not 3"),
        (lambda: check_plot_path("picture.jpg"), ".png, .svg, .pdf"),
        (lambda: check_plot_path("no/such/folder/picture.png"), "does not exist"),
    ],
)
def test_bad_input(draw, cause):
    with pytest.raises(so.SymoptError, match=cause):
        draw()


def test_files(tmp_path):
    run = so.solve("x^2 - 2", 1, "newton")
    for name, mark in (("a.PNG", b"\x89PNG"), ("a.svg", b"<svg"), ("a.pdf", b"%PDF")):
        save_plot(run.plot, tmp_path / name)
        assert mark in (tmp_path / name).read_bytes()[:400]
    with pytest.raises(so.SymoptError):
        save_plot(lambda ax: run.plot("pie", ax=ax), tmp_path / "a.PNG")
    assert matplotlib.image.imread(tmp_path / "a.PNG").std() > 0
    assert len(list(tmp_path.iterdir())) == 3


def test_matplotlib_is_loaded_late_and_needs_no_screen(tmp_path, monkeypatch):
    for name in ("DISPLAY", "WAYLAND_DISPLAY", "MPLBACKEND"):
        monkeypatch.delenv(name, raising=False)
    script = """
import sys
import symopt as so
from symopt import plotting
run = so.solve("x^2 - 2", 1)
plotting.check_plot_path(sys.argv[1])
assert "matplotlib" not in sys.modules
plotting.save_plot(run.plot, sys.argv[1])
assert "matplotlib.pyplot" not in sys.modules
print(run.plot().get_xlabel())
"""
    finished = subprocess.run([sys.executable, "-c", script, tmp_path / "a.png"], capture_output=True, text=True)
    assert finished.stdout == "x\n", finished.stderr
