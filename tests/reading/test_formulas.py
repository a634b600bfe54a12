"""Text of formulas: what it means, where it is refused, and what is said about it."""

import pytest
import sympy as sp

from symopt.errors import SymoptError
from symopt.reading import read_expression, read_problem, unrolled

x, y, z, a, b, c, k, t = sp.symbols("x y z a b c k t")
x_1, x_2 = sp.symbols("x_1 x_2")
X, A = sp.IndexedBase("x"), sp.IndexedBase("a")
half = sp.Rational(1, 2)

MEANINGS = [
    (
        x**2,
        ["x^2", "x**2", "x²", "x.^2", "x^{2}", "𝑥²", "x ^ 2", "pow(x, 2)", "np.power(x, 2)", "Power[x, 2]", "$x^2$."],
    ),
    (2 * x, ["2x", "2 x", "2·x", "2×x", "2.*x", r"2\cdot x", r"2\,x", "2(x)", "２ｘ", "2\u2062x", "2x # twice", "2x;"]),
    (
        3 * sp.sin(x),
        ["3 sin x", "3sin(x)", "3sinx", r"3\sin x", "3 Sin[x]", "3*math.sin(x)", r"3\sin{\left(x \right)}"],
    ),
    (x * (x + 4), ["x(x+4)", "x (x + 4)", r"x\left[x+4\right]", "x{(x+4)}", r"x\Big[x+4\Big]", r"x\big(x+4\big)"]),
    ((x + 1) * (x - 1), ["(x+1)(x-1)", "(x+1)(x−1)", "(x+1)(x–1)", "{x+1}{x-1}"]),
    (sp.sin(x) ** 2, ["sin^2(x)", "sin²x", "sin^2 x", r"\sin^{2}x", "sin(x)^2", r"\sin^2\left(x\right)", "sin^2x"]),
    (sp.sin(x**2), ["sin x^2", "sin x²", r"\sin x^{2}"]),
    (sp.sin(2 * x) * sp.cos(x), ["sin 2x cos x", "sin2x cosx", r"\sin 2x\cos x", "sin(2x)cos(x)"]),
    (sp.sin(x) / x, ["sin x/x", r"\frac{\sin x}{x}", "sin(x)./x", "sin x ÷ x"]),
    (sp.asin(x), ["arcsin x", "sin⁻¹x", r"\sin^{-1}(x)", "ArcSin[x]", "np.arcsin(x)", "sin^-1 x"]),
    (sp.Abs(x - 1), ["|x-1|", "abs(x-1)", r"\left|x-1\right|", r"\lvert x-1\rvert", "Abs[x-1]", "np.abs(x-1)"]),
    (sp.Abs(sp.Abs(x) - 1), ["||x|-1|"]),
    (sp.Abs(x) * sp.Abs(y), ["|x||y|", "|x|·|y|"]),
    (
        sp.sqrt(x),
        ["√x", "√(x)", r"\sqrt{x}", r"\sqrt x", "sqrt x", "x^0.5", "x¹⁄²", "x^(1/2)", "Sqrt[x]", r"x^\frac12"],
    ),
    (sp.log(x), ["ln x", "log(x)", r"\ln x", "Log[x]", "lnx", "LN(x)"]),
    (sp.log(x, 2), ["log2(x)", "log_2 x", "log₂x", r"\log_{2}(x)", "log(x, 2)", "Log[2, x]", r"\log_2x"]),
    (x * sp.log(x), ["x ln x", "xlnx", r"x\ln x", "xlog(x)"]),
    (sp.log(sp.Abs(x)), ["ln|x|", r"\ln\left|x\right|"]),
    (sp.atan2(y, x), ["atan2(y, x)", "np.arctan2(y, x)", "ArcTan[x, y]"]),
    (sp.exp(x), ["e^x", "eˣ", "exp x", r"\mathrm{e}^{x}", "np.e**x", "E^x", "Exp[x]", "ℯ^𝑥"]),
    (sp.exp(-(x**2)), ["e^(-x^2)", "e^-x^2", "e^{-x^2}", "e^-x²", r"\exp\left(-x^{2}\right)"]),
    (x * sp.exp(-x), ["xe^-x", "x e⁻ˣ", "xe^{-x}"]),
    (sp.exp(2 * x), ["e²ˣ", "e^{2x}", "e^(2x)"]),
    (2 * sp.pi * x, ["2πx", "2 pi x", r"2\pi x", "2*np.pi*x", "2 Pi x", "2𝜋𝑥", "math.tau*x"]),
    (-(x**2), ["-x^2", "−x²", "-x**2", "+-x^2"]),
    (512 * x, ["2^3^2 x", "2**3**2*x"]),
    (x / 1000, ["1e-3x", "0.001x", "1E-3*x", "1×10^-3 x", "10⁻³x", "1*^-3 x", "x/1_000", ".001x"]),
    (2 * sp.E - x, ["2e-x", "2e - x"]),
    (3 * x**2 * y, ["3x^2y", "3x²y"]),
    (
        x**2 / 2,
        ["x^2/2", "½x²", r"\frac12x^2", r"\tfrac{1}{2}x^2", "1/2*x^2", "1/2 x^2", "0{,}5x^2", "Rational(1,2)*x^2"],
    ),
    (a * c / b, ["a/b*c", r"\frac{a}{b}c", r"\frac ab c"]),
    (a / (b * c), ["a/b/c", r"\frac{a}{bc}"]),
    (5 * x**2 + 8 * x * y + 5 * y**2, ["5x^2 + 8xy + 5y^2", "5𝑥² + 8𝑥𝑦 + 5𝑦²"]),
    (x + y + x * y**2, ["x + y + xy^2"]),
    (a * x**2 + b * x + c, ["ax^{2} + bx + c", "𝑎𝑥² + 𝑏𝑥 + 𝑐", "a x^2 + b x + c"]),
    (x_1 * x_2, ["x₁x₂", "x_1x_2", "x_{1} x_{2}", "x_1*x_2"]),
    (x_1**2 + x_2**2, ["x^2_1 + x^2_2", "x^{2}_{1} + x_{2}^{2}", "x²₁ + x₂²"]),
    (sp.Symbol("theta_1") * x, [r"\theta_1x", r"\theta_{1}x"]),
    (sp.sech(x), [r"\operatorname{sech} x", r"\text{sech}(x)", r"\mathrm{sech}\,x", "sech x"]),
    (sp.gamma(x), ["gamma(x)", "Γ(x)", r"\Gamma(x)", "Gamma[x]", "scipy.special.gamma(x)"]),
    (sp.factorial(x), ["x!", "factorial(x)"]),
    (sp.floor(x), ["⌊x⌋", r"\lfloor x\rfloor", "floor(x)"]),
    (x / 2, ["x sin 30°", r"x\sin 30^\circ", "x sind(30)"]),
    (sp.sinc(sp.pi * x), ["np.sinc(x)", "sinc(pi x)"]),
    (sp.besselj(0, x), ["besselj(0, x)", "BesselJ[0, x]", "J_0(x)", "special.jv(0, x)"]),
    (sp.LambertW(x) + sp.erf(x), ["LambertW(x) + erf(x)", "ProductLog[x] + Erf[x]", "lambertw(x) + erf x"]),
    (sp.Max(0, x - 1), ["Max(0, x-1)", "max(0,x-1)", r"\max\{0, x-1\}", "np.maximum(0, x-1)", "max([0, x-1])"]),
    (
        sp.Piecewise((x**2, x > 0), (-x, True)),
        [
            "Piecewise((x**2, x > 0), (-x, True))",
            "x**2 if x > 0 else -x",
            "np.where(x > 0, x**2, -x)",
            "Piecewise[{{x^2, x > 0}}, -x]",
            "piecewise(x > 0, x^2, -x)",
            r"\begin{cases} x^2, & \text{if } x > 0 \\ -x & \text{otherwise} \end{cases}",
        ],
    ),
    (
        sp.Piecewise((1, (x > 0) & (x < 1)), (0, True)),
        ["Piecewise((1, (x > 0) & (x < 1)), (0, True))", "1 if x > 0 and x < 1 else 0"],
    ),
    (
        X[1] ** 2 + X[2] ** 2,
        [
            "Sum(x[i]^2, (i, 1, 2))",
            r"\sum_{i=1}^{2} x_i^2",
            r"\sum\limits_{i=0}^1 x_{i+1}^2",
            "Σ_{i=1}^2 xᵢ²",
            r"x_2^2 + \sum_{i=1}^1 x_i^2",
            "Sum[x[[i]]^2, {i, 1, 2}]",
            "sum(x[i]**2 for i in range(1, 3))",
            "x(1)^2 + x(2)^2",
        ],
    ),
    (A[1, 1] + A[2, 1] + A[2, 2], [r"\sum_{i=1}^2 \sum_{j=1}^i a_{ij}", "a[1][1] + a[2, 1] + a_{2,2}"]),
    ((x - 1) * (x - 2), [r"\prod_{k=1}^{2} (x - k)", "Product(x - k, (k, 1, 2))"]),
    (x + y, ["x +\ny", "(x\n+ y)", "x + ...\n y", "x \\\n + y", "$$x\n+ y$$", "x + y  % the first equation"]),
]


