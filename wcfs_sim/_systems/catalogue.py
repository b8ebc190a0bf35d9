"""The paper's systems. Each says what a policy's grants mean, and which ones are legal."""

import math
from collections.abc import Mapping, Sequence
from functools import partial

from wcfs_sim import policies
from wcfs_sim._errors import InputError
from wcfs_sim._systems.base import (
    MOST_SERVERS,
    Demand,
    JobClass,
    Order,
    PolicyLike,
    System,
    check_classes,
)
from wcfs_sim._values import count, positive, positives, require_one
from wcfs_sim.distributions import Distribution
from wcfs_sim.distributions._base import Scaled
from wcfs_sim.distributions._scipy import as_distribution
from wcfs_sim.policies._interface import Job, RuleBrokenError
from wcfs_sim.policies._simple import FullBatches, OneColour, ProcessorSharing, ServeAll

ROUNDING = 1 + 1e-9
"""Fractional grants may add up to this much of what there is."""


def _optional(name: str, value: object) -> Distribution | None:
    return None if value is None else as_distribution(name, value)


def _one_class(size: Distribution | None) -> list[Demand]:
    return [] if size is None else [Demand(1.0, size)]


def _demand(job_class: JobClass, servers: int) -> Demand:
    need = job_class.servers or job_class.threshold or 1
    size = job_class.size or Scaled(as_distribution("duration", job_class.duration), need / servers)
    return Demand(job_class.probability, size, need, job_class.overestimate or 1.0)


class _RigidJobs(System):
    """Equal servers, of which a job gets exactly its need or none."""

    def _rates(self, grants: Mapping[Job, float]) -> dict[Job, float]:
        rates, used, servers = {}, 0, self._servers
        for job, grant in grants.items():
            if grant == job.need:
                rates[job] = job.need / servers
                used += job.need
            elif grant != 0:
                raise RuleBrokenError(
                    f"it gave {grant!r} servers to a job that needs {job.need}: "
                    "a job gets its whole need or nothing"
                )
        if used > servers:
            raise RuleBrokenError(f"it allocated {used} servers, but there are only {servers}")
        return rates


class MGk(_RigidJobs):
    """The M/G/k. A job of size s takes k x s on one server; or give that `duration` itself."""

    _model = "mgk"
    _policies = {"fcfs": policies.FCFS, "srpt": policies.SRPT}

    def __init__(
        self,
        *,
        servers: int,
        size: object = None,
        duration: object = None,
        policy: PolicyLike = None,
        order: Order = None,
        name: str | None = None,
    ) -> None:
        self.servers = count("servers", servers, most=MOST_SERVERS)
        self.size = _optional("size", size)
        self.duration = _optional("duration", duration)
        if self.duration:
            require_one(size=size, duration=duration)
        sizes = Scaled(self.duration, 1 / self.servers) if self.duration else self.size
        self._build(name, policy, order, self.servers, _one_class(sizes))


class Heterogeneous(System):
    """The M/G/k with a speed for each server. The capacity is the sum of the speeds."""

    _model = "heterogeneous"
    _policies = {
        "fastest-first": policies.FastestFirst,
        "slowest-first": policies.SlowestFirst,
        "fastest-idle": policies.FastestIdle,
        "random-idle": policies.RandomIdle,
    }

    def __init__(
        self,
        *,
        speeds: Sequence[float],
        size: object = None,
        policy: PolicyLike = None,
        order: Order = None,
        name: str | None = None,
    ) -> None:
        self.speeds = positives("speeds", speeds)
        self.size = _optional("size", size)
        self._build(name, policy, order, len(self.speeds), _one_class(self.size), self.speeds)

    @property
    def _capacity(self) -> float:
        return math.fsum(self.speeds)

    def _size_per_duration(self, need: int) -> float:
        return self._capacity / self._servers

    def _rates(self, grants: Mapping[Job, float]) -> dict[Job, float]:
        for server in grants.values():
            if server not in range(self._servers):
                raise RuleBrokenError(
                    f"it chose server {server!r}, but they are numbered 0 to {self._servers - 1}"
                )
        if len(set(grants.values())) < len(grants):
            raise RuleBrokenError("it put two jobs on one server")
        return {job: self.speeds[int(server)] for job, server in grants.items()}


class LPS(System):
    """Limited processor sharing: at most `limit` jobs share one processor.

    `speeds` gives the processor's total speed with 1, 2, ..., `limit` jobs in service.
    """

    _model = "lps"
    _policies = {"processor-sharing": ProcessorSharing}

    def __init__(
        self,
        *,
        limit: int,
        size: object = None,
        speeds: Sequence[float] | None = None,
        policy: PolicyLike = None,
        order: Order = None,
        name: str | None = None,
    ) -> None:
        self.limit = count("limit", limit, most=MOST_SERVERS)
        self.size = _optional("size", size)
        self.speeds = None if speeds is None else positives("speeds", speeds)
        if self.speeds and len(self.speeds) != self.limit:
            raise InputError(
                f"speeds has {len(self.speeds)} entries: give one for each number in service, "
                f"from 1 to the limit of {self.limit}"
            )
        self._build(name, policy, order, self.limit, _one_class(self.size), self.speeds or ())

    @property
    def _capacity(self) -> float:
        return self.speeds[-1] if self.speeds else 1.0

    @property
    def _can_exceed_capacity(self) -> bool:
        return max(self._speeds, default=0) > self._capacity

    def _size_per_duration(self, need: int) -> float:
        return self._capacity

    def _rates(self, grants: Mapping[Job, float]) -> dict[Job, float]:
        for share in grants.values():
            if not share >= 0:
                raise RuleBrokenError(f"it gave a job a share of {share!r}: use 0 to 1")
        shares = {job: float(share) for job, share in grants.items() if share}
        if (total := sum(shares.values())) > ROUNDING:
            raise RuleBrokenError(f"its shares sum to {total:g}, but there is only 1 processor")
        if len(shares) > self.limit:
            raise RuleBrokenError(f"it served {len(shares)} jobs, but the limit is {self.limit}")
        if not self.speeds:
            return shares
        return {job: share * self.speeds[len(shares) - 1] for job, share in shares.items()}


