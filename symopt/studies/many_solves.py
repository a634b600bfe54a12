"""`problem.solver()`: a method's whole iteration as one kernel, over arrays of starts and parameters.

As in a run, the verdict is not the method's. A second kernel makes Krawczyk's test on each result, with bounds on
its own rounding errors, and what that leaves open goes to the search that runs use.
"""

from __future__ import annotations

import dataclasses
import functools
import math
import operator
from collections.abc import Callable, Iterable, Mapping, Sequence
from typing import Any

import numpy as np
import sympy as sp

from symopt.algebra.functions import FUNCTIONS
from symopt.arithmetic import Float64, Vector, balls
from symopt.compiler import linear, rounding
from symopt.compiler.broadcast import Caller, unwrapped
from symopt.compiler.float_kernel import FloatKernel
from symopt.compiler.iteration import Iteration
from symopt.compiler.model import Model
from symopt.compiler.native import engine
from symopt.compiler.native.functions import SETTLED, UNFINISHED
from symopt.errors import SymoptError
from symopt.methods import Formula, Method, catalog, has_map, options
from symopt.methods.traced import Traced, Tracer
from symopt.problems import Problem, calculus
from symopt.reading.source import listed, printable
from symopt.reading.spelling import Directory, name_of
from symopt.solving import endings
from symopt.storage import stored
from symopt.verification import Locator

_STEPS, _LINEAR_STEPS = 200, 20_000
_PIECE = 1 << 14
"""Entries that a thread takes at a time."""
_AIM_BITS, _LAST_PLACES = 60, 2.0**-50
"""A method of order p has 60 bits after a step of 2^(−60/p); a linear one goes on to the last places."""
_ERROR, _NOISE, _ABSOLUTE_NOISE = 2.0**-36, 2.0**-33, 2.0**-40
"""The error that a result may have, and what rounding may add, relative to it; the last is for results near zero."""
_ORIGIN = 2.0**-80
"""What is this small beside the start counts as zero."""
_UNDERFLOW = 1e-290
"""A residual below this may have lost its digits, or all of itself."""
_CLOSE = 2.0**-7
"""The farthest that rounding is believed to keep an iterate from a solution: two digits, as for a run."""
_FLOOR = 2.0**-24
"""About how far rounding throws an iterate from a double root."""
_FINISHING_STEPS = 6
_MOST_SEARCHES = 200
"""Distinct results in one call that get the thorough search, which takes milliseconds for each."""


class _Slot(sp.AtomicExpr):  # type: ignore[misc]
    """Stands for a parameter's value: a constant to the derivatives, and an input to the kernels."""

    def __init__(self, *arguments: object) -> None:
        self._identity = sp.Dummy()

    def _hashable_content(self) -> tuple[object, ...]:
        return (self._identity,)


def _with_values(problem: Problem, values: Mapping[sp.Expr, sp.Expr]) -> Problem:
    given = problem.statement
    unknown = tuple(symbol for symbol in given.symbols if symbol not in values)
    return type(problem)(dataclasses.replace(given, params={**given.params, **values}, symbols=unknown))


