"""Theorem 2 and its lemmas."""

import math
from dataclasses import dataclass
from typing import Any

from wcfs_sim._calls import explained
from wcfs_sim._record import Record
from wcfs_sim._systems.base import System, spec_of
from wcfs_sim._systems.features import ANY_POLICY, ANY_RATES, ANY_SIZES, Feature
from wcfs_sim._systems.loads import known_unstable, load_from, mg1_queueing_time, traffic
from wcfs_sim._systems.spec import Spec
from wcfs_sim._theory.check import verdict_of
from wcfs_sim._theory.verdict import Verdict
from wcfs_sim.policies._simple import ProcessorSharing

THEOREM_HANDLES = {*ANY_SIZES, *ANY_RATES, *ANY_POLICY, Feature.NO_CAPACITY, Feature.HIDDEN_STATE}
"""For these the verdict decides."""
_NEEDS = {
    Feature.DISPATCH: "a central queue",
    Feature.OTHER_ARRIVALS: "Poisson arrivals",
    Feature.RESUME_COST: "preemption to be free",
}


@dataclass(frozen=True, kw_only=True)
class Bounds(Record):
    """Bounds for one system at one load. They are None unless the system is found to be WCFS.

    They also need Poisson arrivals, free preemption, and every job to be served.

    Sizes and work are divided by the capacity, so everything is a time. Below, Q is the M/G/1's
    mean queueing time, and R = (n - 1) rem_sup. `to_dict()` gives one flat row.

    Attributes:
        system: The system's name.
        load: The load.
        lower_bound: On E[T]: Q - R + E[S]. None if the service rate can exceed the capacity.
        upper_bound: On E[T]: Q + R + n E[S] / b_inf.
        sharp_upper_bound: The same, with the front time bounded by the most crowded front.
        bounds_proven: False if they rest on a sample of fronts, a numerical rem_sup, or a claim
            that the paper does not prove.
        n: The length of the front.
        b_inf: The least share of the capacity in use while a job is present.
        rem_sup: The most that a job of any class and age can expect to have left.
        c_lower: `lower_bound` less Q, which bounds delta at every load.
        c_upper: `upper_bound` less Q.
        c_sharp_upper: `sharp_upper_bound` less Q.
        mg1_queueing_time: Q.
        heavy_traffic_limit: The limit of E[T] (1 - load).
        work_lower_bound: On the mean work: Q.
        work_upper_bound: Q + R.
        queueing_time_lower_bound: On the mean time before the front: Q - R.
        queueing_time_upper_bound: Q + R.
        front_time_lower_bound: On the mean time in the front: E[S].
        front_time_upper_bound: n E[S] / b_inf.
        lps_approximation: Zhang, Dai and Zwart's E[T], for plain limited processor sharing.
        reason: Why the bounds are missing, infinite or unproven.
        arrival_rate: The jobs that arrive in a unit of time.
        packing_limit: For an `MGk` or `MultiserverJobs`, a load from which no policy is stable,
            since no mix of packings serves its jobs faster. It is given for any policy.
    """

    system: str
    load: float
    lower_bound: float | None = None
    upper_bound: float | None = None
    sharp_upper_bound: float | None = None
    bounds_proven: bool | None = None
    n: int | None = None
    b_inf: float | None = None
    rem_sup: float | None = None
    c_lower: float | None = None
    c_upper: float | None = None
    c_sharp_upper: float | None = None
    mg1_queueing_time: float | None = None
    heavy_traffic_limit: float | None = None
    work_lower_bound: float | None = None
    work_upper_bound: float | None = None
    queueing_time_lower_bound: float | None = None
    queueing_time_upper_bound: float | None = None
    front_time_lower_bound: float | None = None
    front_time_upper_bound: float | None = None
    lps_approximation: float | None = None
    reason: str = ""
    arrival_rate: float | None = None
    packing_limit: float | None = None


