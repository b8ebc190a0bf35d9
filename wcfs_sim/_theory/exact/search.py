"""Lists reachable states, and gives up before they are too many."""

from collections.abc import Callable, Hashable, Iterable, Iterator
from typing import TypeAlias, TypeVar

from wcfs_sim._errors import InputError

Jobs: TypeAlias = tuple[int, ...]
"""The class, or the phase, of each of some jobs in order."""
State = TypeVar("State", bound=tuple[Jobs, Hashable])
"""Some jobs, and whatever else the future depends on."""
Label = TypeVar("Label")

MOST_STATES = 100_000
JOBS_PER_STATE = 60
"""A transition costs as much as its state is long, so long states use up the limit sooner."""
LEAST_EFFORT = 4
"""What a transition costs however short its state, in jobs."""


class NotSolvableError(InputError):
    """A system that has no exact answer here. The message says why."""

    def __str__(self) -> str:
        reason, *advice = self.args
        advice = advice or ["To simulate it, use `wcfs run` or `simulate`"]
        return f"no exact answer: {reason}. {advice[0]}"


class TooLargeError(NotSolvableError):
    """A chain that passed one of the limits."""


class TooHeavyError(NotSolvableError):
    """A refusal of one load. A lighter one may still have an answer."""


def too_large(what: str) -> TooLargeError:
    return TooLargeError(f"the chain {what}. Fewer servers, classes or phases would shrink it")


def several_long_runs(sets: int) -> NotSolvableError:
    return NotSolvableError(
        f"the policy can settle into {sets} separate sets of states, "
        "so its long-run means depend on the first few jobs"
    )


def too_long(most: int) -> TooLargeError:
    return too_large(f"has more than {most * JOBS_PER_STATE:,} jobs in its transitions")


def explore(
    empty: State, successors: Callable[[State], Iterable[tuple[State, Label]]], most: int
) -> Iterator[tuple[State, list[tuple[int, Label]]]]:
    """Each state that the empty one leads to, with its transitions as (position, label)."""
    states = [empty]
    positions = {states[0]: 0}
    effort = 0
    for state in states:
        transitions = []
        for target, label in successors(state):
            position = positions.setdefault(target, len(states))
            if position == len(states):
                states.append(target)
            transitions.append((position, label))
            effort += max(len(target[0]), LEAST_EFFORT)
            if len(states) > most:
                raise too_large(f"has more than {most:,} states")
            if effort > most * JOBS_PER_STATE:
                raise too_long(most)
        yield state, transitions


def runs(jobs: Jobs) -> Iterator[range]:
    """The positions of each run of equal jobs. Whichever of them leaves, the rest look the same."""
    start = 0
    for stop in range(1, len(jobs) + 1):
        if stop == len(jobs) or jobs[stop] != jobs[start]:
            yield range(start, stop)
            start = stop
