"""Policies for multiserver jobs that never preempt, and need no requested times."""

from collections.abc import Iterable, Sequence
from itertools import chain, islice

from wcfs_sim._errors import InputError
from wcfs_sim._values import count
from wcfs_sim.policies._interface import CountPolicy, Job, Policy, SystemView

Counts = Sequence[int]


def _widest_first(system: SystemView) -> list[int]:
    return sorted(range(len(system.needs)), key=lambda index: -system.needs[index])


def _free(running: Counts, system: SystemView) -> int:
    return system.servers - sum(n * need for n, need in zip(running, system.needs, strict=True))


def _start(
    classes: Iterable[int], present: Counts, running: Counts, system: SystemView
) -> list[int]:
    """The counts after starting as many jobs as fit, from each of these classes in turn."""
    counts, free = list(running), _free(running, system)
    for index in classes:
        need = system.needs[index]
        if need <= free and present[index] > counts[index]:
            started = min(present[index] - counts[index], free // need)
            counts[index] += started
            free -= started * need
    return counts


class NonpreemptiveMostServersFirst(CountPolicy):
    """Start the widest waiting job that fits, until none does."""

    def serve(self, present: Counts, running: Counts, system: SystemView) -> Counts:
        return _start(_widest_first(system), present, running, system)


class Quickswap(CountPolicy):
    """Wide and narrow jobs take turns, where each job needs one server or all of them.

    Wide jobs run until none is left. Narrow ones then run, until a wide job waits and at most
    `threshold` narrow ones are present. No more of them start, and the wide jobs' turn begins
    when those running have ended.
    """

    sees = ("state",)

    def __init__(self, *, threshold: int) -> None:
        self.threshold = count("threshold", threshold, least=0)
        self._wide_turn = False

    def serve(self, present: Counts, running: Counts, system: SystemView) -> Counts:
        wide = [index for index, need in enumerate(system.needs) if need == system.servers]
        narrow = [index for index, need in enumerate(system.needs) if need < system.servers]
        if not any(present[index] for index in wide):
            self._wide_turn = False
        elif not self._wide_turn:
            few_are_left = sum(present[index] for index in narrow) <= self.threshold
            self._wide_turn = few_are_left or not any(running)
        return _start(wide if self._wide_turn else narrow, present, running, system)

    def _check_needs(self, system: SystemView) -> None:
        if others := set(system.needs) - {1, system.servers}:
            raise InputError(
                f"Quickswap takes needs of 1 and {system.servers}, not {min(others)}: "
                "for other needs, use adaptive-quickswap"
            )


class AdaptiveQuickswap(CountPolicy):
    """Start the widest waiting job that fits, but make room when some class is shut out.

    A class is shut out if it has jobs waiting and none running, while no running class has a job
    waiting. Nothing then starts until the widest waiting job fits.
    """

    sees = ("state",)
    _making_room = False

    def serve(self, present: Counts, running: Counts, system: SystemView) -> Counts:
        classes = _widest_first(system)
        if self._making_room:
            # The job that room was being made for may have given up.
            needs = (system.needs[index] for index in classes if present[index] > running[index])
            if next(needs, 0) > _free(running, system):
                return running
        counts = _start(classes, present, running, system)
        self._making_room = False
        for index in reversed(classes):
            if present[index] > counts[index]:
                self._making_room = counts[index] == 0
                if not self._making_room:
                    break
        return counts


class SMASH(Policy):
    """Of the `window` oldest waiting jobs, start the widest that fits, until none does."""

    sees = ("allocation",)

    def __init__(self, *, window: int) -> None:
        self.window = count("window", window)

    def order(self, job: Job) -> bool:
        return job.allocation is None

    def front(self, system: SystemView) -> int:
        return system.servers + self.window

    def allocate(self, jobs: Sequence[Job], system: SystemView) -> dict[Job, int]:
        served, free = {}, system.servers
        window: list[Job] = []
        rest = iter(jobs)
        for job in rest:
            if job.allocation is None:
                rest = chain([job], rest)
                break
            served[job] = job.need
            free -= job.need
        while free:
            window += islice(rest, self.window - len(window))
            if not (fitting := [job for job in window if job.need <= free]):
                break
            window.remove(widest := max(fitting, key=lambda job: job.need))
            served[widest] = widest.need
            free -= widest.need
        return served
