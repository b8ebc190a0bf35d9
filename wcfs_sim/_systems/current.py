"""Reads a system afresh at the start of each call, so a change counts in full or is refused."""

from collections import deque
from dataclasses import replace
from numbers import Real
from typing import Any

from wcfs_sim._errors import InputError
from wcfs_sim._subclasses import is_ours, subclass_reads
from wcfs_sim._systems.arrivals import MarkovModulated, unless_poisson
from wcfs_sim._systems.copies import copy_of
from wcfs_sim._systems.spec import Demand, Spec
from wcfs_sim.distributions import Distribution
from wcfs_sim.distributions._checked import checked
from wcfs_sim.policies._backfilling import take_assigned_depth
from wcfs_sim.policies._interface import ORDERS, built_in_rule


def current(built: Spec) -> Spec:
    """The system as it stands now. Whatever is remembered is kept under what this returns.

    A user's code can change in ways that nothing shows, as when it reads a file. So only a system
    that is all built in, and unchanged, gives the same `Spec` twice.
    """
    _refuse_ignored_settings(built)
    now = read_afresh(built)
    if _is_built_in(built) and _is_built_in(now) and now.policy == built.policy:
        return built
    # A default name must not go on showing an argument that has changed.
    if repr(now.policy) != repr(built.policy) and built.name.startswith(built.default_name):
        now = replace(now, name=now.default_name + built.name.removeprefix(built.default_name))
    now.validate()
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
        demands=tuple(Demand(*map(afresh, demand)) for demand in spec.demands),
        arrivals=afresh(spec.arrivals),
        resume_cost=afresh(spec.resume_cost),
    )


def _is_built_in(spec: Spec) -> bool:
    settings = vars(spec.policy).values()
    return (
        is_ours(type(spec.system))
        and is_ours(type(spec.policy))
        and built_in_rule(spec.policy) is not None
        and all(isinstance(each, int | float | str | tuple | dict | deque) for each in settings)
        and not (spec.has_own_rates or spec.has_own_distribution)
    )


def _refuse_ignored_settings(spec: Spec) -> None:
    """An attribute that looks like one of our keywords, and that the subclass never reads."""
    system = spec.system
    arrivals, cost, order = (getattr(system, x, None) for x in ("arrivals", "resume_cost", "order"))
    is_bursty = isinstance(arrivals, Distribution | MarkovModulated) and unless_poisson(arrivals)
    ignored = {
        "arrivals": is_bursty and not spec.arrivals,
        "resume_cost": isinstance(cost, Real | Distribution) and cost and not spec.resume_cost,
        "order": isinstance(order, str) and order in ORDERS and order != system.policy.order,
    }
    for name in filter(ignored.__getitem__, ignored):
        if not subclass_reads(type(system), name):
            raise InputError(
                f"{type(system).__name__} has an attribute `{name}`, which would be ignored: "
                f"give {name}=... to the constructor instead, or rename it"
            )
