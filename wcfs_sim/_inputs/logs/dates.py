"""Timestamps, from the text of cells."""

import re
import warnings
from collections.abc import Callable, Iterable
from typing import Any, Literal

import numpy as np
import pandas as pd

from wcfs_sim._errors import InputError
from wcfs_sim._inputs.logs.wording import option
from wcfs_sim._values import Floats

DateOrder = Literal["dmy", "mdy"]
DAY = 86_400
CALENDAR = 3e8
"""In 1979. A later number of seconds may count from 1970, and an earlier one does not."""

# With dashes the year must be in full, or 24-03-01 could be read in three ways.
_YEAR_LAST = re.compile(r"(\d\d?)([./]|-(?=\d+-\d{4}))(\d\d?)\2(\d{4}|\d\d),?")
_YEAR_FIRST = re.compile(r"\d{4}[-/.](0?[1-9]|1[012])[-/.]\d|\d{8}T")
_MONTH_NAME = re.compile(r"(?=.*\b\d{4}\b).*\b[A-Za-z]{3}")


def is_date(cell: str) -> bool:
    return any(form.match(cell.strip()) for form in (_YEAR_FIRST, _YEAR_LAST, _MONTH_NAME))


def since_1970(times: "pd.Series[Any]") -> Floats:
    """In seconds, which keeps microseconds. A time with no zone is taken as UTC."""
    ticks = pd.to_datetime(times, utc=True).dt.tz_localize(None).to_numpy("datetime64[us]")
    return np.asarray((ticks - np.datetime64(0, "us")) / np.timedelta64(1, "s"))


def timestamps(cells: "pd.Series[str]", order: Callable[[], DateOrder]) -> Floats:
    """Seconds since 1970, and NaN for what is no date. `order` is asked only if it matters."""
    # Left to itself, pandas would take "2024" and "now" for dates.
    seconds = np.full(len(cells), np.nan)
    long = np.fromiter(map(len, cells.tolist()), int, len(cells)) >= 8
    seconds[long] = _parse(cells.to_numpy()[long], "ISO8601")
    left = np.flatnonzero(np.isnan(seconds))
    texts = [cell.strip() for cell in cells.iloc[left].tolist()]
    if year_last := _year_last(texts):
        iso = {date[0]: _iso(date, order()) for date in year_last}
        pieces = (text.partition(" ") for text in texts)
        texts = [iso.get(day, day) + space + time for day, space, time in pieces]
    dated = np.array([bool(_YEAR_FIRST.match(t) or _MONTH_NAME.match(t)) for t in texts], bool)
    left, rest = left[dated], np.array(texts, dtype=object)[dated]
    # One format inferred from the first cell is fast; a format for each cell is the last resort.
    for form in ("ISO8601", None, "mixed"):
        if len(left):
            seconds[left] = parsed = _parse(rest, form)
            left, rest = left[np.isnan(parsed)], rest[np.isnan(parsed)]
    return seconds


def shown_order(columns: Iterable["pd.Series[str]"], at: Callable[[object], str]) -> DateOrder:
    """The order that a day past the 12th shows, in the first of these cells to have one."""
    fault = ""
    for cells in columns:
        texts = cells.str.strip()
        dates = _year_last(texts.tolist())
        day_first = next((date[0] for date in dates if int(date[1]) > 12), None)
        month_first = next((date[0] for date in dates if int(date[3]) > 12), None)
        if bool(day_first) != bool(month_first):
            return "dmy" if day_first else "mdy"
        if dates and (month_first or not fault):
            date = month_first or dates[0][0]
            fault = f"{at(texts.str.startswith(date).idxmax())}: the date {date!r} "
            if month_first:
                fault += f"has the month first, but {day_first!r} has the day first"
                break
            fault += "is ambiguous: it could have the day or the month first"
    raise InputError(
        f"{fault}. Say which with {option('date_order', 'dmy')} or {option('date_order', 'mdy')}."
    )


def _year_last(texts: Iterable[str]) -> list[re.Match[str]]:
    days = dict.fromkeys(text.partition(" ")[0] for text in texts)
    return [match for match in map(_YEAR_LAST.fullmatch, days) if match]


def _parse(texts: Any, form: str | None) -> Floats:
    with warnings.catch_warnings(action="ignore"):
        cells = pd.Series(texts, dtype=object)
        return since_1970(
            pd.to_datetime(cells, format=form, utc=True, errors="coerce", cache=False)
        )


def _iso(date: re.Match[str], order: DateOrder) -> str:
    day, month = (date[1], date[3]) if order == "dmy" else (date[3], date[1])
    century = "" if len(date[4]) == 4 else "19" if date[4] >= "69" else "20"
    return f"{century}{date[4]}-{month:0>2}-{day:0>2}"
