"""What a text needs in order to be defined, where SymPy's cancelling has hidden it, as in x/x or e^(ln x)."""

from __future__ import annotations

import functools
from collections.abc import Callable, Iterable, Iterator, Mapping, Sequence
from typing import NamedTuple, TypeAlias

import sympy as sp
from sympy.logic.boolalg import Boolean

from symopt.algebra import functions
from symopt.algebra.expressions import walk
from symopt.errors import SymoptError
from symopt.reading.rewriting import is_small, with_real_symbols
from symopt.reading.sums import SERIES, Counters, assignments, check_size, unrolled, with_values
from symopt.reading.tree import Node, ungrouped
from symopt.reading.vocabulary import FORMS, FUNCTIONS

Value: TypeAlias = sp.Basic
"""An expression, a condition, or a Python tuple of values."""
Signs: TypeAlias = frozenset[int]

_ANY = frozenset({-1, 0, 1})
_ALLOWED = {">": frozenset({1}), ">=": frozenset({0, 1}), "!=": frozenset({-1, 1})}
_SCOPES = (sp.Piecewise, sp.Integral, *SERIES)
_POWER, _SOME_CASE = "Pow", "Piecewise"
_MOST_NODES, _MOST_TERMS = 300, 100
"""A larger formula is not written out just to see what cancels; its compiled form keeps each part as it is."""


class Part(NamedTuple):
    """An operation that is not defined for all arguments, with where it is used."""

    name: str
    arguments: tuple[sp.Expr, ...]
    case: Boolean = sp.true
    limits: tuple[sp.Tuple, ...] = ()
    """Of the sums that it lies in, the outermost last."""

    def within(self, case: Boolean = sp.true, limits: Iterable[sp.Tuple] = ()) -> Part:
        return self._replace(case=self.case & case, limits=(*self.limits, *limits))

    def mapped(self, change: Callable[[sp.Basic], sp.Basic]) -> Part:
        return Part(self.name, tuple(map(change, self.arguments)), change(self.case), tuple(map(change, self.limits)))

    def with_values(self, values: Counters) -> Part:
        arguments = tuple(with_values(argument, values).xreplace(values) for argument in self.arguments)
        return Part(self.name, arguments, self.case.xreplace(values))


def _part(name: str, arguments: Sequence[sp.Expr]) -> list[Part]:
    if name == _POWER:
        base, exponent = arguments
        can_fail = not (base.is_Atom and base.is_number) and not (exponent.is_Integer and exponent.p >= 0)
    else:
        can_fail = _can_fail(name)
    return [Part(name, tuple(arguments))] if can_fail else []


@functools.cache
def _can_fail(name: str) -> bool:
    record = functions.FUNCTIONS.get(name)
    return record is not None and record.domain not in (None, functions.no_conditions)


def visible_parts(expressions: Iterable[sp.Basic]) -> list[Part]:
    parts = []
    for node in walk(expressions, _SCOPES):
        if isinstance(node, SERIES):
            parts += [part.within(limits=node.limits) for part in visible_parts([node.function])]
        elif isinstance(node, sp.Piecewise):
            parts += _in_cases([(visible_parts([value]), [], test) for value, test in node.args])
        elif node.is_Pow or node.is_Function:
            parts += _part(type(node).__name__, node.args)
    return parts


def _in_cases(cases: Sequence[tuple[list[Part], list[Part], Boolean]]) -> list[Part]:
    """From the parts of each case's value, those of its test, and the test."""
    parts, reached = [], sp.true
    for at, (of_value, of_test, test) in enumerate(cases):
        if of_value or of_test:
            reached = sp.And(*(~earlier for _, _, earlier in cases[:at]))
        parts += [part.within(reached) for part in of_test] + [part.within(reached & test) for part in of_value]
    if sp.true not in (tests := [test for _, _, test in cases]):
        parts.append(Part(_SOME_CASE, (sp.Or(*tests),)))
    return parts


def typed_parts(root: Node, values: Mapping[int, Value]) -> list[Part]:
    """The parts of a syntax tree, given the value of each node by its id."""
    parts, pending = [], [root]
    for node in pending:
        if node.kind == "call" and node.text in ("Sum", "Product", "Piecewise", "where"):
            parts += _of_form(node, values)
            continue
        if node.kind == "call" and node.text == "Integral":
            # An integrand may be undefined at single points.
            pending += node.children[1:]
            continue
        # The second side of an "and" or an "or" need not be defined where the first decides.
        pending += node.children[:1] if node.text in ("And", "Or") else node.children
        if node.kind in ("reciprocal", "power") or (node.kind == "call" and node.text not in (*FORMS, "f")):
            arguments = [values[id(child)] for child in node.children]
            if node.kind == "call":
                parts += _of_call(node.text, arguments)
            else:
                parts += _part(_POWER, arguments if node.kind == "power" else [*arguments, sp.S.NegativeOne])
    return parts


