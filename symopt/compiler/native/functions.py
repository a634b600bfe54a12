"""The kinds of native function: at one point, on a batch, summed over a batch, and iterated from many starts.

Each trusts its arrays, so callers pass only float64 arrays of the right length.
"""

from __future__ import annotations

import ctypes
from collections import defaultdict
from collections.abc import Callable, Sequence
from dataclasses import dataclass

import numpy as np

from symopt.arithmetic import Vector
from symopt.compiler.native import engine
from symopt.compiler.native.emitter import OPERATIONS, Emitter
from symopt.compiler.tape import Program

_BATCH_LANES = 8
LANES = 16
"""An iteration is one long chain, so four AVX registers take turns at it. Native code needs this many points."""
_SHORT_PROGRAM = 20
"""Up to this many instructions, a batch has registers to spare for twice the lanes."""
_PIECES = 4
"""A batch is cut into this many at least, so that a thread that starts late takes less of it."""
_THREAD_WORK = 400_000
"""The operations that make starting a thread worthwhile."""
_RANGE = ctypes.CFUNCTYPE(ctypes.c_int32, ctypes.c_int64, ctypes.c_int64, *[ctypes.c_void_p] * 3)

SETTLED, FAILED, UNFINISHED = 1, 2, 0


@dataclass(frozen=True)
class Code:
    """A real program with values for its constants."""

    inputs: int
    program: Program
    constants: list[float]
    watched: list[int]

    def can_be_native(self) -> bool:
        return all(operation in OPERATIONS for operation, _ in self.program.instructions) and engine.is_available()

    def emit(self, out: Emitter, inputs: list[str], store: Callable[[int, str], None]) -> str:
        """Emit the program and a store for each output. The result flags a point that needs a second look."""
        positions = defaultdict(list)
        for position, slot in enumerate(self.program.outputs):
            positions[slot].append(position)
        watched, suspect = set(self.watched), out.repeated("i1", "false")
        # A sum is finite only if its terms are. Four sums take turns, so that no addition waits for the last.
        sums: list[str] = []

        def on_result(slot: int, value: str) -> None:
            nonlocal suspect
            for position in positions.get(slot, ()):
                store(position, value)
            if slot in positions:
                sums.append(out.added([sums.pop(0), value]) if len(sums) == 4 else value)
            elif slot in watched:
                suspect = out.any_of([suspect, out.is_infinite(value)])

        out.run(self.program, inputs + list(map(out.constant, self.constants)), on_result)
        return out.any_of([suspect, out.is_infinite(out.added(sums), or_nan=True)])


def at_point(code: Code, places: Sequence[int]) -> Callable[[Vector, Vector], int]:
    """`function(x, out)` writes output k to `out[places[k]]`, and returns 1 if the point needs a second look."""
    out = Emitter(1)
    source, target = (
        out.let(f"load ptr, ptr {out.offset(array, 'i8', engine.ARRAY_DATA_OFFSET)}") for array in ("%x", "%out")
    )
    inputs = [
        out.let(f"load double, ptr {out.offset(source, 'double', index)}, align 1") for index in range(code.inputs)
    ]
    suspect = code.emit(
        out, inputs, lambda k, value: out.do(f"store double {value}, ptr {out.offset(target, 'double', places[k])}")
    )
    out.do(f"ret i32 {out.let(f'zext i1 {suspect} to i32')}")
    signature = ctypes.PYFUNCTYPE(ctypes.c_int32, ctypes.py_object, ctypes.py_object)
    return engine.compile_function(
        out.module("i32 @entry(ptr %x, ptr %out)"), signature, len(code.program.instructions)
    )


