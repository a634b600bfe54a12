"""Numbers, vectors and points, from Python values or text, as exact SymPy constants."""

import math
import numbers
import re
from collections.abc import Iterable, Mapping, Sequence, Set
from decimal import Decimal
from itertools import islice
from typing import Any

import mpmath
import sympy as sp

from symopt.document import counted
from symopt.errors import SymoptError, described
from symopt.limits import MAX_CONSTANT_DIGITS, MAX_DIGITS, MAX_MATRIX_ENTRIES
from symopt.reading.cells import DECIMAL_MARK, named_values, too_many_entries, vector_cells
from symopt.reading.decimals import DECIMAL, Decimals, from_decimal_text, not_finite
from symopt.reading.formulas import read_formulas
from symopt.reading.patterns import deferred
from symopt.reading.rewriting import without_floats
from symopt.reading.source import check_length, listed, printable
from symopt.reading.spelling import Directory, name_of
from symopt.reading.stand_ins import as_key
from symopt.reading.sums import unrolled
from symopt.reading.survey import survey

_START_LABEL = deferred(r"\s*x(?:0|_0|₀|_\{0\})\s*=")
_NO_NAMES = Directory(())


def read_number(value: object, what: str = "number", warn: bool = True) -> sp.Expr:
    """An exact, finite constant. `what` names the value in messages; `warn` is about floats that look rounded."""
    if type(value) is int:
        return sp.Integer(value)
    return _exact_numbers([value], what, warn)[0]


def read_numbers(value: object, what: str = "value", warn: bool = True) -> tuple[sp.Expr, ...]:
    """Any number of constants, from one number, text such as "1, 2", a sequence, an array or a vector."""
    return _exact_numbers(vector_entries(value, what), what, warn)


def read_point(value: Any, variables: Sequence[sp.Expr], what: str = "start", warn: bool = True) -> tuple[sp.Expr, ...]:
    """One constant for each variable: in their order, or by name in a mapping or in text such as "x=1, y=2"."""
    entries: Sequence[object]
    if isinstance(value, str) and (label := _START_LABEL.match(value)) and "x0" not in Directory(variables):
        value = value[label.end() :]
    if isinstance(value, str) and "=" in value:
        entries = _in_order(named_values(value, what), variables, what)
    elif isinstance(value, Mapping) or _is_labelled(value):
        entries = _in_order(list(value.items()), variables, what)
    else:
        entries = vector_entries(value, what, matrix_shape=_matrix_shape(variables))
        if len(entries) > len(variables) == 1 and isinstance(value, str) and not re.search("[,;\n]|^[^a-zπ√]*$", value):
            # With one variable, "2 pi" is a product.
            entries = [value]
    if len(entries) != len(variables):
        raise _wrong_length(value, len(entries), variables, what)
    return _exact_numbers(entries, what, warn)


def read_digits(value: object) -> int:
    """A working precision in decimal digits."""
    number = read_number(value, "number of digits", warn=False)
    if not number.is_Integer or number < 1:
        raise SymoptError("The number of digits must be a whole number from 1 up, such as 50.")
    if number > MAX_DIGITS:
        raise SymoptError(f"Too many digits: the limit is {MAX_DIGITS:,}.")
    return int(number)


def _is_labelled(value: object) -> bool:
    """Whether it is something like a pandas Series with names for its index."""
    return hasattr(value, "items") and all(isinstance(key, str) for key, _ in value.items())


def _matrix_shape(variables: Sequence[sp.Expr]) -> tuple[int, ...] | None:
    """The shape of the variables, if they are the elements of one two-dimensional array."""
    if not variables or len(variables[0].args) != 3 or len(variables[-1].args) != 3:
        return None
    first, last = variables[0].args, variables[-1].args
    return (int(last[1] - first[1]) + 1, int(last[2] - first[2]) + 1) if first[0] == last[0] else None


def _exact_numbers(entries: Iterable[object], what: str, warn: bool) -> tuple[sp.Expr, ...]:
    decimals = Decimals()
    result = tuple([exact_number(entry, what, decimals) for entry in entries])
    if warn:
        decimals.warn()
    return result


