"""The plumbing that the models share: arrivals, and a scheduler that speaks for the policy."""

import math
from abc import ABC, abstractmethod
from collections.abc import Generator, Mapping
from itertools import islice
from typing import Any, TypeAlias

import numpy as np
import simpy

from wcfs_sim._systems.referee import Referee
from wcfs_sim._systems.spec import Spec
from wcfs_sim._tallies.tallies import Tallies
from wcfs_sim._workloads.blocks import Block, Tolerance
from wcfs_sim.models.monitor import Monitor
from wcfs_sim.policies._interface import Job

Steps: TypeAlias = Generator[simpy.Event, Any, None]


class Model(ABC):
    """A system in SimPy. A subclass writes `life`: what a job does from arrival to completion."""

    route = "simpy"
    affordable_backlog = 1000

    def __init__(
        self, spec: Spec, tallies: Tallies, tolerance: Tolerance, seed: np.random.SeedSequence
    ) -> None:
        self.env = simpy.Environment()
        self.spec = spec
        self.k = spec.servers
        self.monitor = Monitor(self.env, spec, tallies)
        self.grants: dict[Job, Any] = {}
        """What the policy now gives each job in service."""
        self._referee = Referee(spec, tolerance.time, seed)
        self._size_tolerance = tolerance.size
        self._processes: dict[Job, simpy.Process] = {}  # in arrival order
        self._turns: dict[Job, simpy.Event] = {}
        self._change = self.env.event()
        self._arrived = 0
        self.set_up()
        self.env.process(self._scheduler())

    def set_up(self) -> None:  # noqa: B027
        """Create the system's resources."""

    @abstractmethod
    def life(self, job: Job) -> Steps:
        """The process of one job. It ends when the job's age reaches its size."""

    def turn(self, job: Job) -> simpy.Event:
        """Happens when the policy serves the job. Its value is what the job gets."""
        if job in self.grants:
            return self.env.event().succeed(self.grants[job])
        return self._turns.setdefault(job, self.env.event())

    def serve(self, job: Job, rate: float) -> Steps:
        """Age the job at this rate, until it is done or its allocation changes."""
        self.monitor.starts(job, rate)
        try:
            yield self.env.timeout(job._remaining / rate)
        except simpy.Interrupt:
            self.monitor.stops(job, preempted=job not in self.grants)
        else:
            self.monitor.stops(job, preempted=False)
            job._remaining = 0.0

    @staticmethod
    def unfinished(job: Job) -> bool:
        return job._remaining > 0

    def disturbed(self, before: Mapping[Job, Any]) -> list[Job]:
        """The jobs in service whose allocation the latest decision changed."""
        return [job for job, grant in before.items() if self.grants.get(job) != grant]

    def _arrivals(self, block: Block) -> Steps:
        requested = block.sizes if block.requested is None else block.requested
        for gap, class_index, size, request in zip(
            *(column.tolist() for column in (*block[:3], requested)), strict=True
        ):
            yield self.env.timeout(gap)
            job = self._referee.job(self._arrived, class_index, size, request, self.env.now)
            self._arrived += 1
            self.monitor.arrives(job)
            self._referee.arrives(job)
            self._processes[job] = self.env.process(self._stay(job))
            self._announce()

    def _stay(self, job: Job) -> Steps:
        yield from self.life(job)
        del self._processes[job], self.grants[job]
        self.monitor.departs(job)
        self._referee.departs(job)
        self._announce()

    def _announce(self) -> None:
        if not self._change.triggered:
            self._change.succeed()

    def _alarm(self, change: simpy.Event, delay: float) -> Steps:
        yield self.env.timeout(delay)
        if change is self._change:
            self._announce()

    def _scheduler(self) -> Steps:
        env, view = self.env, self._referee.view
        while True:
            yield self._change
            # Let everything else in this instant happen first.
            view._now = env.now
            instant_ends = env.now + view.tolerance
            while env.peek() <= instant_ends:
                yield env.timeout(max(env.peek() - env.now, 0))
            self._change = env.event()
            if self._processes:
                self._reallocate()

    def _reallocate(self) -> None:
        self.monitor.bring_up_to_date()
        served = self._referee.decide(self._front(), self.env.now)
        before, self.grants = self.grants, {job: self._referee.grants[job] for job in served}
        for job in self.disturbed(before):
            self._processes[job].interrupt()
        for job, grant in self.grants.items():
            if job in self._turns:
                self._turns.pop(job).succeed(grant)
        if self._referee.delay < math.inf:
            self.env.process(self._alarm(self._change, self._referee.delay))

    def _front(self) -> tuple[Job, ...]:
        """The jobs that the policy is shown. Sorting is stable, so ties go by arrival."""
        jobs, spec = self._processes.keys(), self.spec
        if spec.by_arrival:
            return tuple(islice(jobs, spec.front))
        if spec.by_key:
            in_order = sorted(jobs, key=self._referee.key)
        elif spec.by_remaining_size:
            in_order = sorted(
                jobs, key=lambda job: math.floor(job._remaining / self._size_tolerance + 0.5)
            )
        else:
            in_order = sorted(jobs, key=lambda job: spec.ranks[job.class_index])
        return tuple(in_order[: spec.front])

    @property
    def backlog(self) -> float:
        return len(self._processes)

    def feed(self, block: Block) -> None:
        self._run(until=self.env.process(self._arrivals(block)))

    def drain(self) -> None:
        self._run(until=None)

    def collect(self) -> dict[str, float]:
        return self.monitor.collect()

    def _run(self, until: simpy.Event | None) -> None:
        try:
            self.env.run(until)
        except Exception as error:
            # SimPy raises a copy of a process's error, with the original as its cause.
            original = error.__cause__ or error
        else:
            return
        raise original
