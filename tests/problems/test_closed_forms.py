"""Gradients, Hessians and maps as a textbook has them."""

import pickle

import pytest
import sympy as sp

import symopt as so

x, y, u, a, b, eta = sp.symbols("x y u a b eta")


def same(left, right):
    symbols = sorted(left.free_symbols | right.free_symbols, key=str)
    points = [{s: sp.Rational(3 + 2 * i + k, 17) for i, s in enumerate(symbols)} for k in range(3)]
    return all(abs((left - right).evalf(40, subs=point)) < 1e-30 for point in points)


def test_the_cubic():
    p = so.Objective(x**2 / 2 - x**3 / 3)
    assert (p.gradient, p.hessian, p.newton_map()) == (x - x**2, 1 - 2 * x, x**2 / (2 * x - 1))
    assert same(p.update_map("gradient_descent", step=eta), x - eta * (x - x**2))
    assert same(p.newton_map(step=eta), x - eta * (x - x**2) / (1 - 2 * x))


@pytest.mark.parametrize(
    ("objective", "expected"),
    [
        ("x^4/4", 2 * x / 3),
        ("-sech(x)", x + sp.sinh(2 * x) / (sp.cosh(2 * x) - 3)),
        ("log(e^(2x) + e^(-2x))", x - sp.sinh(4 * x) / 4),
        ("sqrt(1 + x^2)", -(x**3)),
        ("x - log(x)", x * (2 - x)),
        ("x*exp(-x)", x + (x - 1) / (x - 2)),
        ("log(1 + exp(x))", x - 1 - sp.exp(x)),
        ("x*log(x)", -x * sp.log(x)),
        ("cosh(x)", x - sp.tanh(x)),
        ("-cos(x)", x - sp.tan(x)),
        ("sin(x)^2", x - sp.tan(2 * x) / 2),
        ("x^2 + 1/x", 3 * x / (2 * (x**3 + 1))),
    ],
)
def test_newton_maps_are_as_short_as_the_textbooks(objective, expected):
    found = so.Objective(objective).newton_map()
    assert same(found, expected)
    assert sp.count_ops(found) <= sp.count_ops(expected) + 1


def test_the_square_root_map_keeps_its_parameter():
    assert so.Equations(u**2 - a, variables=u).newton_map() == (u**2 + a) / (2 * u)
    assert so.Equations("u^2 = a", params={"a": 2}).newton_map() == (u**2 + 2) / (2 * u)


def test_a_system_and_its_shapes():
    p = so.Equations([x**2 + y**2 - 4, sp.Eq(x * y, 1)])
    assert p.jacobian == sp.Matrix([[2 * x, 2 * y], [y, x]])
    expected = sp.Matrix([x, y]) - p.jacobian.inv() * sp.Matrix([x**2 + y**2 - 4, x * y - 1])
    assert all(map(same, p.newton_map(), expected))
    listed = so.Objective(x**3, variables=[x])
    assert (listed.gradient.shape, listed.hessian.shape, listed.newton_map().shape) == ((1, 1),) * 3


def test_results_use_the_callers_symbols():
    r = sp.Symbol("r", real=True)
    assert so.Objective("r^3", variables=r).gradient == 3 * r**2
    assert so.Objective("x10 + x2^2 + x1").variables == sp.symbols("x1 x2 x10")


def test_kinks_and_sums():
    assert so.Objective(sp.Abs(x - 3)).gradient.subs(x, 1) == -1
    assert so.Objective(sp.Abs(sp.log(x))).gradient.subs(x, sp.S.Half) == -2
    assert so.Objective(sp.Max(0, x - 1) ** 2).hessian.subs(x, 3) == 2
    assert so.Objective("cbrt(x)").gradient.subs(x, -8) == sp.Rational(1, 12)
    v, i = sp.IndexedBase("a"), sp.Symbol("i")
    assert list(so.Objective(sp.Sum(v[i] ** 2, (i, 0, 2))).gradient) == [2 * v[k] for k in range(3)]


