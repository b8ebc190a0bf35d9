"""The Standard Workload Format of the Parallel Workloads Archive."""

import re
from collections.abc import Iterator
from dataclasses import replace
from typing import Any

import pandas as pd

from wcfs_sim._inputs.logs.ledger import Ledger
from wcfs_sim._inputs.logs.source import HEADER_LINES, Source
from wcfs_sim._inputs.logs.table import RawTable

NAME = "Standard Workload Format"

_NAMES = (
    *("job", "submit", "wait", "runtime", "allocated_processors", "cpu_time", "memory"),
    *("requested_processors", "requested_time", "requested_memory", "status", "user", "group"),
    *("application", "queue", "partition", "preceding_job", "think_time"),
)
_JOB, _REQUESTED, _STATUS = 0, 7, 10
# Some logs put words in the later fields, or add fields of their own.
_ROW = re.compile(r"\s*(?:[-+]?\d[\d.,eE+-]*\s+){5}(?:[^\s;]+(?:\s+|$)){13}")
_SETTING = re.compile(r"\s*;+\s*(\w+)\s*:\s*(\w+)")
_PART_STATUSES = (2, 3, 4)


def read(source: Source) -> RawTable | None:
    settings: dict[str, str] = {}
    top, others = None, 0
    for number, line in source.lines():
        if setting := _SETTING.match(line):
            settings.setdefault(setting[1].lower(), setting[2].lower())
        elif line.lstrip()[:1] not in ("", ";"):
            # A title above the first job is not a row, but a damaged first job is.
            if top is None and re.match(r"\s*\d+\s+-?\d", line):
                top = number - 1
            others += 1
            # The first line this wide is a job, unless it heads some other table of numbers.
            if len(line.split(maxsplit=len(_NAMES))) >= len(_NAMES) or others == HEADER_LINES:
                break
    else:
        return None
    if not _ROW.match(line):
        return None

    servers, origin = (
        _setting(settings, "maxprocs", "maxnodes"),
        _setting(settings, "unixstarttime"),
    )
    table = RawTable(source, "swf", _NAMES, servers=servers, origin=origin, has_evidence=False)
    top, width = number - 1 if top is None else top, len(line.partition(";")[0].split())
    summarised = settings.get("preemption") == "double" or "duration" not in table.columns
    table.batches = _whole_jobs(table, top, width, summarised)
    return table


def _setting(settings: dict[str, str], *names: str) -> int | None:
    values = (settings.get(name, "") for name in names)
    return next((int(value) for value in values if re.fullmatch(r"[1-9]\d{0,17}", value)), None)


def _batches(table: RawTable, top: int, width: int) -> Iterator[pd.DataFrame]:
    lines = ((number, line.partition(";")[0]) for number, line in table.source.body(top, ";"))
    also = {"job": _JOB, "requested": _REQUESTED, "status": _STATUS}
    for cells in table.split(lines, " ", also=also | {"last": width - 1, "beyond": width}):
        whole = (cells.pop("last") != "") & (cells.pop("beyond") == "")
        for line in cells.index[~whole]:
            table.malformed(line)
        cells = cells if whole.all() else cells[whole].copy()
        if "servers" not in cells:  # Every job has the need that was given.
            cells["servers"] = 1
        missing = _numbers(cells["servers"]) < 0
        if missing.any() and "servers" not in table.source.options.columns:
            cells["servers"] = cells["servers"].astype(object).mask(missing, cells["requested"])
        yield cells.assign(part=_numbers(cells["status"]).isin(_PART_STATUSES))


def _whole_jobs(table: RawTable, top: int, width: int, summarised: bool) -> Iterator[pd.DataFrame]:
    """Count a preempted job once: by its summary row, or else as the sum of its parts."""
    sums = None
    for cells in _batches(table, top, width):
        part = cells["part"]
        if part.any() and not summarised:
            sums = _sums_of_parts(table, top, width) if sums is None else sums
            first = sums.reindex(cells.index)
            for field in ("servers", "duration"):
                cells[field] = cells[field].astype(object).mask(first[field].notna(), first[field])
            part = part & first["servers"].isna()
        table.source.ledger.skip("part of a job", int(part.sum()))
        if not part.all():
            yield cells[~part] if part.any() else cells


def _sums_of_parts(table: RawTable, top: int, width: int) -> pd.DataFrame:
    """The need and duration of each job that has parts and no summary, by its first part's line."""
    afresh = replace(table, source=replace(table.source, ledger=Ledger()))
    rows = pd.concat(
        cells[["job", "duration", "servers"]].apply(_numbers).assign(part=cells["part"])
        for cells in _batches(afresh, top, width)
    )
    parts = rows[rows["part"] & ~rows["job"].isin(rows["job"][~rows["part"]])]
    parts = parts[(parts["duration"] > 0) & (parts["servers"] > 0)]
    widest = parts["servers"].groupby(parts["job"]).transform("max")
    work = (parts["duration"] * parts["servers"]).groupby(parts["job"]).transform("sum")
    return pd.DataFrame({"servers": widest, "duration": work / widest})[~parts["job"].duplicated()]


def _numbers(cells: "pd.Series[Any]") -> "pd.Series[float]":
    if cells.dtype.kind in "iuf":
        return cells
    return pd.to_numeric(cells.astype(str).str.replace(",", "."), errors="coerce")
