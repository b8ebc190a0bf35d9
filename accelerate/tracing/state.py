"""A policy's state, as a tree holds it: a shape that it branches on, and numbers in registers.

Only the attributes that differ from their first values count. Their floats and large whole
numbers go to registers, so that a deadline or a counter does not make the shapes endless.
"""

from collections import deque
from collections.abc import Callable, Hashable, Iterator, Sequence
from enum import Enum
from typing import Any

from wcfs_sim._tallies.engine import UntraceableError
from wcfs_sim.accelerate.tracing.numbers import (
    PLAIN,
    WHOLE,
    Number,
    operand_of,
    settled,
    value_of,
    whole,
)
from wcfs_sim.accelerate.tracing.purity import Review
from wcfs_sim.accelerate.tracing.tape import Tape, register
from wcfs_sim.accelerate.tracing.tree import Code, Register, Tree
from wcfs_sim.policies._interface import Policy

SMALL = 32
"""A whole number below this is part of the shape."""
MOST_ITEMS = 512
MOST_SHAPES = 20_000
_FIRST = Register.STATE + 1
_MOST_NUMBERS = Register.SCRATCH - _FIRST


class _NotStateError(Exception):
    """Says what an attribute holds that a tree cannot."""


def _refusal(name: str, held: _NotStateError) -> UntraceableError:
    return UntraceableError(
        f"self.{name} holds {held}: a traced policy's state is a few numbers, strings and flags, "
        "in lists, tuples or dicts; job.allocation says what is running"
    )


class TracedState:
    def __init__(self, policy: Policy, tree: Tree) -> None:
        self._tree = tree
        self.names = {name for name, value in vars(policy).items() if _can_change(value)}
        """The attributes that may change, besides any new ones. The review watches the others."""
        self._first: dict[str, Hashable] = {}
        self._most_numbers = 0
        self._shapes: list[Hashable] = []
        self._numbered: dict[Hashable, int] = {}

    def start(self, policy: Policy, review: Review) -> None:
        """Follow this run's copy of the policy."""
        self._attributes, self._review = vars(policy), review
        self._first = {}
        for name in self.names:
            try:
                self._first[name] = _shape(vars(policy)[name], None, [], review)
            except _NotStateError as held:
                raise _refusal(name, held) from None
        self._constants = {k: v for k, v in self._attributes.items() if k not in self.names}
        self.load()

    def saved(self) -> list[float]:
        return [self._tree[number] for number in range(Register.STATE, _FIRST + self._most_numbers)]

    def restore(self, saved: Sequence[float]) -> None:
        for number, value in enumerate(saved, start=Register.STATE):
            self._tree[number] = value

    def load(self) -> Hashable:
        """From the policy to the tree. Returns the state, to compare."""
        shape, numbers = self._taken()
        self.restore([shape, *numbers])
        return shape, tuple(map(repr, numbers))

    def store(self, tape: Tape | None = None) -> None:
        """From the tree to the policy: as numbers on the tape, if there is one."""
        shape, registers = int(self._tree[Register.STATE]), iter(range(_FIRST, Register.SCRATCH))

        def number(kind: type) -> Any:
            value = kind(self._tree[source := next(registers)])
            if tape is None:
                return value
            return (whole if kind in WHOLE else Number)(tape, register(source), value)

        if tape:
            tape.pin(register(Register.STATE), shape)
        shapes = self._first | dict(self._shapes[shape])  # type: ignore[call-overload]
        self._attributes.clear()
        self._attributes.update(self._constants)
        for name in sorted(shapes):
            if shapes[name] is not None:
                self._attributes[name] = _built(shapes[name], number)

    def record(self, tape: Tape) -> None:
        """End a traced call with the steps that move the tree to the policy's new state."""
        shape, numbers = self._taken()
        moves = {
            target: source
            for target, number in enumerate(numbers, start=_FIRST)
            if (source := operand_of(tape, number)) != register(target)
        }
        if shape != self._tree[Register.STATE]:
            moves[Register.STATE] = operand_of(tape, shape)
        # A register that is both read and written is first copied out of the way.
        written = set(map(register, moves))
        sources = [tape.fresh(Code.COPY, x) if x in written else x for x in moves.values()]
        for target, source in zip(moves, sources, strict=True):
            tape.add(Code.COPY, target, source)

    def _taken(self) -> tuple[int, list[Any]]:
        changed: list[tuple[str, Hashable]] = []
        numbers: list[Any] = []
        seen: list[int] = []
        for name in sorted({*self._first, *self._attributes, *self._constants}):
            try:
                value = self._attributes.get(name, self)
                if name in self._constants:
                    if value is not self._constants[name]:
                        raise _NotStateError(f"a {type(self._constants[name]).__name__}")
                elif value is self:
                    changed.append((name, None))
                elif _shape(value, None, seen, self._review) != self._first.get(name):
                    changed.append((name, _shape(value, numbers, [], self._review)))
                if len(numbers) > _MOST_NUMBERS or len(self._shapes) > MOST_SHAPES:
                    raise _NotStateError("too many different values")
            except _NotStateError as held:
                raise _refusal(name, held) from None
        self._most_numbers = max(self._most_numbers, len(numbers))
        if (shape := tuple(changed)) not in self._numbered:
            self._numbered[shape] = len(self._shapes)
            self._shapes.append(shape)
        return self._numbered[shape], numbers


class _Same:
    """One of the policy's constants itself, not a copy of it."""

    def __init__(self, value: object) -> None:
        self.value = value

    def __eq__(self, other: object) -> bool:
        return isinstance(other, _Same) and other.value is self.value

    def __hash__(self) -> int:
        return id(self.value)


def _can_change(value: Any) -> bool:
    try:
        _shape(value, None, [], None)
    except _NotStateError:
        return False
    return True


def _shape(value: Any, numbers: list[Any] | None, seen: list[int], review: Review | None) -> Any:
    """(type, content). A number that is moved to `numbers` has no content."""
    if review and id(value) in review.constants:
        return _Same, _Same(value)
    kind = type(value_of(value))
    seen.append(id(value))
    if len(seen) > MOST_ITEMS:
        raise _NotStateError("too many values")
    if kind in PLAIN:
        varies = type(value) is Number
        if numbers is not None and (varies or kind not in WHOLE or SMALL <= abs(value) < 2**45):
            numbers.append(value)
            return kind, None
        return kind, object() if varies else (value, repr(value))
    if value is None or kind is str or issubclass(kind, Enum):
        return kind, (value,)
    if kind not in (tuple, list, deque, dict):
        raise _NotStateError("jobs" if "Job" in kind.__name__ else f"a {kind.__name__}")
    is_shared = id(value) in seen[:-1] or (review and id(value) in review.watched)
    if is_shared and (kind is not tuple or (value and review)):
        raise _NotStateError(f"a {kind.__name__} that has a second name")
    keys = [settled(key, "a dict's keys") for key in value] if kind is dict else ()
    items = value.values() if kind is dict else value
    return kind, (
        tuple(_shape(key, None, seen, review) for key in keys),
        tuple(_shape(item, numbers, seen, review) for item in items),
        getattr(value, "maxlen", None),
    )


def _built(shape: Any, number: Callable[[type], Any]) -> Any:
    kind, content = shape
    if content is None:
        return number(kind)
    if kind not in (tuple, list, deque, dict):
        return content.value if kind is _Same else content[0]
    keys: Iterator[Any] = (_built(key, number) for key in content[0])
    items = [_built(item, number) for item in content[1]]
    if kind is dict:
        return dict(zip(keys, items, strict=True))
    return deque(items, content[2]) if kind is deque else kind(items)
