"""The input stage: text, files and Python values become exact SymPy objects. Text is parsed, never evaluated.

The readers of methods, of matrix notation and of spreadsheets are loaded on first use, to keep the command line quick.
"""

from collections.abc import Collection

from symopt.algebra.expressions import walk
from symopt.reading.files import read_file
from symopt.reading.inputs import read_expression, read_with_conditions
from symopt.reading.matrices import read_matrix
from symopt.reading.method_forms import MethodText
from symopt.reading.numbers import read_digits, read_number, read_numbers, read_point
from symopt.reading.rewriting import exact_decimals
from symopt.reading.spelling import spelling_key
from symopt.reading.statement import Statement, read_problem
from symopt.reading.sums import unrolled, with_values
from symopt.reading.to_sympy import FunctionAt

__all__ = [
    "FunctionAt",
    "MethodText",
    "Statement",
    "exact_decimals",
    "read_digits",
    "read_expression",
    "read_file",
    "read_matrix",
    "read_method",
    "read_number",
    "read_numbers",
    "read_point",
    "read_problem",
    "read_with_conditions",
    "spelling_key",
    "unrolled",
    "walk",
    "with_values",
]


def read_method(text: str, plain: Collection[str] = (), keeps_differences: bool = False) -> MethodText:
    """A method from text such as `y = x - f(x)/f'(x); y - f(y)/f'(x)`.

    The `plain` names are parameters, though they look like a weight function or the step's number. A divided
    difference in one variable is written out, unless it is kept for printing.
    """
    from symopt.reading.method_text import method_in

    return method_in(text, plain, keeps_differences)
