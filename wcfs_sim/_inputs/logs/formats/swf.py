"""The Standard Workload Format of the Parallel Workloads Archive."""

import re
from itertools import islice

import pandas as pd

from wcfs_sim._inputs.logs.columns import Column, choose
from wcfs_sim._inputs.logs.table import HEADER_LINES, Source, Table, split

_NAMES = (
    *("job", "submit", "wait", "runtime", "allocated_processors", "cpu_time", "memory"),
    *("requested_processors", "requested_time", "requested_memory", "status", "user", "group"),
    *("application", "queue", "partition", "preceding_job", "think_time"),
)
# Some logs put words in the later fields, or add fields of their own.
_ROW = re.compile(r"\s*(?:[-+]?\d[\d.,eE+-]*\s+){5}(?:[^\s;]+(?:\s+|$)){13}")
_SETTING = re.compile(r"\s*;+\s*(\w+)\s*:\s*(\w+)")
_PART_STATUSES = (2, 3, 4)


def read(source: Source) -> Table | None:
    lines = source.lines
    content = (line for line in lines if line.lstrip()[:1] not in ("", ";"))
    # The first line this wide is a job, unless it is the header of some other table of numbers.
    first = next(filter(_is_wide, islice(content, HEADER_LINES)), "")
    if not _ROW.match(first):
        return None
    top = lines.index(first)
    settings = {m[1].lower(): m[2].lower() for m in map(_SETTING.match, lines[:top][::-1]) if m}
    # A title above the first job is not a row, but a damaged first job is.
    top = next(i for i, line in enumerate(lines) if i == top or _is_numeric(line))
    rows = {
        number: row
        for number, line in enumerate(lines[top:], top + 1)
        if (row := line.partition(";")[0].strip())
    }

    columns = choose(_NAMES, source.mapping, source.name)
    width = len(first.partition(";")[0].split())
    extra = {name: _NAMES.index(name) for name in ("job", "requested_processors", "status")}
    extra |= {"last": width - 1, "beyond": width}
    cells = split(rows, columns | {name: Column(name, i) for name, i in extra.items()}, " ")
    whole = (cells.pop("last") != "") & (cells.pop("beyond") == "")

    table = Table(source.name, "swf", columns, cells[whole].copy(), _machine_size(settings))
    table.malformed(cells.index[~whole].tolist())
    if "servers" not in source.mapping:
        missing = _numbers(table.cells["servers"]) < 0
        table.cells.loc[missing, "servers"] = table.cells.loc[missing, "requested_processors"]
    _join_parts(table, summarised=settings.get("preemption") == "double")
    return table


def _is_wide(line: str) -> bool:
    return len(line.split(maxsplit=len(_NAMES))) >= len(_NAMES)


def _is_numeric(line: str) -> bool:
    return re.match(r"\s*\d+\s+-?\d", line) is not None


def _machine_size(settings: dict[str, str]) -> int | None:
    sizes = (settings.get(name, "") for name in ("maxprocs", "maxnodes"))
    return next((int(size) for size in sizes if re.fullmatch(r"[1-9]\d{0,17}", size)), None)


def _join_parts(table: Table, *, summarised: bool) -> None:
    """Count a preempted job once: by its summary row, or else as the sum of its parts."""
    part = _numbers(table.cells["status"]).isin(_PART_STATUSES)
    if not part.any():
        return
    job = table.cells["job"]
    table.skip(part & (summarised | job.isin(job[~part])), "part of a job")

    parts = table.cells[part[table.cells.index]]
    duration, servers = _numbers(parts["duration"]), _numbers(parts["servers"])
    work = (duration * servers)[(duration > 0) & (servers > 0)]
    job = parts.loc[work.index, "job"]
    widest = servers[work.index].groupby(job).transform("max")
    table.cells.loc[work.index, "servers"] = widest
    table.cells.loc[work.index, "duration"] = work.groupby(job).transform("sum") / widest
    table.skip(table.cells.index.isin(job.index[job.duplicated()]), "part of a job")


def _numbers(cells: "pd.Series[str]") -> "pd.Series[float]":
    codes, distinct = pd.factorize(cells)
    values = pd.to_numeric(pd.Series(distinct).str.replace(",", "."), errors="coerce")
    return pd.Series(values.to_numpy(float)[codes], cells.index)
