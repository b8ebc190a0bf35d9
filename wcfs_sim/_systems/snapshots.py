"""All that a user's code can read, as it stands at one moment, to see later whether it changed."""

import ctypes
import dis
import gc
import io
import pickle
import sys
from collections.abc import Iterator, Sequence
from contextlib import suppress
from functools import cached_property
from itertools import groupby, pairwise
from types import (
    BuiltinFunctionType,
    CellType,
    FunctionType,
    GeneratorType,
    MemberDescriptorType,
    ModuleType,
)
from typing import Any

from wcfs_sim._bytecode import instructions

MOST_CODE = 500
"""Functions, classes and modules to follow, in case the code calls a large library."""
_LIBRARIES = {*sys.stdlib_module_names, "numpy", "scipy", "pandas", "wcfs_sim"}
_CODE = FunctionType, ModuleType, type
_CONSTANTS = type(None), int, float, str, bytes, tuple, frozenset, range, *_CODE
_ONLY_WRITE = {"append", "add", "extend", "update", "write"}


class Snapshot:
    """It starts from these objects' members of these names, and follows every name in their code.

    With `attributes`, it also holds whatever the objects themselves hold.
    """

    def __init__(self, owners: Sequence[Any], members: Sequence[str], attributes: bool) -> None:
        self._code: dict[int, Any] = {}
        self._attributes = {*members, "__call__"}
        self._assigned: set[str] = set()
        self._places: dict[tuple[int, str], tuple[Any, bytes]] = {}
        """By the id of an owner and a name: the owner, and the pickle of its value."""
        self._owners = owners
        for owner in owners:
            self._code[id(type(owner))] = type(owner)
            for name in _own_attributes(owner):
                if attributes:
                    self._watch(owner, name)
                else:
                    self._pickled(_value(owner, name))  # To find the code in it.
        self._follow_code()

    @property
    def may_change(self) -> bool:
        return any(
            name in self._assigned or not _is_constant(_value(owner, name))
            for (_, name), (owner, _) in self._places.items()
        )

    def reads(self, attribute: str) -> bool:
        """Whether the code reads an attribute of this name, of anything."""
        return attribute in self._attributes

    def first_change(self) -> str | None:
        for (_, name), (owner, before) in self._places.items():
            if self._pickled(_value(owner, name)) != before:
                return f"self.{name}" if any(owner is each for each in self._owners) else name
        return None

    def _follow_code(self) -> None:
        """Until no more turns up. Of a class or a module, only what some code names is reached."""
        read: set[int] = set()
        reached = 0
        while reached != (reached := len(self._code) + len(self._attributes)):
            for key, code in list(self._code.items())[:MOST_CODE]:
                if isinstance(code, ModuleType) or not _is_library(code):
                    for owner in getattr(code, "__mro__", [code]):
                        for name in self._attributes & vars(owner).keys():
                            self._watch(owner, name)
                    if isinstance(code, FunctionType) and key not in read:
                        read.add(key)
                        self._read(code)

    def _read(self, function: FunctionType) -> None:
        steps = list(instructions(function.__code__))
        stores = (step for step in steps if step.opname.startswith("STORE_"))
        self._assigned.update(str(step.argval) for step in stores if "FAST" not in step.opname)
        cells = dict(zip(function.__code__.co_freevars, function.__closure__ or (), strict=True))
        for step in _reads(steps):
            if _is_attribute(step):
                self._attributes.add(step.argval)
            elif step.opname == "LOAD_GLOBAL":
                self._watch(function.__globals__, step.argval)
            elif step.opname == "LOAD_DEREF" and step.argval in cells:
                self._watch(cells[step.argval], step.argval)
        self._watch((function.__defaults__, function.__kwdefaults__), "a default argument")

    def _watch(self, owner: Any, name: str) -> None:
        if (id(owner), name) not in self._places:
            self._places[id(owner), name] = owner, self._pickled(_value(owner, name))

    def _pickled(self, value: object) -> bytes:
        file = io.BytesIO()
        with suppress(Exception):  # What was written by then is still worth comparing.
            _Pickler(file, self._code).dump(value)
        return file.getvalue()


