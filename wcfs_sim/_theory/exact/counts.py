"""The chain of a policy that goes by how many jobs each class has, where sizes are exponential."""

import operator
from array import array
from functools import cache
from typing import NamedTuple, TypeAlias

import numpy as np
from scipy.sparse import csr_array

from wcfs_sim._systems.features import ANY_JOBS, ANY_RATES, FIXED_ORDERS, Feature
from wcfs_sim._systems.policy_caller import AUDIT_EVERY
from wcfs_sim._systems.spec import Spec
from wcfs_sim._theory.exact.cut import (
    Cut,
    CutSolution,
    mean_sizes,
    preconditioner,
    widen_until_converged,
)
from wcfs_sim._theory.exact.markov import closed_classes, joint_rates, only, stationary
from wcfs_sim._theory.exact.phases import arrival_phases
from wcfs_sim._theory.exact.policy_states import PolicyStates, require_handled
from wcfs_sim._theory.exact.search import (
    MOST_STATES,
    Jobs,
    NotSolvableError,
    several_long_runs,
    too_large,
)
from wcfs_sim.policies import MaxWeight, MaxWeightAll, PreemptiveFirstFit
from wcfs_sim.policies._interface import Job, checked_counts

MOST_EFFORT = 19_000_000
"""In jobs shown to the policy: about four seconds."""
CALL, LISTING, SOLVING = 150, 40, 50
"""What a call costs besides; and what a state costs to list, for each class, and to solve for."""
COUNT_CHAIN_HANDLES = {
    *ANY_JOBS,  # The sizes must then turn out to be exponential, and the gaps phase-type.
    *ANY_RATES,
    *FIXED_ORDERS,
    *(Feature.COUNTS, Feature.IDLING, Feature.ALLOCATION, Feature.STATE, Feature.NO_CAPACITY),
    Feature.RESUME_COST,  # Only until the policy is seen to preempt.
}


class _Decision(NamedTuple):
    running: Jobs
    memory: int
    rates: tuple[float, ...]
    """The total service rate of each class."""


_State: TypeAlias = tuple[Jobs, _Decision]


def goes_by_counts(spec: Spec) -> bool:
    """Whether the counts fix all that the policy sees, or all that it uses."""
    if spec.by_counts:
        return True
    if spec.sees or spec.by_remaining_size or spec.skip or spec.discipline:
        return False
    by_need = spec.rule in (MaxWeight, MaxWeightAll)
    return len(set(spec.needs if by_need else spec.ranks)) == len(spec.needs)


def solve_counts(spec: Spec, load: float) -> tuple[CutSolution, float]:
    """The stationary distribution, and the relative error that the cut leaves."""
    require_handled(spec, COUNT_CHAIN_HANDLES)
    counts = _CountChain(spec, load)
    with counts.policy_states.watching():
        found = widen_until_converged(counts.sizes, load, counts.solved_within)
    if counts.long_runs > 1:
        raise several_long_runs(counts.long_runs)
    return found


