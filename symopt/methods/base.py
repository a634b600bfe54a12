"""What a method is."""

from __future__ import annotations

import difflib
import inspect
import math
from abc import ABC, abstractmethod
from collections.abc import Callable, Iterator, Mapping, Sequence
from typing import TYPE_CHECKING, Any, ClassVar, Self, TypeGuard

import sympy as sp

from symopt.arithmetic import Vector
from symopt.document import Block, Paragraph
from symopt.errors import SymoptError
from symopt.methods.calculus import Calculus
from symopt.methods.options import Option
from symopt.problems import Problem, Task
from symopt.problems.notation import Notation
from symopt.reading import spelling_key
from symopt.storage import stored

if TYPE_CHECKING:
    from symopt.methods.oracle import Oracle
    from symopt.methods.weights import Weight

ROOT_FINDING = frozenset(Task)
"""A method that finds a zero serves every task, since every problem has a residual."""
MINIMIZING = frozenset({Task.MINIMIZE, Task.LEAST_SQUARES})
_KEYWORDS = ("digits", "exact", "tol", "max_steps", "history", "callback", "variables", "params")


def _meant(name: str) -> str:
    close = difflib.get_close_matches(name, _KEYWORDS, 1, 0.5)
    return f" Did you mean the keyword {close[0]}?" if close else ""


