"""Carries out the policy's decisions: gives jobs their turns, ages them and preempts them."""

import math
from collections.abc import Generator, Mapping
from contextlib import suppress
from typing import Any, TypeAlias

import simpy

from wcfs_sim._errors import InputError
from wcfs_sim._systems.faults import MOST_FRUITLESS, RESTARTS_A_JOB, never_ends
from wcfs_sim._systems.spec import Spec
from wcfs_sim._tallies.records import Exit
from wcfs_sim.models.instants import Instants
from wcfs_sim.models.monitor import Monitor
from wcfs_sim.models.resume_costs import ResumeCosts
from wcfs_sim.policies._interface import Job

Steps: TypeAlias = Generator[simpy.Event, Any, None]


class Service:
    def __init__(
        self,
        env: simpy.Environment,
        spec: Spec,
        processes: Mapping[Job, simpy.Process],
        costs: ResumeCosts,
        instants: Instants,
        monitor: Monitor | None,
    ) -> None:
        self.time = env.now
        """Up to which the ages are right."""
        self.grants: dict[Job, Any] = {}
        self.ends: dict[Job, float] = {}
        """When each job in service will end or reach a checkpoint, if nothing changes."""
        self.cancelled: set[Job] = set()
        """Those that have been taken back, and have yet to leave."""
        self._spec, self._instants = spec, instants
        self._at_checkpoints: dict[Job, float] = {}  # in this instant
        self._restarts = 0  # since a job came or went
        self._env, self._processes, self._costs, self._monitor = env, processes, costs, monitor
        self._rates: dict[Job, float] = {}  # as decided
        # Where each job stands: before its turn, between that and its service, or in service.
        self._turns: dict[Job, simpy.Event] = {}
        self._turn_stands: dict[Job, bool] = {}
        self._in_service: dict[Job, float] = {}  # at these rates
        self._paying: dict[Job, float] = {}  # or holding these rates, with no progress

    # What a job's process calls

    def turn(self, job: Job) -> simpy.Event:
        turn = self._turns[job] = simpy.Event(self._env)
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
        self.catch_up()
        if job in self._costs.paid_at:
            yield from self._pay(job, rate)
            if job in self._costs.paid_at or job in self._costs.owing:
                return
        self._in_service[job] = rate
        if self._monitor:
            self._monitor.starts(job)
        try:
            while (checkpoint := self._next_checkpoint(job)) < job._size:
                yield from self._age(job, rate, leaving=job._size - checkpoint)
                self._at_checkpoints[job] = checkpoint
                job._passed = checkpoint, job._remaining
                self._instants.call_for_decision()
            yield from self._age(job, rate, leaving=0.0)
            job._remaining = 0.0
        except simpy.Interrupt:
            self.catch_up()
        del self._in_service[job], self.ends[job]

    def _age(self, job: Job, rate: float, leaving: float) -> Steps:
        """Until this much of its size is left."""
        time = max(job._remaining - leaving, 0) / rate
        self.ends[job] = self.time + time
        yield self._env.timeout(time)
        self.catch_up()

    def _next_checkpoint(self, job: Job) -> float:
        checkpoints = self._spec.checkpoints
        return checkpoints.after(job._passed[0] if job._passed else 0) if checkpoints else math.inf

    def show_checkpoints(self) -> None:
        """A job that reached one in this instant is exactly that old, however long it took."""
        for job, checkpoint in self._at_checkpoints.items():
            job._passed = checkpoint, job._remaining
        self._at_checkpoints.clear()

    def _pay(self, job: Job, rate: float) -> Steps:
        """Hold the grant with no progress, until the cost is paid or a decision interrupts."""
        self._paying[job] = rate
        with suppress(simpy.Interrupt):
            yield self._env.timeout(max(self._costs.paid_at[job] - self.time, 0))
            self._costs.has_paid(job)
        self.catch_up()
        del self._paying[job]

    def unfinished(self, job: Job) -> bool:
        return job._remaining > 0 and job not in self.cancelled

    def catch_up(self) -> None:
        """Age the jobs over the time since the last event, during which no rate changed."""
        now = self._env.now
        if elapsed := now - self.time:
            self.time = now
            for job, rate in self._in_service.items():
                job._remaining -= rate * elapsed
                job._service += elapsed
            if self._monitor:
                self._monitor.passes(now, self._in_service, self._paying)

    # Jobs that come and go

    def cancel(self, job: Job, process: simpy.Process) -> bool:
        """A job that holds servers goes on through its `life`, which gives them back."""
        if not self.unfinished(job):
            return False
        self.cancelled.add(job)
        if job in self._turn_stands:
            self._turn_stands[job] = False
        else:
            process.interrupt(Exit.CANCELLED)
        return True

    def forget(self, job: Job) -> None:
        self._turns.pop(job, None)
        self._turn_stands.pop(job, None)
        self.cancelled.discard(job)
        self._costs.forget(job)
        self.note_coming_or_going()

    def note_coming_or_going(self) -> None:
        self._restarts = 0

    # What a decision does

    def apply(self, grants: dict[Job, Any], rates: dict[Job, float]) -> None:
        if rates == self._rates and grants == self.grants:
            return
        before, rates_before = self.grants, self._rates
        self.grants, self._rates = grants, rates
        for job, rate in rates_before.items():
            if rates.get(job) != rate or grants[job] != before[job]:
                self._withdraw_turn(job)
        if self._costs.owing:
            for job in sorted(self._costs.owing.intersection(grants), key=lambda job: job._index):
                self._costs.resumes(job, self.time)
        for job in grants:
            if job in self._turns:
                self._give_turn(job)

    def _withdraw_turn(self, job: Job) -> None:
        if served := job in self._in_service or job in self._paying:
            self._processes[job].interrupt()
        elif job in self._turn_stands:
            self._turn_stands[job] = False
        if job not in self.grants:
            self._costs.stops_paying(job)
            if served:
                self._preempt(job)

    def _preempt(self, job: Job) -> None:
        """All that a preemption does to a job, besides stopping it."""
        self._costs.charge(job)
        if self._monitor:
            self._monitor.is_preempted(job)
        if self._spec.restart:
            self._restart(job)

    def _restart(self, job: Job) -> None:
        if self._monitor:
            self._monitor.restarts(job)
        job._remaining, job._service, job._passed = job._size, 0.0, None
        self._restarts += 1
        if self._restarts > MOST_FRUITLESS + RESTARTS_A_JOB * len(self._processes):
            raise never_ends(self._spec.policy)

    def note_wake(self) -> None:
        if self._paying and not self._in_service:
            self._costs.note_unpaid_wake()
