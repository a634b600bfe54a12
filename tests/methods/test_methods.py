"""Every method in every arithmetic, against what theory says of it."""

import math
import pickle
from fractions import Fraction

import mpmath
import numpy as np
import pytest
import sympy as sp

import symopt as so
from symopt.methods.catalog import BUILT_IN

GOLDEN = (1 + math.sqrt(5)) / 2
# Each problem has a rational formula and a known solution.
EQUATION = (so.solve, "x^3 + x - 10", 2.4, [2])
BRACKET = (so.solve, "x^3 + x - 10", (1, 2.7), [2])
DOUBLE_ROOT = (so.solve, "(x - 2)^2 (x + 1)", 2.4, [2])
SYSTEM = (so.solve, "x^2 + y^3 - 12; x*y + x - 6", [2.3, 1.8], [2, 2])
QUADRATIC = (so.minimize, "(x - 1)^2/2 + 9(y - 2)^2/2", [10, 3], [1, 2])
QUARTIC = (so.minimize, "(x - 1)^2 + (x - 1)^3/4 + (x - 1)^4 + (x + y - 3)^2 + (y - 2)^2", [1.5, 2.5], [1, 2])
COUPLED = (so.minimize, "(x - 1)^2 + (x - 1)(y - 2) + (y - 2)^2", [2, 4], [1, 2])
LINEAR = (so.solve, "2x + y = 4; x + 2y = 5", [4, 9], [1, 2])
MAP = (so.fixed_point, "(x^2 + 6)/5", 1.5, [2])
RESIDUALS = (so.least_squares, "x^2 - 4; x*y - 6; y - 3", [2.5, 2.5], [2, 3])