def _wrong_length(value: object, count: int, variables: Sequence[sp.Expr], what: str) -> SymoptError:
    names = listed([name_of(variable) for variable in variables])
    given = f"The {what} has {counted(count, 'value')}"
    if len(variables) == 1:
        message = f"{given}, but there is 1 variable, {names}. Pass one number."
    else:
        message = (
            f"{given}, but there are {len(variables)} variables: {names}. Pass one number for each, in that order."
        )
    if count < len(variables):
        message += " If some of them are parameters, give their values in params."
    elif isinstance(value, str) and re.search(r"\d,\d", value):
        message += DECIMAL_MARK
    return SymoptError(message)


def _in_order(pairs: Sequence[tuple[object, object]], variables: Sequence[sp.Expr], what: str) -> list[object]:
    directory, wanted = Directory(variables), set(variables)
    names = listed([name_of(variable) for variable in variables])
    values: dict[sp.Expr, object] = {}
    for given, value in pairs:
        key = as_key(given)
        name = key if isinstance(key, str) else getattr(key, "name", None)
        variable = key if key in wanted else directory.find(name) if isinstance(name, str) else None
        found = [(variable, value)]
        if variable is None:
            elements = [element for element in variables if element.args and element.args[0].name == name]
            if not elements:
                raise SymoptError(f"The {what} names {printable(str(key))}, but the variables are {names}.")
            entries = vector_entries(value, what, matrix_shape=_matrix_shape(elements))
            if len(entries) != len(elements):
                raise _wrong_length(value, len(entries), elements, what)
            found = list(zip(elements, entries, strict=True))
        for variable, entry in found:
            if variable in values:
                raise SymoptError(f"The {what} gives {printable(name_of(variable))} twice.")
            values[variable] = entry
    if missing := [name_of(variable) for variable in variables if variable not in values]:
        raise SymoptError(f"The {what} has no value for {listed(missing)}. Pass one for each of {names}.")
    return [values[variable] for variable in variables]


def entries_of(value: Any, what: str) -> list[Any] | None:
    """The items of a sequence, or the rows of an array or a matrix; None for anything else."""
    if isinstance(value, str | bytes | Mapping | sp.Expr) and not isinstance(value, sp.MatrixBase):
        return None
    if isinstance(value, Set | sp.Set):
        raise SymoptError(f"The {what} is a set, which has no order. Pass a list.")
    shape = getattr(value, "shape", None)
    if shape == () or not (isinstance(value, Iterable) or hasattr(value, "tolist")):
        return None
    if math.prod(shape or ()) <= MAX_MATRIX_ENTRIES:
        if hasattr(value, "toarray"):
            value = value.toarray()
        elif hasattr(value, "to_numpy"):
            value = value.to_numpy()
        # tolist would turn a float32 0.1 into the double 0.10000000149011612.
        if getattr(getattr(value, "dtype", None), "char", "") in ("e", "f", "F"):
            value = value.__array__()
        elif hasattr(value, "tolist"):
            value = value.tolist()
        entries = list(islice(value, MAX_MATRIX_ENTRIES + 1))
        if len(entries) <= MAX_MATRIX_ENTRIES:
            return entries
    raise too_many_entries(what)


def vector_entries(value: object, what: str, matrix_shape: tuple[int, ...] | None = None) -> Sequence[object]:
    """The entries of a number, a row or a column, or of a matrix if it has the given shape."""
    if type(value) is float or type(value) is int:
        return [value]
    if isinstance(value, str):
        rows: Sequence[Sequence[object]] = vector_cells(value, what)
    elif (entries := entries_of(value, what)) is None:
        return [value]
    elif all(type(entry) in (float, int) for entry in entries):
        return entries
    else:
        rows = [[entry] if (row := entries_of(entry, what)) is None else row for entry in entries]
    widths = {len(row) for row in rows}
    if len(rows) > 1 and widths != {1} and (len(rows), *widths) != matrix_shape:
        advice = DECIMAL_MARK if isinstance(value, str) and "," in value else ""
        raise SymoptError(f"The {what} has several rows and columns. Pass one flat list of numbers.{advice}")
    return [entry for row in rows for entry in row]


