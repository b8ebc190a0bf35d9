"""Chooses the route by which a system runs."""

from collections.abc import Callable
from typing import Any

import numpy as np

from wcfs_sim import policies
from wcfs_sim._stats.tallies import Engine, Tallies
from wcfs_sim._systems.base import System
from wcfs_sim._workloads.blocks import Tolerance
from wcfs_sim.accelerate import backfilling, calls, conservative, groups, prefix, queues
from wcfs_sim.accelerate.automaton import Automaton
from wcfs_sim.accelerate.count_plans import count_plan
from wcfs_sim.accelerate.counts import Counts
from wcfs_sim.accelerate.states import States
from wcfs_sim.policies._simple import ProcessorSharing, ServeAll

WIDEST_AUTOMATON = 64
"""The automaton keeps one bit of a word for each job in the front."""


def start(
    system: System,
    tallies: Tallies,
    tolerance: Tolerance,
    seed: np.random.SeedSequence,
    memory: dict[str, Any],
) -> Engine:
    """An empty system on its best route. Runs that share `memory` share what they learn."""
    if plan := count_plan(system):
        return Counts(system, tallies, tolerance, plan)
    wants_kernel = system._rule and not _has_few_states(system)
    if wants_kernel and (kernel := native_kernel(system, tallies, tolerance, seed)):
        return kernel
    if system._sees:
        return calls.DirectCalls(system, tallies, tolerance, seed)
    if system._skip is None or system._skip > WIDEST_AUTOMATON:
        return calls.RememberedRates(system, tallies, tolerance, seed)
    if "states" not in memory:
        memory["states"] = States(system)
    return Automaton(system, tallies, tolerance, memory["states"])


def _has_few_states(system: System) -> bool:
    """Whether the automaton beats a built-in rule's kernel: its table must stay in the cache."""
    if system._sees or system._skip is None or system._skip > 16:
        return False
    if system._rule is policies.DivisorFilling:
        return bool(len(system._needs) ** system._skip <= 10_000)
    # The others read jobs only until their needs fill the servers.
    prefixes = [1]
    for wanted in range(1, system._servers):
        prefixes.append(sum(prefixes[wanted - need] for need in system._needs if need <= wanted))
    return sum(prefixes) * len(system._needs) <= 100_000


def native_kernel(
    system: System, tallies: Tallies, tolerance: Tolerance, seed: np.random.SeedSequence
) -> Engine | None:
    """The kernel for a built-in rule, in its order and on its own kind of system."""
    rule, run = system._rule, (system, tallies, tolerance)
    if rule in (policies.FCFS, policies.ThresholdFCFS, policies.PreemptiveFirstFit):
        skips, splits = rule is policies.PreemptiveFirstFit, rule is policies.ThresholdFCFS
        if system._by_remaining_size:
            return prefix.InTurn(*run, skips=skips, splits=splits)
        if not system._by_arrival:
            return groups.ByPriority(*run, skips=skips, splits=splits)
        if skips:
            return groups.PreemptiveFirstFit(*run)
        return queues.FirstComeFirstServed(*run, splits=splits)
    if rule is policies.DivisorFilling:
        return prefix.DivisorFilling(*run)
    if rule is policies.ServerFilling:
        return groups.ServerFilling(*run) if system._by_arrival else prefix.Filling(*run)

    in_arrival_order: dict[object, Callable[[], Engine]] = {
        ProcessorSharing: lambda: queues.Sharing(*run),
        ServeAll: lambda: queues.FirstComeFirstServed(*run, unlimited=True),
        policies.FastestIdle: lambda: queues.IdleServer(*run),
        policies.RandomIdle: lambda: queues.IdleServer(*run, np.random.default_rng(seed)),
        policies.MaxWeight: lambda: groups.MaxWeight(*run, only_present=True),
        policies.MaxWeightAll: lambda: groups.MaxWeight(*run, only_present=False),
        policies.FirstFit: lambda: backfilling.FirstFit(*run),
        policies.EASY: lambda: backfilling.Easy(*run),
        policies.Conservative: lambda: conservative.Conservative(*run),
    }
    return in_arrival_order[rule]() if system._by_arrival and rule in in_arrival_order else None
