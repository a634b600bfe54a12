"""Taylor polynomials at jumps and at removable singularities."""

import pytest
import sympy as sp

import symopt as so


@pytest.mark.parametrize(
    ("text", "order", "at", "expected"),
    [
        ("sin(x)/x", 4, 0, "1 - x^2/6 + x^4/120"),
        ("sinc(x)", 4, 0, "1 - x^2/6 + x^4/120"),
        ("Si(x)", 3, 0, "x - x^3/18"),
        ("Shi(2x)", 3, 0, "2x + 4x^3/9"),
        ("LambertW(x)", 3, 0, "x - x^2 + 3x^3/2"),
        ("polylog(3, x)", 2, 0, "x + x^2/8"),
        ("elliptic_k(x)", 1, 0, "pi/2 + pi x/8"),
        ("x/(e^x - 1)", 4, 0, "1 - x/2 + x^2/12 - x^4/720"),
        ("(1+x)^(1/x)", 2, 0, "e - e x/2 + 11 e x^2/24"),
        ("1/x - cot(x)", 3, 0, "x/3 + x^3/45"),
        ("x gamma(x + 1)/sin(x)", 1, 0, "1 - EulerGamma*x"),
        ("(x - sin x)/x^3", 2, 0, "1/6 - x^2/120"),
        ("ln(x)/(x-1)", 2, 1, "1 - (x-1)/2 + (x-1)^2/3"),
        ("(sqrt(1+x) - 1)/x", 1, 0, "1/2 - x/8"),
        ("sin(x y)/x", 5, (0, 0), "y - x^2 y^3/6"),
        ("e^y (1 - cos x)/x^2", 2, (0, 0), "1/2 + y/2 + y^2/4 - x^2/24"),
        ("1/gamma(x)", 2, 0, "x + EulerGamma*x^2"),
        ("(x - pi/2) tan x", 2, "pi/2", "-1 + (x - pi/2)^2/3"),
        ("binomial(x, 2)", 2, 1, "x(x - 1)/2"),
        ("x^2/x", 1, 0, "x"),
        ("x floor(x)", 1, "3/2", "x"),
        ("atan2(y, x)", 1, (1, 0), "y"),
    ],
)
def test_polynomials(text, order, at, expected):
    assert sp.expand(so.Objective(text).taylor(order, at) - so.Objective(expected).expr) == 0


@pytest.mark.parametrize(
    ("text", "at"),
    [
        *((text, 1) for text in ("floor(x)", "ceiling(x)", "frac(x)", "Mod(2x, 2)", "KroneckerDelta(x, 1)")),
        *(
            (text, 0)
            for text in ("acot(x)", "arg(x)", "atan(1/x)", "sin(x)/x^2", "abs(x)/x", "e^(-1/x^2)", "x sin(1/x)")
        ),
        *(
            (text, 0)
            for text in (
                "log(-1 + sqrt(-1) x)",
                "sqrt(x^2)/x",
                "x ln x",
                "x Ci(x)",
                "x besselk(0, x)",
                "gamma(x)",
                "sqrt(x)^2",
                "1/(1 + e^(1/x))",
            )
        ),
        *((text, -1) for text in ("e^(3 ln x)", "sqrt(x) sqrt(x - 1)")),
        ("atan2(y, x)", (-1, 0)),
        *((text, (0, 0)) for text in ("x y/(x^2 + y^2)", "x^10/y", "x^8/(x^4 + y^2)")),
    ],
)
def test_there_is_none_where_the_formula_is_not_smooth(text, at):
    with pytest.raises(so.SymoptError, match="no Taylor polynomial"):
        so.Objective(text).taylor(1, at)
