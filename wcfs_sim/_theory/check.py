"""Whether a system is finite-skip, work-conserving and non-idling."""

from collections.abc import Sequence
from dataclasses import replace

from wcfs_sim._bytecode import own_instructions
from wcfs_sim._calls import explained
from wcfs_sim._systems.base import System, spec_of
from wcfs_sim._systems.features import (
    ANY_JOBS,
    ANY_LOSS,
    ANY_POLICY,
    ANY_RATES,
    JOB_SIGHTS,
    Feature,
)
from wcfs_sim._systems.fronts import MOST_JOBS_SHOWN, Seen, every_front, sampled_fronts
from wcfs_sim._systems.spec import Spec
from wcfs_sim._theory.dispatch import dispatch_verdict
from wcfs_sim._theory.proofs import proved_verdict
from wcfs_sim._theory.verdict import Verdict, idle_reason, wasteful_reason
from wcfs_sim.policies._interface import Policy

__all__ = ["Verdict", "certain_verdict", "check", "sampled_verdict", "verdict_of"]

LONGEST_SAMPLED_FRONT = 100_000
LONGEST_GLANCE = 1_000
"""The queue to sample where no front can be filled, so that only idling could be found."""
JOBS_A_STATE = 20

# A search leaves resume costs and losses out, and `verdict_of` then allows for them.
_SEARCHES_HANDLE = {*ANY_JOBS, *ANY_LOSS, *ANY_RATES, Feature.NO_CAPACITY, Feature.RESUME_COST}
EXHAUSTIVE_SEARCH_HANDLES = {*_SEARCHES_HANDLE, Feature.IDLING}
SAMPLE_HANDLES = {*_SEARCHES_HANDLE, *JOB_SIGHTS, Feature.RANDOM}
VERDICTS_HANDLE = {*ANY_JOBS, *ANY_RATES, *ANY_POLICY, Feature.NO_CAPACITY}


@explained
def check(system: System) -> Verdict:
    """Test a system against the paper's definition of WCFS, and find its n and b_inf.

    A built-in policy has a proof. One that sees only classes is shown every front that it can
    read, if those are few enough, which is a proof too. Any other is shown a seeded sample of
    fronts, which can find a fault but never rule one out. If it then declares no `front`, or one
    of over 100,000 jobs, or has an `order` method, the verdict is unknown: `wcfs` is None. So
    it is with a `resume_cost`, `restart`, `patience` or `room`, and for a policy that may idle or
    goes by the time or by endless states, unless a fault is found.

    Args:
        system: The system to test. It needs no load.

    Returns:
        A `Verdict`, whose `search` says how it was reached.

    Raises:
        PolicyError: The policy raised, or broke a rule, on a front that it was shown.
    """
    return verdict_of(spec_of(system))


def verdict_of(spec: Spec) -> Verdict:
    if spec.discipline:
        return dispatch_verdict(spec)
    certain = certain_verdict(spec)
    verdict = sampled_verdict(spec, MOST_JOBS_SHOWN) if certain is None else certain
    feature = spec.beyond(VERDICTS_HANDLE)
    if feature is Feature.RESUME_COST:  # A job that is paying is served at rate 0.
        why = "it is WCFS without its resume cost, and with it only if it never preempts"
        return _faults_only(verdict, why)
    return _faults_only(verdict, feature.value) if feature else verdict


def _faults_only(verdict: Verdict, why: str) -> Verdict:
    """The faults that were found still stand, and the rest is unknown."""
    return replace(
        verdict,
        wcfs=None if verdict.wcfs else verdict.wcfs,
        work_conserving=None if verdict.work_conserving else verdict.work_conserving,
        non_idling=None if verdict.non_idling else verdict.non_idling,
        b_inf=None,
        reason=verdict.reason or f"unknown: {why}",
    )


def certain_verdict(spec: Spec) -> Verdict | None:
    """The verdict with free preemption, if a proof or an exhaustive search gives one."""
    proved = proved_verdict(spec)
    # A search may still find a smaller counterexample, or the crowding.
    if proved is not None and (proved._crowding or not proved.finite_skip):
        return proved
    if not spec.beyond(EXHAUSTIVE_SEARCH_HANDLES) and (fronts := every_front(spec)):
        n = spec.front or max(len(seen.classes) for seen in fronts)
        return _judge(spec, fronts, n, "exhaustive")
    return proved


