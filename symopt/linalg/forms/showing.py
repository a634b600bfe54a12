"""Has moved to `symopt.display` and `notation`."""

from symopt.display import equals
from symopt.linalg.forms.notation import LARGEST_SHOWN, as_text, rows_as_text

__all__ = ["LARGEST_SHOWN", "as_text", "equals", "rows_as_text"]