# method, problem, options, order, rate
CASES = [
    ("auto", EQUATION, {}, None, None),
    ("auto", BRACKET, {}, None, None),
    ("auto", SYSTEM, {}, None, None),
    ("auto", QUARTIC, {}, None, None),
    ("auto", RESIDUALS, {}, None, None),
    ("auto", MAP, {}, None, None),
    ("newton", EQUATION, {}, 2, None),
    ("newton", SYSTEM, {}, 2, None),
    ("newton", QUARTIC, {}, 2, None),
    ("newton", DOUBLE_ROOT, {}, 1, 1 / 2),
    ("newton_multiple", DOUBLE_ROOT, {}, 2, None),
    ("newton_multiple", DOUBLE_ROOT, {"multiplicity": 2}, 2, None),
    ("secant", EQUATION, {}, GOLDEN, None),
    ("secant", BRACKET, {}, GOLDEN, None),
    ("bisection", BRACKET, {}, 1, 1 / 2),
    ("brent", BRACKET, {}, None, None),
    ("steffensen", (so.solve, "(x^3 + x - 10)/20", 2.4, [2]), {}, 2, None),
    ("halley", EQUATION, {}, 3, None),
    ("halley", (so.minimize, "x^4/4 + x^2/2 - 10x", 2.4, [2]), {}, 3, None),
    ("chebyshev", EQUATION, {}, 3, None),
    ("traub", EQUATION, {}, 3, None),
    ("traub", SYSTEM, {}, 3, None),
    ("ostrowski", EQUATION, {}, 4, None),
    ("king", EQUATION, {"beta": "3/2"}, 4, None),
    ("jarratt", EQUATION, {}, 4, None),
    ("jarratt", SYSTEM, {}, 4, None),
    ("broyden", SYSTEM, {}, None, None),
    ("broyden", EQUATION, {}, GOLDEN, None),
    # Jacobi's matrix has the eigenvalues ±1/2, so Gauss–Seidel's rate is 1/4.
    ("jacobi", LINEAR, {}, 1, 1 / 2),
    ("gauss_seidel", LINEAR, {}, 1, 1 / 4),
    ("sor", LINEAR, {"omega": "6/5"}, None, None),
    ("conjugate_gradient", LINEAR, {}, None, None),
    ("fixed_point", MAP, {}, 1, 4 / 5),
    ("fixed_point", MAP, {"aitken": True}, 2, None),
    ("aitken", MAP, {}, 2, None),
    ("gradient_descent", QUADRATIC, {"step": 0.1}, 1, 0.9),
    ("gradient_descent", QUARTIC, {}, None, None),
    ("gradient_descent", QUADRATIC, {"step": 0.5, "preconditioner": "1 0; 0 9"}, 1, 0.5),
    ("steepest_descent", QUADRATIC, {}, 1, 0.8),
    ("steepest_descent", QUARTIC, {}, None, None),
    ("heavy_ball", QUADRATIC, {}, 1, 1 / 2),
    ("nesterov", QUADRATIC, {}, 1, 2 / 3),
    ("nesterov", QUARTIC, {"m": 1, "M": 16}, None, None),
    ("conjugate_gradient", QUADRATIC, {}, None, None),
    ("conjugate_gradient", QUARTIC, {}, None, None),
    ("bfgs", QUARTIC, {}, None, None),
    ("bfgs", QUADRATIC, {"line_search": "exact", "H0": 1}, None, None),
    ("dfp", QUARTIC, {}, None, None),
    ("sr1", QUARTIC, {"H0": "1/2 0; 0 1/3"}, None, None),
    ("lbfgs", QUARTIC, {"pairs": 3}, None, None),
    ("fletcher_reeves", QUARTIC, {"line_search": "strong_wolfe"}, None, None),
    ("polak_ribiere", QUARTIC, {"line_search": "wolfe"}, None, None),
    ("newton", QUARTIC, {"line_search": "armijo"}, 2, None),
    ("newton", SYSTEM, {"line_search": "wolfe"}, 2, None),
    ("coordinate_descent", COUPLED, {}, None, None),
    ("barzilai_borwein", QUARTIC, {}, None, None),
    ("adagrad", COUPLED, {"step": 1}, None, None),
    ("adam", COUPLED, {"step": 0.1, "beta1": 0.5, "epsilon": 1}, None, None),
    ("dogleg", QUARTIC, {"radius": 0.1}, 2, None),
    ("golden_section", (so.minimize, "x^4/4 + x^2/2 - 10x", (1, 2.7), [2]), {}, 1, 1 / GOLDEN),
    # The end b = 2.7 stays, so the rate is 1 − f'(2)(b − 2)/f(b).
    ("regula_falsi", BRACKET, {}, 1, 1 - 13 * 0.7 / 12.383),
    ("muller", (so.solve, "x^3 + x - 10", (1, 1.5, 2.7), [2]), {}, 1.839, None),
    ("sgd", QUADRATIC, {"step": 0.05}, None, None),
    ("globalized_newton", QUARTIC, {}, 2, None),
    ("cubic_newton", QUARTIC, {}, 2, None),
    ("cubic_newton", QUARTIC, {"M": 30}, 2, None),
    ("trust_region", QUARTIC, {"radius": 0.1}, 2, None),
    ("gauss_newton", RESIDUALS, {}, 2, None),
    ("levenberg_marquardt", RESIDUALS, {}, None, None),
]
each_case = pytest.mark.parametrize(
    ("method", "problem", "options", "order", "rate"), CASES, ids=[f"{case[0]}-{i}" for i, case in enumerate(CASES)]
)


def entries(run):
    return [entry for iterate in run.iterates for entry in np.ravel(np.array(iterate, object))]


def test_every_method_has_a_case():
    assert {case[0] for case in CASES} == {kind.name for kind in BUILT_IN if not kind.takes_constraints}


@each_case
def test_float64(method, problem, options, order, rate):
    solver, formula, start, solution = problem
    run = solver(formula, start, method, **options)
    assert run.success
    assert np.ravel(run.x) == pytest.approx(solution, rel=1e-14)
    assert {type(entry) for entry in entries(run)} == {float}
    assert rate is None or run.rate == pytest.approx(rate, abs=0.03)


@each_case
def test_many_digits(method, problem, options, order, rate):
    solver, formula, start, solution = problem
    digits = 400 if order and order > 1 else 40
    run = solver(formula, start, method, digits=digits, **options)
    assert run.success and run.correct_digits[-1] == digits
    assert all(abs(a - b) < mpmath.mpf(10) ** -digits * 4 for a, b in zip(np.ravel(run.x), solution, strict=True))
    assert {type(entry) for entry in entries(run)} == {mpmath.mpf}
    assert order is None or run.order == pytest.approx(order, abs=0.03)
    assert rate is None or run.rate == pytest.approx(rate, abs=0.01)


