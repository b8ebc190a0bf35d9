"""The values in a table's cells, read in one way from its first batch to its last."""

import unicodedata
from collections.abc import Callable, Iterable, Iterator
from functools import cached_property
from typing import Any

import numpy as np
import pandas as pd
from pandas.api import types

from wcfs_sim._errors import InputError
from wcfs_sim._inputs.logs.columns import UNIT_WORDS, key
from wcfs_sim._inputs.logs.dates import DateOrder, is_date, shown_order, since_1970, timestamps
from wcfs_sim._inputs.logs.quantities import NO_VALUE, UNREADABLE, Numbers, decimal_mark, has_marks
from wcfs_sim._inputs.logs.table import Table
from wcfs_sim._inputs.logs.wording import column_option
from wcfs_sim._values import Floats, Ints

DATES, CLOCK, SPANS = "dates", "[days-]hours:minutes:seconds", "spans of time"
_INSTANTS = ("submit", "start", "end")
_LARGEST = 1e15  # no real time or count comes near, and sums of products stay finite
_SAMPLE = 200


class Cells:
    """What one batch cannot settle, such as the order of 01/02/2024, is looked up in `again()`."""

    def __init__(self, table: Table, again: Callable[[], Table]) -> None:
        self.table, self.again, self.options = table, again, table.source.options
        self.forms: dict[str, str] = {}
        """How each field is written: as dates, say, or in minutes. Its first values decide."""

    def values(self, field: str, cells: "pd.Series[Any]") -> Floats:
        """Seconds, or a count of servers. NaN is a missing value, and infinity a senseless one."""
        first = field not in self.forms
        if first and (form := self._form(field, cells)):
            self.forms[field] = form
        if self.forms.get(field) == DATES:
            return self._dates(cells)
        with np.errstate(over="ignore"):
            values = self._numbers(field, cells)
        if field in _INSTANTS:
            if first and self.table.columns[field].unit is None:
                self._refuse_other_units(field, cells, values)
            # Logs write -1 for a time that is missing.
            values = np.where((values < 0) & np.isfinite(values), np.nan, values)
        return np.where(np.abs(values) > _LARGEST, UNREADABLE, values)

    def are_ids(self, texts: list[str]) -> Any:
        """Which of these are the id of some row of the table."""
        known, wanted = self._id_digests, digests(texts)
        return known[np.searchsorted(known, wanted).clip(max=len(known) - 1)] == wanted

    def _form(self, field: str, cells: "pd.Series[Any]") -> str | None:
        name, _, unit = self.table.columns[field]
        kind = cells.dtype.kind
        if (kind == "M" and field not in _INSTANTS) or (kind == "m" and field == "servers"):
            raise InputError(
                f"{self.table.source.name}: {name!r} holds times, which cannot be {field}. "
                f"Name another column with {column_option(field)}."
            )
        if field == "servers":
            return f"{self.options.resource}s" if self.options.resource != "cpu" else "a count"
        if kind in "mM":
            return DATES if kind == "M" else SPANS
        if cells.dtype == object:
            sample = _with_values(cells.iloc[:: 1 + len(cells) // _SAMPLE])
            sample = sample if len(sample) else _with_values(cells.drop_duplicates())
            if sample.empty:
                return None
            if field in _INSTANTS and 2 * sum(map(is_date, sample)) >= len(sample):
                return DATES
            short = sample[sample.str.fullmatch(r"\d+:\d\d")]
            if len(short) and key(name) not in ("elapsed", "timelimit", "suspended"):
                cause = f"{name} {short.iloc[0]!r} is read as minutes:seconds, as Slurm writes it"
                self.table.doubt(short.index[0], f"{cause}. For hours:minutes, add ':00'")
            if 2 * sample.str.contains(":").sum() > len(sample):
                return CLOCK
        return UNIT_WORDS[unit or 1].split()[-1]

    def _dates(self, cells: "pd.Series[Any]") -> Floats:
        if cells.dtype.kind == "M":
            return since_1970(cells)
        cells = cells if cells.dtype == object else as_text(cells)
        seconds = timestamps(cells, lambda: self._date_order)
        if (failed := np.isnan(seconds)).any():
            # Among dates, 0 is the first instant of 1970.
            rest = _with_values(cells[failed])
            seconds[cells.index.get_indexer(rest.index)] = np.where(rest == "0", 0, UNREADABLE)
        return seconds

    def _numbers(self, field: str, cells: "pd.Series[Any]") -> Floats:
        if cells.dtype.kind == "m":
            spans = pd.to_timedelta(cells).dt.total_seconds()
            return np.asarray(spans.to_numpy(np.float64, na_value=np.nan), np.float64)
        numbers = Numbers(self._mark if cells.dtype == object and has_marks(cells) else ".")
        if field == "servers":
            return numbers.counts(cells, self.options.resource)
        return numbers.seconds(cells, self.table.columns[field].unit)

    def _refuse_other_units(self, field: str, cells: "pd.Series[Any]", values: Floats) -> None:
        """Refuse bare numbers that are more likely dates in another unit than seconds."""
        present = np.isfinite(values) & (values > 0)
        if not present.any():
            return
        least, most = values[present].min(), values[present].max()
        if least >= 36526 and most <= 55153 and (values[present] % 1).any():  # 2000 to 2050
            kind, unit = "a spreadsheet's count of days", "days"
        elif least > 1e11:
            unit = "ms" if least < 1e14 else "us" if least < 1e17 else "ns"
            kind = f"a date in {unit}"
        else:
            return
        name, row = self.table.columns[field].name, int(present.argmax())
        raise InputError(
            f"{self.table.at(cells.index[row])}: {name} {cells.iloc[row]} looks like {kind}, not "
            f"seconds. Give its unit, as in {column_option(field, f'{name} ({unit})')}, "
            "or (s) for seconds."
        )

    @cached_property
    def _date_order(self) -> DateOrder:
        return self.options.date_order or shown_order(self._texts(_INSTANTS), self.table.at)

    @cached_property
    def _mark(self) -> str:
        fields = [field for field in self.table.columns if field != "id"]
        return self.options.decimal or decimal_mark(
            self._texts(fields), self.table.doubts_points, self.table.at
        )

    @cached_property
    def _id_digests(self) -> Ints:
        batches = self.again().batches
        return np.sort(np.concatenate([digests(as_labels(plain(b["id"]))) for b in batches]))

    def _texts(self, fields: Iterable[str]) -> Iterator["pd.Series[str]"]:
        for batch in self.again().batches:
            columns = (plain(batch[field]) for field in fields if field in batch)
            yield from (cells for cells in columns if cells.dtype == object)


def _with_values(cells: "pd.Series[str]") -> "pd.Series[str]":
    texts = cells.str.strip()
    return texts[~texts.str.lower().isin(NO_VALUE)]


def plain(cells: "pd.Series[Any]") -> "pd.Series[Any]":
    """A column as numbers, times or spans if it has such a type, and otherwise as text."""
    if cells.dtype == object and types.infer_dtype(cells, skipna=False) in ("string", "empty"):
        return cells
    if isinstance(cells.dtype, pd.StringDtype):
        return pd.Series(cells.to_numpy(object, na_value=""), cells.index, dtype=object)
    if cells.dtype == object or isinstance(cells.dtype, pd.CategoricalDtype):
        cells = cells.astype(object).infer_objects()
    return cells if cells.dtype.kind in "iufmM" else as_text(cells)


def as_text(cells: "pd.Series[Any]") -> "pd.Series[str]":
    texts = list(map(str, cells.astype(object).where(cells.notna(), "").tolist()))
    return pd.Series(texts, cells.index, dtype=object)


def as_labels(cells: "pd.Series[Any]") -> list[str]:
    """Ids or names, as trimmed text."""
    if cells.dtype.kind in "iu" and not cells.hasnans:
        return list(map(str, cells.tolist()))
    if cells.dtype != object:
        # A column of whole numbers turns to floats when one is missing.
        return [text.removesuffix(".0") for text in as_text(cells).tolist()]
    texts = list(map(str.strip, cells.tolist()))
    return texts if "".join(texts).isascii() else [unicodedata.normalize("NFC", t) for t in texts]


def digests(texts: list[str]) -> Ints:
    """Stand-ins that take less memory, and hold within this process only. That of "" is 0."""
    return np.fromiter(map(hash, texts), np.int64, len(texts))
