"""Newton's method on the classic course examples."""

from fractions import Fraction

import mpmath
import numpy as np
import pytest
import sympy as sp

import symopt as so

CUBIC = "x^2/2 - x^3/3"
LOG_COSH = "log(exp(2x) + exp(-2x))"
x, y = sp.symbols("x y")
both = pytest.mark.parametrize("digits", [None, 60])


def newton(objective, start, **options):
    return so.minimize(objective, start, "newton", **options)


def floats(values):
    return [float(value) for value in values]


@both
def test_cubic_from_20_reaches_the_maximum(digits):
    run = newton(CUBIC, 20, digits=digits)
    expected = [10.2564102564, 5.39101721756, 2.97106566459, 1.78611829499, 1.24025082923, 1.03898709645, 1.00141004645]
    assert floats(run.iterates[1:8]) == pytest.approx(expected, rel=1e-11)
    assert (run.x, run.status, run.kind, run.success) == (1, "converged", "maximum", False)
    assert "maximum" in run.message


def test_correct_digits_double():
    run = newton(CUBIC, 20, digits=200)
    assert run.correct_digits[:14] == [0, 0, 0, 0, 0, 0, 1, 2, 5, 11, 22, 45, 91, 182]
    assert run.order == pytest.approx(2, abs=0.001)
    assert run.rate is None


def test_every_iterate_is_right_to_all_digits():
    run = newton(CUBIC, 20, digits=300)
    with mpmath.workdps(400):
        for n, iterate in enumerate(run.iterates):
            assert abs(iterate * (1 - (1 - mpmath.mpf(1) / 20) ** (2**n)) - 1) < mpmath.mpf(10) ** -300


@both
def test_cubic_from_minus_20_reaches_the_minimum(digits):
    run = newton(CUBIC, -20, digits=digits)
    assert floats(run.iterates[1:3]) == pytest.approx([-9.75609756098, -4.64023665207], rel=1e-11)
    assert floats(run.iterates[8:10]) == pytest.approx([-3.76305938825e-6, -1.41605093858e-11], rel=1e-9)
    assert abs(run.x) < 10.0 ** -(digits or 16)
    assert (run.kind, run.success) == ("minimum", True)
    assert "minimum, with order 2" in run.message


@both
@pytest.mark.parametrize(("start", "first", "limit"), [(0.501, 125.5005, 1), (0.499, -124.5005, 0)])
def test_cubic_beside_the_inflection(start, first, limit, digits):
    run = newton(CUBIC, start, digits=digits)
    assert float(run.iterates[1]) == pytest.approx(first, rel=1e-12)
    assert float(run.x) == pytest.approx(limit, abs=1e-15)


@pytest.mark.parametrize(
    ("objective", "start", "arithmetic"),
    [
        (CUBIC, 0.5, {}),
        (CUBIC, 0.5, {"digits": 40}),
        (CUBIC, 0.5, {"exact": True}),
        ("x^3 - x^2", "1/3", {"digits": 40}),
    ],
)
def test_singular_hessian_at_the_start(objective, start, arithmetic):
    run = newton(objective, start, **arithmetic)
    assert (run.status, run.steps, run.success) == ("singular", 0, False)
    assert "step 0" in run.message and "Hessian is singular" in run.message


def test_exact_iterates():
    run = newton(CUBIC, 2, exact=True, max_steps=3)
    assert run.iterates == [2, Fraction(4, 3), Fraction(16, 15), Fraction(256, 255)]
    assert all(type(iterate) is Fraction for iterate in run.iterates)
    assert run.status == "max_steps"
    assert run.correct_digits == [0, 0, 1, 2]


@both
def test_quartic_is_linear_and_says_why(digits):
    run = newton("x^4/4", 1, digits=digits)
    assert floats(run.iterates[:20]) == pytest.approx([(2 / 3) ** k for k in range(20)])
    assert (run.status, run.kind, run.order) == ("converged", "degenerate", 1)
    assert run.rate == pytest.approx(2 / 3)
    assert "singular" in run.message and "multiplicity 3" in run.message and "newton_multiple" in run.message


@pytest.mark.parametrize(
    ("objective", "start", "expected"),
    [
        ("-sech(x)", 0.1, [-1.68827818437e-3, 8.02014758178e-9, -8.59796810135e-25]),
        ("-sech(x)", 0.5, [-0.30663434211, 0.0546314000372, -2.72796050239e-4, 3.38347541279e-11]),
        (
            LOG_COSH,
            0.5,
            [-0.406715101962, 0.204701158292, -0.0236524582278, 3.53014018223e-5, -1.17312580379e-13, 4.3052908372e-39],
        ),
    ],
)
def test_order_three_at_a_symmetric_minimum(objective, start, expected):
    run = newton(objective, start, digits=60)
    assert floats(run.iterates[1 : 1 + len(expected)]) == pytest.approx(expected, rel=1e-10, abs=0)
    assert run.order == pytest.approx(3, abs=0.01)
    assert run.success and newton(objective, start).success


