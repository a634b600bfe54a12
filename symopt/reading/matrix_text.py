"""Text in matrix notation to SymPy's matrix expressions. A 1×1 product stands in a trace, which makes it a scalar."""

from collections.abc import Mapping
from typing import NamedTuple

import sympy as sp
from sympy.matrices.expressions.applyfunc import ElementwiseApplyFunction

from symopt.errors import SymoptError
from symopt.reading.constraints import clauses
from symopt.reading.domain import Value
from symopt.reading.matrix_expressions import Shape
from symopt.reading.matrix_shapes import SCALAR, Shapes
from symopt.reading.matrix_tokens import UNSPECIFIED, matrix_tokens
from symopt.reading.parser import parse
from symopt.reading.source import Source, listed
from symopt.reading.spelling import Directory, spelling_key
from symopt.reading.to_sympy import Builder
from symopt.reading.tree import Node, descendants

_USUAL_VARIABLES = ("theta", "w", "beta", "x", "u", "X", "W")


class MatrixText(NamedTuple):
    formula: sp.Expr
    variable: sp.MatrixSymbol
    notes: list[str]


def read_matrix_text(
    text: str, variable: str | None, given: Mapping[str, Shape], scalars: set[str], guesses: bool
) -> MatrixText:
    """`given` are shapes by name, and `scalars` the names that have numbers as values."""
    goal, text, constraints, below_min = clauses(text)
    if constraints or goal == "maximize":
        raise SymoptError("In matrix notation, give an objective to minimize, with no constraint in its text.")
    source, variable = Source(text), variable or next(iter(below_min), None)
    shapes = {spelling_key(name): SCALAR for name in scalars} | {spelling_key(name): s for name, s in given.items()}
    tokens = matrix_tokens(source, {*shapes, spelling_key(variable or "")})
    if [token.text for token in tokens[1:5:2] + tokens[4:5]] == ["(", ")", "="]:
        variable, tokens = variable or tokens[2].text, tokens[5:]
    items = parse(source, tokens, lambda name: True)
    if len(items) != 1 or items[0].kind == "relation":
        raise SymoptError("In matrix notation, give one objective, such as 1/2 x^T A x - b^T x.")
    found = Shapes(source, items[0], shapes, guesses)
    spellings = {spelling_key(node.text): node.text for node in descendants(items) if node.kind == "name"}
    arrays = [key for key in spellings if tuple(map(found.size, found.of.get(key, SCALAR))) != SCALAR]
    free = [
        key for key in arrays if all(not size.is_Integer or size == 1 for size in shapes.get(key, ())) or not guesses
    ]
    sought = (
        spelling_key(variable)
        if variable
        else next((k for k in _USUAL_VARIABLES if k in free), free[0] if len(free) == 1 else "")
    )
    if not arrays:
        raise SymoptError(
            "The formula has no vector or matrix. A sum of numbers needs both limits, as in \\sum_{i=1}^{3}."
        )
    if sought not in arrays:
        names = listed([spellings[key] for key in arrays])
        raise SymoptError(f"Name the vector or matrix to minimize over in variables=. The formula has: {names}.")
    below = descendants([node for node in descendants(items) if node.kind == "reciprocal"])
    found.settle(sought, set(spellings), {node.text for node in below})
    builder = _MatrixBuilder(source, found, {spelling_key(name): name for name in given} | spellings)
    return MatrixText(builder.expression(items[0]), builder.array(sought), source.notes)


def _times(left: sp.Expr, right: sp.Expr) -> sp.Expr:
    factors = [factor for side in (left, right) for factor in (side.args if isinstance(side, sp.MatMul) else [side])]
    scale, chain = sp.Mul(*(f for f in factors if not f.is_Matrix)), [factor for factor in factors if factor.is_Matrix]
    if not chain:
        return scale
    product = sp.MatMul(*chain) if len(chain) > 1 else chain[0]
    return scale * sp.Trace(product) if product.shape == (1, 1) else product if scale == 1 else sp.MatMul(scale, *chain)


def _total(matrix: sp.MatrixExpr) -> sp.Expr:
    return sp.Trace(sp.MatMul(sp.Transpose(sp.OneMatrix(*matrix.shape)), matrix))


