"""Tells our own code from a user's, so that a subclass never inherits a shortcut by accident."""

import dis
from collections.abc import Collection, Iterator
from functools import cache, cached_property
from types import CodeType

from wcfs_sim._bytecode import instructions


def is_ours(code: object) -> bool:
    """Whether this package defines the class or function."""
    return str(getattr(code, "__module__", "")).startswith("wcfs_sim.")


def built_in_base(value: object) -> type:
    """The nearest of our classes that the value is an instance of."""
    return next(filter(is_ours, type(value).__mro__))


def overrides_only(value: object, allowed: Collection[str]) -> bool:
    """Whether every other member of its built-in base is still ours. New members do not count."""
    base = built_in_base(value)
    for name in {"__getattribute__", *filter(_is_member, dir(base))}.difference(allowed):
        owner = _owner(type(value), name)
        member = vars(owner)[name]
        if owner is not _owner(base, name):
            return False
        if is_ours(owner) and callable(member) and not is_ours(member):  # It was patched.
            return False
        if name in vars(value) and not isinstance(member, cached_property):
            return False
    return True


def _is_member(name: str) -> bool:
    return not name.startswith(("__", "_abc_"))


def _owner(kind: type, name: str) -> type:
    return next(each for each in kind.__mro__ if name in vars(each))


def subclass_uses(kind: type, name: str) -> bool:
    """Whether a user's class among these defines, reads or sets an attribute of this name."""
    is_defined = any(name in vars(each) for each in kind.__mro__ if not is_ours(each))
    return is_defined or any(step.argval == name for step in _attribute_steps(kind))


def subclass_reads(kind: type, name: str) -> bool:
    return any(step.argval == name and "LOAD" in step.opname for step in _attribute_steps(kind))


def only_we_set(kind: type, name: str) -> bool:
    """Whether our classes among these set this attribute, and no user's class uses it."""
    is_set = any(name in _set_by(each) for each in kind.__mro__ if is_ours(each))
    return is_set and not subclass_uses(kind, name)


@cache
def _set_by(kind: type) -> set[str]:
    return {step.argval for step in _steps_of(kind) if step.opname == "STORE_ATTR"}


def _attribute_steps(kind: type) -> Iterator[dis.Instruction]:
    return (step for each in kind.__mro__ if not is_ours(each) for step in _steps_of(each))


def _steps_of(kind: type) -> Iterator[dis.Instruction]:
    for member in vars(kind).values():
        function = getattr(member, "fget", None) or getattr(member, "func", member)
        function = getattr(function, "__wrapped__", function) if is_ours(function) else function
        if isinstance(code := getattr(function, "__code__", None), CodeType):
            yield from (x for x in instructions(code) if x.opname.endswith("_ATTR"))
