"""Describes a system as plain data, so that a stored piece is reused only for the same one."""

import dis
import functools
import hashlib
import importlib
import json
import re
import sys
import sysconfig
from collections.abc import Mapping
from pathlib import Path
from types import CodeType, FunctionType, MethodType, ModuleType
from typing import Any

import numpy as np

from wcfs_sim._systems.spec import Spec
from wcfs_sim._values import Value
from wcfs_sim.policies._interface import Policy

_INSTALLED = [
    Path(__file__).parents[1],
    *(Path(sysconfig.get_path(name)) for name in ("stdlib", "purelib", "platlib")),
]
_NOT_BEHAVIOUR = {
    "__doc__",
    "__module__",
    "__dict__",
    "__weakref__",
    "__firstlineno__",
    "_abc_impl",
}

_CACHES = {"mean", "scv"}


def is_users_module(module: ModuleType | None) -> bool:
    # A folder with no __init__.py has only a path.
    file = getattr(module, "__file__", None) or next(iter(getattr(module, "__path__", ())), None)
    return file is not None and not any(Path(file).is_relative_to(root) for root in _INSTALLED)


def digest(data: object) -> str:
    return hashlib.sha256(json.dumps(data, sort_keys=True).encode()).hexdigest()[:24]


def describe_system(spec: Spec) -> dict[str, Any]:
    """All that decides the system's behaviour, which its name does not."""
    arguments = spec.system._arguments() | {"policy": spec.policy, "model": spec.model}
    return {key: _describe(value) for key, value in arguments.items() if key != "name"}


def _describe(value: object) -> Any:
    if isinstance(value, Policy):
        return {"class": type(value).__name__, "digest": digest(_Walker(value).walk(value))}
    if isinstance(value, Value):
        described = {key: _describe(each) for key, each in value._arguments().items()}
        described["class"] = type(value).__name__
        if not type(value).__module__.startswith("wcfs_sim."):
            state = {key: each for key, each in vars(value).items() if key not in _CACHES}
            described["digest"] = digest(_Walker(value).walk([type(value), state]))
        return described
    if isinstance(value, tuple):
        items = [_describe(each) for each in value]
        return items if len(items) <= 64 else {"length": len(items), "digest": digest(items)}
    return _Walker(value).walk(value)


class _Walker:
    """Follows the user's code to all that it refers to: bases, globals, closures and imports.

    Comments and positions in the file do not count. Of other libraries, the version does.
    """

    def __init__(self, root: object) -> None:
        # The policy's own package is read even if it is installed.
        self._packages = {owner.__module__.partition(".")[0] for owner in type(root).__mro__}
        self._packages -= {"wcfs_sim", *sys.stdlib_module_names}
        self._seen: dict[int, tuple[int, object]] = {}

    def walk(self, value: Any) -> Any:
        if value is None or isinstance(value, bool | int | float | str):
            return value
        if isinstance(value, tuple | list):
            return [self.walk(each) for each in value] if self._first_visit(value) else "..."
        if isinstance(value, set | frozenset):
            return sorted(digest(_Walker(None).walk(each)) for each in value)
        if isinstance(value, np.ndarray) and value.dtype != object:
            return [value.shape, str(value.dtype), hashlib.sha256(value.tobytes()).hexdigest()]
        if isinstance(value, CodeType):
            return [value.co_code.hex(), value.co_names, self.walk(value.co_consts)]
        if not self._first_visit(value):
            return {"again": self._seen[id(value)][0]}
        if isinstance(value, Mapping):
            return [[self.walk(key), self.walk(each)] for key, each in value.items()]
        if isinstance(value, ModuleType | type | FunctionType):
            return self._definition(value)
        return self._instance(value)

    def _first_visit(self, value: object) -> bool:
        if isinstance(value, tuple):
            return True
        first = id(value) not in self._seen
        self._seen.setdefault(id(value), (len(self._seen), value))
        return first

    def _definition(self, value: Any) -> Any:
        home = value.__name__ if isinstance(value, ModuleType) else value.__module__ or ""
        package = home.partition(".")[0]
        if package == "wcfs_sim":
            return value.__name__
        ours = package in self._packages or home == "__main__" or home not in sys.modules
        if not (ours or is_users_module(sys.modules[home])):
            return [home, value.__name__, str(getattr(sys.modules[package], "__version__", ""))]
        if isinstance(value, FunctionType):
            names = _names_in(value.__code__)
            used = {name: value.__globals__[name] for name in names if name in value.__globals__}
            used |= {f"import {name}": _import(name, value) for name in _imports_in(value.__code__)}
            cells = [cell.cell_contents for cell in value.__closure__ or ()]
            return self.walk(
                [value.__code__, value.__defaults__, value.__kwdefaults__, cells, used]
            )
        members = {
            name: member
            for name, member in vars(value).items()
            if name not in _NOT_BEHAVIOUR and (callable(member) or not name.startswith("__"))
        }
        return self.walk([getattr(value, "__bases__", ()), members])

    def _instance(self, value: Any) -> Any:
        if isinstance(value, property):
            return self.walk(value.fget)
        if isinstance(value, functools.cached_property):
            return self.walk(value.func)
        if isinstance(value, MethodType):
            return self.walk([value.__func__, value.__self__])
        if hasattr(value, "__wrapped__"):
            return self.walk(value.__wrapped__)
        try:
            # What a copy would be built from: the class, its arguments, its state, its items.
            recipe = value.__reduce_ex__(4)
        except TypeError:
            return re.sub(" at 0x[0-9a-f]+", "", repr(value))
        if isinstance(recipe, str):
            return recipe
        return self.walk([*recipe[:3], *(list(items or ()) for items in recipe[3:5])])


def _names_in(code: CodeType) -> list[str]:
    inner = (_names_in(each) for each in code.co_consts if isinstance(each, CodeType))
    return sorted({*code.co_names}.union(*inner))


def _imports_in(code: CodeType) -> list[str]:
    """The modules that this code may import as it runs, relative ones with their dots."""
    names, steps = [], list(dis.get_instructions(code))
    for position, step in enumerate(steps):
        if step.opname == "IMPORT_NAME":
            level, members = (each.argval for each in steps[position - 2 : position])
            module = "." * level + step.argval if isinstance(level, int) else step.argval
            prefix = module if module.endswith(".") else f"{module}."
            members = members if isinstance(members, tuple) else ()
            names += [module, *(prefix + member for member in members)]
    inner = (_imports_in(each) for each in code.co_consts if isinstance(each, CodeType))
    return sorted({*names}.union(*inner))


def _import(name: str, importer: FunctionType) -> ModuleType | None:
    try:
        return importlib.import_module(name, importer.__globals__.get("__package__"))
    except Exception:
        return None  # It is no module, or the policy will meet the same error and report it.