@both
def test_drift_with_a_vanishing_gradient_diverges(digits):
    run = newton("-sech(x)", 0.6, digits=digits)
    assert floats(run.iterates[1:5]) == pytest.approx([-0.669154093584, 1.17503904947, 3.44295547572, 4.44912371471])
    assert (run.status, run.kind, run.order) == ("diverged", None, None)
    assert "gradient only fades" in run.message
    assert set(run.errors) == {None}


@both
def test_log_cosh_diverges_through_a_cancelling_hessian(digits):
    run = newton(LOG_COSH, 0.7, digits=digits)
    assert floats(run.iterates[1:4]) == pytest.approx([-1.34797958856, 26.10448862, -2.78645128811e44], rel=1e-9)
    assert run.status == "diverged"


@pytest.mark.parametrize(("objective", "edge"), [("-sech(x)", 0.582239969986), (LOG_COSH, 0.544329746241)])
def test_edge_of_the_basin(objective, edge):
    assert newton(objective, edge - 1e-10).success
    assert newton(objective, edge + 1e-10).status == "diverged"


@both
def test_cycles(digits):
    run = newton("sqrt(1 + x^2)", 1, digits=digits)
    assert floats(run.iterates) == pytest.approx([1, -1, 1])
    assert run.status == "cycle" and "period 2" in run.message
    assert so.solve("x^3 - 2x + 2", 0, "newton", digits=digits).status == "cycle"


@both
def test_leaving_the_domain(digits):
    run = newton("x - log(x)", 3, digits=digits)
    assert (run.status, run.x) == ("outside_domain", 3)
    assert floats(run.iterates) == pytest.approx([3, -3])
    assert "x = -3" in run.message


def test_damping_gives_the_rate_one_minus_eta():
    run = newton("cosh(x - 1)", 2, step=0.25)
    assert run.success and run.order == 1
    assert run.rate == pytest.approx(0.75, abs=1e-4)


def test_newton_is_affine_invariant_and_gradient_descent_is_not():
    f = x**4 + x * y + (1 + y) ** 2 + y**4
    matrix, shift = sp.Matrix([[2, 1], [-1, 3]]), sp.Matrix([1, -2])
    g = f.xreplace(dict(zip((x, y), matrix * sp.Matrix([x, y]) + shift, strict=True)))

    def agree(**method):
        inner = so.minimize(g, [1, 1], exact=True, max_steps=3, **method)
        outer = so.minimize(f, list(matrix * sp.ones(2, 1) + shift), exact=True, max_steps=3, **method)
        return [matrix * sp.Matrix(p) + shift for p in inner.iterates] == [sp.Matrix(p) for p in outer.iterates]

    assert agree(method="newton")
    assert not agree(method="gradient_descent", step="1/1000")


@pytest.mark.parametrize(("a", "expected"), [(2, ["3/2", "17/12", "577/408", "665857/470832"]), (9, ["5", "17/5"])])
def test_square_roots_in_fractions(a, expected):
    run = so.solve("u^2 - a", 1, "newton", params={"a": a}, exact=True, max_steps=len(expected))
    assert run.iterates[1:] == list(map(Fraction, expected))


def test_a_system_to_a_thousand_digits():
    run = so.solve([x**2 + y**2 - 4, x * y - 1], x0=[2, 0.5], method="newton", digits=1000)
    with mpmath.workdps(1100):
        expected = [(mpmath.sqrt(6) + sign * mpmath.sqrt(2)) / 2 for sign in (1, -1)]
        assert all(abs(a - b) < mpmath.mpf(10) ** -1000 for a, b in zip(run.x, expected, strict=True))
    assert run.x.shape == (2,) and run.x.dtype == object


@pytest.mark.parametrize("method", ["newton", "auto", "halley"])
def test_complex_starts(method):
    assert so.solve("z^3 - 1", -1 + 1j, method).x == pytest.approx(np.exp(2j * np.pi / 3), abs=1e-15)
    run = so.solve("exp(z) + 1", "0.5 + 3i", method, digits=50)
    with mpmath.workdps(70):
        assert isinstance(run.x, mpmath.mpc) and abs(run.x - 1j * mpmath.pi) < 1e-49


@pytest.mark.parametrize(
    ("method", "steps", "last_step", "order"),
    [
        ("newton", 8, 1.0865e-102, 2),
        ("halley", 6, 5.3661e-187, 3),
        ("traub", 6, 9.3924e-166, 3),
        ("ostrowski", 5, 6.7766e-199, 4),
        ("jarratt", 5, 5.1327e-198, 4),
    ],
)
def test_published_comparison(method, steps, last_step, order):
    """Figures from github.com/jramosg/numerical-methods."""
    run = so.solve("sin(x) - exp(-x)", 0.1, method, digits=400, tol="1e-100")
    assert (run.success, run.steps) == (True, steps)
    assert float(abs(run.iterates[-1] - run.iterates[-2])) == pytest.approx(last_step, rel=1e-4, abs=0)
    assert run.order == pytest.approx(order, abs=0.01)