def _reads(steps: Sequence[dis.Instruction]) -> Iterator[dis.Instruction]:
    """Less those that add to a tally, as in `n = n + 1`, `calls[0] += 1` or `log.append(x)`."""
    for _, group in groupby(steps, lambda step: step.positions and step.positions.lineno):
        line = list(group)
        targets = {_start(step) for step in line if step.opname.startswith("STORE_")} - {None}
        written = {step.argval for step in line if _start(step) in targets and _has_name(step)}
        if any(step.opname == "COPY" and step.arg == 1 for step in line):  # Its value goes on too.
            written = set()
        for step, after in pairwise([*line, line[-1]]):
            is_added_to = after is not step and _is_attribute(after) and after.argval in _ONLY_WRITE
            if _has_name(step) and step.argval not in written and not is_added_to:
                yield step


def _own_attributes(owner: Any) -> list[str]:
    slots = (name for kind in type(owner).__mro__ for name, x in vars(kind).items() if _is_slot(x))
    # A system's spec and name, and a distribution's mean and scv, are ours to fill in.
    ours = {"_spec", "name"} | {
        x for x in vars(owner) if isinstance(getattr(type(owner), x, 0), cached_property)
    }
    return [name for name in (*vars(owner), *slots) if name not in ours]


def _is_slot(member: object) -> bool:
    return isinstance(member, MemberDescriptorType)


def _has_name(step: dis.Instruction) -> bool:
    return step.opcode in dis.hasname or step.opname.endswith("_DEREF")


class _Pickler(pickle.Pickler):
    """Writes code, and whatever has no pickle, by its id. It notes the code that it meets."""

    def __init__(self, file: io.BytesIO, code: dict[int, Any]) -> None:
        super().__init__(file, protocol=4)
        self._code = code

    def reducer_override(self, value: Any) -> Any:
        if value is int or value is tuple:
            return NotImplemented
        if isinstance(value, _CODE):
            self._code[id(value)] = value
        elif isinstance(value, GeneratorType) and (frame := value.gi_frame):
            return tuple, ([frame.f_lasti, dict(frame.f_locals)],)
        elif type(value).__module__ == "itertools":
            # These have no pickle from Python 3.14. Their fields, after the header, show any step.
            start, stop = object.__basicsize__, type(value).__basicsize__
            fields = ctypes.string_at(id(value) + start, stop - start)
            return tuple, ([fields, gc.get_referents(value)],)
        else:
            with suppress(Exception):
                if not isinstance(recipe := value.__reduce_ex__(4), str):
                    return recipe
        return int, (id(value),)


def _value(owner: Any, name: str) -> Any:
    if isinstance(owner, dict | tuple):
        return owner.get(name) if isinstance(owner, dict) else owner
    if isinstance(owner, CellType):
        with suppress(ValueError):  # It is empty.
            return owner.cell_contents
        return None
    if not isinstance(owner, type) and _is_slot(getattr(type(owner), name, None)):
        return getattr(owner, name, None)
    member = vars(owner).get(name)
    if isinstance(member, staticmethod | classmethod):
        return member.__func__
    if isinstance(member, property | cached_property):
        return member.fget if isinstance(member, property) else member.func
    return member


def _is_constant(value: Any) -> bool:
    if isinstance(value, BuiltinFunctionType):
        return isinstance(value.__self__, ModuleType | None)
    if isinstance(value, tuple):
        return all(map(_is_constant, value))
    return isinstance(value, _CONSTANTS)


def _is_library(code: Any) -> bool:
    home = code.__globals__.get("__name__") if isinstance(code, FunctionType) else code.__module__
    return str(home).partition(".")[0] in _LIBRARIES


def _is_attribute(step: dis.Instruction) -> bool:
    return step.opname == "LOAD_ATTR"


def _start(step: dis.Instruction) -> tuple[int | None, int] | None:
    """Where its expression begins. The target of an assignment begins with the name it is of."""
    at = step.positions
    return None if not at or at.col_offset is None else (at.lineno, at.col_offset)
