"""Pickles the user's code as it is in memory, and libraries by name.

Cloudpickle alone would leave the user's modules for a worker to import, miss imports inside
functions, and pour a new copy of a class into an old one.
"""

import dis
import functools
import importlib
import importlib.util
import io
import marshal
import sys
from contextlib import suppress
from enum import Enum
from types import CellType, CodeType, FunctionType, MemberDescriptorType, ModuleType
from typing import Any, TypeVar

import cloudpickle

from wcfs_sim._bytecode import instructions
from wcfs_sim._execution import rebuilding
from wcfs_sim._inputs.own_modules import is_users, package_of
from wcfs_sim._values import Value
from wcfs_sim.policies._interface import Policy

_WRITTEN_IN_C = 1 << 8
"""A class's flag, Py_TPFLAGS_IMMUTABLETYPE."""
_CACHED_FUNCTION = type(functools.cache(len))
_WHEREABOUTS = ("__name__", "__package__", "__path__", "__file__")
_BOOKKEEPING = {
    *_WHEREABOUTS,
    *("__builtins__", "__cached__", "__loader__", "__spec__", "__warningregistry__", "__doc__"),
    *("__dict__", "__weakref__", "__slotnames__", "__firstlineno__", "_abc_impl"),
    *("__annotations__", "__annotate__", "__annotate_func__", "__annotations_cache__"),
}


class Call:
    """Unpickles as the result of a call, made once however many things refer to it."""

    def __init__(self, function: Any, *arguments: object) -> None:
        self._recipe = function, arguments

    def __reduce__(self) -> tuple[Any, ...]:
        return self._recipe


