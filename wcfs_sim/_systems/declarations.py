"""What a policy declares, read and checked: what it sees, its order and its front."""

import inspect
from contextlib import suppress
from dataclasses import dataclass
from functools import cached_property

from wcfs_sim._errors import InputError, unknown
from wcfs_sim._systems.copies import copy_of
from wcfs_sim._systems.faults import fault, key_of
from wcfs_sim._values import count, listed
from wcfs_sim.policies._interface import (
    SIGHTS,
    SIGHTS_OF_A_JOB,
    CountPolicy,
    Job,
    Policy,
    SystemView,
    UndeclaredError,
)
from wcfs_sim.policies._orders import KEYS, ORDERS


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
        if self.by_key:
            return (0,) * len(self.needs)
        if callable(order):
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
        """Whether the order is a key that may go by more than the class."""
        is_function = callable(self.policy.order)
        return self.by_time or self.key_is_undeclared or (is_function and bool(self.sees))

    @cached_property
    def by_time(self) -> bool:
        """Whether the key takes the system too, and so is worked out afresh at every decision."""
        with suppress(TypeError, ValueError):  # It is no function, or has no signature.
            parameters = inspect.signature(self.policy.order).parameters.values()
            positional = (x for x in parameters if x.kind <= x.POSITIONAL_OR_KEYWORD)
            return sum(each.default is each.empty for each in positional) > 1
        return False

    @cached_property
    def key_sees(self) -> frozenset[str]:
        """A method sees what its policy declares. A function needs to declare nothing."""
        order = self.policy.order
        if isinstance(order, str):
            return frozenset(KEYS[order].sees if order in KEYS else ())
        if self.by_key and "order" in vars(self.policy):
            return frozenset(SIGHTS_OF_A_JOB)
        return self.sees if self.by_key else frozenset()

    @cached_property
    def all_sees(self) -> frozenset[str]:
        """What an engine must keep track of, for the policy or for its key."""
        return self.sees | self.key_sees

    @cached_property
    def key_is_undeclared(self) -> bool:
        """Whether the key reads what the policy may not, of any waiting or running job."""
        order = self.policy.order
        if isinstance(order, str):
            return order in KEYS
        if not (callable(order) and "order" in vars(self.policy)) or self.by_time:
            return False
        order = copy_of(self.policy).order
        for index, need in enumerate(self.needs):
            for allocation in (None, need):
                job = Job(self.sees, 0, index, need, *[1.0] * 4)
                job._allocation = allocation
                try:
                    order(job)
                except UndeclaredError:
                    return True
                except Exception:  # If a run meets such a job, it reports the fault itself.
                    continue
        return False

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
