"""The default solvers on classic problems whose solutions are known, most from Moré, Garbow and Hillstrom (1981)."""

import math

import numpy as np
import pytest

import symopt as so

ANGLE = "Piecewise((atan(y/x)/(2pi), x > 0), (atan(y/x)/(2pi) + 1/2, True))"
ZERO_RESIDUAL = {
    "Rosenbrock": ("10(y - x^2); 1 - x", (-1.2, 1), (1, 1)),
    "Powell badly scaled": ("10^4 x y - 1; e^(-x) + e^(-y) - 1.0001", (0, 1), (1.098159e-5, 9.106147)),
    "Brown badly scaled": ("x - 10^6; y - 2/10^6; x y - 2", (1, 1), (1e6, 2e-6)),
    "Beale": ("1.5 - x(1 - y); 2.25 - x(1 - y^2); 2.625 - x(1 - y^3)", (1, 1), (3, 0.5)),
    "helical valley": (f"10(z - 10*{ANGLE}); 10(sqrt(x^2 + y^2) - 1); z", (-1, 0, 0), (1, 0, 0)),
    "Powell singular": ("a + 10b; sqrt(5)(c - d); (b - 2c)^2; sqrt(10)(a - d)^2", (3, -1, 0, 1), (0, 0, 0, 0)),
    "Wood": (
        "10(b - a^2); 1 - a; sqrt(90)(d - c^2); 1 - c; sqrt(10)(b + d - 2); (b - d)/sqrt(10)",
        (-3, -1, -3, -1),
        (1, 1, 1, 1),
    ),
    "Box": (
        "; ".join(f"e^(-{k}x/10) - e^(-{k}y/10) - z(e^(-{k}/10) - e^(-{k}))" for k in range(1, 11)),
        (0, 10, 20),
        (1, 10, 1),
    ),
}
LEAST_VALUES = {
    "Freudenstein and Roth": ("x - 13 + ((5 - y)y - 2)y; x - 29 + ((y + 1)y - 14)y", (0.5, -2), 48.9842),
    "Jennrich and Sampson": (
        "; ".join(f"{2 + 2 * k} - e^({k}x) - e^({k}y)" for k in range(1, 11)),
        (0.3, 0.4),
        124.362,
    ),
    "Brown and Dennis": (
        "; ".join(f"(a + {k}b/5 - e^({k}/5))^2 + (c + d*sin({k}/5) - cos({k}/5))^2" for k in range(1, 21)),
        (25, 5, -5, -1),
        85822.2,
    ),
}


def both_ways(residuals, start):
    fit = so.LeastSquares(residuals)
    return so.least_squares(fit, start), so.minimize(so.Objective(fit.expr, fit.variables), start)


@pytest.mark.parametrize("name", ZERO_RESIDUAL)
def test_the_known_solution(name):
    residuals, start, solution = ZERO_RESIDUAL[name]
    is_square = residuals.count(";") + 1 == len(start)
    for run in (*both_ways(residuals, start), *([so.solve(residuals, start)] if is_square else [])):
        assert run.success and run.x == pytest.approx(solution, rel=1e-6, abs=1e-14)


@pytest.mark.parametrize("name", LEAST_VALUES)
def test_the_published_minimum(name):
    residuals, start, least = LEAST_VALUES[name]
    for run in both_ways(residuals, start):
        assert run.success and run.value == pytest.approx(least, rel=1e-5)


def test_a_fit_recovers_the_parameters_that_made_its_data():
    rows = [f"a(1 - e^(-{t}b)) - {240 * -math.expm1(-0.00055 * t):.15f}" for t in np.arange(80, 800, 60)]
    assert so.least_squares(rows, (500, 0.0001)).x == pytest.approx([240, 0.00055], rel=1e-9)
