"""Methods typed as papers print them, against the same methods in plain mpmath."""

import pickle
from fractions import Fraction

import mpmath as mp
import numpy as np
import pytest
import sympy as sp

import symopt as so
from symopt.arithmetic import factors

CUBIC = "x^3 + 4x^2 - 10"
NEWTON = "y = x - f(x)/f'(x); "
ACCELERATED = "g_0 = -0.01; g = -1/f[x_k, x_{k-1}]; w = x + g*f(x); y = x - f(x)/f[x,w]; "
MULTIPLE = "y = x - m*f(x)/f'(x); u = (f(y)/f(x))^(1/m); y - m*u(1+2u)f(x)/f'(x)"
SYSTEM = ["x^2 + y^2 - 4", "x y^2 - 1"]
BOWL = "(x^2 + 100y^2)/2"
JARRATT = "y = x - (2/3)F'(x)^-1 F(x); x - (1/2)[3F'(y) - F'(x)]^-1 [3F'(y) + F'(x)] F'(x)^-1 F(x)"


@pytest.fixture(autouse=True)
def _digits():
    with mp.workdps(150):
        yield


def f(x):
    return x**3 + 4 * x**2 - 10


def df(x):
    return 3 * x**2 + 8 * x


def dd(*points):
    return f(*points) if len(points) == 1 else (dd(*points[1:]) - dd(*points[:-1])) / (points[-1] - points[0])


def F(p):
    return mp.matrix([p[0] ** 2 + p[1] ** 2 - 4, p[0] * p[1] ** 2 - 1])


def J(p):
    return mp.matrix([[2 * p[0], 2 * p[1]], [p[1] ** 2, 2 * p[0] * p[1]]])


def grad(p):
    return mp.matrix([p[0], 100 * p[1]])


def kung_traub(x):
    while True:
        y = x - f(x) / df(x)
        yield (x := y - f(x) ** 2 * f(y) / (df(x) * (f(x) - f(y)) ** 2))


def bi_ren_wu(x):
    while True:
        y = x - f(x) / df(x)
        z = y - (2 * f(x) - f(y)) / (2 * f(x) - 5 * f(y)) * f(y) / df(x)
        yield (x := z - (1 + 2 * f(z) / f(x)) * f(z) / (dd(z, y) + (dd(z, x) - df(x)) / (z - x) * (z - y)))


def traub_steffensen(x):
    gamma = mp.mpf("0.01")
    while True:
        old, x = x, x - f(x) / dd(x, x + gamma * f(x))
        gamma = -1 / dd(x, old)
        yield x


def dzunic(x):
    gamma = mp.mpf("0.01")
    while True:
        w = x + gamma * f(x)
        old, x = x, x - f(x) / dd(x, w)
        gamma = -1 / (dd(x, w) + dd(x, w, old) * (x - w))
        yield x


def homeier(x):
    while True:
        y = x - J(x) ** -1 * F(x)
        yield (x := x - (J(x) ** -1 + J(y) ** -1) * F(x) / 2)


def cordero_torregrosa(x):
    while True:
        y = x - J(x) ** -1 * F(x)
        yield (x := y - (2 * mp.eye(2) - J(x) ** -1 * J(y)) * J(x) ** -1 * F(y))


def jarratt(x):
    while True:
        y = x - 2 * J(x) ** -1 * F(x) / 3
        yield (x := x - (3 * J(y) - J(x)) ** -1 * (3 * J(y) + J(x)) * J(x) ** -1 * F(x) / 2)


def steffensen(x):
    while True:
        w = x + F(x)
        between = [w[0], x[1]]
        columns = (F(between) - F(x)) / (w[0] - x[0]), (F(w) - F(between)) / (w[1] - x[1])
        yield (x := x - mp.matrix([list(column) for column in columns]).T ** -1 * F(x))


def chebyshev(x):
    while True:
        u = J(x) ** -1 * F(x)
        bend = mp.matrix([2 * u[0] ** 2 + 2 * u[1] ** 2, 4 * x[1] * u[0] * u[1] + 2 * x[0] * u[1] ** 2])
        yield (x := x - u - J(x) ** -1 * bend / 2)


