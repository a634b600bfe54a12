"""Reads SymPy expressions into a graph."""

from __future__ import annotations

import functools
from collections.abc import Callable, Mapping, Sequence

import sympy as sp

from symopt import limits
from symopt.algebra.functions import FUNCTIONS
from symopt.algebra.polynomials import to_fmpq
from symopt.compiler import lowering
from symopt.compiler.graph import Graph, Node
from symopt.errors import SymoptError

_ORDER_AT_HOLES = 4
"""Up to this order, derivatives are right at a point that has a case of its own. No built-in method takes more."""


class Reader:
    """Reads expressions under one set of bindings, sharing what they have in common. It never recurses on depth."""

    def __init__(
        self, graph: Graph, bindings: Mapping[sp.Basic, Node], values: Mapping[sp.Basic, sp.Expr] = {}
    ) -> None:
        self._graph = graph
        self._bindings = bindings
        self._values = values
        # Keyed by identity, since comparing deep expressions recurses. Each is kept, so that its id stays taken.
        self._nodes: dict[int, Node] = {}
        self._kept: list[sp.Basic] = []
        self._integrals: dict[sp.Basic, Node] = {}

    def read(self, expression: sp.Basic) -> Node:
        nodes = self._nodes
        pending = [expression]
        while pending:
            current = pending[-1]
            if id(current) not in nodes:
                node = self._leaf(current)
                if node is None:
                    missing = [operand for operand in current.args if id(operand) not in nodes]
                    if missing:
                        pending.extend(missing)
                        continue
                    node = self._combine(current, [nodes[id(operand)] for operand in current.args])
                nodes[id(current)] = node
                self._kept.append(current)
            pending.pop()
        return nodes[id(expression)]

    def _leaf(self, expression: sp.Basic) -> Node | None:
        graph = self._graph
        if expression.is_Add or expression.is_Mul or expression.is_Pow:
            return None
        if expression.is_Rational:
            return graph.rational(to_fmpq(expression))
        if expression.is_symbol or isinstance(expression, sp.matrices.expressions.matexpr.MatrixElement):
            return self._unknown(expression)
        if isinstance(expression, sp.Sum | sp.Product):
            return self._repeated(expression, type(expression) is sp.Sum)
        if isinstance(expression, sp.Integral):
            return self._integral(expression)
        if isinstance(expression, sp.hyper):
            above, below, argument = expression.args
            return call(graph, "pfq", graph.rational(len(above)), *map(self.read, (*above, *below, argument)))
        if isinstance(expression, sp.logic.boolalg.BooleanAtom):
            return graph.one if expression else graph.zero
        if expression.is_Float:
            return self.read(sp.Rational(expression))
        if isinstance(expression, sp.Expr) and (not expression.args or isinstance(expression, sp.CRootOf)):
            return graph.number(expression)
        return None

    def _unknown(self, symbol: sp.Expr) -> Node:
        if symbol.args and symbol not in self._bindings:
            indices = [self._integer(index, symbol) for index in symbol.args[1:]]
            symbol = symbol.func(symbol.args[0], *indices)
        if symbol in self._bindings:
            return self._bindings[symbol]
        if symbol in self._values:
            return self.read(self._values[symbol])
        raise SymoptError(f"{symbol} has no value: give it one in params, or make it a variable.")

    def _integer(self, expression: sp.Expr, owner: sp.Basic) -> int:
        value = self._graph.rationals.get(self.read(expression))
        if value is None or value.q != 1:
            raise SymoptError(f"{expression} in {owner} must be a finite whole number.")
        return int(value.p)

    def _repeated(self, expression: sp.Basic, is_sum: bool) -> Node:
        graph = self._graph
        *inner, (index, lower, upper) = expression.limits
        body = expression.func(expression.function, *inner) if inner else expression.function
        first, last = self._integer(lower, expression), self._integer(upper, expression)
        # SymPy follows Karr: a range that runs backwards is the inverse of the range between its ends.
        indices = range(first, last + 1) if last >= first else range(last + 1, first)
        if indices.stop - indices.start > limits.MAX_SUM_TERMS:
            raise SymoptError(f"{expression} has more than {limits.MAX_SUM_TERMS:,} terms.")
        bindings = dict(self._bindings)
        terms = []
        for value in indices:
            bindings[index] = graph.rational(value)
            terms.append(Reader(graph, bindings, self._values).read(body))
        if is_sum:
            return graph.total(terms) if last >= first else graph.negate(graph.total(terms))
        product = functools.reduce(graph.multiply, terms, graph.one)
        return product if last >= first else graph.divide(graph.one, product)

    def _integral(self, expression: sp.Integral) -> Node:
        from symopt.compiler.integrals import integral  # Its integrand is a kernel, which is read by this module.

        if expression not in self._integrals:
            *inner, (variable, *ends) = expression.limits
            if len(ends) != 2:
                raise SymoptError(f"{expression} needs both its limits, as in Integral(f, (t, 0, b)).")
            body = sp.Integral(expression.function, *inner) if inner else expression.function
            bound = self._graph.number(sp.Dummy())
            node = Reader(self._graph, {**self._bindings, variable: bound}, self._values).read(body)
            self._integrals[expression] = integral(self._graph, node, bound, *map(self.read, ends))
        return self._integrals[expression]

    def _combine(self, expression: sp.Basic, operands: list[Node]) -> Node:
        graph = self._graph
        if expression.is_Add:
            return graph.total(operands)
        if expression.is_Mul:
            return self._product(operands)
        if expression.is_Pow and isinstance(expression.base, sp.Abs) and graph.operations[operands[0]] == "sqrt":
            # An even power of a modulus is smooth at zero, which the root in between would hide.
            return graph.power(graph.operands[operands[0]][0], graph.divide(operands[1], graph.two))
        if expression.is_Pow:
            return graph.apply("exp", operands[1]) if expression.base is sp.E else graph.power(*operands)
        if expression.is_Relational:
            return self._comparison(expression.rel_op, *operands)
        name = type(expression).__name__
        if name in ("re", "im", "Abs", "arg") and graph.is_complex(operands):
            return lowering.parts(graph, graph.apply(name, *operands))[0]
        if name in ("And", "Or"):
            return functools.reduce(functools.partial(graph.apply, "both" if name == "And" else "either"), operands)
        if name == "Not":
            return graph.apply("negation", *operands)
        if name == "ITE":
            return graph.select(*operands)
        if name in ("ExprCondPair", "UnevaluatedExpr"):
            return operands[0]
        if name == "Piecewise":
            from symopt.problems.laurent import with_filled_hole

            node = graph.number(sp.nan)
            for case in reversed(with_filled_hole(expression, _ORDER_AT_HOLES).args):
                node = graph.select(self.read(case.args[1]), self.read(case.args[0]), node)
            return node
        if name in ("Max", "Min"):
            return functools.reduce(lambda a, b: call(graph, name, a, b), operands)
        if not isinstance(expression, sp.Function) or isinstance(expression, sp.core.function.AppliedUndef):
            raise SymoptError(f"{expression} cannot be evaluated numerically: write it out as a formula first.")
        return call(graph, name, *operands)

    def _product(self, factors: list[Node]) -> Node:
        """One division for all the denominators, and the coefficient last, where derivatives can fold it."""
        graph = self._graph
        coefficient = numerator = denominator = graph.one
        for factor in factors:
            if factor in graph.rationals:
                coefficient = graph.multiply(coefficient, factor)
            elif graph.operations[factor] == "divide" and graph.operands[factor][0] == graph.one:
                denominator = graph.multiply(denominator, graph.operands[factor][1])
            else:
                numerator = graph.multiply(numerator, factor)
        if numerator == graph.one and coefficient != graph.zero:
            return graph.divide(coefficient, denominator)
        return graph.multiply(coefficient, graph.divide(numerator, denominator))

    def _comparison(self, relation: str, left: Node, right: Node) -> Node:
        if relation == "!=":
            return self._graph.apply("negation", self._comparison("==", left, right))
        if relation.startswith(">"):
            left, right = right, left
        operation = "equal" if relation == "==" else "less_equal" if "=" in relation else "less"
        return self._graph.apply(operation, left, right)


