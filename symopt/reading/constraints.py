"""Constraints, from text, LaTeX or SymPy relations, and the words "maximize … subject to" around them."""

import re
from collections.abc import Callable, Container, Iterator, Sequence
from dataclasses import dataclass
from itertools import pairwise
from typing import Literal, NamedTuple, TypeAlias

import sympy as sp
from sympy.logic.boolalg import BooleanAtom

from symopt.algebra.expressions import walk
from symopt.errors import SymoptError, described
from symopt.reading.differentials import with_closed_integrals
from symopt.reading.formulas import Formula, Formulas
from symopt.reading.numbers import entries_of
from symopt.reading.parser import is_condition, parse
from symopt.reading.patterns import deferred
from symopt.reading.source import Source, check_length, printable, without_comments
from symopt.reading.spelling import Directory
from symopt.reading.to_sympy import Builder
from symopt.reading.tokens import tokenize
from symopt.reading.tree import Node, ungrouped
from symopt.reading.words import Words
from symopt.storage import stored

Sign: TypeAlias = Literal["=", "<=", ">="]
Goal: TypeAlias = Literal["", "minimize", "maximize"]

_SIGNS: dict[str, Sign] = {"=": "=", "==": "=", "Eq": "=", "<=": "<=", ">=": ">="}
_EXAMPLE = 'as in constraints="x + y = 1, x >= 0"'
_SPACE = r"(?:\s|~|&|\\q?quad\b|\\[,;:! ])"
_FONT = r"\\(?:text|textrm|textbf|mathrm|mbox|operatorname\*?)\s*\{"
_WORDS = r"(?:subject[\s~\\]+to\b|such[\s~\\]+that\b|s\.\s?t\.(?!\w))\s*:?"
_SUBJECT_TO = deferred(rf"{_FONT}\s*{_WORDS}\s*\}}|(?<![\w.]){_WORDS}", re.IGNORECASE)
_VERB = r"(?:min|max)(?:imi[sz]e)?"
_BRACED = r"(?:[^{}]|\{[^{}]*\})*"
_GOAL = deferred(
    rf"{_SPACE}*(?:\\underset\s*\{{(?P<under>{_BRACED})\}}\s*\{{)?"
    rf"(?P<verb>{_FONT}\s*{_VERB}\s*\}}|\\?{_VERB}(?![^\W_]))(?(under)\s*\}})"
    rf"(?:(?:\\limits)?_(?:\{{(?P<below>{_BRACED})\}}|(?P<letter>[A-Za-z](?=[\s\\])|\\[A-Za-z]+))|(?!_))\s*:?",
    re.IGNORECASE,
)
_WRAPPED = deferred(
    rf"{_SPACE}*(?:\$\$?(?P<a>[^$]*)\$\$?|\\\[(?P<b>.*)\\\]|(?:\\left\s*\\\{{\s*)?\\begin\{{(?P<name>[a-z]+\*?)\}}"
    rf"(?:\{{[lcr| ]*\}})?(?P<c>.*)\\end\{{(?P=name)\}}(?:\s*\\right\s*\.)?)[\s.]*",
    re.DOTALL,
)
_LAYOUT = deferred(rf"\\begin\b|\\end\b|\\\\|(?<!&)&(?!&)|\\q?quad\b|{_FONT}\s*and\s*\}}")
_ENDS = deferred(r"(?:\s|[,;&~]|\\q?quad\b|\\[\\,;:! ])*")
_MEMBERSHIP = deferred(
    r"([\w\\{}\[\]]+)\s*(?:\bin\b|\\in\b|∈)\s*(?:\\left\s*)?\[([^\[\],]+),([^\[\],]+?)(?:\\right\s*)?\]"
)
RELATION = deferred(r"[<>≤≥⩽⩾]|\\[lg]e|(?:\bin\b|∈)\s*(?:\\left\s*)?\[")


@stored
@dataclass(frozen=True)
class Constraint:
    """A relation as it was typed. A chain such as 0 ≤ x ≤ 1 is one for each link."""

    left: sp.Expr
    sign: Sign
    right: sp.Expr

    @property
    def is_equality(self) -> bool:
        return self.sign == "="

    @property
    def expression(self) -> sp.Expr:
        """The h of h = 0, or the g of g ≤ 0."""
        return self.right - self.left if self.sign == ">=" else self.left - self.right

    @property
    def relation(self) -> sp.Rel:
        return sp.Rel(self.left, self.right, "==" if self.is_equality else self.sign, evaluate=False)

    def mapped(self, change: Callable[[sp.Expr], sp.Expr]) -> "Constraint":
        return Constraint(change(self.left), self.sign, change(self.right))

    def __str__(self) -> str:
        return f"{self.left} {self.sign} {self.right}"