@pytest.mark.parametrize(("text", "meaning"), [(text, meaning) for meaning, texts in MEANINGS for text in texts])
def test_meaning(text: str, meaning: sp.Expr) -> None:
    assert unrolled(read_expression(text)) == meaning


@pytest.mark.parametrize(
    "name",
    ["E", "I", "N", "S", "O", "Q", "beta", "gamma", "zeta", "lambda", "i", "θ", "x_local", "log_sigma", "lambda_"],
)
def test_names_that_sympy_reserves_are_plain_symbols(name: str) -> None:
    assert read_expression(f"{name}*x + 1") == sp.Symbol(name) * x + 1


@pytest.mark.parametrize("text", [r"\sqrt[3]{x}", "∛x", "³√x", "cbrt(x)", "nthroot(x, 3)"])
def test_cube_root_is_real(text: str) -> None:
    assert [read_expression(text).subs(x, value) for value in (-8, 0, 27)] == [-2, 0, 3]


def test_long_decimal_power_of_a_composite_number() -> None:
    assert float(read_expression("(24x)^0.723456789").subs(x, 1)) == pytest.approx(24**0.723456789)


REFUSALS = {
    "1/2x": r"\(1/2\)\*x or 1/\(2\*x\)",
    "1/(x+1)(x-1)": "ambiguous",
    "x + y + 1/xy": "ambiguous",
    "0,5x^2": "0.5 or the list 0, 5",
    "x = 1,5": "ambiguous",
    "(0,5)x": "decimal mark",
    "sin(0,5x)": "decimal mark",
    "e^2x": r"e\^\(2\*x\) or e\^\(2\)\*x",
    "e^-2(x+1)": "ambiguous",
    "e⁻ˣ²": "ambiguous",
    "x^1/2": r"x\^\(1/2\)",
    "sin x/2": r"sin\(x/2\) or sin\(x\)/2",
    "sin 2*x": "ambiguous",
    "ln x(x+1)": "ambiguous",
    r"\sin{x}^2": "ambiguous",
    "√2x": "ambiguous",
    r"\log^2_2 x": "Syntax error",
    "sin2 x": "ambiguous",
    "x^T x": "matrix notation",
    "log2x": "ambiguous",
    "2½x": "ambiguous",
    r"2\frac{1}{2}x": "ambiguous",
    "[x+y x-y]": "ambiguous",
    "[x^2 -y]": "ambiguous",
    "x\n+ y": "Line 2: .*ambiguous",
    "|x - 2|y| + 1|": "two ways",
    "ln^-1 x": "inverse",
    "lg x": "base 10",
    "LOG(x)": "did you mean log",
    "sinn(x)": r"did you mean sin\?",
    "sinn x": r"did you mean sin\?",
    "Sinn[x]": r"did you mean sin\?",
    "sinn(x) = x/2": r"did you mean sin\?",
    "sqr(x)": r"did you mean sqrt\?",
    "f(x) + 1": "not a known function",
    "y(t) + t": "not a known function",
    "S(1)/2*x": "not a known function",
    "f(x) = 0": "defines a constant",
    "f(x, x) = x": "twice",
    "f(x) =": "missing",
    "x^2 dx": "Unknown word",
    r"\frac{dy}{dx}": "derivative",
    "f'(x) = x": "prime",
    "x > 4": "not an equation",
    "x ≠ 4": "not an equation",
    "x!=4": "not an equation",
    "x = y = 2": "more than one =",
    "(x > 0)*x": "Piecewise",
    "x 2": "operator is missing",
    "(x+1)2": "For a power",
    "1 000x": "operator is missing",
    "1.2.3x": "operator is missing",
    "0x1F": "in decimal",
    "2.5d-3*x": "in decimal",
    "x % 2": "Mod",
    "x // 2": "floor",
    "x ± 1": "one sign",
    "x/0": "Division by zero",
    "x + log(0)": "no finite value",
    "x + inf": "not a finite",
    "x[-1]": "index",
    "x[0] + x": "needs an index",
    "a[x+1]": r"for a product write a\*",
    "Sum(x^i, (i, 1, n))": "give n in params",
    "Sum(x^i, (i, 3, 1))": "backwards",
    r"\sum_{i} x_i": "both limits",
    r"x_1 + \dots + x_n": "Dots",
    r"\input{x}": "not supported",
    "\frac{1}{2}x": "raw",
    "x + х": "Cyrillic",
    "__import__('os')": "Syntax error",
    "x.__class__": "Syntax error",
    "sin": "needs an argument",
    "x +": "missing",
    "x{}": "not a known function",
    "Sum(x*i^i^i^i, (i, 1, 1/2))": "whole numbers",
    "x)": "closes nothing",
    "(x]": "does not match",
    "|x": "never closed",
    "": "empty",
    "# nothing": "empty",
    "2 + 2": "no variable",
}


