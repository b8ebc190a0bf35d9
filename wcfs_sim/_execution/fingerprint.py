"""Describes a system as plain data, so that a stored piece is reused only for the same one."""

import hashlib
import json
import sys
from functools import cached_property
from pathlib import Path
from types import CodeType
from typing import Any

from wcfs_sim._execution.by_value import ByValue
from wcfs_sim._inputs.own_modules import is_users, package_of
from wcfs_sim._systems.base import System
from wcfs_sim._systems.spec import Spec
from wcfs_sim._values import Value
from wcfs_sim.policies._interface import Policy
from wcfs_sim.policies._names import steady_repr


def digest(data: object) -> str:
    return hashlib.sha256(json.dumps(data, sort_keys=True).encode()).hexdigest()[:24]


class NotPlainError(Exception):
    """The system holds more than built-in parts, numbers and text."""


def describe_built_in(spec: Spec) -> dict[str, Any]:
    """All that decides the system's behaviour, which its name does not. Format 1 fixes the form."""
    arguments = spec.system._arguments() | {"policy": spec.policy, "model": spec.model}
    return {key: _describe(value) for key, value in arguments.items() if key != "name"}


def _describe(value: object) -> Any:
    if value is None or isinstance(value, (float, int, str)):
        return value
    name = type(value).__name__
    if isinstance(value, Policy):
        settings = [[key, _setting(each)] for key, each in vars(value).items()] or None
        recipe = [["copyreg", "__newobj__", ""], [name], settings, [], []]
        return {"class": name, "digest": digest(recipe)}
    if isinstance(value, Value):
        return {key: _describe(each) for key, each in value._arguments().items()} | {"class": name}
    if isinstance(value, tuple):
        items = [_describe(each) for each in value]
        return items if len(items) <= 64 else {"length": len(items), "digest": digest(items)}
    raise NotPlainError


def _setting(value: object) -> Any:
    return [*map(_setting, value)] if isinstance(value, tuple | list) else _describe(value)


def digest_by_value(value: object) -> str:
    """Of all that a worker would be sent, and of the versions of the libraries that it names."""
    pickler = _Canonical()
    packed = hashlib.sha256(pickler.pack(value)).hexdigest()
    return digest([packed, sorted({*map(_version, pickler.libraries)} - {""})])


def _version(name: str) -> str:
    package, file = package_of(name), vars(sys.modules[name]).get("__file__")
    if package == "wcfs_sim" or package in sys.stdlib_module_names:
        return ""
    if is_users(file):  # The user compiled it.
        return hashlib.sha256(Path(str(file)).read_bytes()).hexdigest()
    return f"{package} {getattr(sys.modules.get(package), '__version__', '')}"


class _Canonical(ByValue):
    """The same pickle, less what differs between two runs of one program. It is never loaded."""

    def __init__(self) -> None:
        super().__init__()
        self._texts: dict[tuple[type, object], object] = {}
        self._sets: dict[int, tuple[object, list[object]]] = {}

    def persistent_id(self, value: Any) -> object:
        """Whether equal constants are one object is chance, and so is the order of a set."""
        kind = type(value)
        if kind in (str, bytes):
            return self._texts.setdefault((kind, value), value)
        if kind is tuple:
            return ["tuple", *value]
        if kind is frozenset:
            return ["frozenset", *sorted(value, key=steady_repr)]
        if kind is set:
            if id(value) not in self._sets:
                self._sets[id(value)] = value, ["set", *sorted(value, key=steady_repr)]
            return self._sets[id(value)][1]
        return None

    def _code(self, code: CodeType) -> Any:
        counts = code.co_argcount, code.co_posonlyargcount, code.co_kwonlyargcount, code.co_flags
        names = code.co_names, code.co_varnames, code.co_freevars, code.co_cellvars
        return CodeType, (counts, names, code.co_code, code.co_consts, code.co_exceptiontable)

    def _whereabouts(self, namespace: dict[str, Any]) -> dict[str, Any]:
        return {}

    def _instance(self, value: Any) -> Any:
        recipe = super()._instance(value)
        if not isinstance(value, Value) or len(recipe) < 3 or not isinstance(recipe[2], dict):
            return recipe
        state = {key: each for key, each in recipe[2].items() if not _is_derived(value, key)}
        return *recipe[:2], state, *recipe[3:]


def _is_derived(value: Value, name: str) -> bool:
    if isinstance(value, System) and name in ("name", "_spec"):
        return True
    return isinstance(getattr(type(value), name, None), cached_property)
