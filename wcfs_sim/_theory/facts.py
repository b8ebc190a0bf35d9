"""What a simulation may take from theory. Finding it out never fails a run, or holds one up."""

import math
from dataclasses import dataclass
from functools import lru_cache

from wcfs_sim._errors import PolicyError
from wcfs_sim._systems.fronts import Seen, reads_past, sampled_fronts
from wcfs_sim._systems.spec import Spec
from wcfs_sim._theory.check import certain_verdict, sampled_verdict
from wcfs_sim._theory.verdict import Verdict

LONGEST_QUICK_FRONT = 1_000
QUICK_SAMPLE = 40_000
SIGNATURE = 3_000
"""Like the one before, a budget of jobs shown."""


@dataclass(frozen=True)
class Facts:
    """They hold at any load."""

    verdict: Verdict | None = None
    """For the bounds alone, since it may come from a sample."""
    max_load: float | None = None
    """The limit of stability, if it is proved."""
    note: str = ""

    @property
    def proved_wcfs(self) -> bool:
        return self.verdict is not None and bool(self.verdict) and self.verdict.search != "sampled"

    @staticmethod
    def about(spec: Spec) -> "Facts":
        if math.isinf(spec.capacity):
            return Facts(max_load=math.inf)
        if spec.resume_cost:
            return Facts(max_load=_limit_of_stability(spec), note=_why_no_bounds(spec))
        facts = _facts_of_policy(spec)
        return Facts(max_load=facts.max_load, note=_why_no_bounds(spec)) if spec.arrivals else facts


def _facts_of_policy(spec: Spec) -> Facts:
    try:
        if spec.rule:
            return _facts(spec, ())
        if _worth_searching(spec):
            return _facts(spec, _signature(spec))
        return Facts(max_load=_limit_of_stability(spec))
    except PolicyError as fault:
        # If the run meets such a front, it fails by itself.
        return Facts(note=f"no bounds, as the policy failed on a made-up front: {fault}")


def _why_no_bounds(spec: Spec) -> str:
    if spec.arrivals:
        return "no bounds, delta or work estimator, as the arrivals are not Poisson"
    return f"no bounds, as {spec.beyond_the_theorem}"


def _limit_of_stability(spec: Spec) -> float | None:
    # State is left out, since a limit would be false if some of it were hidden from the solver.
    if spec.front is None or not (spec.by_arrival or spec.by_key) or spec.sees - {"allocation"}:
        return None
    from wcfs_sim._theory.exact import cheap_max_stable_load

    try:
        return cheap_max_stable_load(spec)
    except PolicyError:
        return None  # If the run meets such a front, it fails by itself.


def _worth_searching(spec: Spec) -> bool:
    if spec.sees or not spec.by_arrival:
        return _has_short_front(spec)
    # With no front declared, only a policy that soon stops reading can be proved to have one.
    return bool(spec.front) or not reads_past(spec, min(2 * spec.servers + 16, LONGEST_QUICK_FRONT))


def _has_short_front(spec: Spec) -> bool:
    return spec.skip is not None and spec.skip <= LONGEST_QUICK_FRONT


def _signature(spec: Spec) -> tuple[Seen, ...]:
    """A few decisions. They change if a notebook has since redefined what the policy uses."""
    return tuple(sampled_fronts(spec, min(spec.front or 32, 32) + 4, SIGNATURE))


@lru_cache(maxsize=64)
def _facts(spec: Spec, signature: tuple[Seen, ...]) -> Facts:
    guaranteed = spec.guarantee is not None
    # No search would give bounds to a built-in rule that has no guarantee.
    verdict = certain_verdict(spec) if guaranteed or not spec.rule else None
    if guaranteed or (verdict is not None and verdict.work_conserving):
        return Facts(verdict, 1.0)
    if verdict is None and not spec.rule and _has_short_front(spec):
        verdict = sampled_verdict(spec, QUICK_SAMPLE)
    return Facts(verdict, _limit_of_stability(spec))
