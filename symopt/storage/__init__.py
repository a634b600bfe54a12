"""Pickles that outlive the layout of the package.

A pickle names `symopt.storage.restore` and nothing else of ours. It holds the format's version, a record's name, and
the record's fields. A class may move freely. If it is renamed, `stored_as` keeps its old name; a new field needs a
default on the class, and a changed one a `__setstate__`.
"""

from __future__ import annotations

import copyreg
import enum
import functools
import importlib
import pkgutil
from collections.abc import Callable
from typing import Any, TypeVar

from symopt.errors import SymoptError

VERSION = 2

_Class = TypeVar("_Class", bound=type)
_CLASSES: dict[str, type] = {}
_NAMES: dict[type, str] = {}
_NEW_OBJECT = copyreg.__newobj__  # type: ignore[attr-defined]


def stored_as(name: str) -> Callable[[_Class], _Class]:
    """Have a class pickled as the record `name`, which it keeps for good."""

    def register(cls: _Class) -> _Class:
        known = _CLASSES.get(name, cls)
        if known.__module__ != cls.__module__:
            raise TypeError(f"{known} and {cls} cannot both be stored as {name}.")
        _CLASSES[name], _NAMES[cls] = cls, name
        cls.__reduce_ex__ = _reduce  # type: ignore[assignment, method-assign]
        return cls

    return register


def stored(cls: _Class) -> _Class:
    """Have a class of ours pickled as a record of its own name. A user's subclass is pickled as usual."""
    return stored_as(cls.__name__)(cls) if cls.__module__.startswith("symopt.") else cls


def _reduce(record: Any, protocol: int) -> Any:
    cls = type(record)
    if cls not in _NAMES:
        return object.__reduce_ex__(record, protocol)
    if isinstance(record, enum.Enum):
        return restore, (VERSION, _NAMES[cls], (record.value,), True)
    usual: Any = object.__reduce_ex__(record, 2)
    make, arguments, *contents = usual
    if contents and isinstance(fields := contents[0], dict):
        contents[0] = {
            name: value
            for name, value in fields.items()
            if not isinstance(getattr(cls, name, None), functools.cached_property)
        }
    is_built = make is not _NEW_OBJECT
    return restore, (VERSION, _NAMES[cls], arguments if is_built else arguments[1:], is_built), *contents


def restore(version: int, name: str, arguments: tuple[object, ...], is_built: bool) -> object:
    """The record, built from its arguments or else left blank for `pickle` to fill in its fields."""
    if version > VERSION:
        raise SymoptError(f"This was stored in format {version} by a later symopt; this one reads up to {VERSION}.")
    cls: Any = class_named(name)
    return cls(*arguments) if is_built else cls.__new__(cls, *arguments)


def class_named(name: str) -> type:
    """A record's class. It registers itself on import, so modules are imported until it has."""
    modules = pkgutil.walk_packages(importlib.import_module("symopt").__path__, "symopt.")
    while name not in _CLASSES:
        module = next(modules, None)
        if module is None:
            raise SymoptError(f"This version of symopt has no record named {name}.")
        if not module.name.startswith(("symopt.cli", "symopt.plotting", "symopt.__main__")):
            importlib.import_module(module.name)
    return _CLASSES[name]