def broyden(x):
    matrix = J(x)
    while True:
        s = -(matrix**-1) * F(x)
        matrix += F(x + s) * s.T / (s.T * s)[0]
        yield (x := x + s)


def nesterov(x):
    old = x
    for k in range(9):
        y = x + mp.mpf(k) / (k + 3) * (x - old)
        old, x = x, y - grad(y) / 200
        yield x


def fista(x):
    t, y = mp.mpf(1), x
    while True:
        old, x, last, t = x, y - grad(y) / 200, t, (1 + mp.sqrt(1 + 4 * t**2)) / 2
        y = x + (last - 1) / t * (x - old)
        yield x


def momentum(x):
    v = 0 * x
    while True:
        v = v / 2 + grad(x)
        yield (x := x - v / 100)


def adagrad(x):
    v = [0, 0]
    while True:
        v = [total + slope**2 for total, slope in zip(v, grad(x), strict=True)]
        yield (x := x - mp.matrix([slope / (mp.sqrt(total) + 1) for total, slope in zip(v, grad(x), strict=True)]))


ROOTS, SYSTEMS, MINIMA = (so.solve, CUBIC, "1.5"), (so.solve, SYSTEM, ("2", "0.75")), (so.minimize, BOWL, ("1", "1"))
PAPERS = [
    (ROOTS, kung_traub, NEWTON + "y - f(x)^2 f(y)/(f'(x)(f(x) - f(y))^2)", {}),
    (ROOTS, kung_traub, NEWTON + "y - H(f(y)/f(x)) f(y)/f'(x)", {"H": "1/(1 - t)^2"}),
    (
        ROOTS,
        bi_ren_wu,
        r"""y_n = x_n - \frac{f(x_n)}{f'(x_n)}, \quad z_n = y_n - h(\mu_n) \frac{f(y_n)}{f'(x_n)}, \quad
        x_{n+1} = z_n - G\left(\frac{f(z_n)}{f(x_n)}\right) \frac{f(z_n)}{f[z_n,y_n] + f[z_n,x_n,x_n](z_n - y_n)},
        \text{ where } \mu_n = \frac{f(y_n)}{f(x_n)}""",
        {"h": "h(t) = (2 - t)/(2 - 5t)", "G": lambda t: 1 + 2 * t},
    ),
    (
        ROOTS,
        traub_steffensen,
        r"x_{k+1} = x_k - \frac{f(x_k)}{f[x_k, x_k + \gamma_k f(x_k)]}, \quad \gamma_{k+1} = -\frac{1}{f[x_{k+1},x_k]}",
        {"gamma_0": "0.01"},
    ),
    (ROOTS, traub_steffensen, "g_0 = a; g = -1/f[x, x_{k-1}]; w = x + g*f(x); x - f(x)/f[x,w]", {"a": "0.01"}),
    (
        ROOTS,
        dzunic,
        "γ₀ = 0.01; γₖ = −1/(f[xₖ,wₖ₋₁] + f[xₖ,wₖ₋₁,xₖ₋₁](xₖ − wₖ₋₁)); wₖ = xₖ + γₖf(xₖ); xₖ₊₁ = xₖ − f(xₖ)/f[xₖ,wₖ]",
        {},
    ),
    (SYSTEMS, homeier, "yₖ = xₖ − F′(xₖ)⁻¹F(xₖ), xₖ₊₁ = xₖ − ½(F′(xₖ)⁻¹ + F′(yₖ)⁻¹)F(xₖ), k = 0, 1, 2, …", {}),
    (
        SYSTEMS,
        cordero_torregrosa,
        r"""y^{(k)} = x^{(k)} - [F'(x^{(k)})]^{-1} F(x^{(k)}), \quad
        x^{(k+1)} = y^{(k)} - \left[2I - F'(x^{(k)})^{-1} F'(y^{(k)})\right] F'(x^{(k)})^{-1} F(y^{(k)})""",
        {},
    ),
    (SYSTEMS, jarratt, JARRATT, {}),
    (SYSTEMS, jarratt, "u = inv(J(x)) F(x); y = x - 2u/3; T = J(x)^-1 J(y); x - H(T) u", {"H": "(3T + I)/(6T - 2I)"}),
    (SYSTEMS, steffensen, "w = x + F(x); x - [w, x; F]^-1 F(x)", {}),
    (SYSTEMS, chebyshev, "L = F'(x)^-1 F''(x) F'(x)^-1 F(x); x - (I + L/2) F'(x)^-1 F(x)", {}),
    (SYSTEMS, broyden, "B_0 = F'(x_0); s = -B_k^-1 F(x_k); x_{k+1} = x_k + s; B_{k+1} = B_k + F(x_{k+1})sᵀ/‖s‖²", {}),
    (MINIMA, nesterov, r"y_k = x_k + \frac{k}{k+3}(x_k - x_{k-1}) \\ x_{k+1} = y_k - s\nabla f(y_k)", {"s": "1/200"}),
    (MINIMA, nesterov, "y = x + n/(n+3) (x_n - x_{n-1}); y - 1/L grad f(y)", {"L": 200}),
    (
        MINIMA,
        fista,
        "t_0 = 1; x_{k+1} = y_k - ∇f(y_k)/200; t_{k+1} = (1 + √(1 + 4t_k²))/2; "
        "y_{k+1} = x_{k+1} + (t_k - 1)/t_{k+1} (x_{k+1} - x_k)",
        {},
    ),
    (MINIMA, momentum, "v_0 = 0; v = v/2 + ∇f(x); x - v/100", {}),
    (MINIMA, adagrad, "v_0 = 0; g = ∇f(x); v_{k+1} = v_k + g^2; x_{k+1} = x_k - g/(sqrt(v_{k+1}) + 1)", {}),
]


