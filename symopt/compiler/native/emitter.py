"""Writes a real tape as LLVM IR, on scalars or on vectors, with IEEE semantics throughout.

Only slot numbers and the bit patterns of constants reach the IR, never a name of the user's.
"""

from __future__ import annotations

import functools
import math
import struct
from collections.abc import Callable, Iterable, Sequence

from symopt.compiler.graph import CONDITIONS
from symopt.compiler.native import vector_math
from symopt.compiler.native.engine import C_FUNCTIONS
from symopt.compiler.tape import Program

_INSTRUCTIONS = {"add": "fadd", "subtract": "fsub", "multiply": "fmul", "divide": "fdiv"}
_INTRINSICS = {"sqrt": "sqrt", "Abs": "fabs"}
_PREDICATES = {"less": "olt", "less_equal": "ole", "equal": "oeq"}
OPERATIONS = frozenset(
    {*_INSTRUCTIONS, *_INTRINSICS, *CONDITIONS, *C_FUNCTIONS, "negate", "select", "re", "im", "conjugate"}
)


class Emitter:
    """The body of one function, whose numbers have `lanes` lanes.

    With `is_quick`, exp, sin and cos take whole vectors, and may differ from the C library's in the last bit.
    """

    def __init__(self, lanes: int, is_quick: bool = False) -> None:
        self.lanes, self._is_quick = lanes, is_quick
        self.real, self.flag = self.type_of("double"), self.type_of("i1")
        self._lines: list[str] = []
        self._declarations: dict[str, None] = {}
        self._truths: dict[str, str] = {}
        self._zero, self._one, self._nan = (self.constant(value) for value in (0.0, 1.0, math.nan))

    def type_of(self, element: str) -> str:
        return element if self.lanes == 1 else f"<{self.lanes} x {element}>"

    def repeated(self, element: str, value: str) -> str:
        return value if self.lanes == 1 else f"<{', '.join([f'{element} {value}'] * self.lanes)}>"

    def constant(self, value: float) -> str:
        return self.repeated("double", f"0x{struct.pack('>d', value).hex()}")

    def do(self, line: str) -> None:
        self._lines.append(line)

    def let(self, expression: str) -> str:
        name = f"%v{len(self._lines)}"
        self._lines.append(f"{name} = {expression}")
        return name

    def module(self, signature: str) -> str:
        return "\n".join([*self._declarations, self._definition(signature)])

    def _definition(self, signature: str) -> str:
        return "\n".join([f"define {signature} nounwind {{", "begin:", *self._lines, "}"])

    def run(self, program: Program, slots: list[str], on_result: Callable[[int, str], None] | None = None) -> list[str]:
        """Emit the program. `on_result` sees each slot as it is filled, so that no value need stay alive for long."""
        slots = list(slots)
        if on_result is not None:
            for slot, value in enumerate(slots):
                on_result(slot, value)
        for operation, operands in program.instructions:
            slots.append(self.operation(operation, *(slots[index] for index in operands)))
            if on_result is not None:
                on_result(len(slots) - 1, slots[-1])
        return slots

    def operation(self, operation: str, *operands: str) -> str:
        a, b = operands[0], operands[-1]
        if operation in _INSTRUCTIONS:
            return self.let(f"{_INSTRUCTIONS[operation]} {self.real} {a}, {b}")
        if operation == "negate":
            return self.let(f"fneg {self.real} {a}")
        if operation in _INTRINSICS:
            return self.intrinsic(_INTRINSICS[operation], a)
        if operation in _PREDICATES:
            holds = self.compare(_PREDICATES[operation], a, b)
            condition = self._where_defined(self.choose(holds, self._one, self._zero), a, b)
            self._truths[condition] = holds
            return condition
        if operation == "select":
            otherwise = self.choose(self.compare("oeq", a, self._zero), b, self._nan)
            return self.choose(self.is_true(a), operands[1], otherwise)
        if operation in ("both", "either"):
            decisive, combine = (self._zero, "multiply") if operation == "both" else (self._one, "add")
            is_decided = self.any_of([self.compare("oeq", a, decisive), self.compare("oeq", b, decisive)])
            return self.choose(is_decided, decisive, self.operation(combine, a, b))
        if operation == "im":
            return self.operation("subtract", a, a)
        if operation == "negation":
            return self.operation("subtract", self._one, a)
        if operation == "power":
            return self._where_defined(self._call("pow", operands), a, b)
        if operation == "atan2":
            angle = self._call("atan2", [self.operation("add", a, self._zero), b])
            is_off_origin = self.any_of([self.compare("une", operand, self._zero) for operand in operands])
            return self.choose(is_off_origin, angle, self._nan)
        if self._is_quick and operation in vector_math.REACH:
            return self._on_vector(operation, a)
        return self._call(C_FUNCTIONS[operation], operands) if operation in C_FUNCTIONS else a

    def compare(self, predicate: str, a: str, b: str) -> str:
        return self.let(f"fcmp {predicate} {self.real} {a}, {b}")

    def is_true(self, condition: str) -> str:
        return self._truths.get(condition) or self.compare("oeq", condition, self._one)

    def choose(self, condition: str, chosen: str, otherwise: str) -> str:
        return self.let(f"select {self.flag} {condition}, {self.real} {chosen}, {self.real} {otherwise}")

    def any_of(self, conditions: Iterable[str]) -> str:
        result, *others = [*conditions] or [self.repeated("i1", "false")]
        for condition in others:
            result = self.let(f"or {self.flag} {result}, {condition}")
        return result

    def added(self, values: Sequence[str]) -> str:
        return functools.reduce(functools.partial(self.operation, "add"), values or [self._zero])

    def in_any_lane(self, condition: str) -> str:
        return self.let(f"icmp ne i{self.lanes} {self.let(f'bitcast {self.flag} {condition} to i{self.lanes}')}, 0")

    def is_infinite(self, value: str, or_nan: bool = False) -> str:
        return self.compare("ueq" if or_nan else "oeq", self.intrinsic("fabs", value), self.constant(math.inf))

    def _where_defined(self, value: str, a: str, b: str) -> str:
        return self.choose(self.compare("uno", a, b), self._nan, value)

    def intrinsic(self, name: str, *operands: str) -> str:
        function = f"{self.real} @llvm.{name}.{f'v{self.lanes}' * (self.lanes > 1)}f64"
        self._declarations[f"declare {function}({', '.join([self.real] * len(operands))})"] = None
        return self.let(f"call {function}({', '.join(f'{self.real} {operand}' for operand in operands)})")

    def _on_vector(self, name: str, value: str) -> str:
        """A function of its own, since it branches and the caller's loop must stay one block."""
        function, own = f"{self.real} @vector_{name}", Emitter(self.lanes)
        quick = vector_math.emit(own, name, "%x")
        is_beyond = own.compare("ogt", own.intrinsic("fabs", "%x"), own.constant(vector_math.REACH[name]))
        own.do(f"br i1 {own.in_any_lane(is_beyond)}, label %beyond, label %within")
        own.do(f"within:\nret {own.real} {quick}\nbeyond:")
        own.do(f"ret {own.real} {own.choose(is_beyond, own._call(name, ['%x']), quick)}")
        self._declarations |= {**own._declarations, own._definition(f"internal {function}({own.real} %x)"): None}
        return self.let(f"call {function}({self.real} {value})")

    def _call(self, name: str, operands: Sequence[str]) -> str:
        self._declarations[f"declare double @symopt_{name}({', '.join(['double'] * len(operands))}) nounwind"] = None

        def call(lane: int) -> str:
            arguments = ", ".join(f"double {self.lane(operand, lane)}" for operand in operands)
            return self.let(f"call double @symopt_{name}({arguments})")

        return self.gathered(call)

    def lane(self, value: str, lane: int) -> str:
        return value if self.lanes == 1 else self.let(f"extractelement {self.real} {value}, i32 {lane}")

    def gathered(self, scalar: Callable[[int], str]) -> str:
        if self.lanes == 1:
            return scalar(0)
        vector = "undef"
        for lane in range(self.lanes):
            vector = self.let(f"insertelement {self.real} {vector}, double {scalar(lane)}, i32 {lane}")
        return vector

    def offset(self, pointer: str, element: str, index: str | int) -> str:
        return self.let(f"getelementptr {element}, ptr {pointer}, i64 {index}")