@each_case
def test_fractions_follow_the_same_path(method, problem, options, order, rate):
    solver, formula, start, _ = problem
    if method in ("cubic_newton", "trust_region", "dogleg", "adagrad", "adam", "golden_section", "muller") or (
        problem is QUARTIC and method in ("steepest_descent", "conjugate_gradient")
    ):
        with pytest.raises(so.SymoptError, match="not rational"):
            solver(formula, start, method, exact=True, **options)
        return
    run = solver(formula, start, method, exact=True, max_steps=3, **options)
    assert {type(entry) for entry in entries(run)} == {Fraction}
    if method != "auto":
        rounded = solver(formula, start, method, max_steps=3, **options)
        assert list(map(float, entries(run))) == pytest.approx(entries(rounded)[: len(entries(run))], rel=1e-9)


@each_case
def test_runs_pickle_and_print(method, problem, options, order, rate):
    solver, formula, start, _ = problem
    run = solver(formula, start, method, digits=20, max_steps=4, **options)
    copy = pickle.loads(pickle.dumps(run))
    assert copy.to_dict() == run.to_dict() and str(copy) == str(run)
    assert copy.method == run.method


@pytest.mark.parametrize(
    ("method", "first"),
    [
        # By hand for x² − 2 at 1, where f = −1, f' = 2, f'' = 2, u = −1/2, L = −1/2, y = 3/2 and f(y) = 1/4.
        ("halley", "7/5"),
        ("chebyshev", "11/8"),
        ("traub", "11/8"),
        ("steffensen", "2"),
        ("ostrowski", "17/12"),
        ("king", "57/40"),
        ("jarratt", "17/12"),
        ("newton_multiple", "4/3"),
    ],
)
def test_first_step_by_hand(method, first):
    assert so.solve("x^2 - 2", 1, method, exact=True, max_steps=1).x == Fraction(first)
    assert so.Equations("x^2 - 2").update_map(method).subs("x", 1) == sp.Rational(first)


@pytest.mark.parametrize(
    ("start", "expected"), [(0.5, [0.3477, 0.2274, 0.1422, 0.0868]), (0.7, [0.5229, 0.3669, 0.2418, 0.152])]
)
def test_gradient_descent_on_log_cosh(start, expected):
    run = so.minimize("log(exp(2x) + exp(-2x))", start, "gradient_descent", step=0.1)
    assert run.success and run.iterates[1:5] == pytest.approx(expected, abs=5e-5)


@pytest.mark.parametrize(("c", "step"), [(1, 1), (5, 69), (10, 138), (50, 691), (100, 1382), (1000, 13816)])
def test_exact_line_search_takes_the_predicted_steps(c, step):
    start = np.array([1, c]) / math.hypot(1, c)
    run = so.minimize(f"({c}x^2 + y^2)/2", start, "steepest_descent")
    assert run.success
    assert next(k for k, x in enumerate(run.iterates) if np.linalg.norm(x) < 1e-12) == step


def test_the_zig_zag():
    b = Fraction(1, 10)
    run = so.minimize("(x^2 + b*y^2)/2", [b, 1], "steepest_descent", params={"b": b}, exact=True, max_steps=6)
    assert [list(x) for x in run.iterates] == [
        [b * ((b - 1) / (b + 1)) ** k, ((1 - b) / (1 + b)) ** k] for k in range(7)
    ]


@pytest.mark.parametrize(("method", "rate"), [("heavy_ball", 9 / 11), ("nesterov", 9 / 10)])
def test_best_momentum_is_derived(method, rate):
    assert so.minimize("(x^2 + y^2/100)/2", [1, 1], method, digits=40).rate == pytest.approx(rate, abs=0.005)


def test_oscillating_errors_give_a_rate():
    # With complex eigenvalues the spectral radius is √β.
    assert so.minimize("x^2/2", 1, "heavy_ball", step=0.1, momentum=0.81).rate == pytest.approx(0.9, abs=0.005)


def test_conjugate_gradients_end_in_n_steps():
    run = so.minimize("x^2 + y^2 + z^2 - x*y - y*z - x", [0, 0, 0], "conjugate_gradient", exact=True)
    assert run.success and run.steps == 3
    assert list(run.x) == [Fraction(3, 4), Fraction(1, 2), Fraction(1, 4)]


