"""Rules, maps and the parts of Newton's derivation."""

import json
import pickle

import pytest
import sympy as sp
from typeset import assert_typesets

import symopt as so
from symopt import rendering
from symopt.document import Document
from symopt.methods import Formula, Method, catalog
from symopt.methods.linear import Splitting

x, y, a, eta = sp.symbols("x y a eta")

PROBLEMS = [
    (so.Objective("x^4/4 - x"), 2),
    (so.Objective("x^4 + y^2 - x y"), (1, 1)),
    (so.Equations(["x^2 + y^2 - 4", "x y - 1"]), (2, 0.5)),
    (so.FixedPointMap("1 + 1/t"), 1),
    (so.LeastSquares(["x^2 - 2", "x - 1"]), 1),
]
LINEAR = (so.LinearSystem("4 1; 1 3", (1, 2)), (0, 0))
OPTIONS = {"sgd": {"step": 0.01}, "heavy_ball": {"step": 0.1, "momentum": 0.5}, "nesterov": {"m": 1, "M": 16}}


def words(result):
    return " ".join(rendering.text(result.document(), width=10_000).split())


def derivations_of(kind):
    for problem, start in [LINEAR] if issubclass(kind, Splitting) else PROBLEMS:
        if problem.task in kind.tasks and not (kind.one_variable and len(problem.variables) > 1):
            x0 = (0.75, 2) if kind.starts == (2,) else start
            yield problem.derive(kind.name, x0=x0, steps=2, **OPTIONS.get(kind.name, {}))


def test_every_method_has_a_derivation_that_typesets(tmp_path):
    blocks = []
    for kind in catalog.BUILT_IN:
        derivations = list(derivations_of(kind))
        for derivation in derivations:
            assert len(derivation.iterates) >= 2, derivation.method
            assert json.loads(json.dumps(derivation.to_dict()))["format"] == 1
        blocks += [block for derivation in derivations[:2] for block in derivation.document().blocks]
    assert_typesets(rendering.latex(Document("All methods", blocks), standalone=True), tmp_path)


@pytest.mark.parametrize(
    ("method", "rule"),
    [
        ("newton", ["xₖ₊₁ = xₖ - f(xₖ)/f'(xₖ)"]),
        ("secant", ["xₖ₊₁ = xₖ - f(xₖ)*(xₖ - xₖ₋₁)/(f(xₖ) - f(xₖ₋₁))"]),
        ("traub", ["yₖ = xₖ - f(xₖ)/f'(xₖ)", "xₖ₊₁ = yₖ - f(yₖ)/f'(xₖ)"]),
    ],
)
def test_rules_read_as_in_a_textbook(method, rule):
    assert so.Equations("x^2 - 2").derive(method).to_dict()["rule"] == rule


def test_a_root_finder_on_an_objective_uses_one_derivative_more():
    rule = so.Objective("x^4 - x").derive("halley").to_dict()["rule"]
    assert rule[:2] == ["uₖ = f'(xₖ)/f''(xₖ)", "Lₖ = f'(xₖ)*f'''(xₖ)/f''(xₖ)^2"]


def test_momentum_is_indexed_as_in_a_textbook():
    rule = so.Objective("x^4 + y^4").derive("heavy_ball").to_dict()["rule"]
    assert rule == ["zₖ = ∇f(xₖ) + beta*zₖ₋₁", "xₖ₊₁ = xₖ - eta*zₖ"]


def test_newton_on_the_cubic():
    derivation = so.Objective(x**2 / 2 - x**3 / 3).derive(full=True)
    assert derivation.map == x**2 / (2 * x - 1)
    assert derivation.determinant == 1 - 2 * x
    assert derivation.fixed_points == [0, 1]
    text = words(derivation)
    for part in ("Taylor model", "m'(d) = f'(xₖ) + f''(xₖ)*d = 0", "1/(1 - 2*x)", "at x = 1/2", "1 local maximum"):
        assert part in text
    assert "cancelled" not in text


@pytest.mark.parametrize(
    ("objective", "remark"),
    [
        ("x^4/4", "has a value at x = 0, only because a factor was cancelled"),
        ("x^4/4", "rate 2/3"),
        ("x^4 + y^2", "has a value where x = 0, only because"),
        ("x - log(x)", "need x > 0"),
        ("sqrt(1 + x^2)", "never zero"),
        ("(x + y)^2", "singular everywhere"),
        ("x^3 + x", "no real solution"),
    ],
)
def test_newton_says_where_it_fails(objective, remark):
    assert remark in words(so.Objective(objective).derive(full=True))


def test_symbols_stay_in_the_map():
    derivation = so.Equations(x**2 - a, x).derive(step=eta)
    assert sp.simplify(derivation.map - (x - eta * (x**2 - a) / (2 * x))) == 0
    assert "cancelled" in words(so.Objective(x**4).derive(step=eta, full=True))


def test_a_new_formula_needs_no_entry():
    class Doubled(Formula):
        """Twice Newton's step."""

        name = "doubled"

        def update(self, f, x, /, *memory):
            return x - 2 * f.let("w", f.solve(f.jacobian(x), f(x)))

    derivation = so.Equations((x - 1) ** 2).derive(Doubled(), x0=5)
    assert derivation.to_dict()["rule"] == ["wₖ = f(xₖ)/f'(xₖ)", "xₖ₊₁ = xₖ - 2*wₖ"]
    assert derivation.iterates == [5, 1]


def test_a_typed_method_keeps_its_parameter():
    derivation = so.Equations(x**2 - 2).derive("y = x - f(x)/f'(x); y - a*f(y)/f'(x)")
    newton = (x**2 + 2) / (2 * x)
    assert sp.simplify(derivation.map - (newton - a * (newton**2 - 2) / (2 * x))) == 0


def test_an_unknown_procedure_is_described_by_its_docstring():
    class Halving(Method):
        """Halves the iterate, come what may."""

        name = "halving"

        def iterates(self, f, x, /, *starts):
            while True:
                yield (x := x / 2)

    derivation = so.Equations(x**3 + x).derive(Halving(), x0=1, steps=2)
    assert "Halves the iterate, come what may." in words(derivation)
    assert derivation.map is None
    assert derivation.iterates == [1, sp.Rational(1, 2), sp.Rational(1, 4)]


@pytest.mark.parametrize(("size", "method"), [(6, "newton"), (6, "jarratt"), (40, "newton")])
def test_large_problems_stay_readable(size, method, tmp_path):
    chain = "+".join(f"100(x{i + 1} - x{i}^2)^2 + (1 - x{i})^2" for i in range(1, size))
    derivation = so.Objective(chain).derive(method)
    assert "too l" in words(derivation)
    assert_typesets(derivation.latex(), tmp_path)


def test_names_of_the_problem_are_not_reused():
    text = words(so.Objective("k d^2 + d^4", variables="d").derive(full=True))
    assert "xₙ₊₁" in text
    assert "m(d')" in text


def test_a_derivation_can_be_pickled():
    derivation = so.Equations("x^2 - 2").derive(x0=1)
    assert pickle.loads(pickle.dumps(derivation)).latex() == derivation.latex()


def test_a_second_step_is_written_in_terms_of_the_first():
    text = str(so.Equations("cos(x) - x").derive("traub"))
    assert "xₖ₊₁ = yₖ - (cos(yₖ) - yₖ)/(-sin(xₖ) - 1)" in text
