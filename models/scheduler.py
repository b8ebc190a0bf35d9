"""Takes jobs in and lets them out, and asks the policy what to serve whenever that may change."""

import math
from collections.abc import Callable, Generator, Sequence
from typing import Any, TypeAlias

import numpy as np
import simpy

from wcfs_sim._attributes import PATIENCE
from wcfs_sim._errors import InputError
from wcfs_sim._systems.policy_caller import PolicyCaller
from wcfs_sim._systems.spec import Spec
from wcfs_sim._tallies.records import Exit
from wcfs_sim._workloads.blocks import Tolerance
from wcfs_sim.models.instants import Instants
from wcfs_sim.models.monitor import Monitor
from wcfs_sim.models.ordering import Ordering
from wcfs_sim.models.resume_costs import ResumeCosts
from wcfs_sim.models.service import Service, Steps
from wcfs_sim.policies._interface import Job, UndeclaredError

Life: TypeAlias = Callable[[Job], Steps]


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
        self.at_the_door: dict[Job, simpy.Process] = {}
        """This instant's arrivals, where the room is limited."""
        self.deadlines: dict[Job, float] = {}
        """When each job that has not started will give up."""
        self.next_arrival = math.inf
        """Whoever knows this time may set it, so that an instant waits for an arrival within it."""
        self._caller = PolicyCaller(spec, seed=seed)
        self._monitor = monitor
        self._ordering = Ordering(self._caller)
        self.arrived = 0
        # A policy that sees only classes cannot tell that a job has arrived behind its front.
        self._noticed = math.inf if spec.sees or spec.skip is None else spec.skip
        self._costs = ResumeCosts(spec, seed)
        self._instants = Instants(env, self._let_in, self._decide, self._coming, self._tolerance)
        self.service = Service(env, spec, self.jobs, self._costs, self._instants, monitor)

    def set_tolerance(self, tolerance: Tolerance) -> None:
        """It must be set before the first decision."""
        self._caller.view._tolerance, self._ordering.size_tolerance = tolerance

    @property
    def _clock(self) -> float:
        """The time as the policy sees it. SimPy's own stays small, and so keeps its digits."""
        return self.spec.start_time + self.service.time

    # A job's stay

    def arrive(
        self, life: Life, class_index: int, size: float, drawn: Sequence[float]
    ) -> tuple[Job, simpy.Process]:
        """A job comes now. Its process ends when it leaves, and gives the reason as its value."""
        self.service.catch_up()
        job = self._caller.job(self.arrived, class_index, size, drawn, self._clock)
        self.arrived += 1
        self.service.note_coming_or_going()
        process = self.env.process(self._stay(job, life))
        if self.spec.room:  # Whether it fits is known only once this instant's jobs have left.
            self.at_the_door[job] = process
            self._instants.begin()
        else:
            self._admit(job, process)
        return job, process

    def _let_in(self) -> None:
        self.service.catch_up()
        for job, process in self.at_the_door.items():
            if len(self.jobs) == self.spec.room:
                process.interrupt(Exit.LOST)
            else:
                self._admit(job, process)
        self.at_the_door.clear()

    def _admit(self, job: Job, process: simpy.Process) -> None:
        if self._monitor:
            self._monitor.arrives(job)
        self._caller.arrives(job)
        self.jobs[job] = process
        if len(self.jobs) <= self._noticed:
            self._instants.call_for_decision()

    def _stay(self, job: Job, life: Life) -> Generator[simpy.Event, Any, str]:
        try:
            if self.spec.may_turn_jobs_away and not (yield from self._starts_in_time(job)):
                return self._depart(job, Exit.ABANDONED)
            yield from life(job)
        except simpy.Interrupt as interrupt:
            if not isinstance(interrupt.cause, Exit):
                raise
            return self._depart(job, interrupt.cause)
        except UndeclaredError as error:
            raise InputError(
                f"{life.__qualname__} read {error.attribute}, but sees only what the policy does: "
                f'add "{error.sight}" to the policy\'s `sees`'
            ) from None
        if self.service.unfinished(job):
            raise InputError(
                f"{life.__qualname__} ended before its job was finished: "
                "a job may be interrupted, so loop with `while self.unfinished(job)`"
            )
        return self._depart(
            job, Exit.CANCELLED if job in self.service.cancelled else Exit.COMPLETED
        )

    def _starts_in_time(self, job: Job) -> Generator[simpy.Event, Any, bool]:
        """Wait for the job's first turn, or until its patience runs out."""
        turn = self.service.turn(job)
        if job._drawn[PATIENCE] < math.inf:
            # Even with no patience, a job is there for the decision that its arrival calls for.
            patience = max(job._drawn[PATIENCE], 2.5 * self._tolerance())
            self.deadlines[job] = self.env.now + patience
            yield turn | self.env.timeout(patience)
            del self.deadlines[job]
        else:
            yield turn
        return turn.triggered

    def cancel(self, job: Job) -> bool:
        """Take a job back. False if it has left, or is about to."""
        process = self.at_the_door.pop(job, None) or self.jobs.get(job)
        return process is not None and self.service.cancel(job, process)

    def _depart(self, job: Job, exit: Exit) -> str:
        """Every job leaves here."""
        self.service.catch_up()
        self.service.forget(job)
        self.deadlines.pop(job, None)
        if self._monitor:
            self._monitor.departs(job, exit)
        if self.jobs.pop(job, None):  # Or it never came in.
            self._caller.departs(job)
            self._instants.call_for_decision()
        return exit.name.lower()

    # Decisions

    def _coming(self) -> tuple[float, ...]:
        return self.next_arrival, *self.service.ends.values(), *self.deadlines.values()

    def _tolerance(self) -> float:
        view = self._caller.view
        view._now = self.env.now
        return view.tolerance

    def _decide(self) -> None:
        if not (self.jobs or "empty" in self.spec.sees):
            return
        caller, service = self._caller, self.service
        service.catch_up()
        service.show_checkpoints()
        rates = caller.decide(self._ordering.front(self.jobs, self._clock), self._clock)
        grants = {job: caller.grants[job] for job in rates}
        if self._monitor and caller.view._reports:
            self._monitor.note_levels(caller.view._reports)
        if self._monitor and self.spec.keys_may_cross:
            self._monitor.note_keys(self._ordering.keys_crossed(service.grants, grants))
        service.apply(grants, rates)
        if caller.delay < math.inf:
            delay = self._costs.useful_delay(caller.delay, grants, service.time)
            self._instants.wake_after(delay, service.note_wake)