@pytest.mark.parametrize(("setting", "oracle", "text", "options"), PAPERS, ids=[case[1].__name__ for case in PAPERS])
def test_a_method_takes_the_steps_of_its_paper_in_every_arithmetic(setting, oracle, text, options):
    solver, problem, start = setting
    steps, count = oracle(mp.mpf(start) if setting is ROOTS else mp.matrix(start)), 2 if setting is not MINIMA else 4
    expected = [next(steps) for _ in range(count)][-1]
    method = pickle.loads(pickle.dumps(so.get_method(text, **options)))
    arithmetics = [({}, 1e-13), ({"digits": 100}, 1e-98)] + [({"exact": True}, 1e-140)] * (
        oracle not in (fista, adagrad)
    )
    for arithmetic, tolerance in arithmetics:
        x = np.ravel(solver(problem, start, method, max_steps=count, **arithmetic).x)
        found = mp.matrix([mp.mpf(v.numerator) / v.denominator if isinstance(v, Fraction) else v for v in x])
        assert mp.norm(found - (mp.matrix([expected]) if setting is ROOTS else expected)) < tolerance


@pytest.mark.parametrize(
    ("last", "errors"),
    [
        ("y", ["6.7286e-3", "1.3902e-6", "3.1176e-15"]),
        ("y - f(y)/(f[y,x] + f[y,x,w](y-x))", ["1.6695e-5", "2.7125e-23", "3.1960e-102"]),
    ],
)
def test_the_first_errors_with_an_accelerating_parameter(last, errors):
    run = so.solve(CUBIC, 1.5, ACCELERATED + last, digits=130, max_steps=3)
    root = mp.findroot(f, 1.4)
    assert [float(abs(x - root)) for x in run.iterates[1:]] == pytest.approx(list(map(float, errors)), rel=5e-5, abs=0)
    assert float(run.details[0]["g"]) == -0.01


def test_two_starts_are_the_last_two_iterates():
    secant = "x_{n+1} = x_n - f(x_n)/f[x_n, x_{n-1}]"
    assert so.solve("x^2 - 2", (1, 2), secant, exact=True, max_steps=3).x == Fraction(7, 5)
    with pytest.raises(so.SymoptError, match="two points"):
        so.solve("x^2 - 2", 1, secant)
    run = so.minimize(BOWL, [(2, 0), (1, 0)], "x + (x - x_{k-1})/4 - ∇f(x)/2", exact=True, max_steps=2)
    assert list(run.x) == [Fraction(1, 4), 0]


