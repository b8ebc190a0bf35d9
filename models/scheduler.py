"""Stands between the policy and the jobs' processes: asks it once an instant, and tells them.

This is the only module of `models/` that touches the private attributes of Job and SystemView.
"""

import math
from collections.abc import Callable, Generator, Sequence
from contextlib import suppress
from itertools import islice
from typing import Any, TypeAlias

import numpy as np
import simpy
from simpy.events import NORMAL, EventPriority

from wcfs_sim._errors import InputError
from wcfs_sim._systems.policy_caller import PolicyCaller
from wcfs_sim._systems.spec import Spec
from wcfs_sim._workloads.blocks import Tolerance
from wcfs_sim.models.monitor import Monitor
from wcfs_sim.models.resume_costs import ResumeCosts
from wcfs_sim.policies._interface import Job, UndeclaredError

Steps: TypeAlias = Generator[simpy.Event, Any, None]
Life: TypeAlias = Callable[[Job], Steps]

_LOW = EventPriority(NORMAL + 1)


class _LastEvent(simpy.Event):
    """A timeout that happens after all the ordinary events of its time, even those they cause."""

    def __init__(self, env: simpy.Environment, delay: float) -> None:
        super().__init__(env)
        self._ok, self._value = True, None
        env.schedule(self, _LOW, delay)


