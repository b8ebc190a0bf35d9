"""Reads a system afresh at the start of each call, so a change counts in full or is refused."""

from collections import deque
from collections.abc import Sequence
from dataclasses import replace
from numbers import Real
from types import FunctionType
from typing import Any

from wcfs_sim._errors import InputError
from wcfs_sim._subclasses import is_ours, subclass_reads
from wcfs_sim._systems.arrivals import MarkovModulated, as_arrivals, unless_poisson
from wcfs_sim._systems.copies import copy_of
from wcfs_sim._systems.hidden_state import refuse_state_in_rules
from wcfs_sim._systems.spec import Spec
from wcfs_sim._systems.validation import validate
from wcfs_sim.distributions import Distribution
from wcfs_sim.distributions._checked import checked
from wcfs_sim.policies._backfilling import take_assigned_depth
from wcfs_sim.policies._interface import Policy, built_in_rule
from wcfs_sim.policies._orders import ORDERS


def current(built: Spec) -> Spec:
    """The system as it stands now. Whatever is remembered is kept under what this returns.

    A user's code can change in ways that nothing shows, as when it reads a file. So only a system
    that is all built in, and unchanged, gives the same `Spec` twice.
    """
    _refuse_ignored_settings(built)
    now = read_afresh(built)
    if _is_built_in(built) and _is_built_in(now) and _declared(now) == _declared(built):
        return built
    # A default name must not go on showing an argument that has changed.
    if repr(now.policy) != repr(built.policy) and built.name.startswith(built.default_name):
        now = replace(now, name=now.default_name + built.name.removeprefix(built.default_name))
    validate(now)
    refuse_state_in_rules(now, now.system if now.has_own_rates else None)
    return now


def read_afresh(spec: Spec) -> Spec:
    """With its own copy of the policy, and with nothing kept of a user's distributions."""
    policy = copy_of(spec.system.policy)
    take_assigned_depth(policy)
    seen: dict[int, Distribution] = {}  # Many classes may share one large distribution.

    def afresh(part: Any) -> Any:
        if isinstance(part, Distribution) and id(part) not in seen:
            seen[id(part)] = checked(part)
        return seen.get(id(part), part)

    return replace(
        spec,
        policy=policy,
        can_exceed_capacity=bool(spec.system.can_exceed_capacity),
        demands=tuple(
            each._replace(size=afresh(each.size), factors=tuple(map(afresh, each.factors)))
            for each in spec.demands
        ),
        arrivals=afresh(spec.arrivals),
        resume_cost=afresh(spec.resume_cost),
        patience=afresh(spec.patience),
        arrival_batch=afresh(spec.arrival_batch),
    )


def _is_built_in(spec: Spec) -> bool:
    settings = vars(spec.policy).values()
    return (
        is_ours(type(spec.system))
        and is_ours(type(spec.policy))
        and built_in_rule(spec.policy) is not None
        and all(isinstance(each, int | float | str | tuple | dict | deque) for each in settings)
        and not (spec.has_own_rates or spec.own_distributions)
    )


def _declared(spec: Spec) -> tuple[object, ...]:
    """With what its class says too, since that can be assigned to as well."""
    return spec.policy, spec.sees, spec.ranks, spec.policy.order, spec.front


def _refuse_ignored_settings(spec: Spec) -> None:
    """An attribute that looks like one of our keywords, and that the subclass never reads."""
    system = spec.system
    if is_ours(type(system)):
        return
    arrivals, cost, order = (getattr(system, x, None) for x in ("arrivals", "resume_cost", "order"))
    # The system's own attributes hide these.
    policy, capacity = (getattr(type(system), x, None) for x in ("policy", "capacity"))
    is_drawn = isinstance(arrivals, Distribution | MarkovModulated) or hasattr(arrivals, "rvs")
    is_order = (
        order in ORDERS if isinstance(order, str) else isinstance(order, Sequence | FunctionType)
    )
    ignored = {
        "arrivals": is_drawn and not spec.arrivals and unless_poisson(as_arrivals(arrivals)),
        "resume_cost": not spec.resume_cost
        and (hasattr(cost, "rvs") or (isinstance(cost, Real | Distribution) and cost)),
        "order": is_order
        and order
        and "order" not in vars(system.policy)
        and order != system.policy.order,
        "policy": isinstance(policy, str | Policy | type)
        and policy != spec.policy_name
        and spec.policy_name == next(iter(spec.named_policies)),
        "capacity": isinstance(capacity, Real) and capacity != 1 == spec.capacity,
    }
    for name in filter(ignored.__getitem__, ignored):
        if name == "capacity" or not subclass_reads(type(system), name):
            raise InputError(
                f"{type(system).__name__} has an attribute `{name}`, which would be ignored: "
                f"give {name}=... to the constructor instead, or rename it"
            )
