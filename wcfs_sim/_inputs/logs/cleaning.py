"""From any format's table of raw cells to the usable jobs, with every other row counted."""

import unicodedata
from typing import Any

import numpy as np
import pandas as pd
from pandas.api import types

from wcfs_sim._errors import InputError
from wcfs_sim._inputs.logs.columns import UNITS, key
from wcfs_sim._inputs.logs.dates import DateOrder, is_date, timestamps
from wcfs_sim._inputs.logs.quantities import NO_VALUE, UNREADABLE, Numbers, decimal_mark
from wcfs_sim._inputs.logs.table import Table

_INSTANTS = ("submit", "start", "end")
_SECOND = pd.Timedelta(seconds=1)
_LARGEST = 1e15  # no real time or count comes near, and sums of products stay finite
_SAMPLE = 200


def usable_jobs(table: Table, date_order: DateOrder | None, decimal: str | None) -> pd.DataFrame:
    """The jobs in order of submission. The other rows are counted in `table.skipped`."""
    table.cells = pd.DataFrame({field: _plain(table.cells[field]) for field in table.columns})
    _take_units_row(table)
    _skip_headers_and_steps(table)
    fields = [field for field in table.columns if field != "id"]
    dated = [field for field in fields if field in _INSTANTS and _holds_dates(table.cells[field])]
    numbers = Numbers(decimal or decimal_mark(table, [f for f in fields if f not in dated]))
    if ("start" in dated) != ("end" in dated):
        raise InputError(
            f"{table.name}: only one of start and end holds dates, so they give no duration. "
            "Name a column of durations with --column duration=NAME."
        )

    values = _dates(table, dated, date_order)
    values |= {field: _numbers(table, field, numbers) for field in fields if field not in dated}
    raw, table.cells = table.cells, pd.DataFrame(values, table.cells.index)
    _skip_unusable(table, raw)

    jobs = table.cells.sort_values("submit", kind="stable")
    if "submit" in dated:
        jobs["submit"] = (jobs["submit"] - jobs["submit"].min()).round(6)
    jobs["line"] = jobs.index
    jobs["id"] = _ids(raw["id"].loc[jobs.index] if "id" in raw else jobs["line"])
    return jobs[["id", "submit", "duration", "servers", "requested_time", "line"]]


def _plain(cells: "pd.Series[Any]") -> "pd.Series[Any]":
    """A column as numbers, times or spans if it has such a type, and otherwise as text."""
    if cells.dtype == object and types.infer_dtype(cells, skipna=False) in ("string", "empty"):
        return cells
    if cells.dtype == object or isinstance(cells.dtype, pd.CategoricalDtype):
        cells = cells.astype(object).infer_objects()
    if cells.dtype.kind in "iufmM":
        return cells
    return cells.astype(object).where(cells.notna(), "").map(str).astype(object)


def _take_units_row(table: Table) -> None:
    """A first row such as "s, min, cores" gives the units of its columns."""
    first = table.cells.iloc[:1]
    stated = {field: key(str(cell)) for field in first if field != "id" for cell in first[field]}
    units = {str(field): UNITS[word] for field, word in stated.items() if word in UNITS}
    for field, unit in units.items():
        table.columns[field] = table.columns[field]._replace(unit=unit)
    if units:
        table.skip(table.cells.index == first.index[0], "units row")


def _skip_headers_and_steps(table: Table) -> None:
    if table.cells["servers"].dtype == object:
        table.skip(table.cells["servers"] == table.columns["servers"].name, "repeated header")
    if "id" not in table.columns or table.cells["id"].dtype != object:
        return
    ids = table.cells["id"].tolist()
    if key(table.columns["id"].name) in ("jobid", "jobidraw") and "." in "".join(ids):
        # Other schedulers put dots in the ids of jobs, so outside sacct the job must be there too.
        known = None if table.format == "sacct" else set(ids)
        steps = ["." in id and (known is None or id.partition(".")[0] in known) for id in ids]
        table.skip(steps, "job step")


def _holds_dates(cells: "pd.Series[Any]") -> bool:
    if cells.dtype != object:
        return cells.dtype.kind == "M"
    sample = [cell for cell in _sample(cells) if cell.lower() not in NO_VALUE]
    return 2 * sum(map(is_date, sample)) >= max(len(sample), 1)


