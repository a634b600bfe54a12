"""What a method is."""

from __future__ import annotations

import copy
import difflib
from abc import ABC, abstractmethod
from collections.abc import Callable, Iterator, Sequence
from typing import TYPE_CHECKING, Any, ClassVar, Self, TypeGuard

import sympy as sp

from symopt.arithmetic import Vector
from symopt.errors import SymoptError
from symopt.methods.calculus import Calculus
from symopt.methods.options import Option
from symopt.problems import Problem, Task
from symopt.reading import spelling_key
from symopt.storage import stored

if TYPE_CHECKING:
    from symopt.methods.oracle import Oracle

ROOT_FINDING = frozenset(Task)
"""A method that finds a zero serves every task, since every problem has a residual."""
MINIMIZING = frozenset({Task.MINIMIZE, Task.LEAST_SQUARES})


def _meant(name: str) -> str:
    close = difflib.get_close_matches(
        name, ("digits", "exact", "tol", "max_steps", "history", "callback", "variables", "params"), 1, 0.5
    )
    return f" Did you mean the keyword {close[0]}?" if close else ""


class Method(ABC):
    """An iterative method with values for its options. The first line of a subclass's docstring is its summary."""

    name: str
    order: float | None = None
    """The order of convergence at a regular solution: 1 if linear, `None` if superlinear or not known."""
    cost: str = ""
    """The evaluations that one step takes."""
    tasks: ClassVar[frozenset[Task]] = ROOT_FINDING
    one_variable = False
    starts: ClassVar[tuple[int, ...]] = (1,)
    """How many points `x0` may hold."""
    is_rational: ClassVar[bool] = True
    """Whether a step takes fractions to fractions."""
    is_real_only: ClassVar[bool] = False
    can_cycle: ClassVar[bool] = False
    may_pause: ClassVar[bool] = False
    """Whether the iterate may stand still for many steps and then move on."""
    is_safeguarded: ClassVar[bool] = False
    """Whether the method goes on from a small step that is not at a solution, or is at a saddle."""

    _options_of_class: ClassVar[dict[str, Option]] = {}

    def __init_subclass__(cls) -> None:
        stored(cls)
        attributes = {name: value for kind in reversed(cls.__mro__) for name, value in vars(kind).items()}
        cls._options_of_class = {name: value for name, value in attributes.items() if isinstance(value, Option)}

    def __init__(self, **options: Any) -> None:
        declared = self.declared_options()
        self.options: dict[str, Any] = {name: option.default for name, option in declared.items()}
        if options:
            self.options |= self._read(options)

    def declared_options(self) -> dict[str, Option]:
        return self._options_of_class

    def _read(self, options: dict[str, Any]) -> dict[str, Any]:
        declared = self.declared_options()
        # A formula's parameter β may be passed as beta.
        spellings = {spelling_key(name): name for name in declared}
        options = {
            name if name in declared else spellings.get(spelling_key(name), name): value
            for name, value in options.items()
        }
        for name in options:
            if name not in declared:
                valid = f"Its options are: {', '.join(declared)}." if declared else "It takes no options."
                raise SymoptError(f"The method {self.name} has no option {name!r}. {valid}{_meant(name)}")
        return {name: declared[name].read(name, value) for name, value in options.items() if value is not None}

    def with_options(self, **options: Any) -> Self:
        """A copy with other values for some options."""
        return self._holding(self.options | self._read(options)) if options else self

    def mapped(self, convert: Callable[[str, Any], Any]) -> Self:
        """A copy whose exact options have gone through `convert`, to run on another kind of number."""
        return self._holding(
            {
                name: convert(name, value) if isinstance(value, sp.Basic) else value
                for name, value in self.options.items()
            }
        )

    def _holding(self, options: dict[str, Any]) -> Self:
        method = copy.copy(self)
        method.options = options
        return method

    def suited_to(self, problem: Problem) -> Method:
        """The method to run on this problem, with options that follow from the problem filled in."""
        return self

    def fallbacks(self) -> Sequence[Method]:
        """What to try from the same start if this method fails. A textbook method has none."""
        return ()

    @property
    def descends(self) -> bool:
        """Whether the method is one for minimizing, which may take long to find its way down a valley."""
        return Task.SOLVE not in self.tasks

    @property
    def is_linear(self) -> bool:
        """Whether the error shrinks by no more than a constant factor a step."""
        return self.order == 1

    def first_iterate(self, f: Oracle, *starts: Vector) -> Vector:
        return starts[0]

    @abstractmethod
    def iterates(self, f: Oracle, x: Vector, /, *starts: Vector) -> Iterator[Vector]:
        """The iterates that follow `x`, for as long as the loop asks. Return, or raise `Breakdown`, if stuck."""

    @property
    def summary(self) -> str:
        return (type(self).__doc__ or "").partition("\n")[0]

    def __eq__(self, other: object) -> bool:
        return type(other) is type(self) and vars(other) == vars(self)

    def __hash__(self) -> int:
        return hash((type(self), self.name))

    def __repr__(self) -> str:
        declared = self.declared_options()
        given = [f"{name}={value}" for name, value in self.options.items() if value != declared[name].default]
        return f"{self.name}({', '.join(given)})" if given else self.name


class Formula(Method):
    """A method that is a formula, stated once in `update`.

    On numbers it gives the solver's step, on symbols the map, on terms the rule as it is printed, on a series the
    error equation, and on graph nodes a kernel. So it may only use arithmetic, whole numbers, its options and `f`.
    """

    memory: ClassVar[tuple[str, ...]] = ()
    """Names for what is carried from step to step beside the iterate."""
    can_cycle = True

    @abstractmethod
    def update(self, f: Calculus, x: Any, /, *memory: Any) -> Any:
        """The next iterate or, with memory, a tuple of that and the next memory."""

    def initial_state(self, f: Calculus, x: Any) -> tuple[Any, ...]:
        """The start, followed by the first memory."""
        return (x,)

    def advance(self, f: Calculus, state: Sequence[Any]) -> tuple[Any, ...]:
        """One step, from and to the iterate followed by the memory."""
        result = self.update(f, *state)
        return tuple(result) if self.memory else (result,)

    def iterates(self, f: Oracle, x: Vector, /, *starts: Vector) -> Iterator[Vector]:
        first = f.step(lambda method, g, state: method.initial_state(g, *state), (x,)) if self.memory else (x,)
        return self._from_state(f, first)

    def _from_state(self, f: Oracle, state: tuple[Vector, ...]) -> Iterator[Vector]:
        while True:
            state = f.step(type(self).advance, state)
            yield state[0]


def has_map(method: Method) -> TypeGuard[Formula]:
    """Whether a step is one formula with no decision in it, and so runs on symbols, series and graph nodes."""
    return isinstance(method, Formula)
