"""Models on a million rows: a fit, one equation for many parameter values, and a rational function."""

import functools
from collections.abc import Iterator
from typing import Any

import numba
import numpy as np
import sympy as sp
from scipy import optimize
from timing import Ratio, agree, race

import symopt as so


def large_fit() -> Iterator[Ratio]:
    t = np.linspace(0, 5, 10**6)
    y = 2.5 * np.exp(-1.3 * t) + 0.5 + np.random.default_rng(0).normal(0, 0.05, len(t))

    def by_symopt() -> Any:
        run = so.fit("y = a*exp(-b*t) + c", {"t": t, "y": y}, (1, 1, 1))
        assert "a minimum" in run.message
        return [run.x, run.standard_errors]

    def by_scipy() -> Any:
        values, covariance = optimize.curve_fit(lambda t, a, b, c: a * np.exp(-b * t) + c, t, y, (1, 1, 1))
        return [values, np.sqrt(covariance.diagonal())]

    (seconds, ours), (peer, theirs) = race([by_symopt, by_scipy], 7)
    agree(ours, theirs, 1e-7)
    yield Ratio("Fit 3 parameters to 10⁶ rows, from text to standard errors", seconds, "SciPy curve_fit", peer, 1)


def many_solves() -> Iterator[Ratio]:
    mean, eccentricity = np.random.default_rng(0).uniform(0, [[2 * np.pi], [0.9]], (2, 10**6))
    solver = so.Equations("E - e*sin(E) = M", variables="E", params={"e": 0}).solver()

    def by_scipy() -> Any:
        return optimize.newton(
            lambda x: x - eccentricity * np.sin(x) - mean, mean, lambda x: 1 - eccentricity * np.cos(x)
        )

    (seconds, (ours, converged)), (peer, theirs) = race([lambda: solver(mean, M=mean, e=eccentricity), by_scipy], 7)
    assert converged.all()
    agree(ours, theirs)
    yield Ratio("Kepler's equation for 10⁶ parameter values", seconds, "SciPy newton, vectorized", peer, 3)


def rational_function() -> Iterator[Ratio]:
    x, y = sp.symbols("x y")
    formula = (3 * x**4 + 2 * x**2 * y - y + 1) / (4 * x**3 + 4 * x * y + 9)
    a, b = np.random.default_rng(0).uniform(0.5, 2, (2, 10**6))
    at_point = numba.njit(sp.lambdify([x, y], formula, "math", cse=True), error_model="numpy")

    def loop(a: Any, b: Any) -> Any:
        out = np.empty(len(a))
        for i in range(len(a)):
            out[i] = at_point(a[i], b[i])
        return out

    functions = so.lambdify([x, y], formula), numba.njit(loop, error_model="numpy")
    (seconds, ours), (peer, theirs) = race([functools.partial(f, a, b) for f in functions], 15, 10)
    agree(ours, theirs)
    yield Ratio("(3x⁴ + 2x²y − y + 1)/(4x³ + 4xy + 9) on 10⁶ points", seconds, "numba, one thread", peer, 1.2)
