"""Searches of the fronts that a policy can face."""

import math
from bisect import bisect_left
from collections import deque
from collections.abc import Iterator
from typing import NamedTuple

import numpy as np

from wcfs_sim._systems.referee import Referee
from wcfs_sim._systems.spec import Spec
from wcfs_sim.policies._interface import Job

MOST_JOBS_SHOWN = 400_000
"""The budget of each search, summed over its fronts: about a second."""


class Seen(NamedTuple):
    """One front, and what the policy did with it."""

    classes: tuple[int, ...]
    rate: float
    """The total service rate, as a share of the capacity."""
    reach: int
    """The position, from 1, of the last job that was served or that swayed the decision."""
    settled: bool = False
    """Whether the decision is known to hold whatever jobs follow these."""


def every_front(spec: Spec) -> list[Seen] | None:
    """Each prefix that a classes-only policy can read, shortest first, or None if too many."""
    referee, classes = Referee(spec), range(len(spec.needs))
    unseen: deque[tuple[int, ...]] = deque([(index,) for index in classes])
    seen, budget = [], MOST_JOBS_SHOWN
    while unseen:
        front = unseen.popleft()
        rates, _, wants_more = referee.probe(front)
        reach = max((place for place, rate in enumerate(rates, start=1) if rate), default=0)
        seen.append(Seen(front, sum(rates) / spec.capacity, reach, settled=not wants_more))
        if wants_more:
            budget -= len(classes) * (len(front) + 1)
            if budget < 0:
                return None
            unseen.extend((*front, index) for index in classes)
    return seen


def sampled_fronts(spec: Spec, longest: int) -> Iterator[Seen]:
    """Fronts from random rises and falls of the queue, with true ages, allocations and state."""
    rng, classes = np.random.default_rng(0), len(spec.needs)
    budget, episode = MOST_JOBS_SHOWN, 0
    while budget > 0 or episode < 2 * min(classes, 8):
        # Early episodes have one class alone, and the rest a lopsided mix. Odd ones rise highest.
        lone = (episode < classes and episode % 2 == 0) or classes <= episode < 2 * classes
        mix = np.eye(classes)[episode % classes] if lone else rng.dirichlet([0.5] * classes)
        peak = longest if episode % 2 else int(rng.integers(1, longest + 1))
        for seen in _episode(spec, rng, mix, peak):
            budget -= len(seen.classes) + 16
            yield seen
        episode += 1


def _episode(spec: Spec, rng: np.random.Generator, mix: np.ndarray, peak: int) -> Iterator[Seen]:
    referee = Referee(spec, seed=np.random.SeedSequence(int(rng.integers(2**32))))
    # Where no front is declared, hide the later jobs to see which ones matter.
    can_hide = not spec.front and spec.sees.isdisjoint(("state", "random", "allocation"))
    jobs: list[Job] = []
    rates: dict[Job, float] = {}
    now, arrived = 0.0, 0
    for step in range(64):
        rising = step < 24 and len(jobs) < peak
        for _ in range(min(1 + step * peak // 100, peak - len(jobs)) if rising else 0):
            index = int(rng.choice(len(mix), p=mix))
            demand = spec.demands[index] if spec.demands else None
            size = float(demand.size.sample(rng, 1)[0] if demand else rng.exponential())
            requested = size / spec.size_per_duration(spec.needs[index])
            jobs.append(referee.job(arrived, index, size, requested, now))
            arrived += 1
        if not jobs:
            return
        shown = tuple(jobs[: spec.front])
        rates = referee.decide(shown, now, running=False)
        reach = max((place for place, job in enumerate(shown, start=1) if job in rates), default=0)
        if can_hide and rates:
            reach = _last_job_that_matters(referee, shown, rates, reach)
        total = sum(rates.values()) / spec.capacity
        yield Seen(tuple(job.class_index for job in shown), total, reach)

        to_end = min((job._remaining / rate for job, rate in rates.items()), default=math.inf)
        elapsed = min(to_end * (rng.random() if rising else 1), referee.delay)
        if elapsed < math.inf:
            now += elapsed
            for job, rate in rates.items():
                job._remaining -= rate * elapsed
                job._service += elapsed
            jobs = [job for job in jobs if job._remaining > 1e-12 * job._size]


def _last_job_that_matters(
    referee: Referee, shown: tuple[Job, ...], rates: dict[Job, float], served: int
) -> int:
    """Hide ever more of the last jobs until the decision changes, and then find the very one."""

    def same(length: int) -> bool:
        return referee.ask(shown[:length]) == rates

    enough, hidden = len(shown), 1
    while enough > served and same(fewer := max(enough - hidden, served)):
        enough, hidden = fewer, 2 * hidden
    fewest = max(enough - hidden, served)
    return bisect_left(range(enough), True, lo=fewest, key=same)
