"""What an engine counts."""

from collections.abc import Sequence
from typing import Any

import numpy as np

from wcfs_sim._tallies.histogram import BINS, bins_of, first_bin_bits
from wcfs_sim._tallies.records import UNSERVED, Exit, Records, RecordStore
from wcfs_sim._values import Floats
from wcfs_sim._workloads.blocks import Tolerance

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


def wait_unit(tolerance: Tolerance) -> float:
    """For the histogram of waits. Its first bin, up to 8 tolerances, holds the jobs with none."""
    return tolerance.time * 2**27


class Tallies:
    """Sums for each cell, a cell being the jobs whose arrival indices lie between two edges.

    One more cell takes the later jobs, which arrive only so that the counted ones finish under
    a normal load.
    """

    def __init__(
        self,
        edges: Sequence[int],
        classes: int,
        time_unit: float,
        records: bool = False,
        in_blocks: bool = False,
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
        self.waits = np.zeros((cells, BINS), dtype=np.uint32)
        self.levels: list[dict[str, float]] = [{} for _ in edges]
        """The integral of each that the policy reports."""
        self.store = RecordStore(edges[-1] if records else 0, is_whole=not in_blocks)
        self.records = self.store.whole
        self.notes_turns = True
        """If not, an engine may leave out the records' `preemptions` and `delay`."""
        self.by_server = np.zeros((0, 4))
        """Over the arrivals at each queue: the sums of 1, size, size squared and the work found."""
        self.keys_crossed = False
        """Whether KEYS_CROSSED holds."""

    @property
    def unfinished(self) -> int:
        return int(self.edges[-2] - self.class_jobs[:-1].sum() - self.class_unserved[:-1].sum())

    def set_tolerance(self, tolerance: Tolerance) -> None:
        """An engine does this as it starts."""
        self.first_wait_bits = first_bin_bits(wait_unit(tolerance))

    def count_by_server(self, servers: int) -> Floats:
        """An engine does this as it starts, if each server has a queue."""
        self.by_server = np.zeros((servers, 4))
        return self.by_server

    def add_totals(self, cell: int, totals: dict[str, Any]) -> None:
        self.totals[cell] += [totals[name] for name in TOTALS]
        for name, area in totals.get("levels", {}).items():
            self.levels[cell][name] = self.levels[cell].get(name, 0.0) + area

    def add_queueing(self, rows: Sequence[tuple[int, float]]) -> None:
        """Each row is a job's index, and its time behind the front."""
        index, time = np.reshape(rows, (-1, 2)).T
        np.add.at(self.queueing, self._cells_of(index), time)

    def add_departures(self, rows: Sequence[Sequence[float]]) -> None:
        """Each row is a job's index and class, and then its Records."""
        table = np.reshape(rows, (-1, 2 + len(self.records))).T.copy()
        (index, kind), records = table[:2].astype(int), Records(*table[2:])
        cell, done = self._cells_of(index), records.exit == Exit.COMPLETED
        exits = records.exit[~done].astype(int)
        np.add.at(self.class_unserved, (cell[~done], exits - 1, kind[~done]), 1)
        cell, kind, response = cell[done], kind[done], records.response[done]
        np.add.at(self.class_jobs, (cell, kind), 1)
        np.add.at(self.class_response, (cell, kind), response)
        row = kind * (self.histogram.shape[1] > 1)
        np.add.at(self.histogram, (cell, row, bins_of(response, self.first_bin_bits)), 1)
        waits = bins_of(records.waiting, self.first_wait_bits)
        np.add.at(self.waits, (cell, waits[done]), 1)
        records.waiting[done & (waits == 0)] = 0
        self.store.write(index, table[2:])

    def _cells_of(self, indices: np.ndarray) -> np.ndarray:
        return np.searchsorted(self.edges, indices, side="right") - 1
