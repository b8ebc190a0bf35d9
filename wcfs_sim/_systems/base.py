"""What all systems share: classes of jobs, a policy, and what follows from them."""

import copy
import math
from abc import ABC, abstractmethod
from collections import Counter
from collections.abc import Callable, Iterable, Mapping, Sequence
from functools import cached_property
from numbers import Real
from typing import ClassVar, NamedTuple, Self, TypeAlias

from wcfs_sim._errors import InputError, unknown
from wcfs_sim._values import (
    Value,
    count,
    listed,
    normal_name,
    number,
    positive,
    require_one,
    require_unit_sum,
)
from wcfs_sim.distributions import Distribution, Mixture
from wcfs_sim.distributions._scipy import as_distribution
from wcfs_sim.policies._interface import ORDERS, SIGHTS, Job, Policy, SystemView, built_in_rule

MOST_SERVERS = 10_000_000
MOST_CLASSES = 4096

PolicyLike: TypeAlias = str | Policy | type[Policy] | None
Order: TypeAlias = str | Sequence[int] | None


class JobClass(Value):
    """A class of jobs: its `probability`, and a `size` or a `duration`.

    Multiserver jobs need `servers`, and may request `overestimate` times their duration.
    Threshold parallelism needs `threshold`.
    """

    def __init__(
        self,
        *,
        probability: float,
        size: object = None,
        duration: object = None,
        servers: int | None = None,
        threshold: int | None = None,
        overestimate: float | None = None,
    ) -> None:
        require_one(size=size, duration=duration)
        self.probability = positive("probability", probability)
        self.size = None if size is None else as_distribution("size", size)
        self.duration = None if duration is None else as_distribution("duration", duration)
        self.servers = None if servers is None else count("servers", servers)
        self.threshold = None if threshold is None else count("threshold", threshold)
        self.overestimate = (
            None if overestimate is None else number("overestimate", overestimate, 1)
        )


class Demand(NamedTuple):
    """A class in the form that engines and theory use, whatever the system."""

    probability: float
    size: Distribution
    need: int = 1
    overestimate: float = 1.0


