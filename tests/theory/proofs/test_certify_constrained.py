"""Certificates under constraints hold the true minimum, and are withheld where the sufficient conditions fail."""

import pickle

import mpmath
import pytest

import symopt as so


@pytest.mark.parametrize("digits", [None, 60])
def test_the_radius_holds_the_true_minimum(digits):
    run = so.minimize("x + 2y + z s.t. x^2 + y^2 <= 1, x <= 5", (0, 0, 1), bounds={"z": (1 / 4, 2)}, digits=digits)
    certificate = pickle.loads(pickle.dumps(so.certify(run)))
    assert (certificate.kind, certificate.active, certificate.positive_definite) == ("minimum", [True, False], True)
    with mpmath.workdps(100):
        error = mpmath.norm(
            mpmath.matrix(run.x.tolist()) - mpmath.matrix([-1, -2, mpmath.sqrt(5) / 4]) / mpmath.sqrt(5)
        )
        assert error <= certificate.radius < 10.0 ** -(digits or 15)
    assert "each active inequality has a positive multiplier" in " ".join(str(certificate).split())


def test_a_maximum_is_not_called_a_minimum():
    assert so.certify(so.minimize("x + y s.t. x^2 + y^2 = 2", (2, 1), "newton")).kind == "maximum"
    assert (
        so.certify(so.maximize("x*y s.t. x + y = 2", (0, 0))).kind
        == so.certify(so.maximize("-x^2", 1)).kind
        == "maximum"
    )


@pytest.mark.parametrize(
    ("text", "x0", "method"),
    [
        ("x + y s.t. x + y >= 1", (1, 1), "auto"),
        ("x s.t. y <= x^3, y >= 0", (1, 0.5), "auto"),
        ("abs(x) + y s.t. y >= 0", (1, 1), "auto"),
        ("x^2 - y^2 + z s.t. z = x^2", (1, 1, 1), "newton"),
        ("-x^2 + y^2 s.t. x >= 0", (0, 0), "projected_gradient"),
        ("x s.t. x >= 1, x <= 0", 0, "auto"),
    ],
)
def test_no_proof_without_the_sufficient_conditions(text, x0, method):
    certificate = so.certify(so.minimize(text, x0, method))
    assert (certificate.proved, certificate.active, bool(certificate.reason)) == (False, None, True)


def test_a_root_must_be_proved_within_its_bounds():
    assert so.certify(so.solve("x^2 = 2", 1, bounds=(0, 2)))
    assert not so.certify(so.solve("x^2 = 2", 1, bounds=(0, "sqrt(2)")))
