"""The policies that clusters run today. None of them preempts."""

import math
from bisect import bisect_left
from collections.abc import Sequence

from wcfs_sim.policies._interface import Job, Policy, SystemView
from wcfs_sim.policies._packing import fit_each_possible, fit_while_possible


def _running_and_waiting(jobs: Sequence[Job]) -> tuple[dict[Job, int], list[Job]]:
    running = {job: job.need for job in jobs if job.allocation}
    return running, [job for job in jobs if job not in running]


class FirstFit(Policy):
    """Start every waiting job that fits, in order."""

    sees = ("allocation",)

    def allocate(self, jobs: Sequence[Job], system: SystemView) -> dict[Job, int]:
        running, waiting = _running_and_waiting(jobs)
        return running | fit_each_possible(waiting, system.servers - sum(running.values()))


class EASY(Policy):
    """Start jobs in order. Others may pass the first that does not fit, if they cannot delay it."""

    sees = ("allocation", "ages", "requests")

    def allocate(self, jobs: Sequence[Job], system: SystemView) -> dict[Job, int]:
        running, waiting = _running_and_waiting(jobs)
        running |= fit_while_possible(waiting, system.servers - sum(running.values()))
        waiting = [job for job in waiting if job not in running]
        if not waiting:
            return running

        free = system.servers - sum(running.values())
        ends = sorted((job.requested_time - job.time_in_service, job.need) for job in running)
        spare, deadline = free - waiting[0].need, math.inf
        for end, need in ends:
            if end > deadline:
                break
            spare += need
            if spare >= 0:
                deadline = min(deadline, end + system.tolerance)

        for job in waiting[1:]:
            in_time = job.requested_time <= deadline
            if job.need <= free and (in_time or job.need <= spare):
                running[job] = job.need
                free -= job.need
                spare -= 0 if in_time else job.need
        return running


class Conservative(Policy):
    """Reserve for each job, on arrival, the earliest start that delays no other reservation.

    When a job ends early, each waiting job in turn moves to the earliest start now open to it.
    """

    sees = ("requests", "time", "state")

    def allocate(self, jobs: Sequence[Job], system: SystemView) -> dict[Job, int]:
        if not hasattr(self, "_starts"):
            self._starts: dict[Job, float] = {}
            self._plan = _Plan(system.servers)
        starts, plan = self._starts, self._plan
        plan.advance(system.now, system.tolerance)
        instant = system.now + system.tolerance

        present, ended_early = set(jobs), False
        for job in [job for job in starts if job not in present]:
            end = starts.pop(job) + job.requested_time
            if end > instant:
                plan.change(system.now, end, job.need)
                ended_early = True
        for job in jobs:
            if ended_early and starts.get(job, 0) > instant:
                plan.change(starts[job], starts[job] + job.requested_time, job.need)
                del starts[job]
            if job not in starts:
                starts[job] = plan.earliest(job.need, job.requested_time)
                plan.change(starts[job], starts[job] + job.requested_time, -job.need)

        if later := [start for start in starts.values() if start > instant]:
            system.wake_after(min(later) - system.now)
        return {job: job.need for job in jobs if starts[job] <= instant}


class _Plan:
    """The servers still unreserved: `free[i]` of them from `times[i]` to the next time."""

    def __init__(self, servers: int) -> None:
        self.times, self.free, self.tolerance = [0.0], [servers], 0.0

    def advance(self, now: float, tolerance: float) -> None:
        self.tolerance = tolerance
        first = self._split(now)
        del self.times[:first], self.free[:first]

    def earliest(self, need: int, length: float) -> float:
        start = math.inf
        for time, free in zip(self.times, self.free, strict=True):
            if time >= start + length - self.tolerance:
                break
            start = min(start, time) if free >= need else math.inf
        return start

    def change(self, start: float, end: float, servers: int) -> None:
        first, last = self._split(start), self._split(end)
        last = max(last, first)
        for step in range(first, last):
            self.free[step] += servers
        for step in sorted({first, last}, reverse=True):
            if step and self.free[step] == self.free[step - 1]:
                del self.times[step], self.free[step]

    def _split(self, time: float) -> int:
        """The step that starts at `time`, made if there is none."""
        step = bisect_left(self.times, time - self.tolerance)
        if step == len(self.times) or self.times[step] > time + self.tolerance:
            self.times.insert(step, time)
            self.free.insert(step, self.free[step - 1])
        return step
