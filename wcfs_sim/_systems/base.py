"""What users build: classes of jobs, and the base of every system."""

import math
from abc import ABC, abstractmethod
from collections import Counter
from collections.abc import Callable, Iterable, Mapping, Sequence
from dataclasses import replace
from functools import partial
from numbers import Real
from typing import Any, ClassVar, TypeAlias, cast

import numpy as np

from wcfs_sim import policies
from wcfs_sim._attributes import DRAWN, PATIENCE
from wcfs_sim._errors import InputError, unknown
from wcfs_sim._systems.arrivals import Arrivals, unless_poisson
from wcfs_sim._systems.checkpoints import checkpoints_from
from wcfs_sim._systems.copies import copy_of
from wcfs_sim._systems.current import current, read_afresh
from wcfs_sim._systems.demands import Demand, Factor, default_factors
from wcfs_sim._systems.loads import load_from
from wcfs_sim._systems.settings import as_overestimate, as_patience, given_settings, unless_always
from wcfs_sim._systems.spec import MOST_SERVERS, Spec
from wcfs_sim._systems.validation import validate
from wcfs_sim._values import (
    Value,
    count,
    listed,
    normal_name,
    positive,
    require_one,
    require_unit_sum,
)
from wcfs_sim.distributions import Distribution
from wcfs_sim.distributions._base import Scaled
from wcfs_sim.distributions._scipy import as_distribution
from wcfs_sim.policies._interface import Job, Policy
from wcfs_sim.policies._names import required_arguments
from wcfs_sim.policies._nonpreemptive import NonpreemptiveMostServersFirst

MOST_CLASSES = 4096
_ANY_CLASS = {each.keyword for each in DRAWN}

PolicyLike: TypeAlias = str | Policy | type[Policy] | None
Order: TypeAlias = str | Sequence[int] | Callable[..., Any] | None
Numbers: TypeAlias = float | Iterable[float] | None

ONE_SERVER_POLICIES: dict[str, Callable[..., Policy]] = {
    "fcfs": policies.FCFS,
    "srpt": policies.SRPT,
    "sjf": policies.SJF,
    "psjf": policies.PSJF,
    "sek": policies.SEK,
    "nudge": policies.Nudge,
    "nonpreemptive": policies.Nonpreemptive,
}
MULTISERVER_POLICIES: dict[str, Callable[..., Policy]] = {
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
    "nonpreemptive": policies.Nonpreemptive,
    "first-fit": policies.FirstFit,
    "easy": policies.EASY,
    "conservative": policies.Conservative,
    "most-servers-first-nonpreemptive": NonpreemptiveMostServersFirst,
    "smash": policies.SMASH,
    "quickswap": policies.Quickswap,
    "adaptive-quickswap": policies.AdaptiveQuickswap,
}


class JobClass(Value):
    """A class of jobs. Give its `size` or its `duration`.

    Args:
        probability: The share of arrivals that are of this class. The shares must sum to 1.
        size: The distribution of its work: the time that a job would take at rate 1.
        duration: The distribution of its time in service, on the servers that it needs.
        servers: How many a multiserver job holds at once.
        threshold: The most servers that a job can use, under threshold parallelism.
        overestimate: A job requests this many times its duration, which backfilling goes by. A
            number, or a distribution with no values below 1.
        estimate_error: A distribution of factors. Each job draws one, and its `estimated_size` is
            its size times that factor.
        patience: A time, or a distribution of times. A job that has not started so long after its
            arrival leaves. By default it is the system's, and `math.inf` is no limit.
    """

    patience: Factor | None = None

    def __init__(
        self,
        *,
        probability: float,
        size: object = None,
        duration: object = None,
        servers: int | None = None,
        threshold: int | None = None,
        overestimate: object = None,
        estimate_error: object = None,
        patience: object = None,
    ) -> None:
        require_one(size=size, duration=duration)
        self.probability = positive("probability", probability)
        self.size = None if size is None else as_distribution("size", size)
        self.duration = None if duration is None else as_distribution("duration", duration)
        self.servers = None if servers is None else count("servers", servers)
        self.threshold = None if threshold is None else count("threshold", threshold)
        self.overestimate = None if overestimate is None else as_overestimate(overestimate)
        self.estimate_error = (
            None if estimate_error is None else as_distribution("estimate_error", estimate_error)
        )
        if patience is not None:  # Or the keys that 0.2.0 stored could not be rebuilt.
            self.patience = as_patience(patience)