class _CountChain:
    def __init__(self, spec: Spec, load: float) -> None:
        self._spec, self.policy_states = spec, PolicyStates(spec)
        self.sizes = mean_sizes(spec)
        self.long_runs = 0
        self._arrivals = arrival_phases(spec, load)
        self._shares = [demand.probability for demand in spec.demands]
        self._finishing = (1 / self.sizes / spec.size.mean * spec.time_unit).tolist()
        nobody = (0,) * len(self.sizes)
        self._states: list[_State] = [(nobody, _Decision(nobody, 0, nobody))]
        self._numbers = {self._states[0]: 0}
        self._comings, self._goings = array("d"), array("d")
        """Triples of source, target, and probability or rate."""
        self._lost = [(0, index) for index in range(len(nobody))]
        # No job further back in its class than this can be shown, or served.
        fits = spec.servers if spec.rule is PreemptiveFirstFit else MOST_STATES
        self._deepest = spec.front or fits
        self._lines: list[list[Job]] = [[] for _ in self.sizes]
        self._effort = self._calls = 0
        self._served, self._allocated = cache(self._serve), cache(self._allocate)
        self._judged = cache(self._judge)

    def solved_within(self, cut: Cut) -> CutSolution:
        self._extend(cut)
        size, (silent, arriving) = len(self._states), self._arrivals
        self._spend(SOLVING * size * len(silent))
        # An arrival that is lost leaves the state as it is, but may still change phase.
        lost = [(source, source, self._shares[index]) for source, index in self._lost]
        arrivals, departures = (
            csr_array((rates, (sources.astype(int), targets.astype(int))), (size, size))
            for sources, targets, rates in (
                np.append(self._comings, lost).reshape(-1, 3).T,
                np.array(self._goings).reshape(-1, 3).T,
            )
        )
        rates = joint_rates(arrivals, arriving) + joint_rates(departures, np.eye(len(silent)))
        rates = rates + joint_rates(only(np.full(size, True)), silent)
        counts = np.array([present for present, _ in self._states]).repeat(len(silent), axis=0)
        # A policy that waits for more jobs than the cut allows may be stuck in several corners.
        law, closed = np.zeros(len(counts)), closed_classes(rates)
        for members in closed:
            law[members] = stationary(rates[members][:, members], preconditioner(counts))
        self.long_runs = len(closed)
        return CutSolution(counts, law / len(closed))

    def _extend(self, cut: Cut) -> None:
        """Admits what the last cut lost and this one does not, and lists all that follows."""
        waiting, self._lost = self._lost, []
        limits, work = cut.limits.tolist(), cut.weights[:, -1].tolist()
        for source, index in waiting:  # It grows as states are found.
            present = self._states[source][0]
            room = limits[-1] - sum(map(operator.mul, present, work))
            if present[index] + 1 > limits[index] or work[index] > room:
                self._lost.append((source, index))
                continue
            known = len(self._states)
            self._comings.extend((source, self._after(source, index, 1), self._shares[index]))
            while known < len(self._states):
                for other, rate in enumerate(self._states[known][1].rates):
                    waiting.append((known, other))
                    if rate:
                        target = self._after(known, other, -1)
                        self._goings.extend((known, target, rate * self._finishing[other]))
                known += 1

    def _after(self, source: int, index: int, change: int) -> int:
        """The number of the state once a job of this class has come, or gone."""
        present, (running, memory, _) = self._states[source]
        present = _added(present, index, change)
        if not any(present):
            decision = _Decision(present, memory, present)
        elif self._spec.by_counts:
            decision = self._served(present, _added(running, index, min(change, 0)), memory)
        else:
            decision = self._allocated(tuple([min(jobs, self._deepest) for jobs in present]))
        number = self._numbers.setdefault((present, decision), len(self._states))
        if number == len(self._states):
            self._states.append((present, decision))
            self._spend(LISTING * len(present))
        return number

    def _serve(self, present: Jobs, running: Jobs, memory: int) -> _Decision:
        self._spend(CALL)
        self._calls += 1
        counts, memory = self.policy_states.ask(memory, self._checked_serve, present, running)
        if self._spec.resume_cost and any(map(int.__lt__, counts[0], running)):
            raise _costs_need_a_front(self._spec)
        return _Decision(counts[0], memory, counts[1])

    def _checked_serve(self, present: Jobs, running: Jobs) -> tuple[Jobs, tuple[float, ...]]:
        caller = self.policy_states.caller
        try:
            answer = caller.serve(present, running)
            judged = self._judged(tuple(checked_counts(answer, present)))
            if self._calls < AUDIT_EVERY or not self._calls % AUDIT_EVERY:
                caller.audit_counts(present, running, answer)
        except Exception as error:
            raise caller.fault(f"{present} present and {running} running", error)  # noqa: B904
        if not any(judged[0]):
            caller.refuse_standstill(f"{present} present and {running} running", settled=False)
        return judged

    def _judge(self, counts: Jobs) -> tuple[Jobs, tuple[float, ...]]:
        self._spend(40 * sum(counts))
        served, rates = self.policy_states.caller.judge_counts(counts, counts)
        return tuple(served), tuple(jobs * rate for jobs, rate in zip(served, rates, strict=True))

    def _allocate(self, present: Jobs) -> _Decision:
        spec, caller = self._spec, self.policy_states.caller
        if spec.resume_cost:
            raise _costs_need_a_front(spec)
        jobs: list[Job] = []
        for index in sorted(range(len(present)), key=spec.ranks.__getitem__):
            line = self._lines[index]
            line += (caller.job(0, index) for _ in range(present[index] - len(line)))
            jobs += line[: present[index]]
        shown, rates = tuple(jobs[: spec.front]), [0.0] * len(present)
        self._spend(2 * CALL + len(shown))
        for job, rate in caller.ask(shown).items():
            rates[job.class_index] += rate
        if not any(rates):
            caller.refuse_standstill(shown, settled=False)
        return _Decision((), 0, tuple(rates))

    def _spend(self, effort: int) -> None:
        self._effort += effort
        if self._effort > MOST_EFFORT:
            raise too_large(f"has more than {len(self._states):,} states")


def _added(counts: Jobs, index: int, change: int) -> Jobs:
    return *counts[:index], counts[index] + change, *counts[index + 1 :]


def _costs_need_a_front(spec: Spec) -> NotSolvableError:
    return NotSolvableError(
        f"the policy of {spec.name!r} may preempt, and resume costs need a finite front"
    )
