"""The paper's systems. Each says what a policy's grants mean, and which ones are legal."""

import math
from collections.abc import Iterable, Mapping, Sequence
from typing import Any, NoReturn

from wcfs_sim import policies
from wcfs_sim._errors import InputError, RuleBrokenError, unknown
from wcfs_sim._systems.base import (
    MULTISERVER_POLICIES,
    ONE_SERVER_POLICIES,
    JobClass,
    Numbers,
    Order,
    PolicyLike,
    System,
)
from wcfs_sim._systems.demands import Demand, Factor
from wcfs_sim._systems.dispatching import DISCIPLINES, MOST_QUEUES
from wcfs_sim._systems.own_rates import ROUNDING
from wcfs_sim._systems.spec import MOST_SERVERS
from wcfs_sim._values import count, normal_name, positive, positives, require_one
from wcfs_sim.distributions import Distribution
from wcfs_sim.distributions._scipy import as_distribution
from wcfs_sim.policies._interface import Job
from wcfs_sim.policies._simple import FullBatches, OneColour, ProcessorSharing, ServeAll


def _total(grants: Iterable[float]) -> float:
    """From Python 3.12, `sum` of floats cannot be traced."""
    total = 0.0
    for grant in grants:
        total += grant
    return total


class _WithDuration(System):
    """One class of jobs may be given by its `duration`."""

    duration: Distribution | None

    def _take_duration(self, duration: object, size: object, classes: object) -> None:
        self.duration = None if duration is None else as_distribution("duration", duration)
        if self.duration:
            require_one(size=size, duration=duration, classes=classes)

    def _demands(self, usual: tuple[Factor, ...]) -> Iterable[Demand]:
        if self.duration:
            return [Demand(1.0, self._size_from(self.duration, 1), factors=usual)]
        return super()._demands(usual)


class _RigidJobs(System):
    """Equal servers, of which a job gets exactly its need or none."""

    def rates(self, grants: Mapping[Job, Any]) -> dict[Job, float]:
        rates, used, servers = {}, 0, self.servers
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


class MGk(_RigidJobs, _WithDuration):
    """The M/G/k: k equal servers, and one job to a server. A policy grants each job 1.

    Its other keywords, such as `arrivals`, `patience` and `room`, are as for `System`.

    Args:
        servers: k. Each serves at rate 1/k, so a job of size s takes k x s.
        size: The distribution of sizes. A list of jobs needs none.
        duration: Or the distribution of that time on one server.
        classes: Or a list of `JobClass`, each with a `probability` and a `size` or a `duration`.
        policy: A `Policy`, its class, or a built-in one's name. By default, "fcfs".
        order: In place of the policy's own order.
        name: What results call it.
    """

    _model = "mgk"
    _class_allows = {"size", "duration"}
    _policies = ONE_SERVER_POLICIES

    def __init__(
        self,
        *,
        servers: int,
        size: object = None,
        duration: object = None,
        classes: Sequence[JobClass] | None = None,
        policy: PolicyLike = None,
        order: Order = None,
        name: str | None = None,
        arrivals: object = None,
        resume_cost: object = None,
        restart: bool = False,
        patience: object = None,
        room: float | None = None,
        arrival_batch: object = None,
        checkpoints: Numbers = None,
    ) -> None:
        self._take_duration(duration, size, classes)
        super().__init__(
            servers=servers,
            size=size,
            classes=classes,
            policy=policy,
            order=order,
            name=name,
            arrivals=arrivals,
            resume_cost=resume_cost,
            restart=restart,
            patience=patience,
            room=room,
            arrival_batch=arrival_batch,
            checkpoints=checkpoints,
        )


