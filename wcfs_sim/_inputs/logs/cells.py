"""The values in a table's cells, read in one way from its first batch to its last."""

import unicodedata
from collections.abc import Callable, Iterable, Iterator
from functools import cached_property
from typing import Any

import numpy as np
import pandas as pd
from pandas.api import types

from wcfs_sim._errors import InputError
from wcfs_sim._inputs.logs.columns import INSTANTS, Column
from wcfs_sim._inputs.logs.dates import DateOrder, is_date, shown_order, since_1970, timestamps
from wcfs_sim._inputs.logs.names import UNIT_WORDS
from wcfs_sim._inputs.logs.quantities import (
    NO_VALUE,
    UNREADABLE,
    NumberReader,
    decimal_mark,
    has_marks,
    listed_counts,
)
from wcfs_sim._inputs.logs.table import RawTable, factor_of
from wcfs_sim._inputs.logs.wording import column_option
from wcfs_sim._values import Floats

# The ways in which a column of times can be written. A short clock has two parts, as 01:30 does.
DATES, CLOCK, SPANS = "dates", "[days-]hours:minutes:seconds", "spans of time"
NUMBERS, SHORT_CLOCK = "numbers", "minutes:seconds"
SAMPLE = 200
_COUNTS = ("servers", "processor_list", "processor_count")
_LARGEST = 1e15  # no real time or count comes near, and sums of products stay finite
_NEVER = (2**32 - 1, 2**32 - 2)  # Slurm's INFINITE and NO_VAL
_NO_LIMIT = 2**31 - 1  # 68 years, in seconds
_INFINITY = ("inf", "infinity", "∞")


class Cells:
    """What one batch cannot settle, such as the order of 01/02/2024, is looked up in `again()`."""

    def __init__(self, table: RawTable, again: Callable[[], RawTable]) -> None:
        self.table, self.again, self.options = table, again, table.source.options
        self.kinds: dict[str, str] = {}
        """How each column of times is written. Its first values decide."""

    def column(self, field: str) -> Column:
        return self.table.columns.get(field) or self.table.evidence[field]

    def values(self, field: str, batch: pd.DataFrame) -> Floats:
        """Seconds, or a count of servers. NaN is a missing value, and infinity a senseless one."""
        column = self.column(field)
        values = self._values(field, column, batch[field])
        for factor in column.factors:
            times = self._values(field, factor, batch[factor_of(factor.position)])
            with np.errstate(invalid="ignore"):  # Two missing values, as -1, must not give 1.
                values = np.where(np.minimum(values, times) < 0, np.nan, values * times)
        return values

    def form(self, field: str) -> str | None:
        """For people: how a field is written, as "dates" or "minutes", if it has any values."""
        column, kind, resource = self.column(field), self.kinds.get(field), self.options.resource
        if field in _COUNTS:
            return "a list" if column.listed else "a count" if resource == "cpu" else f"{resource}s"
        if kind == SHORT_CLOCK and column.unit == 3600:
            return "hours:minutes"
        return UNIT_WORDS[column.unit or 1].split()[-1] if kind == NUMBERS else kind

    def _values(self, field: str, column: Column, cells: "pd.Series[Any]") -> Floats:
        kind = self.kinds.get(field) or self._kind(field, column, cells)
        with np.errstate(over="ignore"):
            values = self._dates(cells) if kind == DATES else self._numbers(field, column, cells)
        if field in INSTANTS and kind != DATES:
            if field not in self.kinds and column.unit is None:
                self._refuse_other_units(field, cells, values)
            # Logs write -1 for a time that is missing.
            values = np.where((values < 0) & np.isfinite(values), np.nan, values)
        if kind:
            self.kinds[field] = kind
        if not (np.abs(values) >= _NO_LIMIT * min(column.unit or 1, 1)).any():
            return values
        missing = np.isin(values, np.multiply(_NEVER, column.unit or 1))
        if field == "requested_time":
            missing, odd = missing | (values >= _NO_LIMIT), np.isinf(values)
            missing[odd] = [str(cell).strip(" +").lower() in _INFINITY for cell in cells[odd]]
        return np.select([missing, np.abs(values) > _LARGEST], [np.nan, UNREADABLE], values)

    def _kind(self, field: str, column: Column, cells: "pd.Series[Any]") -> str | None:
        dtype = cells.dtype.kind
        if (dtype == "M" and field not in INSTANTS) or (dtype == "m" and field in _COUNTS):
            raise InputError(
                f"{self.table.source.name}: {column.name!r} holds times, which cannot be {field}. "
                f"Name another column with {column_option(field)}."
            )
        if field in _COUNTS:
            return None
        if cells.dtype != object:
            return {"M": DATES, "m": SPANS}.get(dtype, NUMBERS)
        sample = with_values(cells.iloc[:: 1 + len(cells) // SAMPLE])
        sample = sample if len(sample) else with_values(cells.drop_duplicates())
        if sample.empty:
            return None
        if field in INSTANTS and 2 * sum(map(is_date, sample)) >= len(sample):
            return DATES
        if sample.str.fullmatch(r"\d+:\d\d").any() and not sample.str.match(".*:.*:").any():
            return SHORT_CLOCK
        return CLOCK if 2 * sample.str.contains(":").sum() > len(sample) else NUMBERS

    def _dates(self, cells: "pd.Series[Any]") -> Floats:
        if cells.dtype.kind == "M":
            return since_1970(cells)
        cells = cells if cells.dtype == object else as_text(cells)
        seconds = timestamps(cells, lambda: self._date_order)
        if (failed := np.isnan(seconds)).any():
            # Among dates, 0 is the first instant of 1970.
            rest = with_values(cells[failed])
            seconds[cells.index.get_indexer(rest.index)] = np.where(rest == "0", 0, UNREADABLE)
        return seconds

    def _numbers(self, field: str, column: Column, cells: "pd.Series[Any]") -> Floats:
        if cells.dtype.kind == "m":
            spans = pd.to_timedelta(cells).dt.total_seconds()
            return np.asarray(spans.to_numpy(np.float64, na_value=np.nan), np.float64)
        if column.listed:
            return listed_counts(cells if cells.dtype == object else as_text(cells))
        numbers = NumberReader(self._mark if cells.dtype == object and has_marks(cells) else ".")
        if field in _COUNTS:
            return numbers.counts(cells, self.options.resource)
        return numbers.seconds(cells, column.unit)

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
        name, row = self.column(field).name, int(present.argmax())
        raise InputError(
            f"{self.table.at(cells.index[row])}: {name} {cells.iloc[row]} looks like {kind}, not "
            f"seconds. Give its unit, as in {column_option(field, f'{name} ({unit})')}, "
            "or (s) for seconds."
        )

    @cached_property
    def _date_order(self) -> DateOrder:
        return self.options.date_order or shown_order(self._texts(INSTANTS), self.table.at)

    @cached_property
    def _mark(self) -> str:
        fields = [
            field for field, c in self.table.columns.items() if field != "id" and not c.listed
        ]
        return self.options.decimal or decimal_mark(
            self._texts(fields), self.table.doubts_points, self.table.at
        )

    def _texts(self, fields: Iterable[str]) -> Iterator["pd.Series[str]"]:
        for batch in self.again().batches:
            columns = (plain(batch[field]) for field in fields if field in batch)
            yield from (cells for cells in columns if cells.dtype == object)


def with_values(cells: "pd.Series[str]") -> "pd.Series[str]":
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
