"""Tells Slurm's job steps, such as 123.batch and 123.0, from jobs whose ids have a dot."""

import re
from collections.abc import Callable
from functools import cached_property
from typing import Any

import numpy as np
import pandas as pd

from wcfs_sim._inputs.logs.cells import as_labels, plain
from wcfs_sim._inputs.logs.names import is_number, key
from wcfs_sim._inputs.logs.table import RawTable, digests
from wcfs_sim._values import Ints

NAMED_STEP = re.compile(r"\d[\d_+]*\.(batch|extern|interactive|(ba|ex|in)\w*\+|[bei]?\+)")
"""Fixed-width output may cut the name short."""


class Steps:
    """A step's job is in the table too, nearly always just above it."""

    def __init__(self, table: RawTable, again: Callable[[], RawTable]) -> None:
        self.table, self.again = table, again
        self._above: list[str] = []
        self._any_found = False

    def among(self, batch: pd.DataFrame) -> Any:
        """Which rows are steps."""
        name = self.table.columns["id"].name if "id" in batch else ""
        steps = np.zeros(len(batch), bool)
        if not (key(name) in ("jobid", "jobidraw") or is_number(name)):
            return steps
        cells = plain(batch["id"])
        ids = cells.to_numpy() if cells.dtype == object else np.array([], object)
        texts, above = ids.tolist(), self._above
        if "." not in "".join(texts):
            self._above = texts[-1:]
            return steps
        dotted = np.array(["." in id for id in texts])
        self._above = ids[~dotted].tolist() or above
        near = {*above[-1:], *self._above}
        steps[dotted] = [id.partition(".")[0] in near for id in ids[dotted].tolist()]
        if len(rest := np.flatnonzero(dotted & ~steps)):
            steps[rest] = self._far_from_their_jobs([id.strip() for id in ids[rest]])
        self._any_found |= bool(steps.any())
        if self._any_found and self.table.format == "sacct" and (lone := dotted & ~steps).any():
            cause = f"{ids[lone.argmax()].strip()} is counted as a job, since it is a step of none"
            self.table.doubt(batch.index[lone.argmax()], cause, lone.sum(), kind="lone step")
        return steps

    def _far_from_their_jobs(self, ids: list[str]) -> Any:
        if all(map(self._is_named, ids)):
            return True
        known, jobs = self._job_digests, digests([id.partition(".")[0] for id in ids])
        return known[np.searchsorted(known, jobs).clip(max=len(known) - 1)] == jobs

    def _is_named(self, id: str) -> bool:
        return self.table.format == "sacct" and NAMED_STEP.fullmatch(id) is not None

    @cached_property
    def _job_digests(self) -> Ints:
        """A named step shows that there is such a job, even if its own row is damaged."""
        ids = (as_labels(plain(batch["id"])) for batch in self.again().batches)
        jobs = ([id.partition(".")[0] if self._is_named(id) else id for id in some] for some in ids)
        return np.sort(np.concatenate([*map(digests, jobs)]))