class _Blocks:
    """A loop over blocks of points, whose arrays are given by a table of addresses and strides.

    The last block is moved back to end with the range, so a few points are computed twice and none needs a scalar loop.
    """

    def __init__(self, arrays: int, contiguous: bool, lanes: int, is_quick: bool = False) -> None:
        self.out = out = Emitter(lanes, is_quick)
        self._contiguous = contiguous
        self._arrays = [
            (
                out.let(f"load ptr, ptr {out.offset('%table', 'i64', 2 * k)}"),
                out.let(f"load i64, ptr {out.offset('%table', 'i64', 2 * k + 1)}"),
            )
            for k in range(arrays)
        ]
        last = out.let(f"sub i64 %stop, {lanes}")
        out.do("br label %block\nblock:")
        out.do("%position = phi i64 [%start, %begin], [%following, %latch]")
        out.do("%found = phi i32 [0, %begin], [%all_found, %latch]")
        self.index = out.let(f"select i1 {out.let(f'icmp slt i64 %position, {last}')}, i64 %position, i64 {last}")

    def _address(self, array: int, lane: int) -> str:
        out, (base, stride) = self.out, self._arrays[array]
        index = out.let(f"add i64 {self.index}, {lane}")
        return out.offset(base, "i8", out.let(f"mul i64 {index}, {8 if self._contiguous else stride}"))

    def load(self, array: int) -> str:
        out = self.out
        if self._contiguous:
            return out.let(f"load {out.real}, ptr {self._address(array, 0)}, align 1")
        return out.gathered(lambda lane: out.let(f"load double, ptr {self._address(array, lane)}, align 1"))

    def store(self, array: int, value: str) -> None:
        out = self.out
        if self._contiguous:
            out.do(f"store {out.real} {value}, ptr {self._address(array, 0)}, align 1")
        else:
            for lane in range(out.lanes):
                out.do(f"store double {out.lane(value, lane)}, ptr {self._address(array, lane)}, align 1")

    def store_integers(self, pointer: str, element: str, value: str) -> None:
        out = self.out
        out.do(f"store {out.type_of(element)} {value}, ptr {out.offset(pointer, element, self.index)}, align 1")

    def finish(self, instructions: int, found: str = "false") -> Callable[..., int]:
        out = self.out
        out.do("br label %latch\nlatch:")
        out.do(f"%all_found = or i32 %found, {out.let(f'zext i1 {found} to i32')}")
        out.do(f"%following = add i64 %position, {out.lanes}")
        out.do(
            f"br i1 {out.let('icmp slt i64 %following, %stop')}, label %block, label %exit\nexit:\nret i32 %all_found"
        )
        signature = "i32 @entry(i64 %start, i64 %stop, ptr %table, ptr %flags, ptr %counts)"
        return engine.compile_function(out.module(signature), _RANGE, 2 * instructions)


def _address(array: Vector) -> int:
    """A tenth of the time of `array.ctypes.data`."""
    return ctypes.c_size_t.from_address(id(array) + engine.ARRAY_DATA_OFFSET).value


def _table(arrays: Sequence[Vector], count: int) -> Vector:
    if count < LANES or any(array.dtype != np.float64 or array.shape != (count,) for array in arrays):
        raise TypeError("Native code takes float64 arrays of one length.")
    return np.array([(_address(array), array.strides[0]) for array in arrays], np.int64)


