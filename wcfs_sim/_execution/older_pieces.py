"""Which pieces from releases up to 0.2.0 are in doubt. The changelog lists the faults."""

from bisect import bisect_left
from collections.abc import Sequence
from dataclasses import replace

import numpy as np

from wcfs_sim._errors import InputError
from wcfs_sim._estimates.batches import columns
from wcfs_sim._execution.pieces import Outcome, Point, after_warm_up, cell_edges, run_cells
from wcfs_sim._execution.plans import Piece, work_scale
from wcfs_sim._subclasses import is_ours
from wcfs_sim._systems.features import Feature
from wcfs_sim._tallies.engine import RouteCache

OLDER_RELEASES = ("0.1.0", "0.2.0")
ASSIGNED = "gave other numbers for it, as when a setting was assigned after the system was built"


def known_fault(point: Point) -> str | None:
    """What those releases could get wrong about this system, though only now and then."""
    spec, has = point.spec, point.spec.features
    is_fast = point.engine == "fast"
    is_own = not is_ours(type(spec.policy)) or "order" in vars(spec.policy)
    is_traced = is_fast and is_own and not spec.rule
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
            Feature.ALLOCATION in has
            and ((is_traced and not spec.is_rigid) or Feature.OWN_RATES in has)
        ),
    }
    return next((fault for fault, applies in faults.items() if applies), None)


def doubt(point: Point, stored: Sequence[tuple[Piece, Outcome]], has_own_code: bool) -> str | None:
    """What was wrong with the release that stored these pieces, if they must be run again."""
    spec = point.spec
    shortest, longest = (pick(stored, key=lambda each: each[0].jobs) for pick in (min, max))
    if fault := known_fault(point):
        return fault
    if not point.known_stable and len(stored) > 1 and _has_a_long_queue(point, longest[1]):
        return "could miss a slow drift in a queue this long"
    # A piece may be stored under a setting that it never used. For a user's own code, the digest of
    # behaviour in its key shows that.
    has_settings = spec.resume_cost or spec.arrivals or vars(spec.policy)
    return ASSIGNED if has_settings and not has_own_code and not repeats(point, *shortest) else None


def _has_a_long_queue(point: Point, outcome: Outcome) -> bool:
    """Whether its mean work suggests a relaxation of over a tenth of the piece."""
    if not outcome.batches:
        return False
    sums = columns(outcome.batches)
    work = sums["work"].sum() / sums["duration"].sum()
    return bool(10 * (work / work_scale(point.spec, point.load)) ** 2 > outcome.jobs)


def repeats(point: Point, piece: Piece, stored: Outcome) -> bool:
    """Whether running the piece now gives what was stored."""
    try:
        fresh = run_cells(replace(point, cache=RouteCache()), piece)
    except InputError:
        return False
    if piece.batches and stored.batches and fresh.batches:  # The rule for warm-up may have changed.
        fresh = after_warm_up(fresh, piece, bisect_left(cell_edges(piece.jobs), stored.warm_up))
    ours, theirs = ([x.sums[:2] for x in each.batches] for each in (fresh, stored))
    is_alike = (fresh.unstable, len(ours)) == (stored.unstable, len(theirs))
    return is_alike and np.allclose(ours, theirs, rtol=1e-9, atol=0)
