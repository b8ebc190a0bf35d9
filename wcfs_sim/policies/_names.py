"""Default names for policies, which are the same in every process."""

import inspect
import logging
import re
import zlib
from collections import deque
from collections.abc import Callable
from contextlib import suppress
from functools import partial
from types import CodeType, FunctionType, MethodType
from typing import Any

from wcfs_sim._bytecode import own_instructions

ADDRESS = re.compile(r" at 0x[0-9a-fA-F]+")
_CONTAINERS = list, dict, set, deque


def settings_of(policy: Any) -> dict[str, Any]:
    """Its public attributes, less those that are its working state."""
    public = {
        name: value
        for name, value in vars(policy).items()
        if name[0] != "_" and not isinstance(value, logging.Logger)
    }
    if "state" not in str(policy.sees):
        return public
    arguments = {"order", "sees", *inspect.signature(type(policy)).parameters}
    all_shown = arguments - {"order", "sees"} <= public.keys()
    changing = _assigned_while_running(type(policy))

    def is_state(name: str, value: object) -> bool:
        # What is not blank may be the only trace of an argument, and tell two policies apart.
        if name in changing:
            return all_shown or _is_blank(value)
        return isinstance(value, _CONTAINERS) and _is_blank(value)

    return {k: v for k, v in public.items() if k in arguments or not is_state(k, v)}


def _is_blank(value: object) -> bool:
    if isinstance(value, _CONTAINERS):
        return all(map(_is_blank, value.values() if isinstance(value, dict) else value))
    return value is None or (isinstance(value, int | float) and value == 0)


def _assigned_while_running(kind: type) -> set[str]:
    return {
        step.argval
        for owner in kind.__mro__
        for name, method in vars(owner).items()
        if isinstance(method, FunctionType) and not name.endswith("init__")
        for step in own_instructions(method.__code__)
        if step.opname == "STORE_ATTR"
    }


def steady_repr(value: Any, depth: int = 6) -> str:
    """`repr` on one line, with no addresses, and with each set in order."""
    kind = type(value)
    if kind in (str, bytes, int, float):
        return repr(value)
    if not depth:
        return "..."
    show = partial(steady_repr, depth=depth - 1)
    if kind in (set, frozenset) and value:
        items = "{" + ", ".join(sorted(map(show, value), key=lambda text: (len(text), text))) + "}"
        return items if kind is set else f"frozenset({items})"
    if kind is dict:
        return "{" + ", ".join(f"{show(key)}: {show(each)}" for key, each in value.items()) + "}"
    if kind is list:
        return f"[{', '.join(map(show, value))}]"
    if kind is tuple:
        return f"({', '.join(map(show, value))}{',' * (len(value) == 1)})"
    text = repr(value)
    if not ADDRESS.search(text):
        return f"<{kind.__name__} {_checksum(text)}>" if "\n" in text else text
    name, parts = _taken_apart(value)
    shown = ", ".join(f"{key}={show(each)}" for key, each in parts.items())
    return f"{name}({shown})" if shown else name


def _taken_apart(value: Any) -> tuple[str, dict[str, Any]]:
    """A name, and what tells the value from others of that name as its address did."""
    if isinstance(value, partial):
        return "partial", {"func": value.func, "args": value.args, **value.keywords}
    if isinstance(value, MethodType):
        return value.__name__, {"self": value.__self__}
    if isinstance(value, CodeType):
        recipe = value.co_code, value.co_names, steady_repr(value.co_consts)
        return f"<lambda {_checksum(repr(recipe))}>", {}
    if not isinstance(value, FunctionType):
        attributes = getattr(value, "__dict__", {}).items()
        return type(value).__name__, {key: each for key, each in attributes if key[0] != "_"}
    code, defaults = value.__code__, value.__defaults__ or ()
    parts = dict(zip(code.co_varnames[code.co_argcount - len(defaults) :], defaults, strict=False))
    for name, cell in zip(code.co_freevars, value.__closure__ or (), strict=True):
        with suppress(ValueError):  # It is empty.
            parts[name] = cell.cell_contents
    return steady_repr(code) if value.__name__ == "<lambda>" else value.__name__, parts


def _checksum(text: str) -> str:
    return f"{zlib.crc32(text.encode(errors='replace')):08x}"


def required_arguments(make: Callable[..., object]) -> list[str]:
    parameters = inspect.signature(make).parameters.values()
    return [each.name for each in parameters if each.default is each.empty]
