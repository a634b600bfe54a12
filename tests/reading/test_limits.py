"""Input past a limit is refused before the work is done, which would outlast any test or outgrow the memory cap."""

import json
import subprocess
import sys

import pytest

from symopt.limits import MAX_NESTING
from symopt.reading import read_expression

CASES = {
    "tower": "read_problem('x + 9^9^9^9')",
    "tower of e": "read_problem('x + e^e^e^e^e^e')",
    "tower of pi": "read_problem('x + pi^pi^pi^pi^pi')",
    "power of a product": "read_problem('(2x)^(10^10)')",
    "power of a root": "read_problem('x + sqrt(2)^(10^10)')",
    "power hidden in a sum": "read_problem('2^(x + 10^10) * 2^(-x)')",
    "power hidden in exp": "read_problem('x + exp(10^10 log(2))')",
    "product of long numbers": "read_problem('x' + '*9^99999' * 1000)",
    "sum of long fractions": "read_problem('x' + ''.join(f'+1/{n}^20000' for n in range(1001, 3001, 2)))",
    "factorial": "read_problem('x + (10^9)!')",
    "root of a long number": "read_problem('x + sqrt(10^50000 + 1)')",
    "sine of a long number": "read_problem('x + abs(sin(10^90000))')",
    "polynomial": "read_problem('legendre(10^6, x)')",
    "exponent": "read_problem('1e1000000000 x')",
    "brackets": "read_problem('(' * 100_000)",
    "closed brackets": "read_problem('(' * 100_000 + 'x' + ')' * 100_000)",
    "powers": "read_problem('x^' * 50_000 + 'x')",
    "functions": "read_problem('sin ' * 50_000 + 'x')",
    "bars": "read_problem('|' * 50_000 + 'x')",
    "text": "read_problem('x+' * 10_000_000)",
    "sum": "read_problem('Sum(a[i], (i, 1, 10^12))')",
    "sum under a power": "read_problem('x + Sum(1, (i, 1, 1e900))^2')",
    "tower in a sum": "unrolled(read_expression('Sum(x*i^i^i^i, (i, 1, 9))'))",
    "nested sums": "read_problem('Sum(x*Sum(a[i, j], (i, 1, 10^5)), (j, 1, 10^5))')",
    "triangular sum": "read_problem('Sum(a[i, j], (i, 1, j), (j, 1, 10^5))')",
    "variables": "read_problem(sp.Trace(sp.MatrixSymbol('X', 10**5, 10**5)))",
    "determinant": "read_problem(sp.Determinant(sp.MatrixSymbol('X', 30, 30)))",
    "endless variables": "read_problem('x', itertools.repeat('x'))",
    "digits": "read_digits(10**9)",
    "number": "read_number('1e-1000000000')",
    "long number": "read_number('1' * 20_000_000)",
    "Decimal": "read_number(decimal.Decimal('1e1000000000'))",
    "mpf": "read_number(mpmath.mpf('1e1000000000'))",
    "endless vector": "read_numbers(itertools.count(), 'start')",
    "matrix": "read_matrix(sp.SparseMatrix(10**5, 10**5, {}))",
    "matrix text": "read_matrix(('1 ' * 2000 + '\\n') * 2000)",
    "matrix text just past": "read_matrix(('1,' * 1000 + '1\\n') * 1001)",
    "matrix brackets": "read_matrix('[' * 100_000 + ']' * 100_000)",
    "endless file": "read_file('/dev/zero')",
}

RUNNER = """
import decimal, itertools, json, resource, sys
import mpmath, sympy as sp
from symopt.errors import SymoptError
from symopt.reading import *

resource.setrlimit(resource.RLIMIT_AS, (2**30, 2**30))
outcomes = {}
for name, code in json.load(sys.stdin).items():
    try:
        eval(code)
        outcome = "accepted"
    except Exception as error:
        outcome = str(error) if isinstance(error, SymoptError) else type(error).__name__
    outcomes[name] = outcome
json.dump(outcomes, sys.stdout)
"""


@pytest.fixture(scope="module")
def outcomes() -> dict[str, str]:
    if sys.platform != "linux":
        pytest.skip("the memory cap needs Linux")
    run = subprocess.run(
        [sys.executable, "-c", RUNNER], input=json.dumps(CASES), capture_output=True, text=True, timeout=120, check=True
    )
    return json.loads(run.stdout)


@pytest.mark.parametrize("name", CASES)
def test_refused_by_a_limit(outcomes: dict[str, str], name: str) -> None:
    message = outcomes[name]
    assert "limit" in message
    assert len(message) < 500


def test_input_within_the_limits_is_read() -> None:
    assert read_expression("(" * MAX_NESTING + "7" + ")" * MAX_NESTING) == 7
    assert read_expression("+".join(["1"] * 10_000)) == 10_000
    assert (read_expression("10^20000") - 10**20000).is_zero
