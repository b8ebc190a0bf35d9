"""A system at a load: which loads are allowed, and what follows from one."""

import math
from typing import Any

from wcfs_sim._errors import InputError
from wcfs_sim._systems.arrivals import markovian
from wcfs_sim._systems.features import ANY_POLICY, ANY_RATES, ANY_SIZES, Feature
from wcfs_sim._systems.spec import MOST_SERVERS, Spec
from wcfs_sim._values import Floats, positive, require_computable, require_one

_HAS_AN_MG1 = {*ANY_SIZES, *ANY_RATES, *ANY_POLICY, Feature.HIDDEN_STATE, Feature.RESUME_COST}


def check_load(spec: Spec, load: object) -> float:
    result = positive("load", load)
    if math.isinf(spec.capacity):
        if result > MOST_SERVERS:
            raise InputError(f"load must be at most {MOST_SERVERS:,}, not {load}")
    elif overload(spec, result):
        raise InputError(f"load {load} is 1 or more, where no queue is stable: use less than 1")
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
    if load < 1 or math.isinf(spec.capacity) or spec.can_exceed_capacity:
        return None
    return f"its capacity allows only arrival rates below {1 / spec.time_unit:.6g}"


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
