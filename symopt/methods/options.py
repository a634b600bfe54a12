"""A method's options: declared once, read exactly, and checked."""

from __future__ import annotations

import contextlib
import numbers
from collections.abc import Callable
from dataclasses import dataclass
from typing import Any, TypeAlias

import numpy as np
import sympy as sp

from symopt.errors import SymoptError
from symopt.reading import read_expression, read_matrix, read_number

Reader: TypeAlias = Callable[[str, object], Any]


@dataclass
class Option:
    """A class attribute that reads as the method's value for it.

    Numbers and matrices are held as exact SymPy objects, and may be symbolic until the method is run.
    """

    read: Reader
    default: object = None
    name: str = ""

    def __set_name__(self, owner: type, name: str) -> None:
        self.name = name

    def __get__(self, method: Any, owner: type | None = None) -> Any:
        return self if method is None else method.options[self.name]


def _number_or_formula(name: str, value: object) -> sp.Expr:
    is_formula = isinstance(value, str) or (isinstance(value, sp.Expr) and value.free_symbols)
    return read_expression(value) if is_formula else read_number(value, name, warn=False)


def _real(wanted: str, holds: Callable[[sp.Expr], object]) -> Reader:
    def read(name: str, value: object) -> sp.Expr:
        number = _number_or_formula(name, value)
        if not number.free_symbols and not (number.is_real and holds(number)):
            raise SymoptError(f"{name} must be {wanted}, not {number}.")
        return number

    return read


def number(name: str, value: object) -> sp.Expr:
    """Real or complex."""
    if isinstance(value, str):
        # As a number, text such as 2+0.2i has the imaginary unit in it; as a formula it would have a symbol i.
        with contextlib.suppress(SymoptError):
            return read_number(value, name, warn=False)
    return _number_or_formula(name, value)


POSITIVE = _real("positive", lambda value: value > 0)
NOT_NEGATIVE = _real("zero or positive", lambda value: value >= 0)
FROM_1_UP = _real("at least 1", lambda value: value >= 1)
BETWEEN_0_AND_1 = _real("strictly between 0 and 1", lambda value: 0 < value < 1)
FROM_0_BELOW_1 = _real("at least 0 and below 1", lambda value: 0 <= value < 1)


def whole(least: int) -> Callable[[str, object], int]:
    def read(name: str, value: object) -> int:
        if isinstance(value, str | sp.Integer):
            number = read_number(value, name)
            value = int(number) if number.is_Integer else number
        if isinstance(value, bool) or not isinstance(value, numbers.Integral) or int(value) < least:
            raise SymoptError(f"{name} must be a whole number of at least {least}, not {value}.")
        return int(value)

    return read


def as_name(text: str) -> str:
    """Case, spaces and hyphens make no difference to a name."""
    return text.strip().lower().replace("-", "_").replace(" ", "_")


def one_of(*choices: str) -> Reader:
    def read(name: str, value: object) -> str:
        choice = as_name(value) if isinstance(value, str) else None
        if choice not in choices:
            raise SymoptError(f"{name} must be {', '.join(choices[:-1])} or {choices[-1]}, not {value!r}.")
        return choice

    return read


def flag(name: str, value: object) -> bool:
    if isinstance(value, str):
        value = {"true": True, "yes": True, "false": False, "no": False}.get(value.lower(), value)
    if not isinstance(value, bool | np.bool_):
        raise SymoptError(f"{name} must be True or False, not {value!r}.")
    return bool(value)


def definite_matrix(name: str, value: object) -> sp.ImmutableMatrix:
    matrix = read_matrix(value, warn=False)
    if not matrix.is_square:
        raise SymoptError(f"{name} must be a square matrix, not {matrix.rows}×{matrix.cols}.")
    if not matrix.free_symbols:
        entries = np.array(matrix.tolist(), complex)
        diagonal = np.sqrt(np.abs(entries.diagonal()))
        scaled = (entries + entries.T).real / np.outer(diagonal, diagonal) if diagonal.all() else -np.eye(1)
        if entries.imag.any() or np.linalg.eigvalsh(scaled)[0] <= 0:
            raise SymoptError(f"{name} must be positive definite, or its steps need not lead downhill.")
    return matrix


def definite_matrix_or_number(name: str, value: object) -> sp.Expr | sp.ImmutableMatrix:
    """A number stands for that multiple of the identity, and so does "I"."""
    if isinstance(value, str) and value.strip() == "I":
        return sp.S.One
    if isinstance(value, numbers.Number) or (isinstance(value, sp.Expr) and not value.is_Matrix):
        return POSITIVE(name, value)
    matrix = definite_matrix(name, value)
    if not matrix.is_symmetric():
        raise SymoptError(f"{name} must be symmetric.")
    return matrix[0, 0] if matrix.rows == 1 else matrix


def require_number(method: str, name: str, value: sp.Basic) -> None:
    if value.free_symbols:
        raise SymoptError(f"A run needs a number for the option {name} of {method}, not {value}. Pass {name}=….")
