"""The Markov chain of the jobs that the policy has read.

The other jobs are independent draws, so only their number matters, and `levels` adds that.
Work is in mean sizes and service in shares of the capacity, so the load is the arrival rate.
"""

import math
from array import array
from collections.abc import Iterator
from dataclasses import dataclass
from itertools import product
from typing import Self, TypeAlias

import numpy as np
from numpy.typing import NDArray
from scipy.sparse import csr_array

from wcfs_sim._systems.features import ANY_JOBS, ANY_RATES, FIXED_ORDERS, Feature
from wcfs_sim._systems.spec import Spec
from wcfs_sim._theory.exact.fronts import Front, Fronts, Moment
from wcfs_sim._theory.exact.phases import ROUNDOFF, job_phases
from wcfs_sim._theory.exact.policy_states import require_handled
from wcfs_sim._theory.exact.search import Jobs, NotSolvableError, explore, runs
from wcfs_sim._values import Floats, Ints

FRONT_CHAIN_HANDLES = {
    *ANY_JOBS,  # Each must then turn out to be phase-type.
    *ANY_RATES,
    *(Feature.RESUME_COST, Feature.KEY_ORDER, Feature.IDLING, Feature.ALLOCATION, Feature.STATE),
    Feature.ROOM,
}
_NOT_FINITE_SKIP = {*FIXED_ORDERS, Feature.SIZE_ORDER, Feature.NO_CAPACITY}
"""These get a refusal of their own."""

_MATRICES = "moves", "finishes", "reads", "recalls", "answers", "reads_tag", "ends_tag"
_MOVE, _FINISH, _READ, _RECALL, _ANSWER, _READ_TAG, _END_TAG = range(len(_MATRICES))

_State: TypeAlias = tuple[Jobs, Moment]
"""A front, but each job's number gives its phase as well as its mark."""


@dataclass(frozen=True)
class Chain:
    """Each field has a row for each state."""

    moves: csr_array
    """The rates at which a job changes phase."""
    finishes: csr_array
    """The rates at which a job leaves, before any other is read."""
    reads: csr_array
    """Where reading one more job leads, as probabilities."""
    recalls: csr_array
    """Where an arrival that stays unread leads, if the policy could notice being called."""
    answers: csr_array
    """Where the decision leads, from a state that is not resting."""
    reads_tag: csr_array
    """If one job is tagged, to be followed: as `reads`, for that job."""
    ends_tag: csr_array
    """As `finishes`, which leaves that job out."""
    resting: NDArray[np.bool_]
    """Whether time passes in it. In the others, a decision has yet to take effect."""
    settled: NDArray[np.bool_]
    """Whether the policy has read all that it wants, so that further jobs stay unread."""
    serves_oldest: NDArray[np.bool_]
    length: Ints
    class_counts: csr_array
    idle: Floats
    """The share of the capacity that makes no progress."""
    surplus: Floats
    """The expected work left in the jobs, less that in as many new ones."""
    progressing: Floats
    """How many jobs are."""
    has_tag: NDArray[np.bool_]
    tag_progresses: NDArray[np.bool_]
    numbers: Ints
    """Of the states, before any were left out."""

    def restricted(self, kept: Ints) -> Self:
        parts = {name: part[kept] for name, part in vars(self).items()}
        for name in _MATRICES:
            parts[name] = parts[name][:, kept]
        return type(self)(**parts)


def build_chain(spec: Spec, most: int, with_tag: bool = False) -> Chain:
    """The reachable states, with interchangeable jobs merged. Refuses past `most` states."""
    _require_finite_skip(spec)
    builder = _Builder(spec, most, with_tag)
    states, packed = [], array("d")
    found = explore(builder.fronts.empty, builder.successors, most)
    for source, (state, transitions) in enumerate(found):
        states.append(state)
        for target, label in transitions:
            packed.extend((source, target, *label))
    size, edges = len(states), np.frombuffer(packed).reshape(-1, 4)

    def matrix(kind: int) -> csr_array:
        rows, columns, _, values = edges[edges[:, 2] == kind].T
        return csr_array((values, (rows.astype(int), columns.astype(int))), shape=(size, size))

    steps = [builder.fronts.steps[builder.front(state)] for state in states]
    length = np.array([len(jobs) for jobs, _ in states])
    owners = np.repeat(np.arange(size), length)
    phases = np.array([job for jobs, _ in states for job in jobs]) % len(builder.phases)
    classes, work, paying = (
        np.array([getattr(phase, name) for phase in builder.phases])[phases]
        for name in ("class_index", "work", "paying")
    )
    progress = np.array([rate for step in steps for rate in step.rates]) * ~paying
    idle = 1 - np.bincount(owners, progress, size) / spec.capacity
    matrices = {name: matrix(kind) for kind, name in enumerate(_MATRICES)}
    return Chain(
        **matrices,
        resting=matrices["answers"].sum(axis=1) == 0,
        settled=np.array([step.settled for step in steps]),
        serves_oldest=np.array([any(step.rates[:1]) for step in steps]),
        length=length,
        class_counts=csr_array(
            (np.ones(len(owners)), (owners, classes)), shape=(size, len(spec.demands))
        ),
        idle=np.where(abs(idle) < ROUNDOFF, 0.0, idle),
        surplus=np.bincount(owners, work - 1, size).astype(float),
        progressing=np.bincount(owners, progress > 0, size).astype(float),
        has_tag=np.bincount(owners, phases >= builder.untagged, size) > 0,
        tag_progresses=np.bincount(owners, (phases >= builder.untagged) * progress, size) > 0,
        numbers=np.arange(size),
    )


