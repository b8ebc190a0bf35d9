"""The policies that clusters run today. None of them preempts."""

import math
from bisect import bisect_left
from collections.abc import Sequence
from typing import Any

from wcfs_sim._subclasses import subclass_uses
from wcfs_sim._values import count
from wcfs_sim.policies._interface import Guarantee, Job, Policy, SystemView
from wcfs_sim.policies._packing import equal_needs_guarantee, fit_each_possible, fit_while_possible

MOST_DEPTH = 1_000_000_000


def _running_and_waiting(jobs: Sequence[Job]) -> tuple[dict[Job, int], list[Job]]:
    running = {job: job.need for job in jobs if job.allocation}
    return running, [job for job in jobs if job not in running]


class Nonpreemptive(Policy):
    """Start jobs in order. One that does not fit blocks those behind it."""

    sees = ("allocation",)

    def front(self, system: SystemView) -> int | None:
        # In another order, the jobs that run may stand anywhere.
        return system.servers if self.order == "arrival" else None

    def allocate(self, jobs: Sequence[Job], system: SystemView) -> dict[Job, int]:
        running, waiting = _running_and_waiting(jobs)
        return running | fit_while_possible(waiting, system.servers - sum(running.values()))

    def _guarantee(self, system: SystemView) -> Guarantee | None:
        return equal_needs_guarantee(system)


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

    When a job ends, each waiting job in turn moves to the earliest start now open to it.

    Args:
        depth: The most waiting jobs that hold a reservation, like Slurm's `bf_max_job_test`. The
            others cannot start. When a job starts, the first of them takes its place at once. A
            depth of 1 is FCFS. By default there is no limit, and a long queue is slow to plan.
    """

    sees = ("allocation", "requests", "time", "state")

    def __init__(self, *, depth: int | None = None) -> None:
        super().__init__()
        if depth is not None:
            # Kept twice, since a subclass may have its own use for the plain name.
            self.depth = self.__depth = count("depth", depth, most=MOST_DEPTH)

    def __init_subclass__(cls, **keywords: Any) -> None:
        """A mixin that is listed after this class keeps its constructor."""
        super().__init_subclass__(**keywords)
        later = super().__init__
        if cls.__init__ is Conservative.__init__ and later is not object.__init__:
            cls.__init__ = later  # type: ignore[method-assign, assignment]

    def front(self, system: SystemView) -> int | None:
        depth = depth_of(self)
        # In arrival order, the jobs that run or hold a reservation are the oldest.
        return system.servers + depth if depth and self.order == "arrival" else None

    def allocate(self, jobs: Sequence[Job], system: SystemView) -> dict[Job, int]:
        if not hasattr(self, "_plan"):
            self._plan = _Plan(system.servers)
        plan, depth = self._plan, depth_of(self) or math.inf
        plan.advance(system.now, system.tolerance)
        running, waiting = _running_and_waiting(jobs)

        def can_reserve(job: Job) -> bool:
            return job not in plan.slots and len(plan.slots) - len(running) < depth

        ended = plan.slots.keys() - set(jobs)
        for job in ended:
            plan.release(job)
        for job in waiting:
            if ended and job in plan.slots:
                plan.release(job)
            if can_reserve(job):
                plan.reserve(job)

        free, instant = system.servers - sum(running.values()), system.now + system.tolerance
        for job in sorted(waiting, key=lambda job: job not in plan.slots):
            if can_reserve(job):  # It takes the place of one that has just started.
                plan.reserve(job)
            if job not in plan.slots:
                break
            if (start := plan.slots[job][0]) > instant:
                system.wake_after(start - system.now)
            elif job.need <= free:
                running[job] = job.need
                free -= job.need
        return running


def depth_of(policy: Policy) -> int | None:
    """The limit that `Conservative` was given, if any."""
    return vars(policy).get("_Conservative__depth")


def take_assigned_depth(policy: Policy) -> None:
    """Make `policy.depth = 3` count as `Conservative(depth=3)` does."""
    if isinstance(policy, Conservative) and not subclass_uses(type(policy), "depth"):
        depth = vars(policy).pop("depth", None)
        vars(policy).pop("_Conservative__depth", None)
        if depth is not None:
            depth = count("depth", depth, most=MOST_DEPTH)
            vars(policy).update(depth=depth, _Conservative__depth=depth)


class _Plan:
    """Reservations, and the servers they leave: `free[i]` from `times[i]` to the next time."""

    def __init__(self, servers: int) -> None:
        self.slots: dict[Job, tuple[float, float]] = {}
        self.times, self.free, self.tolerance = [-math.inf], [servers], 0.0

    def advance(self, now: float, tolerance: float) -> None:
        self.tolerance = tolerance
        first = self._split(now)
        del self.times[:first], self.free[:first]

    def reserve(self, job: Job) -> None:
        start, length = math.inf, max(job.requested_time, 4 * self.tolerance)
        for time, free in zip(self.times, self.free, strict=True):
            if time >= start + length - self.tolerance:
                break
            start = min(start, time) if free >= job.need else math.inf
        self.slots[job] = start, start + length
        self._change(start, start + length, -job.need)

    def release(self, job: Job) -> None:
        self._change(*self.slots.pop(job), job.need)

    def _change(self, start: float, end: float, servers: int) -> None:
        first, last = self._split(start), self._split(end)
        for step in range(first, last):
            self.free[step] += servers
        for step in sorted({first, last}, reverse=True):
            if step and self.free[step] == self.free[step - 1]:
                del self.times[step], self.free[step]

    def _split(self, time: float) -> int:
        """The step that starts at `time`, made if there is none. The past is step 0."""
        step = bisect_left(self.times, time - self.tolerance)
        if step and (step == len(self.times) or self.times[step] > time + self.tolerance):
            self.times.insert(step, time)
            self.free.insert(step, self.free[step - 1])
        return step