def test_a_perfect_preconditioner_needs_one_step():
    run = so.minimize("x^2 + x*y + 3y^2", [4, 1], "steepest_descent", preconditioner=[[2, 1], [1, 6]], exact=True)
    assert run.success and run.steps == 1


def test_sgd_is_seeded_and_a_full_batch_is_gradient_descent():
    x, i = sp.symbols("x i")
    objective = sp.Sum((x - i) ** 2, (i, 1, 6))

    def path(method, **options):
        return so.minimize(objective, 0, method, step="1/50", exact=True, max_steps=8, **options).iterates

    assert path("sgd", seed=1) == path("sgd", seed=1) != path("sgd", seed=2)
    assert path("sgd", batch_size=6) == path("gradient_descent")
    assert so.minimize(objective, 0, "sgd", step=0.02, decay=0.2, max_steps=3000).x == pytest.approx(3.5, abs=0.01)


@pytest.mark.parametrize("method", ["globalized_newton", "cubic_newton", "trust_region", "auto"])
@pytest.mark.parametrize(
    ("objective", "start", "minimum"),
    [("-sech(x)", 0.6, 0), ("log(exp(2x) + exp(-2x))", 0.7, 0), ("sqrt(1 + x^2)", 1, 0), ("x - log(x)", 3, 1)],
)
def test_safeguards_succeed_where_newton_fails(objective, start, minimum, method):
    run = so.minimize(objective, start, method, digits=100)
    assert run.success and abs(run.x - minimum) < 1e-99
    assert run.order is None or run.order > 1.9


def test_globalized_newton_falls_back_to_the_gradient():
    # At 1/4, f' = −15/16 and f'' < 0, so v = 15/16; τ = 1 gives f(19/16) < f(1/4).
    run = so.minimize("x^4 - 2x^2", "1/4", "globalized_newton", exact=True, max_steps=1)
    assert run.x == Fraction(19, 16)


@pytest.mark.parametrize("digits", [None, 30])
def test_the_hard_case(digits):
    # g = (2, 0) and H = diag(2, −2), so λ = 2 and the first component of the step is −1/2.
    objective = "x^2 - y^2 + y^4"
    step = so.minimize(objective, [1, 0], "trust_region", radius=0.625, max_steps=1, digits=digits).x - [1, 0]
    assert [float(step[0]), abs(float(step[1]))] == pytest.approx([-0.5, 0.375])
    step = so.minimize(objective, [1, 0], "cubic_newton", M=4, max_steps=1, digits=digits).x - [1, 0]
    assert [float(step[0]), abs(float(step[1]))] == pytest.approx([-0.5, math.sqrt(0.75)])


@pytest.mark.parametrize("seed", range(20))
def test_cubic_steps_are_global_minimizers(seed):
    """A step is one exactly if (H + λI)s = −g with λ = M‖s‖/2 and H + λI is positive semidefinite."""
    generator = np.random.default_rng(seed)
    half, gradient = generator.integers(-5, 6, (4, 4)), generator.integers(-3, 4, 4)
    hessian, v = half + half.T, sp.Matrix(sp.symbols("v:4"))
    model = (v.T * sp.Matrix(hessian) * v / 2 + sp.Matrix(gradient).T * v)[0]
    step = so.minimize(model, [0] * 4, "cubic_newton", variables=list(v), M=3, max_steps=1).x
    shifted = hessian + 1.5 * np.linalg.norm(step) * np.eye(4)
    assert shifted @ step == pytest.approx(-gradient, abs=1e-11)
    assert np.linalg.eigvalsh(shifted)[0] > -1e-11


def test_fixed_point_of_the_cosine():
    for problem in ("cos(x)", "x = cos(x)"):
        run = so.fixed_point(problem, 1)
        assert (run.x, run.rate) == (pytest.approx(0.739085133215), pytest.approx(0.673612, abs=1e-4))


