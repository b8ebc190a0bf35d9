"""The contract between a system and everything that runs or analyses it.

Users write a `System`. Engines and theory read only its `Spec`, which has the same form whatever
the system. So nothing that they need takes up a name on a class that users extend.
"""

from __future__ import annotations

import copy
import math
from collections import defaultdict
from collections.abc import Callable, Collection, Mapping
from dataclasses import dataclass
from functools import cached_property, partial
from typing import Any, ClassVar, NamedTuple, Protocol, Self

from wcfs_sim._attributes import PATIENCE, Drawn
from wcfs_sim._errors import InputError
from wcfs_sim._systems.arrivals import Arrivals
from wcfs_sim._systems.checkpoints import Checkpoints
from wcfs_sim._systems.copies import copy_of
from wcfs_sim._systems.declarations import Declarations
from wcfs_sim._systems.demands import Demand, Factor, default_factors
from wcfs_sim._systems.features import (
    ANY_JOBS,
    ANY_POLICY,
    Feature,
)
from wcfs_sim._systems.gittins import Ranks, default_checkpoints, gittins_ranks
from wcfs_sim._systems.hidden_state import hidden_state
from wcfs_sim._systems.own_rates import checked_rates
from wcfs_sim._systems.packings import packing_limit
from wcfs_sim._systems.snapshots import Snapshot
from wcfs_sim.distributions import Distribution, Mixture
from wcfs_sim.distributions._base import Phases
from wcfs_sim.distributions._checked import Checked, checked_parts
from wcfs_sim.policies._backfilling import depth_of
from wcfs_sim.policies._interface import (
    SIGHTS,
    Guarantee,
    Job,
    Policy,
    built_in_rule,
    rule_of,
)
from wcfs_sim.policies._names import ADDRESS, required_arguments
from wcfs_sim.policies._orders import KEYS, by_rank

MOST_SERVERS = 10_000_000
_PACKING_HANDLES = {
    *ANY_JOBS,
    *ANY_POLICY,
    *(Feature.HIDDEN_STATE, Feature.RESUME_COST, Feature.RESTART),
}


class Variation(NamedTuple):
    """Where a system stands among those that a study's `vary` made."""

    family: str
    values: dict[str, Any]
    """A number or text for each varied key."""


class Built(Protocol):
    """What a `Spec` reads of the `System` that it came from."""

    name: str
    policy: Policy
    can_exceed_capacity: bool
    _policies: ClassVar[Mapping[str, Callable[..., Policy]]]
    _job_columns: ClassVar[tuple[str, ...]]

    def rates(self, grants: Mapping[Job, Any]) -> dict[Job, float]: ...
    def _size_per_duration(self, need: int) -> float: ...
    def _arguments(self) -> dict[str, Any]: ...


