"""MaxWeight: serve the packing that maximises the sum of (jobs present) x (jobs served)."""

from collections import defaultdict
from collections.abc import Sequence

from wcfs_sim.policies._interface import Job, Policy, SystemView
from wcfs_sim.policies._knapsack import heaviest_packing


class MaxWeight(Policy):
    """Serve the heaviest packing of the jobs present, as the paper defines MaxWeight.

    A packing weighs the sum over needs of (jobs present) x (jobs served). The knapsack is exact,
    ties go to wider jobs, and of each need the oldest are served.
    """

    def allocate(self, jobs: Sequence[Job], system: SystemView) -> dict[Job, int]:
        return _serve_heaviest(jobs, system.servers, only_present=True)


class MaxWeightAll(Policy):
    """`MaxWeight` over all packings, even with places that no job can fill. The paper plots it."""

    def allocate(self, jobs: Sequence[Job], system: SystemView) -> dict[Job, int]:
        return _serve_heaviest(jobs, system.servers, only_present=False)


def _serve_heaviest(jobs: Sequence[Job], servers: int, only_present: bool) -> dict[Job, int]:
    by_need = defaultdict(list)
    for job in jobs:
        by_need[job.need].append(job)
    present = {need: len(group) for need, group in by_need.items()}
    packing = heaviest_packing(present, servers, only_present)
    return {job: need for need, places in packing.items() for job in by_need[need][:places]}
