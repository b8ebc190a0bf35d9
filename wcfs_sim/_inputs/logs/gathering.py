"""Gathers the jobs of a log's files, in a few numbers each, and puts them in order."""

from collections import defaultdict
from collections.abc import Callable
from dataclasses import dataclass
from typing import Any

import numpy as np
import pandas as pd

from wcfs_sim._errors import InputError
from wcfs_sim._inputs.logs.cells import DATES
from wcfs_sim._inputs.logs.cleaning import Cleaner
from wcfs_sim._inputs.logs.dates import CALENDAR, DAY
from wcfs_sim._inputs.logs.ledger import Ledger
from wcfs_sim._inputs.logs.table import RawTable
from wcfs_sim._values import Floats

_WHOLE = ("line", "state", "digest", "id_digest")


@dataclass(frozen=True)
class Part:
    """What was understood of one file."""

    table: RawTable
    forms: dict[str, str | None]
    """How each field is written."""
    confirmed: dict[str, str]
    """The fields that other columns agree with."""
    headers: list[int]
    """The lines at which another export begins."""
    rows: slice
    """Where its jobs stand among all those gathered."""

    @property
    def name(self) -> str:
        return self.table.source.name

    @property
    def unused(self) -> list[str]:
        read = (self.table.columns | self.table.labels).values()
        used = {each.position for column in read for each in (column, *column.factors)}
        return [n.strip() for at, n in enumerate(self.table.names) if n.strip() and at not in used]


class Gathering:
    """Columns in the order of the files. Jobs are left out by clearing their flag in `kept`."""

    def __init__(self, ledger: Ledger) -> None:
        self.ledger, self.count = ledger, 0
        self.parts: list[Part] = []
        self.seen: defaultdict[str, set[str]] = defaultdict(set)
        # A bytearray grows in place, where joining arrays would need their memory twice.
        self._numbers: defaultdict[str, bytearray] = defaultdict(bytearray)
        self._ids: list[pd.Series[str]] = []
        self._codes: defaultdict[str, dict[str, int]] = defaultdict(dict)

    def add(self, table: RawTable, again: Callable[[], RawTable]) -> None:
        source, cleaner, first = table.source, Cleaner(table, again), self.count
        for jobs in cleaner.jobs():
            self.count += len(jobs["id"])
            self._ids.append(pd.Series(jobs.pop("id"), dtype=str))
            for name, values in jobs.items():
                if isinstance(values, list):
                    codes = self._codes[name]
                    values = np.array([codes.setdefault(v, len(codes)) for v in values], np.int64)
                self._numbers[name] += values.tobytes()
            source.check_rows(self.count + self.ledger.counted - self.ledger.lines)
        lines = self.count + self.ledger.counted
        if source.length not in (None, lines - self.ledger.lines):
            raise AssertionError(
                f"{source.name} has {source.length} lines, but its reader accounted for "
                f"{lines - self.ledger.lines}"
            )
        self.ledger.lines = lines
        for name, values in cleaner.seen.items():
            self.seen[name] |= values
        forms = {field: cleaner.cells.form(field) for field in table.columns}
        rows = slice(first, self.count)
        self.parts.append(Part(table, forms, cleaner.checks.confirmed, cleaner.headers, rows))

    def close(self) -> None:
        """Call this once every file has been added, if any had a job."""
        self.columns: dict[str, Any] = {
            name: np.frombuffer(data, np.int64 if name in (*_WHOLE, *self._codes) else np.float64)
            for name, data in self._numbers.items()
        }
        self.ids = pd.concat(self._ids, ignore_index=True)
        self._numbers.clear()
        self._ids.clear()
        self.kept = np.ones(self.count, bool)
        self.dated = any(part.forms.get("submit") == DATES for part in self.parts)
        self.origin = self._share_one_clock()
        """The time 0 of `submit`, in seconds since 1970, if that is known."""

    def skip(self, rows: Any, reason: str, is_counted_elsewhere: bool = False) -> None:
        left = self.kept.copy()
        self.kept[rows] = False
        left &= ~self.kept
        work = self.columns["duration"][left] @ self.columns["servers"][left]
        self.ledger.skip(reason, int(left.sum()), 0 if is_counted_elsewhere else work)

    def at(self, row: int) -> str:
        part = next(part for part in self.parts if row < part.rows.stop)
        return part.table.at(self.columns["line"][row])

    def frame(self) -> pd.DataFrame:
        """The jobs that are kept, by submit time. The columns are given up as they are copied."""
        order = np.flatnonzero(self.kept)
        order = order[np.argsort(self.columns["submit"][order], kind="stable")]
        as_read = len(order) == self.count and bool((order[1:] > order[:-1]).all())
        jobs: dict[str, Any] = {"id": self.ids.array if as_read else self.ids.array.take(order)}
        del self.ids
        for name in ("submit", "duration", "servers", "requested_time", "line", "recorded_wait"):
            jobs[name] = self.columns.pop(name)[order]
        jobs["servers"] = jobs["servers"].astype(np.int64)
        if np.isnan(jobs["recorded_wait"]).all():
            del jobs["recorded_wait"]
        for name, codes in self._codes.items():
            labels = pd.Categorical.from_codes(self.columns.pop(name)[order], pd.Index(list(codes)))
            jobs[name[1:]] = labels.remove_unused_categories()
        return pd.DataFrame(jobs, copy=False)

    def _share_one_clock(self) -> float | None:
        parts = [part for part in self.parts if part.rows.stop > part.rows.start]
        submit = self.columns["submit"]
        origins = [_origin(part, submit[part.rows]) for part in parts]
        known = [origin for origin in origins if origin is not None]
        if not known:
            return None
        for part, origin in zip(parts, origins, strict=True):
            if origin is None:
                raise InputError(
                    f"{part.name}: its times count from no known date, unlike those of "
                    f"{parts[origins.index(known[0])].name}. Read the two apart."
                )
            times = submit[part.rows]
            if origin == 0 and times.max() > CALENDAR:
                self.skip(part.rows.start + np.flatnonzero(times < DAY), "no submit time")
            times += origin - min(known)
        return min(known)


def _origin(part: Part, submit: Floats) -> float | None:
    """A file's time 0, in seconds since 1970."""
    if part.forms.get("submit") == DATES:
        return 0
    late = submit > CALENDAR
    if 2 * late.sum() >= len(submit) and (late | (submit < DAY)).all():
        return 0
    return part.table.origin