@explained
def bounds(
    system: System, load: float | None = None, *, arrival_rate: float | None = None
) -> Bounds:
    """The paper's bounds on E[T], with n, b_inf and rem_sup derived from the system.

    Args:
        system: It is tested as by `check`, and gets bounds only if it is found to be WCFS.
        load: Below 1.
        arrival_rate: In place of the load. One that overloads the system gets no bounds.

    Returns:
        `Bounds`, whose `reason` explains any that are missing, infinite or unproven.
    """
    spec = spec_of(system)
    load = load_from(spec, load, arrival_rate)
    return bounds_given(verdict_of(spec), spec, load)


def beyond_the_theorem(spec: Spec) -> str:
    """Why Theorem 2 does not apply, whatever the verdict on the policy, if it does not."""
    feature = spec.beyond(THEOREM_HANDLES)
    if feature in _NEEDS:
        return f"Theorem 2 needs {_NEEDS[feature]}"
    return f"Theorem 2 does not apply, as {feature.value}" if feature else ""


def bounds_given(verdict: Verdict, spec: Spec, load: float) -> Bounds:
    known: dict[str, Any] = {
        "system": spec.name,
        "load": load,
        **traffic(spec, load),
        "packing_limit": spec.packing_limit,
    }
    if why := known_unstable(spec, load):
        return Bounds(**known, reason=f"unstable: {why}")
    if load >= 1 and math.isfinite(spec.capacity) and not spec.may_turn_jobs_away:
        return Bounds(**known, reason="Theorem 2 needs a load below 1")
    if (why := beyond_the_theorem(spec)) or not (verdict.wcfs and verdict.n and verdict.b_inf):
        return Bounds(**known, reason=why or verdict.reason)

    n, mean, mg1 = verdict.n, spec.time_unit, mg1_queueing_time(spec, load)
    sees_sizes = not spec.sees.isdisjoint(("sizes", "requests", "estimates"))
    rem_sup = (spec.size.sup if sees_sizes else spec.size.rem_sup) / spec.capacity
    slack = (n - 1) * rem_sup if n > 1 else 0.0
    front_time = n * mean / verdict.b_inf
    sharp_front_time = mean * verdict._crowding if verdict._crowding else front_time
    limit = mean * (1 + spec.size.scv) / 2

    doubts = []
    if verdict.search == "sampled":
        doubts.append("unproven: only a sample of fronts was checked")
    if n > 1 and not sees_sizes and not spec.size.rem_sup_proven:
        doubts.append("unproven: rem_sup is a numerical estimate")
    if spec.can_exceed_capacity:
        doubts.append("unproven, with no lower bound: a front that is not full can be faster")
    reasons = list(doubts)
    if slack == math.inf:
        cause = (
            "the policy sees sizes, which are" if sees_sizes else "the expected remaining size is"
        )
        reasons.append(f"infinite: {cause} unbounded, so rem_sup is infinite")
    elif mg1 == math.inf:
        reasons.append("infinite: the sizes have no finite second moment")

    def lower(value: float) -> float | None:
        if spec.can_exceed_capacity:
            return None
        return -math.inf if math.isnan(value) else value

    return Bounds(
        **known,
        lower_bound=lower(mg1 - slack + mean),
        upper_bound=mg1 + slack + front_time,
        sharp_upper_bound=mg1 + slack + sharp_front_time,
        bounds_proven=not doubts,
        n=n,
        b_inf=verdict.b_inf,
        rem_sup=rem_sup,
        c_lower=lower(mean - slack),
        c_upper=slack + front_time,
        c_sharp_upper=slack + sharp_front_time,
        mg1_queueing_time=mg1,
        heavy_traffic_limit=limit if slack < math.inf else None,
        work_lower_bound=lower(mg1),
        work_upper_bound=mg1 + slack,
        queueing_time_lower_bound=lower(mg1 - slack),
        queueing_time_upper_bound=mg1 + slack,
        front_time_lower_bound=lower(mean),
        front_time_upper_bound=front_time,
        lps_approximation=(mean * (1 - load**n) + limit * load**n) / (1 - load)
        if spec.rule is ProcessorSharing and not spec.speeds
        else None,
        reason="; ".join(reasons),
    )
