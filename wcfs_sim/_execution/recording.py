"""Hands on each block of a piece's jobs once they have all left, so that memory stays flat."""

from collections.abc import Callable, Sequence
from typing import TypeAlias

import numpy as np

from wcfs_sim._attributes import DRAWN, REQUESTED
from wcfs_sim._systems.spec import Spec
from wcfs_sim._tallies.records import JobTable, RecordStore
from wcfs_sim._workloads.blocks import BLOCK, Block
from wcfs_sim._workloads.random_jobs import tolerance_of

Reader: TypeAlias = Callable[[int, JobTable], None]
"""It is given the number of a block's first job, and its jobs."""


class Recorder:
    def __init__(
        self, spec: Spec, store: RecordStore, readers: Sequence[Reader], is_timed: bool
    ) -> None:
        """Unless it `is_timed`, it spares working out the times of arrival."""
        self._is_timed, self._tolerance = is_timed, tolerance_of(spec)
        self._spec, self._store, self._readers = spec, store, readers
        self._opened, self._time = 0, 0.0
        self._open: dict[int, tuple[JobTable, int]] = {}
        """By number, with the place of a job that had not left when it was last looked at."""

    def open(self, block: Block) -> None:
        """Before any of it is fed."""
        self._close(all_of_them=False)
        number, self._opened = self._opened, self._opened + 1
        if (count := min(self._store.count - number * BLOCK, BLOCK)) <= 0:
            return
        arrivals = np.broadcast_to(np.nan, count)
        if self._is_timed:
            arrivals = np.concatenate([[self._time], block.gaps[:count]]).cumsum()[1:]
            self._time = arrivals[-1]
        drawn = (block.drawn[x] if x == REQUESTED else None for x in range(len(DRAWN)))
        jobs = Block(block.gaps, block.classes.copy(), block.sizes.copy(), tuple(drawn))
        jobs, records = jobs.part(slice(count)), self._store.open(number)
        self._open[number] = JobTable(self._spec, arrivals, jobs, records, self._tolerance), 0

    def finish(self) -> None:
        """Once the engine has stopped."""
        self._close(all_of_them=True)

    def _close(self, all_of_them: bool) -> None:
        for number, (table, place) in list(self._open.items()):
            response = table.records.response
            if not np.isnan(response[place]):
                place = int(np.isnan(response).argmax())
            if np.isnan(response[place]) and not all_of_them:
                self._open[number] = table, place
                continue
            del self._open[number]
            self._store.close(number)
            for reader in self._readers:
                reader(number * BLOCK, table)
