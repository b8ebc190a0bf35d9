"""Chooses the route by which a system runs."""

from collections.abc import Callable
from functools import partial
from typing import Any

import numpy as np

from wcfs_sim import policies
from wcfs_sim._systems.referee import Referee
from wcfs_sim._systems.spec import Spec
from wcfs_sim._tallies.tallies import Engine, Tallies
from wcfs_sim._workloads.blocks import Tolerance
from wcfs_sim._workloads.streams import resume_costs
from wcfs_sim.accelerate.cores.automaton import Automaton
from wcfs_sim.accelerate.cores.calls import DirectCalls
from wcfs_sim.accelerate.cores.count_plans import count_plan
from wcfs_sim.accelerate.cores.counted import Counted
from wcfs_sim.accelerate.cores.events import EventCore
from wcfs_sim.accelerate.cores.least_remaining import LeastRemaining
from wcfs_sim.accelerate.cores.small_counts import Counts
from wcfs_sim.accelerate.cores.states import MOST_SORTED, NARROW, WIDEST, States
from wcfs_sim.accelerate.cores.traced import TracedDecisions
from wcfs_sim.accelerate.kernels import (
    backfilling,
    conservative,
    line_per_need,
    maxweight,
    one_line,
    repacking,
)
from wcfs_sim.accelerate.tracing.learner import AllocateLearner, Learner, OrderLearner, ServeLearner
from wcfs_sim.policies._simple import ProcessorSharing, ServeAll

_IN_ARRIVAL_ORDER: dict[object, Callable[..., EventCore]] = {
    ProcessorSharing: one_line.Sharing,
    ServeAll: partial(one_line.FirstComeFirstServed, unlimited=True),
    policies.FastestIdle: one_line.IdleServer,
    policies.RandomIdle: one_line.IdleServer,
    policies.MaxWeight: partial(maxweight.MaxWeight, only_present=True),
    policies.MaxWeightAll: partial(maxweight.MaxWeight, only_present=False),
    policies.FirstFit: backfilling.FirstFit,
    policies.EASY: backfilling.Easy,
    policies.Conservative: conservative.Conservative,
}


def start(
    spec: Spec,
    tallies: Tallies,
    tolerance: Tolerance,
    seed: np.random.SeedSequence,
    memory: dict[str, Any],
) -> Engine:
    """An empty system on its best route. Runs that share `memory` share what they learn."""
    run = spec, tallies, tolerance
    # Only the general core can make a job pay to resume.
    if not ("untraceable" in memory or spec.resume_cost):
        if spec.rule is policies.FCFS and spec.by_remaining_size and len(set(spec.needs)) == 1:
            return LeastRemaining(*run)
        if plan := count_plan(spec):
            return Counts(*run, plan)
        if _suits_automaton(spec):
            if "states" not in memory:
                memory["states"] = States(spec, _sorts_its_states(spec))
            return Automaton(*run, memory["states"])
    core = None if "untraceable" in memory else native_kernel(*run, seed)
    core = core or _asking_core(*run, Referee(spec, tolerance.time, seed), memory)
    if spec.resume_cost:
        core.charge(resume_costs(spec, seed))
    return core


def may_call_python(spec: Spec) -> bool:
    """Whether the policy may turn out to need a call at every instant."""
    return not _kernel_for(spec) and bool(spec.sees or spec.front is None)


def _suits_automaton(spec: Spec) -> bool:
    if spec.sees or spec.skip is None or spec.skip > WIDEST:
        return False
    return not _kernel_for(spec) or _has_few_states(spec, spec.skip)


def _sorts_its_states(spec: Spec) -> bool:
    """Only where its needs always fill the servers is ServerFilling blind to their order."""
    if spec.rule is not policies.ServerFilling or spec.guarantee is None:
        return False
    return spec.servers > NARROW and len(spec.needs) <= MOST_SORTED


def _asking_core(
    spec: Spec, tallies: Tallies, tolerance: Tolerance, referee: Referee, memory: dict[str, Any]
) -> EventCore:
    run = spec, tallies, tolerance, referee
    if "untraceable" in memory:
        return Counted(*run) if spec.by_counts else DirectCalls(*run)

    def started(kind: Callable[[Spec], Learner]) -> Learner:
        if kind.__name__ not in memory:
            memory[kind.__name__] = kind(spec)
        learner: Learner = memory[kind.__name__]
        learner.start(referee)
        return learner

    if spec.by_counts:
        return Counted(*run, started(ServeLearner))
    keys = started(OrderLearner) if spec.by_key else None
    return TracedDecisions(*run, started(AllocateLearner), keys)


def _has_few_states(spec: Spec, front: int) -> bool:
    """Whether the automaton beats a built-in rule's kernel: its table must stay in the cache."""
    if front > 16:
        return False
    if spec.rule is policies.DivisorFilling:
        return bool(len(spec.needs) ** front <= 10_000)
    # The others read jobs only until their needs fill the servers.
    prefixes = [1]
    for wanted in range(1, spec.servers):
        prefixes.append(sum(prefixes[wanted - need] for need in spec.needs if need <= wanted))
    return sum(prefixes) * len(spec.needs) <= 100_000


def native_kernel(
    spec: Spec, tallies: Tallies, tolerance: Tolerance, seed: np.random.SeedSequence
) -> EventCore | None:
    kernel = _kernel_for(spec)
    draws = [np.random.default_rng(seed)] if "random" in spec.sees else []
    return kernel(spec, tallies, tolerance, *draws) if kernel else None


def _kernel_for(spec: Spec) -> Callable[..., EventCore] | None:
    """The kernel for a built-in rule, in its order and on its own kind of system."""
    rule = spec.rule
    if rule in (policies.FCFS, policies.ThresholdFCFS, policies.PreemptiveFirstFit):
        skips, splits = rule is policies.PreemptiveFirstFit, rule is policies.ThresholdFCFS
        if spec.by_remaining_size:
            return partial(repacking.InTurn, skips=skips, splits=splits)
        if not spec.by_arrival:
            return partial(line_per_need.ByPriority, skips=skips, splits=splits)
        if skips:
            return line_per_need.PreemptiveFirstFit
        return partial(one_line.FirstComeFirstServed, splits=splits)
    if rule is policies.DivisorFilling:
        return repacking.DivisorFilling
    if rule is policies.ServerFilling:
        return line_per_need.ServerFilling if spec.by_arrival else repacking.Filling
    return _IN_ARRIVAL_ORDER.get(rule) if spec.by_arrival else None
