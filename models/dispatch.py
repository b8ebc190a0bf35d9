"""A queue at each server: a dispatcher sends each job to one, and each server is a process."""

from collections.abc import Sequence
from functools import partial
from typing import cast

import numpy as np
import simpy

from wcfs_sim._systems.dispatching import DispatchCaller
from wcfs_sim._systems.spec import Spec
from wcfs_sim._tallies.records import Exit
from wcfs_sim._workloads.blocks import Tolerance
from wcfs_sim.models.monitor import Monitor
from wcfs_sim.models.service import Steps
from wcfs_sim.policies._dispatchers import QueueView
from wcfs_sim.policies._interface import Job


class DispatchModel:
    def __init__(
        self,
        env: simpy.Environment,
        spec: Spec,
        tolerance: Tolerance,
        seed: np.random.SeedSequence,
        monitor: Monitor,
    ) -> None:
        self.env, self.spec, self.tolerance, self.monitor = env, spec, tolerance, monitor
        self.arrived = 0
        self.rates: dict[Job, float] = {}
        """Of the jobs in service, at every server."""
        self.ends: dict[Server, float] = {}
        """When each busy server will next finish a job."""
        self.servers = [Server(self, index, speed) for index, speed in enumerate(spec.speeds)]
        self._caller = DispatchCaller(spec, tolerance.time, seed)
        self._queues = tuple(QueueView(spec.sees, partial(getattr, x)) for x in self.servers)
        self._shuffled = list(range(spec.servers))
        self._last_arrival = 0.0
        self._by_server = monitor.tallies.count_by_server(spec.servers)

    @property
    def backlog(self) -> int:
        return max(server.length for server in self.servers)

    def come_after(
        self, gap: float, class_index: int, size: float, drawn: Sequence[float]
    ) -> Steps:
        """The dispatcher's turn. It sees the queues once this instant's jobs have left them."""
        self._last_arrival = arrival = self._last_arrival + gap
        yield self.env.timeout(max(arrival - self.env.now, 0))
        while (end := min(self.ends.values(), default=np.inf)) <= arrival + self.tolerance.time:
            yield self.env.timeout(max(end - self.env.now, 0))

        time = self.spec.start_time + arrival
        job = self._caller.job(self.arrived, class_index, size, drawn, time)
        self.arrived += 1
        server = self.servers[self._send(job)]
        self.note_time()
        self.monitor.arrives(job, arrival)
        self._by_server[server.index] += 1, size, size**2, server.work
        server.process.interrupt(job)
        yield self.env.timeout(0)  # The server takes the job in before the next is sent.

    def _send(self, job: Job) -> int:
        caller, order = self._caller, self._shuffled
        if not caller.by_cost:
            return caller.choose(job, self._queues)
        if caller.sample == len(order):
            costs = [caller.cost(job, queue) for queue in self._queues]
            least = min(costs)
            tied = [index for index, cost in enumerate(costs) if cost == least]
            return tied[caller.rng.integers(len(tied))]
        for place in range(caller.sample):
            other = place + caller.rng.integers(len(order) - place)
            order[place], order[other] = order[other], order[place]
        # The sample is in a random order, so its first is a fair choice among ties.
        return min(order[: caller.sample], key=lambda x: caller.cost(job, self._queues[x]))

    def note_time(self) -> None:
        """Before anything changes."""
        self.monitor.passes(self.env.now, self.rates, {})


class Server:
    def __init__(self, model: DispatchModel, index: int, speed: float) -> None:
        self.index, self.speed = index, speed
        self.jobs: list[Job] = []
        self._model, self._env, self._monitor = model, model.env, model.monitor
        self._turns: dict[Job, float] = {}  # when that of each job in service began
        self._since = 0.0  # their remaining sizes are as of then
        self.process = self._env.process(self._run())

    @property
    def length(self) -> int:
        return len(self.jobs)

    @property
    def work(self) -> float:
        left = sum(job._remaining for job in self.jobs)
        return self._rounded(max(left - (self._env.now - self._since) * self.speed, 0))

    def _run(self) -> Steps:
        env, ends = self._env, self._model.ends
        while True:
            next_to_end, time = self._serve()
            try:
                if next_to_end:
                    ends[self] = env.now + time
                yield env.timeout(time) if next_to_end else env.event()
            except simpy.Interrupt as arrival:
                self._age()
                self.jobs.append(cast(Job, arrival.cause))
            else:
                assert next_to_end
                self._model.note_time()
                self._age()
                self._finish(next_to_end)
            ends.pop(self, None)

    def _serve(self) -> tuple[Job | None, float]:
        """Apply the discipline. Returns the job that will end first, and how soon."""
        discipline, now = self._model.spec.discipline, self._env.now
        if not self.jobs:
            return None, np.inf
        if discipline == "srpt":
            served = [min(self.jobs, key=lambda job: self._rounded(job._remaining))]
        else:
            served = self.jobs[:1] if discipline == "fcfs" else self.jobs
        for job in self._turns.keys() - served:
            del self._model.rates[job]
            if (turn := now - self._turns.pop(job)) > self._model.tolerance.time:
                self._monitor.starts(job, ago=turn)
                self._monitor.is_preempted(job)
        rate = self.speed / len(served)
        self._turns = dict.fromkeys(served, now) | self._turns
        self._model.rates |= dict.fromkeys(served, rate)
        first = min(served, key=lambda job: job._remaining)
        return first, max(first._remaining, 0) / rate

    def _age(self) -> None:
        elapsed, self._since = self._env.now - self._since, self._env.now
        for job in self._turns:
            job._remaining -= self._model.rates[job] * elapsed
            job._service += elapsed

    def _finish(self, job: Job) -> None:
        self.jobs.remove(job)
        del self._model.rates[job]
        self._monitor.starts(job, ago=self._env.now - self._turns.pop(job))
        self._monitor.departs(job, Exit.COMPLETED, self.index)

    def _rounded(self, size: float) -> float:
        """So that sizes which differ only by rounding tie."""
        return round(size / self._model.tolerance.size) * self._model.tolerance.size