def test_the_trapezoid_method_on_a_system_of_three():
    system = ["cos y - sin x", "z^x - 1/y", "e^x - z^2"]
    text = "y = x - F'(x)^-1 F(x); x - 2[F'(y) + F'(x)]^-1 F(x)"
    run = so.solve(system, (1, 1, 2), text, digits=100, tol=1e-12, stop="sum")
    x, y, z = run.x
    sizes = mp.norm(run.iterates[-1] - run.iterates[-2]), mp.norm([mp.cos(y) - mp.sin(x), z**x - 1 / y, mp.e**x - z**2])
    assert run.steps == 6
    assert list(map(float, sizes)) == pytest.approx([1.4405e-19, 6.1613e-57], rel=5e-5, abs=0)


@pytest.mark.parametrize("arithmetic", [{}, {"exact": True}])
def test_each_matrix_is_factorized_once_and_meets_only_vectors(monkeypatch, arithmetic):
    factorize, shapes = factors.factorize, []

    def counting(matrix):
        solve = factorize(matrix)
        shapes.append(seen := [])
        return lambda right: seen.append(right.shape) or solve(right)

    monkeypatch.setattr(factors, "factorize", counting)
    text = "y = x - F'(x)^-1 F(x); T = F'(x)^-1 F'(y); y - (3I - 3T + T^2) F'(x)^-1 F(y)"
    so.solve(SYSTEM, (2, 0.75), text, max_steps=1, **arithmetic)
    assert shapes == [[(2,)] * 4]


def test_a_large_sparse_system():
    size = 300
    system = [f"4x{i} + x{i}^3 - x{(i + 1) % size} - 4" for i in range(size)]
    run = so.solve(system, [0.8] * size, JARRATT)
    assert run.success and np.allclose(run.x, 1, rtol=1e-14)


def test_a_divided_difference_takes_the_derivative_where_a_variable_has_arrived():
    run = so.solve(["x - 1", "x y^2 - 2"], (1, 1.5), "w = x + F(x); x - F[w, x]^-1 F(x)", digits=30)
    assert run.success and abs(run.x[1] - mp.sqrt(2)) < 1e-29


def test_polyak_and_barzilai_borwein():
    polyak = so.minimize(BOWL, (1, 1), "x - f(x)/‖∇f(x)‖^2 ∇f(x)", exact=True, max_steps=1)
    assert list(polyak.x) == [Fraction(19901, 20002), Fraction(4951, 10001)]
    typeset = r"x_{k+1} = x_k - \frac{f(x_k) - f^*}{\langle \nabla f(x_k), \nabla f(x_k) \rangle} \nabla f(x_k)"
    assert list(so.minimize(BOWL + " + 3", (1, 1), typeset, f_star=3, exact=True, max_steps=1).x) == list(polyak.x)
    text = "t_0 = 1/200; s = x_k - x_{k-1}; u = ∇f(x_k) - ∇f(x_{k-1}); t = sᵀs/(sᵀu); x - t ∇f(x)"
    iterates = so.minimize(BOWL, (1, 1), text).iterates[2:5]
    assert list(map(np.linalg.norm, iterates)) == pytest.approx([0.985049, 0.975195, 0.00243179], rel=3e-6)


def test_adam_as_typed_is_adam():
    text = (
        "m_0 = 0; v_0 = 0; g = ∇f(x); m_{k+1} = b m_k + (1 - b) g; v_{k+1} = c v_k + (1 - c) g⊙g; "
        "x_{k+1} = x_k - 0.001 (m_{k+1}/(1 - b^(k+1)))/(sqrt(v_{k+1}/(1 - c^(k+1))) + 1e-8)"
    )
    typed = so.minimize(BOWL, (1, 1), text, b=0.9, c=0.999, max_steps=5)
    assert typed.x == pytest.approx(so.minimize(BOWL, (1, 1), "adam", max_steps=5).x, rel=1e-14)


