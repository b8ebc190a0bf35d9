"""Puts a policy in any state that it has been in, asks it there, and notes the state that results.

A state is the whole policy, pickled. So two are taken for one only if nothing can tell them apart.
"""

import io
import pickle
import random
import warnings
from collections.abc import Callable, Collection, Iterator, Sequence
from contextlib import contextmanager
from types import BuiltinFunctionType, FunctionType, ModuleType
from typing import Any, TypeVar

import numpy as np

from wcfs_sim._systems.features import Feature
from wcfs_sim._systems.fronts import SearchCaller
from wcfs_sim._systems.hidden_state import hidden_state, is_swayed
from wcfs_sim._systems.policy_caller import AUDIT_EVERY
from wcfs_sim._systems.spec import Spec
from wcfs_sim._theory.exact.search import NotSolvableError, TooLargeError, too_large
from wcfs_sim.policies._interface import Job, Policy

Answer = TypeVar("Answer")

MANY_MEMORIES = 50
"""With more, it is the policy's state that gets the blame for too large a chain."""
MOST_BYTES = 18_000_000
"""Summed over all the states that are written down, repeats included."""
_CODE = type, FunctionType, BuiltinFunctionType, ModuleType


def require_handled(spec: Spec, handled: Collection[Feature]) -> None:
    if (others := spec.sees - {"allocation", "state"}) and not spec.discipline:
        raise NotSolvableError(
            f"the policy of {spec.name!r} sees {' and '.join(sorted(others))}. "
            'Only one that sees no more than classes, "allocation" and "state" can be solved'
        )
    if feature := spec.beyond({*handled, Feature.HIDDEN_STATE}):  # The search refuses that.
        raise NotSolvableError(f"in {spec.name!r}, {feature.value}")


class PolicyStates:
    """A memory is the number of one of the policy's states. It starts in memory 0."""

    def __init__(self, spec: Spec) -> None:
        self._policy = f"the policy of {spec.name!r}"
        self.caller = SearchCaller(spec)
        self._remembers = "state" in spec.sees
        self._pickler = _StatePickler(self._policy)
        self._pickles: list[bytes] = []
        self._memories: dict[bytes, int] = {}
        self._bytes = self._calls = self._current = 0
        if self._remembers:
            self._memory()

    def ask(self, memory: int, call: Callable[..., Answer], *arguments: Any) -> tuple[Answer, int]:
        """What a call of the policy returns in this memory, and the next memory."""
        if not self._remembers:
            return call(*arguments), 0
        self._calls += 1
        # Its state is restored first, so even a policy with state can be asked twice.
        audit = self._calls < AUDIT_EVERY or not self._calls % AUDIT_EVERY
        outcomes = []
        for _ in range(1 + audit):
            if memory != self._current or audit:
                self.caller.policy = self._restored(memory)
            answer = call(*arguments)
            self._current = self._memory()
            outcomes.append((answer, self._current))
        if self.caller.was_asked_to_wake:
            raise NotSolvableError(f"{self._policy} sets a timer, with `wake_after`")
        if outcomes[0][0] != outcomes[-1][0]:
            raise NotSolvableError(
                f"{self._policy} gave two answers in one state: keep all of it in attributes of "
                "`self`, and draw only from system.rng"
            )
        return outcomes[0]

    @contextmanager
    def watching(self) -> Iterator[None]:
        """Around a search. It finds what a sample of the calls could miss."""
        caller = self.caller
        streams, attributes = _shared_streams(), caller.audited and repr(vars(caller.policy))
        try:
            yield
        except TooLargeError:
            if len(self._pickles) > MANY_MEMORIES:
                raise self._unbounded() from None
            raise
        if not caller.spec.rule and _shared_streams() != streams:
            raise caller.fault("a search", 'it drew at random, but "random" is not in its `sees`')
        if attributes and repr(vars(caller.policy)) != attributes:
            raise caller.fault("a search", 'it changed its attributes: add "state" to its `sees`')
        if not caller.spec.rule and (name := hidden_state(caller.spec)):
            doubt = f"{self._policy} reads {name}, and keeps changing it"
            cure = 'Keep all state in attributes of `self`, and add "state" to its `sees`'
            if is_swayed(caller.spec):
                raise NotSolvableError(f"{doubt}. {cure}")
            message = f"{doubt}. The answer is wrong if that can ever sway a decision. {cure}"
            warnings.warn(message, stacklevel=2)

    def _memory(self) -> int:
        state = self._pickler.pack(self.caller.policy)
        memory = self._memories.setdefault(state, len(self._pickles))
        if memory == len(self._pickles):
            self._pickles.append(state)
        self._bytes += len(state)
        if self._bytes > MOST_BYTES:
            raise too_large(f"needs more than {MOST_BYTES:,} bytes of copies of the policy")
        return memory

    def _unbounded(self) -> NotSolvableError:
        first, last = vars(self._restored(0)), vars(self._restored(-1))
        changed = [f"self.{name}" for name in last if repr(last[name]) != repr(first.get(name))]
        return NotSolvableError(
            f"the state of {self._policy} is unbounded, or too large: the search ended with "
            f"{len(self._pickles):,} values of {', '.join(changed) or 'its attributes'}"
        )

    def _restored(self, memory: int) -> Policy:
        policy: Policy = _Unpickler(io.BytesIO(self._pickles[memory]), self._pickler.code).load()
        return policy


class _StatePickler(pickle.Pickler):
    """Sets code aside, since a lambda or a local class cannot be pickled."""

    def __init__(self, owner: str) -> None:
        self._owner, self._file = owner, io.BytesIO()
        self.code: dict[int, object] = {}
        super().__init__(self._file, protocol=5)

    def pack(self, policy: Policy) -> bytes:
        self._file.seek(0)
        self._file.truncate()
        self.clear_memo()
        try:
            self.dump(policy)
        except (TypeError, pickle.PicklingError, RecursionError) as error:
            raise NotSolvableError(f"{self._owner} has state that cannot be copied") from error
        return self._file.getvalue()

    def persistent_id(self, value: object) -> int | None:
        if isinstance(value, _CODE):
            self.code[id(value)] = value
            return id(value)
        if type(value) is Job:
            raise NotSolvableError(
                f"{self._owner} keeps jobs in its state. Read job.allocation to see which are "
                "running, and keep only numbers, text and flags"
            )
        return None


class _Unpickler(pickle.Unpickler):
    def __init__(self, file: io.BytesIO, code: dict[int, object]) -> None:
        super().__init__(file)
        self._code = code

    def persistent_load(self, key: int) -> object:
        return self._code[key]


def _shared_streams() -> Sequence[object]:
    return random.getstate(), pickle.dumps(np.random.get_state(legacy=False))  # noqa: NPY002
