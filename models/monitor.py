"""Watches a SimPy model that starts empty at time 0, and fills in the tallies."""

import math
from collections import deque
from collections.abc import Mapping
from typing import Any

from wcfs_sim._systems.spec import Spec
from wcfs_sim._tallies.records import Exit
from wcfs_sim._tallies.tallies import TOTALS, Tallies
from wcfs_sim.policies._interface import Job


class Monitor:
    def __init__(self, spec: Spec, tallies: Tallies) -> None:
        self.trace: list[tuple[int, float, float, float]] | None = None
        """Set this to a list to get (job, start, end, rate) for all service."""
        self.jobs_left = 0
        self.tallies = tallies
        self._capacity = spec.capacity
        self._front_size = spec.queue_begins_after or math.inf
        self._totals = dict.fromkeys(TOTALS, 0.0)
        self._present: dict[Job, tuple[int, float]] = {}  # each one's index and arrival time
        self._queue: deque[tuple[int, float]] = deque()  # the same, of those behind the front
        self._preemptions: dict[Job, int] = {}
        self._delays: dict[Job, float] = {}  # until each was first served
        self._departures: list[tuple[float, ...]] = []
        self._levels: dict[str, float] = {}
        self._areas: dict[str, float] = {}  # under those
        self._queueing: list[tuple[int, float]] = []
        self._work = self._now = 0.0
        self._was_idle = False

    def arrives(self, job: Job, time: float | None = None) -> None:
        """By default, now."""
        self._totals["work_found"] += self._work
        self._work += job._size
        self._present[job] = job._index, self._now if time is None else time
        if len(self._present) > self._front_size:
            self._queue.append(self._present[job])

    def starts(self, job: Job, ago: float = 0.0) -> None:
        self._delays.setdefault(job, self._now - ago - self._present[job][1])

    def note_levels(self, reports: Mapping[str, float]) -> None:
        self._levels |= {name: float(level) for name, level in reports.items()}

    def is_preempted(self, job: Job) -> None:
        self._preemptions[job] = self._preemptions.get(job, 0) + 1
        self._totals["preemptions"] += 1

    def note_keys(self, have_crossed: bool) -> None:
        self.tallies.keys_crossed = have_crossed

    def restarts(self, job: Job) -> None:
        """Its service so far turns out to have been no progress."""
        lost = job._size - job._remaining
        self._work += lost
        self._totals["overhead"] += lost / self._capacity
        self._totals["idle"] += lost / self._capacity
        self._totals["waiting"] += job._service

    def departs(self, job: Job, exit: Exit, server: int = 0) -> None:
        self.jobs_left += 1
        if exit is Exit.LOST:  # It was never present.
            self._departures.append((job._index, job.class_index, 0, 0, 0, exit, 0, 0))
            return
        index, arrival = self._present.pop(job)
        response = self._now - arrival
        waiting = max(response - job._service, 0.0)
        preemptions, delay = self._preemptions.pop(job, 0), self._delays.pop(job, 0)
        records = response, waiting, preemptions, exit, delay, server
        self._departures.append((index, job.class_index, *records))
        if exit is Exit.ABANDONED:
            self._work -= job._size
            self._totals["abandoned_wait"] += response
        if self._queue:
            entering, arrival = self._queue.popleft()
            self._queueing.append((entering, self._now - arrival))

    def passes(self, until: float, rates: Mapping[Job, float], paying: Mapping[Job, float]) -> None:
        """Account for the time up to `until`, when jobs were served or paying at these rates."""
        start, self._now = self._now, until
        if self.trace is not None:
            self.trace += [(self._present[job][0], start, until, rates[job]) for job in rates]
        elapsed, total_rate = until - start, sum(rates.values())
        work_integral = (self._work - total_rate * elapsed / 2) * elapsed
        self._work = self._work - total_rate * elapsed if self._present else 0.0

        for name, level in self._levels.items():
            self._areas[name] = self._areas.get(name, 0.0) + level * elapsed
        totals = self._totals
        totals["duration"] += elapsed
        totals["work"] += work_integral
        totals["waiting"] += (len(self._present) - len(rates)) * elapsed
        if paying:
            totals["overhead"] += sum(paying.values()) / self._capacity * elapsed
        idle = 1 - total_rate / self._capacity
        if abs(idle) > 1e-9:
            totals["idle"] += idle * elapsed
            totals["work_while_idle"] += idle * work_integral
        if is_idle := idle > 1e-9:
            totals["unsaturated"] += elapsed
            totals["spells"] += not self._was_idle
        self._was_idle = is_idle

    def hand_over(self) -> None:
        """Bring the tallies up to date. NumPy is quick only on many jobs at once."""
        self.tallies.add_departures(self._departures)
        self.tallies.add_queueing(self._queueing)
        self._departures, self._queueing = [], []

    def collect(self) -> dict[str, Any]:
        totals = {**self._totals, "levels": dict.fromkeys(self._levels, 0.0) | self._areas}
        self._totals, self._areas = dict.fromkeys(TOTALS, 0.0), {}
        return totals
