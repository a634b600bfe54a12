"""The input stage: text, files and Python values become exact SymPy objects. Text is parsed, never evaluated."""

from symopt.algebra.expressions import walk
from symopt.reading.files import read_file
from symopt.reading.matrices import read_matrix
from symopt.reading.method_forms import MethodText
from symopt.reading.method_text import read_method
from symopt.reading.numbers import read_digits, read_number, read_numbers, read_point
from symopt.reading.rewriting import exact_decimals
from symopt.reading.spelling import spelling_key
from symopt.reading.statement import Statement, read_expression, read_problem, read_with_conditions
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
