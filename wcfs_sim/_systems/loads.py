"""A system at a load: which loads are allowed, and what follows from one."""

import math
from typing import Any

from wcfs_sim._attributes import PATIENCE
from wcfs_sim._errors import InputError
from wcfs_sim._systems.arrivals import burst, dispersion, markovian
from wcfs_sim._systems.features import ANY_POLICY, ANY_RATES, ANY_SIZES, Feature
from wcfs_sim._systems.settings import MOST_PRESENT
from wcfs_sim._systems.spec import MOST_SERVERS, Spec
from wcfs_sim._values import Floats, positive, require_computable, require_one
from wcfs_sim.distributions import Distribution

_HAS_AN_MG1 = {
    *(ANY_SIZES | ANY_RATES | ANY_POLICY),
    *(Feature.HIDDEN_STATE, Feature.RESUME_COST, Feature.DISPATCH),
}


def check_load(spec: Spec, load: object) -> float:
    result = positive("load", load)
    if math.isinf(spec.capacity):
        if result > MOST_SERVERS:
            raise InputError(f"load must be at most {MOST_SERVERS:,}, not {load}")
    elif overload(spec, result):
        top = f"{1 / staying_share(spec):.6g}"
        raise InputError(
            f"load {load} is {top} or more, where no queue is stable: use less than {top}"
        )
    elif (result - 1) / spec.time_unit * longest_patience(spec) > MOST_PRESENT and not spec.room:
        raise InputError(
            f"at load {load}, over {MOST_PRESENT:,} jobs would be waiting: lower the load or the "
            "patience, or give the system a `room`"
        )
    return result


def load_from(spec: Spec, load: object, arrival_rate: object) -> float:
    """The load, given one of the two. Only an arrival rate may overload the system."""
    require_one(load=load, arrival_rate=arrival_rate)
    if arrival_rate is None:
        return check_load(spec, load)
    # Rounded, so that a rate which just fills the system gives 1, and not 0.9999999999999999.
    load = float(f"{positive('arrival_rate', arrival_rate) * spec.time_unit:.14g}")
    require_computable("the load at that arrival_rate", load)
    return load if overload(spec, load) else check_load(spec, load)


def rate_at(spec: Spec, load: float) -> float:
    """Rounded more coarsely than in `load_from`, so that a rate comes back as it was typed."""
    return float(f"{load / spec.time_unit:.12g}")


def traffic(spec: Spec, load: float) -> dict[str, Any]:
    """The fields of a `Record` that put the load in a textbook's terms."""
    return {"arrival_rate": rate_at(spec, load), "_mean_duration": spec.mean_duration}


def overload(spec: Spec, load: float) -> str | None:
    """Why no policy is stable at this load, if the capacity alone shows that."""
    share = staying_share(spec)
    if load * share < 1 or math.isinf(spec.capacity) or spec.can_exceed_capacity:
        return None
    return f"its capacity allows only arrival rates below {1 / spec.time_unit / share:.6g}"


def staying_share(spec: Spec) -> float:
    """Of the work that arrives, the share that must be served however long the queue."""
    if not spec.may_turn_jobs_away:
        return 1.0
    staying = () if spec.room else (x for x in spec.demands if x.factors[PATIENCE] == math.inf)
    return sum(each.probability * each.size.mean for each in staying) / spec.size.mean


def mean_patience(spec: Spec) -> list[float]:
    """By class. It is infinite for one that never gives up."""
    limits = (each[PATIENCE] for each in spec.factors)
    return [each.mean if isinstance(each, Distribution) else each for each in limits]


def longest_patience(spec: Spec) -> float:
    """The largest mean among the classes that give up, or 0 if none does."""
    return max(filter(math.isfinite, mean_patience(spec)), default=0.0)


def has_a_bounded_queue(spec: Spec) -> bool:
    """Whether it is proved to be stable at every load.

    A job that has started never gives up. Those are few if they all lie in a front, or if each
    class is served oldest first. Under least attained service, every job starts.
    """
    in_turn = (
        spec.only_servers_limit if spec.by_counts else spec.rule and not spec.by_remaining_size
    )
    return bool(spec.room or (staying_share(spec) == 0 and (spec.skip or in_turn)))


def arrival_dispersion(spec: Spec, load: float) -> float:
    """The variance of the number of jobs that arrive in a long time, over its mean."""
    mean, scv = _batch_moments(spec)
    return mean * (dispersion(spec.arrivals, load / spec.time_unit / mean) + scv)


def arrival_burst(spec: Spec, load: float) -> float:
    """The most jobs that are expected while the arrivals forget their past."""
    mean, scv = _batch_moments(spec)
    return mean * burst(spec.arrivals, load / spec.time_unit / mean) + (mean * (1 + scv) - 1) / 2


def _batch_moments(spec: Spec) -> tuple[float, float]:
    return (batch.mean, batch.scv) if (batch := spec.arrival_batch) else (1.0, 0.0)


def known_unstable(spec: Spec, load: float) -> str | None:
    """Why no policy is stable at this load, if the capacity or the packings show that."""
    if why := overload(spec, load):
        return why
    if (limit := spec.packing_limit) is None or limit == 1 or load < limit - 1e-11:
        return None
    return f"no packing of its jobs can carry a load of {limit:.6g} or more"


def arrival_matrices(spec: Spec, load: float) -> tuple[Floats, Floats] | None:
    """D0 and D1 of the Markovian arrival process. None if the gaps are not phase-type."""
    return markovian(spec.arrivals, load / spec.time_unit)


def mg1_queueing_time(spec: Spec, load: float) -> float:
    """Pollaczek-Khinchine, for one server with the system's whole capacity. Or else NaN."""
    if load >= 1 or spec.beyond(_HAS_AN_MG1):
        return math.nan
    return load / (1 - load) * spec.time_unit * (1 + spec.size.scv) / 2