class Heterogeneous(System):
    """The M/G/k with a speed for each server. A policy grants each job a server's index.

    Its other keywords, such as `arrivals`, `patience` and `room`, are as for `System`.

    Args:
        speeds: A job takes its size over its server's speed. The capacity is their sum.
        size: The distribution of sizes. A list of jobs needs none.
        classes: Or a list of `JobClass`, each with a `probability` and a `size` or a `duration`.
        policy: A `Policy`, its class, or a built-in one's name. By default, "fastest-first".
        order: In place of the policy's own order.
        name: What results call it.
    """

    _model = "heterogeneous"
    _class_allows = {"size", "duration"}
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
        classes: Sequence[JobClass] | None = None,
        policy: PolicyLike = None,
        order: Order = None,
        name: str | None = None,
        arrivals: object = None,
        resume_cost: object = None,
        restart: bool = False,
        patience: object = None,
        room: float | None = None,
        arrival_batch: object = None,
        checkpoints: Numbers = None,
    ) -> None:
        self.speeds = positives("speeds", speeds)
        positive("the sum of the speeds", sum(self.speeds))
        super().__init__(
            servers=len(self.speeds),
            capacity=math.fsum(self.speeds),
            size=size,
            classes=classes,
            policy=policy,
            order=order,
            name=name,
            arrivals=arrivals,
            resume_cost=resume_cost,
            restart=restart,
            patience=patience,
            room=room,
            arrival_batch=arrival_batch,
            checkpoints=checkpoints,
        )

    def _speeds(self) -> tuple[float, ...]:
        return self.speeds

    def _size_per_duration(self, need: int) -> float:
        return self.capacity / self.servers

    def rates(self, grants: Mapping[Job, Any]) -> dict[Job, float]:
        for server in grants.values():
            if server not in range(self.servers):
                raise RuleBrokenError(
                    f"it chose server {server!r}, but they are numbered 0 to {self.servers - 1}"
                )
        if len(set(grants.values())) < len(grants):
            raise RuleBrokenError("it put two jobs on one server")
        return {job: self.speeds[int(server)] for job, server in grants.items()}


class LPS(System):
    """Limited processor sharing. A policy grants each job a share, and at most 1 in all.

    Its other keywords, such as `arrivals`, `patience` and `room`, are as for `System`.

    Args:
        limit: The most jobs that may share the processor.
        size: The distribution of sizes. A list of jobs needs none.
        classes: Or a list of `JobClass`, each with a `probability` and a `size` or a `duration`.
        speeds: The processor's total speed with 1, 2, ..., `limit` jobs in service. The last is the
            capacity. By default it is always 1.
        policy: A `Policy`, its class, or a built-in one's name. By default, "processor-sharing".
        order: In place of the policy's own order.
        name: What results call it.
    """

    _model = "lps"
    _class_allows = {"size", "duration"}
    _policies = {"processor-sharing": ProcessorSharing, "las": policies.LAS}

    def __init__(
        self,
        *,
        limit: int,
        size: object = None,
        classes: Sequence[JobClass] | None = None,
        speeds: Sequence[float] | None = None,
        policy: PolicyLike = None,
        order: Order = None,
        name: str | None = None,
        arrivals: object = None,
        resume_cost: object = None,
        restart: bool = False,
        patience: object = None,
        room: float | None = None,
        arrival_batch: object = None,
        checkpoints: Numbers = None,
    ) -> None:
        self.limit = count("limit", limit, most=MOST_SERVERS)
        self.speeds = None if speeds is None else positives("speeds", speeds)
        if self.speeds and len(self.speeds) != self.limit:
            raise InputError(
                f"speeds has {len(self.speeds)} entries: give one for each number in service, "
                f"from 1 to the limit of {self.limit}"
            )
        capacity = self.speeds[-1] if self.speeds else 1.0
        self.can_exceed_capacity = max(self._speeds(), default=0) > capacity
        super().__init__(
            servers=self.limit,
            capacity=capacity,
            size=size,
            classes=classes,
            policy=policy,
            order=order,
            name=name,
            arrivals=arrivals,
            resume_cost=resume_cost,
            restart=restart,
            patience=patience,
            room=room,
            arrival_batch=arrival_batch,
            checkpoints=checkpoints,
        )

    def _speeds(self) -> tuple[float, ...]:
        return self.speeds or ()

    def _size_per_duration(self, need: int) -> float:
        return self.capacity

    def rates(self, grants: Mapping[Job, Any]) -> dict[Job, float]:
        for share in grants.values():
            if not share >= 0:
                raise RuleBrokenError(f"it gave a job a share of {share!r}: use 0 to 1")
        shares = {job: share * 1.0 for job, share in grants.items() if share}
        if (total := _total(shares.values())) > ROUNDING:
            raise RuleBrokenError(f"its shares sum to {total:g}, but there is only 1 processor")
        if len(shares) > self.limit:
            raise RuleBrokenError(f"it served {len(shares)} jobs, but the limit is {self.limit}")
        if not self.speeds:
            return shares
        return {job: share * self.speeds[len(shares) - 1] for job, share in shares.items()}


