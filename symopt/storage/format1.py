"""Opens pickles of format 1, which name each class by the module that held it in release 0.1.

Where such a module is gone, a stand-in takes its place and looks the class up by its name.
"""

from __future__ import annotations

import sys
from importlib.machinery import ModuleSpec
from types import ModuleType

from symopt.errors import SymoptError
from symopt.storage import class_named

_PACKAGES = ("symopt.analysis", "symopt.checking")
_MODULES = {
    f"symopt.{name}"
    for name in (
        *("arithmetic.digits", "arithmetic.exact", "arithmetic.float64", "compiler.compiled", "compiler.functions"),
        *("methods.brackets", "methods.defaults", "methods.defined", "methods.first_order", "methods.listing"),
        *("methods.roots", "methods.second_order", "methods.status", "problems.problem", "reading.method_text"),
        *("reading.statement", "solving.loop", "solving.run", "solving.table"),
    )
}


_SEARCHING = {
    "_Backtracking": "GradientDescent",
    "_SearchingDescent": "SteepestDescent",
    "_PolakRibiere": "ConjugateGradient",
}
"""A method had a second class for when it searched, and is now one class with a line search."""


def _searching(name: str) -> type:
    def new(cls: type) -> object:
        method: object = object.__new__(class_named(name))
        vars(method)["is_on_quadratic"] = False
        return method

    return type(name, (), {"__new__": new})


class _StandIn(ModuleType):
    def __getattr__(self, name: str) -> object:
        if name.startswith("__"):
            raise AttributeError(name)
        if self.__name__ == "symopt.methods.defaults" and name != "Auto":
            # The default's strategies were functions, and are now their names.
            return name.removeprefix("_")
        if name in _SEARCHING:
            return _searching(_SEARCHING[name])
        try:
            return class_named(name)
        except SymoptError as error:
            raise AttributeError(str(error)) from None


class _Finder:
    """Last on the import path, so it is asked only for what no file provides."""

    def find_spec(self, name: str, path: object = None, target: object = None) -> ModuleSpec | None:
        if name in _MODULES or ".".join(name.split(".")[:2]) in _PACKAGES:
            return ModuleSpec(name, self, is_package=True)  # type: ignore[arg-type]
        return None

    def create_module(self, spec: ModuleSpec) -> ModuleType:
        return _StandIn(spec.name)

    def exec_module(self, module: ModuleType) -> None:
        """A stand-in has no code."""


def install() -> None:
    sys.meta_path.append(_Finder())
