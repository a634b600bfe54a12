"""A long run in strides is the run that single steps give. A callback forces those."""

import numpy as np
import pytest

import symopt as so
from symopt.solving import strides


@pytest.mark.parametrize(
    ("solver", "problem", "start", "method", "options"),
    [
        (so.minimize, "x^2 + y^2/10^6", (1, 1), "gradient_descent", {"step": 0.1, "max_steps": 4000}),
        (so.minimize, "x^2 + (y - 1)^2/20", (1, 0), "gradient_descent", {"step": 0.1}),
        (so.minimize, "x^1.5 + x", 1, "gradient_descent", {"step": 2e-4}),
        (so.solve, "x^2 - 2; y^3 - x", (1, 1), "newton", {"step": 0.005, "tol": 1e-9}),
        (so.fixed_point, "1 - 0.99x", 0.3, "fixed_point", {"history": False}),
    ],
)
def test_strides_change_nothing(solver, problem, start, method, options, monkeypatch):
    taken, stride = [], strides._stride
    monkeypatch.setattr(strides, "_stride", lambda *arguments: taken.append(stride(*arguments)) or taken[-1])
    fast = solver(problem, start, method, **options)
    slow = solver(problem, start, method, callback=lambda x: None, **options)
    assert any(taken)
    assert (fast.steps, fast.evaluations, fast.message) == (slow.steps, slow.evaluations, slow.message)
    np.testing.assert_array_equal(fast.iterates, slow.iterates)
