"""A syntax tree to SymPy objects, by calling their constructors. No text is ever evaluated."""

import operator
import re
from collections.abc import Iterable, Sequence
from functools import reduce

import sympy as sp

from symopt.errors import SymoptError
from symopt.limits import MAX_CONSTANT_DIGITS, MAX_FUNCTION_ORDER
from symopt.reading import constant_limits
from symopt.reading.decimals import from_decimal_text
from symopt.reading.domain import Part, Value, typed_parts
from symopt.reading.patterns import deferred
from symopt.reading.rewriting import raised
from symopt.reading.source import Source
from symopt.reading.spelling import GREEK, Directory, spelling_key
from symopt.reading.sums import check_size, inner_series, unrolled
from symopt.reading.tree import Node, descendants, ungrouped
from symopt.reading.vocabulary import FORMS, FUNCTIONS, LIBRARY_CONSTANTS

FunctionAt = sp.Function("FunctionAt", nargs=2)
"""FunctionAt(k, p) is the k-th derivative, at the point p, of the function that a method is applied to."""

_RELATIONS = {"=": sp.Eq, "!=": sp.Ne, "<": sp.Lt, ">": sp.Gt, "<=": sp.Le, ">=": sp.Ge}
_CONNECTIVES = {"And": sp.And, "Or": sp.Or, "Not": sp.Not}
_NOT_FINITE = frozenset({type(sp.nan), type(sp.zoo), type(sp.oo), type(-sp.oo), sp.AccumBounds})
_COEFFICIENT_OF_E = deferred(r"(?!1e)([0-9.]+)e([-+]?[1-9])")
_LONG_CONSTANT = 1000
_LONG_CONSTANTS_BUDGET = 20 * MAX_CONSTANT_DIGITS


def _flattened(values: Iterable[Value]) -> list[Value]:
    return [part for value in values for part in (_flattened(value) if isinstance(value, tuple) else [value])]


def _is_condition(value: Value) -> bool:
    return not isinstance(value, sp.Expr | tuple)


def _is_infinite(value: sp.Expr) -> bool:
    return type(value) in _NOT_FINITE or any(type(argument) in _NOT_FINITE for argument in value.args)


def _hypergeometric(values: Sequence[Value]) -> sp.Expr:
    if len(values) != 3 or isinstance(values[2], tuple) or any(map(_is_condition, _flattened(values))):
        raise SymoptError("Write this as hyper([a, b], [c], x), with the upper and the lower parameters in lists.")
    constant_limits.check_arguments("hyper", _flattened(values))
    return sp.hyper(_flattened(values[:1]), _flattened(values[1:2]), values[2])


def _piecewise(parts: list[Value]) -> sp.Expr:
    """Each value stands before or after its condition, and a last one may have none."""
    if len(parts) % 2 and not _is_condition(parts[-1]) and len(parts) > 1:
        parts = [*parts, sp.true]
    pairs = [sorted(parts[at : at + 2], key=_is_condition) for at in range(0, len(parts), 2)]
    if not pairs or any(list(map(_is_condition, pair)) != [False, True] for pair in pairs):
        raise SymoptError("Each case needs a value and a condition, as in Piecewise((a, x < 0), (b, True)).")
    return sp.Piecewise(*map(tuple, pairs))


def _divided_difference(points: Sequence[sp.Expr]) -> sp.Expr:
    if len(points) > 8:
        raise SymoptError("A divided difference may have at most 8 points.")
    if len(set(points)) == 1:
        return FunctionAt(len(points) - 1, points[0]) / sp.factorial(len(points) - 1)
    # Equal points side by side, so that the two ends differ.
    points = sorted(points, key=points.index)
    return (_divided_difference(points[1:]) - _divided_difference(points[:-1])) / (points[-1] - points[0])


