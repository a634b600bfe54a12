"""Where an objective is not smooth, on the graph: its switches, and how far they are from a point.

Every kink, jump and closed edge is brought to one of three operations, each with a level that is zero at the switch:

- `Max`(a, b), whose level is a − b. It stands for |u| and min too.
- `root`(u, p), a power that is not whole, whose level is u.
- `case`(a, b), the sign of its level a − b. All comparisons go through it, and so does floor.
"""

from __future__ import annotations

import functools
import itertools
import math
from collections import defaultdict
from collections.abc import Callable, Iterator, Sequence
from typing import NamedTuple

import numpy as np
import sympy as sp
from flint import arb, fmpq

from symopt.arithmetic import balls
from symopt.arithmetic.balls import Ball, Balls
from symopt.compiler import ball_functions
from symopt.compiler.graph import CONSTANT, Graph, Node
from symopt.compiler.model import Model
from symopt.compiler.reader import by_rule
from symopt.verification.system import DENSE_LIMIT

MAX, ROOT, CASE = "Max", "root", "case"
HALF = fmpq(1, 2)

_COMPARISONS = ("less", "less_equal", "equal")
_BY_ROOTS: dict[str, Callable[[sp.Expr], sp.Expr]] = {
    "acos": lambda u: 2 * sp.atan2(sp.sqrt(1 - u), sp.sqrt(1 + u)),
    "asin": lambda u: sp.pi / 2 - 2 * sp.atan2(sp.sqrt(1 - u), sp.sqrt(1 + u)),
    "acosh": lambda u: 2 * sp.asinh(sp.sqrt(u - 1) / sp.sqrt(2)),
}
_MAY_SWITCH = frozenset({"Abs", "sqrt", "power", "floor", *_COMPARISONS, *_BY_ROOTS})
_ODD_SHIFT = fmpq(4567, 10007)
"""floor(u + this) is the whole number near u. It jumps too, but at no point that a problem is likely to single out."""
_PROBE_BITS = 256
_LINES = 3
_TOUCH = -100
"""log₂ of a step over which a level is as good as linear."""


class Probe(NamedTuple):
    """A node's size at a point, and how much it changes over a step from there. Both are binary logarithms."""

    size: float
    change: float


