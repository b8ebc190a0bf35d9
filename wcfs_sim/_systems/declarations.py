"""What a policy declares, read and checked: what it sees, its order and its front."""

from dataclasses import dataclass
from functools import cached_property

from wcfs_sim._errors import InputError, unknown
from wcfs_sim._systems.copies import copy_of
from wcfs_sim._systems.faults import fault, key_of
from wcfs_sim._values import count, listed
from wcfs_sim.policies._interface import ORDERS, SIGHTS, CountPolicy, Job, Policy, SystemView


@dataclass(frozen=True, eq=False, kw_only=True)
class Declarations:
    """A policy, with as much of its system as it is shown. `Spec` adds the rest."""

    policy: Policy
    """A copy that no user can reach, and that is never called."""
    servers: int
    speeds: tuple[float, ...]
    needs: tuple[int, ...]
    """By class."""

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
    def skip(self) -> int | None:
        """The paper's n. Only in arrival order is there a front and a queue."""
        return self.front if self.by_arrival else None
