"""The kind of a point with a singular Hessian, for a run and for `classify`, on functions built to have a known one."""

import os
import random

import mpmath
import numpy as np
import pytest
import sympy as sp

import symopt as so
from symopt.arithmetic import Float64, balls
from symopt.compiler.model import Model
from symopt.verification import Locator

SCALE = int(os.environ.get("SYMOPT_TEST_SCALE", "1"))
VARIABLES = sp.symbols("x y z")


def normal_form(generator, u, v):
    """A function of u and v and its kind at 0, which its Newton polygon shows."""
    a, b = generator.choice([(2, 4), (2, 6), (4, 4), (4, 6), (4, 8)])
    if generator.random() < 0.2:
        # On the branches of u² = 2v², and so next to them, the sign is that of the last term.
        power, sign = generator.randint(5, 8), generator.choice([1, -1])
        return (u**2 - 2 * v**2) ** 2 + sign * v**power, "minimum" if sign > 0 and power % 2 == 0 else "saddle"
    i, j = generator.choice([(i, j) for i in range(1, 4) for j in range(1, 6) if i + j > 2 and i * b + j * a != a * b])
    c = generator.choice([-3, -1, 1, 2])
    is_harmless = i * b + j * a > a * b or (c > 0 and i % 2 == j % 2 == 0)
    return u**a + v**b + c * u**i * v**j, "minimum" if is_harmless else "saddle"


def disguised(seed):
    """The normal form turned, bent and moved, with or without a third variable, and multiplied out."""
    generator = random.Random(seed)
    variables = VARIABLES[: generator.choice([2, 2, 3])]
    centre = [sp.Rational(generator.choice([0, 0, 1, -2, 5]), generator.choice([1, 2, 3])) for _ in variables]
    u, v, *rest = (x - c for x, c in zip(variables, centre, strict=True))
    v += generator.randint(-1, 1) * u + generator.randint(0, 1) * sum(rest)
    u += generator.randint(-2, 2) * v + generator.randint(-1, 1) * v**2
    f, kind = normal_form(generator, u, v)
    f += sum((w - generator.randint(-1, 1) * v) ** generator.choice([2, 4]) for w in rest)
    if generator.random() < 0.2:
        f, kind = -f, kind.replace("minimum", "maximum")
    return so.Objective(f.expand() if len(variables) == 2 else f, variables), centre, kind


@pytest.mark.parametrize("seed", range(14 * SCALE))
def test_a_disguised_normal_form_keeps_its_kind(seed):
    objective, centre, kind = disguised(seed)
    found = so.classify(objective, centre).kind
    # In three flat directions the zeros of the leading terms are only sampled, so a point may stay unsettled.
    assert found == kind or (found == "inconclusive" and len(centre) == 3)
    locator = Locator(Model.of(objective), Float64())
    limit = locator.limit_near(np.array(centre, float), precise=True)
    if limit is None:
        # Rounding has moved the start off the point, and Newton's method need not lead back to a degenerate one.
        assert any(entry.q == 3 for entry in centre)
        return
    shape = locator.shape(limit)
    assert shape.is_settled == (found == kind)
    assert not shape.is_settled or shape.kind == kind.replace("minimum", "degenerate")
    if shape.lower is not None:
        with mpmath.workdps(400):
            f = sp.lambdify(objective.variables, objective.expr, "mpmath")
            assert f(*(balls.to_mpmath(entry, 53) for entry in shape.lower)) < 0


@pytest.mark.parametrize(
    ("objective", "start"),
    [("x^4 + x^3 y^2", (1, 0)), ("x^4 - x y^4", (1, 0)), ("(x - 1)^4 + (x - 1)^3 sin(y - 2)^2 - (y - 2)^20", (2, 2))],
)
def test_a_saddle_whose_way_down_is_a_cusp_is_no_success(objective, start):
    assert not so.minimize(objective, start).success


def test_the_default_goes_on_down_the_cusp():
    # The gradient vanishes where 4x = -3y² and 2x³ = -10y⁸, so at y² = 27/320.
    run = so.minimize("x^4 + x^3 y^2 + y^10", (1, 0))
    assert run.kind == "minimum" and (run.x[0], run.x[1] ** 2) == pytest.approx((-81 / 1280, 27 / 320))


def test_the_cusp_is_followed_far_from_the_origin_and_beside_a_steep_direction():
    run = so.minimize("(x - pi)^4 + (x - pi)^3 (y - 3)^2 + (y - 3)^10 + z^2", (4, 3, 1))
    assert run.kind == "minimum" and (run.x[1] - 3) ** 2 == pytest.approx(27 / 320)


@pytest.mark.parametrize(
    ("objective", "point", "is_minimum"),
    [
        ("(x y - 1)^2", (2, 0.5), True),
        ("3 - cos(x - y^2)", (1, 1), True),
        ("abs(x) + y^2", (0, 0), True),
        ("x^4 - x^2 y^2 + y^4", (0, 0), True),
        ("(y - x^2)^2 - x^4000", (0, 0), False),
    ],
)
def test_a_minimum_is_claimed_only_where_it_was_shown(objective, point, is_minimum):
    locator = Locator(Model.of(so.Objective(objective)), Float64())
    assert locator.shape(locator.limit_near(np.array(point, float))).is_minimum == is_minimum
