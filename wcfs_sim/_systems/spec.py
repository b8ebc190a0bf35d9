"""The contract between a system and everything that runs or analyses it.

Users write a `System`. Engines and theory read only its `Spec`, which has the same form whatever
the system. So nothing that they need takes up a name on a class that users extend.
"""

from __future__ import annotations

import copy
import inspect
import math
from collections import defaultdict
from collections.abc import Callable, Collection, Mapping, Sequence
from dataclasses import dataclass, replace
from functools import cached_property
from typing import TYPE_CHECKING, Any, NamedTuple, Self

from wcfs_sim._attributes import DRAWN
from wcfs_sim._errors import InputError, unknown
from wcfs_sim._systems.arrivals import Arrivals, markovian
from wcfs_sim._systems.copies import copy_of
from wcfs_sim._systems.faults import fault, key_of
from wcfs_sim._systems.features import (
    ANY_JOBS,
    ANY_POLICY,
    ANY_RATES,
    ANY_SIZES,
    Feature,
    features_of,
)
from wcfs_sim._systems.own_rates import checked_rates
from wcfs_sim._systems.packings import packing_limit
from wcfs_sim._values import Floats, count, listed, positive, require_computable, require_one
from wcfs_sim.distributions import Distribution, Mixture
from wcfs_sim.distributions._base import Phases
from wcfs_sim.distributions._checked import Checked, checked_parts
from wcfs_sim.policies._backfilling import depth_of
from wcfs_sim.policies._interface import (
    ORDERS,
    SIGHTS,
    CountPolicy,
    Guarantee,
    Job,
    Policy,
    SystemView,
    built_in_rule,
    rule_of,
)
from wcfs_sim.policies._names import ADDRESS

if TYPE_CHECKING:
    from wcfs_sim._systems.base import System

MOST_SERVERS = 10_000_000
NO_FACTORS = (1.0,) * len(DRAWN)
_HAS_AN_MG1 = {*ANY_SIZES, *ANY_RATES, *ANY_POLICY, Feature.HIDDEN_STATE, Feature.RESUME_COST}
_PACKING_HANDLES = {*ANY_JOBS, *ANY_POLICY, Feature.HIDDEN_STATE, Feature.RESUME_COST}


def required_arguments(make: Callable[..., object]) -> list[str]:
    parameters = inspect.signature(make).parameters.values()
    return [each.name for each in parameters if each.default is each.empty]


class Demand(NamedTuple):
    """A class of jobs."""

    probability: float
    size: Distribution
    need: int = 1
    factors: tuple[float | Distribution, ...] = NO_FACTORS
    """One for each of DRAWN."""

    def phases(self) -> Phases | None:
        """The size's phase-type representation, if it has a small one."""
        return self.size._phases()

    def branches(self) -> list[tuple[float, float]] | None:
        """(probability, mean) of each branch, if the size is a mixture of exponentials."""
        return self.size._branches()


class Variation(NamedTuple):
    """Where a system stands among those that a study's `vary` made."""

    family: str
    values: dict[str, Any]
    """A number or text for each varied key."""


