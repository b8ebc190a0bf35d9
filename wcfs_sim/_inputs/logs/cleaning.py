"""From batches of raw cells to usable jobs, with every other row counted."""

import re
from collections.abc import Callable, Iterator
from typing import Any

import numpy as np
import pandas as pd

from wcfs_sim._errors import InputError
from wcfs_sim._inputs.logs.cells import DATES, Cells, as_labels, plain
from wcfs_sim._inputs.logs.columns import Column, required
from wcfs_sim._inputs.logs.cross_checks import CrossChecks
from wcfs_sim._inputs.logs.dates import CALENDAR, DAY
from wcfs_sim._inputs.logs.names import UNITS, is_number, key
from wcfs_sim._inputs.logs.states import JobState, states
from wcfs_sim._inputs.logs.steps import Steps
from wcfs_sim._inputs.logs.table import RawTable, digests, label_of
from wcfs_sim._inputs.logs.wording import column_option, option, some
from wcfs_sim._values import Floats

_MOST_VALUES_SHOWN = 12


class Cleaner:
    """Cleans one table. `again` reads it anew, with a ledger of its own."""

    def __init__(self, table: RawTable, again: Callable[[], RawTable]) -> None:
        self.table, self.ledger, self.options = table, table.source.ledger, table.source.options
        self.cells, self._steps = Cells(table, again), Steps(table, again)
        self.checks, self._has_jobs = CrossChecks(self.cells), False
        self.headers: list[int] = []
        """The lines at which the header comes again."""
        self.seen: dict[str, set[str]] = {name: set() for name in self.options.where}
        """For each column that chooses rows, the wanted values that it has, and a few others."""

    def jobs(self) -> Iterator[dict[str, Any]]:
        """Batches of jobs, as columns. Dates are in seconds since 1970."""
        for index, batch in enumerate(self.table.batches):
            # Steps go first, since they are often most of the rows.
            batch = self._drop(batch, self._steps.among(batch), "job step")
            batch = pd.DataFrame({name: plain(cells) for name, cells in batch.items()}, copy=False)
            if index == 0 and len(batch):
                batch = self._take_units_row(batch)
            batch = self._chosen(self._without_headers(batch))
            if len(batch):
                yield self._usable(batch)
        self.checks.doubt_units()

    def _drop(self, batch: pd.DataFrame, rows: Any, reason: str) -> pd.DataFrame:
        mask = np.asarray(rows, dtype=bool)
        self.ledger.skip(reason, int(mask.sum()))
        return batch[~mask] if mask.any() else batch

    def _take_units_row(self, batch: pd.DataFrame) -> pd.DataFrame:
        """A first row such as "s, min, cores" gives the units of its columns."""
        columns = self.table.columns
        words = {field: key(str(batch[field].iloc[0])) for field in columns if field != "id"}
        units = {field: UNITS[word] for field, word in words.items() if word in UNITS}
        for field, unit in units.items():
            columns[field] = columns[field]._replace(unit=unit)
        return self._drop(batch, (np.arange(len(batch)) == 0) & bool(units), "units row")

    def _without_headers(self, batch: pd.DataFrame) -> pd.DataFrame:
        """Exports joined end to end repeat their header, and must agree on it."""
        header, columns = self.table.names, self.table.columns
        # Of the columns that every table has, the last has the fewest distinct values.
        cells = batch[required(columns)[-1]]
        if cells.dtype != object:
            return batch
        names = {name.strip() for name in header if key(name) and not is_number(name)}
        named = [cell for cell in set(cells.tolist()) if cell.strip() in names]
        if not named:
            return batch
        headers = cells.isin(named)
        for line, row in batch[headers].drop_duplicates(list(columns)).iterrows():
            fields = [field for field in columns if field != "id"]
            if any(key(str(row[f])) != key(header[columns[f].position]) for f in fields):
                raise InputError(
                    f"{self.table.at(line)}: this is another header, with other columns than "
                    "the first. Give the exports as separate files."
                )
        self.headers += batch.index[headers].tolist()
        return self._drop(batch, headers, "repeated header")

    def _chosen(self, batch: pd.DataFrame) -> pd.DataFrame:
        chosen = np.ones(len(batch), bool)
        for name, wanted in self.options.where.items():
            labels, seen = as_labels(batch[label_of(name)]), self.seen[name]
            chosen &= np.array([label in wanted for label in labels], bool)
            present = set(labels)
            seen |= present & wanted
            seen.update(sorted(present - seen)[: max(_MOST_VALUES_SHOWN - len(seen), 0)])
        return self._drop(batch, ~chosen, "not chosen")

    def _read(self, batch: pd.DataFrame) -> dict[str, Floats]:
        """Each field's values, in the reading under which the log agrees with itself."""
        fields = [field for field in self.table.columns if field != "id"]
        values = {field: self._values(field, batch) for field in fields}
        if self.options.need:
            values["servers"] = np.full(len(batch), float(self.options.need))
        if "duration" not in values:
            pauses = np.nan_to_num(values.get("suspended", 0)).clip(min=0)
            with np.errstate(invalid="ignore"):
                values["duration"] = self._between(values, "start", "end") - pauses
        changes = self.checks.other_reading(batch, values)
        for field, column in changes.items():
            self._change(field, column, batch.index[0])
        return self._read(batch) if changes else values

    def _change(self, field: str, column: Column, line: int) -> None:
        is_field = field in self.table.columns
        (self.table.columns if is_field else self.table.evidence)[field] = column
        if is_field and self._has_jobs:
            form = str(self.cells.form(field))
            unit = {"a list": "list", "hours:minutes": "hh:mm"}.get(form, form)
            raise InputError(
                f"{self.table.at(line)}: the rows from here show that {column.name} holds {form}, "
                f"which those above do not. If they all do, give "
                f"{column_option(field, f'{column.name} ({unit})')}. If not, split the file."
            )

    def _usable(self, batch: pd.DataFrame) -> dict[str, Any]:
        values, usable = self._read(batch), np.ones(len(batch), bool)
        needed = required(self.table.columns)
        unreadable = {field: np.isinf(read) for field, read in values.items()}
        values = {field: np.where(unreadable[field], np.nan, values[field]) for field in values}
        submit, duration, servers = values["submit"], values["duration"], values["servers"]
        work = np.where((duration > 0) & (servers > 0), duration * servers, 0)

        def skip(rows: Any, reason: str, did_work: bool = False) -> None:
            rows = usable & rows
            self.ledger.skip(reason, int(rows.sum()), work[rows].sum() if did_work else 0)
            usable[rows] = False

        for field in [field for field in self.table.columns if field != "id"]:
            if (rows := unreadable[field] & usable).any():
                self._doubt_unreadable(field, batch.loc[rows, field])
                if field in needed:
                    self.table.locate(f"unreadable {field}", batch.index[rows])
                    skip(rows, f"unreadable {field}", did_work=True)

        missing = np.full(len(batch), np.nan)
        start, state = values.get("start", missing), states(self.table, batch)
        suspended = np.nan_to_num(values.get("suspended", missing)).clip(min=0)
        skip(~(duration > 0), "no positive duration")
        # A start of 0 stands for never, and a time zone moves it by up to a day.
        skip((start < DAY) & (submit > CALENDAR), "never started")
        # The start of a job that is waiting, and the end of one that is running, are predictions.
        skip((state == JobState.WAITING) & ("start" in values), "never started")
        if "duration" not in self.table.columns:
            skip((start == 0) & (submit > 0), "never started")
            skip(state == JobState.RUNNING, "not a finished job")
        skip(~(servers > 0), "no positive servers" if self.options.resource != "gpu" else "no GPUs")
        skip(np.isnan(submit), "no submit time", did_work=True)
        self._has_jobs |= bool(usable.any())

        requested = values.get("requested_time", missing)
        batch = batch if usable.all() else batch[usable]
        lines = batch.index.to_numpy(np.int64)
        ids = as_labels(batch["id"]) if "id" in batch else [""] * len(batch)
        jobs = {
            "submit": submit[usable],
            "duration": duration[usable],
            "servers": servers[usable],
            "requested_time": np.where(requested > 0, requested, np.nan)[usable],
            "recorded_wait": (self._waits(values) + suspended)[usable],
            "line": lines,
            "state": state[usable],
            "digest": batch["digest"].to_numpy(np.int64),
            "id_digest": digests(ids),
            # A job with no id is known by its line.
            "id": ids
            if all(ids)
            else [id or str(line) for id, line in zip(ids, lines.tolist(), strict=True)],
        }
        return jobs | {label_of(n): as_labels(batch[label_of(n)]) for n in self.options.keep}

    def _values(self, field: str, batch: pd.DataFrame) -> Floats:
        try:
            return self.cells.values(field, batch)
        except InputError as error:
            if field in (*required(self.table.columns), "requested_time", *self.options.columns):
                raise
            # The jobs are good without it.
            self.ledger.warn(f"{error} Until then, {self.table.columns.pop(field).name} is unused")
            return np.full(len(batch), np.nan)

    def _doubt_unreadable(self, field: str, cells: "pd.Series[Any]") -> None:
        cause = f"{self.table.columns[field].name} {str(cells.iloc[0])[:60]!r} cannot be read"
        needed = field in required(self.table.columns)
        cause = f"skipped, as {cause}" if needed else f"{cause}, so it is taken as missing"
        if field == "servers" and re.fullmatch(r"\d+([-, ]\d+)+", str(cells.iloc[0])):
            listed = column_option(field, f"{self.table.columns[field].name} (list)")
            cause += f". If the column lists processors, give {listed}"
        self.table.doubt(cells.index[0], cause, len(cells), kind=f"unreadable {field}")

    def _between(self, values: dict[str, Floats], first: str, second: str) -> Floats:
        kinds = self.cells.kinds
        dated = {kinds[field] == DATES for field in (first, second) if field in kinds}
        if len(dated) > 1:
            fault = f"{self.table.source.name}: only one of {first} and {second} holds dates"
            if second == "end":
                raise InputError(
                    f"{fault}, so they give no duration. "
                    f"Name a column of durations with {column_option('duration')}."
                )
            self.ledger.warn(f"{fault}, so they give no recorded wait")
            return np.full(len(values[first]), np.nan)
        span = values[second] - values[first]
        return span.round(6) if True in dated else span

    def _waits(self, values: dict[str, Floats]) -> Floats:
        waits = values.get("wait", np.full(len(values["submit"]), np.nan))
        if "start" in values:
            waits = self._between(values, "submit", "start")
        return np.where(waits >= 0, waits, np.nan)


def unmatched(wanted: dict[str, frozenset[str]], seen: dict[str, set[str]]) -> Iterator[str]:
    """A message for each value that was asked for and that no row has."""
    for name, values in wanted.items():
        if absent := sorted(values - seen[name]):
            yield (
                f"no row has {name} {absent[0]!r}, which {option('where')} asks for. "
                f"Its values include {some(map(repr, sorted(seen[name])))}"
            )
