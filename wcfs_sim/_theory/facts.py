"""What a simulation may take from theory. Finding it out never fails a run, or holds one up."""

import math
from dataclasses import dataclass
from functools import lru_cache

from wcfs_sim._errors import PolicyError
from wcfs_sim._systems.features import ANY_JOBS, ANY_RATES, Feature
from wcfs_sim._systems.fronts import reads_past
from wcfs_sim._systems.loads import has_a_bounded_queue
from wcfs_sim._systems.spec import Spec
from wcfs_sim._theory.bounds import THEOREM_HANDLES, beyond_the_theorem
from wcfs_sim._theory.check import VERDICTS_HANDLE, certain_verdict, sampled_verdict
from wcfs_sim._theory.dispatch import dispatch_limit
from wcfs_sim._theory.verdict import Verdict

LONGEST_QUICK_FRONT = 1_000
QUICK_SAMPLE = 40_000
"""A budget of jobs shown."""

_LIMIT_OF_1_HANDLES = {*ANY_JOBS, Feature.OWN_RATES, Feature.IDLING, Feature.ALLOCATION}
# State is left out, since a limit would be false if some of it were hidden from the solver.
_EXACT_LIMIT_HANDLES = {
    *ANY_JOBS,
    *ANY_RATES,
    *(Feature.RESUME_COST, Feature.KEY_ORDER, Feature.IDLING, Feature.ALLOCATION),
}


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
        try:
            facts = Facts(max_load=math.inf) if has_a_bounded_queue(spec) else _facts(spec)
        except PolicyError as fault:
            # If the run meets such a front, it fails by itself.
            facts = Facts(note=f"no bounds, as the policy failed on a made-up front: {fault}")
        if feature := spec.beyond({*THEOREM_HANDLES, Feature.RESUME_COST, Feature.DISPATCH}):
            note = f"no bounds, delta or work estimator, as {feature.value}"
        else:
            note = (why := beyond_the_theorem(spec)) and f"no bounds, as {why}"
        return Facts(max_load=facts.max_load, note=note) if note else facts


@lru_cache(maxsize=64)
def _facts(spec: Spec) -> Facts:
    if spec.discipline:
        return Facts(max_load=dispatch_limit(spec))
    if spec.beyond(VERDICTS_HANDLE) or not (spec.rule or _worth_searching(spec)):
        return Facts(max_load=_limit_of_stability(spec))
    guaranteed = spec.guarantee is not None
    # No search would give bounds to a built-in rule that has no guarantee.
    verdict = certain_verdict(spec) if guaranteed or not spec.rule else None
    conserves_work = verdict is not None and verdict.work_conserving
    if guaranteed or (conserves_work and not spec.beyond(_LIMIT_OF_1_HANDLES)):
        return Facts(verdict, 1.0)
    if verdict is None and not spec.rule and _has_short_front(spec):
        verdict = sampled_verdict(spec, QUICK_SAMPLE)
    return Facts(verdict, _limit_of_stability(spec))


def _limit_of_stability(spec: Spec) -> float | None:
    if spec.front is None or spec.beyond(_EXACT_LIMIT_HANDLES):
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