class Method(ABC):
    """An iterative method with values for its options. The first line of a subclass's docstring is its summary."""

    name: str
    rule: ClassVar[str] = ""
    """What a derivation says beside a formula's own lines, as `Notation.page` takes it; else the docstring serves."""
    letters: ClassVar[Mapping[str, str]] = {}
    """How the rule writes each option, where that is not its name."""
    derivatives: ClassVar[tuple[int, ...]] = (0,)
    """For a method that is no formula, the derivatives of the residual that it needs; none for the residuals' own."""
    sketch: ClassVar[str] = ""
    """What a picture draws for a step in one variable: "tangent", "secant" or "cobweb"."""
    order: float | None = None
    """The order of convergence at a regular solution: 1 if linear, `None` if superlinear or not known."""
    cost: str = ""
    """The evaluations that one step takes."""
    tasks: frozenset[Task] = ROOT_FINDING
    narrowing: ClassVar[sp.Expr | None] = None
    """The factor by which each step shrinks a bracket whose midpoint is the iterate, if that is known in advance."""
    one_variable = False
    starts: tuple[int, ...] = (1,)
    """How many points `x0` may hold."""
    is_rational = True
    """Whether a step takes fractions to fractions."""
    is_real_only: ClassVar[bool] = False
    can_cycle: ClassVar[bool] = False
    solves_linear_systems: ClassVar[bool] = False
    may_pause: ClassVar[bool] = False
    """Whether the iterate may stand still for many steps and then move on."""
    is_safeguarded: ClassVar[bool] = False
    """Whether the method goes on from a small step that is not at a solution, or is at a saddle."""
    takes_constraints: ClassVar[bool] = False
    """Whether the method honours constraints and bounds, and is judged by the KKT conditions."""
    may_turn_complex = False
    """Whether real starts may lead to complex iterates."""

    _options_of_class: ClassVar[dict[str, Option]] = {}

    def __init_subclass__(cls) -> None:
        stored(cls)
        attributes = {name: value for kind in reversed(cls.__mro__) for name, value in vars(kind).items()}
        cls._options_of_class = {name: value for name, value in attributes.items() if isinstance(value, Option)}

    def __init__(self, **options: object) -> None:
        declared = self.declared_options()
        self.options: dict[str, Any] = {name: option.default for name, option in declared.items()}
        if options:
            self.options |= self._read(options)

    @property
    def is_fallback(self) -> bool:
        """Whether the method is tried only because another has failed, and so is given less work."""
        return False

    def declared_options(self) -> dict[str, Option]:
        return self._options_of_class

    def _read(self, options: Mapping[str, object]) -> dict[str, object]:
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

    def with_options(self, **options: object) -> Self:
        """A copy with other values for some options."""
        return self._holding(self.options | self._read(options)) if options else self

    def mapped(self, convert: Callable[[str, sp.Basic], object]) -> Self:
        """A copy whose exact options have gone through `convert`, to run on another kind of number."""
        exact = {name: convert(name, value) for name, value in self.options.items() if isinstance(value, sp.Basic)}
        return self._holding(self.options | exact)

    def _holding(self, options: dict[str, object]) -> Self:
        method = object.__new__(type(self))
        vars(method).update(vars(self), options=options)
        return method

    def __setstate__(self, fields: dict[str, object]) -> None:
        vars(self).update(fields)
        # A stored method lacks the options that were added since.
        self.options = {name: option.default for name, option in self._options_of_class.items()} | self.options

    @property
    def title(self) -> str:
        return self.name.replace("_", " ").capitalize() if self.name.islower() else self.name

    def described(self, write: Notation) -> list[Block]:
        """The rule in words and formulas, apart from the lines that a formula writes itself."""
        if self.rule:
            return write.page(self.rule)
        paragraphs = (inspect.getdoc(type(self)) or "").split("\n\n") if type(self).__doc__ else []
        return [Paragraph(" ".join(text.split()).replace("`", "")) for text in paragraphs]

    def worked(self, write: Notation, details: Mapping[str, Any]) -> list[Block]:
        """For a method that is no formula, how it chose one step, from what it noted."""
        return []

    def remark(self, problem: Problem) -> str:
        """What a verdict should add about how the method was applied."""
        return ""

    def open_options(self, problem: Problem) -> tuple[str, ...]:
        """The options that a derivation keeps as symbols unless they are given."""
        return ()

    def in_fractions(self, problem: Problem, starts: int) -> str | None:
        """The name of a method that takes this one's place in exact mode."""
        return None

    def is_bracketing(self, starts: int) -> bool:
        return self.is_real_only and starts == 2

    def longest_pause(self, size: int) -> float:
        """For how many steps the iterate may stand still and then move on."""
        return math.inf if self.may_pause else 2

    def suited_to(self, problem: Problem) -> Method:
        """The method to run on this problem, with options that follow from the problem filled in."""
        return self

    @property
    def weights(self) -> Mapping[str, Weight]:
        """The functions that its formula leaves open."""
        return {}

    def with_counter_fixed(self) -> Self:
        """The method with the step's number as a parameter, for the study of a single step."""
        return self

    def started_from(self, count: int) -> Self:
        """The method for a start that holds so many points."""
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

    @property
    def refiner(self) -> Method:
        """The method that takes a regular solution to a higher precision."""
        return self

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
    """A method that is stated once, in `update`.

    On numbers that gives the solver's step, and on terms the rule and the worked steps. So it may only use arithmetic,
    whole numbers, its options and `f`. Unless it `decides`, by `f.holds` or `f.search`, it also gives the map on
    symbols, the error equation on a series, and a kernel on graph nodes.
    """

    memory: tuple[str, ...] = ()
    """Names for what is carried from step to step beside the iterate. One named k counts the steps."""
    indices: tuple[tuple[str, int], ...] = ()
    """How the rule writes each of those: a letter, and its index less the iterate's. By default it works that out."""
    openings: tuple[tuple[str, int], ...] = ()
    """Named quantities, each with the number of a step in which it is given and does not follow the rule."""
    shows_lines: ClassVar[bool] = True
    """Whether the general rule is written from `update`, or `described` says it all."""
    root_index: str | None = None
    """The option m in the method's powers 1/m."""
    fixed_counter: sp.Symbol | None = None
    """The letter for the step's number, where that is held as a parameter."""
    can_cycle = True

    @abstractmethod
    def update(self, f: Calculus, x: Any, /, *memory: Any) -> Any:
        """The next iterate or, with memory, a tuple of that and the next memory."""

    @property
    def decides(self) -> bool:
        return False

    @property
    def leading_iterates(self) -> int:
        """How many iterates are given, rather than computed."""
        return 1

    def initial_state(self, f: Calculus, x: Any, /, *others: Any) -> tuple[Any, ...]:
        """The iterate from which the first step is taken, followed by the first memory."""
        return (x,)

    def advance(self, f: Calculus, state: Sequence[Any]) -> tuple[Any, ...]:
        """One step, from and to the iterate followed by the memory."""
        result = self.update(f, *state)
        return tuple(result) if self.memory else (result,)

    def begin(self, f: Calculus, starts: Sequence[Any]) -> tuple[Any, ...]:
        return self.initial_state(f, *starts)

    def described(self, write: Notation) -> list[Block]:
        return write.page(self.rule)

    def longest_pause(self, size: int) -> float:
        return super().longest_pause(size) if self.memory or self.may_pause or self.decides else 0

    def iterates(self, f: Oracle, x: Vector, /, *starts: Vector) -> Iterator[Vector]:
        state = f.first_state(starts) if self.memory else (x,)
        yield from reversed(state[: self.leading_iterates - 1])
        advance = type(self).advance
        while True:
            state = f.step(advance, state)
            yield state[0]


def has_map(method: Method) -> TypeGuard[Formula]:
    """Whether a step is one formula with no decision in it, and so runs on symbols, series and graph nodes."""
    return isinstance(method, Formula) and not method.decides
