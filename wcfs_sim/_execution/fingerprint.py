"""Describes a system as plain data, so that a stored piece is reused only for the same one."""

import hashlib
import json
import sys
from collections.abc import Callable
from contextlib import suppress
from functools import cached_property, partial
from pathlib import Path
from types import CodeType, FunctionType
from typing import Any, TypeAlias

from wcfs_sim._execution import rebuilding
from wcfs_sim._execution.by_value import ByValue
from wcfs_sim._inputs.own_modules import is_users, package_of
from wcfs_sim._subclasses import is_ours, only_we_set
from wcfs_sim._systems.base import System
from wcfs_sim._systems.spec import Spec
from wcfs_sim._values import Value
from wcfs_sim.distributions._scipy import FromScipy, scipy_original
from wcfs_sim.policies._backfilling import depth_of
from wcfs_sim.policies._interface import Policy
from wcfs_sim.policies._names import steady_repr

Description: TypeAlias = dict[str, Any]


def digest(data: object) -> str:
    return hashlib.sha256(json.dumps(data, sort_keys=True).encode()).hexdigest()[:24]


def identity(
    spec: Spec, has_own_code: bool, keyed: bool = True, with_private_names: bool = False
) -> Description:
    """All that decides a system's behaviour, which its name does not.

    It holds only public names and values, so that no refactor of ours changes it. A system that
    is more than built-in parts, numbers and text is just {"code": a digest}, taken if `keyed`.
    Releases up to 0.2.0 went `with_private_names`.
    """
    if not has_own_code:
        arguments = spec.system._arguments() | {"policy": spec.policy, "model": spec.model}
        describe = partial(_plain, vars if with_private_names else _public_attributes)
        with suppress(_NotPlainError):
            return {key: describe(value) for key, value in arguments.items() if key != "name"}
    return {"code": keyed and digest_by_value(spec.system, with_private_names)}


class _NotPlainError(Exception):
    pass


def _plain(attributes: Callable[[Any], dict[str, Any]], value: object) -> Any:
    """Format 1 fixes this form."""
    describe, name = partial(_plain, attributes), type(value).__name__

    def setting(each: object) -> Any:
        return [*map(setting, each)] if isinstance(each, tuple | list) else describe(each)

    if value is None or isinstance(value, (float, int, str)):
        return value
    if isinstance(value, Policy):
        settings = [[key, setting(each)] for key, each in attributes(value).items()] or None
        recipe = [["copyreg", "__newobj__", ""], [name], settings, [], []]
        return {"class": name, "digest": digest(recipe)}
    if isinstance(value, Value):
        return {key: describe(each) for key, each in value._arguments().items()} | {"class": name}
    if isinstance(value, tuple):
        items = [*map(describe, value)]
        return items if len(items) <= 64 else {"length": len(items), "digest": digest(items)}
    raise _NotPlainError


def _public_attributes(value: Any, attributes: dict[str, Any] | None = None) -> dict[str, Any]:
    """Less our own private ones, which follow from the rest, and those that we leave as None."""
    kind = type(value)
    kept = {
        name: each
        for name, each in (vars(value) if attributes is None else attributes).items()
        if not ((name.startswith("_") or each is None) and only_we_set(kind, name))
    }
    if (depth := isinstance(value, Policy) and depth_of(value)) and depth != kept.get("depth"):
        kept["Conservative.depth"] = depth  # The subclass has its own use for the plain name.
    return kept


def digest_by_value(value: object, with_private_names: bool = False) -> str:
    """Of all that a worker would be sent, and of the versions of the libraries that it names."""
    pickler = _Canonical() if with_private_names else _Public()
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


class _Public(_Canonical):
    """With our classes known by their names alone, and our values by their public arguments."""

    def persistent_id(self, value: Any) -> object:
        is_code = isinstance(value, type | FunctionType)
        if is_code and is_ours(value) and self._is_named_in_library(value):
            is_recipe = value.__module__ == rebuilding.__name__
            return ["wcfs-sim", "" if is_recipe else value.__qualname__]
        return super().persistent_id(value)

    def _instance(self, value: Any) -> Any:
        if isinstance(value, FromScipy):
            return rebuilding.same, (scipy_original(value),)
        recipe = super()._instance(value)
        is_extended = isinstance(value, Value | Policy)
        if not is_extended or len(recipe) < 3 or not isinstance(recipe[2], dict):
            return recipe
        state = _public_attributes(value, recipe[2])
        if isinstance(value, Value) and is_ours(type(value)):
            for name in state.keys() - value._arguments().keys():
                if only_we_set(type(value), name):
                    del state[name]
        return *recipe[:2], dict(sorted(state.items())) or None, *recipe[3:]


def _is_derived(value: Value, name: str) -> bool:
    if isinstance(value, System) and name in ("name", "_spec"):
        return True
    return isinstance(getattr(type(value), name, None), cached_property)