def sampled_verdict(spec: Spec, budget: int) -> Verdict:
    if spec.skip and spec.skip <= LONGEST_SAMPLED_FRONT:
        fronts = list(sampled_fronts(spec, spec.skip + 4, budget))
        verdict = _judge(spec, fronts, spec.skip, "sampled")
        if verdict.wcfs is False or not (feature := _beyond_a_sample(spec)):
            return verdict
        if rest := _fronts_in_every_state(spec, budget // JOBS_A_STATE):
            return _judge(spec, fronts + rest, spec.skip, "sampled")
        why = "so it may leave capacity idle at a time or in a state that no sample reaches"
        return _faults_only(verdict, f"{feature.value}, {why}")

    longest = min(8 * spec.servers + 64, LONGEST_GLANCE)
    fronts = list(sampled_fronts(spec, longest, budget // 4))
    if idle := _smallest([seen for seen in fronts if not seen.reach]):
        reason = idle_reason(spec, idle.classes)
    elif spec.by_key:
        reason = "unknown: a sample cannot show how many older jobs its `order` lets a job pass"
    elif spec.front:
        reason = f"unknown: a search fills no front of more than {LONGEST_SAMPLED_FRONT:,} jobs"
    else:
        # However far back it reached, a longer front might hold it; however near, it might not.
        reason = (
            "unknown: it declares no front, and a sample cannot show whether it has one. With up "
            f"to {max(len(seen.classes) for seen in fronts):,} jobs present, it served as far back "
            f"as job {max(seen.reach for seen in fronts):,}. "
            "If it needs only the n oldest, declare front = n"
        )
    return Verdict(
        system=spec.name,
        wcfs=False if idle else None,
        finite_skip=True if spec.skip else None,
        non_idling=False if idle else None,
        n=spec.skip,
        search="sampled",
        counterexample=idle.classes if idle else None,
        reason=reason,
    )


def _beyond_a_sample(spec: Spec) -> Feature | None:
    """A sample draws jobs as a run does, but its clock and its history are short."""
    one_job_fills_it = (
        spec.is_rigid and min(spec.needs) == spec.servers and not spec.policy.may_idle
    )
    if one_job_fills_it or _always_makes_one_grant(spec.policy):
        return None  # The time and the state can change only which job is served.
    return spec.beyond(SAMPLE_HANDLES)


def _always_makes_one_grant(policy: Policy) -> bool:
    """Whether each `return` of `allocate` is like `{job: 1}`, with the same constant."""
    code = getattr(policy.allocate, "__code__", None)
    steps = list(own_instructions(code)) if code else []
    grants = set()
    for end in (place for place, step in enumerate(steps) if step.opname.startswith("RETURN")):
        grant, build, last = steps[end - 2], steps[end - 1], steps[end]
        is_literal = (grant.opname, build.opname, build.arg) == ("LOAD_CONST", "BUILD_MAP", 1)
        if not is_literal or build.is_jump_target or last.is_jump_target:
            return False
        grants.add(grant.argval)
    return len(grants) == 1


def _fronts_in_every_state(spec: Spec, most: int) -> list[Seen] | None:
    """None unless the solver can list the policy's states."""
    from wcfs_sim._theory.exact.chain import FRONT_CHAIN_HANDLES
    from wcfs_sim._theory.exact.fronts import Fronts
    from wcfs_sim._theory.exact.search import NotSolvableError

    if spec.beyond(FRONT_CHAIN_HANDLES):
        return None
    try:
        fronts = Fronts(spec, [False] * len(spec.needs), most)
    except NotSolvableError:
        return None
    return [
        Seen(
            tuple(fronts.marks[job].class_index for job in jobs),
            sum(step.rates) / spec.capacity,
            max((place for place, rate in enumerate(step.rates, start=1) if rate), default=0),
            step.settled,
        )
        for (jobs, moment), step in fronts.steps.items()
        if jobs and not moment.decided
    ]


def _judge(spec: Spec, fronts: Sequence[Seen], n: int, search: str) -> Verdict:
    def jobs_in(seen: Seen) -> int:
        return n if seen.settled else min(len(seen.classes), n)

    wasteful = _smallest([seen for seen in fronts if jobs_in(seen) == n and seen.rate < 1 - 1e-9])
    idle = _smallest([seen for seen in fronts if not seen.reach])
    counterexample, reason = None, ""
    if wasteful:
        counterexample = wasteful.classes + wasteful.classes[-1:] * (n - len(wasteful.classes))
        reason = wasteful_reason(spec, counterexample, wasteful.rate)
    elif idle:
        counterexample, reason = idle.classes, idle_reason(spec, idle.classes)
    return Verdict(
        system=spec.name,
        wcfs=not reason,
        finite_skip=True,
        work_conserving=not wasteful,
        non_idling=not idle,
        n=n,
        b_inf=min(seen.rate for seen in fronts),
        search=search,
        counterexample=counterexample,
        reason=reason,
        _crowding=None if idle else max(jobs_in(seen) / seen.rate for seen in fronts),
    )


def _smallest(fronts: list[Seen]) -> Seen | None:
    return min(fronts, key=lambda seen: len(seen.classes), default=None)
