"""Hard documents stay inside the page and the terminal."""

import pytest
import sympy as sp
from typeset import assert_typesets

from symopt import rendering
from symopt.document import Document, Equation, Heading, Numeral, Paragraph, Table, Term, Tex

x, y = sp.symbols("x y")
xs = sp.symbols("x1:41")
HESSIAN = Tex(r"\nabla^2 f(x)", "∇²f(x)")
DIGITS = "1428571428" * 100
AWKWARD = r"50% & #1 a_b \input{/etc/passwd} $x$ ~^ <b> --flag “é” ß 中 ∇²f(xₖ₊₁)ᵀ ‖α‖ ≤ √2 − ½ × … → f′ ≈ 𝑥"


def long_formulas():
    total = sum((k + 1) * v**2 * sp.sin(v + k) for k, v in enumerate(xs))
    dense = sp.exp(sum(xs[:6]) ** 2 / 7) * sp.prod(xs[:3])
    nested = x
    for _ in range(30):
        nested = 1 / (1 + sp.sin(nested))
    return [
        Equation(x, total),
        Equation(total, total + 1, total / (total + y)),
        Equation(x, sp.sqrt(total) * sp.exp(total) * (total + 1) ** 2),
        Equation(x, nested),
        Paragraph("Inline ", total, " and ", total / (y + total), "."),
        Equation(HESSIAN, sp.hessian(dense, xs[:6])),
        Equation(Tex(r"\nabla f", "∇f"), sp.Matrix([total.diff(v) for v in xs])),
        Equation(Tex(r"\left\|#1\right\|^2 + \frac{#1}{2}", "‖#1‖² + (#1)/2", (total,)), 0, relation="≥"),
        Equation(x, sp.Piecewise((total, x > 0), (sp.besselj(1, total), True))),
    ]


def long_numbers():
    hilbert = sp.Matrix(12, 12, lambda i, j: sp.Rational(1, i + j + 1))
    return [
        Equation(x, Numeral(True, DIGITS, -7, 333), relation="≈"),
        Paragraph("It is ", Numeral(False, DIGITS, 0, 500), " or ", sp.Integer(7) ** 900, "."),
        Equation(x, sp.Rational(3**700, 2**900)),
        Equation(HESSIAN, Term.of(hilbert) * hilbert.inv(), sp.eye(30)),
        Equation(x, sp.Matrix([sp.Integer(7) ** 300, 1])),
    ]


def tables():
    steps = [[k, Numeral(k % 2 == 1, DIGITS, 0, 2**k // 2), Numeral(False, "12", -(2**k)), 2**k] for k in range(12)]
    return [
        Table(["step", x, "error", "correct digits"], [*steps[:10], None, steps[11]]),
        Table(["k", x], [[k, sp.Rational(3 ** (4 * k), 2 ** (5 * k))] for k in range(90)]),
        Table(["k", *xs[:14]], [[k, *[Numeral(False, DIGITS, 1, k)] * 14] for k in range(3)]),
        Table(["method", "message", "point"], [["[a]", AWKWARD * 3, sp.Matrix(xs)], ["*", "W" * 90, sum(xs) / y]]),
    ]


def names():
    typed = ["x_local", "alpha", r"\alpha", "x1", "a%b&c#d", r"\input{x}", "θ₁", "größe", "中", "x'", "a b", "W" * 99]
    symbols = [sp.Symbol(name) for name in [*typed, "x_1_2", "x^2", "$", "}{", "\x1b[31m", "", "x__", "#1"]]
    return [
        Heading(AWKWARD),
        Paragraph(AWKWARD, " ", "W" * 300),
        *(Equation(symbol**2, sp.Function(symbol.name or "f")(x) ** 2 / symbol) for symbol in symbols),
    ]


@pytest.fixture(scope="module", params=[long_formulas, long_numbers, tables, names])
def document(request):
    return Document(AWKWARD, request.param())


@pytest.mark.parametrize("standalone", [True, False])
def test_latex_stays_inside_the_page(document, standalone, tmp_path):
    source = rendering.latex(document, standalone=standalone)
    assert source.isascii()
    assert r"\input" not in source
    assert r"\resizebox" not in source.replace(r"\resizebox{\linewidth}{!}{\usebox0}", "")
    assert_typesets(source, tmp_path)


def test_long_and_wide_tables_fit_an_article_in_two_columns(tmp_path):
    fragment = rendering.latex(Document("", tables()[:3]))
    preamble = r"\documentclass[twocolumn]{article}\usepackage{amsmath,amssymb,graphicx}\begin{document}"
    assert all(f"\n${k}$ & " in fragment for k in range(90))
    assert_typesets(f"{preamble}\n{fragment}\\end{{document}}", tmp_path)


@pytest.mark.parametrize("width", [40, 100])
def test_text_fits_the_width(document, width):
    text = rendering.text(document, width=width)
    assert max(map(len, text.splitlines())) <= width
    assert text.replace("\n", "").isprintable()


def test_web_formats_keep_text_as_text():
    document = Document(AWKWARD, [*names(), tables()[-1], long_numbers()[0]])
    assert "<b>" not in rendering.html(document, standalone=True)
    assert "<b>" not in rendering.markdown(document)