@dataclass(frozen=True, eq=False)
class Spec:
    system: System
    """What the user built. Only a SimPy model, or a copy for a worker, has a use for it."""
    name: str
    model: str
    """The kind of system, as scenario files name it."""
    policy: Policy
    """A copy that no user can reach, and that is never called."""
    servers: int
    speeds: tuple[float, ...]
    capacity: float
    """The total service rate of a maximally busy system."""
    can_exceed_capacity: bool
    demands: tuple[Demand, ...]
    """Empty for a system that can run only explicit jobs."""
    needs: tuple[int, ...]
    """By class."""
    arrivals: Arrivals = None
    """None if they are Poisson."""
    resume_cost: Distribution | None = None
    """A time that a preempted job holds its next grant with no progress. None if there is none."""
    variation: Variation | None = None
    start_time: float = 0.0
    """What the policy's clock shows at first. A list of jobs starts at its first arrival."""

    # Features

    @cached_property
    def features(self) -> frozenset[Feature]:
        return features_of(self)

    def beyond(self, handled: Collection[Feature]) -> Feature | None:
        """The first of its features that is not among these."""
        return next(
            (each for each in Feature if each in self.features and each not in handled), None
        )

    @cached_property
    def own_distributions(self) -> list[Checked]:
        drawn = (each for demand in self.demands for each in (demand.size, *demand.factors))
        parts = (
            x for each in (self.arrivals, self.resume_cost, *drawn) for x in checked_parts(each)
        )
        return list({id(part): part for part in parts}.values())

    # Service

    def rates(self, grants: Mapping[Job, Any]) -> dict[Job, float]:
        """The positive service rate of each job that these grants serve. Raises RuleBrokenError."""
        return checked_rates(self, grants) if self.has_own_rates else self.system.rates(grants)

    def size_per_duration(self, need: int) -> float:
        """The rate at which a job is served when it has the servers that it asks for."""
        return self.system._size_per_duration(need)

    def resume_phases(self) -> Phases | None:
        """The resume cost's phase-type representation, if it has a small one."""
        return self.resume_cost._phases() if self.resume_cost else None

    @cached_property
    def has_own_rates(self) -> bool:
        """Whether the user wrote `rates`, so that no kernel or proof of ours applies."""
        # The class counts too, since a method may be borrowed from us, or wrap one of ours.
        owner = next(kind for kind in type(self.system).__mro__ if "rates" in vars(kind))
        homes = {owner.__module__, getattr(self.system.rates, "__module__", None)}
        return homes != {"wcfs_sim._systems.catalogue"}

    @property
    def only_servers_limit(self) -> bool:
        """Whether any jobs whose needs fit may run together, each at need / servers."""
        return self.model in ("mgk", "multiserver-jobs", "threshold") and not self.has_own_rates

    @property
    def is_rigid(self) -> bool:
        """Whether, besides that, a job runs only with its whole need."""
        return self.only_servers_limit and self.model != "threshold"

    # The policy

    @property
    def named_policies(self) -> Mapping[str, Callable[..., Policy]]:
        return self.system._policies

    @cached_property
    def policy_name(self) -> str:
        """A built-in policy's own name, with any arguments that its name does not imply."""
        shown = repr(self.policy)
        if ADDRESS.search(shown):  # As a dataclass's own repr may have.
            shown = Policy.__repr__(self.policy)
        for name, make in self.named_policies.items():
            arguments = required_arguments(make)
            if not arguments and make() == self.policy:
                return name
            if type(self.policy) is make and (arguments or depth_of(self.policy)):
                return name + shown.removeprefix(type(self.policy).__name__)
        return shown.removesuffix("()")

    @property
    def default_name(self) -> str:
        count_shown = f"-{self.servers}" if math.isfinite(self.capacity) else ""
        return f"{self.model}{count_shown} {self.policy_name}"

    @cached_property
    def rule(self) -> type[Policy] | None:
        """The built-in rule whose proofs and kernels apply: one written for this kind of system."""
        rule = None if self.has_own_rates or self.by_key else built_in_rule(self.policy)
        own = {rule_of(make) for make in self.named_policies.values() if isinstance(make, type)}
        implied = {"allocation"} if self.by_counts else set()
        return rule if rule and rule in own and self.sees == {*rule.sees, *implied} else None

    @property
    def guarantee(self) -> Guarantee | None:
        """The built-in proof that full fronts, in the policy's order, keep the system busy."""
        return self.policy._guarantee(self.view) if self.rule else None

    @cached_property
    def view(self) -> SystemView:
        return SystemView(self.servers, self.speeds, self.needs)

    @cached_property
    def sees(self) -> frozenset[str]:
        sees = self.policy.sees
        names = [sees] if isinstance(sees, str) else sees and listed("a policy's `sees`", sees)
        sights = frozenset(map(str, names or ())) - {"classes"}
        if strange := sights.difference(SIGHTS):
            raise unknown(f"entry in the `sees` of {self.policy!r}:", min(strange), SIGHTS)
        return sights | {"allocation"} if isinstance(self.policy, CountPolicy) else sights

    @cached_property
    def ranks(self) -> tuple[int, ...]:
        """Each class's priority, lowest first. Equal ranks go by key, remaining size or arrival."""
        order = self.policy.order
        if callable(order):
            if self.by_key:
                return (0,) * len(self.needs)
            jobs = [Job(self.sees, 0, *each) for each in enumerate(self.needs)]
            policy = copy_of(self.policy)
            keys, again = ([key_of(policy, job) for job in jobs] for _ in range(2))
            if keys != again:
                raise fault(policy, jobs, "its `order` gave one job two keys: go only by the job")
            places = {key: place for place, key in enumerate(sorted(set(keys)))}
            return tuple(places[key] for key in keys)
        if isinstance(order, str):
            if order not in ORDERS:
                raise unknown("order", order, ORDERS)
            sign = {"widest": -1, "narrowest": 1}.get(order, 0)
            return tuple(sign * need for need in self.needs)
        classes = [count("each class in order", index, 0) for index in listed("order", order)]
        if sorted(classes) != list(range(len(self.needs))):
            raise InputError(f"order must list each class, 0 to {len(self.needs) - 1}, once")
        return tuple(classes.index(index) for index in range(len(classes)))

    @cached_property
    def front(self) -> int | None:
        """How many jobs the policy is shown."""
        front: object = self.policy.front
        if callable(front):
            try:
                front = front(self.view)
            except Exception as error:
                raise InputError(f"the `front` of {self.policy!r} raised {error!r}") from error
        return None if front is None else count(f"the `front` of {self.policy!r}", front)

    @cached_property
    def by_remaining_size(self) -> bool:
        return bool(self.policy.order == "remaining-size")

    @cached_property
    def by_key(self) -> bool:
        """Whether the order is a method that may see more than the class."""
        return callable(self.policy.order) and bool(self.sees)

    @cached_property
    def by_arrival(self) -> bool:
        return not (self.by_remaining_size or self.by_key) and len(set(self.ranks)) == 1

    @cached_property
    def by_counts(self) -> bool:
        """Whether the policy's `serve` alone decides."""
        return getattr(self.policy.allocate, "__func__", None) is CountPolicy.allocate

    @property
    def tells_changes(self) -> bool:
        """Whether the policy may read `arrived` and `departed`."""
        return "state" in self.sees and self.front is None and not self.by_counts

    @property
    def sees_only_progress(self) -> bool:
        """Whether a wake-up can show the policy nothing new, unless some job has aged."""
        return "ages" in self.sees and self.sees <= {"ages", "sizes", "requests", "estimates"}

    @property
    def skip(self) -> int | None:
        """The paper's n. Only in arrival order is there a front and a queue."""
        return self.front if self.by_arrival else None

    def validate(self) -> None:
        """Refuse needs or declarations that do not fit."""
        if max(self.needs) > self.servers:
            raise InputError(
                f"a job wants {max(self.needs)} servers, but there are only {self.servers}: "
                "lower its need or add servers"
            )
        if self.has_own_rates and math.isinf(self.capacity):
            raise InputError(
                "a system with its own `rates` needs a finite capacity, to measure its load by: "
                "subclass wcfs.System, and set can_exceed_capacity = True if the rates may pass it"
            )
        if self.demands:
            require_computable("the mean size over the capacity", self.time_unit)
        if built_in_rule(self.policy):
            self.policy._check_needs(self.view)
        _ = self.sees, self.ranks, self.front  # Each refuses a bad declaration.
        if self.by_counts and self.model in ("lps", "heterogeneous"):
            raise InputError(
                f"{self.policy!r} is a CountPolicy, which gives each job its need, but "
                f"{self.model} grants shares or particular servers: write a wcfs.Policy instead"
            )
        if self.by_counts and (self.front or self.policy.order != "arrival"):
            raise InputError(
                f"{self.policy!r} is a CountPolicy, which counts every job and serves the oldest "
                "of each class: give it no front and no order"
            )

    # The workload

    @property
    def job_columns(self) -> tuple[str, ...]:
        """What the entries of an explicit job mean."""
        columns = self.system._job_columns
        must_tell_classes = len(self.needs) > 1 and len(columns) == 2
        return ("arrival", "class_index", columns[1]) if must_tell_classes else columns

    def with_needs(self, needs: Sequence[int]) -> Self:
        """This system for explicit jobs, with one class for each of these needs."""
        spec = replace(self, demands=(), needs=tuple(needs))
        spec.validate()
        return spec

    def starting_at(self, time: float) -> Self:
        later = copy.copy(self)  # Unlike `replace`, this keeps what has been worked out.
        vars(later)["start_time"] = float(time)
        return later

    @cached_property
    def size(self) -> Distribution:
        """The size of a job of any class."""
        if not self.demands:
            raise InputError(
                f"{self.name!r} has no distribution of jobs: give it a size or classes, "
                "or run it on an explicit list of jobs"
            )
        return Mixture(
            probabilities=[demand.probability for demand in self.demands],
            components=[demand.size for demand in self.demands],
        )

    def check_load(self, load: object) -> float:
        result = positive("load", load)
        if math.isinf(self.capacity):
            if result > MOST_SERVERS:
                raise InputError(f"load must be at most {MOST_SERVERS:,}, not {load}")
        elif self.overload(result):
            raise InputError(f"load {load} is 1 or more, where no queue is stable: use less than 1")
        return result

    def load_from(self, load: object, arrival_rate: object) -> float:
        """The load, given one of the two. Only an arrival rate may overload the system."""
        require_one(load=load, arrival_rate=arrival_rate)
        if arrival_rate is None:
            return self.check_load(load)
        # Rounded, so that a rate which just fills the system gives 1, and not 0.9999999999999999.
        load = float(f"{positive('arrival_rate', arrival_rate) * self.time_unit:.14g}")
        require_computable("the load at that arrival_rate", load)
        return load if self.overload(load) else self.check_load(load)

    def arrival_rate(self, load: float) -> float:
        """Rounded more coarsely than in `load_from`, so that a rate comes back as it was typed."""
        return float(f"{load / self.time_unit:.12g}")

    def overload(self, load: float) -> str | None:
        """Why no policy is stable at this load, if none is."""
        if load < 1 or math.isinf(self.capacity) or self.can_exceed_capacity:
            return None
        return f"its capacity allows only arrival rates below {1 / self.time_unit:.6g}"

    @cached_property
    def packing_limit(self) -> float | None:
        """For rigid jobs on equal servers, a load that no policy can carry."""
        if not (self.is_rigid and self.demands) or self.beyond(_PACKING_HANDLES):
            return None
        times: dict[int, float] = defaultdict(float)
        for each in self.demands:
            times[each.need] += (
                each.probability * each.size.mean / self.size_per_duration(each.need)
            )
        return packing_limit(self.servers, times)

    def overpacked(self, load: float) -> str | None:
        """Why no policy is stable at this load, if the packings show that."""
        if (limit := self.packing_limit) is None or limit == 1 or load < limit - 1e-11:
            return None
        return f"no packing of its jobs can carry a load of {limit:.6g} or more"

    @property
    def time_unit(self) -> float:
        """The mean gap between arrivals at load 1."""
        return self.size.mean / (1 if math.isinf(self.capacity) else self.capacity)

    def arrival_phases(self, load: float) -> tuple[Floats, Floats] | None:
        """D0 and D1 of the Markovian arrival process. None if the gaps are not phase-type."""
        return markovian(self.arrivals, load / self.time_unit)

    def mg1_queueing_time(self, load: float) -> float:
        """Pollaczek-Khinchine, for one server with the system's whole capacity. Or else NaN."""
        if load >= 1 or self.beyond(_HAS_AN_MG1):
            return math.nan
        return load / (1 - load) * self.time_unit * (1 + self.size.scv) / 2
