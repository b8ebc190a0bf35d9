"""The Markov chain of the jobs that the policy has read.

The other jobs are independent draws, so only their number matters, and `levels` adds that.
Work is in mean sizes and service in shares of the capacity, so the load is the arrival rate.
"""

from array import array
from collections.abc import Iterator
from dataclasses import dataclass
from typing import NamedTuple, Self

import numpy as np
from numpy.typing import NDArray
from scipy.sparse import csr_array

from wcfs_sim._systems.spec import Spec
from wcfs_sim._theory.exact.fronts import Fronts
from wcfs_sim._theory.exact.search import (
    JOBS_PER_STATE,
    LEAST_EFFORT,
    Jobs,
    NotSolvableError,
    explore,
    runs,
    too_large,
    too_long,
)
from wcfs_sim._values import Floats, Ints

ROUNDOFF = 1e-12
"""A relative difference this small comes from floating point, not from the system."""
MOST_BRANCHES = 2_500
"""Of one hyperexponential, whose generator is a dense matrix."""

_MOVE, _FINISH, _READ = range(3)


@dataclass(frozen=True)
class Chain:
    """Each field has a row for each state."""

    moves: csr_array
    """The rates at which a job changes phase."""
    finishes: csr_array
    """The rates at which a job leaves, before any other is read."""
    reads: csr_array
    """Where reading one more job leads, as probabilities."""
    settled: NDArray[np.bool_]
    """Whether the policy has read all that it wants, so that further jobs stay unread."""
    serves_oldest: NDArray[np.bool_]
    length: Ints
    class_counts: csr_array
    idle: Floats
    """The share of the capacity that is unused."""
    surplus: Floats
    """The expected work left in the jobs, less that in as many new ones."""

    def restricted(self, kept: Ints) -> Self:
        parts = {name: part[kept] for name, part in vars(self).items()}
        for name in ("moves", "finishes", "reads"):
            parts[name] = parts[name][:, kept]
        return type(self)(**parts)


class _Phase(NamedTuple):
    class_index: int
    start: float
    """The probability that a new job is of this class and starts here."""
    finish: float
    moves: list[tuple[int, float]]
    work: float


def build_chain(spec: Spec, most: int) -> Chain:
    """The reachable states, with interchangeable jobs merged. Refuses past `most` states."""
    _require_finite_skip(spec)
    _require_few_phases(spec, most)
    builder = _Builder(spec, most)
    states, packed = [], array("d")
    for source, (state, transitions) in enumerate(explore(builder.successors, most)):
        states.append(state)
        for target, label in transitions:
            packed.extend((source, target, *label))
    size, edges = len(states), np.frombuffer(packed).reshape(-1, 4)

    def matrix(kind: int) -> csr_array:
        rows, columns, _, values = edges[edges[:, 2] == kind].T
        return csr_array((values, (rows.astype(int), columns.astype(int))), shape=(size, size))

    fronts = [builder.classes(state) for state in states]
    decisions = [builder.fronts.decisions[front] for front in fronts]
    length = np.array([len(state) for state in states])
    owners = np.repeat(np.arange(size), length)
    classes = np.array([class_index for front in fronts for class_index in front])
    idle = 1 - np.array([sum(decision.rates) for decision in decisions]) / spec.capacity
    return Chain(
        moves=matrix(_MOVE),
        finishes=matrix(_FINISH),
        reads=matrix(_READ),
        settled=np.array([not decision.wants_more for decision in decisions]),
        serves_oldest=np.array([any(decision.rates[:1]) for decision in decisions]),
        length=length,
        class_counts=csr_array(
            (np.ones(len(owners)), (owners, classes)), shape=(size, len(spec.demands))
        ),
        idle=np.where(abs(idle) < ROUNDOFF, 0.0, idle),
        surplus=np.array([sum(builder.phases[p].work - 1.0 for p in state) for state in states]),
    )