def on_batch(code: Code, contiguous: bool) -> Callable[[Sequence[Vector], Sequence[Vector]], Vector]:
    """`function(inputs, outputs)` fills the outputs, and returns the indices of the points that need a second look."""
    is_short = contiguous and len(code.program.instructions) <= _SHORT_PROGRAM
    blocks = _Blocks(code.inputs + len(code.program.outputs), contiguous, LANES if is_short else _BATCH_LANES)
    out, instructions = blocks.out, len(code.program.instructions)
    inputs = [blocks.load(index) for index in range(code.inputs)]
    suspect = code.emit(out, inputs, lambda k, value: blocks.store(code.inputs + k, value))
    found = out.in_any_lane(suspect)
    out.do(f"br i1 {found}, label %mark, label %latch\nmark:")
    blocks.store_integers("%flags", "i8", out.let(f"zext {out.flag} {suspect} to {out.type_of('i8')}"))
    native = blocks.finish(instructions, found)

    def function(inputs: Sequence[Vector], outputs: Sequence[Vector]) -> Vector:
        count = len(outputs[0])
        table, flags = _table([*inputs, *outputs], count), np.zeros(count, np.uint8)
        addresses = (_address(table), _address(flags), None)
        least = max(LANES, _THREAD_WORK // (instructions + 1) * 4)
        found = engine.in_parallel(
            lambda start, stop: native(start, stop, *addresses), count, least, max(least, count // _PIECES)
        )
        return np.flatnonzero(flags) if found else np.empty(0, np.intp)

    return function


def summed(code: Code, varying: range) -> Callable[[Vector, Sequence[Vector]], Vector | None]:
    """`function(inputs, columns)` sums each output over the rows, in which the columns replace the `varying` inputs.

    It gives a sum and its rounding error for each lane, to be added up; or `None` if a row needs a second look.
    The number of rows must be a multiple of `LANES`.
    """
    blocks = _Blocks(len(varying), contiguous=True, lanes=_BATCH_LANES, is_quick=True)
    out, instructions = blocks.out, len(code.program.instructions)

    def load(pointer: str) -> str:
        return out.let(f"load {out.real}, ptr {pointer}, align 1")

    def accumulate(position: int, term: str) -> None:
        """Knuth's two-sum keeps what each addition rounds away."""
        places = [out.offset("%counts", out.real, 2 * position + part) for part in (0, 1)]
        before, lost = map(load, places)
        after = out.added([before, term])
        taken = out.operation("subtract", after, before)
        kept = out.operation("subtract", after, taken)
        lost = out.added([out.operation("subtract", before, kept), out.operation("subtract", term, taken), lost])
        for place, value in zip(places, (after, lost), strict=True):
            out.do(f"store {out.real} {value}, ptr {place}, align 1")

    inputs = [
        blocks.load(index - varying.start) if index in varying else load(out.offset("%flags", out.real, index))
        for index in range(code.inputs)
    ]
    native = blocks.finish(instructions, out.in_any_lane(code.emit(out, inputs, accumulate)))

    def function(inputs: Vector, columns: Sequence[Vector]) -> Vector | None:
        count, repeated, totals = len(columns[0]), np.repeat(inputs.astype(float), _BATCH_LANES), []
        table = _table(columns := list(map(np.ascontiguousarray, columns)), count)
        if count % LANES or len(inputs) != code.inputs or len(columns) != len(varying):
            raise TypeError("A native sum takes whole blocks of rows, and all its inputs.")

        def add_up(start: int, stop: int) -> int:
            totals.append(sums := np.zeros((len(code.program.outputs), 2 * _BATCH_LANES)))
            return native(start * LANES, stop * LANES, table.ctypes.data, repeated.ctypes.data, sums.ctypes.data)

        found = engine.in_parallel(add_up, count // LANES, _THREAD_WORK // (instructions + 1) + 1)
        return None if found else np.concatenate(totals, axis=1)

    return function


def iterated(
    code: Code, size: int, max_steps: int
) -> Callable[[Sequence[Vector], Sequence[Vector]], tuple[Vector, Vector]]:
    """For a program from a state of `size` numbers to the next state and a condition that says that it has settled.

    Any further inputs keep their first values.
    `function(starts, ends)` fills in the last finite states, and returns how each point ended and after how many steps.
    """
    blocks = _Blocks(code.inputs + size, contiguous=True, lanes=LANES, is_quick=True)
    out = blocks.out
    integers, true = out.type_of("i32"), out.repeated("i1", "true")
    starts = [blocks.load(index) for index in range(code.inputs)]
    out.do("br label %step\nstep:")
    for index, start in enumerate(starts[:size]):
        out.do(f"%state{index} = phi {out.real} [{start}, %block], [%next{index}, %step]")
    out.do(f"%active = phi {out.flag} [{true}, %block], [%going, %step]")
    out.do(f"%settled = phi {out.flag} [zeroinitializer, %block], [%now_settled, %step]")
    out.do(f"%steps = phi {integers} [zeroinitializer, %block], [%more_steps, %step]")
    out.do("%round = phi i32 [0, %block], [%next_round, %step]")
    state = [f"%state{index}" for index in range(size)]
    slots = out.run(code.program, [*state, *starts[size:], *map(out.constant, code.constants)])
    *following, condition = (slots[slot] for slot in code.program.outputs[: size + 1])
    is_lost = out.is_infinite(out.added(following), or_nan=True)
    moves = out.let(f"and {out.flag} %active, {out.let(f'xor {out.flag} {is_lost}, {true}')}")
    for index, value in enumerate(following):
        out.do(f"%next{index} = select {out.flag} {moves}, {out.real} {value}, {out.real} %state{index}")
    settles = out.let(f"and {out.flag} {moves}, {out.is_true(condition)}")
    out.do(f"%now_settled = or {out.flag} %settled, {settles}")
    out.do(f"%going = xor {out.flag} {moves}, {settles}")
    out.do(f"%more_steps = add {integers} %steps, {out.let(f'zext {out.flag} {moves} to {integers}')}")
    out.do("%next_round = add i32 %round, 1")
    again = out.let(f"and i1 {out.in_any_lane('%going')}, {out.let(f'icmp slt i32 %next_round, {max_steps}')}")
    out.do(f"br i1 {again}, label %step, label %done\ndone:")
    for index in range(size):
        blocks.store(code.inputs + index, f"%next{index}")
    small = out.type_of("i8")
    settled, failed, unfinished = (f"{small} {out.repeated('i8', str(end))}" for end in (SETTLED, FAILED, UNFINISHED))
    otherwise = out.let(f"select {out.flag} %going, {unfinished}, {failed}")
    blocks.store_integers("%flags", "i8", out.let(f"select {out.flag} %now_settled, {settled}, {small} {otherwise}"))
    blocks.store_integers("%counts", "i32", "%more_steps")
    native = blocks.finish(len(code.program.instructions))

    def function(starts: Sequence[Vector], ends: Sequence[Vector]) -> tuple[Vector, Vector]:
        count = len(starts[0])
        contiguous = [np.ascontiguousarray(start) for start in starts]
        table = _table([*contiguous, *ends], count)
        endings, steps = np.empty(count, np.uint8), np.empty(count, np.int32)
        native(0, count, table.ctypes.data, endings.ctypes.data, steps.ctypes.data)
        return endings, steps

    return function
