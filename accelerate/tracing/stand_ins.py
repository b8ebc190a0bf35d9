"""Copies a policy's code, with stand-ins for the functions and tables that would hide a number.

`math.log(x)` reads `x` in C, unseen. So a traced call runs a copy of each function, with globals of
its own. What cannot be copied, such as a property or a parent's method, runs as it is: a number
that is then used unseen is refused as usual.
"""

import bisect
import builtins
import copy
import heapq
import math
import sys
from collections.abc import Callable, Iterable, Iterator
from contextlib import contextmanager, suppress
from enum import Enum
from functools import partial
from types import CellType, FunctionType, MethodType, ModuleType
from typing import Any

import numpy as np

from wcfs_sim._bytecode import instructions
from wcfs_sim.accelerate.tracing import choices, tables
from wcfs_sim.accelerate.tracing.arrays import NumPyFunction, as_float, as_table
from wcfs_sim.accelerate.tracing.numbers import Number, applied, value_of
from wcfs_sim.accelerate.tracing.purity import Review
from wcfs_sim.accelerate.tracing.views import Allowed


def _of_math(real: Callable[..., Any], /, *arguments: Any, **keywords: Any) -> Any:
    if keywords or not any(type(each) is Number for each in arguments):
        return real(*arguments, **keywords)
    return applied(real, *arguments)


def _tested(real: Callable[[Any], bool], traced: Callable[[Any], Any], number: Any) -> bool:
    return bool(traced(number)) if type(number) is Number else real(number)


def _as_int(*arguments: Any) -> Any:
    is_traced = len(arguments) == 1 and type(arguments[0]) is Number
    whole = math.trunc(arguments[0]) if is_traced else None
    return whole if type(value_of(whole)) is int else int(*arguments)


def _corrected_sum(given: Iterable[Any], /, start: Any = 0) -> Any:
    """From Python 3.12, `sum` adds each rounding error back. Knuth's form has no branch."""
    items = list(given)
    varying = [each for each in items if type(each) is Number]
    are_floats = {type(value_of(each)) for each in items} == {float}
    if not (varying and are_floats and type(start) is int and not start):
        return sum(items, start)
    total, error = 0 + items[0], 0.0
    for item in items[1:]:
        before, total = total, total + item
        added = total - before
        error += (before - (total - added)) + (item - added)
    if not abs(total) < math.inf:
        varying[0].tape.cut()
    return total + error


_WHERE_CALLED: dict[Any, Callable[..., Any]] = {
    float: lambda number=0.0: as_float(number),
    int: _as_int,
    np.float64: partial(as_float, kind=np.float64),
}
"""Elsewhere these are types, as in `isinstance`."""
_FUNCTIONS: dict[Any, Callable[..., Any]] = {
    **{
        each: partial(_of_math, each)
        for each in vars(math).values()
        # The others ask a number for its own method, or do not take one.
        if callable(each) and each not in (math.floor, math.ceil, math.trunc, math.prod)
    },
    math.isnan: partial(_tested, math.isnan, lambda x: x != x),
    math.isinf: partial(_tested, math.isinf, lambda x: abs(x) == math.inf),
    math.isfinite: partial(_tested, math.isfinite, lambda x: abs(x) < math.inf),
    min: choices.least,
    max: choices.greatest,
    sorted: choices.in_order,
    heapq.nsmallest: partial(choices.first_few, reverse=False),
    heapq.nlargest: partial(choices.first_few, reverse=True),
    bisect.bisect_left: partial(tables.bisected, bisect.bisect_left),
    bisect.bisect_right: partial(tables.bisected, bisect.bisect_right),
    **({sum: _corrected_sum} if sys.version_info >= (3, 12) else {}),
}
_BY_ID = {id(real): stand_in for real, stand_in in _FUNCTIONS.items()}
_CHOOSING = {id(each) for each in (min, max, sorted, heapq.nsmallest, heapq.nlargest)}


class _Module:
    def __init__(self, module: ModuleType, copied: Callable[[Any], Any]) -> None:
        self.__module, self.__copied = module, copied

    def __getattr__(self, name: str) -> Any:
        member = vars(self)[name] = self.__copied(getattr(self.__module, name))
        return member


