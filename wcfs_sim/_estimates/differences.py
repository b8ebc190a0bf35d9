"""The difference and the ratio of two means, from batches that hold the same jobs."""

import math
from typing import NamedTuple

from wcfs_sim._estimates.batches import coalesced_columns
from wcfs_sim._estimates.estimator import Sample, plain_mean, work_mean
from wcfs_sim._estimates.intervals import Estimate


class Difference(NamedTuple):
    estimate: Estimate
    ratio: Estimate
    estimator: str
    doubts: list[str]


def difference_of(first: Sample, second: Sample) -> Difference:
    """By whichever estimator gives the narrower interval."""
    means = {
        name: (first.allowing_for_cuts(ours), second.allowing_for_cuts(theirs))
        for name, (ours, theirs) in _means(first, second).items()
    }
    estimator = min(means, key=lambda name: (means[name][0] - means[name][1]).half_width())
    ours, theirs = means[estimator]
    difference, ratio = ours - theirs, ours.value / theirs.value
    # To first order, which is close wherever the baseline's own mean is.
    errors = (ours.errors - ratio * theirs.errors) / theirs.value
    return Difference(
        difference,
        Estimate(ratio, errors, difference.batches, difference.floor / abs(theirs.value)),
        estimator,
        sorted({doubt for sample in (first, second) if (doubt := sample.doubt(estimator))}),
    )


def _means(first: Sample, second: Sample) -> dict[str, tuple[Estimate, Estimate]]:
    fewest = min(first.long_count, second.long_count)
    ours, theirs = (coalesced_columns(each.batches, fewest) for each in (first, second))
    means = {"plain": (plain_mean(ours), plain_mean(theirs))}
    if not any(each.setting.no_identity or each.against_work for each in (first, second)):
        fewest = min(first.work_count, second.work_count)
        ours, theirs = (coalesced_columns(each.batches, fewest) for each in (first, second))
        work = work_mean(ours, first.setting), work_mean(theirs, second.setting)
        if not math.isnan(work[0].value - work[1].value):
            means["work"] = work
    return means
