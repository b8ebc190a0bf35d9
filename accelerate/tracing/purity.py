"""Makes sure that only its inputs and its state can sway a policy, before any call is traced.

Sampling could not: a branch on `random.random() < 1e-9` would never be seen. So this reads the
code, and follows every name in it to all that it can reach. Each thing reached must be known to be
pure, or be Python that is read in turn, or be plain data, which is then watched for changes.
"""

import builtins
import dis
import sys
from collections import deque
from collections.abc import Collection, Iterable
from copy import deepcopy
from enum import Enum
from functools import cached_property, partial
from operator import attrgetter, is_, itemgetter
from types import (
    CodeType,
    DynamicClassAttribute,
    FunctionType,
    MethodDescriptorType,
    MethodType,
    ModuleType,
    WrapperDescriptorType,
)
from typing import Any, NoReturn

import numpy as np

from wcfs_sim._bytecode import KNOWN, own_instructions
from wcfs_sim._calls import explained
from wcfs_sim._tallies.engine import UntraceableError
from wcfs_sim.accelerate.tracing.tape import place

_PURE_MODULES = frozenset(
    {"math", "operator", "itertools", "functools", "bisect", "heapq", "collections", "numbers"}
    | {"enum", "abc", "typing"}
)
_OUR_PURE_MODULES = ("wcfs_sim.policies._interface", "wcfs_sim._errors", "wcfs_sim._values")
_PURE_BUILTINS = """abs all any bool callable dict divmod enumerate filter float frozenset getattr
    hasattr int isinstance issubclass iter len list map max min next object pow range repr reversed
    round set setattr slice sorted str sum super tuple zip NotImplemented"""
_PURE_NUMPY = """all any append arange argmax argmin argsort array asarray bincount clip concatenate
    count_nonzero cumsum diff dot flatnonzero float64 full int64 interp lexsort linspace max mean
    min nonzero ones ones_like outer prod round searchsorted sort sum where zeros zeros_like"""
_PURE = {id(getattr(builtins, name)) for name in _PURE_BUILTINS.split()} | {
    id(getattr(np, name)) for name in _PURE_NUMPY.split()
}
_ATOMS = (type(None), bool, int, float, complex, str, bytes, range, slice)
_CONTAINERS = (list, dict, set, deque)
_BY_ANY_NAME = {"getattr", "attrgetter", "methodcaller"}
_MAKERS = {"__init__", "__new__", "__post_init__"}
_NEVER_CALLED = {
    *("__repr__", "__str__", "__doc__", "__dict__", "__weakref__", "__orig_bases__"),
    *("__reduce__", "__getstate__", "__setstate__", "__getnewargs__", "__deepcopy__"),
    *("__annotations__", "__annotate_func__", "__annotations_cache__"),
    *("__init_subclass__", "__replace__"),
}
_HARMLESS_SPECIALS = {
    *_MAKERS,
    "__name__",
    "__class__",
    "__setattr__",
    "__delattr__",
    "__getitem__",
}
_ADVICE = {
    "random": "draw from system.rng instead",
    "time": "use system.now instead",
    "print": "take it out",
    "type": "take it out",
}


