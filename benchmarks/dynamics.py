"""A parameter plane."""

import functools
from collections.abc import Iterator
from typing import Any

import numpy as np
from timing import Ratio, agree, race

import symopt as so


def parameter_plane() -> Iterator[Ratio]:
    family = so.dynamics("L = f(x)f''(x)/f'(x)^2; x - (1 + L/(2(1 - beta*L)))f(x)/f'(x)")
    by_symopt = functools.partial(family.parameter_plane, (-0.5 - 2.5j, 4.5 + 2.5j), size=1000)
    ours = by_symopt()

    def by_numpy() -> Any:
        """The operator and its critical point as papers print them, in a loop that drops each orbit at a root."""
        beta = (ours.axes[0] + 1j * ours.axes[1][:, None]).ravel()
        a, b = 3 * (beta - 1), 2 * beta * beta - 4 * beta + 3
        w, c = (b - np.sqrt(b * b - a * a)) / a, 2 * (beta - 1)
        active, steps = np.arange(len(w)), np.zeros(len(w), int)
        for _ in range(200):
            w = w * w * w * (w - c) / (1 - c * w)
            steps[active] += 1
            size = np.abs(w)
            going = (size >= 1e-6) & (size <= 1e6)
            active, w, c = active[going], w[going], c[going]
        return np.isin(np.arange(len(beta)), active)

    (seconds, _), (peer, theirs) = race([by_symopt, by_numpy], 5)
    agree(np.mean((ours.labels.ravel() < 0) == theirs), 1, 1e-4)
    yield Ratio("Parameter plane of Chebyshev–Halley, 10⁶ values", seconds, "vectorized NumPy loop", peer, 10)