class ByValue(cloudpickle.Pickler):  # type: ignore[misc]
    """Each method that takes an object gives its recipe, in the form of `__reduce__`."""

    def __init__(self) -> None:
        self._file = io.BytesIO()
        super().__init__(self._file, protocol=5)
        self.has_own_code = False
        self.imports_late = False
        self.libraries: set[str] = set()
        """The modules that are referred to by name."""
        self._own_packages = {"__main__"}
        self._names_used: set[str] = set()
        self._homes: dict[int, Call] = {}
        self._constants: dict[str, dict[int, str]] = {}
        self._hooks: list[tuple[type, object]] = []

    def pack(self, value: object) -> bytes:
        """For `rebuilding.unpack`."""
        self.dump(value)
        while self._hooks:
            self.dump(self._hooks.pop())
        self.dump(None)
        return self._file.getvalue()

    def submodules(self) -> list[str]:
        """Those of libraries that the code may reach as attributes, as in `scipy.stats`."""
        return [
            name
            for name in list(sys.modules)
            if "." in name
            and package_of(name) in self.libraries
            and self._names_used.issuperset(name.split(".")[1:])
        ]

    def reducer_override(self, value: Any) -> Any:
        kind = type(value)
        if issubclass(kind, type):
            return self._class(value)
        if issubclass(kind, ModuleType):
            return self._module(value)
        if kind is FunctionType:
            return self._function(value)
        if kind is CodeType:
            return self._code(value)
        if kind is CellType:
            with suppress(ValueError):  # It is empty.
                return _filled(CellType, (), {"cell_contents": value.cell_contents})
            return CellType, ()
        if kind is TypeVar:
            return TypeVar, (value.__name__,)
        if kind is functools.cached_property:
            return _filled(kind, (value.func,), {"attrname": value.attrname})
        if kind is _CACHED_FUNCTION and not self._is_named_in_library(value):
            cached = rebuilding.cached, (value.__wrapped__, value.cache_parameters())
            attributes = _members(value).items()
            return _filled(*cached, {k: v for k, v in attributes if k != "cache_parameters"})
        return self._instance(value)

    def _instance(self, value: Any) -> Any:
        kind = type(value)
        if name := self._constants_of(kind.__module__).get(id(value)):
            return getattr, (sys.modules[kind.__module__], name)
        with suppress(Exception):
            reduce = self.dispatch_table.get(kind)
            recipe = reduce(value) if reduce else value.__reduce_ex__(5)
            if not isinstance(recipe, str):
                return recipe
            if self._is_library(getattr(value, "__module__", None) or "builtins"):
                return NotImplemented
        return rebuilding.Uncopied, (kind.__name__,), getattr(value, "__dict__", None)

    def _code(self, code: CodeType) -> Any:
        return marshal.loads, (marshal.dumps(code),)

    def _module(self, module: ModuleType) -> Any:
        if self._is_library(module.__name__) and sys.modules[module.__name__] is module:
            return importlib.import_module, (module.__name__,)
        return _filled(rebuilding.same, (self._home(vars(module)),), _members(module))

    def _function(self, function: FunctionType) -> Any:
        if self._is_named_in_library(function):
            return NotImplemented
        code, namespace = function.__code__, function.__globals__
        home = sys.modules.get(namespace.get("__name__", ""))
        if home and vars(home) is namespace and self._is_library(home.__name__):
            used, imported = {}, {}  # A library made it, as decorators do.
            place: object = home
        else:
            used, imported = self._globals_of(function), self._imports_of(function)
            place = self._home(namespace)
        settings = "__name__", "__qualname__", "__module__", "__defaults__", "__kwdefaults__"
        attributes = {name: getattr(function, name) for name in settings} | vars(function)
        arguments = code, place, function.__closure__, bool(imported)
        state = attributes, used, imported
        return rebuilding.function, arguments, state, None, None, rebuilding.fill_function

    def _class(self, kind: type) -> Any:
        if issubclass(kind, Policy | Value) and kind.__module__ in sys.modules:
            # An installed package of policies is edited as any other code of the user's is.
            self._own_packages |= {package_of(kind.__module__)} - {"wcfs_sim"}
            self._own_packages -= sys.stdlib_module_names
        if self._is_named_in_library(kind) or kind.__flags__ & _WRITTEN_IN_C:
            return super().reducer_override(kind)
        self.has_own_code = True
        members = {
            name: member
            for name, member in _members(kind).items()
            if not isinstance(member, MemberDescriptorType)
        }
        if hook := members.pop("__init_subclass__", None):
            self._hooks.append((kind, hook))  # It has had its effect, so it is put back last.
        first = {"__qualname__": kind.__qualname__}
        for name in ("__module__", "__slots__", "__orig_bases__"):
            first |= {name: members.pop(name)} if name in members else {}
        outline = type(kind), kind.__name__, kind.__bases__, first
        if not issubclass(kind, Enum):
            return _filled(rebuilding.empty_class, outline, members)
        values = {name: each.value for name, each in kind.__members__.items()}
        state = (
            {k: v for k, v in members.items() if k not in values and not _is_enums_own(k)},
            {name: _members(each) for name, each in kind.__members__.items()},
        )
        return rebuilding.enumeration, (*outline, values), state, None, None, rebuilding.fill_enum

    def _home(self, namespace: dict[str, Any]) -> Call:
        """The one module that a copy of this namespace's functions share."""
        self.has_own_code = True
        if id(namespace) not in self._homes:
            self._homes[id(namespace)] = Call(rebuilding.module, self._whereabouts(namespace))
        return self._homes[id(namespace)]

    def _whereabouts(self, namespace: dict[str, Any]) -> dict[str, Any]:
        found = {name: namespace[name] for name in _WHEREABOUTS if name in namespace}
        return found | ({"__path__": list(found["__path__"])} if "__path__" in found else {})

    def _globals_of(self, function: FunctionType) -> dict[str, Any]:
        steps = list(instructions(function.__code__))
        self._names_used.update(step.argval for step in steps if step.opcode in dis.hasname)
        names = {step.argval for step in steps if step.opname.endswith(("_GLOBAL", "LOAD_NAME"))}
        namespace = function.__globals__
        if names & {"globals", "eval", "exec"}:
            names |= namespace.keys() - _BOOKKEEPING
        return {name: namespace[name] for name in sorted(names & namespace.keys())}

    def _imports_of(self, function: FunctionType) -> dict[str, ModuleType]:
        """The user's modules that its import statements would give it here."""
        found = {}
        # mypy's cache forgets this one attribute, so a plain access passes only from a cold start.
        importer = getattr(function, "__builtins__").get("__import__", __import__)  # noqa: B009
        for name in _imported_names(function):
            # If it fails it is no module, or the function will meet the same error and report it.
            with suppress(Exception, SystemExit):
                module = importer(name, function.__globals__, None, ("__name__",), 0)
                if module is not sys.modules.get(name) or not self._is_library(name):
                    found[name], self.imports_late = module, True
        return found

    def _is_library(self, name: str) -> bool:
        """Whether a module is left for the worker to import. Compiled ones have to be."""
        module = sys.modules.get(name)
        if module is None:
            return False
        file = vars(module).get("__file__")
        place = file or next(iter(vars(module).get("__path__", ())), None)
        own = is_users(place) or package_of(name) in self._own_packages
        made_by_hand = not place and not vars(module).get("__spec__") and "." not in name
        if made_by_hand or (own and (not file or not file.endswith((".so", ".pyd")))):
            return False
        self.libraries.add(name)
        return True

    def _is_named_in_library(self, value: Any) -> bool:
        found = sys.modules.get(value.__module__)
        for part in value.__qualname__.split("."):
            found = getattr(found, part, None)
        return found is value and self._is_library(value.__module__)

    def _constants_of(self, name: str) -> dict[int, str]:
        """A library's own objects, such as its global random stream, by their ids."""
        if name not in self._constants:
            theirs = name != "builtins" and self._is_library(name)
            members = vars(sys.modules[name]).items() if theirs else ()
            self._constants[name] = {id(value): key for key, value in members}
        return self._constants[name]


def _filled(make: Any, arguments: tuple[Any, ...], attributes: dict[str, Any]) -> tuple[Any, ...]:
    """Made first and filled in after, since its attributes may refer back to it."""
    return make, arguments, attributes, None, None, rebuilding.fill


def _members(owner: object) -> dict[str, Any]:
    return {name: vars(owner)[name] for name in sorted(vars(owner).keys() - _BOOKKEEPING)}


def _is_enums_own(name: str) -> bool:
    return name == "__new__" or (name[0] == name[-1] == "_" and not name.startswith("__"))


def _imported_names(function: FunctionType) -> list[str]:
    """In full, with their packages, and with whatever is imported from them."""
    names, steps = set(), list(instructions(function.__code__))
    for level, members, step in zip(steps, steps[1:], steps[2:], strict=False):
        if step.opname == "IMPORT_NAME":
            with suppress(ImportError):
                written = "." * level.argval + step.argval
                name = importlib.util.resolve_name(written, function.__globals__.get("__package__"))
                parts = name.split(".")
                names |= {".".join(parts[: end + 1]) for end in range(len(parts))}
                names |= {f"{name}.{member}" for member in members.argval or ()}
    return sorted(names)