class System(Value, ABC):
    """Servers, jobs, a policy, and one rule: how fast each job is served, given its grant.

    To define a system of your own, subclass this and write `rates`. A system has no load: each
    run gives it one.

    Args:
        servers: How many there are. The policy sees this as `system.servers`.
        size: The distribution of the jobs' sizes, if all jobs are alike.
        classes: Or a list of `JobClass`. A job's `need` is its class's `servers`, or 1. A
            `duration` is taken to be served at need / servers of the capacity.
        policy: A `Policy`, its class, or the name of a built-in one. By default, "fcfs".
        order: In place of the policy's own order: a name, class indices, or a function that gives
            a job's key, as `order(job)` or `order(job, system)`. It needs no `sees`.
        name: What results call it.
        arrivals: A distribution of the gaps between arrivals, or a `MarkovModulated`. Either is
            scaled to give the load. By default they are Poisson.
        resume_cost: A time, or a distribution of times. A job that is served again after a
            preemption first holds its grant this long, with no progress. The load leaves it out.
        restart: Whether a preempted job loses its progress. It keeps its size, and the lost work
            is `overhead`.
        patience: A time, or a distribution of times, for each class that has none of its own. A
            job that has not started so long after its arrival leaves.
        room: The most jobs that may be present. An arrival that finds it full is lost.
        arrival_batch: Jobs arrive so many at a time: a whole number, or a distribution of them.
            The arrival rate still counts jobs.
        checkpoints: A list of ages, or a number for all its multiples. The policy is also asked
            when a job in service reaches one, and the job's `age` is then exactly that.
        capacity: The total service rate when it is as busy as it can be. The load is the arrival
            rate times the mean size, over the capacity.
    """

    can_exceed_capacity: bool = False
    """Whether the rates may add up to more than the capacity. If so there is no lower bound."""

    # The built-in systems say the rest here. Only their Spec reads it.
    _model: ClassVar[str | None] = None
    _policies: ClassVar[Mapping[str, Callable[..., Policy]]] = (
        ONE_SERVER_POLICIES | MULTISERVER_POLICIES
    )
    """The first is the default."""
    _job_columns: ClassVar[tuple[str, ...]] = ("arrival", "size")
    _class_needs: ClassVar[set[str]] = set()
    _class_allows: ClassVar[set[str]] = {"servers", "size", "duration"}

    servers: int
    classes: tuple[JobClass, ...] | None
    capacity: float
    policy: Policy
    name: str
    arrivals: Arrivals = None
    resume_cost: float | Distribution | None = None
    _spec: Spec

    def __init__(
        self,
        *,
        servers: int,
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
        capacity: float = 1,
    ) -> None:
        if size is not None and classes is not None:
            require_one(size=size, classes=classes)
        if name is not None and not (isinstance(name, str) and name.strip()):
            raise InputError(f"name must be some text, not {name!r}")
        # Through __dict__, since a subclass may have set some of these already.
        vars(self).update(
            servers=count("servers", servers, most=MOST_SERVERS),
            size=None if size is None else as_distribution("size", size),
            classes=check_classes(classes, self._kind, self._class_needs, self._class_allows),
            capacity=capacity if capacity == math.inf else positive("capacity", capacity),
            policy=self._resolve(policy, order),
        )
        given = given_settings(
            arrivals=arrivals,
            resume_cost=resume_cost,
            restart=restart,
            patience=patience,
            room=room,
            arrival_batch=arrival_batch,
            checkpoints=checkpoints,
        )
        vars(self).update(given)  # Only if given: a subclass may have its own use for these names.
        usual = default_factors(given.get("patience", math.inf))
        demands = tuple(self._demands(usual))
        spec = Spec(
            system=self,
            name=name or "",
            model=self._kind,
            policy=self.policy,
            servers=self.servers,
            speeds=self._speeds(),
            capacity=self.capacity,
            can_exceed_capacity=bool(self.can_exceed_capacity),
            demands=demands,
            needs=tuple(demand.need for demand in demands) or self._needs_with_no_classes,
            arrivals=unless_poisson(given.get("arrivals")),
            resume_cost=unless_always(0, given.get("resume_cost")),
            restart="restart" in given,
            patience=usual[PATIENCE],
            room=None if given.get("room") == math.inf else given.get("room"),
            arrival_batch=unless_always(1, given.get("arrival_batch")),
            discipline=vars(self)["discipline"] if self._model == "dispatch" else None,
            given_checkpoints=checkpoints_from(given.get("checkpoints")),
        )
        spec = read_afresh(spec)
        spec = spec if name else replace(spec, name=spec.default_name)
        vars(self).update(_spec=spec, name=spec.name)
        validate(spec)

    @abstractmethod
    def rates(self, grants: Mapping[Job, Any]) -> dict[Job, float]:
        """How fast each job is served, given what the policy granted to each.

        Go only by the grants and the jobs' `class_index` and `need`. A job that is left out, or
        given 0, waits. Raise `RuleBrokenError` for grants that this system does not allow.
        """

    _needs_with_no_classes: ClassVar[tuple[int, ...]] = (1,)

    @property
    def _kind(self) -> str:
        return self._model or type(self).__name__

    def _speeds(self) -> tuple[float, ...]:
        return ()

    def _size_per_duration(self, need: int) -> float:
        return need / self.servers * self.capacity if math.isfinite(self.capacity) else 1.0

    def _demands(self, usual: tuple[Factor, ...]) -> Iterable[Demand]:
        """A class has the `usual` factors, but for those that it gives."""
        if size := vars(self)["size"]:
            yield Demand(1.0, size, factors=usual)
        for each in self.classes or ():
            need = each.servers or each.threshold or 1
            size = each.size or self._size_from(each.duration, need)
            own = (vars(each).get(drawn.keyword) for drawn in DRAWN)
            factors = (y if x is None else x for x, y in zip(own, usual, strict=True))
            yield Demand(each.probability, size, need, tuple(factors))

    def _size_from(self, duration: object, need: int) -> Scaled:
        return Scaled(as_distribution("duration", duration), self._size_per_duration(need))

    def _resolve(self, given: PolicyLike, order: Order) -> Policy:
        if given is None:
            given = next(iter(self._policies))
        if isinstance(given, str):
            if normal_name(given) not in self._policies:
                raise unknown(f"{self._kind} policy", given, self._policies)
            make = self._policies[normal_name(given)]
            if wanted := required_arguments(make):
                keywords = ", ".join(f"{each}=..." for each in wanted)
                raise InputError(
                    f"the policy {given} needs {' and '.join(wanted)}: write "
                    f"wcfs.policies.{make.__name__}({keywords}) in Python, "
                    f'{{ name = "{given}", {keywords} }} in a scenario, '
                    f"or '{given}({keywords})' on the command line"
                )
            given = make()
        if isinstance(given, type) and issubclass(given, Policy):
            try:
                given = given()
            except Exception as error:
                raise InputError(f"cannot create the policy {given}: {error}") from error
        if not isinstance(given, Policy):
            kind = "Dispatcher" if self._model == "dispatch" else "Policy"
            raise InputError(f"policy must be a name or a subclass of wcfs.{kind}, not {given!r}")
        policy = copy_of(given)
        if order is not None:
            if not callable(order):
                order = normal_name(order) if isinstance(order, str) else listed("order", order)
            if order != policy.order:
                # Through __dict__, so that a frozen dataclass can be reordered too.
                vars(policy)["order"] = order
        return policy

    def _arguments(self) -> dict[str, Any]:
        if type(self).__module__ == "wcfs_sim._systems.catalogue":
            return super()._arguments()
        # A user's constructor may pass its keywords on, or keep them under other names.
        return {
            key: each.tolist() if isinstance(each, np.ndarray) else each
            for key, each in vars(self).items()
            if key != "_spec" and each is not None
        }

    def __str__(self) -> str:
        spec = vars(self).get("_spec")
        if not (spec and spec.demands):
            return repr(self)
        duration, rate = spec.mean_duration, 1 / spec.time_unit
        return f"{self!r}: mean duration {duration:.6g}, and load 1 at arrival rate {rate:.6g}"

    def _repr_pretty_(self, printer: Any, _: bool) -> None:
        """For notebooks."""
        printer.text(str(self))

    def __hash__(self) -> int:
        return hash((type(self), self._spec.name))


