"""What an engine counts."""

from collections.abc import Sequence
from typing import NamedTuple

import numpy as np

from wcfs_sim._tallies.histogram import BINS, bins_of, first_bin_bits

MOST_CLASSES_WITH_TAILS = 256

TOTALS = (
    "work_found",  # the work that arriving jobs found, summed over them
    "duration",  # the time covered; the rest are integrals over it, with B a share of capacity
    "idle",  # of 1 - B
    "work_while_idle",  # of W (1 - B)
    "work",  # of W
    "waiting",  # of the number present without service
    "unsaturated",  # of the indicator that B < 1
    "spells",  # the number of times that B fell below 1
    "preemptions",
    "overhead",  # of the share held by jobs that pay a resume cost, which B leaves out
)


class Records(NamedTuple):
    """One entry for each job. A job that has not finished has a response time of NaN."""

    response: np.ndarray
    waiting: np.ndarray
    preemptions: np.ndarray

    def table(
        self, arrivals: np.ndarray, classes: np.ndarray, sizes: np.ndarray
    ) -> dict[str, np.ndarray]:
        unfinished = np.isnan(self.response)
        return {
            "arrival": arrivals,
            "class_index": classes,
            "size": sizes,
            "completion": arrivals + self.response,
            "response_time": self.response,
            "waiting_time": np.where(unfinished, np.nan, self.waiting),
            "preemptions": np.where(unfinished, np.nan, self.preemptions),
        }


class Tallies:
    """Sums for each cell, a cell being the jobs whose arrival indices lie between two edges.

    One more cell takes the later jobs, which arrive only so that the counted ones finish under
    a normal load.
    """

    def __init__(
        self, edges: Sequence[int], classes: int, time_unit: float, records: bool = False
    ) -> None:
        self.edges = np.array([*edges, np.iinfo(np.int64).max], dtype=np.int64)
        cells = len(edges)
        self.totals = np.zeros((cells, len(TOTALS)))
        self.queueing = np.zeros(cells)
        self.class_jobs = np.zeros((cells, classes))
        self.class_response = np.zeros((cells, classes))
        self.first_bin_bits = first_bin_bits(time_unit)
        rows = classes if classes <= MOST_CLASSES_WITH_TAILS else 1
        self.histogram = np.zeros((cells, rows, BINS), dtype=np.uint32)
        recorded = edges[-1] if records else 0
        self.records = Records(np.full(recorded, np.nan), np.zeros(recorded), np.zeros(recorded))

    @property
    def unfinished(self) -> int:
        return int(self.edges[-2] - self.class_jobs[:-1].sum())

    def add_totals(self, cell: int, totals: dict[str, float]) -> None:
        self.totals[cell] += [totals[name] for name in TOTALS]

    def add_queueing(self, rows: Sequence[tuple[int, float]]) -> None:
        """Each row is a job's index, and its time behind the front."""
        index, time = np.reshape(rows, (-1, 2)).T
        np.add.at(self.queueing, self._cells_of(index), time)

    def add_departures(self, rows: Sequence[tuple[int, int, float, float, int]]) -> None:
        """Each row is a job's index and class, and then its Records."""
        index, kind, *records = np.reshape(rows, (-1, 5)).T
        cell, kind, response = self._cells_of(index), kind.astype(int), records[0]
        np.add.at(self.class_jobs, (cell, kind), 1)
        np.add.at(self.class_response, (cell, kind), response)
        row = kind * (self.histogram.shape[1] > 1)
        np.add.at(self.histogram, (cell, row, bins_of(response, self.first_bin_bits)), 1)
        kept = index < len(self.records.response)
        for column, values in zip(self.records, records, strict=True):
            column[index[kept].astype(int)] = values[kept]

    def _cells_of(self, indices: np.ndarray) -> np.ndarray:
        return np.searchsorted(self.edges, indices, side="right") - 1
