"""Compiles LLVM IR for this processor, and splits large jobs over threads."""

from __future__ import annotations

import ctypes
import functools
import itertools
import os
import sys
import threading
import warnings
from collections.abc import Callable
from typing import TYPE_CHECKING, Any

import numpy as np

from symopt.algebra.functions import FUNCTIONS
from symopt.errors import SymoptWarning

if TYPE_CHECKING:
    from concurrent.futures import ThreadPoolExecutor

C_FUNCTIONS = {"power": "pow"} | {name: function.c for name, function in FUNCTIONS.items() if function.c}
"""The operations that the C library has, and its names for them."""

ARRAY_DATA_OFFSET = object.__basicsize__
"""A NumPy array's data pointer follows the object header. Reading it there saves a microsecond a call."""

_OPTIMIZE_UP_TO = 6000
"""Past this many instructions, LLVM's register allocation takes longer than it can save."""
_FIRST_LLVM = 15
_LOCK = threading.RLock()
_SELF_TEST = "define i32 @entry(ptr %number) {\n  %value = load i32, ptr %number\n  ret i32 %value\n}"
"""It has an untyped pointer, as every kernel does, which LLVM reads from version 15 on."""


def compile_seconds(instructions: int) -> float:
    """An estimate, by which a kernel decides whether compiling would pay."""
    loading = 0.0 if "llvmlite.binding" in sys.modules else 0.08
    return loading + 0.004 + instructions * (4e-5 if instructions <= _OPTIMIZE_UP_TO else 1.5e-5)


@functools.cache
def is_available() -> bool:
    """Whether native code can run here. If not, the one warning is given."""
    try:
        with _LOCK:
            _start()
            echo = compile_function(_SELF_TEST, ctypes.CFUNCTYPE(ctypes.c_int, ctypes.c_void_p), 0)
            if echo(ctypes.byref(ctypes.c_int(7))) != 7:
                raise OSError("compiled code gives wrong results")
    except Exception as error:  # Anything can go wrong in loading a binary, and the portable path covers it all.
        warnings.warn(f"Native code cannot run here ({error}), so the slower portable path is used.", SymoptWarning, 2)
        return False
    return True


def _start() -> None:
    from llvmlite import binding

    if binding.llvm_version_info[0] < _FIRST_LLVM:
        raise OSError("it needs llvmlite 0.44 or later")
    binding.initialize_native_target()
    binding.initialize_native_asmprinter()
    binding.check_jit_execution()
    library = ctypes.CDLL("ucrtbase" if os.name == "nt" else None)
    for name in C_FUNCTIONS.values():
        binding.add_symbol(f"symopt_{name}", ctypes.cast(getattr(library, name), ctypes.c_void_p).value)
    probe = np.empty(1)
    if ctypes.c_void_p.from_address(id(probe) + ARRAY_DATA_OFFSET).value != probe.ctypes.data:
        raise OSError("NumPy arrays have an unknown layout")


@functools.cache
def _context() -> object:
    """LLVM 15 reads untyped pointers only if asked. llvmlite's own switch for that would change numba's code too."""
    from llvmlite import binding

    if binding.llvm_version_info[0] > _FIRST_LLVM:
        return None
    # This kind of reference never frees its context, which has to outlive every engine.
    return binding.context.GlobalContextRef(binding.ffi.lib.LLVMPY_ContextCreate(True))


def compile_function(source: str, signature: Any, instructions: int) -> Callable[..., int]:
    """The function `entry` of a module. The IR is emitted as it should run, so no optimizer passes are applied."""
    from llvmlite import binding

    with _LOCK:
        machine = binding.Target.from_triple(binding.get_process_triple()).create_target_machine(
            cpu=binding.get_host_cpu_name(),
            features=binding.get_host_cpu_features().flatten(),
            opt=1 if instructions <= _OPTIMIZE_UP_TO else 0,
            jit=True,
        )
        module = binding.parse_assembly(source, _context())
        module.verify()
        engine = binding.create_mcjit_compiler(module, machine)
        engine.finalize_object()
        function = signature(engine.get_function_address("entry"))
    # The machine code lives as long as its engine.
    function.engine = engine
    return function


@functools.cache
def _pool(process: int) -> ThreadPoolExecutor:
    """Threads are kept, since starting one takes as long as a small job. A forked process needs its own."""
    from concurrent.futures import ThreadPoolExecutor

    return ThreadPoolExecutor(os.cpu_count(), "symopt")


def in_parallel(work: Callable[[int, int], int], count: int, least: int, piece: int | None = None) -> int:
    """The sum of `work(start, stop)` over parts of `range(count)`, none shorter than `least`.

    Parts are about `piece` long where their costs differ, and else there is one for each processor.
    """
    processors = len(os.sched_getaffinity(0)) if hasattr(os, "sched_getaffinity") else os.cpu_count() or 1
    workers = max(1, min(processors, count // least))
    parts = workers if piece is None else max(workers, count // piece)
    # A list's iterator hands each part to one thread only.
    pending = iter(list(itertools.pairwise(count * k // parts for k in range(parts + 1))))
    results: list[int] = []
    failures: list[Exception] = []

    def drain() -> None:
        for start, stop in pending:
            try:
                results.append(work(start, stop))
            except Exception as error:
                failures.append(error)
                return

    helpers = []
    try:
        for _ in range(workers - 1):
            helpers.append(_pool(os.getpid()).submit(drain))
        drain()
    finally:
        # After Ctrl-C the other threads must be done with the arrays before those are freed.
        for _ in pending:
            pass
        for helper in helpers:
            if not helper.cancel():
                helper.result()
    if failures:
        raise failures[0]
    return sum(results)
