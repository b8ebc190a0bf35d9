"""Which pieces from releases up to 0.2.0 are in doubt. The changelog lists the faults."""

from dataclasses import replace

import numpy as np

from wcfs_sim._errors import InputError
from wcfs_sim._execution.pieces import Outcome, Point, run_piece
from wcfs_sim._execution.plans import Piece
from wcfs_sim._subclasses import is_ours
from wcfs_sim._systems.features import Feature

OLDER_RELEASES = ("0.1.0", "0.2.0")
ASSIGNED = "gave other numbers for it, as when a setting was assigned after the system was built"


def known_fault(point: Point) -> str | None:
    """What those releases could get wrong about this system, though only now and then."""
    spec, has = point.spec, point.spec.features
    is_fast = point.engine == "fast"
    is_own = not is_ours(type(spec.policy)) or "order" in vars(spec.policy)
    is_traced = is_fast and is_own and not spec.rule
    grants_vary = not spec.only_servers_limit or spec.model == "threshold"
    faults = {
        "did not check the draws or the moments of your own distribution": (
            Feature.OWN_DISTRIBUTION in has
        ),
        "could miss state that a policy had not declared": Feature.HIDDEN_STATE in has,
        "could break a tie in the order by need, and not by age": (
            is_fast and spec.rule and Feature.TIED_NEEDS in has
        ),
        "could leave a traced key as it was while the job was served": (
            is_traced and Feature.KEY_ORDER in has and has & {Feature.AGES, Feature.SIZES}
        ),
        "could show a policy the wrong `allocation`": (
            Feature.ALLOCATION in has and ((is_traced and grants_vary) or Feature.OWN_RATES in has)
        ),
    }
    return next((fault for fault, applies in faults.items() if applies), None)


def could_be_assigned(point: Point) -> bool:
    """Whether a built-in system has a setting that a piece may be stored under, and yet not use."""
    return bool(point.spec.resume_cost or point.spec.arrivals or vars(point.spec.policy))


def repeats(point: Point, piece: Piece, stored: Outcome) -> bool:
    """Whether running the piece now gives what was stored."""
    try:
        fresh = run_piece(replace(point, memory={}), piece)
    except InputError:
        return False
    ours, theirs = ([x.sums[:2] for x in each.batches] for each in (fresh, stored))
    is_alike = (fresh.unstable, len(ours)) == (stored.unstable, len(theirs))
    return is_alike and np.allclose(ours, theirs, rtol=1e-9, atol=0)
