"""Basins against single runs, and against what is known of the roots."""

import os
import random

import numpy as np
import pytest
import sympy as sp

import symopt as so

SCALE = int(os.environ.get("SYMOPT_TEST_SCALE", "1"))
ORDER_8 = "y = x - f(x)/f'(x); z = y - f(y)/(2f[x,y] - f'(x)); z - f(z)/(2f[x,z] + f[y,z] - 2f[x,y] + (y-z)f[y,x,x])"
CHEBYSHEV_HALLEY = "L = f(x)f''(x)/f'(x)^2; x - (1 + L/(2(1 - beta*L)))f(x)/f'(x)"


def test_the_shares_and_steps_of_a_paper():
    found = so.basins("z^3 - 1", (-3 - 3j, 3 + 3j), ORDER_8, size=400, tol=1e-3)
    assert found.shares == pytest.approx([0.3235, 0.3235, 0.353], abs=5e-5) and found.roots[2] == 1
    assert (found.labels >= 0).all() and round(found.mean_steps, 3) == 2.324 and found.steps.max() == 12
    assert "32.35%" in str(found) and found.to_dict()["tol"] == "0.001"


def test_steps_to_a_tolerance_are_those_of_a_plain_loop():
    found = so.basins("x^2 - 4", (1.5, 40), size=78, tol=0.01, max_steps=5)
    for x, label, steps in zip(found.axes[0], found.labels, found.steps, strict=True):
        count = 0
        while abs(x - 2) >= 0.01:
            x, count = (x + 4 / x) / 2, count + 1
        assert (label, steps) == ((0, count) if count <= 5 else (-1, 5))


@pytest.mark.parametrize(
    ("problem", "region", "method", "root"),
    [
        ("x^3 - 1", (0.9, 1.1), ORDER_8, 1),
        ("x^3 - 3x + 2", (0, 3), ORDER_8, 1),
        ("x^5 - 5x^4 + 10x^3 - 10x^2 + 5x - 1", (0, 2), "halley", 1),
        ("e^x - 1 - x", (-1, 1), "newton", 0),
        ("1 - cos x", (-1, 1), "ostrowski", 0),
        ("x^20 - 1", (0.3, 2), "newton", 1),
        ("z^20 - 1", (0.3 - 1e-9j, 0.31 + 1e-9j), "newton", 1),
        ("x^2 - 1e-24", (0.1, 1), "newton", 1e-12),
    ],
)
def test_every_start_converges(problem, region, method, root):
    found = so.basins(problem, region, method, size=40)
    assert found.roots == [pytest.approx(root, rel=1e-14, abs=0)] and found.shares == [1]


@pytest.mark.parametrize(
    ("problem", "region", "method", "options"),
    [
        ("z^2 - 1", (2.1, 2.3), CHEBYSHEV_HALLEY, {"beta": 3}),
        ("x^2 - 2", (1, 2), "x - f(x)/f'(x) + 0.001", {}),
        ("x^2 - 2", (10, 20), "newton", {"max_steps": 6}),
        ("(x^2 - 1)/(x - 1) - 2", (0, 3), "newton", {}),
        ("x + sqrt(x - 3) = 1 + sqrt(x - 3)", (3, 5), "newton", {}),
        ("sqrt(x) - 0.01", (0.001, 0.004), "traub", {}),
        (so.Objective("x^2/2 - ln(x)"), (-3, -0.5), "newton", {}),
    ],
)
def test_no_start_converges(problem, region, method, options):
    found = so.basins(problem, region, method, size=40, **options)
    assert found.roots == [] and (found.labels == -1).all() and np.isnan(found.mean_steps)
    assert found.to_dict()["mean_steps"] is None and "100%" in str(found)


def test_a_complex_parameter_needs_a_complex_region():
    assert so.basins("z^2 - 1", (0.8 - 0.1j, 1.2 + 0.1j), "king", size=8, beta=1j).shares == [1]
    with pytest.raises(so.SymoptError, match="complex region"):
        so.basins("z^2 - 1", (0, 1), "king", beta=1j)


@pytest.mark.parametrize("seed", range(8 * SCALE))
def test_basins_agree_with_solve(seed):
    rng, x = random.Random(seed), sp.Symbol("x")
    roots = rng.sample(range(-6, 7), rng.randint(2, 3))
    f = sp.expand(sp.prod((x - sp.Rational(root, 3)) ** rng.choice([1, 1, 2, 3]) for root in roots))
    problem = so.Equations(f * rng.choice([1, 1, sp.exp(x / 4), x**2 + 1]))
    method = rng.choice(["newton", "halley", "chebyshev", "secant", "traub", "ostrowski", "jarratt", ORDER_8])
    low, high = rng.uniform(-3, -1), rng.uniform(1, 3)
    found = so.basins(problem, rng.choice([(low, high), (low - 1.1j, high + 1j)]), method, size=30)
    for _ in range(4):
        index = tuple(rng.randrange(30) for _ in found.axes)
        parts = [axis[i] for axis, i in zip(found.axes, index[::-1], strict=True)]
        start = complex(*parts) if found.is_complex else parts[0]
        run = so.solve(problem, start, method)
        # Rounding decides an orbit that wanders for long.
        nudged = so.solve(problem, start * (1 + 1e-11), method)
        if run.success and nudged.success and abs(run.x - nudged.x) < 0.01:
            assert found.labels[index] >= 0 and abs(found.roots[found.labels[index]] - run.x) < 0.01, start
        elif not (run.success or nudged.success or run.status == "max_steps"):
            assert found.labels[index] == -1, (start, run.message)


def test_the_roots_and_kinds_are_those_of_the_problem_as_stated():
    assert so.basins(so.Objective("maximize x^3 - 3x"), (-3, 3), size=10).kinds == ["maximum", "minimum"]
    assert so.basins(sp.Symbol("x", positive=True) ** 2 - 4, (-3, 3), size=10).roots == [2]
    assert so.basins("floor(x) + 1 - x", (0, 1), size=4, step=0.5).roots == []