class Review:
    """Raises UntraceableError unless `method` of the policy is pure. `state` may change."""

    def __init__(self, policy: Any, method: str, state: Collection[str] | None) -> None:
        self._policy, self._state = policy, state
        self.names, self._any_name = {method}, False
        """Every attribute and global that its code mentions."""
        self.compares_identity = False
        """Whether it uses `is` on anything but None and the like."""
        self._seen: dict[int, Any] = {}
        self._owners: list[tuple[Any, str, bool]] = []
        self._copies: list[tuple[Any, Any, str]] = []
        self.constants: dict[int, Any] = {}
        """The floats, strings and tuples that it reaches, by id: `is` can tell them from copies."""
        self._visit(policy, "the policy")
        for name in state or ():
            self._visit_state(vars(policy)[name], f"the policy uses self.{name}")
        reached = 0
        while reached != (reached := len(self._seen) + len(self.names) + self._any_name):
            for owner in self._owners:
                self._visit_members(*owner)
        self.watched = {id(data) for data, _, _ in self._copies}

    def has_reached(self, value: Any) -> bool:
        """Whether it is code or data of the policy's, and not one of those known to be pure."""
        return id(value) in self._seen

    def undo_changes(self) -> None:
        """Put back any watched data that a call has changed, and refuse the policy if it has."""
        changed = [each for each in self._copies if not _is_unchanged(*each[:2])]
        for data, copy, _ in changed:
            _restore(data, copy)
        if changed:
            raise UntraceableError(
                f"{changed[0][2]}, which the policy changes: keep numbers and flags that change "
                'in attributes of self, under "state"'
            )

    def _visit(self, value: Any, where: str) -> None:
        if type(value) is FunctionType and _home(value) == explained.__module__:
            value = getattr(value, "__wrapped__", value)
        if isinstance(value, float | str | tuple):
            self.constants[id(value)] = value
        if id(value) in self._seen or _is_pure(value):
            return
        self._seen[id(value)] = value
        kind = type(value)
        if isinstance(value, type | FunctionType) and _is_library(value):
            _refuse(where)
        elif isinstance(value, type) and _home(value).startswith("wcfs_sim.distributions"):
            raise UntraceableError(f"{where}: build each distribution once, beforehand")
        elif kind is FunctionType:
            self._read(value.__code__, value)
            defaults = [*(value.__defaults__ or ()), *(value.__kwdefaults__ or {}).values()]
            self._visit_all(defaults, where)
            self._owners.append((value, where, False))
            self._watch(vars(value), where)
        elif isinstance(value, type):
            self._follow_class(value, where, is_called=True)
        elif kind in (MethodType, staticmethod, classmethod):
            self._visit_all([value.__func__, getattr(value, "__self__", None)], where)
        elif kind in (property, DynamicClassAttribute, cached_property):
            self._visit_all([getattr(value, x, None) for x in ("fget", "fset", "func")], where)
        elif kind is partial:
            self._visit_all([value.func, *value.args, *value.keywords.values()], where)
        elif kind in (attrgetter, itemgetter) or kind.__name__ == "_tuplegetter":
            self._any_name |= kind is attrgetter
        elif kind is type(len) and not isinstance(value.__self__, ModuleType | None):
            self._visit(value.__self__, where)  # A method of some data, such as TABLE.get.
        else:
            self._visit_data(value, where)

    def _visit_state(self, value: Any, where: str) -> None:
        """Its containers may change, but the enums in them have methods too."""
        if not isinstance(value, (*_CONTAINERS, tuple)) or deepcopy(value) is value:
            self._visit(value, where)
        else:
            for item in _items(value):
                self._visit_state(item, where)

    def _visit_data(self, value: Any, where: str) -> None:
        kind = type(value)
        if isinstance(value, (*_CONTAINERS, np.ndarray)):
            self._watch(value, where)
        if isinstance(value, np.ndarray):
            self._visit_all(value.flat if value.dtype == object else (), where)
        elif isinstance(value, (*_CONTAINERS, tuple, frozenset)):
            self._visit_all([*_items(value), getattr(value, "default_factory", None)], where)
        elif _is_pure(kind) or _is_library(kind) or not hasattr(value, "__dict__"):
            _refuse(where)
        if not (_is_pure(kind) or kind is np.ndarray):
            self._follow_class(kind, where, is_called=False)
            if hasattr(value, "__dict__"):
                self._owners.append((value, where, False))
                if value is not self._policy or self._state is None:
                    self._watch(vars(value), where.replace("the policy", "the policy has self"))

    def _visit_all(self, values: Iterable[Any], where: str) -> None:
        for value in values:
            self._visit(value, where)

    def _follow_class(self, kind: type, where: str, is_called: bool) -> None:
        if issubclass(kind, Enum):
            self._visit_all([*kind, *(member.value for member in kind)], where)
        for base in kind.__mro__:
            if not _is_pure(base):
                if _is_library(base):
                    _refuse(where)
                self._owners.append((base, where, is_called))
                self._watch(base, f"the class {base.__name__} has attributes")

    def _visit_members(self, owner: Any, where: str, is_called: bool) -> None:
        for name, member in vars(owner).items():
            if name.startswith("__"):
                is_hook = callable(member) or hasattr(member, "__get__")
                used = is_hook and name not in _NEVER_CALLED and (is_called or name not in _MAKERS)
            else:
                used = name in self.names or (self._any_name and name != "_abc_impl")
            if used and not (owner is self._policy and name in (self._state or ())):
                is_own = any(owner is each for each in (self._policy, *type(self._policy).__mro__))
                self._visit(member, f"the policy uses self.{name}" if is_own else where)

    def _watch(self, data: Any, where: str) -> None:
        self._copies.append(
            (data, data.copy() if isinstance(data, np.ndarray) else _items(data), where)
        )

    def _read(self, code: CodeType, function: Any) -> None:
        cells = dict(zip(function.__code__.co_freevars, function.__closure__ or (), strict=True))
        steps = list(own_instructions(code))
        self.names.update(code.co_names)
        self._any_name |= not _BY_ANY_NAME.isdisjoint(code.co_names)
        self.compares_identity |= not {"is_", "is_not"}.isdisjoint(code.co_names)
        is_generated = code.co_filename == "<string>" and code.co_name.startswith("__")  # dataclass
        for index, step in enumerate(steps):
            name, action = step.argval, step.opname
            where = place(code.co_filename, step.positions and step.positions.lineno)
            if action not in KNOWN:
                raise UntraceableError(
                    f"{where} compiles to {action}, an instruction that the tracer does not know: "
                    "write that line in another way, or use an older Python"
                )
            self._any_name |= action == "MATCH_CLASS"  # Its attributes are not among the names.
            is_outer = action.endswith("_DEREF") and name in cells and name in code.co_freevars
            if action in ("STORE_GLOBAL", "DELETE_GLOBAL") or (is_outer and "LOAD" not in action):
                raise UntraceableError(f'{where} changes {name}: keep it in self, under "state"')
            if action == "IMPORT_NAME" and name.partition(".")[0] not in _PURE_MODULES:
                raise UntraceableError(f"{where} imports {name}: do that at the top of the file")
            if action == "LOAD_ATTR":
                _check_attribute(name, _is_self(steps[index - 1]), where)
            if action in ("LOAD_GLOBAL", "LOAD_NAME") or (is_outer and name != "__class__"):
                scope = {name: cells[name].cell_contents} if is_outer else function.__globals__
                value = scope[name] if name in scope else getattr(builtins, name, None)
                if not _is_harmless(value, code, steps[index + 1 :]):
                    self._follow(value, name, steps[index + 1 :], where)
            elif isinstance(name, CodeType):
                self._read(name, function)
            elif action == "LOAD_CONST" and isinstance(name, float | str | tuple):
                self._visit(name, where)
            elif action == "IS_OP" and _is_number(steps[index - 1]):
                raise UntraceableError(f"{where} compares with a number by `is`: use ==")
            elif action == "IS_OP" and not is_generated:
                self.compares_identity |= not _is_singleton(steps[index - 1])

    def _follow(self, value: Any, name: str, later: list[dis.Instruction], where: str) -> None:
        """Of a module, only the member that is named is reached."""
        for step in later:
            if not isinstance(value, ModuleType) or step.opname != "LOAD_ATTR":
                break
            value, name = getattr(value, step.argval, None), f"{name}.{step.argval}"
        self._visit(value, f"{where} uses {name}")


