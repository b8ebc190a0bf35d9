"""What an engine counts."""

from collections.abc import Sequence
from enum import IntEnum
from typing import NamedTuple

import numpy as np

from wcfs_sim._systems.features import ANY_LOSS, Feature
from wcfs_sim._systems.spec import Spec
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
    "overhead",  # of the share spent on resume costs and on work that is lost; B leaves it out
    "abandoned_wait",  # the time for which the jobs that gave up had waited, summed over them
)
KEYS_CROSSED = (
    "a served job's key passed a waiting job's between two decisions, and it kept its turn until "
    "the next, since keys are compared only then: to act sooner, give the system `checkpoints`, "
    "or have the policy call system.wake_after"
)


class Exit(IntEnum):
    """Why a job left. `accelerate/cores/base.pxd` has the same numbers."""

    COMPLETED = 0
    ABANDONED = 1
    LOST = 2
    CANCELLED = 3  # Only from a station, which keeps no tallies.


UNSERVED = ("abandoned", "lost")
"""The exits from 1 on that are counted."""


class Records(NamedTuple):
    """One entry for each job."""

    response: np.ndarray
    """The time for which it was present, however it left. NaN if it has not."""
    waiting: np.ndarray
    preemptions: np.ndarray
    exit: np.ndarray

    @property
    def of_completed(self) -> np.ndarray:
        """The response times, with NaN for each job that did not complete."""
        return np.where(self.exit == Exit.COMPLETED, self.response, np.nan)

    @property
    def outcomes(self) -> np.ndarray:
        names = np.array(["unfinished", "completed", *UNSERVED], object)
        found: np.ndarray = names[(1 + self.exit.astype(np.int8)) * ~np.isnan(self.response)]
        return found

    def table(
        self, spec: Spec, arrivals: np.ndarray, classes: np.ndarray, sizes: np.ndarray
    ) -> dict[str, np.ndarray]:
        response, unknown = self.of_completed, np.isnan(self.response) | (self.exit == Exit.LOST)
        # Text would break `records.mean()` in programs for 0.2.0, which use none of these.
        has_outcomes = spec.features & (ANY_LOSS | {Feature.BATCHES})
        return {
            "arrival": arrivals,
            "class_index": classes,
            "size": sizes,
            "completion": arrivals + response,
            "response_time": response,
            "waiting_time": np.where(unknown, np.nan, self.waiting),
            "preemptions": np.where(unknown, np.nan, self.preemptions),
        } | ({"outcome": self.outcomes} if has_outcomes else {})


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
        self.class_unserved = np.zeros((cells, len(UNSERVED), classes))
        self.first_bin_bits = first_bin_bits(time_unit)
        rows = classes if classes <= MOST_CLASSES_WITH_TAILS else 1
        self.histogram = np.zeros((cells, rows, BINS), dtype=np.uint32)
        recorded = edges[-1] if records else 0
        self.records = Records(np.full(recorded, np.nan), *np.zeros((3, recorded)))
        self.keys_crossed = False
        """Whether KEYS_CROSSED holds."""

    @property
    def unfinished(self) -> int:
        return int(self.edges[-2] - self.class_jobs[:-1].sum() - self.class_unserved[:-1].sum())

    def add_totals(self, cell: int, totals: dict[str, float]) -> None:
        self.totals[cell] += [totals[name] for name in TOTALS]

    def add_queueing(self, rows: Sequence[tuple[int, float]]) -> None:
        """Each row is a job's index, and its time behind the front."""
        index, time = np.reshape(rows, (-1, 2)).T
        np.add.at(self.queueing, self._cells_of(index), time)

    def add_departures(self, rows: Sequence[tuple[int, int, float, float, int, Exit]]) -> None:
        """Each row is a job's index and class, and then its Records."""
        index, kind, *records = np.reshape(rows, (-1, 6)).T
        cell, kind, exit = self._cells_of(index), kind.astype(int), records[-1].astype(int)
        done = exit == Exit.COMPLETED
        np.add.at(self.class_unserved, (cell[~done], exit[~done] - 1, kind[~done]), 1)
        cell, kind, response = cell[done], kind[done], records[0][done]
        np.add.at(self.class_jobs, (cell, kind), 1)
        np.add.at(self.class_response, (cell, kind), response)
        row = kind * (self.histogram.shape[1] > 1)
        np.add.at(self.histogram, (cell, row, bins_of(response, self.first_bin_bits)), 1)
        kept = index < len(self.records.response)
        for column, values in zip(self.records, records, strict=True):
            column[index[kept].astype(int)] = values[kept]

    def _cells_of(self, indices: np.ndarray) -> np.ndarray:
        return np.searchsorted(self.edges, indices, side="right") - 1
