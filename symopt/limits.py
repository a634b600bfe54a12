"""The largest inputs that symopt accepts. Each is far above real use; past one, input is refused at once."""

MAX_TEXT_LENGTH = 1_000_000
"""Characters in the text of a formula, a system, a number or a method."""

MAX_FILE_BYTES = 32_000_000
"""Bytes in a file, and characters in the text of a matrix or a vector."""

MAX_DATA_BYTES = 256_000_000
"""Bytes in a file of data to fit."""

MAX_NESTING = 200
"""Brackets, powers or functions inside one another in text. SymPy expressions may be deeper."""

MAX_CONSTANT_DIGITS = 100_000
"""Digits in a constant that a formula holds or works out, such as 9^9^5 or 1000!."""

MAX_NUMBER_EXPONENT = 1_000_000
"""Decimal exponent, of either sign, of a number given on its own: a start, a tolerance, a parameter's value."""

MAX_ARGUMENT_DIGITS = 1_000
"""Digits in a constant under a root or inside a function, where SymPy may factor it or reduce it modulo π."""

MAX_FUNCTION_ORDER = 100
"""Order of a derivative in a method, degree of an orthogonal polynomial, constant argument of zeta or polygamma."""

MAX_DIGITS = 20_000_000
"""Working precision of a run, in decimal digits."""

MAX_VARIABLES = 200_000
"""Variables in one problem."""

MAX_DENSE_VARIABLES = 2_000
"""Variables in a run at N digits or in fractions, where every matrix is dense."""

MAX_DERIVATIVE_ENTRIES = 5_000_000
"""Entries of a Jacobian or Hessian that are not zero."""

MAX_SUM_TERMS = 200_000
"""Terms of a Sum or Product once written out, nested ones multiplied."""

MAX_MATRIX_ENTRIES = 1_000_000
"""Entries of a matrix or a vector."""

MAX_SYMBOLIC_DETERMINANT = 7
"""Rows of a symbolic matrix whose determinant or inverse is written out in its elements."""
