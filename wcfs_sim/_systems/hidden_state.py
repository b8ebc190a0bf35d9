"""Finds state that a policy keeps where it has not said: in a global, a class or a helper object.

A shortcut asks a policy each question once, so it would miss a counter that sways a later answer.
The policy is asked a few questions twice over. A table of remembered answers stops changing after
the first round, and state does not. This is a sample, so it can miss state that seldom changes.
"""

import dis
import io
import pickle
import sys
from collections.abc import Iterator
from contextlib import suppress
from functools import cached_property
from itertools import pairwise
from types import BuiltinFunctionType, FunctionType, ModuleType
from typing import TYPE_CHECKING, Any

from wcfs_sim._subclasses import instructions
from wcfs_sim._systems.copies import copy_of
from wcfs_sim.policies._interface import Job, Policy, SystemView

if TYPE_CHECKING:
    from wcfs_sim._systems.spec import Spec

LONGEST_FRONT = 64
MOST_CODE = 500
"""Functions, classes and modules to follow, in case the policy calls a large library."""
_LIBRARIES = {*sys.stdlib_module_names, "numpy", "scipy", "pandas", "wcfs_sim"}
_CODE = FunctionType, ModuleType, type
_CONSTANTS = type(None), int, float, str, bytes, tuple, frozenset, range, *_CODE
_ONLY_WRITE = {"append", "add", "extend", "update", "write"}


def hidden_state(spec: "Spec") -> str | None:
    """The name of something that the policy reads and keeps changing, if any was found."""
    declared = "state" in spec.sees
    policy = copy_of(spec.policy)
    if not _Snapshot(policy, declared).may_change:
        return None
    for _ in _questions(spec, policy):
        pass
    policy = copy_of(spec.policy) if declared else policy
    before = _Snapshot(policy, declared)
    for _ in _questions(spec, policy):
        if name := before.first_change():
            return name
    return None


def _questions(spec: "Spec", policy: Policy) -> Iterator[None]:
    """Shows it fronts of rising length, and pauses after each."""
    view = SystemView(spec.servers, spec.speeds, spec.needs, spec.sees)
    longest = min(spec.front or 2 * spec.servers + 2, LONGEST_FRONT)
    lengths = sorted({min(length, longest) for length in (1, 2, 3, 4, longest // 2 + 1, longest)})
    for number, length in enumerate(2 * lengths):
        classes = ((number + place) % len(spec.needs) for place in range(length))
        jobs = tuple(
            Job(spec.sees, place, index, spec.needs[index], *[1.0 + place] * 4)
            for place, index in enumerate(classes)
        )
        with suppress(Exception):  # If a run meets such a front, it reports the fault itself.
            policy.allocate(jobs, view)
        yield


class _Snapshot:
    """What the policy's code can read, by name, as it stands now."""

    def __init__(self, policy: Policy, state_is_declared: bool) -> None:
        self._code: dict[int, Any] = {}
        self._attributes = {"allocate", "serve", "__call__"}
        self._assigned: set[str] = set()
        self._places: dict[tuple[int, str], tuple[Any, bytes]] = {}
        """By the id of an owner and a name: the owner, and the pickle of its value."""
        self._pickled(policy)
        for name in () if state_is_declared else vars(policy):
            self._watch(policy, name)
        self._follow_code()

    @property
    def may_change(self) -> bool:
        return any(
            name in self._assigned or not _is_constant(_value(owner, name))
            for (_, name), (owner, _) in self._places.items()
        )

    def first_change(self) -> str | None:
        for (_, name), (owner, before) in self._places.items():
            if self._pickled(_value(owner, name)) != before:
                return f"self.{name}" if isinstance(owner, Policy) else name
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
        stores = [step for step in steps if step.opname.startswith("STORE_")]
        self._assigned.update(str(step.argval) for step in stores if "FAST" not in step.opname)
        targets = {_start(step) for step in stores} - {None}
        cells = dict(zip(function.__code__.co_freevars, function.__closure__ or (), strict=True))
        for step, after in pairwise(steps):
            # What is only added to, as by `calls[0] += 1` or `log.append(x)`, sways nothing.
            if _start(step) in targets or (_is_attribute(after) and after.argval in _ONLY_WRITE):
                continue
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


class _Pickler(pickle.Pickler):
    """Writes code, and whatever has no pickle, by its id. It notes the code that it meets."""

    def __init__(self, file: io.BytesIO, code: dict[int, Any]) -> None:
        super().__init__(file, protocol=4)
        self._code = code

    def reducer_override(self, value: Any) -> Any:
        if value is int:
            return NotImplemented
        if isinstance(value, _CODE):
            self._code[id(value)] = value
        else:
            with suppress(Exception):
                if not isinstance(recipe := value.__reduce_ex__(4), str):
                    return recipe
        return int, (id(value),)


def _value(owner: Any, name: str) -> Any:
    if isinstance(owner, dict | tuple):
        return owner.get(name) if isinstance(owner, dict) else owner
    if not hasattr(owner, "__dict__"):  # A closure's cell, which may be empty.
        with suppress(ValueError):
            return owner.cell_contents
        return None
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
    return step.opname in ("LOAD_ATTR", "LOAD_METHOD", "LOAD_SUPER_ATTR")


def _start(step: dis.Instruction) -> tuple[int | None, int] | None:
    """Where its expression begins. The target of an assignment begins with the name it is of."""
    at = step.positions
    return None if not at or at.col_offset is None else (at.lineno, at.col_offset)