class _Builder:
    """Finds the transitions of a state. A job is its mark times the phases, plus its phase."""

    def __init__(self, spec: Spec, most: int, with_tag: bool) -> None:
        self.phases = job_phases(spec, most)
        self.untagged = len(self.phases)
        """A tagged job has a second set of phases, after so many."""
        self.phases += [phase.shifted(self.untagged) for phase in self.phases if with_tag]
        self._count, self._capacity = len(self.phases), spec.capacity
        self._costs = bool(spec.resume_cost)
        self._starts = [
            (phase.class_index * self._count + p, phase.start)
            for p, phase in enumerate(self.phases)
            if phase.start
        ]
        classes = [phase.class_index for phase in self.phases]
        self.fronts = Fronts(spec, (np.bincount(classes) > 1).tolist(), most)

    def front(self, state: _State) -> Front:
        count = self._count
        return tuple([job // count for job in state[0]]), state[1]

    def successors(self, state: _State) -> Iterator[tuple[_State, tuple[int, float]]]:
        front, (jobs, moment) = self.front(state), state
        step = self.fronts.steps[front]
        asked, then = jobs, moment
        if step.question != front:
            asked, then = self._marked(jobs, step.question)
        if step.grows:
            may_tag = self._count > self.untagged and not any(map(self._is_tagged, jobs))
            for job, probability in self._starts:
                if not (is_tagged := self._is_tagged(job)) or may_tag:
                    kind = _READ_TAG if is_tagged else _READ
                    yield self._merged((*asked, job), then), (kind, probability)
        elif step.question != front:
            yield self._merged(asked, then), (_RECALL, 1.0)

        if self._costs or step.answer != front:
            marked, decided = self._marked(jobs, step.answer)
            outcomes = list(map(self._outcomes, marked, step.rates))
            if step.answer != front or outcomes != [[(job, 1.0)] for job in jobs]:
                for outcome in product(*outcomes):
                    target = self._merged(tuple([job for job, _ in outcome]), decided)
                    yield target, (_ANSWER, math.prod([chance for _, chance in outcome]))
                return

        for run in runs(jobs):
            job = jobs[run.start]
            phase = self.phases[p := job % self._count]
            # A cost takes its time whatever the job's rate.
            shares = {
                i: 1.0 if phase.paying else step.rates[i] / self._capacity
                for i in run
                if step.rates[i]
            }
            if shares and phase.finish:
                rest = asked[: run.start] + asked[run.start + 1 :]
                kind = _END_TAG if p >= self.untagged else _FINISH
                yield self._merged(rest, then), (kind, sum(shares.values()) * phase.finish)
            for q, rate in phase.moves:
                for i, share in shares.items():
                    moved = (*jobs[:i], job - p + q, *jobs[i + 1 :])
                    yield self._merged(moved, moment), (_MOVE, share * rate)

    def _is_tagged(self, job: int) -> bool:
        return job % self._count >= self.untagged

    def _marked(self, jobs: Jobs, front: Front) -> _State:
        """Jobs in the same phases, with the marks of another front."""
        count, pairs = self._count, zip(jobs, front[0], strict=True)
        return tuple([mark * count + job % count for job, mark in pairs]), front[1]

    def _outcomes(self, job: int, rate: float) -> list[tuple[int, float]]:
        """What a decision to serve a job at this rate can make of it."""
        phase = self.phases[p := job % self._count]
        after = phase.if_served if rate else [(phase.if_waiting, 1.0)]
        return [(job - p + q, chance) for q, chance in after]

    def _merged(self, state: Jobs, moment: Moment) -> _State:
        """An equivalent state, sorted as far as the proved swaps allow."""
        swaps = self.fronts.swaps[self.front((state, moment))]
        if not swaps:
            return state, moment
        jobs = list(state)
        for newest in range(1, len(jobs)):
            i = newest - 1
            while i >= 0 and jobs[i] > jobs[i + 1] and swaps >> i & 1:
                jobs[i], jobs[i + 1] = jobs[i + 1], jobs[i]
                if jobs[i] // self._count != jobs[i + 1] // self._count:
                    swaps = self.fronts.swaps[self.front((tuple(jobs), moment))]
                i -= 1
        return tuple(jobs), moment


def _require_finite_skip(spec: Spec) -> None:
    require_handled(spec, {*FRONT_CHAIN_HANDLES, *_NOT_FINITE_SKIP})
    if not (spec.by_arrival or spec.by_key):
        why = f'its order is {spec.policy.order!r}. Use order = "arrival"'
    elif spec.front is None:
        why = "it is shown every job. If it needs only the n oldest, declare front = n"
    else:
        return
    raise NotSolvableError(
        f"the policy of {spec.name!r} is not finite-skip, as {why}. Or go by counts, with a "
        "CountPolicy, or an order that gives each class a place of its own"
    )
