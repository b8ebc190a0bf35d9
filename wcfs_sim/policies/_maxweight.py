"""MaxWeight: serve the packing that maximises the sum of (jobs present) x (jobs served)."""

from collections import defaultdict
from collections.abc import Mapping, Sequence
from functools import cache

from wcfs_sim.policies._interface import Job, Policy, SystemView


class MaxWeight(Policy):
    """The maximum over packings of the jobs present, as the paper defines it."""

    def allocate(self, jobs: Sequence[Job], system: SystemView) -> dict[Job, int]:
        return _serve_heaviest(jobs, system.servers, only_present=True)


class MaxWeightAll(Policy):
    """The maximum over all packings of the needs, present or not, as the paper's plots use."""

    def allocate(self, jobs: Sequence[Job], system: SystemView) -> dict[Job, int]:
        return _serve_heaviest(jobs, system.servers, only_present=False)


def _serve_heaviest(jobs: Sequence[Job], servers: int, only_present: bool) -> dict[Job, int]:
    by_need = defaultdict(list)
    for job in jobs:
        by_need[job.need].append(job)
    present = {need: len(group) for need, group in by_need.items()}
    packing = heaviest_packing(present, servers, only_present)
    return {job: need for need, places in packing.items() for job in by_need[need][:places]}


def heaviest_packing(
    present: Mapping[int, int], servers: int, only_present: bool
) -> dict[int, int]:
    """The places for each need: an exact knapsack, with ties going to wider jobs."""
    needs = sorted(present, reverse=True)

    @cache
    def best(position: int, free: int) -> tuple[int, tuple[int, ...]]:
        if position == len(needs):
            return 0, ()
        need = needs[position]
        most = min(free // need, present[need]) if only_present else free // need
        options = []
        for places in range(most + 1):
            weight, rest = best(position + 1, free - places * need)
            options.append((weight + places * present[need], (places, *rest)))
        return max(options)

    return dict(zip(needs, best(0, servers)[1], strict=True))
