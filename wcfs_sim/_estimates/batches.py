"""Batches: tallies over consecutive jobs, long enough to be nearly independent."""

from collections.abc import Sequence
from functools import reduce
from operator import add
from typing import Any, NamedTuple, Self

import numpy as np

from wcfs_sim._estimates.own_tallies import NOTHING_OWN, OwnTally
from wcfs_sim._tallies.histogram import BINS, NO_COUNTS, Histogram
from wcfs_sim._tallies.records import UNSERVED
from wcfs_sim._tallies.tallies import TOTALS, Tallies
from wcfs_sim._values import Floats

SUMS = ("jobs", "response", "queueing", *TOTALS, *UNSERVED)
"""The "jobs" are those that completed."""
MOST_BATCHES = 32
FEWEST_TO_POOL = 400
"""A class with fewer jobs than this in a piece says too little about where its median lies."""


class BatchTally(NamedTuple):
    sums: Floats
    """One value for each of SUMS."""
    class_jobs: Floats
    class_response: Floats
    class_unserved: Floats
    """A row for each of UNSERVED."""
    histogram: Histogram
    waits: Histogram = NO_COUNTS
    own: OwnTally = NOTHING_OWN

    @property
    def jobs(self) -> float:
        return float(self.sums[0])

    @property
    def arrivals(self) -> float:
        """Less any that never left."""
        return float(self.sums[0] + self.sums[-len(UNSERVED) :].sum())

    def bare(self) -> "BatchTally":
        """With no classes or tails."""
        none, own = np.zeros(0), OwnTally(self.own.levels, self.own.powers)
        return BatchTally(self.sums, none, none, np.zeros((len(UNSERVED), 0)), NO_COUNTS, own=own)

    @classmethod
    def from_cell(cls, tallies: Tallies, cell: int, own: OwnTally = NOTHING_OWN) -> Self:
        jobs, response = tallies.class_jobs[cell], tallies.class_response[cell]
        unserved, others = tallies.class_unserved[cell], tallies.totals[cell]
        sums = np.array(
            [jobs.sum(), response.sum(), tallies.queueing[cell], *others, *unserved.sum(1)]
        )
        times, waits = (Histogram.from_dense(x[cell]) for x in (tallies.histogram, tallies.waits))
        own = own._replace(levels=tallies.levels[cell])
        return cls(sums, jobs, response, unserved, times, waits, own)

    @classmethod
    def merged(cls, parts: Sequence["BatchTally"]) -> Self:
        *totals, times, waits, own = zip(*parts, strict=True)
        sums, jobs, response, unserved = (reduce(add, each) for each in totals)
        histograms = Histogram.merged(times), Histogram.merged(waits)
        return cls(sums, jobs, response, unserved, *histograms, OwnTally.merged(own))


def coalesce(batches: Sequence[BatchTally], most: int) -> list[BatchTally]:
    """Join neighbours, the smallest pair first, until there are at most so many."""
    groups = _neighbours(batches, most)
    return [group[0] if len(group) == 1 else BatchTally.merged(group) for group in groups]


def coalesced_columns(batches: Sequence[BatchTally], most: int) -> dict[str, Floats]:
    """The `columns` of those, without the cost of joining their histograms."""
    sums = [sum(batch.sums for batch in group) for group in _neighbours(batches, most)]
    return _by_name(sums)


def _neighbours(batches: Sequence[BatchTally], most: int) -> list[list[BatchTally]]:
    groups = [[batch] for batch in batches]
    jobs = [batch.arrivals for batch in batches]
    while len(groups) > most:
        pairs = list(map(add, jobs, jobs[1:]))
        first = pairs.index(min(pairs))
        groups[first] += groups.pop(first + 1)
        jobs[first] += jobs.pop(first + 1)
    return groups


def pool_short_times(batches: Sequence[BatchTally]) -> list[BatchTally]:
    """Deal out each class's shortest third of the times in order, which halves their storage.

    No measure asks which batch had which of those, since the lowest quantile is the median. The
    histogram of the whole stays as it was, and so does each batch's count above any higher time.
    """
    whole = Histogram.merged(batch.histogram for batch in batches)
    if whole.counts.sum() < FEWEST_TO_POOL:
        return list(batches)
    totals = np.bincount(whole.keys // BINS, whole.counts)
    ranks = totals.cumsum() - totals + np.maximum(totals - FEWEST_TO_POOL, 0) // 3
    own = whole.keys[np.searchsorted(whole.counts.cumsum(), ranks, side="right")] % BINS
    cuts = np.minimum(own, np.searchsorted(whole.dense().cumsum(), totals.sum() // 3))

    def split(histogram: Histogram) -> tuple[Histogram, Histogram]:
        keys, counts = histogram
        low = keys % BINS < cuts[keys // BINS]
        return Histogram(keys[low], counts[low]), Histogram(keys[~low], counts[~low])

    short, parts = split(whole)[0], [split(batch.histogram) for batch in batches]
    shares = np.array([np.bincount(low.keys // BINS, low.counts, len(cuts)) for low, _ in parts])
    # Line the short times up by class and bin, and cut at each batch's share of each class.
    bin_ends, share_ends = short.counts.cumsum(), shares.T.cumsum().astype(np.int64)
    ends = np.union1d(bin_ends, share_ends[share_ends > 0])
    keys, counts = short.keys[np.searchsorted(bin_ends, ends)], np.diff(ends, prepend=0)
    owners = np.searchsorted(share_ends, ends) % len(batches)
    dealt = (Histogram(keys[owners == n], counts[owners == n]) for n in range(len(batches)))
    return [
        batch._replace(histogram=Histogram.merged([low, high]))
        for batch, low, (_, high) in zip(batches, dealt, parts, strict=True)
    ]


def pool_values(batches: Sequence[BatchTally]) -> list[BatchTally]:
    """Put those of a user's measures in the first batch, as their quantiles have no intervals."""
    values = [OwnTally.merged([batch.own for batch in batches]).values] + [NO_COUNTS] * len(batches)
    return [x._replace(own=x.own._replace(values=y)) for x, y in zip(batches, values, strict=False)]


def columns(batches: Sequence[BatchTally]) -> dict[str, Floats]:
    """Each of SUMS and the "arrivals", batch by batch."""
    return _by_name([batch.sums for batch in batches])


def _by_name(rows: Sequence[Any]) -> dict[str, Floats]:
    sums = dict(zip(SUMS, np.array(rows).T, strict=True))
    return sums | {"arrivals": sums["jobs"] + sum(sums[name] for name in UNSERVED)}
