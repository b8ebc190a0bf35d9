"""The difference and the ratio of two means, from batches that hold the same jobs."""

import math
from dataclasses import replace
from typing import NamedTuple

from wcfs_sim._estimates.batches import coalesced_columns
from wcfs_sim._estimates.estimator import BATCH_LENGTH, Sample, plain_mean, work_mean
from wcfs_sim._estimates.intervals import Estimate
from wcfs_sim._estimates.own_estimates import Series


class Difference(NamedTuple):
    estimate: Estimate
    ratio: Estimate
    estimator: str
    doubts: list[str]

    @property
    def measures(self) -> dict[str, tuple[float, float]]:
        both = {"difference": self.estimate, "ratio": self.ratio}
        return {name: (each.value, each.half_width()) for name, each in both.items()}


def difference_of(first: Sample, second: Sample) -> Difference:
    """By whichever estimator gives the narrower interval."""
    means = {
        name: (first.allowing_for_cuts(ours), second.allowing_for_cuts(theirs))
        for name, (ours, theirs) in _means(first, second).items()
    }
    estimator = min(means, key=lambda name: (means[name][0] - means[name][1]).half_width())
    doubts = {doubt for sample in (first, second) if (doubt := sample.doubt(estimator))}
    return _between(*means[estimator], estimator, sorted(doubts))


def _between(ours: Estimate, theirs: Estimate, estimator: str, doubts: list[str]) -> Difference:
    difference, baseline = ours - theirs, theirs.value or math.nan
    ratio = ours.value / baseline
    # To first order, which is close wherever the baseline's own mean is.
    errors = (ours.errors - ratio * theirs.errors) / baseline
    floor = difference.floor / abs(baseline)
    return Difference(
        difference, Estimate(ratio, errors, difference.batches, floor), estimator, doubts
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


def own_difference(ours: Series, theirs: Series) -> Difference:
    """In a measure or a level. It has no interval if either side has none."""
    doubts = sorted({doubt for each in (ours, theirs) if (doubt := each.doubt)})
    first, second = ours.estimate, theirs.estimate
    # Where the two never differed, by the rule of three.
    unseen = 3 * max(abs(first.value), abs(second.value), 0) / max(first.batches, 1) / BATCH_LENGTH
    floor = (
        math.inf if doubts else 0 if (first.errors != second.errors).any() else unseen or math.inf
    )
    return _between(replace(first, floor=floor), second, "plain", doubts)
