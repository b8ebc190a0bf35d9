"""Policies that pack jobs onto equal servers as they come. The order makes the variants."""

from collections.abc import Iterable, Sequence

from wcfs_sim.policies._interface import Guarantee, Job, Policy, SystemView


def fit_while_possible(jobs: Iterable[Job], free: int) -> dict[Job, int]:
    """Serve jobs in turn, and stop at the first that does not fit."""
    served = {}
    for job in jobs:
        if job.need > free:
            break
        served[job] = job.need
        free -= job.need
        if not free:
            break
    return served


def fit_each_possible(jobs: Iterable[Job], free: int) -> dict[Job, int]:
    """Serve jobs in turn, and skip those that do not fit."""
    served = {}
    for job in jobs:
        if job.need <= free:
            served[job] = job.need
            free -= job.need
        if not free:
            break
    return served


def busy_servers_guarantee(system: SystemView) -> Guarantee:
    """For a policy that keeps a server busy for each job, until all of them are busy."""
    return Guarantee(b_inf=min(system.needs) / system.servers, crowding=system.servers)


def equal_needs_guarantee(system: SystemView) -> Guarantee | None:
    """For a policy that blocks, which wastes nothing if jobs of one need can fill the servers."""
    if len(set(system.needs)) == 1 and system.servers % system.needs[0] == 0:
        return busy_servers_guarantee(system)
    return None


class FCFS(Policy):
    """Serve jobs in order. One that does not fit blocks those behind it."""

    def front(self, system: SystemView) -> int:
        return system.servers

    def allocate(self, jobs: Sequence[Job], system: SystemView) -> dict[Job, int]:
        return fit_while_possible(jobs, system.servers)

    def _guarantee(self, system: SystemView) -> Guarantee | None:
        return equal_needs_guarantee(system)


class SRPT(FCFS):
    """Serve the jobs of least remaining size."""

    order = "remaining-size"


class LeastServersFirst(FCFS):
    """Serve the narrowest jobs."""

    order = "narrowest"


class PreemptiveFirstFit(Policy):
    """Serve every job that fits, in order, whatever was running before."""

    def allocate(self, jobs: Sequence[Job], system: SystemView) -> dict[Job, int]:
        return fit_each_possible(jobs, system.servers)


class MostServersFirst(PreemptiveFirstFit):
    """Serve the widest jobs, skipping those that do not fit. It preempts."""

    order = "widest"


class ThresholdFCFS(Policy):
    """Give each job in turn its threshold, and the last one whatever is left."""

    def front(self, system: SystemView) -> int:
        return system.servers

    def allocate(self, jobs: Sequence[Job], system: SystemView) -> dict[Job, int]:
        served, free = {}, system.servers
        for job in jobs:
            served[job] = min(job.need, free)
            free -= served[job]
            if not free:
                break
        return served

    def _guarantee(self, system: SystemView) -> Guarantee:
        return busy_servers_guarantee(system)


class InelasticFirst(ThresholdFCFS):
    """Serve small thresholds first."""

    order = "narrowest"


class ElasticFirst(ThresholdFCFS):
    """Serve large thresholds first."""

    order = "widest"
