"""The three arithmetics: float64, exact rationals and N digits."""

from symopt.arithmetic.base import Arithmetic, Matrix, Number, Scalar, Vector
from symopt.arithmetic.digits import Digits
from symopt.arithmetic.exact import Exact, TooLarge
from symopt.arithmetic.float64 import Float64

__all__ = ["Arithmetic", "Digits", "Exact", "Float64", "Matrix", "Number", "Scalar", "TooLarge", "Vector"]
