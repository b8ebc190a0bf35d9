"""Timestamps, from the text of cells."""

import re
import warnings
from typing import Literal

import pandas as pd

from wcfs_sim._errors import InputError
from wcfs_sim._inputs.logs.table import Table

DateOrder = Literal["dmy", "mdy"]

# With dashes the year must be in full, or 24-03-01 could be read in three ways.
_YEAR_LAST = re.compile(r"(\d\d?)([./]|-(?=\d+-\d{4}))(\d\d?)\2(\d{4}|\d\d),?")
_YEAR_FIRST = re.compile(r"\d{4}[-/.](0?[1-9]|1[012])[-/.]\d|\d{8}T")
_MONTH_NAME = re.compile(r"(?=.*\b\d{4}\b).*\b[A-Za-z]{3}")


def is_date(cell: str) -> bool:
    return any(form.match(cell.strip()) for form in (_YEAR_FIRST, _YEAR_LAST, _MONTH_NAME))


def timestamps(table: Table, field: str, order: DateOrder | None) -> "pd.Series[pd.Timestamp]":
    """A column of dates, in UTC where they have a zone. What is not a date becomes NaT."""
    cells = table.cells[field]
    texts = [cell.strip() for cell in cells.tolist()]
    days = dict.fromkeys(text.partition(" ")[0] for text in texts if text[4:5] != "-")
    if year_last := [match for match in map(_YEAR_LAST.fullmatch, days) if match]:
        order = order or _shown_order(table, field, year_last)
        iso = {date[0]: _iso(date, order) for date in year_last}
        pieces = (text.partition(" ") for text in texts)
        texts = [iso.get(day, day) + space + time for day, space, time in pieces]

    # Left to itself, pandas would take "2024" and "now" for dates.
    left = pd.Series([t if len(t) >= 8 else "" for t in texts], cells.index, dtype=object)
    result = _parse(left, "ISO8601")
    left = left[result.isna()]
    left = left[[bool(_YEAR_FIRST.match(t) or _MONTH_NAME.match(t)) for t in left.tolist()]]
    # One format inferred from the first cell is fast; a format for each cell is the last resort.
    for form in (None, "mixed"):
        if len(left):
            parsed = _parse(left, form)
            result, left = result.fillna(parsed), left[parsed.isna()]
    return result


def _parse(texts: "pd.Series[str]", form: str | None) -> "pd.Series[pd.Timestamp]":
    with warnings.catch_warnings(action="ignore"):
        return pd.to_datetime(texts, format=form, utc=True, errors="coerce").dt.as_unit("us")


def _iso(date: re.Match[str], order: DateOrder) -> str:
    day, month = (date[1], date[3]) if order == "dmy" else (date[3], date[1])
    century = "" if len(date[4]) == 4 else "19" if date[4] >= "69" else "20"
    return f"{century}{date[4]}-{month:0>2}-{day:0>2}"


def _shown_order(table: Table, field: str, dates: list[re.Match[str]]) -> DateOrder:
    """The order that a day past the 12th shows."""
    day_first = next((date for date in dates if int(date[1]) > 12), None)
    month_first = next((date for date in dates if int(date[3]) > 12), None)
    if bool(day_first) != bool(month_first):
        return "dmy" if day_first else "mdy"
    if day_first and month_first:
        date, cause = month_first[0], f"has the month first, but {day_first[0]!r} has the day first"
    else:
        date, cause = dates[0][0], "is ambiguous: it could have the day or the month first"
    line = table.cells[field].str.strip().str.startswith(date).idxmax()
    raise InputError(
        f"{table.at(line)}: the date {date!r} {cause}. "
        "Say which with --date-order dmy or --date-order mdy."
    )
