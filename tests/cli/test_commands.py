"""The command line, in process where that is enough."""

import json
import os
import re
import shlex
import signal
import subprocess
import sys
from pathlib import Path

import pytest

from symopt.cli import program

README_JOB = ["minimize", "x^2/2 - x^3/3", "--x0", "-20", "--method", "newton", "--digits", "60"]
PROCESS = [sys.executable, "-m", "symopt"]


def test_the_main_job(symopt):
    status, out, err = symopt(*README_JOB)
    assert (status, err) == (0, "")
    for part in ("f'(x) = x - x^2", "f''(x) = 1 - 2*x", "x^2/(2*x - 1)", "Converged", "a minimum, with order 2"):
        assert part in out
    zeros = [len(marked) for marked in re.findall(r"\[0\.(0+)\]", out)]
    assert zeros[:6] == [1, 2, 5, 10, 21, 43]
    assert max(map(len, out.splitlines())) <= 100 and "\x1b" not in out


EXAMPLES = [
    line.strip()
    for command in (program.symopt, *program.symopt.commands.values())
    for line in command.help.splitlines()
    if line.strip().startswith("symopt ")
]


@pytest.mark.parametrize("example", sorted(set(EXAMPLES)))
def test_every_example_in_the_help_succeeds(example, symopt):
    arguments = shlex.split(example)[1:]
    Path("rates.csv").write_text("s,v,error\n0.5,0.5,0.1\n1,0.68,0.1\n2,0.79,0.1\n4,0.9,0.2\n")
    Path("decay.csv").write_text("t,y\n0,3\n1,1.75\n2,1.26\n3,1.1\n4,1.04\n")
    status, out, err = symopt(*arguments)
    assert (status, err) == (0, "")
    assert out or "-o" in arguments
    for flag in {"-o", "--plot"} & set(arguments):
        assert Path(arguments[arguments.index(flag) + 1]).stat().st_size > 500


@pytest.mark.parametrize(
    "arguments",
    [
        ["derive", "x^3 - x"],
        ["solve", "x^2 = 2", "--x0", "1", "--certify", "--orders", "--method", "halley", "--digits", "30"],
        ["classify", "x^3 - x", "--convexity"],
        ["matrix", "2 1; 1 2"],
        ["eigen", "2 1; 1 3"],
        ["order", "newton"],
        ["roots", "x^2 - 2", "--interval", "-2,2"],
        ["guarantee", "x^2 + x^4", "--x0", "0.1"],
        ["compare", "x^2 - 2", "--x0", "1", "--method", "newton", "--method", "x - f(x)/3", "--side-by-side"],
        ["basins", "x^2 - 2", "--region", "-2,3", "--size", "9"],
        ["methods"],
    ],
    ids=lambda arguments: arguments[0],
)
def test_every_command_in_every_format(arguments, symopt):
    assert json.loads(symopt(*arguments, "--format", "json")[1])["format"] == 1
    for name, sign in (("latex", "\\"), ("markdown", ""), ("html", "<")):
        status, out, _ = symopt(*arguments, "--format", name)
        assert status == 0 and sign in out and len(out) > 100


def test_json_keeps_every_digit(symopt):
    result = json.loads(symopt("solve", "3x = 1", "--x0", "0", "--digits", "50", "--format", "json")[1])
    assert result["x"] == "0." + "3" * 50
    assert (result["status"], result["success"], result["iterates"][0], result["correct_digits"][-1]) == (
        "converged",
        True,
        "0",
        50,
    )


def test_csv_leaves_out_no_row(symopt):
    out = symopt("fixed-point", "cos x", "--x0", "1", "--max-steps", "50", "--format", "csv")[1]
    assert len(out.splitlines()) == 52


@pytest.mark.parametrize("formula", ["-sech(x)", "-cos(x)", "-exp(-x^2)", "- cos x"])
def test_a_leading_minus(formula, symopt):
    assert symopt("minimize", formula, "--x0", "-0.25")[0] == 0
    assert symopt("minimize", "--x0=-0.25", formula)[0] == 0


def test_parameters_variables_and_method_flags(symopt):
    arguments = [
        "minimize",
        "(x - a)^2 + (y - b)^2",
        "--vars",
        "y,x",
        "--param",
        "a=1",
        "--param",
        "b=2",
        "--x0",
        "-20,3",
    ]
    out = symopt(
        *arguments, "--method", "heavy_ball", "--step", "1/2", "--momentum", "0", "--exact", "--format", "json"
    )[1]
    assert json.loads(out)["x"] == ["2", "1"]
    out = symopt(
        "solve",
        "x - 4",
        "--x0",
        "0",
        "--method",
        "x - w*f(x)",
        "--option",
        "w=1/2",
        "--max-steps",
        "1",
        "--format",
        "json",
    )[1]
    assert json.loads(out)["x"] == "2"


def test_a_failed_run_exits_1(symopt):
    status, out, _ = symopt("minimize", "x^2/2 - x^3/3", "--x0", "20", "--method", "newton")
    assert status == 1 and "maximum" in out