def _sample(cells: "pd.Series[Any]") -> "pd.Series[str]":
    return cells.iloc[:: 1 + len(cells) // _SAMPLE].astype(str).str.strip()


def _dates(table: Table, fields: list[str], order: DateOrder | None) -> dict[str, Any]:
    """Seconds since one origin, which is in the log so that fractions of a second survive."""
    values, origin = {}, None
    for field in fields:
        cells = table.cells[field]
        text = cells.dtype == object
        times = timestamps(table, field, order) if text else pd.to_datetime(cells, utc=True)
        if origin is None and times.notna().any():
            origin = times.dropna().iloc[0]
        seconds = ((times - (origin or pd.Timestamp(0, tz="UTC"))) / _SECOND).astype(float)
        if text:
            failed = cells[times.isna()]
            seconds[failed.index[~failed.str.strip().str.lower().isin(NO_VALUE)]] = UNREADABLE
        values[field] = seconds
    return values


def _numbers(table: Table, field: str, numbers: Numbers) -> "pd.Series[float]":
    cells, (name, _, unit) = table.cells[field], table.columns[field]
    if cells.dtype.kind == "M" or (cells.dtype.kind == "m" and field == "servers"):
        raise InputError(
            f"{table.name}: {name!r} holds times, which cannot be {field}. "
            f"Name another column with --column {field}=NAME."
        )
    if cells.dtype.kind == "m":
        return pd.to_timedelta(cells).dt.total_seconds()
    if field != "servers" and key(name) not in ("elapsed", "timelimit"):
        sample = _sample(cells)
        if len(short := sample[sample.str.fullmatch(r"\d+:\d\d", na=False)]):
            cause = f"{name} {short.iloc[0]!r} is read as minutes:seconds, as Slurm writes it"
            table.doubt([short.index[0]], f"{cause}. For hours:minutes, add ':00'")
    with np.errstate(over="ignore"):
        read = numbers.counts(cells) if field == "servers" else numbers.seconds(cells, unit)
    values = pd.Series(read, cells.index)
    if field in _INSTANTS:
        if unit is None:
            _refuse_other_units(table, field, values)
        # Logs write -1 for a time that is missing.
        values = values.mask((values < 0) & np.isfinite(values))
    return values.mask(values.abs() > _LARGEST, UNREADABLE)


def _refuse_other_units(table: Table, field: str, values: "pd.Series[float]") -> None:
    """Refuse bare numbers that are more likely dates in another unit than seconds."""
    values = values[np.isfinite(values) & (values > 0)]
    if values.empty:
        return
    if values.between(36526, 55153).all() and (values % 1 > 0).any():  # the years 2000 to 2050
        kind, unit = "a spreadsheet's count of days", "days"
    elif values.min() > 1e11:
        unit = "ms" if values.min() < 1e14 else "us" if values.min() < 1e17 else "ns"
        kind = f"a date in {unit}"
    else:
        return
    name, line = table.columns[field].name, values.index[0]
    mend = f"--column '{field}={name} ({unit})'" if field == "submit" else f"'{name} ({unit})'"
    raise InputError(
        f"{table.at(line)}: {name} {table.cells[field].loc[line]} looks like {kind}, not seconds. "
        f"Put the unit in the column's name, as in {mend}, or (s) for seconds."
    )


def _skip_unusable(table: Table, raw: pd.DataFrame) -> None:
    for field in [str(label) for label in table.cells]:
        unreadable = np.isinf(table.cells[field].to_numpy())
        if unreadable.any():
            lines = table.cells.index[unreadable].tolist()
            cause = f"{table.columns[field].name} {str(raw[field].loc[lines[0]])[:60]!r}"
            if field == "requested_time":
                table.doubt(lines, f"{cause} cannot be read, so it is taken as missing")
            else:
                table.doubt(lines, f"skipped, as {cause} cannot be read")
                table.skip(unreadable, f"unreadable {field}")

    jobs = table.cells
    requested = jobs.get("requested_time", pd.Series(np.nan, jobs.index))
    table.cells = jobs.assign(
        duration=jobs["duration"] if "duration" in jobs else jobs["end"] - jobs["start"],
        requested_time=requested.where((requested > 0) & np.isfinite(requested)),
    )
    table.skip(~(table.cells["duration"] > 0), "no positive duration")
    table.skip(~(table.cells["servers"] > 0), "no positive servers")
    table.skip(table.cells["submit"].isna(), "no submit time")


def _ids(cells: "pd.Series[Any]") -> "pd.Series[str]":
    """Ids as text. A job with none is known by its line."""
    if cells.dtype != object:
        # A column of whole numbers turns to floats when one is missing.
        texts = [str(id).removesuffix(".0") for id in cells.astype(object).where(cells.notna(), "")]
    else:
        texts = [unicodedata.normalize("NFC", id.strip()) for id in cells.tolist()]
    ids = [id or str(line) for id, line in zip(texts, cells.index.tolist(), strict=True)]
    return pd.Series(ids, cells.index, dtype=str)