class _WithClasses(System):
    """Equal servers, and a list of classes."""

    _class_allows = set()

    def __init__(
        self,
        *,
        servers: int,
        classes: Sequence[JobClass] | None = None,
        policy: PolicyLike = None,
        order: Order = None,
        name: str | None = None,
        arrivals: object = None,
        resume_cost: object = None,
        restart: bool = False,
        patience: object = None,
        room: float | None = None,
        arrival_batch: object = None,
        checkpoints: Numbers = None,
    ) -> None:
        super().__init__(
            servers=servers,
            classes=classes,
            policy=policy,
            order=order,
            name=name,
            arrivals=arrivals,
            resume_cost=resume_cost,
            restart=restart,
            patience=patience,
            room=room,
            arrival_batch=arrival_batch,
            checkpoints=checkpoints,
        )


class Threshold(_WithClasses):
    """Threshold parallelism: a job speeds up linearly, on up to its class's `threshold` servers.

    A policy grants each job any number of servers up to that, fractions included.

    Its other keywords, such as `arrivals`, `patience` and `room`, are as for `System`.

    Args:
        servers: How many there are.
        classes: Each is a `JobClass` with a `probability`, a `threshold` and a `size`.
        policy: A `Policy`, its class, or a built-in one's name. By default, "fcfs".
        order: In place of the policy's own order.
        name: What results call it.
    """

    _model = "threshold"
    _policies = {
        "fcfs": policies.ThresholdFCFS,
        "inelastic-first": policies.InelasticFirst,
        "elastic-first": policies.ElasticFirst,
    }
    _job_columns = ("arrival", "threshold", "size")
    _class_needs = {"threshold", "size"}

    def rates(self, grants: Mapping[Job, Any]) -> dict[Job, float]:
        for job, grant in grants.items():
            if not 0 <= grant <= job.need * ROUNDING:
                raise RuleBrokenError(
                    f"it gave {grant!r} servers to a job that can use 0 to {job.need}"
                )
        if (used := _total(grants.values())) > self.servers * ROUNDING:
            raise RuleBrokenError(
                f"it allocated {used:g} servers, but there are only {self.servers}"
            )
        return {job: grant / self.servers for job, grant in grants.items() if grant}


class MultiserverJobs(_RigidJobs, _WithClasses):
    """Each job runs only while it holds all the servers that it needs. A policy grants `job.need`.

    Its other keywords, such as `arrivals`, `patience` and `room`, are as for `System`.

    Args:
        servers: How many there are.
        classes: Each is a `JobClass` with a `probability`, `servers`, and a `duration` or a `size`.
            A list of jobs needs none.
        policy: A `Policy`, its class, or a built-in one's name. By default, "server-filling".
        order: In place of the policy's own order.
        name: What results call it.
    """

    _model = "multiserver-jobs"
    _policies = MULTISERVER_POLICIES
    _job_columns = ("arrival", "servers", "duration", "requested_time")
    _class_needs = {"servers"}
    _class_allows = {"size", "duration"}


class RedBlue(_RigidJobs, _WithClasses):
    """The M/G/k with two classes, of which only one can be in service at a time.

    Its other keywords, such as `arrivals`, `patience` and `room`, are as for `System`.

    Args:
        servers: How many there are.
        classes: Two of `JobClass`, each with a `probability` and a `size`.
        policy: A `Policy`, its class, or a built-in one's name. By default, "one-colour".
        order: In place of the policy's own order.
        name: What results call it.
    """

    _model = "red-blue"
    _policies = {"one-colour": OneColour}
    _job_columns = ("arrival", "class_index", "size")
    _class_needs = {"size"}
    _needs_with_no_classes = (1, 1)

    def _demands(self, usual: tuple[Factor, ...]) -> Iterable[Demand]:
        if self.classes and len(self.classes) != 2:
            raise InputError(f"red-blue takes exactly two classes, not {len(self.classes)}")
        return super()._demands(usual)

    def rates(self, grants: Mapping[Job, Any]) -> dict[Job, float]:
        rates = super().rates(grants)
        if len({job.class_index for job in rates}) > 1:
            raise RuleBrokenError("it served both colours at once")
        return rates


class Batch(_RigidJobs):
    """The batch-processing M/G/k, which serves only while it has a job for every server.

    Its other keywords, such as `arrivals`, `patience` and `room`, are as for `System`.

    Args:
        servers: How many there are.
        size: The distribution of sizes. A list of jobs needs none.
        classes: Or a list of `JobClass`, each with a `probability` and a `size` or a `duration`.
        name: What results call it.
    """

    _model = "batch"
    _class_allows = {"size", "duration"}
    _policies = {"full-batches": FullBatches}

    def __init__(
        self,
        *,
        servers: int,
        size: object = None,
        classes: Sequence[JobClass] | None = None,
        name: str | None = None,
        arrivals: object = None,
        resume_cost: object = None,
        restart: bool = False,
        patience: object = None,
        room: float | None = None,
        arrival_batch: object = None,
    ) -> None:
        super().__init__(
            servers=servers,
            size=size,
            classes=classes,
            name=name,
            arrivals=arrivals,
            resume_cost=resume_cost,
            restart=restart,
            patience=patience,
            room=room,
            arrival_batch=arrival_batch,
        )