@pytest.mark.parametrize(
    ("arguments", "cause"),
    [
        (["minimize", "x^2 + 5 (x - 1", "--x0", "1"], "^"),
        (["minimize", "sinn(x)", "--x0", "1"], "sin?"),
        (["minimize", "__import__('os')", "--x0", "1"], "^"),
        (["solve", "sqrt(x - 10^6) = 1"], "--x0"),
        (["minimize", "x^2", "--x0"], "needs a value"),
        (["minimize", "--x0", "1"], "Give a formula"),
        (["minimize", "x^2", "--x0", "1,2,3"], "3"),
        (["minimize", "x^2", "--x0", "1", "--digits", "many"], "digits"),
        (["minimize", "x^2", "--x0", "1", "--digits", "1000000000"], "digits"),
        (["minimize", "x^2", "--x0", "1", "--digts", "5"], "--digits"),
        (["minimize", "x^2", "--x0", "1", "--step", "2"], "no option 'step'"),
        (["minimize", "x^2", "--x0", "1", "--method", "\x1b[31m"], "\\x1b"),
        (["minimize", "x^2", "--x0", "1", "--option", "digits=3"], "not an option"),
        (["minimize", "x^2", "--x0", "1", "-o", "missing/out.txt"], "does not exist"),
        (["minimize", "x^2", "--x0", "1", "--plot", "out.bmp"], "png"),
        (["minimize", "--file", "missing.txt", "--x0", "1"], "missing.txt"),
        (["matrix", "1 2; 3"], "2"),
        (["slove"], "solve"),
    ],
)
def test_bad_input_gets_one_message_and_status_2(arguments, cause, symopt):
    status, out, err = symopt(*arguments)
    assert (status, out) == (2, "")
    assert err.startswith("error: ") and cause in err and "Traceback" not in err and "\x1b" not in err


def test_files_in_and_out(symopt):
    Path("system.txt").write_bytes("# a circle\r\nx² + y² = 25\r\n\r\nx − y = 1\r\n".encode("utf-16"))
    assert symopt("solve", "--file", "system.txt", "--x0", "5,5", "-o", "out.json")[:2] == (0, "")
    assert json.loads(Path("out.json").read_text())["x"] == ["4", "3"]
    before = Path("out.json").read_bytes()
    assert symopt("solve", "x +", "--x0", "1", "-o", "out.json")[0] == 2
    assert Path("out.json").read_bytes() == before


def test_standard_input_and_an_ascii_terminal():
    environment = os.environ | {"PYTHONIOENCODING": "ascii"}
    done = subprocess.run([*PROCESS, "derive", "--file", "-"], input=b"x^2 + y^4", capture_output=True, env=environment)
    assert (done.returncode, done.stderr) == (0, b"")
    assert "grad f(x, y)" in done.stdout.decode("ascii")


posix = pytest.mark.skipif(os.name != "posix", reason="needs signals and pseudo-terminals")


@posix
def test_a_closed_pipe_is_quiet():
    process = subprocess.Popen([*PROCESS, *README_JOB], stdout=subprocess.PIPE, stderr=subprocess.PIPE)
    process.stdout.close()
    assert process.stderr.read() == b"" and process.wait() == 141


def read_terminal(descriptor, until=None):
    seen = b""
    try:
        while not (until and until in seen) and (chunk := os.read(descriptor, 4096)):
            seen += chunk
    except OSError:
        pass
    return seen.decode(errors="replace")


@posix
def test_a_terminal_gets_progress_and_ctrl_c_keeps_the_iterates():
    ours, theirs = os.openpty()
    endless = [
        "minimize",
        "x^2",
        "--x0",
        "1",
        "--method",
        "gradient_descent",
        "--step",
        "1e-9",
        "--max-steps",
        "3000000",
    ]
    process = subprocess.Popen(
        [*PROCESS, *endless, "--format", "json"],
        stdout=subprocess.PIPE,
        stderr=theirs,
        env=os.environ | {"TERM": "xterm"},
        preexec_fn=lambda: signal.signal(signal.SIGINT, signal.SIG_DFL),
    )
    os.close(theirs)
    assert "gradient_descent" in read_terminal(ours, until=b" steps")
    process.send_signal(signal.SIGINT)
    result = json.loads(process.communicate()[0])
    os.close(ours)
    assert (process.returncode, result["status"]) == (130, "interrupted")
    assert len(result["iterates"]) > 100


@posix
def test_a_terminal_gets_colour_within_its_width():
    ours, theirs = os.openpty()
    environment = {name: value for name, value in os.environ.items() if name != "NO_COLOR"} | {
        "COLUMNS": "70",
        "TERM": "xterm",
    }
    process = subprocess.Popen([*PROCESS, *README_JOB], stdout=theirs, env=environment)
    os.close(theirs)
    out = read_terminal(ours)
    os.close(ours)
    assert process.wait() == 0 and "\x1b[" in out
    plain = re.sub(r"\x1b\[[\d;]*m", "", out)
    assert "[" not in plain and max(map(len, plain.splitlines())) <= 70


@pytest.mark.parametrize(
    ("arguments", "answer"),
    [
        (["minimize", "x^2-4x"], "x = 2"),
        (["solve", "ln(x - 50) = 1"], "x = 52.718"),
        (["solve", "x^3 - 11", "--method", "bisection"], "x = 2.22398"),
        (["maximize", "x*y", "--subject-to", "x + 2y = 4"], "(x, y) = (2, 1)"),
    ],
)
def test_a_start_is_chosen_and_can_be_given_again(symopt, arguments, answer):
    status, out, _ = symopt(*arguments)
    start = re.search(r"takes --x0 (\S+)\. ", out)[1]
    assert status == 0 and answer in out
    assert symopt(*arguments, "--x0", start)[1].splitlines()[-1] == out.splitlines()[-1]
