"""Seeded properties: printed expressions read back, and no text raises anything but SymoptError."""

import random
from collections.abc import Callable

import pytest
import sympy as sp

from symopt.errors import SymoptError
from symopt.reading import read_expression, read_matrix, read_method, read_numbers, read_problem

SYMBOLS = sp.symbols("x y x_1 alpha")
POINT = dict(zip(SYMBOLS, map(sp.Rational, ("0.7", "1.3", "0.4", "2.1")), strict=True))
UNARY = (sp.sin, sp.cos, sp.atan, sp.tanh, sp.sech, sp.asinh, sp.erf, lambda u: sp.exp(sp.sin(u)), lambda u: -u)
POSITIVE = (sp.log, sp.sqrt, lambda u: 1 / u, lambda u: u ** sp.Rational(-2, 3), lambda u: u ** SYMBOLS[0])

FRAGMENTS = [
    *"xyefij0129.,;+-*/^=<>()[]{}|_'!&$#% \n\t\"\\:@~²⁻ˣ₁√∛π½−·θ∑°\x00\ud800",
    *[
        "sin",
        "log",
        "exp",
        "sqrt",
        "gamma",
        "Max",
        "Sum",
        "Piecewise",
        "True",
        "np.",
        "1e9",
        "if ",
        " else ",
        "lambda ",
    ],
    *[r"\frac", r"\sqrt", r"\left", r"\right", r"\sum", r"\text", r"\\", r"\begin{cases}", r"\end{cases}", "f(x)"],
    *[r"\begin{bmatrix}", r"\end{bmatrix}", "(i,1,3)", "_{i=1}", "x[i]", "(x)", "{2}", "(x<0)", " for i in range(3)"],
]


def random_expression(rng: random.Random, depth: int) -> sp.Expr:
    if depth == 0:
        return rng.choice([*SYMBOLS, *SYMBOLS, sp.pi, sp.Rational(rng.randint(1, 30), rng.randint(1, 4))])
    left, right = random_expression(rng, depth - 1), random_expression(rng, rng.randrange(depth))
    return rng.choice(
        [
            lambda: left + right,
            lambda: left - right,
            lambda: left * right,
            lambda: left / (right**2 + 1),
            lambda: left ** rng.randint(2, 3),
            lambda: rng.choice(UNARY)(left),
            lambda: rng.choice(POSITIVE)(left**2 + 1),
        ]
    )()


@pytest.mark.parametrize(
    "printer", [str, sp.latex, sp.mathematica_code, sp.octave_code, sp.pycode], ids=lambda printer: printer.__name__
)
def test_printed_expression_reads_back(printer: Callable[[sp.Expr], str]) -> None:
    rng = random.Random(7)
    for _ in range(60):
        expr = random_expression(rng, 4)
        text = printer(expr)
        value = read_expression(text, SYMBOLS).evalf(30, subs=POINT)
        assert complex(value) == pytest.approx(complex(expr.evalf(30, subs=POINT)), rel=1e-12, abs=1e-20), text


@pytest.mark.parametrize("read", [read_problem, read_numbers, read_matrix, read_method], ids=lambda read: read.__name__)
def test_any_text_gives_a_result_or_a_symopt_error(read: Callable[[str], object]) -> None:
    rng = random.Random(7)
    accepted = 0
    for _ in range(3000):
        try:
            read("".join(rng.choices(FRAGMENTS, k=rng.randint(1, 7))))
        except SymoptError:
            continue
        accepted += 1
    assert 0 < accepted < 3000