def _of_call(name: str, arguments: list[sp.Expr]) -> list[Part]:
    if name in functions.FUNCTIONS:
        return _part(name, arguments)
    # A shorthand, such as log10 or root, shows its parts when it is built on symbols.
    places = [a if a.is_Rational else sp.Symbol(f"_{at}") for at, a in enumerate(arguments)]
    given = dict(zip(places, arguments, strict=True))
    return [
        part._replace(arguments=tuple(argument.xreplace(given) for argument in part.arguments))
        for part in _of_shorthand(name, *places)
    ]


@functools.lru_cache(maxsize=256)
def _of_shorthand(name: str, *places: sp.Expr) -> list[Part]:
    return visible_parts([FUNCTIONS[name].build(*places)])


def _entries(nodes: Iterable[Node], values: Mapping[int, Value]) -> Iterator[Node]:
    for node in nodes:
        if isinstance(values[id(node)], tuple):
            yield from _entries(ungrouped(node).children, values)
        else:
            yield node


def _of_form(form: Node, values: Mapping[int, Value]) -> list[Part]:
    """SymPy may rearrange cases and sums, so each piece is compared with its own value, and the whole with its own."""

    def lost_in(node: Node) -> list[Part]:
        return hidden(typed_parts(node, values), [values[id(node)]])

    entries = list(_entries(form.children, values))
    if form.text in ("Sum", "Product"):
        bounds = [values[id(entry)] for entry in entries[1:]]
        limits = [sp.Tuple(*bounds[at : at + 3]) for at in range(0, len(bounds), 3)]
        parts = [part.within(limits=limits) for part in lost_in(entries[0])]
    else:
        pieces = [entry for entry in entries if isinstance(values[id(entry)], sp.Expr)]
        tests = [(lost_in(entry), values[id(entry)]) for entry in entries if entry not in pieces] + [([], sp.true)]
        cases = [(lost_in(piece), *test) for piece, test in zip(pieces, tests, strict=False)]
        parts = [part for part in _in_cases(cases) if part.name != _SOME_CASE]
    return parts + visible_parts([values[id(form)]])


class _Need(NamedTuple):
    """An expression whose sign is restricted."""

    expression: sp.Expr
    case: Boolean
    limits: tuple[sp.Tuple, ...]
    exponent: sp.Expr | None = None
    """For a base whose exponent may turn out whole, that exponent without its coefficient."""


def _needs(parts: Iterable[Part]) -> dict[_Need, Signs]:
    """The signs allowed to each expression, in a form in which equal needs are likely to be found equal."""
    needs: dict[_Need, Signs] = {}
    for part in parts:
        for expression, allowed, exponent in _restrictions(part):
            need = _Need(expression, part.case, part.limits, exponent)
            needs[need] = needs.get(need, _ANY) & allowed
    return needs


def _restrictions(part: Part) -> Iterator[tuple[sp.Expr, Signs, sp.Expr | None]]:
    if part.name == _SOME_CASE:
        yield sp.Piecewise((1, part.arguments[0]), (0, True)), _ALLOWED[">"], None
    elif part.name != _POWER:
        domain = functions.FUNCTIONS[part.name].domain or functions.no_conditions
        for condition in domain(*part.arguments):
            yield from _normal(condition.lhs, _ALLOWED[condition.rel_op])
    elif not part.arguments[1].is_number:
        yield part.arguments[0], _ALLOWED[">"], _split(part.arguments[1])[1]
    else:
        for condition in functions.power_conditions(*part.arguments):
            yield from _normal(condition.lhs, _ALLOWED[condition.rel_op])


@functools.lru_cache(maxsize=1024)
def _split(expression: sp.Expr) -> tuple[sp.Expr, sp.Expr]:
    """A number with the sign of the coefficient, and the rest, which is the same for all multiples."""
    coefficient, rest = expression.as_coeff_Mul()
    if rest.is_Add and is_small(rest):
        rest = rest.primitive()[1]
        if rest.could_extract_minus_sign():
            return -coefficient, -rest
    return coefficient, rest


def _normal(expression: sp.Expr, allowed: Signs) -> Iterator[tuple[sp.Expr, Signs, sp.Expr | None]]:
    """With no coefficient, and a denominator split into its factors."""
    coefficient, rest = _split(expression)
    if rest is sp.S.One:
        yield expression, allowed, None
    elif isinstance(rest, sp.exp) and (coefficient > 0 or allowed == _ALLOWED["!="]):
        return
    elif allowed != _ALLOWED["!="]:
        yield rest, frozenset(sign if coefficient > 0 else -sign for sign in allowed), None
    elif rest.is_Mul:
        for factor in rest.args:
            yield from _normal(factor, allowed)
    elif rest.is_Pow and not rest.exp.is_number:
        # The power's own part has its base positive, unless the exponent is whole: then this is its reciprocal.
        yield from _restrictions(Part(_POWER, rest.args))
    elif rest.is_Pow and rest.exp.is_negative and not isinstance(rest.base, sp.gamma):
        return
    elif (rest.is_Pow and rest.exp.is_positive) or isinstance(rest, sp.Abs):
        yield from _normal(rest.args[0], allowed)
    else:
        yield rest, allowed, None


