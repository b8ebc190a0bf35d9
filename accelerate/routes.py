"""Chooses the route by which a system runs."""

from collections.abc import Callable
from typing import Any

import numpy as np

from wcfs_sim import policies
from wcfs_sim._systems.referee import Referee
from wcfs_sim._systems.spec import Spec
from wcfs_sim._tallies.tallies import Engine, Tallies
from wcfs_sim._workloads.blocks import Tolerance
from wcfs_sim.accelerate.cores.automaton import Automaton
from wcfs_sim.accelerate.cores.calls import DirectCalls
from wcfs_sim.accelerate.cores.count_plans import count_plan
from wcfs_sim.accelerate.cores.counted import Counted
from wcfs_sim.accelerate.cores.small_counts import Counts
from wcfs_sim.accelerate.cores.states import States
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

WIDEST_AUTOMATON = 64
"""The automaton keeps one bit of a word for each job in the front."""
_WITH_NO_KERNEL = {policies.SEK.__module__, policies.SMASH.__module__}


def start(
    spec: Spec,
    tallies: Tallies,
    tolerance: Tolerance,
    seed: np.random.SeedSequence,
    memory: dict[str, Any],
) -> Engine:
    """An empty system on its best route. Runs that share `memory` share what they learn."""
    if "untraceable" in memory:
        direct = Counted if spec.by_counts else DirectCalls
        return direct(spec, tallies, tolerance, Referee(spec, tolerance.time, seed))
    if plan := count_plan(spec):
        return Counts(spec, tallies, tolerance, plan)
    wants_kernel = spec.rule and not _has_few_states(spec)
    if wants_kernel and (kernel := native_kernel(spec, tallies, tolerance, seed)):
        return kernel
    if spec.sees or spec.skip is None or spec.skip > WIDEST_AUTOMATON:
        return _traced_core(spec, tallies, tolerance, Referee(spec, tolerance.time, seed), memory)
    if "states" not in memory:
        memory["states"] = States(spec)
    return Automaton(spec, tallies, tolerance, memory["states"])


def may_call_python(spec: Spec) -> bool:
    """Whether the policy may turn out to need a call at every instant."""
    has_kernel = spec.rule and spec.rule.__module__ not in _WITH_NO_KERNEL
    return not has_kernel and bool(spec.sees or spec.front is None)


def _traced_core(
    spec: Spec, tallies: Tallies, tolerance: Tolerance, referee: Referee, memory: dict[str, Any]
) -> Engine:
    run = spec, tallies, tolerance, referee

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


def _has_few_states(spec: Spec) -> bool:
    """Whether the automaton beats a built-in rule's kernel: its table must stay in the cache."""
    if spec.sees or spec.skip is None or spec.skip > 16:
        return False
    if spec.rule is policies.DivisorFilling:
        return bool(len(spec.needs) ** spec.skip <= 10_000)
    # The others read jobs only until their needs fill the servers.
    prefixes = [1]
    for wanted in range(1, spec.servers):
        prefixes.append(sum(prefixes[wanted - need] for need in spec.needs if need <= wanted))
    return sum(prefixes) * len(spec.needs) <= 100_000


def native_kernel(
    spec: Spec, tallies: Tallies, tolerance: Tolerance, seed: np.random.SeedSequence
) -> Engine | None:
    """The kernel for a built-in rule, in its order and on its own kind of system."""
    rule, run = spec.rule, (spec, tallies, tolerance)
    if rule in (policies.FCFS, policies.ThresholdFCFS, policies.PreemptiveFirstFit):
        skips, splits = rule is policies.PreemptiveFirstFit, rule is policies.ThresholdFCFS
        if spec.by_remaining_size:
            return repacking.InTurn(*run, skips=skips, splits=splits)
        if not spec.by_arrival:
            return line_per_need.ByPriority(*run, skips=skips, splits=splits)
        if skips:
            return line_per_need.PreemptiveFirstFit(*run)
        return one_line.FirstComeFirstServed(*run, splits=splits)
    if rule is policies.DivisorFilling:
        return repacking.DivisorFilling(*run)
    if rule is policies.ServerFilling:
        return line_per_need.ServerFilling(*run) if spec.by_arrival else repacking.Filling(*run)

    in_arrival_order: dict[object, Callable[[], Engine]] = {
        ProcessorSharing: lambda: one_line.Sharing(*run),
        ServeAll: lambda: one_line.FirstComeFirstServed(*run, unlimited=True),
        policies.FastestIdle: lambda: one_line.IdleServer(*run),
        policies.RandomIdle: lambda: one_line.IdleServer(*run, np.random.default_rng(seed)),
        policies.MaxWeight: lambda: maxweight.MaxWeight(*run, only_present=True),
        policies.MaxWeightAll: lambda: maxweight.MaxWeight(*run, only_present=False),
        policies.FirstFit: lambda: backfilling.FirstFit(*run),
        policies.EASY: lambda: backfilling.Easy(*run),
        policies.Conservative: lambda: conservative.Conservative(*run),
    }
    return in_arrival_order[rule]() if spec.by_arrival and rule in in_arrival_order else None
