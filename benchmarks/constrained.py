"""The default under constraints beside SciPy's SLSQP, on the problems of Hock and Schittkowski.

SYMOPT_HS names their file: JSON with `variables`, `objective`, `constraints`, `bounds`, `x0` and `fmin` for each.
"""

import json
import os
import statistics
import warnings
from collections.abc import Callable, Iterator
from pathlib import Path
from typing import Any

import numpy as np
import scipy.optimize
import sympy as sp
from timing import Ratio, race

import symopt as so
from symopt.reading import read_number


def _by_slsqp(problem: so.Objective, x0: list[float]) -> Callable[[], Any]:
    """With exact derivatives, and all the constraints of a kind in one function."""

    def compiled(expression: Any) -> Callable[[Any], Any]:
        function = sp.lambdify([problem.variables], expression, ["scipy", "numpy"], cse=True)
        return lambda x: np.asarray(function(x), float)

    constraints = []
    for kind, is_equality in (("eq", True), ("ineq", False)):
        if rows := [-c.expression for c in problem.constraints if c.is_equality == is_equality]:
            constraints.append(
                {"type": kind, "fun": compiled(rows), "jac": compiled(sp.Matrix(rows).jacobian(problem.variables))}
            )
    value, gradient = compiled(problem.expr), compiled([problem.expr.diff(x) for x in problem.variables])
    bounds = [[None if end is None else float(end) for end in pair] for pair in problem.bounds]
    return lambda: scipy.optimize.minimize(
        value, x0, jac=gradient, method="SLSQP", bounds=bounds, constraints=constraints
    )


def hock_schittkowski() -> Iterator[Ratio]:
    if not (path := os.environ.get("SYMOPT_HS")):
        return
    ours, theirs, solved = [], [], 0
    for given in json.loads(Path(path).read_text(encoding="utf-8")):
        problem = so.Objective(
            given["objective"], given["variables"], constraints=given["constraints"], bounds=given["bounds"]
        )
        jobs = [lambda problem=problem, x0=given["x0"]: so.minimize(problem, x0), _by_slsqp(problem, given["x0"])]
        with warnings.catch_warnings(), np.errstate(all="ignore"):
            warnings.simplefilter("ignore")
            (seconds, run), (peer_seconds, _) = race(jobs, 3)
        ours.append(seconds)
        theirs.append(peer_seconds)
        minima = [float(read_number(value)) for value in given["fmin"]]
        solved += run.success and any(abs(run.value - value) <= 1e-6 * max(1, abs(value)) for value in minima)
    work = f"The median of {len(ours)} constrained problems, of which {solved} are solved"
    yield Ratio(work, statistics.median(ours), "SciPy's SLSQP", statistics.median(theirs), 1 / 3)