def test_a_method_defined_by_text_or_function_runs_like_a_built_in_one():
    def two_step(f, x, weight=1):
        y = f.let("y", x - f(x) / f.derivative(x))
        return y - weight * f(y) / f.derivative(x)

    expected = so.solve("x^3 - 5", 2, "traub", exact=True, max_steps=2).iterates
    for method in ("y = x - f(x)/f'(x); y - f(y)/f'(x)", pickle.loads(pickle.dumps(so.define_method(two_step)))):
        assert so.solve("x^3 - 5", 2, method, exact=True, max_steps=2).iterates == expected
        assert so.solve("x^3 - 5", 2, method, digits=200).order == pytest.approx(3, abs=0.01)


def test_a_defined_method_may_use_functions_and_parameters():
    euler = so.define_method("x - 2f(x)/(f'(x) + sqrt(f'(x)^2 - a*f(x)*f''(x)))", "euler")
    assert so.solve("x^3 - 5", 2, euler, a=2, digits=300).order == pytest.approx(3, abs=0.01)
    assert so.solve("x^2 - 2", 1, euler, a=2).steps == 1
    with pytest.raises(so.SymoptError, match="needs a number for the option a"):
        so.solve("x^3 - 5", 2, euler)


@pytest.mark.parametrize(
    ("call", "message"),
    [
        (lambda: so.minimize("x^2", 1, "newtn"), "Did you mean newton.*trust_region"),
        (lambda: so.minimize("x^2", 1, "newton", stpe=1), "no option 'stpe'.*step"),
        (lambda: so.minimize("x^2", 1, "newton", step=-1), "step must be positive"),
        (lambda: so.minimize("x^4", 1, "heavy_ball"), "needs step= and momentum="),
        (lambda: so.minimize("x^4", 1, "nesterov", m=2, M=1), "must not exceed"),
        (lambda: so.minimize("x^2", 1, "heavy_ball", step=1, momentum=1), "below 1"),
        (lambda: so.minimize("x^2 + y^2", [1, 1], "sgd"), "pass step="),
        (lambda: so.minimize("x^2 + y^2", [1, 1], "sgd", step=1, batch_size=3), "only 2 terms"),
        (lambda: so.minimize("x^2 + y^2", [1, 1], "halley"), "one variable"),
        (lambda: so.minimize("x^2 + y^2", [1, 1], "gradient_descent", preconditioner=[[1]]), "2×2"),
        (lambda: so.minimize("x^2 + y^2", [1, 1], "gradient_descent", preconditioner="1 0; 0 -1"), "positive definite"),
        (lambda: so.minimize("x^2", 1j), "real"),
        (lambda: so.minimize("x^2 = 1", 1), "Use solve"),
        (lambda: so.minimize("a*x^2", 1, variables="x"), "No value for a"),
        (lambda: so.minimize("x^2", 1, digits=20, exact=True), "not both"),
        (lambda: so.minimize("x^2", 1, tol=-1), "tol must be"),
        (lambda: so.minimize("x^2", 1, max_steps=2.5), "max_steps must be"),
        (lambda: so.minimize("x^2", "1e400"), "range of float64"),
        (lambda: so.solve("x^2 - 2", 1, "bfgs"), "not a method for solve"),
        (lambda: so.solve("x^2 - 2", (2, 3), "bisection"), "same sign at 2 and 3"),
        (lambda: so.solve("log(x)", (-1, 3), "brent"), "undefined"),
        (lambda: so.solve("x^2 - 2", 1, "brent"), "needs a bracket"),
        (lambda: so.solve("x + y", [1, 1]), "as many equations as variables"),
        (lambda: so.solve("x^2 - a", 1, a=2), "params="),
        (lambda: so.solve("x^2 - 2", 1, maxiter=2), "keyword max_steps"),
        (lambda: so.solve("x > 4", 1), "not an equation"),
        (lambda: so.solve("abs(x) - 1", 1j), "analytic"),
        (lambda: so.solve("x - sin(x)/2", 1, exact=True), r"term sin\(x\) is not rational"),
        (lambda: so.solve("x - sqrt(2)", 1, exact=True), r"term sqrt\(2\)"),
        (lambda: so.solve("x - 1", "pi", exact=True), "start pi"),
    ],
)
def test_bad_input_names_its_cause(call, message):
    with pytest.raises(so.SymoptError, match=message):
        call()


def test_an_uneven_method_claims_no_order_from_one_lucky_step():
    order = so.solve("x^3 + 4x^2 - 10", (1, 2), "brent", digits=60, tol=1e-25).order
    assert order is None or 1.5 < order < 1.9
