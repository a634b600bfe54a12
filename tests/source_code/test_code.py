"""The code is compiled and run, and agrees with `compile()` and with runs, which share no formula with it."""

import ast
import shutil
import subprocess

import numpy as np
import pytest
import sympy as sp
from random_formulas import SCALE

import symopt as so
from symopt import cli
from symopt.algebra.functions import FUNCTIONS
from symopt.errors import SymoptError

x, y = sp.symbols("x y")
PLANE = "exp(x y/4) + (x - 1)^2 + 3(y - x)^2 + x^4/7"
AWKWARD = [
    "lambda",
    "λ",
    "int",
    "end",
    "np",
    "t",
    "t1",
    "point",
    "exp",
    "x'",
    "2 b",
    "M_PI",
    "gradient",
    '*/"""\n\\',
    "result",
]


def in_python(source, calls, tmp_path):
    names = {}
    exec(source, names)
    with np.errstate(invalid="ignore"):
        results = [names[name](*arguments) for name, arguments, _ in calls]
    return [
        entry
        for result in results
        for part in (result if type(result) is tuple else [result])
        for entry in np.ravel(part)
    ]


def in_c(source, calls, tmp_path):
    def declared(name, value):
        sizes = "".join(f"[{size}]" for size in np.shape(value))
        return f"double {name}{sizes} = {str(np.asarray(value, float).tolist()).replace('[', '{').replace(']', '}')};"

    blocks = []
    for name, arguments, expected in calls:
        inputs, outputs = (
            {f"{letter}{k}": v for k, v in enumerate(values)} for letter, values in (("a", arguments), ("r", expected))
        )
        lines = [declared(key, value) for key, value in inputs.items()]
        lines += [declared(key, np.zeros_like(value)) for key, value in outputs.items()]
        if [np.ndim(value) for value in expected] == [0]:
            lines.append(f"r0 = {name}({', '.join(inputs)});")
        else:
            lines.append(
                f"{name}({', '.join([*inputs, *('&' * (np.ndim(v) == 0) + key for key, v in outputs.items())])});"
            )
        for key, value in outputs.items():
            lines += [
                f'printf("%.17g ", {key}{"".join(f"[{k}]" for k in place)});' for place in np.ndindex(np.shape(value))
            ]
        blocks.append(f"{{ {' '.join(lines)} }}")
    (tmp_path / "code.c").write_text(f"{source}#include <stdio.h>\nint main(void) {{ {' '.join(blocks)} }}\n")
    output_of(["cc", "-std=c99", "-pedantic", "-Wall", "-Werror", "code.c", "-o", "code", "-lm"], tmp_path)
    return list(map(float, output_of([str(tmp_path / "code")], tmp_path).split()))


def in_octave(source, calls, tmp_path):
    lines = []
    for name, arguments, expected in calls:
        given = ", ".join(str(np.asarray(value, float).tolist()).replace("], [", "; ") for value in arguments)
        results = [f"r{k}" for k in range(len(expected))]
        lines += [f"[{', '.join(results)}] = {name}({given});", *(f'printf("%.17g ", {r}.\');' for r in results)]
    (tmp_path / "check.m").write_text("\n".join(["1;", source, *lines]))
    return list(map(float, output_of(["octave-cli", "--norc", "--no-history", "check.m"], tmp_path).split()))


def output_of(command, tmp_path):
    if shutil.which(command[0]) is None:
        pytest.skip(f"{command[0]} is not installed")
    finished = subprocess.run(command, cwd=tmp_path, capture_output=True, text=True, timeout=120)
    assert finished.returncode == 0, finished.stderr
    return finished.stdout


@pytest.fixture(
    params=[
        "python",
        "c",
        pytest.param("matlab", marks=pytest.mark.skipif(SCALE == 1, reason="Octave is slow to start")),
    ]
)
def check(request, tmp_path):
    """Each call is a function's name, its arguments, and what it should return."""

    def check(problem, calls, *method, **options):
        source = problem.code(request.param, *method, **options)
        assert source.isascii()
        found = {"python": in_python, "c": in_c, "matlab": in_octave}[request.param](source, calls, tmp_path)
        expected = [entry for *_, results in calls for result in results for entry in np.ravel(result)]
        np.testing.assert_allclose(found, expected, rtol=1e-10, atol=1e-13, err_msg=source)

    return check


def derivatives(objective, *points):
    compiled = objective.compile()
    return [(name, [at], [getattr(compiled, name)(at)]) for at in points for name in ("value", "gradient", "hessian")]


@pytest.mark.parametrize(
    ("formula", "points"),
    [
        (PLANE, [[0.3, -1.2]]),
        (
            "2/3 + x/2 + 2^x + pi^x + e/x^2 + x^(1/3) + 1/sqrt(x) + sqrt(2) x + "
            "sqrt(10^30 + 1) x^3/10^15 + gamma(1/3) x",
            [0.7],
        ),
        ("sec(x) + acot(x) + sinc(x) + erf(x) + atan2(x, 2) + Mod(x, 3)^2 + abs(x)^3 + max(x, 1, x^2)", [-1.7, 0.4]),
        ("Piecewise((sqrt(x), (x > 0) & (y < 2)), (x y, (x < -2) | (y > 1)), (y^3, True))", [[1, 1], [-1, 3], [-1, 0]]),
        (" + ".join(f"(x - {k}y)^2/{k + 2} + sin({k}x)" for k in range(1, 14)), [[0.5, 0.25]]),
    ],
    ids=["plane", "numbers", "functions", "cases", "long"],
)
def test_an_objective_and_its_derivatives(formula, points, check):
    objective = so.Objective(formula)
    check(objective, derivatives(objective, *(np.array(point, float)[()] for point in points)))