@pytest.mark.parametrize(("text", "cause"), REFUSALS.items())
def test_refusal(text: str, cause: str) -> None:
    with pytest.raises(SymoptError, match=cause):
        read_problem(text)


def test_caret_is_under_the_place_and_the_line_is_named() -> None:
    with pytest.raises(SymoptError) as caught:
        read_problem("# a system\r\n\r\nx - y\r\nx^2 + 5 (x - 1")
    message, line, carets = str(caught.value).split("\n")
    assert message.startswith("Line 4:")
    assert line[carets.index("^") :] == "(x - 1"


def test_messages_hold_no_control_characters() -> None:
    with pytest.raises(SymoptError) as caught:
        read_problem("x + \x1b[31m")
    assert "\x1b" not in str(caught.value)


@pytest.mark.parametrize(
    ("text", "note"),
    [
        ("5x^2 + 8xy + 5y^2", "xy was read as x·y"),
        ("xy + 1", "xy was read as one name"),
        ("x2y + x", "x2y was read as one name"),
        ("x2 + x", "for a power write x^2"),
        ("1/2 x", "(1/2)*x"),
        ("a(x + 1)", "the product"),
        ("sin^-1 x", "inverse function"),
        ("asin(x) + a", "inverse function"),
        ("x^2 + 2i", "imaginary unit"),
        ("gamma*x + gamma(x)", "gamma function"),
        ("x1 + x_1", "the same name"),
    ],
)
def test_note(text: str, note: str) -> None:
    assert any(note in sentence for sentence in read_problem(text).notes)


