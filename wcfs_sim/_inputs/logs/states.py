"""Whether a row's job was over when the log was written."""

import re
from enum import IntEnum

import numpy as np
import pandas as pd

from wcfs_sim._inputs.logs.cells import as_text
from wcfs_sim._inputs.logs.names import key
from wcfs_sim._inputs.logs.table import RawTable
from wcfs_sim._values import Ints


class JobState(IntEnum):
    UNKNOWN = 0
    WAITING = 1
    RUNNING = 2
    RESIZED = 3
    OVER = 4


_WORDS = {
    **dict.fromkeys(("pending", "pd", "queued", "held", "waiting"), JobState.WAITING),
    **dict.fromkeys(("running", "suspended", "configuring"), JobState.RUNNING),
    "resizing": JobState.RESIZED,
    "": JobState.UNKNOWN,
}
# As squeue and qstat write them. In other columns, S may well stand for success.
_LETTERS = {**dict.fromkeys("qhw", JobState.WAITING), **dict.fromkeys("rs", JobState.RUNNING)}
_NO_END = ("", "0", "Unknown", "None")


def states(table: RawTable, batch: pd.DataFrame) -> Ints:
    """Each row's `JobState`: by its column of states, or else by whether it has an end."""
    if "state" in batch and batch["state"].dtype == object:
        lettered = key(table.evidence["state"].name) in ("st", "jobstate")
        words = _WORDS | _LETTERS if lettered else _WORDS
        codes, distinct = pd.factorize(batch["state"].to_numpy())
        firsts = (re.split(r"[^a-z]", text.strip().lower())[0] for text in distinct)
        return np.array([words.get(word, JobState.OVER) for word in firsts], np.int64)[codes]
    if "end" in batch and table.unique_ids:
        ends = batch["end"] if batch["end"].dtype == object else as_text(batch["end"])
        return np.where(ends.isin(_NO_END), JobState.RUNNING, JobState.OVER).astype(np.int64)
    return np.full(len(batch), JobState.UNKNOWN, np.int64)