def graph_of(expressions: Sequence[sp.Basic], variables: Sequence[sp.Basic] = ()) -> tuple[Graph, list[Node]]:
    """A new graph with the variables as its inputs, and the node of each expression."""
    graph = Graph(len(variables))
    reader = Reader(graph, dict(zip(variables, graph.inputs, strict=True)))
    return graph, list(map(reader.read, expressions))


def call(graph: Graph, name: str, *operands: Node) -> Node:
    """The node for a function of the table, by name."""
    record = FUNCTIONS.get(name)
    if record and record.definition and (node := by_rule(graph, record.definition, operands)) is not None:
        return node
    if not (record and (record.arb or record.mpmath)):
        raise SymoptError(f"The function {name} cannot be evaluated numerically.")
    return graph.apply(name, *operands)


def by_rule(graph: Graph, rule: Callable[..., sp.Expr | None], operands: Sequence[Node]) -> Node | None:
    """What a rule makes of the operands. It sees which are whole numbers, as an order or a branch must be."""
    values = [graph.rationals.get(operand) if len(operands) > 1 else None for operand in operands]
    whole = (int(v.p) if v is not None and v.q == 1 and abs(v) <= limits.MAX_FUNCTION_ORDER else None for v in values)
    arguments, expression = _on_placeholders(rule, *whole)
    return None if expression is None else Reader(graph, dict(zip(arguments, operands, strict=True))).read(expression)


@functools.lru_cache(maxsize=4096)
def _on_placeholders(rule: Callable[..., sp.Expr | None], *whole: int | None) -> tuple[list[sp.Expr], sp.Expr | None]:
    arguments = [sp.Dummy() if value is None else sp.Integer(value) for value in whole]
    return arguments, rule(*arguments)
