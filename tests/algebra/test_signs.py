"""The sign test, and the domains and branches that rest on it."""

import random

import pytest
import sympy as sp
from random_formulas import SCALE, evaluator, formula

from symopt.algebra.branches import branches
from symopt.algebra.domain import domain_of, solution_set
from symopt.algebra.intervals import End, Interval
from symopt.algebra.signs import ANY, NEGATIVE, NOT_NEGATIVE, POSITIVE, ZERO, Condition, signs

x, y, z = sp.symbols("x y z")


@pytest.mark.parametrize(
    ("expression", "given", "expected"),
    [
        (2 + sp.sin(x), [], POSITIVE),
        (sp.cosh(x) - 1, [], NOT_NEGATIVE),
        (sp.sin(x), [x > 0, x < sp.pi], POSITIVE),
        (sp.sin(x), [x >= 0, x <= sp.pi], NOT_NEGATIVE),
        (sp.sin(x), [x > 0, x < 4], ANY),
        (sp.exp(x) - 1 - x, [], NOT_NEGATIVE),
        (sp.sin(x) - x, [x > 0, x < 6], NEGATIVE),
        (x * sp.log(x) ** 2 + 2 * x * sp.log(x) + x + 1, [x > 0], POSITIVE),
        (x**2 + y**2 + z**2 - x * y - y * z - z * x, [], NOT_NEGATIVE),
        (x**4 - x**2 * y**2 + y**4 + 1, [], POSITIVE),
        (sp.exp(sp.exp(sp.exp(sp.exp(x)))) - x**2, [x > 20, x < 30], POSITIVE),
        (x**2 - 2, [x > sp.sqrt(2)], POSITIVE),
        (x * y - x - y + 1 + x**2, [x > 1, y > 1], POSITIVE),
        (sp.sin(x) ** 2 + sp.cos(x) ** 2 - 1, [], ZERO),
        (z * sp.conjugate(z) + 1, [], POSITIVE),
        (z**2 + sp.conjugate(z) ** 2, [], ANY),
        (sp.sqrt(2) + sp.sqrt(3) - sp.sqrt(5 + 2 * sp.sqrt(6)), [], ZERO),
    ],
)
def test_known_signs(expression, given, expected):
    assert signs(expression, map(Condition.of, given)) == expected


def test_every_sampled_sign_is_among_those_claimed():
    rng, decided = random.Random(1), 0
    for _ in range(60 * SCALE):
        names = rng.choice(["x", "x", "xy"])
        text, low = formula(rng, names, rng.randint(1, 3)), rng.randint(-3, 2)
        high, symbols = low + rng.randint(1, 4), {name: sp.Symbol(name) for name in names}
        try:
            expression = sp.sympify(text, {"max": sp.Max, **symbols})
        except ValueError:
            continue
        given = [Condition.of(x >= low), Condition.of(x <= high)] * (rng.random() < 0.6)
        claimed, value = signs(expression, given), evaluator(text, names)
        decided += claimed != ANY
        for k in range(60 * (claimed != ANY)):
            first = low + (high - low) * rng.randint(0, 24) / 24 if given else rng.randint(-48, 48) / 8
            found = value(*[first, rng.randint(-3, 3) if k % 2 else rng.uniform(-5, 5)][: len(names)])
            if found is not None and (
                abs(found) > 1e-40
                or (found == 0 and k % 2 and first % 1 == 0 and "exp" not in text and "tanh" not in text)
            ):
                assert (found > 0) - (found < 0) in claimed, (text, given, first)
    assert decided >= 20 * SCALE


def test_a_domain_lists_inner_conditions_first_and_keeps_cancelled_ones():
    found = domain_of([sp.log(sp.log(x)) + sp.sqrt(1 + y**2)], [x, y], [sp.Ne(y, 0)])
    assert [condition.relation for condition in found.conditions] == [x > 0, sp.Ne(y, 0), sp.log(x) > 0]
    assert found.is_known
    assert not domain_of([sp.gamma(x)], [x]).is_known
    assert not domain_of([sp.Piecewise((x, x < 0), (sp.log(x), True))], [x]).is_known


def test_a_solution_set_has_its_isolated_points_and_its_holes():
    conditions = [Condition(x**2 * (x - 1), NOT_NEGATIVE), Condition.of(sp.Ne(x, 2))]
    assert solution_set(conditions, x) == [
        Interval.between(0, 0, is_closed=True),
        Interval(End(sp.S.One, True), End(sp.Integer(2), False)),
        Interval.between(2, sp.oo),
    ]


def test_branches_that_apply_nowhere_are_left_out():
    assert {branch.formula for branch in branches(abs(x) + abs(x - 1), [x])} == {2 * x - 1, 1, 1 - 2 * x}
    assert len(branches(sp.Piecewise((0, sp.Eq(x, 0)), (1, True)), [x])) == 3
    assert branches(sp.floor(x), [x]) is None
