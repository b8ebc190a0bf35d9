"""Who owes a resume cost. A preempted job owes one, and once served again it pays until a time."""

from collections.abc import Iterable
from itertools import chain

import numpy as np

from wcfs_sim._systems.faults import MOST_FRUITLESS, never_paid
from wcfs_sim._systems.spec import Spec
from wcfs_sim._workloads.factors import resume_costs
from wcfs_sim.policies._interface import Job


class ResumeCosts:
    def __init__(self, spec: Spec, seed: np.random.SeedSequence) -> None:
        self.owing: set[Job] = set()
        self.paid_at: dict[Job, float] = {}
        self._spec = spec
        self._costs = chain.from_iterable(each.tolist() for each in resume_costs(spec, seed))
        self._unpaid_wakes = 0  # since a payment ended
        self._tiny_turns = 0  # since a job ended

    def resumes(self, job: Job, now: float) -> None:
        self.owing.remove(job)
        self.paid_at[job] = now + next(self._costs)

    def charge(self, job: Job) -> None:
        if self._spec.resume_cost:
            self.owing.add(job)

    def stops_paying(self, job: Job) -> None:
        """Any part that it has paid is lost."""
        if self.paid_at.pop(job, None) is not None:
            self.owing.add(job)

    def has_paid(self, job: Job) -> None:
        del self.paid_at[job]
        self._unpaid_wakes = 0

    def forget(self, job: Job) -> None:
        self.owing.discard(job)
        self.paid_at.pop(job, None)
        self._tiny_turns = 0

    # A job that pays does not age, so a policy that wakes often may never get anywhere.

    def note_unpaid_wake(self) -> None:
        self._unpaid_wakes += 1
        if self._unpaid_wakes > MOST_FRUITLESS:
            raise never_paid(self._spec.policy)

    def useful_delay(self, delay: float, served: Iterable[Job], now: float) -> float:
        """Skip the wake-ups at which the policy could only repeat itself."""
        if not (self.paid_at and self._spec.sees_only_progress):
            return delay
        still = max(min((self.paid_at.get(job, now) for job in served), default=0) - now, 0)
        self._tiny_turns += still > MOST_FRUITLESS * delay
        if self._tiny_turns > MOST_FRUITLESS:
            raise never_paid(self._spec.policy)
        return delay + still // delay * delay
