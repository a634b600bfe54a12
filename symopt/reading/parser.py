"""Tokens to a syntax tree, by precedence. Where a textbook allows two readings, the parser refuses and shows both."""

from collections.abc import Callable, Sequence

from symopt.errors import SymoptError
from symopt.reading.cursor import Context, number_at
from symopt.reading.operands import OperandParser
from symopt.reading.patterns import deferred
from symopt.reading.source import Source
from symopt.reading.tokens import RELATIONS, Token, too_deep
from symopt.reading.tree import Node, fold_brackets, ungrouped
from symopt.reading.words import is_letter, unknown_word

_INFIX = frozenset({*RELATIONS, "+", "-", "*", "/", "^"})
_LEIBNIZ = deferred(r"d/d[a-z]\b")
_SHORT_PROSE = frozenset({"in", "at", "of", "to", "is", "on", "by", "dx", "dy", "dt", "lg"})


def parse(
    source: Source, tokens: list[Token], is_declared: Callable[[str], bool], unknown_functions: Sequence[str] = ()
) -> list[Node]:
    """The items of a text whose words have been classified."""
    following = [*tokens[1:], Token("end", "", 0, 0)]
    alone = {
        token.text
        for token, after in zip(tokens, following, strict=False)
        if token.kind == "name" and after.kind != "open"
    }
    context = Context(source, is_declared, alone, unknown_functions)

    def parse_items(level: list[Token], groups: dict[int, Node], bracket: str) -> list[Node]:
        parser = _Parser(context, level, groups, bracket)
        try:
            return parser.items()
        except RecursionError:
            raise too_deep(source, parser.next.start) from None

    return fold_brackets(source, _join_lines(source, tokens), parse_items)


def _join_lines(source: Source, tokens: list[Token]) -> list[Token]:
    """Drop the line ends that fall within a formula; those that remain separate formulas."""
    result: list[Token] = []
    brackets: list[str] = []
    line_end: Token | None = None
    for token in tokens:
        if token.text == "\n":
            line_end = token
            continue
        if line_end and result:
            if _starts_formula(source, result[-1], token, brackets[-1] if brackets else ""):
                result.append(line_end)
            token = token._replace(spaced=True)
        line_end = None
        result.append(token)
        if token.kind == "open":
            brackets.append(token.text)
        elif token.kind == "close" and brackets:
            brackets.pop()
    return result


def _starts_formula(source: Source, before: Token, first: Token, bracket: str) -> bool:
    if before.kind in ("open", "separator") or first.kind in ("close", "separator") or before.text in _INFIX:
        return False
    if first.text in ("if", "else", "for"):
        return False
    if first.text not in _INFIX:
        if bracket == "(" and first.text not in ("|", "&", "or"):
            raise source.error(first.start, first.end, "An operator or a comma is missing before this line.")
        return bracket != "("
    if first.text not in ("+", "-") or bracket in ("(", "{"):
        return False
    if first.text == "+" or bracket or source.text[first.end : first.end + 1] == " ":
        raise source.error(
            first.start,
            first.end,
            "This line is ambiguous: it can continue the formula above or start a new one. To continue, move the "
            "sign to the end of the line above; to start a new formula, end that line with a semicolon.",
        )
    return True


def is_condition(node: Node) -> bool:
    node = ungrouped(node)
    return node.kind == "relation" or (node.kind == "call" and node.text in ("And", "Or", "Not", "Eq", "Ne"))


