"""Tests the moments that a user's distribution states against the draws that a run made of it.

The load rests on the mean, and the work estimator, delta and the bounds on the second moment.
"""

import math

import numpy as np

from wcfs_sim._systems.spec import Spec
from wcfs_sim._values import Floats
from wcfs_sim._workloads.blocks import Block
from wcfs_sim.distributions._base import Distribution, power
from wcfs_sim.distributions._checked import checked_parts

STANDARD_ERRORS = 6
"""Right moments are this far from their draws about once in 1e9 tries."""
FEWEST_DRAWS = 100
ROUNDING = 1e-6
POWERS = (0, 1, 2, 4)


def power_sums(spec: Spec, load: float, block: Block) -> Floats:
    """A row for each class's sizes, one for the gaps, and one for any batches' sizes.

    Each draw is over its stated mean.
    """
    means = np.array([demand.size.mean for demand in spec.demands])
    sizes, gaps = block.sizes / means[block.classes], block.gaps * (load / spec.time_unit)
    others = [gaps]
    if spec.arrival_batch and block.leaders is not None:
        draws = gaps[block.leaders[:-1]], np.diff(block.leaders)
        others = [each / spec.arrival_batch.mean for each in draws]
    sums = np.empty((len(means) + len(others), len(POWERS)))
    with np.errstate(over="ignore"):
        for column, order in enumerate(POWERS):
            by_class = np.bincount(block.classes, _raised(sizes, order), len(means))
            sums[:, column] = [*by_class, *(_raised(each, order).sum() for each in others)]
    return sums


def _raised(values: Floats, order: int) -> Floats:
    return np.square(np.square(values)) if order == 4 else values**order  # `pow` is slow.


def contradiction(spec: Spec, sums: Floats) -> str | None:
    """What the draws say of a stated moment, if they clearly contradict one."""
    drawn = [*(demand.size for demand in spec.demands), spec.arrivals]
    drawn += [spec.arrival_batch] if spec.arrival_batch else []
    for stated, (count, *totals) in zip(drawn, sums.tolist(), strict=True):
        if count < FEWEST_DRAWS or not (stated and (parts := checked_parts(stated))):
            continue
        assert isinstance(stated, Distribution)
        seen = dict(zip(POWERS[1:], (total / count for total in totals), strict=True))
        for order in (1, 2):
            if _is_contradicted(stated, order, seen, count):
                names = " or ".join(dict.fromkeys(part.name for part in parts))
                return (
                    f"{count:,.0f} draws contradict {names}.moment({order}): their "
                    f"{'mean' if order == 1 else 'mean square'} is "
                    f"{seen[order] / _relative_moment(stated, order):.4g} times what it gives"
                )
    return None


def _is_contradicted(
    stated: Distribution, order: int, seen: dict[int, float], count: float
) -> bool:
    """Under a heavy tail most samples fall short, so a shortfall goes by the stated spread."""
    expected = _relative_moment(stated, order)
    variance = seen[2 * order] - seen[order] * seen[order]
    if not math.isfinite(expected + variance):
        return False
    claimed = _relative_moment(stated, 2 * order) - expected * expected
    if seen[order] < expected or math.isfinite(claimed):
        variance = max(variance, claimed)
    error = math.sqrt(max(variance, 0.0) / count)
    return abs(seen[order] - expected) > STANDARD_ERRORS * error + ROUNDING * expected


def _relative_moment(stated: Distribution, order: int) -> float:
    moment = stated.moment(order) / power(stated.mean, order)
    return math.inf if math.isnan(moment) else moment
