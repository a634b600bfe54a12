"""Every digit asked for is right."""

import json
import sys
import threading
from concurrent.futures import ThreadPoolExecutor

import flint
import mpmath
import pytest

import symopt as so


def is_right(value, expected, digits):
    with mpmath.workdps(digits + 30):
        return abs(value - expected()) <= abs(expected()) * mpmath.mpf(10) ** -digits


def test_decimals_are_exact():
    assert is_right(so.solve("x - 0.3", 1.0, digits=40).x, lambda: mpmath.mpf(3) / 10, 40)
    assert is_right(so.solve("x^2 - 2", 0.1, "newton", digits=40).iterates[1], lambda: mpmath.mpf("10.05"), 40)


def test_a_rounded_float_draws_one_warning():
    with pytest.warns(so.SymoptWarning) as caught:
        so.solve("x^2 - 2", 1 / 3, digits=30)
    assert len(caught) == 1


def test_the_step_limit_follows_the_precision():
    assert is_right(so.solve("x^3 - 11", (2, 3), "bisection", digits=80).x, lambda: mpmath.cbrt(11), 80)


@pytest.mark.parametrize("digits", [None, 50, 500])
@pytest.mark.parametrize(
    ("equation", "start", "root"),
    [
        ("x^6 - 6x^4 + 12x^2 - 8", 2, lambda: mpmath.sqrt(2)),
        ("x^2 - 0.2x + 0.01", 1, lambda: mpmath.mpf(1) / 10),
        ("1 + cos(x)", 3, lambda: +mpmath.pi),
        ("exp(x - 1/3) - x - 2/3", 1, lambda: mpmath.mpf(1) / 3),
        ("(x^2 - 3)^11", 2, lambda: mpmath.sqrt(3)),
        ("sqrt(x - 1/3)", 1, lambda: mpmath.mpf(1) / 3),
        ("(10^50 + x)^2 - 10^100 - 10^50", 3, lambda: 10**50 / (mpmath.sqrt(10**100 + 10**50) + 10**50)),
        ("x^2 - 1e-100", 1, lambda: mpmath.mpf(10) ** -50),
    ],
)
def test_the_default_gives_every_digit_at_hard_roots(equation, start, root, digits):
    run = so.solve(equation, start, digits=digits)
    assert run.success and is_right(run.x, root, digits or 15)


@pytest.mark.parametrize("digits", [None, 60])
def test_a_singular_system(digits):
    run = so.solve("(x^2 + y^2 - 2/9)^2 + (x - y)^3; (x - y)^3", [0.5, 0.45], digits=digits)
    assert run.success and all(is_right(entry, lambda: mpmath.mpf(1) / 3, digits or 15) for entry in run.x)


def test_a_curve_of_minima():
    run = so.minimize("(x*y - 1)^2", [3, 2], digits=40)
    assert (run.success, run.kind) == (True, "degenerate")
    assert is_right(run.x[0], lambda: 1 / run.x[1], 39)


def test_a_small_component_beside_a_large_one():
    assert so.solve("log(x) + 700; y^2 - 3 + x", [1e-304, 1]).x[0] == pytest.approx(
        float(mpmath.exp(-700)), rel=1e-15, abs=0
    )
    assert so.solve("x - 1e-300; y^2 - 3", [0, 1]).x[0] == 1e-300
    for method in ("auto", "newton"):
        run = so.solve("x - 10^20; y^2 - 2e-10", [1, 1], method)
        assert run.x[1] == pytest.approx(2e-10**0.5, rel=1e-15, abs=0)


@pytest.mark.parametrize("method", ["auto", "newton", "halley", "ostrowski"])
def test_precision_doubling(method):
    run = so.solve("x^3 - 11", 2, method, digits=5000, history=False)
    assert run.success and is_right(run.x, lambda: mpmath.cbrt(11), 5000)
    assert len(run.iterates) == 2 and run.iterates[0] == 2 and run.steps > 5


def test_a_million_digits():
    run = so.solve("x^2 - 2", 1, digits=1_000_000, history=False)
    expected = str((2 * flint.fmpz(10) ** 1_999_998).isqrt())
    assert run.to_dict()["x"].replace(".", "")[:999_990] == expected[:999_990]


def test_threads_keep_their_own_precision_and_the_callers():
    before = (mpmath.mp.prec, flint.ctx.prec)
    barrier = threading.Barrier(2)

    def solve(digits):
        barrier.wait()
        return [so.solve("cos(x) - x", 1, "newton", digits=digits).x for _ in range(20)]

    interval = sys.getswitchinterval()
    sys.setswitchinterval(1e-5)
    try:
        with ThreadPoolExecutor(2) as pool:
            results = list(pool.map(solve, (20, 2000)))
    finally:
        sys.setswitchinterval(interval)
    assert (mpmath.mp.prec, flint.ctx.prec) == before
    with mpmath.workdps(2050):
        root = mpmath.findroot(lambda x: mpmath.cos(x) - x, 1)
    for digits, values in zip((20, 2000), results, strict=True):
        assert all(is_right(value, lambda: root, digits) for value in values)


def test_long_numbers_print():
    run = so.solve("x^2 - 2", 1, "newton", digits=10_000)
    assert (
        json.loads(json.dumps(run.to_dict()))["x"][:9990] == "1." + str((2 * flint.fmpz(10) ** 20_000).isqrt())[1:9989]
    )
    exact = so.solve("x^2 - 2", 1, "newton", exact=True, max_steps=15)
    assert len(exact.to_dict()["x"]) > 20_000
    assert all(text for text in (str(run), run.latex(), str(exact), exact.latex(), exact.markdown()))


@pytest.mark.parametrize("digits", [None, 60])
@pytest.mark.parametrize(
    "objective",
    [
        "(3x - 1)^4 + (7y - 1)^2",
        "(3x - 1)^6 + (7y - 1 + (3x - 1)^2)^2",
        "(3x - 1)^2 + (7y - 1 - (3x - 1)^2)^6",
        "(3x + 7y - 2)^4 + (3x - 7y)^6",
    ],
)
def test_minima_that_are_singular_in_some_directions(objective, digits):
    run = so.minimize(objective, [0.5, 0.3], digits=digits)
    assert run.success and is_right(run.x[0], lambda: mpmath.mpf(1) / 3, digits or 15)
    assert is_right(run.x[1], lambda: mpmath.mpf(1) / 7, digits or 15)


@pytest.mark.parametrize(
    ("equation", "root"),
    [
        ("x e^x = 1", lambda: mpmath.lambertw(1)),
        ("(x - 1)^2 = 2e-24", lambda: 1 + mpmath.sqrt(2) / 10**12),
        ("atan(10^9 x) = 1", lambda: mpmath.tan(1) / 10**9),
    ],
)
def test_the_last_doubling_leaves_every_digit(equation, root):
    run = so.solve(equation, 2, digits=2000, history=False)
    with mpmath.workdps(2020):
        assert run.success and abs(run.x / root() - 1) < mpmath.mpf(10) ** -2000
