"""Watches a SimPy model: keeps the jobs' ages current, and fills in the tallies."""

import math
from collections import Counter, deque

import simpy

from wcfs_sim._systems.spec import Spec
from wcfs_sim._tallies.tallies import TOTALS, Tallies
from wcfs_sim.policies._interface import Job


class Monitor:
    def __init__(self, env: simpy.Environment, spec: Spec, tallies: Tallies) -> None:
        self.trace: list[tuple[int, float, float, float]] | None = None
        """Set this to a list to get (job, start, end, rate) for all service."""
        self._env = env
        self._tallies = tallies
        self._capacity = spec.capacity
        self._front_size = spec.skip or math.inf
        self._totals = dict.fromkeys(TOTALS, 0.0)
        self._rates: dict[Job, float] = {}
        self._queue: deque[Job] = deque()
        self._preemptions: Counter[Job] = Counter()
        self._present = 0
        self._work = self._time = 0.0
        self._was_idle = False

    def arrives(self, job: Job) -> None:
        self.bring_up_to_date()
        self._totals["work_found"] += self._work
        self._work += job._size
        if self._present >= self._front_size:
            self._queue.append(job)
        self._present += 1

    def starts(self, job: Job, rate: float) -> None:
        self.bring_up_to_date()
        self._rates[job] = rate

    def stops(self, job: Job, preempted: bool) -> None:
        self.bring_up_to_date()
        del self._rates[job]
        if preempted:
            self._preemptions[job] += 1
            self._totals["preemptions"] += 1

    def departs(self, job: Job) -> None:
        response = self._env.now - job._arrival
        waiting = max(response - job._service, 0.0)
        preemptions = self._preemptions.pop(job, 0)
        self._tallies.add_departure(job._index, job.class_index, response, waiting, preemptions)
        self._present -= 1
        if self._queue:
            entering = self._queue.popleft()
            self._tallies.add_queueing(entering._index, self._env.now - entering._arrival)

    def bring_up_to_date(self) -> None:
        """Account for the time since the last event, during which no rate changed."""
        start, self._time = self._time, self._env.now
        elapsed = self._time - start
        if not elapsed:
            return
        for job, rate in self._rates.items():
            job._remaining -= rate * elapsed
            job._service += elapsed
            if self.trace is not None:
                self.trace.append((job._index, start, self._time, rate))
        total_rate = sum(self._rates.values())
        idle = 1 - total_rate / self._capacity
        idle = idle if abs(idle) > 1e-9 else 0.0
        work_integral = (self._work - total_rate * elapsed / 2) * elapsed
        self._work = self._work - total_rate * elapsed if self._present else 0.0

        totals = self._totals
        totals["duration"] += elapsed
        totals["idle"] += idle * elapsed
        totals["unsaturated"] += elapsed if idle > 0 else 0
        totals["work"] += work_integral
        totals["work_while_idle"] += idle * work_integral
        totals["waiting"] += (self._present - len(self._rates)) * elapsed
        totals["spells"] += idle > 0 and not self._was_idle
        self._was_idle = idle > 0

    def collect(self) -> dict[str, float]:
        totals, self._totals = self._totals, dict.fromkeys(TOTALS, 0.0)
        return totals
