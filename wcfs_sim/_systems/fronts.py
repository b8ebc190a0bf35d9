"""Searches of the fronts that a policy can face. Each has a budget of jobs shown."""

import math
from collections import deque
from collections.abc import Iterator, Sequence
from itertools import count
from typing import Any, NamedTuple

import numpy as np

from wcfs_sim._attributes import DRAWN
from wcfs_sim._systems.faults import key_of
from wcfs_sim._systems.policy_caller import PolicyCaller, Probe
from wcfs_sim._systems.spec import Spec
from wcfs_sim.policies._interface import Job

MOST_JOBS_SHOWN = 400_000
"""The budget of a search, summed over its fronts: about a second."""
CALL = 16
"""What a call of the policy costs besides, in jobs; and one more for each speed to choose from."""
FEWEST_FULL_FRONTS = 4
"""A sample overruns its budget if it would otherwise hold fewer of its longest fronts."""


class Seen(NamedTuple):
    """One front, and what the policy did with it."""

    classes: tuple[int, ...]
    rate: float
    """The total service rate, as a share of the capacity."""
    reach: int
    """The position, from 1, of the last job that was served."""
    settled: bool = False
    """Whether the decision is known to hold whatever jobs follow these."""


class SearchCaller(PolicyCaller):
    """A policy caller for searches, whose jobs may already hold something."""

    _held: Sequence[Any] = ()

    def job(self, index: int, class_index: int, *rest: Any) -> Job:
        job = super().job(index, class_index, *rest)
        job._allocation = self._held[index] if self._held else None
        return job

    def probe_holding(
        self, classes: Sequence[int], held: Sequence[Any]
    ) -> tuple[Probe, dict[int, Any]]:
        """The answer for jobs with these allocations, and the new ones by position."""
        self._held = held
        probe = self.probe(classes, running=True)
        self._held = ()
        served = {job for job in self.grants if classes and probe.rates[job._index]}
        return probe, {
            job._index: grant for job, grant in self.allocations(served).items() if classes
        }

    def key_holding(self, class_index: int, held: Any) -> tuple[float, ...]:
        job = self.job(0, class_index)
        job._allocation = held
        return key_of(self.key_policy, job)  # It sees only what is declared: the rest is unknown.

    def refuse_standstill(self, shown: Sequence[Job] | str, settled: bool) -> None:
        # The call at a later arrival may change the mind of a policy that remembers.
        super().refuse_standstill(shown, settled and not self.sees)

    @property
    def was_asked_to_wake(self) -> bool:
        return self.view._delay < math.inf


def reads_past(spec: Spec, jobs: int) -> bool:
    """Whether a classes-only policy reads on after so many of the narrowest jobs.

    If so it reads on after any fewer, so one call shows that a search would be too long.
    """
    if spec.front and spec.front <= jobs:
        return False
    return PolicyCaller(spec).probe([spec.needs.index(min(spec.needs))] * jobs).wants_more


def every_front(spec: Spec) -> list[Seen] | None:
    """Each prefix that a classes-only policy can read, shortest first, or None if too many."""
    caller, classes = PolicyCaller(spec), range(len(spec.needs))
    if reads_past(spec, math.isqrt(2 * MOST_JOBS_SHOWN // len(classes))):
        return None
    unseen: deque[tuple[int, ...]] = deque([(index,) for index in classes])
    seen, budget = [], MOST_JOBS_SHOWN
    while unseen:
        front = unseen.popleft()
        rates, _, wants_more = caller.probe(front)
        reach = max((place for place, rate in enumerate(rates, start=1) if rate), default=0)
        seen.append(Seen(front, sum(rates) / spec.capacity, reach, settled=not wants_more))
        if wants_more:
            budget -= len(classes) * (len(front) + 1)
            if budget < 0:
                return None
            unseen.extend((*front, index) for index in classes)
    return seen


def sampled_fronts(spec: Spec, longest: int, budget: int) -> Iterator[Seen]:
    """Fronts from random rises and falls of the queue, with true ages, allocations and state."""
    rng, classes = np.random.default_rng(0), len(spec.needs)
    # Long fronts get short episodes, so that the budget still covers several mixes of classes.
    call = CALL + len(spec.speeds)
    steps = min(max(budget // (8 * (longest + call)), 2), 64)
    budget = max(budget, FEWEST_FULL_FRONTS * (longest + call))
    for episode in count():
        # Mixes of all the classes, lopsided, take turns with one class alone.
        mix = rng.dirichlet([0.5] * classes)
        if episode % 2 and episode < 4 * classes:
            mix = np.eye(1, classes, episode // 2 % classes)[0]
        peak = int(rng.integers(1, longest + 1)) if episode % 3 == 2 else longest
        for seen in _episode(spec, rng, mix, peak, steps):
            yield seen
            if (budget := budget - len(seen.classes) - call) <= 0:
                return


def _episode(
    spec: Spec, rng: np.random.Generator, mix: np.ndarray, peak: int, steps: int
) -> Iterator[Seen]:
    """From one job, up to the peak within a quarter of the steps, and then down."""
    caller = PolicyCaller(spec, seed=np.random.SeedSequence(int(rng.integers(2**32))))
    arrivals = _arrivals(spec, rng, mix, peak)
    jobs: list[Job] = []
    now, climb = 0.0, max(steps // 4, 1)
    for step in range(steps):
        rising = step <= 1.5 * climb
        wanted = min(1 + max(step, step**2 * peak // climb**2), peak) if rising else 0
        for _ in range(wanted - len(jobs)):
            jobs.append(caller.job(*next(arrivals), now))
            caller.arrives(jobs[-1])
        if not jobs:
            return
        order = sorted(jobs, key=caller.keys(jobs, now).__getitem__) if spec.by_key else jobs
        shown = tuple(order[: spec.front])
        rates = caller.decide(shown, now, running=False)
        reach = max((place for place, job in enumerate(shown, start=1) if job in rates), default=0)
        total = sum(rates.values()) / spec.capacity
        yield Seen(tuple(job.class_index for job in shown), total, reach)

        to_end = min((job._remaining / rate for job, rate in rates.items()), default=math.inf)
        elapsed = min(to_end * (rng.random() if rising and len(jobs) < peak else 1), caller.delay)
        if elapsed < math.inf:
            now += elapsed
            for job, rate in rates.items():
                job._remaining -= rate * elapsed
                job._service += elapsed
                if job._remaining <= 1e-12 * job._size:
                    job._remaining = 0.0
                    caller.departs(job)
            jobs = [job for job in jobs if job._remaining]


def _arrivals(
    spec: Spec, rng: np.random.Generator, mix: np.ndarray, at_once: int
) -> Iterator[tuple[int, int, float, list[float]]]:
    """The number, class, size and drawn attributes of each job."""
    numbers = count()
    while True:
        classes, sizes = rng.choice(len(mix), at_once, p=mix), rng.exponential(size=at_once)
        for index in np.unique(classes) if spec.demands else ():
            chosen = classes == index
            sizes[chosen] = spec.demands[index].size.sample(rng, int(chosen.sum()))
        for index, size in zip(classes.tolist(), sizes.tolist(), strict=True):
            duration = size / spec.size_per_duration(spec.needs[index])
            drawn = [
                each.base_of(size, duration)
                * (factor if isinstance(factor, float) else factor.sample(rng, 1)[0])
                for each, factor in zip(DRAWN, spec.factors[index], strict=True)
            ]
            yield next(numbers), index, size, drawn
