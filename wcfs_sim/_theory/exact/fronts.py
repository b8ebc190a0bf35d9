"""A policy as a finite automaton, and the proof of which jobs it treats alike."""

import math
from collections.abc import Hashable, Iterator, Sequence
from itertools import compress, pairwise
from typing import Any, NamedTuple, TypeAlias

from wcfs_sim._systems.fronts import reads_past
from wcfs_sim._systems.spec import Spec
from wcfs_sim._theory.exact.policy_states import PolicyStates
from wcfs_sim._theory.exact.search import (
    JOBS_PER_STATE,
    Jobs,
    NotSolvableError,
    explore,
    runs,
    too_large,
    too_long,
)

MOST_SERVED_WITH_PHASES = 1_000
"""Their phases would overflow the chain anyway, but only after the fronts had all been listed."""


class Mark(NamedTuple):
    """All that the policy can tell of a job, and its rate once a decision has given it one."""

    class_index: int
    allocation: Hashable = None
    rate: float = 0.0


class Moment(NamedTuple):
    """A policy that sees only classes needs none of this: its question fixes its answer."""

    memory: int = 0
    decided: bool = False
    whole: bool = False
    """Whether it is known that no job is unread."""


Front: TypeAlias = tuple[Jobs, Moment]
"""The numbers of the marks of the jobs that have been read. A new job's is that of its class."""


class Step(NamedTuple):
    rates: tuple[float, ...]
    settled: bool
    """Whether the policy has read all that it wants, so that further jobs stay unread."""
    grows: bool
    """Whether another job may be read here, or may arrive and be read."""
    answer: Front
    """Where the decision leaves things. A front in which time passes is its own answer."""
    question: Front
    """What the policy will be asked next, but for the job that comes or goes."""


