"""The tightly binding half of the grammar: powers, names, functions with and without brackets, roots and sums."""

import re
from abc import ABC, abstractmethod

from symopt.errors import SymoptError
from symopt.limits import MAX_NESTING
from symopt.reading.cursor import ROOTS, Cursor
from symopt.reading.spelling import GREEK_NAMES, spelling_key
from symopt.reading.tokens import Token, too_deep
from symopt.reading.tree import Node, descendants, ungrouped
from symopt.reading.vocabulary import INVERSES, PREFIX_FUNCTIONS, similar_function
from symopt.reading.words import is_letter, unknown_function, weight_function

_POSTFIX = {"!": "factorial", "!!": "factorial2", "°": "radians", "ᵀ": "transpose"}
_PRIMES = ("'", "''", "'''", "''''")
_FUNCTION_LETTERS = re.compile(r"[fgF][0-9]*(?:_\w+)?")
_LEIBNIZ = re.compile(r"\{d(?:\^\d)? ?[A-Za-z]?\} ?\{d ?[A-Za-z](?:\^\d)?\}")
_BESSEL = re.compile(r"J_?([0-9]{1,3})")


def _is_constant(node: Node) -> bool:
    return all(part.kind != "name" for part in descendants([node]))


def _is_coefficient_and_letter(first: Node, second: Node) -> bool:
    return first.kind == "number" and first.end == second.start and second.kind != "group"


def _number(digits: str, place: Node | Token) -> Node:
    return Node("number", digits, (), place.start, place.end)


