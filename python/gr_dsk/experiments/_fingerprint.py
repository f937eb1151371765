"""A digest of a user's function that is the same in every process, until the function is edited."""

from __future__ import annotations

import contextlib
import dis
import functools
import hashlib
import numbers
from collections.abc import Iterator
from types import CodeType, FunctionType, MethodType
from typing import Any

import numpy as np

_CONSTANT = (numbers.Number, str, bytes, type(None))
# Far enough for a helper's helper, and an end to objects that refer to themselves.
_DEPTH = 8


def fingerprint(function: Any) -> str:
    """Digest its code, bound arguments, and the constants and helpers of its module that it uses.

    Lists, dicts and arrays outside the function, and names that it assigns to, are left out:
    they are usually its notes or caches, which differ from run to run.
    """
    text = "\n".join(_describe(function, _DEPTH, set()))
    return hashlib.sha256(text.encode(errors="replace")).hexdigest()[:16]


def _describe(value: Any, depth: int, seen: set[int]) -> Iterator[str]:
    if isinstance(value, _CONSTANT):
        yield repr(value)
    elif isinstance(value, np.ndarray) and not value.dtype.hasobject:
        yield hashlib.sha256(value.tobytes()).hexdigest()
    elif isinstance(value, set | frozenset):
        yield from sorted(text for item in value for text in _describe(item, depth - 1, seen))
    elif depth and id(value) not in seen:
        if isinstance(value, FunctionType):
            seen.add(id(value))
        for part in _parts(value):
            yield from _describe(part, depth - 1, seen)


def _parts(value: Any) -> list[Any]:
    if isinstance(value, list | tuple):
        return list(value)
    if isinstance(value, dict):
        return [*value, *value.values()]
    if isinstance(value, functools.partial):
        return [value.func, value.args, value.keywords]
    if isinstance(value, MethodType):
        return [value.__func__, value.__self__]
    if isinstance(value, CodeType):
        return [value.co_code, value.co_names, value.co_consts]
    if isinstance(value, FunctionType):
        return [value.__code__, value.__defaults__, value.__kwdefaults__, *_outer_values(value)]
    if isinstance(value, type):
        # What Python notes in a class, such as the line that it starts on, is left out.
        return [
            (name, member)
            for kind in value.__mro__
            if kind.__module__ == value.__module__
            for name, member in vars(kind).items()
            if not name.startswith("__") or isinstance(member, FunctionType)
        ]
    if isinstance(value, property):
        return [value.fget]
    kind = type(value)
    methods = [member for member in vars(kind).values() if isinstance(member, FunctionType)]
    # A cached property appears among the attributes once it has been used.
    attributes = {
        name: attribute
        for name, attribute in getattr(value, "__dict__", {}).items()
        if not isinstance(getattr(kind, name, None), functools.cached_property)
    }
    return [kind.__qualname__, attributes, *methods]


def _outer_values(function: FunctionType) -> Iterator[Any]:
    steps = list(_instructions(function.__code__))
    assigned = {step.argval for step in steps if step.opname in ("STORE_GLOBAL", "STORE_DEREF")}
    outer = {
        step.argval: function.__globals__[step.argval]
        for step in steps
        if step.opname == "LOAD_GLOBAL" and step.argval in function.__globals__
    }
    enclosed = function.__code__.co_freevars
    for name, cell in zip(enclosed, function.__closure__ or (), strict=True):
        with contextlib.suppress(ValueError):  # not yet assigned
            outer[name] = cell.cell_contents
    for name, value in outer.items():
        helper = isinstance(value, FunctionType) and (
            name in enclosed or value.__module__ == function.__module__
        )
        if name not in assigned and (helper or isinstance(value, (*_CONSTANT, tuple))):
            yield value


def _instructions(code: CodeType) -> Iterator[dis.Instruction]:
    yield from dis.get_instructions(code)
    for constant in code.co_consts:
        if isinstance(constant, CodeType):
            yield from _instructions(constant)
