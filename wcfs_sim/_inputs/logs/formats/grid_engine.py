"""Grid Engine's accounting file: fields between colons with no header, or else JSON."""

import re
from collections.abc import Collection, Iterable, Iterator
from operator import itemgetter
from typing import TypeAlias

from wcfs_sim._inputs.logs.source import Source
from wcfs_sim._inputs.logs.table import RawTable, Rows

NAME = "Grid Engine accounting files"

JsonJobs: TypeAlias = Iterator[tuple[int, dict[str, str] | None]]
"""Each object's number and cells, or None for one that is damaged."""

# By their number in the file, from 1.
_FIELDS = {
    "queue": 1,
    "host": 2,
    "group": 3,
    "user": 4,
    "job_name": 5,
    "job_number": 6,
    "account": 7,
    "submission_time": 9,
    "start_time": 10,
    "end_time": 11,
    "failed": 12,
    "exit_status": 13,
    "ru_wallclock": 14,
    "project": 32,
    "department": 33,
    "granted_pe": 34,
    "slots": 35,
}
_TASK, _CATEGORY = 36, 40
_ID, *_INSTANTS = map([*_FIELDS].index, ("job_number", "submission_time", "start_time", "end_time"))
_JSON_KEYS = {"queue": "qname", "host": "hostname", "user": "owner"}
_WALL_CLOCKS = ("ru_wallclock", "wallclock")
_NAMES = (*_FIELDS, "h_rt")
_OWN = {"duration": "ru_wallclock", "requested_time": "h_rt"}
_ROW = re.compile(r"(?:[^:]*:){5}\d+:[^:]*:-?\d+:\d+:\d+:\d+:(?:[^:]*:){23}\d+:\d+(?::[^:]*){4}")
_REQUEST = re.compile(r"\bh_rt=(\d+:\d\d?:\d\d?(?![\d.])|[^\s,:]*)")
# A process that a parallel job started on one of its hosts has an id such as 1.node7. It comes two
# fields after the request, which can hold colons of its own.
_PARALLEL_TASK = re.compile(r":[\d.]+:(?:NONE|(\d+\.\d*[^\d\s:][^:]*))(?::|$)")


def read(source: Source) -> RawTable | None:
    if not any(map(_ROW.match, source.head)):
        return None
    table = RawTable(source, "grid-engine", _NAMES, own=_OWN, unique_ids=True)
    return table.with_rows(_rows(table))


def is_json_record(names: Collection[str]) -> bool:
    return all(name in names for name in ("job_number", "submission_time", "slots")) and any(
        name in names for name in ("task_number", "pe_taskid", "qname")
    )


def read_json(source: Source, names: Iterable[str], jobs: JsonJobs, place: str) -> RawTable:
    """Open Cluster Scheduler 9 writes the same records as JSON, with more keys."""
    names = list(dict.fromkeys([*_NAMES, *names]))
    table = RawTable(source, "grid-engine", names, own=_OWN, place=place, unique_ids=True)
    return table.with_rows(_json_rows(table, jobs))


def _rows(table: RawTable) -> Rows:
    pick = itemgetter(*(number - 1 for number in _FIELDS.values()))
    for number, line in table.source.body(comment="#"):
        cells = line.split(":", _CATEGORY - 1)
        rest = cells[-1]
        # A file that lacks its last newline leaves two rows on one line when it is joined.
        if not _ROW.match(line) or (rest.count(":") >= _CATEGORY and _ROW.search(rest)):
            table.malformed(number)
        elif (task := _PARALLEL_TASK.search(rest)) and task[1]:
            table.source.ledger.skip("job step")
        else:
            yield number, _row([*pick(cells)], cells[_TASK - 1], rest)


def _json_rows(table: RawTable, jobs: JsonJobs) -> Rows:
    for number, job in jobs:
        if job is None:
            table.malformed(number)
        elif job.get("pe_taskid", "") not in ("", "NONE"):
            table.source.ledger.skip("job step")
        else:
            job |= {name: job[key] for name, key in _JSON_KEYS.items() if key in job}
            # Where the time is nested differs between versions.
            times = (job[name] for end in _WALL_CLOCKS for name in job if name.endswith(end))
            job["ru_wallclock"] = next(times, "")
            fields = [job.get(name, "") for name in _FIELDS]
            row = _row(fields, job.get("task_number") or "0", job.get("category", ""))
            yield number, row + [job.get(name, "") for name in table.names[len(row) :]]


def _row(fields: list[str], task: str, request: str) -> list[str]:
    """With instants in seconds, an id of its own, and the limit."""
    for at in _INSTANTS:
        if len(instant := fields[at]) > 11 and "." not in instant:
            places = 3 if len(instant) < 15 else 6  # Milliseconds or microseconds, by the version.
            fields[at] = f"{instant[:-places]}.{instant[-places:]}"
    if task != "0":  # The tasks of an array share its number.
        fields[_ID] += f".{task}"
    limit = _REQUEST.search(request)
    return [*fields, limit[1] if limit else ""]
