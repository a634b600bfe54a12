"""A step for a system of any size, as sums of nested multilinear maps of the error.

With A = F′(α) and Cⱼ = A⁻¹F⁽ʲ⁾(α)/j!, a term such as C₂(e, C₂(e, e)) is a tree. Different trees are independent for
a system that is large enough, so a sum vanishes for every system only if each coefficient does. A matrix is a sum of
trees that each have a hole, where the vector goes.
"""

from __future__ import annotations

import functools
import itertools
import math
from collections import defaultdict
from collections.abc import Callable, Iterable, Iterator, Sequence
from typing import NamedTuple, NoReturn, TypeAlias

import sympy as sp

from symopt.algebra.polynomials import Quotient
from symopt.errors import SymoptError
from symopt.methods import Calculus
from symopt.methods.weights import Weight
from symopt.theory.convergence.quotients import Quotients
from symopt.theory.convergence.sites import Names

ERROR, INVERSE = sp.Symbol("e"), "A_{inv}"
_COST_OF_A_TERM = 250
"""Beside one product of the ring's, so that its budget ends the work after some seconds."""


class NoTrees(Exception):
    """The step is no sum of trees. The argument says what in it is not."""


class Tree(NamedTuple):
    """Cⱼ of its j `parts`; or with one part, A to the `power` times it; or a leaf."""

    degree: int
    parts: tuple[Tree, ...] = ()
    power: int = 0

    def written(self) -> sp.Expr:
        parts = [part.written() for part in self.parts]
        if len(parts) != 1:
            return sp.Function(f"C{len(parts)}")(*parts) if parts else ERROR
        factor = sp.Function("A" if self.power > 0 else INVERSE)
        return functools.reduce(lambda inner, _: factor(inner), range(abs(self.power)), parts[0])


_E, _HOLE, _ROOT = Tree(1), Tree(0), Tree(0, power=1)
_Terms: TypeAlias = Iterable[tuple[Tree, Quotient, Quotient]]
"""Trees, each with two factors."""


def _scaled(power: int, tree: Tree) -> Tree:
    if len(tree.parts) == 1:
        power, tree = power + tree.power, tree.parts[0]
    return Tree(tree.degree, (tree,), power) if power else tree


def _joined(parts: Iterable[Tree]) -> Tree:
    ordered = tuple(sorted(parts))
    return Tree(sum(part.degree for part in ordered), ordered)


@functools.lru_cache(maxsize=1 << 16)
def _filled(tree: Tree, inner: Tree) -> Tree:
    if not tree.parts:
        return inner if tree == _HOLE else tree
    parts = [_filled(part, inner) for part in tree.parts]
    return _scaled(tree.power, parts[0]) if len(parts) == 1 else _joined(parts)


class Forest:
    """A vector or a matrix, up to the degree of its calculus."""

    # Keeps SymPy from taking over an operation with one of its numbers on the left.
    _op_priority = 100.0

    def __init__(self, f: Multilinear, terms: _Terms) -> None:
        groups: dict[Tree, list[tuple[Quotient, Quotient]]] = defaultdict(list)
        for tree, a, b in terms:
            f.field.budget.spend(_COST_OF_A_TERM)
            groups[tree].append((a, b))
        totals = ((tree, f.field.dot(pairs)) for tree, pairs in groups.items())
        self._f, self.terms = f, {tree: total for tree, total in totals if not f.field.is_zero(total)}

    def times(self, factor: Quotient) -> Iterator[tuple[Tree, Quotient, Quotient]]:
        return ((tree, own, factor) for tree, own in self.terms.items())

    def __add__(self, other: Forest) -> Forest:
        if not isinstance(other, Forest):
            raise NoTrees("a number added to a vector")
        return Forest(self._f, [*self.times(self._f.field.one), *other.times(self._f.field.one)])

    def __mul__(self, factor: sp.Expr | int) -> Forest:
        return Forest(self._f, self.times(self._f.field.read(sp.sympify(factor, strict=True))))

    __radd__, __rmul__ = __add__, __mul__

    def __neg__(self) -> Forest:
        return self * -1

    def __sub__(self, other: Forest) -> Forest:
        return self + -other

    def __truediv__(self, divisor: sp.Expr | int) -> Forest:
        return self * (sp.S.One / divisor)

    def of_degree(self, degree: int) -> sp.Expr:
        field = self._f.field
        return sp.Add(*(field.written(c) * tree.written() for tree, c in self.terms.items() if tree.degree == degree))


