"""Functions and roots with and without brackets, and how far an argument reaches that has none, as in sin 2x."""

from abc import ABC, abstractmethod

from symopt.errors import SymoptError
from symopt.reading.cursor import ROOTS, Cursor, number_at
from symopt.reading.spelling import GREEK_NAMES, spelling_key
from symopt.reading.tokens import Token
from symopt.reading.tree import Node, descendants, ungrouped
from symopt.reading.vocabulary import INVERSES, PREFIX_FUNCTIONS

_PRIMES = ("'", "''", "'''", "''''")


def _is_constant(node: Node) -> bool:
    return all(part.kind != "name" for part in descendants([node]))


def _is_coefficient_and_letter(first: Node, second: Node) -> bool:
    return first.kind == "number" and first.end == second.start and second.kind != "group"


class ApplicationParser(Cursor, ABC):
    @abstractmethod
    def term(self) -> Node: ...

    @abstractmethod
    def signed(self) -> Node: ...

    @abstractmethod
    def power(self) -> Node: ...

    def root(self) -> Node:
        sign = self.take()
        index = number_at(ROOTS[sign.text], sign)
        if self.sees_group("[") and self.source.text[sign.start] == "\\":
            index = self.operand_group()
        radicand = self.radicand(sign)
        return self.node("call", "root", [radicand, index], sign.start)

    def radicand(self, sign: Token) -> Node:
        if self.next.kind == "group":
            return self.operand_group()
        radicand = self.signed()
        if self.next.kind in ("name", "constant") and not self.next.spaced:
            raise self.extent_unclear(sign, radicand, self.next, "*")
        self.check_root(sign, radicand)
        return radicand

    def check_root(self, sign: Token, radicand: Node) -> None:
        """Plain text loses the bar of a root. Nobody writes √1 or √x² for itself, so there the bar went further."""
        if not self.sees("+", "-", "/"):
            return
        index = int(ROOTS.get(sign.text, "3" if sign.text == "cbrt" else "2"))
        is_whole = radicand.kind == "number" and radicand.text.isdigit() and len(radicand.text) < 10
        is_power = radicand.kind == "power" and ungrouped(radicand.children[1]).text == str(index)
        if is_power or (is_whole and round(int(radicand.text) ** (1 / index)) ** index == int(radicand.text)):
            raise self.continued(sign, radicand)
        if not self.next.spaced and not (_is_constant(radicand) and self.ahead(1).kind in ("number", "constant")):
            self.note_extent(sign, radicand)

    def continued(self, function: Token, argument: Node) -> SymoptError:
        """The refusal of an argument that may take in the operator after it, and that operator's operand."""
        operator = self.take()
        rest = self.signed() if operator.text in "*/" else self.term()
        return self.extent_unclear(function, argument, rest, operator.text)

    def note_extent(self, function: Token, argument: Node) -> None:
        name, inside = self.source.quote(function.start, argument.start).strip(), self.quote(ungrouped(argument))
        self.source.note(f"The argument of {name} was read as {inside} alone; to take in more, bracket the whole")

    def extent_unclear(self, function: Token, argument: Node, rest: Node | Token, operator: str) -> SymoptError:
        name = self.source.quote(function.start, argument.start)
        inside, outside = self.quote(argument), self.quote(rest)
        return self.source.ambiguity(
            function.start, rest.end, f"{name}({inside}{operator}{outside})", f"{name}({inside}){operator}{outside}"
        )

    def application(self) -> Node:
        function = self.take()
        name, base, exponent = function.text, None, None
        while True:
            if name == "log" and base is None and self.accept("_"):
                base = self.single()
                self._refuse_run_on_base(function, base)
            elif exponent is None and self.accept("^", "⁰"):
                exponent = self.single()
            else:
                break
        arguments = self.arguments(function)
        if exponent is not None and self.quote(ungrouped(exponent)).replace(" ", "") in ("-1", "−1", "⁻¹"):
            if name not in INVERSES:
                raise self.error(exponent, f"This can mean the inverse of {name} or 1/{name}. Write the one you mean.")
            self.source.note(f"{name}^-1 was read as the inverse function {INVERSES[name]}")
            name, exponent = INVERSES[name], None
        if base is not None and len(arguments) != 1:
            raise self.error(function, "A logarithm with its base as a subscript takes one argument.")
        call = self.node("call", name, arguments if base is None else [*arguments, base], function.start)
        return call if exponent is None else self.node("power", "", [call, exponent], function.start)

    def _refuse_run_on_base(self, function: Token, base: Node) -> None:
        """LaTeX takes one digit as a subscript, so it sets \\log_23x as log₂ 3x. Nobody means that by \\log_10."""
        digits = self.quote(base)
        if self.source.text[function.start] == "\\" and digits.isdigit() and len(digits) > 1 and digits[1] != "0":
            raise self.source.ambiguity(
                function.start, base.end, rf"\log_{{{digits}}}", rf"\log_{digits[0]} {digits[1:]}"
            )

    def arguments(self, function: Token) -> list[Node]:
        if not self.sees_group("(", "[", "{"):
            if function.text == "sqrt" or function.text == "cbrt":
                return [self.radicand(function)]
            return [self.bare_argument(function)]
        group = self.operand_group()
        only = group.children[0]
        if group.text == "(" and len(group.children) == 1 and function.text in PREFIX_FUNCTIONS:
            self.check_bracket(function, group)
        if group.text != "{" or len(group.children) > 1:
            return list(group.children)
        if only.kind == "group":
            return list(only.children)
        if self.sees("^") and function.text in PREFIX_FUNCTIONS and function.text != "sqrt":
            raise self.extent_unclear(function, only, self.ahead(1), "^")
        return [only]

    def check_bracket(self, function: Token, group: Node) -> None:
        """In sin (π/2)x, a textbook's brackets only hold a coefficient."""
        token, is_apart = self.next, self.source.text[group.start - 1] == " "
        has_factor = not token.spaced and (token.kind == "name" or self.sees_group("("))
        if has_factor and is_apart and _is_constant(group):
            name, inside, rest = self.quote(function), self.quote(group), self.quote(token)
            raise self.source.ambiguity(function.start, token.end, f"{name}({inside}*{rest})", f"{name}{inside}*{rest}")
        if (has_factor and function.text != "sqrt" and _is_constant(group)) or (
            is_apart and (has_factor or self.sees("^", "⁰"))
        ):
            self.note_extent(function, group)

    def bare_argument(self, function: Token) -> Node:
        """The argument in sin 2x: the factors side by side, up to the next function."""
        is_sign = self.sees("-") and not self.ahead(1).spaced
        if not (self.sees_operand() or self.sees("|") or is_sign):
            name = self.quote(function)
            raise self.error(function, f"{name} is a function and needs an argument, as in {name}(x).")
        is_closed = self.next.kind == "function" or self.sees("|") or self.sees_group("⟨")
        factors = [self.signed()]
        while not is_closed and self.sees_operand() and self.extends_argument(function, factors):
            factors.append(self.power())
        argument = factors[0] if len(factors) == 1 else self.node("product", "", factors, factors[0].start)
        self.check_coefficient(function, factors)
        self.check_sequel(function, argument, is_closed)
        if len(factors) > 2 or (len(factors) == 2 and not _is_coefficient_and_letter(*factors)):
            name = self.source.quote(function.start, argument.start)
            self.source.note(f"{self.quote(function, argument)} was read as {name}({self.quote(argument)})")
        return argument

    def check_coefficient(self, function: Token, factors: list[Node]) -> None:
        """The base of log₁₀(x) and the exponent of tan⁻¹x look like coefficients once they have lost their place."""
        if len(factors) == 1:
            return
        first, name = self.quote(factors[0]).replace("−", "-"), self.source.quote(function.start, function.end)
        rest = self.quote(ungrouped(factors[1])) if len(factors) == 2 else self.quote(factors[1], factors[-1])
        if first == "-1" and function.text in INVERSES:
            other = f"{INVERSES[function.text]}({rest})"
        elif first in ("2", "10", "e") and name.endswith("log") and factors[1].kind == "group":
            other = f"log_{first}({rest})"
        else:
            return
        raise self.source.ambiguity(function.start, factors[-1].end, f"{name}({first}*({rest}))", other)

    def check_sequel(self, function: Token, argument: Node, is_closed: bool) -> None:
        """Whether the operator after a bare argument may belong to it, as in sin x/2, sin 1/x and ln 1+x."""
        operator, after, is_constant = self.next, self.ahead(1), _is_constant(argument)
        if self.sees("+", "-"):
            # Nobody writes ln 1 or cos π for its value.
            is_unclear = self.quote(argument) == "1" if function.text == "log" else argument.text in ("pi", "π")
            is_doubtful = is_unclear = is_unclear and function.text in ("log", *INVERSES)
        elif self.sees("*", "/") and (after.kind != "function" or (is_constant and after.text == "sqrt")):
            is_quotient = operator.text == "/" and not is_closed
            is_unclear = is_constant or (is_quotient and after.kind in ("number", "constant"))
            is_doubtful = is_constant or is_quotient
        else:
            return
        if is_unclear and not operator.spaced:
            raise self.continued(function, argument)
        if is_doubtful:
            self.note_extent(function, argument)

    def extends_argument(self, function: Token, factors: list[Node]) -> bool:
        token = self.next
        if (
            token.kind in ("function", "number")
            or self.sees("Sum", "Product", "Integral")
            or self.ahead(-1).text == "°"
        ):
            return False
        constant = all(map(_is_constant, factors))
        if constant and token.spaced and function.end == factors[0].start and factors[0].kind == "number":
            # sin2 x is also how sin²x comes out of a PDF.
            raise self.extent_unclear(function, factors[0], token, "*")
        if token.kind in ("name", "constant") and not (token.text == "e" and self.ahead(1).text in ("^", "⁰")):
            if constant or not token.spaced or spelling_key(factors[-1].text) in GREEK_NAMES:
                return True
        elif constant and not token.spaced:
            return True
        elif not constant and (token.spaced or token.text == "e"):
            self.source.note(f"{self.quote(token)} was read as a factor outside {self.quote(function, factors[-1])}")
            return False
        raise self.extent_unclear(function, self.node("product", "", factors, factors[0].start), token, "*")

    def unknown_derivative(self) -> Node:
        """f(x), f''(y) or f^(4)(x) in a method, as a call with the order and the point; or f[x, y]."""
        function = self.take()
        order, exponent = self.context.unknown_functions.index(function.text), None
        while operator := self.accept(*_PRIMES, "^", "⁰"):
            if operator.text in _PRIMES:
                order += len(operator.text)
                continue
            raised = self.single()
            digits = ungrouped(raised)
            if "(" in (raised.text, raised.children and raised.children[0].text) and digits.kind == "number":
                if not digits.text.isdigit() or len(digits.text) > 6:
                    raise self.error(digits, "The order of a derivative is a small whole number.")
                order += int(digits.text)
            elif exponent is None and digits.kind == "number":
                exponent = raised
            else:
                raise self.error(raised, "Write f^(4)(x) for a derivative, and f(x)^2 for a power.")
        points = [Node("name", "x", (), function.start, function.end)]
        if self.sees_group("(", "[", "{") and not (self.next.spaced and self.next.text != "("):
            brackets = self.operand_group()
            points = list(brackets.children)
            if len(points) > 1 and (brackets.text != "[" or order):
                raise self.error(brackets, "f takes one argument. For a divided difference write f[x, y].")
        elif self.sees_operand() and self.next.kind != "function":
            raise self.error(function, "Put the point in brackets, as in f(x).")
        call = self.node("call", "f", [number_at(str(order), function), *points], function.start)
        return call if exponent is None else self.node("power", "", [call, exponent], function.start)
