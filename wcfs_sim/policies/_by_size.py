"""Policies for one-server jobs that go by their sizes or ages."""

from collections import deque
from collections.abc import Sequence

from wcfs_sim._values import positive
from wcfs_sim.policies._interface import Job, Policy, SystemView
from wcfs_sim.policies._orders import rounded
from wcfs_sim.policies._packing import FCFS


class SJF(FCFS):
    """Shortest Job First: start the smallest waiting job. It never preempts."""

    sees = ("allocation", "sizes")

    def order(self, job: Job) -> tuple[bool, float]:
        return job.allocation is None, job.size


class PSJF(FCFS):
    """Preemptive Shortest Job First: serve the jobs of least original size."""

    sees = ("sizes",)

    def order(self, job: Job) -> float:
        return job.size


class SEK(Policy):
    """SRPT-except-k+1: SRPT, but for one case that would soon leave a server idle.

    With exactly k + 1 jobs, of which k have less than `cut` remaining and one has more, the large
    one runs in place of the k-th smallest.
    """

    order = "remaining-size"
    sees = ("sizes", "ages")

    def __init__(self, *, cut: float) -> None:
        self.cut = positive("cut", cut)

    def front(self, system: SystemView) -> int:
        return system.servers + 2

    def allocate(self, jobs: Sequence[Job], system: SystemView) -> dict[Job, int]:
        k = system.servers
        if len(jobs) == k + 1 and jobs[k - 1].remaining_size < self.cut:
            time_to_cut = (jobs[k].remaining_size - self.cut) * k
            if time_to_cut > system.tolerance:
                system.wake_after(time_to_cut)
                return dict.fromkeys([*jobs[: k - 1], jobs[k]], 1)
        return dict.fromkeys(jobs[:k], 1)


class Nudge(Policy):
    """FCFS, but an arrival smaller than `small` passes the last waiting job.

    It does so only if that job came just before it, and has a size of at least `large`.
    """

    sees = ("sizes", "state")

    def __init__(self, *, small: float, large: float) -> None:
        self.small = positive("small", small)
        self.large = positive("large", large)
        self._last_may_be_passed = False
        self._running: dict[Job, int] = {}
        self._waiting: deque[Job] = deque()

    def allocate(self, jobs: Sequence[Job], system: SystemView) -> dict[Job, int]:
        waiting = self._waiting
        for job in system.departed:
            if not self._running.pop(job, None):  # It left without starting.
                self._last_may_be_passed &= job is not waiting[-1]
                waiting.remove(job)
        for job in system.arrived:
            if waiting and self._last_may_be_passed and job.size < self.small:
                waiting.insert(-1, job)
                self._last_may_be_passed = False
            else:
                waiting.append(job)
                self._last_may_be_passed = job.size >= self.large
        while waiting and len(self._running) < system.servers:
            self._running[waiting.popleft()] = 1
        return self._running


class LAS(Policy):
    """Least Attained Service: the jobs of least age share the processor.

    If they are more than the limit, the first of them to have arrived do.
    """

    sees = ("ages", "time")

    def order(self, job: Job) -> float:
        return rounded(job.age)

    def allocate(self, jobs: Sequence[Job], system: SystemView) -> dict[Job, float]:
        slack = 2 * system.tolerance * max(system.speeds, default=1)
        youngest, gap = [], None
        for job in jobs:
            if job.age - jobs[0].age > slack:
                gap = job.age - jobs[0].age
                break
            youngest.append(job)
        if len(youngest) > system.servers:
            youngest = sorted(youngest, key=lambda job: job.arrival_time)[: system.servers]
        if gap is not None:
            speed = system.speeds[len(youngest) - 1] if system.speeds else 1
            system.wake_after(gap * len(youngest) / speed)
        return dict.fromkeys(youngest, 1 / len(youngest))