def spec_of(system: object) -> Spec:
    """The system as it stands. Take it once, at the start of a call."""
    spec = current(as_built(system))
    vars(system)["name"] = spec.name
    return spec


def as_built(system: object) -> Spec:
    """For what no later assignment can change, such as its classes and its family."""
    if not isinstance(system, System):
        raise InputError(f"expected a system, such as wcfs.MGk(...), not {system!r}")
    if "_spec" not in vars(system):
        raise InputError(f"{type(system).__name__}.__init__ must call super().__init__(...)")
    return system._spec


def system_of(spec: Spec) -> System:
    return cast(System, spec.system)


def named_policies(model: type[System]) -> Mapping[str, Callable[..., Policy]]:
    """What builds each of this kind of system's built-in policies, by name."""
    return model._policies


def require_distinct_names(systems: Sequence[System]) -> None:
    name, uses = Counter(as_built(each).system.name for each in systems).most_common(1)[0]
    if uses > 1:
        raise InputError(f"{uses} systems are named {name!r}: give each a name of its own")


def each_at_each_load(
    systems: System | Iterable[System], loads: Numbers, arrival_rates: Numbers = None
) -> list[tuple[Spec, float]]:
    each_system = listed("systems", [systems] if isinstance(systems, System) else systems)
    require_one(loads=loads, arrival_rates=arrival_rates)
    name, given = ("arrival_rates", arrival_rates) if loads is None else ("loads", loads)
    values = listed(name, [given] if isinstance(given, Real) else given)
    pairs = [(None, value) if loads is None else (value, None) for value in values]
    specs = [spec_of(each) for each in each_system]
    require_distinct_names(each_system)
    points: list[tuple[Spec, float]] = []
    for spec in specs:
        try:
            points += ((spec, x) for x in dict.fromkeys(load_from(spec, *pair) for pair in pairs))
        except InputError as error:
            raise InputError(f"{error}, for {spec.name!r}") if len(specs) > 1 else error from None
    return points


def check_classes(
    classes: Sequence[JobClass] | None, model: str, needs: set[str], allows: set[str]
) -> tuple[JobClass, ...] | None:
    """Classes whose probabilities sum to 1, with the keys that this model takes."""
    if classes is None:
        return None
    result = listed("classes", classes)
    count("the number of classes", len(result), most=MOST_CLASSES)
    for position, job_class in enumerate(result, start=1):
        if not isinstance(job_class, JobClass):
            raise InputError(f"class {position} must be a JobClass, not {job_class!r}")
        given = set(job_class._arguments()) - {"probability"}
        if extra := given - needs - allows - _ANY_CLASS:
            takes = ", ".join(sorted(needs | allows | _ANY_CLASS))
            raise InputError(f"class {position}: {model} classes take {takes}, not {min(extra)}")
        if missing := needs - given:
            raise InputError(f"class {position}: {model} classes need {min(missing)}")
    require_unit_sum("the classes' probabilities", (each.probability for each in result))
    return result