def test_equations_maps_and_parameters(check):
    system = so.Equations("x^2 + a y = b; x y = 1; y = 0", variables="x,y", params={"b": 4})
    check(system, [("value", [[2, 3], 5], [[15, 5, 3]]), ("jacobian", [[2, 3], 5], [[[4, 5], [3, 2], [0, 1]]])])
    check(
        so.FixedPointMap("x = x^3/4"), [("value", [2], [2]), ("jacobian", [2], [3]), ("step", [4], [16])], "fixed_point"
    )
    check(so.Equations([x**2 - 2], [x]), [("jacobian", [[3]], [[[6]]]), ("step", [[1]], [[1.5]])], "newton")


def test_any_name_is_made_safe(check):
    symbols = [*map(sp.Symbol, AWKWARD), sp.IndexedBase("v")[0]]
    objective = so.Objective(sum(k * sp.exp(k * symbol / 9) for k, symbol in enumerate(symbols, 1)), symbols)
    check(objective, derivatives(objective, np.linspace(0, 1, len(symbols))))


@pytest.mark.parametrize(
    ("solver", "formula", "start", "method", "options"),
    [
        (so.minimize, PLANE, [0.5, 2.0], "newton", {"step": 0.5}),
        (so.maximize, "x exp(-x)", 0.5, "halley", {}),
        (so.solve, "y + z^2 = 2; x + sin(y) = 1; x y z = 1/4", [0.3, 0.8, 0.01], "newton", {}),
        (so.solve, "exp(x) sin(x) = 1/(1 + x^2)", 1.0, "ostrowski", {}),
        (so.solve, "cos x = x", 1.0, "y = x - f(x)/f'(x); y - f(y)/f'(x)", {}),
        (so.least_squares, "a - 2; a exp(b) - 3; a exp(2b) - 5", [1.0, 1.0], "gauss_newton", {}),
    ],
)
def test_a_step_is_that_of_a_run(solver, formula, start, method, options, check):
    run = solver(formula, start, method, max_steps=1, **options)
    check(run.problem, [("step", [start], [run.iterates[1]])], method, **options)


def test_memory_goes_in_and_comes_out(check):
    # z ← ∇f + βz and x ← x − ηz, with η left open.
    calls = [("step", [[1, 2], [4, 8], 0.25], [[-0.5, -2], [6, 16]])]
    check(so.Objective("x^4 + 3y^2"), calls, "heavy_ball", momentum=0.5)
    check(so.Equations("x^2 - 2"), [("step", [2, 1], [4 / 3, 2])], "secant")


@pytest.mark.skipif(SCALE == 1, reason="the whole table takes a minute")
@pytest.mark.parametrize("name", [name for name, record in FUNCTIONS.items() if record.arguments and hasattr(sp, name)])
def test_every_function_is_right_or_refused(name, check, request):
    # SciPy has the incomplete beta function only on [0, 1], which for orders that are not whole is its real domain.
    others = (
        [sp.Rational(5, 2), sp.Rational(7, 2), 0] if "betainc" in name else [2] * (FUNCTIONS[name].arguments[0] - 1)
    )
    objective = so.Objective(getattr(sp, name)(*others, x) + x**2, x)
    lacks_negatives = "matlab" in request.node.name and objective.hessian.has(sp.polygamma)
    points = [-1.3, -0.4] * (not lacks_negatives) + [0.6, 1.7]
    try:
        calls = [call for call in derivatives(objective, *points) if np.isfinite(objective.compile().value(*call[1]))]
        check(objective, calls)
    except SymoptError as error:
        pytest.skip(str(error))


def test_a_repeated_part_is_computed_once():
    tree = ast.parse(so.Objective("exp(x^2 + y^2) + (x + exp(x^2 + y^2))/y").code("python"))
    assert [ast.unparse(function).count("np.exp(") for function in tree.body[1:]] == [1, 1, 1]


def test_julia():
    source = so.Equations("erf(x) = end; x^(1/3) = 2^y", variables="x,y").code("julia", "newton")
    for part in ("using SpecialFunctions", "x^(1/3) - 2.0^y", "= jacobian(point, end_) \\ value(point, end_)"):
        assert part in source


@pytest.mark.parametrize(
    ("formula", "arguments", "cause"),
    [
        ("besselj(0, x)", ["c"], "besselj, .* in C99"),
        ("gamma(x)", ["c"], "polygamma, .* in C99"),
        ("LambertW(x)", ["matlab"], "LambertW, .* in MATLAB"),
        ("10^400 x^2", ["python"], "beyond the range of float64"),
        ("x^2", ["fortran"], "python, c, matlab, julia"),
        ("x^4", ["c", "bfgs"], "no formula gives its step"),
    ],
)
def test_a_refusal_names_the_cause(formula, arguments, cause):
    with pytest.raises(SymoptError, match=cause):
        so.Objective(formula).code(*arguments)


def test_the_command_takes_the_language_from_the_file(tmp_path):
    with pytest.raises(SystemExit, match="0"):
        cli.main(["code", "x^2 = a", "--vars", "x", "--method", "newton", "-o", str(tmp_path / "root.c")])
    assert "double step(double x, double a)" in (tmp_path / "root.c").read_text()


def test_students_distribution_in_python():
    names = {}
    exec(so.Objective("t.cdf(x, 2)").code("python"), names)
    assert names["value"](0.5) == pytest.approx(1 / 2 + 0.5 / (2 * np.sqrt(2 + 0.5**2)))
    assert names["gradient"](0.5) == pytest.approx((2 + 0.5**2) ** -1.5)
