"""Native code gives what the portable path gives."""

import subprocess
import sys

import numpy as np
import pytest
import sympy as sp
from compiler.random_expressions import ELEMENTARY, KINKED, OPERATORS, random_expression, x, y

import symopt as so
from symopt.compiler import tiers
from symopt.compiler.native import engine

EDGES = [0.0, -0.0, 1.0, -1.0, 1e-320, 1e-200, 1e200, 800.0, -800.0, np.inf, -np.inf, np.nan]


@pytest.fixture
def on_both_paths(monkeypatch):
    """Calls a job once with compiling forbidden and once with it forced."""

    def run(job):
        compiled, compile_function = [], engine.compile_function
        engine.is_available()
        monkeypatch.setattr(engine, "compile_function", lambda *a: compiled.append(a) or compile_function(*a))
        results = []
        for native in (False, True):
            monkeypatch.setattr(tiers.Budget, "pays_to_compile", lambda self, seconds, native=native: native)
            results.append(job())
            assert bool(compiled) == native
        return results

    return run


def agree(portable, native):
    np.testing.assert_allclose(native, portable, rtol=1e-9, atol=1e-12)


@pytest.mark.parametrize("seed", range(30))
def test_real_kernels(seed, on_both_paths):
    f = random_expression(seed, [g for g in ELEMENTARY if not g(x).has(sp.gamma)] + KINKED)
    points = np.random.default_rng(seed).uniform(-2, 2, (45, 2))
    points[: len(EDGES), seed % 2] = EDGES

    def job():
        compiled = so.Objective(f, [x, y]).compile()
        singly = [np.concatenate([np.ravel(part) for part in compiled.evaluate(point)]) for point in points]
        batch = np.column_stack([part.reshape(len(points), -1) for part in compiled.evaluate(points)])
        return np.array(singly), batch

    portable, native = on_both_paths(job)
    finite = np.isfinite(points).all(axis=1)
    agree(portable[0][finite], portable[1][finite])
    agree(portable[0], native[0])
    agree(portable[1], native[1])


@pytest.mark.parametrize("seed", range(12))
def test_complex_kernels(seed, on_both_paths):
    f = random_expression(seed, [sp.sin, sp.cos, sp.exp, sp.tanh, sp.cosh, sp.tan], OPERATORS[:4])
    z, w = np.random.default_rng(seed).uniform(-1, 1, (2, 21, 2)).view(complex)[..., 0]

    def job():
        function = so.lambdify([x, y], f)
        return [*function(z, w), *map(function, z, w)]

    agree(*on_both_paths(job))


def test_complex_division_near_the_ends_of_the_range(on_both_paths):
    z = np.array([1e-170, 1e-160, 1e160, 1e300] * 5) * (3 + 4j)
    for found in on_both_paths(lambda: so.lambdify(x, 1 / x)(z)):
        assert found * z == pytest.approx(np.ones(20), rel=1e-15)


def test_rational_kernels_round_exactly_as_ieee_says(on_both_paths):
    a, b = np.random.default_rng(0).standard_normal((2, 300_001))
    for found in on_both_paths(lambda: so.lambdify([x, y], x * y + x / y)(a, b)):
        assert np.array_equal(found, a * b + a / b)


@pytest.mark.parametrize(
    "array",
    [
        np.arange(60.0)[::-3],
        np.arange(40),
        np.arange(40, dtype=np.float32),
        np.arange(40.0).astype(">f8"),
        np.broadcast_to(2.0, 20),
        np.frombuffer(b"\0" + np.arange(20.0).tobytes(), float, offset=1),
        np.asfortranarray(np.arange(40.0).reshape(5, 8)),
    ],
    ids=["strided", "integer", "float32", "big-endian", "broadcast", "read-only and unaligned", "fortran"],
)
def test_awkward_arrays(array, on_both_paths):
    def job():
        compiled = so.Objective(x**2 + y).compile()
        return so.lambdify(x, x**2 + 1)(array), [compiled.value(array.ravel()[2:6:2]) for _ in range(2)]

    for batch, values in on_both_paths(job):
        assert np.array_equal(batch, np.asarray(array, float) ** 2 + 1)
        assert values == [array.flat[2] ** 2 + array.flat[4]] * 2


@pytest.mark.parametrize(
    ("problem", "region", "options"),
    [
        (so.Equations("z^3 - 1"), (-2 - 2j, 2 + 2j), {}),
        (so.Equations("x^2 + y^2 - 4; x*y - 1"), ((-3, -2.9), (3.1, 3)), {"method": "traub"}),
        (so.Objective("(x^2 - 1)^2"), (-1.5, 1.6), {"method": "heavy_ball", "step": 0.02, "momentum": 0.5}),
    ],
)
def test_basins_agree_with_single_runs(problem, region, options, on_both_paths):
    portable, native = on_both_paths(lambda: so.basins(problem, region, size=20, **options))
    assert np.array_equal(portable.labels, native.labels) and np.abs(portable.steps - native.steps).max() <= 1
    solver = so.minimize if isinstance(problem, so.Objective) else so.solve
    for index in list(np.ndindex(native.labels.shape))[::13]:
        start = [axis[i] for axis, i in zip(native.axes, index[::-1], strict=True)]
        run = solver(problem, complex(*start) if native.is_complex else start, **{"method": "newton", **options})
        assert run.x == pytest.approx(native.roots[native.labels[index]])


def test_basins_label_only_true_solutions():
    result = so.basins(so.Objective("-sech(x)"), (-1, 1), size=2001)
    assert result.roots == [0] and np.array_equal(result.labels == 0, np.abs(result.axes[0]) < 0.582239969986)
    # Halley's method rests wherever f' = 0, which here is no root.
    assert (so.basins("x^2 + 1", (-1, 1), "halley", size=101).labels == -1).all()
    assert so.basins("x^3 - 2x + 2", (-0.05, 0.05), size=11).roots == []


def test_without_native_code_there_is_one_warning_and_the_same_answers():
    script = """
import sys, warnings
sys.modules["llvmlite"] = None
import numpy as np, symopt as so
with warnings.catch_warnings(record=True) as caught:
    warnings.simplefilter("always")
    for formula in ("x^2 + 1", "x^2 + 2"):
        f = so.lambdify("x", formula)
        results = [f(np.full(10**6, 3.0))[-1] for _ in range(4)]
print(len(caught), caught[0].category.__name__, *results)
"""
    assert subprocess.check_output([sys.executable, "-c", script], text=True).split() == [
        "1",
        "SymoptWarning",
        *["11.0"] * 4,
    ]


def test_a_small_job_loads_nothing_heavy():
    script = """
import sys, symopt as so
str(so.minimize("x^2/2 - x^3/3", -20, "newton", digits=60)), so.solve("cos(x) - x", 1), so.lambdify("x", "x^2")([1, 2])
print(*{"llvmlite", "scipy", "matplotlib", "rich"} & set(sys.modules), "none")
"""
    assert subprocess.check_output([sys.executable, "-c", script], text=True).strip() == "none"