def test_a_negative_base_takes_the_principal_root():
    run = so.solve("(x - 1)^3 exp(x)", 0.75, MULTIPLE, m=3, digits=40, max_steps=1)
    x = mp.mpf("0.75")
    step = 3 * (x - 1) / (x + 2)
    u = ((x - step - 1) ** 3 * mp.exp(-step) / (x - 1) ** 3) ** (mp.mpf(1) / 3)
    assert u.imag > 0 and abs(run.x - (x - step - u * (1 + 2 * u) * step)) < 1e-38
    assert "negative number" in so.minimize("(x - 1)^4 exp(x)", 0.75, MULTIPLE, m=3).message


def test_a_name_that_is_given_a_number_is_a_parameter():
    first = {"exact": True, "max_steps": 1}
    assert so.solve("x^2 - 2", 1, "x - A(f(x)/f'(x))^2", A=3, **first).x == Fraction(1, 4)
    assert so.solve("x^2 - 2", 1, "x - k*f(x)/f'(x)", k=3, **first).x == Fraction(5, 2)
    assert so.solve("x^2 - 2", 1, "y_0 = f(x)/f'(x); y = x - y_0; y", **first).x == Fraction(3, 2)
    with pytest.raises(so.SymoptError, match='weight function H, such as H="1 \\+ 2t"'):
        so.solve("x^2 - 2", 1, NEWTON + "t = f(y)/f(x); y - H(t)f(y)/f'(x)")


def test_the_map_the_worked_steps_and_the_basins_follow():
    x, y = sp.symbols("x y")
    assert so.Objective(BOWL).update_map("x - a/‖∇f(x)‖ ∇f(x)", a=2).subs({x: 3, y: sp.Rational(1, 25)}) == sp.Matrix(
        [sp.Rational(9, 5), sp.Rational(-39, 25)]
    )
    worked = so.Equations(CUBIC).derive(ACCELERATED + "y", x0=1.5, steps=2)
    assert "g₀ = -1/100" in str(worked) and "gₖ = -1/f[xₖ, xₖ₋₁]" in str(worked)
    assert float(worked.iterates[2]) == pytest.approx(1.3652300134 + 1.3902e-6, abs=1e-10)
    assert "(3*J(yₖ) - J(pₖ))⁻¹" in str(so.Equations(SYSTEM).derive(JARRATT, x0=(2, 0.75)))
    assert so.basins(CUBIC, (1, 2), ACCELERATED + "y", size=9).shares == [1]
    for _, _, text, options in (PAPERS[10], PAPERS[12]):
        assert so.basins(SYSTEM, ((1.85, 0.7), (1.9, 0.75)), text, size=4, **options).shares == [1]


@pytest.mark.parametrize(
    ("text", "cause"),
    [
        ("x - F(x) F'(x)^-1", "multiplies a vector by a matrix"),
        ("x - F'(x)", "adds a vector and a matrix"),
        ("x - (F'(x)/F'(2x)) F(x)", "two readings"),
        ("‖∇f(x)‖", "next iterate is a vector"),
        ("x - a/b c ∇f(x)", "divisor"),
        ("x - ‖∇f(x) ∇f(x)", "never closed"),
        ("x - H(F(x))", "numbers or matrices"),
        ("x - t_{k-1} f(x)", "No line defines t"),
        ("v = b*v + ∇f(x); x - v", r"v_\{k-1\}"),
        ("x_{k+1} = x_k - f(x_{k+1})", "used before"),
        ("y = x - f(z); z = x - f(y); x_{k+1} = z", "defined by each other"),
        ("s = f(x); x - s - s_{k-1}", r"needs s_\{-1\}"),
        ("x_0 = 1; x - f(x)", "x0"),
        ("x - max(f(x), 1)", "cannot use Max"),
    ],
)
def test_a_formula_that_makes_no_sense_is_refused_in_its_own_words(text, cause):
    with pytest.raises(so.SymoptError, match=cause):
        so.define_method(text)