class StandIns:
    """For one copy of a policy, all of whose code `review` has read."""

    def __init__(self, policy: Any, review: Review, has_state: bool) -> None:
        self._policy, self._review = policy, review
        self._copies: dict[int, tuple[Any, Any]] = {}
        # `is` could tell a stand-in from the job or the table that it stands for, and state could
        # keep one.
        self._has_tables = not (review.compares_identity or has_state)
        self._chooses = False
        # The policy itself is not copied: code that is left as it is may hold it too.
        self._remember(policy, policy)
        self._members = self._copied_members(policy)

    @property
    def allowed(self) -> Allowed:
        return Allowed(self._chooses and not self._review.compares_identity, self._has_tables)

    @contextmanager
    def in_place(self) -> Iterator[None]:
        """Give the policy the copies of its methods and tables, for one call."""
        attributes = vars(self._policy)
        hidden = {name: attributes[name] for name in self._members.keys() & attributes.keys()}
        attributes.update(self._members)
        try:
            yield
        finally:
            for name, member in self._members.items():
                if attributes.get(name) is member and name in hidden:
                    attributes[name] = hidden[name]
                elif attributes.get(name) is member:
                    del attributes[name]

    def _copied(self, value: Any) -> Any:
        if id(value) not in self._copies:
            self._chooses |= id(value) in _CHOOSING
            self._remember(value, self._new_copy(value))
        return self._copies[id(value)][1]

    def _remember(self, value: Any, twin: Any) -> Any:
        """With the original, so that its id stays its own."""
        self._copies[id(value)] = value, twin
        return twin

    def _new_copy(self, value: Any) -> Any:
        kind = type(value)
        if id(value) in _BY_ID:
            return _BY_ID[id(value)]
        if kind is ModuleType:
            return self._copied_module(value)
        if isinstance(value, type):
            return value
        if callable(value) and vars(np).get(getattr(value, "__name__", "")) is value:
            return NumPyFunction(value)
        if kind is MethodType:
            return MethodType(self._copied(value.__func__), self._copied(value.__self__))
        if kind is partial:
            keywords = {name: self._copied(each) for name, each in value.keywords.items()}
            return partial(self._copied(value.func), *map(self._copied, value.args), **keywords)
        if not self._review.has_reached(value):
            return value
        if kind is FunctionType:
            return self._copied_function(value)
        if kind in (list, tuple, dict, np.ndarray):
            return self._copied_data(value) if self._has_tables else value
        is_plain = hasattr(value, "__dict__") and not isinstance(value, Enum | list | tuple | dict)
        return self._copied_object(value) if is_plain and kind.__module__ != "builtins" else value

    def _copied_module(self, module: ModuleType) -> _Module:
        twin = self._remember(module, _Module(module, self._copied))
        # Now, so that it is known whether any of them chooses among the jobs.
        for name in self._review.names & vars(module).keys():
            getattr(twin, name)
        return twin  # type: ignore[no-any-return]

    def _copied_data(self, data: Any) -> Any:
        if type(data) is np.ndarray:
            return as_table(data) if data.dtype != object else data
        self._remember(data, data)  # It may hold itself.
        if type(data) is dict:
            return {self._copied(key): self._copied(each) for key, each in data.items()}
        table = tables.ListTable if type(data) is list else tables.TupleTable
        return table(map(self._copied, data)) if data else data

    def _copied_object(self, value: Any) -> Any:
        """Of the same class. Its own attributes hide the methods and tables of that."""
        twin = self._remember(value, copy.copy(value))
        if twin is not value:
            vars(twin).update(self._copied_members(value))
        return twin

    def _copied_members(self, value: Any) -> dict[str, Any]:
        members: dict[str, Any] = {}
        copies = {}
        for owner in reversed(type(value).__mro__):
            members |= vars(owner)
        for name in self._review.names:
            member = vars(value).get(name, members.get(name))
            is_method = isinstance(member, FunctionType | staticmethod)
            is_computed = name not in vars(value) and hasattr(type(member), "__get__")
            if member is None or name.startswith("__") or (is_computed and not is_method):
                continue
            if (copied := self._copied(member := getattr(value, name))) is not member:
                copies[name] = copied
        return copies

    def _copied_function(self, function: FunctionType) -> FunctionType:
        cells = function.__closure__ or ()
        scope = vars(builtins) | {"__import__": self._import}
        names = {"__name__": function.__globals__.get("__name__"), "__builtins__": scope}
        closure = tuple(CellType() for _ in cells)
        twin = FunctionType(function.__code__, names, function.__name__, None, closure)
        self._remember(function, twin)
        vars(twin).update(vars(function))
        loads = [x for x in instructions(function.__code__) if x.opname in _LOADS]
        for name in {step.argval for step in loads}:
            if name in function.__globals__ or hasattr(builtins, name):
                real = function.__globals__.get(name, getattr(builtins, name, None))
                # The lowest bit asks for the slot that a call needs.
                is_only_called = all(
                    x.opname == _LOADS[0] and (x.arg or 0) & 1 for x in loads if x.argval == name
                )
                is_a_type = isinstance(real, type) and real in _WHERE_CALLED
                names[name] = (
                    _WHERE_CALLED[real] if is_a_type and is_only_called else self._copied(real)
                )
        for old, new in zip(cells, closure, strict=True):
            with suppress(ValueError):  # It is empty.
                new.cell_contents = self._copied(old.cell_contents)
        twin.__defaults__ = tuple(map(self._copied, function.__defaults__ or ())) or None
        keywords = function.__kwdefaults__ or {}
        twin.__kwdefaults__ = {name: self._copied(each) for name, each in keywords.items()}
        return twin

    def _import(self, *arguments: Any) -> Any:
        return self._copied(__import__(*arguments))


_LOADS = "LOAD_GLOBAL", "LOAD_NAME"