class _Builder:
    """Finds the transitions of a state, which lists the phase of each job that has been read."""

    def __init__(self, spec: Spec, most: int) -> None:
        self.phases = _phases(spec)
        self._capacity = spec.capacity
        self._class_of = [phase.class_index for phase in self.phases]
        self._starts = [(p, phase.start) for p, phase in enumerate(self.phases) if phase.start]
        self.fronts = Fronts(spec, (np.bincount(self._class_of) > 1).tolist(), most)

    def classes(self, state: Jobs) -> Jobs:
        return tuple([self._class_of[p] for p in state])

    def successors(self, state: Jobs) -> Iterator[tuple[Jobs, tuple[int, float]]]:
        rates, _, wants_more = self.fronts.decisions[self.classes(state)]
        if wants_more:
            for p, probability in self._starts:
                yield self._merged((*state, p)), (_READ, probability)
        for run in runs(state):
            phase = self.phases[state[run.start]]
            shares = {i: rates[i] / self._capacity for i in run if rates[i]}
            if shares and phase.finish:
                rest = state[: run.start] + state[run.start + 1 :]
                yield self._merged(rest), (_FINISH, sum(shares.values()) * phase.finish)
            for p, rate in phase.moves:
                for i, share in shares.items():
                    yield self._merged((*state[:i], p, *state[i + 1 :])), (_MOVE, share * rate)

    def _merged(self, state: Jobs) -> Jobs:
        """An equivalent state, sorted as far as the proved swaps allow."""
        swaps = self.fronts.swaps[self.classes(state)]
        if not swaps:
            return state
        jobs = list(state)
        for newest in range(1, len(jobs)):
            i = newest - 1
            while i >= 0 and jobs[i] > jobs[i + 1] and swaps >> i & 1:
                jobs[i], jobs[i + 1] = jobs[i + 1], jobs[i]
                if self._class_of[jobs[i]] != self._class_of[jobs[i + 1]]:
                    swaps = self.fronts.swaps[self.classes(tuple(jobs))]
                i -= 1
        return tuple(jobs)


def _phases(spec: Spec) -> list[_Phase]:
    """The phases of all the classes, in one numbering."""
    mean = spec.size.mean
    total = sum(demand.probability for demand in spec.demands)
    phases: list[_Phase] = []
    for class_index, demand in enumerate(spec.demands):
        found = demand.phases()
        assert found is not None
        first, generator = len(phases), found.generator * mean
        starts = found.initial / found.initial.sum() * demand.probability / total
        work = np.linalg.solve(-generator, np.ones(len(generator)))
        for p, row in enumerate(generator):
            finish = -row.sum() if row.sum() < ROUNDOFF * row[p] else 0.0
            moves = [(first + int(q), row[q]) for q in np.flatnonzero(row > 0)]
            phases.append(_Phase(class_index, starts[p], finish, moves, work[p]))
    return phases


def _require_few_phases(spec: Spec, most: int) -> None:
    """Each phase is a state and each move a transition, so count them before listing any."""
    phases = moves = 0
    for class_index, demand in enumerate(spec.demands):
        if len(demand.branches() or ()) > min(most, MOST_BRANCHES):
            raise too_large(f"has a class with more than {min(most, MOST_BRANCHES):,} phases")
        found = demand.phases()
        if found is None:
            raise NotSolvableError(
                f"the sizes of class {class_index} are not phase-type, or have too many phases. "
                "Use an exponential, hyperexponential, Erlang or phase-type distribution; "
                "`two_moment` fits one"
            )
        phases += len(found.initial)
        moves += int(np.count_nonzero(found.generator > 0))
        if phases >= most:
            raise too_large(f"has more than {most:,} states")
        if moves * LEAST_EFFORT > most * JOBS_PER_STATE:
            raise too_long(most)


def _require_finite_skip(spec: Spec) -> None:
    policy = f"the policy of {spec.name!r}"
    if not spec.by_arrival:
        raise NotSolvableError(
            f"{policy} is not finite-skip, as its order is {spec.policy.order!r}. "
            'Only order = "arrival" can be solved'
        )
    if spec.sees:
        raise NotSolvableError(
            f"{policy} sees {' and '.join(sorted(spec.sees))}. "
            "Only one that decides from the classes alone, with sees = (), can be solved"
        )
    if spec.skip is None:
        raise NotSolvableError(
            f"{policy} is not finite-skip, as it is shown every job. "
            "If it needs only the n oldest, declare front = n"
        )