@dataclass(frozen=True, eq=False, kw_only=True)
class Spec(Declarations):
    system: Built
    """What the user built. Only a SimPy model, or a copy for a worker, has a use for it."""
    name: str
    model: str
    """The kind of system, as scenario files name it."""
    capacity: float
    """The total service rate of a maximally busy system."""
    can_exceed_capacity: bool
    demands: tuple[Demand, ...]
    """Empty for a system that can run only explicit jobs."""
    arrivals: Arrivals = None
    """None if they are Poisson."""
    resume_cost: Distribution | None = None
    """A time that a preempted job holds its next grant with no progress. None if there is none."""
    restart: bool = False
    patience: Factor = math.inf
    """Of the classes that have none of their own."""
    lists_patience: bool = False
    """Whether a list of jobs gives each its own."""
    room: int | None = None
    arrival_batch: Distribution | None = None
    given_checkpoints: Checkpoints | None = None
    discipline: str | None = None
    """How each server serves its own queue. None if there is one queue for all."""
    variation: Variation | None = None
    start_time: float = 0.0
    """What the policy's clock shows at first. A list of jobs starts at its first arrival."""

    # Features

    @cached_property
    def features(self) -> frozenset[Feature]:
        by_class = len(set(self.ranks)) > 1
        needs_tie = len(set(self.ranks)) < len(set(zip(self.ranks, self.needs, strict=True)))
        is_on_trust = not (built_in_rule(self.policy) or "state" in self.sees or self.discipline)
        has = {
            Feature.NO_CAPACITY: math.isinf(self.capacity),
            Feature.DISPATCH: self.discipline,
            Feature.OTHER_ARRIVALS: self.arrivals,
            Feature.BATCHES: self.arrival_batch,
            Feature.PATIENCE: self.has_patience,
            Feature.ROOM: self.room,
            Feature.RESTART: self.restart,
            Feature.ABOVE_CAPACITY: self.can_exceed_capacity,
            Feature.RESUME_COST: self.resume_cost,
            Feature.OWN_RATES: self.has_own_rates,
            Feature.INFINITE_VARIANCE: self.demands and math.isinf(self.size.scv),
            Feature.OWN_DISTRIBUTION: self.own_distributions,
            Feature.CLASS_ORDER: by_class,
            Feature.TIED_NEEDS: by_class and needs_tie,
            Feature.SIZE_ORDER: self.by_remaining_size,
            Feature.TIME_ORDER: self.by_time,
            Feature.UNDECLARED_ORDER: self.key_is_undeclared,
            Feature.KEY_ORDER: self.by_key,
            Feature.CHECKPOINTS: self.checkpoints,
            Feature.COUNTS: self.by_counts,
            Feature.IDLING: self.policy.may_idle,
            Feature.HIDDEN_STATE: is_on_trust and hidden_state(self),
        } | {Feature[sight.upper()]: sight in self.sees for sight in SIGHTS}
        return frozenset(feature for feature in Feature if has[feature])

    def beyond(self, handled: Collection[Feature]) -> Feature | None:
        """The first of its features that is not among these."""
        return next(
            (each for each in Feature if each in self.features and each not in handled), None
        )

    @cached_property
    def own_distributions(self) -> list[Checked]:
        drawn = (each for demand in self.demands for each in (demand.size, *demand.factors))
        others = self.arrivals, self.arrival_batch, self.resume_cost, self.patience
        parts = (x for each in (*others, *drawn) for x in checked_parts(each))
        return list({id(part): part for part in parts}.values())

    # Service

    def rates(self, grants: Mapping[Job, Any]) -> dict[Job, float]:
        """The positive service rate of each job that these grants serve. Raises RuleBrokenError."""
        if not self.has_own_rates:
            return self.system.rates(grants)
        most = math.inf if self.can_exceed_capacity else self.capacity
        source = f"{type(self.system).__name__}.rates"
        return checked_rates(self.system.rates, source, grants, self.needs, most)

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

    @property
    def has_overhead(self) -> bool:
        return bool(self.resume_cost or self.restart)

    # The policy

    @property
    def sees_only_progress(self) -> bool:
        """Whether a wake-up can show the policy nothing new, unless some job has aged."""
        ages_alone = "ages" in self.sees and self.sees <= {"ages", "sizes", "requests", "estimates"}
        return ages_alone and not (self.restart or self.by_time)

    @cached_property
    def may_report(self) -> bool:
        """Whether the policy may call `system.report`, which a remembered decision would lose."""
        snapshot = partial(Snapshot, [self.policy], ["allocate", "serve"], attributes=False)
        return not built_in_rule(self.policy) and snapshot().reads("report")

    @property
    def keys_may_cross(self) -> bool:
        """Whether a served job's key might pass a waiting job's, with no decision to follow."""
        if self.by_time:  # One that goes by the state may change at a decision, as it should.
            return not (self.checkpoints or "state" in self.sees)
        return not (self.key_sees.isdisjoint(("ages", "sizes")) or self.checkpoints)

    @cached_property
    def checkpoints(self) -> Checkpoints | None:
        if self.given_checkpoints or self.policy.order != "gittins":
            return self.given_checkpoints
        return default_checkpoints([each.size for each in self.demands])

    @cached_property
    def gittins_ranks(self) -> list[Ranks]:
        """By class."""
        return [gittins_ranks(each.size, self.checkpoints) for each in self.demands]

    def policy_for_keys(self) -> Policy:
        """A copy whose `order` is a function, even where it was given by name."""
        policy = copy_of(self.policy)
        if isinstance(name := policy.order, str):
            vars(policy)["order"] = KEYS[name].function or by_rank(self.gittins_ranks)
        return policy

    @property
    def queue_begins_after(self) -> int | None:
        """The front, where the time that jobs spend behind it is measured."""
        return None if self.has_patience else self.skip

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
            if type(self.policy) is make and (
                arguments or depth_of(self.policy) or self.discipline
            ):
                return name + shown.removeprefix(type(self.policy).__name__)
        return shown.removesuffix("()")

    @property
    def default_name(self) -> str:
        count_shown = f"-{self.servers}" if math.isfinite(self.capacity) else ""
        discipline = f", {self.discipline}" if self.discipline not in (None, "fcfs") else ""
        return f"{self.model}{count_shown} {self.policy_name}{discipline}"

    @cached_property
    def packer(self) -> type[Policy] | None:
        """The built-in rule whose kernels apply: one written for this kind of system."""
        rule = None if self.has_own_rates else built_in_rule(self.policy)
        own = {rule_of(make) for make in self.named_policies.values() if isinstance(make, type)}
        if not (rule and rule in own):
            return None
        needed = {*rule.sees, *["allocation"] * self.by_counts}
        # A key may need more to be declared.
        return rule if self.sees == needed or (self.by_key and self.sees > needed) else None

    @property
    def rule(self) -> type[Policy] | None:
        """The built-in rule whose proofs apply."""
        return None if self.by_key else self.packer

    @property
    def guarantee(self) -> Guarantee | None:
        """The built-in proof that full fronts, in the policy's order, keep the system busy."""
        return self.policy._guarantee(self.view) if self.rule else None

    # The workload

    @property
    def job_columns(self) -> tuple[str, ...]:
        """What the entries of an explicit job mean."""
        columns = self.system._job_columns
        must_tell_classes = len(self.needs) > 1 and len(columns) == 2
        return ("arrival", "class_index", columns[1]) if must_tell_classes else columns

    @cached_property
    def factors(self) -> list[tuple[Factor, ...]]:
        """By class, one for each of DRAWN."""
        own = [demand.factors for demand in self.demands]
        return own or [default_factors(self.patience)] * len(self.needs)

    def draws(self, attribute: Drawn) -> bool:
        """Whether a run has any use for it."""
        return attribute.sight in self.all_sees if attribute.sight else self.has_patience

    @cached_property
    def has_patience(self) -> bool:
        return self.lists_patience or any(each[PATIENCE] != math.inf for each in self.factors)

    @property
    def may_turn_jobs_away(self) -> bool:
        """Whether a job may leave unserved."""
        return bool(self.room or self.has_patience)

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

    @property
    def mean_duration(self) -> float:
        """A job's mean time in service, if it has the servers that it asks for."""
        return sum(
            x.probability * x.size.mean / self.size_per_duration(x.need) for x in self.demands
        )

    @property
    def time_unit(self) -> float:
        """The mean gap between arrivals at load 1."""
        return self.size.mean / (1 if math.isinf(self.capacity) else self.capacity)
