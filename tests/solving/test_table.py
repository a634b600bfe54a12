"""The digit table."""

import mpmath
import pytest
from typeset import assert_typesets

import symopt as so
from symopt.arithmetic.decimals import decimal_text
from symopt.document import Numeral


def marked(run):
    rows = run.table(None).document().blocks[0].rows
    return [next(cell for cell in row[1:] if isinstance(cell, Numeral)) for row in rows]


@pytest.mark.parametrize("start", [9.12435, 9.2, 12, 30])
def test_a_marked_digit_is_a_digit_of_the_limit(start):
    # An error below 10⁻⁴ of 9.12345 can still change its fourth digit.
    run = so.solve("x^2 - 9.12345^2", start, "newton", digits=40)
    for numeral, allowed in zip(marked(run), run.correct_digits, strict=True):
        assert "912345".ljust(40, "0").startswith(numeral.digits[: numeral.correct])
        assert numeral.correct <= allowed
    assert marked(run)[-1].correct == 6


def test_nines_count_below_a_round_limit():
    run = so.solve("1/x - 1", 0.9, "newton", digits=20)
    assert [(numeral.digits, numeral.correct) for numeral in marked(run)[1:3]] == [("99", 2), ("9999", 4)]


def test_errors_are_against_the_limit_not_the_last_iterate():
    run = so.solve("x^2 - 2", 1, "newton")
    with mpmath.workdps(40):
        assert run.errors == pytest.approx([float(abs(x - mpmath.sqrt(2))) for x in run.iterates], rel=1e-12, abs=0)
    assert run.errors[-1] > 0 and "rounding floor" in str(run.table())


def test_an_unfinished_run_is_measured_against_where_it_is_going():
    run = so.minimize("x^2/2 - x^3/3", 20, "newton", max_steps=2)
    assert run.errors == pytest.approx([x - 1 for x in run.iterates])


def test_a_long_run_loses_its_middle():
    run = so.fixed_point("cos(x)", 1)
    assert len(str(run.table(10)).splitlines()) < 18 < run.steps < len(str(run.table(None)).splitlines())
    assert len(run.table().to_dict()["rows"]) == run.steps + 1


@pytest.mark.parametrize(
    ("value", "digits", "text"),
    [
        ("0.99996", 4, "1.000"),
        ("0.5", 4, "0.5"),
        ("0.99994", 4, "0.9999"),
        ("-12345.678", 6, "-12345.7"),
        ("1.2004", 3, "1.20"),
        ("3e-400", 5, "3e-400"),
        ("123456", 2, "1.2e5"),
    ],
)
def test_decimals_are_correctly_rounded(value, digits, text):
    with mpmath.workdps(30):
        assert decimal_text(mpmath.mpf(value), digits) == text


@pytest.mark.parametrize(
    "make",
    [
        lambda: so.solve("x_local^2 - 2", 1, "newton", digits=1000),
        lambda: so.solve("x^2 + y^2 - 4; x*y - 1", [2, 0.5], "newton", exact=True, max_steps=7),
        lambda: so.solve("z^3 - 1", 1j, digits=40),
        lambda: so.minimize("-sech(x)", 0.6, "newton"),
        lambda: so.minimize("a^2 + b^4 + (c - d)^2 + (g - 1)^2 + cosh(d + h) + h^2", [1] * 6),
        lambda: so.basins("z^3 - 1", (-1 - 1j, 1 + 1j), size=8),
        so.list_methods,
    ],
)
def test_runs_typeset(make, tmp_path):
    assert assert_typesets(make().latex(standalone=True), tmp_path).exists()