def exact_number(value: object, what: str, decimals: Decimals) -> sp.Expr:
    number = exact_scalar(value, what, decimals)
    if number.is_Rational:
        return number
    found = survey([number])
    if found.series:
        found = survey([number := unrolled(number)])
    if found.symbols == {sp.Symbol("E")} and isinstance(value, str):
        return number.xreplace({sp.Symbol("E"): sp.E})
    if unknown := sorted(map(str, found.symbols | found.elements)):
        raise SymoptError(
            f'The {what} must be a number, such as 2, 0.5 or "pi/4", but it depends on {listed(unknown)}.'
        )
    return number


def exact_scalar(value: Any, what: str, decimals: Decimals) -> sp.Expr:
    """One number or expression, with its floats made exact. In text, i is the imaginary unit."""
    if isinstance(value, float):
        if not math.isfinite(value):
            raise not_finite(what, value)
        return decimals.from_printed(float.__repr__(value))
    if isinstance(value, str):
        return _from_text(value, what)
    if isinstance(value, sp.Expr) and not value.is_Matrix:
        return value if value.is_Rational else _from_sympy(value, what, decimals)
    if isinstance(value, numbers.Rational) and not isinstance(value, bool):
        return sp.Rational(int(value.numerator), int(value.denominator))
    if isinstance(value, Decimal):
        if not value.is_finite():
            raise not_finite(what, value)
        return from_decimal_text(str(value))
    if hasattr(value, "_mpf_"):
        return _from_mpmath(value, what, decimals)
    if isinstance(value, numbers.Real) and not isinstance(value, bool):
        if not DECIMAL.fullmatch(printed := str(value)):
            raise not_finite(what, value)
        return decimals.from_printed(printed, {2: 4, 4: 7}.get(getattr(value, "itemsize", 8), 15))
    if isinstance(value, numbers.Complex) and not isinstance(value, bool):
        return exact_scalar(value.real, what, decimals) + sp.I * exact_scalar(value.imag, what, decimals)
    if hasattr(value, "__index__") and not isinstance(value, bool) and not hasattr(value, "dtype"):
        return sp.Integer(int(value))
    if hasattr(value, "p") and hasattr(value, "q"):
        return sp.Rational(int(value.p), int(value.q))
    if hasattr(value, "dtype") and value.dtype.kind in "iufcO" and getattr(value, "size", 0) == 1:
        return exact_scalar(value.flat[0], what, decimals)
    if isinstance(value, sp.MatrixBase) and value.shape == (1, 1):
        return exact_scalar(value[0], what, decimals)
    kind = described(value)
    raise SymoptError(f'The {what} must be a number, such as 2, 0.5 or "pi/4", not {kind}.')


def _from_mpmath(value: mpmath.mpf, what: str, decimals: Decimals) -> sp.Expr:
    if type(value).__name__ == "constant":
        constants = {"pi": sp.pi, "e = exp(1)": sp.E, "Euler's constant": sp.EulerGamma}
        if value.name in constants:
            return constants[value.name]
    parts = value._mpf_
    if not parts[1] and parts[2]:
        raise not_finite(what, value)
    return decimals.from_mpf(parts)


def _from_sympy(value: sp.Expr, what: str, decimals: Decimals) -> sp.Expr:
    features = survey([value]).features
    if "not finite" in features and "piecewise" not in features:
        raise not_finite(what, "nan" if value is sp.nan else "oo")
    return without_floats([value], decimals)[0] if "float" in features else value


def _from_text(text: str, what: str) -> sp.Expr:
    check_length(text)
    try:
        if DECIMAL.fullmatch(text.strip()):
            return from_decimal_text(text.strip())
        if fraction := re.fullmatch(r"\s*([-+]?[0-9]+)/(0*[1-9][0-9]*)\s*", text):
            return from_decimal_text(fraction[1], MAX_CONSTANT_DIGITS) / from_decimal_text(
                fraction[2], MAX_CONSTANT_DIGITS
            )
        if not text.strip():
            raise SymoptError("It is empty.")
        formulas = read_formulas(text, _NO_NAMES, imaginary=True).formulas
    except SymoptError as error:
        raise SymoptError(f"Cannot read the {what}. {error}") from None
    if len(formulas) != 1 or formulas[0].right is not None:
        raise SymoptError(f"The {what} must be one number, not {printable(text)}.")
    return formulas[0].left