def _check_attribute(name: str, is_of_self: bool, where: str) -> None:
    if name in ("arrived", "departed") and not is_of_self:
        raise UntraceableError(f"{where} reads system.{name}, so it keeps jobs of its own")
    if name.startswith("__") and name not in _HARMLESS_SPECIALS:
        _refuse(f"{where} uses {name}")


def _is_number(step: dis.Instruction) -> bool:
    if step.opname == "LOAD_COMMON_CONSTANT":
        return step.argrepr == "-1"
    return step.opname == "LOAD_CONST" and type(step.argval) in (int, float)


def _is_singleton(step: dis.Instruction) -> bool:
    is_constant = step.opname in ("LOAD_CONST", "LOAD_COMMON_CONSTANT")
    return is_constant and step.argrepr in ("None", "True", "False")


def _is_self(step: dis.Instruction) -> bool:
    return step.opname in ("LOAD_FAST", "LOAD_DEREF") and step.argval == "self"


def _is_harmless(value: Any, code: CodeType, later: list[dis.Instruction]) -> bool:
    """`type(self)`, and `hash` in a `__hash__`: dataclasses are written with both."""
    if value is type:
        return _is_self(later[0]) and later[1].opname in ("PRECALL", "CALL")
    return value is hash and code.co_name == "__hash__"


