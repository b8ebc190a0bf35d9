"""A log's tables for people to read: times in hours and minutes, and few digits."""

from __future__ import annotations

import math
from collections.abc import Callable, Mapping
from operator import itemgetter
from typing import TYPE_CHECKING, Any

from wcfs_sim._cli.printing import print_table, say
from wcfs_sim._inputs.logs.wording import readable_time
from wcfs_sim._record import finite, text_of
from wcfs_sim._report.formats import Rows
from wcfs_sim._report.tables import Amount

if TYPE_CHECKING:
    import pandas as pd

MOST_NEEDS = 12
"""A table with more is given in ranges."""

_MEASURES = {
    "jobs": "jobs",
    "mean_waiting_time": "mean wait",
    "mean_response_time": "mean response",
    "p50": "p50",
    "p95": "p95",
    "p99": "p99",
    "mean_bounded_slowdown": "slowdown",
    "preemptions_per_job": "preemptions",
}
_TIMES = ("mean_waiting_time", "mean_response_time", "p50", "p95", "p99", "span", "mean_duration")
_WRITERS: dict[str, Callable[[float], str]] = {
    **dict.fromkeys(_TIMES, readable_time),
    **dict.fromkeys(("utilisation", "waste", "overhead"), "{:.1%}".format),
    **dict.fromkeys(("share_of_jobs", "share_of_work"), "{:.1%}".format),
    **dict.fromkeys(("mean_bounded_slowdown", "mean_need"), "{:,.1f}".format),
    **dict.fromkeys(("preemptions_per_job", "load"), "{:,.2f}".format),
    "work": lambda work: f"{work / 3600:,.{0 if work > 360_000 else 2}f} server-hours",
}


def as_rows(frame: pd.DataFrame) -> list[dict[str, Any]]:
    rows: Any = frame.to_dict("records")
    return list(rows)


def print_replay(frame: pd.DataFrame, table: pd.DataFrame, by: str | None, form: str) -> None:
    """`frame` is the replay's `table`, or else has its measures for each value of `by`."""
    headings = {"policy": "policy", "servers": "servers"} | _MEASURES
    if by is None:
        rows = as_rows(frame)
        headings |= {key: key for key in ("utilisation", "waste", "overhead")}
    else:
        # A group's rows stand together, since it is they that are compared.
        jobs = frame.groupby(by, observed=True)["jobs"].transform("max")
        is_binned = {"low", "high"} <= {*frame}
        label = _need if by == "servers" else _edges if is_binned else itemgetter(by)
        order = frame.assign(_rank=0 if by == "servers" or is_binned else -jobs)
        rows = [
            row | {"class": label(row), "servers": row.get("machine")}
            for row in as_rows(order.sort_values(["_rank", by], kind="stable"))
        ]
        headings = {"class": "need" if by == "servers" else by} | headings
    own = (str(name) for name in frame if str(name).startswith("mean_") and name not in headings)
    headings |= {name: name.removeprefix("mean_") for name in own}
    headings = {key: x for key, x in headings.items() if key in rows[0]}
    for key in ("preemptions_per_job", "waste", "overhead"):
        if key not in table or not table[key].any():
            headings.pop(key, None)
    which = itemgetter("policy", *(["servers"] if "machine" in frame or by is None else []))
    notes = {which(row): row["notes"] for row in as_rows(table)}
    print_table(_readable(rows, headings), form, headings, [notes[which(row)] for row in rows])


def print_summary(rows: Rows, form: str) -> None:
    if "least_servers" in rows[0]:
        rows = [{**row, "servers": _need(row), "least_servers": None} for row in rows]
    headings = {key: key.replace("_", " ") for key in rows[0]}
    print_table(_readable(rows, headings), form, headings)


def say_fit(rows: Rows) -> None:
    say(f"The mean response time at load {rows[0]['load']:.2f}:")
    for row in rows:
        fitted = row["status"]
        if row["scenario"] is not None and fitted != "unstable":
            error = readable_time(row["half_width"] or math.inf) or "?"
            fitted = f"{readable_time(row['scenario'])} ± {error}"
        say(f"  {row['policy']}: {readable_time(row['log'])} on the log, {fitted} in the scenario")
    say(
        "The scenario has the log's jobs, but not its bursts, its daily cycle or its users' "
        "reactions to a queue. Where the figures differ, believe the replay."
    )


def _edges(row: Mapping[str, Any]) -> str:
    return f"{row['low']:g} to {row['high']:g}"


def _need(row: Mapping[str, Any]) -> str:
    ends = dict.fromkeys([row.get("least_servers", row["servers"]), row["servers"]])
    return "-".join(map(text_of, ends))


def _readable(rows: Rows, headings: Mapping[str, str]) -> Rows:
    def written(row: Mapping[str, Any]) -> dict[str, Amount]:
        known = (key for key in headings.keys() & _WRITERS.keys() if finite(row[key]) is not None)
        return {key: Amount(_WRITERS[key](row[key])) for key in known}

    return [{**row, **written(row)} for row in rows]
