"""Turns what `ByValue` packed into ordinary modules, classes and functions.

None of them enters `sys.modules`, so a worker that lives on keeps nothing stale.
"""

import builtins
import functools
import io
import pickle
from abc import ABCMeta
from types import CellType, CodeType, FunctionType, ModuleType
from typing import Any, NoReturn

from wcfs_sim._inputs.own_modules import OwnModules

Attributes = dict[str, Any]


def unpack(packed: bytes) -> Any:
    reader = pickle.Unpickler(io.BytesIO(packed))
    value = reader.load()
    for kind, hook in iter(reader.load, None):
        fill(kind, {"__init_subclass__": hook})
    return value


class BadCopyError(Exception):
    """A worker cannot show that its copy of a system is the user's."""


class Uncopied:
    """Stands for what cannot be copied, such as a lock. That matters only if it is used."""

    def __init__(self, kind: str) -> None:
        self._kind = kind

    def __setstate__(self, state: object) -> None:
        """Its attributes were packed only so that they count in the key."""

    def __getattr__(self, name: str) -> NoReturn:
        if name.startswith("__"):
            raise AttributeError(name)
        self._refuse()

    def _refuse(self, *arguments: object, **keywords: object) -> NoReturn:
        raise BadCopyError(f"it uses a {self._kind}, which cannot be sent to a worker")

    __bool__ = __call__ = __enter__ = __exit__ = __getitem__ = __iter__ = __next__ = _refuse


def same(value: object) -> object:
    return value


def fill(owner: object, attributes: Attributes) -> None:
    for name, value in attributes.items():
        (type.__setattr__ if isinstance(owner, type) else setattr)(owner, name, value)


def module(whereabouts: Attributes) -> ModuleType:
    made = ModuleType("")
    vars(made).update(whereabouts, __builtins__=vars(builtins))
    return made


def function(
    code: CodeType, home: ModuleType, cells: tuple[CellType, ...] | None, imports: bool
) -> FunctionType:
    if imports and home.__builtins__ is vars(builtins):
        vars(home)["__builtins__"] = OwnModules().builtins
    return FunctionType(code, vars(home), closure=cells)


def fill_function(made: FunctionType, state: tuple[Attributes, Attributes, Attributes]) -> None:
    attributes, used, imported = state
    fill(made, attributes)
    made.__globals__.update(used)
    if imported:
        made.__globals__["__builtins__"]["__import__"].modules.update(imported)


def cached(wrapped: Any, parameters: Attributes) -> Any:
    return functools.lru_cache(**parameters)(wrapped)


def empty_class(meta: Any, name: str, bases: tuple[type, ...], first: Attributes) -> Any:
    # What a metaclass did is among the attributes, so it must not run again.
    return (ABCMeta if issubclass(meta, ABCMeta) else type).__new__(meta, name, bases, first)


def enumeration(
    meta: Any, name: str, bases: tuple[type, ...], first: Attributes, values: Attributes
) -> Any:
    namespace = meta.__prepare__(name, bases)
    for key, value in (first | values).items():
        namespace[key] = value
    return meta(name, bases, namespace)


def fill_enum(made: Any, state: tuple[Attributes, dict[str, Attributes]]) -> None:
    fill(made, state[0])
    for name, attributes in state[1].items():
        vars(made[name]).update(attributes)
