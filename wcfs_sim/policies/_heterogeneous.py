"""Which server each job gets, when the servers' speeds differ."""

from collections.abc import Sequence

from wcfs_sim.policies._interface import Guarantee, Job, Policy, SystemView


def _fastest_first(system: SystemView) -> list[int]:
    return sorted(range(system.servers), key=lambda server: -system.speeds[server])


def _kept_and_idle(jobs: Sequence[Job], system: SystemView) -> tuple[dict[Job, int], list[int]]:
    kept = {job: job.allocation for job in jobs if job.allocation is not None}
    busy = set(kept.values())
    return kept, [server for server in _fastest_first(system) if server not in busy]


class _Assignment(Policy):
    """The k oldest jobs are in service, so at worst one is alone on the slowest server."""

    def front(self, system: SystemView) -> int:
        return system.servers

    def _guarantee(self, system: SystemView) -> Guarantee:
        slowest = min(system.speeds) / sum(system.speeds)
        return Guarantee(b_inf=slowest, crowding=1 / slowest)


class FastestFirst(_Assignment):
    """Preemptive Fastest Server First: the older the job, the faster its server."""

    def allocate(self, jobs: Sequence[Job], system: SystemView) -> dict[Job, int]:
        return dict(zip(jobs, _fastest_first(system), strict=False))

    def _guarantee(self, system: SystemView) -> Guarantee:
        return Guarantee(b_inf=max(system.speeds) / sum(system.speeds), crowding=system.servers)


class SlowestFirst(_Assignment):
    """Preemptive Slowest Server First: the older the job, the slower its server."""

    def allocate(self, jobs: Sequence[Job], system: SystemView) -> dict[Job, int]:
        return dict(zip(jobs, reversed(_fastest_first(system)), strict=False))


class FastestIdle(_Assignment):
    """A job starts on the fastest idle server, and stays there."""

    sees = ("allocation",)

    def allocate(self, jobs: Sequence[Job], system: SystemView) -> dict[Job, int]:
        kept, idle = _kept_and_idle(jobs, system)
        return {job: kept[job] if job in kept else idle.pop(0) for job in jobs}


class RandomIdle(_Assignment):
    """A job starts on an idle server chosen at random, and stays there."""

    sees = ("allocation", "random")

    def allocate(self, jobs: Sequence[Job], system: SystemView) -> dict[Job, int]:
        kept, idle = _kept_and_idle(jobs, system)
        return {
            job: kept[job] if job in kept else idle.pop(int(system.rng.random() * len(idle)))
            for job in jobs
        }
