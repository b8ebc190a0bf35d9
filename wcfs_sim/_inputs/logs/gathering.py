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
from wcfs_sim._inputs.logs.columns import Column
from wcfs_sim._inputs.logs.dates import CALENDAR, DAY
from wcfs_sim._inputs.logs.source import Ledger
from wcfs_sim._inputs.logs.table import Table
from wcfs_sim._values import Floats

_WHOLE = ("line", "digest", "id_digest")


@dataclass(frozen=True)
class Part:
    """What was understood of one file."""

    name: str
    format: str
    place: str
    columns: dict[str, Column]
    forms: dict[str, str]
    unused: list[str]
    servers: int | None
    origin: float | None
    rows: slice
    """Where its jobs stand among all those gathered."""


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

    def add(self, table: Table, again: Callable[[], Table]) -> None:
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
        used = {column.position for column in (table.columns | table.labels).values()}
        unused = [n.strip() for i, n in enumerate(table.names) if n.strip() and i not in used]
        understood = table.place, table.columns, cleaner.cells.forms, unused, table.servers
        rows = slice(first, self.count)
        self.parts.append(Part(source.name, table.format, *understood, table.origin, rows))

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
        self._skip_repeats()

    def skip(self, rows: Any, reason: str) -> None:
        before = int(self.kept.sum())
        self.kept[rows] = False
        self.ledger.skip(reason, before - int(self.kept.sum()))

    def at(self, row: int) -> str:
        part = next(part for part in self.parts if row < part.rows.stop)
        return f"{part.name}, {part.place} {self.columns['line'][row]}"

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

    def _skip_repeats(self) -> None:
        """Exports that overlap list a job twice, and the earlier may have caught it running."""
        ids, digest = self.columns.pop("id_digest"), self.columns.pop("digest")
        named = ids != 0
        ids ^= self.columns["submit"].view(np.int64)
        ordered = np.sort(ids)
        twice = np.unique(ordered[1:][ordered[1:] == ordered[:-1]])
        del ordered
        if not len(twice):
            return
        places = np.searchsorted(twice, ids).clip(max=len(twice) - 1)
        rows = np.flatnonzero((twice[places] == ids) & named & self.kept)
        wait, duration = self.columns["recorded_wait"], self.columns["duration"]
        rows = rows[np.argsort(-duration[rows], kind="stable")]
        repeats = _repeated(rows, ids, digest, np.nan_to_num(wait, nan=-1))
        self.skip(repeats, "repeated row")
        rows = np.sort(rows[self.kept[rows]])
        if len(alike := _repeated(rows, ids, duration, np.nan_to_num(wait, nan=-1))):
            cause = "has the id, submit time and duration of an earlier row, and both count as jobs"
            self.ledger.doubt(cause, f"{self.at(alike.min())}: {cause}", len(alike))


def _repeated(rows: Any, *columns: Any) -> Any:
    """Of these rows, those that equal an earlier one of them in every column."""
    rows = rows[np.lexsort([column[rows] for column in columns])]
    same = np.ones(max(len(rows) - 1, 0), bool)
    for column in columns:
        same &= column[rows[1:]] == column[rows[:-1]]
    return rows[1:][same]


def _origin(part: Part, submit: Floats) -> float | None:
    """A file's time 0, in seconds since 1970."""
    if part.forms.get("submit") == DATES:
        return 0
    late = submit > CALENDAR
    if 2 * late.sum() >= len(submit) and (late | (submit < DAY)).all():
        return 0
    return part.origin