def test_plain_input_draws_no_note() -> None:
    assert read_problem("100(x2 - x1^2)^2 + alpha*sin(2πx1) + x2(x2 + 1)").notes == ()


@pytest.mark.parametrize(
    "text",
    [
        "f(y, x) = x - 2y",
        "f(y,x) := x - 2y",
        "lambda y, x: x - 2*y",
        "f = @(y, x) x - 2*y",
        "f[y_, x_] := x - 2 y",
        "(y, x) -> x - 2y",
        r"$f\left(y, x\right) = x - 2y$",
        "f(y, x) = x - 2y = 0",
    ],
)
def test_definition_fixes_the_order_of_variables(text: str) -> None:
    statement = read_problem(text)
    assert (statement.expressions, statement.variables) == ((x - 2 * y,), (y, x))


@pytest.mark.parametrize("text", ["x^2 = 9", "x**2 == 9", "Eq(x**2, 9)", "x(x) = 9"])
def test_equation(text: str) -> None:
    statement = read_problem(text)
    assert (statement.expressions, statement.sides, statement.is_sequence) == ((x**2 - 9,), ((x**2, 9),), False)


@pytest.mark.parametrize(
    "source",
    [
        "x + y = 1\nxy = 2",
        "x + y = 1; xy = 2",
        "x+y=1,2x*y/2=2",
        "[x + y - 1, x y - 2]",
        "[x + y - 1\n x*y - 2]",
        "{x + y == 1, x y == 2}",
        "x + y = 1 and xy = 2",
        "F(x, y) = (x + y - 1, xy - 2)",
        "f(x, y) = x + y - 1\ng(x, y) = xy - 2",
        "Matrix([[x + y - 1], [x*y - 2]])",
        "$x + y = 1$, $xy = 2$",
        r"\begin{cases} x + y = 1 \\ xy = 2 \end{cases}",
        "\\begin{align*}\n x + y &= 1, \\\\\n xy &= 2.\n\\end{align*}",
        ["x + y = 1", "xy = 2"],
        [sp.Eq(x + y, 1), "xy - 2"],
    ],
)
def test_system(source: object) -> None:
    statement = read_problem(source)
    assert (statement.expressions, statement.is_sequence) == ((x + y - 1, x * y - 2), True)


def test_spellings_of_a_name_agree_across_texts() -> None:
    assert len(read_problem(["x₁ + β", r"x1 - \beta"]).variables) == 2
    assert read_problem([r"\sum_{i=1}^2 x_i", "x_1 - 1"]).variables == (X[1], X[2])


def test_an_odd_root_of_what_is_never_negative_has_no_sign():
    x = sp.Symbol("x")
    assert read_problem("cbrt(x^4)").expressions == (sp.Abs(x) ** sp.Rational(4, 3),)
    assert read_problem("cbrt(x^2 + 1)").expressions == (sp.cbrt(x**2 + 1),)
