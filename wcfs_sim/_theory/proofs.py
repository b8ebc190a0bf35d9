"""Verdicts that need no search, and so hold on any number of servers."""

from dataclasses import replace

from wcfs_sim._systems.features import (
    ANY_JOBS,
    ANY_LOSS,
    ANY_RATES,
    FIXED_ORDERS,
    JOB_SIGHTS,
    Feature,
)
from wcfs_sim._systems.spec import Spec
from wcfs_sim._theory.verdict import Verdict, idle_reason, wasteful_reason
from wcfs_sim.policies import (
    EASY,
    FCFS,
    Conservative,
    FirstFit,
    MaxWeight,
    MaxWeightAll,
    Nonpreemptive,
    PreemptiveFirstFit,
)
from wcfs_sim.policies._simple import FullBatches, ServeAll

_BY_WEIGHT = (MaxWeight, MaxWeightAll)
_BY_FIT = (PreemptiveFirstFit, FirstFit, EASY)
PROOFS_HANDLE = {
    *ANY_JOBS,
    *ANY_LOSS,
    *ANY_RATES,
    *FIXED_ORDERS,
    *JOB_SIGHTS,
    *(Feature.SIZE_ORDER, Feature.COUNTS, Feature.IDLING, Feature.HIDDEN_STATE),
    *(Feature.TIME, Feature.STATE, Feature.RANDOM, Feature.NO_CAPACITY, Feature.RESUME_COST),
}
"""The proofs for a rule also need `Spec.rule`, which a user's own policy or rates never have."""


def proved_verdict(spec: Spec) -> Verdict | None:
    """What is known of an order, or of a built-in rule."""
    if spec.beyond(PROOFS_HANDLE):
        return None
    if not spec.by_arrival:
        return _out_of_order(spec)
    if spec.rule is Nonpreemptive:  # In arrival order, FCFS never preempts either.
        return proved_verdict(replace(spec, policy=FCFS()))
    if guarantee := spec.guarantee:
        return _with_front(spec, b_inf=guarantee.b_inf, _crowding=guarantee.crowding)
    rule, needs = spec.rule, spec.needs
    if rule is FCFS:
        return _blocking(spec)
    if rule is FullBatches and spec.servers > 1:
        reason = idle_reason(spec, (0,))
        return _with_front(spec, non_idling=False, b_inf=0.0, counterexample=(0,), reason=reason)
    if rule is ServeAll:
        return _skipping(spec, None, "it serves every job, however many are older")
    if rule in _BY_WEIGHT + _BY_FIT and len(set(needs)) == 1:
        return proved_verdict(replace(spec, policy=FCFS()))  # There is nothing to choose.
    wide, narrow = needs.index(max(needs)), needs.index(min(needs))
    passes = "any number of older jobs of class"
    if rule in _BY_WEIGHT:
        return _skipping(
            spec, (wide, narrow), f"enough jobs of class {narrow} pass {passes} {wide}"
        )
    if rule in (*_BY_FIT, Conservative) and not spec.front and _leaves_a_gap(spec):
        return _skipping(spec, (wide, narrow), f"a job of class {narrow} can pass {passes} {wide}")
    return None


def _leaves_a_gap(spec: Spec) -> bool:
    """Whether jobs of some one need can leave room for the narrowest job, but not the widest."""
    narrowest, widest = min(spec.needs), max(spec.needs)
    return any(narrowest + (spec.servers - narrowest) % need < widest for need in spec.needs)


def _blocking(spec: Spec) -> Verdict:
    """FCFS, with a need that does not divide the servers, or else with two different needs."""
    needs, servers = spec.needs, spec.servers
    uneven = next((index for index, need in enumerate(needs) if servers % need), None)
    first = needs.index(min(needs)) if uneven is None else uneven
    rest = needs.index(max(needs)) if uneven is None else uneven
    front = (first,) + (rest,) * (servers - 1)
    reason = wasteful_reason(spec, front, 1 - (servers - needs[first]) % needs[rest] / servers)
    return _with_front(
        spec, work_conserving=False, b_inf=min(needs) / servers, counterexample=front, reason=reason
    )


def _with_front(
    spec: Spec,
    *,
    b_inf: float,
    work_conserving: bool = True,
    non_idling: bool = True,
    counterexample: tuple[int, ...] | None = None,
    reason: str = "",
    _crowding: float | None = None,
) -> Verdict:
    return Verdict(
        system=spec.name,
        wcfs=work_conserving and non_idling,
        finite_skip=True,
        work_conserving=work_conserving,
        non_idling=non_idling,
        n=spec.front,
        b_inf=b_inf,
        search="proof",
        counterexample=counterexample,
        reason=reason,
        _crowding=_crowding,
    )


def _out_of_order(spec: Spec) -> Verdict:
    pair, who = None, "a small job"
    if not spec.by_remaining_size:
        ranks = spec.ranks
        pair = ranks.index(max(ranks)), ranks.index(min(ranks))
        who = f"a job of class {pair[1]}"
    return _skipping(spec, pair, f"in its order {who} passes any number of older jobs")


def _skipping(spec: Spec, passed_and_passing: tuple[int, int] | None, how: str) -> Verdict:
    return Verdict(
        system=spec.name,
        wcfs=False,
        finite_skip=False,
        non_idling=True if spec.rule and spec.by_arrival else None,
        search="proof",
        counterexample=passed_and_passing,
        reason=f"not finite-skip: {how}",
    )
