"""Finds state that a user's code keeps where it has not said: in a global, a class or an object.

A shortcut calls the code once for each input, so it would miss a counter that sways a later answer.
So the code is called on a few made-up inputs, twice over. A cache stops changing after the first
round, and state does not. This is a sample, and can miss state that seldom changes.
"""

import random
from collections.abc import Callable, Sequence
from functools import partial
from typing import Any, TypeAlias

from wcfs_sim._errors import PolicyError
from wcfs_sim._subclasses import is_ours
from wcfs_sim._systems.copies import copy_of
from wcfs_sim._systems.declarations import Declarations
from wcfs_sim._systems.snapshots import Snapshot
from wcfs_sim.policies._interface import Job, KeyView, Policy, SystemView

LONGEST_FRONT = 256
MOST_CALLS = 100_000
"""To see whether state ever sways an answer."""

Call: TypeAlias = Callable[[], Any]


def hidden_state(spec: Declarations) -> str | None:
    """The name of something that the policy reads and keeps changing, if any is found."""
    declared, policy = "state" in spec.sees, copy_of(spec.policy)
    snapshot = partial(Snapshot, [policy], ["allocate", "serve"], attributes=not declared)
    if not snapshot().may_change:
        return None
    # A policy with state starts each round afresh, so that its second repeats its first.
    rounds = (_decisions(spec, copy_of(policy) if declared else policy) for _ in range(2))
    return _first_change(snapshot, *rounds)


def is_swayed(spec: Declarations) -> bool:
    """Whether a policy with hidden state is seen to change an answer, in a long series of calls."""
    if "state" not in spec.sees:
        return _is_swayed(_decisions(spec, copy_of(spec.policy)))
    return _is_swayed([lambda: [*map(_answer, _decisions(spec, copy_of(spec.policy)))]], 200)


def refuse_state_in_rules(spec: Declarations, own_system: Any) -> None:
    """An `order` and a system's `rates` may keep none, as the engines remember their answers.

    `own_system` is the system if the user wrote its `rates`, or else None.
    """
    rules: list[tuple[Any, str, Callable[[], list[Call]]]] = []
    if callable(spec.policy.order) and not is_ours(spec.policy.order):
        policy = copy_of(spec.policy)
        rules += [(policy, "order", partial(_keys, spec, policy))]
    if own_system is not None:
        rules += [(own_system, "rates", partial(_ratings, spec, own_system))]
    for owner, method, calls in rules:
        snapshot = partial(Snapshot, [owner], [method], attributes=True)
        name = snapshot().may_change and _first_change(snapshot, calls(), calls())
        if name and _is_swayed(calls()):
            raise PolicyError(
                f"{type(owner).__name__}.{method} gave two answers for the same jobs, as it reads "
                f"{name}, which keeps changing. It may keep no state, and draw nothing at random"
            )


def _first_change(
    snapshot: Callable[[], Snapshot], first: Sequence[Call], second: Sequence[Call]
) -> str | None:
    for call in first:
        _answer(call)
    before = snapshot()
    for call in second:
        _answer(call)
        if name := before.first_change():
            return name
    return None


def _is_swayed(calls: Sequence[Call], most: int = MOST_CALLS) -> bool:
    answers, rng = [_answer(call) for call in calls], random.Random(0)
    for _ in range(most):
        # The first are the shortest, and so the cheapest.
        place = (
            rng.randrange(len(calls)) if rng.random() < 0.05 else rng.randrange(min(len(calls), 3))
        )
        if _answer(calls[place]) != answers[place]:
            return True
    return False


def _answer(call: Call) -> str:
    try:
        found = call()
    except Exception as error:  # If a run meets such jobs, it reports the fault itself.
        return type(error).__name__
    if isinstance(found, dict):
        found = sorted((getattr(job, "_index", 0), repr(value)) for job, value in found.items())
    return repr(found)


def _fronts(
    spec: Declarations, longest: int, sees: frozenset[str] | None = None
) -> list[tuple[Job, ...]]:
    """Of rising lengths, and each with two mixes of classes."""
    lengths = sorted({min(x, longest) for x in (1, 2, 3, 4, 2 * spec.servers + 2, longest)})
    return [
        tuple(
            Job(sees or spec.sees, place, index, spec.needs[index], *[1.0 + place] * 4)
            for place in range(length)
            for index in [(first + place) % len(spec.needs)]
        )
        for length in lengths
        for first in (0, len(spec.needs) - 1)
    ]


def _decisions(spec: Declarations, policy: Policy) -> list[Call]:
    view = SystemView(spec.servers, spec.speeds, spec.needs, spec.sees)
    fronts = _fronts(spec, min(spec.front or LONGEST_FRONT, LONGEST_FRONT))
    return [partial(policy.allocate, jobs, view) for jobs in fronts]


def _keys(spec: Declarations, policy: Policy) -> list[Call]:
    view = [KeyView(spec.servers, spec.speeds, spec.needs, spec.key_sees)] * spec.by_time
    return [partial(policy.order, jobs[-1], *view) for jobs in _fronts(spec, 4, spec.key_sees)]


def _ratings(spec: Declarations, system: Any) -> list[Call]:
    """Nothing says what a grant means, so it tries each job's need, and each one's place."""
    fronts = _fronts(spec, min(spec.servers, 4))
    grants = [{job: job.need for job in x} for x in fronts] + [
        {job: n for n, job in enumerate(x)} for x in fronts
    ]
    return [partial(system.rates, each) for each in grants]
