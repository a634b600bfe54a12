"""Whole runs: at high precision, on small and on sparse problems, and as a process."""

import functools
import resource
import subprocess
import sys
from collections.abc import Iterator
from typing import Any

import flint
import mpmath
import numpy as np
import scipy.optimize
import sympy as sp
from timing import Ratio, agree, best, race

import symopt as so


def _agree_to(digits: int, ours: Any, theirs: Any) -> None:
    with mpmath.workdps(digits + 10):
        if not all(abs(a - b) < mpmath.mpf(10) ** (2 - digits) for a, b in zip(ours, theirs, strict=True)):
            raise AssertionError("The answers differ.")


def many_digits() -> Iterator[Ratio]:
    if mpmath.libmp.BACKEND != "gmpy":
        raise RuntimeError("mpmath is to be timed on gmpy2.")

    def by_mpmath() -> Any:
        with mpmath.workdps(100_000):
            return mpmath.findroot(
                lambda x: mpmath.cos(x) - x, 1, solver="newton", df=lambda x: -mpmath.sin(x) - 1, maxsteps=50
            )

    peer, theirs = best(by_mpmath, 2)
    for history, target in ((False, 30), (True, 4)):
        seconds, ours = best(
            lambda history=history: so.solve("cos(x) - x", 1, "newton", digits=100_000, history=history).x,
            3,
            prepare=_evict,
        )
        _agree_to(100_000, [ours], [theirs])
        work = "The same, every iterate at full precision" if history else "cos x = x to 100,000 digits, history=False"
        yield Ratio(work, seconds, "mpmath.findroot", peer, target)


def default_digits() -> Iterator[Ratio]:
    seconds, x = best(lambda: so.solve("sin(x) + x = 1", 1, digits=100_000, history=False).x, 3, prepare=_evict)
    with flint.ctx.workdps(100_000):
        root = flint.arb(x)
        peer, (sine, _) = best(root.sin_cos, 3)
        if not abs(sine + root - 1) < flint.arb(10) ** -99_998:
            raise AssertionError("The answer is no root.")
    yield Ratio("sin x + x = 1 to 100,000 digits, default method", seconds, "one sin_cos in FLINT", peer, 1 / 2.5)


def _evict() -> None:
    """Run something else, so that no value remembered from the last round is of use."""
    so.solve("sin(x) + exp(x) - 3", 1, "newton", digits=1000)


def dense_system() -> Iterator[Ratio]:
    size = 50
    x = sp.symbols(f"x:{size}")
    # Chandrasekhar's H-equation, in which every equation holds every unknown.
    nodes = [sp.Rational(2 * i + 1, 2 * size) for i in range(size)]
    weights = [[sp.Rational(9, 20 * size) * a / (a + b) for b in nodes] for a in nodes]
    equations = [
        v - 1 / (1 - sp.Add(*(w * u for w, u in zip(row, x, strict=True)))) for v, row in zip(x, weights, strict=True)
    ]
    problem = so.Equations(equations, x)
    seconds, ours = best(lambda: so.solve(problem, [1] * size, "newton", digits=100).x, 5)
    with mpmath.workdps(100):
        table = [[mpmath.mpf(w.p) / w.q for w in row] for row in weights]

        def residual(*v: Any) -> list[Any]:
            return [u - 1 / (1 - mpmath.fdot(row, v)) for u, row in zip(v, table, strict=True)]

        def jacobian(*v: Any) -> Any:
            scales = [(1 - mpmath.fdot(row, v)) ** -2 for row in table]
            return mpmath.eye(size) - mpmath.matrix(
                [[w * s for w in row] for row, s in zip(table, scales, strict=True)]
            )

        peer, theirs = best(lambda: mpmath.findroot(residual, [1] * size, J=jacobian), 2)
    _agree_to(100, ours, theirs)
    yield Ratio("Newton on 50 dense equations, 100 digits", seconds, "mpmath.findroot, Jacobian given", peer, 20)


def small_minimization() -> Iterator[Ratio]:
    v = sp.symbols("x y")
    f = 100 * (v[1] - v[0] ** 2) ** 2 + (1 - v[0]) ** 2
    problem = so.Objective(f)
    value, gradient, hessian = (sp.lambdify([v], e) for e in (f, [f.diff(u) for u in v], sp.hessian(f, v)))
    jobs = [
        lambda: so.minimize(problem, [-1.2, 1]),
        lambda: scipy.optimize.minimize(value, [-1.2, 1], jac=gradient, hess=hessian, method="trust-exact"),
    ]
    (seconds, ours), (peer, theirs) = race(jobs, 25, 10)
    agree(ours.x, theirs.x, 1e-4)
    yield Ratio("Default minimize, 2-D Rosenbrock", seconds, "SciPy trust-exact", peer, 4)


def _broyden(x: Any) -> list[Any]:
    padded = [0, *x, 0]
    return [(3 - 2 * padded[i]) * padded[i] - padded[i - 1] - 2 * padded[i + 1] + 1 for i in range(1, len(x) + 1)]


def sparse() -> Iterator[Ratio]:
    def seconds_for(solver: Any, size: int) -> float:
        x = sp.symbols(f"x:{size}")
        residuals = _broyden(x)
        problem = residuals if solver is so.solve else sp.Add(*(r**2 for r in residuals))
        seconds, run = best(lambda: solver(problem, [-1] * size, variables=x), 3)
        agree([run.success, *_broyden(run.x)], [True] + [0] * size)
        return seconds

    for solver in (so.solve, so.minimize):
        small, large = seconds_for(solver, 1000), seconds_for(solver, 10_000)
        megabytes = resource.getrusage(resource.RUSAGE_SELF).ru_maxrss / (2**20 if sys.platform == "darwin" else 2**10)
        work = f"Broyden tridiagonal, n = 10,000: {solver.__name__} (process at most {megabytes:.0f} MB)"
        yield Ratio(work, large, "itself at n = 1,000", small, 1 / (11 if solver is so.solve else 15))


def many_steps() -> Iterator[Ratio]:
    problem = so.Objective("x^2 + y^2/10^6")

    def descend(steps: int) -> Any:
        return so.minimize(problem, [1, 1], "gradient_descent", step=0.1, max_steps=steps)

    def by_numpy() -> list[Any]:
        history = [np.ones(2)]
        for _ in range(100_000):
            x = history[-1]
            history.append(x - 0.1 * np.array([2 * x[0], 2e-6 * x[1]]))
        return history

    (seconds, ours), (peer, theirs) = race([functools.partial(descend, 100_000), by_numpy], 3)
    agree(ours.iterates, theirs)
    yield Ratio("100,000 steps of gradient descent, with history", seconds, "a plain NumPy loop", peer, 1)
    yield Ratio("The same", seconds, "itself for 10,000 steps", best(functools.partial(descend, 10_000), 3)[0], 1 / 11)


def start_up() -> Iterator[Ratio]:
    job = ["-m", "symopt", "minimize", "x^2/2 - x^3/3", "--x0", "-20", "--method", "newton", "--digits", "60"]
    commands = ([sys.executable, *arguments] for arguments in (job, ["-c", "import sympy"]))
    (seconds, _), (peer, _) = race([functools.partial(subprocess.check_output, command) for command in commands], 9)
    yield Ratio("The README's command, whole process", seconds, 'python -c "import sympy"', peer, 1 / 2)
