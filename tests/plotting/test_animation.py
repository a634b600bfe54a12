"""Animations, and the formulas in titles."""

import numpy as np
import pytest
import sympy as sp
from browser import evaluated
from matplotlib.figure import Figure
from PIL import Image

import symopt as so
from symopt import cli
from symopt.errors import SymoptError
from symopt.plotting.step_models import Step, StepModels


def strokes(run, k):
    """What is drawn for the step from iterate k, by label."""
    points = [np.array(np.ravel(point), float) for point in run.iterates]
    models = StepModels(run, np.array([-4.0, -4.0]), np.array([4.0, 4.0]))
    draw = models.in_one_variable if len(points[0]) == 1 else models.in_two_variables
    with np.errstate(all="ignore"):
        drawn = [
            list(draw(Step(points[j - 1] if j else None, *points[j : j + 2], run.details[j]))) for j in range(k + 1)
        ]
    return {
        stroke.label: stroke.points[~np.isnan(stroke.points.T).reshape(-1, len(stroke.points)).any(axis=0)]
        for stroke in drawn[k]
    }


@pytest.mark.parametrize(
    ("solver", "formula", "start", "method", "k", "label", "model"),
    [
        (so.solve, "x^2 - 2", 2, "newton", 0, "tangent", lambda x: 4 * x - 6),
        (so.solve, "x^2 - 2", 2, "auto", 1, "tangent", lambda x: 3 * x - 4.25),
        (so.solve, "x^2 - 2", 2, "x - f(x)/f'(x)", 0, "tangent", lambda x: 4 * x - 6),
        (so.solve, "x^2 - 2", (1, 2), "secant", 1, "secant", lambda x: 3 * x - 4),
        (so.solve, "x^2 - 2", (1, 2), "regula_falsi", 0, "secant", lambda x: 3 * x - 4),
        (so.minimize, "x^4", 1, "newton", 0, "parabola", lambda x: 6 * x**2 - 8 * x + 3),
    ],
)
def test_the_model_of_a_step(solver, formula, start, method, k, label, model):
    x, y = strokes(solver(formula, start, method), k)[label].T
    np.testing.assert_allclose(y, model(x), atol=1e-12)


def test_models_in_a_plane():
    x, y = strokes(so.solve("x^2 + y^2 = 4; x y = 1", (2, 1), "newton"), 0)["the linearized equations"].T
    np.testing.assert_allclose([(4 * x + 2 * y)[:2], (x + 2 * y)[2:]], [[9, 9], [3, 3]])
    # A quadratic is its own model, and along Newton's step it falls as (1 − t)².
    x, y = strokes(so.minimize("x^2 + 2y^2", (1, 2), "newton"), 0)["level lines of the quadratic model"].T
    assert set(np.round(x**2 + 2 * y**2, 2)) == {9, 4, 1}


@pytest.mark.parametrize(("method", "start"), [("halley", 2), ("secant", (1, 2)), ("bisection", (1, 2))])
def test_no_tangent_is_drawn_for_a_method_that_takes_none(method, start):
    run = so.solve("x^3 - 2", start, method, max_steps=8)
    assert "tangent" not in {*strokes(run, run.steps - 1), *strokes(run, run.steps - 2)}


@pytest.mark.parametrize(
    "run",
    [
        lambda: so.solve("ln x", 3, "newton"),
        lambda: so.solve("atan x", 1.5, "newton", digits=30),
        lambda: so.solve("x^2 + 1", 0, "newton"),
        lambda: so.fixed_point("cos x", 1),
        lambda: so.minimize("x^4 + y^2", (1, 1), "bfgs"),
        lambda: so.minimize("x^4 + y^2 + z^2", (1, 1, 1)),
    ],
    ids=["outside the domain", "diverging", "no step", "cobweb", "plane", "space"],
)
def test_each_iterate_has_a_frame_of_its_own(run):
    animation = (run := run()).animate(steps=2)
    assert len({frame.convert("RGB").tobytes() for frame in animation.frames}) == min(run.steps, 2) + 1
    assert ("the rest is not shown" in animation.captions[-1]) == (run.steps > 2)


def test_the_command_writes_a_gif_and_refuses_what_it_cannot_animate(tmp_path, capsys):
    arguments = ["x^2 = 2", "--x0", "1", "--method", "newton", "--max-steps", "3", "--plot", str(tmp_path / "run.gif")]
    with pytest.raises(SystemExit):
        cli.main(["solve", *arguments])
    with Image.open(tmp_path / "run.gif") as gif:
        assert gif.n_frames == 4
    with pytest.raises(SystemExit, match="2"):
        cli.main(["compare", *arguments])
    assert "Only the run of one method" in capsys.readouterr().err


def test_the_player_steps_through_its_frames(tmp_path):
    animation = so.solve("x^2 = 2", 1, "newton").animate(steps=2)
    with pytest.raises(SymoptError, match=r"\.gif, \.html"):
        animation.save(tmp_path / "run.mp4")
    animation.save(tmp_path / "run.html")
    clicks = """[2, 2, 2, 1].map(k => (document.querySelectorAll("button")[k].click(),
        [...document.images].filter(frame => frame.offsetWidth && frame.naturalWidth).map(frame => frame.alt[5])))"""
    assert evaluated((tmp_path / "run.html").read_text(), clicks, tmp_path) == [["1"], ["2"], ["2"], ["1"]]


@pytest.mark.parametrize(
    ("formula", "title"),
    [
        ("x^2/2 - x^3/3", r"$\dfrac{x^{2}}{2} - \dfrac{x^{3}}{3}$"),
        ("abs(α)^3", r"$|\alpha|^{3}$"),
        ("Piecewise((x^2, x > 0), (x^4, True))", "Piecewise("),
        (sp.Symbol(r"$\oops") ** 2, r"\$\oops"),
    ],
)
def test_a_title_is_typeset_where_matplotlib_can(formula, title):
    ax = so.minimize(formula, 0.2, "newton", max_steps=2).plot(ax=Figure().add_subplot())
    ax.figure.draw_without_rendering()
    assert title.replace(" ", "") in ax.get_title().replace(" ", "")
