"""What is proved of a system with a queue at each server."""

import numpy as np

from wcfs_sim import policies
from wcfs_sim._subclasses import built_in_base
from wcfs_sim._systems.dispatching import sample_of
from wcfs_sim._systems.features import ANY_JOBS, Feature
from wcfs_sim._systems.spec import Spec
from wcfs_sim._theory.verdict import Verdict
from wcfs_sim.policies._interface import built_in_rule

_LIMIT_HANDLES = {*ANY_JOBS, Feature.DISPATCH, Feature.SIZES, Feature.STATE}


def dispatch_verdict(spec: Spec) -> Verdict:
    if spec.servers == 1:
        reason = "unknown: with one server there is no dispatching, so check an MGk or an LPS"
        return Verdict(system=spec.name, wcfs=None, finite_skip=None, search="proof", reason=reason)
    return Verdict(
        system=spec.name,
        wcfs=False,
        finite_skip=False,
        work_conserving=False,
        non_idling=True,
        search="proof",
        reason="not work-conserving or finite-skip: a job never moves, so one server can be idle, "
        "or serve a new job, however many jobs wait at another",
    )


def dispatch_limit(spec: Spec) -> float | None:
    """The limit of stability, where it is known for a built-in dispatcher.

    The j slowest servers must carry the jobs whose whole sample falls among them (Foss and
    Chernova, Queueing Systems 29, 1998). Round robin loads each as a sample of 1 does.
    """
    rule, k = built_in_base(spec.policy), spec.servers
    if not built_in_rule(spec.policy) or spec.beyond(_LIMIT_HANDLES):
        return None
    sample = 1 if rule is policies.RoundRobin else sample_of(spec)
    is_plain = spec.discipline == "fcfs" or len(set(spec.speeds)) == 1
    if rule in (policies.SizeInterval, policies.IdleQueue) or not (is_plain or sample == 1):
        return None
    slowest = np.arange(k, sample - 1, -1)
    shares = np.cumprod([1, *(1 - sample / slowest[:-1])])
    carried = np.cumsum(sorted(spec.speeds))[slowest - 1] / spec.capacity
    return round(float(1 / (shares / carried).max()), 9)