@stored
class Solver:
    """`x, converged = solver(x0, **params)`, which broadcasts. `x` is NaN wherever `converged` is false."""

    def __init__(
        self, problem: Problem, method: str | Method, max_steps: int | None, given: Mapping[str, object]
    ) -> None:
        problem.require_unconstrained("A compiled solver", "Leave them out, and test its results against them.")
        found = catalog.method_for(problem, method, given).suited_to(problem)
        if not has_map(found) or 1 not in found.starts:
            raise SymoptError(
                f"{found.name} cannot be compiled: that needs a step that is one formula, from one start. "
                "Name a method such as newton, halley or secant."
            )
        self.problem, self.method = problem, found.started_from(found.leading_iterates)
        usual = _LINEAR_STEPS if found.is_linear else _STEPS
        self.max_steps = usual if max_steps is None else min(options.whole(1)("max_steps", max_steps), 2**31 - 1)
        self._kernels: dict[tuple[tuple[sp.Expr, ...], bool], _Kernels] = {}

    def __reduce__(self) -> tuple[object, ...]:
        return Solver, (self.problem, self.method, self.max_steps, {})

    def __repr__(self) -> str:
        return f"<compiled solver, {self.method!r}>"

    def __call__(self, x0: object, /, **params: object) -> tuple[Any, Any]:
        problem, read = self.problem, Caller(None, False).array
        values = dict(zip(self._symbols(params), map(read, params.values()), strict=True))
        starts = read(x0)[..., None] if problem.is_scalar else read(x0)
        if starts.shape[-1:] != (size := len(problem.variables),):
            raise SymoptError(f"A start needs {size} numbers along its last axis, but its shape is {starts.shape}.")
        given = [*np.moveaxis(starts, -1, 0), *values.values()]
        try:
            shape = np.broadcast_shapes(*(array.shape for array in given))
        except ValueError:
            shapes = listed([array.shape for array in given[size - 1 :]])
            raise SymoptError(f"The starts and parameters have shapes that do not broadcast: {shapes}.") from None
        key = tuple(values), any(array.dtype.kind == "c" for array in given)
        if key not in self._kernels:
            self._kernels[key] = _Kernels(problem, self.method, self.max_steps, *key)
        x, converged = self._kernels[key]([np.broadcast_to(array, shape).reshape(-1) for array in given])
        points = x.T.reshape(shape if problem.is_scalar else (*shape, size))
        return unwrapped(points), unwrapped(converged.reshape(shape))

    def _symbols(self, names: Iterable[str]) -> list[sp.Expr]:
        given = self.problem.statement
        known = [*given.symbols, *given.params]
        symbols = [(name, Directory(known).find(name)) for name in names]
        for name, symbol in symbols:
            if symbol is None:
                advice = (
                    f"They are {listed(list(map(name_of, known)))}" if known else "Name its variables in variables="
                )
                raise SymoptError(f"{printable(name)} is not a parameter of the problem. {advice}.")
        if missing := [name_of(symbol) for symbol in given.symbols if symbol not in dict(symbols).values()]:
            raise SymoptError(f"No value for {listed(missing)}: call the solver as solver(x0, {missing[0]}=…).")
        return [symbol for _, symbol in symbols]


def _size(entries: Iterable[Traced]) -> Traced:
    return functools.reduce(operator.add, (entry.apply("Abs") for entry in entries))


def _all(conditions: Iterable[Traced]) -> Traced:
    return functools.reduce(lambda a, b: a.apply("both", b), conditions)


def _may_jump(operation: str, is_complex: bool) -> bool:
    if (function := FUNCTIONS.get(operation)) is None:
        return is_complex and operation in ("power", "sqrt")
    return function.jumps is not None or (is_complex and not function.is_single_valued)