class _WithClasses(System):
    """Equal servers, and a list of classes."""

    _class_needs: set[str]
    _class_allows: set[str] = set()

    def __init__(
        self,
        *,
        servers: int,
        classes: Sequence[JobClass] | None = None,
        policy: PolicyLike = None,
        order: Order = None,
        name: str | None = None,
    ) -> None:
        self.servers = count("servers", servers, most=MOST_SERVERS)
        self.classes = check_classes(classes, self._model, self._class_needs, self._class_allows)
        demands = [_demand(job_class, self.servers) for job_class in self.classes or ()]
        self._build(name, policy, order, self.servers, demands)


class Threshold(_WithClasses):
    """Threshold parallelism: a job speeds up linearly, on up to its class's `threshold`."""

    _model = "threshold"
    _policies = {
        "fcfs": policies.ThresholdFCFS,
        "inelastic-first": policies.InelasticFirst,
        "elastic-first": policies.ElasticFirst,
    }
    _job_columns = ("arrival", "threshold", "size")
    _class_needs = {"threshold", "size"}

    def _rates(self, grants: Mapping[Job, float]) -> dict[Job, float]:
        for job, grant in grants.items():
            if not 0 <= grant <= job.need * ROUNDING:
                raise RuleBrokenError(
                    f"it gave {grant!r} servers to a job that can use 0 to {job.need}"
                )
        if (used := sum(grants.values())) > self._servers * ROUNDING:
            raise RuleBrokenError(
                f"it allocated {used:g} servers, but there are only {self._servers}"
            )
        return {job: float(grant) / self._servers for job, grant in grants.items() if grant}


class MultiserverJobs(_RigidJobs, _WithClasses):
    """Each job holds its class's number of `servers` for its whole duration."""

    _model = "multiserver-jobs"
    _policies = {
        "server-filling": policies.ServerFilling,
        "server-filling-best-effort": partial(policies.ServerFilling, best_effort=True),
        "divisor-filling": policies.DivisorFilling,
        "fcfs": policies.FCFS,
        "least-servers-first": policies.LeastServersFirst,
        "most-servers-first": policies.MostServersFirst,
        "maxweight": policies.MaxWeight,
        "maxweight-all": policies.MaxWeightAll,
        "server-filling-srpt": policies.ServerFillingSRPT,
        "preemptive-first-fit": policies.PreemptiveFirstFit,
        "first-fit": policies.FirstFit,
        "easy": policies.EASY,
        "conservative": policies.Conservative,
    }
    _job_columns = ("arrival", "servers", "duration", "requested_time")
    _class_needs = {"servers"}
    _class_allows = {"size", "duration", "overestimate"}


class RedBlue(_RigidJobs, _WithClasses):
    """The M/G/k with two classes, of which only one can be in service at a time."""

    _model = "red-blue"
    _policies = {"one-colour": OneColour}
    _job_columns = ("arrival", "class_index", "size")
    _class_needs = {"size"}

    def _check(self) -> None:
        if self.classes and len(self.classes) != 2:
            raise InputError(f"red-blue takes exactly two classes, not {len(self.classes)}")
        vars(self)["_needs"] = (1, 1)
        super()._check()

    def _rates(self, grants: Mapping[Job, float]) -> dict[Job, float]:
        rates = super()._rates(grants)
        if len({job.class_index for job in rates}) > 1:
            raise RuleBrokenError("it served both colours at once")
        return rates


class Batch(_RigidJobs):
    """The batch-processing M/G/k, which serves only while it has a job for every server."""

    _model = "batch"
    _policies = {"full-batches": FullBatches}

    def __init__(self, *, servers: int, size: object = None, name: str | None = None) -> None:
        self.servers = count("servers", servers, most=MOST_SERVERS)
        self.size = _optional("size", size)
        self._build(name, None, None, self.servers, _one_class(self.size))


class MGInfinity(System):
    """A server for every job. Its load is the mean number in service, and may exceed 1."""

    _model = "mg-infinity"
    _policies = {"serve-all": ServeAll}
    _job_columns = ("arrival", "duration")

    def __init__(self, *, duration: object = None, name: str | None = None) -> None:
        self.duration = _optional("duration", duration)
        self._build(name, None, None, 1, _one_class(self.duration))

    @property
    def _capacity(self) -> float:
        return math.inf

    @property
    def _time_unit(self) -> float:
        return self._size.mean

    def _check_load(self, load: object) -> float:
        result = positive("load", load)
        if result > MOST_SERVERS:
            raise InputError(f"load must be at most {MOST_SERVERS:,}, not {load}")
        return result

    def _rates(self, grants: Mapping[Job, float]) -> dict[Job, float]:
        return dict.fromkeys(grants, 1.0)


MODELS: dict[str, type[System]] = {
    system._model: system
    for system in (MGk, Heterogeneous, LPS, Threshold, MultiserverJobs, RedBlue, Batch, MGInfinity)
}
