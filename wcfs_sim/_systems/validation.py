"""Refuses a system whose jobs, servers and policy do not fit together."""

import math
from collections.abc import Sequence
from dataclasses import replace

from wcfs_sim._attributes import PATIENCE
from wcfs_sim._errors import InputError
from wcfs_sim._systems.dispatching import validate_dispatch
from wcfs_sim._systems.spec import Spec
from wcfs_sim._values import require_computable
from wcfs_sim.policies._dispatchers import Dispatcher
from wcfs_sim.policies._interface import built_in_rule


def validate(spec: Spec) -> None:
    if max(spec.needs) > spec.servers:
        raise InputError(
            f"a job wants {max(spec.needs)} servers, but there are only {spec.servers}: "
            "lower its need or add servers"
        )
    if spec.has_own_rates and math.isinf(spec.capacity):
        raise InputError(
            "a system with its own `rates` needs a finite capacity, to measure its load by: "
            "subclass wcfs.System, and set can_exceed_capacity = True if the rates may pass it"
        )
    if spec.demands:
        require_computable("the mean size over the capacity", spec.time_unit)
    if spec.discipline or isinstance(spec.policy, Dispatcher):
        validate_dispatch(spec)
    if built_in_rule(spec.policy):
        spec.policy._check_needs(spec.view)
    _ = spec.sees, spec.ranks, spec.front  # Each refuses a bad declaration.
    if spec.by_counts and spec.model in ("lps", "heterogeneous"):
        raise InputError(
            f"{spec.policy!r} is a CountPolicy, which gives each job its need, but "
            f"{spec.model} grants shares or particular servers: write a wcfs.Policy instead"
        )
    if spec.by_counts and (spec.front or spec.policy.order != "arrival" or spec.checkpoints):
        raise InputError(
            f"{spec.policy!r} is a CountPolicy, which counts every job and serves the oldest "
            "of each class: give it no front and no order, and its system no checkpoints"
        )
    if spec.checkpoints and spec.demands:
        spec.checkpoints.require_few(spec.size.mean)
    if spec.policy.order == "gittins" and not spec.gittins_ranks:
        raise InputError(
            'order="gittins" goes by the distribution of each class\'s sizes: give the system a '
            "size or classes, and any list of jobs only the needs of those classes"
        )


def with_needs(spec: Spec, needs: Sequence[int]) -> Spec:
    """This system for explicit jobs, with one class for each of these needs."""
    if not spec.lists_patience and any(each[PATIENCE] != spec.patience for each in spec.factors):
        raise InputError(
            "some job's need is that of no class, so the classes' `patience` cannot apply: give "
            "the jobs a class_index or a patience column, or give the patience to the system"
        )
    changed = replace(spec, demands=(), needs=tuple(needs))
    validate(changed)
    return changed
