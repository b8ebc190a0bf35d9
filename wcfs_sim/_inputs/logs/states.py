"""Whether a row's job was over when the log was written."""

import re
from enum import IntEnum

import numpy as np
import pandas as pd

from wcfs_sim._inputs.logs.cells import as_text
from wcfs_sim._inputs.logs.names import key
from wcfs_sim._inputs.logs.table import Table
from wcfs_sim._values import Ints


class State(IntEnum):
    UNKNOWN = 0
    WAITING = 1
    RUNNING = 2
    RESIZED = 3
    OVER = 4


_WORDS = {
    **dict.fromkeys(("pending", "pd", "queued", "held", "waiting"), State.WAITING),
    **dict.fromkeys(("running", "suspended", "configuring"), State.RUNNING),
    "resizing": State.RESIZED,
    "": State.UNKNOWN,
}
# As squeue and qstat write them. In other columns, S may well stand for success.
_LETTERS = {**dict.fromkeys("qhw", State.WAITING), **dict.fromkeys("rs", State.RUNNING)}
_NO_END = ("", "0", "Unknown", "None")


def states(table: Table, batch: pd.DataFrame) -> Ints:
    """Each row's `State`: by its column of states, or else by whether it has an end."""
    if "state" in batch and batch["state"].dtype == object:
        lettered = key(table.evidence["state"].name) in ("st", "jobstate")
        words = _WORDS | _LETTERS if lettered else _WORDS
        codes, distinct = pd.factorize(batch["state"].to_numpy())
        firsts = (re.split(r"[^a-z]", text.strip().lower())[0] for text in distinct)
        return np.array([words.get(word, State.OVER) for word in firsts], np.int64)[codes]
    if "end" in batch and table.unique_ids:
        ends = batch["end"] if batch["end"].dtype == object else as_text(batch["end"])
        return np.where(ends.isin(_NO_END), State.RUNNING, State.OVER).astype(np.int64)
    return np.full(len(batch), State.UNKNOWN, np.int64)
