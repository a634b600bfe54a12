"""The record of a step: the quantities that a method names, and what it evaluated and decided on the way."""

from __future__ import annotations

from collections.abc import Callable
from dataclasses import dataclass, field
from typing import Any, NamedTuple, Self

import numpy as np


class Name(str):
    """The letter of a quantity, with its key in `details` ("" for none) and how far its index is from the step's."""

    key: str
    offset: int

    def __new__(cls, letter: str, key: str | None = None, offset: int = 0) -> Self:
        name = super().__new__(cls, letter)
        name.key, name.offset = letter if key is None else key, offset
        return name

    @staticmethod
    def of(name: str) -> Name:
        return name if isinstance(name, Name) else Name(name)


NEXT = Name("x", "")
DIRECTION = Name("d", "direction")
STEP_LENGTH = Name("alpha", "step_length")


class Test(NamedTuple):
    """A decision within a formula. `check` takes the run's oracle and the operands.

    The rest is prose with `$…$` mathematics, in which `#1`, `#2`, … are the operands: what a worked step says if the
    check passes, what it says if not, and what the rule says follows then.
    """

    check: Callable[..., object]
    passed: str
    failed: str
    otherwise: str = ""

    @staticmethod
    def positive(otherwise: str) -> Test:
        """That the one operand is positive, with what follows if it is not."""
        return Test(lambda f, value: value > 0, "", f"Since $#1 ≤ 0$, {otherwise}.", f"If $#1 ≤ 0$, {otherwise}.")


class Trial(NamedTuple):
    """A length that a line search tried, with φ and φ′ there if they are defined and were needed."""

    length: Any
    value: Any
    bound: Any
    """What Armijo's condition allows φ to be."""
    slope: Any
    outcome: str


class Found(NamedTuple):
    """What a line search did, from a point where φ has this `value` and `slope`."""

    length: Any
    value: Any
    slope: Any
    trials: list[Trial]


@dataclass
class Record:
    """One step. For a formula it holds enough to run the formula again on terms, with the numbers put in."""

    details: dict[str, Any] = field(default_factory=dict)
    """A key that starts with an underscore is for the method's own `worked`."""
    state: tuple[Any, ...] = ()
    values: list[Any] = field(default_factory=list)
    outcomes: list[bool] = field(default_factory=list)
    """Of each test, and for each linear system whether it could be solved."""
    following: tuple[Any, ...] = ()


def converted(value: Any, convert: Callable[..., Any], *others: Any) -> Any:
    """The same structure with each number or array converted, together with its counterparts in `others`.

    Whole numbers are counts, and stay. Raises `ValueError` where the structures differ.
    """
    if isinstance(value, Record):
        return Record(**converted(vars(value), convert, *map(vars, others)))
    if value is None or isinstance(value, str | int | np.bool_):
        if any(other != value for other in others):
            raise ValueError
        return value
    if isinstance(value, dict):
        return dict(zip(value, converted([*value.values()], convert, *([*o.values()] for o in others)), strict=True))
    if isinstance(value, list | tuple):
        parts = [converted(part, convert, *rest) for part, *rest in zip(value, *others, strict=True)]
        return type(value)(*parts) if hasattr(value, "_fields") else type(value)(parts)
    if any(other is None for other in others):
        raise ValueError
    return convert(value, *others)


def entrywise(convert: Callable[..., Any], dtype: type = object) -> Callable[..., Any]:
    """A conversion of numbers that also takes arrays of them."""

    def apply(value: Any, *others: Any) -> Any:
        if not isinstance(value, np.ndarray):
            return convert(value, *others)
        entries = map(convert, value.ravel().tolist(), *(other.flat for other in others))
        return np.fromiter(entries, dtype).reshape(value.shape)

    return apply
