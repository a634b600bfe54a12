"""The shapes of the names in a formula, from those that are given and from how the others are multiplied."""

from collections.abc import Mapping

import sympy as sp

from symopt.reading.matrix_expressions import Shape
from symopt.reading.source import Source
from symopt.reading.spelling import spelling_key
from symopt.reading.tree import Node, descendants, ungrouped

SCALAR: Shape = (sp.S.One, sp.S.One)
_VECTOR_LETTERS = frozenset({*"abcdfpqrsuvwxyz", "theta", "beta"})
_TO_SCALARS = ("trace", "det", "logdet", "sum", "mean", "norm")
_SIZE_LETTERS = "nmpqrs"


class Shapes:
    """`of[key]` is the shape of a name. In a sum over i, `x_i` is a row of X, or an entry of x.

    With `guesses`, a name that is not given is a matrix if a capital and a vector if a usual letter; else a scalar.
    """

    def __init__(self, source: Source, root: Node, given: Mapping[str, Shape], guesses: bool) -> None:
        self._source, self._guesses, self._same = source, guesses, dict[sp.Expr, sp.Expr]()
        self.of, self._given = dict(given), set(given)
        self.counts: dict[str, sp.Expr] = {}
        self._samples: dict[str, tuple[sp.Expr, sp.Expr]] = {}
        """For a name such as x_i whose array is not given, its own length and the number of samples."""
        self._at: dict[int, Shape] = {}
        self._root = root
        sums = (
            [term for term in node.children if not _is_numeric(term)]
            for node in descendants([root])
            if node.kind == "sum"
        )
        self._added = {_unsigned(term).text for terms in sums if len(terms) > 1 for term in terms}
        """Names that are added to others, as μ is in x − μ, and so may be vectors whatever their letter."""
        for node in descendants([root]):
            if node.kind == "call" and node.text == "Sum":
                counter, _, last = node.children[1].children
                named = sp.Symbol(last.text) if last.text else sp.Dummy()
                count = sp.Integer(last.text) if last.kind == "number" else named
                self._unify(node, self.counts.setdefault(counter.text, count), count)
        for node in reversed(list(descendants([root]))):
            self._at[id(node)] = self._shape(node, [self._at[id(child)] for child in node.children])
        self._require_scalar(root, "The objective")

    def settle(self, variable: str, taken: set[str], divisors: set[str]) -> None:
        """Give letters to the sizes that are still open, with n for the variable's."""
        for name, (length, count) in self._samples.items():
            is_entry = self.size(length) == 1
            shape = (count, sp.S.One if is_entry else length)
            self._alike(self._root, self.of.setdefault(name if is_entry else name.upper(), shape), shape)
        sizes = [*self.of.get(variable, ()), *self.counts.values(), *(s for pair in self.of.values() for s in pair)]
        own = set(map(self.size, self.of.get(variable, ())))
        others = [size for size in map(self.size, sizes) if size not in own and size != 1]
        # In 1/m, the letter counts the samples, unless it has a value or is another size.
        for letter in sorted(divisors & {"m", "N", *"n" * bool(self.counts)} - self.of.keys()) if others else ():
            count = sp.Symbol(letter)
            if self.size(count) == count and count not in map(self.size, sizes) and not _is_named(self.size(others[0])):
                self._same[others[0] if others[0].is_Dummy else count] = count if others[0].is_Dummy else others[0]
                break
        used = taken | {str(self.size(size)) for size in sizes}
        letters = (
            sp.Symbol(name) for name in (*_SIZE_LETTERS, *(f"n_{k}" for k in range(len(sizes)))) if name not in used
        )
        for size in sizes:
            if self.size(size).is_Dummy:
                self._same[self.size(size)] = next(letters)
        self.of = {name: (self.size(rows), self.size(columns)) for name, (rows, columns) in self.of.items()}
        self.counts = {counter: self.size(count) for counter, count in self.counts.items()}

    def size(self, size: sp.Expr) -> sp.Expr:
        while size in self._same:
            size = self._same[size]
        return size

    def at(self, node: Node) -> Shape:
        rows, columns = self._at[id(node)]
        return self.size(rows), self.size(columns)

    def _unify(self, node: Node, a: sp.Expr, b: sp.Expr) -> None:
        a, b = sorted((self.size(a), self.size(b)), key=lambda size: (not size.is_Dummy, not size.is_Symbol))
        if a == b:
            return
        if not (a.is_Dummy or (a.is_Symbol and b.is_Integer and b != 1)):
            raise self._source.error(
                node.start, node.end, f"The shapes do not fit here: one size is {a}, and the other {b}."
            )
        self._same[a] = b

    def _require_scalar(self, node: Node, what: str) -> None:
        if any(size != 1 and not size.is_Dummy for size in self.at(node)):
            rows, columns = ("?" if size.is_Dummy else size for size in self.at(node))
            raise self._source.error(
                node.start, node.end, f"{what} is {rows}×{columns}, not a scalar. Is a transpose missing?"
            )
        for size in self.at(node):
            self._unify(node, size, sp.S.One)

    def _named(self, node: Node) -> Shape:
        key = spelling_key(node.text)
        head, _, counter = node.text.rpartition("_")
        if counter in self.counts and head and key not in self._given:
            return self._sample(node, spelling_key(head), self.counts[counter])
        if key == "I" and key not in self._given:
            return (size := sp.Dummy()), size
        if self._guesses and key not in self.counts:
            letter = key.rstrip("_0123456789")
            if (
                letter in _VECTOR_LETTERS
                or node.text in self._added
                or (len(letter) == 1 and letter.isupper() and letter != "N")
            ):
                self.of.setdefault(key, (sp.Dummy(), sp.Dummy() if letter.isupper() else sp.S.One))
        return self.of.get(key, SCALAR)

    def _sample(self, node: Node, name: str, count: sp.Expr) -> Shape:
        array = next((array for array in (name, name.upper()) if array in self._given), None)
        if array == name and name.upper() in self._given and self.of[name][0] != self.of[name.upper()][0]:
            array = name.upper()
        if array is None:
            return self._samples.setdefault(name, (sp.Dummy(), count))[0], sp.S.One
        self._unify(node, self.of[array][0], count)
        return self.of[array][1], sp.S.One

    def _shape(self, node: Node, parts: list[Shape]) -> Shape:
        if node.kind == "name":
            return self._named(node)
        if node.kind == "sum":
            shaped = [part for part, child in zip(parts, node.children, strict=True) if not _is_numeric(child)]
            for part in shaped[1:]:
                self._alike(node, shaped[0], part)
            return shaped[0] if shaped else SCALAR
        if node.kind == "product":
            return self._product(node, parts)
        if node.kind == "reciprocal":
            self._require_scalar(node.children[0], "This divisor")
        if node.kind == "power" and node.children[0].kind in ("constant", "number"):
            return parts[1]
        if node.kind == "power":
            self._require_scalar(node.children[1], "This exponent")
        is_square = node.text in ("trace", "det", "logdet", "inv")
        if is_square or (node.kind == "power" and 1 not in map(self.size, parts[0])):
            self._unify(node, *parts[0])
        if node.kind != "call":
            return parts[0] if parts and node.kind != "relation" else SCALAR
        if node.text == "Sum":
            self._require_scalar(node.children[0], "This term")
        if node.text == "diag":
            return parts[0][0], parts[0][0]
        if node.text.partition(" ")[0] in _TO_SCALARS:
            return SCALAR
        widest = max(parts, key=lambda part: tuple(map(self.size, part)) != SCALAR)
        return widest[::-1] if node.text == "transpose" else widest

    def _alike(self, node: Node, first: Shape, second: Shape) -> None:
        for a, b in zip(first, second, strict=True):
            self._unify(node, a, b)

    def _product(self, node: Node, parts: list[Shape]) -> Shape:
        total, is_entrywise = SCALAR, False
        for child, part in zip(node.children, parts, strict=True):
            if child.text == "⊙":
                is_entrywise = True
            elif is_entrywise:
                self._alike(node, total, part)
                is_entrywise = False
            elif tuple(map(self.size, total)) == SCALAR:
                total = part
            elif self.size(total[0]).is_Dummy and self.size(total[1]) == 1 != self.size(part[0]):
                # A column can only be followed by a row, so what was taken for one is a number.
                self._unify(node, total[0], sp.S.One)
                total = part
            elif tuple(map(self.size, part)) != SCALAR:
                self._unify(node, total[1], part[0])
                total = total[0], part[1]
        return total


def _unsigned(node: Node) -> Node:
    return node.children[0] if node.kind == "negative" else node


def _is_named(size: sp.Expr) -> bool:
    return bool(size.is_Symbol and not size.is_Dummy)


def _is_numeric(node: Node) -> bool:
    """A number is added to every entry."""
    return all(part.kind != "name" for part in descendants([ungrouped(node)]))