class OperandParser(Cursor, ABC):
    depth = 0

    @abstractmethod
    def sum(self) -> Node: ...

    @abstractmethod
    def term(self) -> Node: ...

    def decimal_comma(self, before: Node | Token, after: Node | Token) -> SymoptError:
        left, right = self.quote(before), self.quote(after)
        numbers = f"{left}.{right}" + (f" or {left}{right}" if len(right) == 3 and left != "0" else "")
        if "." in left + right:
            numbers = (left + "." + right).replace(".", "", 1) if "." in left else left + right
        return self.source.ambiguity(before.start, after.end, f"the number {numbers}", f"the list {left}, {right}")

    def signed(self) -> Node:
        start, negative = self.next.start, False
        while sign := self.accept("+", "-"):
            negative ^= sign.text == "-"
        operand = self.power()
        return self.node("negative", "", [operand], start) if negative else operand

    def power(self) -> Node:
        self.depth += 1
        if self.depth > MAX_NESTING:
            raise too_deep(self.source, self.next.start)
        base, repeats = self.primary(), 0
        while operator := self.accept("^", "⁰", *_POSTFIX):
            repeats += 1
            if repeats > 2 or (base.kind == "power" and operator.text in "^⁰"):
                raise self.error(operator, "Use brackets to show what this applies to, as in (x^2)^3 or x^(2^3).")
            if operator.text in _POSTFIX:
                base = self.node("call", _POSTFIX[operator.text], [base], base.start)
            else:
                exponent = self.take_group() if self.sees_group("{") else self.signed()
                self.check_exponent(base, exponent)
                base = self.node("power", "", [base, exponent], base.start)
        self.depth -= 1
        return base

    def check_exponent(self, base: Node, exponent: Node) -> None:
        """x^2y is x²·y, but who types e^2x more often means e²ˣ."""
        token, last = self.next, self.ahead(-1)
        if ungrouped(exponent).text == "T" and self.sees_operand() and not self.context.is_declared("T"):
            raise self.error(exponent, "Vectors cannot be transposed in text. Write the formula in their components.")
        if token.spaced or last.kind == "group" or not (base.kind == "number" or base.text == "e"):
            return
        starts_own_power = token.text == "e" and self.ahead(1).text in ("^", "⁰")
        if (token.kind in ("name", "constant") and not starts_own_power) or (
            self.sees_group("(") and last.kind == "number"
        ):
            left, power, right = self.quote(base), self.quote(exponent), self.quote(token)
            raise self.source.ambiguity(base.start, token.end, f"{left}^({power}*{right})", f"{left}^({power})*{right}")

    def primary(self) -> Node:
        token = self.next
        if token.kind == "name":
            return self.named()
        if token.kind in ("number", "constant"):
            return self.single()
        if token.kind == "group":
            # An empty list is a function's argument, as in hyper([], [1], x).
            return self.take_group() if self.bracket and self.ahead(1).text == "," else self.operand_group()
        if token.kind == "function":
            return self.unknown_derivative() if token.text in self.context.unknown_functions else self.application()
        if self.sees("|"):
            return self.absolute_value()
        if self.sees(*ROOTS):
            return self.root()
        if self.sees("⁰") and self.ahead(2).text == "√":
            start, index = self.take().start, self.operand_group()
            return self.node("call", "root", [self.radicand(self.take()), index], start)
        if self.sees("frac", "binom"):
            return self.fraction()
        if self.sees("Sum", "Product"):
            return self.series()
        if self.sees("∫"):
            return self.integral()
        raise self.unexpected()

    def operand_group(self) -> Node:
        group = self.take_group()
        if not group.children:
            raise self.error(group, "These brackets are empty.")
        return group

    def single(self) -> Node:
        """One number, letter or group: all that a subscript, a limit or a function's own exponent takes."""
        if sign := self.accept("-"):
            return self.node("negative", "", [self.single()], sign.start)
        token = self.next
        if token.kind == "group":
            return self.operand_group()
        if token.kind == "number" or token.kind == "name" or token.kind == "constant":
            self.take()
            return Node(token.kind, token.text, (), token.start, token.end)
        raise self.unexpected()

    def named(self) -> Node:
        name = self.single()
        if self.ahead(1).kind == "group" and self.accept("_"):
            return self.node("index", name.text, self.operand_group().children, name.start)
        if self.sees_group("[") and not self.next.spaced:
            if name.text[0].isupper() and similar_function(name.text):
                raise self.error(name, unknown_function(name.text))
            indices: list[Node] = []
            while self.sees_group("[") and not self.next.spaced:
                indices += self.operand_group().children
            return self.node("index", name.text, indices, name.start)
        if self.sees_group("(", "{"):
            return self.named_before_bracket(name, self.groups[self.at])
        return name

    def named_before_bracket(self, name: Node, group: Node) -> Node:
        """x(x + 4) is a product and x(1) MATLAB's index, while f(x) and sinn(x) are calls of nothing known."""
        text, inside = name.text, ungrouped(group)
        if (
            self.context.unknown_functions
            and text[0].isupper()
            and is_letter(text)
            and not self.context.is_declared(text)
        ):
            if len(group.children) != 1 or inside.kind in ("name", "number"):
                raise self.error(name, weight_function(text))
            return name
        if text in self.context.alone and len(group.children) == 1:
            return name
        declared = self.context.is_declared(text)
        if not declared and (order := _BESSEL.fullmatch(text)):
            self.source.note(f"{text} was read as the Bessel function of the first kind")
            return self.node("call", "besselj", [_number(order[1], name), self.operand_group()], name.start)
        is_function = not declared and (not is_letter(text) or bool(_FUNCTION_LETTERS.fullmatch(text)))
        if not is_function and text not in "SN" and inside.kind == "number" and inside.text.isdigit():
            self.source.note(f"{self.quote(name, group)} was read as the element {text}[{inside.text}]")
            return self.node("index", text, [self.operand_group()], name.start)
        if group.text == "{" and group.children and inside is group.children[0] and not is_function:
            return name
        if is_function or len(group.children) != 1 or (not declared and inside.kind in ("name", "number", "group")):
            raise self.error(name, unknown_function(text))
        if not declared and not any(part.kind == "name" and part.text == text for part in descendants([group])):
            self.source.note(f"{text}(…) was read as the product {text}·(…)")
        return name

    def absolute_value(self) -> Node:
        bar = self.take()
        self.open_bars += 1
        inside = self.sum()
        self.open_bars -= 1
        if not self.accept("|"):
            raise self.error(bar, "This bar is never closed. Where bars are nested, write abs(…).")
        return self.node("call", "Abs", [inside], bar.start)

    def root(self) -> Node:
        sign = self.take()
        index = _number(ROOTS[sign.text], sign)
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
        name, inside, outside = (
            self.source.quote(function.start, argument.start),
            self.quote(argument),
            self.quote(rest),
        )
        return self.source.ambiguity(
            function.start, rest.end, f"{name}({inside}{operator}{outside})", f"{name}({inside}){operator}{outside}"
        )

    def fraction(self) -> Node:
        command = self.take()
        top, bottom = self.latex_argument(), self.latex_argument()
        if command.text == "binom":
            return self.node("call", "binomial", [top, bottom], command.start)
        if _LEIBNIZ.fullmatch(self.quote(top, bottom)):
            raise self.error(command, "Give the function itself, not its derivative.")
        return self.node("product", "frac", [top, self.node("reciprocal", "", [bottom], bottom.start)], command.start)

    def latex_argument(self) -> Node:
        token = self.next
        if token.kind == "number" and len(token.text) > 1 and token.text.isdigit():
            # In \frac12 each digit is an argument.
            self.tokens[self.at] = token._replace(text=token.text[1:], start=token.start + 1)
            return Node("number", token.text[0], (), token.start, token.start + 1)
        if token.kind == "name" and token.text[1:].isdigit() and not self.context.is_declared(token.text):
            # So is each character in \frac x2.
            self.tokens[self.at] = token._replace(kind="number", text=token.text[1:], start=token.start + 1)
            return Node("name", token.text[0], (), token.start, token.start + 1)
        return self.single()

    def limits(self) -> dict[str, Node]:
        limits: dict[str, Node] = {}
        while len(limits) < 2 and (operator := self.accept("_", "^", "⁰")):
            limits["lower" if operator.text == "_" else "upper"] = ungrouped(self.single())
        return limits

    def integral(self) -> Node:
        """By now its integrand is in brackets, and its variable follows."""
        sign, limits = self.take(), self.limits()
        parts = [self.single(), self.single(), limits["lower"], limits["upper"]]
        return self.node("call", "Integral", parts, sign.start)

    def series(self) -> Node:
        sign, limits = self.take(), self.limits()
        lower = limits.get("lower")
        if lower is None or "upper" not in limits or (lower.kind, lower.text) != ("relation", "="):
            raise self.error(sign, "A sum or product needs both limits, as in \\sum_{i=1}^{3}.")
        bounds = Node("group", "(", [*lower.children, limits["upper"]], lower.start, lower.end)
        return self.node("call", sign.text, [self.term(), bounds], sign.start)

    def application(self) -> Node:
        function = self.take()
        name, base, exponent = function.text, None, None
        while True:
            if name == "log" and base is None and self.accept("_"):
                base = self.single()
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
        if token.kind in ("function", "number") or self.sees("Sum", "Product", "∫") or self.ahead(-1).text == "°":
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
        call = self.node("call", "f", [_number(str(order), function), *points], function.start)
        return call if exponent is None else self.node("power", "", [call, exponent], function.start)