class _MatrixBuilder(Builder):
    def __init__(self, source: Source, shapes: Shapes, spellings: Mapping[str, str]) -> None:
        super().__init__(source, [], Directory([]))
        self._shapes, self._typed = shapes, spellings

    def array(self, key: str) -> sp.MatrixSymbol:
        return sp.MatrixSymbol(self._typed.get(key, key), *self._shapes.of[key])

    def _value(self, node: Node, values: list[Value]) -> Value:
        if node.kind == "name":
            return self._named(node)
        if node.kind == "constant" and node.text not in ("pi", "e"):
            return sp.Symbol(node.text or "m")
        if node.kind == "call" and node.text == "Sum":
            counter = node.children[1].children[0].text
            return sp.Sum(values[0], (sp.Symbol(counter), 0, self._shapes.counts[counter] - 1))
        if node.text.startswith(UNSPECIFIED):
            return self._entrywise(node, values)
        if node.kind == "product":
            return self._product(node, values)
        if node.kind == "relation" or not (any(value.is_Matrix for value in values) or _is_own(node)):
            return super()._value(node, values)
        if node.kind == "sum":
            shape = self._shapes.at(node)
            return sp.MatAdd(*(value if value.is_Matrix else _times(value, sp.OneMatrix(*shape)) for value in values))
        if node.kind == "negative":
            return _times(sp.S.NegativeOne, values[0])
        if node.kind == "power" and values[0].is_Matrix and 1 not in values[0].shape:
            return sp.Inverse(values[0]) if values[1] == -1 else sp.MatPow(*values)
        return self._own(node.text, *values) if _is_own(node) else self._entrywise(node, values)

    def _named(self, node: Node) -> sp.Expr:
        key, shapes = spelling_key(node.text), self._shapes
        head, _, counter = node.text.rpartition("_")
        if counter in shapes.counts and head and key not in shapes.of:
            index, name = sp.Symbol(counter), spelling_key(head)
            if shapes.at(node) == SCALAR:
                return self.array(name if name in shapes.of else name.upper())[index, 0]
            return sp.Transpose(self.array(name.upper() if name.upper() in shapes.of else name)[index, :])
        if shapes.at(node) == SCALAR:
            return sp.S.One if key == "I" and key not in shapes.of else shapes.size(sp.Symbol(self._typed[key]))
        return self.array(key) if key in shapes.of else sp.Identity(shapes.at(node)[0])

    def _product(self, node: Node, values: list[sp.Expr]) -> sp.Expr:
        total, is_entrywise = sp.S.One, False
        for child, value in zip(node.children, values, strict=True):
            if child.text != "⊙":
                total = sp.HadamardProduct(total, value) if is_entrywise and value.is_Matrix else _times(total, value)
            is_entrywise = child.text == "⊙"
        return total

    def _entrywise(self, node: Node, values: list[sp.Expr]) -> sp.Expr:
        matrices, entry = [value for value in values if value.is_Matrix], sp.Dummy("t")
        if len(matrices) > 1 or (node.text.startswith(UNSPECIFIED) and len(values) > 1):
            raise SymoptError("A function may have only one vector or matrix as its argument.")
        arguments = [entry if value.is_Matrix else value for value in values]
        if node.text.startswith(UNSPECIFIED):
            result = sp.Function(node.text.removeprefix(UNSPECIFIED))(*arguments)
        else:
            result = super()._value(node, arguments)
        return ElementwiseApplyFunction(sp.Lambda(entry, result), matrices[0]) if matrices else result

    def _own(self, name: str, value: sp.Expr, *others: sp.Expr) -> sp.Expr:
        if others:
            raise SymoptError(f"{name.partition(' ')[0]} takes one argument.")
        if not value.is_Matrix:
            return (
                sp.Abs(value)
                if name.startswith("norm")
                else {"logdet": sp.log(value), "inv": 1 / value}.get(name, value)
            )
        if name in ("norm 1", "norm 2") and 1 not in value.shape:
            raise SymoptError("Of the norms of a matrix, only Frobenius's is supported. Write ‖A‖_F.")
        if name == "norm 1":
            return _total(ElementwiseApplyFunction(sp.Abs, value))
        if name.startswith("norm"):
            return sp.sqrt(sp.Trace(sp.MatMul(sp.Transpose(value), value)))
        if name in ("sum", "mean"):
            return _total(value) / (sp.Mul(*value.shape) if name == "mean" else 1)
        if name == "transpose":
            return value.arg if isinstance(value, sp.Transpose) else sp.Transpose(value)
        if name == "logdet":
            return sp.log(sp.Determinant(value))
        return {"trace": sp.Trace, "det": sp.Determinant, "inv": sp.Inverse, "diag": sp.DiagMatrix}[name](value)


def _is_own(node: Node) -> bool:
    own = ("trace", "det", "logdet", "inv", "diag", "sum", "mean", "transpose", "norm")
    return node.kind == "call" and node.text.partition(" ")[0] in own
