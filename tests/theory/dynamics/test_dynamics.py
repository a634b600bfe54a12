"""Operators against the literature, and against steps in plain complex numbers."""

import json
import pickle

import mpmath
import numpy as np
import pytest
import sympy as sp
from matplotlib.figure import Figure
from typeset import assert_typesets

import symopt as so
from symopt.cli import program

beta, w = sp.symbols("beta w")
CH = "L = f(x)f''(x)/f'(x)^2; x - (1 + L/(2(1 - beta*L)))f(x)/f'(x)"


@pytest.fixture(scope="module")
def family():
    return so.dynamics(CH)


@pytest.fixture(scope="module")
def king():
    return so.dynamics("king")


def at(result, x):
    return next(point for point in result.fixed_points if point.x == x)


def test_chebyshev_halley(family):
    assert family.variable == w
    assert sp.cancel(family.operator - w**3 * (w - 2 * (beta - 1)) / (1 - 2 * (beta - 1) * w)) == 0
    assert [(p.x, p.multiplier) for p in family.fixed_points if not p.is_strange] == [(0, 0), (sp.oo, 0)]
    one, *pair = (point for point in family.fixed_points if point.is_strange)
    assert one.x == 1 and sp.cancel(one.multiplier - 4 * (beta - 2) / (2 * beta - 3)) == 0
    assert sp.expand(sp.prod(w - point.x for point in pair)) == sp.expand(w**2 + (3 - 2 * beta) * w + 1)
    critical = 3 * (beta - 1) * w**2 - (4 * beta**2 - 8 * beta + 6) * w + 3 * (beta - 1)
    assert sp.cancel(sp.expand(3 * (beta - 1) * sp.prod(w - x for x in family.critical_points) - critical)) == 0


def test_king(king):
    operator = w**4 * (w**2 + (beta + 2) * w + 2 * beta + 1) / ((2 * beta + 1) * w**2 + (beta + 2) * w + 1)
    assert sp.cancel(king.operator - operator) == 0
    assert sp.cancel(at(king, 1).multiplier - 8 * (beta + 2) / (3 * beta + 4)) == 0
    value = sp.Rational(3, 10) + sp.I
    member = sp.lambdify(w, operator.subs(beta, value))
    points = [(complex(p.x.subs(beta, value)), complex(p.multiplier.subs(beta, value))) for p in king.fixed_points[2:]]
    assert len({x for x, _ in points}) == 5
    for x, multiplier in points:
        assert member(x) == pytest.approx(x) and complex(mpmath.diff(member, x)) == pytest.approx(multiplier)


@pytest.mark.parametrize(
    "multiplier", [4 * (beta - 2) / (2 * beta - 3), 2 / (2 - beta), (beta + sp.I) / (beta - 3), beta**2 - 1]
)
def test_a_region_of_stability_is_where_the_multiplier_is_small(family, multiplier):
    region = type(family.fixed_points[0])(1, multiplier, True).stability
    for value in (sp.Rational(a, 7) + sp.I * sp.Rational(b, 5) for a in range(-9, 33, 4) for b in (-6, 1)):
        assert bool(region.subs(beta, value).expand()) == (abs(complex(multiplier.subs(beta, value))) < 1)


@pytest.mark.parametrize(
    ("value", "limits"), [(2 + 0.2j, [1, 1]), (3, [0.381966, 1 / 0.381966]), (0.4 + 0.1j, [0, np.inf])]
)
def test_where_the_critical_orbits_go(value, limits):
    reached = sorted(float(point.x) for point in so.dynamics(CH, beta=value).critical_limits)
    assert reached == pytest.approx(limits)


@pytest.mark.parametrize("value", ["0.4", "1.6"])
def test_only_rounding_takes_an_orbit_off_the_unit_circle(family, value):
    mp = mpmath.mp.clone()
    mp.dps = 300
    b = mp.mpf(value)
    x = mp.polyroots([3 * (b - 1), -(4 * b**2 - 8 * b + 6), 3 * (b - 1)], extraprec=100)[0]
    for _ in range(200):
        x = x**3 * (x - 2 * (b - 1)) / (1 - 2 * (b - 1) * x)
    assert abs(abs(x) - 1) < 1e-100 and so.dynamics(CH, beta=value).critical_limits == [None, None]
    assert family.parameter_plane((value, 3), size=2, max_steps=1000).labels.tolist()[0] >= 0


@pytest.mark.parametrize(
    ("method", "problem", "options", "step"),
    [
        ("newton", "z^3 - 1", {}, lambda z: z - (z**3 - 1) / (3 * z**2)),
        ("newton", "(z^2 - 2)/(z + 3)", {}, lambda z: z - (z**2 - 2) * (z + 3) / (z**2 + 6 * z + 2)),
        ("steffensen", "z^2 - 2", {}, lambda z: z - (z**2 - 2) / (2 * z + z**2 - 2)),
        ("x - h*f(x)/f'(x)", "2z^2 + 2", {"h": 1 + 0.5j}, lambda z: z - (1 + 0.5j) * (z**2 + 1) / (2 * z)),
        ("fixed_point", "z^2 - 1", {}, lambda z: z**2 - 1),
    ],
)
def test_the_operator_is_the_step_and_has_all_its_fixed_points(method, problem, options, step):
    result, z = so.dynamics(method, problem, **options), 0.3 + 0.7j
    change = sp.lambdify("z", result.map.conjugation or sp.Symbol("z"))
    assert complex(result.operator.subs(result.variable, change(z))) == pytest.approx(change(step(z)))
    multipliers = [complex(point.multiplier) for point in result.fixed_points]
    if 1 not in multipliers:
        # The holomorphic index formula.
        assert sum(1 / (1 - multiplier) for multiplier in multipliers) == pytest.approx(1)


