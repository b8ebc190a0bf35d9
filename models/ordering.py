"""Puts the jobs in the policy's order, and notices where keys were compared too late."""

import math
from collections.abc import Collection
from itertools import islice

from wcfs_sim._systems.policy_caller import PolicyCaller
from wcfs_sim.policies._interface import Job


class Ordering:
    def __init__(self, caller: PolicyCaller) -> None:
        self.size_tolerance = math.nan
        self._caller, self._spec = caller, caller.spec
        self._keys: dict[Job, tuple[float, ...]] = {}
        self._earlier_keys = self._keys
        self._has_crossed = self._has_woken = False

    def front(self, jobs: Collection[Job], now: float) -> tuple[Job, ...]:
        """Of jobs in arrival order, those that the policy is shown. Ties go by arrival."""
        spec, tolerance = self._spec, self.size_tolerance
        if spec.by_arrival or not jobs:
            return tuple(islice(jobs, spec.front))
        if spec.by_key:
            self._earlier_keys, self._keys = self._keys, self._caller.keys(jobs, now)
            jobs = sorted(jobs, key=self._keys.__getitem__)
        elif spec.by_remaining_size:
            jobs = sorted(jobs, key=lambda job: math.floor(job._remaining / tolerance + 0.5))
        else:
            jobs = sorted(jobs, key=lambda job: spec.ranks[job.class_index])
        return tuple(jobs[: spec.front])

    def keys_crossed(self, were_served: Collection[Job], served: Collection[Job]) -> bool:
        """Whether, with no wake-up asked for, a job has lost its turn to one that it passed."""
        earlier, keys = self._earlier_keys, self._keys
        self._has_woken |= self._caller.delay < math.inf
        self._has_crossed = self._has_crossed or any(
            earlier[job] <= earlier[other] and keys[other] < keys[job]
            for job in were_served
            if job in keys and job not in served
            for other in served
            if other in earlier and other not in were_served
            if self._spec.by_time or earlier[other] == keys[other]
        )
        return self._has_crossed and not self._has_woken