class Scheduler:
    def __init__(
        self,
        env: simpy.Environment,
        spec: Spec,
        seed: np.random.SeedSequence,
        monitor: Monitor | None = None,
    ) -> None:
        self.env = env
        self.spec = spec
        self.jobs: dict[Job, simpy.Process] = {}
        """Those present, in arrival order."""
        self.grants: dict[Job, Any] = {}
        self.next_arrival = math.inf
        """Whoever knows this time may set it, so that an instant waits for an arrival within it."""
        self._caller = PolicyCaller(spec, seed=seed)
        self._monitor = monitor
        self._size_tolerance = math.nan
        self._arrived = 0
        self._time = env.now  # up to which the ages are right
        self._rates: dict[Job, float] = {}  # as decided
        # A policy that sees only classes cannot tell that a job has arrived behind its front.
        self._noticed = math.inf if spec.sees or spec.skip is None else spec.skip
        self._decision_due = False
        self._instant_ends = env.now
        self._alarm: simpy.Event | None = None
        # Where each job stands: before its turn, between that and its service, or in service.
        self._turns: dict[Job, simpy.Event] = {}
        self._turn_stands: dict[Job, bool] = {}
        self._in_service: dict[Job, float] = {}  # at these rates
        self._ends: dict[Job, float] = {}  # and until these times, if nothing changes
        self._paying: dict[Job, float] = {}  # or holding these rates, with no progress
        self._costs = ResumeCosts(spec, seed)

    def set_tolerance(self, tolerance: Tolerance) -> None:
        """It must be set before the first decision."""
        self._caller.view._tolerance, self._size_tolerance = tolerance

    @property
    def _clock(self) -> float:
        """The time as the policy sees it. SimPy's own stays small, and so keeps its digits."""
        return self.spec.start_time + self._time

    # A job's stay

    def arrive(
        self, life: Life, class_index: int, size: float, drawn: Sequence[float]
    ) -> simpy.Process:
        """Take a job in now. The process ends when it departs."""
        self._catch_up()
        job = self._caller.job(self._arrived, class_index, size, drawn, self._clock)
        if self._monitor:
            self._monitor.arrives(job, self._arrived, size)
        self._arrived += 1
        self._caller.arrives(job)
        self.jobs[job] = process = self.env.process(self._stay(job, life))
        if len(self.jobs) <= self._noticed:
            self._call_for_decision()
        return process

    def _stay(self, job: Job, life: Life) -> Steps:
        try:
            yield from life(job)
        except UndeclaredError as error:
            raise InputError(
                f"{life.__qualname__} read {error.attribute}, but sees only what the policy does: "
                f'add "{error.sight}" to the policy\'s `sees`'
            ) from None
        if self.unfinished(job):
            raise InputError(
                f"{life.__qualname__} ended before its job was finished: "
                "a job may be interrupted, so loop with `while self.unfinished(job)`"
            )
        self._depart(job)

    def _depart(self, job: Job) -> None:
        self._catch_up()
        del self.jobs[job]
        self._costs.note_departure()
        self._caller.departs(job)
        if self._monitor:
            self._monitor.departs(job, job._service)
        self._call_for_decision()

    def turn(self, job: Job) -> simpy.Event:
        turn = self._turns[job] = simpy.Event(self.env)
        if job in self.grants:
            self._give_turn(job)
        return turn

    def _give_turn(self, job: Job) -> None:
        self._turns.pop(job).succeed(self.grants[job])
        self._turn_stands[job] = True

    def serve(self, job: Job, rate: float | None) -> Steps:
        if job not in self._turn_stands:
            raise InputError("a model must `yield self.turn(job)` before each `serve`")
        if not self._turn_stands.pop(job):
            return  # The policy changed its mind while the job was waiting for something else.
        if rate is None:
            rate = self._rates[job]
        elif not 0 < rate < math.inf:
            raise InputError(f"a model must serve a job at a positive rate, not {rate!r}")
        self._catch_up()
        if job in self._costs.paid_at:
            yield from self._pay(job, rate)
            if job in self._costs.paid_at or job in self._costs.owing:
                return
        time_left = job._remaining / rate
        self._in_service[job], self._ends[job] = rate, self._time + time_left
        try:
            yield self.env.timeout(time_left)
        except simpy.Interrupt:
            self._catch_up()
        else:
            self._catch_up()
            job._remaining = 0.0
        del self._in_service[job], self._ends[job]

    def _pay(self, job: Job, rate: float) -> Steps:
        """Hold the grant with no progress, until the cost is paid or a decision interrupts."""
        self._paying[job] = rate
        with suppress(simpy.Interrupt):
            yield self.env.timeout(max(self._costs.paid_at[job] - self._time, 0))
            self._costs.has_paid(job)
        self._catch_up()
        del self._paying[job]

    @staticmethod
    def unfinished(job: Job) -> bool:
        return job._remaining > 0

    def _catch_up(self) -> None:
        """Age the jobs over the time since the last event, during which no rate changed."""
        now = self.env.now
        if elapsed := now - self._time:
            self._time = now
            for job, rate in self._in_service.items():
                job._remaining -= rate * elapsed
                job._service += elapsed
            if self._monitor:
                self._monitor.passes(now, self._in_service, self._paying)

    # Decisions

    def _call_for_decision(self) -> None:
        if not self._decision_due:
            self._decision_due = True
            view = self._caller.view
            view._now = self.env.now
            self._instant_ends = view._now + view.tolerance
            _LastEvent(self.env, 0).callbacks.append(self._end_instant)

    def _end_instant(self, _: simpy.Event) -> None:
        """Decide, unless rounding has put more of this instant's events a little later."""
        now = self.env.now
        for time in (self.next_arrival, *self._ends.values()):
            if now < time <= self._instant_ends:
                _LastEvent(self.env, time - now).callbacks.append(self._end_instant)
                return
        self._decision_due, self._alarm = False, None
        if self.jobs:
            self._decide()

    def _decide(self) -> None:
        self._catch_up()
        caller = self._caller
        rates = caller.decide(self._front(), self._clock)
        grants = {job: caller.grants[job] for job in rates}
        if rates != self._rates or grants != self.grants:
            self._apply(grants, rates)
        if caller.delay < math.inf:
            delay = self._costs.useful_delay(caller.delay, grants, self._time)
            self._alarm = self.env.timeout(delay)
            self._alarm.callbacks.append(self._wake)

    def _apply(self, grants: dict[Job, Any], rates: dict[Job, float]) -> None:
        before, rates_before = self.grants, self._rates
        self.grants, self._rates = grants, rates
        for job, rate in rates_before.items():
            if rates.get(job) != rate or grants[job] != before[job]:
                self._withdraw_turn(job)
        if self._costs.owing:
            for job in sorted(self._costs.owing.intersection(grants), key=lambda job: job._index):
                self._costs.resumes(job, self._time)
        for job in grants:
            if job in self._turns:
                self._give_turn(job)

    def _withdraw_turn(self, job: Job) -> None:
        if served := job in self._in_service or job in self._paying:
            self.jobs[job].interrupt()
        elif job in self._turn_stands:
            self._turn_stands[job] = False
        if job not in self.grants:
            self._costs.is_stopped(job, served)
            if served and self._monitor:
                self._monitor.is_preempted(job)

    def _wake(self, alarm: simpy.Event) -> None:
        if alarm is self._alarm:  # Any later decision cancels it.
            if self._paying and not self._in_service:
                self._costs.note_unpaid_wake()
            self._call_for_decision()

    def _front(self) -> tuple[Job, ...]:
        """The jobs that the policy is shown, in its order. Ties go by arrival."""
        spec, tolerance = self.spec, self._size_tolerance
        if spec.by_arrival:
            return tuple(islice(self.jobs, spec.front))
        if spec.by_key:
            jobs = sorted(self.jobs, key=self._caller.key)
        elif spec.by_remaining_size:
            jobs = sorted(self.jobs, key=lambda job: math.floor(job._remaining / tolerance + 0.5))
        else:
            jobs = sorted(self.jobs, key=lambda job: spec.ranks[job.class_index])
        return tuple(jobs[: spec.front])