def hidden(parts: Sequence[Part], expressions: Sequence[sp.Basic]) -> list[Part]:
    """The parts that need something which the expressions no longer show."""
    if not parts:
        return []
    visible = visible_parts(expressions)
    kept = set(visible)
    changed = [part for part in dict.fromkeys(parts) if part not in kept]
    shown = _needs(visible) if changed else {}
    return [part for part in changed if _unmet(_needs([part]), shown)]


def _unmet(needs: dict[_Need, Signs], shown: dict[_Need, Signs]) -> dict[_Need, Signs]:
    def is_met(need: _Need) -> bool:
        # A constant may be complex, as sqrt(-1) is.
        if need.expression.is_number and need.expression != 0:
            return True
        known = shown.get(need, _ANY) & shown.get(need._replace(case=sp.true, limits=()), _ANY)
        return known <= needs[need] or known & _by_form(need.expression, need.case) <= needs[need]

    return {need: signs for need, signs in needs.items() if not is_met(need)}


def _by_form(expression: sp.Expr, case: Boolean) -> Signs:
    """The signs that are left by an even power, a modulus, the symbols' assumptions, or the test of the case."""
    signs = _ANY
    if is_small(expression):
        if expression.is_positive:
            return _ALLOWED[">"]
        if with_real_symbols(expression).is_nonnegative:
            signs = _ALLOWED[">="]
    for test in sp.And.make_args(case):
        if isinstance(test, sp.Rel):
            test = test.reversed if test.rel_op in ("<", "<=") else test
            for tested, allowed, _ in _normal(test.lhs - test.rhs, _ALLOWED.get(test.rel_op, _ANY)):
                signs &= allowed if tested == expression else _ANY
    return signs


def _terms(parts: Iterable[Part], values: Counters) -> Iterator[Part]:
    """Each part once for each term of its sums."""
    for part in parts:
        for counters in assignments(part.limits, values):
            yield part.with_values({limit[0]: counters[limit[0]] for limit in part.limits}) if part.limits else part


def lost_to_values(expressions: Sequence[sp.Expr], values: Counters) -> list[Part]:
    """The parts that cancel once parameters have their values and sums are written out, as in (x − a)/(x − 2)."""
    parts = visible_parts(expressions) if all(is_small(e, _MOST_NODES) for e in expressions) else []
    sums = (node for node in walk(expressions) if isinstance(node, SERIES))
    if not parts or len(expressions) > _MOST_TERMS or sum(map(check_size, sums)) > _MOST_TERMS:
        return []
    try:
        terms = {term.with_values(values): term for term in _terms(parts, values)}
        written_out = [unrolled(with_values(expression, values)).xreplace(values) for expression in expressions]
    except (SymoptError, TypeError):
        # There is no closed form to lose anything from.
        return []
    return [terms[term] for term in hidden(list(terms), written_out)]


def conditions(parts: Iterable[Part], values: Counters) -> tuple[sp.Rel, ...]:
    """What the parts need, term by term of their sums. The parameters' values settle limits and exponents."""
    needs = _unmet(_needs(_settled(term, values) for term in _terms(parts, values)), {})
    return tuple(dict.fromkeys(_relation(need, signs) for need, signs in needs.items()))


def _settled(part: Part, values: Counters) -> Part:
    """With the value of its exponent, on which it depends what a power needs."""
    if part.name != _POWER:
        return part
    base, exponent = part.arguments
    if base.is_Pow and exponent.is_Integer:
        base, exponent = base.base, base.exp * exponent
    return part._replace(arguments=(base, exponent.xreplace(values)))


def _relation(need: _Need, signs: Signs) -> sp.Rel:
    expression = need.expression
    if need.exponent is not None and need.exponent.is_integer:
        signs = _ALLOWED["!="]
    if 1 not in signs:
        expression, signs = -expression, frozenset(-sign for sign in signs)
    if not signs or signs == {0}:
        expression, signs = -abs(expression), _ALLOWED[">=" if signs else ">"]
    if need.case != sp.true:
        expression = sp.Piecewise((expression, need.case), (1, True))
    relation = next(relation for relation, allowed in _ALLOWED.items() if allowed == signs)
    return sp.Rel(expression, 0, relation, evaluate=False)