@stored
class Bounds(NamedTuple):
    """The limits of one variable, with `None` for no limit."""

    lower: sp.Expr | None = None
    upper: sp.Expr | None = None

    def __and__(self, other: "Bounds") -> "Bounds":
        lower, upper = ([end for end in ends if end is not None] for ends in zip(self, other, strict=True))
        return Bounds(max(lower, default=None), min(upper, default=None))

    @property
    def is_empty(self) -> bool:
        return self.lower is not None and self.upper is not None and bool(self.lower > self.upper)


FREE = Bounds()


class Clauses(NamedTuple):
    goal: Goal
    formula: str
    constraints: list[str]
    variables: list[str]
    """The names under a min or a max."""


def clauses(text: str) -> Clauses:
    """The parts of "maximize … subject to …". A plain formula is left as it is."""
    check_length(text)
    if not re.search(r"min|max|subject|such|s\.\s?t\.", text, re.IGNORECASE):
        return Clauses("", text, [], [])
    formula, *constraints = _SUBJECT_TO.split(_unwrapped(without_comments(text)))
    opening = _GOAL.match(formula)
    below = opening and (opening["under"] or opening["below"] or opening["letter"] or "")
    if opening and not below and "imi" not in opening["verb"].lower() and _is_call(formula[opening.end() :]):
        opening = None
    if opening and opening["letter"] and "\\" not in opening["verb"] and not constraints:
        # A name such as max_t.
        opening = None
    if not opening and not constraints:
        return Clauses("", text, [], [])
    if not all(map(_trimmed, constraints)):
        raise SymoptError("No constraint follows “subject to”. Write one, such as x + y = 1.")
    if not opening:
        return Clauses("", _trimmed(formula), constraints, [])
    goal: Goal = "maximize" if "max" in opening["verb"].lower() else "minimize"
    if below and ("=" in below or RELATION.search(below)):
        return Clauses(goal, _trimmed(formula[opening.end() :]), [below, *constraints], [])
    names = re.sub(r"(?:\\in\b|∈)\s*(?:\\mathbb\s*\{?R\}?|ℝ|R)[^,]*", "", below or "")
    if re.search(r"\\in\b|∈", names):
        raise SymoptError(f"The set in {printable(names)} is not understood. State it by constraints, {_EXAMPLE}.")
    return Clauses(goal, _trimmed(formula[opening.end() :]), constraints, re.findall(r"[^\s,()]+", names))


def _is_call(rest: str) -> bool:
    """Whether what follows a min or a max is its list of arguments: a bracket that holds a comma."""
    rest = re.sub(r"\\(?:left|right|[bB]igg?[lr]?)|\\(?=[{}])", "", rest).lstrip()
    depth = 0
    for character in rest:
        depth += (character in "([{") - (character in ")]}")
        if depth <= 0 or character == ",":
            return depth > 0
    return True


def _unwrapped(text: str) -> str:
    while whole := _WRAPPED.fullmatch(text):
        text = whole["a"] or whole["b"] or whole["c"] or ""
    return text


def _trimmed(text: str) -> str:
    """Without the spacing, alignment and punctuation at its ends."""
    start = _ENDS.match(text)
    text = text[start.end() if start else 0 :]
    while ending := re.search(r"(?:\\q?quad|\\\\|(?<!\\)\\[,;:! ]|[\s,;&~])\Z", text[-8:]):
        text = text[: -len(ending[0])]
    return text


def _in_rows(text: str) -> str:
    """With LaTeX's rows as semicolons. An environment within a row, such as cases, keeps its own."""
    depth, is_latex = 0, "\\" in text

    def replace(mark: re.Match[str]) -> str:
        nonlocal depth
        depth += (mark[0] == "\\begin") - (mark[0] == "\\end")
        return mark[0] if depth or mark[0] == "\\end" else " " if mark[0] == "&" else ";"

    text = _unwrapped(_trimmed(text))
    text = _trimmed(_LAYOUT.sub(replace, text) if is_latex else text).removesuffix(".")
    return re.sub(r"(?<!\\)[,;](?:\s*[,;])+", ";", _MEMBERSHIP.sub(r"\2 <= \1 <= \3", text))


def read_relations(text: str, known: Directory, standing: Container[str] = ()) -> tuple[Formulas, list[Sign]]:
    """The two sides of each constraint in a text, and the signs between them."""
    source = Source(text)
    words = Words(source, with_closed_integrals(source, tokenize(source)), known, [], standing)
    links = list(_links(source, parse(source, words.classified(), words.is_declared)))
    sides = list({id(side): side for left, _, right in links for side in (left, right)}.values())
    builder = Builder(source, sides, known, [], False)
    values = {id(side): builder.expression(side) for side in sides}
    for (first, sign, middle), (same, _, last) in pairwise(links):
        ends = values[id(first)], values[id(last)]
        if middle is same and sign != "=" and all(end.is_comparable for end in ends):
            require_room(Bounds(*(ends if sign == "<=" else ends[::-1])), source.quote(middle.start, middle.end))
    formulas = [Formula(values[id(left)], values[id(right)]) for left, _, right in links]
    parts = [part for side in sides for part in builder.parts(side)]
    return Formulas(formulas, [], False, source.notes, parts), [sign for _, sign, _ in links]


