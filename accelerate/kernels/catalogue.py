"""Each kernel, with the built-in rule that it follows and the features that it handles."""

from collections.abc import Callable, Collection
from functools import partial
from typing import Any, NamedTuple

from wcfs_sim import policies
from wcfs_sim._systems.features import ANY_JOBS, ANY_LOSS, FIXED_KEYS, FIXED_ORDERS, Feature
from wcfs_sim._systems.spec import Spec
from wcfs_sim.accelerate.cores.events import EventCore
from wcfs_sim.accelerate.kernels import (
    backfilling,
    conservative,
    line_per_need,
    one_line,
    repacking,
)
from wcfs_sim.accelerate.kernels.maxweight import MaxWeightKernel
from wcfs_sim.policies._interface import Policy
from wcfs_sim.policies._simple import ProcessorSharing, ServeAll


class Kernel(NamedTuple):
    rule: type[Policy]
    core: Callable[..., EventCore]
    handles: Collection[Feature] = ()
    """Besides what the event loop handles for every kernel."""
    requires: Feature | None = None


_BY_THE_LOOP = {*ANY_JOBS, *ANY_LOSS, Feature.RESUME_COST, Feature.IDLING}
_ANY_ORDER = {*FIXED_ORDERS, Feature.SIZE_ORDER, *FIXED_KEYS, Feature.TIME_ORDER}
_SORTED = {*_ANY_ORDER, Feature.CHECKPOINTS}
_WHILE_WAITING = {*FIXED_ORDERS, Feature.SIZE_ORDER, *FIXED_KEYS, Feature.CHECKPOINTS}
"""Where no job is preempted and no waiting job's key changes, a checkpoint changes nothing."""
_BY_CLASS = {Feature.CLASS_ORDER}, Feature.CLASS_ORDER
"""It serves one need at a time, so arrival order, in which every class ties, will not do."""
_NON_PREEMPTIVE: dict[Any, type[EventCore]] = {
    policies.Nonpreemptive: backfilling.NonpreemptiveKernel,
    policies.FirstFit: backfilling.FirstFitKernel,
    policies.EASY: backfilling.EASYKernel,
    policies.Conservative: conservative.ConservativeKernel,
}

KERNELS = (
    Kernel(policies.FCFS, one_line.FirstComeFirstServed),
    Kernel(policies.FCFS, line_per_need.ByPriority, *_BY_CLASS),
    Kernel(policies.FCFS, repacking.InTurn, _SORTED),
    Kernel(policies.ThresholdFCFS, partial(one_line.FirstComeFirstServed, splits=True)),
    Kernel(policies.ThresholdFCFS, partial(line_per_need.ByPriority, splits=True), *_BY_CLASS),
    Kernel(policies.ThresholdFCFS, partial(repacking.InTurn, splits=True), _SORTED),
    Kernel(policies.PreemptiveFirstFit, line_per_need.PreemptiveFirstFitKernel),
    Kernel(policies.PreemptiveFirstFit, partial(line_per_need.ByPriority, skips=True), *_BY_CLASS),
    Kernel(policies.PreemptiveFirstFit, partial(repacking.InTurn, skips=True), _SORTED),
    Kernel(policies.ServerFilling, line_per_need.ServerFillingKernel),
    Kernel(policies.ServerFilling, repacking.Filling, _SORTED),
    Kernel(policies.DivisorFilling, repacking.DivisorFillingKernel, _SORTED),
    Kernel(policies.MaxWeight, partial(MaxWeightKernel, only_present=True)),
    Kernel(policies.MaxWeightAll, partial(MaxWeightKernel, only_present=False)),
    *(
        Kernel(rule, core, {*handles, Feature.STATE})
        for rule, core in _NON_PREEMPTIVE.items()
        for handles in (_ANY_ORDER, _WHILE_WAITING)
    ),
    Kernel(policies.FastestIdle, one_line.IdleServer, {Feature.ALLOCATION}),
    Kernel(policies.RandomIdle, one_line.IdleServer, {Feature.ALLOCATION, Feature.RANDOM}),
    Kernel(ProcessorSharing, one_line.Sharing, {Feature.ABOVE_CAPACITY}),
    Kernel(ServeAll, partial(one_line.FirstComeFirstServed, unlimited=True), {Feature.NO_CAPACITY}),
)
"""A rule's quickest comes first."""


def kernel_for(spec: Spec) -> Kernel | None:
    own = (
        each
        for each in KERNELS
        if each.rule is spec.packer and each.requires in {None, *spec.features}
    )
    return next((each for each in own if not spec.beyond({*each.handles, *_BY_THE_LOOP})), None)
