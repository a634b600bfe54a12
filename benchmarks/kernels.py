"""Deriving, compiling and evaluating in float64."""

import functools
import gc
from collections.abc import Iterator
from typing import Any

import casadi
import numba
import numpy as np
import symengine
import sympy as sp
from timing import Ratio, agree, best, race

import symopt as so


def rosenbrock(x: Any) -> Any:
    return sum(100 * (x[i + 1] - x[i] ** 2) ** 2 + (1 - x[i]) ** 2 for i in range(99))


def trigonometric(x: Any) -> sp.Expr:
    cosines = sum(map(sp.cos, x))
    return sum((len(x) - cosines + (i + 1) * (1 - sp.cos(v)) - sp.sin(v)) ** 2 for i, v in enumerate(x))


def _forget() -> None:
    sp.core.cache.clear_cache()
    gc.collect()


def _flat(parts: Any) -> np.ndarray:
    return np.concatenate([np.ravel(np.asarray(part, float)) for part in parts])


def _derivatives(f: sp.Expr, x: Any) -> list[Any]:
    gradient = sp.Matrix([f]).jacobian(x)
    return [f, gradient, gradient.jacobian(x)]


def first_call() -> Iterator[Ratio]:
    for name, build, size in (("Rosenbrock, n = 100", rosenbrock, 100), ("trigonometric, n = 15", trigonometric, 15)):
        yield from _first_call(f"Derive, compile, first call: {name}", build, size)


def _first_call(work: str, build: Any, size: int) -> Iterator[Ratio]:
    x, point = sp.symbols(f"x:{size}"), np.linspace(-1, 1, size)
    f = build(x)
    seconds, ours = best(lambda: so.Objective(f, x).compile().evaluate(point), 5, prepare=_forget)
    peer, theirs = best(lambda: sp.lambdify([x], _derivatives(f, x), cse=True)(point), 1, prepare=_forget)
    agree(_flat(ours), _flat(theirs))
    yield Ratio(work, seconds, "SymPy jacobian + lambdify(cse)", peer, 40)
    if build is rosenbrock:

        def by_casadi() -> Any:
            v = casadi.SX.sym("x", size)
            value = rosenbrock(v)
            hessian, gradient = casadi.hessian(value, v)
            return [part.full() for part in casadi.Function("f", [v], [value, gradient, hessian])(point)]

        peer, theirs = best(by_casadi, 5)
        agree(_flat(ours), _flat(theirs))
        yield Ratio(work, seconds, "CasADi", peer, 1 / 3)


def later_call() -> Iterator[Ratio]:
    x, point = sp.symbols("x:100"), np.linspace(-1, 1, 100)
    f = rosenbrock(x)
    compiled, derivatives = so.Objective(f, x).compile(), _derivatives(f, x)
    by_sympy = sp.lambdify([x], derivatives, cse=True)
    by_symengine = symengine.Lambdify(x, *derivatives, backend="llvm", cse=True)
    for name, function, calls, target in (
        ("lambdify", by_sympy, 100, 50),
        ("SymEngine LLVM", by_symengine, 2000, 1 / 1.5),
    ):
        (seconds, ours), (peer, theirs) = race(
            [functools.partial(f, point) for f in (compiled.evaluate, function)], 9, calls
        )
        agree(_flat(ours), _flat(theirs))
        yield Ratio("One later evaluate, n = 100", seconds, name, peer, target)


def batch() -> Iterator[Ratio]:
    x, y = sp.symbols("x y")
    update = list(so.Equations([x**3 - 3 * x * y**2 - 1, 3 * x**2 * y - y**3]).newton_map())
    a, b = np.random.default_rng(0).uniform(0.5, 2, (2, 10**6))
    function, by_sympy = so.lambdify([x, y], update), sp.lambdify([x, y], update, cse=True)
    at_point = numba.njit(sp.lambdify([x, y], tuple(update), "math", cse=True), error_model="numpy")

    def loop(a: Any, b: Any) -> Any:
        out = np.empty((2, len(a)))
        for i in numba.prange(len(a)):
            out[0, i], out[1, i] = at_point(a[i], b[i])
        return out

    peers = (
        ("lambdify(cse)", by_sympy, 10),
        ("numba", numba.njit(loop, error_model="numpy"), 1),
        ("numba, parallel", numba.njit(loop, error_model="numpy", parallel=True), 1),
    )
    for name, peer_function, target in peers:
        (seconds, ours), (peer, theirs) = race([functools.partial(f, a, b) for f in (function, peer_function)], 12, 5)
        agree(ours, theirs)
        yield Ratio("A rational Newton map on 10⁶ points", seconds, name, peer, target)


def many_starts() -> Iterator[Ratio]:
    problem = so.Equations("z^3 - 1")
    by_symopt = functools.partial(so.basins, problem, (-2 - 2j, 2 + 2j), size=1000)
    ours = by_symopt()

    def by_numpy() -> Any:
        """The usual loop, which drops each start once it has converged."""
        z = (ours.axes[0] + 1j * ours.axes[1][:, None]).ravel()
        active, steps = np.arange(len(z)), np.zeros(len(z), int)
        for _ in range(200):
            w = z[active]
            step = (w**3 - 1) / (3 * w**2)
            z[active] = w - step
            steps[active] += 1
            if not len(active := active[np.abs(step) > 1e-10]):
                break
        return np.abs(z[:, None] - np.array(ours.roots)).argmin(axis=1)

    (seconds, _), (peer, theirs) = race([by_symopt, by_numpy], 9)
    # Rounding decides a few starts on the boundary between basins.
    agree(np.mean(ours.labels.ravel() == theirs), 1, 1e-4)
    yield Ratio("Newton from 10⁶ complex starts on z³ − 1", seconds, "vectorized NumPy loop", peer, 10)