def _links(source: Source, items: Sequence[Node]) -> Iterator[tuple[Node, Sign, Node]]:
    pending = list(reversed(items))
    names: list[Node] = []
    while pending:
        node = ungrouped(pending.pop())
        if node.kind == "group" or (node.kind == "call" and node.text == "And"):
            pending += reversed(node.children)
        elif node.kind in ("name", "index") and pending:
            # In "x, y >= 0" the names share the relation.
            names.append(node)
        elif not is_condition(node):
            raise source.error(node.start, node.end, "A constraint needs =, <= or >= between two sides.")
        else:
            first, *others = node.children
            if names and first.kind not in ("name", "index"):
                raise source.error(names[0].start, names[0].end, "A constraint needs =, <= or >= between two sides.")
            for subject in (*names, first):
                yield from _chain(source, node, [subject, *others])
            names = []


def _chain(source: Source, node: Node, sides: list[Node]) -> Iterator[tuple[Node, Sign, Node]]:
    typed = node.text.split()
    if refused := next((sign for sign in typed if sign not in _SIGNS), None):
        raise source.error(node.start, node.end, _why_refused(refused))
    if {"<=", ">="} <= set(typed) or len(sides) != len(typed) + 1:
        raise source.error(node.start, node.end, "The signs of a chain must all point the same way.")
    for sign, (left, right) in zip(typed, pairwise(sides), strict=True):
        yield left, _SIGNS[sign], right


def _why_refused(sign: str) -> str:
    if sign in ("<", ">"):
        return f"A strict inequality leaves out its edge, where the minimum may lie. Write {sign}= in place of {sign}."
    if sign == "Or":
        return "Alternatives cannot be constraints, which all hold at once. Solve the problem once for each."
    return "A constraint is an equation, or an inequality with <= or >=."


def constraint_items(constraints: object) -> Iterator[str | Constraint]:
    """What was passed as constraints, flat: texts with their layout removed, and relations."""
    if isinstance(constraints, str):
        check_length(constraints)
        for text in _SUBJECT_TO.split(without_comments(constraints)):
            if rows := _in_rows(text):
                yield rows
    elif isinstance(constraints, Constraint):
        yield constraints
    elif isinstance(constraints, sp.Rel):
        if constraints.rel_op not in _SIGNS:
            raise SymoptError(f"{printable(str(constraints))}: {_why_refused(constraints.rel_op)}")
        if not all(isinstance(side, sp.Expr) for side in constraints.args):
            raise SymoptError("Both sides of a constraint must be expressions.")
        yield Constraint(constraints.lhs, _SIGNS[constraints.rel_op], constraints.rhs)
    elif isinstance(constraints, bool | BooleanAtom):
        raise SymoptError(
            f"A constraint is just {bool(constraints)}, with no variable left. In Python, == compares at once: write "
            "sympy.Eq(lhs, rhs). SymPy also decides a relation at once if the symbols' assumptions settle it."
        )
    elif isinstance(constraints, sp.Or):
        raise SymoptError(_why_refused("Or"))
    elif isinstance(constraints, sp.Expr):
        raise SymoptError(f"The constraint {printable(str(constraints))} needs =, <= or >=, {_EXAMPLE}.")
    elif constraints is not None:
        items = constraints.args if isinstance(constraints, sp.And) else entries_of(constraints, "list of constraints")
        if items is None:
            raise SymoptError(f"Cannot read {described(constraints)} as a constraint. Pass relations, {_EXAMPLE}.")
        for item in items:
            yield from constraint_items(item)


def as_bounds(constraint: Constraint, variables: Container[sp.Expr]) -> tuple[sp.Expr, Bounds] | None:
    """The variable and its limits, if the constraint compares a bare variable with a number."""
    for variable, end, lower in ((constraint.left, constraint.right, ">="), (constraint.right, constraint.left, "<=")):
        if variable in variables and not any(node.is_Symbol for node in walk([end])) and end.is_comparable:
            if constraint.is_equality:
                return variable, Bounds(end, end)
            return variable, Bounds(end, None) if constraint.sign == lower else Bounds(None, end)
    return None


def require_room(pair: Bounds, name: str) -> None:
    if pair.is_empty:
        raise SymoptError(
            f"The bounds of {printable(name)} contradict each other: the lower, {printable(str(pair.lower))}, is above "
            f"the upper, {printable(str(pair.upper))}."
        )
