"""Copies a policy so that nothing in the copy acts on the original."""

import copy
import functools
import gc
import importlib.util
from collections.abc import Collection, Iterable, Iterator
from contextlib import suppress
from types import BuiltinMethodType, CellType, CodeType, FunctionType, MethodType
from typing import Any

from wcfs_sim._errors import InputError
from wcfs_sim.policies._interface import Policy

_CACHED_FUNCTION: Any = type(functools.cache(len))
_SHARED_BY_DEEPCOPY = FunctionType, BuiltinMethodType, _CACHED_FUNCTION


def copy_of(policy: Policy) -> Policy:
    """A deep copy. A function in it that refers to the policy, or to a part, refers to the copy's.

    `deepcopy` alone shares `self.key = lambda job: self.sign * job.size`, which would go on reading
    the original's `sign`.
    """
    memo: dict[int, Any] = {}
    try:
        copied = copy.deepcopy(policy, memo)
    except Exception as error:
        raise InputError(_cannot_copy(policy, error)) from error
    parts = memo.pop(id(memo), [])  # `deepcopy` keeps each original there.
    functions = list(_functions_in(parts))
    own = {*memo, *map(id, _constructors_variables(policy, functions))}
    bound = _bound_to(own, functions)
    return _copier().deepcopy(policy, _Rebinding(own, bound)) if bound else copied


@functools.cache
def _copier() -> Any:
    """A second `copy` module, which looks functions up in the memo. Python 3.14's does not."""
    spec: Any = importlib.util.find_spec("copy")
    spec.loader.exec_module(module := importlib.util.module_from_spec(spec))
    tables = vars(module)
    tables["_atomic_types"] = set(tables.get("_atomic_types", ())) - set(_SHARED_BY_DEEPCOPY)
    for kind in _SHARED_BY_DEEPCOPY:
        tables["_deepcopy_dispatch"][kind] = lambda function, memo: memo.get(id(function), function)
    return module


def _constructors_variables(policy: Policy, functions: Iterable[Any]) -> Iterator[object]:
    """The cells and values of the local variables that closures made in `__init__` have kept."""
    local: dict[CodeType, Collection[str]] = {}
    for kind in type(policy).__mro__:
        if code := getattr(vars(kind).get("__init__"), "__code__", None):
            arguments = code.co_varnames[: code.co_argcount + code.co_kwonlyargcount]
            inner = (each for each in code.co_consts if isinstance(each, CodeType))
            local |= dict.fromkeys(inner, set(code.co_cellvars).difference(arguments))
    for function in functions:
        if isinstance(function, FunctionType) and function.__code__ in local:
            code = function.__code__
            for name, cell in zip(code.co_freevars, function.__closure__ or (), strict=True):
                if name in local[code] and all(map(_can_copy, held := gc.get_referents(cell))):
                    yield cell
                    yield from (each for each in held if copy.deepcopy(each) is not each)


def _functions_in(parts: Iterable[Any]) -> Iterator[Any]:
    for each in gc.get_referents(*parts):
        if isinstance(each, _SHARED_BY_DEEPCOPY):
            yield each
        elif type(each) is tuple:  # One that holds only functions is shared too.
            yield from _functions_in([each])


def _bound_to(parts: set[int], functions: Iterable[Any]) -> dict[int, Any]:
    """By id, each function or method that refers to one of these parts, however indirectly."""
    found, seen = {}, set()

    def visit(value: Any) -> bool:
        if id(value) not in seen and isinstance(value, (*_SHARED_BY_DEEPCOPY, MethodType)):
            seen.add(id(value))
            if sum(map(visit, _held_by(value))):
                found[id(value)] = value
        return id(value) in parts or id(value) in found

    for function in functions:
        visit(function)
    return found


def _held_by(function: Any) -> list[Any]:
    if isinstance(function, _CACHED_FUNCTION):
        return [function.__wrapped__]
    if not isinstance(function, FunctionType):
        return [function.__self__]
    defaults = *(function.__defaults__ or ()), *(function.__kwdefaults__ or {}).values()
    cells = function.__closure__ or ()
    return [*cells, *gc.get_referents(*cells), *defaults]


class _Rebinding(dict[int, Any]):
    """A memo for `deepcopy`, which makes each bound function anew when it is first looked up."""

    def __init__(self, parts: set[int], bound: dict[int, Any]) -> None:
        self._copied, self._bound = parts | bound.keys(), bound

    def get(self, key: int, default: Any = None) -> Any:
        if key in self._bound and key not in self:
            self._rebuild(self._bound[key])
        return super().get(key, default)

    def _copy(self, value: Any) -> Any:
        return _copier().deepcopy(value, self) if id(value) in self._copied else value

    def _rebuild(self, old: Any) -> None:
        if isinstance(old, _CACHED_FUNCTION):
            self[id(old)] = functools.lru_cache(**old.cache_parameters())(
                self._copy(old.__wrapped__)
            )
        elif isinstance(old, BuiltinMethodType):
            self[id(old)] = getattr(self._copy(old.__self__), old.__name__)
        elif isinstance(old, FunctionType):
            self._rebuild_function(old)

    def _rebuild_function(self, old: FunctionType) -> None:
        cells = old.__closure__ or ()
        own = [
            cell
            for cell in cells
            if not self._copied.isdisjoint(map(id, [cell, *gc.get_referents(cell)]))
        ]
        for cell in own:
            self.setdefault(id(cell), CellType())
        closure = tuple(super(_Rebinding, self).get(id(cell), cell) for cell in cells)
        # Entered before it is filled, since what it holds may refer back to it.
        new = self[id(old)] = FunctionType(
            old.__code__, old.__globals__, old.__name__, None, closure
        )
        vars(new).update(vars(old))
        new.__defaults__ = tuple(map(self._copy, old.__defaults__ or ())) or None
        new.__kwdefaults__ = {k: self._copy(v) for k, v in (old.__kwdefaults__ or {}).items()}
        for cell in own:
            self[id(cell)].cell_contents = self._copy(cell.cell_contents)


def _can_copy(value: object, leaving: object = None) -> bool:
    with suppress(Exception):
        copy.deepcopy(value, {id(leaving): leaving})
        return True
    return False


def _cannot_copy(policy: Policy, error: Exception) -> str:
    names = [f"self.{name}" for name, value in vars(policy).items() if not _can_copy(value, policy)]
    return (
        f"policy {type(policy).__name__} cannot be copied, as every run must: "
        f"{' and '.join(names) or 'it'} gave {error!r}. Keep a file, a lock or a generator in a "
        "global, and not in the policy"
    )
