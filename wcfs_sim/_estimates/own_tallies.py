"""What is counted of a user's own measures and levels.

A value's key in a histogram is VALUE_KEYS / 2, plus or minus twice the top 18 bits of its size.
It is odd unless the value is the bin's lower edge, so whole numbers and flags keep exact quantiles.
"""

from collections import Counter
from collections.abc import Sequence
from typing import NamedTuple

import numpy as np

from wcfs_sim._estimates.own_measures import OwnMeasures
from wcfs_sim._tallies.histogram import BINS, NO_COUNTS, Histogram, bins_of
from wcfs_sim._tallies.records import JobTable
from wcfs_sim._values import Floats
from wcfs_sim.accelerate.structures.value_sums import KeyCounts, add_powers

VALUE_KEYS = 2**20


class OwnTally(NamedTuple):
    """Over some consecutive jobs."""

    levels: dict[str, float]
    """The integral of each."""
    powers: Floats
    """By series, bin and power from 0 to 3: the sum. The series are the measures and, if there are
    bins, then the response time and the binned column. The last bin has the jobs in no other."""
    values: Histogram = NO_COUNTS
    """A key is that of a value, plus VALUE_KEYS times the measure's place."""
    times: Histogram = NO_COUNTS
    """Of response times, with a bin in place of a class."""

    @classmethod
    def merged(cls, parts: Sequence["OwnTally"]) -> "OwnTally":
        if not any(part.levels or part.powers.size for part in parts):
            return parts[0]
        levels: Counter[str] = Counter()
        for part in parts:
            levels.update(part.levels)
        _, powers, values, times = zip(*parts, strict=True)
        merged = Histogram.merged_sparse
        return cls(dict(levels), np.sum(powers, axis=0), merged(values), merged(times))


NOTHING_OWN = OwnTally({}, np.zeros((0, 0, 4)))


def value_quantiles(values: Histogram, place: int, levels: Sequence[float]) -> list[float]:
    """Of one measure."""
    own = values.keys // VALUE_KEYS == place
    keys, ends = values.keys[own] % VALUE_KEYS - VALUE_KEYS // 2, values.counts[own].cumsum()
    found = []
    for level in levels if own.any() else ():
        index = int(np.searchsorted(ends, level * ends[-1]))
        beyond = (ends[index] - level * ends[-1]) / values.counts[own][index]
        size, is_inside = divmod(abs(int(keys[index])), 2)
        low, high = (np.array([size, size + is_inside]) << 45).view(float)
        # The keys of negative values run from the far edge of a bin to the near one.
        found.append(
            high - beyond * (high - low) if keys[index] > 0 else -low - beyond * (high - low)
        )
    return [float(each) + 0.0 for each in found] or [np.nan] * len(levels)


class OwnCounter:
    """Counts the jobs of one piece by cell, in whatever order their blocks end."""

    def __init__(self, own: OwnMeasures, edges: Sequence[int], first_bin_bits: int) -> None:
        self._own, self._edges, self._first_bin_bits = own, edges, first_bin_bits
        bins = max(len(own.edges), 1)
        self._powers = np.zeros((len(edges) - 1, len(own.functions) + 2 * bool(own.by), bins, 4))
        self._counts = [*(KeyCounts() for _ in own.functions), KeyCounts(bins * BINS)]
        self._taken: list[list[OwnTally]] = [[] for _ in edges[1:]]
        self._cell = 0

    def add(self, first: int, jobs: JobTable) -> None:
        """These are numbered from `first`."""
        ends = np.clip(np.subtract(self._edges, first), 0, len(jobs.arrivals))
        for cell in np.flatnonzero(np.diff(ends)).tolist():
            if cell != self._cell:
                self._take_counts()
                self._cell = cell
            is_all = ends[cell + 1] - ends[cell] == len(jobs.arrivals)
            self._count((jobs if is_all else jobs.part(slice(*ends[cell : cell + 2]))).completed())

    def _count(self, jobs: JobTable) -> None:
        own, groups = self._own, None
        series = [*own.values(jobs).values()]
        for counts, values in zip(self._counts, series, strict=False):
            counts.add_values(values)
        if own.by:
            groups, times = own.groups(jobs), np.ascontiguousarray(jobs["response_time"])
            series += [times, np.ascontiguousarray(jobs[own.by], float)]
            self._counts[-1].add_keys(groups * BINS + bins_of(times, self._first_bin_bits))
        for values, sums in zip(series, self._powers[self._cell], strict=True):
            add_powers(values, groups, sums)

    def _take_counts(self) -> None:
        *values, times = (Histogram(*each.take()) for each in self._counts)
        placed = [x._replace(keys=x.keys + VALUE_KEYS * place) for place, x in enumerate(values)]
        whole = Histogram.merged_sparse([NO_COUNTS, *placed])
        self._taken[self._cell].append(OwnTally({}, np.zeros(1), whole, times))

    def cells(self) -> list[OwnTally]:
        self._take_counts()
        return [
            (OwnTally.merged(taken) if taken else NOTHING_OWN)._replace(powers=powers)
            for taken, powers in zip(self._taken, self._powers, strict=True)
        ]
