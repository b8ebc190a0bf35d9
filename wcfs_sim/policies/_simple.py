"""The policies of the systems that come with only one."""

from collections.abc import Sequence

from wcfs_sim.policies._interface import Guarantee, Job, Policy, SystemView


class ProcessorSharing(Policy):
    """Share the processor equally among the jobs in the front."""

    def front(self, system: SystemView) -> int:
        return system.servers

    def allocate(self, jobs: Sequence[Job], system: SystemView) -> dict[Job, float]:
        return dict.fromkeys(jobs, 1 / len(jobs))

    def _guarantee(self, system: SystemView) -> Guarantee:
        if not system.speeds:
            return Guarantee(b_inf=1.0, crowding=system.servers)
        rates = [speed / system.speeds[-1] for speed in system.speeds]
        return Guarantee(min(rates), max(jobs / rate for jobs, rate in enumerate(rates, start=1)))


class OneColour(Policy):
    """Serve the first colour to reach k jobs, or else the commoner, or else the oldest job's."""

    def front(self, system: SystemView) -> int:
        return 2 * system.servers - 1

    def allocate(self, jobs: Sequence[Job], system: SystemView) -> dict[Job, int]:
        by_colour: dict[int, list[Job]] = {}
        for job in jobs:
            same = by_colour.setdefault(job.class_index, [])
            same.append(job)
            if len(same) == system.servers:
                break
        commoner = max(by_colour.values(), key=len)
        return dict.fromkeys(commoner, 1)

    def _guarantee(self, system: SystemView) -> Guarantee:
        # At least half of the front is in service.
        crowding = 2 * system.servers if system.servers > 1 else 1
        return Guarantee(b_inf=1 / system.servers, crowding=crowding)


class FullBatches(Policy):
    """Serve the k oldest jobs if there are k, and otherwise nobody."""

    may_idle = True

    def front(self, system: SystemView) -> int:
        return system.servers

    def allocate(self, jobs: Sequence[Job], system: SystemView) -> dict[Job, int]:
        return dict.fromkeys(jobs, 1) if len(jobs) == system.servers else {}


class ServeAll(Policy):
    """Give every job a server of its own."""

    def allocate(self, jobs: Sequence[Job], system: SystemView) -> dict[Job, int]:
        return dict.fromkeys(jobs, 1)