class Builder:
    """Builds the items of one text. With imaginary set, i, j and I are the imaginary unit."""

    def __init__(
        self,
        source: Source,
        items: Sequence[Node],
        known: Directory,
        arguments: Sequence[str] = (),
        imaginary: bool = False,
    ) -> None:
        self._source = source
        self._known = known
        self._imaginary = imaginary
        self._symbols: dict[str, sp.Expr] = {}
        self._long_digits = 0.0
        self._values: dict[int, Value] = {}
        nodes = list(descendants(items))
        self._names = {node.text: node for node in nodes if node.kind == "name"}
        self._spellings = {spelling_key(node.text): node.text for node in nodes if node.kind == "name"}
        self._spellings |= {spelling_key(name): name for name in arguments}
        self._arguments = arguments
        self._counters = {
            limits.children[0].text
            for node in nodes
            if node.kind == "call" and node.text in ("Sum", "Product", "for")
            for limits in node.children[1:]
            if limits.children
        } | {node.children[1].text for node in nodes if node.text in ("Sum", "Product") and len(node.children) == 4}
        self._arrays = {node.text for node in nodes if node.kind == "index"}
        self._arrays |= {name.partition("_")[0] for name in self._names if self._counters_in(name)}
        self._has_e = any(node.kind in ("constant", "name") and node.text == "e" for node in nodes)
        powers_of_e = sum(
            node.kind == "power" and node.children[0].text == "E" and ungrouped(node.children[1]).kind != "number"
            for node in nodes
        )
        self._capital_e_is_euler = 0 < powers_of_e == sum(node.text == "E" for node in nodes)

    def expression(self, node: Node) -> sp.Expr:
        values = self._values
        for part in reversed(list(descendants([node]))):
            values[id(part)] = self._checked(part, [values[id(child)] for child in part.children])
        expression = self._as_expression(node, values[id(node)])
        for name in sorted(self._counters.intersection(map(str, expression.free_symbols))) if self._counters else ():
            self._source.note(f"{name} also stands outside its sum; to take more terms into the sum, bracket them")
        return expression

    def parts(self, node: Node) -> list[Part]:
        """The operations that may be undefined in an expression that has been built."""
        return typed_parts(node, self._values)

    def _as_expression(self, node: Node, value: Value) -> sp.Expr:
        if isinstance(value, sp.Expr):
            return value
        if isinstance(value, tuple):
            message = "A list cannot be used here."
            if re.search(r"\d,\d", self._source.text[node.start : node.end]):
                message += " If the comma is a decimal mark, write a point: 0.5."
        else:
            message = "A comparison is not a number. To choose by cases write Piecewise((a, x < 0), (b, True))."
        raise self._source.error(node.start, node.end, message)

    def _checked(self, node: Node, values: list[Value]) -> Value:
        if node.kind == "group":
            return values[0] if len(values) == 1 else tuple(values)
        if node.kind == "call" and node.text in ("Min", "Max") and len(values) == 1:
            values = [self._as_expression(node, value) for value in _flattened(values)]
        elif not (node.kind == "call" and node.text in FORMS):
            for child, value in zip(node.children, values, strict=True):
                self._as_expression(child, value)
        try:
            value = self._value(node, values)
        except SymoptError as error:
            raise self._source.error(node.start, node.end, str(error)) from None
        except RecursionError:
            raise self._source.error(node.start, node.start, "The formula is nested too deeply for SymPy.") from None
        except Exception:
            # SymPy has no one exception for arguments outside a function's domain.
            raise self._source.error(node.start, node.end, "This is not defined for these arguments.") from None
        if node.children and node.kind != "negative" and isinstance(value, sp.Expr) and _is_infinite(value):
            cause = "Division by zero." if node.kind == "reciprocal" else "This has no finite value."
            raise self._source.error(node.start, node.end, cause)
        return value

    def _value(self, node: Node, values: list[Value]) -> Value:
        match node.kind:
            case "number":
                self._note_exponent(node)
                return self._counted(from_decimal_text(node.text, MAX_CONSTANT_DIGITS))
            case "name":
                if node.text not in self._symbols:
                    self._symbols[node.text] = self._symbol(node.text)
                return self._symbols[node.text]
            case "constant":
                return {"True": sp.true, "False": sp.false, "oo": sp.oo, **LIBRARY_CONSTANTS}[node.text]
            case "negative":
                return -values[0]
            case "reciprocal":
                return raised(values[0], -1)
            case "sum" | "product":
                return self._combined(node, values)
            case "power":
                return self._power(node, *values)
            case "index":
                return self._element(node.text, values)
            case "relation":
                pairs = zip(node.text.split(), values, values[1:], strict=False)
                return sp.And(*(_RELATIONS[sign](left, right) for sign, left, right in pairs))
            case _:
                return self._form(node.text, values) if node.text in FORMS else self._call(node.text, values)

    def _note_exponent(self, node: Node) -> None:
        """2e+1 may be meant as 2·e + 1, and 3e−2x is how 3e⁻²ˣ comes out of a PDF."""
        if parts := _COEFFICIENT_OF_E.fullmatch(node.text):
            has_factor = self._source.text[node.end : node.end + 1].isalpha()
            if self._has_e or has_factor or parts[2] in ("+1", "-1"):
                reading = f"{parts[1]}·10^{parts[2].lstrip('+')}"
                self._source.note(f"{node.text} was read as {reading}; for Euler's number write {parts[1]}*e")

    def _counted(self, value: sp.Expr) -> sp.Expr:
        """Keep count of long constants, since many that are each within the limit would still take minutes."""
        digits = constant_limits.coefficient_digits(value)
        if digits > _LONG_CONSTANT:
            self._long_digits += digits
            if digits > MAX_CONSTANT_DIGITS + 1 or self._long_digits > _LONG_CONSTANTS_BUDGET:
                raise constant_limits.too_large()
        return value

    def _combined(self, node: Node, values: list[sp.Expr]) -> sp.Expr:
        if node.kind == "sum":
            fractions = {value.q for value in values if value.is_Rational}
            if sum(denominator.bit_length() for denominator in fractions) > 7 * MAX_CONSTANT_DIGITS:
                raise constant_limits.too_large()
            return self._counted(sp.Add(*values))
        if sum(map(constant_limits.coefficient_digits, values)) > 2 * MAX_CONSTANT_DIGITS:
            raise constant_limits.too_large()
        # From left to right, the result has the very form that the same formula has in Python.
        return self._counted(reduce(operator.mul, values) if len(values) <= 8 else sp.Mul(*values))

    def _power(self, node: Node, base: sp.Expr, exponent: sp.Expr) -> sp.Expr:
        if base.is_Rational and base < 0 and exponent.is_Rational and exponent.q % 2 and exponent.q > 1:
            shown = self._source.quote(node.start, node.end)
            self._source.note(f"{shown} was read as the complex principal root; for a real one write root(a, n)")
        return self._counted(constant_limits.power(base, exponent))

    def _counters_in(self, name: str) -> list[str]:
        """The counters of sums that make up the subscript of a_i or a_ij."""
        subscript = name.partition("_")[2]
        if not subscript or not self._counters or name in self._known:
            return []
        return [subscript] if subscript in self._counters else list(subscript) * self._counters.issuperset(subscript)

    def _symbol(self, name: str) -> sp.Expr:
        head, _, subscript = name.partition("_")
        if counters := self._counters_in(name):
            return self._element(head, [self._symbol(counter) for counter in counters])
        if head in self._arrays and subscript:
            return self._element(head, [sp.Integer(subscript) if subscript.isdigit() else self._symbol(subscript)])
        known = self._known.find(name)
        if name in self._arrays or isinstance(known, sp.IndexedBase | sp.MatrixSymbol):
            raise SymoptError(
                f"{name} is an array, so it needs an index, as in {name}[0]. For a product write {name}*(…)."
            )
        if known is not None:
            return known
        if name in self._counters or name in self._arguments:
            return sp.Symbol(name)
        if self._imaginary and name in ("i", "j", "I"):
            return sp.I
        if name == "E" and self._capital_e_is_euler:
            self._source.note("E was read as Euler's number")
            return sp.E
        if name == "E":
            self._source.note("E was read as a symbol; for Euler's number write e")
        if name in ("i", "I") or (name == "j" and self._source.text[: self._names[name].start][-1:].isdigit()):
            self._source.note(f"{name} was read as a symbol; for the imaginary unit write sqrt(-1)")
        return sp.Symbol(self._first_spelling(name))

    def _first_spelling(self, name: str) -> str:
        """One name for β and beta, or for x₁, x_1 and x1, where a text has several of them."""
        first = self._spellings.get(spelling_key(name), name)
        if first != name and not (name in GREEK or first in GREEK):
            self._source.note(f"{name} and {first} were read as the same name")
        return first

    def _element(self, name: str, indices: list[sp.Expr]) -> sp.Expr:
        if any(index.is_number and not (index.is_Integer and index >= 0) for index in indices):
            raise SymoptError(f"An index is a whole number from 0 up. For a product write {name}*(…).")
        array = self._known.find(name)
        if isinstance(array, sp.MatrixSymbol):
            try:
                return array[tuple(indices) if len(indices) > 1 else indices[0]]
            except IndexError:
                raise SymoptError(f"{name} has {array.rows}×{array.cols} elements, counted from 0.") from None
        if not isinstance(array, sp.IndexedBase):
            array = sp.IndexedBase(name)
        if array.shape is not None and len(array.shape) != len(indices):
            raise SymoptError(f"The number of indices does not fit the shape of {name}, {array.shape}.")
        return array[tuple(indices)]

    def _call(self, name: str, values: list[sp.Expr]) -> sp.Expr:
        if name == "f":
            order, *points = values
            if order > MAX_FUNCTION_ORDER:
                raise SymoptError(f"The order of this derivative is too large: the limit is {MAX_FUNCTION_ORDER}.")
            return FunctionAt(order, points[0]) if len(points) == 1 else _divided_difference(points)
        function = FUNCTIONS[name]
        if not function.fewest <= len(values) <= function.most:
            wanted = {(1, 1): "one argument", (1, 2): "one or two arguments", (2, 2): "two arguments"}
            advice = " A decimal mark is a point: 0.5." if len(values) > function.most else ""
            span = " to ".join(map(str, sorted({function.fewest, function.most})))
            usual = "two or more arguments" if function.most > MAX_FUNCTION_ORDER else f"{span} arguments"
            count = wanted.get((function.fewest, int(min(function.most, 9))), usual)
            raise SymoptError(f"{name.rstrip('[')} takes {count}, not {len(values)}.{advice}")
        if name in ("log", "Log[") and len(values) == 2 and values[name == "log"] in (0, 1):
            raise SymoptError("The base of a logarithm cannot be 0 or 1.")
        if name == "log" and len(values) == 2 and values[0].is_number and not values[1].is_number:
            self._source.note("log(a, b) was read as the logarithm of a to base b")
        constant_limits.check_arguments(name, values)
        return self._counted(function.build(*values))

    def _form(self, name: str, values: list[Value]) -> Value:
        if name in ("Matrix", "for"):
            return values[0] if len(values) == 1 else tuple(values)
        if name == "hyper":
            return _hypergeometric(values)
        parts = _flattened(values)
        conditions = [part for part in parts if _is_condition(part)]
        expressions = [part for part in parts if not _is_condition(part)]
        if name in _CONNECTIVES:
            if expressions:
                raise SymoptError(
                    "Only comparisons can be joined with and, or and not. Separate formulas with a comma."
                )
            return _CONNECTIVES[name](*conditions)
        if name in ("Eq", "Ne"):
            if conditions or len(expressions) != 2:
                raise SymoptError(f"{name} takes two sides.")
            return getattr(sp, name)(*expressions)
        if name in ("Sum", "Product", "Integral"):
            return self._over_limits(name, parts)
        return _piecewise(parts)

    def _over_limits(self, name: str, parts: list[Value]) -> sp.Expr:
        limits = [tuple(parts[at : at + 3]) for at in range(1, len(parts), 3)]
        are_limits = limits and all(len(limit) == 3 and limit[0].is_Symbol for limit in limits)
        if not are_limits or any(map(_is_condition, parts)):
            form = "integrand, (t, lower, upper)" if name == "Integral" else "term, (i, first, last)"
            raise SymoptError(f"Write this as {name}({form}).")
        if name == "Integral":
            return sp.Integral(parts[0], *limits)
        series = getattr(sp, name)(parts[0], *limits)
        if not any(bound.free_symbols for limit in limits for bound in limit[1:]) and not inner_series(parts[0]):
            check_size(series)
        # SymPy would sum a constant one numerically, slowly, at every question about its sign.
        return self._counted(unrolled(series)) if not series.free_symbols else series