class Multilinear(Calculus):
    def __init__(self, field: Quotients, names: Names, degree: int) -> None:
        self.field, self._names, self._degree = field, names, degree
        self.root, self.identity = self._single(_ROOT), self._single(_HOLE)
        self.iterate = self.root + self._single(_E)
        self.steps: list[tuple[str, Forest]] = []

    def _single(self, tree: Tree) -> Forest:
        return Forest(self, [(tree, self.field.one, self.field.one)])

    def is_point(self, value: Forest) -> bool:
        return _ROOT in value.terms and _ROOT not in (value - self.root).terms

    def _offset(self, x: Forest) -> Forest:
        if not self.is_point(x):
            raise SymoptError("The formula takes F at a point that does not tend to the root with x.")
        return x - self.root

    def _series(self, arguments: Callable[[int], Iterable[tuple[int, Sequence[Forest]]]]) -> Forest:
        """A times the sum over j of Cⱼ at some lists of j arguments, each with a whole factor. C₁ is I."""
        field, terms = self.field, []
        for count in range(1, self._degree + 2):
            for multiple, slots in arguments(count):
                products: dict[tuple[Tree, ...], Quotient] = {(): field.read(sp.Integer(multiple))}
                for at, slot in enumerate(slots):
                    room = self._degree - sum(later is not self.identity for later in slots[at + 1 :])
                    products = self._extended(products, slot, room)
                terms += [(_scaled(1, _joined(p) if count > 1 else p[0]), c, field.one) for p, c in products.items()]
        return Forest(self, terms)

    def _extended(
        self, products: dict[tuple[Tree, ...], Quotient], slot: Forest, room: int
    ) -> dict[tuple[Tree, ...], Quotient]:
        groups: dict[tuple[Tree, ...], list[tuple[Quotient, Quotient]]] = defaultdict(list)
        for parts, factor in products.items():
            left = room - sum(part.degree for part in parts)
            for tree, own in slot.terms.items():
                if tree.degree <= left:
                    self.field.budget.spend(_COST_OF_A_TERM)
                    groups[tuple(sorted((*parts, tree)))].append((factor, own))
        return {parts: self.field.dot(pairs) for parts, pairs in groups.items()}

    def _derivative(self, x: Forest, *vectors: Forest) -> Forest:
        offset, taken = self._offset(x), len(vectors)
        return self._series(lambda j: [(math.perm(j, taken), [*[offset] * (j - taken), *vectors])] * (j >= taken))

    def derivative(self, x: Forest, order: int = 1) -> Forest:
        return self._derivative(x, *[self.identity] * order)

    def second_along(self, x: Forest, vector: Forest) -> Forest:
        return self._derivative(x, vector, self.identity)

    def divided_difference(self, x: Forest, y: Forest) -> Forest:
        """The mean of F′ on the line from y to x."""
        a, b = self._offset(x), self._offset(y)
        return self._series(lambda j: [(1, [*[a] * i, *[b] * (j - 1 - i), self.identity]) for i in range(j)])

    def times(self, matrix: Forest, vector: Forest) -> Forest:
        if _ROOT in vector.terms:
            raise NoTrees("a matrix times a point")
        pairs = itertools.product(matrix.terms.items(), vector.terms.items())
        return Forest(self, ((_filled(s, t), a, b) for (s, a), (t, b) in pairs if s.degree + t.degree <= self._degree))

    def solve(self, matrix: Forest, vector: Forest) -> Forest:
        """By the Neumann series about the matrix at the root."""
        at_root = [(tree, factor) for tree, factor in matrix.terms.items() if not tree.degree]
        if len(at_root) != 1:
            raise NoTrees("the inverse of a matrix that at the root is no multiple of a power of the Jacobian")
        ((tree, factor),) = at_root
        inverse = Forest(self, [(_scaled(-tree.power, _HOLE), self.field.inverse(factor), self.field.one)])
        rest = self.identity - self.times(inverse, matrix)
        total = term = self.times(inverse, vector)
        while (term := self.times(rest, term)).terms:
            total += term
        return total

    def as_matrix(self, value: Forest | sp.Expr | int, x: Forest) -> Forest:
        return value if isinstance(value, Forest) else self.identity * value

    def weight(self, weight: Weight, *arguments: Forest) -> Forest:
        matrix = arguments[0]
        if len(arguments) > 1 or not isinstance(matrix, Forest) or any(not t.degree and t.parts for t in matrix.terms):
            raise SymoptError(
                f"For a system, {weight.name} must be a function of one matrix that tends to a multiple of I. "
                "Or give it a formula."
            )
        limit = self.field.written(matrix.terms.get(_HOLE, self.field.zero))
        offset, power, total = matrix - self.identity * limit, self.identity, self.identity * 0
        for order in range(self._degree + 1):
            total += power * (self._names.weight_derivative(weight, (order,), [limit]) / math.factorial(order))
            power = self.times(offset, power)
        return total

    def let(self, name: str, value: Forest | sp.Expr) -> Forest | sp.Expr:
        if isinstance(value, Forest):
            self.steps.append((name, value))
        return value

    def residuals(self, x: Forest) -> NoReturn:
        raise SymoptError("The order of this method depends on the residuals. Pass a problem and its solution.")

    def _by_coordinates(self, *operands: object, **keywords: object) -> NoReturn:
        raise NoTrees("a norm, an inner product, a transpose or an operation on single entries")

    dot = outer = norm = transpose = entrywise = projection = coordinate = value = _by_coordinates
