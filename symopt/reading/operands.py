"""The tightly binding part of the grammar: powers, names, fractions, sums and integrals."""

from abc import abstractmethod

from symopt.limits import MAX_NESTING
from symopt.reading.applications import ApplicationParser
from symopt.reading.cursor import ROOTS, number_at
from symopt.reading.patterns import deferred
from symopt.reading.tokens import too_deep
from symopt.reading.tree import Node, descendants, ungrouped
from symopt.reading.vocabulary import similar_function
from symopt.reading.words import is_letter, unknown_function, weight_function

_POSTFIX = {"!": "factorial", "!!": "factorial2", "°": "radians", "ᵀ": "transpose"}
_FUNCTION_LETTERS = deferred(r"[fgF][0-9]*(?:_\w+)?")
_LEIBNIZ = deferred(r"\{d(?:\^\d)? ?[A-Za-z]?\} ?\{d ?[A-Za-z](?:\^\d)?\}")
_BESSEL = deferred(r"J_?([0-9]{1,3})")


class OperandParser(ApplicationParser):
    depth = 0

    @abstractmethod
    def sum(self) -> Node: ...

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
        if self.sees("Integral"):
            return self.integral()
        if self.sees("∫"):
            raise self.error(token, "An integral sign cannot be read in a method or in matrix notation.")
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
            return self.node("call", "besselj", [number_at(order[1], name), self.operand_group()], name.start)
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
