"""The rules for a system with a queue at each server, which both engines hold a dispatcher to."""

import operator
from collections.abc import Sequence
from contextlib import suppress
from functools import lru_cache
from itertools import permutations, product
from typing import Any

import numpy as np

from wcfs_sim._errors import InputError, PolicyError, RuleBrokenError
from wcfs_sim._systems.faults import padded
from wcfs_sim._systems.features import ANY_JOBS, JOB_SIGHTS, Feature
from wcfs_sim._systems.policy_caller import AUDIT_EVERY, IMPURE, PolicyCaller
from wcfs_sim._systems.spec import Spec
from wcfs_sim._values import count
from wcfs_sim.policies._dispatchers import Dispatcher, DispatchView, QueueView, method_of
from wcfs_sim.policies._interface import Job

DISCIPLINES = "fcfs", "processor-sharing", "srpt"
MOST_QUEUES = 1_000_000
DISPATCH_HANDLES = {
    *(ANY_JOBS | JOB_SIGHTS),
    *(Feature.DISPATCH, Feature.TIME, Feature.STATE, Feature.RANDOM),
}


def validate_dispatch(spec: Spec) -> None:
    policy = spec.policy
    if not isinstance(policy, Dispatcher):
        raise InputError(f"a Dispatch takes a wcfs.Dispatcher as its policy, and {policy!r} is not")
    if not spec.discipline:
        raise InputError(f"{policy!r} is a Dispatcher, so it needs a wcfs.Dispatch")
    if spec.front or policy.order != "arrival":
        raise InputError(f"{policy!r} takes no `front` or `order`: give its system a `discipline`")
    if feature := spec.beyond(DISPATCH_HANDLES):
        raise InputError(f"a Dispatch cannot be run where {feature.value}")
    if method_of(policy) == "choose":
        if policy.sample is not None:
            raise InputError(f"{policy!r} has a `sample`, which applies only to `cost`")
    elif sight := spec.sees & {"state", "random"}:
        raise InputError(f"{policy!r} sees {min(sight)}, which `cost` may not: write `choose`")
    elif policy.sample is not None:
        count(f"the `sample` of {policy!r}", policy.sample, most=spec.servers)


def sample_of(spec: Spec) -> int:
    """How many queues a job's `cost` is worked out for."""
    return int(getattr(spec.policy, "sample", None) or spec.servers)


class DispatchCaller(PolicyCaller):
    """One run's copy of a dispatcher."""

    policy: Dispatcher

    def __init__(
        self, spec: Spec, tolerance: float = 0.0, seed: np.random.SeedSequence | None = None
    ) -> None:
        validate_dispatch(spec)  # A list of jobs may have brought a feature with it.
        super().__init__(spec, tolerance, seed)
        self.view = DispatchView(spec.servers, spec.speeds, spec.needs, spec.sees, tolerance, seed)
        self.by_cost, self.sample = method_of(self.policy) == "cost", sample_of(spec)
        self.rng = self.view._rng

    def cost(self, job: Job, queue: QueueView) -> tuple[float, ...]:
        try:
            cost = padded(self.policy.cost(job, queue), "cost")
            if self._is_audit_due() and padded(self.policy.cost(job, queue), "cost") != cost:
                raise RuleBrokenError(f"{IMPURE}, in `choose`: a `cost` may do neither")
        except Exception as error:
            raise self.fault(f"{job!r} and {queue!r}", error)  # noqa: B904
        return cost

    def choose(self, job: Job, queues: Sequence[QueueView]) -> int:
        self.view._now = job._arrival
        try:
            index = _as_index(self.policy.choose(job, queues, self.view), len(queues))
            if self._is_audit_due() and self.policy.choose(job, queues, self.view) != index:
                raise RuleBrokenError(IMPURE)
        except Exception as error:
            raise self.fault([job], error)  # noqa: B904
        return index

    def _is_audit_due(self) -> bool:
        self._calls += 1
        return (self._calls < AUDIT_EVERY or not self._calls % AUDIT_EVERY) and self.may_ask_again()


def _as_index(answer: Any, queues: int) -> int:
    with suppress(TypeError):
        if 0 <= operator.index(answer) < queues:
            return operator.index(answer)
    raise RuleBrokenError(f"its `choose` returned {answer!r}, not an index from 0 to {queues - 1}")


@lru_cache(maxsize=64)
def queues_balanced(spec: Spec) -> int:
    """The size of its sample if the dispatcher always shuns a far longer queue, and otherwise 1.

    That is tried on a few made-up queues, and sets only how long a run must be.
    """
    caller, places = DispatchCaller(spec), {0, spec.servers // 2, spec.servers - 1}
    mean = spec.size.mean

    def cost(job: Job, index: int, length: int) -> tuple[float, ...]:
        known = {"index": index, "speed": spec.speeds[index], "length": length}
        return caller.cost(job, QueueView(spec.sees, (known | {"work": length * mean}).__getitem__))

    kinds = product(range(len(spec.needs)), (mean / 100, mean, mean * 100))
    jobs = (caller.job(0, kind, size, (size,) * 3, 0.0) for kind, size in kinds)
    with suppress(PolicyError):  # If the run meets such a queue, it fails by itself.
        pairs = product(jobs, permutations(places, 2))
        if caller.by_cost and all(cost(job, a, 20) < cost(job, b, 400) for job, (a, b) in pairs):
            return caller.sample
    return 1
