"""Chooses the route by which a system runs: the first that handles its features, and suits it."""

from collections.abc import Callable, Collection
from typing import Any, NamedTuple, cast

import numpy as np

from wcfs_sim import policies
from wcfs_sim._errors import InputError
from wcfs_sim._systems.dispatching import DISPATCH_HANDLES, DispatchCaller
from wcfs_sim._systems.features import ANY_JOBS, ANY_LOSS, ANY_POLICY, ANY_RATES, Feature
from wcfs_sim._systems.policy_caller import PolicyCaller
from wcfs_sim._systems.spec import Spec
from wcfs_sim._tallies.engine import Engine, RouteCache, UntraceableError
from wcfs_sim._tallies.tallies import Tallies
from wcfs_sim._workloads.blocks import Tolerance
from wcfs_sim._workloads.factors import resume_costs
from wcfs_sim.accelerate.cores.automaton import Automaton
from wcfs_sim.accelerate.cores.calls import DirectCalls
from wcfs_sim.accelerate.cores.count_plans import count_plan
from wcfs_sim.accelerate.cores.counted import Counted
from wcfs_sim.accelerate.cores.dispatching import Dispatching
from wcfs_sim.accelerate.cores.events import EventCore
from wcfs_sim.accelerate.cores.keys import Keys
from wcfs_sim.accelerate.cores.least_remaining import LeastRemaining
from wcfs_sim.accelerate.cores.small_counts import Counts
from wcfs_sim.accelerate.cores.states import MOST_SORTED, NARROW, WIDEST, States
from wcfs_sim.accelerate.cores.traced import TracedDecisions
from wcfs_sim.accelerate.kernels.catalogue import kernel_for
from wcfs_sim.accelerate.tracing.dispatch_learner import DispatchLearner
from wcfs_sim.accelerate.tracing.learner import AllocateLearner, OrderLearner, ServeLearner


class Setup(NamedTuple):
    """What a core is started with."""

    spec: Spec
    tallies: Tallies
    tolerance: Tolerance
    seed: np.random.SeedSequence
    cache: RouteCache

    def caller(self) -> PolicyCaller:
        return PolicyCaller(self.spec, self.tolerance.time, self.seed)


class Route(NamedTuple):
    core: Callable[[Setup], Engine | None]
    """None if it does not suit the system's policy or size."""
    handles: Collection[Feature]


def _least_remaining(setup: Setup) -> Engine | None:
    spec = setup.spec
    is_srpt = spec.rule is policies.FCFS and spec.by_remaining_size
    return LeastRemaining(*setup[:3]) if is_srpt and len(set(spec.needs)) == 1 else None


def _small_counts(setup: Setup) -> Engine | None:
    plan = not setup.spec.may_report and setup.cache.get(count_plan, setup.spec)
    return Counts(*setup[:3], plan) if plan else None


def _automaton(setup: Setup) -> Engine | None:
    spec = setup.spec
    if not spec.skip or spec.skip > WIDEST or spec.may_report:
        return None
    if kernel_for(spec) and not _has_few_states(spec, spec.skip):
        return None
    return Automaton(*setup[:3], setup.cache.get(_states, spec))


def _kernel(setup: Setup) -> Engine | None:
    if not (kernel := kernel_for(setup.spec)):
        return None
    draws = [np.random.default_rng(setup.seed)] if "random" in setup.spec.sees else []
    return _with_keys(setup, kernel.core(*setup[:3], *draws))


def _traced(setup: Setup) -> Engine:
    spec, caller = setup.spec, setup.caller()
    if spec.by_time and "state" in spec.key_sees:
        raise UntraceableError(
            "its `order` takes the system, and so may go by its state: "
            "if it does not, give it to the system as a function, order=..."
        )
    learner = setup.cache.get(ServeLearner if spec.by_counts else AllocateLearner, spec)
    learner.start(caller)
    if spec.by_counts:
        return Counted(*setup[:3], caller, learner)
    return _with_keys(setup, TracedDecisions(*setup[:3], caller, learner))


def _with_keys(setup: Setup, core: Any) -> Engine:
    """A key is traced apart from what packs the jobs, and if it cannot be, is called apart."""
    if setup.spec.by_key:
        learner, caller = setup.cache.get(OrderLearner, setup.spec), setup.caller()
        learner.on_refusal = setup.cache.note_called_keys
        learner.start(caller)
        core.queue.keys = Keys(caller, learner)
    return cast(Engine, core)


def _dispatching(setup: Setup, is_traced: bool = True) -> Engine | None:
    if not setup.spec.discipline:
        return None
    caller = DispatchCaller(setup.spec, setup.tolerance.time, setup.seed)
    if learner := setup.cache.get(DispatchLearner, setup.spec) if is_traced else None:
        learner.start(caller)
    return Dispatching(*setup[:3], caller, learner)


def _direct_calls(setup: Setup) -> Engine:
    if core := _dispatching(setup, is_traced=False):
        return core
    return (Counted if setup.spec.by_counts else DirectCalls)(*setup[:3], setup.caller())


_BY_CLASSES = {*ANY_JOBS, *ANY_RATES, Feature.IDLING}
_BY_PYTHON = {
    *ANY_JOBS,
    *ANY_LOSS,
    *ANY_RATES,
    *ANY_POLICY,
    *(Feature.RESUME_COST, Feature.NO_CAPACITY),
}
DIRECT_CALLS = Route(_direct_calls, {*_BY_PYTHON, Feature.HIDDEN_STATE, Feature.DISPATCH})
ROUTES = (
    Route(_least_remaining, {*ANY_JOBS, Feature.SIZE_ORDER, Feature.IDLING}),
    Route(_small_counts, {*_BY_CLASSES, Feature.CLASS_ORDER}),
    Route(_automaton, _BY_CLASSES),
    Route(_kernel, set(Feature)),  # Each kernel has a list of its own.
    # Tracing watches all that a policy with hidden state can reach, and gives up if any changes.
    Route(_traced, {*_BY_PYTHON, Feature.HIDDEN_STATE}),
    Route(_dispatching, DISPATCH_HANDLES),
    DIRECT_CALLS,
)


def start(
    spec: Spec,
    tallies: Tallies,
    tolerance: Tolerance,
    seed: np.random.SeedSequence,
    cache: RouteCache,
) -> Engine:
    """An empty system on its best route, or on direct calls if `cache` says so."""
    setup = Setup(spec, tallies, tolerance, seed, cache)
    for route in [DIRECT_CALLS] if cache.why_direct else ROUTES:
        if not spec.beyond(route.handles) and (core := route.core(setup)):
            if spec.resume_cost:
                assert isinstance(core, EventCore)
                core.charge(resume_costs(spec, seed))
            return core
    feature = spec.beyond(DIRECT_CALLS.handles)
    assert feature
    raise InputError(f'the fast engine cannot run {spec.name!r}, as {feature.value}: use "simpy"')


def may_call_python(spec: Spec) -> bool:
    """Whether it gets the short first pieces of a policy that may turn out to need calls."""
    # Backfilling in a class's order has a kernel, but pieces that 0.2.0 stored must still resume.
    if spec.by_key or (spec.sees and not spec.by_arrival):
        return True
    return not kernel_for(spec) and bool(
        spec.sees or spec.front is None or Feature.HIDDEN_STATE in spec.features
    )


def _states(spec: Spec) -> States:
    # Only where its needs always fill the servers is ServerFilling blind to their order.
    may_sort = spec.rule is policies.ServerFilling and spec.guarantee is not None
    return States(spec, may_sort and spec.servers > NARROW and len(spec.needs) <= MOST_SORTED)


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
