"""Constraints in pictures."""

import numpy as np
import pytest
from matplotlib.figure import Figure

import symopt as so

pytestmark = pytest.mark.filterwarnings("error", "ignore::DeprecationWarning:(matplotlib|pyparsing)")


def test_the_feasible_set_is_shaded_and_the_active_gradients_drawn():
    run = so.minimize("-x - 2y s.t. x + y <= 4, x <= 9, y <= 3", (0, 0))
    ax = run.plot(ax=Figure().add_subplot())
    (shade,) = next(part for part in ax.collections if part.get_zorder() == 1.5).get_paths()
    assert shade.contains_points([(0.5, 2), (1.3, 2.9), (0.5, 3.2)]).tolist() == [True, False, False]
    ways = {text.get_text(): np.subtract(text.xy, (1, 3)) for text in ax.texts if "∇" in text.get_text()}
    assert ways.keys() == {"−∇f", "∇g₁", "∇g₃"}
    for name, gradient in {"−∇f": (1, 2), "∇g₁": (1, 1), "∇g₃": (0, 1)}.items():
        assert ways[name] / np.hypot(*ways[name]) == pytest.approx(gradient / np.hypot(*gradient))


def test_the_feasible_stretch_in_one_variable():
    ax = so.minimize("(x + 1)^2", 2, "penalty", bounds=(0, 1)).plot(ax=Figure().add_subplot())
    (shade,) = next(part for part in ax.collections if part.get_label() == "feasible").get_paths()
    assert shade.get_extents().intervalx == pytest.approx([0, 1], abs=0.01)


def test_a_constraint_is_typeset_in_the_legend():
    ax = so.minimize("(x - 2)^2 + (y - 1)^2", (0, 1), constraints="x^2 <= y").plot(ax=Figure().add_subplot())
    assert r"$x^{2} \leq y$" in ax.get_legend_handles_labels()[1]
