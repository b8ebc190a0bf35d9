"""Whether a system is finite-skip, work-conserving and non-idling."""

from collections.abc import Sequence
from dataclasses import replace

from wcfs_sim._systems.base import System, spec_of
from wcfs_sim._systems.fronts import MOST_JOBS_SHOWN, Seen, every_front, sampled_fronts
from wcfs_sim._systems.spec import Spec
from wcfs_sim._theory.proofs import proved_verdict
from wcfs_sim._theory.verdict import Verdict, idle_reason, wasteful_reason

__all__ = ["Verdict", "certain_verdict", "check", "sampled_verdict", "verdict_of"]

LONGEST_SAMPLED_FRONT = 100_000
LONGEST_GLANCE = 1_000
"""The queue to sample where no front can be filled, so that only idling could be found."""


def check(system: System) -> Verdict:
    """Test a system against the paper's definition of WCFS, and find its n and b_inf.

    A built-in policy has a proof. One that sees only classes is shown every front that it can
    read, if those are few enough, which is a proof too. Any other is shown a seeded sample of
    fronts, which can find a fault but never rule one out. If it then declares no `front`, or one
    of over 100,000 jobs, or has an `order` method, the verdict is unknown: `wcfs` is None. So
    it is with a `resume_cost`, unless a fault is found.

    Args:
        system: The system to test. It needs no load.

    Returns:
        A `Verdict`, whose `search` says how it was reached.

    Raises:
        PolicyError: The policy raised, or broke a rule, on a front that it was shown.
    """
    return verdict_of(spec_of(system))


def verdict_of(spec: Spec) -> Verdict:
    certain = certain_verdict(spec)
    verdict = sampled_verdict(spec, MOST_JOBS_SHOWN) if certain is None else certain
    if not spec.resume_cost:
        return verdict
    # A job that is paying is served at rate 0, so only the faults that were found still stand.
    return replace(
        verdict,
        wcfs=None if verdict.wcfs else verdict.wcfs,
        work_conserving=None if verdict.work_conserving else verdict.work_conserving,
        non_idling=None if verdict.non_idling else verdict.non_idling,
        b_inf=None,
        reason=verdict.reason
        or "unknown: it is WCFS without its resume cost, and with it only if it never preempts",
    )


def certain_verdict(spec: Spec) -> Verdict | None:
    """The verdict, if a proof or an exhaustive search gives one."""
    proved = proved_verdict(spec)
    # A search may still find a smaller counterexample, or the crowding.
    if proved is not None and (proved._crowding or not proved.finite_skip):
        return proved
    if not spec.sees and (fronts := every_front(spec)):
        n = spec.front or max(len(seen.classes) for seen in fronts)
        return _judge(spec, fronts, n, "exhaustive")
    return proved


def sampled_verdict(spec: Spec, budget: int) -> Verdict:
    if spec.skip and spec.skip <= LONGEST_SAMPLED_FRONT:
        fronts = list(sampled_fronts(spec, spec.skip + 4, budget))
        return _judge(spec, fronts, spec.skip, "sampled")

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