def reaches_a_root(x, step):
    return any(not 1e-6 < abs(x := step(x)) < 1e6 for _ in range(200))


def test_a_parameter_plane_against_a_plain_loop(family):
    plane = family.parameter_plane((-0.5 - 1.3j, 4.5 + 1.2j), size=(301, 250))
    for row, column in np.random.default_rng(0).integers((250, 301), size=(300, 2)):
        b = complex(plane.axes[0][column], plane.axes[1][row])
        x = np.roots([3 * (b - 1), -(4 * b**2 - 8 * b + 6), 3 * (b - 1)])[0]
        expected = reaches_a_root(complex(x), lambda x, b=b: x**3 * (x - 2 * (b - 1)) / (1 - 2 * (b - 1) * x))
        assert (plane.labels[row, column] >= 0) == expected
    # At β = 1 the critical points are the roots themselves.
    for critical in (None, 0, 1):
        assert (family.parameter_plane((1, 3), size=3, critical=critical).labels >= 0).tolist() == [True, False, False]


def test_a_parameter_in_the_problem():
    mandelbrot = so.dynamics("fixed_point", "z^2 + c", variables="z").parameter_plane((-1, 0.5), size=4)
    assert (mandelbrot.labels >= 0).tolist() == [False, True, True, False]
    # Newton's method on z³ − 2z + 2 has the cycle 0 → 1 → 0.
    cubic = so.dynamics("newton", "z^3 - 2z + a", variables="z").parameter_plane((2, 3), size=2)
    assert cubic.critical_points == [0] and (cubic.labels >= 0).tolist() == [False, True]


def test_a_critical_point_that_lands_on_a_strange_point_is_left_out(king):
    assert -1 in king.critical_points
    plane = king.parameter_plane((-2.1, -4.5), size=2)
    assert len(plane.critical_points) == 1 and (plane.labels >= 0).tolist() == [True, False]


@pytest.mark.parametrize(
    ("call", "cause"),
    [
        (lambda: so.dynamics("secant"), "formula in f and the last one"),
        (lambda: so.dynamics("bfgs"), "formula in f and the last one"),
        (lambda: so.dynamics("newton", "sin z"), "polynomial or a rational"),
        (lambda: so.dynamics("newton", "z^2 - c"), "variables="),
        (lambda: so.dynamics("newton", "z - 1"), "ends in one step"),
        (lambda: so.dynamics("x - f(x)/sqrt(f'(x)^2 - f(x)f''(x))"), "no rational function"),
        (lambda: so.dynamics("newton", "z^900 - 1"), "too large"),
        (lambda: so.dynamics("newton").parameter_plane((0, 1)), "has none"),
        (lambda: so.dynamics("x - a*f(x)/(f'(x) + b*f(x))").parameter_plane((0, 1)), "all but one of a, b"),
        (lambda: so.dynamics("king").parameter_plane((0, 1), critical=3), "there are 3"),
    ],
)
def test_refusals(call, cause):
    with pytest.raises(so.SymoptError, match=cause):
        call()


def test_results_are_data_and_typeset(family, king, tmp_path):
    results = [family, king, so.dynamics("king", beta=-2), king.parameter_plane((-3 - 1j, 1j), size=5)]
    for result in results:
        assert pickle.loads(pickle.dumps(result)).to_dict() == json.loads(json.dumps(result.to_dict()))
    assert_typesets("\n".join(result.latex() for result in results), tmp_path)


def test_pictures(family):
    discs = family.plot(size=60, ax=Figure().add_subplot()).collections
    sides = [disc.get_paths()[0].get_extents().intervalx for disc in discs]
    assert np.ravel(sides) == pytest.approx([11 / 6, 5 / 2, 5 / 2, 7 / 2], abs=0.03)
    image = family.parameter_plane((3 - 0.1j, 5 + 3j), size=4).plot(ax=Figure().add_subplot()).images[0].get_array()
    assert image[0, 0].max() < 20 < image[-1, -1].max()
    legend = so.dynamics(CH, beta=3).plot(size=30, ax=Figure().add_subplot()).get_legend()
    assert "to 0.3820, strange" in [text.get_text() for text in legend.get_texts()]


def test_the_command(capsys):
    assert program.run(["dynamics", "king", "--region", "-4.5,-2.1", "--size", "2", "--format", "json"]) == 0
    assert json.loads(capsys.readouterr().out)["parameter_plane"]["share"] == "0.5"
    assert program.run(["dynamics", "king", "--critical", "1"]) == 2