class _Parser(OperandParser):
    def items(self) -> list[Node]:
        items: list[Node] = []
        comma_in_digits: list[tuple[int, int]] = []
        while self.next.kind != "end":
            if self.next.kind != "separator":
                items.append(self.conditional())
                if self.next.kind not in ("separator", "end"):
                    raise self.unexpected()
            elif self.next.text == "," and self.bracket != "cases" and (not items or self.ahead(-1).text == ","):
                raise self.error(self.next, "Syntax error: nothing comes before this comma.")
            else:
                if not self.bracket and self.ahead(-1).kind == self.ahead(1).kind == "number":
                    comma_in_digits.append((self.at, len(items)))
                self.take()
        for at, item in comma_in_digits:
            before, comma, after = self.tokens[at - 1 : at + 2]
            between_equations = items[item - 1].kind == items[item].kind == "relation"
            if comma.text == "," and not after.spaced and not comma.spaced and not between_equations:
                raise self.decimal_comma(before, after)
        return items

    def decimal_comma(self, before: Node | Token, after: Node | Token) -> SymoptError:
        left, right = self.quote(before), self.quote(after)
        numbers = f"{left}.{right}" + (f" or {left}{right}" if len(right) == 3 and left != "0" else "")
        if "." in left + right:
            numbers = (left + "." + right).replace(".", "", 1) if "." in left else left + right
        return self.source.ambiguity(before.start, after.end, f"the number {numbers}", f"the list {left}, {right}")

    def conditional(self) -> Node:
        value = self.alternatives()
        if self.accept("for"):
            return self.comprehension(value)
        if not self.accept("if"):
            return value
        condition = self.alternatives()
        if not self.accept("else"):
            raise self.error(self.next, "An “if” needs an “else”.")
        otherwise = self.conditional()
        return self.node("call", "where", [condition, value, otherwise], value.start)

    def comprehension(self, term: Node) -> Node:
        """Python's `term for i in range(a, b)`, as the term, the counter and its first and last values."""
        counter = self.single()
        if (self.next.text, self.ahead(1).text, self.ahead(2).text) == ("in", "range", "("):
            self.at += 2
            *start, stop = self.operand_group().children
            if len(start) <= 1:
                zero, one = number_at("0", stop), number_at("1", stop)
                last = self.node("sum", "", [stop, self.node("negative", "", [one], stop.start)], stop.start)
                limits = self.node("group", "(", [counter, *(start or [zero]), last], counter.start)
                return self.node("call", "for", [term, limits], term.start)
        raise self.error(counter, "Write this as sum(term for i in range(first, stop)), or leave out the words.")

    def alternatives(self) -> Node:
        parts = [self.conjunction()]
        while self.accept("or") or (is_condition(parts[-1]) and self.accept("|")):
            self.accept("|")
            parts.append(self.conjunction())
        return parts[0] if len(parts) == 1 else self.node("call", "Or", parts, parts[0].start)

    def conjunction(self) -> Node:
        parts = [self.relation()]
        while self.accept("&"):
            parts.append(self.relation())
        return parts[0] if len(parts) == 1 else self.node("call", "And", parts, parts[0].start)

    def relation(self) -> Node:
        if negation := self.accept("~"):
            return self.node("call", "Not", [self.relation()], negation.start)
        sides, signs = [self.sum()], []
        while sign := self.accept(*RELATIONS):
            signs.append("=" if sign.text == "==" else sign.text)
            sides.append(self.sum())
        return self.node("relation", " ".join(signs), sides, sides[0].start) if signs else sides[0]

    def sum(self) -> Node:
        terms = [self.term()]
        while sign := self.accept("+", "-"):
            term = self.term()
            terms.append(term if sign.text == "+" else self.node("negative", "", [term], sign.start))
        return terms[0] if len(terms) == 1 else self.node("sum", "", terms, terms[0].start)

    def term(self) -> Node:
        factors = self.juxtaposed()
        while sign := self.accept("*", "/"):
            run = self.juxtaposed()
            if sign.text == "/":
                # In a/b/c x, the last factor alone would be quoted as /b.
                is_chain = factors[-1].kind == "reciprocal"
                whole = (
                    Node("product", "", list(factors), factors[0].start, factors[-1].end) if is_chain else factors[-1]
                )
                self.check_divisor(whole, run)
                run[0] = Node("reciprocal", "", [run[0]], sign.start, run[0].end)
            factors += run
        return factors[0] if len(factors) == 1 else self.node("product", "", factors, factors[0].start)

    def check_divisor(self, dividend: Node, run: list[Node]) -> None:
        divisor = run[0]
        self.check_fractional_exponent(dividend, divisor)
        if dividend.kind == "power" and dividend.children[1].kind == "negative" and divisor.start == dividend.end + 1:
            base, exponent = dividend.children
            if base.text == "e":
                reading = f"e^({self.quote(exponent)})/{self.quote(divisor)}"
                self.source.note(f"{self.quote(dividend, divisor)} was read as {reading}, with the divisor outside")
        if len(run) == 1:
            return
        if _LEIBNIZ.match(self.quote(dividend, run[-1])):
            raise self.source.error(dividend.start, divisor.end + 1, "Give the function itself, not its derivative.")
        top, bottom, rest = self.quote(dividend), self.quote(divisor), self.quote(run[1], run[-1])
        as_coefficient = f"({top}/{bottom})*{rest}"
        numerator = dividend.children[0] if dividend.kind == "negative" else dividend
        if numerator.kind == divisor.kind == "number" and divisor.end < run[1].start:
            self.source.note(f"{self.quote(dividend, run[-1])} was read as {as_coefficient}")
        else:
            raise self.source.ambiguity(dividend.start, run[-1].end, as_coefficient, f"{top}/({bottom}*{rest})")

    def check_fractional_exponent(self, dividend: Node, divisor: Node) -> None:
        """Nobody raises to the first power, so x^1/2 and e^1/x lack their brackets, and x^-1/2 may."""
        power = dividend.children[0] if dividend.kind == "negative" else dividend
        if power.kind != "power" or divisor.text == "1":
            return
        typed, bottom = self.quote(power), self.quote(divisor)
        is_close = divisor.start == power.end + 1 and divisor.kind == "number"
        if typed.endswith("^1") or (typed.endswith("^-1") and is_close):
            base, _, top = typed.rpartition("^")
            raise self.source.ambiguity(
                power.start,
                divisor.end,
                f"{base}^({top}/{bottom})",
                f"{base}/{bottom}" if top == "1" else f"({typed})/{bottom}",
            )

    def juxtaposed(self) -> list[Node]:
        factors = [self.signed()]
        while self.sees_operand() and not is_condition(factors[-1]):
            self.check_neighbours(factors)
            factors.append(self.power())
            self.check_mixed_number(factors[-2], factors[-1])
        return factors

    def check_neighbours(self, factors: list[Node]) -> None:
        """Refuse things side by side that are more likely a slip than a product."""
        before, token = self.ahead(-1), self.next
        if token.kind == "number" and (before.kind == "number" or self.ahead(1).text not in ("^", "⁰")):
            left, right = self.quote(factors[-1]), self.quote(token)
            advice = "" if before.kind == "number" else f" For a power write {left}^{right}."
            raise self.error(token, f"An operator is missing between {left} and {right}.{advice}")
        if self.sees("|") and self.ahead(1).text in ("+", "-") and any(node.text == "Abs" for node in factors):
            raise self.error(token, "These bars can be paired in two ways. Write abs(…) for each absolute value.")
        for word in (before, token) if factors[-1].kind != "number" else ():
            if word.kind == "name" and token.spaced and self.is_prose(word.text):
                raise self.error(word, unknown_word(word.text))

    def is_prose(self, name: str) -> bool:
        if is_letter(name) or self.context.is_declared(name) or name.endswith(("bar", "hat", "tilde")):
            return False
        return name in _SHORT_PROSE or (len(name) > 2 and name.isalpha() and name != "ell")

    def check_mixed_number(self, whole: Node, part: Node) -> None:
        whole = whole.children[0] if whole.kind == "negative" else whole
        if whole.kind != "number" or not whole.text.isdigit() or part.text != "frac" or part.kind != "product":
            return
        top, bottom = ungrouped(part.children[0]), ungrouped(part.children[1].children[0])
        if top.kind == bottom.kind == "number":
            fraction = f"{top.text}/{bottom.text}"
            raise self.source.ambiguity(whole.start, part.end, f"{whole.text} + {fraction}", f"{whole.text}*{fraction}")
