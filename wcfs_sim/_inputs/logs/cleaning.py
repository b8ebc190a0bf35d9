"""From batches of raw cells to usable jobs, with every other row counted."""

from collections.abc import Callable, Iterator
from typing import Any

import numpy as np
import pandas as pd

from wcfs_sim._errors import InputError
from wcfs_sim._inputs.logs.cells import DATES, Cells, as_labels, digests, plain
from wcfs_sim._inputs.logs.columns import UNITS, is_number, key, required
from wcfs_sim._inputs.logs.dates import CALENDAR, DAY
from wcfs_sim._inputs.logs.table import Table, label_of
from wcfs_sim._inputs.logs.wording import column_option, option, some
from wcfs_sim._values import Floats

_MOST_VALUES_SHOWN = 12


class Cleaner:
    """Cleans one table. `again` reads it anew, with a ledger of its own."""

    def __init__(self, table: Table, again: Callable[[], Table]) -> None:
        self.table, self.ledger, self.options = table, table.source.ledger, table.source.options
        self.cells = Cells(table, again)
        self.seen: dict[str, set[str]] = {name: set() for name in self.options.where}
        """For each column that chooses rows, the wanted values that it has, and a few others."""

    def jobs(self) -> Iterator[dict[str, Any]]:
        """Batches of jobs, as columns. Dates are in seconds since 1970."""
        for index, batch in enumerate(self.table.batches):
            batch = pd.DataFrame({name: plain(cells) for name, cells in batch.items()}, copy=False)
            if index == 0:
                batch = self._take_units_row(batch)
            batch = self._chosen(self._without_steps(self._without_headers(batch)))
            if len(batch):
                yield self._usable(batch)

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
        columns = self.table.columns
        if batch["servers"].dtype != object:
            return batch
        names = {name.strip() for name in self.table.names if key(name) and not is_number(name)}
        named = [cell for cell in set(batch["servers"].tolist()) if cell.strip() in names]
        if not named:
            return batch
        headers = batch["servers"].isin(named)
        for line, row in batch[headers].drop_duplicates(list(columns)).iterrows():
            cells = {field: key(str(row[field])) for field in columns if field != "id"}
            if any(cell != key(columns[field].name) for field, cell in cells.items()):
                raise InputError(
                    f"{self.table.at(line)}: this is another header, with other columns than "
                    "the first. Give the exports as separate files."
                )
        return self._drop(batch, headers, "repeated header")

    def _without_steps(self, batch: pd.DataFrame) -> pd.DataFrame:
        if "id" not in batch or batch["id"].dtype != object:
            return batch
        name, ids = self.table.columns["id"].name, batch["id"].tolist()
        if not (key(name) in ("jobid", "jobidraw") or is_number(name)) or "." not in "".join(ids):
            return batch
        steps = np.array(["." in id for id in ids])
        if self.table.format != "sacct":
            # Other schedulers put dots in the ids of jobs, so the step's job must be there too.
            steps &= self.cells.are_ids([id.strip().partition(".")[0] for id in ids])
        return self._drop(batch, steps, "job step")

    def _chosen(self, batch: pd.DataFrame) -> pd.DataFrame:
        chosen = np.ones(len(batch), bool)
        for name, wanted in self.options.where.items():
            labels, seen = as_labels(batch[label_of(name)]), self.seen[name]
            chosen &= np.array([label in wanted for label in labels], bool)
            present = set(labels)
            seen |= present & wanted
            seen.update(sorted(present - seen)[: max(_MOST_VALUES_SHOWN - len(seen), 0)])
        return self._drop(batch, ~chosen, "not chosen")

    def _usable(self, batch: pd.DataFrame) -> dict[str, Any]:
        usable = np.ones(len(batch), bool)

        def skip(rows: Any, reason: str) -> None:
            self.ledger.skip(reason, int((usable & rows).sum()))
            usable[rows] = False

        values = {}
        for field in [field for field in self.table.columns if field != "id"]:
            read = self._values(field, batch)
            unreadable = np.isinf(read)
            if (unreadable & usable).any():
                self._doubt_unreadable(field, batch.loc[unreadable & usable, field])
            if field in required(self.table.columns):
                skip(unreadable, f"unreadable {field}")
            values[field] = np.where(unreadable, np.nan, read)

        missing = np.full(len(batch), np.nan)
        submit, start = values["submit"], values.get("start", missing)
        suspended = np.nan_to_num(values.get("suspended", missing)).clip(min=0)
        # A start of 0 stands for never, and a time zone moves it by up to a day.
        never = (start < DAY) & (submit > CALENDAR)
        if "duration" in values:
            duration = values["duration"]
        else:
            duration = self._between(values, "start", "end") - suspended
            never |= (start == 0) & (submit > 0)
        skip(~(duration > 0), "no positive duration")
        skip(never, "never started")
        resource = self.options.resource
        skip(~(values["servers"] > 0), "no positive servers" if resource != "gpu" else "no GPUs")
        skip(np.isnan(submit), "no submit time")

        requested = values.get("requested_time", missing)
        batch = batch if usable.all() else batch[usable]
        lines = batch.index.to_numpy(np.int64)
        ids = as_labels(batch["id"]) if "id" in batch else [""] * len(batch)
        jobs = {
            "submit": submit[usable],
            "duration": duration[usable],
            "servers": values["servers"][usable],
            "requested_time": np.where(requested > 0, requested, np.nan)[usable],
            "recorded_wait": (self._waits(values) + suspended)[usable],
            "line": lines,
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
            return self.cells.values(field, batch[field])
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
        self.table.doubt(cells.index[0], cause, len(cells), kind=f"unreadable {field}")

    def _between(self, values: dict[str, Floats], first: str, second: str) -> Floats:
        forms = self.cells.forms
        dated = {forms[field] == DATES for field in (first, second) if field in forms}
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