class _Kernels:
    """The inputs of each are its state, what counts as zero, and the parameters."""

    def __init__(
        self, problem: Problem, method: Formula, max_steps: int, symbols: tuple[sp.Expr, ...], is_complex: bool
    ) -> None:
        self._problem, self._method, self._slots = problem, method, {symbol: _Slot() for symbol in symbols}
        self._model = Model.of(_with_values(problem, self._slots))
        self._is_complex, self._size = is_complex or self._model.is_complex, self._model.size
        if self._is_complex and (problem.has_objective or self._model.has_complex_parts):
            raise SymoptError("Complex values need equations with a complex derivative. Pass real ones.")
        f, x, _ = self._tracer(self._size)
        first = f.bind(method).initial_state(f, x)
        self._shapes = list(map(np.shape, first))
        self._first = f.kernel(f.flattened(first), self._is_complex)
        self._steps = Iteration(self._step(), max_steps)
        self._test = Iteration(self._tested(moves=False), 1)

    def _tracer(self, size: int) -> tuple[Tracer, Vector, Traced]:
        f = Tracer(self._model, size + 1 + len(self._slots))
        for slot, entry in zip(self._slots.values(), f.inputs[size + 1 :], strict=True):
            f.graph.bind(slot, entry.node)
        return f, f.inputs[:size], f.inputs[size]

    def _step(self) -> FloatKernel:
        """The state is the iterate, the memory, and the length of the last step."""
        f, state, zero = self._tracer(sum(map(math.prod, self._shapes)) + 1)
        following = f.flattened(f.bind(self._method).advance(f, f.unflattened(self._shapes)))
        x, y, order = state[: self._size], following[: self._size], self._method.order
        length, size = _size(y - x), _size(y)
        enough = _LAST_PLACES if self._method.is_linear or not order else 2.0 ** (-_AIM_BITS / min(order, 2))
        is_short = length.apply("less_equal", size * f.number(max(enough, _LAST_PLACES)) + zero)
        if self._method.is_linear:
            was_short = state[-1].apply("less", 4 * size * f.number(enough) + 4 * zero)
            return f.kernel([*following, length, is_short.apply("both", was_short)], self._is_complex)
        # Steps that have stopped shrinking are rounding errors.
        is_tiny = length.apply("less", size * f.number(_NOISE) + f.number(_LAST_PLACES))
        is_noise = state[-1].apply("less_equal", length).apply("both", is_tiny)
        return f.kernel([*following, length, is_short.apply("either", is_noise)], self._is_complex)

    def _tested(self, *, moves: bool) -> FloatKernel:
        """Whether a regular solution lies within the error allowed. With `moves`, the state takes Newton's steps."""
        f, x, zero = self._tracer(self._size)
        graph, size = f.graph, self._size

        def traced(nodes: object) -> Vector:
            return np.vectorize(functools.partial(Traced, graph), otypes=[object])(nodes)

        def bounds(values: Vector, radii: Sequence[Traced] | Vector = ()) -> Vector:
            nodes, given = [value.node for value in values.flat], {k: r.node for k, r in enumerate(radii)}
            return traced(rounding.error_bounds(graph, nodes, given, size - 1)).reshape(values.shape)

        residual, jacobian = f(x), f.jacobian(x)
        identity = [[graph.one if i == j else graph.zero for j in range(size)] for i in range(size)]
        inverse = traced(linear.solve(graph, [[entry.node for entry in row] for row in jacobian], identity))
        sizes = np.vectorize(lambda entry: entry.apply("Abs"))
        step, noise = inverse @ residual, sizes(inverse) @ (bounds(residual) + f.number(_UNDERFLOW))
        radii = (sizes(step) + noise + sizes(x) * f.number(_LAST_PLACES)) * 2
        radii = radii + _size(radii) / 2**20
        variation = sizes(inverse) @ (bounds(jacobian, radii) @ radii)
        # What counts as zero stands for the origin, which may be a hole in the domain, as it is for x·log x.
        at_origin = _size(f.evaluate(self._model.domain, np.full(size, f.number(0.0), object)))
        conditions = [
            (_size(radii) - _size(x)).apply("less", f.number(0.0)).apply("either", at_origin.apply("equal", at_origin)),
            *((4 * change).apply("less_equal", radius) for change, radius in zip(variation, radii, strict=True)),
            _size(step).apply("less_equal", _size(x) * f.number(_ERROR) + 2 * _size(noise) + 2**16 * zero),
            _size(noise).apply("less_equal", _size(x) * f.number(_NOISE) + f.number(_ABSOLUTE_NOISE)),
            *self._of_the_kind(f, x, jacobian),
            *self._without_jumps(f.evaluate(self._model.domain, x), functools.partial(bounds, radii=radii)),
        ]
        return f.kernel([*(x - step if moves else x), _all(conditions)], self._is_complex)

    def _without_jumps(self, values: Vector, bounds: Callable[[Vector], Vector]) -> Iterable[Traced]:
        """That no jump or branch cut passes through the box. Derivatives need not show one."""
        graph = values[0].graph
        if not calculus.is_analytic(self._problem.statement.expressions):
            # A bound is undefined where a condition may go either way.
            yield from (bound.apply("equal", bound) for bound in bounds(values))
        across = Traced(graph, graph.number(1 + sp.I if self._is_complex else sp.S.One))
        for node in graph.needed_for([value.node for value in values]):
            name = graph.operations[node]
            if graph.first_input[node] < self._size and _may_jump(name, self._is_complex):
                operands = [Traced(graph, operand) for operand in graph.operands[node]]
                change, *radii = bounds(np.array([Traced(graph, node), *operands]))
                ends = ([a + across * r * side for a, r in zip(operands, radii, strict=True)] for side in (1, -1))
                above, below = (first.apply(name, *rest) for first, *rest in ends)
                yield (above - below).apply("Abs").apply("less_equal", 8 * change)

    def _of_the_kind(self, f: Tracer, x: Vector, matrix: Vector) -> Iterable[Traced]:
        """That each variable has its declared sign, and that an objective is defined and has a minimum."""
        zero = f.number(0.0)
        for variable, entry in zip(self._problem.variables, x, strict=True):
            if variable.is_nonnegative or variable.is_nonpositive or variable.is_nonzero:
                size = entry if variable.is_nonnegative else -entry if variable.is_nonpositive else entry.apply("Abs")
                yield zero.apply("less" if variable.is_nonzero else "less_equal", size)
        if self._problem.has_objective:
            (value,) = f.evaluate("value", x)
            yield value.apply("equal", value)
            while len(matrix):
                yield zero.apply("less", matrix[0, 0])
                matrix = matrix[1:, 1:] - np.outer(matrix[1:, 0], matrix[0, 1:]) / matrix[0, 0]

    @functools.cached_property
    def _finish(self) -> Iteration:
        return Iteration(self._tested(moves=True), _FINISHING_STEPS)

    def _through(self, iteration: Iteration, inputs: Sequence[Vector]) -> tuple[Vector, Vector]:
        """The last finite states, and how each ended."""
        ends = iteration(self._first.real_parts(inputs))
        states = np.array(ends.states)
        return states[::2] + 1j * states[1::2] if self._is_complex else states, ends.endings

    def __call__(self, inputs: Sequence[Vector]) -> tuple[Vector, Vector]:
        count, size, dtype = len(inputs[0]), self._size, self._first.dtype
        x, converged, is_open = np.empty((size, count), dtype), np.zeros(count, bool), np.zeros(count, bool)
        self._steps.expect(count)
        self._test.expect(count)

        def fixed(chosen: Vector | slice) -> list[Vector]:
            zero = np.abs([start[chosen] for start in inputs[:size]]).max(axis=0) * _ORIGIN
            return [np.asarray(column, dtype) for column in (zero, *(values[chosen] for values in inputs[size:]))]

        def solve(start: int, stop: int) -> int:
            part = slice(start, stop)
            state, rest = [np.asarray(entry[part], dtype) for entry in inputs[:size]], fixed(part)
            if len(self._shapes) > 1:
                state = list(self._first.on_batch([*state, *rest], stop - start))
            states, ends = self._through(self._steps, [*state, np.full(stop - start, 1e300, dtype), *rest])
            x[:, part] = states[:size]
            converged[part] = self._through(self._test, [*states[:size], *rest])[1] == SETTLED
            if not converged[part].all():
                # An entry that ran out of steps has not converged, unless its steps were already mere rounding.
                is_noise = abs(states[-1]) <= _FLOOR * (abs(states[:size]).sum(axis=0) + abs(rest[0]) / _ORIGIN)
                is_open[part] = ~converged[part] & ((ends != UNFINISHED) | is_noise)
            return 0

        with np.errstate(all="ignore"):
            if count:
                engine.in_parallel(np.errstate(all="ignore")(solve), count, _PIECE, _PIECE)
            if len(chosen := np.flatnonzero(is_open & np.isfinite(x).all(axis=0))):
                self._settle(x, converged, chosen, fixed)
        x[:, ~converged] = np.nan
        return x, converged

    def _settle(self, x: Vector, converged: Vector, chosen: Vector, fixed: Callable[[Vector], list[Vector]]) -> None:
        """Where a method came to rest beside a solution: a step of high order ends in 0/0, or the root is multiple."""
        self._finish.expect(len(chosen))
        rest = fixed(chosen)
        reach = _CLOSE * (np.abs(x[:, chosen]).sum(axis=0) + np.minimum(1, abs(rest[0]) / _ORIGIN) * _CLOSE)
        finished, ends = self._through(self._finish, [*x[:, chosen], *rest])
        is_done = (ends == SETTLED) & (np.abs(finished - x[:, chosen]).sum(axis=0) <= reach)
        x[:, chosen[is_done]], converged[chosen[is_done]] = finished[:, is_done], True
        locators: dict[tuple[complex, ...], tuple[Problem, Locator]] = {}
        found: dict[tuple[complex, ...], list[Vector]] = {}
        searches = 0
        for index in np.flatnonzero(~is_done).tolist():
            point, values = x[:, chosen[index]], tuple(column[index] for column in rest[1:])
            known = [root for root in found.get(values, ()) if np.abs(root - point).sum() <= reach[index] * _CLOSE]
            if not known and searches < _MOST_SEARCHES and np.isfinite(values).all():
                searches += 1
                known = self._searched(locators, values, point)
                found.setdefault(values, []).extend(known)
            if known and np.abs(known[0] - point).sum() <= reach[index]:
                x[:, chosen[index]], converged[chosen[index]] = known[0], True

    def _searched(
        self, locators: dict[tuple[complex, ...], tuple[Problem, Locator]], values: tuple[complex, ...], x: Vector
    ) -> list[Vector]:
        arithmetic = Float64(self._is_complex)
        if values not in locators:
            exact = (sp.Rational(value.real) + sp.I * sp.Rational(value.imag) for value in values)
            problem = _with_values(self._problem, dict(zip(self._slots, exact, strict=True)))
            locators[values] = problem, Locator(Model.of(problem), arithmetic)
        problem, locator = locators[values]
        limit = locator.limit_near(x, precise=True)
        if limit is None or not limit.is_located or endings.against_declared_signs(problem, limit):
            return []
        if problem.has_objective and not locator.shape(limit).is_minimum:
            return []
        return [arithmetic.vector(list(map(arithmetic.from_ball, balls.midpoints(limit.point))))]