class Switches:
    """An objective with its switches laid open.

    With `flats`, the base of a cube or a higher power counts as one too: smooth, but Newton's method is lost there.
    """

    def __init__(self, model: Model, flats: bool) -> None:
        self.model, self.graph, self._flats = model, Graph(model.size), flats
        (self.value,) = self.graph.copy_from(model.graph, model.nodes("value"), self.graph.inputs, self._normalized)
        self.order = self.graph.needed_for([self.value])
        self.nodes = [node for node in self.order if self.is_switch(node)]

    @staticmethod
    def of(model: Model, *, flats: bool = False) -> Switches | None:
        """`None` unless the model is a real objective that has some, and is small enough for dense elimination."""

        def build() -> Switches | None:
            switches = Switches(model, flats) if flats or not _MAY_SWITCH.isdisjoint(model.graph.operations) else None
            return switches if switches and switches.nodes else None

        if not model.problem.has_objective or model.is_complex:
            return None
        if model.has_rows or model.size > DENSE_LIMIT:
            return None
        if (key := f"_switches {flats}") not in vars(model):
            vars(model)[key] = build()
        found: Switches | None = vars(model)[key]
        return found

    def is_switch(self, node: Node) -> bool:
        return self.graph.operations[node] in (MAX, ROOT, CASE) and self.graph.first_input[node] != CONSTANT

    def _normalized(self, name: str, *operands: Node) -> Node:
        graph, a, b = self.graph, operands[0], operands[-1]
        if name in _BY_ROOTS:
            inner = Graph(1)
            rewritten = by_rule(inner, _BY_ROOTS[name], inner.inputs)
            assert rewritten is not None
            return graph.copy_from(inner, [rewritten], operands, self._normalized)[0]
        if name == "Abs":
            return graph.apply(MAX, a, graph.negate(a))
        if name == "multiply" and a == b and (inside := self.inside_abs(a)) is not None:
            return graph.multiply(inside, inside)
        if name == "multiply" and self._flats:
            square, other = max(a, b), min(a, b)
            bases = set(graph.operands[square]) if graph.operations[square] == name else set()
            if len(bases) == 1 and other in (square, *bases):
                return graph.multiply(graph.apply(ROOT, square, graph.one), other)
        if name == "sqrt":
            return graph.apply(ROOT, self._as_squares(a), graph.rational(HALF))
        if name == "power" and graph.first_input[a] != CONSTANT:
            exponent = graph.rationals.get(b)
            return graph.apply(ROOT if exponent is None or (exponent > 0 and exponent.q != 1) else name, a, b)
        if name in _COMPARISONS:
            case = graph.apply(CASE, min(a, b), max(a, b))
            return graph.apply(name, *((case, graph.zero) if a < b else (graph.zero, case)))
        if name == "floor":
            near = graph.apply(name, graph.add(a, graph.rational(_ODD_SHIFT)))
            return graph.select(self._normalized("less", a, near), graph.subtract(near, graph.one), near)
        extreme = self._extreme(*operands) if name == "select" else None
        return graph.apply(name, *operands) if extreme is None else extreme

    def _as_squares(self, node: Node) -> Node:
        """A semidefinite quadratic form, such as x² − xy + y², with its squares completed. Anything else as it is."""
        graph, form = self.graph, defaultdict[tuple[Node, Node], fmpq](fmpq)
        for term, weight in self.terms(node, fmpq(1)):
            if term is None or graph.operations[term] != "multiply":
                return node
            a, b = graph.operands[term]
            form[a, b] += weight / 2
            form[b, a] += weight / 2
        rest, squares = sorted({a for a, _ in form}), []
        if all(a == b for a, b in form) or len(rest) > DENSE_LIMIT:
            return node
        while rest:
            pivot, *rest = rest
            weight, row = form[pivot, pivot], [(other, form[pivot, other]) for other in rest if form[pivot, other]]
            if weight < 0 or (row and not weight):
                return node
            for (a, first), (b, second) in itertools.product(row, row):
                form[a, b] -= first * second / weight
            base = graph.total([pivot, *(graph.multiply(graph.rational(entry / weight), a) for a, entry in row)])
            squares.append(graph.multiply(graph.rational(weight), graph.multiply(base, base)))
        return graph.total(squares)

    def _extreme(self, condition: Node, chosen: Node, otherwise: Node) -> Node | None:
        """The choice as a `Max`, if it is the one that the table of functions writes for a maximum or a minimum."""
        graph = self.graph
        if graph.operations[otherwise] != "select" or graph.operations[condition] != "less":
            return None
        second, other, tie = graph.operands[otherwise]
        tests = [self._normalized("less", other, chosen), self._normalized("less", chosen, other)]
        if {condition, second} != set(tests) or not self._is_mean(tie, chosen, other):
            return None
        if condition == tests[0]:
            return graph.apply(MAX, chosen, other)
        return graph.negate(graph.apply(MAX, graph.negate(chosen), graph.negate(other)))

    def _is_mean(self, node: Node, a: Node, b: Node) -> bool:
        """Whether `node` is (a + b)/2, however the graph has folded that."""
        weights: dict[Node | None, fmpq] = {}
        for term, weight in ((node, fmpq(-2)), (a, fmpq(1)), (b, fmpq(1))):
            for part, share in self.terms(term, weight):
                weights[part] = weights.get(part, fmpq(0)) + share
        return not any(weights.values())

    def terms(self, node: Node, weight: fmpq) -> Iterator[tuple[Node | None, fmpq]]:
        """A multiple of a node as a sum of rational multiples of others, with `None` for the number 1."""
        graph, pending = self.graph, [(node, weight)]
        while pending:
            node, weight = pending.pop()
            name, operands = graph.operations[node], graph.operands[node]
            if node in graph.rationals:
                yield None, weight * graph.rationals[node]
            elif name in ("add", "subtract", "negate"):
                pending += [(operand, weight) for operand in operands[:-1]]
                pending.append((operands[-1], weight if name == "add" else -weight))
            elif name == "multiply" and operands[0] in graph.rationals:
                pending.append((operands[1], weight * graph.rationals[operands[0]]))
            else:
                yield node, weight

    def inside_abs(self, node: Node) -> Node | None:
        """u, if the node is |u|."""
        graph = self.graph
        is_abs = graph.operations[node] == MAX and graph.negate(graph.operands[node][0]) == graph.operands[node][1]
        return graph.operands[node][0] if is_abs else None

    @functools.cached_property
    def norms(self) -> dict[Node, list[tuple[Node, fmpq]]]:
        """The roots of a sum of squares Σcu², each with its u and c. Their switch is a cone's tip, not an edge."""
        graph, found = self.graph, {}
        for node in (node for node in self.nodes if graph.operations[node] == ROOT):
            terms = list(self.terms(graph.operands[node][0], fmpq(1)))
            squares = [
                (graph.operands[term][0], weight)
                for term, weight in terms
                if term is not None
                and weight > 0
                and graph.operations[term] == "multiply"
                and len(set(graph.operands[term])) == 1
            ]
            if len(squares) == len(terms):
                found[node] = squares
        return found

    def evaluate(self, x: Sequence[Ball] | Balls, at_switch: Callable[[Node, Ball, Ball], Ball]) -> dict[Node, Ball]:
        """The value of every node. `at_switch` gives that of a switch, from its operands."""
        values = dict(enumerate(x))
        for node, function, operands in self._code:
            try:
                arguments = [values[operand] for operand in operands]
                values[node] = function(*arguments) if function else at_switch(node, *arguments)
            except (ArithmeticError, ValueError, TypeError):
                values[node] = arb.nan()
        return values

    @functools.cached_property
    def _code(self) -> list[tuple[Node, Callable[..., Ball] | None, tuple[Node, ...]]]:
        graph = self.graph

        def function(node: Node) -> Callable[..., Ball] | None:
            if not graph.operands[node]:
                return functools.partial(ball_functions.literal, graph.rationals.get(node, graph.numbers.get(node)))
            if graph.operations[node] in (MAX, ROOT, CASE):
                return None if self.is_switch(node) else functools.partial(self.plainly, node)
            return ball_functions.library(graph.operations[node])

        return [(node, function(node), graph.operands[node]) for node in self.order if node >= len(graph.inputs)]

    def level(self, node: Node, a: Ball, b: Ball) -> Ball:
        return a if self.graph.operations[node] == ROOT else a - b

    def plainly(self, node: Node, a: Ball, b: Ball) -> Ball:
        """A switch's value, with operands that cannot be told apart taken as equal."""
        if self.graph.operations[node] == ROOT:
            return arb(0) if a.is_finite() and a.contains(0) and b > 0 else ball_functions.library("power")(a, b)
        if not (a.is_finite() and b.is_finite()):
            return arb.nan()
        return (b if a < b else a) if self.graph.operations[node] == MAX else arb((a > b) - (a < b))

    def beside(self, x: Balls, units: Balls, log2_step: float, lines: int = _LINES) -> list[Balls]:
        """Points on both sides of `x` along a few lines in general position."""
        directions = np.random.default_rng(0).uniform(-1, 1, (min(len(x), lines), len(x)))
        directions += np.sign(directions) / 2
        with balls.precision(_PROBE_BITS):
            steps = [balls.to_balls(line.tolist()) * units * balls.power_of_two(log2_step) for line in directions]
            return [balls.midpoints(x + step * side) for step in steps for side in (1, -1)]

    def probes(self, x: Balls, units: Balls, log2_step: float, lines: int = _LINES) -> tuple[dict[Node, Probe], Probe]:
        """Of the level of each switch that is defined at `x`, and of the objective where it changes least."""

        def outputs(point: Balls) -> list[Ball]:
            values, operands = self.evaluate(point, self.plainly), self.graph.operands
            levels = (self.level(node, *(values[operand] for operand in operands[node])) for node in self.nodes)
            return [*levels, values[self.value]]

        def probe(values: Sequence[Ball], choose: Callable[[list[float]], float]) -> Probe:
            here, *others = values
            changes = (balls.log2(balls.midpoint(other - here)) for other in others)
            return Probe(balls.log2(balls.midpoint(here)), choose(list(filter(math.isfinite, changes)) or [-math.inf]))

        with balls.precision(_PROBE_BITS):
            *levels, value = zip(*map(outputs, [x, *self.beside(x, units, log2_step, lines)]), strict=True)
            found = {node: probe(level, max) for node, level in zip(self.nodes, levels, strict=True)}
            return {node: level for node, level in found.items() if not math.isnan(level.size)}, probe(value, min)

    def distances(self, x: Balls, units: Balls | None = None, lines: int = _LINES) -> dict[Node, float]:
        """log₂ of about how far each switch is, in units that are by default each variable's size, or 1."""
        units = balls.array(max(arb(1), abs(entry)) for entry in x) if units is None else units
        return {
            node: max(2 * _TOUCH, size - change + _TOUCH) if size > -math.inf else 2 * _TOUCH
            for node, (size, change) in self.probes(x, units, _TOUCH, lines)[0].items()
        }


def copied(source: Graph, node: Node, graph: Graph, operands: Sequence[Node]) -> Node:
    """A node of a `Switches`' graph in operations that a kernel knows, given its operands in the new graph."""
    name = source.operations[node]
    if not operands:
        return (
            graph.rational(source.rationals[node]) if node in source.rationals else graph.number(source.numbers[node])
        )
    if name == MAX:
        return graph.select(graph.apply("less", *operands), *operands[::-1])
    if name == CASE:
        return graph.subtract(*operands)
    return graph.power(*operands) if name == ROOT else graph.apply(name, *operands)