def test_a_large_inverse_is_left_standing_and_still_compiles():
    v = sp.symbols("v:8")
    p = so.Objective(sum(100 * (v[i + 1] - v[i] ** 2) ** 2 + sp.exp(v[i] * v[i - 2]) for i in range(7)))
    update = p.newton_map()
    assert update.has(sp.Inverse)
    start = [0.1 * k for k in range(1, 9)]
    assert so.lambdify(v, update)(*start).ravel() == pytest.approx(so.minimize(p, start, "newton", max_steps=1).x)


@pytest.mark.parametrize(
    "objective",
    [
        "(1 + x + y + z)^60 + x^1000 + y^90 z^2",
        "sin(1024x) cos(x)^30 + exp(999x) + exp(-x)",
        "atan(cos((x + 2/7)^3))",
        "tan(x + 1/(x + 1/(x + tanh(x))))^7",
    ],
)
def test_simplification_is_bounded(objective):
    p = so.Objective(objective)
    first = p.variables[0]
    assert same(sp.Matrix([p.gradient])[0] / p.expr.diff(first), sp.S.One)
    assert p.newton_map().free_symbols == set(p.variables)


def test_maps_with_memory():
    p = so.Objective(x**2 / 2)
    s, beta, z, previous = sp.symbols("s beta z x_prev")
    following, memory = p.update_map("heavy_ball", step=s, momentum=beta)
    assert same(following, x - s * (x + beta * z)) and same(memory, x + beta * z)
    assert same(so.Equations(x**2 - 2).update_map("secant"), (x * previous + 2) / (x + previous))


def test_exact_line_search_has_a_map_only_on_quadratics():
    update = so.Objective((x**2 + b * y**2) / 2, [x, y]).update_map("steepest_descent")
    assert all(map(same, update.subs({x: b, y: 1}), [b * (b - 1) / (b + 1), (1 - b) / (1 + b)]))
    with pytest.raises(so.SymoptError, match="no closed-form map"):
        so.Objective(x**4).update_map("steepest_descent")


def test_a_hessian_that_is_singular_everywhere():
    for objective in (2 * x + 1, (x + y) ** 2):
        with pytest.raises(so.SymoptError, match="singular everywhere"):
            so.Objective(objective).newton_map()


def test_taylor_polynomials():
    assert so.Objective("exp(x)").taylor(3, 0) == 1 + x + x**2 / 2 + x**3 / 6
    assert (
        sp.expand(so.Objective("x^2 y + y^3").taylor(2, [1, 1]) - (x**2 + 2 * x * y + 3 * y**2 - 2 * x - 4 * y + 2))
        == 0
    )
    assert same(so.Objective("log(x)").taylor(2, a), sp.log(a) + (x - a) / a - (x - a) ** 2 / (2 * a**2))
    for formula in ("sqrt(x)", "abs(x)", "log(x - 1)"):
        with pytest.raises(so.SymoptError, match="not smooth"):
            so.Objective(formula).taylor(1, 0)


def test_a_problem_takes_values_later_and_pickles():
    p = so.Objective((x - a) ** 2, variables=x)
    assert so.minimize(p, 0, params={"a": 3}).x == 3
    p = so.Objective(p, params={a: 2})
    p.compile().value(1.0)
    assert pickle.loads(pickle.dumps(p)).gradient == 2 * x - 4


def test_a_named_objective():
    p = so.Objective("y = x^2 - 3x")
    assert p.gradient == 2 * x - 3 and "name of the objective" in str(p)


def test_a_parameter_cannot_make_a_giant_constant():
    with pytest.raises(so.SymoptError, match="digits"):
        _ = so.Objective("x^2 + 9^a^a", params={"a": 99}).gradient


def test_a_deep_expression_runs_without_recursion():
    deep = x
    for _ in range(3000):
        deep = sp.Add(sp.Mul(sp.S.Half, sp.sin(deep, evaluate=False), evaluate=False), x, evaluate=False)
        # Fill SymPy's own caches from the leaves up, or building the expression recurses.
        assert hash(deep) and deep.is_commutative
    # The nesting converges to the t with t = x + sin(t)/2.
    run = so.solve(sp.Add(deep, -1, evaluate=False), 1)
    assert run.x == pytest.approx(1 - float(sp.sin(1)) / 2)
    assert "Converged" in str(run)