def _home(value: Any) -> str:
    """The module that defines it. `__module__` alone can mislead, as after `wraps`."""
    if isinstance(value, ModuleType):
        return value.__name__
    if isinstance(value, FunctionType):
        return str(value.__globals__.get("__name__"))
    name = getattr(value, "__module__", None) or ""
    return name if getattr(sys.modules.get(name), value.__name__, None) is value else ""


def _is_pure(value: Any) -> bool:
    if id(value) in _PURE or type(value) in _ATOMS or isinstance(value, np.number | np.bool_):
        return True
    if isinstance(value, MethodDescriptorType | WrapperDescriptorType):
        return _is_pure(value.__objclass__)
    if isinstance(value, np.ufunc):
        return "O" not in value.types[0]  # Or it came from `frompyfunc`.
    if isinstance(value, type) and issubclass(value, BaseException):
        return True
    if not isinstance(value, ModuleType | type | FunctionType | type(len)):
        return _home(type(value)).startswith(("wcfs_sim.distributions", "typing"))
    home = (
        "" if getattr(value, "__closure__", None) and type(value) is FunctionType else _home(value)
    )
    return home.lstrip("_").partition(".")[0] in _PURE_MODULES or home in _OUR_PURE_MODULES


def _is_library(value: Any) -> bool:
    package = _home(value).partition(".")[0]
    return package in sys.stdlib_module_names or package in ("numpy", "scipy", "pandas")


def _refuse(where: str) -> NoReturn:
    words = where.rpartition(" ")[2].split(".")
    advice = next((_ADVICE[word] for word in words if word in _ADVICE), "use plain Python instead")
    raise UntraceableError(f"{where}, whose effects cannot be followed: {advice}")


def _items(data: Any) -> list[Any]:
    if isinstance(data, type):
        return [*vars(data), *vars(data).values()]
    return [*data.keys(), *data.values()] if isinstance(data, dict) else list(data)


def _is_unchanged(data: Any, copy: Any) -> bool:
    if isinstance(data, np.ndarray):
        return bool(data.tobytes() == copy.tobytes())
    items = _items(data)
    return len(items) == len(copy) and all(map(is_, items, copy))


def _restore(data: Any, copy: Any) -> None:
    pairs = zip(copy[: len(copy) // 2], copy[len(copy) // 2 :], strict=False)
    if isinstance(data, np.ndarray):
        data[...] = copy
    elif isinstance(data, type):
        members = dict(pairs)
        for name in vars(data).keys() - members.keys():
            delattr(data, name)
        for name, member in members.items():
            if vars(data).get(name, data) is not member:
                setattr(data, name, member)
    else:
        data.clear()
        if isinstance(data, dict):
            for key, value in pairs:
                data[key] = value
        else:
            (data.update if isinstance(data, set) else data.extend)(copy)
