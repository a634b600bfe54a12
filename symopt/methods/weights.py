"""The weight functions of a typed method: the formula that one is given, or else its derivatives as parameters."""

from __future__ import annotations

import inspect
import re
from collections.abc import Mapping, Sequence
from dataclasses import dataclass

import sympy as sp

from symopt.errors import SymoptError
from symopt.reading import exact_decimals, read_expression, spelling_key
from symopt.reading.formulas import read_formulas
from symopt.reading.spelling import Directory, natural_order
from symopt.rendering import plain
from symopt.storage import stored

_USUAL_LETTERS = "tsuvw"


@dataclass(frozen=True)
class Weight:
    """A weight function with no formula. `given` has those of its derivatives at the limit point that have a value."""

    name: str
    letters: tuple[sp.Symbol, ...]
    given: Mapping[str, sp.Expr]

    @staticmethod
    def of(name: str, arguments: Sequence[sp.Expr], given: Mapping[str, sp.Expr]) -> Weight:
        """Its variables are named after the steps that it is applied to."""
        if len(arguments) > len(_USUAL_LETTERS):
            raise SymoptError(f"The weight function {name} can have up to {len(_USUAL_LETTERS)} arguments.")
        are_named = all(argument.is_Symbol for argument in arguments) and len(set(arguments)) == len(arguments)
        return Weight(name, tuple(arguments if are_named else map(sp.Symbol, _USUAL_LETTERS[: len(arguments)])), given)

    @property
    def _stem(self) -> str:
        return self.name + "_" * self.name[-1].isdigit()

    def derivative(self, orders: Sequence[int]) -> sp.Symbol:
        """H2 for H″, and W10 for the derivative by the first of two arguments."""
        return sp.Symbol(self._stem + ("_" if max(orders) > 9 else "").join(map(str, orders)))

    def has_derivative(self, name: str) -> bool:
        return bool(re.fullmatch(rf"{re.escape(self._stem)}[0-9]{{{len(self.letters)}}}", name))

    def refusal(self) -> SymoptError:
        example = " + ".join(["1", *(f"2{letter}" for letter in self.letters)])
        return SymoptError(
            f'This needs a formula for the weight function {self.name}, such as {self.name}="{example}". '
            f"If {self.name}(…) is a product, give {self.name} a number or write {self.name}*(…)."
        )

    def read(self, name: str, value: object) -> WeightFormula | sp.Expr:
        """A formula; or a number or a symbol, which makes the name a plain factor."""
        if isinstance(value, WeightFormula):
            return value
        letters, body = self._parts(value)
        if not letters and (body.is_number or (body.is_Symbol and body not in self.letters and body.name != "t")):
            return body
        letters = letters or self._variables(body)
        if len(letters) != len(self.letters):
            raise SymoptError(f"The method gives {name} {len(self.letters)} arguments, and this takes {len(letters)}.")
        return WeightFormula(letters, body)

    def _parts(self, value: object) -> tuple[tuple[sp.Symbol, ...], sp.Expr]:
        if isinstance(value, sp.Lambda):
            return tuple(value.variables), exact_decimals(value.expr)
        if isinstance(value, str):
            found = read_formulas(value, Directory(self.letters))
            if len(found.formulas) != 1 or found.formulas[0].right is not None:
                raise SymoptError(f"Give {self.name} as one formula, alone or after {self.name}(t) =.")
            return tuple(map(sp.Symbol, found.arguments)), found.formulas[0].left
        if isinstance(value, sp.Expr) or not callable(value):
            body = read_expression(value, warn=False)
            return (), body.xreplace({symbol: sp.Symbol(symbol.name) for symbol in body.free_symbols})
        try:
            inspect.signature(value).bind(*self.letters)
            return self.letters, exact_decimals(sp.sympify(value(*self.letters), strict=True))
        except (TypeError, ValueError, AttributeError, sp.SympifyError):
            raise SymoptError(
                f"{self.name} must be a formula in {', '.join(map(str, self.letters))}: text, a SymPy expression, "
                "or a function that works on SymPy's symbols."
            ) from None

    def _variables(self, body: sp.Expr) -> tuple[sp.Symbol, ...]:
        free = {spelling_key(symbol.name): symbol for symbol in body.free_symbols if symbol.name != "I"}
        if any(spelling_key(letter.name) in free for letter in self.letters):
            return tuple(free.get(spelling_key(letter.name), letter) for letter in self.letters)
        if len(self.letters) == 1 and (len(free) == 1 or "t" in free):
            return (free["t"],) if "t" in free else tuple(free.values())
        names = ", ".join(map(str, self.letters))
        raise SymoptError(f"Write {self.name} in {names}, or name its variables, as in {self.name}({names}) = ….")


@stored
@dataclass(frozen=True)
class WeightFormula:
    variables: tuple[sp.Symbol, ...]
    body: sp.Expr

    @property
    def parameters(self) -> list[sp.Symbol]:
        return natural_order(self.body.free_symbols - set(self.variables))

    def at(self, arguments: Sequence[sp.Expr]) -> sp.Expr:
        return self.body.xreplace(dict(zip(self.variables, arguments, strict=True)))

    def __str__(self) -> str:
        return plain(self.body)
