"""Certificates are true, tight, and withheld where they would be false."""

import dataclasses
import itertools
import json
import pickle
import random
from fractions import Fraction

import numpy as np
import pytest
import sympy as sp

import symopt as so
from symopt.theory.proofs import certify

x, z = sp.symbols("x z")


def printed(certificate):
    data = json.loads(json.dumps(certificate.to_dict()))
    return Fraction(data["center"]), Fraction(data["radius"])


def ending_at(run, value):
    """The run with a false result, as a faulty method might report it."""
    outcome = dataclasses.replace(run.outcome, x=np.array([value]))
    return so.Run(run.problem, run.method, run.arithmetic, run.starts, outcome)


@pytest.mark.parametrize(
    ("options", "tightness"),
    [
        ({}, "1e-15"),
        ({"digits": 50}, "1e-48"),
        ({"digits": 3000, "history": False}, "1e-2998"),
        ({"exact": True, "max_steps": 4}, "2e-12"),
        ({"tol": 1e-2}, "3e-6"),
    ],
)
def test_the_printed_statement_is_true_and_tight(options, tightness):
    certificate = certify(so.solve("x^2 - 2", 1, "newton", **options))
    center, radius = printed(certificate)
    assert certificate.proved and radius < Fraction(tightness)
    assert (center - radius) ** 2 < 2 < (center + radius) ** 2
    assert pickle.loads(pickle.dumps(certificate)).radius == certificate.radius


def test_systems_and_complex_roots():
    system = certify(so.solve(["x^2 + y^2 - 4", "x*y - 1"], [2, 0.5], digits=40))
    truth = [(sp.sqrt(6) + sign * sp.sqrt(2)) / 2 for sign in (1, -1)]
    distance = sp.sqrt(sum((sp.Float(entry, 60) - t) ** 2 for entry, t in zip(system.center, truth, strict=True)))
    assert distance.evalf(60) < system.radius < 1e-38
    root = certify(so.solve(sp.log(z) - 3 * sp.I, -1 + 0.2j))
    assert abs(sp.N(root.center - sp.exp(3 * sp.I), 30)) <= root.radius < 1e-15


def test_a_hundred_variables():
    xs = sp.symbols("x1:101")
    objective = sum(sp.cosh(a - 1) for a in xs) + sum((a - b) ** 2 for a, b in itertools.pairwise(xs))
    certificate = certify(so.minimize(objective, [0] * 100))
    assert certificate.positive_definite and np.linalg.norm(certificate.center - 1) <= certificate.radius < 1e-13


@pytest.mark.parametrize(
    ("objective", "start", "kind"),
    [
        ("(1 - x)^2 + 100(y - x^2)^2", [-1, 1], "minimum"),
        ("x^2/2 - x^3/3", 20, "maximum"),
        ("x^2 - y^2/10^30", [1, 1], "saddle"),
        ("(x + y)^2 + (x - y)^2/10^30", [0, 0], "minimum"),
    ],
)
def test_the_kind_is_proved(objective, start, kind):
    certificate = certify(so.minimize(objective, start, "newton", digits=50))
    assert certificate.proved and certificate.kind == kind and certificate.positive_definite == (kind == "minimum")


@pytest.mark.parametrize(
    ("solver", "problem", "start", "reason"),
    [
        (so.solve, "(x - 1)^2", 2, "multiple root"),
        (so.solve, "x^3", 1, "multiple root"),
        (so.minimize, "x^4 + y^2", [1, 1], "singular"),
        (so.minimize, "abs(x) + x^2", 0, "kink"),
        (so.solve, "x + abs(x)/2", 1, "kink"),
        (so.solve, "x - floor(x)", 1, "jump"),
        (so.solve, "atan2(x, -1) - pi", 0, "jump"),
        (so.solve, sp.sqrt(z) - sp.I, -1 + 0j, "branch cut"),
        (so.solve, "elliptic_k(x) - 2", 0.5, "no rigorous enclosure"),
        (so.solve, x - sp.TribonacciConstant, 1, "no rigorous enclosure"),
        (so.solve, "x^2 + 1", 1, "No solution"),
        (so.solve, "exp(-x)", 1, "No solution"),
    ],
)
def test_no_proof_comes_with_its_reason(solver, problem, start, reason):
    certificate = certify(solver(problem, start))
    assert not certificate.proved and certificate.radius is None and reason in certificate.reason


def test_a_stationary_point_outside_the_domain_is_none():
    assert not certify(ending_at(so.minimize("x^2/2 - log(x)", 2), -1.0)).proved


@pytest.mark.parametrize("seed", range(30))
def test_near_misses_never_give_a_false_proof(seed):
    """Two roots, real or complex, a hair apart; the claimed result is the run's own, and then one a little off."""
    generator = random.Random(seed)
    middle = Fraction(generator.randint(-999, 999), 97)
    gap, is_real = Fraction(1, 10 ** generator.randint(4, 22)), seed % 3 > 0
    run = so.solve(
        ((x - middle) ** 2 + (-1 if is_real else 1) * gap**2) * sp.exp(x / 9), float(middle) + 0.01, "newton"
    )
    for candidate in (run, ending_at(run, float(middle) + float(gap) * generator.uniform(-3, 3))):
        certificate = certify(candidate)
        if certificate.proved:
            for center, radius in (printed(certificate), map(Fraction, (certificate.center, certificate.radius))):
                assert is_real and sum(abs(middle + side - center) <= radius for side in (gap, -gap)) == 1
    if is_real and gap > 1e-12:
        assert certify(run).proved


def test_an_ill_conditioned_minimum_is_proved_in_a_weighted_norm():
    powell = "(10000x*y - 1)^2 + (exp(-x) + exp(-y) - 1.0001)^2"
    certificate = certify(so.minimize(powell, [1.1e-5, 9.1]))
    assert certificate.positive_definite and list(certificate.radii) == [certificate.radius] * 2
    assert "weighted" in str(certificate)


@pytest.mark.parametrize("digits", [None, 20])
def test_variables_of_very_different_sizes_get_a_radius_each(digits):
    certificate = certify(so.solve(["x^2 - 2*10^-80", "y^2 - 3*10^10"], [1e-40, 1e5], digits=digits))
    data = certificate.to_dict()
    squares = (Fraction(2, 10**80), 3 * 10**10)
    for center, radius, square in zip(
        map(Fraction, data["center"]), map(Fraction, data["radii"]), squares, strict=True
    ):
        assert (center - radius) ** 2 < square < (center + radius) ** 2 and radius < center / 10**15
    # The ball holds the solution with −x too, so the write-up must not claim it.
    assert certificate.radius >= max(certificate.radii) and "distance" not in str(certificate)


def test_no_box_is_claimed_around_two_solutions():
    run = so.solve(["(10^40 x - 1/3)(10^40 x - 1/3 - 10^-20)", "y^2 - 3"], [1e-40, 1])
    assert not certify(run).proved