class System(Value, ABC):
    """Servers, classes of jobs and a policy. A system has no load: each run gives it one."""

    name: str
    policy: Policy

    _model: ClassVar[str]
    """The system's name in scenario files."""
    _policies: ClassVar[Mapping[str, Callable[[], Policy]]]
    """The built-in policies by name. The first is the default."""
    _job_columns: ClassVar[tuple[str, ...]] = ("arrival", "size")
    """What the entries of an explicit job mean."""

    def _build(
        self,
        name: str | None,
        policy: PolicyLike,
        order: Order,
        servers: int,
        demands: Sequence[Demand],
        speeds: tuple[float, ...] = (),
    ) -> None:
        self._servers = servers
        self._speeds = speeds
        self._demands = tuple(demands)
        self._needs = tuple(demand.need for demand in demands) or (1,)
        self.policy = self._resolve(policy, order)
        if name is not None and not (isinstance(name, str) and name.strip()):
            raise InputError(f"name must be some text, not {name!r}")
        count_shown = f"-{servers}" if math.isfinite(self._capacity) else ""
        self.name = name or f"{self._model}{count_shown} {self._policy_name}"
        self._check()

    def _resolve(self, given: PolicyLike, order: Order) -> Policy:
        if given is None:
            given = next(iter(self._policies))
        if isinstance(given, str):
            if normal_name(given) not in self._policies:
                raise unknown(f"{self._model} policy", given, self._policies)
            given = self._policies[normal_name(given)]()
        if isinstance(given, type) and issubclass(given, Policy):
            try:
                given = given()
            except Exception as error:
                raise InputError(f"cannot create the policy {given}: {error}") from error
        if not isinstance(given, Policy):
            raise InputError(f"policy must be a name or a subclass of wcfs.Policy, not {given!r}")
        policy = copy.deepcopy(given)
        if order is not None:
            order = normal_name(order) if isinstance(order, str) else listed("order", order)
            if order != policy.order:
                # Through __dict__, so that a frozen dataclass can be reordered too.
                vars(policy)["order"] = order
        return policy

    def _check(self) -> None:
        if max(self._needs) > self._servers:
            raise InputError(
                f"a job wants {max(self._needs)} servers, but there are only {self._servers}: "
                "lower its need or add servers"
            )
        if built_in_rule(self.policy):
            self.policy._check_needs(self._view)
        _ = self._sees, self._ranks, self._front  # Each refuses a bad declaration.

    def _with_needs(self, needs: Sequence[int]) -> Self:
        """This system for explicit jobs, with one class for each of these needs."""
        system = object.__new__(type(self))
        derived = {"_view", "_ranks", "_front", "_size"}
        vars(system).update({key: v for key, v in vars(self).items() if key not in derived})
        vars(system).update(_demands=(), _needs=tuple(needs))
        system._check()
        return system

    @abstractmethod
    def _rates(self, grants: Mapping[Job, float]) -> dict[Job, float]:
        """The service rate of each job that these grants serve. Raises RuleBrokenError."""

    @property
    def _capacity(self) -> float:
        """The total service rate of a maximally busy system."""
        return 1.0

    @property
    def _can_exceed_capacity(self) -> bool:
        return False

    def _size_per_duration(self, need: int) -> float:
        """The rate at which a job is served when it has the servers that it asks for."""
        return need / self._servers

    @property
    def _policy_name(self) -> str:
        named = (name for name, make in self._policies.items() if make() == self.policy)
        return next(named, repr(self.policy).removesuffix("()"))

    @cached_property
    def _rule(self) -> type[Policy] | None:
        """The built-in rule whose proofs and kernels apply: one written for this kind of system."""
        rule = built_in_rule(self.policy)
        own = {built_in_rule(make()) for make in self._policies.values()}
        return rule if rule and rule in own and self._sees == set(rule.sees) else None

    @cached_property
    def _view(self) -> SystemView:
        return SystemView(self._servers, self._speeds, self._needs)

    @cached_property
    def _sees(self) -> frozenset[str]:
        sees = self.policy.sees
        names = [sees] if isinstance(sees, str) else sees and listed("a policy's `sees`", sees)
        sights = frozenset(map(str, names or ())) - {"classes"}
        if strange := sights.difference(SIGHTS):
            raise unknown(f"entry in the `sees` of {self.policy!r}:", min(strange), SIGHTS)
        return sights

    @cached_property
    def _ranks(self) -> tuple[int, ...]:
        """Each class's priority, lowest first. Equal ranks go by remaining size or arrival."""
        order = self.policy.order
        if isinstance(order, str):
            if order not in ORDERS:
                raise unknown("order", order, ORDERS)
            sign = {"widest": -1, "narrowest": 1}.get(order, 0)
            return tuple(sign * need for need in self._needs)
        classes = [count("each class in order", index, 0) for index in listed("order", order)]
        if sorted(classes) != list(range(len(self._needs))):
            raise InputError(f"order must list each class, 0 to {len(self._needs) - 1}, once")
        return tuple(classes.index(index) for index in range(len(classes)))

    @cached_property
    def _front(self) -> int | None:
        """How many jobs the policy is shown."""
        front: object = self.policy.front
        if callable(front):
            try:
                front = front(self._view)
            except Exception as error:
                raise InputError(f"the `front` of {self.policy!r} raised {error!r}") from error
        return None if front is None else count(f"the `front` of {self.policy!r}", front)

    @property
    def _by_remaining_size(self) -> bool:
        return self.policy.order == "remaining-size"

    @property
    def _by_arrival(self) -> bool:
        return not self._by_remaining_size and len(set(self._ranks)) == 1

    @property
    def _skip(self) -> int | None:
        """The paper's n. Only in arrival order is there a front and a queue."""
        return self._front if self._by_arrival else None

    @cached_property
    def _size(self) -> Distribution:
        """The size of a job of any class."""
        if not self._demands:
            raise InputError(
                f"{self.name!r} has no distribution of jobs: give it a size or classes, "
                "or run it on an explicit list of jobs"
            )
        return Mixture(
            probabilities=[demand.probability for demand in self._demands],
            components=[demand.size for demand in self._demands],
        )

    def _check_load(self, load: object) -> float:
        result = positive("load", load)
        if result >= 1:
            raise InputError(f"load {load} is 1 or more, where no queue is stable: use less than 1")
        return result

    @property
    def _time_unit(self) -> float:
        """The mean size as a time: the mean gap between arrivals at load 1."""
        return self._size.mean / self._capacity

    def _mg1_queueing_time(self, load: float) -> float:
        """Pollaczek-Khinchine, for one server with the system's whole capacity."""
        if math.isinf(self._capacity):
            return math.nan
        return load / (1 - load) * self._time_unit * (1 + self._size.scv) / 2


def require_system(system: object) -> System:
    if not isinstance(system, System):
        raise InputError(f"expected a system, such as wcfs.MGk(...), not {system!r}")
    return system


def require_distinct_names(systems: Sequence[System]) -> None:
    name, uses = Counter(require_system(each).name for each in systems).most_common(1)[0]
    if uses > 1:
        raise InputError(f"{uses} systems are named {name!r}: give each a name of its own")


def each_at_each_load(
    systems: System | Iterable[System], loads: float | Iterable[float]
) -> list[tuple[System, float]]:
    each_system = listed("systems", [systems] if isinstance(systems, System) else systems)
    each_load = listed("loads", [loads] if isinstance(loads, Real) else loads)
    require_distinct_names(each_system)
    return [
        (system, load)
        for system in each_system
        for load in dict.fromkeys(map(system._check_load, each_load))
    ]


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
        if extra := given - needs - allows:
            takes = ", ".join(sorted(needs | allows))
            raise InputError(f"class {position}: {model} classes take {takes}, not {min(extra)}")
        if missing := needs - given:
            raise InputError(f"class {position}: {model} classes need {min(missing)}")
    require_unit_sum("the classes' probabilities", (each.probability for each in result))
    return result