class MGInfinity(System):
    """A server for every job. Its load is the mean number in service, and may exceed 1.

    Its other keywords, such as `arrivals`, `patience` and `room`, are as for `System`.

    Args:
        duration: The distribution of the time that a job stays.
        classes: Or a list of `JobClass`, each with a `probability` and a `size` or a `duration`.
        name: What results call it.
    """

    _model = "mg-infinity"
    _class_allows = {"size", "duration"}
    _policies = {"serve-all": ServeAll}
    _job_columns = ("arrival", "duration")

    def __init__(
        self,
        *,
        duration: object = None,
        classes: Sequence[JobClass] | None = None,
        name: str | None = None,
        arrivals: object = None,
        restart: bool = False,
        patience: object = None,
        room: float | None = None,
        arrival_batch: object = None,
    ) -> None:
        self.duration = None if duration is None else as_distribution("duration", duration)
        if self.duration:
            require_one(duration=duration, classes=classes)
        super().__init__(
            servers=1,
            capacity=math.inf,
            size=self.duration,
            classes=classes,
            name=name,
            arrivals=arrivals,
            restart=restart,
            patience=patience,
            room=room,
            arrival_batch=arrival_batch,
        )

    def rates(self, grants: Mapping[Job, Any]) -> dict[Job, float]:
        return dict.fromkeys(grants, 1.0)


class Dispatch(_WithDuration):
    """A queue at each server. A `Dispatcher` sends each job to one as it arrives, for good.

    Args:
        servers: k equal servers. Each serves at rate 1/k, as in `MGk`.
        speeds: Or a speed for each. The capacity is their sum.
        size: The distribution of sizes. A list of jobs needs none.
        duration: Or the distribution of the time on one server of the mean speed.
        classes: Or a list of `JobClass`, each with a `probability` and a `size` or a `duration`.
        policy: A `Dispatcher`, its class, or a built-in one's name. By default, "random".
        discipline: How each server serves its own jobs: "fcfs", "processor-sharing" or "srpt".
        name: What results call it.
        arrivals: As for `System`.
        arrival_batch: As for `System`. The jobs of a batch are sent one after another.
    """

    _model = "dispatch"
    _class_allows = {"size", "duration"}
    _policies = {
        "random": policies.RandomQueue,
        "round-robin": policies.RoundRobin,
        "shortest-queue": policies.ShortestQueue,
        "idle-queue": policies.IdleQueue,
        "least-work": policies.LeastWork,
        "size-interval": policies.SizeInterval,
    }

    def __init__(
        self,
        *,
        servers: int | None = None,
        speeds: Sequence[float] | None = None,
        size: object = None,
        duration: object = None,
        classes: Sequence[JobClass] | None = None,
        policy: PolicyLike = None,
        discipline: str = "fcfs",
        name: str | None = None,
        arrivals: object = None,
        arrival_batch: object = None,
    ) -> None:
        require_one(servers=servers, speeds=speeds)
        self.speeds = None if speeds is None else positives("speeds", speeds)
        self._take_duration(duration, size, classes)
        self.discipline = normal_name(str(discipline))
        if self.discipline not in DISCIPLINES:
            raise unknown("discipline", discipline, DISCIPLINES)
        super().__init__(
            servers=count("servers", len(self.speeds or ()) or servers, most=MOST_QUEUES),
            capacity=math.fsum(self.speeds or [1]),
            size=size,
            classes=classes,
            policy=policy,
            name=name,
            arrivals=arrivals,
            arrival_batch=arrival_batch,
        )

    def _arguments(self) -> dict[str, Any]:
        return {k: v for k, v in super()._arguments().items() if k != "servers" or not self.speeds}

    def _speeds(self) -> tuple[float, ...]:
        return self.speeds or (1 / self.servers,) * self.servers

    def rates(self, grants: Mapping[Job, Any]) -> NoReturn:
        """It is never called: the `discipline` serves each queue."""
        raise RuleBrokenError("a Dispatch has no grants")


MODELS: dict[str, type[System]] = {
    str(system._model): system
    for system in (
        MGk,
        Heterogeneous,
        LPS,
        Threshold,
        MultiserverJobs,
        RedBlue,
        Batch,
        MGInfinity,
        Dispatch,
    )
}
