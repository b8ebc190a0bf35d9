"""Batches: tallies over consecutive jobs, long enough to be nearly independent."""

from collections.abc import Sequence
from typing import NamedTuple, Self

import numpy as np

from wcfs_sim._tallies.histogram import Histogram
from wcfs_sim._tallies.tallies import TOTALS, Tallies
from wcfs_sim._values import Floats

SUMS = ("jobs", "response", "queueing", *TOTALS)
MOST_BATCHES = 32


class Batch(NamedTuple):
    sums: Floats
    """One value for each of SUMS."""
    class_jobs: Floats
    class_response: Floats
    histogram: Histogram

    @property
    def jobs(self) -> float:
        return float(self.sums[0])

    def bare(self) -> "Batch":
        """With no classes or tails."""
        return Batch(self.sums, np.zeros(0), np.zeros(0), Histogram.from_runs([]))

    @classmethod
    def from_cell(cls, tallies: Tallies, cell: int) -> Self:
        jobs, response = tallies.class_jobs[cell], tallies.class_response[cell]
        sums = np.array([jobs.sum(), response.sum(), tallies.queueing[cell], *tallies.totals[cell]])
        return cls(sums, jobs, response, Histogram.from_dense(tallies.histogram[cell]))

    @classmethod
    def merged(cls, parts: Sequence["Batch"]) -> Self:
        return cls(
            np.sum([part.sums for part in parts], axis=0),
            np.sum([part.class_jobs for part in parts], axis=0),
            np.sum([part.class_response for part in parts], axis=0),
            Histogram.merged(part.histogram for part in parts),
        )


def coalesce(batches: Sequence[Batch], most: int) -> list[Batch]:
    """Join neighbours, the smallest pair first, until there are at most so many."""
    groups = [[batch] for batch in batches]
    jobs = [batch.jobs for batch in batches]
    while len(groups) > most:
        first = min(range(len(jobs) - 1), key=lambda i: jobs[i] + jobs[i + 1])
        groups[first] += groups.pop(first + 1)
        jobs[first] += jobs.pop(first + 1)
    return [group[0] if len(group) == 1 else Batch.merged(group) for group in groups]


def columns(batches: Sequence[Batch]) -> dict[str, Floats]:
    """Each of SUMS, batch by batch."""
    return dict(zip(SUMS, np.array([batch.sums for batch in batches]).T, strict=True))