class Fronts:
    """Every sequence of jobs that the policy can have read, and what it decides there.

    Two neighbours may swap if no future can tell: each keeps its own service rate after the swap,
    and the same holds again after any arrival or completion. The largest such relation is a
    bisimulation. It is found from the marks alone, before the phases multiply the states.
    """

    def __init__(self, spec: Spec, has_phases: Sequence[bool], most: int) -> None:
        self._spec, self._policy_states = spec, PolicyStates(spec)
        most //= 2 if spec.sees else 1  # Each question then costs twice as much.
        # Each front on the way to a long one has an arrival of each class, and mostly a completion.
        transitions = len(has_phases) + (not spec.policy.may_idle)
        if reads_past(spec, math.isqrt(2 * most * JOBS_PER_STATE // transitions) + 1):
            raise too_long(most)
        self._has_phases = has_phases
        # Keeping the classes in order lets the chain show a job that waits for ever.
        self._mix_classes = not spec.policy.may_idle
        self.marks = [Mark(index) for index in range(len(has_phases))]
        self._numbers = {mark: number for number, mark in enumerate(self.marks)}
        self._keys = [self._key(mark) for mark in self.marks]
        self.empty: Front = tuple[int, ...](), Moment(0, bool(spec.sees), bool(spec.sees))
        self.steps: dict[Front, Step] = {}
        with self._policy_states.watching():
            graph = dict(explore(self.empty, self._successors, most))
        masks = [self._harmless_now(front) for front in graph]
        _keep_lasting(masks, list(graph.values()))
        self.swaps = dict(zip(graph, masks, strict=True))
        """For each front, bit i says that jobs i and i + 1 may swap."""

    def _successors(self, front: Front) -> Iterator[tuple[Front, list[int]]]:
        """The next fronts, each with the jobs whose completion leads there, if any."""
        step = self.steps[front] = self._step(front)
        jobs, moment = step.question
        if len(jobs) > MOST_SERVED_WITH_PHASES:
            served = (self.marks[job].class_index for job in compress(jobs, step.rates))
            if sum(self._has_phases[each] for each in served) > MOST_SERVED_WITH_PHASES:
                raise too_large(f"serves more than {MOST_SERVED_WITH_PHASES:,} jobs with phases")
        if step.grows:
            for class_index in range(len(self._has_phases)):
                yield ((*jobs, class_index), moment), []
        elif step.question != front:
            yield step.question, []  # The policy is called even for an arrival that it never reads.
        if step.answer != front:
            yield step.answer, []
            return
        for run in runs(jobs):
            if leaving := [i for i in run if step.rates[i]]:
                yield (jobs[: run.start] + jobs[run.start + 1 :], moment), leaving

    def _step(self, front: Front) -> Step:
        jobs, (memory, decided, whole) = front
        caller, sees = self._policy_states.caller, self._spec.sees
        if not sees:
            rates, _, wants_more = caller.probe(jobs, running=True)
            return Step(rates, not wants_more, wants_more, front, front)
        marks = [self.marks[job] for job in jobs]
        if decided:
            asked = tuple([self._number(Mark(*mark[:2])) for mark in marks])
            rates = tuple([mark.rate for mark in marks])
            return Step(rates, not whole, whole, front, (asked, Moment(memory, False, whole)))

        order = sorted(range(len(jobs)), key=lambda i: self._keys[jobs[i]])
        shown = [marks[i].class_index for i in order], [marks[i].allocation for i in order]
        (probe, grants), memory = self._policy_states.ask(memory, caller.probe_holding, *shown)
        for place, (i, rate) in enumerate(zip(order, probe.rates, strict=True)):
            held = grants.get(place) if "allocation" in sees else None
            marks[i] = Mark(marks[i].class_index, held, rate)
        answer = tuple(map(self._number, marks)), Moment(memory, True, probe.wants_more)
        rates = tuple([mark.rate for mark in marks])
        return Step(rates, not probe.wants_more, probe.wants_more and not whole, answer, front)

    def _number(self, mark: Mark) -> int:
        try:
            number = self._numbers.setdefault(mark, len(self.marks))
        except TypeError:
            raise NotSolvableError(f"the grant {mark.allocation!r} cannot be hashed") from None
        if number == len(self.marks):
            self.marks.append(mark)
            self._keys.append(self._key(mark))
        return number

    def _key(self, mark: Mark) -> tuple[float, ...]:
        """An `order` method may put running jobs first, but no new job may pass an older one."""
        if not self._spec.by_key:
            return ()
        caller = self._policy_states.caller
        key, newest = caller.key_holding(*mark[:2]), caller.key_holding(0, None)
        if key > newest or (mark.allocation is None and key != newest):
            raise NotSolvableError(
                f"the policy of {self._spec.name!r} is not finite-skip, as its `order` lets a new "
                "job pass any number of older ones"
            )
        return key

    def _harmless_now(self, front: Front) -> int:
        """The swaps that leave the present decision as it is."""
        (jobs, moment), step = front, self.steps[front]
        rates, (answer, then) = step.rates, step.answer
        mask = 0
        for i, (first, second) in enumerate(pairwise(jobs)):
            if first == second:
                # Without phases or allocations the two stay identical, and need no proof.
                may_differ = bool(self._spec.sees) or self._has_phases[first]
                harmless = may_differ and rates[i] == rates[i + 1] and answer[i] == answer[i + 1]
            else:
                other = self.steps.get((_swapped(jobs, i), moment))
                harmless = (
                    self._mix_classes
                    and other is not None
                    and other.settled == step.settled
                    and other.rates == _swapped(rates, i)
                    and other.answer == (_swapped(answer, i), then)
                )
            mask |= harmless << i
        return mask


def _swapped(values: Sequence[float], i: int) -> tuple[Any, ...]:
    return *values[:i], values[i + 1], values[i], *values[i + 2 :]


def _keep_lasting(masks: list[int], graph: Sequence[Sequence[tuple[int, list[int]]]]) -> None:
    """Clear each swap that some later front forbids."""
    sources: list[list[tuple[int, list[int]]]] = [[] for _ in masks]
    for source, transitions in enumerate(graph):
        for target, served in transitions:
            sources[target].append((source, served))
    pending = set(range(len(masks)))
    while pending:
        target = pending.pop()
        later = masks[target]
        for source, served in sources[target]:
            if not (mask := masks[source]):
                continue
            if not served:
                mask &= later
            for i in served:
                # Pairs behind job i move up a place, and its own two pairs cease to exist.
                mask &= (later & ((1 << i) - 1)) | (0b11 << i >> 1) | (later >> i << (i + 1))
            if mask != masks[source]:
                masks[source] = mask
                pending.add(source)
