"""Keeps the jobs of a period, and checks the needs of those that are kept."""

import datetime
import math
from numbers import Real

import numpy as np
import pandas as pd

from wcfs_sim._errors import InputError
from wcfs_sim._inputs.logs.dates import DateOrder, is_date, since_1970, timestamps
from wcfs_sim._inputs.logs.gathering import Gathering
from wcfs_sim._inputs.logs.wording import column_option, option
from wcfs_sim._systems.spec import MOST_SERVERS

MAX_NEEDS = 8192
"""Backfilling and ServerFilling look at each distinct need whenever they decide."""


class Instant:
    """One end of a period: a date, or seconds on the log's own clock."""

    def __init__(self, keyword: str, given: object) -> None:
        self.keyword, self.seconds = keyword, math.nan
        self.dated = isinstance(given, datetime.date | np.datetime64)
        if self.dated:
            self.seconds = since_1970(pd.Series([given]))[0]
        elif isinstance(given, str) and is_date(given):
            self.dated = True
            self.seconds = timestamps(pd.Series([given], dtype=object), self._refuse_order)[0]
        elif isinstance(given, str | Real) and not isinstance(given, bool):
            self.seconds = float(pd.to_numeric(str(given), errors="coerce"))
        if math.isnan(self.seconds):
            raise InputError(
                f"{option(keyword, given)} is neither a date, such as 2024-03-01 or "
                "2024-03-01T09:00, nor a number of seconds."
            )

    def on_clock_of(self, jobs: Gathering) -> float:
        if self.dated and jobs.origin is None:
            raise InputError(
                f"the log's times count from no known date, so give {option(self.keyword)} "
                "as a number of seconds."
            )
        if self.dated:
            return self.seconds - (jobs.origin or 0)
        first = jobs.columns["submit"][jobs.kept].min()
        return float(self.seconds + first) if jobs.dated and self.seconds < first else self.seconds

    def _refuse_order(self) -> DateOrder:
        raise InputError(f"write {option(self.keyword)} with the year first, as in 2024-03-01.")


def keep_period(jobs: Gathering, since: Instant | None, until: Instant | None) -> None:
    if since is None and until is None:
        return
    submit = jobs.columns["submit"]
    first, last = submit[jobs.kept].min(), submit[jobs.kept].max()
    start = since.on_clock_of(jobs) if since else -math.inf
    end = until.on_clock_of(jobs) if until else math.inf
    jobs.skip((submit < start) | (submit >= end), "outside the period")
    if not jobs.kept.any():
        jobs.ledger.warn(
            f"Its jobs were submitted from {as_typed(first, jobs.origin)} "
            f"to {as_typed(last, jobs.origin)}"
        )


def as_typed(seconds: float, origin: float | None) -> str:
    """An instant, as `since` and `until` take it."""
    if origin is None:
        return f"{seconds:.15g}"
    return str(np.datetime64(math.floor(seconds + origin), "s"))


def check_needs(jobs: Gathering, servers: int | None, skip_wider: bool) -> None:
    needs = jobs.columns["servers"]
    if skip_wider:
        if servers is None:
            raise InputError(
                f"{option('skip_wider', True)} needs the size of the machine, and the log does "
                f"not say it. Give {option('servers')}."
            )
        jobs.skip(needs > servers, "wider than the machine")
    other_column = f"name another column with {column_option('servers')}"
    faults = [
        (needs % 1 > 0, f"which is not a whole number. Round it, or {other_column}"),
        (needs > MOST_SERVERS, f"past the limit of {MOST_SERVERS:,}. Mend it, or {other_column}"),
    ]
    if servers is not None:
        widest = int(needs.max(where=jobs.kept, initial=0))
        mend = (
            f"Give {option('servers', widest)} or more, or leave out the wider jobs "
            f"({(jobs.kept & (needs > servers)).sum():,}) with {option('skip_wider', True)}"
        )
        faults.append((needs > servers, f"but the machine has {servers}. {mend}"))
    for faulty, cause in faults:
        if (faulty := faulty & jobs.kept).any():
            row = int(faulty.argmax())
            raise InputError(f"{jobs.at(row)}: the job needs {needs[row]:.15g} servers, {cause}.")
    if (distinct := len(np.unique(needs[jobs.kept]))) > MAX_NEEDS:
        raise InputError(
            f"the jobs have {distinct:,} different needs, past the limit of {MAX_NEEDS:,}. "
            f"Round them, or {other_column}."
        )
